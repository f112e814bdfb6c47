"""NumPy's .npy files, and .npz archives of them."""

import struct
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.datasets import chosen_field
from mpird.case.datafiles.stored import Request, Stored, chunked, mapped, transposed
from mpird.errors import InputError

_CHUNK_VALUES = 2**17


def open_npy(request: Request) -> Stored:
    path = request.data.path
    with path.open("rb") as file:
        return _array(file, partial(mapped, path))


def open_npz(request: Request) -> Stored:
    archive = request.stack.enter_context(zipfile.ZipFile(request.data.path))
    arrays = {
        member.filename.removesuffix(".npy"): _member(request, archive, member)
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }
    if not arrays:
        raise InputError("it is a zip archive or a workbook, with no NumPy arrays; save the field as CSV")
    return chosen_field(request, arrays)


def _array(file: IO[bytes], values: Callable[[int, tuple[int, ...], np.dtype[Any]], Stored]) -> Stored:
    """Reads the header, and has `values(offset, shape, dtype)` open what follows it in C order."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = header(file)
    if dtype.hasobject:  # a pickle, which is never loaded; the type alone gets it refused
        return Stored(shape, dtype, lambda spans: np.empty(0))
    stored = values(file.tell(), shape[::-1] if is_fortran else shape, dtype)
    return transposed(stored) if is_fortran else stored


def _member(request: Request, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Stored:
    path = request.data.path
    stream = request.stack.enter_context(archive.open(member))
    if member.compress_type != zipfile.ZIP_STORED:
        return _array(stream, partial(_streamed, stream))
    # A member follows a header of 30 bytes, which ends in the lengths of the two fields that come next.
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        offset = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    return _array(stream, lambda start, shape, dtype: mapped(path, offset + start, shape, dtype))


def _streamed(stream: Any, start: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Stored:
    """A compressed array, in bands of whole rows. Seeking decompresses what it passes, and drops it."""
    stream.MAX_SEEK_READ = 2**20  # and not 16 MB at a time
    rows, width = (1, 1, *shape)[-2:]
    height = max(1, _CHUNK_VALUES // max(1, width))
    chunk = (*[1] * len(shape), height, width)[-len(shape) :]

    def load(*numbers: int) -> Array:
        corner = tuple(number * length for number, length in zip(numbers, chunk, strict=True))
        count = min(height, rows - (0, *corner)[-2])
        stream.seek(start + int(np.ravel_multi_index(corner, shape)) * dtype.itemsize)
        values = np.frombuffer(stream.read(count * width * dtype.itemsize), dtype)
        return values.reshape((*chunk[:-2], count, width)[-len(shape) :])

    return chunked(shape, dtype, chunk, load)
