"""The measures of a run: of its last frame, and over time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.equations.system import System
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.measures.motion import Motion, motion
from postprocess.measures.noise import remnant_test
from postprocess.measures.origin import own_state, starting_state
from postprocess.measures.pattern import Measures, is_flat, measure, middle_level
from postprocess.measures.spectrum import Spectrum, spectrum
from postprocess.measures.transforms import Axes, Axis, lattice_axes
from postprocess.measures.zones import MARGIN, Zones, zones, zones_by_slab
from postprocess.memory import remembering
from postprocess.theory.linearisation import selects_wavelength

LONE = ("front", "pulse", "noise")
"""The classes that say more than `unsteady` would."""


def survey(run: Run, species: str | None = None, level: float | None = None) -> "Survey":
    """By default, of the first species that rises above its uniform steady value (v, for Gray-Scott)."""
    run = remembering(run)
    kinetics = System(run.case).kinetics
    origin = None if kinetics is None else own_state(run, kinetics)
    steady = starting_state(run, kinetics, origin)
    for name in [species] if species else run.case.names:
        found = Survey(run, name, steady, level, origin)
        if species or found.steady is None or found.overview.highest > found.steady + MARGIN * found.scale:
            return found
    return Survey(run, run.case.names[0], steady, level, origin)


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
        return views.overview(self.run.frames[-1][self.species], views.whole(self.run))

    @cached_property
    def scale(self) -> float:
        """The size against which a range counts as flat."""
        frames = self.run.frames
        # A species may start at zero, rise and decay again.
        sizes = (
            np.abs(views.read(frames[at][self.species], self.crop)) for at in views.spread(len(frames), 8)
        )
        return abs(self.steady or 0.0) or max(
            float(np.fmax.reduce(each, None, initial=0.0)) for each in sizes
        )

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
        row, column = np.unravel_index(np.nanargmax(np.abs(coarse - np.nanmedian(coarse))), coarse.shape)
        place = row * len(whole.rows) // coarse.shape[0], column * len(whole.columns) // coarse.shape[1]
        return views.window(whole, (int(place[0]), int(place[1])))

    @cached_property
    def broad(self) -> bool:
        """Is the pattern so broad that the overview shows it better than a crop does?"""
        if self.crop == self.overview.region or self.flat:
            return False
        values = views.read(self.run.frames[-1][self.species], self.crop)
        steps = [
            len(span) / side
            for span, side in zip(self.overview.region, self.overview.values.shape, strict=True)
        ]
        roughness = sum(
            np.nanvar(np.diff(values, axis=axis)) * step**2
            for axis, step in enumerate(steps)
            if values.shape[axis] > 1
        )
        return bool(roughness < 0.05 * max(np.nanvar(values), np.nanvar(self.overview.values)))

    @cached_property
    def axes(self) -> Axes:
        """Of what `sample` gives."""
        return self._sampled(lattice_axes(self.run.case.grid, self.run.stride))

    def _sampled(self, lattice: Axes) -> Axes:
        if not self.broad:
            return self.crop.axes(lattice)
        x, y = (
            Axis(cells, axis.spacing * axis.cells / cells, axis.ends)
            for axis, cells in zip(lattice, self.overview.values.shape[::-1], strict=True)
        )
        return x, y

    def sample(self, frame: Frame, species: str | None = None) -> Array:
        """The whole field if it is small; else its crop, or its overview if the pattern is broad."""
        field = frame[species or self.species]
        if self.broad:
            return views.overview(field, self.overview.region).values
        return views.read(field, self.crop).astype(float)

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
        return middle_level(self.sample(self.run.frames[-1]))

    @cached_property
    def zones(self) -> Zones:
        slabs = views.slabs(self.run.frames[-1][self.species])
        return zones_by_slab(slabs, self.level, self.run.case.grid.periodic)

    @cached_property
    def spectrum(self) -> Spectrum:
        """Of the last frame, in the modes that its walls allow."""
        case, last = self.run.case, self.run.frames[-1]
        if self.crop != self.overview.region and not self.broad:
            regions = dict.fromkeys([self.crop, *views.windows(self.overview.region)])
            return spectrum((views.read(last[self.species], region) for region in regions), self.axes)
        species = case.species[case.names.index(self.species)]
        held = {wall.amount.constant for wall in species.walls.values() if wall.kind == "value"}
        value = held.pop() if len(held) == 1 and case.grid.mask is None else None
        values = self.sample(last)
        free = spectrum([values], self.axes)
        if value is None:
            return free
        axes = self._sampled(lattice_axes(case.grid, self.run.stride, species))
        # A pattern of many waves has a mean of its own, which would pass for the longest sine.
        many = (free.dominant() or 0.0) > 2.5 * max(axis.resolution for axis in axes if axis.ends)
        return spectrum([values], axes, None if many else value)

    @cached_property
    def motion(self) -> Motion:
        """From up to five frames that span the run's last tenth or more. Never from the first frame."""
        if self.run.frames[-1].steady:
            return Motion(settled=True, unsteady=False)
        times = self.run.times
        late = self.run.frames[max(1, int(np.searchsorted(times, 0.9 * times[-1], side="right")) - 1) :]
        return motion([self.sample(late[at]) for at in views.spread(len(late), 5)], self.scale)

    @cached_property
    def _remnant(self) -> Callable[[Frame], bool]:
        return remnant_test(self.run, self.species, self.sample, self.axes)

    @cached_property
    def _turing(self) -> bool:
        return selects_wavelength(self.run.case, list(self.steady_state.values()))

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        """The time and the range of a few frames."""
        frames = [self.run.frames[at] for at in views.spread(len(self.run.frames), 8)]
        fields = ((each.time, views.read(each[self.species], self.crop)) for each in frames)
        return [(time, np.fmax.reduce(each, None) - np.fmin.reduce(each, None)) for time, each in fields]

    def _has_faded(self, frame: Frame, spread: float) -> bool:
        """Is this range the dwindling wake of something far larger, as in tissue that is back at rest?"""
        earlier = [each for time, each in self._ranges if time < frame.time]
        return bool(earlier) and spread < min(0.01 * max(earlier), 0.9 * earlier[-1])

    def _measure(self, frame: Frame, values: Array) -> Measures:
        (x, y), inside = self.axes, values[np.isfinite(values)]
        varies = inside.size and not is_flat(inside.min(), inside.max(), self.scale)
        if varies and self._remnant(frame):
            return Measures("noise", None, None, None)
        if varies and self._has_faded(frame, np.ptp(inside)):
            return Measures("uniform", None, None, None)
        periodic = x.ends is None, y.ends is None
        return measure(values, (x.spacing, y.spacing), periodic, self.scale, lambda: self._turing)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The measures of the last frame."""
        found = self._measure(self.run.frames[-1], self.sample(self.run.frames[-1]))
        if found.wavenumber is not None:
            found = found._replace(wavenumber=self.spectrum.dominant(found.spacing))
        grid = self.run.case.grid
        return {
            "species": self.species,
            "time": self.run.frames[-1].time,
            **_columns(
                found, self.zones, np.prod(grid.spacing[: grid.dimensions]) * self.run.stride**grid.dimensions
            ),
            **({"pattern": "unsteady"} if self.motion.unsteady and found.pattern not in LONE else {}),
            "zone_level": self.level,
            "settled": self.motion.settled,
        }

    def history(self, most: int | None = None) -> list[dict[str, Any]]:
        """A row for each frame, or for `most` of them. `share` is how much of the lattice was measured."""
        x, y = self.axes
        share = 1.0 if self.broad else self.crop.cells / self.overview.region.cells
        area = x.spacing * (y.spacing if self.run.case.grid.dimensions == 2 else 1.0)
        rows, previous = [], None
        for at in views.spread(len(self.run.frames), most or len(self.run.frames)):
            frame = self.run.frames[at]
            values = self.sample(frame)
            inside = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([np.nan])
            islands = zones(values, self.level, (x.ends is None, y.ends is None))
            rows.append(
                {"frame": frame.number, "time": frame.time, "species": self.species, "share": share}
                | {"mean": inside.mean(), "deviation": inside.std(), "min": inside.min(), "max": inside.max()}
                | {"change": None if previous is None else np.sqrt(np.mean((inside - previous) ** 2))}
                | _columns(self._measure(frame, values), islands, area)
            )
            previous = inside
        return rows


def _columns(found: Measures, islands: Zones, cell_area: float) -> dict[str, Any]:
    count = len(islands.sizes)
    return {
        "pattern": found.pattern,
        "zones": count,
        "zone_size": islands.sizes.mean() * cell_area if count else None,
        "zone_peak": islands.peaks.mean() if count else None,
        "wavelength": found.wavelength,
        "spacing": found.spacing,
        "orientation": found.orientation,
        "anisotropy": found.anisotropy,
    }
