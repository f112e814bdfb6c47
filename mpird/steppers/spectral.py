"""The explicit Runge-Kutta methods, and the stabilised one, on the spectral stencil."""

from functools import cached_property, partial

import numpy as np

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.bounds import is_held
from mpird.discretisation.chebyshev import trapezoid_error
from mpird.discretisation.measures import Trial
from mpird.discretisation.placement import cell
from mpird.discretisation.runge_kutta import ButcherTableau
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.expressions.tree import Expression, apply, leaf, number
from mpird.lattice.team import Team
from mpird.steppers.arithmetic import Arithmetic
from mpird.steppers.base import Plan
from mpird.steppers.control import Spectra, Stiffness
from mpird.steppers.explicit import EmbeddedPair
from mpird.steppers.modes import LinearModes, Multiplier
from mpird.steppers.remainder import Remainder, remainder
from mpird.steppers.stabilised import Chebyshev
from mpird.steppers.stepwise import BlockRegisters, Stepwise
from mpird.steppers.terms import Combination

DT = leaf("dt")


def _weighted(weights: tuple[float, ...], rates: tuple[Expression, ...]) -> Expression:
    return sum((weight * rate for weight, rate in zip(weights, rates, strict=False) if weight), number(0))


def _moved(
    weights: tuple[float, ...], value: Expression, dt: Expression, *rates: Expression
) -> list[Expression]:
    return [value + dt * _weighted(weights, rates)]


class SpectralRate:
    """The whole rate."""

    def __init__(self, modes: LinearModes, rest: Remainder) -> None:
        self._rest, self._linear = rest, Multiplier(modes)
        self._dealias = Multiplier(modes, dealiasing=True) if modes.case.grid.dealias else None
        case, block, self._project = modes.case, modes.block, None
        if any(each.clip for each in case.species):
            count, self._seen = (
                len(case.species),
                aligned_zeros((len(case.species), *block.shape), case.precision),
            )
            rates = [
                apply("where", is_held(each, cell(index), cell(count + index)), 0, cell(count + index))
                for index, each in enumerate(case.species)
            ]
            self._project = Combination(semidiscretise(case), block, rates, planes=2 * count)

    def __call__(
        self, values: Array, time: float, out: Array, spare: Array, step: int = 0, dt: float = 1.0
    ) -> None:
        """`spare` is written over, and may be `values`."""
        self._rest(values, time, out, step=step, dt=dt)
        if self._dealias is not None:
            self._dealias(out, time, out)
        if self._project is None:
            self._linear(values, time, spare)
            out += spare
        else:
            self._linear(values, time, self._seen)
            out += self._seen
            self._project([values, out], time, out)


class SpectralStages:
    def __init__(self, modes: LinearModes, rest: Remainder, tableau: ButcherTableau, state: Array) -> None:
        self._tableau, self._rate = tableau, SpectralRate(modes, rest)
        self.rates = [aligned_zeros(state.shape, modes.case.precision) for _ in tableau.a]
        self._moves = [Arithmetic(partial(_moved, row), 2 + len(row)) for row in (*tableau.a[1:], tableau.b)]

    def step(self, state: Array, step: int, time: float, dt: float, out: Array) -> None:
        values = state
        for stage, (fraction, rate) in enumerate(zip(self._tableau.c, self.rates, strict=True)):
            self._rate(values, time + fraction * dt, rate, out, step, dt)
            self._moves[stage](state, dt, *self.rates[: stage + 1], out=[out])
            values = out


class SpectralFixed(Stepwise):
    def __init__(self, case: Case, team: Team, plan: Plan, tableau: ButcherTableau) -> None:
        modes = LinearModes(case, team, plan.block)
        super().__init__(case, team, plan.block, modes, remainder(case, team, plan, modes))
        self._stages = SpectralStages(modes, self.remainder, tableau, self.state)

    def step(self, number: int, time: float, dt: float, out: Array) -> None:
        self._stages.step(self.state, number, time, dt, out)


class SpectralPair(EmbeddedPair):
    def __init__(
        self, registers: BlockRegisters, modes: LinearModes, name: str, tableau: ButcherTableau
    ) -> None:
        super().__init__(name, tableau)
        self._registers, self._work = registers, len(tableau.b) * modes.rate_work
        self._stages = SpectralStages(modes, registers.remainder, tableau, registers.state)
        self._finish = registers.measurer(
            lambda old, new, *rates: Trial(
                old, old + 0.5 * DT * rates[0], new, DT * _weighted(tableau.error, rates), DT * rates[-1]
            ),
            2 + len(tableau.b),
        )

    def work(self, dt: float, stiffness: Stiffness, spectra: Spectra) -> float:
        return self._work

    def attempt(self, time: float, dt: float, stiffness: Stiffness, spectra: Spectra) -> list[float]:
        with np.errstate(all="ignore"):
            self._stages.step(self._registers.state, 0, time, dt, self._registers.trial)
        return self._finish(time, dt, self._registers.state, self._registers.trial, *self._stages.rates)


class SpectralChebyshev(Chebyshev):
    """The recurrence and the error of `discretisation.chebyshev`, on whole arrays."""

    def __init__(self, registers: BlockRegisters, modes: LinearModes) -> None:
        super().__init__(modes.case, modes.rate_work)
        self._registers, self._modes = registers, modes
        self._stage = Arithmetic(
            lambda value, rate, first, difference, of_first, keep, length: [
                difference := rate + of_first * first + keep * difference,
                value + length * difference,
            ]
        )
        self._finish = registers.measurer(
            lambda new, old, first, rate: Trial(
                old, old + 0.5 * DT * first, new, trapezoid_error(new - old, first, rate, DT), new - old
            ),
            4,
        )

    @cached_property
    def _arrays(self) -> tuple[SpectralRate, list[Array]]:
        registers = self._registers
        return SpectralRate(self._modes, registers.remainder), [
            np.zeros_like(registers.state) for _ in range(4)
        ]

    def attempt(self, time: float, dt: float, stiffness: Stiffness, spectra: Spectra) -> list[float]:
        old, new, (rate_of, (first, rate, difference, spare)) = (
            self._registers.state,
            self._registers.trial,
            self._arrays,
        )
        values = old
        difference.fill(0)
        with np.errstate(all="ignore"):
            for fraction, is_first, of_first, keep, length, _ in self._polynomial(
                dt, stiffness, spectra
            ).table:
                rate_of(values, time + fraction * dt, own := first if is_first else rate, spare)
                self._stage(
                    values, own, first, difference, of_first, keep, length * dt, out=[difference, new]
                )
                values = new
            rate_of(new, time + dt, rate, spare)
        return self._finish(time, dt, new, old, first, rate)


def block_registers(case: Case, team: Team, plan: Plan) -> tuple[BlockRegisters, LinearModes]:
    """Collective. What an adaptive method needs that works through transforms."""
    modes = LinearModes(case, team, plan.block)
    return BlockRegisters(case, team, plan.block, modes, remainder(case, team, plan, modes)), modes
