"""The steps of Newton's method on one large, sparse system, which may have a dense border."""

from typing import Protocol

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.solvers.newton import newton
from mpird.solvers.resolvent import Solve, balancing_units, fastest_rate, in_units, resolvent

ITERATIONS = 30
WORK = 2**21
"""A small lattice may relax for more iterations, until iterations × unknowns reaches this."""
SHIFT = 1e-11
"""As a share of the fastest rate. It makes a singular Jacobian regular, and keeps every conserved total."""


class Rates(Protocol):
    """M du/dt = F(u), where u holds each species in turn."""

    species: int

    @property
    def mass(self) -> Array:
        """M's diagonal: 1, or 0 for an unknown that a constraint sets."""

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
    """One with the conserved totals of `start`. It gives up if it moves further than `limit` from the guess.

    The last `border` equations and unknowns may be dense. They must make the system regular, by holding
    its totals themselves, so it needs no shift and is solved as far as rounding allows.
    """
    steps = SparseSteps(rates, start, (guess - limit, guess + limit), border)
    iterations = int(np.clip(WORK // len(guess), ITERATIONS, 6 * ITERATIONS if relax else ITERATIONS))
    try:
        state = newton(steps, steps.with_totals(guess)[None], iterations, relax)[0]
    except RuntimeError:
        return None
    if not steps.done:
        return None
    state = np.where(np.abs(state) < 1e-13 * rates.sizes(state, start), 0.0, state)
    # A species that starts at zero has no size of its own by which to tell its rounding.
    sizes = rates.sizes(start)
    return with_exact_zeros(rates, state, np.where(sizes > 0, sizes, sizes.max()))


def with_exact_zeros(rates: Rates, state: Array, sizes: Array) -> Array:
    """Newton's method only approaches a zero. Species far below these sizes go, if that is as steady."""
    if not (faint := rates.sizes(state) < 1e-9 * sizes).any():
        return state
    cleared = np.where(faint, 0.0, state)
    return cleared if (rates.sizes(rates(cleared)) <= rates.sizes(rates(state))).all() else state


class SparseSteps:
    """Steps solve (shift M - J) change = F, so they change no conserved total. It raises RuntimeError."""

    def __init__(self, rates: Rates, start: Array, bounds: tuple[Array, Array], border: int) -> None:
        self._rates, self._start, self._bounds, self._border = rates, start, bounds, border
        self._last, self._stale, self.done = np.inf, True, False
        self._most = np.zeros(len(start))

    def _factorise(self, state: Array, share: float) -> None:
        rates, self._stale = self._rates, False
        self._jacobian = rates.jacobian(state)
        if not np.isfinite(self._jacobian.data).all():
            raise RuntimeError("the rates have no derivative")
        self._units = balancing_units(self._jacobian, rates.species)
        matrix, border = in_units(self._jacobian, self._units), self._border
        self._shifts = max(share, SHIFT) * (fastest_rate(matrix) or 1.0) * rates.mass
        self._solve = bordered_solve(matrix, border) if border else resolvent(matrix, self._shifts)

    def with_totals(self, guess: Array) -> Array:
        """With a tiny shift, shift (shift - J)^-1 keeps only what the dynamics cannot change."""
        if np.array_equal(guess, self._start):
            return guess
        self._factorise(guess, SHIFT)
        change = self._units * self._solve(self._shifts * (self._start - guess) / self._units)
        self._stale = bool((np.abs(change) > 1e-3 * self._rates.sizes(guess)).any())
        return np.asarray(guess + change)

    def __call__(self, points: Array, shares: Array) -> tuple[Array, Array]:
        (state,), (share,), rates = points, shares, self._rates
        if self._stale or share:
            self._factorise(state, share)
        # A species that starts at zero is measured against the most that it has been.
        self._most = np.maximum(self._most, rates.sizes(state) * (rates.sizes(self._start) == 0))
        residual, sizes = rates(state), rates.sizes(state, self._start, self._most)
        change = self._units * self._solve(residual / self._units)
        if not np.isfinite(change).all():
            raise RuntimeError("the rates are not finite")
        steady = (np.abs(residual) <= 1e-13 * (abs(self._jacobian) @ sizes)).all()
        sizes = np.maximum(sizes, rates.sizes(change))
        size = np.max(np.abs(change) / sizes, initial=0, where=change != 0)
        # With no border, rounding in a steady residual would be magnified along the conserved totals.
        at_rounding = not self._border or size < 1e-9 or size > self._last / 2
        self.done = bool((steady and at_rounding) or (size < 1e-11 and share <= SHIFT))
        if self.done:
            return np.zeros_like(points), sizes[None]
        if not ((self._bounds[0] <= state + change) & (state + change <= self._bounds[1])).all():
            raise RuntimeError("it has strayed")
        fraction = 1.0 if steady or share else self._damping(state, change)
        # A factorisation serves for as long as it gains a digit with each step.
        self._stale, self._last = fraction < 1 or size > 0.1 * min(self._last, 0.1), size
        # A species that starts at zero would creep up by a tenth a step, so it borrows a size.
        borrowed = 0.01 * self._units * (sizes / self._units).max() * (rates.sizes(self._start) == 0)
        return fraction * change[None], np.maximum(sizes, borrowed)[None]

    def _damping(self, state: Array, change: Array) -> float:
        """The largest share of a step after which the next would be shorter (Deuflhard's test)."""
        length = np.linalg.norm(change / self._units)
        if np.all(np.abs(change) <= 1e-3 * self._rates.sizes(state)):
            return 1.0
        for fraction in 0.5 ** np.arange(8):
            following = self._solve(self._rates(state + fraction * change) / self._units)
            if np.linalg.norm(following) <= (1 - fraction / 4) * length:
                return float(fraction)
        raise RuntimeError("no step brings it nearer")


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
