"""Modes about a steady state, as the run's own method sees them, and what a frame holds of each.

A mode is a shape in each species: one wave, or the parts of a left eigenvector. The species' amplitudes a in
those shapes obey da/dt = (explicit + solved) a + forcing, where `solved` is what a split method solves for.
The left eigenvectors of one step of that are the mode's *branches*. Each picks out the one combination that
grows as exp(rate t) from the first step on, whatever the other branches hold.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case, Formula
from mpird.discretisation.semidiscretisation import by_differences
from mpird.expressions.derivatives import ZERO
from mpird.methods import method_of
from mpird.methods.waves import free_species, step_matrices
from mpird.storage.format import DamagedFile
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.medium.lattice import Lattice

SMALL = 1 / 16
"""The share of a departure that stands for its linear limit."""
STRIDE = "frames with this output.stride do not hold the lattice's modes; set output.stride = 1"


class Snapshot(NamedTuple):
    """One frame on the branches. Each array is [mode, branch]."""

    frame: Frame
    amplitude: Array
    forcing: Array
    """What the nonlinear terms add to the amplitude in unit time, unless `Modes.added` follows them."""
    forcing_bound: Array
    noise: Array
    """The variance that the case's noise adds in unit time."""
    size: Array
    """The amplitude that an error of 100% in each cell's value would give."""
    storage_error: Array
    """The amplitude that storage makes uncertain, by rounding and by aliasing."""
    contrast: float
    """The departure over the values themselves, root mean square, for the species where it is least."""
    nonlinearity: float
    """Of the terms whose course between frames is not seen."""


def read_state(frame: Frame, case: Case, region: views.Region) -> Array:
    """[species, z, y, x]"""
    state = np.stack([views.read(frame[name], region) for name in case.names], dtype=float)
    # The solver writes no such value, but for NaN where a species does not live.
    gaps = case.grid.mask or any(each.on for each in case.species)
    if np.isinf(state).any() if gaps else not np.isfinite(state).all():
        raise DamagedFile(f"{frame.path} is damaged: it holds values that are not finite")
    return state


def underflow(frame: Frame, case: Case) -> float:
    """Below this, a decay may have stalled in the solver, or its square be lost here."""
    return 1e-28 if "float32" in (frame.precision, case.precision) else 1e-140


def lattices(case: Case) -> Callable[[views.Region, str], Lattice]:
    """For `Case.derived`. On a region, the whole `rates`, the `reactions` or the size of the `noise`."""

    @lru_cache(4)
    def lattice(region: views.Region, terms: str) -> Lattice:
        # The nonlinear terms only size an uncertainty, so differences serve for the spectral stencil too.
        own, zero = by_differences(case).case, Formula("noise", "0", ZERO, ZERO)
        if terms == "noise":
            loud = (
                replace(each, rate=None, constraint=None, reaction=each.noise or zero) for each in own.species
            )
            own = replace(own, species=tuple(loud))
        return Lattice(own, region[::-1], reactions_only=terms != "rates")

    return lattice


class Modes(ABC):
    """Arrays are by mode, and then by branch or by species. Modes leave out the constrained species."""

    explicit: Array
    solved: Array
    places: Array
    """Each mode's wavenumber, or its number from 1."""
    rings: Array
    """Modes with the same number here are measured together."""
    coherence: Array
    """[mode, 1]: how much rounding errors grow if the field, like the mode, is even along an axis."""
    uniform_share: Array
    """[mode, 1]: the amplitude of a field of ones, over `coherence`."""
    state: Array
    """[species, z, y, x]: the steady state, in the cells that frames hold."""
    ranges: Array
    """[species, 2]: its least and greatest values."""
    couplings: Array
    """[rate, species]: the sizes of the reactions' linear terms."""
    reaction_rate: float
    drifts: bool
    """Are modes carried along, so that they may turn without growing?"""
    name: str
    """Of the leading modes."""
    ring_name: str
    """Of others, with a field for their place."""
    divisible: bool = False
    """Can a frame be taken a slab at a time, and a window stand for it?"""
    nonlinear_terms: tuple[str, ...] = ("reactions", "rates")
    """The reactions are judged alone too, since diffusion at the sharp edge of a seed would hide them."""
    most_pairs: int = 28
    """Of frames that are compared."""
    conditioned: bool = True
    """False if rounding decides the modes' rates."""
    limited: bool = False
    """Does a limiter act on any disturbance? The modes' rates then say nothing of stability."""
    obstacle: str | None = None
    """Why these frames cannot give growth rates, whenever they were written."""

    def __init__(self, run: Run) -> None:
        self.run, self.case, self.method = run, run.case, method_of(run.case)
        self.dt = None if self.method.adaptive else run.case.time.dt
        """None for adaptive steps, which are taken to be exact in time."""
        self.lattice, self.free = run.case.derived(lattices), free_species(run.case)
        self._nonlinear_share = cache(self._nonlinearity)

    @property
    @abstractmethod
    def stability(self) -> str:
        """A clause that names the state, and says whether it is stable."""

    def subject(self, place: Array | float) -> str:
        return self.ring_name.format(float(place))

    @property
    def uniform(self) -> bool:
        return all(high - low <= 1e-8 * abs(high) for low, high in self.ranges)

    def base(self, region: views.Region) -> Array:
        return self.state[(slice(None), *(slice(span.start, span.stop) for span in region))]

    @abstractmethod
    def power(self, squares: Array) -> Array:
        """[mode, species]: what each shape picks out of variances [species, cell] in a window."""

    @abstractmethod
    def project(self, frame: Frame) -> tuple[Array, Array, Array, Array | float]:
        """The amplitude, the forcing and its bound; and the variance in each species from aliasing."""

    def added(self, first: Frame, second: Frame) -> tuple[Array, Array] | None:
        """What the nonlinear terms add between two frames, and its error, if they can be followed."""
        return None

    def precedence(self, rates: Array) -> Array:
        """The branches are sorted by this."""
        return np.asarray(-rates.real)

    @cached_property
    def _branches(self) -> tuple[Array, Array, Array]:
        whole, dt = self.explicit + self.solved, self.dt
        matrices = whole if dt is None else step_matrices(self.case, dt, self.explicit, self.solved)
        values, vectors = np.linalg.eig(matrices.swapaxes(1, 2))
        rates, weights = values.astype(complex), vectors.swapaxes(1, 2)
        passed = weights
        if dt is not None:
            rates = np.log(np.where(np.abs(rates) < 1e-300, 1e-300, rates)) / dt
            # A step keeps the steady state of a constant forcing. That fixes how it passes that on, if it
            # treats some terms or species unlike others.
            uneven = self.method.split or self.method.gates
            excess = (values[..., None] - 1) / dt * weights - weights @ whole
            passed = weights + excess @ np.linalg.pinv(whole, 1e-12) if uneven else weights
        order = np.argsort(self.precedence(rates), axis=1, kind="stable")
        weights, passed = (np.take_along_axis(each, order[..., None], 1) for each in (weights, passed))
        return np.take_along_axis(rates, order, 1), weights, passed

    @property
    def rates(self) -> Array:
        """[mode, branch], complex, for the run's own lattice and method."""
        return self._branches[0]

    def on_branches(self, parts: Array, forcing: bool = False) -> Array:
        """From [..., mode, species] to [..., mode, branch]."""
        return np.asarray(np.einsum("mbs,...ms->...mb", self._branches[1 + forcing], parts))

    @property
    def weights(self) -> Array:
        """[mode, branch, species]: the size of each species' share in a branch."""
        return np.asarray(np.abs(self._branches[1]))

    @cached_property
    def growing(self) -> Array:
        rates = self.rates[:, 0]
        return np.asarray(rates.real > 1e-8 * self.reaction_rate + 1e-12 * np.abs(rates) + 1e-300)

    @cached_property
    def peak(self) -> int:
        """The fastest mode. A uniform wave counts only if it grows."""
        return int(np.where((self.places > 0) | self.growing, self.rates[:, 0].real, -np.inf).argmax())

    @property
    def leading(self) -> float:
        return float(self.rates[self.peak, 0].real)

    @property
    def pace(self) -> float:
        """The rate that frames must follow."""
        return float(abs(self.rates[self.peak, 0]))

    @property
    def sure_decay(self) -> float:
        """The rate at which any small disturbance must die away. Zero if a flow may amplify it for long."""
        return 0.0

    def departure(self, frame: Frame, region: views.Region) -> tuple[Array, Array]:
        """The steady state in these cells, and the frame's departure from it."""
        lattice = self.lattice(region, "reactions")
        base = lattice.vector(self.base(region))
        return base, lattice.state(read_state(frame, self.case, region)) - base

    def nonlinearity(self, frame: Frame, region: views.Region, clip: bool) -> float:
        """The nonlinear terms over the linear ones, at their largest. Infinite if `clip` may have acted."""
        if clip and any(each.clip for each in self.case.species):
            base, departure = self.departure(frame, region)
            clips = [each.clip or (-np.inf, np.inf) for each in self.case.species]
            low, high = np.repeat(clips, len(base) // len(clips), 0).T
            if (2 * np.abs(departure) > np.minimum(base - low, high - base)).any():
                return np.inf
        return self._nonlinear_share(frame, region)

    def _nonlinearity(self, frame: Frame, region: views.Region) -> float:
        (base, departure), largest = self.departure(frame, region), self.lattice(region, "reactions").largest
        reach, sizes, count = largest(departure), largest(base), len(self.ranges)
        if not reach.max() < 1e50:
            return np.inf
        # A species that starts unperturbed has no linear terms of its own yet, so allow it the others' share.
        share = (reach[sizes > 0] / sizes[sizes > 0]).max(initial=0.0)
        jitter = 1e-13 * np.repeat(sizes + reach, len(base) // count) * np.cos(np.arange(len(base)) ** 2.0)
        worst, reacting = 0.0, self.couplings @ np.maximum(reach, share * sizes)
        # Where large linear terms nearly cancel, the ratio alone would pass a grown pattern for linear.
        # But a profile that a wall drives may be faint, and is then no scale.
        least = share**2 if self.uniform else 0.0
        for terms in self.nonlinear_terms:
            lattice = self.lattice(region, terms)
            still, linear, rest = split_rates(lattice, base, departure)
            excess = largest(rest) - largest(lattice(base + jitter) - still)
            # A term that reaches far may cancel the reactions' response to a uniform change, and to no other.
            scale = (np.add if terms == "rates" else np.maximum)(reacting, largest(linear))
            ratios = np.maximum(excess / scale, least)
            worst = max(worst, np.nan_to_num(np.where(excess <= 0, 0.0, ratios), nan=np.inf).max())
        return float(worst)

    def snapshot(self, frame: Frame, region: views.Region) -> Snapshot:
        """Sizes are taken from the window `region`."""
        amplitude, forcing, bound, aliasing = self.project(frame)
        (base, departure), volumes = self.departure(frame, region), self.lattice(region, "reactions").volumes
        noisy = any(each.noise for each in self.case.species)
        noise = self.lattice(region, "noise")(base + departure) if noisy else 0 * base
        noise = np.where(volumes > 0, noise / np.sqrt(volumes), 0.0)
        squares = np.reshape([base + departure, departure, noise], (3, len(self.ranges), -1)) ** 2
        values, _, noises = map(self.power, squares[:, self.free])
        stored = values * np.finfo(frame.precision).eps ** 2 + underflow(frame, self.case) ** 2 + aliasing
        noise, *errors = np.einsum("mbs,kms->kmb", self.weights**2, [noises, values, stored])
        sizes, departures, _ = squares[:, self.free].sum(axis=2)
        contrast = float(np.sqrt(departures[sizes > 0] / sizes[sizes > 0]).min(initial=1.0))
        size, stored = np.sqrt(errors) * self.coherence
        unseen = self.nonlinearity(frame, region, True) if bound.any() else 0.0
        return Snapshot(frame, amplitude, forcing, bound, noise, size, stored, contrast, unseen)


def split_rates(lattice: Lattice, base: Array, departure: Array) -> tuple[Array, Array, Array]:
    """The rates in the base state, and the linear and the nonlinear part of what a departure adds."""
    still, small, whole = (lattice(base + share * departure) for share in (0, SMALL, 1))
    rest = (whole - still - (small - still) / SMALL) / (1 - SMALL)
    return still, whole - still - rest, rest
