"""The code that takes a newly loaded band of planes through every level."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product

from mpird.discretisation.placement import along, shifted
from mpird.discretisation.scheme import Stage
from mpird.kernels.blocking.ghosts import fill_ghost_planes, fill_plane_edges
from mpird.kernels.blocking.pipelining import pipelined
from mpird.kernels.blocking.ring import Patch, Ring, Tile
from mpird.kernels.ir.program import Cursor, Memory
from mpird.kernels.ir.values import DOUBLE, Value

AHEAD = 2
"""How many spans ahead the ring is asked for in the first-level cache."""


@dataclass(frozen=True)
class Steps:
    """The steps of one pass. The one numbered n starts at the time start + n stride."""

    first: Value
    count: Value
    dt: Value
    start: Value
    stride: Value
    coefficients: Memory
    """The first row of their table."""
    first_tallied: Value


def advance_band(ring: Ring, tile: Tile, top: Value, steps: Steps, upcoming: Sequence[Memory]) -> None:
    """`top` is the first plane just loaded. `upcoming` are the planes in memory that are needed next."""
    program, tiling, stages = ring.program, ring.tiling, ring.scheme.stages
    table = program.local("int64", len(upcoming) + 1)
    for index, row in enumerate(upcoming):
        (table + index).store(row.address)
    with program.loop(0, steps.count) as step:
        number = (steps.first + step).to(DOUBLE)
        for index, stage in enumerate(stages):
            level = step * len(stages) + (index + 1)
            left, right = ring.needed(tile, 0, level)
            time = number * steps.stride + steps.start + steps.dt * stage.fraction
            clock = {"t": time, "dt": steps.dt, "step": number}
            row = steps.coefficients + (steps.first + step) * ring.scheme.coefficients
            patch = Patch(tile, level, top - level * tiling.skew, left & -tiling.span, right, clock, row)
            _stage(ring, patch, stage, table, len(upcoming))
        if ring.scheme.tallies:
            with program.when(steps.first + step >= steps.first_tallied):
                _tally(ring, patch)


def _tally(ring: Ring, patch: Patch) -> None:
    """Over the tile's own part of what the last stage has just made. Spare lanes land in padding."""
    tile, lanes, tallies = patch.tile, ring.tiling.lanes, ring.scheme.tallies
    made = [*ring.needed_rows(tile, patch.level), (patch.first, patch.first + ring.tiling.band)]
    own = [
        (start.at_least(low), stop.at_most(high))
        for (start, stop), low, high in zip(made, tile.low[1:], tile.high[1:], strict=True)
    ]
    clock_parts = ring.emitter(patch, lanes, {}, ()).hoist(tallies, ring.element)
    with ring.program.loops(own) as row:
        cells = ring.row(ring.plane(tile, patch.level, row[-1]), row[:-1])
        with ring.program.loop(tile.low[0], tile.high[0], lanes) as column:
            fields = ring.fields_at(column, *row)
            emitter = ring.emitter(patch, lanes, {0: ring.at(cells, column)}, fields).reuse(clock_parts)
            for tally, place in zip(tallies, fields[-len(tallies) :], strict=True):
                emitter.update(tally, DOUBLE, place.store)


@contextmanager
def _needed_batches(ring: Ring, band: Patch, first: Value, level: Value) -> Iterator[Patch]:
    """Those of the band from `first` that hold a plane which must be right at this level."""
    tiling, (low, high) = ring.tiling, ring.needed(band.tile, -1, level)
    stop = (first + tiling.band).at_most(high)
    with ring.program.loop(first, stop, tiling.batch) as row, ring.program.when(row + tiling.batch > low):
        yield replace(band, first=row)


def _stage(ring: Ring, band: Patch, stage: Stage, upcoming: Memory, upcoming_count: int) -> None:
    tiling, program, reach = ring.tiling, ring.program, ring.scheme.reach[-1]
    with _needed_batches(ring, band, band.first + tiling.skew, band.level - 1) as patch:
        fill_plane_edges(ring, patch)
    fill_ghost_planes(ring, band)
    with _needed_batches(ring, band, band.first, band.level) as patch:
        window = ring.planes(patch.tile, patch.level - 1, patch.first - reach, tiling.batch + 2 * reach)
        # The first levels each prefetch a share of the upcoming planes. The rest ask for what they hold.
        count = min(4 if tiling.middle else 2 * tiling.phases, -(-upcoming_count // tiling.levels))
        with program.loops(ring.needed_rows(patch.tile, patch.level)) as middle:
            rows, onward = [ring.row(plane, middle) for plane in window], patch.first - band.first
            for axis, row in zip(tiling.middle, middle, strict=True):
                onward = onward * len(tiling.state_extent[axis]) + row + patch.level * ring.scheme.reach[axis]
            streams = [
                (
                    program.memory((upcoming + index.at_most(upcoming_count)).load(), ring.scheme.precision)
                    + onward * len(tiling.state_extent[0])
                ).unless(index >= upcoming_count, rows[0])
                for index in ((patch.level - 1) * count + stream for stream in range(count))
            ]
            _stage_columns(ring, patch, stage, middle, rows, streams)


def _stage_columns(
    ring: Ring,
    patch: Patch,
    stage: Stage,
    middle: Sequence[Value],
    window: Sequence[Memory],
    streams: Sequence[Memory],
) -> None:
    """The innermost loop, where nearly all of a run's time goes."""
    tiling, program, reach, lanes = ring.tiling, ring.program, ring.scheme.reach[-1], ring.tiling.lanes
    groups = [Cursor(program, ring.at(row, patch.left), lanes) for row in window[:: tiling.group]]
    fields = [
        Cursor(program, place, lanes if field.varies[0] else 0)
        for field, place in zip(
            ring.scheme.fields, ring.fields_at(patch.left, *middle, patch.first), strict=True
        )
    ]
    last, lower = tiling.axes[-1], [-each for each in ring.scheme.reach[1:-1]]
    turns = list(product(range(tiling.batch), range(tiling.phases)))
    results = [[along(shifted(each, phase), last, row) for each in stage.results] for row, phase in turns]
    # LLVM would leave some of these inside the loop.
    clock_parts = ring.emitter(patch, lanes, {}, ()).hoist(stage.results, ring.element)
    with program.loop(patch.left, patch.right, tiling.span) as column:
        for stream in streams:
            ring.at(stream, column).prefetch(cache=2)
        rows = [row for group in groups for row in ring.group_from(group.take())]
        around = dict(enumerate(rows, -reach))
        emitter = ring.emitter(patch, lanes, around, [field.take() for field in fields])
        emitter.reuse(clock_parts)
        for (row, phase), roots, work in zip(turns, results, pipelined(results, tiling.lead), strict=True):
            # Spread through the loop: asked for all at once, the lines would queue.
            asked = range(row - reach, tiling.batch + reach, tiling.batch) if tiling.looks_ahead else ()
            for offset, species in product(asked, range(ring.scheme.species)):
                (around[offset] + ring.offset(species, phase + AHEAD * tiling.span)).prefetch(cache=1)
            emitter.prepare(work)
            for channel, root in enumerate(roots):
                place = around[row - reach] + ring.offset(channel, phase - tiling.drift, *lower)
                place.store(emitter.emit(root, ring.element))
