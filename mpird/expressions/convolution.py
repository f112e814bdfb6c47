"""A convolution's kernel as weights on the lattice: how far it reaches, and what each cell counts for."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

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
        near = [np.arange(-(most := min(each, 48 // len(box.cells) ** 2)), most + 1) for each in self._limits]
        squares = [
            self._means(formula=self._formula * self._formula, offsets=near, count=each) for each in (1, 4)
        ]
        self.is_finite = bool(np.isfinite(squares[1]).all())
        jumps = any(each.kind in SWITCHES for each in walk([self._formula]))
        self._averaged = jumps or not math.isclose(squares[0].sum(), squares[1].sum(), rel_tol=1e-4)
        peak = math.sqrt(squares[1].max()) if self.is_finite else 0.0
        self.reach = [self._reach(axis, NEGLIGIBLE * peak) for axis in range(len(box.cells))]
        """In cells, either way along each axis."""
        self._offsets = [range(-each, each + 1) for each in self.reach]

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

    def _slabs(self) -> Iterator[list[tuple[Array, Array]]]:
        """For each slab, the offsets along each axis with the weights summed across it; then their sizes."""
        *across, along = self._offsets
        thickness = max(1, PIECE // math.prod(map(len, across)))
        for start in range(0, len(along), thickness):
            offsets = [
                np.arange(each.start, each.stop) for each in (*across, along[start : start + thickness])
            ]
            weights, axes = self.weights(offsets).T, {*range(len(offsets))}
            sums = [(each, weights.sum(axis=tuple(axes - {axis}))) for axis, each in enumerate(offsets)]
            yield [*sums, (np.zeros(1), np.abs(weights).sum())]

    @cached_property
    def _kept_slabs(self) -> list[list[tuple[Array, Array]]]:
        return list(self._slabs())

    def _marginal(self, axis: int) -> Iterator[tuple[Array, Array]]:
        """In parts. A very long line's are not kept, or every rank would hold as much as the lattice."""
        return (each[axis] for each in (self._slabs() if max(self.reach) > PIECE else self._kept_slabs))

    @cached_property
    def total(self) -> float:
        return float(sum(weights.sum() for _, weights in self._marginal(0)))

    @property
    def has_one_sign(self) -> bool:
        return abs(self.total) > 0.999 * float(sum(size for _, size in self._marginal(-1)))

    @cached_property
    def range(self) -> tuple[float, float]:
        """Of the symbol, for waves along an axis. An imaginary part counts on both sides."""
        waves = []
        for axis, reach in enumerate(self.reach):
            lump, count = 1 + 16 * reach // PIECE, min(16 * reach + 8, PIECE)
            parts = (
                np.bincount(offsets // lump % count, each, count) for offsets, each in self._marginal(axis)
            )
            waves.append(np.fft.rfft(reduce(np.add, parts)))
        real, spread = np.concatenate(waves).real, np.abs(np.concatenate(waves).imag)
        return min(0.0, float((real - spread).min())), max(0.0, float((real + spread).max()))

    @cached_property
    def table(self) -> Array:
        """All the weights. A run asks for them only if they are few."""
        return self.weights(list(map(np.array, self._offsets)))

    def symbol(self, wavenumbers: Sequence[Array]) -> Array:
        """The weights' Fourier transform, for arrays of one shape."""
        if len(along := [axis for axis, each in enumerate(wavenumbers) if each.any()]) == 1:
            # Along one axis the marginal is enough, and no rank need hold all the weights.
            turns = -1j * wavenumbers[along[0]] * self._box.spacing[along[0]]
            parts = (
                [np.exp(each * offsets) @ weights for each in turns.flat]
                for offsets, weights in self._marginal(along[0])
            )
            return np.asarray(np.sum(list(parts), axis=0).reshape(turns.shape))
        distinct, places = zip(*(np.unique(each, return_inverse=True) for each in wavenumbers), strict=True)
        if math.prod(map(len, distinct)) > 16 * max(wavenumbers[0].size, 2**14):
            halves = zip(*(np.array_split(each.ravel(), 2) for each in wavenumbers), strict=True)
            return np.concatenate([self.symbol(each) for each in halves]).reshape(wavenumbers[0].shape)
        result = self.table
        for waves, offsets, width in zip(distinct, self._offsets, self._box.spacing, strict=True):
            result = np.tensordot(np.exp(-1j * np.outer(waves * width, offsets)), result, (1, -1))
        return np.asarray(result[places[::-1]].reshape(wavenumbers[0].shape))


kernel_on = lru_cache(maxsize=32)(Kernel)
