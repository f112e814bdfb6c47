"""A Scheme run on whole arrays, with each stage's rates worked out by transforms."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.placement import cell
from mpird.discretisation.runge_kutta import runge_kutta_scheme
from mpird.discretisation.scheme import Scheme
from mpird.discretisation.semidiscretisation import Semidiscretisation
from mpird.expressions.tree import leaf, substitute
from mpird.lattice.communicator import Communicator
from mpird.methods import method_of
from mpird.methods.runge_kutta import RungeKutta
from mpird.steppers.base import Plan
from mpird.steppers.modes import LinearModes, Multiplier
from mpird.steppers.registers import Registers
from mpird.steppers.remainder import Remainder, dealiased, remainder
from mpird.steppers.stepwise import Stepwise
from mpird.steppers.terms import CellMap, block_array


class Register(NamedTuple):
    values: Array


class SpectralRate:
    """The whole rate, in two parts that a stage adds as it reads them."""

    def __init__(self, modes: LinearModes, rest: Remainder) -> None:
        self._rest, self._linear = dealiased(rest, modes), Multiplier(modes)
        self._out, self.spare = (block_array(modes.case, modes.block) for _ in range(2))

    def __call__(self, values: Array, time: float, step: int, dt: float) -> list[Array]:
        """Valid until the next call. The second is `spare`."""
        self._rest(values, time, self._out, step=step, dt=dt)
        self._linear(values, time, self.spare)
        return [self._out, self.spare]


class SpectralEngine:
    """As `Engine`, one step at a call. Collective."""

    depth = 1

    def __init__(self, modes: LinearModes, comm: Communicator, rate: SpectralRate, scheme: Scheme) -> None:
        self._scheme, self._rate, count = scheme, rate, scheme.species
        self._constraints = comm.constraints
        self._kernels: list[CellMap] = []
        self.maxima, planes = np.zeros(2 * len(scheme.measured)), scheme.inputs * count
        # A scheme numbers its own fields.
        discretisation = Semidiscretisation(modes.case)
        discretisation.medium.fields[:] = scheme.fields
        for stage in scheme.stages:
            rates = {leaf("rate", at): cell(planes + at) + cell(planes + count + at) for at in range(count)}
            results, sides = [substitute(each, rates.get) for each in stage.results], []
            if len(self._kernels) == len(scheme.stages) - 1:
                sides = [side for at in scheme.measured for side in (results[at], -results[at])]
                results = results[: scheme.outputs * count]
            sizes = scheme.coefficients, planes + 2 * count
            self._kernels.append(CellMap(discretisation, comm, modes.block, results, sides, *sizes))
            planes = len(results)
        self._held = [len(stage.results) // count for stage in scheme.stages[:-1]]
        self._between = [block_array(modes.case, modes.block) for _ in range(max(self._held, default=0))]
        self._zeros = np.zeros((count, *(1 for _ in modes.block.shape)), scheme.precision)

    def run(
        self,
        sources: Sequence[Register | None],
        targets: Sequence[Register | None],
        start: float,
        dt: float,
        *,
        first: int = 0,
        steps: int = 1,
        coefficients: Array | None = None,
    ) -> None:
        arrays = [self._zeros if each is None else each.values for each in sources]
        last = [self._rate.spare if each is None else each.values for each in targets]
        row = [] if coefficients is None else coefficients[first].tolist()
        outputs = [*(self._between[:count] for count in self._held), last]
        with np.errstate(all="ignore"):
            for stage, kernel, results in zip(self._scheme.stages, self._kernels, outputs, strict=True):
                time = start + stage.fraction * dt
                moment = time + row[0] * dt if row else time
                if self._constraints:
                    self._constraints(arrays[0], moment)
                rates = self._rate(arrays[0], moment, first, dt)
                found = kernel(
                    arrays[0],
                    time,
                    *results,
                    others=[*arrays[1:], *rates],
                    step=first,
                    dt=dt,
                    coefficients=row,
                )
                arrays = results
        self.maxima[:] = found


class SpectralFixed(Stepwise):
    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        modes, method = LinearModes(case, comm, plan.block), method_of(case)
        assert isinstance(method, RungeKutta)
        scheme = runge_kutta_scheme(case, method.tableau, method.gates)
        super().__init__(case, comm, plan, modes)
        self._engine = SpectralEngine(modes, comm, SpectralRate(modes, self.remainder), scheme)

    def step(self, number: int, time: float, dt: float, out: Array) -> None:
        self._engine.run([Register(self.state)], [Register(out)], time, dt, first=number)


class BlockRegisters(Registers):
    """For the methods that work through transforms."""

    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        super().__init__(case, comm, plan)
        self.modes = LinearModes(case, comm, plan.block)
        self.remainder, self.rate_work = remainder(case, comm, plan, self.modes), self.modes.rate_work

    def register(self) -> Register:
        return Register(block_array(self.case, self.plan.block))

    @cached_property
    def rate(self) -> SpectralRate:
        return SpectralRate(self.modes, self.remainder)

    def engine(self, scheme: Scheme, single_step: bool = False) -> SpectralEngine:
        return SpectralEngine(self.modes, self.comm, self.rate, scheme)
