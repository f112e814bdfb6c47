"""Copying frames into a pack, on all ranks. It may be cut off at any instant.

The ranks write whole pages with plain calls, into a file that has no name yet. So no lock is taken, and
none that a reader holds can be in the way.
"""

import os
import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.lattice.team import Team
from mpird.storage import durable
from mpird.storage.checksums import band_count
from mpird.storage.collective import write_header
from mpird.storage.fields import PACKED_CHECKSUMS, Frame, Layout, frame_in
from mpird.storage.format import FORMAT_VERSION, PACKS, DamagedFile, open_stored, reading
from mpird.storage.header import Dataset, lay_out
from mpird.storage.packs import TABLE, Pack, Row, link_file, pack_files, pack_name, read_pack, table_of

WINDOW_BYTES = 2**26
"""What a rank copies before the ranks confer."""
BUFFER_BYTES = 2**22


class Extent(NamedTuple):
    """Bytes to copy."""

    to: int
    size: int
    source: Path
    start: int


@dataclass(frozen=True)
class Entry:
    """A frame on its way into a pack."""

    row: Row
    checksums: Array
    """[species, band]"""
    source: Path
    offsets: list[int]
    attributes: Mapping[str, Any] | None
    """Of the frame's own file, if that is to be replaced."""


class Packing:
    """One new pack. Rank 0 makes it, all ranks `copy` its extents, and rank 0 publishes it."""

    def __init__(
        self, folder: Path, layout: Layout, entries: Sequence[Entry], stamp: Mapping[str, Any]
    ) -> None:
        """`folder` is that of the frames."""
        self.folder, self.layout = folder, layout
        self.path = folder / PACKS / pack_name([entry.row for entry in entries])
        self.partial = durable.partial_path(self.path)
        self.attributes = {**stamp, "format_version": FORMAT_VERSION, "stride": layout.stride}
        self.attributes["lattice_shape"] = layout.lattice_shape
        self.checksums = np.array([entry.checksums for entry in entries])
        self.rows = [entry.row for entry in entries]
        self.links = {}
        for slot, entry in enumerate(entries):
            if entry.attributes is not None:
                link = link_file(f"{PACKS}/{self.path.name}", slot, layout, entry.attributes, entry.checksums)
                self.links[folder / f"{entry.row.number:06d}.h5"] = link
                self.rows[slot] = entry.row._replace(link_bytes=len(link))
        self._entries = entries

    def create(self, team: Team, hints: Mapping[str, str]) -> list[Extent]:
        """Write all but the values. Gives where those come from, in the pack's order."""
        layout, size = self.layout, self.layout.species_bytes
        small = {TABLE: table_of(self.rows), PACKED_CHECKSUMS: self.checksums}
        datasets = [
            Dataset(name, (len(self.rows), *layout.shape), layout.precision) for name in layout.species
        ]
        datasets += [Dataset(name, values.shape, values.dtype) for name, values in small.items()]
        header = lay_out(datasets, self.attributes, note_offsets=True)
        header.parts.extend(
            zip(header.offsets[-2:], (each.tobytes() for each in small.values()), strict=True)
        )
        write_header(team, self.path, self.partial, header, hints)
        self._offsets = header.offsets[:-2]
        return sorted(
            Extent(offset + slot * size, size, entry.source, entry.offsets[index])
            for index, offset in enumerate(self._offsets)
            for slot, entry in enumerate(self._entries)
        )

    def publish(self) -> Pack:
        """The frames' own files are replaced last, so that the next job sees it if this is cut off."""
        durable.publish(self.partial, self.path)
        if len(self.links) < len(self.rows):
            self._link_smaller_packs()
        for path, link in self.links.items():
            durable.write_whole(path, link)
        return Pack(self.path, self.layout, dict(enumerate(self.rows)), self._offsets)

    def _link_smaller_packs(self) -> None:
        numbers = [row.number for row in self.rows]
        for path, span in pack_files(self.folder).items():
            if span and path != self.path and numbers[0] <= span[0] and span[-1] <= numbers[-1]:
                slots = range(bisect_left(numbers, span[0]), bisect_right(numbers, span[-1]))
                rows, checksums = self.rows[slots.start : slots.stop], self.checksums[slots]
                # The name says whether these slots hold just what that file does.
                if rows and pack_name(rows) == path.name:
                    link = link_file(self.path.name, slots, self.layout, self.attributes, checksums)
                    durable.write_whole(path, link)


def entries_of(frames: Sequence[Frame], relink: bool) -> list[Entry]:
    """What holds these frames, which have one layout. Files that have gone or are damaged are left out.

    A pack is taken whole, and its frames' links stay as they are, unless they are to be `relink`ed.
    """
    entries: dict[int, Entry] = {}
    packs = cache(read_pack)
    for path in dict.fromkeys(each.slot.pack if each.slot and not relink else each.path for each in frames):
        with suppress(DamagedFile):
            found = (
                _pack_entries(path) if path.parent.name == PACKS else _frame_entries(path, frames[0], packs)
            )
            entries |= {entry.row.number: entry for entry in found}
    return [entries[number] for number in sorted(entries)]


def _pack_entries(path: Path) -> Iterator[Entry]:
    if pack := read_pack(path):
        with open_stored(path) as file:
            checksums = file[PACKED_CHECKSUMS][...]
        for slot, row in pack.rows.items():
            yield Entry(row, checksums[slot], path, _offsets(pack, slot), None)


def _frame_entries(path: Path, like: Frame, packs: Callable[[Path], Pack | None]) -> Iterator[Entry]:
    with open_stored(path) as file:
        frame = frame_in(file, path)
        datasets, attributes = [file[name] for name in frame.species], dict(file.attrs)
        none = np.zeros(band_count(frame.layout.shape), np.uint64)
        checksums = np.array([each.attrs["checksums"] if frame.digest else none for each in datasets])
        source, offsets = path, [each.id.get_offset() for each in datasets]
    if frame.slot and (pack := packs(frame.slot.pack)):
        source, offsets = pack.path, _offsets(pack, frame.slot.place)
    # Another program may have rewritten the file, to compress it.
    if frame.layout == like.layout and None not in offsets:
        row = Row(frame.number, frame.time, frame.step, int(frame.steady), frame.digest, frame.follows, 0)
        yield Entry(row, checksums, source, offsets, attributes)


def _offsets(pack: Pack, slot: int) -> list[int]:
    return [offset + slot * pack.layout.species_bytes for offset in pack.offsets]


def copy(team: Team, partial: Path, extents: Sequence[Extent], late: Callable[[float], bool]) -> bool:
    """Collective. Gives up, with False, if any rank is `late` for the seconds that seem to be left."""
    starts = range(0, extents[-1].to + extents[-1].size, team.size * WINDOW_BYTES)
    began = time.monotonic()
    for done, start in enumerate(starts):
        if done and team.combine(late((time.monotonic() - began) / done * (len(starts) - done)), max):
            return False
        low = start + team.rank * WINDOW_BYTES
        with team.together(), durable.writing(partial):
            _copy_window(partial, extents, low, low + WINDOW_BYTES)
    return True


def _copy_window(partial: Path, extents: Sequence[Extent], low: int, high: int) -> None:
    first = bisect_right(extents, low, key=lambda extent: extent.to + extent.size)
    if not (touched := extents[first : bisect_left(extents, high, key=lambda extent: extent.to)]):
        return
    with partial.open("r+b", buffering=0) as file:
        for to, size, source, start in touched:
            end = min(to + size, high)
            for position in range(max(to, low), end, BUFFER_BYTES):
                data = _read(source, start + position - to, min(BUFFER_BYTES, end - position))
                durable.write_at(file.fileno(), data, position)
        os.fsync(file.fileno())


def _read(path: Path, offset: int, size: int) -> bytes:
    with reading(path), path.open("rb") as file:
        file.seek(offset)
        if len(data := file.read(size)) < size:
            raise DamagedFile(f"{path} is damaged: it has been cut short")
        return data
