"""A run as an xarray Dataset that reads its values only when they are needed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from mpird.arrays import Array
from mpird.storage.indexing import LazyArray, split


class _Backend(BackendArray):
    def __init__(self, values: LazyArray) -> None:
        self.values, self.shape, self.dtype = values, values.shape, values.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        """Each part of the key is an integer, a rising slice or an array, and acts on its own axis."""
        parts = [split(part, (length,)) for part, length in zip(key, self.shape, strict=True)]
        cells = [touched for (touched,), _ in parts]
        values = self.values.outer(cells) if all(map(len, cells)) else np.empty([*map(len, cells)])
        for axis, (_, within) in reversed(list(enumerate(parts))):
            values = values[(slice(None),) * axis + within]
        return np.asarray(values, self.dtype)


def _lazy(values: LazyArray) -> Any:
    """The outer layer takes a private copy when a user writes into the values."""
    indexed: Any = indexing.LazilyIndexedArray(_Backend(values))
    return indexing.CopyOnWriteArray(indexed)


def dataset(
    arrays: Mapping[str, LazyArray], axes: Mapping[str, Array], notes: Mapping[str, str]
) -> xarray.Dataset:
    variables = {name: (tuple(axes), _lazy(values)) for name, values in arrays.items()}
    return xarray.Dataset(variables, axes, notes)
