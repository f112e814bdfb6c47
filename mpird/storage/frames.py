"""What storage needs of a simulation, and writing one frame of it."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.lattice.blocks import Block
from mpird.lattice.clock import Clock
from mpird.lattice.communicator import Communicator
from mpird.storage.boxes import Box, Share, common, within
from mpird.storage.checksums import checksums, digest_of
from mpird.storage.collective import staged_file
from mpird.storage.fields import Frame, Layout
from mpird.storage.format import brief_stamp
from mpird.storage.header import Dataset, annotate


class Storable(Protocol):
    case: Case
    comm: Communicator
    block: Block
    clock: Clock
    steady: bool

    @property
    def values(self) -> Array:
        """This block's [species, z, y, x]: strided, writable, and zero outside a mask."""

    @property
    def kept(self) -> Mapping[str, Array]:
        """Further arrays of the block's shape, which checkpoints carry."""

    def field(self, name: str) -> Array:
        """Collective. This block's values of one of `output.fields`."""

    def occupied(self, name: str) -> Array | None:
        """Collective. The block's cells in which that field has a meaning, unless it has one in all."""


def box_of(block: Block, case: Case) -> Box:
    """In 1D it has no axis for the one row."""
    return block.spans[: case.grid.dimensions][::-1]


def frame_bytes(case: Case) -> int:
    """Of a frame's values."""
    layout = Layout.of_case(case)
    return len(layout.species) * math.prod(layout.shape) * np.dtype(layout.precision).itemsize


class Entry(NamedTuple):
    """All of a frame but its values."""

    frame: Frame
    checksums: Array
    """[field, band]"""
    attributes: Mapping[str, Any] | None
    """Of the frame's own file, if a pack is to replace that."""


def write_frame(path: Path, state: Storable, case_text: str, follows: int = 0, events: int = 0) -> Entry:
    """Collective. `follows` is the digest of the frame before, and `events` that of the events so far."""
    layout, time, step = Layout.of_case(state.case), float(state.clock.time), int(state.clock.step)
    species, shares = dict(zip(state.case.names, state.values, strict=True)), {}
    for name in layout.species:
        values = species[name] if name in species else state.field(name)
        shares[name] = block_share(state, values, layout.cells, layout.precision, state.occupied(name))
    sums = checksums(state.comm, shares.values())
    digest = digest_of(time, step, layout.species, sums.tolist())
    notes = brief_stamp(case_text) | {"time": time, "step": step, "steady": int(state.steady)}
    notes |= layout.attributes | {"digest": digest, "follows": follows, "events": events}

    def describe(file: h5py.File, datasets: dict[str, Dataset]) -> None:
        annotate(file.id, notes)
        for dataset, each in zip(datasets.values(), sums, strict=True):
            annotate(dataset, {"checksums": each})

    with staged_file(state.comm, path, state.case.output.hints, shares, describe):
        return Entry(Frame.of(path, notes, layout), sums, notes)


def block_share(
    state: Storable, values: Array, cells: Box, precision: str, inside: Array | None = None
) -> Share:
    """Of one of the block's arrays, with NaN where it is not `inside`. Unchanged values are views."""
    block = box_of(state.block, state.case)
    row = (0,) * (values.ndim - len(block))

    def read(part: Box) -> Array:
        place = within(part, block)
        with np.errstate(over="ignore"):
            found: Array = values[row][place].astype(precision, copy=False)
        return found if inside is None else np.where(inside[row][place], found, math.nan)

    return Share(cells, common(cells, block), precision, read)
