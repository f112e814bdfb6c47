"""`time.steady` ends a run only once nothing more will happen."""

import numpy as np
import pytest

from tests.features import merged
from tests.support import solve

LINE = {"grid": {"cells": [16], "boundary": "no-flux"}, "time": {"end": 2000, "steady": 1e-6}}
STEPS = pytest.mark.parametrize("time", [{}, {"dt": 0.05}], ids=["adaptive", "fixed"])


def one(time, **u):
    return merged(LINE, {"time": time, "species": {"u": {"diffusion": 1, **u}}})


def schnakenberg(diffusion, noise, time):
    u = {"diffusion": 1, "reaction": "0.1 - u + u^2 * v", "initial": f"1.01 + {noise} * normal()"}
    v = {"diffusion": diffusion, "reaction": "0.9 - u^2 * v", "initial": 0.9}
    grid = {"cells": [16], "size": [16.1]}
    return merged(LINE, {"grid": grid, "time": {"end": 1e5, **time}, "species": {"u": u, "v": v}})


@STEPS
@pytest.mark.parametrize("noise", [1e-4, 1e-11])
def test_it_waits_for_a_faint_instability_and_ends_on_the_pattern(noise, time):
    simulation = solve(schnakenberg(9, noise, time))
    assert np.ptp(simulation.values[0]) > 0.3
    assert simulation.steady and simulation.clock.time < 1e4


@STEPS
def test_it_ends_on_a_stable_uniform_state(time):
    simulation = solve(schnakenberg(7, 1e-2, time))
    np.testing.assert_allclose(simulation.values[0], 1, atol=1e-9)
    assert simulation.steady and simulation.clock.time < 2e3


def test_it_ends_on_a_pattern_whose_long_steps_magnify_rounding():
    simulation = solve(merged(schnakenberg(20, 1e-2, {}), {"grid": {"cells": [128]}}))
    assert simulation.steady and simulation.clock.time < 1e4


def test_it_waits_for_an_instability_that_takes_three_species():
    ring = {
        own: {"diffusion": 0, "reaction": f"2 / (1 + {other}^5) - {own}", "initial": start}
        for own, other, start in (("a", "c", 1 + 1e-12), ("b", "a", 1), ("c", "b", 1))
    }
    simulation = solve(merged(LINE, {"time": {"end": 300}, "species": ring}))
    assert not simulation.steady
    assert np.abs(simulation.values - 1).max() > 0.1


@STEPS
@pytest.mark.parametrize(
    ("u", "last"),
    [
        ({"reaction": "0.01 * u * (1 - u / 1e-9)", "initial": 1e-11}, 1e-9),
        ({"reaction": "1e-12", "initial": 1e-9}, 3e-9),
        ({"reaction": "0.1 * ((t > 500) - u)", "initial": 1}, 1),
        ({"reaction": "0.1 * (1 - u) - u * (t > 900) / 10", "initial": 0}, 0.5),
        ({"initial": 0, "boundary": {"left": {"value": "t > 300"}}}, 1),
        ({"diffusion": "t > 700", "initial": "x < 8"}, 0.5),
        ({"diffusion": 0, "reaction": "u * (where(x < 2 or t > 60, 1, -1) - u)", "initial": 0.5}, 1),
    ],
)
def test_it_waits_for_slow_change_and_for_what_lies_ahead(u, last, time):
    np.testing.assert_allclose(solve(one(time, **u)).values, last, rtol=2e-3)


@STEPS
def test_it_ends_soon_after_the_last_stimulus(time):
    simulation = solve(one(time, reaction="exp(-t) + (20 < t < 30) - u", initial=0))
    assert simulation.steady and 30 < simulation.clock.time < 100
