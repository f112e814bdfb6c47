"""Reading a run's folder, without MPI and without locks. The run may still be going on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.case.sources import user_path
from mpird.display import card
from mpird.errors import InputError
from mpird.loading import case_text, load_case
from mpird.storage.boxes import Box, common
from mpird.storage.fields import Field, Frame, History, by_layout, names_in, refuse_splices
from mpird.storage.format import CASE, FAILURE, FAILURE_HEADING, FRAMES, SWEEP, DamagedFile, numbered_names
from mpird.storage.packs import find_frame, packed_frames
from mpird.storage.points import centres, coordinates
from mpird.storage.probes import read_probes
from mpird.storage.species import BySpecies

if TYPE_CHECKING:
    import xarray

__all__ = ["Field", "Frame", "History", "Run", "open_run", "read_failure"]


@dataclass(frozen=True, repr=False)
class Run(BySpecies[History]):
    """A run's folder as it was when opened. `run["u"]` is a `History`."""

    folder: Path
    case: Case
    frames: tuple[Frame, ...]
    """At least one, oldest first, all of one shape."""
    failure: str | None
    """The message that the run ended with, if it failed."""

    @property
    def cells(self) -> Box:
        """The lattice's indices that the frames show, as [z, y, x]."""
        return self.frames[0].cells

    @property
    def stride(self) -> int:
        return self.cells[0].step

    @property
    def cropped(self) -> bool:
        """Has `output.region` cut off a part of the lattice?"""
        return self.cells != tuple(range(0, length, self.stride) for length in self.case.grid.shape)

    @property
    def times(self) -> Array:
        return np.array([frame.time for frame in self.frames])

    def centres(self, axis: int) -> Array:
        """Of the frames' cells. An axis that the lattice lacks has one cell."""
        return (*centres(self.case.grid, self.cells)[::-1], np.full(1, 0.5), np.full(1, 0.5))[axis]

    @property
    def x(self) -> Array:
        return self.centres(0)

    @property
    def y(self) -> Array:
        return self.centres(1)

    @property
    def z(self) -> Array:
        return self.centres(2)

    @cached_property
    def probes(self) -> dict[str, Array]:
        """`time`, and each probe's values at those times."""
        return read_probes(self.folder) if self.case.probes else {}

    @property
    def finished(self) -> bool:
        return self.frames[-1].ends(self.case)

    @property
    def missing(self) -> list[int]:
        """The numbers of frames that have been deleted from before the last."""
        return sorted(set(range(self.frames[-1].number)) - {frame.number for frame in self.frames})

    def lacks(self, *names: str, cropped: bool = False, strided: bool = False) -> str | None:
        """Says so unless every frame holds these fields, or else every species, on the whole lattice."""
        held = {frame.species for frame in self.frames}
        if absent := [name for name in names or self.case.names if not all(name in each for each in held)]:
            return f"the frames do not hold {', '.join(absent)}; set output.fields so that they do"
        if self.cropped and not cropped:
            return "the frames hold only a part of the lattice; leave out output.region"
        if self.stride > 1 and not strided:
            return f"the frames hold only one cell in {self.stride} along each axis; set output.stride = 1"
        return None

    def __getitem__(self, species: str) -> History:
        self._index(species)
        return self._histories[species]

    def _names(self) -> tuple[str, ...]:
        return tuple(self._histories)

    @cached_property
    def _histories(self) -> dict[str, History]:
        frames = np.fromiter(self.frames, object)
        return {name: History(frames, name) for name in names_in(self.frames)}

    def to_xarray(self) -> xarray.Dataset:
        """Every field over time, z, y and x. Values are read only when they are needed."""
        from mpird.storage.labelled import dataset

        axes, in_space = coordinates(self.case, self.cells, self.times)
        places = {name: (name, values) for name, values in axes.items()}
        points = {name: ([*axes][-each.ndim :], each) for name, each in in_space.items()}
        fields = {name: ([*axes], each) for name, each in self.items()}
        return dataset(fields, {**places, **points}, case_text(self.case.document))

    def _repr_html_(self) -> str:
        first, last = self.frames[0], self.frames[-1]
        status = "finished" if self.finished else "unfinished"
        facts = {
            "frames": f"{len(self.frames):,}, from t = {first.time:g} to {last.time:g}; the last is shown",
            "cells": " × ".join(map(str, last.shape[::-1])),
            "status": f"failed: {self.failure}" if self.failure else status,
        }
        return card(f"Run in {self.folder}", facts, last)

    def __repr__(self) -> str:
        names, last = ", ".join(self), self.frames[-1].time
        return f"<run in {self.folder}: {len(self.frames)} frames of {names} to t = {last:g}>"


def open_run(folder: str | Path) -> Run:
    """List a run's frames. Raises `InputError` if a file is missing, foreign, damaged or too new."""
    # Values are read later, perhaps from another working directory.
    folder = user_path(folder).absolute()
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder" if folder.exists() else f"{folder} does not exist")
    if (folder / SWEEP).exists():
        raise InputError(f"{folder} holds a sweep; each of its members is a run")
    # The frames come first: a newer format's case may not load, and should be refused by its version.
    inside = folder / FRAMES
    names, packed = numbered_names(inside), packed_frames(inside)
    frames = [find_frame(inside, name, packed) for name in names]
    if not (folder / CASE).is_file():
        raise InputError(f"{folder} {'is incomplete' if frames else 'holds no mpird run'}: {CASE} is missing")
    if not frames:
        raise InputError(f"{folder} holds no frames yet")
    case = load_case(folder / CASE)
    known, layouts = {*case.names, *case.parameters, *case.output.fields}, by_layout(frames)
    for layout, (frame, *_) in layouts.items():
        if layout.lattice_shape != case.grid.shape or not known.issuperset(layout.species):
            raise DamagedFile(f"{frame.path} is from another run: its lattice or species are not {CASE}'s")
    refuse_splices(frames)
    # A resume may change `output.stride` and `output.region`. The run shows the cells that all frames have.
    cells = common(*(layout.cells for layout in layouts))
    series = (frame if frame.cells == cells else replace(frame, cells=cells) for frame in frames)
    return Run(folder, case, tuple(series), read_failure(folder))


def read_failure(folder: Path) -> str | None:
    try:
        return (folder / FAILURE).read_text("utf-8", "replace").removeprefix(FAILURE_HEADING).strip()
    except FileNotFoundError:
        return None
