"""What the output folder's files are called, and how to tell that a file is one of them."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpird.case.hdf5 import open_unlocked, system_fault
from mpird.errors import InputError
from mpird.version import __version__

FORMAT_VERSION = 3
"""The newest. Only packs and the links into them need it: every other file is still of version 1."""

CASE = "case.toml"
FRAMES = "frames"
PACKS = "packs"
MARKS = "marks"
"""These two are inside the frames' folder."""
MARK_NOTE = "note.txt"
ASIDE = "set-aside"
CHECKPOINTS = "checkpoints"
INPUTS = "inputs.h5"
INDEX = "run.h5"
XDMF = "run.xdmf"
PROBES = "probes.csv"
FAILURE = "failure.txt"
SWEEP = "sweep.json"
MEMBERS = "members"

# How the text files begin, which tells them from a user's files of the same names.
CASE_HEADING = "# Written by mpird: running this file reproduces the run in this folder.\n"
FAILURE_HEADING = "mpird: "
SWEEP_HEADING = '{\n  "format_version"'

# What h5py makes of a damaged file depends on where the damage is.
HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError)


class DamagedFile(InputError):
    """A file is missing, cut short or corrupt, or another program wrote it."""


class UnreadableFile(InputError):
    """The system failed to read a file, which says nothing about what the file holds."""

    @classmethod
    def of(cls, path: Path | str, number: int) -> "UnreadableFile":
        return cls(
            f"{path} cannot be read: {os.strerror(number).lower()}. It may well be sound, so keep it, "
            "and try again when the system can read it"
        )


def frame_path(folder: Path, number: int) -> Path:
    return folder / FRAMES / f"{number:06d}.h5"


def checkpoint_path(folder: Path, step: int) -> Path:
    return folder / CHECKPOINTS / f"{step:015d}.h5"


def listing(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208  (a Path for each would cost more than the listing)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise UnreadableFile.of(folder, error.errno or 0) from None


def numbered_names(folder: Path) -> list[str]:
    """The names of the frames or checkpoints in a subfolder, oldest first."""
    names = filter(re.compile(r"[0-9]{6,}\.h5").fullmatch, listing(folder))
    return sorted(names, key=lambda name: int(name[:-3]))


def numbered_files(folder: Path) -> list[Path]:
    return [folder / name for name in numbered_names(folder)]


def stored_document(folder: Path) -> dict[str, Any]:
    """The folder's case as TOML data, or nothing if it cannot be read."""
    try:
        return tomllib.loads((folder / CASE).read_text("utf-8-sig"))
    except (OSError, ValueError):
        return {}


def stamp(case_text: str) -> dict[str, Any]:
    """The attributes that every file carries."""
    return {"format_version": 1, "mpird_version": __version__, "case": case_text}


def brief_stamp(case_text: str) -> dict[str, Any]:
    """For frames and packs, which are too many to repeat a long list of events."""
    rest, _, events = case_text.partition("\n[[events]]")
    return stamp(case_text if len(events) < 4096 else rest)


def check_version(path: Path, version: Any) -> None:
    if version is None:
        raise DamagedFile(f"{path} was not written by mpird: it has no format_version")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but mpird {__version__} reads up to format version "
            f"{FORMAT_VERSION}; use a newer mpird"
        )


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn whatever HDF5 or the system raises in the body into `DamagedFile` or `UnreadableFile`."""
    try:
        yield
    except FileNotFoundError:
        raise DamagedFile(f"{path} is missing") from None
    except HDF5_ERRORS as error:
        if number := system_fault(error):
            raise UnreadableFile.of(path, number) from None
        detail = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise DamagedFile(f"{path} is damaged, or was not written by mpird ({detail})") from None


@contextmanager
def open_stored(path: Path) -> Iterator[h5py.File]:
    """Open one of mpird's HDF5 files, with the errors of `reading`."""
    with reading(path), open_unlocked(path) as file:
        check_version(path, number_in(file, "format_version"))
        yield file


def number_in(file: h5py.File, name: str, kind: str = "int64") -> Any:
    """An attribute, or None. `attrs.get` is thrice as slow, and takes a failed read for a missing one."""
    if not h5py.h5a.exists(file.id, name.encode()):
        return None
    h5py.h5a.open(file.id, name.encode()).read(value := np.empty((), np.dtype(kind)))
    return value.item()
