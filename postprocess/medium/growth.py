"""The growth of the leading modes between two frames, beside what their eigenvalues predict.

A left eigenvector w of the Jacobian J picks one amplitude c = w (u - base) out of a frame, and exactly

    dc/dt = eigenvalue c + w N(u),        N(u) = F(u) - J (u - base).

The share of the nonlinear terms N is summed along a coarse path from the first frame, and taken off. All that
is unsure in it, and the run's own errors, go into a bound on the amplitudes' error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpird.arrays import Array
from mpird.solvers.eigenvalues import Eigenmodes
from mpird.solvers.resolvent import Solve, resolvent
from mpird.storage.reading import Frame
from postprocess.medium.linearisation import LinearisedMedium
from postprocess.medium.run_errors import RunErrors, rate_scale
from postprocess.medium.stepped_modes import SteppedModes

PATH = (1 / 512,) * 16 + (1 / 32,) * 31
"""The path's steps, as shares of the time between frames. They start short, while rough noise smooths out."""
GAMMA = 1 - 0.5**0.5
DELTA = 1 - 0.5 / GAMMA
ALIKE = 0.2
"""Modes are measured together if their eigenvalues differ by less than this share."""
LINEAR = 0.25
"""A frame is worth measuring if its nonlinear terms are below this share of the reactions' linear ones."""
TOLERANCE = 0.02
RESOLVED = 0.035
"""The largest uncertainty that confirms a rate. With it, a rate that is 10% off is still contradicted."""


@dataclass(frozen=True)
class ModeGrowth:
    """One group of modes between two frames. Rates are those of its first mode."""

    first_mode: int
    between: tuple[float, float]
    measured: float
    predicted: float
    """With a fixed step's own error."""
    scale: float
    """The rate that shares are shares of."""
    misfit: float
    """How far the amplitudes are from their prediction, as a rate."""
    errors: dict[str, float]
    """Bounds on that, by cause."""
    nonlinear: float
    """The nonlinear terms' effect, as a rate."""

    @property
    def uncertainty(self) -> float:
        return sum(self.errors.values())

    @property
    def contradicts(self) -> bool:
        return self.misfit > TOLERANCE * self.scale + 2 * self.uncertainty

    @property
    def confirms(self) -> bool:
        """Large nonlinear terms could cancel a wrong rate, so they confirm nothing."""
        return (
            self.uncertainty <= RESOLVED * self.scale
            and self.nonlinear <= 0.2 * min(self.scale, 1 / (self.between[1] - self.between[0]))
            and self.misfit <= TOLERANCE / 2 * self.scale + self.uncertainty
        )


class GrowthMeter:
    """Measures a run against the left eigenmodes. Departures from the base state are in `units`."""

    def __init__(self, linearised: LinearisedMedium, left: Eigenmodes) -> None:
        self._modes = SteppedModes(linearised, left)
        self._linearised, self._values, self._left = linearised, left.values, self._modes.vectors
        self._errors = RunErrors(linearised, self._modes)
        self._solver = lru_cache(2)(self._factorise)

    def _factorise(self, step: float) -> Solve:
        return resolvent(self._linearised.jacobian, 1 / (GAMMA * step))

    def _nonlinear_terms(self, departure: Array) -> Array:
        linearised = self._linearised
        rates = linearised.rates(linearised.state + departure * linearised.units) / linearised.units
        return np.asarray(rates - linearised.jacobian @ departure)

    def is_linear(self, departure: Array) -> bool:
        """Each unknown counts for its weight in the modes, which no choice of units can change."""
        weights = np.abs(self._left).sum(axis=0)
        rate = max(self._errors.reaction_rate, abs(self._values[0]))
        rounding = 1e-12 * np.abs(self._linearised.state / self._linearised.units)
        linear = rate * (weights @ (np.abs(departure) + rounding))
        return bool(
            weights @ np.abs(self._nonlinear_terms(departure)) <= LINEAR * linear or not departure.any()
        )

    def _path(self, departure: Array, span: float) -> Iterator[tuple[Array, Array]]:
        """Departures and their nonlinear terms, by Ascher, Ruuth and Spiteri's (2, 2, 2) with J implicit."""
        terms = self._nonlinear_terms(departure)
        yield departure, terms
        for step in (float(f"{share * span:.12g}") for share in PATH):
            solve = self._solver(step)
            middle = solve(departure / (GAMMA * step) + terms)
            explicit = DELTA * terms + (1 - DELTA) * self._nonlinear_terms(middle)
            explicit += (1 - GAMMA) * (self._linearised.jacobian @ middle)
            departure = solve((departure / step + explicit) / GAMMA)
            terms = self._nonlinear_terms(departure)
            yield departure, terms

    def measure(self, frames: tuple[Frame, Frame], before: Array, after: Array) -> list[ModeGrowth]:
        """Each group of modes, from the departures in two frames. None is measured if `clip` acts."""
        span = frames[1].time - frames[0].time
        times = span * np.cumsum([0, *PATH])
        path, terms = map(np.array, zip(*self._path(before, span), strict=True))
        if not np.isfinite(terms).all() or self._errors.is_clipped(path):
            return []
        carried = np.exp(np.outer(span - times, self._values))
        forcing = carried * (terms @ self._modes.forced.T)
        added, gross = np.trapezoid(forcing, times, axis=0), np.trapezoid(np.abs(forcing), times, axis=0)
        rough = np.r_[0:17:2, 18 : len(times) : 2, -1]
        # If the run left the path, its nonlinear terms end up different, and that measures by how much.
        strayed = np.abs(self._modes.forced @ (self._nonlinear_terms(after) - terms[-1]))
        errors = self._errors.bounds(frames, times, path, carried, forcing)
        errors["nonlinear"] = (
            np.abs(added - np.trapezoid(forcing[rough], times[rough], axis=0))
            + gross * min(1, 0.02 + (self._errors.reaction_rate * span * PATH[-1]) ** 2 / 4)
            + strayed * np.trapezoid(np.abs(carried) * times[:, None] / span, times, axis=0)
        )
        exponents = self._modes.exponents(span, frames[1].step - frames[0].step)
        expected, found = (self._left @ before) * np.exp(exponents), self._left @ after - added
        results = []
        for group in self._groups():
            size, first = np.linalg.norm(expected[group]) * span, int(group[0])
            bounds = {cause: float(np.linalg.norm(each[group]) / size) for cause, each in errors.items()}
            predicted = float(exponents[first].real / span)
            ratio = abs(np.vdot(expected[group], found[group])) / np.linalg.norm(expected[group]) ** 2
            misfit = float(np.linalg.norm((found - expected)[group]) / size)
            if np.isfinite([misfit, *bounds.values()]).all():
                measured = predicted + float(np.log(max(ratio, 1e-300))) / span
                between, scale = (frames[0].time, frames[1].time), float(rate_scale(self._values)[first])
                nonlinear = float(np.linalg.norm(added[group]) / size)
                results.append(
                    ModeGrowth(first, between, measured, predicted, scale, misfit, bounds, nonlinear)
                )
        return results

    def _groups(self) -> Iterator[Array]:
        rest = np.arange(len(self._values))
        while rest.size:
            first = self._values[rest[0]]
            alike = np.abs(self._values[rest].real - first.real) <= ALIKE * rate_scale(first)
            yield rest[alike]
            rest = rest[~alike]
