"""All of an HDF5 file but the values that the ranks write. Its bytes depend on its contents alone.

It takes h5py's low-level calls. The usual ones may add the time of day, and are most of a small frame's cost.
"""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.storage import durable

PAGE_BYTES = 4096
Dataset: TypeAlias = h5py.h5d.DatasetID
_TEXT = h5py.string_dtype()
Source = tuple[slice, str, Sequence[int], Sequence[slice]]
"""A place along a virtual dataset's first axis; then a file, the shape of its dataset, and the part shown."""

_CREATION, _ACCESS = h5py.h5p.create(h5py.h5p.FILE_CREATE), h5py.h5p.create(h5py.h5p.FILE_ACCESS)
_IN_ORDER = h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED
_CREATION.set_link_creation_order(_IN_ORDER)
_CREATION.set_attr_creation_order(_IN_ORDER)
_CREATION.set_obj_track_times(False)
# Past 8 attributes, HDF5 would otherwise build a heap and two B-trees for them.
_CREATION.set_attr_phase_change(32, 16)
# HDF5 1.8's structures are the oldest that carry checksums, and every reader in use knows them.
_ACCESS.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_V110)
# Large datasets start on a page, which spares the file system a read before each write.
_ACCESS.set_alignment(2**20, PAGE_BYTES)
_LINKS = h5py.h5p.create(h5py.h5p.LINK_CREATE)
_LINKS.set_char_encoding(h5py.h5t.CSET_UTF8)


def create_in(stream: io.IOBase) -> h5py.File:
    (access := _ACCESS.copy()).set_fileobj_driver(h5py.h5fd.fileobj_driver, stream)
    return h5py.File(h5py.h5f.create(b"%d" % id(stream), h5py.h5f.ACC_TRUNC, _CREATION, access))


@contextmanager
def laid_out(path: Path) -> Iterator[h5py.File]:
    """A new file, which afterwards has room for all its values. A full disk is a plain `OSError`."""
    with _Deferring(path, "w+") as stream:
        try:
            with create_in(stream) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure
        durable.reserve(stream.fileno(), stream.size)


def annotate(item: h5py.h5f.FileID | Dataset, attributes: Mapping[str, Any]) -> None:
    for name, given in attributes.items():
        value = np.asarray(given, _TEXT if type(given) is str else None, "C")
        stored, space, in_memory = _described(value.dtype, value.shape)
        h5py.h5a.create(item, name.encode(), stored, space).write(value, in_memory)


@lru_cache
def _described(dtype: np.dtype[Any], shape: tuple[int, ...]) -> tuple[Any, Any, Any]:
    return h5py.h5t.py_create(dtype, logical=True), h5py.h5s.create_simple(shape), h5py.h5t.py_create(dtype)


def _dataset(file: h5py.File, name: str, shape: Sequence[int], dtype: Any, creation: Any) -> Dataset:
    creation.set_obj_track_times(False)
    # A group that HDF5 made on the way would hold the time of day.
    if group := name.rpartition("/")[0]:
        file.require_group(group)
    stored, space, _ = _described(np.dtype(dtype), tuple(shape))
    return h5py.h5d.create(file.id, name.encode(), stored, space, creation, _LINKS)


def blank(file: h5py.File, name: str, shape: Sequence[int], dtype: Any) -> Dataset:
    """A contiguous dataset, given its space at once and never filled."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return _dataset(file, name, shape, dtype, creation)


def filled(file: h5py.File, name: str, values: Array) -> Dataset:
    (made := blank(file, name, values.shape, values.dtype)).write(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return made


def virtual(
    file: h5py.File, name: str, shape: Sequence[int], dtype: Any, sources: Iterable[Source]
) -> Dataset:
    """NaN where it has no source."""

    def space(shape: Sequence[int], key: Sequence[slice]) -> h5py.h5s.SpaceID:
        spans = [
            *(range(length)[part] for length, part in zip(shape, key, strict=False)),
            *map(range, shape[len(key) :]),
        ]
        made = h5py.h5s.create_simple(tuple(shape))
        made.select_hyperslab(*zip(*((span.start, len(span), span.step) for span in spans), strict=True))
        return made

    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    for place, path, stored, part in sources:
        creation.set_virtual(space(shape, [place]), path.encode(), name.encode(), space(stored, part))
    creation.set_fill_value(np.array(np.nan, dtype))
    return _dataset(file, name, shape, dtype, creation)


class _Deferring(io.FileIO):
    """Keeps a failure until the end, since HDF5 cannot close a file once a write to it has failed."""

    failure: OSError | None = None
    size = 0

    def write(self, data: Any) -> int:
        try:
            durable.write_at(self.fileno(), data, self.tell())
        except OSError as error:
            self.failure = self.failure or error
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = size or 0
        return self.size
