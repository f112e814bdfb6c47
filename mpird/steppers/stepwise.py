"""What the methods that work on whole arrays share: the loop over steps, clipping, and naming a blow-up."""

from abc import abstractmethod

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.kernels.engine import NEVER
from mpird.lattice.communicator import Communicator
from mpird.steppers.base import BlowUp, FixedStepper, Plan
from mpird.steppers.modes import LinearModes
from mpird.steppers.remainder import remainder
from mpird.steppers.terms import Diffusion, block_array, clipper


class Stepwise(FixedStepper):
    """Nothing but `state` passes from step to step, so a run has the same bits wherever it is cut."""

    def __init__(self, case: Case, comm: Communicator, plan: Plan, linear: LinearModes | Diffusion) -> None:
        super().__init__(case, comm, block := plan.block)
        self.remainder, self._clip = remainder(case, comm, plan, linear), clipper(case, comm, block)
        self.state, self._next = block_array(case, block), block_array(case, block)

    @abstractmethod
    def step(self, number: int, time: float, dt: float, out: Array) -> None:
        """Work out the state that follows `state`, which must be left as it is."""

    def take(self, first: int, count: int, dt: float, delay: float = 0.0, tallied: int = NEVER) -> None:
        for number in range(first, first + count):
            time = number * self.dt + delay
            with np.errstate(all="ignore"):
                self.step(number, time, dt, self._next)
            if self._clip is not None:
                self._clip(self._next, time, self._next)
            self.settle(self._next, time + dt)
            finite = self.comm.combine(bool(np.isfinite(self._next).all()), min)
            self.state, self._next = self._next, self.state
            if not finite:
                self.blow_up = self.blow_up or self._origin(self._next, number + 1, time + dt)
                break

    def _origin(self, last_finite: Array, number: int, time: float) -> BlowUp:
        """A transform or a solve spreads one NaN to every cell, so name the one that was changing fastest."""
        self.remainder(last_finite, time, rates := np.empty_like(last_finite), step=number - 1, dt=self.dt)
        np.abs(rates, out=rates)
        rates[np.isnan(rates)] = np.inf
        # Several rates may have overflowed.
        sizes = np.where(rates == rates.max(), np.abs(last_finite), -1)
        species, *index = map(int, np.unravel_index(sizes.argmax(), rates.shape))
        found = BlowUp(time, number, species, self.block.cell(index)[::-1])
        return self.comm.combine((-float(rates.max()), -float(sizes.max()), found), min)[2]
