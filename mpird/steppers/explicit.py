"""Runge-Kutta methods on a stencil, with every stage fused into the compiled kernel."""

import math
from functools import cached_property

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.rewriting import cost
from mpird.discretisation.runge_kutta import ButcherTableau, runge_kutta_scheme
from mpird.discretisation.scheme import Scheme
from mpird.kernels.blocking.tuning import choose_tiling
from mpird.kernels.engine import Engine, PaddedState, SharedFields
from mpird.lattice.team import Team
from mpird.steppers.base import FixedStepper, Plan
from mpird.steppers.control import Integrator, Spectra, Stiffness


class CompiledFixed(FixedStepper):
    """Steps of one length, in place, on one copy of the state."""

    def __init__(self, case: Case, team: Team, plan: Plan) -> None:
        super().__init__(case, team, plan.block)
        assert plan.tiling is not None
        self._engine, self._padded = Engine(case, team, plan.tiling), [PaddedState(plan.tiling)]
        self.state = self._padded[0].values

    def take(self, first: int, count: int, dt: float) -> None:
        step, stop, padded = first, first + count, self._padded
        while step < stop:
            taken, finite = self._engine.run(
                padded, padded, 0.0, dt, first=step, steps=stop - step, stride=self.dt
            )
            step += taken
            if not finite:
                self.look_for_blow_up(step, (step - 1) * self.dt + dt)
                if self.team.size == 1:
                    break
        self.communication_seconds = self._engine.communication_seconds

    def close(self) -> None:
        super().close()
        self._engine.close()


class PaddedRegisters:
    """The state and a trial step, and the engines that work on them. The plan's scheme is one rate."""

    def __init__(self, case: Case, team: Team, plan: Plan) -> None:
        assert plan.tiling is not None
        self.case, self._team, self._plan, self._tiling = case, team, plan, plan.tiling
        self.current, self.trial = PaddedState(plan.tiling), PaddedState(plan.tiling)
        self.rate_work = cost(plan.tiling.scheme.stages[0].results)
        self._engines: list[Engine] = []
        self._fields: SharedFields = {}

    @cached_property
    def spares(self) -> tuple[PaddedState, PaddedState]:
        return PaddedState(self._tiling), PaddedState(self._tiling)

    def engine(self, scheme: Scheme, single_step: bool = False) -> Engine:
        """Collective."""
        plan = self._plan
        tiling = choose_tiling(self.case, scheme, plan.block, plan.machine, single_step, self._tiling.padding)
        self._engines.append(Engine(self.case, self._team, tiling, self._fields))
        return self._engines[-1]

    @property
    def state(self) -> Array:
        return self.current.values

    @property
    def communication_seconds(self) -> float:
        return sum(each.communication_seconds for each in self._engines)

    def accept(self) -> None:
        self.current, self.trial = self.trial, self.current

    def close(self) -> None:
        for engine in self._engines:
            engine.close()


class EmbeddedPair(Integrator):
    """An explicit pair of third order, such as Bogacki and Shampine's."""

    def __init__(self, name: str, tableau: ButcherTableau) -> None:
        self.name, self._tableau, self.error_weight = name, tableau, tableau.error_weight

    def stable(self, stiffness: Stiffness, spectra: Spectra) -> float:
        # Short of the limit, so that the stiffest modes are well damped.
        real, imaginary = (
            0.9 * (2 * self._tableau.positivity or self._tableau.stability_interval),
            0.9 * 3**0.5,
        )
        rate = max(
            max(
                math.hypot((decay + 1.1 * stiffness.radius) / real, rotation / imaginary),
                (drift + rotation) / imaginary,
            )
            for decay, drift, rotation in spectra
        )
        return 1 / (rate or 1e-300)


class CompiledPair(EmbeddedPair):
    def __init__(self, registers: PaddedRegisters, name: str, tableau: ButcherTableau) -> None:
        super().__init__(name, tableau)
        self._registers = registers

    def work(self, dt: float, stiffness: Stiffness, spectra: Spectra) -> float:
        return (len(self._tableau.b) + 1) * (
            self._registers.rate_work + 7 * len(self._registers.case.species)
        )

    @cached_property
    def _engine(self) -> Engine:
        return self._registers.engine(runge_kutta_scheme(self._registers.case, self._tableau), True)

    def prepare(self) -> None:
        _ = self._engine

    def attempt(self, time: float, dt: float, stiffness: Stiffness, spectra: Spectra) -> list[float]:
        self._engine.run([self._registers.current], [self._registers.trial], time, dt)
        maxima: list[float] = self._engine.maxima.tolist()
        return maxima
