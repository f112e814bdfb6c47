"""Multigrid by aggregation, for a stencil matrix in the form of `discretisation.jacobian`.

Cells are merged in pairs along the axes that couple them most strongly. A coarse row is the sum of its
children's (Galerkin's operator), which knows masks and jumps in the medium, with the links along those axes
halved. That makes up for interpolating by constants (Braess, 1995). The smoother is Jacobi's, on each cell's
block of species.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property, partial, reduce
from itertools import product

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.jacobian import EDGE, Key, lu_solver
from mpird.discretisation.rewriting import streamline
from mpird.expressions.derivatives import ZERO
from mpird.expressions.evaluate import evaluate
from mpird.expressions.tree import Expression, apply, leaf, walk
from mpird.kernels.pointwise import Pointwise
from mpird.multigrid.direct import Direct
from mpird.multigrid.partition import Partition, Vector

WEIGHTS = (0.56, 1.39)
"""Of two sweeps: Chebyshev's, for the eigenvalues from 1/2 to 2."""
COARSEST = 1024
"""The most cells that are gathered and solved for directly."""
EDGE_SHARE = 0.6
"""A value held at an edge acts as a link does, but halving would overcorrect in slivers of cells."""
STRONG, DOMINANT = 0.4, 0.7
"""Shares: of the strongest axis's links, for another to be coarsened; of the diagonal, for any to be."""


class Level:
    """A matrix, and those coarser than it. All is collective."""

    def __init__(
        self,
        partition: Partition,
        entries: Mapping[Key, Expression],
        inputs: Mapping[Expression, Array | float],
    ) -> None:
        """Each entry is worked out where it is used, from the `inputs` that its leaves stand for."""
        self.partition, self._slopes, self._inputs, species = (
            partition,
            entries,
            inputs,
            range(partition.shape[0]),
        )
        self._offsets = list(dict.fromkeys([EDGE, *(key.offset or EDGE for key in entries)]))
        self._own = [leaf("unknown", (at, EDGE)) for at in species]
        self._families = cache(partition.families)
        self._right = [leaf("right", at) for at in species]

    @cached_property
    def _image(self) -> list[Expression]:
        """A x"""
        image = [ZERO] * len(self._own)
        for (row, column, offset), entry in self._slopes.items():
            own = self._own[column]
            image[row] = image[row] + entry * (
                leaf("unknown", (column, offset)) - own if any(offset) else own
            )
        return image

    def _kernel(self, results: Iterable[Expression], maxima: Sequence[Expression] = ()) -> Pointwise:
        """Takes a padded x, a right-hand side, the inputs and a weight."""
        # A reference to the level would keep its arrays until the next collection of cycles.
        partition, offsets = self.partition, self._offsets

        def views(array: Array) -> Iterable[Array]:
            if array.ndim < len(partition.shape):
                return [array]
            if array.shape == partition.shape:
                return array
            return [each for by in offsets for each in array[partition.window(partition.spans, by)]]

        unknowns = (leaf("unknown", (at, by)) for by in offsets for at in range(len(self._own)))
        leaves = [*unknowns, *self._right, *self._inputs, leaf("weight")]
        return Pointwise(streamline(list(results)), leaves, views, maxima)

    def _run(self, kernel: Pointwise, x: Vector, right: Array, weight: float, *out: Array) -> list[float]:
        if not right.size:
            return [0.0] * (1 + sum(cells > 1 for cells in self.partition.cells))
        return kernel([x.padded, right, *self._inputs.values(), weight], out)

    def _links(self, row: int, column: int, axes: Sequence[int] = (0, 1, 2)) -> list[Expression]:
        return [
            each
            for key, each in self._slopes.items()
            if key[:2] == (row, column) and key.offset and any(key.offset[axis] for axis in axes)
        ]

    def _diagonal(self, row: int, column: int) -> Expression:
        """A species' own is enlarged as far as Gershgorin's circles need, to keep eigenvalues below 2."""
        links = self._links(row, column)
        parts = (
            each for key, each in self._slopes.items() if key[:2] == (row, column) and not any(key.offset)
        )
        local, total = sum(parts, ZERO), sum(links, ZERO)
        if row != column or not links:
            return local - total
        size = (apply("abs", total) + _size(links)) / 2
        return local + apply("where", apply("less", local, total), -size, size)

    @cached_property
    def _residual(self) -> Pointwise:
        return self._kernel(x - leaf("weight") * b for x, b in zip(self._image, self._right, strict=True))

    @cached_property
    def _sweeps(self) -> list[Pointwise]:
        """From zero, and from x. A cell with no diagonal lies outside the mask."""
        species = range(len(self._own))
        block = [[self._diagonal(row, column) for column in species] for row in species]
        present = [block[at][at] for at in species]
        for at in species:
            block[at][at] = apply("where", present[at], present[at], 1)
        solve, nothing = lu_solver(block), [ZERO] * len(block)
        return [
            self._kernel(
                apply("where", test, x + leaf("weight") * change, 0)
                for test, x, change in zip(present, own, solve(residual), strict=True)
            )
            for own, residual in (
                (nothing, self._right),
                (self._own, [b - x for x, b in zip(self._image, self._right, strict=True)]),
            )
        ]

    @cached_property
    def spare(self) -> Vector:
        return self.partition.vector()

    def multiply(self, x: Vector, out: Array, less: Array | None = None) -> None:
        self.partition.exchange(x.padded)
        self._run(self._residual, x, x.values if less is None else less, float(less is not None), out)

    def cycle(self, right: Array, out: Vector) -> None:
        """An approximate solution, by one cycle from zero."""
        self._run(self._sweeps[0], out, right, WEIGHTS[0], self.spare.values)
        self._sweep(self.spare, right, WEIGHTS[1], out)
        if self._coarse:
            level, solver, residual, error = self._coarse
            self.multiply(out, self.spare.values, right)
            self._restrict(level.partition, self.spare.padded, residual.padded)
            if solver:
                solver(residual.values, error.values)
            else:
                level.cycle(residual.values, error)
            level.partition.exchange(error.padded)
            for children, parents in self._families(level.partition, False):
                out.padded[children] -= error.padded[parents]
        self._sweep(out, right, WEIGHTS[1], self.spare)
        self._sweep(self.spare, right, WEIGHTS[0], out)

    def _sweep(self, x: Vector, right: Array, weight: float, out: Vector) -> None:
        self.partition.exchange(x.padded)
        self._run(self._sweeps[1], x, right, weight, out.values)

    def _restrict(self, coarse: Partition, padded: Array, out: Array) -> None:
        self.partition.exchange(padded)
        out.fill(0)
        for children, parents in self._families(coarse, True):
            out[parents] += padded[children]

    @cached_property
    def _coarse(self) -> tuple["Level", Direct | None, Vector, Vector] | None:
        """The next level, its factors if it is the last, and its vectors. None if sweeps do well enough."""
        fine, species = self.partition, range(len(self._own))
        axes = [axis for axis, cells in enumerate(fine.cells) if cells > 1]
        measures = [
            [_size(self._links(at, at, axes)) / apply("abs", self._diagonal(at, at)) for at in species]
        ]
        measures += ([_size(self._links(at, at, [axis])) for at in species] for axis in axes)
        largest = self._kernel([], [reduce(partial(apply, "max"), map(_or_zero, each)) for each in measures])
        spare = self.spare
        share, *strengths = fine.comm.maxima(self._run(largest, spare, spare.values, 0.0))
        if not share > DOMINANT:
            return None
        axes = [axis for axis, each in zip(axes, strengths, strict=True) if each >= STRONG * max(strengths)]
        coarse = fine.coarsened(axes)
        entries, solver = self._galerkin(coarse, axes), None
        if math.prod(coarse.cells) <= COARSEST:
            solver = Direct(coarse, list(entries))
            solver.factorise(entries.values())
        leaves = {key: leaf("entry", key) for key in entries}
        level = Level(coarse, leaves, {leaves[key]: each for key, each in entries.items()})
        return level, solver, coarse.vector(), coarse.vector()

    def _galerkin(self, coarse: Partition, axes: Sequence[int]) -> dict[Key, Array | float]:
        fine, sums, entries = self.partition, coarse.vector(), defaultdict[Key, Array | float](float)
        for key, entry in self._slopes.items():
            inputs = {each: self._inputs[each] for each in walk([entry]) if each in self._inputs}
            # A number stays a number if all families are alike.
            alike = not any(map(np.ndim, inputs.values())) and not any(fine.cells[axis] % 2 for axis in axes)
            choices = [
                self._hops(axis, by, range(2) if alike else span) if by and axis in axes else {by: np.ones(1)}
                for axis, (by, span) in enumerate(zip(key.offset, fine.spans, strict=False))
            ]
            for hop in (each for each in product(*choices) if any(each) or not any(key.offset)):
                lines = [each[by] for each, by in zip(choices, hop, strict=True)]
                weights = reduce(np.multiply, lines, np.array(EDGE_SHARE if key.offset == EDGE else 1.0))
                if alike:
                    total = float(evaluate(entry, inputs.get)) * float(weights.mean()) * 2 ** len(axes)
                else:
                    values = self.spare.values[0]
                    if entry not in inputs and values.size:
                        Pointwise([entry], list(inputs))(list(inputs.values()), [values])
                    np.multiply(inputs.get(entry, values), weights, out=values)
                    self._restrict(coarse, self.spare.padded[:1], sums.padded[:1])
                    total = sums.values[0]
                entries[key._replace(offset=hop + key.offset[len(hop) :])] += total
        return dict(entries)

    def _hops(self, axis: int, by: int, span: range) -> dict[int, Array]:
        """Each coarse offset that a link this long may become, with its weight in these cells."""
        fine, cells = self.partition, self.partition.cells[axis]
        # Every rank must list the same offsets, so each looks at both ends as well.
        index, count = np.r_[span.start : span.stop, np.arange(-6, 6) % cells], (cells + 1) // 2
        turns, parents = (index + by) // cells, fine.edges.source(axis, index + by)[0] // 2
        parents = np.where(turns % 2 * (not fine.periodic[axis]), count - 1 - parents, parents)
        hops = turns * count + parents - index // 2
        own = hops[: len(span)].reshape(len(span), *[1] * axis)
        # A last cell that has no partner comes no further from its wall.
        lone = (index == cells - 1)[: len(span)] * (cells % 2 and by > 0 and not fine.periodic[axis])
        kept = np.where(lone, 1.0, 0.5).reshape(own.shape)
        return {
            hop: (own == hop) * kept + (hop == 0) * (1 - kept)
            for hop in sorted({0, *hops[len(span) :].tolist()})
        }


def _size(links: Iterable[Expression]) -> Expression:
    return sum((apply("abs", each) for each in links), ZERO)


def _or_zero(value: Expression) -> Expression:
    return apply("where", apply("less", 0, value), value, 0)
