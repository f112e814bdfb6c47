"""NumPy arrays: their type in annotations, their alignment, and the pieces in which they are worked on."""

import math
from collections.abc import Iterator
from ctypes import addressof, c_char
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

CACHE_LINE = 64
# Cells worked on at a time, which bounds every temporary array.
PIECE = 2**19


def aligned_zeros(shape: tuple[int, ...], dtype: str) -> Array:
    """An array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


def address_of(array: Array) -> int:
    """Quicker than `array.ctypes.data`, and it refuses an array that is not contiguous."""
    return addressof(c_char.from_buffer(array.data))


def pieces(*shape: int, cells: int = 0) -> Iterator[tuple[slice, ...]]:
    """Cover an array of this shape with boxes of about `cells`, or `PIECE`, in the order of memory."""
    sides = [max(1, (cells or PIECE) // max(1, math.prod(shape[axis + 1 :]))) for axis in range(len(shape))]
    cuts = (
        [slice(start, start + side) for start in range(0, length, side)]
        for length, side in zip(shape, sides, strict=True)
    )
    return product(*cuts)


def runs(indices: Array, gap: int = 1) -> Iterator[tuple[slice, slice]]:
    """Split sorted indices where they jump by more than `gap`: each part, and the span that covers it."""
    start = 0
    for stop in [*(np.flatnonzero(np.diff(indices) > gap) + 1), len(indices)]:
        if stop > start:
            yield slice(start, stop), slice(int(indices[start]), int(indices[stop - 1]) + 1)
        start = stop
