"""LU factors of a small stencil matrix. Every rank gathers it and does the same sums, so the bits agree."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mpird.arrays import Array
from mpird.discretisation.jacobian import LOCAL, Key
from mpird.multigrid.partition import Partition
from mpird.solvers.resolvent import Solve, resolvent

WIDEST_BAND = 80
"""Past this, SuperLU's ordering saves more than LAPACK's dense loops do."""


class Direct:
    """Collective. The pattern is found once, and `factorise` takes new values."""

    def __init__(self, partition: Partition, keys: Sequence[Key]) -> None:
        self._partition, count = partition, math.prod(partition.cells)
        self._stack, self._size = np.empty((len(keys), *partition.shape[1:])), partition.shape[0] * count
        own, parts = np.arange(count), list[Sequence[Array]]()
        for number, (row, column, offset) in enumerate(keys):
            # A link multiplies a difference.
            for at, sign in [
                partition.edges.columns(column, offset),
                *[(own, -np.ones(count))] * any(offset),
            ]:
                parts.append((row * count + own, column * count + at, number * count + own, sign))
        self._rows, self._columns, self._sources, self._signs = map(np.ravel, zip(*parts, strict=True))
        local = [keys.index(Key(at, at, LOCAL)) for at in range(partition.shape[0])]
        self._blocks = tuple(np.transpose([key[:2] for key in keys]))
        self._diagonal = np.add.outer(count * np.array(local), own).ravel()
        pattern = self._matrix(np.ones(len(self._rows)))
        self._order = reverse_cuthill_mckee(sparse.csr_array(pattern + pattern.T), symmetric_mode=True)
        self._place = np.argsort(self._order)
        rows, columns = self._place[self._rows], self._place[self._columns]
        self._band = band = int(abs(rows - columns).max())
        self._in_band = columns * (3 * band + 1) + 2 * band + rows - columns
        self._solve: Solve = lambda right: right * np.nan
        self._weights = np.ones(self._size)

    def _matrix(self, values: Array) -> sparse.csr_array:
        return sparse.csr_array((values, (self._rows, self._columns)), (self._size, self._size))

    def _row_weights(self, planes: Array) -> Array:
        """So that units choose no pivot. A species whose values are small would get another's rounding."""
        count = self._partition.shape[0]
        largest, weights = np.zeros((count, count)), np.ones(count)
        np.maximum.at(largest, self._blocks, np.abs(planes).max(axis=1))
        with np.errstate(all="ignore"):
            # In each column, no other species' entry is to outweigh its own.
            shares = np.nan_to_num(largest.diagonal() / largest, nan=math.inf)
            for _ in range(count - 1):
                weights = np.where(shares > 0, shares * weights, math.inf).min(axis=1, initial=1)
        return np.repeat(np.ldexp(1.0, np.frexp(weights)[1]), planes.shape[1])

    def factorise(self, entries: Iterable[Array | float]) -> None:
        """In the order of the keys. A matrix that is singular or not finite gives no finite solutions."""
        for plane, values in zip(self._stack, entries, strict=True):
            plane[...] = values
        flat, band = self._partition.gathered(self._stack).ravel(), self._band
        # A cell outside the mask has an empty row.
        empty = np.bincount(self._rows, abs(flat[self._sources]), self._size) == 0
        flat[self._diagonal[empty]] = 1
        self._weights = self._row_weights(flat.reshape(len(self._stack), -1))
        values = flat[self._sources] * self._signs * self._weights[self._rows]
        if band <= WIDEST_BAND:
            storage = np.bincount(self._in_band, values, self._size * (3 * band + 1)).reshape(self._size, -1)
            factors, pivots, _ = dgbtrf(storage.T, band, band, overwrite_ab=True)
            self._solve = lambda right: dgbtrs(factors, band, band, right[self._order], pivots)[0][
                self._place
            ]
            return
        try:
            self._solve = resolvent(self._matrix(-values), 0.0)
        except RuntimeError:
            self._solve = lambda right: right * np.nan

    def __call__(self, right: Array, out: Array) -> None:
        whole = self._partition.gathered(right)
        solution = self._solve(whole.ravel() * self._weights)
        out[...] = solution.reshape(whole.shape)[self._partition.box]
