"""The uniform steady state that a start belongs to, keeping the totals that the reactions conserve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.equations.steady import Kinetics, starting_points
from mpird.expressions.evaluate import evaluator
from mpird.expressions.tree import COORDINATES, Expression
from mpird.solvers.newton import dense_steps, newton, newton_steps

SAMPLED_CELLS = 2**14
NEAR = 0.25
"""A start is near a state if a Newton step, with the Jacobian of either, leaves this share of the way."""


def sampled_start(
    case: Case, most: int = SAMPLED_CELLS, parameters: Mapping[str, Array] | None = None
) -> Array | None:
    """[species, ..., cell]: the initial formulas on a sample of cells. None if they need a file.

    `parameters` are columns of values for any that were left as symbols.
    Each cell comes twice, with opposite random numbers, so that noise leaves the mean where it is.
    """
    grid = case.grid
    roots = [species.initial.expression for species in case.species]
    if any(root.needs - {*COORDINATES, "t", "uniform", "normal", "parameter"} for root in roots):
        return None
    generator, total = np.random.default_rng(0), math.prod(grid.cells)
    cells = np.arange(total) if total <= most else generator.integers(total, size=most)
    index = np.unravel_index(np.tile(cells, 2), grid.cells, order="F")
    places = {COORDINATES[axis]: grid.centre(axis, each) for axis, each in enumerate(index)}

    def look_up(current: Expression) -> Array | float:
        if current.kind == "uniform":
            return 0.5 + np.outer([1, -1], generator.uniform(-0.5, 0.5, len(cells))).ravel()
        if current.kind == "normal":
            return np.outer([1, -1], generator.normal(size=len(cells))).ravel()
        if parameters and current.kind == "parameter":
            return parameters[current.value]
        # A mask from a file leaves every cell in.
        return np.asarray(places.get(current.kind, float(current.kind == "file")))

    masks = [grid.mask.expression] if grid.mask else []
    values = np.array(np.broadcast_arrays(index[0], *evaluator(roots + masks)(look_up))[1:], float)
    usable = np.isfinite(values).all(axis=0) & (values[len(roots) :] != 0).all(axis=0)
    inside = usable.reshape(-1, 2 * len(cells)).any(axis=0)
    return values[: len(roots), ..., inside] if inside.any() else None


@dataclass(frozen=True)
class Start:
    """A field of each species, reduced to what picks a uniform steady state."""

    kinetics: Kinetics
    median: Array
    """The background, which a seed does not move."""
    mean: Array
    scales: Array
    lowest: Array

    @classmethod
    def of(cls, kinetics: Kinetics, cells: Array, mean: Array | None = None) -> "Start":
        """From [species, cell]. Give the whole field's `mean` if these are a sample."""
        sizes = np.abs(cells).max(axis=1)
        scales = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        mean = cells.mean(axis=1) if mean is None else mean
        return cls(kinetics, np.median(cells, axis=1), mean, scales, cells.min(axis=1))

    @cached_property
    def laws(self) -> dict[int, Array]:
        """The weights in each conserved total, in echelon form, by a species whose rate is then redundant."""
        count = self.kinetics.count
        points = self.scales * starting_points(count, 8)[0][:8]
        rates, jacobians = self.kinetics(points)
        changes = np.hstack([rates.T, *(jacobians * points[:, None])])
        changes = changes[:, np.isfinite(changes).all(axis=0) & changes.any(axis=0)]
        changes = changes / np.abs(changes / self.scales[:, None]).max(axis=0)
        sizes = np.abs(changes).max(axis=1, initial=0.0)
        sizes[sizes == 0] = 1
        padded = np.hstack([changes / sizes[:, None], np.zeros((count, count))])
        vectors, strengths, _ = np.linalg.svd(padded, full_matrices=False)
        laws, pivots = vectors.T[strengths <= 1e-12 * strengths[0]], []
        for law in laws:
            pivots.append(int(np.abs(law).argmax()))
            unit = law / law[pivots[-1]]
            laws -= np.outer(laws[:, pivots[-1]], unit)
            law[:] = unit
        return dict(zip(pivots, np.where(np.abs(laws) > 1e-11, laws, 0.0) / sizes, strict=True))

    @cached_property
    def pinned(self) -> Kinetics:
        """Its steady states are those with the start's totals. One that is all rounding is zero."""
        totals = [(float(law @ self.mean), np.abs(law) @ self.scales) for law in self.laws.values()]
        reactions = self.kinetics.pinned(
            self.laws, (total * bool(abs(total) > 1e-13 * size) for total, size in totals)
        )
        return Kinetics(self.kinetics.names, reactions) if self.laws else self.kinetics

    def _solve(self, starts: Array, stay_positive: Array | bool = False) -> Array:
        points = self.pinned.solve(starts, stay_positive)
        # The far tail of a seed is a zero, even where its rate has underflowed.
        points[np.abs(points) < 1e-100 * self.scales] = 0
        return np.asarray(points[np.isfinite(points).all(axis=1)])

    def _is_near(self, point: Array, state: Array) -> bool:
        rates, jacobians = self.pinned(np.array([point, state]))
        with np.errstate(all="ignore"):
            stepped = point + newton_steps(rates[[0, 0]], jacobians)
        left, whole = (np.abs((each - state) / self.scales).max() for each in (stepped, point))
        return bool(left <= NEAR * whole + 1e-9)

    def nearby_state(self) -> Array | None:
        """The steady state that the background is a small departure from, stable or not."""
        for start in (self.median, self.mean):
            for state in self._solve(start[None]):
                if self._is_near(start, state):
                    return np.asarray(self.kinetics.tidy(state[None])[0] + 0.0)
        return None

    def _invades(self, state: Array) -> bool:
        """Does the start hold a finite seed of a population that this state lacks, and that grows on it?"""
        seeded = (state == 0) & (self.lowest >= 0) & (self.mean > 0)
        jacobian = np.nan_to_num(
            self.kinetics(state[None])[1][0][np.ix_(seeded, seeded)], posinf=1, neginf=-1
        )
        grows = seeded.any() and np.linalg.eigvals(jacobian).real.max() > 0
        return bool(grows) and not self._is_near(np.where(seeded, self.scales, state), state)

    def steady_state(self) -> Array | None:
        """The nearby state, unless a seed invades it; else the one that the reactions lead to, or around."""
        nearby = self.nearby_state()
        if nearby is not None and not self._invades(nearby):
            return nearby
        background = self.median if nearby is None and not self.laws else self.mean
        # It stops at zero on the way down, for that is where uptake ends.
        steps = dense_steps(self.kinetics, self.scales)
        found = self._solve(newton(steps, background[None], 150, relax=True, floor=0.0))
        if not len(found):
            starts, positive = starting_points(self.kinetics.count, 24)
            found = self._solve(self.scales * starts, positive)
            distances = np.abs((found - self.median) / self.scales).max(axis=1)
            found = found[np.lexsort((distances, ((found < 0) & (self.lowest >= 0)).any(axis=1)))]
        return self.kinetics.tidy(found[:1])[0] + 0.0 if len(found) else nearby
