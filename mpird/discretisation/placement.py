"""Formulas placed on the lattice: position, random draws and files become functions of the cell's index.

The index is the leaves `column`, `row` and `plane`. It is global, and runs on into the halo.
Random nodes get the operands (column, row, step, the two words of a key), where the rows are counted on from
plane to plane. A `file` node's operands are the index.

    cell     -1  |  0     1    ...   n-1  |  n          Face i lies above cell i, so faces -1 and n-1
    face        -1     0     1    ...    n-1            are the walls, or one face if the axis is periodic.
"""

import hashlib
import struct
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import product, zip_longest
from typing import TypeVar

from mpird.case.model import Case, Grid
from mpird.discretisation.sides import just_within, unreached_sides
from mpird.expressions.tree import COORDINATES, Expression, apply, leaf, node, number, substitute

CellIndex = tuple[Expression, ...]
Offset = tuple[int, ...]
Cells = TypeVar("Cells", int, float)
INDEX = ("column", "row", "plane")
INDEX_KINDS = frozenset(INDEX)


def here(grid: Grid) -> CellIndex:
    return tuple(leaf(INDEX[axis]) if axis in grid.axes else number(0) for axis in range(len(grid.cells)))


def unit(axis: int, cells: Cells) -> tuple[Cells, ...]:
    """An offset along one axis."""
    return (0,) * axis + (cells,)


def moved(index: CellIndex, *offset: int) -> CellIndex:
    return tuple(each + by for each, by in zip(index, (*offset, 0, 0, 0), strict=False))


def _modulo(value: Expression, count: int) -> Expression:
    return value - count * apply("floor", value / count)


def wrapped(grid: Grid, index: CellIndex) -> CellIndex:
    """Back onto the lattice along periodic axes."""
    axes = zip(index, grid.cells, grid.periodic, strict=True)
    return tuple(_modulo(each, count) if periodic else each for each, count, periodic in axes)


def folded(grid: Grid, index: CellIndex) -> CellIndex:
    """Back onto the lattice along every axis: wrapped, or mirrored in a wall."""

    def fold(axis: int) -> Expression:
        count = grid.cells[axis]
        if grid.periodic[axis]:
            return _modulo(index[axis], count)
        turn = _modulo(index[axis], 2 * count)
        return apply("min", turn, 2 * count - 1 - turn)

    return tuple(map(fold, range(len(index))))


def draw(case: Case, kind: str, place: str, index: CellIndex, step: Expression | None = None) -> Expression:
    """A `uniform` or `normal` number for each cell, frozen unless `step` is given."""
    key = hashlib.blake2b(f"{case.seed} {place}".encode(), digest_size=8).digest()
    words = (number(word) for word in struct.unpack("<2I", key))
    # Noise is drawn in every cell, and a frozen field in those of the data's lattice.
    cells, axes = (
        (case.grid if step else case.grid.data_lattice).cells,
        zip(wrapped(case.grid, index), case.grid.cells, strict=True),
    )
    column, row, *plane = (
        each if own == drawn else apply("floor", (each + 0.5) * drawn / own)
        for (each, own), drawn in zip(axes, cells, strict=True)
    )
    row = sum((each * cells[1] for each in plane), row)
    return node(kind, (column, row, step or number(0), *words))


def placed(
    case: Case,
    expression: Expression,
    index: CellIndex,
    offset: Sequence[Expression | float] = (),
    files: Sequence[CellIndex] = (),
    draws: str = "",
) -> Expression:
    """A formula this many cells from the cell's centre. A data file gives the mean of the cells `files`."""
    grid, offsets, cells = case.grid, (*offset, 0, 0, 0), files or [index]

    def replace(current: Expression) -> Expression | None:
        if current.kind in COORDINATES:
            axis = COORDINATES.index(current.kind)
            return (wrapped(grid, index)[axis] + (0.5 + offsets[axis])) * grid.spacing[axis] + grid.origin[
                axis
            ]
        if current.kind in ("uniform", "normal"):
            return draw(case, current.kind, current.value + draws, index)
        if current.kind == "file":
            values = (node("file", folded(grid, each), current.value) for each in cells)
            return sum(values, number(0)) / len(cells)
        if current.kind == "species":
            return cell(case.names.index(current.value))
        return None

    return substitute(expression, replace)


def initial_values(case: Case) -> Callable[[Expression], Expression | None]:
    """For `substitute`: each species' initial formula in its place."""
    return {leaf("species", each.name): each.initial.expression for each in case.species}.get


def in_cell(case: Case, expression: Expression) -> Expression:
    return placed(case, expression, here(case.grid))


def on_face(
    case: Case, expression: Expression, index: CellIndex, axis: int, harmonic: bool = True
) -> Expression:
    """A formula on the face above this cell along `axis`. Files hold cell values, so they give a mean."""
    below, above = (
        placed(case, expression, index, unit(axis, 0.5), [each], f" face {axis}")
        for each in (index, moved(index, *unit(axis, 1)))
    )
    return mean_of(below, above, harmonic)


def mean_of(one: Expression, other: Expression, harmonic: bool) -> Expression:
    if one is other:
        return one
    if not harmonic:
        return 0.5 * (one + other)
    # The lesser stands in where the mean has no meaning, so that a negative value is still found out.
    least = apply("min", one, other)
    return apply("where", apply("less", 0, least), 2 * one * other / (one + other), least)


def at_corner(
    case: Case, index: CellIndex, expression: Expression, corner: Offset, from_above: int | None = None
) -> Expression:
    """A formula at a corner. The cell's own are (0, 0) to (1, 1).

    On a periodic seam it has two values. This is the one from below, but along the axis `from_above`.
    """
    lowest = moved(index, *(each - 1 for each in corner))
    around = [moved(lowest, *each) for each in product((0, 1), repeat=len(corner))]
    side = [int(axis == from_above and case.grid.periodic[axis]) for axis in range(len(corner))]
    within = {leaf(COORDINATES[axis]): _within(case.grid, axis) for axis in case.grid.axes}
    expression = substitute(expression, within.get)
    return placed(case, expression, moved(lowest, *side), [0.5 - each for each in side], around)


def _within(grid: Grid, axis: int) -> Expression:
    low, high = just_within(grid, axis)
    return apply("min", apply("max", leaf(COORDINATES[axis]), low), high)


def inside(case: Case, index: CellIndex) -> Expression:
    """1 in the domain, or in a cell cut by its outline, and 0 outside. Beyond a wall it is mirrored."""
    grid = case.grid
    if grid.mask is None:
        return number(1)
    if not grid.is_cut:
        return apply("not_equal", placed(case, grid.mask.expression, folded(grid, index)), 0)
    corners = product((0, 1), repeat=grid.dimensions)
    levels = (at_corner(case, folded(grid, index), grid.level_set, each) for each in corners)
    return apply("less", 0, reduce(partial(apply, "max"), levels))


def is_short_of_sides(case: Case, offset: Offset) -> Expression:
    """Is the cell at this offset short of every wall and seam that the domain does not reach?"""
    index, found = moved(wrapped(case.grid, here(case.grid)), *offset), number(1)
    for axis, side in case.derived(unreached_sides):
        ends = (index[axis], case.grid.cells[axis]) if side else (-1, index[axis])
        found = apply("and", found, apply("less", *ends))
    return found


def cell(channel: int) -> Expression:
    """A value of the state, whose first channels are the species. After the channel comes its `Offset`."""
    return leaf("cell", (channel, 0, 0, 0))


def shifted(expression: Expression, *offset: int) -> Expression:
    """The same expression for a cell this far on. It must be past `Medium.hoist`."""

    def replace(current: Expression) -> Expression | None:
        if current.kind not in ("cell", "field"):
            return None
        return leaf(current.kind, tuple(map(sum, zip_longest(current.value, (0, *offset), fillvalue=0))))

    return substitute(expression, replace)


def along(tree: Expression, axis: int, cells: int) -> Expression:
    return shifted(tree, *unit(axis, cells)) if cells else tree


def beside_wall(grid: Grid, axis: int, side: int, cells: int = 0) -> Expression:
    """Is the cell, or the one this many `cells` on along the axis, the last before that side?"""
    return apply("equal", here(grid)[axis] + cells, side * (grid.cells[axis] - 1))


def wall_face(case: Case, axis: int, side: int) -> CellIndex:
    fixed = number(case.grid.cells[axis] - 1 if side else -1)
    return tuple(fixed if at == axis else each for at, each in enumerate(here(case.grid)))
