"""The one test of modal growth: measured rates beside predicted ones, from pairs of linear frames.

Each branch's amplitude a obeys da/dt = rate a + forcing, where the forcing is what the nonlinear terms add.
The measured rate is log|a2 / a1| / (t2 - t1), once as much of the forcing as is known has been taken off.
The rest of it, with rounding, noise and the steps' own errors, gives the uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import exprel

from mpird.arrays import Array
from postprocess.checks.modes import Modes, Snapshot

TOLERANCE = 0.01
"""Of the peak rate, or of a ring's own rate if that is larger."""
RESOLVED = 0.05
"""A rate counts as measured if its uncertainty is below this share of the same."""
PEAK = 0.9
"""Modes that grow at this share of the fastest rate make up the peak."""
ADAPTIVE_ERROR = 0.005
"""The most that the adaptive method is allowed to miss a rate by, as a share of it."""
WARMING_STEPS = 17
"""The adaptive method starts with a tiny step, which may take this many to grow."""


@dataclass(frozen=True)
class Rates:
    """Weighted means over groups of modes. Uncertainty is infinite where nothing was measured."""

    place: Array
    measured: Array
    predicted: Array
    uncertainty: Array
    scale: Array
    """What the tolerance is a share of."""
    nonlinearity: Array
    """Of the less linear frame. Forcing between two frames that is not seen widens the tolerance."""
    start: Array
    end: Array

    @property
    def resolved(self) -> Array:
        return np.asarray(self.uncertainty <= RESOLVED * self.scale)

    @property
    def excess(self) -> Array:
        """The miss over what is allowed. Rough measurements count too, but get more room."""
        allowed = (TOLERANCE + self.nonlinearity) * self.scale + (3 - 2 * self.resolved) * self.uncertainty
        return np.asarray(np.nan_to_num(np.abs(self.measured - self.predicted) / allowed))

    def __getitem__(self, key: Array | int | tuple[Array, ...]) -> "Rates":
        return Rates(*(np.asarray(values[key]) for values in vars(self).values()))


@dataclass(frozen=True)
class Growth:
    rings: Rates
    """Of the fastest branch, each from the pair of frames that measures it best."""
    peak: Rates | None
    """At the fastest modes that the frames measure."""
    worst: Rates
    """The ring furthest from its prediction, over all branches and pairs of frames."""
    unexplained: tuple[float, float] | None
    """The place and time of modes far larger than growth, forcing and noise can explain."""
    digits: float
    """By how many last digits a step of the fastest mode changes a cell, in the best pair of frames."""
    turning: Rates | None
    """Where modes are carried along: the angular frequency of every ring, branch and pair of frames."""


def measure_growth(modes: Modes, snapshots: Sequence[Snapshot]) -> Growth:
    """From two or more frames."""
    rates, fastest, rings = modes.rates.real, modes.leading, modes.rings.max() + 1
    groups = modes.rings[:, None] + rings * np.arange(rates.shape[1])
    at_peak = np.zeros(rates.shape, int)
    at_peak[:, 0] = np.abs(rates[:, 0] - fastest) <= (1 - PEAK) * abs(fastest)
    chosen = _pairs([each.frame.time * modes.pace for each in snapshots])[: modes.most_pairs]
    pairs = [Pair(modes, snapshots[i], snapshots[j], snapshots[i + 1 : j]) for i, j in chosen]
    table, peaks = (_stack([pair.rates(each) for pair in pairs]) for each in (groups, at_peak))
    best = table[table.uncertainty[:, :rings].argmin(axis=0), np.arange(rings)]
    best = best[best.resolved]
    peak: Rates | None = peaks[int(peaks.uncertainty[:, 1].argmin())][1]
    if peak is not None and peak.resolved:
        # Carry the measured difference from the modes around the peak to the peak itself.
        peak = replace(peak, measured=peak.measured + fastest - peak.predicted, predicted=np.array(fastest))
    else:
        # A ring far below the peak shows nothing of an instability, unless the run holds no growing mode.
        sizes = np.abs(snapshots[0].amplitude)
        excited = not modes.limited and (sizes[modes.growing, 0] > 1e-6 * sizes.max()).any()
        choices = best[(best.place > 0) & ((best.predicted > 0.5 * fastest) | (not excited))]
        peak = choices[int(choices.predicted.argmax())] if choices.predicted.size else None
    columns = zip(vars(table).values(), vars(peaks).values(), strict=True)
    every = Rates(*(np.append(one, other[:, 1]) for one, other in columns))
    # Among so many rings and pairs, some meet the worst that unseen nonlinear terms can do.
    every = replace(every, nonlinearity=every.nonlinearity * np.fmax(1, modes.reaction_rate / every.scale))
    unexplained = next(filter(None, (pair.unexplained(groups) for pair in pairs)), None)
    turning = _stack([pair.rates(groups, turning=True) for pair in pairs]) if modes.drifts else None
    digits = max(pair.digits for pair in pairs)
    return Growth(best, peak, every[int(every.excess.argmax())], unexplained, digits, turning)


def _pairs(foldings: Sequence[float]) -> list[tuple[int, int]]:
    """Each frame with the one nearest to an e-folding later, or by turns with the next; then all others."""
    pairs = list(combinations(range(len(foldings)), 2))
    pairs.sort(key=lambda at: (at[0], at[1] if at[0] % 2 else abs(np.log(foldings[at[1]] - foldings[at[0]]))))
    best = [pair for at, pair in enumerate(pairs) if not at or pairs[at - 1][0] != pair[0]]
    return best + [pair for pair in pairs if pair not in best]


def _stack(parts: Sequence[Rates]) -> Rates:
    return Rates(*(np.array(values) for values in zip(*(vars(part).values() for part in parts), strict=True)))


class Pair:
    """Two frames, with what theory expects of the second, and how far that can be trusted."""

    def __init__(self, modes: Modes, first: Snapshot, second: Snapshot, between: Sequence[Snapshot]) -> None:
        self.modes, self.first, self.second, self.between = modes, first, second, between
        case, rates, speed = modes.case, modes.rates, np.abs(modes.rates)
        self.span = span = second.frame.time - first.frame.time
        dt = modes.dt or span / max(second.frame.step - max(first.frame.step, WARMING_STEPS), 1)
        exponent = np.minimum(rates.real * span, 200)
        added, unsure = modes.added(first.frame, second.frame) or (0.0, 0.0)
        self.expected = first.amplitude * np.exp(exponent + 1j * rates.imag * span)
        self.found, self.memory = second.amplitude - added, span * exprel(exponent) + dt
        rounding = np.finfo(case.precision).eps * np.maximum(first.size, second.size)
        pace = float(dt * speed[modes.peak, 0])
        # By how many last digits a step changes a cell. With few, it rounds alike for many steps on end.
        contrast = min(first.contrast or 1.0, second.contrast or 1.0)
        self.digits = digits = contrast * pace / float(np.finfo(case.precision).eps) or np.inf
        alike = max(1.0, min(span / dt, 1 / (6 * digits * (pace or 1.0))))
        noise, duration = np.maximum(first.noise, second.noise), span * exprel(2 * exponent) + dt
        self.noise = np.sqrt(noise * duration)
        stored = first.storage_error**2 * np.exp(2 * exponent) + second.storage_error**2
        self.scatter = np.sqrt((noise + alike * rounding**2 / dt) * duration + stored) + unsure
        # A flat field also rounds alike at every step.
        self.floor = rounding * self.memory / dt
        self.scatter += modes.uniform_share * self.floor
        # So may any part that has come to rest, such as one cluster of a mask. In float64 that costs nothing.
        self.scatter += self.floor * (case.precision == "float64")
        # A full stiff matrix's step is known to about six digits, so each branch leaks into the others.
        leak: Array | float = 1e-6 * modes.method.split
        if modes.dt is None:
            # The adaptive method's own error is of second order, and lingers at its tolerance in stiff modes.
            # Its steps vary: allow for three times their mean, and more at the start, where most are tiny.
            size = np.maximum(first.size, second.size)
            self.floor = 10 * case.time.tolerance * size * np.sqrt(np.prod(case.grid.cells))
            reach = (3 if first.frame.step else 12) * speed * dt
            # An error of rate³ dt² mostly shifts an oscillation's phase, so less of it is in the growth.
            in_growth = np.minimum(1, np.abs(np.cos(3 * np.angle(rates))) + reach / 4)
            share = reach**2 / 6 * np.array([in_growth, np.ones_like(in_growth)])
            # It follows a mode that grows or stands above its tolerance; it need only damp the others.
            followed = (rates.real > 0) | (np.abs(self.expected) > self.floor)
            self.bias = speed * np.where(followed, np.minimum(share, ADAPTIVE_ERROR), share)
        elif abs(span / dt - round(span / dt)) < 1e-6:
            self.bias = 0 * speed
        else:
            # A shortened step has another error, and other eigenvectors.
            leak = np.minimum(1, dt * (speed.max(axis=1, keepdims=True) + modes.reaction_rate))
            self.bias = dt / span * (speed + modes.reaction_rate) * np.minimum(1, 2 * leak)
        sizes = np.abs(second.amplitude)
        self.scatter += leak * (sizes.sum(axis=1, keepdims=True) - sizes)
        # A change smaller than the last digit is lost in every step alike, which slows all growth.
        # For normally spread changes the loss falls off as a Gaussian; this one is three times wider.
        # For those of one smooth wave it falls off only as a power.
        lost = min(1.0, max(2 * np.exp(-2 * min(digits, 10.0) ** 2), 0.1 * digits**-1.5))
        # Where part of a balance is lost, what is left may be faster than the mode itself.
        slowing = lost * np.maximum(speed, speed[modes.peak, 0] / digits)
        self.bias = np.broadcast_to(self.bias + slowing, (2, *speed.shape))
        """Of the growth rate, and of the frequency."""

    def rates(self, groups: Array, turning: bool = False) -> Rates:
        """The mean over each group of [mode, branch]: of growth, or if `turning` of the angular frequency."""
        first, second, span, modes = self.first, self.second, self.span, self.modes
        # A mode that has saturated is far smaller than expected, and the forcing is what holds it there.
        smaller = np.where(abs(self.found) < abs(self.expected), self.found, self.expected)
        errors = [first.forcing / first.amplitude, second.forcing / smaller]
        errors += [each.forcing / each.amplitude for each in self.between]
        random = (first.forcing_bound / np.abs(first.amplitude) + second.forcing_bound / np.abs(smaller)) / 2
        random += self.scatter / np.abs(self.expected) / span
        usable, exact = random * span < 0.5, modes.rates.real
        measured = np.log(np.maximum(np.abs(self.found / first.amplitude), 1e-300)) / span
        if turning:
            # The phase is known only up to whole turns, so take the one nearest to the prediction.
            exact, signs = np.abs(modes.rates.imag), np.where(modes.rates.imag < 0, -1, 1)
            measured = exact + signs * np.angle(self.found / self.expected) / span
            errors = [(signs * each).imag for each in errors]

        def total(values: Array) -> Array:
            return np.bincount(groups.ravel(), np.where(usable, values, 0.0).ravel(), minlength=2)

        def mean(values: Array) -> Array:
            return np.where(total(weights) > 0, total(weights * values), np.nan)

        weights = np.abs(first.amplitude * self.expected)
        weights /= total(weights)[groups]
        # Errors of random sign average out over many modes, but never exceed their mean size.
        chance = np.minimum(3 * np.sqrt(total((weights * random) ** 2)), 2 * mean(random))
        # The case's noise has no such bound, and the logarithm magnifies it where it cancels a mode.
        least = np.maximum(np.abs(smaller), np.abs(self.expected) - 5 * self.noise)
        chance += 2.5 * np.sqrt(total((weights * self.noise / least / span) ** 2))
        at_first, at_second, *passing = (np.abs(mean(each.real)) for each in errors)
        common = np.max([(at_first + at_second) / 2, *passing], axis=0)
        uncertainty = np.fmin(chance + common + mean(self.bias[int(turning)]), np.inf)
        scale = np.fmax(np.abs(predicted := mean(exact)), abs(modes.leading))
        if modes.drifts:
            scale = np.fmax(scale, mean(np.abs(modes.rates) if turning else 0.1 * abs(modes.rates.imag)))
        shared = max(first.nonlinearity, second.nonlinearity), first.frame.time, second.frame.time
        constants = (np.full(len(scale), each) for each in shared)
        return Rates(mean(modes.places[:, None]), mean(measured), predicted, uncertainty, scale, *constants)

    def unexplained(self, groups: Array) -> tuple[float, float] | None:
        """Modes ten times larger than anything allows. This covers those that decay too fast to time."""
        forcing, sizes = np.abs([self.first.forcing, self.second.forcing]).max(axis=0), np.abs(self.found)
        allowed = np.abs(self.expected) + forcing * self.memory + self.scatter + self.floor
        # On a limit cycle the forcing swings, so a frame may catch it near zero.
        allowed += 1e-4 * sizes.max() + self.second.nonlinearity * sizes.max(axis=1, keepdims=True)
        found, limit = (np.bincount(groups.ravel(), each.ravel() ** 2) for each in (sizes, allowed))
        over = np.where((found > 100 * limit)[groups], sizes, 0).max(axis=1)
        return (float(self.modes.places[over.argmax()]), self.second.frame.time) if over.any() else None
