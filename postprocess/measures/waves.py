"""What moves: a front's speed, a period, and the tips of spirals with their paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, filterfalse, product
from typing import Any

import numpy as np
from scipy import ndimage

from mpird.arrays import Array
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from postprocess import views
from postprocess.measures.patches import Patch
from postprocess.measures.pattern import FLAT
from postprocess.measures.survey import Survey


def crossings(patch: Patch, level: float) -> Array:
    """[axis of the array, point]: the index at which the values cross a level, between neighbouring cells."""
    found = []
    for at, wraps in enumerate(patch.wraps):
        here, there = patch.values - level, np.roll(patch.values, -1, at) - level
        crossed = ((here > 0) & (there <= 0)) | ((here <= 0) & (there > 0))
        np.moveaxis(crossed, at, 0)[-1] &= wraps
        found.append(np.array(crossed.nonzero(), float))
        found[-1][at] += here[crossed] / (here - there)[crossed]
    return np.hstack(found)


def _interpolated(values: Array, index: Array) -> Array:
    return np.asarray(ndimage.map_coordinates(values, index, order=1, mode="grid-wrap"))


def advance(before: Patch, after: Patch, level: float) -> float | None:
    """The median distance that a contour has moved along its normal, if its parts have moved alike."""
    old, new = crossings(before, level), crossings(after, level)
    if not (old.size and new.size):
        return None
    new = new[:, :: new.shape[1] // 4096 + 1]
    was, now = (
        np.array([_interpolated(slope, index) for slope in after.gradient(patch.values / (level or 1))])
        for patch, index in ((before, old), (after, new))
    )
    steps, which = after.nearest(after.at(list(old)), after.at(list(new)))
    # The back of a pulse may be nearer to where its front was than to where it was itself.
    same = (now * was[:, which]).sum(axis=0) > 0
    if same.mean() < 0.4:
        return None
    distances = np.abs((steps * now).sum(axis=0))[same] / np.linalg.norm(now[:, same], axis=0)
    low, middle, high = np.quantile(distances, (0.1, 0.5, 0.9))
    return float(middle) if high - low <= 0.3 * middle else None


def period(times: Array, series: Array) -> float | None:
    """The mean time between like crossings of its middle, over the later half, if they are regular."""
    whole, (times, series) = np.ptp(series), (each[times >= times[-1] / 2] for each in (times, series))
    # A faint swing may be the steps' own, unless it is all that happens, as to a temperature in kelvins.
    faint = (1e-6 if np.ptp(series) > 0.5 * whole else FLAT) * np.abs(series).max()
    if not np.ptp(series) > faint or not np.isfinite(series).all():
        return None
    series = series - (series.min() + series.max()) / 2
    at = np.flatnonzero(np.diff(series > 0))
    moments = times[at] + np.diff(times)[at] * series[at] / (series[at] - series[at + 1])
    gaps = moments[2:] - moments[:-2]
    regular = len(gaps) > 1 and np.ptp(gaps) < 0.3 * gaps.mean() and np.mean(at[2:] - at[:-2]) >= 4
    return float(gaps.mean()) if regular else None


def singularities(field: Array, wraps: Sequence[bool]) -> tuple[list[Array], Array]:
    """Where a complex field in a plane is zero: the index, and the sense in which its phase winds there."""
    corners = np.array([np.roll(field, shift, (0, 1)) for shift in ((0, 0), (0, -1), (-1, -1), (-1, 0))])
    turns = np.angle(np.roll(corners, -1, 0) * corners.conj()) / (2 * np.pi)
    winding = np.nan_to_num(turns.sum(axis=0)).round()
    winding[-1] *= wraps[0]
    winding[:, -1] *= wraps[1]
    first, right, last, above = around = corners[:, winding != 0]
    # The zero of the plane through the four corners, by Cramer's rule.
    up, across, middle = above + last - first - right, right + last - first - above, 2 * around.mean(axis=0)
    shifts = np.imag([middle * across.conj(), up * middle.conj()]) / np.imag(across * up.conj())
    faces = np.argwhere(winding) + 1 + np.nan_to_num(shifts.T).clip(-0.5, 0.5)
    return list((faces % winding.shape).T - 0.5), winding[winding != 0].astype(int)


@dataclass(frozen=True)
class Waves:
    """Of a survey's species. Each measure is None, or empty, if the frames do not show it."""

    survey: Survey

    @cached_property
    def level(self) -> float:
        """Half way up a wave."""
        if self.survey.given_level is not None:
            return self.survey.given_level
        _, low, high = np.nan_to_num(self.survey.ranges.T)
        return float(np.median(((low + high) / 2)[high - low >= 0.5 * max(high - low)]))

    @cached_property
    def followed(self) -> bool:
        """Do the frames change about as fast as the equations say? If not, they act as a stroboscope."""
        run, name, whole = self.survey.run, self.survey.species, views.whole(self.survey.run)
        if name not in run.case.names or run.lacks() or whole.cells > 2**21 or run.case.grid.stencil.spectral:
            return True
        rates, true, seen = LatticeRates(run.case, quiet_rates(run.case)), 0.0, 0.0
        late = run.frames[(len(run.frames) - 1) // 2 :]
        for at in views.spread(len(late) - 1, int(np.clip(2**20 // whole.cells, 1, 24))):
            state = np.nan_to_num([views.read(late[at][each], whole) for each in run.case.names])
            true += np.abs(rates.fields(rates(rates.vector(state)))[run.case.names.index(name)]).sum()
            change = views.read(late[at + 1][name], whole) - views.read(late[at][name], whole)
            seen += np.nansum(np.abs(change)) / (late[at + 1].time - late[at].time)
        return true <= 2.5 * seen

    def speed_at(self, at: int) -> float | None:
        """Of the contour at `level`, since the frame before. On a growing shape, relative to the material."""
        before, after = (self.survey.sample(self.survey.run.frames[max(each, 0)]) for each in (at - 1, at))
        distance = at and advance(before, after.unrolled(), self.level)
        return distance / (after.time - before.time) if distance and self.followed else None

    @cached_property
    def speed(self) -> float | None:
        """The median of the later speeds, if they agree and the contour went some cells at that speed."""
        times = self.survey.run.times
        chosen = views.spread(len(times), int(np.clip(2**22 // self.survey.last.values.size, 4, 16)))
        speeds = {at: speed for at in chosen if (speed := self.speed_at(at))}
        if len(speeds) < 2:
            return None
        low, middle, high = np.quantile(list(speeds.values())[(len(speeds) - 1) // 2 :], (0.25, 0.5, 0.75))
        far = middle * np.ptp(times[list(speeds)]) > 3 * max(axis.spacing for axis in self.survey.axes)
        # The chosen frames may all catch a standing wave's contour in one phase. Those beside them do not.
        typical = min(speeds, key=lambda at: abs(speeds[at] - middle))
        beside = [
            each for at in (typical - 1, typical + 1) if at < len(times) and (each := self.speed_at(at))
        ]
        even = abs(np.mean(beside or middle) - middle) < 0.3 * middle
        return float(middle) if far and even and high - low < 0.2 * middle else None

    @cached_property
    def period(self) -> float | None:
        """The median over a sample of cells, if most of those that swing have one."""
        run, crop = self.survey.run, self.survey.crop
        frames = [each for each in run.frames[-400:] if each.time >= run.frames[-1].time / 2]
        if len(frames) < 10 or (frames[-1].steady and not run.case.time.until):
            return None
        cells = crop.thinned([step | 1 for step in crop.steps(12 if len(crop) == 2 else 4)])
        series = np.array([views.read(each[self.survey.species], cells).ravel() for each in frames], float).T
        swings, times = np.nan_to_num(np.ptp(series, axis=1)), np.array([each.time for each in frames])
        found = [period(times, each) for each in series[swings >= 0.5 * swings.max()]]
        known = [each for each in found if each]
        return float(np.median(known)) if 2 * len(known) > len(found) and self.followed else None

    @cached_property
    def _recovery(self) -> tuple[str, float] | None:
        """The species that differs most between a wave's front and its back, and its value between them."""
        survey, run, found = self.survey, self.survey.run, []
        names = [each for each in run.case.names if each != survey.species and each in run]
        for name, at in product(names[:3], views.spread(len(run.frames), 6)[1:]):
            values = survey.sample(run.frames[at], name).values
            if values.shape == survey.last.values.shape and (size := np.nanmax(values) - np.nanmin(values)):
                along = _interpolated(values, crossings(survey.sample(run.frames[at]), self.level))
                low, high = np.nanquantile(along, (0.05, 0.95)) if np.isfinite(along).any() else (0, 0)
                found.append(((high - low) / size, name, (low + high) / 2))
        share, name, _ = max(found, default=(0, "", 0))
        levels = [level for each, other, level in found if other == name and each > 0.8 * share]
        return (name, float(np.median(levels))) if share > 0.4 else None

    def tips(self, most: int | None = None) -> list[dict[str, Any]]:
        """A row for each tip in each frame, or in the last `most`. A path joins mutual nearest neighbours."""
        survey, rows, numbers = self.survey, [], count()
        if survey.last.values.ndim != 2 or survey.summary["pattern"] == "noise" or not self._recovery:
            return []
        (name, level), (old, senses, paths) = self._recovery, np.empty((3, 0))
        for frame in filterfalse(survey.remnant, survey.run.frames[-(most or 0) :]):
            patch, other = survey.sample(frame), survey.sample(frame, name).values
            index, charges = singularities(patch.values - self.level + 1j * (other - level), patch.wraps)
            new, joined = patch.at(index), np.full(len(charges), -1)
            if new.size and old.size:
                back, on = patch.nearest(old, new)[1], patch.nearest(new, old)[1]
                joined = np.where((on[back] == range(len(back))) & (senses[back] == charges), paths[back], -1)
            old, senses, paths = new, charges, np.array([next(numbers) if at < 0 else at for at in joined])
            columns = np.broadcast_arrays(frame.time, paths, charges, *patch.coordinates(index))
            for row in zip(*columns, strict=True):
                rows.append(dict(zip(("time", "path", "charge", *"xyz"), row, strict=False)))
        return rows
