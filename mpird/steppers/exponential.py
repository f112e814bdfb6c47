"""Cox and Matthews' ETDRK4: the linear part exactly, mode by mode, and the rest to fourth order.

With z = dt L, N the modes of the rest and of the walls' sources, and Q = (dt / 2) phi1(z / 2):

    a = exp(z / 2) u + Q N(u)       b = exp(z / 2) u + Q N(a)       c = exp(z / 2) a + Q (2 N(b) - N(u))
    change = (exp(z) - 1) u + dt [(phi1 - 3 phi2 + 4 phi3) N(u)
                                  + (2 phi2 - 4 phi3) (N(a) + N(b)) + (4 phi3 - phi2) N(c)]

The change is transformed back, not the new state: the transforms' rounding then cannot build up in the mass.
The stage c is itself a step of second order, so its distance from the result bounds the error at no cost.
"""

import math
from typing import Any

import numpy as np

from mpird.arrays import Array, pieces
from mpird.case.model import Case
from mpird.discretisation.bases import kept_modes
from mpird.discretisation.bounds import clipped
from mpird.discretisation.measures import Trial, needs_path, step_measures
from mpird.discretisation.phi import matrix_tables, scalar_tables
from mpird.discretisation.placement import cell
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.expressions.tree import leaf
from mpird.lattice.communicator import Communicator
from mpird.steppers.arithmetic import Arithmetic
from mpird.steppers.base import Plan
from mpird.steppers.control import SHARE_OF_CHANGE, Integrator, Stiffness
from mpird.steppers.matrices import ModeMatrix
from mpird.steppers.modes import MODES_AT_ONCE, LinearModes
from mpird.steppers.pseudospectral import BlockRegisters
from mpird.steppers.remainder import Remainder
from mpird.steppers.stepwise import Stepwise
from mpird.steppers.terms import CellMap, block_array


def _half_step(start: Any, forcing: Any, decay: Any, weight: Any) -> Any:
    return start + (decay * start + weight * forcing)


class ExponentialStages:
    def __init__(self, modes: LinearModes, rest: Remainder) -> None:
        self._modes, self._rest = modes, rest
        self._start, self._first, self._middle, self._work = (modes.zeros() for _ in range(4))
        self._tables: list[Any] = [modes.zeros() for _ in range(5 * modes.is_diagonal)]
        """exp(z / 2) - 1 and Q, then the weights of N(u), of N(a) + N(b) and of N(c)."""
        self._length, self._tabulator = 0.0, Arithmetic(scalar_tables)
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
        modes, (decay, weight, *weights) = self._modes, self._tables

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
        """For the steps that follow."""
        if dt != self._length and self._modes.is_diagonal:
            self._tabulator(self._modes.rates(0.0), self._modes.fed, dt, out=self._tables)
        elif dt != self._length:
            self._tabulate_matrices(dt)
        self._length = dt

    def _tabulate_matrices(self, dt: float) -> None:
        """A few modes at a time, since each function of a matrix takes many temporary arrays."""
        modes, rates, like = self._modes, self._modes.rates(0.0), self._modes.view(self._work)[0]
        fed = ModeMatrix.diagonal(
            [kept_modes(modes.case.grid, *modes.vector(at)) * 1.0 for at in range(rates.size)]
        )
        size = rates.size * max(float(np.abs(entry).max(initial=0)) for entry in rates.entries.values())
        self._tables = self._tables or [ModeMatrix(rates.size, {}) for _ in range(5)]
        for place in pieces(*like.shape, cells=MODES_AT_ONCE):
            for table, part in zip(
                self._tables, matrix_tables(rates[place], size, fed[place], dt), strict=True
            ):
                for at, entry in part.entries.items():
                    if at not in table.entries:
                        table.entries[at] = np.empty_like(like)
                    table.entries[at][place] = entry


class Exponential(Stepwise):
    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        modes = LinearModes(case, comm, plan.block)
        super().__init__(case, comm, plan, modes)
        self._stages = ExponentialStages(modes, self.remainder)
        # A remainder that reads its neighbours cannot work in place.
        self._stage = None if modes.linear.leaves_reactions else block_array(case, plan.block)

    def step(self, number: int, time: float, dt: float, out: Array) -> None:
        self._stages.tabulate(dt)
        self._stages.change(self.state, time, dt, out if self._stage is None else self._stage, out)
        out += self.state


class AdaptiveExponential(Integrator):
    # The estimate is that of a step two orders lower.
    name, error_weight, stride, growth_step = "exponential", 0.03, 2.0, 1.0
    # Over z e-foldings the estimate is z² / 12 of the change and the error z⁴ / 120, about its square.
    share_of_change = (3 * SHARE_OF_CHANGE) ** 0.5
    scarce_step = (3.0, 1 / 4)

    def __init__(self, registers: BlockRegisters) -> None:
        super().__init__(registers)
        self._modes = modes = registers.modes
        self._stages, self._stage = (
            ExponentialStages(modes, registers.remainder),
            np.zeros_like(registers.state),
        )
        pairs = zip(registers.plan.decays, modes.linear.beyond_diffusion, strict=True)
        self._exact = [decay + beyond.decay for decay, (beyond, _) in pairs]
        discretisation, count = semidiscretise(modes.case), len(registers.state)
        self._early = np.zeros_like(self._stage) if needs_path(discretisation) else self._stage
        trials = []
        for index in range(count):
            old, change, stage, early = (cell(each * count + index) for each in range(4))
            trials.append(Trial(old, early, old + change, old + change - stage, change))
        results = clipped(discretisation, [each.new for each in trials])
        sides = [side for each in step_measures(discretisation, trials, leaf("t")) for side in (each, -each)]
        self._finish = CellMap(discretisation, registers.comm, modes.block, results, sides, planes=4 * count)

    def stable(self, stiffness: Stiffness) -> float:
        # Explicit diffusion is harmless beside as much that is exact.
        excess = [whole.decay - 2 * part for whole, part in zip(stiffness.spectra, self._exact, strict=True)]
        return 2.5 / (stiffness.radius + max([0.0, *excess]) or 1e-300)

    def work(self, dt: float, stiffness: Stiffness) -> float:
        return 5 * self._modes.rate_work

    def rounded(self, dt: float) -> float:
        """Steps keep to a ladder, so that most can use the last one's tables. Matrices' are the slowest."""
        rungs = 4 if self._modes.is_diagonal else 2
        return float(2.0 ** (math.floor(rungs * math.log2(dt)) / rungs))

    def attempt(self, time: float, dt: float, stiffness: Stiffness) -> list[float]:
        state, trial = self._registers.state, self._registers.trial.values
        with np.errstate(all="ignore"):
            # The clock's rounding makes each step on a rung differ in its last bits.
            self._stages.tabulate(float(f"{dt:.12g}"))
            self._stages.change(state, time, dt, self._stage, trial, self._early)
        return self._finish(state, time, trial, others=[trial, self._stage, self._early], dt=dt)
