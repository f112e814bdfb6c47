"""The events and stimuli that have acted on a run, and the frames that they leave undisturbed."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from mpird.arrays import Array
from mpird.storage.reading import Run
from postprocess.measures.origin import sparse_sample
from postprocess.theory.stimulus import at_rest

MOST_MARKS = 60


def event_times(run: Run) -> list[float]:
    """When the first events were due, up to the last frame."""
    times = {
        event.at + repeat * (event.every or 0.0)
        for event in run.case.events[:MOST_MARKS]
        for repeat in range(MOST_MARKS)
    }
    return sorted(time for time in times if time <= run.frames[-1].time * (1 + 1e-9))[:MOST_MARKS]


def _disturbances(run: Run, stimuli: Array, times: Array) -> Array:
    """How many there have been by each time. NaN during a stimulus, and once parameters have changed."""
    switches = np.searchsorted(stimuli, times, "right")
    counts = np.where(switches % 2, np.nan, switches)
    for event in run.case.events:
        repeats = 1 + (times - event.at) // (event.every or np.inf)
        counts += np.where(times < event.at, 0, np.nan if event.parameters else repeats)
    return counts


def undisturbed(run: Run) -> tuple[Run, str] | None:
    """The first quiet stretch of frames that is not at rest, or else one frame; and when that is."""
    case, stimuli = at_rest(run.case)
    before, after = (_disturbances(run, stimuli, run.times * share) for share in (1 - 1e-9, 1 + 1e-9))
    if not after.any():
        return None
    frames, when = run.frames[:1], "apart from its events and stimuli"
    for count, (*places,) in groupby(np.flatnonzero(before == after).tolist(), lambda at: after[at]):
        if len(quiet := [run.frames[at] for at in places]) > 1:
            frames = tuple(replace(each, step=each.step - quiet[0].step) for each in quiet)
            when = f"from t = {quiet[0].time:g} to {quiet[-1].time:g}, when nothing disturbs it"
            if not (count or stimuli.size):
                when = f"before the event at t = {min(event.at for event in case.events):g}"
            first, last = sparse_sample(run, (places[0], places[-1]))
            if not np.allclose(first, last, 1e-12, 0):
                break
    return replace(run, case=case, frames=frames), when
