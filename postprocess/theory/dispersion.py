"""Growth and drift of small waves on a uniform steady state, in the continuum.

A wave of wavenumber q in one direction grows by the eigenvalues of the sum of (i q)^k M_k, where M_0 is the
reactions' Jacobian J. With nothing but diffusion, that is J - q² D. Terms that reach far add their
kernels' transforms, and constrained species are eliminated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.optimize import brentq

from mpird.arrays import Array
from mpird.case.model import Grid
from mpird.discretisation.stencils import stencil_symbol
from mpird.equations.waves import Coefficients
from mpird.expressions.vectors import HIGHEST_ORDER
from mpird.methods.waves import eliminated

ROUNDING = 1e-10
"""Growth below this share of the reactions' rates is taken for none."""
FEW_SPECIES = 8
"""With more, eigenvalues are dear, and the scans over wavenumber and direction are coarser."""


def leading_eigenvalues(matrices: Array) -> Array:
    """For each matrix of a stack, the eigenvalue with the largest real part."""
    if matrices.shape[-1] == 2:
        # The quadratic formula is many times quicker. Its two forms each avoid a cancellation.
        a, b, c, d = (matrices[..., row, column] for row in (0, 1) for column in (0, 1))
        mean, root = (a + d) / 2, np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        with np.errstate(all="ignore"):
            return np.asarray(np.where(mean.real < 0, (a * d - b * c) / (mean - root), mean + root))
    values = np.linalg.eigvals(matrices).astype(complex)
    return np.take_along_axis(values, values.real.argmax(axis=-1)[..., None], axis=-1)[..., 0]


def directions(dimensions: int, step: float) -> Array:
    """[direction, axis]: one of each opposite pair, so many degrees apart. The first is along x."""
    turns = np.arange(0, 180, step if dimensions > 1 else 180)
    tilts = (turns + 90) % 180 - 90 if dimensions == 3 else [0]
    azimuth, elevation = (np.radians(each.ravel()) for each in np.meshgrid(turns, tilts))
    across = np.cos(elevation)
    return np.column_stack([np.cos(azimuth) * across, np.sin(azimuth) * across, np.sin(elevation)]).round(15)


@lru_cache(maxsize=64)
def long_wave_factor(grid: Grid, diffusion: tuple[float, ...], *direction: float) -> float:
    """The diffusion that long waves in this direction feel. It holds the stencil's scale, if that has one."""
    small = 1e-7 / max(grid.spacing[: grid.dimensions])
    vector = np.multiply(small, direction[: len(grid.cells)])
    rate = stencil_symbol(replace(grid, order=2), *vector, diffusion=diffusion)
    return float(f"{-rate / small**2:.12g}") + 0.0


def _typical_rate(matrices: Array) -> Array:
    """Whatever the species' units."""
    return np.asarray(np.sqrt(np.abs(matrices * matrices.swapaxes(-1, -2)).max(axis=(-2, -1))))


@dataclass(frozen=True)
class Dispersion:
    """Waves in one direction, on one state or on each of a stack. Wavenumbers are [..., state].

    Of a stack, as for a map, the scans are coarser, and there are no bands.
    """

    grid: Grid
    matrices: Array
    """[k, state, rate, species]"""
    far: Callable[[Array | float], Array] | None = None
    """What terms that reach far add to a wave's matrix."""
    constrained: tuple[int, ...] = ()

    @classmethod
    def of(cls, grid: Grid, coefficients: Coefficients, direction: Array) -> "Dispersion":
        """For waves with this unit vector (x, y, z)."""
        matrices = np.zeros((HIGHEST_ORDER + 1, *coefficients[0, 0, 0].shape))
        for orders, matrix in coefficients.items():
            if sum(orders) == max(orders) == 2:
                matrices[2] += long_wave_factor(grid, tuple(each / 2 for each in orders), *direction) * matrix
            else:
                matrices[sum(orders)] += np.prod(direction**orders) * matrix
        return cls(grid, matrices)

    @property
    def shortest(self) -> float:
        """The wavenumber of the lattice's shortest wave, up to which terms that reach far may swing."""
        return np.pi / max(self.grid.spacing[: self.grid.dimensions])

    @property
    def jacobian(self) -> Array:
        return np.asarray(self.matrices[0])

    @property
    def diffusion(self) -> Array:
        return np.diag(self.matrices[2])

    @property
    def only_diffuses(self) -> bool:
        """Do small waves feel nothing but each species' own, forward diffusion, as Turing supposed?"""
        others = self.matrices[2] - np.diag(self.diffusion.clip(0))
        return not (self.matrices[[1, 3, 4]].any() or others.any() or self.far or self.constrained)

    def with_diffusion(self, species: int, value: float) -> "Dispersion":
        matrices = self.matrices.copy()
        matrices[2, species, species] = value
        return replace(self, matrices=matrices)

    def matrix(self, wavenumbers: Array | float) -> Array:
        """It is real unless a derivative is of odd order."""
        stacked = np.asarray(wavenumbers)[..., None, None]
        whole = self.jacobian + (self.far(wavenumbers) if self.far else 0 * stacked)
        for order in (order for order in range(1, len(self.matrices)) if self.matrices[order].any()):
            whole = whole + (1, 1j, -1, -1j)[order % 4] * stacked**order * self.matrices[order]
        return eliminated(whole, np.array([at not in self.constrained for at in range(whole.shape[-1])]))

    def eigenvalue(self, wavenumbers: Array | float) -> Array:
        values = leading_eigenvalues(matrix := self.matrix(wavenumbers))
        # Short waves have large entries, whose rounding would pass for growth.
        rounding = 1e-14 * (_typical_rate(matrix) if matrix.shape[-1] > 2 else np.abs(values))
        return np.asarray(np.where(np.abs(values.real) > rounding, values, 1j * values.imag))

    def growth(self, wavenumbers: Array | float) -> Any:
        return self.eigenvalue(wavenumbers).real[()]

    def without_rounding(self, growth: float) -> float:
        return growth if abs(growth) > ROUNDING * self.reaction_rate else 0.0

    @cached_property
    def reaction_rate(self) -> Any:
        """With little or no reaction, the fastest growth stands in."""
        local = self.jacobian + (self.far(self.shortest) if self.far else 0)
        rate = np.maximum(_typical_rate(self.jacobian), _typical_rate(local))
        return np.maximum(rate, np.where(self.ill_posed, 0, self.scan[1].max(axis=0)))

    @cached_property
    def _crossovers(self) -> Array:
        """[pair, state]: the wavenumber at which two terms are equally fast, or NaN."""
        ends, orders = [], [k for k, each in enumerate(self.matrices) if each.any()]
        for j, k in combinations_with_replacement(orders, 2):
            # Loops of two species are free of units.
            loops = np.abs(self.matrices[j] * self.matrices[k].swapaxes(-1, -2))
            sizes = np.log(np.where(loops > 0, loops, np.nan)) / 2
            picks = (np.fmax, np.fmin) if k else (np.fmax,)
            ends += [((j + k) / 2, pick.reduce(sizes, (-2, -1))) for pick in picks]
        found = [np.exp((a - b) / (high - low)) for low, a in ends for high, b in ends if high > low]
        # Equations with no length of their own have the domain's.
        longest = np.full(self.jacobian.shape[:-2], 2 * np.pi / max(self.grid.size[: self.grid.dimensions]))
        found.append(np.where(np.isnan(found).all(axis=0), 5 * longest, np.nan))
        return np.asarray(np.clip(found, 1e-12 * longest, 1e12 * longest))

    @cached_property
    def scan(self) -> tuple[Array, Array]:
        """Growth from 0 to well past every wavenumber at which two terms compete, with its highest peaks."""
        low, high = 1e-3 * np.fmin.reduce(self._crossovers), 1e2 * np.fmax.reduce(self._crossovers)
        density = 6 if np.ndim(low) else 30 if len(self.jacobian) <= FEW_SPECIES else 15
        count = int(density * min(np.log10(high / low).max(), 20))
        wavenumbers = np.concatenate([[0 * low], np.geomspace(low, high, count)])
        if self.far:
            wavenumbers = np.union1d(wavenumbers, np.linspace(0, self.shortest, 400))
        growth = self.growth(wavenumbers)
        # Just past onset a peak is narrow, and a conserved total's zero would hide it. So close in on each.
        is_peak = (growth[2:-1] > growth[1:-2]) & (growth[2:-1] >= growth[3:])
        most = np.clip(is_peak.sum(axis=0).max(), 1, 2 if np.ndim(low) else 4)
        at = 2 + np.argsort(np.where(is_peak, -growth[2:-1], np.inf), axis=0, kind="stable")[:most]
        before, peaks, after = (np.take_along_axis(wavenumbers, at + side, 0) for side in (-1, 0, 1))
        heights, width = np.take_along_axis(growth, at, 0), np.maximum(peaks - before, after - peaks)
        # Each round narrows a peak by this factor. For one small matrix, more trials cost next to nothing.
        factor, rounds = (2, 7) if np.ndim(low) else (20, 6) if len(self.jacobian) < 3 else (2, 26)
        offsets = np.r_[1:factor, -1:-factor:-1]
        for _ in range(rounds * bool(is_peak.any())):
            trials = peaks + np.multiply.outer(offsets, width := width / factor)
            found = np.concatenate([[[peaks], [heights]], [trials, self.growth(trials)]], axis=1)
            peaks, heights = np.take_along_axis(found, found[1:].argmax(axis=1, keepdims=True), 1)[:, 0]
        both = np.concatenate([[wavenumbers, growth], [peaks, heights]], axis=1)
        wavenumbers, growth = np.take_along_axis(both, both[:1].argsort(axis=1, kind="stable"), 1)
        return wavenumbers, growth

    @cached_property
    def fastest(self) -> tuple[Any, Any]:
        """Wavenumber and growth. The wavenumber is infinite if growth rises for ever."""
        wavenumbers, growth = self.scan
        best = growth.argmax(axis=0) * (growth.max(axis=0) - growth[0] > ROUNDING * self.reaction_rate)
        (place,), (rate,) = (np.take_along_axis(each, np.array([best]), 0) for each in self.scan)
        rising = best == len(growth) - 1
        limit = self.growth(100 * wavenumbers[-1])
        return np.where(rising, np.inf, place)[()], np.where(rising, limit, rate)[()]

    @cached_property
    def bands(self) -> list[tuple[float, float]]:
        """Each range of wavenumbers that grow."""
        threshold, (wavenumbers, growth) = ROUNDING * self.reaction_rate, self.scan
        growing = growth > threshold
        edges = [
            brentq(lambda q: self.growth(q) - threshold, low, high, xtol=1e-15 * high)
            for low, high in (wavenumbers[at : at + 2] for at in np.flatnonzero(np.diff(growing)))
        ]
        if edges and not growing[0] and (growth[1 : growing.argmax()] >= 0).all():
            edges[0] = 0.0  # Every long wave grows, if only slowly, as where a total is conserved.
        edges = [0.0] * bool(growing[0]) + edges + [np.inf] * bool(growing[-1])
        return list(zip(edges[::2], edges[1::2], strict=True))

    @property
    def band(self) -> tuple[float, float] | None:
        """The one that holds the fastest wave."""
        return next((band for band in self.bands if band[0] <= self.fastest[0] <= band[1]), None)

    @property
    def extent(self) -> float:
        """The wavenumber up to which the curve is worth drawing."""
        edges = [edge for band in self.bands for edge in band if 0 < edge < np.inf]
        if edges and self.bands[-1][1] < np.inf:
            return 1.35 * max(edges)
        return float(max([1.5 * np.nanmedian(self._crossovers), *(3 * edge for edge in edges)]))

    @cached_property
    def ill_posed(self) -> Any:
        """Do ever shorter waves grow without bound?"""
        rate = _typical_rate(self.jacobian)
        short, shorter = self.growth(np.multiply.outer([1, 10], self.scan[0][-1]))
        return (short > 1e-6 * rate) & (shorter > np.maximum(2 * short, rate))

    @property
    def drift(self) -> float | None:
        """The speed of the fastest wave's crests along its wave vector, if they move one way."""
        wavenumber = self.fastest[0]
        if not 0 < wavenumber < np.inf:
            return None
        value, values = self.eigenvalue(wavenumber), np.linalg.eigvals(self.matrix(wavenumber))
        # With its conjugate among the eigenvalues, the wave stands still or runs either way.
        if np.abs(values - value.conj()).min() <= 1e-7 * max(float(abs(value)), self.reaction_rate):
            return None
        return float(-value.imag / wavenumber)

    @property
    def kind(self) -> Any:
        """A word, or an array of them."""
        values = self.eigenvalue(np.minimum(self.fastest[0], np.multiply.outer([0, 100], self.scan[0][-1])))
        uniform, fastest = values.real > ROUNDING * self.reaction_rate
        # A double eigenvalue splits by the square root of rounding.
        swings, travels = np.abs(values.imag) > 1e-6 * self.reaction_rate
        tests = {"ill-posed": self.ill_posed, "oscillatory": uniform & swings, "unstable": uniform}
        tests |= {"wave": fastest & travels, "turing": fastest}
        kinds = np.select(list(tests.values()), list(tests), "stable")
        return kinds if kinds.ndim else str(kinds)
