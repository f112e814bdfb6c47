"""The rings of cells round a pole, and the waves along them that are far shorter than a cell is elsewhere."""

from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.placement import in_cell
from mpird.equations.system import System
from mpird.expressions.tree import COORDINATES
from mpird.expressions.vectors import order

NARROWEST = 0.6
"""Of the least width across the rings: no wave along one may be stiffer than cells of this width allow."""


class Rings(NamedTuple):
    axis: int
    """The periodic one, along which they run."""
    narrowness: Array
    """Over the other axes, x last: the narrowest width allowed, over that of the ring's cells."""
    relief: float
    """The fastest decay by diffusion with those waves slowed, over that without."""


def rings(case: Case) -> Rings | None:
    """If slowing those waves would save most of the stages, and keep every total and bound."""
    grid, metric, found = case.grid, case.grid.metric, []
    if metric.is_flat or grid.mask or case.constrained or any(each.clip for each in case.species):
        return None
    if any(order(each.rate) > 2 for each in case.derived(System).equations):
        return None
    for axis in (each for each in grid.axes if grid.periodic[each] and grid.dimensions > 1):
        if COORDINATES[axis] not in metric.volume.needs:
            trees = [in_cell(case, metric.lengths[at]) * grid.spacing[at] for at in grid.axes]
            spans = (range(1 if at == axis else cells) for at, cells in enumerate(grid.cells))
            widths = np.abs(sample(case, trees, *spans)).squeeze(-1 - axis)
            along, across = widths[axis], np.delete(widths, axis, 0)
            least, others = NARROWEST * across.min(), (across**-2).sum(axis=0)
            relief = (others + np.maximum(along, least) ** -2).max() / (others + along**-2).max()
            found += [Rings(axis, least / along, float(relief))] * bool(relief < 0.1)
    return min(found, key=lambda each: each.relief, default=None)
