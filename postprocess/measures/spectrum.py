"""How a field's variance is shared among wavenumbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpird.arrays import Array
from postprocess.measures.transforms import Axes, mode_spacing, transform


@dataclass(frozen=True)
class Spectrum:
    axes: Axes
    power: Array
    """[qz, qy, qx]: each mode's variance."""

    @cached_property
    def magnitudes(self) -> Array:
        return np.asarray(np.sqrt(sum(np.ix_(*(axis.wavenumbers**2 for axis in self.axes[::-1])))))

    @property
    def dimensions(self) -> int:
        return sum(axis.cells > 1 for axis in self.axes)

    def shells(self, weights: Array | None = None) -> tuple[Array, Array]:
        """Wavenumbers, and the sum of the variance, or of these weights, over the modes nearest to each."""
        step, weights = mode_spacing(self.axes), self.power if weights is None else weights
        sums = np.bincount(np.rint(self.magnitudes / step).astype(int).ravel(), weights.ravel())
        return step * np.arange(len(sums)), sums

    def structure_factor(self) -> Array:
        """Each shell's mean wavenumber, and its mean of |integral of u exp(-i q x)|² over the volume."""
        weights = np.ones_like(self.power), self.magnitudes, self.power
        counts, lengths, power = (self.shells(each)[1][1:] for each in weights)
        volume, filled = np.prod([axis.cells * axis.spacing for axis in self.axes]), counts > 0
        return np.asarray(np.array([lengths, volume * power])[:, filled] / counts[filled])

    def length(self) -> float | None:
        """2π over the structure factor's first moment. It is summed by modes, so it has no shells' steps."""
        waves = self.magnitudes > 0
        weights = self.power[waves] / self.magnitudes[waves] ** (self.dimensions - 1)
        moment = weights @ self.magnitudes[waves]
        return float(2 * np.pi * weights.sum() / moment) if moment else None

    def dominant(self, spacing: float | None = None) -> float | None:
        """The variance-weighted mean wavenumber within 25% of the spectrum's peak.

        Give the `spacing` of spots or holes: the outline of a cluster of them may be stronger than they are.
        """
        found = self._peak(0.0)
        if found and spacing and found * spacing < np.pi:
            return self._peak(1.4 * np.pi / spacing) or found
        return found

    def resolves(self, wavenumber: float) -> bool:
        """Does the box fix this wavenumber, to within a tenth?

        Fewer than four waves do only if they fit it, and so make a sharp line. The arms of a small spiral fit
        no box, and their peak jumps from one of its modes to another as they turn.
        """
        waves = wavenumber * max(axis.cells * axis.spacing for axis in self.axes) / (2 * np.pi)
        ratios = self.magnitudes / wavenumber
        # What is seen to repeat may have harmonics.
        rivals = self.power[ratios < (1.5 if waves > 1.9 else np.inf)].sum()
        return bool(waves >= 4 or self.power[np.abs(ratios - 1) <= 0.25].sum() >= 0.85 * rivals)

    def _peak(self, least: float) -> float | None:
        wavenumbers, variance = self.shells()
        variance[wavenumbers < least] = 0
        if not variance.any():
            return None
        # Rings grow with q. Without this, the harmonics of narrow spikes would outweigh their spacing.
        rings = np.maximum(np.arange(len(variance)), 1) ** (self.dimensions - 1)
        peak, fullest = (
            wavenumbers[int(np.argmax(each + gaussian_filter1d(each, 1.0)))]
            for each in (variance / rings, variance)
        )
        # But on a wide lattice a faint slope has the strongest single mode, and is no pattern.
        near, best = (variance[np.abs(wavenumbers - each) <= 0.25 * each].sum() for each in (peak, fullest))
        if near < 0.1 * best:
            peak = fullest
        magnitudes = self.magnitudes
        reach = max(0.25 * peak, 0.51 * mode_spacing(self.axes))
        weights = self.power * (np.abs(magnitudes - peak) <= reach)
        return float(np.average(magnitudes, weights=weights)) or None


def spectrum(windows: Iterable[Array], axes: Axes, wall_value: float | None = None) -> Spectrum:
    """The mean over fields of one shape, each less its mean or the value that walls hold.

    Cells that are NaN count as flat.
    """
    total, count = np.zeros([axis.cells for axis in axes[::-1]]), 0
    for window in windows:
        inside = np.isfinite(window)
        if inside.any():
            values = window.astype(float)
            values -= values[inside].mean() if wall_value is None else wall_value
            # A run that has blown up keeps its shape, if not its size, where a square would overflow.
            values /= max(np.abs(values[inside]).max() / 1e100, 1.0)
            total += np.abs(transform(np.where(inside, values, 0.0), axes)) ** 2
            count += int(inside.sum())
    return Spectrum(axes, total / max(count, 1))
