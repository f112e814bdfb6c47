"""Copying a run's frames into packs, on all ranks. It may be cut off at any instant.

A pack is written as a frame is, into a file that has no name yet, so no reader's lock can be in the way.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.case.hdf5 import open_unlocked
from mpird.errors import MpirdError, RunError
from mpird.storage import durable, packs
from mpird.storage.boxes import Box, shape_of, within
from mpird.storage.checksums import bands_of
from mpird.storage.collective import spread, staged_file
from mpird.storage.fields import PACKED_CHECKSUMS, Frame, by_layout, places, read_frame, stretches
from mpird.storage.format import (
    FORMAT_VERSION,
    PACKS,
    DamagedFile,
    brief_stamp,
    number_in,
    open_stored,
    reading,
)
from mpird.storage.frames import Entry, Storable
from mpird.storage.header import Dataset, annotate, filled

TIMED_CELLS = 2**23
"""What a rank copies before it judges whether there is time for the rest."""


class Packer:
    """Keeps `frames`, which rank 0 alone has, in few files. Every method is collective."""

    def __init__(self, folder: Path, state: Storable, frames: list[Frame], case_text: str) -> None:
        """`folder` is that of the frames."""
        self.folder, self.state, self.frames = folder, state, frames
        self.late: Callable[[float], bool] = lambda _: False
        """Must the job stop before work of this many seconds would be done?"""
        self.warn: Callable[[str], None] = lambda _: None
        self.latest: deque[Entry] = deque(maxlen=packs.MOST_UNPACKED)
        """What this job knows of its own frames, and so need not read from them."""
        self._stamp = {**brief_stamp(case_text), "format_version": FORMAT_VERSION}
        self._seen, self._largest = 0, math.inf
        self._opened = lru_cache(64)(open_unlocked)
        """The sources of one pack, which close as they are forgotten."""

    def pack(self, count: int) -> None:
        """Give each full block of `count` frames one pack. What cannot be done waits for a resume."""
        while (block := packs.next_block(self._seen, count, self._largest)) is not None:
            frames = self.frames[places(self.frames, block)]
            # The packs of format 2 are few enough as they are.
            inside = [each for each in frames if not each.slot or packs.span_of(each.holder)]
            groups = [each for each in by_layout(inside).values() if len({one.holder for one in each}) > 1]
            if self.state.comm.combine(bool(groups) and self.late(0), max):
                return
            try:
                self._merge(groups, relink=False)
                self._seen = block.stop
            except MpirdError as error:
                self._largest = len(block) - 1
                self.warn(
                    f"frames {block[0]} to {block[-1]} stay unpacked until a resume, so run.h5 needs more "
                    f"open files, and reads NaN past `ulimit -n`. {error}"
                )

    def take_back(self, next_frame: int) -> bool:
        """Remove the packs that hold a frame from this number on, if any. Earlier frames get a new one."""
        self._seen, comm = 0, self.state.comm
        if not (later := comm.on_first(lambda: packs.later_packs(self.folder, next_frame))):
            return False
        held = {frame.holder for frame in self.frames}.intersection(later)
        groups = by_layout([each for each in self.frames if each.holder in held])
        # A new pack may take the name of a link into the old one.
        new = self._merge([*groups.values()], relink=True)
        comm.on_first(lambda: durable.remove([path for path in reversed(later) if path not in new]))
        return True

    def _merge(self, groups: list[list[Frame]], relink: bool) -> list[Path]:
        """One pack for each of rank 0's groups."""
        comm, paths = self.state.comm, []
        count = comm.broadcast(len(groups))
        for frames in groups or [[]] * count:
            try:
                if entries := comm.on_first(partial(self._entries, frames, relink)):
                    paths.append(self.folder / PACKS / packs.pack_name([entry.frame for entry in entries]))
                    self._write(paths[-1], entries, may_give_up=not relink)
            finally:
                self._opened.cache_clear()
        return paths

    def _write(self, path: Path, entries: list[Entry], may_give_up: bool) -> None:
        comm, frames = self.state.comm, [entry.frame for entry in entries]
        layout, checksums = frames[0].layout, np.array([entry.checksums for entry in entries])
        attributes, links = self._stamp | layout.attributes, dict[Path, bytes]()
        shape, began, copied = (len(frames), *layout.shape), time.monotonic(), 0

        def read(name: str, part: Box) -> Array:
            nonlocal copied
            left = len(layout.species) * math.prod(shape) / comm.size - copied
            if may_give_up and copied > TIMED_CELLS and self.late((time.monotonic() - began) / copied * left):
                raise RunError("The job must stop too soon")
            values = np.empty(shape_of(part), layout.precision)
            slots, *cells = within(part, tuple(map(range, shape)))
            for place, first, held in stretches(frames[slots]):
                with reading(first.holder):
                    values[place] = self._opened(first.holder)[name][*held, *cells]
            copied += values.size
            return values

        def describe(file: h5py.File, datasets: dict[str, Dataset]) -> None:
            for slot, (frame, sums, own) in enumerate(entries):
                if own is not None:
                    links[frame.path] = packs.link_file(f"{PACKS}/{path.name}", slot, layout, own, sums)
            annotate(file.id, attributes)
            for dataset in datasets.values():
                annotate(dataset, {"offset": dataset.get_offset()})
            filled(file, packs.TABLE, packs.table_of(frames, links))
            filled(file, PACKED_CHECKSUMS, checksums)

        def replace() -> None:
            """The frames' own files are replaced last, so that the next job sees it if this is cut off."""
            for old, slots in packs.held_by(path, frames) if len(links) < len(frames) else ():
                link = packs.link_file(path.name, slots, layout, attributes, checksums[slots])
                durable.write_whole(old, link)
            for each in links.items():
                durable.write_whole(*each)
            packed = {frame.name: frame for frame in packs.read_pack(path)}
            span = places(self.frames, range(frames[0].number, frames[-1].number + 1))
            self.frames[span] = [packed.get(frame.name, frame) for frame in self.frames[span]]

        shares = {name: spread(comm, shape, layout.precision, partial(read, name)) for name in layout.species}
        with staged_file(comm, path, self.state.case.output.hints, shares, describe):
            self._opened.cache_clear()
        comm.on_first(replace)

    def _entries(self, frames: Sequence[Frame], relink: bool) -> list[Entry]:
        """For frames of one layout. Files that have gone or are damaged are left out.

        A pack is taken whole, and its frames' links stay as they are, unless they are to be `relink`ed.
        """
        entries: dict[int, Entry] = {}
        for path in dict.fromkeys(each.holder for each in frames if each.slot and not relink):
            with suppress(DamagedFile), open_stored(path) as file:
                table, held = file[PACKED_CHECKSUMS][...], packs.read_pack(path)
                entries |= {one.number: Entry(one, table[one.slot.place], None) for one in held if one.slot}
        for known in (each for each in frames if relink or not each.slot):
            with suppress(DamagedFile), reading(known.path):
                file = self._opened(known.path)
                # The user may have edited it.
                frame = known if number_in(file, "digest") == known.digest != 0 else read_frame(known.path)
                datasets = [file[name] for name in frame.species]
                # Another program may have rewritten the file, to compress it.
                if frame.layout != frames[0].layout or datasets[0].chunks:
                    continue
                if not (entry := next((each for each in self.latest if each.frame is frame), None)):
                    none = np.zeros(math.prod(bands_of(frame.shape)[:2]), np.uint64)
                    sums = np.array([each.attrs["checksums"] if frame.digest else none for each in datasets])
                    entry = Entry(frame, sums, dict(file.attrs))
                entries[frame.number] = entry
        return [entries[number] for number in sorted(entries)]
