"""The one Krylov solver: BiCGStab (van der Vorst, 1992), which needs no symmetry.

Its shadow residual is noise, as in Sonneveld and van Gijzen's IDR (2008). That is a product of a row and a
column, so it takes no room. The sums have the same bits on any layout, and so has the solution.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from mpird.arrays import Array
from mpird.expressions.derivatives import ZERO
from mpird.expressions.tree import Expression, leaf
from mpird.kernels.dots import product
from mpird.kernels.pointwise import Pointwise
from mpird.lattice.sums import totals
from mpird.multigrid.partition import Partition, Vector


class _Pass:
    """A formula for one species, of two numbers and some vectors. It gives new vectors, then terms to sum."""

    def __init__(
        self, partition: Partition, outputs: int, formula: Callable[..., Sequence[Expression]]
    ) -> None:
        self._comm, species = partition.comm, range(partition.shape[0])
        a, b, *names = inspect.signature(formula).parameters
        vectors = [[leaf("operand", (name, at)) for at in species] for name in names]
        numbers = leaf("operand", a), leaf("operand", b)
        trees = list(zip(*(formula(*numbers, *each) for each in zip(*vectors, strict=True)), strict=True))
        sums = [sum(each, ZERO) for each in trees[outputs:]]
        self._kernel = Pointwise([*chain(*trees[:outputs])], [*numbers, *chain(*vectors)], list, sums=sums)

    def __call__(self, *operands: Array | float, out: Sequence[Array] = ()) -> Array:
        self._kernel(operands, out)
        return np.array(totals(self._comm, self._kernel.bins))


def _noise(numbers: Array) -> Array:
    """Between -1 and 1, by SplitMix's mixing of whole numbers."""
    bits = numbers.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ bits >> np.uint64(30)) * np.uint64(factor)
    return bits / 2.0**63 - 1


class BiCGStab:
    """Collective. It keeps four vectors."""

    def __init__(self, partition: Partition) -> None:
        self.work = [partition.vector() for _ in range(4)]
        *outer, columns = np.ix_(range(partition.shape[0]), *partition.spans[::-1])
        rows = np.ravel_multi_index(outer, (partition.shape[0], *partition.cells[:0:-1]))
        self._shadow = _noise(2 * rows), _noise(2 * (columns + outer[0] * partition.cells[0]) + 1)
        self._cells = math.prod(partition.cells)

        def advance(a, _, x, r, step, image, w, row, column):  # type: ignore[no-untyped-def]
            left = product(r - a * image, w)
            return x + a * step, r - a * image, left * left, left * row * column

        self._advance, self._turn = (
            _Pass(partition, 2, advance),
            _Pass(partition, 1, lambda a, b, r, p, v: [r + a * (p - b * v)]),
        )
        self._shadowed = _Pass(partition, 0, lambda a, b, v, w, row, column: [product(v, w) * row * column])
        self._along = _Pass(
            partition, 0, lambda a, b, t, r, w: [product(t, w) * product(each, w) for each in (r, t)]
        )

    @np.errstate(all="ignore")
    def __call__(self, apply: Callable[[Vector, Vector], None], x: Array, errors: Array) -> int | None:
        """Solves A x = work[0], where `apply(x, out)` gives A x. Returns the count of those, or None.

        The system comes preconditioned, so that the residual is near the error. Each species' root mean
        square must fall below its `errors`.
        """
        residual, direction, image, second = self.work
        r, p, v, t = (each.values for each in self.work)
        scale = [(self._cells**-0.5 / errors).reshape(-1, *[1] * (x.ndim - 1)), *self._shadow]
        x[...], p[...], products = 0, r, 0
        squared, rho = self._advance(0.0, 0.0, x, r, r, r, *scale, out=[x, r])
        # A dozen usually do. Where a mask is a maze, coarse cells help little, and it takes far more.
        while squared > 1 and products < 200 + 8 * math.isqrt(self._cells):
            apply(direction, image)
            alpha = rho / self._shadowed(0.0, 0.0, v, *scale)[0]
            squared, products = self._advance(alpha, 0.0, x, r, p, v, *scale, out=[x, r])[0], products + 1
            if not squared > 1:
                break
            apply(residual, second)
            omega = np.divide(*self._along(0.0, 0.0, t, r, scale[0]))
            earlier, (squared, rho) = rho, self._advance(omega, 0.0, x, r, r, t, *scale, out=[x, r])
            self._turn(rho / earlier * alpha / omega, omega, r, p, v, out=[p])
            products += 1
        x += r
        return products if squared <= 1 else None
