"""What happened in a run, told from all of its frames. It describes, and no verdict depends on it."""

from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.storage.reading import Frame
from postprocess import views
from postprocess.measures.origin import sparse_sample
from postprocess.measures.pattern import FLAT
from postprocess.measures.survey import Survey
from postprocess.plain import state_text

MOST_FRAMES = 400
VALUES_READ = 2**27
"""Frames are skipped evenly, down to eight, if they hold more values than this."""
VISIBLE = 0.01
"""The contrast, or the swing of the mean, that counts as an event: a share of the species' size."""


class Story(NamedTuple):
    outcome: str
    """One of the words that the manual lists; `changing` if no other is sure."""
    text: str
    """A clause, in lower case and with no full stop."""


def story(survey: Survey) -> Story:
    run = survey.run
    most = int(np.clip(VALUES_READ // (views.whole(run).cells * len(run.case.names)), 8, MOST_FRAMES))
    chosen = sorted({0, *views.spread(len(run.frames), most)})
    side, means = round(4096 ** (1 / run.case.grid.dimensions)), []
    for name in run.case.names:
        if len(chosen) < 2 or not (values := sparse_sample(run, chosen, side, name)[:, 0]).size:
            return Story("unknown", "there are too few frames or cells to follow the run")
        means.append(values.mean(axis=1))
        if name == survey.species:
            fields = values
    told = _History(survey, [run.frames[at] for at in chosen], fields, np.transpose(means))
    return told.front() or told.oscillation() or (told.flat() if survey.flat else told.uneven())


class _History:
    """Of `fields` [frame, cell] of the surveyed species, and `means` [frame, species]."""

    def __init__(self, survey: Survey, frames: list[Frame], fields: Array, means: Array) -> None:
        self.survey, self.frames, self.fields, self.means = survey, frames, fields, means
        self.times = np.array([float(f"{each.time:.4g}") for each in frames])
        self.size = float(np.abs(fields).max()) or 1.0
        self.contrast = contrast = (fields / self.size).std(axis=1)
        gains = contrast > np.maximum(3 * np.minimum.accumulate(contrast), VISIBLE)
        self.formed = next(iter(self.times[gains & (contrast >= contrast[gains].max(initial=0) / 2)]), None)
        """When the contrast, having at least tripled, first reached half of the most that it did."""

    def _final_state(self) -> str:
        values = np.where(np.abs(self.means[-1]) < 1e-6 * np.abs(self.means).max(axis=0), 0.0, self.means[-1])
        pairs = zip(self.survey.run.case.names, values, strict=True)
        return state_text({name: float(f"{each:.4g}") for name, each in pairs})

    def front(self) -> Story | None:
        """A plateau that spreads from where it began, while the cells ahead of it stay as they were."""
        departures = np.abs(self.fields - np.median(self.fields[0]))
        if departures[-1].max() < 0.5 * departures[0].max():
            return None
        height = np.median(departures[-1][departures[-1] >= 0.5 * departures[-1].max()])
        behind = departures > 0.5 * height
        shares = behind.mean(axis=1)
        under_way = np.flatnonzero((shares > shares[0]) & (shares < 0.9))
        if height < 0.1 * self.size or shares[-1] < 1.5 * shares[0] + 0.05 or len(under_way) < 2:
            return None
        at = under_way[len(under_way) // 2]
        ahead, plateau = (np.median(departures[at][side]) / height for side in (~behind[at], behind[at]))
        retreats = (behind[:-1] & ~behind[1:]).sum() > 0.05 * behind[-1].sum()
        level = np.median(np.abs(departures[-1][behind[-1]] / height - 1)) < 0.05
        seeded = departures[0].max() >= 0.01 * height
        if ahead > 0.05 or abs(plateau - 1) > 0.25 or retreats or not level or not seeded:
            return None
        if shares[-1] < 1:
            return Story("front", f"a front has spread over {shares[-1]:.0%} of the domain")
        crossed = self.times[np.argmax(shares == 1)]
        text = f"a front had crossed the domain by t = {crossed:g}, leaving {self._final_state()}"
        return Story("front", text)

    def _swing(self, series: Array, least: Array) -> tuple[float, float] | None:
        """The ends of its last cycle, if it keeps turning back by more than `least`, up to the run's end."""
        turns, direction, extreme = [], 0, 0
        for at in range(1, len(series)):
            change = series[at] - series[extreme]
            if change * direction > 0:
                extreme = at
            elif abs(change) > least[at]:
                turns.append(extreme)
                extreme, direction = at, np.sign(change)
        swings, times = np.abs(np.diff(series[turns])), self.times[turns]
        if len(turns) < 5 or swings[-1] < swings[-3] / 2 or 2 * times[-1] - times[-4] < self.times[-1]:
            return None
        return series[turns[-3] :].min(), series[turns[-3] :].max()

    def oscillation(self) -> Story | None:
        name, least = self.survey.species, np.maximum(VISIBLE, 0.5 * self.contrast)
        if ends := self._swing((self.fields / self.size).mean(axis=1), least):
            low, high = (self.size * each for each in ends)
            return Story("oscillates", f"the mean of {name} keeps swinging, from {low:.3g} to {high:.3g}")
        if self._swing(self.contrast, np.full_like(least, max(VISIBLE, 0.5 * self.contrast.max()))):
            return Story("oscillates", f"the unevenness of {name} keeps rising and falling")
        return None

    def flat(self) -> Story:
        """The last frame is uniform to the eye."""
        steady, last, state = self.survey.steady, self.fields[-1].mean(), self._final_state()
        moved = abs(last - (np.median(self.fields[0]) if steady is None else steady)) > 0.05 * self.size
        if self.formed is not None and self.contrast[0] < VISIBLE < self.contrast[:-1].max():
            fate = f"the run then fell to another state, {state}" if moved else "then faded again"
            return Story("collapsed", f"the field grew uneven by t = {self.formed:g}, and {fate}")
        rises = self.contrast[-1] >= self.contrast[len(self.contrast) // 2 :].max()
        if rises and self.contrast[-1] > 2 * self.contrast.min() + 1e-6 * FLAT and not moved:
            return Story("growing", "small waves are growing, but no pattern shows yet")
        if abs(last - self.fields[-2].mean()) > VISIBLE * self.size and len(self.fields) > 2:
            state += ", which is still changing"
        uneven = np.ptp(self.fields, axis=1) > VISIBLE * np.abs(self.fields).max(axis=1)
        if self.contrast[-1] < 0.5 * self.contrast[0] or uneven[0]:
            return Story("decayed", f"the field evened out, leaving {state}")
        course = "is uniform again" if uneven.any() else "stayed uniform"
        if (spread := np.ptp(self.fields[-1])) > 1e-6 * self.size:
            course += f", to within {spread:.2g} in {self.survey.species}"
        return Story("uniform", f"the field {course}, and ends at {state}")

    def uneven(self) -> Story:
        survey, contrast, motion = self.survey, self.contrast, self.survey.motion
        at = min(int(np.searchsorted(self.times, 0.8 * self.times[-1])), len(contrast) - 2)
        # Of every cell, since the sample may miss a narrow peak.
        before, now = views.overview(self.frames[at][survey.species], survey.overview.region), survey.overview
        earlier, spread = before.highest - before.lowest, now.highest - now.lowest
        sharper = spread > 1.1 * earlier and spread >= np.ptp(self.fields, axis=1).max()
        if not motion.settled and (sharper or contrast[-1] >= max(contrast.max(), 1.3 * contrast[at])):
            return Story("growing", "the field is growing more uneven, and has not levelled off")
        falls = spread < earlier and (np.diff(contrast[2 * at // 3 :]) < 0).all()
        if not motion.settled and falls and contrast[-1] < min(0.9 * contrast[at], 0.3 * contrast.max()):
            return Story("decaying", "the field is evening out")
        if contrast.max() < 0.1 * VISIBLE and spread < VISIBLE * self.size:
            return Story("uniform", f"the field stayed close to uniform, and ends near {self._final_state()}")
        kind, grid = survey.summary["pattern"], survey.run.case.grid
        named = kind in ("spots", "stripes", "holes", "lamellae", "tubes", "balls") and grid.dimensions > 1
        pattern = f"a pattern of {kind}" if named else "a pattern"
        extent = max(axis.cells * axis.spacing for axis in survey.axes[: grid.dimensions])
        repeats = survey.summary["spacing"] or (survey.summary["wavelength"] or np.inf) < 0.9 * extent
        pattern = pattern if repeats else "an uneven profile"
        start = f"the last frame holds {pattern} that"
        if self.formed is not None:
            start = f"{pattern} formed by t = {self.formed:g}, and"
        if motion.settled:
            return Story("saturated", f"{start} has settled")
        if motion.unsteady:
            return Story("moving", f"{start} keeps moving")
        drift = abs(self.fields[-1].mean() - self.fields[at].mean()) / self.size
        level = repeats and max(abs(contrast[-1] - contrast[at]), drift) < 0.1 * contrast[-1]
        text = f"{start} {'may be' if motion.settled is None else 'is'} still changing"
        return Story("saturated" if level else "changing", text)
