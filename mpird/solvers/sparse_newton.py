"""Newton's method on one large, sparse system, damped, or with pseudo-transient continuation."""

from typing import Protocol

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.solvers.resolvent import Solve, balancing_units, fastest_rate, in_units, resolvent

ITERATIONS = 30
WORK = 2**21
"""A small lattice may relax for more iterations, until iterations × unknowns reaches this."""
SHIFT = 1e-11
"""As a share of the fastest rate. It makes a singular Jacobian regular, and keeps every conserved total."""
STRIDE = 0.1
"""The share of its size by which a relaxing state should change in one step."""


class Rates(Protocol):
    """du/dt = F(u), where u holds each species in turn."""

    species: int
    duration: float
    """Stands in for a time scale where the rates have none."""

    def __call__(self, state: Array) -> Array: ...

    def jacobian(self, state: Array) -> sparse.csr_array: ...

    def sizes(self, *vectors: Array) -> Array:
        """For each unknown, the largest size of its species in any of these vectors."""


@np.errstate(all="ignore")
def steady_state(
    rates: Rates,
    guess: Array,
    start: Array,
    limit: Array | float = np.inf,
    relax: bool = False,
    border: int = 0,
) -> Array | None:
    """Steps solve (shift - J) change = F, so they change no conserved total but to make up its `defect`.

    With `relax` the shift starts large, which follows the dynamics: pseudo-transient continuation.
    It gives up if it moves further than `limit` from the guess.
    The last `border` equations and unknowns may be dense. They must make the system regular, by holding
    its totals themselves, so it needs no shift and is solved as far as rounding allows.
    """
    state, defect, last, share = guess, start - guess, np.inf, 1.0 if relax else SHIFT
    solve: Solve | None = None
    for _ in range(int(np.clip(WORK // len(state), ITERATIONS, 6 * ITERATIONS if relax else ITERATIONS))):
        residual = rates(state)
        if solve is None:
            jacobian = rates.jacobian(state)
            if not (np.isfinite(jacobian.data).all() and np.isfinite(residual).all()):
                return None
            units = balancing_units(jacobian, rates.species)
            balanced = in_units(jacobian, units)
            shift = share * (fastest_rate(balanced) or 1 / rates.duration)
            try:
                solve = bordered_solve(balanced, border) if border else resolvent(balanced, shift)
            except RuntimeError:
                return None
        sizes = rates.sizes(state, start)
        steady = (np.abs(residual) <= 1e-13 * (abs(jacobian) @ sizes)).all()
        # Rounding in a steady residual would be magnified along the conserved totals.
        change = units * solve(
            residual / units if border else (residual * (not steady) + shift * defect) / units
        )
        size = np.max(np.abs(change) / np.maximum(sizes, rates.sizes(change)), initial=0, where=change != 0)
        at_rounding = size < 1e-9 or size > last / 2 if border else size < 1e-6
        if (steady and at_rounding) or (size < 1e-11 and share == SHIFT):
            return np.where(np.abs(state) < 1e-13 * sizes, 0.0, state)
        if not np.isfinite(change).all() or (np.abs(state + change - guess) > limit).any():
            return None
        if relax:
            # Long steps, so long as each changes the state by little.
            fraction, share = min(1, 2 * STRIDE / size), max(SHIFT, share * np.clip(size / STRIDE, 0.1, 4))
        else:
            fraction = 1.0 if steady else _damping(rates, solve, units, state, change)
        if not fraction:
            return None
        state, defect = state + fraction * change, (1 - fraction) * defect
        # A factorisation serves for as long as it gains a digit with each step.
        if relax or fraction < 1 or size > 0.1 * min(last, 0.1):
            solve = None
        last = np.inf if steady and not border else size
    return None


def bordered_solve(matrix: sparse.csr_array, border: int) -> Solve:
    """The function b -> -M^-1 b, where M's last rows and columns are dense and the rest may be singular.

    It is block elimination, which one step of iterative refinement makes stable (Govaerts and Pryce, 1990).
    """
    core, rows = matrix[:-border, :-border], matrix[-border:].toarray()
    solve = resolvent(core, 1e-14 * (fastest_rate(core) or 1.0))
    responses = np.vstack([solve(matrix[:-border, -border:].toarray()), np.eye(border)])
    try:
        schur = np.linalg.inv(rows @ responses)
    except np.linalg.LinAlgError as error:
        raise RuntimeError("the border is singular") from error

    def eliminate(right: Array) -> Array:
        inner = np.append(solve(right[:-border]), np.zeros(border))
        return np.asarray(inner - responses @ (schur @ (right[-border:] + rows @ inner)))

    def refined(right: Array) -> Array:
        first = eliminate(right)
        return first + eliminate(right + matrix @ first)

    return refined


def _damping(rates: Rates, solve: Solve, units: Array, state: Array, change: Array) -> float:
    """The largest share of a step after which the next would be shorter (Deuflhard's test), or 0."""
    length = np.linalg.norm(change / units)
    if np.all(np.abs(change) <= 1e-3 * rates.sizes(state)):
        return 1.0
    for fraction in 0.5 ** np.arange(8):
        trial = state + fraction * change
        if np.linalg.norm(solve(rates(trial) / units)) <= (1 - fraction / 4) * length:
            return float(fraction)
    return 0.0
