"""A view of the lattice at the screen's resolution. Each rank samples its own block."""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import AXIS_AND_SIDE, Case, Grid
from mpird.discretisation.geometry import points
from mpird.driver.simulation import Simulation
from mpird.live.messages import View
from mpird.storage.boxes import common, within
from postprocess.pictures.outline import cut_to_outline
from postprocess.plain import plain

BLANK = 65535
"""Stands for a cell that is not occupied, or not finite. The numbers below it span a picture's range."""
FACETS = 96
"""Along each side of the mesh that gives a curved lattice's shape, however many cells it has."""


def picture(simulation: Simulation, view: View) -> tuple[dict[str, Any], bytes] | None:
    """Collective. On rank 0, the picture's header; and its levels, [field, up, across], then its mesh."""
    case, grid, count = simulation.case, simulation.case.grid, len(view.species)
    shown = list(view.cells)
    for axis, pixels in zip(view.axes, view.pixels, strict=True):
        # Multiples of the stride are shown, so that a pan does not change which cells those are.
        stride = -(-len(shown[axis]) // pixels)
        shown[axis] = range(shown[axis].start // stride * stride, shown[axis].stop, stride)
    boxes = [(at, _with_wall(case, at, shown)) for at in view.species]
    read = [cell for cell in (view.pointer, *view.traced) if cell]
    fields = range(len(case.species) + len(case.maps))
    boxes += [(at, [range(each, each + 1) for each in cell]) for cell in read for at in fields]
    if not (found := _gathered(simulation, boxes)):
        return None
    images, parts = found[:count], [1] * len(shown)
    readings = dict(zip(read, plain(np.reshape(found[count:], (-1, len(fields)))), strict=True))
    ranges = np.nan_to_num([[pick.reduce(each, None) for pick in (np.fmin, np.fmax)] for each in images])
    if grid.is_cut and grid.dimensions > 1 and all(each.step == 1 for each in shown):
        for axis, pixels in zip(view.axes, view.pixels, strict=True):
            parts[axis] = round(pixels / len(shown[axis]))
        images = [cut_to_outline(case, each, shown, parts) for each in images]
    with np.errstate(all="ignore"):
        levels = [
            np.fmin(np.rint((each - low) / ((high - low) / (BLANK - 1) or 1.0)), BLANK).astype("<u2")
            for each, (low, high) in zip(images, ranges, strict=True)
        ]
    mesh, cell = _mesh(grid, view, simulation.clock.time)
    # Single precision is enough for the distance from one corner.
    corner = np.nan_to_num(mesh[:, :1])
    return {
        "species": view.species,
        "axes": view.axes,
        "place": [each.start for each in shown],
        "stride": [shown[axis].step / parts[axis] for axis in view.axes],
        "count": [len(shown[axis]) * parts[axis] for axis in view.axes],
        "ranges": ranges.tolist(),
        "pointer": view.pointer,
        "probe": readings[view.pointer] if view.pointer else [],
        "traced": {",".join(map(str, each)): readings[each] for each in view.traced},
        "corner": corner.ravel().tolist(),
        "cell": cell,
    }, b"".join(each.tobytes() for each in (*levels, (mesh - corner).astype("<f4")))


def _with_wall(case: Case, at: int, cells: list[range]) -> list[range]:
    """A stride must not pass over the one layer that a species on a wall has."""
    wall, cells = case.species[at].on if at < len(case.species) else None, list(cells)
    axis, is_high = AXIS_AND_SIDE[wall] if wall else (0, 0)
    if is_high and (span := cells[axis]).stop == case.grid.cells[axis]:
        cells[axis] = range(span.stop - 1 - (span[-1] - span.start), span.stop, span.step)
    return cells


def _gathered(simulation: Simulation, boxes: Sequence[tuple[int, list[range]]]) -> list[Array]:
    """Collective. On rank 0, each of these fields on its cells; NaN where it is absent or not finite."""
    comm, case, block, own = simulation.comm, simulation.case, simulation.block.spans[::-1], []
    fields = [*simulation.values, *(simulation.kept[name] for name in case.maps)]
    occupied = [simulation.occupied(name) for name in (*case.names, *case.maps)]
    for number, (at, cells) in enumerate(boxes):
        if all(part := common(box := tuple(cells[::-1]), block)):
            values, inside = fields[at][index := within(part, block)], occupied[at]
            is_shown = np.isfinite(values) & (inside is None or inside[index])
            own.append((number, within(part, box), np.where(is_shown, values, np.nan)))
    parts = comm.peers.gather(own) if comm.peers else [own]
    wholes = [np.empty([*map(len, cells[::-1])]) for _, cells in boxes if parts]
    for number, places, values in chain(*parts or ()):
        wholes[number][places] = values
    return wholes


def _mesh(grid: Grid, view: View, time: float) -> tuple[Array, float]:
    """[axis of space, vertex]: points evenly spaced over the slice's coordinates; and a cell's longest side.

    A line is straightened, so its one axis is the distance along it.
    """
    facets, axes = 1 if grid.metric.is_flat else FACETS, view.axes[: grid.dimensions]
    indices = [
        np.linspace(0, grid.cells[axis], facets + 1) - 0.5 if axis in axes else np.array(view.cells[axis])
        for axis in grid.axes
    ]
    with np.errstate(all="ignore"):
        mesh = points(grid, np.ix_(*map(grid.centre, grid.axes[::-1], indices[::-1]))[::-1], time)
    sides = [np.linalg.norm(np.diff(mesh, axis=-1 - axis), axis=0) for axis in axes]
    cell = max(np.nanmax(each) * facets / grid.cells[axis] for each, axis in zip(sides, axes, strict=True))
    if grid.dimensions == 1 and not (len(mesh) == 1 and mesh[0, 0] < mesh[0, -1]):
        mesh = np.nancumsum(np.append(0, sides[0]))[None]
    return mesh.reshape(len(mesh), -1)[:3], float(cell)


def packed(header: dict[str, Any], body: bytes) -> bytes:
    """The header's length in four bytes, the header as JSON of an even length, and the body."""
    text = json.dumps(header, allow_nan=False).encode()
    text += b" " * (len(text) % 2)
    return b"".join([len(text).to_bytes(4, "little"), text, body])
