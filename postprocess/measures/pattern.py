"""What one field looks like: its class, wavelength and orientation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mpird.arrays import Array
from postprocess.measures.patches import Patch
from postprocess.measures.spectrum import Spectrum, spectrum
from postprocess.measures.zones import label

FLAT = 1e-3
"""A field is uniform if its range is below this share of its size."""
ISLANDS = ("spots", "holes", "balls")


class Measures(NamedTuple):
    pattern: str
    """Spots, stripes, holes or mixed; in 3D lamellae, tubes, balls or network; or one with no wavelength."""
    wavenumber: float | None = None
    orientation: float | None = None
    """The direction in which stripes run, in degrees from the x axis toward y, if they have one."""
    anisotropy: float | None = None
    """0 if no direction is favoured, 1 for straight stripes or flat lamellae."""
    spacing: float | None = None
    """From each island to its nearest neighbour, or from peak to peak in 1D."""
    length: float | None = None

    @property
    def wavelength(self) -> float | None:
        return None if self.wavenumber is None else 2 * np.pi / self.wavenumber


def measure(
    field: Array | Patch,
    spacing: Sequence[float] = (1.0,) * 3,
    periodic: Sequence[bool] = (True,) * 3,
    scale: float = 0.0,
    is_wave: Callable[[], bool] = lambda: False,
    modes: Spectrum | None = None,
) -> Measures:
    """Of a patch, or an array that is NaN outside a mask. Give the `scale` of one that may have decayed.

    A lone front or bump has a wavelength only if it is a pure sine, or if `is_wave` says that it grew as one.
    `modes` is a better spectrum for the wavelength than that of the patch between closed walls.
    A patch that cannot be laid flat has no plane waves, so nothing that comes from them, and no direction.
    """
    patch = field.unrolled() if isinstance(field, Patch) else Patch.flat(field, spacing, periodic)
    inside = patch.values[np.isfinite(patch.values)]
    if not inside.size or is_flat(inside.min(), inside.max(), scale):
        return Measures("uniform")
    # In units of the largest value, so that no square overflows.
    patch = replace(patch, values=patch.values / np.abs(inside).max())
    values, line = patch.values, patch.values.ndim == 1
    power, level = spectrum([values], patch.axes), middle_level(values)
    classify = _classify_plane if values.ndim == 2 else _classify_volume
    found = Measures("stripes" if line else classify(patch, level, power.dominant() or 0.0))
    if not (line or patch.curved):
        found = Measures(found.pattern, None, *_direction(patch))
    crossings, sine = _lone_crossings(patch, level), power.shells()[1].max() > 0.99 * power.power.sum()
    if crossings is not None and not (crossings == 2 and sine) and not is_wave():
        # A lone spot needs a background. Without one it is a dome, as where walls drain a region.
        share = patch.sizes[values > level].sum() / patch.sizes[np.isfinite(values)].sum()
        if found.pattern not in ("tubes", *ISLANDS) or 0.25 < share < 0.75:
            found = found._replace(pattern="pulse" if crossings == 2 else "front")
    else:
        apart = _island_spacing(patch, level) if line or found.pattern in ISLANDS else None
        modes = modes or power
        peak = None if patch.curved else modes.dominant(apart)
        sure = peak and (modes.resolves(peak) or is_wave())
        found = found._replace(spacing=apart, wavenumber=peak if sure else None)
    return found._replace(length=None if patch.curved else power.length())


def is_flat(lowest: float, highest: float, scale: float) -> bool:
    return highest - lowest <= FLAT * max(abs(lowest), abs(highest), scale)


def middle_level(values: Array) -> float:
    """The level half way between the mean of the values above it and that of the values below."""
    values = values[np.isfinite(values)]
    level = float(values.mean()) if values.size else np.nan
    for _ in range(12):
        above = values > level
        if above.any() and not above.all():
            level = float(values[above].mean() + values[~above].mean()) / 2
    return level


def _slopes(patch: Patch) -> Array:
    """[axis of space, cell]. A cell that lacks one slope counts for none."""
    slopes = patch.gradient(patch.values).reshape(-1, patch.values.size)
    return np.where(np.isfinite(slopes).all(axis=0), slopes, 0.0)


def _direction(patch: Patch) -> tuple[float | None, float]:
    """The orientation in a plane, and the anisotropy, from the structure tensor."""
    slopes = _slopes(patch)
    tensor, steepness = slopes @ slopes.T, np.square(slopes).sum(axis=0)
    strengths, directions = np.linalg.eigh(tensor)
    anisotropy = float(np.ptp(strengths) / strengths.sum()) if steepness.any() else 0.0
    # A few slopes, as a sparse mask leaves, may line up by chance.
    aligned = len(tensor) == 2 and anisotropy > 0.3 and np.ptp(strengths) > 2.5 * np.linalg.norm(steepness)
    # Rounded first, so that stripes along x are at 0, never at 179.999.
    angle = round(float(np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))), 1) % 180
    return angle if aligned else None, anisotropy


def _classify_plane(patch: Patch, level: float, wavenumber: float) -> str:
    """By how much of the high phase, or of the low one, lies in round islands."""
    # Toward 16 cells a wavelength, since coarser islands have no shape to speak of.
    wanted = int(np.ceil(16 * wavenumber * max(axis.spacing for axis in patch.axes) / (2 * np.pi)))
    patch = patch.refined(min(wanted, int(np.sqrt(2**20 / patch.values.size)), 4))
    high, low = patch.values > level, patch.values <= level
    shares = {
        name: _round_share(patch, phase, other)
        # The background of a few spots is one large island, so a phase that fills most of the field is out.
        for name, phase, other in (("spots", high, low), ("holes", low, high))
        if 0 < patch.sizes[phase].sum() <= 1.2 * patch.sizes[other].sum()
    }
    name = max(shares, key=lambda each: shares[each], default="")
    share = shares.get(name, 0.0)
    return name if share >= 0.7 else "mixed" if share >= 0.2 else "stripes"


def _round_share(patch: Patch, phase: Array, other: Array) -> float:
    """The share of a phase's area in islands that are compact and have slopes facing every way."""
    labels, count = label(phase, patch.wraps)
    members, sizes, radii = labels[phase] - 1, patch.sizes[phase], np.zeros(count)
    if patch.curved:
        shore = other & ~ndimage.binary_erosion(other)
        steps = patch.nearest(patch.at(shore.nonzero()), patch.at(phase.nonzero()))[0]
        depths = np.linalg.norm(steps, axis=0)
    else:
        # Pad periodic axes, so that depths are right across the seam.
        pads = [[0 if axis.ends else min(axis.cells // 2, 64)] * 2 for axis in patch.axes[::-1]]
        spacing = [axis.spacing for axis in patch.axes[::-1]]
        depths = ndimage.distance_transform_edt(np.pad(~other, pads, "wrap"), spacing)[np.pad(phase, pads)]
    np.maximum.at(radii, members, depths)
    areas, slopes = np.bincount(members, sizes), _slopes(patch)[:, phase.ravel()]
    tensors = np.transpose([[np.bincount(members, sizes * one * two) for one in slopes] for two in slopes])
    weak, strong = np.linalg.eigvalsh(tensors).T[-2:]
    # A disc has 1 and 0 for these two ratios. A stripe cut short by walls is compact, but aligned.
    is_round = (areas < 2.2 * np.pi * radii**2) & (strong - weak < 0.75 * (strong + weak))
    return float(areas[is_round].sum() / areas.sum())


def _classify_volume(patch: Patch, level: float, wavenumber: float) -> str:
    """By the level surface's mean curvature M and Gaussian curvature K, averaged over its area.

    In units of the rarer phase's volume over that area, (M, K) is (0, 0) for lamellae, (1/4, 0) for tubes,
    (1/3, 1/9) for balls and (0, -0.43) for a gyroid. Roughness averages out of both.
    """
    waves = [2 * np.pi / (wavenumber * axis.spacing or np.inf) for axis in patch.axes[::-1]]
    values = patch.blurred([3 if each > 7 else 1 for each in waves]).values - level
    slopes, high, low = patch.gradient(values), values > 0, values <= 0
    # The coarea formula, with a hat for the delta function. It must not fall between two layers of cells.
    width = 0.6 * min(values[high].mean(), -values[low].mean()) if high.any() and low.any() else 0
    width = max(width, 1.5 * np.nanmin(np.abs(values)))
    near = (np.abs(values) < width) & slopes.any(axis=0)
    hessian = np.array([patch.gradient(each)[:, near] for each in slopes])
    steepness = np.linalg.norm(slopes[:, near], axis=0)
    areas = steepness * (1 - np.abs(values[near]) / width) / width * patch.sizes[near]
    normal = slopes[:, near] / steepness
    shape = (hessian - normal[:, None] * np.einsum("in,ijn->jn", normal, hessian)) / steepness
    mean = np.trace(shape) / 2
    gaussian = 2 * mean**2 - np.einsum("ijn,jin->n", shape, shape) / 2
    if not (known := np.isfinite(gaussian)).any():
        return "mixed"
    thickness = min(patch.sizes[high].sum(), patch.sizes[low].sum()) / np.nansum(areas)
    mean, gaussian = (np.average(each[known], weights=areas[known]) for each in (mean, gaussian))
    if gaussian * thickness**2 < -0.1:
        return "network"
    return "lamellae" if abs(mean) * thickness < 0.11 else "balls" if gaussian > mean**2 / 2 else "tubes"


def _lone_crossings(patch: Patch, level: float) -> int | None:
    """The most times that a line of cells crosses the level, if the field is one front or one bump."""
    high, low = patch.values > level, patch.values <= level
    most = 0
    for at, wraps in enumerate(patch.wraps):
        crossed = (high & np.roll(low, 1, at)) | (low & np.roll(high, 1, at))
        most = max(most, int(np.max(crossed.sum(axis=at) - (0 if wraps else crossed.take(0, at)))))
    return most if most <= 2 and label(high, patch.wraps)[1] + label(low, patch.wraps)[1] <= 3 else None


def _island_spacing(patch: Patch, level: float) -> float | None:
    """The median distance from each island of the rarer phase to its nearest neighbour."""
    phase = min(patch.values > level, patch.values <= level, key=lambda each: patch.sizes[each].sum())
    labels, count = label(phase, patch.wraps)
    members, index = labels[phase] - 1, []
    sizes = np.bincount(members, patch.sizes[phase], count)
    # Specks of noise are no islands.
    if (kept := sizes * sizes.sum() > 0.03 * sizes @ sizes).sum() < 2:
        return None
    weights = (np.abs(patch.values[phase] - level) + 1e-30) * patch.sizes[phase]
    for cells, wraps, places in zip(phase.shape, patch.wraps, phase.nonzero(), strict=True):
        # A mean of angles, for the islands on a periodic seam. Between walls, the circle is far larger.
        turn = 2 * np.pi / (cells * (1 if wraps else 16))
        sums = (np.bincount(members, weights * part(turn * places)) for part in (np.sin, np.cos))
        index.append(np.arctan2(*sums) / turn)
    # From the larger half, since a wall cuts an island short and moves its centre.
    centres, large = patch.at(index), sizes >= 0.999 * np.median(sizes[kept])
    steps = patch.nearest(centres[:, kept], centres[:, large][:, :4096], 2)[0]
    return float(np.median(np.linalg.norm(steps, axis=0))) or None
