"""Reading a run's folder, without MPI and without locks. The run may still be going on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.case.sources import user_path
from mpird.display import card
from mpird.errors import InputError
from mpird.loading import case_text, load_case
from mpird.storage.catalogue import Catalogue, refuse_splices
from mpird.storage.fields import Field, Frame, at_one_stride, centres
from mpird.storage.format import CASE, FAILURE, FAILURE_HEADING, SWEEP, DamagedFile
from mpird.storage.indexing import Cells, LazyArray
from mpird.storage.species import BySpecies

if TYPE_CHECKING:
    import xarray

__all__ = ["Field", "Frame", "History", "Run", "open_run", "read_failure"]


@dataclass(frozen=True, eq=False, repr=False)
class History(LazyArray):
    """One species in every frame, [time, y, x] or [time, x]. Indexing it reads only what is asked for."""

    run: Run
    species: str

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.run.frames), *self.run.frames[0].shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{frame.precision for frame in self.run.frames})

    def outer(self, cells: Sequence[Cells]) -> Array:
        frames = [self.run.frames[number] for number in cells[0]]
        if len(frames) == 1:
            return frames[0][self.species].outer(cells[1:])[None]
        values = np.empty(tuple(map(len, cells)), np.result_type(*{frame.precision for frame in frames}))
        for place, frame in enumerate(frames):
            values[place] = frame[self.species].outer(cells[1:])
        return values

    def __repr__(self) -> str:
        axes = "time, y, x" if self.ndim == 3 else "time, x"
        return f"<{self.species}[{axes}] in {self.run.folder}, of shape {self.shape}; [...] reads it>"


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
    def stride(self) -> int:
        return self.frames[0].stride

    @property
    def times(self) -> Array:
        return np.array([frame.time for frame in self.frames])

    @property
    def x(self) -> Array:
        return centres(self.case.grid, 0, range(0, self.case.grid.cells[0], self.stride))

    @property
    def y(self) -> Array:
        return centres(self.case.grid, 1, range(0, self.case.grid.cells[1], self.stride))

    @property
    def finished(self) -> bool:
        return self.frames[-1].ends(self.case)

    @property
    def missing(self) -> list[int]:
        """The numbers of frames that have been deleted from before the last."""
        return sorted(set(range(self.frames[-1].number)) - {frame.number for frame in self.frames})

    def __getitem__(self, species: str) -> History:
        self._index(species)
        return History(self, species)

    def _names(self) -> tuple[str, ...]:
        return self.case.names

    def to_xarray(self) -> xarray.Dataset:
        """Every species over time, y and x. Values are read only when they are needed."""
        if find_spec("xarray") is None:
            raise ModuleNotFoundError("to_xarray needs xarray: pip install xarray", name="xarray")
        from mpird.storage.labelled import dataset

        axes = {"time": self.times, "y": self.y, "x": self.x}
        if self.case.grid.dimensions == 1:
            del axes["y"]
        axes = {self.case.coordinate_name(name): values for name, values in axes.items()}
        return dataset(self, axes, {"case": case_text(self.case.document)})

    def _repr_html_(self) -> str:
        first, last = self.frames[0], self.frames[-1]
        facts = {
            "frames": f"{len(self.frames):,}, from t = {first.time:g} to {last.time:g}; the last is shown",
            "cells": " × ".join(map(str, last.shape[::-1])),
            "status": f"failed: {self.failure}"
            if self.failure
            else "finished"
            if self.finished
            else "unfinished",
        }
        return card(f"Run in {self.folder}", facts, last)

    def __repr__(self) -> str:
        names, last = ", ".join(self.case.names), self.frames[-1].time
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
    catalogue = Catalogue(folder)
    frames = [catalogue.frame(number, name) for number, name in catalogue]
    if not (folder / CASE).is_file():
        raise InputError(f"{folder} {'is incomplete' if frames else 'holds no mpird run'}: {CASE} is missing")
    if not frames:
        raise InputError(f"{folder} holds no frames yet")
    case = load_case(folder / CASE)
    for frame in {frame.layout: frame for frame in reversed(frames)}.values():
        if (frame.lattice_shape, set(frame.species)) != (case.grid.shape, set(case.names)):
            raise DamagedFile(f"{frame.path} is from another run: its lattice or species are not {CASE}'s")
    refuse_splices(frames)
    return Run(folder, case, at_one_stride(frames), read_failure(folder))


def read_failure(folder: Path) -> str | None:
    try:
        return (folder / FAILURE).read_text("utf-8", "replace").removeprefix(FAILURE_HEADING).strip()
    except FileNotFoundError:
        return None
