"""A cut mask's outline within the cells that it cuts, for figures and for the live page."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.geometry import occupied
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.placement import at_corner, here
from mpird.expressions.level_sets import by_inequality
from mpird.expressions.tree import Expression


def _at_corners(case: Case, level: Expression, spans: Sequence[range]) -> Array:
    tree = at_corner(case, here(case.grid), level, (0,) * len(spans))
    return np.asarray(sample(case, [tree], *(range(span.start, span.stop + 1) for span in spans))[0])


def _in_parts(corners: Array, parts: Sequence[int]) -> Array:
    for count in parts:
        shares = (np.arange(count) + 0.5) / count
        finer = corners[..., :-1, None] + np.diff(corners)[..., None] * shares
        corners = np.moveaxis(finer.reshape(*corners.shape[:-1], -1), -1, 0)
    return corners


def cut_to_outline(case: Case, values: Array, spans: Sequence[range], parts: Sequence[int]) -> Array:
    """The values of a box of cells, each cut into so many parts along each axis, x first; NaN outside.

    The outline is the solver's own: where the level set is zero, if it is linear between the cells' corners.
    """
    # A species that is held on the outline has no value in a cut cell whose centre is outside.
    lacking = np.isnan(values) & ~sample(case, [occupied(case, each) for each in case.species], *spans).all(0)
    values = values[*ndimage.distance_transform_edt(lacking, None, False, True)]
    level = by_inequality(
        case.grid.level_set,
        lambda each: _in_parts(_at_corners(case, each, spans), parts) > 0,
        lambda kind, one, other: one & other if kind == "min" else one | other,
    )
    return np.where(level, np.kron(values, np.ones(parts[::-1], values.dtype)), np.nan)
