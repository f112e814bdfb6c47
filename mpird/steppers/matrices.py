"""A small complex matrix for each mode, with Python's operators, so that one formula serves all cases."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from mpird.arrays import Array


class ModeMatrix:
    """Its entries are by (row, column), and those left out are zero. A number stands for that times 1."""

    __array_ufunc__ = None

    def __init__(self, size: int, entries: dict[Any, Any]) -> None:
        self.size, self.entries = size, entries

    @classmethod
    def diagonal(cls, values: Sequence[Any] | Array) -> ModeMatrix:
        return cls(len(values), {(index, index): each for index, each in enumerate(values)})

    def __getitem__(self, place: tuple[slice, ...]) -> ModeMatrix:
        """The matrices of some of the modes."""
        return ModeMatrix(self.size, {at: entry[place] for at, entry in self.entries.items()})

    def __add__(self, other: ModeMatrix | float) -> ModeMatrix:
        right = other if isinstance(other, ModeMatrix) else ModeMatrix.diagonal([other] * self.size)
        places = self.entries | right.entries
        return ModeMatrix(
            self.size, {at: self.entries.get(at, 0) + right.entries.get(at, 0) for at in places}
        )

    def __sub__(self, other: ModeMatrix) -> ModeMatrix:
        negative: ModeMatrix = other * -1.0
        return self + negative

    def __mul__(self, other: Any) -> Any:
        """By a number, a matrix, or the modes of every species."""
        if isinstance(other, np.ndarray):
            result = np.zeros_like(other)
            for (row, column), entry in self.entries.items():
                result[row] += entry * other[column]
            return result
        if not isinstance(other, ModeMatrix):
            return ModeMatrix(self.size, {at: entry * other for at, entry in self.entries.items()})
        entries: dict[tuple[int, int], Any] = defaultdict(float)
        for (row, middle), column in product(self.entries, range(self.size)):
            if (middle, column) in other.entries:
                entries[row, column] = (
                    entries[row, column] + self.entries[row, middle] * other.entries[middle, column]
                )
        return ModeMatrix(self.size, dict(entries))

    __radd__, __rmul__ = __add__, __mul__

    def inverse(self) -> ModeMatrix:
        if all(row == column for row, column in self.entries):
            return ModeMatrix(self.size, {at: 1 / entry for at, entry in self.entries.items()})
        places = list(product(range(self.size), repeat=2))
        dense = np.stack(np.broadcast_arrays(*(self.entries.get(at, 0) for at in places)), axis=-1)
        dense = np.linalg.inv(dense.reshape(*dense.shape[:-1], self.size, self.size))
        return ModeMatrix(self.size, {(i, j): dense[..., i, j].copy() for i, j in places})


class MatrixArithmetic:
    """As `Arithmetic`, in NumPy, where some operands are matrices. `view` shows arrays as modes."""

    def __init__(self, formula: Callable[..., Sequence[Any]], view: Callable[[Array], Array]) -> None:
        self._formula, self._view = formula, view

    def __call__(self, *operands: Any, out: Sequence[Array]) -> None:
        results = self._formula(
            *(self._view(each) if isinstance(each, np.ndarray) else each for each in operands)
        )
        for target, result in zip(out, results, strict=True):
            self._view(target)[...] = result
