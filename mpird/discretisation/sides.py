"""Which of the lattice's sides a mask reaches.

A disk that only touches its box does not, though a run of its cells do. Their faces are the mask's edge.
"""

import numpy as np

from mpird.arrays import pieces
from mpird.case.model import Case, Grid
from mpird.equations.positivity import HUGE
from mpird.expressions.evaluate import evaluate
from mpird.expressions.functions import RANDOM
from mpird.expressions.intervals import Interval, enclose, magnitude
from mpird.expressions.level_sets import ROUNDING
from mpird.expressions.tree import COORDINATES, Expression, number, walk


def just_within(grid: Grid, axis: int) -> tuple[float, float]:
    """Where a mask is looked at for an axis's two ends, so that an outline along one is that wall or seam."""
    low, high = grid.origin[axis], grid.origin[axis] + grid.size[axis]
    margin = 10 * ROUNDING * max(abs(low), abs(high))
    return low + margin, high - margin


def _reaches(grid: Grid, mask: Expression, axis: int, side: int) -> bool:
    # A face's very middle may be the one point of contact.
    lines = [grid.centre(each, np.arange(grid.cells[each]) + 0.05) for each in grid.axes]
    lines[axis] = np.array([just_within(grid, axis)[side]])
    for piece in pieces(*map(len, lines)):
        known = dict(zip(COORDINATES, np.ix_(*map(np.ndarray.__getitem__, lines, piece)), strict=False))
        if np.any(evaluate(mask, lambda each: known.get(each.kind, 0.5))):  # noqa: B023
            return True
    return False


def unreached_sides(case: Case) -> list[tuple[int, int]]:
    """By axis and side. A picture, a draw or an equality may be anything between the cells' centres."""
    grid, found = case.grid, list[tuple[int, int]]()
    if grid.mask is None:
        return found
    parts, anything = walk([mask := grid.mask.expression]), Interval(number(-HUGE), number(HUGE))
    unknown = [each for each in parts if each.kind in ("file", *RANDOM, "equal", "not_equal")]
    possibly = magnitude(enclose([mask], dict.fromkeys(unknown, anything))[mask]).high
    for axis in grid.axes:
        ends = [_reaches(grid, possibly, axis, side) for side in (0, 1)]
        found += [(axis, side) for side in (0, 1) if not (all(ends) if grid.periodic[axis] else ends[side])]
    return found
