"""A Scheme run by NumPy on one process, in float64: the back end for code that must not load LLVM."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.far import placed, weighted
from mpird.discretisation.numpy_far import far_value
from mpird.discretisation.numpy_sampling import Trees, indices, sample
from mpird.discretisation.placement import cell, folded, here, moved
from mpird.discretisation.scheme import Scheme, Stage, assemble
from mpird.discretisation.semidiscretisation import by_differences
from mpird.errors import InputError
from mpird.expressions.derivatives import ZERO
from mpird.expressions.tree import Expression

Cells = tuple[range, ...]
"""A box's span along each axis, x first, as indices of the whole lattice."""


class GhostLine(NamedTuple):
    """One line of ghost cells. Its rules read `cell` leaves at `source`, and all others at `target`."""

    target: Cells
    source: Cells
    rules: Trees


class NumpyScheme:
    """A scheme on a box of the lattice. An edge that cuts through the lattice is a mirror."""

    def __init__(self, case: Case, scheme: Scheme, cells: Cells | None = None) -> None:
        self.case, self.scheme = case, scheme
        self.cells = cells or tuple(map(range, case.grid.cells))
        self.stages = [Trees(case, stage.results) for stage in scheme.stages]
        self._padded = _widened(self.cells, scheme.reach)
        looks = any(
            any(leaf.value[1:]) for each in self.stages for leaf in each.leaves if leaf.kind == "cell"
        )
        self.ghost_lines = [line for axis in case.grid.axes if looks for line in self._ghost_lines(axis)]
        """In the order in which they are filled, since a corner is made from another ghost."""
        trees = [*self.stages, *(line.rules for line in self.ghost_lines)]
        offsets = [leaf.value[1:] for each in trees for leaf in each.leaves if leaf.kind == "field"]
        margin = int(np.abs(offsets).max(initial=0))
        self._sampled = _widened(self._padded, [margin] * len(self.cells))
        self._fields = sample(
            case, [ZERO if each.is_live else each.expression for each in scheme.fields], *self._sampled
        )
        self.operands = {
            at: operand_scheme(case, each.expression) for at, each in enumerate(scheme.fields) if each.is_live
        }
        """For each live field, what gives the two trees of `far.weighted`."""
        if self.operands and self.cells != tuple(map(range, case.grid.cells)):
            raise InputError("a term that reaches far cannot be worked out on a part of the lattice")

    def with_values(self, case: Case) -> Self:
        """With this case's values of the parameters that the trees keep as symbols."""
        other = copy(self)
        other.case, other.operands = case, {at: each.with_values(case) for at, each in self.operands.items()}
        return other

    def _ghost_lines(self, axis: int) -> Iterator[GhostLine]:
        span, count = self.cells[axis], self.case.grid.cells[axis]
        wraps = self.case.grid.periodic[axis] and len(span) == count
        copies = [cell(index) for index in range(self.scheme.species)]

        def line(place: int) -> Cells:
            return (*self._padded[:axis], range(place, place + 1), *self.cells[axis + 1 :])

        for layer in range(self.scheme.reach[axis]):
            mirrors = (span.start + layer, span.stop - 1 - layer)
            for side, place in enumerate((span.start - 1 - layer, span.stop + layer)):
                at_wall = span.stop == count if side else span.start == 0
                rules = self.scheme.ghosts.get((axis, side, layer), copies) if at_wall else copies
                yield GhostLine(line(place), line(mirrors[side ^ wraps]), Trees(self.case, rules))

    def view(self, padded: Array, cells: Cells, offset: tuple[int, ...]) -> Array:
        """What a `cell` leaf with this value reads from a padded array at these cells."""
        return _view(padded, self._padded, cells, offset)

    def sources(self, cells: Cells, offset: Sequence[int] = (0, 0, 0)) -> Array:
        """The number in the lattice of each of these cells, which are wrapped, or mirrored in a wall."""
        index = sample(
            self.case, folded(self.case.grid, moved(here(self.case.grid), *offset)), *cells
        ).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(index[::-1]), self.case.grid.cells[::-1]))

    def evaluate(self, trees: Trees, padded: Array, line: GhostLine | None = None, **clock: float) -> Array:
        """[tree, z, y, x], on the box or on one ghost line. `clock` gives t, dt and step."""
        target, source = (line.target, line.source) if line else (self.cells, self.cells)

        def value(leaf: Expression) -> Array | float:
            if leaf.kind == "cell":
                return self.view(padded, source, leaf.value)
            if leaf.kind == "field":
                return _view(self._fields, self._sampled, target, leaf.value)
            if leaf.kind == "parameter":
                return float(self.case.parameters[leaf.value.removeprefix("parameters.")].expression.value)
            return clock[leaf.kind] if leaf.kind in clock else indices(target)[leaf.kind]

        results = np.empty((len(trees.roots), *map(len, target[::-1])))
        for index, values in enumerate(trees({leaf: value(leaf) for leaf in trees.leaves})):
            results[index] = values
        return results

    def pad(self, channels: Array, **clock: float) -> Array:
        """[channel, z, y, x] with the species' ghost cells around it. It refreshes the live fields."""
        for at, operand in self.operands.items():
            species, time = channels[: self.scheme.species], clock.get("t", 0.0)
            value, weight = operand.step(species, time)
            value = far_value(self.case, self.scheme.fields[at].expression.value, value, weight, time)
            self._fields[at] = value.ravel()[self.sources(self._sampled)]
        padded = np.zeros((len(channels), *map(len, self._padded[::-1])), channels.dtype)
        _view(padded, self._padded, self.cells, (slice(None), 0, 0, 0))[...] = channels
        for line in self.ghost_lines:
            for index, values in enumerate(self.evaluate(line.rules, padded, line, **clock)):
                self.view(padded, line.target, cell(index).value)[...] = values
        return padded

    def step(self, state: Array, time: float = 0.0, dt: float = 0.0, number: int = 0) -> Array:
        """The last stage's channels, from the species [species, z, y, x]."""
        for stage, trees in zip(self.scheme.stages, self.stages, strict=True):
            clock = {"t": time + stage.fraction * dt, "dt": dt, "step": number}
            state = self.evaluate(trees, self.pad(state, **clock), None, **clock)
        return state


def operand_scheme(case: Case, term: Expression) -> NumpyScheme:
    discretisation = by_differences(case)
    return NumpyScheme(
        discretisation.case, assemble(discretisation, [Stage(weighted(discretisation, term.value))])
    )


def sample_start(case: Case, formulas: Sequence[Expression]) -> Array:
    """[formula, z, y, x] over the lattice, for formulas that hold no species but may hold far terms."""
    discretisation = by_differences(case)
    scheme = assemble(discretisation, [Stage(tuple(placed(discretisation, each) for each in formulas))])
    return NumpyScheme(discretisation.case, scheme).step(
        np.zeros((len(case.species), *case.grid.cells[::-1]))
    )


def _widened(cells: Cells, margins: Sequence[int]) -> Cells:
    return tuple(range(span.start - by, span.stop + by) for span, by in zip(cells, margins, strict=True))


def _view(array: Array, held: Cells, cells: Cells, offset: tuple[Any, ...]) -> Array:
    window = [
        slice(span.start + by - whole.start, span.stop + by - whole.start)
        for span, whole, by in zip(cells, held, offset[1:], strict=False)
    ]
    return np.asarray(array[offset[0], *window[::-1]])
