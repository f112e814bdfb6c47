"""The transform whose modes obey an axis's boundaries."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from mpird.arrays import Array
from mpird.case.model import Grid, Species
from mpird.discretisation.bases import WALL_WAVES, wall_ends

Ends = tuple[str, str] | None
"""The kind of wall at the low and the high end, or None for a periodic axis."""

NO_FLUX = ("flux", "flux")


@dataclass(frozen=True)
class Axis:
    cells: int
    spacing: float = 1.0
    ends: Ends = None

    @property
    def wavenumbers(self) -> Array:
        if self.ends is None:
            return 2 * np.pi * np.fft.fftfreq(self.cells, self.spacing)
        return (np.arange(self.cells) + WALL_WAVES[self.ends][2]) * self.resolution

    @property
    def resolution(self) -> float:
        """The step from one wavenumber to the next."""
        return (2 if self.ends is None else 1) * np.pi / (self.cells * self.spacing)

    def transform(self, values: Array, axis: int, inverse: bool = False) -> Array:
        """Orthonormal: white noise has the same amplitude in modes as in cells."""
        name, *kind = WALL_WAVES[self.ends][:2] if self.ends else ("fft",)
        return np.asarray(getattr(fft, f"{'i' * inverse}{name}")(values, *kind, axis=axis, norm="ortho"))


Axes = tuple[Axis, ...]
"""x first. On a lattice in 1D, y is one periodic cell."""


def transform(values: Array, axes: Axes, inverse: bool = False) -> Array:
    """The modes of [..., z, y, x]."""
    for at, axis in enumerate(axes):
        values = axis.transform(values, -1 - at, inverse)
    return values


inverse = partial(transform, inverse=True)


def mode_spacing(axes: Axes) -> float:
    """The finest step in wavenumber."""
    return min((axis.resolution for axis in axes if axis.cells > 1), default=axes[0].resolution)


def wave_vectors(axes: Axes) -> tuple[Array, ...]:
    """x first, each along its own axis of an array of modes."""
    return np.ix_(*(axis.wavenumbers for axis in axes[::-1]))[::-1]


def lattice_axes(grid: Grid, stride: int = 1, species: Species | None = None) -> Axes:
    """The axes of a frame, with this species' walls or else no-flux ones."""

    def axis(index: int) -> Axis:
        cells = grid.cells[index]
        ends: Ends = NO_FLUX
        if index >= grid.dimensions or (grid.periodic[index] and cells % stride == 0):
            ends = None
        elif species is not None and not grid.periodic[index]:
            ends = wall_ends(species, index)
        return Axis(len(range(0, cells, stride)), grid.spacing[index] * stride, ends)

    return tuple(map(axis, range(len(grid.cells))))
