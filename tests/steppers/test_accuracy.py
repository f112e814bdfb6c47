"""Orders in time and space on exact solutions, agreement between methods, and long steps."""

import numpy as np
import pytest

from tests.features import merged, method, stencil
from tests.support import solve, started

ORDERS = {"euler": 1, "heun": 2, "rk4": 4, "imex-euler": 1, "imex2": 2, "etdrk4": 4}


def centres(simulation):
    grid = simulation.case.grid
    x, y = ((np.arange(cells) + 0.5) * width for cells, width in zip(grid.cells, grid.spacing, strict=True))
    return x[None, :], y[:, None]


def forced(exact, residual, diffusion=0.1):
    """A nonlinear equation whose solution is `exact`, given its d/dt less its diffusion."""
    return {
        "parameters": {"exact": exact},
        "species": {
            "u": {"diffusion": diffusion, "reaction": f"exact^2 - u^2 + {residual}", "initial": "exact"}
        },
        "time": {"end": 0.5},
    }


# The lattice makes no error on either solution, which leaves the error in time alone.
WAVE = merged(
    forced("1 + cos(x) * sin(y) * cos(2 * t)", "cos(x) * sin(y) * (0.2 * cos(2 * t) - 2 * sin(2 * t))"),
    {"grid": {"cells": [5, 4], "size": [2 * np.pi] * 2, "stencil": "spectral"}},
)
RAMP = merged(
    forced("1 + x * y * cos(2 * t) / 20", "-x * y * sin(2 * t) / 10"),
    {"grid": {"cells": [5, 4], "boundary": "no-flux"}},
    {"species": {"u": {"boundary": {side: {"value": "exact"} for side in ("left", "right", "bottom")}}}},
    {"species": {"u": {"boundary": {"top": {"flux": "0.1 * x * cos(2 * t) / 20"}}}}},
)
# The same ramp in a medium that changes in time.
CHANGING = merged(
    RAMP,
    {"species": {"u": {"diffusion": "0.1 + t / 5"}}},
    {"species": {"u": {"boundary": {"top": {"flux": "(0.1 + t / 5) * x * cos(2 * t) / 20"}}}}},
)
PROBLEMS = {"wave": WAVE, "ramp": RAMP, "changing": CHANGING}


def error_and_steps(problem, time, frames=1):
    simulation = started(merged(PROBLEMS[problem], {"time": time}))
    for frame in range(1, frames + 1):
        simulation.advance(0.5 * frame / frames)
    x, y = centres(simulation)
    shape = np.cos(x) * np.sin(y) if problem == "wave" else x * y / 20
    return np.abs(simulation.values[0] - (1 + shape * np.cos(1))).max(), simulation.clock.step


@pytest.mark.parametrize(
    ("name", "problem"),
    [(name, problem) for name in ORDERS for problem in ("wave", "ramp")]
    + [("imex-euler", "changing"), ("imex2", "changing")],
)
def test_order_in_time(name, problem):
    coarse, fine = (error_and_steps(problem, {"method": name, "dt": dt})[0] for dt in (1 / 64, 1 / 128))
    assert np.log2(coarse / fine) == pytest.approx(ORDERS[name], abs=0.1)


@pytest.mark.parametrize(
    ("name", "problem", "order"),
    [
        ("adaptive", "wave", 4),
        ("exponential", "ramp", 4),
        ("ssprk43", "wave", 3),
        ("ssprk43", "ramp", 3),
        ("rkc", "changing", 2),
        ("rkc", "wave", 2),
        ("rosenbrock", "changing", 2),
        ("rosenbrock", "wave", 2),
    ],
)
@pytest.mark.thorough
def test_adaptive_methods_have_their_order_and_follow_the_tolerance(name, problem, order):
    # Frames force even steps, which are far shorter than this tolerance asks for.
    loose = {"method": name, "tolerance": 1e3, "dt": 1}
    coarse, fine = (error_and_steps(problem, loose, frames) for frames in (64, 128))
    assert (coarse[1], fine[1]) == (64, 128)
    assert np.log2(coarse[0] / fine[0]) == pytest.approx(order, abs=0.1)
    # Each step's error is held to the tolerance, and those of many steps add up.
    error = error_and_steps(problem, {"method": name, "tolerance": 1e-7})[0]
    assert 1e-9 < error < (1e-6 if order > 2 else 1e-5)


@pytest.mark.parametrize(
    ("wave", "length", "boundary", "walls"),
    [
        ("cos(x) * exp(cos(x))", 2 * np.pi, "periodic", {}),
        ("cos(x) * exp(cos(x))", np.pi, "no-flux", {}),
        ("sin(x) * exp(cos(x))", np.pi, "no-flux", {"left": {"value": 0}, "right": {"value": 0}}),
        ("sin(x / 2) * exp(cos(x))", np.pi, "no-flux", {"left": {"value": 0}}),
    ],
)
def test_the_spectral_stencil_converges_faster_than_any_power(wave, length, boundary, walls):
    def on(cells):
        document = {
            "grid": {"cells": [cells], "size": [length], "boundary": boundary, "stencil": "spectral"},
            "species": {
                "u": {"diffusion": 0.1, "reaction": "-0.01 * u^3", "initial": wave, "boundary": walls}
            },
            "time": {"end": 0.1, "dt": 0.05},
        }
        return solve(document).values[0, 0]

    # Tripling the cells keeps every centre.
    coarsest = round(6 * length / np.pi)
    finest = on(18 * coarsest)
    errors = [np.abs(on(factor * coarsest) - finest[9 // factor :: 18 // factor]).max() for factor in (2, 6)]
    assert errors[0] > 1e-12
    assert errors[1] < 1e-14


GRAY_SCOTT = {
    "grid": {"cells": [24, 20]},
    "parameters": {"seeded": "exp(-((x - 11)^2 + (y - 9)^2) / 12)"},
    "species": {
        "u": {"diffusion": 0.2, "reaction": "0.04 * (1 - u) - u * v^2", "initial": "1 - seeded / 2"},
        "v": {"diffusion": 0.1, "reaction": "u * v^2 - 0.1 * v", "initial": "seeded / 2"},
    },
    "time": {"end": 10.0},
}


@pytest.mark.parametrize("name", ["5-point", "spectral"])
@pytest.mark.thorough
def test_all_methods_agree_on_gray_scott(name):
    def run(time):
        return solve(merged(GRAY_SCOTT, stencil(name), {"time": time})).values

    reference = run({"method": "rk4", "dt": 0.05})
    assert np.abs(reference - run({"method": "rk4", "dt": 0.05, "end": 5.0})).max() > 0.05
    assert np.abs(run({"tolerance": 1e-9}) - reference).max() < 1e-7
    for other, order in ORDERS.items():
        difference = np.abs(run({"method": other, "dt": 0.05}) - reference).max()
        assert difference < {1: 2e-3, 2: 2e-5, 4: 1e-9}[order], other


ROUGH = {
    "grid": {"cells": [16, 12], "boundary": "no-flux"},
    "species": {"u": {"diffusion": 1, "reaction": "0.02 * u * (1 - u)", "initial": "uniform()"}},
    # Euler's limit is 0.25.
    "time": {"end": 2000.0, "dt": 25.0},
}


@pytest.mark.parametrize("medium", [{}, stencil("spectral"), {"grid": {"mask": "not disk(8, 6, 3)"}}])
@pytest.mark.parametrize("name", ["imex-euler", "imex2"])
def test_imex_is_stable_at_100_times_the_explicit_limit(name, medium):
    simulation = solve(merged(ROUGH, method(name), medium))
    values = simulation.values[0] if simulation.inside is None else simulation.values[0][simulation.inside]
    np.testing.assert_allclose(values, 1, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["imex-euler", "imex2", "etdrk4"])
def test_one_long_step_damps_the_stiff_modes(name):
    step = {"species": {"u": {"reaction": 0}}, "time": {"end": 1e7, "dt": 1e7}}
    assert np.ptp(solve(merged(ROUGH, method(name), step)).values) < 1e-5


@pytest.mark.parametrize(
    ("name", "medium", "tolerance"),
    [
        ("etdrk4", {"precision": "float32"}, 3e-7),
        ("imex2", {"precision": "float32"}, 3e-7),
        ("imex2", {"grid": {"mask": "uniform() < 0.7"}, "species": {"u": {"diffusion": "uniform()"}}}, 1e-14),
    ],
)
def test_mass_does_not_drift(name, medium, tolerance):
    document = merged(ROUGH, method(name), medium, {"species": {"u": {"reaction": 0}}})
    early, late = (
        solve(merged(document, {"time": {"end": end, "dt": 0.02}})).values.sum(dtype=float)
        for end in (0.02, 4.0)
    )
    assert late == pytest.approx(early, rel=tolerance, abs=0)
