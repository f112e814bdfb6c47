"""The leading modes of a lattice on which a flow may carry things one way.

The modes then rise exponentially downstream, and rounding moves their eigenvalues by far more than itself.
Weighting the cells, so that neighbours act on each other equally, leaves the eigenvalues and cures that.
"""

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.solvers.eigenvalues import NEUTRAL, Eigenmodes, NoConvergence, leading_eigenmodes
from mpird.solvers.resolvent import fastest_rate, resolvent

LOPSIDED = 1e-6
"""Couplings that differ from their mirror images by less than this share make no flow."""


class IllConditioned(NoConvergence):
    """Rounding decides the leading eigenvalue, whatever the cells' weights."""


def _couplings(jacobian: sparse.csr_array, species: int) -> sparse.csr_array | None:
    """How strongly each cell acts on the others, over all species. None where there is no flow."""
    cells = jacobian.shape[0] // species
    blocks = [abs(jacobian[at : at + cells, at : at + cells]) for at in range(0, species * cells, cells)]
    blocks = [each - sparse.diags_array(each.diagonal()) for each in blocks]
    even = all(abs(each - each.T).max() <= LOPSIDED * each.max() for each in blocks)
    return None if even else sum(blocks[1:], blocks[0])


def has_flow(jacobian: sparse.csr_array, species: int) -> bool:
    return _couplings(jacobian, species) is not None


def drift_weights(jacobian: sparse.csr_array, species: int) -> Array:
    """The logarithm of each unknown's weight. All are zero where there is no flow, or flows cancel."""
    couplings = _couplings(jacobian, species)
    return np.zeros(jacobian.shape[0]) if couplings is None else np.tile(_log_weights(couplings), species)


def lattice_eigenmodes(jacobian: sparse.csr_array, species: int, count: int) -> Eigenmodes:
    """As `leading_eigenmodes`, for unknowns that hold each species in turn."""
    if not has_flow(jacobian, species):
        return leading_eigenmodes(jacobian, count)
    weights, entries = drift_weights(jacobian, species), jacobian.tocoo()
    factors = np.exp(np.clip(weights[entries.col] - weights[entries.row], -300, 300))
    balanced = sparse.csr_array((entries.data * factors, (entries.row, entries.col)), jacobian.shape)
    modes = leading_eigenmodes(balanced, count)
    # Species that drift apart cannot all be balanced. The transpose has the same values, but other errors.
    mirrored = leading_eigenmodes(balanced.T.tocsr(), count).values[:1]
    allowed = 1e-4 * np.abs(mirrored) + NEUTRAL * fastest_rate(balanced)
    if mirrored.size and (np.abs(modes.values[:1].real - mirrored.real) > allowed).any():
        raise IllConditioned
    with np.errstate(divide="ignore"):
        sizes = np.log(np.abs(modes.vectors)) + weights
    vectors = np.exp(sizes - sizes.max(axis=1, keepdims=True) + 1j * np.angle(modes.vectors))
    return modes._replace(vectors=vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _log_weights(couplings: sparse.csr_array) -> Array:
    """Those that bring each coupling nearest to its mirror image, by least squares in the logarithms."""
    links = sparse.csr_array(couplings.multiply(couplings.T) > 0).astype(float)
    if not links.nnz:
        return np.zeros(links.shape[0])
    logarithms = sparse.csr_array(couplings.multiply(links))
    logarithms.data = np.log(logarithms.data)
    laplacian = sparse.csr_array(links - sparse.diags_array(links.sum(axis=1)))
    # The shift only fixes each cluster's constant.
    return resolvent(laplacian, 1e-13)((logarithms - logarithms.T).sum(axis=1) / 2)
