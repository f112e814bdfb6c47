"""The choice of tile size and halo depth, from the caches and the lattice. It never changes the answer."""

import math

import numpy as np

from mpird.arrays import CACHE_LINE
from mpird.case.model import Case
from mpird.discretisation.placement import along
from mpird.discretisation.rewriting import cost
from mpird.discretisation.scheme import Scheme
from mpird.expressions.tree import walk
from mpird.kernels.blocking.tiling import Tiling, round_up
from mpird.kernels.ir.machine import Machine
from mpird.lattice.blocks import Block

MOST_LEVELS = 64
# By the number of axes, up to this many planes go in one band. Past it, or half of it with many channels,
# streaming them is faster.
TALLEST_BAND = {2: 80, 3: 24}
FEW_CHANNELS = 3
# In vectors, and in cells.
NARROWEST_TILE, SHORT_ROW = 16, 64
# Costs in vector operations: of one exchange with the neighbours, and of bringing one vector to the ring
# and back when the block is in cache and when it is not.
EXCHANGE = 400_000
COPY_CACHED, COPY_STREAMED = 12, 16
# Several registers go back to other arrays than they came from, and outgrow the last cache sooner.
COPY_REGISTERS = 48
# Of the second-level cache. The rest holds rows on their way from memory and back.
RING_SHARE, STRIP_SHARE = 0.4, 0.5
# Of the first-level cache.
BAND_SHARE = 0.45
# Up to this many bytes, whole rows of several registers beat tiles, whose seams are copied in each register.
WHOLE_RING = 2**20
# In 3D a ring that fitted the second-level cache would be mostly overlap, so it shares the third too.
# A virtual machine may report far more of that than one core gets.
PLANES_SHARE, LARGEST_RING = 0.7, 5 * 2**20
# The most columns and rows that always go in one tile of a 3D block.
WHOLE_COLUMNS, WHOLE_ROWS = 512, 32


def _planes_together(
    scheme: Scheme, machine: Machine, stage_cost: float, sides: list[int], undivided: bool
) -> tuple[int, int]:
    """The batch and the band. `undivided` says that one rank has all the planes."""
    (*across, planes), few = sides, scheme.channels <= FEW_CHANNELS
    # Sharing loads matters to a light stage alone; unrolling a heavy one would just slow the compiler.
    # In 3D each plane of a batch also keeps several rows in the first-level cache.
    batch = min(planes, 4 if stage_cost < 60 and (few or len(sides) == 2) else 2 if stage_cost < 100 else 1)
    if undivided and planes <= TALLEST_BAND[len(sides)] // (1 if few else 2):
        if batch == 4:
            batch = min(6, 5, 4, key=lambda each: round_up(planes, each))
        return batch, round_up(planes, batch)
    # Short rows go in several batches at a time, so that a level's ghost cells are stored well before use.
    batch_bytes = batch * math.prod(across) * scheme.channels * np.dtype(scheme.precision).itemsize
    return batch, batch * min(4, max(1, int(BAND_SHARE * machine.first_cache / batch_bytes)))


def choose_tiling(
    case: Case,
    scheme: Scheme,
    block: Block,
    machine: Machine,
    single_step: bool = False,
    padding: tuple[int, ...] | None = None,
) -> Tiling:
    """Follows the case's tuning where it has any. Every block gets the same depth."""
    if scheme.is_staged:
        single_step, padding = True, padding or scheme.reach
    itemsize = np.dtype(case.precision).itemsize
    sides = [-(-cells // ranks) for cells, ranks in zip(block.cells, block.ranks, strict=True)]
    columns, *middle, planes = sides
    rows, last, reach = math.prod(middle), len(sides) - 1, scheme.reach
    # Rows are padded to whole vectors, so a vector is no wider than a short row needs.
    fitting_width = 1 << ((columns * itemsize - 1) // 8).bit_length()
    lanes = (case.tuning.vector_width or min(machine.vector_width, fitting_width)) * 8 // itemsize
    stages, periodic = len(scheme.stages), case.grid.periodic
    operations = sum(cost(stage.results) for stage in scheme.stages)
    undivided = block.ranks[-1] == 1
    # Nested operators share much of their work with the next row.
    pairs = ([*stage.results, *(along(each, last, 1) for each in stage.results)] for stage in scheme.stages)
    each_row = sum(map(cost, pairs)) - operations if reach[-1] > 1 else operations
    batch, band = _planes_together(scheme, machine, each_row / stages, sides, undivided)
    if scheme.is_staged and band < planes and not middle:
        batch = band = 1  # A pass of one stage waits for memory, which comes sooner a row at a time.
    whole = undivided and band >= planes
    is_narrow = columns <= WHOLE_COLUMNS if middle else columns < min(SHORT_ROW, NARROWEST_TILE * lanes)
    thin = (
        block.ranks[0] == 1 and is_narrow and not case.tuning.tile_width,
        *(block.ranks[1] == 1 and rows <= WHOLE_ROWS for _ in middle),
        undivided and planes <= TALLEST_BAND[len(sides)] // 2,
    )
    fills_lines = lanes * itemsize >= CACHE_LINE
    wastes_lanes = round_up(columns, 2 * lanes) > 1.1 * round_up(columns, lanes) or (padding and thin[0])
    # Two phases need twice the registers and streams, which diagonals and many channels do not leave.
    nodes = walk(each for stage in scheme.stages for each in stage.results)
    simple = scheme.channels <= FEW_CHANNELS and all(
        each.value[1:].count(0) >= 2 for each in nodes if each.kind == "cell"
    )
    uniform = not any(field.varies[0] for field in scheme.fields)
    phases = 2 if fills_lines and batch >= 4 and simple and uniform and not wastes_lanes else 1
    span = phases * lanes
    field_bytes = sum(np.dtype(field.dtype).itemsize for field in scheme.fields if all(field.varies))
    cell_bytes = scheme.inputs * scheme.species * itemsize + field_bytes
    streamed = math.prod(sides) * cell_bytes > 4 * machine.second_cache

    def column_bytes(depth: int) -> int:
        """What a pass keeps in cache for each column of a tile."""
        lag = reach[-1] * (1 if whole else depth * stages)
        return (2 * lag + band) * scheme.channels * itemsize + (lag + band) * field_bytes

    def width(depth: int) -> int:
        if case.tuning.tile_width:
            return round_up(min(case.tuning.tile_width, columns), span)
        fitting = max(NARROWEST_TILE * lanes, RING_SHARE * machine.second_cache / column_bytes(depth))
        fitting = WHOLE_COLUMNS if middle else fitting
        if scheme.inputs > 1 and not middle and columns * column_bytes(depth) <= WHOLE_RING:
            fitting = columns
        return round_up(math.ceil(columns / math.ceil(columns / fitting)), span)

    def height(depth: int) -> int:
        if not middle or thin[1]:
            return rows
        room = min(LARGEST_RING, PLANES_SHARE * (machine.second_cache + machine.third_cache))
        halo = depth * stages * reach[1]
        # Where few rows fit, it is better to spill than to work nearly all of them out again.
        fitting = max(2 * halo, 4, room / (column_bytes(depth) * width(depth)) - 2 * halo)
        return math.ceil(rows / math.ceil(rows / fitting))

    def cost_for_each_step(depth: int) -> float:
        tile, halo = width(depth), [depth * stages * each for each in reach]
        # About half of each halo is worked out again; along x, in whole spans.
        again_x = round_up(halo[0], span) + span if tile < columns or block.ranks[0] > 1 else 0
        again = [0 if whole else halo[-1] / planes / (1 if periodic[-1] or not undivided else 8)]
        if height(depth) < rows or (middle and block.ranks[1] > 1):
            again.append(halo[1] / height(depth))
        work = operations * (1 + (again_x + 4 * lanes) / tile) * math.prod(1 + each for each in again)
        copy = COPY_CACHED if not streamed else COPY_STREAMED if scheme.inputs == 1 else COPY_REGISTERS
        copying = copy * cell_bytes / itemsize * math.prod(1 + 2 * each for each in again)
        exchange = 0 if max(block.ranks) == 1 else EXCHANGE * lanes / math.prod(sides)
        return work + (copying + exchange) / depth

    rooms = zip(padding or (), reach, strict=False)
    levels = min((room // each for room, each in rooms if each), default=MOST_LEVELS)
    depths = range(1, levels // stages + 1)
    depth = 1 if single_step else case.tuning.halo_depth or min(depths, key=cost_for_each_step)
    # A vector as wide as a cache line reads a neighbour from two lines, which is slow if one is missing.
    outgrows_cache = column_bytes(depth) * width(depth) > 2 * machine.first_cache
    looks_ahead = fills_lines and outgrows_cache and scheme.inputs == 1
    row_bytes = width(depth) * scheme.channels * itemsize
    strip = STRIP_SHARE * machine.second_cache / ((band + 2 * reach[-1]) * row_bytes) - 2 * reach[1]
    # Values that wait need registers; with a longer lead they would spill.
    lead = machine.registers // 6
    return Tiling(
        scheme,
        block,
        periodic,
        depth,
        width(depth),
        height(depth),
        max(4, int(strip)),
        batch,
        band,
        lanes,
        phases,
        streamed,
        looks_ahead,
        lead,
        padding,
        thin,
    )
