"""Stabilised steps under a polar filter (Arakawa and Lamb, 1977), where cells shrink toward a pole.

In each ring the filter multiplies the rates' shortest waves by as much as keeps them within the spectrum of
wider cells. It keeps steady states and totals, and a smooth field has next to nothing in those waves. The
error is estimated from the true rates, so where a field does have some, the plain method wins again.
"""

import math
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.discretisation import chebyshev
from mpird.discretisation.rings import rings
from mpird.lattice.blocks import share
from mpird.steppers.control import Stiffness
from mpird.steppers.registers import Registers
from mpird.steppers.stabilised import Chebyshev
from mpird.transforms.compiled import RowFilter
from mpird.transforms.waves import repays_compiling

_LENGTH = chebyshev.COLUMNS.index(chebyshev.LENGTH)


class PolarChebyshev(Chebyshev):
    name = "rkc with a polar filter"

    def __init__(self, registers: Registers) -> None:
        super().__init__(registers)
        found, block, comm = self.case.derived(rings), registers.plan.block, registers.comm
        assert found is not None
        self._axis, self._cells, parts = -1 - found.axis, block.cells[found.axis], block.ranks[found.axis]
        self._margin *= found.relief
        self._compiles = self._cells % 2 == 0 and repays_compiling(block.cells, found.axis)
        # A stage is a pass of its own, and has a pair of transforms in each ring.
        self._stage_work *= 2.5 + 6 * float(np.mean(found.narrowness > 1))
        self._stage_work += 2e6 / math.prod(block.cells)
        self._narrowness = found.narrowness[tuple(np.delete(np.array(block.window), self._axis))]
        # The ranks along the axis each take whole rings, a share of those that they have parts of.
        self._line = comm.split(block.rank - block.place[found.axis] * math.prod(block.ranks[: found.axis]))
        self._cuts = [share(self._cells, parts, at).stop for at in range(parts - 1)]
        self._gathers = parts > 1 or (self._compiles and found.axis > 0)
        self._decays: list[float] = []

    def _plan(self, decays: list[float]) -> None:
        """A slower species needs the filter in fewer rings."""
        narrowness = np.multiply.outer(np.sqrt(np.array(decays) / (max(decays) or 1)), self._narrowness)
        self._decays, self._rings, cells = decays, np.nonzero(narrowness > 1), self._cells
        taken = np.array_split(narrowness[self._rings], self._line.size)[self._line.rank]
        waves = np.outer(taken, np.sin(np.pi * np.arange(cells // 2 + 1) / cells))
        self._gains, state = 1 / np.maximum(waves**2, 1) - 1, self._registers.state
        if self._compiles:
            starts = np.dot(state.strides[:-1], self._rings) // state.itemsize
            starts = np.arange(len(taken)) * cells if self._gathers else starts
            self._filter = RowFilter(cells, self.case.precision, self._gains, starts)

    def attempt(self, time: float, dt: float, stiffness: Stiffness) -> list[float]:
        if (decays := [each.decay for each in stiffness.spectra]) != self._decays:
            self._plan(decays)
        with np.errstate(all="ignore"):
            return super().attempt(time, dt, stiffness)

    def _half_step(self, source: Any, target: Any, time: float, dt: float, table: Array, rows: range) -> None:
        """The filter is linear, so the differences stay unfiltered, and each stage gives back its excess."""
        sources, targets, line = [source, None], [target, self._registers.spares[1]], self._line
        values, differences = (np.moveaxis(each.values, self._axis, -1) for each in targets)
        for row in rows:
            self._engines[0].run(sources, targets, time, dt, first=row, coefficients=table)
            sources, length = targets, dt * float(table[row, _LENGTH])
            if not self._gathers:
                self._add_filtered(differences, values, self._rings, length)
                continue
            lines = np.hstack(line.exchange(np.array_split(differences[self._rings], line.size)))
            lines = np.ascontiguousarray(lines)
            self._add_filtered(lines, changes := np.zeros_like(lines), ..., length)
            values[self._rings] += np.vstack(line.exchange(np.hsplit(changes, self._cuts)))

    def _add_filtered(self, source: Array, target: Array, rings: Any, length: float) -> None:
        if self._compiles:
            self._filter.add(source, target, length)
        else:
            target[rings] += np.fft.irfft(np.fft.rfft(source[rings]) * (length * self._gains), self._cells)
