"""How a block is cut into tiles, and where everything then lies in memory.

Tiles are cut along every axis but the last, along which they stream. A *plane* is the cells with one index
along that axis: in 2D, one row. The *middle* axis is y in 3D; 2D has none.
"""

import math
import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpird.arrays import CACHE_LINE
from mpird.discretisation.scheme import Scheme
from mpird.lattice.blocks import Block

PAGE_LINES = 64
# A load waits for an earlier store whose address is the same within a page. Rows this many cache lines apart,
# give or take whole pages, stay furthest from that: up to 12% faster than other odd numbers.
RING_STRIDE = 47
# Around a field: enough for most tilings, which can then share it.
SPARE_PLANES = 10


def round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


@dataclass(frozen=True)
class Tiling:
    """Indices count from the block's first cell, so the low halo is negative. Tuples have x first."""

    scheme: Scheme
    block: Block
    periodic: tuple[bool, ...]
    depth: int
    """The most steps in one pass, which is also the steps between exchanges."""
    width: int
    """Of a tile, in cells; a multiple of `span`."""
    height: int
    """Of a tile along the middle axis."""
    strip: int
    """Rows of a band that go through the levels together, in 3D."""
    batch: int
    """Planes that a stage works on together, sharing their loads."""
    band: int
    """Planes that go through the levels together; a multiple of `batch`."""
    lanes: int
    phases: int
    """With 2, the ring keeps even and odd columns apart. No field may then vary along x."""
    prefetches: bool
    """Ask for the next planes from memory during the stages."""
    looks_ahead: bool
    """Ask for the ring's next vectors in the first-level cache."""
    lead: int
    """How many operations to put between one that makes a value and one that uses it."""
    padding: tuple[int, ...] | None = None
    """If given, arrays have room for a halo this deep, and lie as every other such tiling's do."""
    thin: tuple[bool, ...] = (False, False, False)
    """The axes so short that every tiling is whole along them. Padding would dwarf them."""

    def __post_init__(self) -> None:
        assert self.padding is None or all(map(operator.le, self.halo, self.padding))

    @property
    def itemsize(self) -> int:
        return np.dtype(self.scheme.precision).itemsize

    @property
    def span(self) -> int:
        """The columns that a stage works on together."""
        return self.lanes * self.phases

    @property
    def levels(self) -> int:
        """The most stages in one pass."""
        return 1 if self.scheme.is_staged else self.depth * len(self.scheme.stages)

    @property
    def axes(self) -> range:
        return range(len(self.block.cells))

    @property
    def middle(self) -> range:
        return self.axes[1:-1]

    @property
    def sides(self) -> tuple[int, ...]:
        """Of a tile, and last of a band."""
        return self.width, *(self.height for _ in self.middle), self.band

    @property
    def halo(self) -> tuple[int, ...]:
        """The cells beyond its own that a tile needs for a whole pass."""
        return tuple(self.levels * reach for reach in self.scheme.reach)

    def is_whole(self, axis: int) -> bool:
        """One tile spans the lattice along this axis, or one band along the last."""
        return self.block.ranks[axis] == 1 and self.sides[axis] >= self.block.cells[axis]

    def is_loop(self, axis: int) -> bool:
        """The two ends are each other's ghosts, so there is no halo."""
        return self.periodic[axis] and self.is_whole(axis)

    def wraps(self, axis: int) -> bool:
        """The halo along this axis is a copy of the block's own far side."""
        return self.periodic[axis] and self.block.ranks[axis] == 1 and not self.is_whole(axis)

    @property
    def skew(self) -> int:
        """How many planes each level keeps behind the one before, which has yet to make the next band."""
        return 0 if self.is_whole(-1) else self.scheme.reach[-1]

    @property
    def strip_rows(self) -> int:
        """Round a loop the first row needs the last, so one strip holds them all."""
        return self.height + self.halo[1] if self.is_loop(1) else self.strip

    def edges(self, axis: int) -> tuple[int, int]:
        """Where the lattice begins and ends."""
        start = self.block.spans[axis].start
        return -start, self.block.cells[axis] - start

    def held(self, axis: int) -> range:
        """The block and its halo, which stops at a wall."""
        low, high = -self.halo[axis], len(self.block.spans[axis]) + self.halo[axis]
        if self.periodic[axis] and not self.is_whole(axis):
            return range(low, high)
        return range(max(low, self.edges(axis)[0]), min(high, self.edges(axis)[1]))

    @property
    def _line(self) -> int:
        """In cells."""
        return CACHE_LINE // self.itemsize

    def _is_long(self, cells: int) -> bool:
        return cells >= 8 * self._line * self.phases

    def _padded(self, low: int, high: int, lines: int = 1, modulus: int = 2) -> range:
        """Whole spans. Each phase of a long row is `lines` cache lines modulo `modulus`, to use all sets."""
        if not self._is_long(high - low):
            return range(-round_up(-low, self.span), round_up(high, self.span))
        line = self._line * self.phases
        low = -round_up(-low, line)
        return range(
            low, low + (round_up(round_up(high - low, line) // line - lines, modulus) + lines) * line
        )

    def _padding(self, axis: int) -> int | None:
        if self.padding is None or self.thin[axis]:
            return None
        return self.padding[axis] * (self.periodic[axis] or self.block.ranks[axis] > 1)

    def _stored(self, axis: int) -> range:
        padding, cells, held = self._padding(axis), len(self.block.spans[axis]), self.held(axis)
        if axis:
            return held if padding is None else range(-padding, cells + padding)
        if padding is None:
            return self._padded(held.start, held.stop)
        # An odd number of the widest spans, to use all of the cache's sets.
        low = -round_up(padding, widest := 2 * self._line)
        return range(low, low + (round_up(cells + padding - low, widest) // widest | 1) * widest)

    @cached_property
    def state_extent(self) -> tuple[range, ...]:
        return tuple(map(self._stored, self.axes))

    @cached_property
    def field_extent(self) -> tuple[range, ...]:
        """Wider than the state, since a stage works out whole vectors and whole batches."""
        shared = [self._padding(axis) is not None for axis in self.axes]
        spares = (
            max(self.drift, 2 * self._line * shared[0]),
            *self.scheme.reach[1:-1],
            max(self.batch - 1 + self.scheme.reach[-1], SPARE_PLANES * shared[-1]),
        )
        columns, *others = (
            range(each.start - spare, each.stop + spare)
            for each, spare in zip(self.state_extent, spares, strict=True)
        )
        return columns if shared[0] else self._padded(columns.start, columns.stop), *others

    @property
    def drift(self) -> int:
        """How far left each stage moves a row in the ring, clear of the cells that it has yet to read."""
        return round_up(self.scheme.reach[0], self.span)

    @property
    def overlap(self) -> int:
        return round_up(self.halo[0], self.span) if self.width < len(self.held(0)) else 0

    @cached_property
    def ring_columns(self) -> range:
        """Counted from a tile's first cell."""
        margin = max(self.overlap, round_up(-self.held(0).start, self.span)) + self.drift
        if self.middle:
            return self._padded(-margin, self.width + margin)
        return self._padded(-margin, self.width + margin, RING_STRIDE, PAGE_LINES)

    @property
    def ring_rows(self) -> int:
        """In each slot."""
        return math.prod(self.height + 2 * self.halo[axis] for axis in self.middle)

    @property
    def group(self) -> int:
        """Planes that every stage finds side by side in the ring, so that they share an address register."""
        return math.gcd(self.batch, self.scheme.reach[-1] + self.skew)

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.scheme.species, *map(len, self.state_extent[::-1])

    @property
    def ring_shape(self) -> tuple[int, int]:
        """A slot has room for a plane to drift in, then every phase of every row of every channel."""
        slots = self.band + 2 * max(self.scheme.reach[-1], self.levels * self.skew)
        room = self.levels * self.drift // self.phases
        cells = self.ring_rows * self.scheme.channels * len(self.ring_columns)
        if self._is_long(len(self.ring_columns)) and not self.middle:
            # Whole pages of room, so that the rows' stride runs on from slot to slot.
            return slots, round_up(room, PAGE_LINES * self._line) + cells
        return slots, (round_up(room + cells, self._line) // self._line | 1) * self._line

    @property
    def seam_shapes(self) -> list[tuple[int, int, int, int]]:
        """[plane, row, channel, column] of the overlap with the next tile, along each axis that has tiles."""
        planes, channels = len(self.held(-1)), self.scheme.inputs * self.scheme.species
        several = [side < len(span) for side, span in zip(self.sides, self.block.spans, strict=True)]
        return [
            (planes, self.ring_rows, channels, self.overlap * several[0]),
            *((planes, self.halo[at] * several[at], channels, self.state_shape[-1]) for at in self.middle),
        ]

    @property
    def exchanged(self) -> int:
        """The most cells of one register that come from other ranks."""
        sides = [
            len(span) + 2 * depth * (ranks > 1)
            for span, depth, ranks in zip(
                self.block.spans, self.padding or self.halo, self.block.ranks, strict=True
            )
        ]
        return self.scheme.species * (math.prod(sides) - math.prod(self.block.shape))

    def bytes(self, states: int, media: int = 1) -> int:
        cells = states * math.prod(self.state_shape) + sum(
            map(math.prod, [self.ring_shape, *self.seam_shapes])
        )
        # A buffer each way for each engine. Those that share a padding have up to thrice its depth.
        cells += 2 * self.exchanged * (3 if self.padding else 1)
        return cells * self.itemsize + media * sum(
            math.prod(map(len, field.extent(*self.field_extent))) * np.dtype(field.dtype).itemsize
            for field in self.scheme.fields
        )
