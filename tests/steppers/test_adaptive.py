"""With no dt the answer is right: whatever happens in time, and in any units."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mpird
from mpird.errors import InputError, RunError
from mpird.steppers.forcing import Forcing
from tests.features import merged, stencil
from tests.support import solve

LINE = {"grid": {"cells": [8]}, "time": {"end": 100}, "species": {"u": {"diffusion": 0, "initial": 0}}}
WALLED = {"grid": {"boundary": "no-flux"}}


def with_u(**settings):
    return {"species": {"u": settings}}


def laplacian(values, spacing=1.0):
    padded = np.pad(values, 1, "edge")
    return (padded[2:] - 2 * values + padded[:-2]) / spacing**2


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("37.3 <= t < 37.31", 0.01),
        ("(t > 61) - (t > 61.5)", 0.5),
        ("where(floor(t * 10) == 431, 2, 0)", 0.2),
        ("max(0, 1 - 50 * abs(t - 71.7))", 0.02),
        ("exp(-((t - 43.21) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
        ("1 + exp(-(t^2 - 86 * t + 1849) * 25)", 100 + 0.2 * math.sqrt(math.pi)),
        ("tanh(90 * (t - 20.1)) - tanh(90 * (t - 20.3))", 0.4),
        ("sech(40 * (t - 57))^2", 0.05),
        ("1 / (1 + (1e4 * (t - 29.7))^4)", 1e-4 * math.pi / math.sqrt(2)),
        ("mod(t, 12.5) < 0.003", 0.024),
        ("sin(2 * pi * t / 25) > 0.9999", 100 * math.acos(0.9999) / math.pi),
        ("cos(pi * t / 50)^2000", 100 * math.comb(2000, 1000) / 2**2000),
        ("abs(x - (t - 40) / 3) < 0.01", 0.06),
        ("(t > 5 + 9 * x) * (1 + 0 * u) * (t < 5.1 + 9 * x)", 0.1),
        ("(min(t, 5) < t) * (t < 7)", 2.0),
    ],
)
def test_no_stimulus_is_stepped_over(source, integral):
    np.testing.assert_allclose(solve(merged(LINE, with_u(reaction=source))).values, integral, rtol=1e-3)


def test_a_pulse_is_met_on_the_spectral_stencil_and_at_a_time_that_a_species_sets():
    delay = {"species": {"delay": {"diffusion": 0, "initial": "10 * x"}}}
    document = merged(LINE, stencil("spectral"), with_u(reaction="abs(t - delay) < 0.05"), delay)
    np.testing.assert_allclose(solve(document).values[0], 0.1, rtol=1e-3)


def test_a_pulse_through_a_wall_brings_its_mass():
    flux = with_u(diffusion=1e-3, boundary={"right": {"flux": "3 * (63 < t < 63.01)"}})
    assert solve(merged(LINE, WALLED, flux)).values.sum() == pytest.approx(0.03, rel=1e-9)


def test_a_pulse_of_a_walls_value_is_felt():
    value = with_u(diffusion=1e-4, boundary={"left": {"value": "abs(t - 77) < 0.005"}})
    # The first cell is half a width from the wall, and loses 2 D of itself through it afterwards.
    expected = 2e-4 * 0.01 * math.exp(-2e-4 * 23)
    assert solve(merged(LINE, WALLED, value)).values.sum() == pytest.approx(expected, rel=1e-4)


def test_diffusion_that_is_briefly_on_acts_for_just_that_long():
    brief = with_u(diffusion="500 * (41 < t < 41.002)", initial="cos(pi * x / 4)")
    simulation, x = solve(merged(LINE, brief)), np.arange(8) + 0.5
    decay = math.exp(-4 * math.sin(math.pi / 8) ** 2)
    np.testing.assert_allclose(simulation.values[0, 0], decay * np.cos(np.pi * x / 4), atol=1e-4)
    assert simulation.clock.step < 200


@pytest.mark.parametrize("source", ["2 + sin(t)", "1 + exp(-t) * cos(40 * t)", "1 + (t < 1) * sin(90 * t)"])
def test_smooth_forcing_takes_no_more_steps_than_its_error_needs(source, monkeypatch):
    document = merged(LINE, with_u(reaction=f"{source} - u / 10", initial=1))
    watched = solve(document).clock.step
    reach = Forcing.reach
    # The initial transient's length, which is asked with a phase, stays as it was.
    monkeypatch.setattr(Forcing, "reach", lambda *each: reach(*each) if each[3:] else (each[2], False))
    assert watched < 1.25 * solve(document).clock.step


@pytest.mark.parametrize(("source", "integral"), [("t^3", 4), ("1 - cos(t)", 2 - math.sin(2))])
def test_a_forced_start_from_nothing_takes_few_steps_at_a_tight_tolerance(source, integral):
    made = {"species": {"v": {"diffusion": 0, "initial": 0, "reaction": "u^2"}}}
    run = solve(merged(LINE, with_u(reaction=source), made, {"time": {"end": 2, "tolerance": 1e-7}}))
    np.testing.assert_allclose(run.values[0], integral, rtol=1e-7)
    assert run.clock.step < 2000


@pytest.mark.parametrize("every", [7, 20, 100])
def test_a_heart_cell_fires_however_often_frames_are_written(every):
    """Mitchell and Schaeffer's cell."""

    def rates(time, state, stimulus):
        v, h = state
        return [h * v**2 * (1 - v) / 0.3 - v / 6 + stimulus, (1 - h) / 120 if v < 0.13 else -h / 150]

    state = [0.0, 1.0]
    for span, stimulus in (((31, 33), 0.2), ((33, 100), 0)):
        state = solve_ivp(rates, span, state, args=(stimulus,), rtol=1e-11, atol=1e-13).y[:, -1]
    cell = {
        "v": {
            "diffusion": 0,
            "initial": 0,
            "reaction": "h * v^2 * (1 - v) / 0.3 - v / 6 + 0.2 * (31 <= t < 33)",
        },
        "h": {"diffusion": 0, "initial": 1, "reaction": "where(v < 0.13, (1 - h) / 120, -h / 150)"},
    }
    end = mpird.run({**LINE, "species": cell, "output": {"every": every}})
    assert state[0] > 0.9
    np.testing.assert_allclose([end["v"][0], end["h"][0]], state, rtol=1e-4)


def chain(first, second):
    """A front of a, which makes b from nothing, which makes c. b decays behind it."""
    return {
        "grid": {"cells": [24], "boundary": "no-flux"},
        "time": {"end": 12},
        "parameters": {"A": first, "B": second},
        "species": {
            "a": {"diffusion": 0.3, "reaction": "a * (1 - a / A)", "initial": "A * (x < 3)"},
            "b": {"diffusion": 0.1, "reaction": "B * a / A * (1 - a / A) - 2 * b", "initial": 0},
            "c": {"diffusion": 0.2, "reaction": "(b / B)^2", "initial": 0},
        },
    }


@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-12, 1e9), (1e9, 1e-12)])
def test_units_change_nothing(units):
    def rates(time, state):
        a, b, c = state.reshape(3, -1)
        return np.ravel(
            [
                0.3 * laplacian(a) + a * (1 - a),
                0.1 * laplacian(b) + a * (1 - a) - 2 * b,
                0.2 * laplacian(c) + b**2,
            ]
        )

    start = np.arange(72) < 3
    exact = solve_ivp(rates, (0, 12), start * 1.0, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1].reshape(3, -1)
    found = solve(chain(*units)).values[:, 0] / np.array([*units, 1])[:, None]
    np.testing.assert_allclose(found, solve(chain(1.0, 1.0)).values[:, 0], rtol=1e-7, atol=1e-12)
    assert (np.abs(found - exact).max(axis=1) < 3e-4 * exact.max(axis=1)).all()


@pytest.mark.parametrize("capacity", [1e-9, 1e6])
def test_a_logistic_front_goes_as_far_in_any_units(capacity):
    front = with_u(diffusion=0.2, reaction=f"u * (1 - u / {capacity})", initial=f"{capacity} * (x < 5)")
    values = solve(merged(front, WALLED, {"grid": {"cells": [100]}, "time": {"end": 60}})).values
    assert values.sum() / capacity == pytest.approx(61.066, rel=1e-4)


def test_a_species_that_decays_away_stays_smooth_and_right():
    fading = with_u(diffusion=0.4, reaction="(1 + cos(pi * x / 4) / 2) * (t < 1) - u")
    values = solve(merged(LINE, fading, {"time": {"end": 70}})).values[0, 0]
    rates = np.array([1, 1 + 1.6 * math.sin(math.pi / 8) ** 2])
    mean, wave = -np.expm1(-rates) / rates * np.exp(-69 * rates)
    np.testing.assert_allclose(values, mean + wave / 2 * np.cos(np.pi * (np.arange(8) + 0.5) / 4), rtol=2e-3)


def test_a_stiff_reaction_leaves_no_ripple_at_the_tolerance():
    stiff = with_u(diffusion=0.5, reaction="40 * (1 + x / 8 - u)", initial="uniform()")
    values = solve(merged(LINE, WALLED, stiff, {"time": {"end": 20}})).values[0, 0]
    residual = 0.5 * laplacian(values) + 40 * (1 + (np.arange(8) + 0.5) / 8 - values)
    assert np.abs(residual).max() < 1e-10


def test_a_species_made_of_rounding_alone_does_not_stall_the_run():
    species = {
        "u": {"diffusion": 0.1, "reaction": "0.3 * (2 - u)", "initial": "uniform()"},
        "w": {"diffusion": 0.1, "reaction": "(0.1 * u + 0.2 * u) - 0.3 * u", "initial": 0},
    }
    assert solve({**LINE, "species": species}).clock.step < 3000


@pytest.mark.parametrize("method", [{}, {"dt": 0.01}, {"dt": 0.01, "method": "imex2"}])
@pytest.mark.parametrize(
    "diffusion",
    ["cos(2 * pi * 64 * t)", "1 - 2 * exp(-(1e4 * (t - 0.317) + x)^2)", "where(0.4 < t < 0.4001, -1, 1)"],
)
def test_diffusion_that_is_negative_at_any_time_is_refused(diffusion, method):
    with pytest.raises(InputError, match=r"species\.u\.diffusion: must be finite and not negative, but is -"):
        solve(merged(LINE, with_u(diffusion=diffusion), {"time": {"end": 1, **method}}))


@pytest.mark.parametrize(
    "diffusion", ["1 + cos(2 * pi * 64 * t)", "sin(pi * t)", "t - t^2", "1 - 2 * t + t * t"]
)
def test_diffusion_that_only_touches_zero_is_accepted(diffusion):
    document = merged(LINE, with_u(diffusion=diffusion, initial=1), {"time": {"end": 1, "dt": 0.25}})
    assert (solve(document).values == 1).all()


def test_a_brief_peak_of_diffusion_limits_a_fixed_step():
    peak = with_u(diffusion="1 + 99 * (abs(t - 30.3) < 0.2)")
    with pytest.raises(InputError, match=r"stability limit 0\.005 of euler"):
        solve(merged(LINE, peak, {"time": {"dt": 0.1}}))


@pytest.mark.parametrize("time", [{}, {"dt": 0.1}, {"dt": 0.1, "method": "imex2"}])
def test_a_fractional_power_of_a_negative_value_is_named(time):
    hill = with_u(diffusion=1, reaction="u^2.5 / (1 + u^2.5) - u", initial="normal()")
    with pytest.raises(RunError, match=r"a fractional power of u, .* write max\(u, 0\) in its place$"):
        solve(merged(LINE, hill, {"time": time}))


def test_a_blow_up_under_a_fixed_step_names_the_step_first():
    with pytest.raises(RunError, match=r"\)\. The reaction may need a smaller time.dt.*the logarithm of u"):
        solve(merged(LINE, with_u(reaction="0.01 * log(u) - 1", initial=0.95), {"time": {"dt": 0.1}}))


def test_a_root_that_fails_later_is_named_and_no_dt_is_blamed():
    with pytest.raises(RunError, match=r"t = 0\.9.*the square root of u") as failure:
        solve(merged(LINE, with_u(reaction="0 * sqrt(u) - 1", initial=0.95)))
    assert "dt" not in str(failure.value)


def test_a_membranes_faint_pattern_is_judged_on_its_wall_alone():
    """The zeros that are stored off the wall must not count as contrast."""
    bulk = {"diffusion": 0, "initial": 0}
    membrane = {"on": "top", "diffusion": 1, "initial": "1000 + 1e-3 * cos(pi * x / 4)"}
    grid = {"cells": [8, 3], "boundary": {"x": "periodic", "y": "no-flux"}}
    time = {"end": 4, "steady": 1e-30}
    simulation = solve({"grid": grid, "time": time, "species": {"u": bulk, "m": membrane}})
    wave = 1e-3 * math.exp(-16 * math.sin(math.pi / 8) ** 2) * np.cos(np.pi * (np.arange(8) + 0.5) / 4)
    np.testing.assert_allclose(simulation.values[1, -1] - 1000, wave, rtol=1e-3)
    assert -simulation.clock.ranges[3] == pytest.approx(1000, abs=1e-3)
