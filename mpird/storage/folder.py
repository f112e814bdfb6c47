"""Telling mpird's files from the user's, and removing the former alone, or setting them aside."""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from mpird.case.hdf5 import open_unlocked, system_fault
from mpird.errors import InputError, MpirdError
from mpird.lattice.communicator import Communicator
from mpird.storage import format as names
from mpird.storage.durable import partial_files, remove, remove_if_empty, sync, write_whole, writing
from mpird.storage.lock import FolderLock
from mpird.storage.packs import pack_files

DAMAGED = ".damaged"
PICTURES = "pictures"
# How each text file begins, which tells it from a user's file of the same name.
_REPORTS = {
    "report.html": r'<!DOCTYPE html>\n<html lang="en"><head><meta [^\n]*</title>\n<style>',
    "verify.json": r'\{\n  "time_error"',
    "measures.csv": r"frame,time,species,share,|member,.*status,",
    "measures-structure.csv": "time,wavenumber,structure",
    "measures-tips.csv": "time,path,charge,",
    **{f"means{table}.csv": r".*seeds,.*_error" for table in ("", "-structure", "-waves")},
}
_HEADINGS = {
    names.CASE: re.escape(names.CASE_HEADING),
    names.FAILURE: re.escape(names.FAILURE_HEADING),
    names.SWEEP: re.escape(names.SWEEP_HEADING),
    **_REPORTS,
}
_CHARTS = (
    "zone-sizes|over-time|power-spectrum|modes|growth-rates|dispersion-curve|regime-map|pattern-map"
    "|contact-sheet(-[0-9]+)?|member-[0-9]+|probes|tips|unstable-modes"
)
_VIEWS = "(-(bare|montage|overlay|surface|isosurface|isochrones|map|space-time))?(-crop)?(-[0-9]{6,})?"


@contextmanager
def locked(comm: Communicator, folder: Path) -> Iterator[None]:
    """Collective on entry."""
    held: list[FolderLock] = []
    try:
        comm.on_first(lambda: held.append(FolderLock(folder)))
        yield
    finally:
        for lock in held:
            lock.release()


def contents(folder: Path) -> str | None:
    """Gives "run", "sweep" or None. Refuses a file that is in the way and is not mpird's."""
    try:
        if _has_heading(folder / names.SWEEP):
            return "sweep"
        # A long run is known by its case file, without a look at its frames.
        files = _top_files(folder) if _is_ours(folder / names.CASE) else _run_files(folder)
        found = "run" if any(map(_is_ours, reversed(files))) else None
        # In a run's folder a file that HDF5 cannot make sense of is a damaged one of ours.
        foreign = [path for path in _top_files(folder) if _is_ours(path) is False] if found else files
        foreign += [
            folder / name for name in (names.FRAMES, names.CHECKPOINTS) if not (folder / name).is_dir()
        ]
        refuse_foreign(*foreign, folder / names.SWEEP)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {error.strerror}") from None
    return found


def refuse_foreign(*paths: Path) -> None:
    for path in filter(Path.exists, paths):
        raise InputError(f"{path} is in the way, and mpird did not write it; move it, or use another --out")


def is_stored(path: Path) -> bool:
    """Is this one of the files of some run or sweep?"""
    return path.is_file() and (path.name in (names.XDMF, names.SWEEP) or bool(_is_ours(path)))


def report_files(folder: Path) -> list[Path]:
    """The postprocessor's files that have its default names. They describe frames, and go when those do."""
    document = names.stored_document(folder)
    fields = [
        *document.get("species", ()),
        *document.get("maps", ()),
        *document.get("output", {}).get("fields", ()),
    ]
    species = "|".join(map(re.escape, fields)) or "(?!)"
    texts = [
        path for path in map(folder.joinpath, _REPORTS) if os.access(path, os.R_OK) and _has_heading(path)
    ]
    picture = re.compile(rf"({_CHARTS}|({species})(-({species}))?{_VIEWS})\.png|({species}){_VIEWS}\.mp4")
    pictures = filter(picture.fullmatch, names.listing(folder / PICTURES))
    return [*texts, *(folder / PICTURES / name for name in pictures)]


def refuse_to_replace(folder: Path, found: str, wanted: str) -> InputError:
    resume = "add --resume" if found == wanted else "repeat its own command with --resume"
    return InputError(
        f"{folder} already holds a {found}; {resume} to continue it, or use --overwrite to replace it, "
        "or choose another --out"
    )


def note_failure(folder: Path, error: MpirdError) -> None:
    """Not collective."""
    text = f"{names.FAILURE_HEADING}{error}\n"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_whole(folder / names.FAILURE, text.encode(errors="backslashreplace"))


def clear(folder: Path) -> None:
    """Remove a run or a sweep. A kill on the way leaves an earlier stage of the same."""
    found = contents(folder)
    if found and (reports := report_files(folder)):
        remove(reports)
        remove_if_empty(folder / PICTURES)
    if found == "sweep":
        for member in (folder / names.MEMBERS).glob("*"):
            if re.fullmatch(r"[0-9]{4,}", member.name) and member.is_dir():
                FolderLock(member).release()
                clear(member)
                remove_if_empty(member)
        remove([folder / names.SWEEP])
        remove_if_empty(folder / names.MEMBERS)
    if found == "run":
        remove([*(mark / names.MARK_NOTE for mark in _marks(folder)), *_run_files(folder)])
        # A copy of the new run's data files may be on its way into the folder itself.
        remove(path for each in _subfolders(folder) for path in partial_files(each))
        remove_if_empty(*_subfolders(folder))


def later_checkpoints(folder: Path, step: int) -> list[Path]:
    return [path for path in names.numbered_files(folder / names.CHECKPOINTS) if int(path.stem) >= step]


def set_aside(folder: Path, files: Sequence[Path], case_text: str | None) -> Path:
    """Keep these files as a run of their own. That takes no space where there are hard links."""
    aside = next(path for number in count(1) if not (path := folder / names.ASIDE / str(number)).exists())
    shared = filter(Path.exists, map(folder.joinpath, (names.INPUTS, names.FAILURE, names.PROBES)))
    copies = {path: aside / path.relative_to(folder) for path in [*shared, *files]}
    with writing(aside):
        for path, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(path, copy)
            except OSError:
                sync(Path(shutil.copy(path, copy)))
        for each in {folder, aside.parent, *(copy.parent for copy in copies.values())}:
            sync(each)
    if case_text:
        write_whole(aside / names.CASE, case_text.encode())
    return aside


def roll_back(folder: Path, step: int, frames: Sequence[Path]) -> None:
    """Remove these frames, and the checkpoints from `step` on. Those go first: they count on the frames."""
    drawn = [*report_files(folder), folder / names.INDEX, folder / names.XDMF] if frames else []
    remove([folder / names.FAILURE, *reversed(later_checkpoints(folder, step)), *drawn])
    # A run.h5 that someone holds, or has copied, then reads NaN and not the frames that come next.
    for mark in _marks(folder) if frames else ():
        remove([mark / names.MARK_NOTE, *partial_files(mark)])
        remove_if_empty(mark)
    remove(reversed(frames))


def remove_leftovers(folder: Path) -> None:
    """The half-written files of a job that was killed."""
    remove(path for each in (folder, *_subfolders(folder)) for path in partial_files(each))


def has_own_probes(folder: Path) -> bool:
    """A user's table may begin as ours does, so only the run's case tells them apart."""
    return (folder / names.PROBES).exists() and bool(names.stored_document(folder).get("probes"))


def _marks(folder: Path) -> list[Path]:
    return list((folder / names.FRAMES / names.MARKS).glob("[0-9a-f]" * 16))


def _subfolders(folder: Path) -> list[Path]:
    """Innermost first."""
    frames = folder / names.FRAMES
    return [*_marks(folder), frames / names.MARKS, frames / names.PACKS, frames, folder / names.CHECKPOINTS]


def _top_files(folder: Path) -> list[Path]:
    paths = (folder / name for name in (names.FAILURE, names.XDMF, names.INDEX, names.INPUTS, names.CASE))
    return [path for path in paths if path.exists()]


def _run_files(folder: Path) -> list[Path]:
    """What is there under a name that a run uses, in an order that is safe for deleting."""
    checkpoints = folder / names.CHECKPOINTS
    paths = [
        *(folder / name for name in (names.FAILURE, names.XDMF, names.INDEX)),
        *checkpoints.glob(f"{'[0-9]' * 15}.h5{DAMAGED}"),
        *names.numbered_files(checkpoints),
        *reversed(names.numbered_files(folder / names.FRAMES)),
        *reversed(pack_files(folder / names.FRAMES)),
        *[folder / names.PROBES] * has_own_probes(folder),
        folder / names.INPUTS,
        folder / names.CASE,
    ]
    return [path for path in paths if path.exists()]


def _has_heading(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return bool(re.match(_HEADINGS[path.name], file.read(2**14), re.DOTALL))


def _is_ours(path: Path) -> bool | None:
    """None if that cannot be told."""
    if path.name == names.PROBES:
        return has_own_probes(path.parent)
    if path.name in (names.CASE, names.FAILURE):
        return _has_heading(path)
    try:
        with open_unlocked(path) as file:
            return "mpird_version" in list(file.attrs)
    except names.HDF5_ERRORS as error:
        if number := system_fault(error):
            raise names.UnreadableFile.of(path, number) from None
        return None
