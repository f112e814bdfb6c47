"""The run loop: steps, frames, checkpoints and the decision to stop."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from mpird.driver.progress import Reporter
from mpird.driver.simulation import Simulation
from mpird.driver.stopping import Watch
from mpird.lattice.clock import ROUNDING
from mpird.storage.recorder import Recorder

CHUNK_SECONDS = 0.4
"""The ranks confer about this often."""


class Decision(NamedTuple):
    """What one rank wants. The ranks agree on the largest of each part."""

    stop: str
    checkpoint: bool
    step_seconds: float


class Loop:
    """With no `recorder`, nothing is written."""

    def __init__(
        self,
        simulation: Simulation,
        recorder: Recorder | None,
        watch: Watch,
        reporter: Reporter,
        on_frame: Callable[[Simulation], object] | None,
    ) -> None:
        self.simulation, self.case, self.recorder = simulation, simulation.case, recorder
        self.watch, self.reporter, self.on_frame = watch, reporter, on_frame
        self.adaptive = self.case.time.adaptive
        self.seconds = dict.fromkeys(("steps", "frame", "checkpoint"), 0.0)
        """This rank's totals."""
        self._latest = dict(self.seconds)
        self._last_checkpoint = time.monotonic()
        self._last_frame_time = recorder.last_frame_time if recorder else -math.inf
        self._frame_time = simulation.next_frame_time
        self._checkpoint_interval = self.case.output.checkpoint_time if recorder else None
        self._checkpoint_time = simulation.next_multiple(self._checkpoint_interval)
        self._chunk = simulation.plan.halo_depth
        self.chunk_seconds, self.most_steps = CHUNK_SECONDS, sys.maxsize
        """Of one lap."""

    def run(self) -> str:
        """Collective. Returns why it stopped early, or "" if the run is finished."""
        simulation, stop = self.simulation, ""
        simulation.measures.folder = self.recorder.folder if self.recorder else None
        self._store_probes()
        if self.recorder is None or self.recorder.next_frame == 0:
            self._frame(simulation.clock.time)
        self.reporter.pass_on(simulation.stepper.warnings)
        self.reporter.begin(simulation.clock.time)
        while not (simulation.finished or simulation.before_short_step or stop):
            stop = self._lap()
        # A resume to a later end must start from a whole step, so no checkpoint follows a shortened one.
        self._checkpoint()
        if simulation.before_short_step and not simulation.finished:
            with self._timed("steps"):
                simulation.advance(self.case.time.end)
            self._store_probes()
        if simulation.finished:
            self._frame(simulation.clock.time)
        if self.recorder:
            with self._timed("frame"):
                self.recorder.finish()
        return "" if simulation.finished else stop

    def _lap(self) -> str:
        simulation, first = self.simulation, self.simulation.clock.step
        with self._timed("steps"):
            self._advance()
        self.reporter.pass_on(simulation.stepper.warnings)
        step_seconds = self._latest["steps"] / max(1, simulation.clock.step - first)
        self._between_steps()
        self._store_probes()
        if simulation.reached(self._frame_time) or simulation.finished:
            self._frame(min(self._frame_time, simulation.clock.time))
            self._frame_time = simulation.next_frame_time
        decision = self._confer(step_seconds)
        if decision.checkpoint or simulation.reached(self._checkpoint_time):
            self._checkpoint()
            self._checkpoint_time = simulation.next_multiple(self._checkpoint_interval)
            decision = self._confer(step_seconds)
        # The first timings are the least sure, so the chunk grows by stages.
        steps = min(self.chunk_seconds / max(decision.step_seconds, 1e-12), 16 * self._chunk)
        depth = simulation.plan.halo_depth
        self._chunk = depth * max(1, int(steps / depth))
        self.reporter.advance(simulation.clock.time, self.case.time.end)
        return decision.stop

    def _between_steps(self) -> None:
        """A live run is steered here, before the step's probes, frame and checkpoint."""

    def _advance(self) -> None:
        until, clock = min(self._frame_time, self._checkpoint_time), self.simulation.clock
        most = min(self._chunk, self.most_steps)
        if self.adaptive and until < self._frame_time:
            # Landing on a checkpoint's time would change the answer, so creep up on it instead.
            steps = (until - clock.time) / clock.next_dt / 4 if clock.next_dt else 1
            until, most = self._frame_time, max(1, min(most, int(steps)))
        self.simulation.advance(until, most, whole_steps=True)

    def _store_probes(self) -> None:
        if self.recorder and (rows := self.simulation.measures.rows):
            self.recorder.probes.add(list(self.case.probes), rows)
            rows.clear()

    def _frame(self, due: float) -> None:
        if due <= self._last_frame_time * (1 + ROUNDING):
            return
        self._last_frame_time = self.simulation.clock.time
        with self._timed("frame"):
            if self.recorder:
                self.recorder.add_frame()
        if self.on_frame:
            self.on_frame(self.simulation)

    def _checkpoint(self) -> None:
        if self.recorder and not self.recorder.has_checkpoint():
            with self._timed("checkpoint"):
                self.recorder.add_checkpoint()
        self._last_checkpoint = time.monotonic()

    @property
    def stopping_seconds(self) -> float:
        """What one more lap and then a stop would take, with room for a slow write."""
        latest = self._latest
        # A resumed job may not yet have timed a frame, which is no larger than a checkpoint.
        frame = latest["frame"] or latest["checkpoint"]
        index = self.recorder.index_seconds if self.recorder else 0.0
        lap = max(CHUNK_SECONDS, latest["steps"]) + frame
        return 1.5 * lap + 2 * (latest["checkpoint"] + index)

    def _confer(self, step_seconds: float) -> Decision:
        stop, interval = self.watch.reason(self.stopping_seconds), self.case.output.checkpoint_seconds
        due = interval is not None and time.monotonic() - self._last_checkpoint >= interval
        # Stopping in time needs the measured time of a checkpoint.
        untimed = self.watch.walltime is not None and not self._latest["checkpoint"]
        own = Decision(stop, self.recorder is not None and (due or untimed), step_seconds)
        return self.simulation.comm.combine(own, lambda one, other: Decision(*map(max, one, other)))

    @contextmanager
    def _timed(self, activity: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._latest[activity] = time.perf_counter() - started
        self.seconds[activity] += self._latest[activity]
