"""The size of a step's error, in a way that no choice of units can change.

Hairer, Nørsett and Wanner (Solving ODEs I, II.4) accept a step if a norm of error / sc is at most 1, where
sc = Atol + Rtol |u|. Here the norm is the maximum, which no layout can change, and each species has one sc
for the whole lattice. With size = max |u| + max |change|, a step must pass all of these:

    size        max |error|  <=  tol size + noise                 the textbook's test
    contrast    half the error's range  <=  tol (u's range + the change's range) + noise
                                                                  a faint pattern on a large background
    change      max |error|  <=  SHARE_OF_CHANGE max |change| + noise
                                                                  a uniform instability, while it is faint
    approach    the same, with the largest error / size and change / size of any species
                                                                  a slow approach to a uniform state
    features    hidden  <=  tol size + noise, unless no species leapt by more than its own tol size + noise
                                                                  see `discretisation.measures`

A threshold in a reaction could never pass the tests on change, so a step is spared them while it is under a
tenth of an e-folding: of the fastest growth for the first, and of the spectral radius for the second.

`noise` takes the place of Atol, and is what no shorter step could remove:

    4 eps (1 + gain) size       the stages' rounding, as the estimate magnifies it
    4 eps dt magnitude          the rounding of the reaction's terms, which may be far larger than their sum
    INSTANT (t / dt) change     what the clock's own rounding would explain; with size + error for change, in
                                the step in which a species sets out from nothing
    tol SMALLEST                each decade of decay costs steps

In the initial transient, a species that starts from nothing would take as many steps in each decade of time.
So until t0, for as long as its rates will go on as they are, tol is multiplied by t0 / t. That is the least
of 1 / (2 radius), a tenth of the time to the next frame, and the time of whatever the case does next.
Maps and `time.until` see every step, so with them the radius is that of the operators too.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpird.case.model import Case
from mpird.discretisation.measures import hiders_and_leapers
from mpird.discretisation.spectrum import Spectrum
from mpird.equations.positivity import populations
from mpird.steppers.registers import Registers

SMALLEST = {"float64": 1e-50, "float32": 1e-30}
"""A species is followed down to this size. No unit makes values this small."""
SMALLEST_POPULATION = {"float64": 1e-280, "float32": 1e-30}
"""The same for one that may come back."""
SMALLEST_MEMBER = 1e-30
"""Of the largest species in its population, which will bring it back."""
SHARE_OF_CHANGE = 2e-3
INSTANT = 2.0**-42
ROUNDING_UNITS = 4
LOOSEST = 3e-3
"""Of the tolerance in the initial transient."""


class Stiffness(NamedTuple):
    """What a look at the state shows, each the largest over the lattice."""

    radius: float
    """An estimate of the spectral radius of the reactions' Jacobian."""
    growth: float
    """An estimate of the fastest growth that diffusion could bring out of it."""
    scarce_rate: float
    """The fastest per-capita rate that matters in cells whose values are too small to show in the error."""
    magnitudes: Sequence[float]
    """For each species, the size of the terms whose rounding its rate inherits."""
    spectra: Sequence[Spectrum[float]]
    """For each species, of its operators."""
    negatives: Sequence[float]
    """The same, of minus a species that is carried upwind; else infinite."""

    @classmethod
    def unpacked(cls, values: Sequence[float], species: int) -> "Stiffness":
        rest = values[3 + species :]
        spectra = list(map(Spectrum, rest[::4], rest[1::4], rest[2::4]))
        return cls(values[0], values[1], values[2], values[3 : 3 + species], spectra, rest[3::4])

    @property
    def decay(self) -> float:
        return max(self.spectra).decay

    @property
    def fastest(self) -> float:
        """A bound on the operators' spectral radius."""
        return max(map(sum, self.spectra))


class Integrator(ABC):
    """One way to take a trial step and estimate its error."""

    name: str
    exponent = 3
    """The estimate goes as this power of the step."""
    error_weight = 1.0
    """Its estimate is multiplied by this, for as accurate a run as the others give."""
    share_of_change = SHARE_OF_CHANGE
    """The same for the tests on change."""
    stride = 1.0
    """Its step over the explicit pair's, where the error alone limits both."""
    is_implicit = False
    """If so, no stiffness shortens its steps, and its stride under stiff reactions can only be measured."""
    growth_step = 0.6
    """Over a step of this many e-foldings, an instability too faint to show in the error grows to 1%."""
    scarce_step = (4.0, 1 / 3)
    """The e-foldings in a step at the `scarce_rate`, as a factor and a power of the tolerance."""

    def __init__(self, registers: Registers) -> None:
        self._registers, self.case = registers, registers.case
        """Its schemes are made of this when they are first needed."""
        (factor, power), tolerance = self.scarce_step, self.case.time.tolerance
        self._scarce_folds = factor * float(tolerance**power)
        # A loose tolerance loosens this too.
        self._growth_folds = self.growth_step * min(max(1.0, float((tolerance / 1e-4) ** (1 / 3))), 3.0)

    @abstractmethod
    def stable(self, stiffness: Stiffness) -> float:
        """Its longest stable step."""

    def longest(self, stiffness: Stiffness, until: float) -> float:
        rate = max(stiffness.growth / self._growth_folds, stiffness.scarce_rate / self._scarce_folds, 1e-300)
        # An unstable state that nothing disturbs must not hold the run up for ever.
        return min(self.stable(stiffness), max(1 / rate, 1e-5 * until))

    def prepare(self) -> None:  # noqa: B027
        """Collective. Compile what it needs, if that is not yet done."""

    def rounding_gain(self, interval: float) -> float:
        """How much its estimate magnifies rounding, where dt times the fastest decay is `interval`."""
        return interval

    def overreach(self, dt: float, until: float) -> float:
        """Above 1 if its last attempt was too long for a reason that the error cannot show."""
        return 0.0

    def rounded(self, dt: float) -> float:
        """The step that it would rather take, which is no longer."""
        return dt

    def work(self, dt: float, stiffness: Stiffness) -> float:
        """Operations for each cell in one step. Only an integrator that has rivals needs to know."""
        return 0.0

    @abstractmethod
    def attempt(self, time: float, dt: float, stiffness: Stiffness) -> Sequence[float]:
        """Work out a step aside. Returns this block's maxima of each of `step_measures` and its negative."""


def sizes_in(maxima: Sequence[float], species: int) -> list[float]:
    """Each species' largest, from the maxima of a step's measures."""
    return list(map(max, maxima[: 6 * species : 6], maxima[1::6]))


def _spared(ratio: float, worst: float, folds: float) -> float:
    """A test on change counts only as the step comes to a tenth of an e-folding."""
    return max(worst, min(ratio, min(10 * folds, 1e10) ** 3))


class ErrorNorm:
    """Gives a step's error as a multiple of what is allowed, for the integrator and the look it `follow`s."""

    def __init__(self, case: Case) -> None:
        self._count, self._constrained = len(case.species), bool(case.constrained)
        self._tolerance, lasting = case.time.tolerance, frozenset().union(*case.derived(populations))
        self._floors = [
            self._tolerance * (SMALLEST_POPULATION if index in lasting else SMALLEST)[case.precision]
            for index in range(self._count)
        ]
        groups = case.derived(populations)
        self._kin = [[at for each in groups if {own} < each for at in each] for own in range(self._count)]
        self._hiders, self._leapers = hiders_and_leapers(case)
        self._epsilon = float(np.finfo(case.precision).eps)
        self.rounding = 0.0
        """The share of a species' size that the last step's rounding could explain."""

    def follow(self, integrator: Integrator, stiffness: Stiffness) -> None:
        self._integrator, self._stiffness, self._fastest = integrator, stiffness, stiffness.fastest
        self._inexact = 30 * self._epsilon**0.5 * (self._constrained or integrator.is_implicit)
        """The share of a uniform change by which an iterative solve may roughen it."""

    def __call__(self, maxima: Sequence[float], dt: float, instant: float, looser: float) -> float:
        """`instant` is the clock's rounding over dt. `looser` is t0 / t in the initial transient, or 1."""
        integrator, stiffness, floors = self._integrator, self._stiffness, self._floors
        tolerance, unit = self._tolerance / integrator.error_weight, ROUNDING_UNITS * self._epsilon
        if looser > 1:
            tolerance = max(tolerance, min(tolerance * looser, LOOSEST))
        self.rounding = stages = unit * (1 + integrator.rounding_gain(dt * self._fastest))
        share, allowed = 10 * tolerance, []
        share = share if share > integrator.share_of_change else integrator.share_of_change
        worst = of_change = relative_error = relative_change = 0.0
        sizes = sizes_in(maxima, self._count) if any(self._kin) else []
        # This runs at every step, and comparisons cost far less than calls of max and min.
        for index, magnitude in enumerate(stiffness.magnitudes):
            high, low, over, under, rise, fall = maxima[6 * index : 6 * index + 6]
            contrast, spread, floor = high + low + rise + fall, over + under, floors[index]
            if not math.isfinite(contrast + spread):
                return math.inf
            if kin := self._kin[index]:
                floor = max(floor, tolerance * SMALLEST_MEMBER * max(map(sizes.__getitem__, kin)))
            error, change = over if over > under else under, rise if rise > fall else fall
            size = (high if high > low else low) + change + floor
            onset = change if 50 * error < size else size + error
            noise = stages * size + unit * dt * magnitude + instant * onset + floor
            allowed.append(tolerance * size + noise)
            if (ratio := error / allowed[index]) > worst:
                worst = ratio
            if (ratio := spread / 2 / (tolerance * contrast + noise + self._inexact * change)) > worst:
                worst = ratio
            if (ratio := error / (share * change + noise)) > of_change:
                of_change = ratio
            if (ratio := (error - noise) / size) > relative_error:
                relative_error = ratio
            if (ratio := change / size) > relative_change:
                relative_change = ratio
        if of_change > worst:
            worst = _spared(of_change, worst, dt * stiffness.growth)
        if (approach := relative_error / (share * relative_change or 1e-300)) > worst:
            worst = _spared(approach, worst, dt * stiffness.radius)
        # A feature either is in a step or is not, so it must not slow the steps that pass.
        if self._hiders and any(features := maxima[6 * self._count :: 2]):
            large = [
                each > allowed[at] for each, at in zip(features, self._hiders + self._leapers, strict=True)
            ]
            if any(large[: len(self._hiders)]) and any(large[len(self._hiders) :]):
                return max(worst, 4.0)
        return worst

    def of_undershoot(self, maxima: Sequence[float], index: int, instant: float) -> float:
        """The error that this species' negative values prove."""
        high, low, *_, fall = maxima[6 * index : 6 * index + 6]
        return low / (self._tolerance * max(high, low) + instant * max(fall, low) + self._floors[index])

    def turns_negative(self, maxima: Sequence[float]) -> bool:
        """Has a step turned negative a species that is carried upwind?"""
        species = zip(self._stiffness.negatives, sizes_in(maxima, self._count), maxima[1::6], strict=False)
        return any(before <= ROUNDING_UNITS * self._epsilon * size < low for before, size, low in species)
