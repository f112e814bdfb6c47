"""The transform of the whole lattice into the modes of diffusion, shared among ranks.

      blocks               slabs of rows          slabs of columns
    +----+----+            +---------+              +--+--+--+--+
    | 2  | 3  |  transpose |    3    |   transpose  |  |  |  |  |
    |    |    |  --------> |    2    |   -------->  |0 |1 |2 |3 |
    +----+----+            |    1    |              |  |  |  |  |
    | 0  | 1  |            |    0    |              |  |  |  |  |
    +----+----+            +---------+              +--+--+--+--+
                       transform along x         transform along y

The modes stay in slabs of columns. Where there are more ranks than lines, some slabs are empty.
"""

from typing import Protocol

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.lattice.blocks import Block, share
from mpird.lattice.team import Team
from mpird.transforms.transposes import Box, Sharing, Transpose
from mpird.transforms.waves import ComplexFourier, RealFourier, WallWaves


class TransformStage(Protocol):
    @property
    def in_place(self) -> bool:
        """Whether source and target may be one array."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of what `forward` writes."""

    def forward(self, source: Array, target: Array) -> None: ...

    def backward(self, source: Array, target: Array) -> None: ...


class Transform:
    """Collective. Values are contiguous [species, y, x] blocks; modes are real arrays of `shape`."""

    def __init__(self, case: Case, team: Team, block: Block) -> None:
        self.case, self._team, self.block = case, team, block
        self._stages: list[TransformStage] = []
        self._transposes: list[Transpose] = []
        self.shape: tuple[int, ...] = (len(case.species), *block.shape)
        """Of this rank's modes."""
        self._plan(block)
        # The last stages work in the caller's array of modes; the earlier ones need arrays between them.
        self._between: list[Array | None] = [None]
        for earlier, later in reversed(list(zip(self._stages, self._stages[1:], strict=False))):
            self._between.insert(
                0, self._between[0] if later.in_place else np.empty(earlier.shape, case.precision)
            )

    def _plan(self, block: Block) -> None:
        case, ranks = self.case, self._team.size
        (columns, rows), periodic = case.grid.cells, case.grid.periodic

        def blocks(rank: int) -> Box:
            other = Block(block.cells, block.ranks, rank)
            return other.rows, other.columns

        def row_slabs(width: int) -> Sharing:
            return lambda rank: (share(rows, ranks, rank), range(width))

        if block.ranks[0] > 1:
            self._transpose(blocks, row_slabs(columns))
        along_x = (RealFourier if periodic[0] else WallWaves)(case, 0, self.shape)
        self._add(along_x)
        waves = len(along_x.wavenumbers[0])
        width = self.shape[2]

        def column_slabs(rank: int) -> Box:
            # The two halves of a complex number stay together.
            own, halves = share(waves, ranks, rank), width // waves
            return range(rows), range(halves * own.start, halves * own.stop)

        if ranks > 1:
            self._transpose(row_slabs(width), column_slabs)
        along_y = [np.zeros(1)] * len(case.species)
        if case.grid.dimensions == 2:
            fourier = ComplexFourier if periodic[0] else RealFourier
            stage = (fourier if periodic[1] else WallWaves)(case, 1, self.shape)
            self._add(stage)
            along_y = stage.wavenumbers
        own = share(waves, ranks, self._team.rank)
        halves = self.shape[2] // len(own) if own else 1
        self.wavenumbers = [
            (np.repeat(x[own.start : own.stop], halves)[None, :], y[:, None])
            for x, y in zip(along_x.wavenumbers, along_y, strict=True)
        ]
        """For each species, the (qx, qy) of this rank's modes, to be broadcast against each other."""

    def _add(self, stage: TransformStage) -> None:
        self._stages.append(stage)
        self.shape = stage.shape

    def _transpose(self, old: Sharing, new: Sharing) -> None:
        self._transposes.append(Transpose(self._team, self.shape[0], np.dtype(self.case.precision), old, new))
        self._add(self._transposes[-1])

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

    @property
    def communication_seconds(self) -> float:
        return sum(transpose.seconds for transpose in self._transposes)

    def close(self) -> None:
        for transpose in self._transposes:
            transpose.close()
