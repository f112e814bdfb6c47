"""Formulas placed on the lattice: position, random draws and files become functions of the cell's index.

The index is the leaves `column` and `row`. It is global, and runs on past the lattice's edges into the halo.
Random nodes get the operands (column, row, step, the two words of a key), and `file` nodes (column, row).

    cell     -1  |  0     1    ...   n-1  |  n          Face i lies above cell i, so faces -1 and n-1
    face        -1     0     1    ...    n-1            are the walls, or one face if the axis is periodic.
"""

import hashlib
import struct
from collections.abc import Callable

from mpird.case.model import Case, Grid
from mpird.expressions.tree import Expression, apply, leaf, node, number, substitute

CellIndex = tuple[Expression, Expression]
INDEX_KINDS = frozenset({"column", "row"})


def here(grid: Grid) -> CellIndex:
    return leaf("column"), leaf("row") if grid.dimensions == 2 else number(0)


def moved(index: CellIndex, columns: int, rows: int) -> CellIndex:
    return index[0] + columns, index[1] + rows


def _modulo(value: Expression, count: int) -> Expression:
    return value - count * apply("floor", value / count)


def wrapped(grid: Grid, index: CellIndex) -> CellIndex:
    """Back onto the lattice along periodic axes."""
    column, row = (
        _modulo(index[axis], grid.cells[axis]) if grid.periodic[axis] else index[axis] for axis in (0, 1)
    )
    return column, row


def folded(grid: Grid, index: CellIndex) -> CellIndex:
    """Back onto the lattice along both axes: wrapped, or mirrored in a wall."""

    def fold(axis: int) -> Expression:
        count = grid.cells[axis]
        if grid.periodic[axis]:
            return _modulo(index[axis], count)
        turn = _modulo(index[axis], 2 * count)
        return apply("min", turn, 2 * count - 1 - turn)

    return fold(0), fold(1)


def draw(case: Case, kind: str, place: str, index: CellIndex, step: Expression | None = None) -> Expression:
    """A `uniform` or `normal` number for each cell, frozen unless `step` is given."""
    key = hashlib.blake2b(f"{case.seed} {place}".encode(), digest_size=8).digest()
    words = (number(word) for word in struct.unpack("<2I", key))
    return node(kind, (*wrapped(case.grid, index), step or number(0), *words))


def _place(
    case: Case, expression: Expression, index: CellIndex, face: int | None, file_index: CellIndex
) -> Expression:
    grid = case.grid

    def replace(current: Expression) -> Expression | None:
        if current.kind in ("x", "y"):
            axis = "xy".index(current.kind)
            return (wrapped(grid, index)[axis] + (1.0 if axis == face else 0.5)) * grid.spacing[axis]
        if current.kind in ("uniform", "normal"):
            return draw(case, current.kind, current.value + ("" if face is None else f" face {face}"), index)
        if current.kind == "file":
            return node("file", folded(grid, file_index), current.value)
        if current.kind == "species":
            return cell(case.names.index(current.value))
        return None

    return substitute(expression, replace)


def initial_values(case: Case) -> Callable[[Expression], Expression | None]:
    """For `substitute`: each species' initial formula in its place."""
    return {leaf("species", each.name): each.initial.expression for each in case.species}.get


def in_cell(case: Case, expression: Expression, index: CellIndex) -> Expression:
    return _place(case, expression, index, None, index)


def on_face(
    case: Case, expression: Expression, index: CellIndex, axis: int, harmonic: bool = True
) -> Expression:
    """A formula on the face above this cell along `axis`. Files hold cell values, so they give a mean."""
    below = _place(case, expression, index, axis, index)
    above = _place(case, expression, index, axis, moved(index, 1 - axis, axis))
    if below is above:
        return below
    if not harmonic:
        return 0.5 * (below + above)
    # The lesser stands in where the mean has no meaning, so that a negative value is still found out.
    least = apply("min", below, above)
    return apply("where", apply("less", 0, least), 2 * below * above / (below + above), least)


def inside(case: Case, index: CellIndex) -> Expression:
    """1 in the domain and 0 outside. Beyond a wall it mirrors the cells before the wall."""
    if case.grid.mask is None:
        return number(1)
    return apply("not_equal", in_cell(case, case.grid.mask.expression, folded(case.grid, index)), 0)


def cell(channel: int, columns: int = 0, rows: int = 0) -> Expression:
    """A value of the state this far from the cell being updated. The first channels are the species."""
    return leaf("cell", (channel, columns, rows))


def shifted(expression: Expression, columns: int, rows: int) -> Expression:
    """The same expression for a cell this far on. It must be past `Medium.hoist`."""

    def replace(current: Expression) -> Expression | None:
        if current.kind not in ("cell", "field"):
            return None
        which, across, up = current.value
        return leaf(current.kind, (which, across + columns, up + rows))

    return substitute(expression, replace)


def along(tree: Expression, axis: int, cells: int) -> Expression:
    return shifted(tree, cells * (1 - axis), cells * axis) if cells else tree


def wall_face(case: Case, axis: int, side: int) -> CellIndex:
    column, row = here(case.grid)
    fixed = number(case.grid.cells[axis] - 1 if side else -1)
    return (column, fixed) if axis else (fixed, row)
