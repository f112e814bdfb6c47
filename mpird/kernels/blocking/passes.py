"""The code that takes a block through several steps for each pass over memory, by time skewing.

A tile is a strip as tall as the block. Its rows stream through a ring buffer in cache, where every level is
worked out a little behind the one before, and go back to where they came from:

    rows in  ->  | level 0 ======================== |      Each level is narrower by the stencil's reach, and
                  | level 1 ====================== |       the overlap with the next tile is worked out twice.
                   | level 2 ==================== |        That tile's left overlap has been overwritten by
    rows out <-     | last level ================ |        then, so its old values wait in the seam.

The rows come in bands. Where one band is the whole lattice, no level need lag behind, and no row is worked
out twice.

In 3D a tile is a column of the block, and planes stream in the place of rows. It overlaps its neighbours
along y as well, and a second seam keeps those rows. The ring then fills the last cache, so a band goes
through the levels in strips of a few rows, skewed as the planes are, which stay in the second.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product

from mpird.kernels.blocking.ring import Ring, Tile
from mpird.kernels.blocking.stages import Steps, advance_band
from mpird.kernels.blocking.tiling import Tiling
from mpird.kernels.ir.machine import Machine
from mpird.kernels.ir.program import Index, Maximum, Memory, Program
from mpird.kernels.ir.values import INTEGER, WORD, Value


class PassWriter:
    """Writes f(table, coefficients, first step, steps, first tallied, dt, start, stride, *sources, *targets).

    The step numbered n starts at the time start + n stride. It gives the steps taken, negated if it stopped
    after a pass that left a value not finite. `table` holds these addresses:

        where to put, as float64, the maximum of each measured channel and of its negative
        the values of the `constant` leaves
        the ring
        a row of zeros for a source whose address is 0, and a spare row for such a target
        each seam
        each field
    """

    def __init__(self, tiling: Tiling, machine: Machine | None = None) -> None:
        self.tiling, self.scheme, self.lanes = tiling, tiling.scheme, tiling.lanes
        inputs, precision = self.scheme.inputs, self.scheme.precision
        kinds = [int] * 5 + [float] * 3 + [int] * (inputs + self.scheme.outputs)
        self.program = program = Program(kinds, machine)
        table_at, rows_at, first_step, steps, first_tallied, dt, start, stride, *registers = program.arguments
        table, coefficients = program.memory(table_at, "int64"), program.memory(rows_at, "float64")
        seams = len(tiling.seam_shapes)
        dtypes = ["float64", *[precision] * (3 + seams), *(field.dtype for field in self.scheme.fields)]
        constants, buffer, zeros, spare, *rest = (
            program.memory((table + index).load(), dtype) for index, dtype in enumerate(dtypes, 1)
        )
        self._seams, fields = rest[:seams], rest[seams:]
        # Only a scheme of several registers may be given none.
        self._absent = (zeros, spare) if inputs > 1 else None
        self._sources, self._targets = program.local("int64", inputs), registers[inputs:]
        for index, address in enumerate(registers[:inputs]):
            (self._sources + index).store(address)
        self._ring = Ring(program, tiling, buffer, fields, constants)
        self._bits = INTEGER if precision == "float64" else WORD
        self._broken = program.local(precision, self.lanes)
        self._broken.store(program.builder.constant(0, buffer.element, self.lanes))
        self._maxima = [Maximum(program, precision, self.lanes) for _ in range(2 * len(self.scheme.measured))]

        with program.loop(0, steps, tiling.depth) as done:
            count = (steps - done).at_most(tiling.depth)
            self._pass(Steps(first_step + done, count, dt, start, stride, coefficients, first_tallied))
            if not self.scheme.measured:
                broken = self._broken.load(self.lanes).bits_as(self._bits).reduce("or")
                with program.when(broken.differs(0)):
                    program.leave(-(done + count))
        for index, maximum in enumerate(self._maxima):
            (program.memory(table.load(), "float64") + index).store(maximum.result())
        program.leave(steps)

    def _row(self, register: Value, species: Index, row: Sequence[Index], is_target: bool = False) -> Memory:
        """`row` is its index along each axis but x."""
        (columns, *extents), offset = self.tiling.state_extent, self.program.integer(species)
        for extent, at in zip(extents[::-1], row[::-1], strict=True):
            offset = offset * len(extent) + at - extent.start
        place = self.program.memory(register, self.scheme.precision) + offset * len(columns)
        if self._absent is not None:
            place = place.unless(register.equals(0), self._absent[is_target])
        return place + -columns.start

    @contextmanager
    def _source_channels(self, registers: int) -> Iterator[tuple[Value, Value, Value]]:
        """Loop over the first few sources and their species: the register, the species and the channel."""
        with self.program.loop(0, registers) as index, self.program.loop(0, self.scheme.species) as species:
            yield (self._sources + index).load(), species, index * self.scheme.species + species

    def _span(self, row: Memory, column: Value) -> list[Memory]:
        """The vectors of one span in a row that is in the lattice's order."""
        return [row + (column + start) for start in range(0, self.tiling.span, self.lanes)]

    def _into_ring(self, slot: Memory, species: Value, origin: Memory, start: Value, stop: Value) -> None:
        with self.program.loop(start, stop, self.tiling.span) as column:
            self._ring.write(
                slot, species, column, [each.load(self.lanes) for each in self._span(origin, column)]
            )

    def _out_of_ring(self, slot: Memory, species: Index, to: Memory, column: Value) -> list[Value]:
        vectors = self._ring.read(slot, species, column)
        for place, vector in zip(self._span(to, column), vectors, strict=True):
            place.store(vector)
        return vectors

    def _pass(self, steps: Steps) -> None:
        program, tiling = self.program, self.tiling
        *across, planes = tiling.block.shape[::-1]
        levels, cuts = steps.count * len(self.scheme.stages), list(zip(across, tiling.sides, strict=False))
        self._wrap(levels)
        with program.loops([(0, cells, side) for cells, side in cuts]) as low:
            high = ((start + side).at_most(cells) for start, (cells, side) in zip(low, cuts, strict=True))
            tile = Tile((*low, program.integer(0)), (*high, program.integer(planes)), levels)
            lag, ring = levels * tiling.skew, self._ring
            strips = [
                (ring.needed(tile, axis, 0)[0], tile.high[axis] + levels * reach, tiling.strip_rows)
                for axis, reach in zip(tiling.middle, self.scheme.reach[1:], strict=False)
            ]
            bands = ring.needed(tile, -1, 0)[0], lag + planes, tiling.band
            with program.loops([*strips, bands]) as (*strip, top):
                tile = replace(tile, strip=strip)
                self._load(tile, top)
                advance_band(ring, tile, top, steps, self._upcoming(tile, top, top - lag))
                self._unload(tile, top - lag)

    def _wrap(self, levels: Value) -> None:
        """Outward from the block, so that a halo deeper than the block copies from itself."""
        program, tiling, padded = self.program, self.tiling, self.tiling.state_extent[0]
        with self._source_channels(self.scheme.inputs if tiling.levels > 1 else 1) as (source, species, _):
            for axis in filter(tiling.wraps, tiling.axes):
                bounds: list[tuple[Index, Index, int]] = [
                    (held.start, held.stop, 1) for held in map(tiling.held, tiling.axes)
                ]
                bounds[0] = padded.start, padded.stop, self.lanes
                bounds[axis] = 0, levels * self.scheme.reach[axis], 1
                with program.loops(bounds) as cell:
                    layer, count = cell[axis], tiling.block.cells[axis]
                    for pair in ((-layer - 1, -layer + (count - 1)), (layer + count, layer)):
                        ends = ((*cell[:axis], at, *cell[axis + 1 :]) for at in pair)
                        to, origin = (self._row(source, species, row) + column for column, *row in ends)
                        to.store(origin.load(self.lanes if axis else 1))

    def _seam_row(self, axis: int, plane: Value, row: Index, channel: Value) -> Memory:
        _, rows, channels, columns = self.tiling.seam_shapes[axis]
        line = ((plane - self.tiling.held(-1).start) * rows + row) * channels + channel
        return self._seams[axis] + line * columns

    def _load(self, tile: Tile, top: Value) -> None:
        program, tiling, ring = self.program, self.tiling, self._ring
        with program.loop(top, (top + tiling.band).at_most(ring.needed(tile, -1, 0)[1])) as plane:
            slot = ring.plane(tile, 0, plane)
            with (
                program.loops(ring.needed_rows(tile, 0)) as middle,
                self._source_channels(self.scheme.inputs) as (source, species, channel),
            ):
                origin = self._row(source, species, (*middle, plane))
                self._load_row(tile, plane, middle, channel, origin, ring.row(slot, middle))

    def _load_row(
        self, tile: Tile, plane: Value, middle: Sequence[Value], channel: Value, origin: Memory, slot: Memory
    ) -> None:
        """Take from the seams what earlier tiles have overwritten, and leave there what this one will."""
        program, tiling = self.program, self.tiling
        left, right = self._ring.needed(tile, 0, 0)
        fresh = left = left & -tiling.span
        # Counted from the first row that the tile could need.
        row = middle[0] - tile.low[1] + tiling.halo[1] if middle else program.integer(0)
        width, height = tiling.seam_shapes[0][3], tiling.seam_shapes[1][1] if middle else 0
        if height:
            seam = self._seam_row(1, plane, row, channel) + -tiling.state_extent[0].start
            origin = origin.unless((row < height) & (tile.low[1] > 0), seam)
        if width:
            seam, fresh = (
                self._seam_row(0, plane, row, channel) + width,
                left.unless(tile.low[0] > 0, tile.low[0]),
            )
            self._into_ring(slot, channel, seam + -tile.low[0], left, fresh)
        self._into_ring(slot, channel, origin, fresh, right)
        if width:
            next_left = tile.low[0] + tiling.width
            with program.loop(next_left - width, next_left, tiling.span) as column:
                self._out_of_ring(slot, channel, seam + -next_left, column)
        if height:
            row -= tiling.height
            seam = self._seam_row(1, plane, row, channel) + -tiling.state_extent[0].start
            # The tiles to the right have yet to read their part.
            stop = right.unless(tile.high[0] < len(tiling.block.spans[0]), tile.high[0])
            with program.when((row >= 0) & (row < height)), program.loop(fresh, stop, tiling.span) as column:
                self._out_of_ring(slot, channel, seam, column)

    def _unload(self, tile: Tile, first: Value) -> None:
        """Copy finished planes back, and on the way look for inf and NaN and take the extremes."""
        program, ring, lanes = self.program, self._ring, self.lanes
        left, right = tile.low[0], tile.high[0]
        whole, planes = right & -self.tiling.span, (first + self.tiling.band).at_most(tile.high[-1])
        with program.loops([*ring.needed_rows(tile, tile.levels), (first.at_least(0), planes)]) as row:
            slot = ring.row(ring.plane(tile, tile.levels, row[-1]), row[:-1])
            targets = [
                self._row(*each, row, True) for each in product(self._targets, range(self.scheme.species))
            ]

            def unload_span(column: Value, live: Value | None) -> None:
                masks = [
                    None if live is None else (live - start).lanes_below(lanes)
                    for start in range(0, self.tiling.span, lanes)
                ]
                broken = self._broken.load(lanes).bits_as(self._bits)
                for channel, target in enumerate(targets):
                    # Lanes past the block's end land in its halo or padding, which the next pass fills anew.
                    values = self._out_of_ring(slot, channel, target, column)
                    for value, mask in (
                        zip(values, masks, strict=True) if channel < self.scheme.species else ()
                    ):
                        zero = value - value if mask is None else value.like(0).unless(mask, value - value)
                        broken |= zero.bits_as(self._bits)
                self._broken.store(broken)
                for index, channel in enumerate(self.scheme.measured):
                    for value, mask in zip(ring.read(slot, channel, column), masks, strict=True):
                        self._maxima[2 * index].include(value, mask)
                        self._maxima[2 * index + 1].include(-value, mask)

            with program.loop(left, whole, self.tiling.span) as column:
                unload_span(column, None)
            with program.when(whole < right):
                unload_span(whole, right - whole)

    def _upcoming(self, tile: Tile, top: Value, finished: Value) -> list[Memory]:
        """The planes that are next to be unloaded and loaded, in parts as long as one phase in the ring.

        They are each band's first batch. In 3D the next strip has them; else the next band, or the next tile.
        """
        tiling, parts, (left, right) = self.tiling, [], (tile.low[0], tile.high[0])
        sources = [(self._sources + index).load() for index in range(self.scheme.inputs)]
        middle = [tiling.strip_rows for _ in tiling.middle]
        columns, planes = (0, 0) if middle else (tiling.width, 0) if tiling.is_whole(1) else (0, tiling.band)
        for plane, phase in product(range(tiling.batch if tiling.prefetches else 0), range(tiling.phases)):
            start, loaded = (
                (left * (tiling.phases - 1) + (right - left) * phase) // tiling.phases,
                top + planes,
            )
            ahead: list[tuple[Sequence[Value], Sequence[Index], Value]] = [
                (sources, (*middle, loaded + plane), start + columns),
                (self._targets, (*(0 for _ in middle), finished + plane), start),
            ]
            # In 3D the last cache still holds the targets.
            for registers, row, column in ahead[: 1 if middle else 2]:
                channels = product(registers, range(self.scheme.species))
                parts += [self._row(*each, row) + column for each in channels]
            # Other rows than the first are found by the state's pitch, which is not a field's.
            if tiling.band == tiling.batch and not middle:
                fields = zip(self.scheme.fields, self._ring.fields_at(columns, loaded + plane), strict=True)
                parts += [
                    at for each, at in fields if all(each.varies) and each.dtype == self.scheme.precision
                ]
        return parts
