"""The transform of the whole lattice into the modes of diffusion, shared among ranks.

      blocks              pencils along x        pencils along y
    +----+----+            +---------+              +--+--+--+--+
    | 2  | 3  |  transpose |    3    |   transpose  |  |  |  |  |
    |    |    |  --------> |    2    |   -------->  |0 |1 |2 |3 |
    +----+----+            |    1    |              |  |  |  |  |
    | 0  | 1  |            |    0    |              |  |  |  |  |
    +----+----+            +---------+              +--+--+--+--+
                       transform along x         transform along y

A pencil is whole along one axis and cut along all the others, so as many ranks can work as there are lines.
An axis that is whole already needs no transpose. The modes stay in the last pencils; some may be empty.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.bases import wall_waves
from mpird.lattice.blocks import Block, pencils
from mpird.lattice.communicator import Communicator
from mpird.transforms.transposes import Transpose
from mpird.transforms.waves import Stage, fourier_stage, repays_compiling, twiddle_stage, wall_stage


class Pencils:
    """Collective. Values are contiguous [species, z, y, x] blocks; modes are real arrays of `shape`."""

    def __init__(
        self,
        comm: Communicator,
        block: Block,
        species: int,
        precision: str,
        waves: Mapping[int, Sequence[tuple[str, int, float]]],
        folded: bool = False,
    ) -> None:
        """`waves` has the axes in turn, with each species' `wall_waves`, or none for Fourier's.

        A `folded` block is one line, cut into rows. With twiddles between its transforms along y and x, those
        make the line's own (Bailey's four steps, 1990).
        """
        self.shape: tuple[int, ...] = (species, *block.shape)
        self._stages, cells, self._halves = list[Stage](), block.cells, 1
        for axis, own in waves.items():
            if folded and axis == 0:
                turns = np.outer(block.spans[1], block.spans[0]) / math.prod(cells)
                self._add(twiddle_stage(turns, self.shape, precision))
            if block.ranks[axis] > 1:
                before, block = block, replace(block, ranks=pencils(block.cells, comm.size, axis))
                move = Transpose(comm, species, precision, before, block, self._halves)
                self._add(Stage(move.forward, move.backward, move.shape, False))
            if own:
                self._add(wall_stage(own, axis, self.shape))
                continue
            real, self._halves = self._halves == 1, 2
            self._add(
                fourier_stage(cells[axis], axis, self.shape, precision, real, repays_compiling(cells, axis))
            )
            if real:
                block = replace(block, cells=(*cells[:axis], cells[axis] // 2 + 1, *cells[axis + 1 :]))
        self.layout = block
        """Of the modes, counting a complex number as one cell."""
        # The last stages work in the caller's array of modes; the earlier ones need arrays between them.
        self._between: list[Array | None] = [None]
        for earlier, later in reversed(list(zip(self._stages, self._stages[1:], strict=False))):
            self._between.insert(
                0, self._between[0] if later.in_place else aligned_zeros(earlier.shape, precision)
            )

    def _add(self, stage: Stage) -> None:
        self._stages.append(stage)
        self.shape = stage.shape

    def forward(self, values: Array, modes: Array) -> None:
        arrays = self._arrays(values, modes)
        for index, stage in enumerate(self._stages):
            stage.forward(arrays[index], arrays[index + 1])

    def backward(self, modes: Array, values: Array) -> None:
        """Uses up `modes`."""
        arrays = self._arrays(values, modes)
        for index, stage in reversed(list(enumerate(self._stages))):
            stage.backward(arrays[index + 1], arrays[index])

    def _arrays(self, values: Array, modes: Array) -> list[Array]:
        return [values, *(modes if array is None else array for array in self._between)]


class Transform(Pencils):
    """Into the waves that a case's walls allow."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        self.case, self.block, grid = case, block, case.grid
        waves = {
            axis: [] if grid.periodic[axis] else [wall_waves(each, axis) for each in case.species]
            for axis in grid.axes
        }
        super().__init__(comm, block, len(case.species), case.precision, waves)
        self.wavenumbers: list[tuple[Array, ...]] = []
        """For each species, the (qx, qy, qz) of this rank's modes, to be broadcast against each other."""
        for index in range(len(case.species)):
            x, *others = vector = [np.array(span, float) for span in self.layout.spans]
            for axis, own in waves.items():
                counts, cells = vector[axis], grid.cells[axis]
                if own:
                    counts += own[index][2]
                elif any(grid.periodic[:axis]):
                    counts[2 * counts >= cells] -= cells
                counts *= (1 if own else 2) * np.pi / grid.size[axis]
            self.wavenumbers.append(np.ix_(*others[::-1], np.repeat(x, self._halves))[::-1])
