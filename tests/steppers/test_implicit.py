"""The implicit method and its linear solves, against SciPy, exact solutions and one rank."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

from mpird.discretisation.jacobian import Jacobian
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.steppers.linear import LinearSolver
from tests.features import BASE, MASK, WALLS, merged, method
from tests.steppers.random_kinetics import Draw
from tests.support import ROOT, mpirun, solve, started

IMPLICIT = method("implicit")
CHEMOTAXIS = {
    "grid": {"cells": [13, 10], "boundary": {"x": "no-flux", "y": "periodic"}},
    "species": {
        "u": {
            "rate": "laplacian(u) - div(u * grad(v)) + u * (1 - u)",
            "initial": "1 + 0.1 * cos(x / 2) * sin(2 * pi * y / Ly)",
            "boundary": {"left": {"flux": "1 - u^2"}},
        },
        "v": {"rate": "laplacian(v) + u - v", "initial": "1 + x / 50", "boundary": {"right": {"value": 1}}},
    },
    "time": {"end": 1},
}
STILL = {
    "species": {
        "u": {"diffusion": "where(uniform() < 0.5, 0.9, 0.05)", "boundary": {"left": {"value": "y"}}},
        "v": {"boundary": {"right": {"flux": -0.05}, "bottom": {"value": 0.3}}},
        "w": {"diffusion": 0},
    }
}
MATRICES = {
    "walls and bonds": merged(BASE, WALLS, STILL, {"grid": {"cells": [11, 9]}}),
    "chemotaxis": CHEMOTAXIS,
    "a thin strip": {
        "grid": {"cells": [21, 1], "boundary": "no-flux"},
        "species": {"u": {"rate": "laplacian(u^3 + u - laplacian(u))", "initial": "uniform()"}},
        "time": {"end": 1},
    },
    "a ball": {
        "grid": {"cells": [7, 6, 5], "mask": "ball(3, 3, 2.5, 3)"},
        "species": {
            "u": {"diffusion": 2, "reaction": "-u^2", "initial": "x", "boundary": {"mask": {"value": 1}}}
        },
        "time": {"end": 1},
    },
}


def solver_of(case, state, dt):
    discretisation = semidiscretise(case)
    rates = {each.index: discretisation.rate(each) for each in discretisation.equations}
    jacobian = Jacobian(discretisation, rates, discretisation.reactions)
    solver = LinearSolver(jacobian, Communicator(), Block(case.grid.cells, (1,) * len(case.grid.cells), 0))
    solver.update(state, 0.0, dt)
    return solver


@pytest.mark.parametrize(
    "name",
    [
        "chemotaxis",
        *(pytest.param(each, marks=pytest.mark.thorough) for each in MATRICES if each != "chemotaxis"),
    ],
)
def test_both_solves_are_with_the_jacobian(name, monkeypatch):
    case = load_case(MATRICES[name])
    rates, state = LatticeRates(case, quiet_rates(case)), started(case).values
    right = np.random.default_rng(0).normal(size=len(vector := rates.vector(state)))
    matrix = sparse.eye_array(len(right)) / 1.5 - rates.jacobian(vector)
    monkeypatch.setattr("mpird.multigrid.cycle.COARSEST", 6)
    for small in (True, False):
        monkeypatch.setattr("mpird.steppers.linear.is_small", lambda *_, small=small: small)
        solution = rates.fields(right)
        assert solver_of(case, state, 1.5).solve(solution, np.empty_like(solution))
        np.testing.assert_allclose(solution, rates.fields(spsolve(matrix.tocsc(), right)), rtol=0, atol=2e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("edge", [{"flux": 0}, {"value": 0}])
def test_iterations_do_not_grow_with_the_lattice_and_mass_is_kept(edge):
    for cells in (180, 555):
        grid = {"cells": [cells, cells], "size": [1, 1], "mask": "disk(0.5, 0.5, 0.47)"}
        species = {"u": {"diffusion": 1, "initial": "uniform()", "boundary": {"mask": edge}}}
        case = load_case({"grid": grid, "species": species, "time": {"end": 1}})
        solution = started(case).values.copy()
        solver, total = solver_of(case, solution, 0.1), solution.sum()
        assert solver.solve(solution, np.empty_like(solution))
        assert 0 < solver.products <= 16
        assert "value" in edge or solution.sum() == pytest.approx(0.1 * total, rel=1e-13)


@pytest.mark.parametrize("stencil", ["5-point", pytest.param("spectral", marks=pytest.mark.thorough)])
def test_its_order_is_four_under_forcing(stencil):
    wall = {"boundary": {"left": {"value": "sin(2 * t)"}}} if stencil == "5-point" else {}
    species = {"diffusion": 0.3, "reaction": "cos(3 * t) * u - u^2", "initial": "1 + cos(pi * x / 8)", **wall}
    grid = {"cells": [8], "boundary": "no-flux", "stencil": stencil}
    simulation = started(merged(IMPLICIT, {"grid": grid, "species": {"u": species}, "time": {"end": 1}}))
    registers, start, ends = simulation.stepper._registers, simulation.values.copy(), []
    for steps in (8, 16, 32):
        registers.state[...] = start
        for step in range(steps):
            simulation.stepper._selection.integrators[0].attempt(step / steps, 1 / steps, None)
            registers.accept()
        ends.append(registers.state.copy())
    assert np.log2(abs(ends[0] - ends[1]).max() / abs(ends[1] - ends[2]).max()) == pytest.approx(4, abs=0.4)


DEAD_CORE = {
    "grid": {"cells": [40], "size": [1], "boundary": "no-flux"},
    "species": {
        "u": {
            "diffusion": 1,
            "reaction": "-40 * u / (2e-5 + u)",
            "initial": 1,
            "boundary": {"left": {"value": 1}},
        }
    },
    "time": {"end": 1},
}
FILM = {
    "grid": {"cells": [150], "size": [2.5], "boundary": "no-flux"},
    "species": {
        "h": {
            "rate": "-ddx(h^3 * (ddx(ddx(ddx(h))) + (0.02 / h^3 - 6e-4 / h^4 - 1) * ddx(h)))",
            "initial": "0.1 + 1e-4 * cos(2 * pi * x / Lx)",
        }
    },
    "time": {"end": 300},
}


@pytest.mark.parametrize("document", [DEAD_CORE, pytest.param(FILM, marks=pytest.mark.thorough)])
def test_the_default_turns_to_it_and_agrees_with_bdf(document):
    case = load_case(document)
    rates, result = LatticeRates(case, quiet_rates(case)), solve(case)
    start, span = rates.vector(started(case).values), (0, case.time.end)
    exact = solve_ivp(
        lambda _, u: rates(u), span, start, "BDF", jac=lambda _, u: rates.jacobian(u), rtol=1e-7, atol=1e-11
    )
    assert result.stepper.steps_by_integrator(result.clock)["implicit"] > 0
    assert result.clock.step < 2000
    assert result.values.min() >= 0
    np.testing.assert_allclose(
        result.values.ravel(), exact.y[:, -1], rtol=0, atol=1e-3 * np.ptp(exact.y[:, -1])
    )


def test_a_faint_mode_that_transport_makes_grow_is_not_damped():
    # The long wave hides the short one from any estimate of the error.
    rate = "-laplacian(u) - laplacian(laplacian(u))"
    species = {"u": {"rate": rate, "initial": "cos(pi * x / Lx) + 1e-12 * cos(45 * pi * x / Lx)"}}
    document = {"grid": {"cells": [200], "boundary": "no-flux"}, "species": species, "time": {"end": 60}}
    wave = np.cos(45 * np.pi * (np.arange(200) + 0.5) / 200)
    square = 4 * np.sin(45 * np.pi / 400) ** 2
    amplitude = solve(merged(document, IMPLICIT)).values.ravel() @ wave / 100
    assert amplitude == pytest.approx(1e-12 * np.exp(60 * (square - square**2)), rel=0.01)


@pytest.mark.thorough
def test_an_inexact_solve_does_not_hold_up_a_uniform_field():
    species = {
        "diffusion": 1,
        "reaction": "3000 * (mean(u) - u) + u * (1 - u)",
        "initial": "0.1 + 0.05 * cos(pi * x / 8)",
    }
    simulation = started(
        merged(IMPLICIT, {"grid": {"cells": [16]}, "species": {"u": species}, "time": {"end": 4}})
    )
    simulation.advance(4, 300)
    np.testing.assert_allclose(simulation.values, 1 / (1 + 9 * np.exp(-4)), rtol=1e-4)


@pytest.mark.thorough
def test_no_step_passes_over_a_stimulus():
    species = {
        "diffusion": 1,
        "reaction": "100 * (t > 30) * (t < 30.01) + exp(-400 * (t - 61)^2)",
        "initial": 0,
    }
    result = solve(
        merged(IMPLICIT, {"grid": {"cells": [4]}, "species": {"u": species}, "time": {"end": 100}})
    )
    np.testing.assert_allclose(result.values, 1 + np.sqrt(np.pi) / 20, rtol=1e-5)


def test_a_resumed_run_has_the_same_bits():
    whole, cut = solve(DEAD_CORE), started(DEAD_CORE)
    while not cut.finished:
        cut.advance(1.0, 61)
        values, clock, cut = cut.values, cut.clock, started(DEAD_CORE)
        cut.values[...], cut.clock = values, clock
    assert (cut.clock, cut.values.tobytes()) == (whole.clock, whole.values.tobytes())


def assert_same_bits(folder, monkeypatch, jobs):
    """Multigrid takes every lattice of over 140 cells, and goes on until some ranks have no cell."""
    patch = "is_small = lambda case, _: case.grid.cells[0] * case.grid.cells[1] < 140; COARSEST = 2"
    program = (
        "import runpy; from mpird.multigrid import cycle; from mpird.steppers import linear; "
        f"{patch}; linear.is_small, cycle.COARSEST = is_small, COARSEST; "
        f"runpy.run_path({str(ROOT / 'tests/lattice/layouts_worker.py')!r})"
    )
    exec(patch, names := {})
    monkeypatch.setattr("mpird.steppers.linear.is_small", names["is_small"])
    monkeypatch.setattr("mpird.multigrid.cycle.COARSEST", names["COARSEST"])
    listed = [
        [np.prod(ranks).item(), merged(each, {"tuning": {"ranks": ranks}}), f"job{at}"]
        for at, (ranks, each) in enumerate(jobs)
    ]
    (folder / "jobs.json").write_text(json.dumps(listed))
    result = mpirun(max(each[0] for each in listed), "-m", "mpi4py", "-c", program, folder, timeout=120)
    assert result.returncode == 0, result.stderr
    for at, (_, each) in enumerate(jobs):
        np.testing.assert_array_equal(np.load(folder / f"job{at}.npz")["values"], solve(each).values, str(at))


@pytest.mark.mpi
@pytest.mark.thorough
def test_any_ranks_give_the_same_bits(tmp_path, monkeypatch):
    species = {"diffusion": 400, "reaction": "1 - u^2", "initial": "1 + 0.01 * cos(x / 4) * y / Ly"}
    large = {
        "grid": {"cells": [21, 11], "mask": "disk(10, 6, 10)", "boundary": {"x": "periodic", "y": "no-flux"}},
        "species": {"u": {**species, "boundary": {"top": {"value": 1}}}},
        "time": {"end": 1e-4, "method": "implicit"},
    }
    imex = merged(large, MASK, {"time": {"method": "imex-euler", "dt": 0.5, "end": 1}})
    jobs = [
        ([2, 2], merged(large, {"grid": {"cells": [13, 10]}})),
        ([2, 2], large),
        ([4, 1], imex),
        ([1, 3], imex),
    ]
    assert_same_bits(tmp_path, monkeypatch, jobs)


def test_a_coefficient_may_hold_the_slope_of_a_given_field():
    film = {"rate": "div(h^3 * grad(h + cos(pi * x / 8)))", "initial": 2}
    document = {"grid": {"cells": [16]}, "time": {"end": 200, "method": "implicit"}, "species": {"h": film}}
    level = solve(document).values[0, 0] + np.cos(np.pi * (np.arange(16) + 0.5) / 8)
    np.testing.assert_allclose(level, 2, rtol=1e-6)


def test_a_cubic_in_time_is_integrated_to_rounding():
    """Any slip in the coefficients shows here, though it may be too small to spoil the order."""
    rates = {"u": "1", "v": "u", "w": "u * v"}
    species = {name: {"diffusion": 0, "reaction": rate, "initial": 0} for name, rate in rates.items()}
    run = solve({"grid": {"cells": [2]}, "species": species, "time": {"end": 2, "method": "implicit"}})
    assert run.values[:, 0, 0] == pytest.approx([2, 2, 2], rel=1e-13)


def test_units_choose_no_pivot():
    """Two of its species act on each other, and their units differ by 10^12."""
    document = Draw(13).document()
    run = started(merged(document, {"time": {"method": "implicit"}}))
    run.advance(run.case.time.end, 500)
    assert run.finished
    np.testing.assert_allclose(run.values, solve(document).values, rtol=1e-2)
