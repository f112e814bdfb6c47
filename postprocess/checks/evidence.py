"""What a run's frames show about the steady state that it starts from, whatever its modes are."""

from functools import cached_property

import numpy as np

from mpird.arrays import Array
from mpird.storage.reading import Frame
from postprocess import views
from postprocess.checks.growth import TOLERANCE, Growth, Rates, measure_growth
from postprocess.checks.modes import Modes, Snapshot, read_state
from postprocess.checks.waves import Waves
from postprocess.measures.origin import typical_values
from postprocess.measures.survey import Survey

LINEAR = 0.25
"""A frame is worth measuring if its nonlinear terms are below this share of the linear ones."""
WINDOW_CELLS = 2**16
VALUES_READ = 2**30
"""Growth is measured on up to eight frames; on fewer if they hold more values than this."""


class Evidence:
    def __init__(self, survey: Survey, modes: Modes) -> None:
        self.survey, self.modes, self.run = survey, modes, survey.run
        self.span, self.unstable = float(np.ptp(self.run.times)), bool(modes.growing.any())
        self.noisy = any(species.noise for species in self.run.case.species)
        self.band = modes.band if isinstance(modes, Waves) else None
        """Of the waves that grow."""
        self.fastest = float(modes.places[modes.peak]), modes.leading
        """The place and the rate of the fastest mode."""

    @cached_property
    def _ends(self) -> tuple[Array, list[views.Region]]:
        """In the first and last frame: each species' departure over its size, and a window at the largest."""
        run, count, whole = self.run, len(self.modes.ranges), views.whole(self.run)
        reach, places = np.zeros((2, count)), np.zeros((2, count, len(whole)), int)
        for end in (0, -1):
            for region in views.strips(whole):
                apart = np.abs(read_state(run.frames[end], run.case, region) - self.modes.base(region))
                for at, field in enumerate(np.nan_to_num(apart, copy=False)):
                    if field[index := np.unravel_index(field.argmax(), field.shape)] > reach[end, at]:
                        reach[end, at] = field[index]
                        places[end, at] = [span[each] for span, each in zip(region, index, strict=True)]
        sizes = np.abs(self.modes.ranges).max(axis=1)
        shares = reach / np.where(sizes > 0, sizes, np.maximum(typical_values(run)[1], reach[0]))
        centres = [places[end, shares[end].argmax()].tolist() for end in (0, -1)]
        cells = WINDOW_CELLS if self.modes.divisible else whole.cells
        windows = [views.window(whole, each, cells) if cells < whole.cells else whole for each in centres]
        return shares, windows

    @property
    def departures(self) -> tuple[float, float]:
        """The largest in the first and in the last frame, as shares of the species' sizes."""
        return float(self._ends[0][0].max()), float(self._ends[0][1].max())

    def _window(self, frame: Frame) -> views.Region:
        return self._ends[1][frame is not self.run.frames[0]]

    def nonlinearity(self, frame: Frame, clip: bool = True) -> float:
        return self.modes.nonlinearity(frame, self._window(frame), clip)

    @cached_property
    def _start(self) -> float:
        return self.nonlinearity(self.run.frames[0], clip=False)

    @cached_property
    def seeded(self) -> bool:
        """Does the run start too far from the state for linear theory, or stay that far?"""
        first, last = self.departures
        # However small the start was, linear terms alone cannot keep up a pattern on a stable state.
        lasts = not (self.unstable or self.survey.flat or self.noisy) and last > max(0.5 * first, 0.01)
        return self._start >= LINEAR or (lasts and self.nonlinearity(self.run.frames[-1]) > 0.05)

    def _snapshot(self, frame: Frame) -> Snapshot:
        return self.modes.snapshot(frame, self._window(frame))

    @cached_property
    def growth(self) -> Growth | None:
        """From a few of the first stretch of linear frames, closer together at its start."""
        frames, linear = self.run.frames, list[Frame]()
        for number in () if self.modes.obstacle else np.unique(np.geomspace(1, len(frames), 80).round()):
            if self.nonlinearity(frames[int(number) - 1]) < LINEAR:
                linear.append(frames[int(number) - 1])
            elif linear:
                break
        if len(linear) < 2:
            return None
        most = int(np.clip(VALUES_READ // (views.whole(self.run).cells * len(self.modes.ranges)), 2, 8))
        # The last linear frames are the least linear, so they are the first to go.
        chosen = views.spread(len(linear) if most > 3 else max(2, 2 * len(linear) // 3), most)
        if len(linear) > most == 8:
            # Modes that decay fast show only in the very first frames.
            chosen = sorted({1, 2, *views.spread(len(linear), 6)})
        return measure_growth(self.modes, [self._snapshot(linear[at]) for at in chosen])

    @property
    def measurement(self) -> Rates | None:
        """One that contradicts theory, or else the peak, if that confirms it."""
        peak, worst = (self.growth.peak, self.growth.worst) if self.growth else (None, None)
        close = peak and abs(peak.measured - peak.predicted) <= TOLERANCE * peak.scale + peak.uncertainty
        return next((each for each in (peak, worst) if each and each.excess > 1), peak if close else None)

    def failed_to_grow(self) -> bool:
        """Should the first frame's perturbation have grown a hundred times larger than the last one's is?"""
        (before, after), modes = self._ends[0], self.modes
        if modes.limited or not self.unstable or (after > np.maximum(2 * before, 1e-3)).any():
            return False
        may_have_saturated = 2 * self.nonlinearity(self.run.frames[-1]) * modes.reaction_rate > modes.leading
        if may_have_saturated or not (self.measurement or self._start < LINEAR):
            return False
        first, last = (self._snapshot(self.run.frames[at]) for at in (0, -1))
        amplitude, floor = np.abs(first.amplitude[:, 0]), 1e4 * first.storage_error[:, 0]
        real = modes.growing & (amplitude > np.maximum(1e-2 * amplitude.max(), floor))
        expected = amplitude[real] * np.exp(np.minimum(modes.rates[real, 0].real * self.span, 200))
        return bool(expected.max(initial=0) > 100 * max(np.abs(last.amplitude[:, 0]).max(), amplitude.max()))

    def failed_to_decay(self) -> bool:
        """Has a small perturbation grown, in ten times as long as it should last?"""
        time, (first, last), modes = self.run.case.time, self.departures, self.modes
        floor = max(1e4 * np.finfo(self.run.frames[-1].precision).eps, 100 * time.tolerance * time.adaptive)
        small = self._start < LINEAR and 2 * self._start * modes.reaction_rate <= -modes.leading
        return bool(small and modes.sure_decay * self.span > 10 and last > max(first, floor))

    def has_gaps(self) -> bool:
        first = self.run.frames[0]
        return bool(np.isnan(self.modes.departure(first, self._window(first))[1]).any())
