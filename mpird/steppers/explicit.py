"""Explicit Runge-Kutta steps: of one length in the compiled kernel, or as a pair with an error estimate."""

import math
from functools import cached_property
from typing import Any

from mpird.case.model import Case
from mpird.discretisation.runge_kutta import pair_scheme
from mpird.kernels.engine import NEVER, PaddedState
from mpird.lattice.communicator import Communicator
from mpird.steppers.base import FixedStepper, Plan
from mpird.steppers.control import Integrator, Stiffness
from mpird.steppers.staged import make_engine


class CompiledFixed(FixedStepper):
    """Steps of one length, in place, on one copy of the state."""

    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        super().__init__(case, comm, plan.block)
        assert plan.tiling is not None
        self._engine = make_engine(case, comm, plan.tiling)
        self._padded = [PaddedState(plan.tiling)]
        self.state, self.tallies = self._padded[0].values, self._engine.tallies

    def take(self, first: int, count: int, dt: float, delay: float = 0.0, tallied: int = NEVER) -> None:
        step, stop, padded = first, first + count, self._padded
        while step < stop:
            taken, finite = self._engine.run(
                padded, padded, delay, dt, first=step, steps=stop - step, stride=self.dt, tallied=tallied
            )
            step += taken
            self.settle(self.state, time := (step - 1) * self.dt + delay + dt)
            if not finite:
                self.look_for_blow_up(step, time)
                if self.comm.size == 1:
                    break


class EmbeddedPair(Integrator):
    """An explicit pair of third order, whose stages are Euler steps of half its length."""

    name, error_weight = "ssprk43", 0.25

    def stable(self, stiffness: Stiffness) -> float:
        # Short of where Euler's half steps turn a field negative, so that the stiffest modes are well damped.
        real, imaginary = 0.9 * 4, 0.9 * 3**0.5
        rate = 1e-300
        for decay, drift, rotation in stiffness.spectra:
            damped = math.hypot((decay + 1.1 * stiffness.radius) / real, rotation / imaginary)
            rate = max(rate, damped, (drift + rotation) / imaginary)
        return 1 / rate

    def work(self, dt: float, stiffness: Stiffness) -> float:
        registers = self._registers
        return 5 * (registers.rate_work + 7 * len(registers.case.species))

    @cached_property
    def _engine(self) -> Any:
        return self._registers.engine(pair_scheme(self.case), True)

    def prepare(self) -> None:
        _ = self._engine

    def attempt(self, time: float, dt: float, stiffness: Stiffness) -> list[float]:
        self._engine.run([self._registers.current], [self._registers.trial], time, dt)
        maxima: list[float] = self._engine.maxima.tolist()
        return maxima
