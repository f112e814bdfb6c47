"""Explicit Runge-Kutta steps: of one length in the compiled kernel, or as a pair with an error estimate."""

import math
from functools import cached_property
from typing import Any

from mpird.case.model import Case
from mpird.discretisation.runge_kutta import SSPRK43, runge_kutta_scheme
from mpird.kernels.engine import PaddedState
from mpird.lattice.team import Team
from mpird.steppers.base import FixedStepper, Plan
from mpird.steppers.control import Integrator, Spectra, Stiffness
from mpird.steppers.staged import make_engine


class CompiledFixed(FixedStepper):
    """Steps of one length, in place, on one copy of the state."""

    def __init__(self, case: Case, team: Team, plan: Plan) -> None:
        super().__init__(case, team, plan.block)
        assert plan.tiling is not None
        self.engine, self._padded = (
            team.hold(make_engine(case, team, plan.tiling)),
            [PaddedState(plan.tiling)],
        )
        self.state = self._padded[0].values

    def take(self, first: int, count: int, dt: float) -> None:
        step, stop, padded = first, first + count, self._padded
        while step < stop:
            taken, finite = self.engine.run(
                padded, padded, 0.0, dt, first=step, steps=stop - step, stride=self.dt
            )
            step += taken
            self.settle(self.state, (step - 1) * self.dt + dt)
            if not finite:
                self.look_for_blow_up(step, (step - 1) * self.dt + dt)
                if self.team.size == 1:
                    break


class EmbeddedPair(Integrator):
    """An explicit pair of third order, whose stages are Euler steps of half its length."""

    name, error_weight = "ssprk43", 0.25

    def stable(self, stiffness: Stiffness, spectra: Spectra) -> float:
        # Short of where Euler's half steps turn a field negative, so that the stiffest modes are well damped.
        real, imaginary = 0.9 * 4, 0.9 * 3**0.5
        rate = max(
            max(
                math.hypot((decay + 1.1 * stiffness.radius) / real, rotation / imaginary),
                (drift + rotation) / imaginary,
            )
            for decay, drift, rotation in spectra
        )
        return 1 / (rate or 1e-300)

    def work(self, dt: float, stiffness: Stiffness, spectra: Spectra) -> float:
        registers = self._registers
        return (len(SSPRK43.b) + 1) * (registers.rate_work + 7 * len(registers.case.species))

    @cached_property
    def _engine(self) -> Any:
        return self._registers.engine(runge_kutta_scheme(self.case, SSPRK43), True)

    def prepare(self) -> None:
        _ = self._engine

    def attempt(self, time: float, dt: float, stiffness: Stiffness, spectra: Spectra) -> list[float]:
        self._engine.run([self._registers.current], [self._registers.trial], time, dt)
        maxima: list[float] = self._engine.maxima.tolist()
        return maxima
