"""Testing a fixed step by taking it, for what no analysis of one cell can settle.

A step is past its limit for the state in hand if it does worse than no step at all: if it ends further from
two steps of half its length than it began. On a mode that decays at the rate r, that sets in where the
amplification factor reaches 1 in size: at r dt = 2 exactly, for Euler's and Heun's methods. The state has
iterated the step all along, as the power method does, so it holds whatever mode grows, however the terms
couple the cells. Nothing here changes the state.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from mpird.arrays import PIECE, Array
from mpird.errors import RunError
from mpird.steppers.base import FixedStepper
from mpird.steppers.step_limit import breach, longest_stable

VISIBLE = 1e-3
"""As a share of a species' size. A smaller defect has not yet spoilt anything."""
NEARLY = 0.7
"""A flicker that has saturated, or a false steady state, sits on the limit. So this much of the way fails."""
LEADS = (0, 2, 7, 31, 127)
"""One step may fail at a turning point or a sharp seed. So it must also fail after so many more steps, ..."""
GROWTH, LINGERING = 4.0, 0.9
"""... until its defect is so many times the first; or at the last, this share of the one before."""
RESPITE = 16
"""The fewest steps between two trials. One costs eight, and a script may disturb the state at every step."""
FOLDS = 3.0
"""An oscillation that a step amplifies only a little is tested once it has grown by e to this power."""


class Trial:
    """Collective."""

    def __init__(self, stepper: FixedStepper) -> None:
        self._stepper, block = stepper, stepper.block
        self._cleared, self._calmest = 0, (np.array(math.inf), 0)
        # Of a large lattice it compares the cells of a coarser one, which is the same on any layout.
        stride = math.ceil((math.prod(block.cells) / PIECE) ** (1 / stepper.case.grid.dimensions))
        kept = (
            [at for at, each in enumerate(span) if each % stride == 0 or each == cells - 1]
            for span, cells in zip(block.spans[::-1], block.cells[::-1], strict=True)
        )
        self._cells: Any = np.ix_(range(len(stepper.state)), *kept) if stride > 1 else ()

    def fault(
        self, step: int, sizes: list[float], unanalysed: bool, charge: Callable[[], str] | None
    ) -> str | None:
        """What to tell the user, if the steps from this one on are past their limit.

        An oscillation is followed only where it is `unanalysed`, since that takes as long as it has lasted.
        The analysis's `charge` of a false one stands if the step errs visibly, for that is all that
        a trial can show once it has saturated.
        """
        if step < min(self._cleared, self._stepper.total_steps):
            return None
        stepper, self._step, self._sizes = self._stepper, step, np.where(sizes, sizes, math.inf)
        # Noise keeps up a flicker that is stable.
        share, self._ahead = 1.0 if any(each.noise for each in stepper.case.species) else NEARLY, 0.0
        # A solve that fails on a path that the run may never take proves nothing.
        with stepper.aside() as self._start, suppress(RunError), np.errstate(all="ignore"):
            first = self._compare(0, stepper.dt)
            if charge and first[0].max() > VISIBLE:
                return charge()
            if found := self._flicker(first, share) or (unanalysed and self._swelling(*first)):
                cause = f"the rate of {stepper.case.names[found[1]]}"
                return breach(stepper.case, found[0], cause, min(step * stepper.dt, stepper.case.time.end))
        del self._start
        return None

    def _flicker(self, first: Array, share: float) -> tuple[float, int] | None:
        """The limit and the species, if a step overshoots and goes on doing so."""
        dt, found = self._stepper.dt, list[float]()
        for lead in LEADS:
            self._cleared = self._step + max(lead, RESPITE)
            if first.sum(axis=0).max() < VISIBLE / 2:
                return None  # Neither the step nor its halves move as far as a visible flicker does.
            # Of a flicker's two phases, only one need fail.
            both = self._compare(lead, dt) if lead else first, self._compare(lead + 1, dt)
            defects, changes = np.stack(both, axis=1)
            failing = np.where(defects > share * changes, defects, 0)
            found.append(failing.max())
            if not VISIBLE < found[-1] < math.inf or (
                lead == LEADS[-1] and found[-1] < LINGERING * found[-2]
            ):
                return None
            if len(found) > 2 and found[-1] > GROWTH * found[0]:
                break
        at = phase, species = divmod(int(failing.argmax()), len(self._sizes))
        share = 1.0 if defects[at] > 1.01 * changes[at] else share

        def passes(length: float) -> bool:
            # Later the mode stands out more, but it may have saturated.
            trials = (self._compare(each + phase, length)[:, species] for each in (0, LEADS[2]))
            return all(defect <= max(share * change, VISIBLE**2) for defect, change in trials)

        return longest_stable(dt, passes), species

    def _swelling(self, defects: Array, changes: Array) -> tuple[float, int] | None:
        """The same, if the motion has swollen, and goes on swelling far faster than under half steps."""
        stepper, (calm, since) = self._stepper, self._calmest
        least, change, span = (calm / self._sizes).max(), changes.max(), self._step - since
        if least <= change <= math.exp(FOLDS) * least:
            return None
        self._calmest = np.nan_to_num(changes * self._sizes), self._step
        # In each step an oscillation gains about 8 (defect / change)² e-foldings that it should not.
        if not (change > least and 8 * span * (defects.max() / change) ** 2 > FOLDS / 8):
            return None
        defects, changes = self._compare(0, stepper.dt, span)
        if not max(2 * changes.max(), VISIBLE) < defects.max():
            return None
        return stepper.dt * span / stepper.total_steps, int(defects.argmax())

    def _compare(self, lead: int, dt: float, steps: int = 1) -> Array:
        """After `lead` steps: how far so many more end from their halves, and how far those go.

        Each is the largest for each species, as a share of its size.
        """
        stepper, first = self._stepper, self._step + lead
        self._go_to(lead)
        before, changes = stepper.state[self._cells].copy(), np.zeros(len(self._sizes))
        for number, half in product(range(first, first + steps), (0, 1)):
            stepper.take(number, 1, dt / 2, half * dt / 2)
            changes = np.maximum(changes, _largest(stepper.state[self._cells] - before)) if half else changes
        halved, self._ahead = stepper.state[self._cells].copy(), math.inf
        self._go_to(lead + steps * (dt == stepper.dt))
        if dt != stepper.dt:
            stepper.take(first, steps, dt)
            self._ahead = math.inf
        both = [*_largest(stepper.state[self._cells] - halved), *changes]
        maxima = stepper.comm.maxima([float(each) if each == each else math.inf for each in both])
        return np.asarray(np.reshape(maxima, (2, -1)) / self._sizes)

    def _go_to(self, lead: int) -> None:
        """To the run's own state after so many steps. `_ahead` is infinite once it has left that path."""
        stepper = self._stepper
        if self._ahead > lead:
            stepper.state[...], stepper.blow_up, self._ahead = self._start, None, 0
        stepper.take(self._step + int(self._ahead), lead - int(self._ahead), stepper.dt)
        self._ahead = lead


def _largest(values: Array) -> Array:
    """Of a temporary array."""
    return np.asarray(np.abs(values, out=values).max(axis=tuple(range(1, values.ndim)), initial=0))
