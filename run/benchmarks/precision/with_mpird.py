"""Every method of mpird, through the loop of a real run; the references; and ETDRK4's time in FFTs."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from mpird.arrays import Array
from mpird.driver.simulation import Simulation
from mpird.errors import RunError
from mpird.lattice.clock import Clock
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.methods import registry
from mpird.transforms.transform import Transform
from precision.curves import TARGETS, Method, Run, Timer
from precision.problems import Problem

STENCILS = ("5-point", "spectral")
METHODS = [
    Method("mpird", stencil, name, each.order, each.stability_interval, each.adaptive)
    for stencil in STENCILS
    for name, each in registry().items()
    if name == "adaptive" or not each.adaptive
]
PATIENCE = 6.0


def _simulation(problem: Problem, stencil: str, method: str, setting: float) -> Simulation:
    steps = {"tolerance": setting} if registry()[method].adaptive else {"dt": problem.end / setting}
    document = {
        "grid": {"cells": [problem.cells] * 2, "size": [problem.side] * 2, "stencil": stencil},
        "species": {
            name: {"diffusion": diffusion, "reaction": text, "initial": f"{level} + 0.01 * uniform()"}
            for name, diffusion, text, level in zip(
                "uv", problem.diffusion, problem.texts, problem.background, strict=True
            )
        },
        "time": {"end": problem.end, "method": method, **steps},
    }
    simulation = Simulation(load_case(document), Communicator())
    simulation.start()
    simulation.advance(problem.end, 1)  # The first step compiles.
    return simulation


def _solve(simulation: Simulation, initial: Array, patience: float) -> Array | None:
    end, start = simulation.case.time.end, time.process_time()
    simulation.values[...], simulation.clock, simulation.stepper.blow_up = initial, Clock(), None
    try:
        while not simulation.finished:
            simulation.advance(end, max(64, simulation.clock.step))
            spent = time.process_time() - start
            if patience / 20 < spent > 1.5 * patience * simulation.clock.time / end:
                return None
    except RunError:
        return np.full_like(initial, np.nan)
    return simulation.values


def prepare(problem: Problem, method: Method, setting: float) -> Run:
    simulation, initial = _simulation(problem, method.stencil, method.name, setting), problem.initial()
    return lambda: _solve(simulation, initial, PATIENCE)


def reference(problem: Problem, stencil: str, target: float = min(TARGETS)) -> Array:
    """Halves the step of a fourth-order method until the error that is left is 2% of the target."""
    method = "etdrk4" if stencil == "spectral" else "rk4"
    steps = problem.stable_steps(stencil, registry()[method].stability_interval)
    steps, coarse = max(steps, 16 * problem.fewest_steps), None
    while True:
        fine = _solve(_simulation(problem, stencil, method, steps), problem.initial(), math.inf)
        assert fine is not None
        assert np.isfinite(fine).all()
        if coarse is not None and np.abs(correction := (fine - coarse) / 15).max() < target / 50:
            extrapolated: Array = fine + correction
            return extrapolated
        steps, coarse = 2 * steps, fine


def etdrk4_step(problem: Problem, cells: int, timer: Timer) -> tuple[float, float]:
    """The seconds for one spectral step, and the share of them in transforms, which on one rank are FFTs."""
    inside = 0.0

    def timed(function: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            nonlocal inside
            start = timer()
            function(*arguments)
            inside += timer() - start

        return call

    simulation, steps = (
        _simulation(replace(problem, cells=cells), "spectral", "etdrk4", 1000),
        max(4, 2**22 // cells**2),
    )
    with patch.multiple(Transform, forward=timed(Transform.forward), backward=timed(Transform.backward)):
        start = timer()
        simulation.advance(problem.end, steps)
        seconds = timer() - start
    return seconds / steps, inside / seconds
