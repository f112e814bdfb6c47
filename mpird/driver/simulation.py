"""A case in memory: one block on each rank, a stepper and a clock. It writes no files."""

import math
import sys
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, partial, reduce
from itertools import count, filterfalse
from typing import Self

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.geometry import occupied
from mpird.discretisation.measures import extremes
from mpird.discretisation.placement import here, inside
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.driver.assignments import assign, event_formulas, initial_formulas
from mpird.driver.measures import Measures, parameter_field
from mpird.driver.parameters import (
    Changes,
    after_event,
    as_it_acts,
    check_events,
    checked_values,
    refusal,
    with_changes,
)
from mpird.driver.planning import plan_run
from mpird.driver.schedule import Occurrence, Schedule
from mpird.driver.single_precision import RangeCheck, check_initial
from mpird.driver.steadiness import Steadiness
from mpird.errors import InputError, MpirdError, RunError
from mpird.expressions.tree import Expression, apply, leaf, walk
from mpird.kernels.sampling import Sampler
from mpird.lattice.clock import ROUNDING, Clock
from mpird.lattice.communicator import Communicator
from mpird.steppers.base import BlowUp, FixedStepper, Plan, Stepper
from mpird.steppers.building import make_stepper
from mpird.steppers.causes import likely_cause
from mpird.steppers.terms import Maxima, clipper

UPDATES_IN_A_CALL = 2**29
"""Python sees a signal only between calls into the kernels, so each does about this many at most."""


class Simulation:
    """Every method is collective. Call `start`, or to resume fill `values`, set `clock` and `catch_up`."""

    stepper: Stepper
    _range_check: RangeCheck | None

    def __init__(self, case: Case, comm: Communicator, plan: Plan | None = None) -> None:
        self.case, self.comm = case, comm
        self.plan = plan or plan_run(case, comm)
        check_events(case, comm)
        self.schedule = Schedule(case)
        self.changes: Changes = {}
        self.current = case
        """The case with the parameters that are now in force. `case` keeps those of the start."""
        self.block = self.plan.block
        self.inside = self.where(inside(case, here(case.grid))) if case.grid.mask else None
        """This block's mask, if the case has one."""
        if self.inside is not None and not self._anywhere(self.inside):
            raise InputError("grid.mask: is false in every cell, so the domain is empty")
        self._occupied: dict[Expression, Array] = {}
        self.measures = Measures(self)
        self._make_stepper(case, self.plan)
        self.clock = Clock()
        self.steady = False
        self.communication_seconds = 0.0
        # A look at the rate of change costs about ten compiled steps, and far less than one of the others.
        self._look_interval = (100 if self.plan.tiling and not case.time.adaptive else 10) * (
            1 if case.time.steady is not None else 10
        )

    @property
    def values(self) -> Array:
        """This block's [species, z, y, x]: strided, writable, zero outside a mask, valid until `advance`."""
        return self.stepper.state

    @property
    def kept(self) -> dict[str, Array]:
        """The block's other arrays that a resume needs."""
        return self.measures.kept

    @property
    def finished(self) -> bool:
        return self.steady or self.stepper.reached(self.clock, self.case.time.end)

    @property
    def before_short_step(self) -> bool:
        """Only a shortened last step is left. A checkpoint here, not after it, can go on to a later end."""
        stepper = self.stepper
        return self.measures.end is not None or (
            isinstance(stepper, FixedStepper) and self.clock.step == stepper.whole_steps < stepper.total_steps
        )

    def reached(self, moment: float) -> bool:
        return self.stepper.reached(self.clock, moment)

    def next_multiple(self, interval: float | None) -> float:
        """The first multiple of `interval` that the run has not reached, or else the end."""
        time, now = self.case.time, self.clock.time
        if interval is None:
            return time.end
        # Multiples closer than this are one time, so a shorter interval means every step.
        interval = max(interval, 4 * ROUNDING * now, 0.0 if time.adaptive else time.dt or 0.0)
        multiples = (interval * each for each in count(math.floor(now / interval)))
        found = next(filterfalse(self.reached, multiples))
        return found if found < time.end * (1 - ROUNDING) else time.end

    @property
    def next_frame_time(self) -> float:
        output = self.case.output
        chosen = output.times[bisect_left(output.times, True, key=lambda each: not self.reached(each)) :]
        return min((self.next_multiple(output.every), *chosen[:1]))

    def field(self, name: str) -> Array:
        """This block's values of a map or a parameter. They mean nothing where it is not `occupied`."""
        self.measures.settle()
        if name in self.kept:
            return self.kept[name]
        return parameter_field(self.current, self.comm, self.block, self.values, self.clock.time, name)

    def occupied(self, name: str) -> Array | None:
        """The block's cells in which a field has a meaning: where all its species are. None if everywhere."""
        case = self.case
        formula = case.maps[name].formula if name in case.maps else case.parameters.get(name)
        parts = walk([formula.expression if formula else leaf("species", name)])
        used = [case.species[case.names.index(each.value)] for each in parts if each.kind == "species"]
        tests = [occupied(case, each) for each in used if each.on or case.grid.is_cut]
        if tests and (test := reduce(partial(apply, "and"), tests)) not in self._occupied:
            self._occupied[test] = self.where(test)
        return self._occupied[test] if tests else self.inside

    def where(self, test: Expression) -> Array:
        """The block's cells in which a placed tree holds."""
        found = np.empty(self.block.shape, bool)
        with self.comm.together(), Sampler(self.case, [test]) as sampler:
            sampler.fill([found], *self.block.spans)
        return found

    def start(self) -> None:
        case = self.case
        assign(case, self.comm, initial_formulas(case), 0.0, self.values, self.block, self.inside)
        self.clock, self.steady, self.stepper.blow_up, self._fresh = Clock(), False, None, True
        self._refuse_infinity("species.{}.initial: is not finite at {}")
        self._settle()
        self.act()
        if self._looks:
            self.clock = self.clock._replace(ranges=self._ranges())
        if self._range_check:
            check_initial(case, self.clock.ranges, lambda test: self._anywhere(self.where(test)))
            self._check_range(InputError)
        self.stepper.check_start(self.clock)
        self.measures.after_events()

    def catch_up(self) -> None:
        """After a resume: pass over the events that have acted, and take up the parameters that they set."""
        self.schedule = Schedule(self.case)
        changes: Changes = {}
        while self._event_is_due:
            changes = after_event(self.case, changes, self.schedule.take().event)
        self._change(changes, check=False)
        if self.steady:
            # Events that lie ahead undo a steady state, but not `time.until`, which is tested anew.
            self.steady, self.clock = not self.schedule, self.clock._replace(samples=())
        self.measures.disturbed()

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Go on as a fresh case with these values would. An `InputError` leaves everything as it was."""
        with self.comm.together():
            checked = checked_values(self.case, values)
        if self.comm.combine(checked != self.comm.broadcast(checked), max):
            raise InputError("every rank must set the same parameters to the same values")
        self._change({**self.changes, **checked})
        self.disturbed()

    def disturbed(self) -> None:
        """The values or the equations have been changed between steps."""
        self._forget()
        self._settle()

    def _settle(self) -> None:
        self.measures.disturbed()
        try:
            self.stepper.settle(self.values, self.clock.time, anew=True)
        except RunError as error:
            raise InputError(str(error)) from None

    def _forget(self) -> None:
        self.clock = self.clock._replace(stiffness=(), resting_since=0.0, samples=())
        self.steady, self._fresh = False, True
        self.stepper.disturbed()

    def act(self, failure: type[MpirdError] = InputError) -> None:
        """Let the events act that are due. Raises `failure` if one cannot."""
        changes, last = self.changes, None
        try:
            while self._event_is_due:
                event = (taken := self.schedule.take()).event
                # One that only ends a step must change no bit.
                if event.species or event.restart or event.parameters:
                    last = taken
                    if event.species or event.restart:
                        self._assign(last, changes)
                    changes = after_event(self.case, changes, event)
                    self._forget()
            self._change(changes)
            if last:
                self._settle()
        except InputError as error:
            assert last is not None
            raise failure(refusal(last.event, last.time, error)) from None

    def advance(self, until: float, most: int = sys.maxsize, whole_steps: bool = False) -> None:
        """Go on to the first step at or past `until`, in at most `most` steps. Afterwards all is finite.

        It also returns when the run is finished, and with `whole_steps`, before a shortened last step.
        """
        stop, depth = self.clock.step + most, self.plan.halo_depth
        chunk = depth * max(1, UPDATES_IN_A_CALL * self.comm.size // math.prod(self.block.cells) // depth)
        self.measures.settle()
        while self.clock.step < stop and not (self.finished or self.reached(until)):
            if whole_steps and self.before_short_step:
                return
            if self.measures.end is None:
                self._stretch(until, min(chunk, stop - self.clock.step))
            else:
                self.measures.take_last_step(self.measures.end)

    def _stretch(self, until: float, steps: int) -> None:
        """One call of the stepper, which ends wherever something else must be done; and then that."""
        target, step = min(until, self.schedule.next_time), self.clock.step
        if isinstance(self.stepper, FixedStepper):
            steps = min(steps, max(1, self.stepper.whole_steps - step))
        elif target < (landing := min(until, self.schedule.next_landing)):
            # An event that shortens no step is found by taking one step at a time.
            steps, target = 1, landing
        if self._looks:
            # Looks fall on fixed step numbers, whatever the layout and wherever the run was cut.
            steps = min(steps, ~step % self._look_interval)
        if self._fresh:
            self._fresh = False
            self._check_range(RunError)
            if self._clip:
                self._clip(self.values, self.clock.time, self.values)
        before, (target, steps) = self.clock, self.measures.before_steps(target, steps)
        if steps:
            self._step(target, steps)
        else:
            self._step_and_look(target)
        self.measures.after_steps(before)
        if self.measures.end is None:
            self.act(RunError)
            self.measures.after_events()
            if self._range_check and self.finished:
                self._check_range(RunError)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Closing is collective, so it is left out after an error that only this rank may have met.
        if kind is None or issubclass(kind, MpirdError):
            self.close()

    def close(self) -> None:
        self.measures.close()
        self.stepper.comm.close()

    @property
    def _looks(self) -> bool:
        return self.case.time.steady is not None or self._range_check is not None

    @property
    def _event_is_due(self) -> bool:
        return bool(self.schedule) and self.reached(self.schedule.next_time)

    def _anywhere(self, cells: Array) -> bool:
        return self.comm.combine(bool(cells.any()), max)

    def _assign(self, occurrence: Occurrence, changes: Changes) -> None:
        with self.comm.together():
            case, event = as_it_acts(self.case, changes, occurrence.event)
            formulas = event_formulas(case, occurrence._replace(event=event))
        assign(case, self.comm, formulas, self.clock.time, self.values, self.block, self.inside, event.stroke)
        # A constant within the precision's range needs no pass over the block, which keeps a brush quick.
        largest = float(np.finfo(case.precision).max)
        if any(each.constant is None or abs(each.constant) > largest for each in formulas.values()):
            self._refuse_infinity("it makes {} not finite at {}")

    def _refuse_infinity(self, message: str) -> None:
        """The message has places for the species and the cell."""
        self.stepper.look_for_blow_up(self.clock.step, self.clock.time)
        if found := self._first_blow_up():
            place = self.case.grid.describe_cell(*found.place[::-1])
            raise InputError(message.format(self.case.names[found.species], place))

    def _first_blow_up(self) -> BlowUp | None:
        found = self.stepper.blow_up
        return self.stepper.comm.combine(found, lambda *both: min(filter(None, both), default=None))

    def _change(self, changes: Changes, check: bool = True) -> None:
        if changes == self.changes:
            return
        with self.comm.together():
            case = with_changes(self.case, changes)
        # The layout may not follow the parameters, since the values stay where they are.
        plan = plan_run(replace(case, tuning=replace(case.tuning, ranks=self.block.ranks)), self.comm)
        values, warnings = self.values, self.stepper.warnings
        try:
            self._make_stepper(case, plan, values)
            if check:
                self.stepper.check_start(self.clock)
        except InputError:
            self._make_stepper(self.current, self.plan, values)
            raise
        finally:
            if hasattr(self, "stepper"):
                self.stepper.warnings[:0] = warnings
        self.changes, self.current, self.plan = changes, case, plan

    def _make_stepper(self, case: Case, plan: Plan, values: Array | None = None) -> None:
        comm, block = self.comm, self.block
        # All of the last one but its state is freed first.
        if hasattr(self, "stepper"):
            self.close()
            del self.stepper
        self.stepper = make_stepper(case, comm, plan)
        comm = self.stepper.comm
        self._clip = clipper(case, comm, block)
        self._steadiness = cache(partial(Steadiness, case, comm, block))
        self._range_check = RangeCheck(case, comm, block) if case.precision == "float32" else None
        self.measures.follow(case)
        self._fresh = True
        """The state is not yet one that a step has made."""
        if values is not None:
            self.values[...] = values

    def _step(self, until: float, most: int) -> None:
        before = self.stepper.comm.communication_seconds
        self.clock = self.stepper.advance(self.clock, until, most)
        found = self._first_blow_up()
        self.communication_seconds += self.stepper.comm.communication_seconds - before
        if found:
            raise RunError(
                f"{self.case.names[found.species]} is not finite at "
                f"{self.case.grid.describe_cell(*found.place[::-1])} by t = {found.time:.10g} "
                f"(step {found.step}). {likely_cause(self.current, self.comm, self.block, found.undefined)}"
            )

    def _step_and_look(self, until: float) -> None:
        """Take one step, and see whether the run is steady, and within the range of its precision."""
        may_end = self.case.time.steady is not None and not self.schedule
        before, change = self.clock.time, self.values.copy() if may_end else None
        self._step(until, 1)
        self.clock = clock = self.clock._replace(ranges=self._ranges())
        self._check_range(RunError)
        # A step that was cut very short may change nothing, however fast the rates are.
        if change is not None and (dt := clock.time - before) > 0.01 * clock.next_dt:
            change -= self.values
            changes = self.comm.maxima([float(np.abs(each, out=each).max()) for each in change])
            self.clock = clock._replace(resting_since=0.0)
            if max(changes) < (self.case.time.steady or 0) * dt:
                self.steady, self.clock = self._steadiness()(self.stepper, clock, dt, changes)

    @cached_property
    def _extremes(self) -> Maxima:
        return Maxima(semidiscretise(self.case), self.comm, self.block, extremes(semidiscretise(self.case)))

    def _ranges(self) -> tuple[float, ...]:
        """The clock's, widened to take in the state."""
        found = self._extremes(self.values, self.clock.time)
        return tuple(map(max, found, self.clock.ranges or found))

    def _check_range(self, error: type[Exception]) -> None:
        if self._range_check and (
            fault := self._range_check.fault(self.values, self.clock.time, self._ranges())
        ):
            raise error(fault)
