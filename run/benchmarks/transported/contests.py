"""The three measurements: Euler steps beside Devito, PFHub 1b beside py-pde, and memory."""

import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness.launching import ask_program

import mpird
from mpird.arrays import Array
from mpird.driver.simulation import Simulation
from mpird.lattice.clock import Clock
from mpird.lattice.communicator import Communicator
from mpird.loading import case_text
from transported import with_devito, with_py_pde
from transported.problems import Problem, free_energy

Timer = Callable[[], float]

COMPARED_STEPS = 24
TOLERANCE = 1e-11
TURN_SECONDS = 0.3
FREE_ENERGY = 129.89
"""Of PFHub 1b at t = 100, in the continuum: see docs/validation.md."""


def _seconds(timer: Timer, action: Callable[..., object], *arguments: object) -> float:
    start = timer()
    action(*arguments)
    return timer() - start


def _advance(simulation: Simulation, steps: int) -> None:
    last = simulation.clock.step + steps
    while simulation.clock.step < last:
        simulation.advance(simulation.case.time.end, last - simulation.clock.step)


def _started(case: mpird.Case) -> Simulation:
    simulation = Simulation(case, Communicator())
    simulation.start()
    return simulation


def updates(problem: Problem, side: int, rounds: int, timer: Timer) -> tuple[dict[str, list[float]], float]:
    """Million cell updates a second in each turn, by mpird or Devito's form; and the largest difference."""
    simulation = _started(problem.case(side))
    peers = {
        form: with_devito.Solver(problem, form, simulation.values)
        for form in with_devito.FORMS[problem.preset]
    }
    solvers: dict[str, Callable[[int], None]] = {"mpird": partial(_advance, simulation)}
    solvers |= {form: peer.advance for form, peer in peers.items()}
    turns, quantum = {}, simulation.plan.halo_depth
    for label, advance in solvers.items():
        advance(1)  # The first step compiles.
        each = _seconds(timer, advance, COMPARED_STEPS - 1) / (COMPARED_STEPS - 1)
        turns[label] = quantum * math.ceil(TURN_SECONDS / each / quantum)
    difference = float(np.max([np.abs(peer.values() - simulation.values).max() for peer in peers.values()]))
    if not difference <= TOLERANCE:
        raise RuntimeError(f"on {problem.title}, mpird and Devito differ by {difference:.3g}")
    rates: dict[str, list[float]] = {label: [] for label in solvers}
    for _ in range(rounds):
        for label, advance in solvers.items():
            rates[label].append(side**2 * turns[label] / _seconds(timer, advance, turns[label]) / 1e6)
    if not all(np.isfinite(peer.values()).all() for peer in peers.values()):
        raise RuntimeError(f"on {problem.title}, Devito blew up")
    return rates, difference


def pfhub(backends: tuple[str, ...], timer: Timer) -> dict[str, tuple[float, float]]:
    """By solver, the seconds to t = 100 and the free energy then."""
    case = mpird.load_case("cahn-hilliard", {"output.every": None})
    initial = _started(case).values.copy()

    def with_mpird(settings: dict[str, float]) -> Callable[[], Array]:
        simulation = _started(mpird.load_case(case, settings))

        def run() -> Array:
            simulation.values[...], simulation.clock = initial, Clock()
            while not simulation.finished:
                simulation.advance(case.time.end)
            values: Array = simulation.values[0]
            return values

        run()  # This compiles every method that the steps will use.
        return run

    runs = {"mpird, default": with_mpird({}), "mpird, tolerance 1e-3": with_mpird({"time.tolerance": 1e-3})}
    runs |= {
        f"py-pde, Euler, {each}": with_py_pde.prepare(each, initial[0], case.time.end) for each in backends
    }
    found = {}
    for label, run in runs.items():
        start = timer()
        last = run()
        found[label] = timer() - start, free_energy(last)
        if not abs(found[label][1] / FREE_ENERGY - 1) < 0.01:
            raise RuntimeError(f"{label} ends with a free energy of {found[label][1]:.4g}")
    return found


def peak_bytes(problem: Problem, side: int, euler: bool) -> int:
    """Resident, in a whole command that writes two frames and a checkpoint."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "case.toml"
        path.write_text(case_text(problem.case(side, 24, euler).document), "utf-8")
        return int(ask_program("footprint", 1, "plain", path, "--out", Path(scratch) / "run")["resident"])
