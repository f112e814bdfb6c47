"""Values over a box of cells, and where those cells lie in space: a line, a surface or a volume."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from mpird.arrays import Array
from mpird.case.model import SIDES, Grid
from mpird.discretisation.geometry import points
from postprocess.measures.transforms import NO_FLUX, Axes, Axis


@dataclass(frozen=True)
class Patch:
    values: Array
    """[z, y, x], less the axes that it does not extend along. NaN where there is nothing."""
    bounds: tuple[tuple[float, float], ...]
    """For each axis of the lattice, the coordinates of the outer faces; equal for a slice or a wall."""
    periodic: tuple[bool, ...]
    curved: Grid | None = None
    """None if the coordinates are true lengths."""
    time: float = 0.0
    bulk: "Patch | None" = None
    """The empty shape that it is a curved wall of."""

    @classmethod
    def flat(cls, values: Array, spacing: Sequence[float], periodic: Sequence[bool]) -> "Patch":
        bounds = tuple((0.0, cells * step) for cells, step in zip(values.shape[::-1], spacing, strict=False))
        return cls(values.astype(float), bounds, tuple(periodic))._squeezed()

    @classmethod
    def of(
        cls, grid: Grid, values: Array, spans: Sequence[range] = (), time: float = 0.0, on: str | None = None
    ) -> "Patch":
        """Over these cells of each axis, x first, or over all. `on` is the wall that the values live on."""
        bounds, periodic, curved = [], [], None if grid.metric.is_flat else grid
        bulk = cls.of(grid, values * np.nan, spans, time) if on and curved else None
        for axis, span in zip(grid.axes, spans or [range(cells) for cells in grid.cells], strict=False):
            ends = [span.start, span[-1] + span.step]
            periodic.append(grid.periodic[axis] and ends == [0, grid.cells[axis]])
            for side, wall in enumerate((0, grid.cells[axis])):
                if on == SIDES[axis][side] and ends[side] == wall:
                    values = values.take([-side], -1 - axis)
                    ends = [wall, wall] if values.size > 1 else [wall - side, wall - side + 1]
            # Strided values are centred on their own cells, but for a curved shape, which would not close.
            back = 0.5 if curved or ends[0] == ends[1] else span.step / 2
            bounds.append((grid.centre(axis, ends[0] - back), grid.centre(axis, ends[1] - back)))
        return cls(values.astype(float), tuple(bounds), tuple(periodic), curved, time, bulk)._squeezed()

    def _squeezed(self) -> "Patch":
        """A layer one cell thick is a slice through its middle. A single cell stays a short line."""
        pairs = zip(self.bounds, self.values.shape[::-1], strict=False)
        bounds = tuple(ends if cells > 1 else (sum(ends) / 2,) * 2 for ends, cells in pairs)
        bounds = bounds if self.values.size > 1 else (self.bounds[0], *bounds[1:])
        return replace(self, values=np.atleast_1d(self.values.squeeze()), bounds=bounds)

    @property
    def free(self) -> list[int]:
        """The axes of the lattice that it extends along, x first."""
        return [axis for axis, (low, high) in enumerate(self.bounds) if low < high]

    @property
    def space(self) -> int:
        """The number of axes of the space that it lies in."""
        return len(self.curved.metric.point) if self.curved else self.values.ndim

    @property
    def wraps(self) -> list[bool]:
        """For each axis of the array."""
        return [self.periodic[axis] for axis in self.free[::-1]]

    @property
    def cut(self) -> str:
        """Such as ", z = 4", for the axes that it does not extend along."""
        ends = zip("xyz", self.bounds, strict=False)
        return "".join(f", {name} = {low:g}" for name, (low, high) in ends if low == high)

    def coordinates(self, index: Sequence[Array]) -> list[Array]:
        """x first, for an index into the array. Cells' centres are at whole numbers."""
        found = [np.asarray(low) for low, _ in self.bounds]
        for axis, each, cells in zip(self.free[::-1], index, self.values.shape, strict=True):
            found[axis] = found[axis] + (each + 0.5) * np.ptp(self.bounds[axis]) / cells
        return found

    def at(self, index: Sequence[Array]) -> Array:
        """[axis of space, ...]: the points at such an index."""
        found = self.coordinates(index)
        if self.curved:
            return points(self.curved, found, self.time)
        return np.array(np.broadcast_arrays(*(found[axis] for axis in self.free)))

    def centres(self) -> Array:
        return self.at(np.ix_(*map(np.arange, self.values.shape)))

    def corners(self, most: int | None = None) -> Array:
        """[axis of space, z, y, x]: the cells' corners, or so many points along each axis."""
        lines = (np.linspace(-0.5, each - 0.5, most or each + 1) for each in self.values.shape)
        return self.at(np.ix_(*lines))

    def _tangents(self, most: int | None = None) -> Array:
        """[z, y, x, axis of space, axis of the array]: the step to the next cell, in all or in a few."""
        index = np.ix_(*(np.linspace(0, cells - 1, most or cells) for cells in self.values.shape))
        ahead, behind = (
            np.array([self.at(list(map(np.add, index, step))) for step in size * np.eye(len(index))])
            for size in (1e-3, -1e-3)
        )
        return np.asarray(np.moveaxis(ahead - behind, (0, 1), (-1, -2)) / 2e-3)

    @cached_property
    def axes(self) -> Axes:
        """x first, with the mean true spacing of each."""
        if self.curved:
            steps = np.linalg.norm(self._tangents(8), axis=-2).reshape(-1, self.values.ndim).mean(axis=0)
        else:
            steps = np.ptp(self.bounds, axis=1)[self.free[::-1]] / self.values.shape
        ends = (None if each else NO_FLUX for each in self.wraps)
        return tuple(map(Axis, self.values.shape, steps.tolist(), ends))[::-1]

    def unrolled(self) -> "Patch":
        """Laid flat, if its cells are all the same rectangle, as on a cylinder or an evenly grown line."""
        if not self.curved:
            return self
        spacing = [axis.spacing for axis in self.axes]
        steps = self._tangents(8) / spacing[::-1]
        even = np.allclose(steps.mT @ steps, np.eye(len(spacing)), atol=1e-4)
        return Patch.flat(self.values, spacing, self.wraps[::-1]) if even else self

    @cached_property
    def _metric(self) -> tuple[Array, Array]:
        """The dual basis of the tangents, and the volume that they span."""
        steps = self._tangents()
        tensor = steps.mT @ steps
        return steps @ np.linalg.inv(tensor), np.sqrt(np.linalg.det(tensor))

    @property
    def sizes(self) -> Array:
        """Each cell's length, area or volume."""
        sizes = self._metric[1] if self.curved else np.prod([axis.spacing for axis in self.axes])
        return np.broadcast_to(sizes, self.values.shape)

    def gradient(self, values: Array) -> Array:
        """[axis of space, z, y, x], by central differences."""
        slopes = [
            ndimage.correlate1d(values, [-0.5, 0, 0.5], at, mode="wrap" if wraps else "reflect")
            for at, wraps in enumerate(self.wraps)
        ]
        if self.curved:
            return np.asarray(np.einsum("...sa,a...->s...", self._metric[0], slopes))
        return np.array([slope / axis.spacing for slope, axis in zip(slopes[::-1], self.axes, strict=True)])

    def nearest(self, among: Array, places: Array, rank: int = 1) -> tuple[Array, Array]:
        """For each of `places`, the step from the nearest point `among` others, and which that is.

        Points are [axis of space, point]. A step may cross a periodic edge; on a curved patch it is a chord.
        """
        lengths = [0 if axis.ends else axis.cells * axis.spacing for axis in self.axes]
        box = np.zeros(len(among)) if self.curved else np.array(lengths, float)
        period = np.where(box, box, 1.0)
        # Twice, since a tiny negative number comes out as the period itself.
        tree = KDTree(np.where(box, among.T % period % period, among.T), boxsize=box)
        which = tree.query(places.T, [rank])[1][:, 0]
        steps = places.T - among.T[which]
        return (steps - box * np.rint(steps / period)).T, which

    def blurred(self, widths: Sequence[int]) -> "Patch":
        """Each value as the mean over a box of these odd sides, less the cells that are NaN."""
        inside, modes = np.isfinite(self.values), ["wrap" if each else "reflect" for each in self.wraps]
        sums = ndimage.uniform_filter(np.where(inside, self.values, 0.0), widths, mode=modes)
        counts = ndimage.uniform_filter(inside, widths, float, modes)
        return replace(self, values=sums / np.where(inside, counts, np.nan))

    def refined(self, factor: int) -> "Patch":
        """Interpolated onto cells that are so many times smaller."""
        if factor <= 1:
            return self
        finer = np.kron(self.values, np.ones([factor] * self.values.ndim))
        return replace(self, values=finer).blurred([factor | 1] * finer.ndim)
