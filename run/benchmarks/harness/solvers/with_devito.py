"""Devito with its default optimisation: one operator holds the walls, the update and the time loop."""

from functools import partial
from typing import Any

import devito
import numpy as np

from harness.solvers.base import Base
from mpird.arrays import Array


class Solver(Base):
    def set_up(self) -> None:
        devito.configuration["log-level"] = "ERROR"
        devito.configuration["mpi"] = self.comm.size > 1
        shape, dtype = self.problem.cells[::-1], np.dtype(self.problem.precision).type
        grid = devito.Grid(shape=shape, dtype=dtype, topology=("*", *(1 for _ in shape[1:])))
        self.fields = [
            devito.TimeFunction(name=name, grid=grid, space_order=1) for name in self.model.diffusion
        ]
        self.spans = tuple(range(own.start, own.stop) for own in self.fields[0].local_indices[:0:-1])
        self.step = 0
        self.fill_initial()

        def neighbour(field: Any, *offset: int) -> Any:
            return field[tuple(axis + by for axis, by in zip(field.dimensions, (0, *offset), strict=True))]

        updates = self.updates([partial(neighbour, field) for field in self.fields])
        ghosts = self.wrapping if self.problem.boundary == "periodic" else self.mirroring
        now, later = (
            [equation for field in self.fields for equation in ghosts(field, grid.stepping_dim + ahead)]
            for ahead in (0, 1)
        )
        devito.Operator(now).apply(time_m=0, time_M=0)
        # With the ghosts first, Devito's MPI code would sweep each species apart, which is slower.
        self.operator = devito.Operator(
            [devito.Eq(field.forward, new) for field, new in zip(self.fields, updates, strict=True)] + later
        )

    def wrapping(self, field: Any, time: Any) -> list[Any]:
        assert self.comm.size == 1, "Devito's halo exchange does not wrap around"
        # Pairs of a ghost's index and its source's, along each axis.
        along = [
            {0: (axis, axis), -1: (-1, cells - 1), 1: (cells, 0)}
            for axis, cells in zip(field.dimensions[1:], field.grid.shape, strict=True)
        ]
        read = (map(dict.get, along, offset) for offset in self.problem.weights if any(offset))
        return [devito.Eq(*(field[(time, *cell)] for cell in zip(*each, strict=True))) for each in read]

    def mirroring(self, field: Any, time: Any) -> list[Any]:
        """Through subdimensions, which Devito confines to the ranks that hold them."""
        assert self.problem.stencil == "5-point", "corners are left unfilled"
        _, y, x = field.dimensions
        bottom, left = (devito.SubDimension.left(f"{axis}l", axis, 1) for axis in (y, x))
        top, right = (devito.SubDimension.right(f"{axis}r", axis, 1) for axis in (y, x))
        return [
            devito.Eq(field[time, bottom - 1, x], field[time, bottom, x]),
            devito.Eq(field[time, top + 1, x], field[time, top, x]),
            devito.Eq(field[time, y, left - 1], field[time, y, left]),
            devito.Eq(field[time, y, right + 1], field[time, y, right]),
        ]

    def advance(self, steps: int) -> None:
        self.operator.apply(time_m=self.step, time_M=self.step + steps - 1)
        self.step += steps

    def values(self, species: int) -> Array:
        return np.asarray(self.fields[species].data)[self.step % 2, ...]
