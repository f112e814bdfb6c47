"""Convolution with a long kernel, by transforms. Beyond a wall the lattice is padded with zeros."""

import math
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case, Grid
from mpird.expressions.convolution import Kernel
from mpird.expressions.tree import apply, leaf
from mpird.kernels.pointwise import Pointwise
from mpird.lattice.blocks import Block, can_transform
from mpird.lattice.communicator import Communicator
from mpird.transforms.transform import Pencils
from mpird.transforms.transposes import Transpose
from mpird.transforms.waves import paired

NOISE = 8
"""In roundings of the largest result that there could be. What is smaller becomes zero, or else rounding
alone would seed the empty land ahead of a front."""


def _padded_cells(grid: Grid, kernel: Kernel, ranks: int) -> tuple[int, ...]:
    """A line that so many `ranks` share must fold into as many columns, with as many rows for each."""
    found = []
    for count, periodic, reach in zip(grid.cells, grid.periodic, (*kernel.reach, 0), strict=False):
        unit, least = ranks**2 if count > 1 else 1, 2 * count if periodic else count + reach
        fits = periodic and count % unit == 0
        # The compiled transforms are quickest with many factors of 2.
        unit = math.lcm(unit, 16) if count > 1 else 1
        found.append(count if fits else unit * next_fast_len(-(-least // unit), real=True))
    return tuple(found)


class Convolution:
    """Collective."""

    def __init__(self, case: Case, comm: Communicator, block: Block, kernel: Kernel) -> None:
        grid, self._comm, folded = case.grid, comm, not can_transform(case.grid, comm.size)
        layout = wider = replace(block, cells=_padded_cells(grid, kernel, comm.size if folded else 1))
        if folded:
            layout = Block((comm.size, math.prod(wider.cells) // comm.size), (1, comm.size), comm.rank)
        axes = dict.fromkeys((1, 0) if folded else grid.axes, ())
        self._transform = Pencils(comm, layout, 1, case.precision, axes, folded)
        self._values, self._modes = (
            aligned_zeros(each, case.precision) for each in ((1, *layout.shape), self._transform.shape)
        )
        self._padded = self._values.reshape(wider.shape)
        self._own, self._transpose = self._padded[tuple(map(slice, block.shape))], None
        if wider != block and comm.size > 1:
            self._own = aligned_zeros(block.shape, case.precision)
            self._transpose = Transpose(comm, 1, case.precision, block, wider)
        self._place(grid, wider, kernel)
        self._symbol = self._forward().copy()
        # A unit spike's modes are the transform's own scale.
        self._padded[...] = 0
        self._padded.flat[0] = comm.rank == 0
        self._symbol /= self._forward()
        (norm,) = comm.maxima([float(np.abs(self._symbol).max(initial=0))])
        self._noise = NOISE * float(np.finfo(case.precision).eps) * norm
        value, least = leaf("cell"), leaf("least")
        self._copy = Pointwise([value], [value], maxima=[apply("abs", value)])
        self._flush = Pointwise(
            [apply("where", apply("less", apply("abs", value), least), 0, value)], [value, least]
        )

    def _place(self, grid: Grid, wider: Block, kernel: Kernel) -> None:
        """Each cell gets the weights of the displacements that lead to it from the first."""
        offsets, places = [], []
        for axis, reach in enumerate(kernel.reach):
            cells, count = np.array(wider.spans[axis]), grid.cells[axis]
            nearest = np.where(cells < count, cells, cells - wider.cells[axis])
            images = np.add.outer([0, -count, count] if grid.periodic[axis] else [0], nearest)
            offsets.append(images[abs(images) <= reach])
            places.append(np.nonzero(abs(images) <= reach)[1])
        if all(map(len, offsets)):
            padded = self._padded.reshape(wider.shape[-len(offsets) :])
            np.add.at(padded, np.ix_(*places[::-1]), kernel.weights(offsets))

    def _forward(self) -> Array:
        self._transform.forward(self._values, self._modes)
        return paired(self._modes)

    def __call__(self, values: Array, out: Array) -> None:
        """`values` broadcasts to the block's shape, and may be `out`."""
        if self._transpose or self._own.size < self._padded.size:
            self._padded[...] = 0
        (largest,) = self._comm.maxima(self._copy([values], [self._own]))
        if self._transpose:
            self._transpose.forward(self._own, self._padded)
        modes = self._forward()
        with np.errstate(all="ignore"):
            modes *= self._symbol
        self._transform.backward(self._modes, self._values)
        if self._transpose:
            self._transpose.backward(self._padded, self._own)
        self._flush([self._own, self._noise * largest], [out])
