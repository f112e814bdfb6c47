"""The steady state on the lattice that a case starts at or near, by Newton's method."""

from typing import Literal

import numpy as np

from mpird.arrays import Array
from mpird.solvers.sparse_steps import steady_state
from postprocess.medium.lattice import Lattice

BaseKind = Literal["steady", "approximate", "relaxed"]
GENTLE = 0.05
"""An approximate state's rates are at most this share of the reactions' terms."""


def base_state(rates: Lattice, near: Array | None = None) -> tuple[Array, BaseKind] | None:
    """A state with the start's conserved totals, and how it was found. `near` stands in for the start.

    A start that is all but steady is polished. Otherwise a seed is a disturbance of its background, so the
    next guess is that background with each cell's own reactions at rest.
    """
    start, smooth = (rates.initial(noise) if near is None else near for noise in (True, False))
    medians = [np.median(each) for each in rates.by_species(smooth)]
    background = np.repeat(medians, len(smooth) // rates.species) * (rates.volumes > 0)
    spread = rates.sizes(smooth - background)
    local = Lattice(rates.case, rates.cells, reactions_only=True)
    at_rest = steady_state(local, background, background)
    at_rest = at_rest if at_rest is not None and _is_physical(local, at_rest, smooth) else None
    # Each with how far Newton's method may move from it.
    guesses: list[tuple[Array, Array | float]] = [(background, np.inf)]
    if at_rest is not None and (at_rest != background).any():
        guesses.insert(0, (at_rest, np.inf))
    if spread.any():
        guesses = [(smooth, np.where(spread > 0, spread / 4, np.inf)), *guesses, (smooth, np.inf)]
    for guess, limit in guesses:
        state = steady_state(rates, guess, start, limit)
        if state is not None and _is_physical(rates, state, smooth):
            return state, "steady"
    # A gentle gradient can force waves at the edge of an unstable band, so that no exact state is smooth.
    if at_rest is not None:
        terms = np.array([rates(at_rest), abs(local.jacobian(at_rest)) @ np.abs(at_rest)])
        left, reacting = np.abs(terms).reshape(2, rates.species, -1).sum(axis=2)
        if (left <= GENTLE * reacting).all():
            return at_rest, "approximate" if left.any() else "steady"
    # The start may lead to an oscillation, which its background is too even to set off.
    relaxed = (
        steady_state(rates, each, start, relax=True) for each in (smooth, background)[: 1 + int(spread.any())]
    )
    if (state := next((each for each in relaxed if each is not None), None)) is None:
        return None
    # Where a total drains for ever, stiff terms may come to hide its loss in their rounding.
    scale = rates.volumes / rates.sizes(state, start).clip(1e-300)
    net, first = ((scale * rates(each)).reshape(rates.species, -1) for each in (state, smooth))
    drains = np.abs(net.sum(axis=1)).max() > 0.01 * np.abs(first).sum(axis=1).max()
    return None if drains else (state, "relaxed")


def _is_physical(rates: Lattice, state: Array, start: Array) -> bool:
    """Not if it is far from the start, negative where that is not, and the rates would stop at zero."""
    concentrations = (rates.sizes(start.clip(None, 0)) == 0) & (rates.mass > 0)
    negative = concentrations & (state < -0.01 * rates.sizes(state, start))
    if not negative.any() or (rates(np.where(negative, 0, state))[negative] < 0).any():
        return True
    nonlinear = rates(start) - rates.jacobian(state) @ (start - state)
    return bool((rates.largest(nonlinear) <= 0.25 * rates.largest(rates(start))).all())
