"""Spots, holes or stripes: weakly nonlinear analysis at the nearest Turing threshold.

With u = u0 + sum of A_j exp(i q_j x) + c.c. on three waves at 120°, in units of the first species,

    dA1/dt = s A1 + a conj(A2 A3) - g |A1|² A1 - h (|A2|² + |A3|²) A1.

The growth s is the case's own. The Landau coefficients a, g and h are those at the threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from mpird.arrays import Array
from mpird.equations.steady import Kinetics
from mpird.equations.system import System
from mpird.expressions.derivatives import ZERO, gradient
from mpird.expressions.tree import leaf
from mpird.solvers.newton import dense_steps, newton
from postprocess.theory.dispersion import Dispersion, long_wave_factor
from postprocess.theory.linearisation import Linearisation
from postprocess.theory.threshold import Threshold, nearest_threshold

NEAR = 0.25
"""A case is near onset if its diffusion is within this share of the threshold's."""
AMPLITUDE_ERROR = 0.15
"""And if the expansion's amplitude is within this share of that of the equations' own stripes."""


@dataclass(frozen=True)
class Onset:
    bifurcation: str
    """Of stripes: supercritical or subcritical."""
    pattern: str
    """What appears first, in the first species: spots, holes or stripes."""
    stripe_amplitude: float | None
    """A of A cos(q x) in the first species. Only for supercritical stripes, just past onset."""
    near: bool
    """Can the expansion be trusted at this distance from onset?"""
    stable_patterns: tuple[str, ...] | None
    """Those that are stable at this distance, if the cubic terms can tell."""
    distance: float
    """From the threshold's diffusion, as a share of it. Negative on the stable side."""
    diffusion_of: str
    critical_diffusion: float
    wavenumber: float
    a: float
    g: float
    h: float
    amplitude_error: float | None = None
    """By what share `stripe_amplitude` exceeds that of the full equations' stripes."""


def onset(linearisation: Linearisation) -> Onset | None:
    """None if no change of one diffusion constant leads to a simple, stationary threshold, and in 3D."""
    case, system = linearisation.case, linearisation.system
    if case.grid.dimensions == 3 or not (is_expandable(system) and linearisation.smooth):
        return None
    axes = [linearisation.along(each).diffusion for each in np.eye(3)[: case.grid.dimensions]]
    if not (found := expand(linearisation.dispersion, axes, system, linearisation.state)):
        return None
    # As the case gives it, without the stencil's scale.
    scale = long_wave_factor(case.grid, (1, 1, 1), 1, 0, 0)
    found = replace(found, critical_diffusion=found.critical_diffusion / scale)
    if found.stripe_amplitude is None:
        return found
    exact = _stripe_amplitude(linearisation, found.stripe_amplitude)
    if abs(found.stripe_amplitude - exact) <= AMPLITUDE_ERROR * exact:
        return replace(found, amplitude_error=found.stripe_amplitude / exact - 1)
    return replace(found, near=False, stripe_amplitude=None, stable_patterns=None)


def is_expandable(system: System) -> bool:
    """Are the reactions all that is nonlinear, beside each species' own diffusion?"""
    return not any(
        each.others or each.species.constraint or "far" in each.rate.needs for each in system.equations
    )


def expand(
    dispersion: Dispersion, axes: Sequence[Array], system: System, point: Array, keys: tuple[str, ...] = ()
) -> Onset | None:
    """The amplitude equation at one state, whose species have this diffusion along each of the `axes`.

    The `point` is the species, and then any parameters that the system keeps as symbols, by their `keys`.
    Only stripes can form unless stretching one axis would make each species diffuse alike along x and y.
    """
    if dispersion.kind not in ("stable", "turing") or not dispersion.only_diffuses:
        return None
    along_x, along_y = axes[0], axes[1] if len(axes) > 1 else 0 * axes[0]
    plane = along_y.any() and np.allclose(along_x * along_y.max(), along_y * along_x.max(), 1e-9, 0)
    threshold = nearest_threshold(dispersion)
    if threshold is None or not (landau := _landau(threshold, _slopes(system, keys), point)):
        return None
    a, g, h = landau
    critical = float(threshold.dispersion.diffusion[threshold.species])
    growth, past = float(dispersion.fastest[1]), bool(dispersion.bands)
    distance = abs(float(dispersion.diffusion[threshold.species]) / critical - 1) * (1 if past else -1)
    near = abs(distance) <= NEAR
    hexagons = "holes" if a < 0 else "spots"
    pattern = hexagons if plane and (a or h < g) else "stripes"
    saturates = near and past and g > 0
    stable: tuple[str, ...] | None = ("stripes",) if saturates and not plane else None
    if saturates and plane and g + 2 * h > 0:
        stable = (hexagons,) * (h <= g or growth * (h - g) ** 2 < a**2 * (2 * g + h))
        stable += ("stripes",) * (h > g and growth * (h - g) ** 2 > a**2 * g)
    return Onset(
        bifurcation="supercritical" if g > 0 else "subcritical",
        pattern=pattern,
        stripe_amplitude=float(2 * np.sqrt(growth / g)) if saturates else None,
        near=near,
        stable_patterns=stable,
        distance=round(distance, 10) + 0.0,
        diffusion_of=system.case.names[threshold.species],
        critical_diffusion=critical,
        wavenumber=threshold.wavenumber,
        a=a,
        g=g,
        h=h,
    )


def _leading_mode(matrix: Array) -> tuple[Array, Array]:
    """The right eigenvector, with 1 for the first species, and the left one whose product with it is 1."""
    values, lefts, rights = linalg.eig(matrix, left=True)
    left, right = (vectors[:, values.real.argmax()].real for vectors in (lefts, rights))
    with np.errstate(all="ignore"):
        return right / right[0], left * right[0] / (left @ right)


@lru_cache(1)
def _slopes(system: System, keys: tuple[str, ...]) -> list[Kinetics]:
    """The reactions' first and second derivatives along a direction p, which follows the parameters.

    In f(u + p) = f + J p + B(p, p) / 2 + C(p, p, p) / 6, their Jacobians are B(p, .) and C(p, p, .).
    """
    species, trees = zip(*((each.own, each.reaction) for each in system.equations), strict=True)
    parameters, found = [*keys, *system.case.names], []
    along = [leaf("parameter", name) for name in system.case.names]
    for _ in range(2):
        pairs = (zip(gradient(tree, species), along, strict=True) for tree in trees)
        trees = tuple(sum((slope * p for slope, p in each if slope is not ZERO), ZERO) for each in pairs)
        found.append(Kinetics(system.case.names, trees, parameters))
    return found


def _landau(threshold: Threshold, slopes: list[Kinetics], point: Array) -> tuple[float, float, float] | None:
    """a, g and h. None if a second mode is neutral, as a conserved mass is, or if no term saturates."""
    _, critical, wavenumber = threshold
    operators = [critical.matrix(wavenumber * factor) for factor in (0, 2, np.sqrt(3))]
    if np.linalg.eigvals(operators).real.max() > -1e-9 * critical.reaction_rate:
        return None
    right, left = _leading_mode(critical.matrix(wavenumber))
    with np.errstate(all="ignore"):
        quadratic, cubic = (each(np.append(point, right)[None])[1][0] for each in slopes)
        square, cube = quadratic @ right, left @ cubic @ right
        # The waves that two critical ones drive: at 0, at 2 q, and at √3 q.
        mean, double, oblique = (-left @ quadratic @ np.linalg.solve(each, square) for each in operators)
        a, g, h = left @ square, -(cube / 2 + mean + double / 2), -(cube + mean + oblique)
    if not np.isfinite([a, g, h]).all() or abs(g) <= 1e-9 * (abs(cube) + abs(mean) + abs(double)):
        return None
    return float(a) if abs(a) > 1e-7 * np.sqrt(abs(g) * critical.reaction_rate) else 0.0, float(g), float(h)


def _stripe_amplitude(theory: Linearisation, guess: float, points: int = 12) -> float:
    """Of the full equations' stripes at the fastest wavenumber, by Newton's method on half a wave."""
    dispersion, wavenumber = theory.dispersion, theory.dispersion.fastest[0]
    cosines = fft.dct(np.eye(points), axis=0, norm="ortho")
    laplacian = -cosines.T @ ((wavenumber * np.arange(points)[:, None]) ** 2 * cosines)
    diffusion = np.kron(laplacian, np.diag(dispersion.diffusion))
    wave = cosines[1] * np.sqrt(points / 2)
    values = theory.state + guess * wave[:, None] * _leading_mode(dispersion.matrix(wavenumber))[0]

    def equations(flat: Array) -> tuple[Array, Array]:
        assert theory.system.kinetics
        rates, jacobians = theory.system.kinetics(cells := flat.reshape(values.shape))
        residual = rates.ravel() + diffusion @ (cells - theory.state).ravel()
        return residual[None], (diffusion + linalg.block_diag(*jacobians))[None]

    near = newton(dense_steps(equations), values.reshape(1, -1), iterations=11)
    found = newton(dense_steps(equations), near, iterations=1)
    last_step = np.abs((found - near).reshape(values.shape)[:, 0]).max()
    if not (last_step < 1e-4 * guess and np.isfinite(equations(found)[0]).all()):
        return np.nan
    return float(abs(2 * wave @ found.reshape(values.shape)[:, 0] / points))
