"""All of an HDF5 file but its values, laid out in memory. A full disk is then a plain `OSError`."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

PAGE_BYTES = 4096


@dataclass(frozen=True)
class Dataset:
    name: str
    shape: tuple[int, ...]
    dtype: Any
    """The name of a float type for values that ranks write; else whatever NumPy takes."""
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Header:
    size: int
    """Of the whole file."""
    parts: list[tuple[int, bytes]]
    """What to write at which offset, in order."""
    offsets: list[int]
    """Where each dataset's values begin."""


def create_in(stream: io.IOBase) -> h5py.File:
    """A new HDF5 file whose bytes depend on its contents alone. h5py's own way may add the time of day."""
    creation, access = h5py.h5p.create(h5py.h5p.FILE_CREATE), h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    in_order = h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED
    creation.set_link_creation_order(in_order)
    creation.set_attr_creation_order(in_order)
    creation.set_obj_track_times(False)
    # HDF5 1.8's structures are the oldest that carry checksums, and every reader in use knows them.
    access.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_V110)
    # Large datasets start on a page, which spares the file system a read before each write.
    access.set_alignment(2**20, PAGE_BYTES)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, stream)
    return h5py.File(h5py.h5f.create(repr(stream).encode(), h5py.h5f.ACC_TRUNC, creation, access))


def lay_out(datasets: list[Dataset], attributes: Mapping[str, Any], note_offsets: bool = False) -> Header:
    """Contiguous datasets, given their space at once and never filled. Each may note its `offset`."""
    recording, offsets = _Recording(), []
    with create_in(recording) as file:
        file.attrs.update(attributes)
        for dataset in datasets:
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            made = file.create_dataset(
                dataset.name, dataset.shape, np.dtype(dataset.dtype), dcpl=creation, fill_time="never"
            )
            made.attrs.update(dataset.attributes)
            offsets.append(int(made.id.get_offset()))
            if note_offsets:
                made.attrs["offset"] = offsets[-1]
    return Header(recording.size, recording.parts, offsets)


class _Recording(io.RawIOBase):
    """A file that notes what is written where, and holds nothing for the gaps."""

    def __init__(self) -> None:
        self.parts: list[tuple[int, bytes]] = []
        self.size = self.position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, data: Any) -> int:
        written = bytes(data)
        self.parts.append((self.position, written))
        self.position += len(written)
        self.size = max(self.size, self.position)
        return len(written)

    def readinto(self, buffer: Any) -> int:
        # HDF5 reads back what has left its cache, which takes megabytes of attributes.
        start, stop = self.position, self.position + len(buffer)
        found = bytearray(len(buffer))
        for offset, data in self.parts:
            low, high = max(start, offset), min(stop, offset + len(data))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = found
        self.position = stop
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size
