"""The table of data formats. Each is told by its first bytes, so a wrong suffix does no harm."""

import re
from importlib import import_module
from typing import NamedTuple

from mpird.case.datafiles.memory import open_array
from mpird.case.datafiles.stored import Request, Stored
from mpird.errors import InputError


class Format(NamedTuple):
    name: str
    signature: bytes
    """A regular expression for the file's first bytes."""
    reader: str
    """The module and function that turn a Request into a Stored. It is imported only when needed."""
    suffixes: tuple[str, ...] = ()
    """A file with one of these, and no format's signature, is refused, and not tried as text."""
    has_datasets: bool = False


FORMATS = (
    Format("NumPy", rb"\x93NUMPY", "npy.open_npy", (".npy",)),
    Format("npz", rb"PK\x03\x04", "npy.open_npz", (".npz",), True),
    # HDF5 may begin after a user block, where MATLAB 7.3 puts its heading.
    Format("HDF5", rb"(.{512}|.{1024}|.{2048}|.{4096})?\x89HDF", "hdf5.open_hdf5", (".h5", ".hdf5"), True),
    Format("NetCDF", rb"CDF[\x01\x02\x05]", "netcdf.open_netcdf", (".nc",), True),
    # Version 4 has no heading, and begins with its first matrix's type, rows, columns and 0 for real.
    Format(
        "MATLAB", rb"MATLAB.{118}(\0\x01IM|\x01\0MI)|[\0-\x34]\0{3}.{8}\0{4}", "matlab.open_matlab", (), True
    ),
    Format("TIFF", rb"II[*+]\0|MM\0[*+]", "tiff.open_tiff", (".tif", ".tiff")),
    Format("PNG", rb"\x89PNG", "images.open_image", (".png",)),
    Format("JPEG", rb"\xff\xd8\xff", "images.open_image", (".jpg", ".jpeg")),
    Format("GIF, BMP or WebP", rb"GIF8[79]a|BM.{4}\0{4}|RIFF.{4}WEBP", "images.open_image"),
)
_TABLE = Format("table", b"", "tables.open_table", (), True)


def open_stored(request: Request) -> Stored:
    data = request.data
    if data.array is not None:
        return open_array(data.array.values, request.grid)
    with data.path.open("rb") as file:
        found = _format(file.read(4104), data.path.suffix.lower())
    if data.dataset is not None and not found.has_datasets:
        raise InputError(f"{found.name} files have no datasets to choose from")
    if data.labels is not None and found is not _TABLE:
        raise InputError(f"only a table of text has labels, and this is in {found.name} format")
    module, function = found.reader.split(".")
    stored: Stored = getattr(import_module(f"{__package__}.{module}"), function)(request)
    return stored


def _format(start: bytes, suffix: str) -> Format:
    for each in FORMATS:
        if re.match(each.signature, start, re.DOTALL):
            return each
    for each in FORMATS:
        if suffix in each.suffixes:
            if each.name == "HDF5":
                return each  # which looks past a user block of any size
            raise InputError(f"it is named {suffix}, but does not begin as such a file does")
    return _TABLE
