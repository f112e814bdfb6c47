"""Discrete Laplacians, as links between cells, and their Fourier symbols."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mpird.case.model import Grid, Stencil
from mpird.case.schema import NAMED_WEIGHTS

FIVE_POINT = Stencil("5-point", NAMED_WEIGHTS["5-point"])


class Link(NamedTuple):
    """Joins each cell to the cell this many columns and rows on, and to the one as far back."""

    columns: int
    rows: int
    weight: float
    """Already divided by the squared spacing."""

    @property
    def axis(self) -> int:
        """Whose diffusion constant applies. Only links along an axis may tell x from y."""
        return 0 if self.columns else 1


def links(grid: Grid) -> list[Link]:
    """One link of each opposite pair. In 1D each column of weights collapses into its sum."""
    table = np.array(grid.stencil.weights)
    if grid.dimensions == 1:
        table = table.sum(axis=0, keepdims=True)
    found = []
    for (row, column), weight in np.ndenumerate(table):
        rows, columns = row - table.shape[0] // 2, column - table.shape[1] // 2
        if weight and (rows, columns) > (0, 0):
            found.append(Link(columns, rows, float(weight) / grid.spacing[0 if columns else 1] ** 2))
    return found


def stencil_symbol(
    grid: Grid, along_x: Any, along_y: Any, diffusion: tuple[float, float] = (1.0, 1.0)
) -> Any:
    """The rate at which diffusion changes the mode (qx, qy): the lattice's form of -D q²."""
    if grid.stencil.spectral:
        return -(diffusion[0] * along_x**2 + diffusion[1] * along_y**2)
    total = 0.0 * (along_x + along_y)
    for link in links(grid):
        phase = link.columns * grid.spacing[0] * along_x + link.rows * grid.spacing[1] * along_y
        total = total - 4 * diffusion[link.axis] * link.weight * np.sin(phase / 2) ** 2
    return total


def symbol_range(grid: Grid, diffusion: tuple[float, float] = (1.0, 1.0)) -> tuple[float, float]:
    """The least and the greatest symbol over all modes. The least sets an explicit method's longest step."""
    largest = max(diffusion) or 1.0
    least, greatest = _unit_range(replace(grid, mask=None), (diffusion[0] / largest, diffusion[1] / largest))
    return largest * least, largest * greatest


@lru_cache(maxsize=64)
def _unit_range(grid: Grid, diffusion: tuple[float, float]) -> tuple[float, float]:
    phases = np.linspace(-np.pi, np.pi, 241)
    along_y = phases[:, None] / grid.spacing[1] if grid.dimensions == 2 else 0.0
    symbols = stencil_symbol(grid, phases / grid.spacing[0], along_y, diffusion)
    return float(symbols.min()), float(symbols.max())
