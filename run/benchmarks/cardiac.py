"""Luo and Rudy's model on a sheet: cell updates a second, and the wave's speed, beside Finitewave.

It needs `pip install finitewave` beside mpird, which holds NumPy below 2 and so wants a venv of its own.
The solvers take turns on one core, and are timed by its CPU time.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable

import numpy as np
from harness import machine
from harness.tables import figure, markdown

import mpird
from mpird.arrays import Array
from mpird.driver.simulation import Simulation
from mpird.lattice.communicator import Communicator

SPACING, DT = 0.01, 0.005
"""In cm and ms. Finitewave takes Euler's steps, which must be this short."""
Advance = Callable[[int], Array]
"""Takes so many steps, and gives the voltage along the middle row."""


def with_mpird(cells: int, method: str) -> Advance:
    sheet = {"grid.cells": [cells] * 2, "grid.size": [cells * SPACING] * 2, "time.end": 1e3}
    case = mpird.load_case("luo-rudy", sheet | {"time.dt": DT, "time.method": method})
    simulation = Simulation(case, Communicator())
    simulation.start()

    def advance(steps: int) -> Array:
        simulation.advance(1e3, steps)
        return np.array(simulation.values[0, cells // 2])

    return advance


def with_finitewave(cells: int) -> Advance:
    os.environ["NUMBA_NUM_THREADS"] = "1"
    import finitewave

    model, stimuli = finitewave.LuoRudy91(), finitewave.StimSequence()
    # Its lengths are in mm, and its outermost cells are walls.
    model.dt, model.dr, model.t_max, model.prog_bar = DT, 10 * SPACING, DT / 2, False
    stimuli.add_stim(finitewave.StimVoltageCoord(0, 0, 0, cells + 2, 0, 11))
    model.cardiac_tissue, model.stim_sequence = finitewave.CardiacTissue([cells + 2] * 2), stimuli
    model.run()

    def advance(steps: int) -> Array:
        model.t_max = model.t + (steps - 0.5) * DT
        model.run(initialize=False)
        return np.array(model.u[cells // 2, 1:-1])

    return advance


def front(voltage: Array) -> float:
    last = np.flatnonzero(voltage > -30).max()
    return float(SPACING * (last + (voltage[last] + 30) / (voltage[last] - voltage[last + 1])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=256)
    parser.add_argument("--turns", type=int, default=10, help="of 50 steps")
    arguments = parser.parse_args()
    solvers = {f"mpird's `{name}`": with_mpird(arguments.cells, name) for name in ("rush-larsen", "euler")}
    solvers["Finitewave"] = with_finitewave(arguments.cells)
    rates: dict[str, list[float]] = {name: [] for name in solvers}
    fronts: dict[str, list[float]] = {name: [] for name in solvers}
    for _ in range(arguments.turns):
        for name, advance in solvers.items():
            start = time.process_time()
            fronts[name].append(front(advance(50)))
            rates[name].append(50e-6 * arguments.cells**2 / (time.process_time() - start))
    half, rows = arguments.turns // 2, []
    for name in solvers:
        lead = statistics.median(np.divide(rates[name], rates["Finitewave"]))
        speed = 10 * (fronts[name][-1] - fronts[name][-1 - half]) / (50 * DT * half)
        rows.append((name, figure(statistics.median(rates[name])), f"{figure(lead)}×", f"{speed:.3f}"))
    print(f"Measured on {machine.processor()}.\n")
    print(markdown([("solver", "million updates a second", "over Finitewave", "wave, m/s"), *rows]))


if __name__ == "__main__":
    main()
