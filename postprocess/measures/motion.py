"""Whether a pattern has come to rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from postprocess.measures.pattern import FLAT, is_flat

SETTLED = 0.02
"""A pattern has settled if it changed by less than this share of its contrast; both root mean square."""


class Motion(NamedTuple):
    settled: bool | None
    """None if there are too few frames to tell."""
    unsteady: bool
    """Does a grown pattern keep moving, or the mean keep swinging?"""


def motion(fields: Sequence[Array], scale: float) -> Motion:
    """Of a few fields, oldest first. `scale` is the size against which a range counts as flat."""
    if len(fields) < 2 or not (inside := np.isfinite(fields).all(axis=0)).any():
        return Motion(None, False)
    # In units of the largest value, so that no square overflows.
    unit = max(scale, *(np.abs(field[inside]).max() for field in fields)) or 1.0
    (*earlier, last), scale = (field[inside] / unit for field in fields), scale / unit
    size = max(abs(last.mean()), scale)
    change = max(np.sqrt(np.mean((each - last) ** 2)) for each in earlier)
    if change <= SETTLED * max(last.std(), FLAT * size):
        return Motion(True, False)
    steps = np.diff([each.mean() for each in (*earlier, last)])
    if min(steps.max(), -steps.min()) > 0.01 * size + 0.5 * last.std():
        return Motion(False, True)
    flat = is_flat(last.min(), last.max(), scale)
    grown = [each for each in earlier if not flat and 0.5 < each.std() / last.std() < 2]
    return Motion(False, any(np.corrcoef(each, last)[0, 1] < 0.6 for each in grown))
