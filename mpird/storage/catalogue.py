"""Listing a run's frames, without opening those that a pack's table describes."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from mpird.errors import InputError
from mpird.storage.fields import Frame, read_frame
from mpird.storage.format import FRAMES, DamagedFile, numbered_names, reading
from mpird.storage.packs import Pack, pack_files, read_pack


class Catalogue:
    """The frames in a run's folder at the time when it was made."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / FRAMES
        self.names = numbered_names(self.folder)
        self._packs: dict[Path, Pack] = {}
        self._slots: dict[int, tuple[Pack, int]] = {}
        for path, span in pack_files(self.folder).items():
            # A damaged pack is left for its links to report.
            with suppress(DamagedFile):
                if not (span and all(map(self._slots.__contains__, span))) and (pack := read_pack(path)):
                    self._packs[path] = pack
                    for slot, row in pack.rows.items():
                        self._slots.setdefault(row.number, (pack, slot))

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """Each frame's number and file name, oldest first."""
        return ((int(name.removesuffix(".h5")), name) for name in self.names)

    def frame(self, number: int, name: str) -> Frame:
        """Raises `DamagedFile`, or `InputError` if the frame cannot be read just now."""
        if number in self._slots:
            pack, slot = self._slots[number]
            path = f"{self.folder}/{name}"
            with reading(path):
                size = os.stat(path).st_size  # noqa: PTH116  (a Path costs more than the call)
            # A file of another size has been cut short or replaced, and must speak for itself.
            if size == pack.rows[slot].link_bytes:
                return pack.frame(self.folder, name, slot)
        frame = read_frame(self.folder / name)
        # Format 2 filled its packs in place, so a copy may have a link and yet lack the values.
        if frame.slot and not frame.digest and (held := self._packs.get(frame.slot.pack)):
            row = held.rows.get(frame.slot.place)
            if row is None or row[:3] != (number, frame.time, frame.step):
                raise DamagedFile(f"{frame.path} is damaged: {held.path} lacks its values; copy that again")
        return frame


def refuse_splices(frames: Sequence[Frame]) -> None:
    """A copy that skips files by name or size can leave a folder with the frames of two runs."""
    for before, frame in pairwise(frames):
        if not before.leads_to(frame.follows) and frame.number == before.number + 1:
            raise InputError(
                f"{frame.folder} holds frames of two runs: {frame.name} was not computed from {before.name}. "
                "If this is a copy, make it again in an empty folder"
            )
