"""The measures of a run: of its last frame, and over time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.equations.system import System
from mpird.errors import InputError
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.measures.motion import Motion, motion
from postprocess.measures.noise import remnant_test
from postprocess.measures.origin import own_state, starting_state
from postprocess.measures.patches import Patch
from postprocess.measures.pattern import Measures, is_flat, measure, middle_level
from postprocess.measures.spectrum import Spectrum, spectrum
from postprocess.measures.transforms import Axes, lattice_axes
from postprocess.measures.zones import MARGIN, Zones, zones_by_slab
from postprocess.theory.linearisation import Linearisation

LONE = ("front", "pulse", "noise")
"""The classes that say more than `unsteady` would."""


def survey(run: Run, species: str | None = None, level: float | None = None) -> "Survey":
    """By default, of the first species that rises above its uniform steady value (v, for Gray-Scott)."""
    names = [species] if species else [name for name in run.case.names if name in run] or list(run)
    complete = not run.lacks(strided=True)
    kinetics = run.case.derived(System).kinetics if complete else None
    origin = None if kinetics is None else own_state(run, kinetics)
    steady = starting_state(run, kinetics, origin) if complete else {}
    for name in names:
        found = Survey(run, name, steady, level, origin)
        if species or found.steady is None or found.overview.highest > found.steady + MARGIN * found.scale:
            return found
    return Survey(run, names[0], steady, level, origin)


@dataclass(frozen=True)
class Survey:
    """One species of a run. On a large lattice, all but the last frame's zones come from samples."""

    run: Run
    species: str
    steady_state: dict[str, float]
    """The isolated one that the run starts from, or empty."""
    given_level: float | None
    origin: Array | None
    """The steady state that the first frame is near or leads to, isolated or not."""

    @property
    def steady(self) -> float | None:
        return self.steady_state.get(self.species)

    @cached_property
    def overview(self) -> views.Overview:
        found = views.overview(self.run.frames[-1][self.species], views.whole(self.run))
        if np.isnan(found.highest) and (lack := self.run.lacks(self.species)):
            raise InputError(f"no cell that holds {self.species} was stored: {lack}")
        return found

    @cached_property
    def ranges(self) -> Array:
        """[frame, (time, lowest, highest)], for a few frames."""
        frames = [self.run.frames[at] for at in views.spread(len(self.run.frames), 8)]
        fields = ((each.time, views.read(each[self.species], self.crop)) for each in frames)
        return np.array([(at, np.fmin.reduce(each, None), np.fmax.reduce(each, None)) for at, each in fields])

    @cached_property
    def scale(self) -> float:
        """The size against which a range counts as flat. A species may rise from zero and decay again."""
        return abs(self.steady or 0.0) or float(np.fmax.reduce(np.abs(self.ranges[:, 1:]), None, initial=0))

    @property
    def flat(self) -> bool:
        return is_flat(self.overview.lowest, self.overview.highest, self.scale)

    @cached_property
    def crop(self) -> views.Region:
        """The middle of the lattice, unless the pattern is elsewhere."""
        whole, coarse = self.overview.region, self.overview.values
        middle = views.window(whole)
        if middle == whole:
            return whole
        values = views.read(self.run.frames[-1][self.species], middle)
        extent = np.fmax.reduce(values, None) - np.fmin.reduce(values, None)
        if extent >= 0.25 * (self.overview.highest - self.overview.lowest) or np.isnan(coarse).all():
            return middle
        index = np.unravel_index(np.nanargmax(np.abs(coarse - np.nanmedian(coarse))), coarse.shape)
        return views.window(whole, np.multiply(index, whole.steps()).tolist())

    @cached_property
    def broad(self) -> bool:
        """Is the pattern so broad that the overview shows it better than a crop does?"""
        if self.crop == self.overview.region or self.flat:
            return False
        unit = self.overview.highest - self.overview.lowest
        values = views.read(self.run.frames[-1][self.species], self.crop) / unit
        roughness = sum(
            np.nanvar(np.diff(values, axis=axis)) * step**2
            for axis, step in enumerate(self.overview.region.steps())
            if values.shape[axis] > 1
        )
        return bool(roughness < 0.05 * max(np.nanvar(values), np.nanvar(self.overview.values / unit)))

    @property
    def region(self) -> views.Region:
        """What is measured: the whole if it is small or the pattern is broad, and else the crop."""
        return self.overview.region if self.broad else self.crop

    def _values(self, frame: Frame, name: str) -> Array:
        if self.broad:
            return views.overview(frame[name], self.region).values
        return views.read(frame[name], self.region).astype(float)

    def sample(self, frame: Frame, species: str | None = None) -> Patch:
        name = species or self.species
        return views.patch(self.run, name, self.region, self._values(frame, name), frame.time)

    @cached_property
    def last(self) -> Patch:
        """The last frame's sample, laid flat if it can be."""
        return self.sample(self.run.frames[-1]).unrolled()

    @property
    def axes(self) -> Axes:
        return self.last.axes

    @cached_property
    def level(self) -> float:
        """Above which a cell is in a zone: the steady value, if that cuts the pattern; else its middle."""
        if self.given_level is not None:
            return self.given_level
        if self.steady:
            level = self.steady + MARGIN * abs(self.steady)
            if self.overview.lowest < level and (self.flat or level < self.overview.highest):
                return level
        if self.flat:
            return self.overview.highest + MARGIN * max(abs(self.overview.highest), self.scale)
        return middle_level(self.last.values)

    @cached_property
    def zones(self) -> Zones:
        run, name, last, whole = self.run, self.species, self.run.frames[-1], self.overview.region
        slabs = (
            (views.read(last[name], each), views.volumes(run, name, each, last.time))
            for each in views.strips(whole)
        )
        return zones_by_slab(slabs, self.level, views.wraps(run, whole))

    @cached_property
    def spectrum(self) -> Spectrum:
        """Of the last frame. It means nothing if `last` is curved."""
        values, field = self.last.values, self.run.frames[-1][self.species]
        if self.region != self.overview.region and values.size == self.crop.cells:
            regions = dict.fromkeys([self.crop, *views.windows(self.overview.region)])
            return spectrum((views.read(field, each).reshape(values.shape) for each in regions), self.axes)
        return self._held_spectrum(self.last) or spectrum([values], self.axes)

    def _held_spectrum(self, patch: Patch) -> Spectrum | None:
        """In sines, if walls hold the species at one value."""
        case = self.run.case
        species = next((each for each in case.species if each.name == self.species), None)
        walls = species.walls.values() if species else ()
        held = {wall.amount.constant for wall in walls if wall.kind == "value"}
        if len(held) != 1 or None in held or case.grid.mask or patch.values.shape != case.grid.shape:
            return None
        lattice = lattice_axes(case.grid, 1, species)
        axes = tuple(replace(axis, ends=own.ends) for axis, own in zip(patch.axes, lattice, strict=False))
        # A pattern of many waves has a mean of its own, which would pass for the longest sine.
        peak = spectrum([patch.values], patch.axes).dominant() or 0.0
        many = peak > 2.5 * max(axis.resolution for axis in axes if axis.ends)
        return spectrum([patch.values], axes, None if many else held.pop())

    @cached_property
    def motion(self) -> Motion:
        """From up to five frames that span the run's last tenth or more. Never from the first frame."""
        if self.run.frames[-1].steady and not self.run.case.time.until:
            return Motion(settled=True, unsteady=False)
        times = self.run.times
        late = self.run.frames[max(1, int(np.searchsorted(times, 0.9 * times[-1], side="right")) - 1) :]
        found = motion([self.sample(late[at]).values for at in views.spread(len(late), 5)], self.scale)
        # A change since the run's first half may be long over.
        return Motion(None, False) if found.settled is False and late[0].time <= times[-1] / 2 else found

    @cached_property
    def remnant(self) -> Callable[[Frame], bool]:
        return remnant_test(self.run, self.species, self.sample)

    @cached_property
    def _turing(self) -> bool:
        """Do waves of some finite length grow on the steady state?"""
        theory = Linearisation(self.run.case, np.array([*self.steady_state.values()]))
        return bool(self.steady_state) and theory.smooth and theory.dispersion.kind in ("turing", "wave")

    def _has_faded(self, frame: Frame, spread: float) -> bool:
        """Is this range the dwindling wake of something far larger, as in tissue that is back at rest?"""
        earlier = [high - low for time, low, high in self.ranges if time < frame.time]
        if not earlier or spread >= 0.9 * earlier[-1]:
            return False
        return bool(spread < 0.01 * max(earlier) or (spread < 0.1 * max(earlier) and not self._turing))

    def _measure(self, frame: Frame, patch: Patch, modes: Spectrum | None) -> Measures:
        inside = patch.values[np.isfinite(patch.values)]
        varies = inside.size and not is_flat(inside.min(), inside.max(), self.scale)
        if varies and self.remnant(frame):
            return Measures("noise")
        if varies and self._has_faded(frame, np.ptp(inside)):
            return Measures("uniform")
        return measure(patch, scale=self.scale, is_wave=lambda: self._turing, modes=modes)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The measures of the last frame."""
        found = self._measure(self.run.frames[-1], self.last, self.spectrum)
        return {
            "species": self.species,
            "time": self.run.frames[-1].time,
            **_columns(found, self.zones),
            **({"pattern": "unsteady"} if self.motion.unsteady and found.pattern not in LONE else {}),
            "zone_level": self.level,
            "settled": self.motion.settled,
        }

    def history(self, most: int | None = None) -> list[dict[str, Any]]:
        """A row for each frame, or for `most` of them. `share` is how much of the lattice was measured."""
        run, name, region = self.run, self.species, self.region
        share, rows, previous = region.cells / self.overview.region.cells, [], np.array(np.nan)
        cells = region.thinned(region.steps()) if self.broad else region
        for at in views.spread(len(run.frames), most or len(run.frames)):
            frame = run.frames[at]
            values, volumes = self._values(frame, name), views.volumes(run, name, cells, frame.time)
            mean = _mean(values, volumes)
            patch = views.patch(run, name, region, values, frame.time).unrolled()
            islands = zones_by_slab([(values, volumes)], self.level, views.wraps(run, region))
            rows.append(
                {"frame": frame.number, "time": frame.time, "species": name, "share": share}
                | {"mean": mean, "deviation": _norm(values - mean, volumes)}
                | {"min": np.fmin.reduce(values, None), "max": np.fmax.reduce(values, None)}
                | {"change": _norm(values - previous, volumes)}
                | _columns(self._measure(frame, patch, self._held_spectrum(patch)), islands)
            )
            previous = values
        return rows

    def structure(self, most: int = 40) -> list[dict[str, float]]:
        """The structure factor of so many frames, where they can be laid flat."""
        frames = [self.run.frames[at] for at in views.spread(len(self.run.frames), most)]
        return [
            {"time": frame.time, "wavenumber": wavenumber, "structure": value}
            for frame in frames
            if not (patch := self.sample(frame).unrolled()).curved
            for wavenumber, value in spectrum([patch.values], patch.axes).structure_factor().T
        ]


def _mean(values: Array, volumes: Array) -> float:
    known = np.isfinite(values)
    return float(np.nansum(values * volumes) / np.sum(known * volumes)) if known.any() else np.nan


def _norm(values: Array, volumes: Array) -> float:
    """The root mean square, with no overflow."""
    unit = np.fmax.reduce(np.abs(values), None, initial=0) or 1.0
    return float(unit * np.sqrt(_mean(np.square(values / unit), volumes)))


def _columns(found: Measures, islands: Zones) -> dict[str, Any]:
    count = len(islands.sizes)
    return {
        "pattern": found.pattern,
        "zones": count,
        "zone_size": islands.sizes.mean() if count else None,
        "zone_peak": islands.peaks.mean() if count else None,
        "wavelength": found.wavelength,
        "length": found.length,
        "spacing": found.spacing,
        "orientation": found.orientation,
        "anisotropy": found.anisotropy,
    }
