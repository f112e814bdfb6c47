"""The steady state on the lattice that a case starts at or near, by Newton's method."""

from typing import Literal

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.placement import here, in_cell
from mpird.expressions.tree import Expression, number, substitute
from mpird.solvers.sparse_newton import steady_state

BaseKind = Literal["steady", "approximate", "relaxed"]
GENTLE = 0.05
"""An approximate state's rates are at most this share of the reactions' terms."""
MEANS = {"uniform": 0.5, "normal": 0.0}


def initial_state(rates: LatticeRates, noise: bool = True) -> Array:
    """The case's own start, or the same with each random draw replaced by its mean."""

    def mean(current: Expression) -> Expression | None:
        return None if noise or current.kind not in MEANS else number(MEANS[current.kind])

    case = rates.case
    formulas = [substitute(each.initial.expression, mean) for each in case.species]
    return rates.vector(
        sample(case, [in_cell(case, each, here(case.grid)) for each in formulas], *rates.cells)
    )


def base_state(rates: LatticeRates, near: Array | None = None) -> tuple[Array, BaseKind] | None:
    """A state with the start's conserved totals, and how it was found. `near` stands in for the start.

    A start that is all but steady is polished. Otherwise a seed is a disturbance of its background, so the
    next guess is that background with each cell's own reactions at rest.
    """
    start, smooth = (initial_state(rates, noise) if near is None else near for noise in (True, False))
    by_species = smooth.reshape(rates.species, -1)
    background = np.repeat(np.median(by_species, axis=1), by_species.shape[1])
    spread = rates.sizes(smooth - background)
    local = LatticeRates(rates.case, quiet_rates(rates.case, reactions_only=True), rates.cells)
    at_rest = steady_state(local, background, background)
    # Each with how far Newton's method may move from it.
    guesses: list[tuple[Array, Array | float]] = [(background, np.inf)]
    if at_rest is not None and (at_rest != background).any():
        guesses.insert(0, (at_rest, np.inf))
    if spread.any():
        guesses = [(smooth, np.where(spread > 0, spread / 4, np.inf)), *guesses, (smooth, np.inf)]
    for guess, limit in guesses:
        if (state := steady_state(rates, guess, start, limit)) is not None:
            return state, "steady"
    # A gentle gradient can force waves at the edge of an unstable band, so that no exact state is smooth.
    if at_rest is not None:
        terms = np.array([rates(at_rest), abs(local.jacobian(at_rest)) @ np.abs(at_rest)])
        left, reacting = np.abs(terms).reshape(2, rates.species, -1).sum(axis=2)
        if (left <= GENTLE * reacting).all():
            return at_rest, "approximate" if left.any() else "steady"
    state = steady_state(rates, smooth, start, relax=True)
    if state is None:
        return None
    # Where a total drains for ever, stiff terms may come to hide its loss in their rounding.
    net, first = (
        (rates(each) / rates.sizes(state, start).clip(1e-300)).reshape(rates.species, -1)
        for each in (state, smooth)
    )
    return (
        (state, "relaxed")
        if np.abs(net.mean(axis=1)).max() <= 0.01 * np.abs(first).mean(axis=1).max()
        else None
    )
