"""Stored frames, and their values as arrays that are read only when indexed."""

from __future__ import annotations

import itertools
import math
import time
from bisect import bisect_left
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpird.arrays import Array, runs
from mpird.case.hdf5 import PACK_ATTRIBUTE, is_link
from mpird.case.model import Case
from mpird.errors import InputError
from mpird.storage.boxes import Box, Share, shape_of, within
from mpird.storage.checksums import band_sums, bands_of
from mpird.storage.format import DamagedFile, number_in, open_stored
from mpird.storage.indexing import LazyArray
from mpird.storage.species import BySpecies

# No species can have this name.
PACKED_CHECKSUMS = "frame checksums"


class Layout(NamedTuple):
    """How a frame's values are stored."""

    species: tuple[str, ...]
    """With the parameters and maps, if it holds any."""
    precision: str
    lattice_shape: tuple[int, ...]
    cells: Box

    @classmethod
    def of_case(cls, case: Case) -> Layout:
        output = case.output
        return cls(output.fields, output.precision, case.grid.shape, output.cells(case.grid)[::-1])

    @classmethod
    def of_file(cls, file: h5py.File) -> Layout:
        """Of a frame or a pack."""
        notes, datasets = (
            file.attrs,
            {name: h5py.h5d.open(file.id, name.encode()) for name in file if " " not in name},
        )
        lattice_shape, stride = tuple(notes["lattice_shape"].tolist()), number_in(file, "stride")
        ends = notes["region"].tolist() if "region" in notes else [(0, each) for each in lattice_shape]
        cells = tuple(range(start, stop, stride) for start, stop in ends)
        if {each.shape[-len(cells) :] for each in datasets.values()} != {shape_of(cells)}:
            raise DamagedFile(f"{file.filename} is damaged: its datasets do not have the lattice's shape")
        return cls(tuple(datasets), next(iter(datasets.values())).dtype.name, lattice_shape, cells)

    @property
    def attributes(self) -> dict[str, Any]:
        notes = {"stride": self.cells[0].step, "lattice_shape": self.lattice_shape}
        region = [(span.start, span.stop) for span in self.cells]
        return notes if region == [(0, each) for each in self.lattice_shape] else {**notes, "region": region}

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.cells)


class Slot(NamedTuple):
    """A frame's place in a pack."""

    pack: Path
    place: int
    link_bytes: int = 0
    """The size of the frame's own file, as the pack's table gives it."""


class Field(LazyArray):
    """One species in one frame, as [z, y, x]. Indexing it reads, and checks, the rows asked for."""

    def __init__(self, frame: Frame, species: str) -> None:
        super().__init__(frame.shape, frame.precision)
        self.frame, self.species = frame, species

    def outer(self, cells: Sequence[Array]) -> Array:
        with open_stored(self.frame.holder) as file:
            return self.read(file, cells)

    def read(self, file: h5py.File, cells: Sequence[Array]) -> Array:
        """As `outer`, from the frame's `holder`."""
        frame, whole = self.frame, tuple(map(range, self.frame.layout.shape))
        shown = within(frame.cells, frame.layout.cells)
        index = [span.start + span.step * each for span, each in zip(shown, cells, strict=True)]
        box = tuple(range(each[0], each[-1] + 1, np.gcd.reduce(each - each[0]) or 1) for each in index)
        is_solid = all(each[-1] - each[0] < len(each) for each in index)
        key: list[Any] = [*within(box, whole)]
        # HDF5 takes a list for one axis at most. Along the others, cells are picked out afterwards.
        uneven = [axis for axis, span in enumerate(box) if len(span) > len(index[axis])]
        if uneven and uneven[0] < self.ndim - 1:
            axis = uneven.pop(0)
            key[axis] = index[axis]

        def read(part: Box) -> Array:
            if is_solid and all(at[0] in span and at[-1] in span for at, span in zip(part, box, strict=True)):
                return values[within(part, box)]
            return np.asarray(dataset[*slot, *within(part, whole)])

        dataset, slot = file[self.species], (frame.slot.place,) if frame.slot else ()
        values: Array = dataset[*slot, *key]
        # A frame that was written before format 3 has no checksums.
        if frame.digest:
            self._verify(file, dataset, index, Share(whole, whole, frame.precision, read))
        for axis in uneven:
            values = values.take((index[axis] - box[axis].start) // box[axis].step, axis)
        return values

    def _verify(self, file: h5py.File, dataset: h5py.Dataset, index: list[Array], stored: Share) -> None:
        """Check the bands that hold these cells, but for those that have passed in this very file."""
        frame = self.frame
        if frame.slot:
            expected = file[PACKED_CHECKSUMS][frame.slot.place, frame.species.index(self.species)]
        elif number_in(file, "digest") == frame.digest:
            expected = dataset.attrs["checksums"]
        else:
            raise DamagedFile(f"{frame.path} has been replaced since the run was opened; open it again")
        (*counts, tall), status = bands_of(frame.layout.shape), frame.holder.stat()
        passed, due = np.zeros((2, *counts), bool)
        # A link's times say nothing of its pack, and a new file may change again within one tick of them.
        if not dataset.is_virtual and time.time() - status.st_mtime > 2:
            version = status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
            passed = _passed_bands((version, frame.digest, frame.slot, self.species), due.shape)
        planes, rows, _ = (np.zeros(1, int), np.zeros(1, int), *index)[-3:]
        due[planes[:, None], rows // tall] = True
        due &= ~passed
        whole, sums = (range(1), range(1), *stored.whole)[-3:], np.zeros_like(expected)
        for (_, deep), (_, bands) in itertools.product(*(runs(np.flatnonzero(due.any(at))) for at in (1, 0))):
            box = whole[0][deep], whole[1][bands.start * tall : bands.stop * tall], whole[2]
            sums += band_sums(stored._replace(own=box[-self.ndim :]))
        if (sums != expected)[due.ravel()].any():
            raise DamagedFile(f"{frame.path} is damaged: {self.species} does not match its checksum")
        passed |= due

    def __repr__(self) -> str:
        return f"<{self.species} at t = {self.frame.time:g}, of shape {self.shape}; [...] reads it>"


@lru_cache(256)
def _passed_bands(field: Hashable, shape: tuple[int, ...]) -> Array:
    """Which bands of one field, in one version of its file, have matched their checksums."""
    return np.zeros(shape, bool)


class History(LazyArray):
    """One species in an array of frames, as [time, z, y, x]. Indexing it reads only what is asked for.

    It is NaN where there is no frame, where one lacks the species, and past the end of a smaller one.
    """

    def __init__(self, frames: Array, species: str) -> None:
        kinds = {(frame.shape, frame.precision) for frame in frames.flat if frame is not None}
        shapes, precisions = zip(*kinds, strict=True)
        super().__init__((*frames.shape, *np.max(shapes, axis=0).tolist()), np.result_type(*precisions))
        self.frames, self.species = frames, species

    def outer(self, cells: Sequence[Array]) -> Array:
        chosen, inner = self.frames[np.ix_(*cells[: self.frames.ndim])], cells[self.frames.ndim :]
        shape, values = tuple(map(len, cells)), None
        present = (each for each in np.ndenumerate(chosen) if each[1] is not None and self.species in each[1])
        for holder, group in itertools.groupby(present, lambda each: each[1].holder):
            with open_stored(holder) as file:
                for place, frame in group:
                    held = [each[each < length] for each, length in zip(inner, frame.shape, strict=True)]
                    if not all(map(len, held)):
                        continue
                    found: Array = frame[self.species].read(file, held)
                    if found.size == math.prod(shape):
                        return found.reshape(shape)
                    values = np.full(shape, np.nan, self.dtype) if values is None else values
                    values[*place, *map(slice, found.shape)] = found
        return np.full(shape, np.nan, self.dtype) if values is None else values

    def __repr__(self) -> str:
        return f"<{self.species} in {self.frames.size:,} frames, of shape {self.shape}; [...] reads it>"


@dataclass(frozen=True, slots=True, repr=False)
class Frame(BySpecies[Field]):
    """One saved state. `frame["u"]` is a `Field`. No file stays open."""

    folder: Path
    name: str
    time: float
    step: int
    steady: bool
    """Did the run end here because it met `time.steady` or `time.until`?"""
    layout: Layout
    cells: Box
    """Those that its fields show: the layout's, or some of them."""
    slot: Slot | None = None
    """None if the frame's own file holds the values."""
    digest: int = 0
    """Tells this frame's time and values from any other's. 0 before format 3."""
    follows: int = 0
    """The digest of the frame before it, if that is known."""

    @classmethod
    def of(cls, path: Path, notes: Mapping[str, Any], layout: Layout, slot: Slot | None = None) -> Frame:
        moment = float(notes["time"]), int(notes["step"]), bool(notes["steady"])
        lineage = (int(notes["digest"]), int(notes["follows"])) if notes["digest"] else (0, 0)
        return cls(path.parent, path.name, *moment, layout, layout.cells, slot, *lineage)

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
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.cells)

    def leads_to(self, follows: int) -> bool:
        """May a state that `follows` this digest be from this frame's run?"""
        return follows == self.digest or not (follows and self.digest)

    def ends(self, case: Case) -> bool:
        """Is this the last state of a run of `case`?"""
        return self.steady or self.time >= case.time.end * (1 - 1e-13)

    def __getitem__(self, species: str) -> Field:
        self._index(species)
        return Field(self, species)

    def _names(self) -> tuple[str, ...]:
        return self.species

    def __repr__(self) -> str:
        return f"<frame {self.name}: {', '.join(self)} at t = {self.time:g}, step {self.step}>"


def read_frame(path: Path) -> Frame:
    with open_stored(path) as file:
        notes = {name: number_in(file, name) for name in ("step", "steady", "digest", "follows")}
        notes["time"] = number_in(file, "time", "float64")
        return Frame.of(path, notes, Layout.of_file(file), slot_in(file, path))


def slot_in(file: h5py.File, path: Path) -> Slot | None:
    """Where a link leads in the end. None if the file is no link."""
    if not is_link(file):
        return None
    target = path.parent / file.attrs[PACK_ATTRIBUTE].decode()
    with open_stored(target) as linked:
        slot = slot_in(linked, target) or Slot(target, 0)
    return Slot(slot.pack, slot.place + int(file.attrs["slot"]))


def places(frames: Sequence[Frame], numbers: range) -> slice:
    """Where the frames with these numbers stand in a list that is in order."""
    first, end = (
        bisect_left(frames, each, key=attrgetter("number")) for each in (numbers.start, numbers.stop)
    )
    return slice(first, end)


def stretches(frames: Sequence[Frame]) -> Iterator[tuple[slice, Frame, tuple[slice, ...]]]:
    """Frames in neighbouring slots of a pack, or one alone: their places, the first, and the slots."""

    def key(place: int) -> object:
        slot = frames[place].slot
        return (slot.pack, slot.place - place) if slot else place

    for _, (start, *others) in itertools.groupby(range(len(frames)), key):
        count, slot = 1 + len(others), frames[start].slot
        slots = (slice(slot.place, slot.place + count),) if slot else ()
        yield slice(start, start + count), frames[start], slots


def by_layout(frames: Sequence[Frame]) -> dict[Layout, list[Frame]]:
    groups: dict[Layout, list[Frame]] = {}
    for frame in frames:
        groups.setdefault(frame.layout, []).append(frame)
    return groups


def names_in(frames: Sequence[Frame]) -> tuple[str, ...]:
    """Of the fields that any of these holds."""
    return tuple({name: None for names in dict.fromkeys(each.species for each in frames) for name in names})


def refuse_splices(frames: Sequence[Frame]) -> None:
    """A copy that skips files by name or size can leave a folder with the frames of two runs."""
    for before, frame in itertools.pairwise(frames):
        if not before.leads_to(frame.follows) and frame.number == before.number + 1:
            raise InputError(
                f"{frame.folder} holds frames of two runs: {frame.name} was not computed from {before.name}. "
                "If this is a copy, make it again in an empty folder"
            )
