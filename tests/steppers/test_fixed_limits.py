"""A fixed step past a stability limit ends the run, however briefly or locally, and names one that works."""

import re

import numpy as np
import pytest

import mpird
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.errors import InputError, RunError
from tests.features import merged
from tests.support import solve, started

LINE = {"grid": {"cells": [16]}, "species": {"u": {"diffusion": 0, "initial": 0.1}}}


def case(end, dt, method="euler", **u):
    return merged(LINE, {"time": {"end": end, "dt": dt, "method": method}, "species": {"u": u}})


def van_der_pol(dt):
    """Stiffest just after each jump, for a few steps in every thousand."""
    v = {"diffusion": 0, "initial": 0, "reaction": "u"}
    return merged(case(3, dt, reaction="(u - u^3 / 3 - v) * 1000", initial=1.5), {"species": {"v": v}})


BREACHES = {
    "logistic": case(100, 2.5, reaction="u * (1 - u)"),
    "just past": case(400, 2.05, reaction="u * (1 - u)"),
    "rk4": case(100, 3.2, "rk4", reaction="u * (1 - u)"),
    "imex": case(100, 2.5, "imex-euler", reaction="u * (1 - u)", diffusion=1),
    "etdrk4": case(100, 3.2, "etdrk4", reaction="u * (1 - u)", diffusion=1),
    "in one cell of a medium": case(100, 1, reaction="where(x < 1, 2.5, 0.1) * u * (1 - u)"),
    "under a clip": case(100, 1, reaction="3 * (0.5 - u)", clip=[0, 1]),
    "with diffusion": case(200, 0.49, reaction="0.3 * u * (1 - u)", diffusion=1, initial="uniform()"),
    "with diffusion, in a medium": case(
        400, 0.49, reaction="0.4 * (x < 8) * u * (1 - u)", diffusion=1, initial="uniform()"
    ),
    "with diffusion, in a short run": case(
        49, 0.49, reaction="0.8 * u * (1 - u)", diffusion=1, initial="0.01 * uniform()"
    ),
    "briefly": case(500, 0.1, reaction="where(333 < t < 333.4, 30, 1) * (1 + sin(t) / 9 - u)"),
    "in a bump": case(500, 0.1, reaction="(1 + 22 * exp(-(t - 333)^2)) * (1 + sin(t) / 9 - u)"),
    "after a jump": van_der_pol(8e-4),
    "round a focus": merged(
        case(3000, 0.05, reaction="v - 0.02 * u"),
        {"species": {"v": {"diffusion": 0, "initial": 0, "reaction": "-u"}}},
    ),
    "in a false oscillation, beside a wall": {
        "grid": {"cells": [24], "size": [41], "boundary": "no-flux"},
        "time": {"end": 300, "dt": 0.394, "method": "imex-euler"},
        "species": {
            name: {"diffusion": D, "reaction": text, "initial": start, "boundary": {"left": {"value": held}}}
            for name, D, text, start, held in (
                ("u", 1, "1.14 - 4.9 * u + u^2 * v + w", "1.14 + 0.01 * uniform()", 1.15),
                ("v", 1.7, "2.9 * u - u^2 * v", 2.55, 2.57),
                ("w", 9.5, "u - w", 1.14, 1.48),
            )
        },
    },
    "on a false steady state": {
        "grid": {"cells": [17, 13], "size": [26.4, 20.2], "boundary": "no-flux"},
        "time": {"end": 60, "dt": 0.0088, "method": "heun"},
        "species": {
            name: {"diffusion": diffusion, "reaction": text, "initial": start, "boundary": {"value": held}}
            for name, diffusion, text, start, held in (
                ("u", 1, "0.116 - u + u^2 * v", "0.971 + 0.002 * uniform()", 0.972),
                ("v", 36.2, "0.856 - u^2 * v", 0.906, 0.906),
            )
        },
    },
    "far: a flicker that saturates": case(400, 2.1, reaction="u * (1 - mean(u))"),
    "far: chaos": case(900, 2.9, reaction="u * (1 - mean(u))"),
    "far: a false steady state": case(100, 3, "heun", reaction="u * (1 - mean(u))"),
    "far: under a clip": case(100, 1, "imex-euler", reaction="3 * (0.5 - mean(u))", clip=[0, 1]),
    "far: late": case(90, 0.1, reaction="-tanh(mean(u) * t / 3) + sin(t) / 9"),
    "far: a wave that should keep its height": case(
        400, 0.1, reaction="shift(u, 1) - shift(u, -1)", initial="5 + 1e-3 * uniform()"
    ),
    "after a seed that was tried and passed": {
        "grid": {"cells": [27], "size": [51.8]},
        "time": {"end": 30, "dt": 0.0713, "method": "heun"},
        "species": {
            "u": {"diffusion": 1, "reaction": "0.148 - u + u^2 * v", "initial": "0.787 + 0.016 * uniform()"},
            "v": {"diffusion": 25.19, "reaction": "0.647 - u^2 * v", "initial": "1.014 + 0.02 * uniform()"},
        },
    },
    "in advection, briefly": {
        "grid": {"cells": [64], "advection": "upwind"},
        "time": {"end": 400, "dt": 0.1},
        "species": {"u": {"rate": "-ddx(u * where(301 < t < 301.5, 30, 1))", "initial": "x < 32"}},
    },
}


@pytest.mark.parametrize("name", BREACHES)
def test_a_breach_ends_the_run_and_names_a_step_that_works(name):
    with pytest.raises((InputError, RunError), match=r"time\.dt: .* is past the stability limit") as failure:
        solve(BREACHES[name])
    shorter = float(re.search(r"such as (\S+),", str(failure.value))[1])
    assert np.isfinite(solve(merged(BREACHES[name], {"time": {"dt": shorter}})).values).all()


def pair(u, v, flux=None):
    """Two species between walls. The `flux` of u comes in on the right."""
    species = {name: {"rate": rate, "initial": "1 + uniform()"} for name, rate in (("u", u), ("v", v))}
    if flux:
        species["u"]["boundary"] = {"right": {"flux": flux}}
    return {"grid": {"cells": [16], "boundary": "no-flux"}, "species": species, "time": {"end": 1}}


SMOOTHED = "convolve(exp(-x^2 / 0.1), {})"
FAR = {
    "across species, under an operator": pair(
        f"laplacian(u + 1.5 * {SMOOTHED.format('v')})", f"laplacian(v + 1.5 * {SMOOTHED.format('u')})"
    ),
    "across species, at a wall": pair("laplacian(u) / 9", "5 * (u - v)", "-4 * at(v, 15.5) - 4 * mean(u)"),
    "one point, at a wall": pair("laplacian(u) / 9", "0", "-30 * at(u, 15.5)"),
    "beside a stiff reaction": pair("-6 * u - 6 * mean(u * v)", "0"),
}


@pytest.mark.parametrize("method", ["euler", pytest.param("heun", marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", FAR)
def test_far_terms_are_held_to_the_limit_of_the_true_jacobian(name, method):
    case = mpird.load_case(FAR[name])
    rates = LatticeRates(case, quiet_rates(case))
    eigenvalues = np.linalg.eigvals(rates.jacobian(rates.vector(started(case).values)).toarray())
    steps = np.geomspace(1e-3, 10, 4000)
    z = np.outer(steps, eigenvalues)
    limit = steps[(np.abs(1 + z + z**2 / 2 * (method == "heun")).max(axis=1) > 1 + 1e-9).argmax()]

    def run(dt):
        return solve(merged(FAR[name], {"time": {"dt": dt, "end": 400 * dt, "method": method}}))

    assert np.abs(run(0.95 * limit).values).max() < 3
    with pytest.raises((InputError, RunError), match="past the stability limit"):
        run(1.05 * limit)


@pytest.mark.parametrize(
    "document",
    [
        case(50, 0.1, reaction="40 * (0.99 * shift(u, 0) - u)"),
        case(60, 0.1, "heun", reaction="15 * (sin(t) - mean(u))"),
        case(300, 0.2, reaction="mean(u) / 9"),
        case(200, 0.2, reaction="mean(sin(t) + (mod(t, 7) < 0.3) - u / 9)"),
        case(200, 0.49, reaction="-mean(u)", diffusion=1, noise=0.1),
    ],
)
def test_trial_steps_accuse_no_sound_run(document):
    assert solve(document).finished


def test_trial_steps_leave_no_trace_in_a_map():
    document = case(9, 0.45, reaction="0.8 * (3 < x < 4) * (1 - u)", diffusion=1)
    end = mpird.run(merged(document, {"maps": {"highest": {"max": "u"}, "held": {"duration": "u > 0"}}}))
    np.testing.assert_allclose(end["held"], 9)
    assert end["highest"][12] == pytest.approx(end["u"][12])


def test_the_limit_is_the_true_one():
    with pytest.raises(InputError, match=r"limit 0\.5 of euler for the reaction of u"):
        solve(case(10, 0.6, reaction="-4 * u"))
    assert solve(case(10, 0.49, reaction="-4 * u")).finished


def test_one_stiff_cell_that_diffusion_keeps_stable_is_no_breach():
    document = case(900, 0.45, reaction="0.8 * (3 < x < 4) * (1 - u)", diffusion=1)
    matrix = np.roll(np.eye(16), 1, 0) + np.roll(np.eye(16), -1, 0) - np.diag(2 + 0.8 * (np.arange(16) == 3))
    assert -np.linalg.eigvalsh(matrix).min() * 0.45 < 2 < (4 + 0.8) * 0.45
    np.testing.assert_allclose(solve(document).values, 1, atol=1e-4)


def test_going_back_over_a_jump_changes_no_bit(monkeypatch):
    watched = solve(van_der_pol(2e-4)).values
    monkeypatch.setattr(
        "mpird.steppers.watch.StabilityWatch.take", lambda self, *steps: self._stepper.take(*steps)
    )
    assert solve(van_der_pol(2e-4)).values.tobytes() == watched.tobytes()
