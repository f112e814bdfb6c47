"""Taking a run back to an earlier step. What that removes may be set aside first."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from mpird.storage import format as names
from mpird.storage.durable import sync, write_whole, writing
from mpird.storage.fields import slot_in
from mpird.storage.folder import remove_marks, report_files
from mpird.storage.format import DamagedFile, numbered_files, open_stored
from mpird.storage.packs import pack_files, read_pack


def later_checkpoints(folder: Path, step: int) -> list[Path]:
    return [path for path in numbered_files(folder / names.CHECKPOINTS) if int(path.stem) >= step]


def later_packs(folder: Path, next_frame: int) -> list[Path]:
    """The packs that hold a frame from this number on, and the links into them."""
    files = pack_files(folder / names.FRAMES)
    later = [path for path, span in files.items() if _last_frame(path, span) >= next_frame]
    first = min((span[0] for path in later if (span := files[path])), default=next_frame)
    for path, span in files.items():
        with suppress(DamagedFile):
            if span and first <= span[0] and span[-1] < next_frame and _end_of_link(path) in later:
                later.append(path)
    return later


def _last_frame(path: Path, span: range | None) -> int:
    with suppress(DamagedFile):
        if not span and (pack := read_pack(path)):
            return max((row.number for row in pack.rows.values()), default=int(path.stem))
    return span[-1] if span else int(path.stem)


def _end_of_link(path: Path) -> Path | None:
    with open_stored(path) as file:
        slot = slot_in(file, path)
    return slot and slot.pack


def set_aside(folder: Path, files: Sequence[Path], case_text: str | None) -> Path:
    """Keep these files as a run of their own. That takes no space where there are hard links."""
    aside = next(path for number in count(1) if not (path := folder / names.ASIDE / str(number)).exists())
    shared = [path for name in (names.INPUTS, names.FAILURE) if (path := folder / name).exists()]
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
    with writing(folder):
        for path in [folder / names.FAILURE, *reversed(later_checkpoints(folder, step)), *drawn]:
            path.unlink(missing_ok=True)
        if frames:
            remove_marks(folder)
        for path in reversed(frames):
            path.unlink(missing_ok=True)
