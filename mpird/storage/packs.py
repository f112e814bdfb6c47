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
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.case.hdf5 import PACK_ATTRIBUTE
from mpird.storage.checksums import digest_of
from mpird.storage.fields import PACKED_CHECKSUMS, Frame, Layout, Slot
from mpird.storage.format import FORMAT_VERSION, PACKS, listing, open_stored
from mpird.storage.header import create_in

FIRST_PACKED = 64
"""Earlier frames hold their own values."""
MOST_UNPACKED = 120
"""A run of up to this many frames has no packs."""
SMALLEST, GROWTH = 32, 16
"""A block is 32 frames, or 16 smaller blocks."""

# No species can have this name.
TABLE = "frame table"
_ROW = np.dtype(
    [("number", "<i8"), ("time", "<f8")]
    + [(name, "<i8") for name in ("step", "steady", "digest", "follows", "link_bytes")]
)
TABLE_TYPE = np.dtype([*_ROW.descr, ("checksum", "<u4")])
# Format 2 names a pack by its first frame alone.
_NAME = re.compile(r"([0-9]{6,})(?:-([0-9]{6,})-[0-9a-f]{16})?\.h5")


class Row(NamedTuple):
    """What a pack says of the frame in one slot, which spares a reader the opening of its link."""

    number: int
    time: float
    step: int
    steady: int
    digest: int
    follows: int
    link_bytes: int
    """The size of the frame's own file."""


@dataclass(frozen=True)
class Pack:
    path: Path
    layout: Layout
    rows: dict[int, Row]
    """The sound ones, by slot."""
    offsets: list[int]
    """Where each species' values begin."""

    def frame(self, folder: Path, name: str, slot: int) -> Frame:
        """`folder` is that of the frames."""
        row, layout = self.rows[slot], self.layout
        moment = row.time, row.step, bool(row.steady)
        return Frame(folder, name, *moment, layout, layout.stride, Slot(self.path, slot), *row[4:6])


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


def pack_name(rows: Sequence[Row]) -> str:
    """Other values get another name, so neither HDF5's search nor a copy can take one pack for another."""
    return f"{rows[0].number:06d}-{rows[-1].number:06d}-{digest_of([row[:-1] for row in rows]):016x}.h5"


def span_of(path: Path) -> range | None:
    """From the first frame of a pack to its last. None for one of format 2."""
    found = _NAME.fullmatch(path.name)
    return range(int(found[1]), int(found[2]) + 1) if found and found[2] else None


def pack_files(folder: Path) -> dict[Path, range | None]:
    """The packs and links to packs in a folder of frames, widest first, with their spans."""
    paths = (folder / PACKS / name for name in sorted(listing(folder / PACKS)) if _NAME.fullmatch(name))
    return dict(sorted(((path, span_of(path)) for path in paths), key=lambda each: -len(each[1] or ())))


def read_pack(path: Path) -> Pack | None:
    """None for a link to a larger pack."""
    with open_stored(path) as file:
        if PACK_ATTRIBUTE in file.attrs:
            return None
        species = tuple(name for name in file if name not in (TABLE, PACKED_CHECKSUMS))
        shape, stride = tuple(map(int, file.attrs["lattice_shape"])), int(file.attrs["stride"])
        layout = Layout(species, file[species[0]].dtype.name, shape, stride)
        offsets = [int(file[name].attrs["offset"]) for name in species]
        table = file[TABLE][...]
        # Format 2 has no digests.
        columns = [
            table[name].tolist() if name in table.dtype.names else [0] * len(table) for name in Row._fields
        ]
        sound = (table["checksum"] == _row_checksums(table)) & (table["link_bytes"] > 0)
    rows = list(map(Row, *columns))
    return Pack(path, layout, {slot: rows[slot] for slot in np.flatnonzero(sound).tolist()}, offsets)


def table_of(rows: Sequence[Row]) -> Array:
    table = np.array([(*row, 0) for row in rows], TABLE_TYPE)
    table["checksum"] = _row_checksums(table)
    return table


def _row_checksums(table: Array) -> list[int]:
    data, size = table.tobytes(), table.itemsize
    return [zlib.crc32(data[start : start + size - 4]) for start in range(0, len(data), size)]


def link_file(
    target: str, slots: int | range, layout: Layout, attributes: Mapping[str, Any], checksums: Array
) -> bytes:
    """What stands in for a frame or a smaller pack: a virtual dataset of its slots for each species."""
    first, count = (slots, 1) if isinstance(slots, int) else (slots.start, len(slots))
    shape = layout.shape if isinstance(slots, int) else (count, *layout.shape)
    stored = h5py.h5s.create_simple((first + count, *layout.shape))
    stored.select_hyperslab((first, *[0] * len(layout.shape)), (count, *layout.shape))
    link = {"format_version": FORMAT_VERSION, PACK_ATTRIBUTE: np.bytes_(target), "slot": first}
    image = io.BytesIO()
    with create_in(image) as file:
        file.attrs.update({**attributes, **link})
        for index, species in enumerate(layout.species):
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_virtual(h5py.h5s.create_simple(shape), target.encode(), species.encode(), stored)
            made = file.create_dataset(species, shape, layout.precision, dcpl=creation, fillvalue=np.nan)
            if isinstance(slots, int):
                made.attrs["checksums"] = checksums[index]
        if isinstance(slots, range):
            file[PACKED_CHECKSUMS] = checksums
    return image.getvalue()
