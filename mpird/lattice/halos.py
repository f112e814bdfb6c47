"""Filling each block's halo from the blocks that own those cells."""

import time
from collections import defaultdict
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.lattice.blocks import Block, owner, share
from mpird.lattice.communicator import Communicator

Window = tuple[slice, ...]


class Segment(NamedTuple):
    """Cells along one axis that have one owner. Each start counts from that block's first cell.

    A halo may be deeper than the next block, or go round a periodic axis more than once:

        owner     |  2  |  0  |  1  |  2  |  0  |
        needed       ----=====#####=====----         for block 1 of 3
    """

    part: int
    start_there: int
    start_here: int
    length: int

    def cells(self, origin: int, there: bool) -> slice:
        start = origin + (self.start_there if there else self.start_here)
        return slice(start, start + self.length)


def segments(block: Block, axis: int, periodic: bool, depth: int) -> list[Segment]:
    cells, parts, span = block.cells[axis], block.ranks[axis], block.spans[axis]
    if parts == 1:
        depth = 0  # The kernel wraps a block onto itself.
    position, stop = span.start - depth, span.stop + depth
    if not periodic:
        position, stop = max(position, 0), min(stop, cells)
    found = []
    while position < stop:
        cell = position % cells
        part = owner(cells, parts, cell)
        owned = share(cells, parts, part)
        length = min(owned.stop - cell, stop - position)
        found.append(Segment(part, cell - owned.start, position - span.start, length))
        position += length
    return found


class HaloExchange:
    """Planned once: one message each way for each neighbour, with every species and the corners in it."""

    def __init__(
        self,
        comm: Communicator,
        block: Block,
        periodic: tuple[bool, ...],
        depth: tuple[int, ...],
        origin: tuple[int, ...],
        species: int,
        dtype: str,
    ) -> None:
        """`origin` is where the block's first cell lies in the padded array."""
        from mpi4py import MPI

        assert comm.peers is not None
        self._comm, self._prequest = comm, MPI.Prequest
        topology = comm.peers.Create_cart(block.ranks[::-1], periodic[::-1], reorder=False)

        def windows(of: Block, sent: bool) -> dict[int, list[Window]]:
            """What a block needs of each rank: where that is `sent` from, or else where it goes."""
            by_rank = defaultdict(list)
            along = [segments(of, axis, periodic[axis], each) for axis, each in enumerate(depth)]
            for box in product(*along[::-1]):
                if any(each.start_here for each in box):
                    cells = (each.cells(at, sent) for each, at in zip(box, origin[::-1], strict=True))
                    rank = topology.Get_cart_rank([each.part for each in box])
                    by_rank[rank].append((slice(0, species), *cells))
            return by_rank

        def message(parts: list[Window], copies: list[tuple[Window, Array]]) -> Array:
            """A buffer for these windows. Each is added to `copies`, with its piece of the buffer."""
            shapes = [[each.stop - each.start for each in window] for window in parts]
            ends = np.prod(shapes, axis=1).cumsum()
            buffer = np.empty(ends[-1], dtype)
            copies += zip(parts, map(np.reshape, np.split(buffer, ends[:-1]), shapes), strict=True)
            return buffer

        self._receives, self._sends = [], []
        self._unpack: list[tuple[Window, Array]] = []
        self._pack: list[tuple[Window, Array]] = []
        # All halos have one depth, so the ranks that this one needs are the ranks that need it.
        for rank, parts in windows(block, sent=False).items():
            self._receives.append(topology.Recv_init(message(parts, self._unpack), rank))
            parts = windows(replace(block, rank=rank), sent=True)[block.rank]
            self._sends.append(topology.Send_init(message(parts, self._pack), rank))
        comm.closing.callback(topology.free)
        for each in self._receives + self._sends:
            comm.closing.callback(each.free)

    def __call__(self, padded: Array) -> None:
        before = time.perf_counter()
        self._prequest.Startall(self._receives)
        for window, piece in self._pack:
            piece[...] = padded[window]
        self._prequest.Startall(self._sends)
        self._prequest.Waitall(self._receives + self._sends)
        for window, piece in self._unpack:
            padded[window] = piece
        self._comm.communication_seconds += time.perf_counter() - before
