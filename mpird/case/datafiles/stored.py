"""What every format's reader is given and returns, and the parts that several of them share."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import DataFile, Grid
from mpird.errors import InputError

Spans = tuple[slice, ...]
"""A slice for each axis, with a start and a stop and no step."""

_CACHED_BYTES = 2**24


class Request(NamedTuple):
    data: DataFile
    grid: Grid
    stack: ExitStack
    """Closes what the reader leaves open."""


@dataclass(frozen=True)
class StoredAxis:
    name: str = ""
    coordinates: "Stored | None" = None


@dataclass(frozen=True)
class Stored:
    """An array in a file, to take slices of."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Spans], Array]
    axes: tuple[StoredAxis, ...] = ()
    """One for each axis, or none if the file says nothing of them."""
    default_frame: int | None = None
    """Set if the array is always a series, of which this one is meant unless the case says otherwise."""
    has_frame_chosen: bool = False
    """Whether the reader has taken the case's frame already, as it must where frames can differ in shape."""
    missing: str = ""
    """What marks a cell that has no value and so reads as NaN, for messages."""
    advice: str = ""
    """Added to the message about a wrong shape or type."""
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def axis(self, index: int) -> StoredAxis:
        return self.axes[index] if self.axes else StoredAxis()


def in_memory(values: Array, axes: tuple[StoredAxis, ...] = ()) -> Stored:
    return Stored(values.shape, values.dtype, values.__getitem__, axes)


def mapped(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Stored:
    """An array that lies in a file uncompressed, in C order."""
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise InputError("it is damaged: it ends before its last value")
    # Mapped afresh for each read, so that the pages read earlier do not stay in this rank's memory.
    return Stored(shape, dtype, lambda spans: np.array(np.memmap(path, dtype, "r", offset, shape)[spans]))


def chunked(
    shape: tuple[int, ...], dtype: np.dtype[Any], chunk: tuple[int, ...], load: Callable[..., Array]
) -> Stored:
    """An array that is decoded a chunk at a time, by `load(*the chunk's number along each axis)`."""
    cached = lru_cache(max(2, _CACHED_BYTES // max(1, math.prod(chunk) * dtype.itemsize)))(load)

    def read(spans: Spans) -> Array:
        starts, stops = np.array([(span.start, span.stop) for span in spans]).T
        values = np.empty(stops - starts, dtype)
        for numbers in itertools.product(*map(range, starts // chunk, -(-stops // chunk))):
            origin = np.multiply(numbers, chunk)
            common = np.array([np.maximum(starts, origin), np.minimum(stops, origin + chunk)])
            values[*map(slice, *common - starts)] = cached(*numbers)[*map(slice, *common - origin)]
        return values

    return Stored(shape, dtype, read)


def stacked(numbers: Sequence[int], open_layer: Callable[[int], Stored]) -> Stored:
    """These layers along a new first axis. Only the latest are kept open, with what they have decoded."""
    layer = lru_cache(2)(open_layer)
    first = layer(numbers[0])

    def read_one(number: int, spans: Spans) -> Array:
        if layer(number).shape != first.shape:
            raise InputError(f"its images {numbers[0]} and {number} differ in size or in their channels")
        return layer(number).read(spans)

    def read(spans: Spans) -> Array:
        return np.stack([read_one(number, spans[1:]) for number in numbers[spans[0]]])

    return replace(first, shape=(len(numbers), *first.shape), read=read)


def transposed(stored: Stored) -> Stored:
    """The array with its axes reversed, for one that was saved in Fortran order."""
    return replace(stored, shape=stored.shape[::-1], read=lambda spans: stored.read(spans[::-1]).T)
