"""Writing one checkpoint, and reading it back on any number of ranks."""

import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np

from mpird.interruptions import interruption_point
from mpird.lattice.clock import Clock
from mpird.storage import durable
from mpird.storage.boxes import Share, parts, within
from mpird.storage.checksums import checksums
from mpird.storage.collective import staged_file
from mpird.storage.format import DamagedFile, open_stored, stamp
from mpird.storage.frames import Storable, block_share
from mpird.storage.header import Dataset, annotate, blank

# No species can have this name.
SEAL = "header checksum"
READ_CELLS = 2**18
Extent = tuple[int, int]
"""The first byte of a dataset's values, and how many they take."""


class Checkpoint(NamedTuple):
    """All of a checkpoint but the species' values."""

    path: Path
    case_text: str
    clock: Clock
    steady: bool
    frames: int
    """The number of the next frame."""
    checksums: dict[str, int]
    follows: int
    """The digest of the frame before that one; 0 if it is not known."""


def write_checkpoint(path: Path, state: Storable, case_text: str, frames: int, follows: int = 0) -> None:
    """Collective."""
    shares = _shares(state)
    sums = checksums(state.comm, shares.values()).sum(axis=1)

    extents: list[Extent] = []

    def describe(file: h5py.File, datasets: dict[str, Dataset]) -> None:
        notes = {"steady": int(state.steady), "frames": frames, "follows": follows}
        annotate(file.id, stamp(case_text) | state.clock._asdict() | notes)
        for dataset, checksum in zip(datasets.values(), sums, strict=True):
            annotate(dataset, {"checksum": checksum})
        extents.extend(map(_extent, (blank(file, SEAL, (1,), "<u4"), *datasets.values())))

    def seal() -> None:
        with durable.writing(path), partial.open("r+b") as raw:
            durable.write_at(
                raw.fileno(), _header_checksum(raw, extents).to_bytes(4, "little"), extents[0][0]
            )

    with staged_file(state.comm, path, state.case.output.hints, shares, describe) as partial:
        state.comm.on_first(seal)


def read_checkpoint(path: Path) -> Checkpoint:
    """Not collective. Raises `DamagedFile` unless every byte but the species' values is as written."""
    with open_stored(path) as file, path.open("rb") as raw:
        # Text comes last: HDF5 keeps no checksum on it, and can hang on text that is corrupt.
        if file[SEAL][0] != _header_checksum(raw, [_extent(file[name].id) for name in file]):
            raise DamagedFile(f"{path} is damaged: its header does not match its checksum")
        notes = file.attrs
        # An earlier release's checkpoint lacks the later parts of the clock, which then start afresh.
        clock = Clock(**{name: _plain(notes[name]) for name in Clock._fields if name in notes})
        sums = {name: int(file[name].attrs["checksum"]) for name in file if name != SEAL}
        frames, follows = int(notes["frames"]), int(notes["follows"]) if "follows" in notes else 0
        return Checkpoint(path, notes["case"], clock, bool(notes["steady"]), frames, sums, follows)


def restore(checkpoint: Checkpoint, state: Storable) -> None:
    """Fill `state`. Collective; raises `DamagedFile` on every rank if a value is not as written."""
    shares = {name: share for name, share in _shares(state).items() if name in checkpoint.checksums}
    with state.comm.together(), open_stored(checkpoint.path) as file:
        for name, share in shares.items():
            dataset = file[name]
            for part in parts(share.own, READ_CELLS):
                interruption_point()
                share.read(part)[...] = dataset[within(part, share.whole)]
    for name, checksum in zip(shares, checksums(state.comm, shares.values()).sum(axis=1), strict=True):
        if int(checksum) != checkpoint.checksums[name]:
            raise DamagedFile(f"{checkpoint.path} is damaged: {name} does not match its checksum")
    state.clock, state.steady = checkpoint.clock, checkpoint.steady


def _plain(attribute: Any) -> Any:
    """An HDF5 attribute as a Python number, text or tuple."""
    value = np.asarray(attribute).tolist()
    return tuple(value) if isinstance(value, list) else value


def _shares(state: Storable) -> dict[str, Share]:
    """They read views of the block's arrays."""
    arrays = dict(zip(state.case.names, state.values, strict=True), **state.kept)
    whole = tuple(map(range, state.case.grid.shape))
    return {name: block_share(state, values, whole, values.dtype.name) for name, values in arrays.items()}


def _extent(dataset: Dataset) -> Extent:
    return dataset.get_offset(), dataset.get_storage_size()


def _header_checksum(raw: BinaryIO, extents: list[Extent]) -> int:
    """The CRC-32 of the bytes around the datasets' values."""
    checksum = 0
    for offset, size in sorted(extents):
        checksum = zlib.crc32(raw.read(offset - raw.tell()), checksum)
        raw.seek(offset + size)
    return zlib.crc32(raw.read(), checksum)
