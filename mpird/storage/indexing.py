"""Stored values that are indexed as NumPy's arrays are, and read only the cells asked for."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mpird.arrays import Array

Cells: TypeAlias = range | Array
"""Indices along one axis, rising, with none twice."""

_READ_WHOLE = frozenset(
    {"min", "max", "argmin", "argmax", "sum", "mean", "std", "var", "copy", "astype", "T"}
)


class LazyArray(NDArrayOperatorsMixin, ABC):
    """Indexing reads what it needs. Arithmetic, NumPy's functions and the likes of `max()` read it all."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]: ...

    @abstractmethod
    def outer(self, cells: Sequence[Cells]) -> Array:
        """The values at every combination of these indices. No axis is empty."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Array:
        cells, within = split(key, self.shape)
        shape = tuple(map(len, cells))
        values: Array = (self.outer(cells) if all(shape) else np.empty(shape, self.dtype))[within]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, LazyArray) for each in options.get("out", ())):
            raise TypeError("stored values cannot be changed; index them with [...] for a copy")
        arrays = (each[...] if isinstance(each, LazyArray) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name not in _READ_WHOLE:
            raise AttributeError(f"stored values have no {name!r}; index them with [...] for a NumPy array")
        return getattr(self[...], name)


def split(key: Any, shape: tuple[int, ...]) -> tuple[list[Cells], tuple[Any, ...]]:
    """The cells that an index touches along each axis, and the index that does the same among those alone."""
    parts = [_plain(part) for part in (key if isinstance(key, tuple) else (key,))]
    spare = len(shape) - sum(map(_axes_taken, parts))
    if spare < 0:
        raise IndexError(f"too many indices for {len(shape)} axes")
    cells: list[Cells] = []
    within: list[Any] = []
    for part in parts:
        lengths = shape[len(cells) :]
        if part is None or part is Ellipsis:
            cells += map(range, lengths[: 0 if part is None else spare])
            spare *= part is None
            within.append(part)
        elif isinstance(part, slice):
            span = range(lengths[0])[part]
            turn = slice(None, None, 1 if span.step > 0 else -1)
            cells.append(span[turn])
            within.append(turn)
        elif isinstance(part, int):
            _check_bounds(part, part, len(cells), lengths[0])
            cells.append(range(part % lengths[0], part % lengths[0] + 1))
            within.append(0)
        else:
            if part.dtype == bool and part.shape != lengths[: part.ndim]:
                raise IndexError(f"a boolean index of shape {part.shape} does not fit {lengths[: part.ndim]}")
            for indices, length in zip(
                part.nonzero() if part.dtype == bool else [part], lengths, strict=False
            ):
                _check_bounds(indices.min(initial=0), indices.max(initial=0), len(cells), length)
                touched, places = np.unique(indices % length, return_inverse=True)
                cells.append(touched)
                within.append(places.reshape(indices.shape))
    return [*cells, *map(range, shape[len(cells) :])], tuple(within)


def _plain(part: Any) -> Any:
    """One part of an index as None, ..., a slice, an int, or an array of booleans or of int64."""
    if part is None or part is Ellipsis or isinstance(part, slice):
        return part
    indices = np.asarray(part)
    if indices.dtype == bool and indices.ndim:
        return indices
    if indices.size and indices.dtype.kind not in "iu":
        raise IndexError(f"an index is made of integers, slices and boolean arrays, not {part!r}")
    return indices.astype(np.int64) if indices.ndim else operator.index(indices)


def _axes_taken(part: Any) -> int:
    if isinstance(part, np.ndarray) and part.dtype == bool:
        return part.ndim
    return part is not None and part is not Ellipsis


def _check_bounds(lowest: int, highest: int, axis: int, length: int) -> None:
    if lowest < -length or highest >= length:
        index = highest if highest >= length else lowest
        raise IndexError(f"index {index} is out of bounds for axis {axis} with size {length}")
