"""A convolution's kernel as weights on the lattice: how far it reaches, and what each cell counts for."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from operator import mul

import numpy as np

from mpird.arrays import PIECE, Array
from mpird.expressions.evaluate import evaluate, evaluator
from mpird.expressions.functions import RANDOM
from mpird.expressions.intervals import Interval, enclose, magnitude
from mpird.expressions.operators import SWITCHES
from mpird.expressions.tree import COORDINATES, Expression, apply, leaf, number, substitute, walk

SAMPLES = 2**21
"""About how many points an averaged kernel is looked at, in all."""
NEGLIGIBLE = 1e-17
"""A kernel ends where it stays below this share of its peak."""


@dataclass(frozen=True)
class Box:
    """What a term must know of the lattice. Each tuple has an entry for each true axis."""

    cells: tuple[int, ...]
    size: tuple[float, ...]
    origin: tuple[float, ...]
    periodic: tuple[bool, ...]
    density: Expression | None
    """The true volume for each unit of the coordinates', 0 outside a mask. None if no formula gives it."""
    is_even: bool
    """Whether all cells have the volume of their coordinates' box."""

    @property
    def spacing(self) -> list[float]:
        return [size / cells for size, cells in zip(self.size, self.cells, strict=True)]

    @cached_property
    def volume(self) -> float | None:
        return (
            None if self.density is None or self.density.needs - {*COORDINATES} else self.integral(number(1))
        )

    def integral(self, formula: Expression) -> float | None:
        """At t = 0, or None if it takes more than position and draws. Those are met in opposite pairs."""
        if self.density is None or not (formula * self.density).needs <= {*COORDINATES, "t", *RANDOM}:
            return None
        if (whole := apply("where", self.density, formula * self.density, 0)).constant is not None:
            return float(whole.value) * math.prod(self.size)
        axes = zip(self.origin, self.cells, self.spacing, strict=True)
        centres = [low + (np.arange(cells) + 0.5) * width for low, cells, width in axes]
        mirrored = substitute(whole, lambda each: {"uniform": 1 - each, "normal": -each}.get(each.kind))
        return float(
            sum(each.sum() for each in _sampled(whole + mirrored, centres)) * math.prod(self.spacing) / 2
        )

    def mean(self, formula: Expression) -> float | None:
        if formula.constant is not None:
            return formula.constant
        total = self.integral(formula)
        return total and self.volume and total / self.volume


def _sampled(formula: Expression, points: Sequence[Array], group: int = 1) -> Iterator[Array]:
    """[z, y, x] on a grid of points, in slabs across the last axis, each a multiple of `group` thick."""
    thickness = group * max(1, PIECE // (group * math.prod(map(len, points[:-1]))))
    for start in range(0, len(points[-1]), thickness):
        axes = np.ix_(points[-1][start : start + thickness], *points[-2::-1])
        shape, random = [each.size for each in axes], np.random.default_rng(start)
        known = {"y": 0.5, "t": 0.0, **dict(zip(COORDINATES, axes[::-1], strict=False))}
        values = evaluate(
            formula,
            lambda each: getattr(random, each.kind)(size=shape) if each.kind in RANDOM else known[each.kind],  # noqa: B023
        )
        yield np.broadcast_to(values, shape)


class Kernel:
    """A smooth kernel is taken at the cells' centres, which is spectrally accurate. One that jumps, or is
    too narrow or too steep for that, is averaged over each cell, which keeps its integral.
    """

    def __init__(self, formula: Expression, box: Box) -> None:
        # A 1D lattice has no displacement along y.
        flat = {leaf(name): Interval(number(0), number(0)) for name in COORDINATES[len(box.cells) :]}
        self._formula, self._box = enclose([formula], flat)[formula].low, box
        axes = zip(box.cells, box.periodic, strict=True)
        self._limits = [cells // 2 if periodic else cells - 1 for cells, periodic in axes]
        near = [min(each, 48 // len(box.cells) ** 2) for each in self._limits]
        squares = self._squares(near, 4)
        self.is_finite = bool(np.isfinite(squares).all())
        peak = math.sqrt(squares.max()) if self.is_finite else 0.0
        self.reach = [self._reach(axis, NEGLIGIBLE * peak) for axis in range(len(box.cells))]
        """In cells, either way along each axis."""
        self._offsets = [range(-each, each + 1) for each in self.reach]
        # A thin ring may lie far from the middle.
        wide = [min(each, int(PIECE ** (1 / len(near)) / 2)) for each in self.reach]
        jumps = any(each.kind in SWITCHES for each in walk([self._formula]))
        self._averaged = jumps or not all(
            math.isclose(self._squares(reach, 1).sum(), self._squares(reach, count).sum(), rel_tol=1e-4)
            for reach, count in ((near, 4), (wide, 2))
        )

    def _squares(self, reach: Sequence[int], count: int) -> Array:
        return self._means(
            self._formula * self._formula, [np.arange(-each, each + 1) for each in reach], count
        )

    def _reach(self, axis: int, least: float) -> int:
        """By interval arithmetic, so that no thin ring or distant bump is missed."""
        box, beyond, end = self._box, leaf("distance"), number(self._box.size[axis])
        spans = {
            leaf(name): Interval(number(-size), number(size))
            for name, size in zip(COORDINATES, box.size, strict=False)
        }
        sides = (
            spans | {leaf(COORDINATES[axis]): each}
            for each in (Interval(beyond, end), Interval(-end, -beyond))
        )
        largest = evaluator([magnitude(enclose([self._formula], each)[self._formula]).high for each in sides])

        def is_faint(cells: int) -> bool:
            return all(
                each <= least for each in largest(lambda _: np.float64(cells + 0.5) * box.spacing[axis])
            )

        return bisect_left(range(self._limits[axis]), True, key=is_faint)

    def _means(self, formula: Expression, offsets: Sequence[Array], count: int) -> Array:
        """Over `count` points along each axis of each cell."""
        within = (np.arange(count) - (count - 1) / 2) / count
        axes = zip(offsets, self._box.spacing, strict=True)
        slabs = _sampled(formula, [(each[:, None] + within).ravel() * width for each, width in axes], count)
        folded = (each.reshape([n for size in each.shape for n in (size // count, count)]) for each in slabs)
        return np.concatenate([each.mean(axis=tuple(range(1, each.ndim, 2))) for each in folded])

    def weights(self, offsets: Sequence[Array]) -> Array:
        """[z, y, x]: the kernel times a cell's box, at these displacements in cells along each axis."""
        box, share = self._box, SAMPLES / math.prod(map(len, self._offsets))
        # An even count keeps clear of a singularity at no displacement.
        count = 2 * int(np.clip(share ** (1 / len(offsets)) / 2, 1, 2048)) if self._averaged else 1
        # Halfway round a periodic axis, two displacements lead to one cell.
        widths = [
            width * np.where(periodic & (2 * abs(each) == cells), 0.5, 1)
            for each, cells, width, periodic in zip(
                offsets, box.cells, box.spacing, box.periodic, strict=True
            )
        ]
        return np.asarray(
            self._means(self._formula, offsets, count) * reduce(np.multiply.outer, widths[::-1])
        )

    @cached_property
    def _marginals(self) -> list[Array]:
        """The weights summed across each axis, round a ring with room to spare; and last their sizes, summed.

        Along a very long line, neighbours are lumped, or every rank would hold as much as the lattice.
        """
        *across, along = self._offsets
        rings, size = [np.zeros(min(8 * len(each), PIECE)) for each in self._offsets], 0.0
        thickness = max(1, PIECE // math.prod(map(len, across)))
        for start in range(0, len(along), thickness):
            offsets = list(map(np.array, (*across, along[start : start + thickness])))
            weights = self.weights(offsets).T
            size += np.abs(weights).sum()
            for axis, ring in enumerate(rings):
                places = offsets[axis] // -(-8 * len(self._offsets[axis]) // len(ring))
                np.add.at(ring, places, weights.sum(axis=tuple({*range(len(rings))} - {axis})))
        return [*rings, np.array(size)]

    @property
    def total(self) -> float:
        return float(self._marginals[0].sum())

    @property
    def has_one_sign(self) -> bool:
        return abs(self.total) > 0.999 * float(self._marginals[-1])

    @cached_property
    def range(self) -> tuple[float, float]:
        """Of the symbol, for waves along an axis. An imaginary part counts on both sides."""
        waves = np.concatenate([np.fft.rfft(each) for each in self._marginals[:-1]])
        real, spread = waves.real, np.abs(waves.imag)
        return min(0.0, float((real - spread).min())), max(0.0, float((real + spread).max()))

    @cached_property
    def table(self) -> Array:
        """All the weights. A run asks for them only if they are few."""
        return self.weights(list(map(np.array, self._offsets)))

    def symbol(self, wavenumbers: Sequence[Array]) -> Array:
        """The weights' Fourier transform, for arrays of one shape."""
        distinct, places = zip(*(np.unique(each, return_inverse=True) for each in wavenumbers), strict=True)
        counts, shape = list(map(len, distinct)), wavenumbers[0].shape
        largest = max(math.prod(counts), *map(mul, counts, map(len, self._offsets)))
        if largest > 16 * max(wavenumbers[0].size, 2**14) and max(counts) > 1:
            halves = zip(*(np.array_split(each.ravel(), 2) for each in wavenumbers), strict=True)
            return np.concatenate([self.symbol(each) for each in halves]).reshape(shape)
        result = self.table.T
        for axis in np.argsort(counts):
            # With no wave along an axis its factors are real, which saves a complex copy of the table.
            turns = np.outer(distinct[axis] * self._box.spacing[axis], self._offsets[axis])
            factors = np.exp(-1j * turns) if turns.any() else np.ones(turns.shape)
            result = np.moveaxis(np.tensordot(factors, result, (1, axis)), 0, axis)
        return np.asarray(result[places].reshape(shape), complex)


class Differentiation(Kernel):
    """The spectral derivative along a periodic axis."""

    def __init__(self, axis: int, box: Box) -> None:
        self._axis, self._box = axis, box
        self.reach = [cells // 2 * (each == axis) for each, cells in enumerate(box.cells)]
        self._offsets = [range(-each, each + 1) for each in self.reach]

    def weights(self, offsets: Sequence[Array]) -> Array:
        waves = math.tau * np.fft.fftfreq(self._box.cells[self._axis], self._box.spacing[self._axis])
        line = np.fft.ifft(1j * waves).real
        factors = [line[each] if axis == self._axis else np.ones(1) for axis, each in enumerate(offsets)]
        return np.asarray(reduce(np.multiply.outer, factors[::-1]))


@lru_cache(maxsize=32)
def kernel_on(formula: Expression, box: Box) -> Kernel:
    return Differentiation(formula.value, box) if formula.kind == "axis" else Kernel(formula, box)
