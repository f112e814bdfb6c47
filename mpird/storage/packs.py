"""Packs: the files that hold the values of a long run's frames, many to a file. None ever changes.

HDF5 keeps every source of a virtual dataset open, and gives NaN for those past the limit on open files. So
run.h5 must draw on few files, however many frames there are. As in a log-structured merge tree, each full
block of files is copied into one, and each of them is then replaced by a link to its part of that.

    frames/000063.h5   holds its own values
    frames/000064.h5  -.
    ...                +->  packs/000064-000095-DIGEST.h5  -.
    frames/000095.h5  -'    ...                             +->  packs/000064-000575-DIGEST.h5
                            packs/000544-000575-DIGEST.h5  -'

So a name always reads the same values, for a reader who holds an old run.h5 and in a copy made in stages.
"""

import io
import os
import re
import zlib
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.hdf5 import PACK_ATTRIBUTE, is_link
from mpird.storage.checksums import digest_of
from mpird.storage.fields import PACKED_CHECKSUMS, Frame, Layout, Slot, read_frame, slot_in
from mpird.storage.format import FORMAT_VERSION, PACKS, DamagedFile, listing, open_stored, reading
from mpird.storage.header import annotate, create_in, filled, virtual

FIRST_PACKED = 64
"""Earlier frames hold their own values."""
MOST_UNPACKED = 120
"""A run of up to this many frames has no packs."""
SMALLEST, GROWTH = 32, 16
"""A block is 32 frames, or 16 smaller blocks."""

# No species can have this name.
TABLE = "frame table"
"""What a pack says of the frame in each slot, which spares a reader the opening of its link."""
_COLUMNS = ("number", "time", "step", "steady", "digest", "follows", "link_bytes")
_ROW = np.dtype([*((name, "<f8" if name == "time" else "<i8") for name in _COLUMNS), ("checksum", "<u4")])
# Format 2 names a pack by its first frame alone.
_NAME = re.compile(r"([0-9]{6,})(?:-([0-9]{6,})-[0-9a-f]{16})?\.h5")


def next_block(seen: int, count: int, largest: float) -> range | None:
    """The numbers of the next frames that belong in one pack, after those up to `seen`, of `count`."""
    packed = max(seen - FIRST_PACKED, 0) + SMALLEST
    if count <= MOST_UNPACKED or FIRST_PACKED + packed > count or largest < SMALLEST:
        return None
    size = SMALLEST
    while packed % (size * GROWTH) == 0 and size * GROWTH <= largest:
        size *= GROWTH
    return range(FIRST_PACKED + packed - size, FIRST_PACKED + packed)


def largest_pack(count: int) -> int:
    """The most frames of such a run that are on the disk twice at one time."""
    size = SMALLEST
    while FIRST_PACKED + size * GROWTH <= count:
        size *= GROWTH
    return size if count > MOST_UNPACKED else 0


def pack_name(frames: Sequence[Frame]) -> str:
    """Other values get another name, so neither HDF5's search nor a copy can take one pack for another."""
    return f"{frames[0].number:06d}-{frames[-1].number:06d}-{digest_of([*map(_row, frames)]):016x}.h5"


def span_of(path: Path) -> range | None:
    """From the first frame of a pack to its last. None for one of format 2."""
    found = _NAME.fullmatch(path.name)
    return range(int(found[1]), int(found[2]) + 1) if found and found[2] else None


def pack_files(folder: Path) -> dict[Path, range | None]:
    """The packs and links to packs in a folder of frames, widest first, with their spans."""
    paths = (folder / PACKS / name for name in sorted(listing(folder / PACKS)) if _NAME.fullmatch(name))
    return dict(sorted(((path, span_of(path)) for path in paths), key=lambda each: -len(each[1] or ())))


def held_by(pack: Path, frames: Sequence[Frame]) -> Iterator[tuple[Path, range]]:
    """The smaller packs, each with the slots that repeat it in a pack of these frames."""
    numbers = [frame.number for frame in frames]
    for path, span in pack_files(pack.parent.parent).items():
        slots = range(bisect_left(numbers, span.start), bisect_left(numbers, span.stop)) if span else None
        # The name says whether these slots hold just what that file does.
        if slots and path != pack and pack_name(frames[slots.start : slots.stop]) == path.name:
            yield path, slots


def later_packs(folder: Path, next_frame: int) -> list[Path]:
    """The packs in a folder of frames that hold one from this number on, and the links into them."""
    files, later = pack_files(folder), []
    for path, span in files.items():
        numbers = span or [int(path.stem)]
        with suppress(DamagedFile):
            numbers = span or [frame.number for frame in read_pack(path)] or numbers
        later += [path] * (numbers[-1] >= next_frame)
    first = min((span[0] for path in later if (span := files[path])), default=next_frame)
    for path in [path for path, span in files.items() if span and first <= span[0] and span[-1] < next_frame]:
        with suppress(DamagedFile), open_stored(path) as file:
            later += [path] * bool((slot := slot_in(file, path)) and slot.pack in later)
    return later


def read_pack(path: Path) -> list[Frame]:
    """The frames whose rows are sound. A link to a larger pack has none."""
    with open_stored(path) as file:
        if is_link(file):
            return []
        layout, table = Layout.of_file(file), file[TABLE][...]
        # Format 2 has no digests.
        columns = [
            table[name].tolist() if name in table.dtype.names else [0] * len(table) for name in _COLUMNS
        ]
        sound = table["checksum"] == _row_checksums(table)
    folder, frames = path.parent.parent, []
    for place, (number, time, step, steady, *lineage, size) in enumerate(zip(*columns, strict=True)):
        if sound[place] and size:
            name, slot = f"{number:06d}.h5", Slot(path, place, size)
            frames.append(Frame(folder, name, time, step, bool(steady), layout, layout.cells, slot, *lineage))
    return frames


def packed_frames(folder: Path) -> dict[int, Frame]:
    """By number, what the packs in a folder of frames hold."""
    found: dict[int, Frame] = {}
    for path, span in pack_files(folder).items():
        # A damaged pack is left for its links to report.
        with suppress(DamagedFile):
            for frame in () if span and all(map(found.__contains__, span)) else read_pack(path):
                found.setdefault(frame.number, frame)
    return found


def find_frame(folder: Path, name: str, packed: Mapping[int, Frame]) -> Frame:
    """Opens it only if it is not among the `packed`. Raises `DamagedFile` or `UnreadableFile`."""
    if (known := packed.get(int(name.removesuffix(".h5")))) is not None and known.slot:
        with reading(path := f"{folder}/{name}"):
            # A file of another size has been cut short or replaced, and must speak for itself.
            if os.stat(path).st_size == known.slot.link_bytes:  # noqa: PTH116  (a Path costs more than the call)
                return known
    frame = read_frame(folder / name)
    # Format 2 filled its packs in place, so a copy may have a link and yet lack the values.
    if frame.slot and not frame.digest and (known is None or _row(known) != _row(frame)):
        raise DamagedFile(f"{frame.path} is damaged: {frame.holder} lacks its values; copy that again")
    return frame


def table_of(frames: Sequence[Frame], links: Mapping[Path, bytes]) -> Array:
    """`links` are about to replace some of the frames' own files."""
    sizes = [len(links.get(each.path, b"")) or (each.slot and each.slot.link_bytes) for each in frames]
    table = np.array([(*_row(frame), size, 0) for frame, size in zip(frames, sizes, strict=True)], _ROW)
    table["checksum"] = _row_checksums(table)
    return table


def _row(frame: Frame) -> tuple[float, ...]:
    return frame.number, frame.time, frame.step, int(frame.steady), frame.digest, frame.follows


def _row_checksums(table: Array) -> list[int]:
    data, size = table.tobytes(), table.itemsize
    return [zlib.crc32(data[start : start + size - 4]) for start in range(0, len(data), size)]


def link_file(
    target: str, slots: int | range, layout: Layout, attributes: Mapping[str, Any], checksums: Array
) -> bytes:
    """What stands in for a frame or a smaller pack: a virtual dataset of its slots for each species."""
    first, count = (slots, 1) if isinstance(slots, int) else (slots.start, len(slots))
    shape = layout.shape if isinstance(slots, int) else (count, *layout.shape)
    source = slice(None), target, (first + count, *layout.shape), [slice(first, None)]
    link = {"format_version": FORMAT_VERSION, PACK_ATTRIBUTE: np.bytes_(target), "slot": first}
    image = io.BytesIO()
    with create_in(image) as file:
        annotate(file.id, {**attributes, **link})
        for index, species in enumerate(layout.species):
            made = virtual(file, species, shape, layout.precision, [source])
            if isinstance(slots, int):
                annotate(made, {"checksums": checksums[index]})
        if isinstance(slots, range):
            filled(file, PACKED_CHECKSUMS, checksums)
    return image.getvalue()
