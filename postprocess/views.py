"""Bounded pieces of a frame, so that no lattice is held whole. Arrays are [z, y, x], or [y, x] in 1D too."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.geometry import cell_volume
from mpird.discretisation.numpy_sampling import sample
from mpird.errors import InputError
from mpird.storage.reading import Field, Frame, Run
from postprocess.measures.patches import Patch
from postprocess.measures.transforms import NO_FLUX, Axes, Axis, lattice_axes

SLAB_CELLS = 2**21
WINDOW_CELLS = 2**20
"""In a plane. A volume has twice as many: 128 to a side."""
OVERVIEW_SIDE, VOLUME_SIDE = 1024, 128
SMALL_FIELD, KEPT_VALUES = 2**18, 2**23
_kept: dict[tuple[Frame, str], Array] = {}
"""Small fields. The measures read each many times, and a file is slow to open."""


class Region(tuple[range, ...]):
    """A box of a frame's cells: a range for each axis of its array."""

    def __new__(cls, *spans: range) -> Self:
        return super().__new__(cls, spans)

    @property
    def cells(self) -> int:
        return math.prod(map(len, self))

    def axes(self, lattice: Axes) -> Axes:
        """Where it is cut out of the lattice, its edges act as no-flux walls."""
        return tuple(
            axis if len(span) == axis.cells else Axis(len(span), axis.spacing, NO_FLUX)
            for axis, span in zip(lattice, self[::-1], strict=True)
        )

    def middle(self, *axes: int) -> "Region":
        """Its middle layer across these axes of the array."""
        return Region(*(span[len(span) // 2 :][:1] if at in axes else span for at, span in enumerate(self)))

    def steps(self, most: int | None = None) -> list[int]:
        """The cells that go into one, along each axis, for there to be at most so many."""
        most = most or (OVERVIEW_SIDE if sum(len(span) > 1 for span in self) < 3 else VOLUME_SIDE)
        return [-(-len(span) // most) for span in self]

    def thinned(self, steps: Sequence[int]) -> "Region":
        return Region(*(span[::step] for span, step in zip(self, steps, strict=True)))


def whole(source: Run | Frame) -> Region:
    shape = (source.frames[0] if isinstance(source, Run) else source).shape
    return Region(*map(range, shape if len(shape) > 1 else (1, *shape)))


def window(within: Region, centre: Sequence[int] | None = None, cells: int | None = None) -> Region:
    """The squarest region of at most this many cells, around an index or the middle."""
    cells, spans = cells or WINDOW_CELLS * (len(within) - 1), list(within)
    for done, at in enumerate(sorted(range(len(within)), key=lambda at: len(within[at]))):
        span = within[at]
        size = min(len(span), int(cells ** (1 / (len(within) - done)) + 1e-6))
        middle = centre[at] if centre else (span.start + span.stop) // 2
        start = min(max(middle - size // 2, span.start), span.stop - size)
        spans[at], cells = range(start, start + size), cells // size
    return Region(*spans)


def windows(within: Region) -> list[Region]:
    """Windows of one shape, spread over a region: up to 16 in a plane, and 8 in a volume."""
    most = 4 if len(within) == 2 else 2
    lines = (
        np.linspace(len(part) // 2, len(span) - len(part) // 2, min(most, -(-len(span) // len(part))))
        for span, part in zip(within, window(within), strict=True)
    )
    places = (span.start + line.astype(int) for span, line in zip(within, lines, strict=True))
    return [window(within, centre) for centre in product(*places)]


def region_between(run: Run, bounds: Sequence[float] | None) -> Region:
    """The cells whose centres lie from x0 to x1, y0 to y1 and z0 to z1. Equal ends give the nearest layer."""
    grid, spans = run.case.grid, list(whole(run))
    if bounds is None:
        return whole(run)
    if len(bounds) != 2 * grid.dimensions:
        raise InputError(f"the region needs {' '.join(('X0 X1', 'Y0 Y1', 'Z0 Z1')[: grid.dimensions])}")
    for axis, span in zip(grid.axes, on_lattice(run, whole(run)), strict=False):
        (low, high), centres = bounds[2 * axis : 2 * axis + 2], grid.centre(axis, np.array(span))
        first, last = (grid.centre(axis, at - 0.5) for at in (span.start, span[-1] + span.step))
        if first <= low == high <= last:
            low = high = centres[np.abs(centres - low).argmin()]
        if not (chosen := np.flatnonzero((centres >= low) & (centres <= high))).size:
            raise InputError(f"the region holds no cell: {'xyz'[axis]} runs from {first:g} to {last:g}")
        spans[-1 - axis] = range(chosen[0], chosen[-1] + 1)
    return Region(*spans)


def on_lattice(run: Run, region: Region) -> list[range]:
    """The lattice's own indices, x first."""
    held = (range(1), *run.cells)[-len(region) :]
    return [cells[span.start : span.stop : span.step] for cells, span in zip(held, region, strict=True)][::-1]


def wraps(run: Run, region: Region) -> list[bool]:
    """For each axis of the array: are the region's two ends neighbours?"""
    return [axis.ends is None for axis in region.axes(lattice_axes(run.case.grid, run.stride))][::-1]


def read(field: Field, region: Region) -> Array:
    index, size = tuple(slice(span.start, span.stop, span.step) for span in region), math.prod(field.shape)
    if size > SMALL_FIELD:
        return np.atleast_2d(field[index[-field.ndim :]])
    if (key := (field.frame, field.species)) not in _kept:
        while len(_kept) * size > KEPT_VALUES:
            del _kept[next(iter(_kept))]
        _kept[key] = np.atleast_2d(field[...])
    return _kept[key][index].copy()


def strips(region: Region) -> Iterator[Region]:
    """A region, a few whole rows or planes at a time."""
    height = max(1, SLAB_CELLS * len(region[0]) // region.cells)
    return (Region(region[0][at : at + height], *region[1:]) for at in range(0, len(region[0]), height))


def volumes(run: Run, name: str, region: Region, time: float) -> Array:
    """The true volume that each of a region's values stands for; one number, if all are alike."""
    case, spans = run.case, on_lattice(run, region)
    tree = cell_volume(case, dict(zip(case.names, case.species, strict=True)).get(name))
    volume = sample(case, [tree], *spans, time=time)[0] if tree.constant is None else tree.constant
    return np.asarray(volume * math.prod(spans[axis].step for axis in case.grid.axes))


@dataclass(frozen=True)
class Overview:
    """A region of a field, averaged down to a size that can be drawn."""

    region: Region
    values: Array
    lowest: float
    highest: float
    """Of the cells, before averaging."""


def overview(field: Field, region: Region, most: int | None = None) -> Overview:
    """At most `most` values along each side. A value is NaN only if all of its cells are."""
    steps, lowest, highest = region.steps(most), np.nan, np.nan
    sums, counts = np.zeros((2, *map(len, region.thinned(steps))))
    for strip in strips(region):
        values = read(field, strip)
        lowest = np.fmin.reduce(values, None, initial=lowest)
        highest = np.fmax.reduce(values, None, initial=highest)
        inside = ~np.isnan(values)
        values[~inside] = 0
        for total, part in ((sums, values), (counts, inside)):
            for at in range(1, part.ndim)[::-1]:
                part = np.add.reduceat(part, range(0, part.shape[at], steps[at]), at, float)
            for layer, place in zip(part, strip[0], strict=True):
                total[(place - region[0].start) // steps[0]] += layer
    return Overview(region, sums / np.where(counts, counts, np.nan), float(lowest), float(highest))


def patch(run: Run, name: str, region: Region, values: Array, time: float) -> Patch:
    """The values of a region, or their overview, in their place in space."""
    on = next((each.on for each in run.case.species if each.name == name), None)
    return Patch.of(run.case.grid, values, on_lattice(run, region), time, on)


def spread(count: int, most: int) -> list[int]:
    """At most `most` evenly spaced indices below `count`, with the last among them."""
    return sorted({round(each) for each in np.linspace(count - 1, 0, min(count, most))})
