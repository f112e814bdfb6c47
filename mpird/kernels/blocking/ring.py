"""Where a tile's planes lie in the ring buffer, as addresses in generated code.

Level n of a row is its value after n stages. A stage writes each row over the oldest one that it reads, so
one small buffer holds every level, and a store always hits a line that has just been loaded:

    slot      level n - 1         level n
      3       row y + 2                         With a reach of 1 and a batch of 2. Slots 2 and 3 wait
      2       row y + 1                         for the next batch. Each row also drifts one vector to
      1       row y         ->    row y + 1     the left, so that no store lands on a neighbour that
      0       row y - 1     ->    row y         the next vector has yet to read.

In 3D a slot holds a plane of many rows. They drift too, by the reach along y, into the room that each level
leaves by being narrower than the one before.

A vector that is as wide as a cache line straddles two of them when it is read one column over, which is
slow. With two phases, a row keeps its even and odd columns apart, and half of those reads go away:

    phase 0     0   2   4   6  |  8  ...        The right neighbours of a vector of even columns are the
    phase 1     1   3   5   7  |  9  ...        vector of odd ones, whose left neighbours they are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpird.expressions.tree import Expression
from mpird.kernels.blocking.tiling import Tiling
from mpird.kernels.ir.emitter import Emitter
from mpird.kernels.ir.program import Index, Memory, Program
from mpird.kernels.ir.values import DOUBLE, Value


@dataclass(frozen=True)
class Tile:
    """The cells that one tile owns along each axis, and the stages in this pass."""

    low: tuple[Value, ...]
    high: tuple[Value, ...]
    levels: Value
    strip: Sequence[Value] = ()
    """In 3D, the first of the rows that were loaded last."""


@dataclass(frozen=True)
class Patch:
    """What one stage works out: a band or a batch of planes from `first`, over columns `left` to `right`."""

    tile: Tile
    level: Value
    first: Value
    left: Value
    right: Value
    clock: Mapping[str, Value]
    """The leaves t, dt and step."""
    coefficients: Memory


def _reordered(vectors: list[Value], order: Sequence[int]) -> list[Value]:
    """The lanes of one or two vectors, in this order."""
    lanes = vectors[0].lanes
    if len(vectors) == 1 or lanes == 1:
        return vectors
    return [vectors[0].shuffled(vectors[1], picks) for picks in (order[:lanes], order[lanes:])]


class Ring:
    def __init__(
        self, program: Program, tiling: Tiling, buffer: Memory, fields: Sequence[Memory], constants: Memory
    ) -> None:
        self.program, self.tiling, self.scheme = program, tiling, tiling.scheme
        self._buffer, self._fields, self._constants = buffer, fields, constants
        self.element = buffer.element
        self._order = sorted(range(tiling.span), key=lambda column: column % tiling.phases)
        assert tiling.phases == 1 or not any(field.varies[0] for field in self.scheme.fields)

    def offset(self, channel: Index, columns: int = 0, rows: Index = 0) -> Index:
        """Elements from the first channel of a column that begins a span, to another cell of its plane."""
        length, phases = len(self.tiling.ring_columns), self.tiling.phases
        lines = (
            self.program.integer(channel) * self.tiling.ring_rows + rows if self.tiling.middle else channel
        )
        return lines * length + (columns % phases * (length // phases) + columns // phases)

    def row(self, plane: Memory, middle: Sequence[Index]) -> Memory:
        return plane + self.offset(0, 0, *middle) if middle else plane

    def at(self, row: Memory, column: Value) -> Memory:
        """For a column that begins a span."""
        return row + column // self.tiling.phases

    def read(self, row: Memory, channel: Index, column: Value) -> list[Value]:
        """One span, in the lattice's order."""
        place, tiling = self.at(row, column), self.tiling
        phases = [(place + self.offset(channel, phase)).load(tiling.lanes) for phase in range(tiling.phases)]
        return _reordered(phases, [self._order.index(each) for each in range(tiling.span)])

    def write(self, row: Memory, channel: Index, column: Value, vectors: list[Value]) -> None:
        for phase, vector in enumerate(_reordered(vectors, self._order)):
            (self.at(row, column) + self.offset(channel, phase)).store(vector)

    def planes(self, tile: Tile, level: Index, first: Index, count: int) -> list[Memory]:
        """Consecutive planes at one level, each at the block's first cell. Several must begin a group."""
        tiling, reach, level = self.tiling, self.scheme.reach, self.program.integer(level)
        (slots, pitch), later = tiling.ring_shape, -level + tiling.levels
        # Any multiple of the slot count that keeps the remainder's operand positive.
        lift = slots * (2 + (4 * tiling.halo[-1] + tiling.band) // slots)
        # A tile's first plane takes slot 0, so every stage's planes begin a group.
        slot = (level * -reach[-1] + first - self.needed(tile, -1, 0)[0] + lift) % slots * pitch
        start = self.at(self._buffer, later * tiling.drift - tile.low[0] - tiling.ring_columns.start)
        start = self.row(start, [later * reach[axis] - tile.low[axis] for axis in tiling.middle])
        planes: list[Memory] = []
        while len(planes) < count:
            planes += self.group_from(start + slot)
            slot = (slot + tiling.group * pitch).unless(slot >= (slots - tiling.group) * pitch, 0)
        return planes[:count]

    def plane(self, tile: Tile, level: Index, index: Index) -> Memory:
        return self.planes(tile, level, index, 1)[0]

    def group_from(self, first: Memory) -> list[Memory]:
        return [first + plane * self.tiling.ring_shape[1] for plane in range(self.tiling.group)]

    def needed(self, tile: Tile, axis: int, level: Index) -> tuple[Value, Value]:
        """The cells that must be right at this level: the tile's own, and what later stages will read."""
        held, margin = self.tiling.held(axis), (tile.levels - level) * self.scheme.reach[axis]
        return (tile.low[axis] - margin).at_least(held.start), (tile.high[axis] + margin).at_most(held.stop)

    def needed_rows(self, tile: Tile, level: Index) -> list[tuple[Value, Value]]:
        """Those in the strip, for `Program.loops`. As along z, each level keeps behind the one before."""
        bounds = []
        for axis, loaded in zip(self.tiling.middle, tile.strip, strict=True):
            (low, high), first = self.needed(tile, axis, level), loaded - level * self.scheme.reach[axis]
            bounds.append((first.at_least(low), (first + self.tiling.strip_rows).at_most(high)))
        return bounds

    def fields_at(self, *cell: Index) -> list[Memory]:
        """Where each field holds this cell."""
        offsets = [at - extent.start for at, extent in zip(cell, self.tiling.field_extent, strict=True)]
        return [start + self._offset(number, offsets) for number, start in enumerate(self._fields)]

    def _offset(self, number: int, offsets: Sequence[Index]) -> Index:
        """Elements from one cell of a field to another. It stores one cell along an axis where it is even."""
        total = self.program.integer(0)
        for axis in self.tiling.axes[::-1]:
            if self.scheme.fields[number].varies[axis]:
                total = total * len(self.tiling.field_extent[axis]) + offsets[axis]
        return total

    def emitter(
        self, patch: Patch, lanes: int, around: Mapping[int, Memory], fields: Sequence[Memory]
    ) -> Emitter:
        """For expressions about one cell. `around` gives, by plane offset, where their `cell` leaves lie."""

        def look_up(leaf: Expression) -> Value:
            if leaf.kind in patch.clock:
                return patch.clock[leaf.kind].spread(lanes)
            if leaf.kind in ("constant", "coefficient"):
                table: Memory = (
                    self._constants if leaf.kind == "constant" else patch.coefficients
                ) + leaf.value
                return table.load().spread(lanes)
            which: int = leaf.value[0]
            offsets: tuple[int, ...] = leaf.value[1 : 1 + len(self.tiling.axes)]
            if leaf.kind == "cell":
                return (around[offsets[-1]] + self.offset(which, *offsets[:-1])).load(lanes)
            field, place = self.scheme.fields[which], fields[which] + self._offset(which, offsets)
            value = place.load(lanes) if field.varies[0] else place.load().spread(lanes)
            if value.is_float:
                return value
            # A line of truths is float64, like any other line.
            element = self.element if all(field.varies) else DOUBLE
            return self.program.builder.constant(0, element, lanes).unless(value.differs(0), 1)

        return Emitter(self.program, lanes, look_up)
