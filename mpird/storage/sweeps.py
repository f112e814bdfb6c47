"""A sweep's folder: sweep.json, which lists the members, and an ordinary run's folder for each."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from mpird.case.model import Case
from mpird.case.sources import WRITTEN, case_data, user_path
from mpird.errors import InputError
from mpird.loading import case_text, load_case
from mpird.storage.durable import write_whole
from mpird.storage.fields import read_frame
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
from mpird.storage.reading import read_failure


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


@dataclass(frozen=True)
class Sweep:
    folder: Path
    case: Case
    """Before the members' settings; the first member's, if it is not a whole case without them."""
    members: tuple[Member, ...]

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple({key: None for member in self.members for key in member.settings})


def member_folder(folder: Path, number: int) -> Path:
    return folder / MEMBERS / f"{number:04d}"


def open_sweep(folder: str | Path) -> Sweep:
    folder = user_path(folder).absolute()
    path = folder / SWEEP
    try:
        stored = json.loads(path.read_bytes())
        check_version(path, stored.get("format_version"))
        members = [dict(settings) for settings in stored["members"]]
        document = case_data(f"{WRITTEN}\n{stored['case']}")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DamagedFile(f"{path} is damaged, or was not written by mpird") from None
    numbered = (Member(member_folder(folder, number), settings) for number, settings in enumerate(members))
    return Sweep(folder, load_case(document, folder=folder), tuple(numbered))


def write_sweep(folder: Path, case: Case, members: Sequence[Mapping[str, Any]]) -> None:
    stored = {**stamp(case_text(case.document)), "members": members}
    write_whole(folder / SWEEP, f"{json.dumps(stored, indent=2, ensure_ascii=False)}\n".encode())
