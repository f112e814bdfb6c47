"""The nearest Turing threshold that a change of one species' diffusion reaches."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from mpird.arrays import Array
from postprocess.theory.dispersion import Dispersion


class Threshold(NamedTuple):
    species: int
    """Whose diffusion was changed."""
    dispersion: Dispersion
    wavenumber: float


def nearest_threshold(dispersion: Dispersion) -> Threshold | None:
    """Nearest by the factor of change. There one stationary wave is neutral, and all others decay.

    With R = (J - q² D)⁻¹, a wave is neutral once species k's diffusion is raised by 1 / (q² R_kk).
    The thresholds are among the turning points of that curve.
    """
    diffusion = dispersion.diffusion
    moving, rate = diffusion[diffusion > 0], dispersion.reaction_rate
    if moving.size < 2 or not rate:
        return None
    squares = np.geomspace(1e-5 * rate / moving.max(), 1e3 * rate / moving.min(), 400)
    try:
        inverses = np.linalg.inv(dispersion.matrix(np.sqrt(squares)))
    except np.linalg.LinAlgError:
        return None
    with np.errstate(all="ignore"):
        factors = np.log1p(1 / (squares[:, None] * np.diagonal(inverses, axis1=1, axis2=2) * diffusion))
        slopes = np.diff(factors, axis=0)
        turns = np.argwhere((slopes[:-1] * slopes[1:] < 0) & np.isfinite(slopes[:-1] * slopes[1:]))
    # The most mobile species first, since with two species either one leads to the same threshold.
    turns = turns[turns[:, 1] == diffusion.argmax()] if moving.size == 2 else turns
    for at, species in sorted(turns.tolist(), key=lambda turn: abs(factors[turn[0] + 1, turn[1]]))[:8]:
        with suppress(ValueError):  # A pole, not a turning point.
            found = _refined(dispersion, species, squares[at], squares[at + 2])
            if found.dispersion.diffusion[species] > 0 and found.dispersion.fastest[1] < 1e-8 * rate:
                return found
    return None


def _refined(dispersion: Dispersion, species: int, low: float, high: float) -> Threshold:
    # From no diffusion of this species, so that R is regular even if the case lies on its threshold.
    still = dispersion.with_diffusion(species, 0)

    def inverse(square: float) -> Array:
        return np.linalg.inv(still.matrix(square**0.5))

    def slope(square: float) -> float:
        matrix = inverse(square)
        row, column = matrix[species], matrix[:, species]
        return float(row[species] + square * (row * still.diffusion) @ column)

    square = brentq(slope, low, high, xtol=1e-300)
    critical = 1 / (square * inverse(square)[species, species])
    return Threshold(species, still.with_diffusion(species, critical), float(np.sqrt(square)))
