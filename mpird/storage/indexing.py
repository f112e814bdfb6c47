"""Stored values that are indexed as NumPy's arrays are, and read only the cells asked for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mpird.arrays import Array

_READ_WHOLE = {"min", "max", "argmin", "argmax", "sum", "mean", "std", "var", "copy", "astype", "T"}


class LazyArray(NDArrayOperatorsMixin, ABC):
    """Indexing reads what it needs. Arithmetic, NumPy's functions and the likes of `max()` read it all."""

    def __init__(self, shape: Sequence[int], dtype: Any) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self.ndim, self.size = len(shape), math.prod(shape)

    @abstractmethod
    def outer(self, cells: Sequence[Array]) -> Array:
        """The values at every combination of these indices, which rise along each axis. None is empty."""

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Array:
        np.broadcast_to(False, self.shape)[key]  # NumPy refuses a bad index
        cells, within = _split(key, self.shape)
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


def _split(key: Any, shape: tuple[int, ...]) -> tuple[list[Array], tuple[Any, ...]]:
    """The cells that an index touches along each axis, and the index that does the same among those alone."""
    parts: list[Any] = []
    for part in key if isinstance(key, tuple) else (key,):
        if part is None or part is Ellipsis or isinstance(part, slice):
            parts.append(part)
        else:
            parts += np.nonzero(part) if np.asarray(part).dtype == bool else [np.asarray(part, np.int64)]
    spare = len(shape) - sum(part is not None and part is not Ellipsis for part in parts)
    cells: list[Array] = []
    for place, part in enumerate(parts):
        lengths = shape[len(cells) :]
        if part is Ellipsis:
            cells += map(np.arange, lengths[:spare])
        elif isinstance(part, slice):
            parts[place] = turn = slice(None, None, -1 if (part.step or 1) < 0 else 1)
            cells.append(np.arange(*part.indices(lengths[0]))[turn])
        elif part is not None:
            touched, among = np.unique(part % lengths[0], return_inverse=True)
            parts[place] = among.reshape(part.shape)[()]
            cells.append(touched)
    return [*cells, *map(np.arange, shape[len(cells) :])], tuple(parts)
