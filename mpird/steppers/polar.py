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

_LENGTH = chebyshev.COLUMNS.index(chebyshev.LENGTH)


class PolarChebyshev(Chebyshev):
    name = "rkc with a polar filter"

    def __init__(self, registers: Registers) -> None:
        super().__init__(registers)
        found, block, team = self.case.derived(rings), registers.plan.block, registers.team
        assert found is not None
        self._axis, self._cells, parts = -1 - found.axis, block.cells[found.axis], block.ranks[found.axis]
        self._margin *= found.relief
        # A stage is a pass of its own, and has a pair of transforms in each ring.
        self._stage_work *= 2.5 + 6 * float(np.mean(found.narrowness > 1))
        self._stage_work += 2e6 / math.prod(block.cells)
        self._narrowness = found.narrowness[tuple(np.delete(np.array(block.window), self._axis))]
        # The ranks along the axis each take whole rings, a share of those that they have parts of.
        self._line = team.split(block.rank - block.place[found.axis] * math.prod(block.ranks[: found.axis]))
        self._cuts = [share(self._cells, parts, at).stop for at in range(parts - 1)]

    def attempt(self, time: float, dt: float, stiffness: Stiffness) -> list[float]:
        # A slower species needs the filter in fewer rings.
        decays = np.array([each.decay for each in stiffness.spectra])
        narrowness = np.multiply.outer(np.sqrt(decays / (decays.max() or 1)), self._narrowness)
        self._rings = np.nonzero(narrowness > 1)
        taken = np.array_split(narrowness[self._rings], self._line.size)[self._line.rank]
        waves = np.outer(taken, np.sin(np.pi * np.arange(self._cells // 2 + 1) / self._cells))
        self._removed = 1 - 1 / np.maximum(waves**2, 1)
        with np.errstate(all="ignore"):
            return super().attempt(time, dt, stiffness)

    def _half_step(self, source: Any, target: Any, time: float, dt: float, table: Array, rows: range) -> None:
        """The filter is linear, so the differences stay unfiltered, and each stage gives back its excess."""
        sources, targets, line = [source, None], [target, self._registers.spares[1]], self._line
        values, differences = (np.moveaxis(each.values, self._axis, -1) for each in targets)
        for row in rows:
            self._engines[0].run(sources, targets, time, dt, first=row, coefficients=table)
            lines, sources = differences[self._rings], targets
            if line.size > 1:
                lines = np.hstack(line.exchange(np.array_split(lines, line.size)))
            waves = np.fft.rfft(lines)
            waves *= dt * table[row, _LENGTH] * self._removed
            lines = np.fft.irfft(waves, self._cells)
            values[self._rings] -= (
                np.vstack(line.exchange(np.hsplit(lines, self._cuts))) if line.size > 1 else lines
            )
