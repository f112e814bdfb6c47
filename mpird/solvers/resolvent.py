"""Sparse solves with a shifted Jacobian, in units that make the species comparable."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpird.arrays import Array

Solve = Callable[[Array], Array]
PIVOT = 1e-5
"""The smallest pivot that is accepted, as a share of its column."""


def fastest_rate(jacobian: sparse.csr_array) -> float:
    """A bound on the size of every eigenvalue."""
    return float(abs(jacobian).sum(axis=1).max())


def in_units(jacobian: sparse.csr_array, units: Array) -> sparse.csr_array:
    """The Jacobian for the unknowns divided by `units`. It has the same eigenvalues."""
    return sparse.csr_array(sparse.diags_array(1 / units) @ jacobian @ sparse.diags_array(units))


def block_sizes(jacobian: sparse.csr_array, species: int) -> Array:
    """[rate, species]: the largest entry by which each species acts on each."""
    cells, entries, blocks = jacobian.shape[0] // species, jacobian.tocoo(), np.zeros((species, species))
    np.maximum.at(blocks, (entries.row // cells, entries.col // cells), np.abs(entries.data))
    return blocks


def balancing_units(jacobian: sparse.csr_array, species: int) -> Array:
    """For each unknown, a unit for its species that makes the couplings between species alike in size.

    It is Osborne's balancing. A species that acts on others, or is acted on, but not both, would have its
    coupling scaled away; so that coupling is brought to the size of the least diagonal block instead.
    """
    blocks = block_sizes(jacobian, species)
    own = blocks.diagonal()[blocks.diagonal() > 0]
    weak = 1e-3 * own.min() if own.size else 1.0
    np.fill_diagonal(blocks, 0)
    units = np.ones(species)
    for index in list(range(species)) * 20:
        acted_on, acting = blocks[index] @ units / units[index], blocks[:, index] @ (units[index] / units)
        if acted_on and acting:
            units[index] *= np.sqrt(acted_on / acting)
        elif acted_on or acting:
            units[index] *= acted_on / weak if acted_on else weak / acting
    return np.repeat(units, jacobian.shape[0] // species)


def resolvent(jacobian: sparse.csr_array, shift: complex | Array) -> Solve:
    """The function b -> (shift - J)^-1 b, for a diagonal shift. Raises RuntimeError if that is singular."""
    # SuperLU solves a tenth to a half sooner with the transpose of what it has factorised.
    matrix = sparse.csr_array(sparse.diags_array(shift * np.ones(jacobian.shape[0])) - jacobian).T
    # Minimum degree suits a lattice best, but pivots off the diagonal spoil it.
    # Relaxed supernodes would store a third more zeros where only some cells react.
    if (np.abs(matrix.diagonal()) >= PIVOT * abs(matrix).sum(axis=0)).all():
        factors = splu(matrix, "MMD_AT_PLUS_A", PIVOT, relax=1, panel_size=4, options={"SymmetricMode": True})
    else:
        factors = splu(matrix, "COLAMD", diag_pivot_thresh=0.01)
    return partial(factors.solve, trans="T")
