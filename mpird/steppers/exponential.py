"""Cox and Matthews' ETDRK4: the linear part exactly, mode by mode, and the rest to fourth order.

With z = dt L, N the modes of the rest and of the walls' sources, and Q = (dt / 2) phi1(z / 2):

    a = exp(z / 2) u + Q N(u)       b = exp(z / 2) u + Q N(a)       c = exp(z / 2) a + Q (2 N(b) - N(u))
    change = (exp(z) - 1) u + dt [(phi1 - 3 phi2 + 4 phi3) N(u)
                                  + (2 phi2 - 4 phi3) (N(a) + N(b)) + (4 phi3 - phi2) N(c)]

The change is transformed back, not the new state: the transforms' rounding then cannot build up in the mass.
The stage c is itself a step of second order, so its distance from the result bounds the error at no cost.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.bounds import clipped
from mpird.discretisation.measures import Trial, needs_path, step_measures
from mpird.discretisation.phi import etdrk4_weights, matrix_tables, scalar_tables
from mpird.discretisation.placement import cell
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.spectrum import Spectrum
from mpird.discretisation.symbols import constant_spectra
from mpird.expressions.tree import leaf
from mpird.lattice.team import Team
from mpird.steppers.arithmetic import Arithmetic
from mpird.steppers.base import Plan
from mpird.steppers.control import Integrator, Spectra, Stiffness
from mpird.steppers.matrices import ModeMatrix
from mpird.steppers.modes import LinearModes
from mpird.steppers.remainder import Remainder, remainder
from mpird.steppers.spectral import BlockRegisters
from mpird.steppers.stepwise import Stepwise, block_array
from mpird.steppers.terms import Combination

MODES_AT_ONCE = 4096


def _half_step(start: Any, forcing: Any, decay: Any, weight: Any) -> Any:
    return start + (decay * start + weight * forcing)


class ExponentialStages:
    def __init__(self, modes: LinearModes, rest: Remainder) -> None:
        self._modes, self._rest = modes, rest
        self._start, self._first, self._middle, self._work = (modes.zeros() for _ in range(4))
        self.tables: list[Any] = [modes.zeros() for _ in range(5 * modes.is_diagonal)]
        """exp(z / 2) - 1 and Q, then the weights of N(u), of N(a) + N(b) and of N(c)."""
        self.tabulated = 0.0
        self._early_stage = modes.arithmetic(lambda *operands: [_half_step(*operands)], 4)
        self._last_stage = modes.arithmetic(
            lambda start, first, middle, rate, decay, weight: [
                _half_step(_half_step(start, first, decay, weight), 2 * rate - first, decay, weight),
                middle + rate,
            ]
        )
        self._change = modes.arithmetic(
            lambda start, first, middle, last, decay, of_first, of_middle, of_last: [
                decay * (decay + 2) * start + (of_first * first + of_middle * middle + of_last * last)
            ]
        )

    def change(
        self, state: Array, time: float, dt: float, stage: Array, out: Array, early: Array | None = None
    ) -> None:
        """Leaves c in `stage`, unless that is `out`; and a in `early`."""
        start, first, middle, work = self._start, self._first, self._middle, self._work
        modes, (decay, weight, *weights) = self._modes, self.tables

        def evaluate(values: Array, moment: float, forcing: Array) -> None:
            self._rest(values, moment, out)
            modes.forward(out, forcing)
            if isinstance(walls := modes.walls(moment), np.ndarray):
                forcing += walls

        modes.forward(state, start)
        evaluate(state, time, first)
        self._early_stage(start, first, decay, weight, out=[work])
        modes.backward(work, early := stage if early is None else early)
        evaluate(early, time + dt / 2, middle)
        self._early_stage(start, middle, decay, weight, out=[work])
        modes.backward(work, stage)
        evaluate(stage, time + dt / 2, work)
        self._last_stage(start, first, middle, work, decay, weight, out=[work, middle])
        modes.backward(work, stage)
        evaluate(stage, time + dt, work)
        self._change(start, first, middle, work, decay, *weights, out=[work])
        modes.backward(work, out)

    def tabulate(self, dt: float) -> None:
        modes, self.tabulated = self._modes, dt
        if not modes.is_diagonal:
            self._tabulate_matrices(dt)
            return
        for place, rates, fed in modes.patches():
            z = dt * rates
            self.tables[0][place] = np.expm1(z / 2)
            for table, weight in zip(self.tables[1:], etdrk4_weights(z), strict=True):
                table[place] = dt * weight * fed

    def _tabulate_matrices(self, dt: float) -> None:
        """A few modes at a time, since each function of a matrix takes many temporary arrays."""
        rates, like = self._modes.rates(0.0), self._modes.view(self._work)
        kept = ModeMatrix.diagonal(self._modes.table(2)[:, :, :: like.itemsize // self._work.itemsize])
        size = max(float(np.abs(entry).max(initial=0)) for entry in rates.entries.values())
        halvings = math.ceil(math.log2(4 * max(dt * size * rates.size, 1)))
        self.tables = self.tables or [ModeMatrix(rates.size, {}) for _ in range(5)]
        rows, columns = like.shape[1:]
        height = max(1, MODES_AT_ONCE // max(columns, 1))
        for row, column in product(range(0, rows, height), range(0, columns, MODES_AT_ONCE)):
            place = slice(row, row + height), slice(column, column + MODES_AT_ONCE)
            parts = matrix_tables(halvings, rates[place], kept[place], dt)
            for table, part in zip(self.tables, parts, strict=True):
                for at, entry in part.entries.items():
                    if at not in table.entries:
                        table.entries[at] = np.empty_like(like[0])
                    table.entries[at][place] = entry


class Exponential(Stepwise):
    def __init__(self, case: Case, team: Team, plan: Plan) -> None:
        modes = LinearModes(case, team, plan.block)
        super().__init__(case, team, plan.block, modes, remainder(case, team, plan, modes))
        self._stages = ExponentialStages(modes, self.remainder)
        # Transport reads its neighbours, so it cannot work in place.
        self._stage = block_array(case, plan.block) if modes.system.has_transport else None

    def step(self, number: int, time: float, dt: float, out: Array) -> None:
        if dt != self._stages.tabulated:
            self._stages.tabulate(dt)
        self._stages.change(self.state, time, dt, out if self._stage is None else self._stage, out)
        out += self.state


class AdaptiveExponential(Integrator):
    # The estimate is that of a step two orders lower.
    name, error_weight, stride, growth_step = "exponential", 0.03, 2.0, 1.0
    scarce_step = (3.0, 1 / 4)

    def __init__(self, registers: BlockRegisters) -> None:
        self._registers, self._modes = registers, (modes := registers.modes)
        self._stages, self._stage = (
            ExponentialStages(modes, registers.remainder),
            np.zeros_like(registers.state),
        )
        self._implicit: Sequence[Spectrum[float]] = constant_spectra(modes.system)
        discretisation, count = semidiscretise(modes.case), len(registers.state)
        self._early = np.zeros_like(self._stage) if needs_path(discretisation) else self._stage
        trials = []
        for index in range(count):
            old, change, stage, early = (cell(each * count + index) for each in range(4))
            trials.append(Trial(old, early, old + change, old + change - stage, change))
        results = clipped(discretisation, [each.new for each in trials])
        sides = [side for each in step_measures(discretisation, trials, leaf("t")) for side in (each, -each)]
        with registers.team.together():
            self._finish = Combination(discretisation, modes.block, results, sides, planes=4 * count)
        if modes.is_diagonal:
            self._fed: Array | float = modes.table(2) if modes.case.grid.dealias else 1.0
            self._tabulator = Arithmetic(scalar_tables)

    def stable(self, stiffness: Stiffness, spectra: Spectra) -> float:
        # Explicit diffusion is harmless beside as much that is exact.
        excess = [
            whole.decay - 2 * part.decay
            for whole, part in zip(stiffness.spectra, self._implicit, strict=False)
        ]
        return 2.5 / (stiffness.radius + max([0.0, *excess]) or 1e-300)

    def work(self, dt: float, stiffness: Stiffness, spectra: Spectra) -> float:
        return 5 * self._modes.rate_work

    def rounded(self, dt: float) -> float:
        """Steps keep to a ladder, so that most can use the last one's tables. Matrices' are the slowest."""
        rungs = 4 if self._modes.is_diagonal else 2
        return float(2.0 ** (math.floor(rungs * math.log2(dt)) / rungs))

    def _tabulate(self, dt: float) -> None:
        if not self._modes.is_diagonal:
            self._stages.tabulate(dt)
            return
        self._tabulator(self._modes.rates(0.0), self._fed, dt, out=self._stages.tables)
        self._stages.tabulated = dt

    def attempt(self, time: float, dt: float, stiffness: Stiffness, spectra: Spectra) -> list[float]:
        state, trial = self._registers.state, self._registers.trial.values
        with np.errstate(all="ignore"):
            # The clock's rounding makes each step on a rung differ in its last bits.
            if (length := float(f"{dt:.12g}")) != self._stages.tabulated:
                self._tabulate(length)
            self._stages.change(state, time, dt, self._stage, trial, self._early)
        return self._finish([state, trial, self._stage, self._early], time, [trial], dt=dt)
