"""A cut mask's outline within the cells that it cuts, for figures and for the live page."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.placement import corner_level, here


def cut_to_outline(case: Case, values: Array, spans: Sequence[range], parts: Sequence[int]) -> Array:
    """The values of a box of cells, each cut into so many parts along each axis, x first; NaN outside.

    The outline is the solver's own: where the level set is zero, if it is linear between the cells' corners.
    """
    tree = corner_level(case, here(case.grid), (0,) * len(spans))
    level = sample(case, [tree], *(range(span.start, span.stop + 1) for span in spans))[0]
    # A species that is held on the outline has no value in a cut cell whose centre is outside.
    inner = sliding_window_view(level > 0, [2] * level.ndim).reshape(*values.shape, -1).all(axis=-1)
    values = values[*ndimage.distance_transform_edt(np.isnan(values) & ~inner, None, False, True)]
    for count in parts:
        shares = (np.arange(count) + 0.5) / count
        level = (level[..., :-1, None] + np.diff(level)[..., None] * shares).reshape(*level.shape[:-1], -1)
        level, values = (np.moveaxis(each, -1, 0) for each in (level, values.repeat(count, -1)))
    return np.where(level > 0, values, np.nan)
