"""Species that a constraint sets, against exact solutions and the same equations without one."""

import numpy as np
import pytest

from mpird.driver.simulation import Simulation
from mpird.errors import InputError, RunError
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.steppers.constraints import WaveSolver
from tests.features import merged, method
from tests.steppers.test_implicit import assert_same_bits
from tests.support import solve, started

thorough = pytest.mark.thorough


def case(u, v, cells=(24,), end=1, **grid):
    grid = {"cells": list(cells), "boundary": "no-flux", **grid}
    return {
        "grid": grid,
        "species": {"u": u, "v": v if isinstance(v, dict) else {"constraint": v}},
        "time": {"end": end},
    }


def still(source, constraint, cells=(24,), **grid):
    return case({"rate": 0, "initial": source}, constraint, cells, **grid)


CHEMOTAXIS = {"rate": "laplacian(u) - 5 * div(u * grad(v)) + u * (1 - u)", "initial": "1 + 1e-6 * cos(x)"}
SIGNAL = "laplacian(v) + u - v"


@pytest.mark.parametrize(
    ("cells", "grid", "time"),
    [
        ([32], {}, {}),
        pytest.param([32], {}, {"method": "implicit"}, marks=thorough),
        pytest.param([32], {}, {"method": "rk4", "dt": 0.01}, marks=thorough),
        pytest.param([32], {"stencil": "spectral", "boundary": "periodic"}, {}, marks=thorough),
        pytest.param([96, 48], {}, {}, marks=thorough),
        pytest.param([32, 3, 4], {"mask": "y + z > 0.6"}, {}, marks=thorough),
    ],
    ids=["line", "implicit", "rk4", "spectral", "transforms", "3D"],
)
def test_a_wave_grows_at_the_rate_that_an_instant_signal_gives(cells, grid, time):
    size = [2 * np.pi, *(each / 3 for each in cells[1:])]
    result = solve(merged(case(CHEMOTAXIS, SIGNAL, cells, 2, size=size, **grid), {"time": time}))
    spacing = 2 * np.pi / cells[0]
    square = 1 if "stencil" in grid else (2 * np.sin(spacing / 2) / spacing) ** 2
    wave = (
        1e-6
        * np.cos((np.arange(cells[0]) + 0.5) * spacing)
        * np.exp(2 * (5 * square / (1 + square) - square - 1))
    )
    u, v = result.values.reshape(2, -1, cells[0])[:, -1] - 1
    np.testing.assert_allclose([u, v], [wave, wave / (1 + square)], rtol=0, atol=1e-3 * wave.max())


@pytest.mark.parametrize(("name", "order"), [("heun", 2), pytest.param("rk4", 4, marks=thorough)])
def test_a_method_keeps_its_order_under_a_nonlinear_constraint(name, order):
    # v = exp(t), so u = exp(t) too.
    document = case({"rate": "v", "initial": 1}, "v^3 + v - u - exp(3 * t)", [2])
    errors = [
        abs(solve(merged(document, {"time": {"method": name, "dt": dt}})).values - np.e).max()
        for dt in (0.1, 0.05)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@thorough
@pytest.mark.parametrize("name", ["adaptive", "rkc", "implicit"])
def test_cahn_and_hilliards_equation_in_two_halves(name):
    initial = "0.3 * cos(8 * pi * x / Lx) + 0.1 * cos(5 * pi * x / Lx)"
    split = case(
        {"rate": "laplacian(v)", "initial": initial}, "u^3 - u - laplacian(u) - v", [64], 20, size=[32]
    )
    whole = {**split, "species": {"u": {"rate": "laplacian(u^3 - u - laplacian(u))", "initial": initial}}}
    result = solve(merged(split, method(name)))
    assert result.clock.step < 500
    np.testing.assert_allclose(
        result.values[0], solve(merged(whole, {"time": {"tolerance": 1e-8}})).values[0], atol=2e-3
    )


@pytest.mark.parametrize(
    ("cells", "grid"),
    [
        ([24], {}),
        *(pytest.param([200, 170], each, marks=thorough) for each in ({}, {"mask": "y < 0.77 * Ly"})),
    ],
    ids=["direct", "transforms", "multigrid"],
)
def test_poissons_equation_between_closed_walls_takes_zero_mean(cells, grid):
    u, v = started(still("3 + cos(2 * pi * x / Lx)", "laplacian(v) + u - mean(u)", cells, **grid)).values[
        :, 0
    ]
    np.testing.assert_allclose(v, (u - 3) / (2 * np.sin(np.pi / cells[0])) ** 2, rtol=0, atol=1e-9 * v.max())


def test_sources_that_decay_are_not_accused_of_their_own_rounding_even_after_a_resume():
    u = {"rate": "laplacian(u)", "initial": "cos(pi * x / Lx) + 1e-12"}
    document = case(u, "laplacian(v) + u", [8], 15, size=[np.pi])
    whole, cut = started(document), Simulation(load_case(document), Communicator())
    whole.advance(12)
    cut.values[...], cut.clock = whole.values, whole.clock
    for each in (whole, cut):
        each.advance(15)
    assert cut.values.tobytes() == whole.values.tobytes() and abs(whole.values).max() < 1e-6


@pytest.mark.parametrize(
    ("cells", "constraint", "expected"),
    [
        (400, "laplacian(v) - 1e-8 * v + 1e-8 * u", 2 + 1e-8 / (1e-8 + (np.pi / 400) ** 2)),
        pytest.param(100000, "laplacian(v) + (u - mean(u)) * (pi / Lx)^2", 1, marks=thorough),
    ],
)
def test_a_stage_solves_a_nearly_singular_constraint_in_full(cells, constraint, expected):
    simulation = started(still("2 + cos(pi * x / Lx)", constraint, [cells]))
    simulation.values[1] /= 2
    simulation.stepper.comm.constraints(simulation.values, 0.0)
    assert simulation.values[1].max() == pytest.approx(expected, rel=1e-7)


@thorough
def test_a_strongly_nonlinear_boundary_layer():
    held = {"constraint": "sinh(v) - laplacian(v)", "boundary": {"left": {"value": 4}}}
    v = started(still(0, held, [4000], size=[20])).values[1, 0]
    # Gouy and Chapman's double layer.
    np.testing.assert_allclose(
        v, 4 * np.arctanh(np.tanh(1) * np.exp(-(np.arange(4000) + 0.5) / 200)), atol=2e-4
    )


RESONANT = f"laplacian(v) + {(2 * np.sin(np.pi / 24)) ** 2} * v + u"
ISLANDS = {"mask": "abs(x - 12) > 2"}


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (still("x", "laplacian(v) + u"), "has no solution: no wall holds a value.* their mean is 12"),
        (still("cos(2 * pi * x / Lx)", RESONANT), "has no solution"),
        (still("cos(4 * pi * x / Lx)", RESONANT), "has many solutions"),
        pytest.param(still("x - 12", "laplacian(v) + u", **ISLANDS), "has no solution", marks=thorough),
        pytest.param(
            still("cos(pi * (abs(x - 12) - 2) / 10)", "laplacian(v) + u", **ISLANDS),
            "has many",
            marks=thorough,
        ),
        pytest.param(still(1, "v^2 + u"), "has no solution", marks=thorough),
    ],
)
def test_no_solution_or_many_is_named(document, message):
    with pytest.raises(InputError, match=f"species.v.constraint: at t = 0 it {message}"):
        started(document)


def test_a_fixed_step_is_held_to_the_stiffness_that_a_constraint_brings():
    document = case({"rate": "-tanh(v)", "initial": 1e-6}, "v - 50 * u", [2])
    with pytest.raises(InputError, match=r"stability limit 0\.04 "):
        started(merged(document, {"time": {"dt": 0.05}}))


@thorough
@pytest.mark.parametrize("grid", [{}, {"order": 4, "boundary": "periodic"}])
def test_one_solve_by_transforms_is_exact(grid):
    walls = {} if grid else {"boundary": {"left": {"value": 1}, "top": {"flux": "x"}}}
    simulation = started(
        still("uniform()", {"constraint": "v - 3 * laplacian(v) - u", **walls}, [70, 60], **grid)
    )
    converged, simulation.values[1] = simulation.values.copy(), 0
    constraints = simulation.stepper.comm.constraints
    assert isinstance(constraints._solver, WaveSolver)
    constraints(simulation.values, 0.0)
    np.testing.assert_allclose(simulation.values, converged, rtol=1e-11)


@thorough
def test_a_solution_that_ceases_to_exist_ends_the_run():
    with pytest.raises(RunError, match=r"constraint.*no solution"):
        solve(case({"rate": -1, "initial": 1}, {"constraint": "v^2 - u", "initial": 2}, [2], 2))
    with pytest.raises(RunError, match="sources must cancel"):
        solve(case({"rate": 1, "initial": "x - 12"}, "laplacian(v) + u"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"species": {"v": {"constraint": "u - 1"}}}, "it does not hold v"),
        ({"species": {"v": {"constraint": "u - v - mean(v)"}}}, "cannot act on a constrained species"),
        ({"species": {"v": {"diffusion": 1}}}, "species.v.diffusion: the constraint alone sets v"),
        ({"time": {"method": "imex2", "dt": 0.1}}, "does not work with a constraint"),
        (
            {"grid": {"stencil": "spectral"}, "species": {"v": {"constraint": "laplacian(v) - u * v + 1"}}},
            "not a constant sum",
        ),
    ],
)
def test_what_cannot_work_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        load_case(merged(still(1, SIGNAL), change))


@thorough
def test_events_are_followed_at_once_and_a_resume_has_the_same_bits():
    document = case({**CHEMOTAXIS, "initial": "1 + 0.1 * cos(x)"}, SIGNAL, end=0.5, size=[2 * np.pi])
    document["events"] = [{"at": 0.5, "species": {"u": 2}}]
    np.testing.assert_allclose(solve(document).values, 2, rtol=1e-12)
    del document["events"]
    whole, cut = solve(document), started(document)
    cut.advance(0.5, 5)
    values, clock, cut = cut.values, cut.clock, started(document)
    cut.values[...], cut.clock = values, clock
    cut.advance(0.5)
    assert (cut.clock, cut.values.tobytes()) == (whole.clock, whole.values.tobytes())


@pytest.mark.mpi
@thorough
def test_any_ranks_give_the_same_bits(tmp_path, monkeypatch):
    u = {"rate": "laplacian(u) - v", "initial": "uniform()"}
    document = case(u, "laplacian(v) + u - mean(u)", [19, 12], 0.05, mask="disk(9, 6, 9)")
    assert_same_bits(tmp_path, monkeypatch, [([3, 1], merged(document, {"time": {"dt": 0.05}}))])
