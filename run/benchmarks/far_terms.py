"""What a mean and a long kernel cost, beside py-pde and scipy.fft where those are installed. CPU time."""

import argparse
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import fft

import mpird
from mpird.arrays import Array
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.evaluation import Evaluation

ALLEN_CAHN = "laplacian(u) + u - u^3 - mean(u - u^3)"
KERNEL = "convolve(exp(-(x^2 + y^2) / 800) / (800 * pi), u)"


def case_of(rate: str, start: Array, end: float = 1, **more: Any) -> mpird.Case:
    species = {"u": {"rate": rate, "initial": start}}
    return mpird.load_case({"grid": {"cells": start.shape}, "species": species, "time": {"end": end}}, more)


def noise(side: int) -> Array:
    return np.random.default_rng(0).uniform(-0.4, 0.6, (side, side))


def timed(action: Callable[[], object]) -> float:
    started = time.process_time()
    action()
    return time.process_time() - started


def py_pde(start: Array) -> Callable[[Array, float], Array]:
    """Its default, adaptive Euler steps. A first short run takes the compiling out of the time."""
    import pde

    side = len(start)
    field = pde.ScalarField(pde.UnitGrid([side, side], periodic=True), start)
    equation = pde.PDE({"u": f"laplace(u) + u - u**3 - integral(u - u**3) / {side * side}"})
    stepper = pde.solvers.EulerSolver(equation, backend="numba", adaptive=True).make_stepper(field)

    def advance(values: Array, duration: float) -> Array:
        field.data = values
        stepper(field, 0.0, duration)
        return np.asarray(field.data)

    advance(start, 1e-3)
    return advance


def allen_cahn(side: int, end: float, share: float) -> None:
    """py-pde takes a `share` of each tenth of the run, in its middle, from mpird's state there."""
    start, window, theirs, distance = noise(side), share * end / 10, 0.0, 0.0
    peer, started = py_pde(start) if find_spec("pde") else None, time.process_time()
    solver = mpird.Solver(case_of(ALLEN_CAHN, start, end))
    for middle in (np.arange(10) + 0.5) * end / 10 if peer else ():
        solver.advance(max(middle - window / 2, solver.time))
        before, found = time.process_time(), peer(solver["u"], window)  # type: ignore[misc]
        theirs += time.process_time() - before
        solver.advance(middle + window / 2)
        distance = max(distance, np.abs(found - solver["u"]).max())
    solver.advance(end)
    ours = time.process_time() - started - theirs
    print(f"Allen-Cahn with a mean, {side}², to t = {end:g}: {ours:.1f} s with set-up")
    if peer:
        print(f"py-pde, from {share:.0%} of the run: {theirs / share:.0f} s")
        print(f"That is {theirs / share / ours:.1f} times as long; it strays by at most {distance:.0e}")


def long_kernel(side: int) -> None:
    values = noise(side)[None]
    print("\n| a long kernel | milliseconds | times as fast as scipy.fft's pair |\n|---|---|---|")
    for boundary in ("periodic", "no-flux"):
        case = case_of(KERNEL, values[0], grid={"boundary": boundary})
        rates = [each.rate.expression for each in case.species if each.rate]
        term = Evaluation(case, Communicator(), Block((side, side), (1, 1), 0), rates)
        pairs = [
            (timed(lambda: term(values, 0.0)), timed(lambda: fft.irfft2(fft.rfft2(values[0]))))  # noqa: B023
            for _ in range(12)
        ][1:]
        own, ratio = statistics.median(a for a, _ in pairs), statistics.median(b / a for a, b in pairs)
        print(f"| {boundary} | {1e3 * own:.1f} | {ratio:.2f} |", flush=True)


def peak(species: dict[str, Any], side: int, method: str) -> float:
    """Megabytes, over a few steps."""
    grid = {"cells": [side, side], "mask": "disk(Lx / 2, Ly / 2, 0.47 * Lx)" if "v" in species else None}
    species = species | {"u": {**species["u"], "initial": "uniform()"}}
    times = {"end": 1, "method": method}
    solver = mpird.Solver(
        {"grid": {key: each for key, each in grid.items() if each}, "species": species, "time": times}
    )
    solver.advance(1, steps=1 if "v" in species else 9)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def memory(side: int) -> None:
    """The default takes one or the other of these methods."""
    signal = {"constraint": "laplacian(v) + u - v", "boundary": {"mask": {"value": 0}}}
    problems: dict[str, dict[str, Any]] = {
        "a mean": {"u": {"rate": ALLEN_CAHN}},
        "a long kernel": {"u": {"rate": f"laplacian(u) + u * (1 - {KERNEL})"}},
        "a constraint under a mask": {"u": {"rate": "laplacian(u) - v"}, "v": signal},
    }
    print(f"| peak MB, {side}² | ssprk43 | rkc | 8 copies of the state + 250 MB |\n|---|---|---|---|")
    for name, species in problems.items():
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            pair, rkc = (pool.submit(peak, species, side, each).result() for each in ("ssprk43", "rkc"))
        print(
            f"| {name} | {pair:.0f} | {rkc:.0f} | {64 * len(species) * side**2 / 2**20 + 250:.0f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="mean, kernel or memory (default: all)")
    parser.add_argument("--cells", type=int, default=1024, help="along each side (default: 1024)")
    parser.add_argument("--end", type=float, default=100)
    parser.add_argument("--share", type=float, default=0.02, help="of the run, over which py-pde is timed")
    options = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {
        "memory": lambda: memory(options.cells),
        "mean": lambda: allen_cahn(options.cells, options.end, options.share),
        "kernel": lambda: long_kernel(options.cells),
    }
    # Memory comes first, since a process starts with its parent's peak.
    for name in parts:
        if name in (options.parts or parts):
            parts[name]()


if __name__ == "__main__":
    main()
