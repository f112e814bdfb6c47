"""Moving an array from one way of sharing it among ranks to another, in one all-to-all."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator


class Transpose:
    """Between contiguous [species, z, y, x] arrays. Planned once; MPI reads and writes them in place."""

    def __init__(
        self, comm: Communicator, species: int, dtype: str, old: Block, new: Block, halves: int = 1
    ) -> None:
        """The layouts may differ in size. Each of their cells is so many numbers along x."""
        from mpi4py.util.dtlib import from_numpy_dtype

        self._comm, self._species, self._halves = comm, species, halves
        self._element = from_numpy_dtype(np.dtype(dtype))
        self._old, self._new = self._plan(old, new), self._plan(new, old)
        self.shape = (species, *new.shape[:-1], halves * new.shape[-1])
        for datatype in (self._element, *self._old[-1], *self._new[-1]):
            comm.closing.callback(datatype.free)

    def forward(self, source: Array, target: Array) -> None:
        self._exchange([source, *self._old], [target, *self._new])

    def backward(self, source: Array, target: Array) -> None:
        self._exchange([source, *self._new], [target, *self._old])

    def _exchange(self, send: list[Any], receive: list[Any]) -> None:
        assert self._comm.mpi is not None
        start = perf_counter()
        self._comm.mpi.Alltoallw(send, receive)
        self._comm.communication_seconds += perf_counter() - start

    def _plan(self, own: Block, others: Block) -> tuple[list[int], list[int], list[Any]]:
        """Counts, displacements and datatypes of the overlap of this rank's block with each other one."""
        datatypes, whole = [], [self._species, *own.shape, self._halves]
        for rank in range(self._comm.size):
            pairs = list(zip(own.spans, replace(others, rank=rank).spans, strict=True))[::-1]
            starts = [max(0, theirs.start - mine.start) for mine, theirs in pairs]
            sides = [min(mine.stop, theirs.stop) - max(mine.start, theirs.start) for mine, theirs in pairs]
            part = whole, [self._species, *sides, self._halves], [0, *starts, 0]
            datatypes.append(
                self._element.Create_subarray(*part).Commit() if min(sides) > 0 else self._element
            )
        return [int(each is not self._element) for each in datatypes], [0] * len(datatypes), datatypes
