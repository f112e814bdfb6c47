"""Tests of the pattern in the last frame, however nonlinear it is. They need waves for modes."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.stencils import stencil_symbol
from mpird.equations.system import whole_system
from mpird.equations.waves import wall_obstacle
from mpird.methods import method_of
from mpird.storage.reading import Run
from postprocess import views
from postprocess.checks.evidence import Evidence
from postprocess.checks.findings import FAILED, NOT_POSSIBLE, PASSED, Finding
from postprocess.checks.modes import lattices, read_state, underflow
from postprocess.checks.waves import Waves
from postprocess.measures.transforms import inverse, lattice_axes, mode_spacing, transform, wave_vectors
from postprocess.theory.onset import is_expandable, onset
from postprocess.theory.states import varying_medium

BALANCED = 0.05
"""A pattern at rest: diffusion cancels the reactions to this share of either, root mean square."""
GRID_SCALE = 0.01
"""The share of the variance in the shortest waves from which they must be explained."""
BAND_MARGIN = 0.05
"""How far outside the band a pattern may lie, as a share of the edge, besides half a step between modes."""
AMPLITUDE = 0.1
"""Its tolerance, besides the expansion's own error and that of the lattice and its choice of wave."""
ONE_WAVE = 0.85
"""The share of the variance that one wave must hold, to pass for stripes."""


class Balance(NamedTuple):
    """Diffusion against reaction. Each is None if the frames do not give it."""

    checkerboard: Finding
    imbalance: float | None = None
    """What is left of their sum, over the larger, for the worst species."""
    motion: float | None = None
    """On the same scale, the rate of change since the frame before."""


def balance(run: Run, crop: views.Region) -> Balance:
    case, last, system, norm = run.case, run.frames[-1], whole_system(run.case), np.linalg.norm
    uneven = varying_medium(case) or case.grid.mask or not case.grid.metric.is_flat or wall_obstacle(system)
    if uneven or run.stride > 1 or any(each.noise for each in case.species) or not is_expandable(system):
        needs = "it needs a flat and uniform medium, every cell, and no noise or transport"
        return Balance(Finding("checkerboard", NOT_POSSIBLE, needs))
    vector = wave_vectors(axes := crop.axes(lattice_axes(case.grid)))
    phases = (np.abs(along) * axis.spacing for along, axis in zip(vector, axes, strict=True))
    shortest = reduce(np.maximum, phases) > 0.85 * np.pi
    # The cosine transform mirrors at every edge. Leave out the cells that feel it where a wall does not.
    closed = all(wall.is_closed for each in case.species for wall in each.walls.values())
    mirrors, margin = closed and crop == views.whole(run), case.grid.order
    inner = tuple(slice(margin, -margin) if axis.ends and not mirrors else slice(None) for axis in axes[::-1])
    exact = not case.grid.dealias and (mirrors or not case.grid.stencil.spectral)
    state, before = read_state(last, case, crop), run.frames[max(len(run.frames) - 2, 0)]
    changes = (state - read_state(before, case, crop)) / (last.time - before.time or 1.0)
    lattice, rows = case.derived(lattices)(crop, "reactions"), []
    reactions = lattice.fields(lattice(state.ravel()))
    checkerboard = Finding("checkerboard", PASSED, "no unexplained ripple at the grid scale")
    # The adaptive method leaves anything below its tolerance uncontrolled.
    faint = max(1e-3, 100 * case.time.tolerance * case.time.adaptive)
    for equation, values, rates, change in zip(system.equations, state, reactions, changes, strict=True):
        if np.ptp(values) <= max(faint * np.abs(values).max(), underflow(last, case)):
            continue
        species, modes = equation.species, transform(values - values.mean(), axes)
        symbol = stencil_symbol(case.grid, *vector, diffusion=equation.constant_diffusion or (0, 0, 0))
        if norm(modes[shortest]) ** 2 > GRID_SCALE * norm(modes) ** 2:
            sustained = norm((symbol * modes)[shortest]) < 2 * norm(transform(rates, axes)[shortest])
            if not sustained and _forgotten(run, symbol[shortest]):
                detail = "has a checkerboard at the grid scale, which diffusion should have removed"
                checkerboard = Finding("checkerboard", FAILED, f"{species.name} {detail}")
        clipped = species.clip and not species.clip[0] < values.min() <= values.max() < species.clip[1]
        if exact and not clipped and values[inner].size and symbol.any():
            diffusion, size = inverse(symbol * modes, axes).real[inner], norm(values[inner])
            rounding = np.finfo(last.precision).eps * np.abs(symbol).max() * size
            # A rate too slow to change the last digit in one step stalls.
            stall = np.finfo(case.precision).eps * size * last.step / (last.time - run.frames[0].time or 1.0)
            scale = max(norm(diffusion), norm(rates[inner]), 100 * rounding, 20 * stall)
            rows.append((norm(diffusion + rates[inner]) / scale, norm(change[inner]) / scale))
    imbalance, motion = np.max(rows, axis=0) if rows else (None, None)
    return Balance(checkerboard, imbalance, motion if len(run.frames) > 2 else None)


def _forgotten(run: Run, rates: Array) -> bool:
    """Would diffusion alone, at these rates and by the run's method, have taken the start out of sight?"""
    time = run.case.time
    if not time.adaptive and time.dt:
        factors = method_of(run.case).amplification(np.zeros((1, 1)), time.dt * rates[:, None, None])
        rates = np.log(np.maximum(np.abs(factors), 1e-300)) / time.dt
    return bool(rates.max() * np.ptp(run.times) < -20)


def balance_test(evidence: Evidence, terms: Balance) -> Finding:
    """In a pattern at rest, diffusion must cancel the reactions."""
    _, imbalance, motion = terms
    if imbalance is None:
        detail = "the last frame holds no pattern whose terms can be worked out"
        return Finding("balance", NOT_POSSIBLE, detail)
    if imbalance <= BALANCED:
        return Finding("balance", PASSED, f"diffusion balances reaction to {imbalance:.1%}")
    if evidence.survey.motion.settled and motion is not None and imbalance > BALANCED + 10 * motion:
        detail = (
            f"the pattern has stopped changing, yet diffusion and reaction differ by {imbalance:.0%}, "
            "so it is no solution of these equations; a time step too long for the reactions can do this"
        )
        return Finding("balance", FAILED, detail)
    return Finding("balance", NOT_POSSIBLE, "some species is still changing, so the terms need not balance")


def no_pattern(evidence: Evidence, waves: Waves) -> str | None:
    """Why theory predicts no wavelength for the last frame."""
    run, measures, dispersion = evidence.run, evidence.survey, waves.theory.dispersion
    if dispersion.kind not in ("turing", "wave"):
        return "no wavelength is predicted"
    grown = measures.summary["wavelength"] and waves.leading * evidence.span > 2
    if not (grown and evidence.nonlinearity(run.frames[-1]) > 0.05):
        return "the last frame holds no grown pattern"
    spacing = max(each.spacing for each in measures.axes[: run.case.grid.dimensions])
    if run.stride > 1 and dispersion.fastest[0] > 0.5 * np.pi / spacing:
        return "the frames are too coarse to show the unstable waves; lower output.stride"
    return None


def wavelength_test(evidence: Evidence, waves: Waves, terms: Balance, seeded: bool) -> Finding:
    """A pattern that grew from small waves must lie in the unstable band, or else solve the equations."""
    assert waves.band is not None
    (low, high), slack = waves.band, mode_spacing(evidence.survey.spectrum.axes) / 2
    wavenumber = 2 * np.pi / evidence.survey.summary["wavelength"]
    inside = low * (1 - BAND_MARGIN) - slack <= wavenumber <= high * (1 + BAND_MARGIN) + slack
    place = f"the pattern's wavenumber, {wavenumber:.3g}, is {'in' if inside else 'outside'} "
    place += f"the unstable band, {low:.3g} to {high:.3g}"
    if inside:
        return Finding("wavelength", PASSED, place)
    if seeded:
        return Finding("wavelength", NOT_POSSIBLE, f"the run starts from a finite seed, and {place}", True)
    # Travelling waves never come to rest, so their terms need not balance.
    if (imbalance := terms.imbalance) is None or waves.theory.dispersion.kind != "turing":
        detail = f"{place}, and these frames cannot show whether it solves the equations"
        return Finding("wavelength", NOT_POSSIBLE, detail)
    # Peaks may merge or die until they are further apart than any wave that grows.
    if imbalance <= BALANCED + min(2 * (terms.motion or 0.0), 0.5):
        detail = (
            f"{place}, yet diffusion balances reaction to {imbalance:.1%}: the pattern solves the "
            "equations, but has moved on from what linear theory describes"
        )
        return Finding("wavelength", NOT_POSSIBLE, detail, beyond_theory=True)
    return Finding("wavelength", FAILED, f"{place}, and diffusion and reaction differ by {imbalance:.0%}")


def amplitude_test(evidence: Evidence, waves: Waves) -> Finding | None:
    """Settled stripes against weakly nonlinear theory. None unless just past a supercritical onset."""
    theory = waves.theory
    expansion = onset(theory) if waves.band and theory.dispersion.kind == "turing" else None
    if expansion is None or expansion.stripe_amplitude is None:
        return None
    if isinstance(stripes := _stripes(evidence, waves), str):
        return Finding("amplitude", NOT_POSSIBLE, stripes)
    (measured, vector), (best_wavenumber, best_rate) = stripes, theory.dispersion.fastest
    rate = float(np.linalg.eigvals(theory.waves.rate(vector)).real.max())
    detuning = abs(np.linalg.norm(vector) / best_wavenumber - 1)
    coarseness = (np.abs(vector) * theory.case.grid.spacing).max() ** 2 / 6
    if rate < 0.5 * best_rate or detuning + coarseness > 0.3:
        return Finding("amplitude", NOT_POSSIBLE, "the stripes are too coarse, or far from the fastest wave")
    if rate * evidence.span < 3:
        return Finding("amplitude", NOT_POSSIBLE, "the run is too short for the amplitude to have settled")
    # The amplitude goes as the root of the growth rate of the wave that the lattice chose.
    predicted = expansion.stripe_amplitude * np.sqrt(rate / best_rate)
    allowed = AMPLITUDE + abs(expansion.amplitude_error or 0.0) + 2 * detuning + coarseness
    detail = f"the stripes of {theory.case.names[0]} have an amplitude of {measured:.3g}, "
    detail += f"and theory near onset predicts {predicted:.3g}"
    return Finding("amplitude", PASSED if abs(measured / predicted - 1) <= allowed else FAILED, detail)


def _stripes(evidence: Evidence, waves: Waves) -> tuple[float, Array] | str:
    """The A of A cos(q x) in the first species and its wave vector, or why there is none."""
    run, whole, axes = evidence.run, views.whole(evidence.run), waves.axes
    held = any(wall.kind == "value" for wall in run.case.species[0].walls.values())
    altered = any(species.noise or species.clip for species in run.case.species)
    if held or altered or run.stride > 1 or evidence.survey.crop != whole:
        return "it needs the whole of a small lattice, with no noise, clip or walls that hold a value"
    if not evidence.survey.motion.settled or evidence.survey.flat:
        return "no pattern has settled"
    values = views.read(run.frames[-1][run.case.names[0]], whole).astype(float)
    power = np.abs(transform(values - values.mean(), axes)) ** 2
    peak = np.unravel_index(power.argmax(), power.shape)[::-1]
    vector = np.array([axis.wavenumbers[at] for axis, at in zip(axes, peak, strict=True)])
    walled = any(axis.ends for axis in axes)
    # A Fourier mode has a mirror image. Between walls, a slanted mode is two crossed waves.
    mirrored = any(along and not axis.ends for along, axis in zip(vector, axes, strict=True))
    share = (1 + mirrored) * power.max() / (power.sum() or 1.0)
    if share < ONE_WAVE or (walled and np.count_nonzero(vector) > 1):
        return "the pattern is not one set of straight stripes"
    return float(np.sqrt(2 * share) * values.std()), vector
