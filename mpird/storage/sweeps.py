"""A sweep's folder: sweep.json, which lists the members, and an ordinary run's folder for each."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.case.sources import WRITTEN, case_data, user_path
from mpird.errors import InputError
from mpird.loading import case_text, load_case
from mpird.storage.durable import write_whole
from mpird.storage.fields import History, names_in, read_frame
from mpird.storage.format import (
    CASE,
    FRAMES,
    MEMBERS,
    SWEEP,
    DamagedFile,
    check_version,
    numbered_files,
    stamp,
)
from mpird.storage.points import coordinates
from mpird.storage.reading import Run, open_run, read_failure

if TYPE_CHECKING:
    import xarray

Place = tuple[int, ...]
"""Of a member, along the axes of the keys."""
_INDICES = ("plane", "row", "column")


@dataclass(frozen=True)
class Member:
    folder: Path
    settings: Mapping[str, Any]
    """TOML values, by dotted key."""

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def failure(self) -> str | None:
        return read_failure(self.folder)

    @property
    def status(self) -> Literal["finished", "failed", "unfinished", "waiting"]:
        """As it is now. A member is waiting until it has a frame."""
        if self.failure is not None:
            return "failed"
        frames = numbered_files(self.folder / FRAMES)
        if not frames:
            return "waiting"
        try:
            return "finished" if read_frame(frames[-1]).ends(load_case(self.folder / CASE)) else "unfinished"
        except InputError:
            # Opening the member says what is wrong with it.
            return "unfinished"


@dataclass(frozen=True, repr=False)
class Sweep:
    """A sweep's folder, with the members that it had when opened."""

    folder: Path
    case: Case
    """Before the members' settings; the first member's, if it is not a whole case without them."""
    members: tuple[Member, ...]

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple({key: None for member in self.members for key in member.settings})

    def __repr__(self) -> str:
        return f"<sweep in {self.folder}: {len(self.members):,} members over {', '.join(self.keys)}>"

    def to_xarray(self) -> xarray.Dataset:
        """Every field over the keys, time and space, and NaN where a member has no frame or no cell.

        Members that are not every combination of the keys lie along one axis, `member`.
        """
        from mpird.storage.labelled import dataset

        free = self.case.coordinate_name
        labels = {free(key): [_label(each.settings.get(key)) for each in self.members] for key in self.keys}
        levels = {
            key: {each: at for at, each in enumerate(dict.fromkeys(own))} for key, own in labels.items()
        }
        places = list(zip(*(map(levels[key].__getitem__, own) for key, own in labels.items()), strict=True))
        sizes = {key: len(each) for key, each in levels.items()}
        axes: dict[str, Any] = {key: ((key,), list(each)) for key, each in levels.items()}
        if not len(set(places)) == len(places) == math.prod(sizes.values()):
            places, sizes = list(np.ndindex(len(self.members))), {free("member"): len(self.members)}
            axes = {key: (tuple(sizes), each) for key, each in labels.items()}
        statuses, runs = np.empty([*sizes.values()], "U10"), {}
        for place, member in zip(places, self.members, strict=True):
            statuses[place] = member.status
            if numbered_files(member.folder / FRAMES):
                runs[place] = open_run(member.folder)
        if len({run.case.grid.dimensions for run in runs.values()}) != 1:
            problem = "lattices with different numbers of axes" if runs else "no frames yet"
            raise InputError(f"the members of {self.folder} have {problem}")
        axes[free("status")] = tuple(sizes), statuses
        return dataset(_side_by_side(runs, sizes, axes, free), axes, case_text(self.case.document))


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else json.dumps(value, ensure_ascii=False)


def _side_by_side(
    runs: Mapping[Place, Run], sizes: Mapping[str, int], axes: dict[str, Any], free: Callable[[str], str]
) -> dict[str, Any]:
    """The fields and probes of these runs, over the keys' axes. Their coordinates are added to `axes`."""

    def padded(lines: Mapping[Place, Array]) -> Array:
        values = np.full((*sizes.values(), max(map(len, lines.values()))), np.nan)
        for place, line in lines.items():
            values[place][: len(line)] = line
        return values

    def axis(name: str, index: str, lines: Mapping[Place, Array]) -> str:
        """Where the runs' coordinates differ, the axis is a plain `index`, and each run has its own."""
        first, *others = lines.values()
        is_shared = all(np.array_equal(line, first) for line in others)
        axes[name] = ((name,), first) if is_shared else ((*sizes, free(index)), padded(lines))
        return name if is_shared else free(index)

    held = [(place, frame) for place, run in runs.items() for frame in run.frames]
    # Different steps reach one time with different rounding.
    times, columns = np.unique([float(f"{frame.time:.13g}") for _, frame in held], return_inverse=True)
    frames = np.full((*sizes.values(), len(times)), None)
    for (place, frame), column in zip(held, columns, strict=True):
        frames[*place, column] = frame
    found = {place: coordinates(run.case, run.cells, times) for place, run in runs.items()}
    (time, *space), in_space = next(iter(found.values()))
    own = [
        axis(name, index, {place: along[name] for place, (along, _) in found.items()})
        for name, index in zip((time, *space), (time, *_INDICES[-len(space) :]), strict=True)
    ]
    if own[1:] == space and len({run.case.grid.metric for run in runs.values()}) == 1:
        axes |= {name: (own[-each.ndim :], each) for name, each in in_space.items()}
    fields: dict[str, Any] = {
        name: ((*sizes, *own), History(frames, name)) for name in names_in([each for _, each in held])
    }
    if tables := {place: run.probes for place, run in runs.items() if run.probes}:
        sample = axis(free("probe_time"), "sample", {place: each["time"] for place, each in tables.items()})
        for name in {name: None for each in tables.values() for name in each if name != "time"}:
            lines = {place: each.get(name, each["time"] * np.nan) for place, each in tables.items()}
            fields[f"probes.{name}"] = (*sizes, sample), padded(lines)
    return fields


def member_folder(folder: Path, number: int) -> Path:
    return folder / MEMBERS / f"{number:04d}"


def open_sweep(folder: str | Path) -> Sweep:
    """List a sweep's members. `to_xarray()` then gives all their frames as one Dataset."""
    folder = user_path(folder).absolute()
    path = folder / SWEEP
    try:
        stored = json.loads(path.read_bytes())
        check_version(path, stored.get("format_version"))
        members = [dict(settings) for settings in stored["members"]]
        document = case_data(f"{WRITTEN}\n{stored['case']}")
    except OSError as error:
        hint = "; this is one run, so use open_run" * (folder / CASE).exists()
        raise InputError(f"cannot read {path}: {error.strerror}{hint}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DamagedFile(f"{path} is damaged, or was not written by mpird") from None
    numbered = (Member(member_folder(folder, number), settings) for number, settings in enumerate(members))
    return Sweep(folder, load_case(document, folder=folder), tuple(numbered))


def write_sweep(folder: Path, case: Case, members: Sequence[Mapping[str, Any]]) -> None:
    stored = {**stamp(case_text(case.document)), "members": members}
    write_whole(folder / SWEEP, f"{json.dumps(stored, indent=2, ensure_ascii=False)}\n".encode())
