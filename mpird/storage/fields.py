"""One stored frame, and its values as arrays that are read only when indexed."""

from __future__ import annotations

import math
import time
from bisect import bisect_left
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.case.hdf5 import PACK_ATTRIBUTE
from mpird.case.model import Case, Grid
from mpird.storage.checksums import add_piece, band_rows
from mpird.storage.format import DamagedFile, open_stored
from mpird.storage.indexing import Cells, LazyArray
from mpird.storage.regions import CACHE_CELLS, Hyperslab
from mpird.storage.species import BySpecies

# No species can have this name.
PACKED_CHECKSUMS = "frame checksums"


def strided_shape(shape: Sequence[int], stride: int) -> tuple[int, ...]:
    return tuple(len(range(0, cells, stride)) for cells in shape)


def centres(grid: Grid, axis: int, cells: range) -> Array:
    """The coordinates of these cells along x (axis 0) or y (axis 1)."""
    return (np.arange(cells.start, cells.stop, cells.step) + 0.5) * grid.spacing[axis]


class Layout(NamedTuple):
    """How a frame's values are stored."""

    species: tuple[str, ...]
    precision: str
    lattice_shape: tuple[int, ...]
    stride: int

    @property
    def shape(self) -> tuple[int, ...]:
        return strided_shape(self.lattice_shape, self.stride)

    @property
    def species_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.precision).itemsize


class Slot(NamedTuple):
    """A frame's place in a pack."""

    pack: Path
    place: int


@dataclass(frozen=True, eq=False, repr=False)
class Field(LazyArray):
    """One species in one frame, [y, x] or [x]. Indexing it reads, and checks, the rows asked for."""

    frame: Frame
    species: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.frame.precision)

    def outer(self, cells: Sequence[Cells]) -> Array:
        skip = self.frame.stride // self.frame.layout.stride
        # HDF5 takes a list for one axis at most. The rows have it, and columns are picked out afterwards.
        *rows, columns = (
            slice(each.start * skip, each[-1] * skip + 1, each.step * skip)
            if isinstance(each, range)
            else each * skip
            for each in cells
        )
        span, picked = columns, slice(None)
        if not isinstance(columns, slice):
            span, picked = slice(columns[0], columns[-1] + 1), columns - columns[0]
        with open_stored(self.frame.holder) as file:
            dataset, slot = file[self.species], (self.frame.slot.place,) if self.frame.slot else ()
            # A frame that was written before format 3 has no checksums.
            if self.frame.digest:
                self._verify(file, dataset, slot, np.r_[rows[0] if rows else 0])
            values: Array = dataset[*slot, *rows, span]
        return values[..., picked]

    def _verify(self, file: h5py.File, dataset: h5py.Dataset, slot: tuple[int, ...], rows: Array) -> None:
        """Check the bands that hold these rows, but for those that have passed in this very file."""
        frame = self.frame
        if slot:
            expected = file[PACKED_CHECKSUMS][*slot, frame.species.index(self.species)]
        elif file.attrs["digest"] == frame.digest:
            expected = dataset.attrs["checksums"]
        else:
            raise DamagedFile(f"{frame.path} has been replaced since the run was opened; open it again")
        status, passed = frame.holder.stat(), np.zeros(len(expected), bool)
        # A link's times say nothing of its pack, and a new file may change again within one tick of them.
        if not dataset.is_virtual and time.time() - status.st_mtime > 2:
            version = status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
            passed = _passed_bands((version, frame.digest, slot, self.species), len(expected))
        height, width = (1, *frame.layout.shape)[-2:]
        tall, sums = band_rows(width), np.zeros_like(expected)
        bands = np.setdiff1d(rows // tall, np.flatnonzero(passed))
        for neighbours in np.split(bands, np.flatnonzero(np.diff(bands) > 1) + 1) if bands.size else ():
            span = range(height)[neighbours[0] * tall : (neighbours[-1] + 1) * tall]
            region = Hyperslab((height, width), span, range(width))
            for place in map(region.place, region.pieces(CACHE_CELLS)):
                add_piece(sums, np.atleast_2d(dataset[*slot, *place[-self.ndim :]]), place, width)
        if (sums[bands] != expected[bands]).any():
            raise DamagedFile(f"{frame.path} is damaged: {self.species} does not match its checksum")
        passed[bands] = True

    def __repr__(self) -> str:
        return f"<{self.species} at t = {self.frame.time:g}, of shape {self.shape}; [...] reads it>"


@lru_cache(256)
def _passed_bands(field: Hashable, count: int) -> Array:
    """Which bands of one field, in one version of its file, have matched their checksums."""
    return np.zeros(count, bool)


@dataclass(frozen=True, slots=True, repr=False)
class Frame(BySpecies[Field]):
    """One saved state. `frame["u"]` is a `Field`. No file stays open."""

    folder: Path
    name: str
    time: float
    step: int
    steady: bool
    """Did the run end here because it met `time.steady`?"""
    layout: Layout
    stride: int
    """Fields show every `stride`th cell of the lattice: a multiple of the layout's stride."""
    slot: Slot | None = None
    """None if the frame's own file holds the values."""
    digest: int = 0
    """Tells this frame's time and values from any other's. 0 before format 3."""
    follows: int = 0
    """The digest of the frame before it, if that is known."""

    @property
    def path(self) -> Path:
        return self.folder / self.name

    @property
    def holder(self) -> Path:
        """The file that has the values."""
        return self.slot.pack if self.slot else self.path

    @property
    def number(self) -> int:
        return int(self.name.removesuffix(".h5"))

    @property
    def species(self) -> tuple[str, ...]:
        return self.layout.species

    @property
    def precision(self) -> str:
        return self.layout.precision

    @property
    def lattice_shape(self) -> tuple[int, ...]:
        return self.layout.lattice_shape

    @property
    def shape(self) -> tuple[int, ...]:
        return strided_shape(self.lattice_shape, self.stride)

    def leads_to(self, follows: int) -> bool:
        """May a state that `follows` this digest be from this frame's run?"""
        return follows == self.digest or not (follows and self.digest)

    def ends(self, case: Case) -> bool:
        """Is this the last state of a run of `case`?"""
        return (
            self.steady or self.time >= case.time.end or math.isclose(self.time, case.time.end, rel_tol=1e-13)
        )

    def __getitem__(self, species: str) -> Field:
        self._index(species)
        return Field(self, species)

    def _names(self) -> tuple[str, ...]:
        return self.species

    def __repr__(self) -> str:
        return f"<frame {self.name}: {', '.join(self)} at t = {self.time:g}, step {self.step}>"


def read_frame(path: Path) -> Frame:
    with open_stored(path) as file:
        return frame_in(file, path)


def frame_in(file: h5py.File, path: Path) -> Frame:
    notes, species = file.attrs, tuple(file)
    stride, lattice_shape = int(notes["stride"]), tuple(map(int, notes["lattice_shape"]))
    if {file[name].shape for name in species} != {strided_shape(lattice_shape, stride)}:
        raise DamagedFile(f"{path} is damaged: its datasets do not have the lattice's shape")
    moment = float(notes["time"]), int(notes["step"]), bool(notes["steady"])
    layout = Layout(species, file[species[0]].dtype.name, lattice_shape, stride)
    lineage = (int(notes["digest"]), int(notes["follows"])) if "digest" in notes else (0, 0)
    return Frame(path.parent, path.name, *moment, layout, stride, slot_in(file, path), *lineage)


def slot_in(file: h5py.File, path: Path) -> Slot | None:
    """Where a link leads in the end. None if the file is no link."""
    if PACK_ATTRIBUTE not in file.attrs:
        return None
    target = path.parent / file.attrs[PACK_ATTRIBUTE].decode()
    with open_stored(target) as linked:
        pack, place = slot_in(linked, target) or (target, 0)
    return Slot(pack, place + int(file.attrs["slot"]))


def places(frames: Sequence[Frame], numbers: range) -> range:
    """Where the frames with these numbers stand in a list that is in order."""
    return range(
        *(bisect_left(frames, end, key=lambda frame: frame.number) for end in (numbers.start, numbers.stop))
    )


def at_one_stride(frames: Sequence[Frame]) -> tuple[Frame, ...]:
    """A resume may change `output.stride`. This shows the cells that all the frames have."""
    stride = math.lcm(*{frame.layout.stride for frame in frames})
    return tuple(frame if frame.stride == stride else replace(frame, stride=stride) for frame in frames)
