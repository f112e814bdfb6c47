"""Solving for the species that have a constraint, by Newton's method from the values that they hold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import iadd

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.jacobian import REGULARISER, Jacobian, is_small
from mpird.discretisation.linear_part import weighted_symbol
from mpird.discretisation.scheme import rate_scheme
from mpird.discretisation.semidiscretisation import by_differences, semidiscretise
from mpird.equations.constraints import wave_weights
from mpird.equations.linearisation import Derivative
from mpird.equations.system import relaxed
from mpird.errors import RunError
from mpird.expressions.derivatives import magnitude
from mpird.kernels.dots import dots
from mpird.lattice.blocks import Block, can_transform
from mpird.lattice.communicator import Communicator
from mpird.steppers.base import Plan, sizes
from mpird.steppers.linear import LinearSolver
from mpird.steppers.pseudospectral import BlockRegisters
from mpird.steppers.terms import Maxima, StencilMap
from mpird.transforms.transform import Transform

ITERATIONS = 40
CONVERGED = {"float64": 1e-8, "float32": 1e-4}
"""The share of a species' size below which a correction is the last; and that of sources left uncancelled."""
FEWEST_TRANSFORMED = 4097
"""In cells. Below this, LU factors are as quick."""
NONE = "has no solution, or none near its last values. If it is not linear, give an `initial` near one"
MANY = "has many solutions. Hold a value on a wall of each separate region, or add a term that sets the level"


class WaveSolver:
    """As `LinearSolver`, by transforms, for constant sums of even derivatives with these weights."""

    def __init__(
        self, case: Case, comm: Communicator, block: Block, weights: Sequence[dict[Derivative, float]]
    ) -> None:
        grid, species = case.grid, tuple(case.species[each] for each in case.constrained)
        self._transform = transform = Transform(replace(case, species=species), comm, block)
        self._modes, self._inverse = (np.zeros(transform.shape, case.precision) for _ in range(2))
        self._values, self.volumes = (
            np.zeros((len(species), *block.shape), case.precision),
            np.ones(len(species)),
        )
        for table, own, vector in zip(self._inverse, weights, transform.wavenumbers, strict=True):
            symbol = weighted_symbol(grid, own, *vector).real
            shortest = abs(weighted_symbol(grid, own, *(math.pi / each for each in grid.spacing)))
            # A free level is left alone. Any other wave that is free must show as a huge correction.
            free = np.where(sum(map(abs, vector)) == 0, math.inf, REGULARISER[case.precision] * shortest)
            table[...] = -1 / np.where(symbol, symbol, free)

    def update(self, *_: object) -> None:
        pass

    def solve(self, vector: Array, *_: object) -> bool:
        self._values[...] = vector
        self._transform.forward(self._values, self._modes)
        self._modes *= self._inverse
        self._transform.backward(self._modes, self._values)
        vector[...] = self._values
        return True


class Constraints:
    """All is collective. Arrays hold every species, and those that are constrained are written in place."""

    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        self._case, self._comm, self._block, self._at = case, comm, plan.block, list(case.constrained)
        whole, at, block, grid = semidiscretise(relaxed(case)), self._at, plan.block, case.grid
        self._residuals: Callable[[Array, float], Array]
        if grid.stencil.spectral:
            rate = BlockRegisters(whole.case, comm, plan).rate
            self._residuals = lambda values, time: reduce(iadd, rate(values, time, 0, 1.0))
        else:
            self._residuals = StencilMap(whole.case, comm, block, rate_scheme(whole.case, at)).apply
        local = by_differences(whole.case)
        jacobian = Jacobian(local, {each: local.rate(local.equations[each]) for each in at}, local.reactions)
        self._floating, self._is_linear = jacobian.floating, jacobian.is_linear
        large = math.prod(grid.cells) >= FEWEST_TRANSFORMED and can_transform(grid, 2)
        even = (
            large
            and grid.stencil.name == "5-point"
            and not any(each.needs for each in jacobian.entries.values())
        )
        self._solver: WaveSolver | LinearSolver
        if (even or grid.stencil.spectral) and (weights := wave_weights(case)):
            self._solver = WaveSolver(case, comm, block, weights)
        else:
            self._solver = LinearSolver(jacobian, comm, block, CONVERGED[case.precision])
        terms = [whole.masked(magnitude(whole.reactions[at[row]])) for row in self._floating]
        self._terms, self._uncancelled = Maxima(whole, comm, block, terms), dict[int, float]()
        # The regulariser spoils a solve by about its share of the longest wave's eigenvalue.
        spoilt = REGULARISER[case.precision] * max(grid.cells) ** 2 > 100 * CONVERGED[case.precision]
        self._once = self._is_linear and (isinstance(self._solver, WaveSolver) or not spoilt)

    @property
    def work(self) -> float:
        """About the operations for each cell in one solve, as `selection` counts them."""
        each = 3000 if is_small(self._case, len(self._at)) else 8000
        each = 800 if isinstance(self._solver, WaveSolver) else each
        work = 2e6 / math.prod(self._case.grid.cells) + each * len(self._at)
        return work * (1 if self._is_linear else 10)

    def __call__(self, values: Array, time: float) -> None:
        """For a stage. If there is no solution it leaves NaN, so that the step fails."""
        if self._floating and not self._uncancelled:
            self._solver.update(values, time, 1.0)
            self._check_sources(values, time, resumed=True)
        if self._newton(values, time, self._once):
            values[self._at] = np.nan

    def settle(self, values: Array, time: float, anew: bool = False) -> None:
        """For a state that will be seen. `anew` also makes sure that no other solution lies close by."""
        last = self._newton(values, time, self._once and not anew)
        self._check_sources(values, time)
        if last and not np.isfinite(sizes(self._comm, np.delete(values, self._at, 0))).all():
            return  # The run is about to end, and to name the species that went first.
        if anew and not last:
            last = min(self._disagreement(values, time), 0.01)
        if last:
            raise self._fault(time, NONE if last > 0.01 else MANY)

    def _fault(self, time: float, problem: str, *rows: int) -> RunError:
        names = (self._case.names[each] for each in [self._at[row] for row in rows] or self._at)
        keys = " with ".join(f"species.{name}.constraint" for name in names)
        return RunError(f"{keys}: at t = {time:.10g} it {problem}")

    def _residual(self, values: Array, time: float) -> tuple[Array, Array]:
        """Less the mean that no solution could remove; and a spare array. Both last until the next call."""
        self._solver.update(values, time, 1.0)
        rates, count = self._residuals(values, time), len(self._at)
        for row, index in enumerate(self._at):
            rates[row] = rates[index]
            if row in self._floating:
                self._centre(rates[row], row)
        return rates[:count], rates[-count:] if len(rates) >= 2 * count else np.empty_like(rates[:count])

    def _centre(self, values: Array, row: int) -> float:
        """Takes away the mean, and returns it."""
        volume = np.asarray(self._solver.volumes[row])
        total, whole = dots(
            self._comm,
            [(values, volume), (np.ones(values.shape[-1]), np.ones((*values.shape[:-1], 1)), volume)],
        )
        np.subtract(values, total / whole, out=values, where=volume != 0)
        return total / whole

    @np.errstate(all="ignore")
    def _newton(self, values: Array, time: float, once: bool) -> float:
        """Returns 0, or else its last correction as a share of the species' size."""
        own, share = [values[each] for each in self._at], math.inf
        (right, spare), size = self._residual(values, time), sizes(self._comm, own)
        for _ in range(ITERATIONS // (5 if self._is_linear else 1)):
            before = 0.0 if self._is_linear else sizes(self._comm, right).max()
            if not self._solver.solve(right, spare, size):
                return math.inf
            for row, (each, change) in enumerate(zip(own, right, strict=True)):
                each += change
                if row in self._floating:
                    np.subtract(
                        change, self._centre(each, row), out=change, where=self._solver.volumes[row] != 0
                    )
            if once:
                return 0.0
            changes, size = sizes(self._comm, right), np.maximum(size, sizes(self._comm, own))
            share = float(np.nan_to_num(np.where(changes, changes / size, 0), nan=math.inf).max())
            if share <= CONVERGED[self._case.precision] or share == math.inf:
                return 0.0 if share < 1 else share
            if self._is_linear:
                right, spare = self._residual(values, time)
                continue
            # Each halving takes back half of what is left of the correction.
            left = right.copy()
            for _ in range(ITERATIONS):
                right, spare = self._residual(values, time)
                if share < 1e-3 or sizes(self._comm, right).max() <= before:
                    break
                left *= 0.5
                for each, change in zip(own, left, strict=True):
                    each -= change
            size = sizes(self._comm, own)
        return share if self._is_linear else math.inf

    def _check_sources(self, values: Array, time: float, resumed: bool = False) -> None:
        """Fredholm's condition: where nothing sets a species' level, its sources must cancel.

        Their rounding outlasts them if they decay, so it is judged by the largest so far. A `resumed` state
        has passed already.
        """
        for row, terms in zip(self._floating, self._terms(values, time), strict=True):
            own = values[self._at[row]]
            kept, own[...] = own.copy(), 0
            sources, own[...] = self._residuals(values, time)[self._at[row]], kept
            allowed = CONVERGED[self._case.precision] * (terms + sizes(self._comm, [sources])[0])
            mean, earlier = self._centre(sources, row), self._uncancelled.get(row, 0.0) if time else 0.0
            self._uncancelled[row] = max(allowed, earlier, 2 * abs(mean) * resumed)
            if abs(mean) > self._uncancelled[row]:
                problem = "has no solution: no wall holds a value, so its sources must cancel, and their mean"
                raise self._fault(time, f"{problem} is {mean:.3g}. Subtract their mean(...)", row)

    def _disagreement(self, values: Array, time: float) -> float:
        """Of a second solve, from a guess that is a little off; 0 if it finds the same."""
        first = values[self._at]
        nudges = 0.03 * sizes(self._comm, first)
        nudges = np.where(nudges, nudges, 1e-3)
        axes = enumerate(zip(self._block.spans[::-1], self._block.cells[::-1], strict=True), 1)
        slopes = np.ix_(*(np.exp(-np.array(span) * steep / cells) for steep, (span, cells) in axes))
        for index, nudge, volume in zip(self._at, nudges, self._solver.volumes, strict=True):
            np.add(values[index], reduce(np.multiply, slopes, nudge), out=values[index], where=volume != 0)
        failed = self._newton(values, time, False)
        for index, each in zip(self._at, first, strict=True):
            values[index] -= each
        gaps, values[self._at] = sizes(self._comm, [values[each] for each in self._at]) / nudges, first
        return failed or float(gaps.max() > 0.005)
