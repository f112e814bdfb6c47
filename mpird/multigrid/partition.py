"""One level's cells, as the ranks share them. A coarse cell belongs to the rank that has its first child.

fine      | 0  1  2 | 3 | 4  5  6 |        So a block may be empty, and a halo may come from far away.
coarse    |  0    1 |   |  2    3 |
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.jacobian import Edges
from mpird.lattice.blocks import Block, share
from mpird.lattice.communicator import Communicator

Window = tuple[Any, ...]


class Vector(NamedTuple):
    padded: Array
    values: Array
    """[species, z, y, x] of the block's own cells."""


@dataclass(frozen=True, eq=False)
class Partition:
    """Tuples have x first."""

    comm: Communicator
    cuts: tuple[Array, ...]
    """Where each block begins along an axis, and the last ends."""
    place: tuple[int, ...]
    periodic: tuple[bool, ...]
    signs: Array
    """[axis, side, species]: a ghost cell is its mirror image times this."""
    margins: tuple[int, ...]
    precision: str

    @classmethod
    def of(
        cls, case: Case, comm: Communicator, block: Block, signs: Array, margins: Sequence[int]
    ) -> "Partition":
        axes = zip(block.cells, block.ranks, strict=True)
        cuts = (np.array([share(cells, parts, at).start for at in range(parts + 1)]) for cells, parts in axes)
        return cls(comm, tuple(cuts), block.place, case.grid.periodic, signs, tuple(margins), case.precision)

    @cached_property
    def cells(self) -> tuple[int, ...]:
        return tuple(int(each[-1]) for each in self.cuts)

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.cells, self.periodic, self.signs)

    @cached_property
    def spans(self) -> tuple[range, ...]:
        return tuple(range(*each[at : at + 2]) for each, at in zip(self.cuts, self.place, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.signs.shape[2], *map(len, self.spans[::-1])

    def coarsened(self, axes: Sequence[int]) -> "Partition":
        cuts = ((each + 1) // 2 if axis in axes else each for axis, each in enumerate(self.cuts))
        return replace(self, cuts=tuple(cuts))

    def vector(self) -> Vector:
        padded = aligned_zeros(
            tuple(np.add(self.shape, 2 * np.array([0, *self.margins[::-1]]))), self.precision
        )
        return Vector(padded, padded[self.window(self.spans)])

    def window(self, cells: Sequence[range], offset: Sequence[int] = (0, 0, 0)) -> Window:
        """Where a padded array holds these cells, or those this far on from them."""
        starts = (
            by + margin - own.start for by, margin, own in zip(offset, self.margins, self.spans, strict=False)
        )
        slices = [
            slice(each.start + start, each.start + start + len(each) * each.step, each.step)
            for each, start in zip(cells, starts, strict=True)
        ]
        return ..., *slices[::-1]

    def _halo(self, axis: int, part: int) -> tuple[Array, Array, Array, Array]:
        """For a block's halo: the cells, those that they stand for, the signs, and their owners."""
        (start, stop), margin = self.cuts[axis][part : part + 2], self.margins[axis]
        cells = np.r_[start - margin : start, stop : stop + margin]
        sources, signs = self.edges.source(axis, cells)
        return cells, sources, signs, np.searchsorted(self.cuts[axis], sources, "right") - 1

    @cached_property
    def _messages(self) -> list[tuple[dict[int, Window], dict[int, tuple[Window, Array]]]]:
        """For each axis, by rank: the lines to send; and where to put those that come, with their signs."""
        messages, stride = [], 1
        for axis, (place, cuts) in enumerate(zip(self.place, self.cuts, strict=True)):
            first, inner = self.spans[axis].start - self.margins[axis], (slice(None),) * axis
            cells, _, signs, owners = self._halo(axis, place)
            sends, receives = {}, {}
            for part in range(len(cuts) - 1):
                rank, (_, wanted, _, of) = self.comm.rank + (part - place) * stride, self._halo(axis, part)
                if (of == place).any():
                    sends[rank] = (..., wanted[of == place] - first, *inner)
                if (its := owners == part).any():
                    shape = len(signs), *[1] * (len(self.cuts) - 1 - axis), -1, *[1] * axis
                    receives[rank] = (..., cells[its] - first, *inner), signs[:, its].reshape(shape)
            messages.append((sends, receives))
            stride *= len(cuts) - 1
        return messages

    def exchange(self, padded: Array) -> None:
        """Fill the halo and the ghost cells. Going axis by axis brings the corners. Collective."""
        own, world = self.comm.rank, self.comm.mpi
        for sends, receives in self._messages:
            requests = [world.isend(padded[at], rank) for rank, at in sends.items() if world and rank != own]
            for rank, (at, signs) in receives.items():
                lines = world.recv(source=rank) if world and rank != own else padded[sends[own]]
                padded[at] = signs[: len(padded)] * lines
            for request in requests:
                request.wait()

    def gathered(self, values: Array) -> Array:
        """The whole of a small level's [channel, z, y, x], on every rank. Collective."""
        if self.comm.peers is None:
            return values
        whole = np.empty((len(values), *self.cells[::-1]), values.dtype)
        for box, part in self.comm.peers.allgather((self.box, values)):
            whole[box] = part
        return whole

    @cached_property
    def box(self) -> Window:
        """Where the block lies in an array of the whole level."""
        return ..., *(slice(each.start, each.stop) for each in self.spans[::-1])

    def families(self, coarse: "Partition", of_coarse: bool) -> list[tuple[Window, Window]]:
        """The cells of each parity and their parents: for this rank's coarse cells, or else its fine ones."""
        ratios = [math.ceil(fine / each) for fine, each in zip(self.cells, coarse.cells, strict=True)]
        found = []
        for parities in product(*map(range, ratios)):
            children, parents = [], []
            for axis, (ratio, parity) in enumerate(zip(ratios, parities, strict=True)):
                span = coarse.spans[axis]
                span = range(ratio * span.start, min(ratio * span.stop, self.cells[axis]))
                span = span if of_coarse else self.spans[axis]
                children.append(own := span[(parity - span.start) % ratio :: ratio])
                parents.append(range(own.start // ratio, own.start // ratio + len(own)))
            found.append((self.window(children), coarse.window(parents)))
        return found
