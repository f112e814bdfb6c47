"""Weakly nonlinear analysis, against a separate calculation, closed forms and runs."""

import numpy as np
import pytest
from pytest import approx

import mpird
from postprocess.theory.linearisation import Linearisation
from postprocess.theory.onset import onset

FEED = 4.5


def brusselator(b, past, unit=1.0, length=1.0, cells=(8, 8), **more):
    """This share past its threshold, with u in `unit` and v in the inverse. And its steady state."""
    fast = (FEED / (np.sqrt(b) - 1)) ** 2 * (1 + past)
    species = {
        "u": {"diffusion": length**2, "reaction": f"{unit} * ({FEED} - {b + 1} * U + U^2 * V)", "initial": 0},
        "v": {"diffusion": fast * length**2, "reaction": f"({b} * U - U^2 * V) / {unit}", "initial": 0},
    }
    document = {"grid": {"cells": list(cells)}, "time": {"end": 1}, "species": species | more}
    return document | {"parameters": {"U": f"u / {unit}", "V": f"v * {unit}"}}, [FEED * unit, b / FEED / unit]


def onset_of(document, state):
    case = mpird.load_case(document)
    return onset(Linearisation(case, np.array(state, float)))


@pytest.mark.parametrize(
    ("b", "expected", "pattern"),
    [
        (3, (37.787, 0.8556, 0.12233, 0.14905, 0.22413), "spots"),
        (4, (20.25, 1, 0, 0.15584, 0.31169), "stripes"),
    ],
)
@pytest.mark.parametrize("past", [-0.1, 0, 0.03, 2])
def test_the_coefficients_are_those_at_the_threshold(b, expected, pattern, past):
    found = onset_of(*brusselator(b, past))
    assert (found.critical_diffusion, found.wavenumber, found.a, found.g, found.h) == approx(
        expected, rel=1e-4
    )
    assert (found.bifurcation, found.pattern, found.distance) == ("supercritical", pattern, approx(past))
    assert (found.near, found.stripe_amplitude is not None) == (past < 2, past == 0.03)


def test_the_honeycomb_is_holes_with_no_amplitude():
    found = onset_of("spectral-honeycomb", [0.850218, 0.803189])
    expected = 0.69309, 1.37797, -0.30552, -0.50584, 0.03576
    assert (found.critical_diffusion, found.wavenumber, found.a, found.g, found.h) == approx(
        expected, rel=2e-4
    )
    assert (found.bifurcation, found.pattern, found.stripe_amplitude) == ("subcritical", "holes", None)


@pytest.mark.parametrize(("unit", "length"), [(1e-9, 1e6), (1e6, 1e-9)])
def test_units_change_nothing(unit, length):
    usual, odd = onset_of(*brusselator(5, 0.02)), onset_of(*brusselator(5, 0.02, unit, length))
    assert (odd.pattern, odd.stripe_amplitude / unit) == ("holes", approx(usual.stripe_amplitude, rel=1e-6))


def test_a_species_that_only_follows_changes_nothing():
    document, state = brusselator(3, 0.02, w={"diffusion": 90, "reaction": "u^2 - w", "initial": 0})
    two, three = onset_of(*brusselator(3, 0.02)), onset_of(document, [*state, FEED**2])
    assert (three.a, three.g, three.h, three.distance) == approx((two.a, two.g, two.h, 0.02), rel=0.02)


def test_no_amplitude_where_higher_terms_matter_and_no_hexagons_on_a_line():
    assert onset_of(*brusselator(8, 0.001)).near
    found = onset_of(*brusselator(8, 0.1))
    assert (found.near, found.stripe_amplitude) == (False, None)
    assert onset_of(*brusselator(3, 0.02, cells=[8])).pattern == "stripes"


def test_an_oscillating_state_has_no_turing_onset():
    assert onset_of(*brusselator(30, 0.1)) is None


@pytest.mark.thorough
def test_a_run_saturates_at_the_predicted_amplitude():
    document, state = brusselator(5, 0.01)
    found = onset_of(document, state)
    document["grid"] = {"cells": [16], "size": [2 * np.pi / found.wavenumber], "stencil": "spectral"}
    document["time"] = {"end": 600, "dt": 0.02}
    document["species"]["u"]["initial"] = f"{state[0]} + 0.3 * cos(2 * pi * x / Lx)"
    document["species"]["v"]["initial"] = state[1]
    measured = abs(np.fft.rfft(mpird.run(document)["u"])[1]) / 8
    assert found.stripe_amplitude == approx(measured, rel=0.03)
    assert found.stripe_amplitude / (1 + found.amplitude_error) == approx(measured, rel=0.005)
