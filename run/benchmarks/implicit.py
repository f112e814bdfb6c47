"""Stiff problems beside SciPy's BDF, and a constraint under a mask beside PyAMG if installed. CPU time."""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import mpird
from mpird.arrays import Array
from mpird.driver.simulation import Simulation
from mpird.lattice.communicator import Communicator


def uptake(_: float, u: Array) -> Array:
    return np.asarray(np.diff(np.r_[2 - u[0], u, u[-1]], 2) * 50**2 - 50 * u / (1e-5 + u))


def film(_: float, h: Array) -> Array:
    padded, face = np.pad(h, 1, "edge"), (h[1:] + h[:-1]) / 2
    pull = 71.4 * (2e-4 / face**3 - 3e-6 / face**4) - 1
    return np.asarray(
        -np.diff(np.pad(face**3 * (np.diff(padded, 3) * 1e6 + pull * np.diff(h) * 100), 1)) * 100
    )


def ozone(time: float, state: Array) -> Array:
    c, sun = state.reshape(2, 10, 10), np.sin(np.pi * time / 43200)
    light = np.exp(np.array([-22.62, -7.601]) / sun) if sun > 0 else np.zeros(2)
    wide, mixing = np.pad(c, [(0, 0), (0, 0), (1, 1)], "edge"), 1e-8 * np.exp((np.arange(2, 20, 2) + 30) / 5)
    upward = np.pad(mixing[:, None] * np.diff(c, axis=1), [(0, 0), (1, 1), (0, 0)])
    rates = 1e-6 * np.diff(wide, 2) + 2.5e-4 * (wide[..., 2:] - wide[..., :-2]) + np.diff(upward, axis=1) / 4
    made, lost = 6.031 * c[0] - light[1] * c[1], 4.66e-16 * c[0] * c[1]
    return np.asarray((rates + np.array([7.4e16 * light[0] - made - lost, made - lost])).ravel())


def bands(size: int, *offsets: int) -> Any:
    return sum(sparse.eye_array(size, k=sign * each) for each in (0, *offsets) for sign in (1, -1))


AIR = "4e-6 * ddx(ddx(C)) + 1e-3 * ddx(C) + ddy(1e-8 * exp((y + 30) / 5) * ddy(C)) - 4.66e-16 * a * b"
PROBLEMS: dict[str, tuple[dict[str, Any], Callable[[float, Array], Array], Any, Any]] = {
    "dead core": (
        {
            "grid": {"cells": [50], "size": [1]},
            "species": {
                "u": {
                    "rate": "laplacian(u) - 50 * u / (1e-5 + u)",
                    "initial": 1,
                    "boundary": {"left": {"value": 1}},
                }
            },
            "time": {"end": 2},
        },
        uptake,
        bands(50, 1),
        1e-8,
    ),
    "drop": (
        {
            "grid": {"cells": [266], "size": [2.66]},
            "species": {
                "h": {
                    "rate": "-ddx(h^3 * (ddx(laplacian(h)) + (71.4 * (2e-4 - 3e-6 / h) / h^3 - 1) * ddx(h)))",
                    "initial": "0.1 + 1e-4 * cos(2 * pi * x / Lx)",
                }
            },
            "time": {"end": 400},
        },
        film,
        bands(266, 1, 2),
        1e-8,
    ),
    "ozone": (
        {
            "grid": {"cells": [10, 10], "size": [20, 20], "advection": "central"},
            "parameters": {
                "sun": "sin(pi * t / 43200)",
                "made": "6.031 * a - where(sun > 0, exp(-7.601 / sun), 0) * b",
                "split": "7.4e16 * where(sun > 0, exp(-22.62 / sun), 0)",
                "hump": "(1 + sin(pi * x / Lx)) * (1 + sin(pi * y / Ly)) / 4",
            },
            "species": {
                "a": {
                    "rate": AIR.replace("C", "a") + " - made + split",
                    "initial": "1e6 * hump",
                },
                "b": {"rate": AIR.replace("C", "b") + " + made", "initial": "1e12 * hump"},
            },
            "time": {"end": 86400},
        },
        ozone,
        bands(200, 1, 10, 100),
        1e-3,
    ),
}


def started(document: dict[str, Any], **settings: Any) -> Simulation:
    simulation = Simulation(
        mpird.load_case(document, {"grid.boundary": "no-flux", **settings}), Communicator()
    )
    simulation.start()
    return simulation


def race(name: str) -> None:
    """Each has a tolerance of 1e-5, and is judged by BDF at 1e-9. A second run compiles nothing."""
    (document, rates, sparsity, floor), ends, seconds = PROBLEMS[name], [], []
    end = document["time"]["end"]
    for _ in range(2):
        before, simulation = time.process_time(), started(document)
        start = simulation.values.ravel().copy()
        simulation.advance(end)
        seconds.append(time.process_time() - before)
    for tolerance in (1e-9, 1e-5):
        before = time.process_time()
        options = {"rtol": tolerance, "atol": floor * tolerance / 1e-5, "jac_sparsity": sparsity}
        solution = solve_ivp(rates, (0, end), start, "BDF", **options)
        ends.append(solution.y[:, -1])
    theirs = time.process_time() - before
    errors = [abs(each - ends[0]).max() / np.ptp(ends[0]) for each in (simulation.values.ravel(), ends[1])]
    print(
        f"{name}: {simulation.clock.step} steps, {seconds[0]:.2f} s cold, {seconds[1]:.2f} s warm, "
        f"error {errors[0]:.0e}; BDF {len(solution.t) - 1} steps, {theirs:.2f} s, error {errors[1]:.0e}"
    )


def poisson(side: int) -> None:
    """In a disk with a held rim, from zero to 1e-8. PyAMG's classical hierarchy preconditions CG."""
    species = {"u": {"rate": 0, "initial": "normal()"}, "v": {"constraint": "laplacian(v) + u"}}
    grid = {"cells": [side, side], "mask": "disk(Lx / 2, Ly / 2, 0.47 * Lx)"}
    simulation = started(
        {"grid": grid, "species": species, "time": {"end": 1}}, **{"species.v.boundary.mask.value": 0}
    )
    (u, v), inside, constraints = simulation.values, simulation.inside, simulation.stepper.comm.constraints
    v[...], before = 0, time.process_time()
    constraints(simulation.values, 0.0)
    ours, peak = time.process_time() - before, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    line = f"{side}²: {constraints._solver.products} cycles, {ours:.2f} s, {peak:.0f} MB"
    if find_spec("pyamg") and inside is not None:
        links = sparse.csr_matrix(bands(side**2, 1, side))[inside.ravel()][:, inside.ravel()]
        links.setdiag(0)
        matrix = sparse.csr_matrix(sparse.diags(8 - links.sum(axis=1).A1) - links)
        hierarchy = import_module("pyamg").ruge_stuben_solver(matrix)
        before, solution = time.process_time(), hierarchy.solve(u[inside], tol=1e-8, accel="cg")
        line += f"; PyAMG's solve {time.process_time() - before:.2f} s"
        line += f", agreeing to {abs(solution - v[inside]).max() / abs(solution).max():.0e}"
    print(line)


def memory(side: int) -> None:
    """Of one long implicit step of two reacting species."""
    reactions = {"u": "0.1 - u + u^2 * v", "v": "0.9 - u^2 * v"}
    species = {
        name: {"diffusion": 1e4, "reaction": each, "initial": "1 + 1e-3 * cos(pi * x / Lx)"}
        for name, each in reactions.items()
    }
    times = {"end": 0.02, "dt": 0.02, "method": "implicit"}
    simulation = started({"grid": {"cells": [side, side]}, "species": species, "time": times})
    simulation.advance(0.02, 1)
    peak, copy = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10, simulation.values.nbytes / 2**20
    print(f"implicit at {side}²: {peak:.0f} MB, or 250 MB and {(peak - 250) / copy:.1f} copies")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="*", default=[256, 512, 1024], help="for the constraint")
    parser.add_argument("--memory", type=int, nargs="*", default=[], help="sides, for an implicit step")
    parser.add_argument("--problems", nargs="*", default=list(PROBLEMS))
    options = parser.parse_args()
    for task, arguments in ((race, options.problems), (poisson, options.sides), (memory, options.memory)):
        for each in arguments:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                fresh.submit(task, each).result()


if __name__ == "__main__":
    main()
