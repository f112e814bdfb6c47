"""Discrete Laplacians, as links between cells, and their Fourier symbols."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Grid, Stencil
from mpird.case.schema import NAMED_WEIGHTS

FIVE_POINT = Stencil("5-point", NAMED_WEIGHTS["5-point"])
GREGORY = (2 / 24, -3 / 24, 1 / 24)
"""The midpoint rule's end correction, h / 24 times the outward slope, from the three cells before a wall."""


class Link(NamedTuple):
    """Joins each cell to the cell at this offset, and to the one as far back."""

    offset: tuple[int, ...]
    weight: float
    """Already divided by the squared spacing."""

    @property
    def axis(self) -> int:
        """Whose diffusion constant applies. Only links along an axis may tell the axes apart."""
        return next(axis for axis, cells in enumerate(self.offset) if cells)


def _table(grid: Grid) -> Array:
    """Summed along z, the weights of 3D give those of 2D; and summed along y, these give those of 1D."""
    plane = np.array(grid.stencil.weights)
    if grid.dimensions < 3:
        return plane if grid.dimensions == 2 else plane.sum(axis=0, keepdims=True)
    corner, edge = plane[0, :2]
    by_distance = np.array([0, edge - 2 * corner, corner, 0])
    return np.asarray(by_distance[np.abs(np.indices((3, 3, 3)) - 1).sum(axis=0)])


@lru_cache(maxsize=16)
def links(grid: Grid) -> Sequence[Link]:
    """One link of each opposite pair."""
    table, found = _table(grid), []
    for place, weight in np.ndenumerate(table):
        link = Link(tuple(at - size // 2 for at, size in zip(place, table.shape, strict=True))[::-1], 0.0)
        if weight and link.offset[::-1] > (0,) * table.ndim:
            found.append(link._replace(weight=float(weight) / grid.spacing[link.axis] ** 2))
    if grid.order == 4:
        # Richardson's extrapolation: 4/3 of the stencil, less 1/3 of it on cells twice as wide.
        wide = [Link(tuple(2 * each for each in link.offset), -link.weight / 12) for link in found]
        return [Link(link.offset, 4 * link.weight / 3) for link in found] + wide
    return found


def stencil_symbol(grid: Grid, *vector: Any, diffusion: Sequence[float] = (1.0, 1.0, 1.0)) -> Any:
    """The rate at which diffusion changes the mode with this wave vector: the lattice's form of -D q²."""
    if grid.stencil.spectral:
        return -sum(constant * each**2 for constant, each in zip(diffusion, vector, strict=False))
    total = 0.0 * sum(vector)
    for link in links(grid):
        phase = sum(map(math.prod, zip(link.offset, grid.spacing, vector, strict=False)))
        total = total - 4 * diffusion[link.axis] * link.weight * np.sin(phase / 2) ** 2
    return total


def symbol_range(grid: Grid, diffusion: Sequence[float] = (1.0, 1.0, 1.0)) -> tuple[float, float]:
    """The least and the greatest symbol over all modes. The least sets an explicit method's longest step."""
    largest = max(diffusion) or 1.0
    least, greatest = _unit_range(replace(grid, mask=None), tuple(each / largest for each in diffusion))
    return largest * least, largest * greatest


@lru_cache(maxsize=64)
def _unit_range(grid: Grid, diffusion: tuple[float, ...]) -> tuple[float, float]:
    phases = np.linspace(-np.pi, np.pi, 241 if grid.dimensions < 3 else 25)
    vector = np.ix_(*(phases / grid.spacing[axis] for axis in grid.axes))
    symbols = stencil_symbol(grid, *vector, diffusion=diffusion)
    return float(symbols.min()), float(symbols.max())
