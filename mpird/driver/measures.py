"""Probes, maps and `time.until`: what a simulation measures as it runs. Everything here is collective."""

from __future__ import annotations

import math
import sys
import weakref
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case, Map
from mpird.driver.maps import HISTORY, Gatherer, Updates
from mpird.errors import InputError
from mpird.expressions.vectors import is_vector
from mpird.lattice.blocks import Block
from mpird.lattice.clock import ROUNDING, Clock
from mpird.lattice.communicator import Communicator
from mpird.methods import method_of
from mpird.steppers.base import FixedStepper
from mpird.steppers.evaluation import Evaluation
from mpird.storage.probes import read_probes

if TYPE_CHECKING:
    from mpird.driver.simulation import Simulation

FIRST_STEP = 2.0**-30
"""With no history to interpolate, an adaptive step is this share of the time, and may then grow fourfold."""
FLOOR, FLOOR_OF_AIM = 2.0**-8, 2.0**-12
"""No signal, which may be mere rounding, holds the steps below both these shares: of the time, and of the one
that they aim at. The end has no say, so that a run which is taken further has an unbroken one's steps."""
ERROR_RATIO = 40.0
"""The cubic's leading coefficient may be this many tolerances. The parabola's error is a twentieth of it."""
PRECISION = 1e-9
"""The share of a step to which the instant of `time.until` is found."""
STEPS_BETWEEN_COPIES = 32
"""To take a step back, those since the last copy of the state are taken again."""


def parameter_field(
    case: Case, comm: Communicator, block: Block, values: Array, time: float, name: str
) -> Array:
    if is_vector(formula := case.parameters[name].expression):
        raise InputError(f"parameters.{name} is a vector; read a scalar, such as dot({name}, vector(1, 0))")
    with closing(Evaluation(case, comm, block, [formula])) as evaluation:
        return np.array(np.broadcast_to(evaluation(values, time)[0], block.shape))


class Measures:
    """Its memory is the `Clock` and the arrays in `kept`, so a resume goes on as if there had been no cut."""

    def __init__(self, simulation: Simulation) -> None:
        # A cycle would keep a finished run's arrays from being freed.
        self._run: Simulation = weakref.proxy(simulation)
        self._copy, self._due, self._evaluations = np.empty(0), math.inf, dict[str, Evaluation]()
        self._aim = math.inf
        self.kept: dict[str, Array] = {}
        self.rows: list[list[float]] = []
        """The time and each probe's value. Whoever stores them in a `folder` empties the list."""
        self.folder: Path | None = None
        self.end: float | None = None
        """The instant at which `time.until` comes true, once the next step is known to hold it."""
        self.met = False
        self._taken: list[tuple[Clock, float]] = []
        """The stepper's calls since the copy was made."""

    def follow(self, case: Case) -> None:
        """Take up the formulas of this case, which has the parameters that are now in force."""
        run, formulas = self._run, {"probes": [each.expression for each in case.probes.values()]}
        smooth = method_of(case).order > 1 and not any(each.noise for each in case.species)
        if case.maps:
            self._maps = maps = Gatherer(Updates(case.maps, smooth), run.block.shape)
            maps.arrays |= zip(list(maps.arrays), run.stepper.tallies, strict=False)
            for name, array in maps.arrays.items():
                array[...] = self.kept.get(name, math.nan)
            formulas["maps"], self.kept = maps.signals, maps.arrays
        if until := case.time.until:
            # These two maps of one cell show a spell that begins and ends within one step.
            spell = {kind: Map(kind, until) for kind in ("first", "duration")}
            self._until = Gatherer(Updates(spell, smooth), (1, 1))
            formulas["until"] = [until.expression, *self._until.signals]
        self._each_step = bool(case.maps or until)
        self._evaluations = {
            kind: Evaluation(case, run.comm, run.block, each) for kind, each in formulas.items() if each
        }

    def disturbed(self) -> None:
        self.end, self._taken = None, []

    def table(self) -> dict[str, Array]:
        columns = zip(["time", *self._run.case.probes], np.array(self.rows).T, strict=False)
        return read_probes(self.folder) if self.folder else dict(columns)

    def probe(self, time: float) -> None:
        if self._run.case.probes and not (self.rows and self.rows[-1][0] >= time):
            self.rows.append([time, *map(float, self._evaluations["probes"](self._run.values, time))])

    def probe_again(self) -> None:
        """A probe is taken after the events of its time, and so after whatever a user does at that time."""
        if self.rows and self.rows[-1][0] == self._run.clock.time:
            self.probe(self.rows.pop()[0])

    def settle(self) -> None:
        """Sample the state, if it is new or has been disturbed."""
        clock = self._run.clock
        if self._each_step and clock.samples[:1] != (clock.time,):
            # A start that was replaced before the first step never happened.
            for array in () if clock.step else self.kept.values():
                array[...] = math.nan
            self._sample(clock._replace(samples=()))

    def before_steps(self, until: float, most: int) -> tuple[float, int]:
        """The stepper's next call, cut short of whatever must be measured."""
        if not self._evaluations:
            return until, most
        run, case, clock = self._run, self._run.case, self._run.clock
        every = case.output.probes_every if case.probes else None
        dt = 0.0 if case.time.adaptive else case.time.dt or 0.0
        times = (every * at for at in count(math.floor(clock.time / every))) if every else iter([math.inf])
        self._due = next(each for each in times if each > clock.time * (1 + ROUNDING))
        # Adaptive steps land on a probe's time. Fixed ones pass it, so a short step is taken aside.
        passed = min((clock.step + 1) * dt, case.time.end) * (1 - ROUNDING)
        while isinstance(run.stepper, FixedStepper) and self._due < passed:
            with run.stepper.aside():
                run.stepper.take(clock.step, 1, self._due - clock.time)
                self.probe(self._due)
            self._due = next(times)
        if (self._each_step and not run.stepper.tallies) or (case.probes and not every):
            most = min(most, 1)
        elif dt and self._due < case.time.end:
            most = min(most, max(1, math.floor(self._due / dt * (1 + ROUNDING)) - clock.step))
        self._aim, until = min(until, case.time.end), until if dt else min(until, self._due)
        if case.time.adaptive and len(clock.samples) == 1:
            first = FIRST_STEP * min(self._aim, 2**10 * clock.time or math.inf)
            run.clock = clock = clock._replace(next_dt=min(clock.next_dt or first, first))
        if case.time.until:
            if not 0 < len(self._taken) < STEPS_BETWEEN_COPIES:
                self._keep_copy()
            self._taken.append((clock, until))
        return until, most

    def after_steps(self, before: Clock) -> None:
        """If `time.until` came true within the step, that is taken back, and `end` is set."""
        if self._each_step:
            self._sample(before)

    def after_events(self) -> None:
        self.settle()
        run, time = self._run, self._run.clock.time
        if run.finished or not (time and run.case.output.probes_every) or self._due <= time * (1 + ROUNDING):
            self.probe(time)

    def take_last_step(self, end: float) -> None:
        run, before = self._run, self._run.clock
        run.clock = self._step_again(before, end)
        self._sample(before)
        run.steady, self.met, self.end = True, True, None
        self.probe(end)

    def close(self) -> None:
        while self._evaluations:
            self._evaluations.popitem()[1].close()

    def _sample(self, before: Clock) -> None:
        run, clock, errors = self._run, self._run.clock, []
        times = (clock.time, *before.samples)
        if run.case.time.until:
            (holds, *signals), arrays = self._evaluations["until"](run.values, clock.time), self._until.arrays
            for array, value in zip(arrays.values(), (math.nan, math.nan, *before.margins), strict=False):
                array[...] = value
            errors += self._until(signals, times, None)
            first, duration, *margins = (each.item() for each in arrays.values())
            clock = clock._replace(margins=tuple(margins))
            within = clock.time if holds else first + duration / 2
            if len(times) == 1:
                run.steady, self.met = run.steady or bool(holds), bool(holds)
            elif self.end is None and not math.isnan(within) and self._locate(before, within):
                return
        if run.case.maps and not (run.stepper.tallies and len(times) > 1):
            signals = self._evaluations["maps"](run.values, clock.time)
            errors += run.comm.maxima(self._maps(signals, times, run.inside))
        if run.case.time.adaptive and len(times) > 1:
            clock = clock._replace(
                next_dt=min(clock.next_dt, _longest_step(run.case, times, errors, self._aim))
            )
        run.clock = clock._replace(samples=times[:HISTORY])

    def _locate(self, before: Clock, high: float) -> bool:
        """Bisect the last step by taking it again. False, and no change, if `high` is a false alarm."""

        def holds(time: float) -> bool:
            self._step_again(before, time)
            return bool(self._evaluations["until"](run.values, time)[0])

        run, low, after = self._run, before.time, self._run.values.copy()
        run.values[...] = self._copy
        for call in self._taken[:-1]:
            run.stepper.advance(*call, 1)
        self._keep_copy()
        if high <= low * (1 + 4 * ROUNDING) or not holds(high):
            run.values[...] = after
            return False
        while high - low > max(PRECISION * (run.clock.time - before.time), 8 * ROUNDING * high):
            low, high = (low, middle) if holds(middle := (low + high) / 2) else (middle, high)
        run.values[...], run.clock, run.steady, self.end = self._copy, before, False, high
        self.rows[:] = [row for row in self.rows if row[0] < high]
        return True

    def _keep_copy(self) -> None:
        self._copy, self._taken = self._copy if self._copy.size else np.empty_like(self._run.values), []
        self._copy[...] = self._run.values

    def _step_again(self, clock: Clock, time: float) -> Clock:
        """From the copy of the state at this clock, to a time within the next step."""
        stepper = self._run.stepper
        stepper.state[...] = self._copy
        if not isinstance(stepper, FixedStepper):
            return stepper.advance(clock, time, sys.maxsize)
        stepper.take(clock.step, 1, time - clock.time)
        return clock._replace(step=clock.step + 1, time=time)


def _longest_step(case: Case, times: Sequence[float], errors: Sequence[float], aim: float) -> float:
    """The next one's, for interpolation to hold. `errors` are a `Gatherer`'s, from the samples at `times`."""
    last, earlier = times[0] - times[1], times[1] - times[:3][-1]
    pairs = zip(errors[::2], errors[1::2], strict=True)
    error = max([1e-300, *(cubic / size for cubic, size in pairs if 0 < size < math.inf)])
    accurate = 0.9 * last * (ERROR_RATIO * case.time.tolerance / error) ** (1 / 3)
    # A far shorter step has crossed a switch, and what came before that says nothing of what follows.
    growing = 4 * (max(last, earlier) if 64 * last > earlier else last)
    floor = min(FLOOR * times[0], FLOOR_OF_AIM * aim)
    return max(min(growing, max(accurate, floor)), 2**10 * ROUNDING * times[0])
