"""Whether a field repeats, and so has a wavelength at all: lone fronts, white noise, islands' spacing."""

import numpy as np
from scipy.spatial import KDTree

from mpird.arrays import Array
from postprocess.measures.spectrum import Spectrum
from postprocess.measures.transforms import Axes
from postprocess.measures.zones import label


def lone_crossings(values: Array, level: float, axes: Axes) -> int | None:
    """The most times that a row or a column crosses the level, if the field is one front or one bump."""
    high, low = values > level, values <= level
    most = 0
    for at, axis in enumerate(axes):
        along = 1 - at
        crossed = (high & np.roll(low, 1, along)) | (low & np.roll(high, 1, along))
        counts = crossed.sum(axis=along) - (crossed.take(0, along) if axis.ends else 0)
        most = max(most, int(counts.max()))
    return most if most <= 2 and label(high, axes)[1] + label(low, axes)[1] <= 3 else None


def is_white(values: Array, spectrum: Spectrum) -> bool:
    """Is no mode stronger than chance makes the strongest? A lone spike passes that, but has heavy tails."""
    inside = values[np.isfinite(values)]
    squares, power = np.square(inside - inside.mean()), spectrum.power
    if inside.size < 8 or not squares.any():
        return False
    kurtosis = np.mean(np.square(squares / squares.mean()))
    return bool(kurtosis < 6 and power.max() < (2 * np.log(power.size) + 8) * power.mean())


def island_spacing(values: Array, level: float, axes: Axes) -> float | None:
    """The median distance from each island of the rarer phase to its nearest neighbour."""
    phase = min(values > level, values <= level, key=np.count_nonzero)
    labels, count = label(phase, axes)
    if count < 2:
        return None
    members, weights = labels[phase] - 1, np.abs(values[phase] - level) + 1e-300
    weights /= weights.max()
    centres, box = [], []
    for axis, cells in zip(axes, np.nonzero(phase)[::-1], strict=True):
        # A mean of angles, for the islands on a periodic seam. Between walls, the circle is far larger.
        period = axis.cells * (16 if axis.ends else 1)
        angles = 2 * np.pi * cells / period
        mean = np.arctan2(*(np.bincount(members, weights * part(angles)) for part in (np.sin, np.cos)))
        box.append(period * axis.spacing)
        centres.append(mean / (2 * np.pi) % 1 * box[-1] % box[-1])
    points = np.transpose(centres)
    return float(np.median(KDTree(points, boxsize=box).query(points[:4096], 2)[0][:, 1])) or None
