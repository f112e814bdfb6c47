"""The split of the lattice into one block for each rank."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsIndex

from mpird.case.model import Grid
from mpird.errors import InputError


def share(cells: int, parts: int, part: int) -> range:
    """The cells of one part along an axis. Sizes differ by at most one."""
    return range(cells * part // parts, cells * (part + 1) // parts)


def owner(cells: int, parts: int, cell: int) -> int:
    """The part whose `share` holds this cell."""
    return ((cell + 1) * parts - 1) // cells


@dataclass(frozen=True)
class Block:
    """One rank's part of the lattice. Ranks count along x first, as in a Cartesian communicator [z, y, x].

    y   +---+---+---+
    ^   | 3 | 4 | 5 |
    |   +---+---+---+     ranks = (3, 2)
    |   | 0 | 1 | 2 |
    |   +---+---+---+
    +-------> x
    """

    cells: tuple[int, ...]
    """Of the whole lattice."""
    ranks: tuple[int, ...]
    rank: int

    @property
    def place(self) -> tuple[int, ...]:
        return tuple(self.rank // math.prod(self.ranks[:axis]) % each for axis, each in enumerate(self.ranks))

    @cached_property
    def spans(self) -> tuple[range, ...]:
        """Its cells along each axis, x first."""
        return tuple(map(share, self.cells, self.ranks, self.place))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its arrays: [z, y, x] or [y, x]."""
        return tuple(map(len, self.spans[::-1]))

    @property
    def window(self) -> tuple[slice, ...]:
        """Where it lies in an array of the whole lattice."""
        return tuple(slice(span.start, span.stop) for span in self.spans[::-1])

    def cell(self, index: Sequence[SupportsIndex]) -> tuple[int, ...]:
        """The lattice's cell, x first, at this index of the block's arrays."""
        return tuple(span[at] for span, at in zip(self.spans, index[::-1], strict=True))


def _layouts(count: int, most: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Every way to put this many ranks along the axes, with at most so many along each."""
    if not most and count == 1:
        yield ()
    for first in range(1, min(count, most[0]) + 1) if most else ():
        if count % first == 0:
            yield from ((first, *rest) for rest in _layouts(count // first, most[1:]))


def pencils(cells: Sequence[int], count: int, axis: int) -> tuple[int, ...]:
    """The most even layout in which each rank has whole lines along this axis. Some may have none."""
    most = [1 if each == axis else count for each in range(len(cells))]
    return min(
        _layouts(count, most), key=lambda ranks: math.prod(Block(tuple(cells), ranks, count - 1).shape)
    )


def choose_ranks(grid: Grid, count: int, wanted: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """Ranks along each axis: those `wanted`, or the layout with the cheapest halos."""
    lattice = " x ".join(map(str, grid.cells[: grid.dimensions]))
    if wanted is not None:
        if math.prod(wanted) != count:
            raise InputError(
                f"tuning.ranks: {list(wanted)} needs {math.prod(wanted)} ranks, but the run has {count}"
            )
        if any(ranks > cells for ranks, cells in zip(wanted, grid.cells, strict=True)):
            raise InputError(f"tuning.ranks: {list(wanted)} has more ranks than cells on a {lattice} lattice")
        return wanted

    def surface(ranks: tuple[int, ...]) -> int:
        across, *others = (
            each * math.prod(grid.cells) // cells for each, cells in zip(ranks, grid.cells, strict=True)
        )
        # A cut between columns costs more than the others: its halo is strided, and it shortens
        # the rows that the kernel and the files stream along.
        return 3 * across + 2 * sum(others)

    if (best := min(_layouts(count, grid.cells), key=surface, default=None)) is None:
        raise InputError(
            f"grid.cells: a {lattice} lattice cannot be split into {count} blocks of at least one cell; "
            "use fewer ranks or more cells"
        )
    return best


def can_transform(grid: Grid, ranks: int) -> bool:
    """A pencil holds whole lines, so a lattice of one line would be gathered on one rank."""
    return ranks == 1 or sorted(grid.cells)[-2] > 1
