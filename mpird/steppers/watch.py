"""Keeping watch on a fixed step, whose stability limit moves with the state and with the time.

A look analyses the operators and the stiffest cell, and where that leaves a doubt it takes `Trial` steps.
It costs several steps, so looks are spaced as an error control spaces steps: further apart the less
changes between them, never across anything that the case does in time, and where the state has jumped
the steps are taken again with looks closer together. No look changes the state.
"""

import math
import weakref
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mpird.case.model import Case
from mpird.discretisation.spectral_bound import SpectralBound
from mpird.equations.system import System
from mpird.errors import RunError
from mpird.methods import method_of
from mpird.steppers.base import FixedStepper, Plan
from mpird.steppers.forcing import Forcing
from mpird.steppers.reaction_limit import ReactionLimit, StiffestCell
from mpird.steppers.step_limit import StepLimit
from mpird.steppers.survey import Survey
from mpird.steppers.trial import FOLDS, Trial

JUMP = 0.4
"""The share of its size by which a species' extremes may move between two looks."""
SMALL = 2**21
"""Up to this many values, a copy of the state costs no memory to speak of."""


class Look(NamedTuple):
    step: int
    due: int
    """The next one's step."""
    sizes: list[float]
    """Each species' largest so far."""
    extremes: Sequence[float] = ()
    moved: float = 0.0
    folds: float = 0.0
    """The growth so far in this spell past the limit."""
    swelling: float = 0.0
    """The same, of the reactions' own oscillation."""
    stiffest: StiffestCell | None = None


def _reaches_far(case: Case) -> bool:
    """Then no analysis of one cell is complete."""
    walls = (wall.amount.expression for each in case.species for wall in each.walls.values())
    trees = (*walls, *(each.rate for each in case.derived(System).equations))
    return bool(case.constrained) or any("far" in each.needs for each in trees)


def _can_go_back(case: Case) -> bool:
    values = math.prod(case.grid.cells) * len(case.species)
    return values <= SMALL or "cell" in case.derived(SpectralBound).needs


def watch_copies(case: Case) -> int:
    """Of the state: one to take steps again from, and one for trial steps if each look takes those."""
    return _can_go_back(case) + _reaches_far(case)


class StabilityWatch:
    """Takes a stepper's steps for it. Collective."""

    def __init__(self, stepper: FixedStepper, plan: Plan) -> None:
        case, comm = stepper.case, stepper.comm
        # The stepper owns its watch, and a cycle would keep its arrays from being freed at once.
        self._stepper: FixedStepper = weakref.proxy(stepper)
        self._limit, self._survey = case.derived(StepLimit), Survey(stepper, plan.decays)
        self._reactions, self._trial = ReactionLimit(case, comm, plan.block), Trial(self._stepper)
        self._forcing = Forcing(case, comm, plan.block, resolution=stepper.dt / 2)
        self._far, self._staged = _reaches_far(case), method_of(case).order > 1
        needs = self._reactions.needs | self._survey.bound.needs
        self._phase = 1 / 8 if "t" in needs or self._far else 1.0
        # Noise moves the extremes at every step.
        self._follows_state = ("cell" in needs or self._far) and not any(each.noise for each in case.species)
        self._copy = np.empty_like(stepper.state) if _can_go_back(case) else None
        self._widest = min(max(2**26 // math.prod(case.grid.cells), 512), 8192)
        self._last = Look(0, 0, [0.0] * len(case.species))

    def disturbed(self) -> None:
        self._last = self._last._replace(due=0)

    def take(self, first: int, count: int, dt: float) -> None:
        stepper, step, furthest = self._stepper, first, first
        fault = None if self._last.step <= first < self._last.due else self.begin(first)
        while step < first + count and not fault:
            last = self._last
            stop = min(first + count, last.due)
            copy = self._copy if stop - step > 1 else None
            if copy is not None:
                copy[...] = stepper.state
            stepper.take(step, stop - step, dt, tallied=furthest)
            broken, furthest = stepper.comm.combine(stepper.blow_up is not None, max), max(furthest, stop)
            if not broken and stop < last.due:
                return
            fault = None if broken else self._look(stop, copy is not None)
            # A wild state would mislead, so a look that it cuts short is traced back to its first step too.
            if copy is not None and (self._last is last or self._last.moved > JUMP):
                stepper.state[...], stepper.blow_up, fault = copy, None, None
                self._last = last._replace(due=(step + stop) // 2)
            elif broken:
                fault = self._reactions.breach(last.stiffest) if last.folds and last.stiffest else None
                break
            else:
                step = stop
        if fault:
            raise RunError(fault)

    def begin(self, step: int) -> str | None:
        """The first look at a state that no step has made."""
        self._last = Look(step, step, self._last.sizes)
        return self._look(step, False)

    def _look(self, step: int, can_go_back: bool) -> str | None:
        """What to tell the user, if the step is past a limit here. Sets the time of the next look."""
        stepper, last, dt, end = self._stepper, self._last, self._stepper.dt, self._stepper.case.time.end
        time = min(step * dt, end)
        found = self._survey(stepper.state, time)
        if fault := self._limit.fault(found, time):
            return fault
        extremes, stiffest = self._reactions.look(stepper.state, time, last.sizes, found)
        sizes = list(map(max, last.sizes, extremes[::2], extremes[1::2]))
        growth, swelling = self._reactions.growth(stiffest, dt) if stiffest else (0.0, 0.0)
        folds = growth and last.folds + growth * max(step - last.step, 1)
        # One look says nothing of how long a cell among others has been so.
        swelling = swelling and last.swelling + swelling * (step - last.step if last.swelling else 1)
        if stiffest and folds > FOLDS and (stiffest.typical or math.isinf(growth)):
            return self._reactions.breach(stiffest)
        pairs = enumerate(zip(last.extremes, extremes, strict=False)) if self._follows_state else ()
        moved = max((abs(new - old) / (sizes[at // 2] or 1) for at, (old, new) in pairs), default=0.0)
        # In one cell among others the analysis may overstate, and it sees only the first stage.
        suspect = stiffest is not None and stiffest.suspect
        doubtful = self._far or (suspect and (self._staged or growth or last.folds))
        if doubtful and not (can_go_back and moved > JUMP):
            charge = partial(self._reactions.breach, stiffest) if stiffest and swelling > FOLDS else None
            fault = self._trial.fault(step, sizes, self._far, charge)
        widening = min(int(JUMP / (moved or 1e-9)), 2 if growth or last.folds else 8)
        gap = min(max(1, (step - last.step or 2 * (not stiffest)) * max(1, widening)), self._widest)
        # A flicker can bring the state within the limit at every other step, so that gap is odd.
        reach, _ = self._forcing.reach(time, min((step + (gap | suspect)) * dt, end), self._phase)
        due = max(step + 1, min(stepper.first_step_at(reach), stepper.total_steps))
        self._last = Look(step, due, sizes, extremes, moved, folds, swelling, stiffest)
        return fault
