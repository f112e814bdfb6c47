"""Recording what is done on the page as events of the run's case, and taking it back."""

from bisect import bisect_right
from collections import deque
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.frozen import FrozenDict, FrozenList
from mpird.case.model import Case
from mpird.case.sources import case_data
from mpird.driver.parameters import check_events
from mpird.driver.planning import plan_run
from mpird.driver.simulation import Simulation
from mpird.errors import InputError
from mpird.lattice.clock import Clock
from mpird.loading import load_case
from mpird.storage.inputs import event_text
from mpird.storage.probes import read_probes
from mpird.storage.recorder import Mark, Recorder

LONGEST_RECORD = 8_000_000
"""In characters. Every checkpoint holds a copy."""
SNAPSHOT_BYTES = 2**28
"""On each rank. One snapshot is kept whatever its size."""
MOST_SNAPSHOTS = 16
TRACE_BINS = 130


@dataclass(frozen=True)
class Snapshot:
    case: Case
    values: Array
    kept: dict[str, Array]
    rows: list[list[float]]
    stored: Array
    clock: Clock
    mark: Mark
    due: tuple[float, float]
    """The times of the next frame and checkpoint."""


class History:
    """Every method is collective, and is for the moment between a step and that step's frame."""

    def __init__(self, simulation: Simulation, recorder: Recorder) -> None:
        self.simulation, self.recorder = simulation, recorder
        size = simulation.comm.combine(
            sum(each.nbytes for each in (simulation.values, *simulation.kept.values())), max
        )
        self.room = max(1, min(MOST_SNAPSHOTS, SNAPSHOT_BYTES // size))
        self.undo_stack: deque[Snapshot] = deque(maxlen=self.room)
        """The run as it was before each of the latest edits."""
        table = simulation.comm.on_first(
            lambda: _envelope(np.transpose([*read_probes(recorder.folder).values()]))
        )
        self.stored = table.reshape(-1, 1 + len(simulation.case.probes))
        """Those of the `traces` that are in the folder."""

    @property
    def traces(self) -> Array:
        """[row, time and each probe]: the probes so far, thinned for drawing."""
        return _envelope(np.vstack([self.stored, *self.simulation.measures.rows]))

    def record(self, tables: list[dict[str, Any]]) -> None:
        """Let these events act now. After an `InputError` they are not in the record."""
        simulation, recorder = self.simulation, self.recorder
        case, clock = simulation.case, simulation.clock
        # An event that has acted may be later than the clock, by rounding.
        at = max(clock.time, simulation.schedule.latest)
        # The steps so far were taken with no knowledge of these events, and a replay must take the same.
        tables = [{"at": at, "land": False, "recorded": True, **table} for table in tables]
        text = recorder.case_text + "".join(map(event_text, tables))
        if len(text) > LONGEST_RECORD:
            raise InputError("the run's record is full; to go on by hand, start a new run from a frame")
        read = load_case({**case.document, "events": tables})
        earlier = case.document.get("events", ())
        order = bisect_right(case.events, at, key=lambda each: each.at)
        events = [replace(event, position=len(earlier) + event.position) for event in read.events]
        document = FrozenDict(case.document, events=FrozenList([*earlier, *read.document["events"]]))
        simulation.case = replace(
            case, document=document, events=(*case.events[:order], *events, *case.events[order:])
        )
        for place, event in enumerate(events, order):
            simulation.schedule.insert(place, event)
        try:
            simulation.act()
        except InputError as error:
            simulation.case, simulation.clock = case, clock
            simulation.catch_up()
            # The event's number would name one that is not in the record.
            raise InputError(str(error).partition(": ")[2]) from None
        recorder.case_text = text
        simulation.measures.probe_again()

    def extended(self, end: float | None) -> Case:
        """The folder's case with this end; by default, with twice its own."""
        simulation, text = self.simulation, self.recorder.case_text
        case, now = simulation.case, simulation.clock.time
        if end is None:
            end = case.time.end if now < case.time.end else 2 * now or 1.0
        if end <= now:
            raise InputError(f"the new end must be later than t = {now:.10g}")
        if case.time.adaptive and end != case.time.end:
            # The steps so far were aimed at the old end, and a replay must take the same.
            text += event_text({"at": case.time.end, "land": True, "recorded": True})
        met = ["time.until=none" if simulation.measures.met else "time.steady=none"] * simulation.steady
        with simulation.comm.together():
            longer = load_case(case_data(text), [f"time.end={end}", *met], folder=self.recorder.folder)
        plan_run(longer, simulation.comm)
        check_events(longer, simulation.comm)
        self.recorder.case_text = text
        self.recorder.save_case()
        return replace(longer, name=case.name)

    def snapshot(self, due: tuple[float, float]) -> Snapshot:
        simulation, mark = self.simulation, self.recorder.mark()
        if rows := list(simulation.measures.rows):
            # These are not yet stored, and an edit may change the last.
            mark = mark._replace(time=float(np.nextafter(rows[0][0], -np.inf)))
        values, kept = simulation.values.copy(), deepcopy(simulation.kept)
        return Snapshot(simulation.case, values, kept, rows, self.stored, simulation.clock, mark, due)

    def restore(self, snapshot: Snapshot) -> None:
        """Return the run and its folder to a snapshot."""
        simulation = self.simulation
        simulation.case, simulation.clock, simulation.steady = snapshot.case, snapshot.clock, False
        simulation.values[...], simulation.stepper.blow_up = snapshot.values, None
        simulation.measures.met = False
        simulation.catch_up()
        for name, values in simulation.kept.items():
            values[...] = snapshot.kept[name]
        simulation.measures.rows[:], self.stored = snapshot.rows, snapshot.stored
        self.recorder.go_back(snapshot.mark)


def _envelope(table: Array) -> Array:
    """A long table's least and greatest values in equal spans of time. Every nth row would alias a rhythm."""
    if len(table) <= 3 * TRACE_BINS:
        return table
    times = table[:, 0]
    starts = np.unique(times.searchsorted(np.linspace(times[0], times[-1], TRACE_BINS, endpoint=False)))
    bounds = np.hstack(
        [pick.reduceat(table[:-1], starts[starts < len(table) - 1]) for pick in (np.fmin, np.fmax)]
    )
    return np.vstack([bounds.reshape(-1, table.shape[1]), table[-1]])
