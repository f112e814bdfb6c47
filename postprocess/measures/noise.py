"""Telling what is left of a run's noise from a pattern."""

from collections.abc import Callable

import numpy as np

from mpird.storage.reading import Frame, Run
from postprocess.measures.patches import Patch
from postprocess.measures.spectrum import spectrum

GROWN = 2.0
"""A mode has grown if it is this many times the strongest of the starting noise, in amplitude."""


def remnant_test(run: Run, species: str, sample: Callable[[Frame, str], Patch]) -> Callable[[Frame], bool]:
    """A test of whether a frame holds only noise: a white start in which no mode has grown, or a forcing's.

    A species that starts uniform is judged by those that start with noise.
    """

    def strongest(frame: Frame, name: str) -> tuple[float, bool]:
        """Its variance, and whether chance explains it. A lone spike passes that, but has heavy tails."""
        patch = sample(frame, name)
        power, inside = spectrum([patch.values], patch.axes).power, patch.values[np.isfinite(patch.values)]
        if inside.size < 8 or not power.any() or not np.ptp(inside):
            return float(power.max()), False
        squares = np.square((inside - inside.mean()) / np.ptp(inside))
        kurtosis = np.mean(np.square(squares / squares.mean()))
        # Among a few modes so does a long wave, but white noise's steps have twice its variance.
        steps = np.diff(inside / np.ptp(inside))
        is_white = kurtosis < 6 and np.mean(steps**2) > 0.4 * squares.mean()
        return power.max(), bool(is_white and power.max() < (2 * np.log(power.size) + 8) * power.mean())

    others = [name for name in run.case.names if name != species and name in run][:4]
    starts = {species: strongest(run.frames[0], species)}
    if not starts[species][1]:
        first = sample(run.frames[0], species).values
        uniform = np.fmax.reduce(first, None) == np.fmin.reduce(first, None)
        starts = {name: strongest(run.frames[0], name) for name in others if uniform}
    noisy = {name: power for name, (power, white) in starts.items() if white}
    forced = any(each.noise for each in run.case.species)

    def has_settled(frame: Frame) -> bool:
        """On a small lattice, a pattern may be no stronger than large noise was. But it lasts."""
        at = run.frames.index(frame)
        if at < 2:
            return False
        before, now = (sample(each, species).values for each in (run.frames[max(at // 2, 1)], frame))
        return bool(np.nanstd(now) > 0.98 * np.nanstd(before)) and not strongest(frame, species)[1]

    def test(frame: Frame) -> bool:
        if noisy and all(strongest(frame, name)[0] <= GROWN**2 * power for name, power in noisy.items()):
            return not has_settled(frame)
        return forced and strongest(frame, species)[1]

    return test
