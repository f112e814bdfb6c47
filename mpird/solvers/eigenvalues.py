"""The eigenvalues of a lattice's Jacobian that have the largest real parts, with their eigenvectors.

Each disconnected cluster is solved alone: densely if it is small, and else by `arnoldi.search`.

Where a flow carries things one way, the modes rise exponentially downstream, and rounding moves their
eigenvalues by far more than itself. Weighting the cells, so that neighbours act on each other equally,
leaves the eigenvalues and cures that.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mpird.arrays import Array
from mpird.solvers.arnoldi import ritz, search
from mpird.solvers.resolvent import balancing_units, fastest_rate, resolvent

DENSE = 150
"""The most unknowns in a cluster that is solved densely."""
NEUTRAL = 2e-14
"""An eigenvalue below this share of the fastest rate is zero to rounding."""
LOPSIDED = 1e-6
"""Couplings that differ from their mirror images by less than this share make no flow."""


class Eigenmodes(NamedTuple):
    values: Array
    """Rightmost first, with both of each conjugate pair, and none that is neutral."""
    vectors: Array
    """[mode, unknown], of unit length."""
    neutral: int
    """How many zero eigenvalues were met: conserved totals, or lines of steady states."""
    zero: float
    """The size of an eigenvalue's rounding."""
    floor: float
    """Below this real part, eigenvalues may have been skipped."""
    conditioned: bool = True
    """False if rounding decides the first. They are then those of a matrix within rounding of this one."""

    @property
    def unstable(self) -> int:
        return int((self.values.real > self.zero).sum())

    def growth(self, index: int) -> float:
        return float(self.values[min(index, len(self.values) - 1)].real)

    def only(self, chosen: Array) -> "Eigenmodes":
        return self._replace(values=self.values[chosen], vectors=self.vectors[chosen])

    def span(self, chosen: Array | slice) -> Array:
        """[unknown, mode]: a real, orthonormal basis of these modes."""
        vectors = self.vectors[chosen].T
        basis = np.linalg.svd(np.hstack([vectors.real, vectors.imag]), full_matrices=False)[0]
        return np.asarray(basis[:, : vectors.shape[1]])


def leading_eigenmodes(
    jacobian: sparse.csr_array,
    species: int,
    mass: Array,
    count: int,
    unstable: int = 0,
    left_out: tuple[Array, Array] | None = None,
    sure: int = 4,
) -> Eigenmodes:
    """Up to so many `unstable` modes of M du/dt = J u, and at most `count` more. May raise RuntimeError.

    The unknowns hold each species in turn. `left_out` are right and left null vectors, as columns.
    A search tries to be `sure` of so many stable ones, with all their copies.
    """
    flow, entries = _flow_weights(jacobian, species), jacobian.tocoo()

    def weighted(weights: Array) -> sparse.csr_array:
        factors = np.exp(np.clip(weights[entries.col] - weights[entries.row], -300, 300))
        return sparse.csr_array((entries.data * factors, (entries.row, entries.col)), jacobian.shape)

    # A coupling with no mirror image may be magnified, until its rounding swamps every eigenvalue.
    weights = np.log(balancing_units(jacobian, species))
    if np.ndim(flow) and fastest_rate(weighted(weights + flow)) < 1e3 * fastest_rate(weighted(weights)):
        weights += flow
    matrix = weighted(weights)
    units = np.exp(np.clip(weights, -300, 300))[:, None]
    right, left = left_out or [np.zeros((len(mass), 0))] * 2
    deflated = np.linalg.qr(np.hstack([right / units, left * units]))[0]
    modes = _leading(matrix, mass, deflated, count, unstable, sure)
    if np.ndim(flow) and modes.values.size:
        # Species that drift apart cannot all be balanced. The transpose has other rounding errors.
        mirrored = _leading(matrix.T.tocsr(), mass, deflated, 3, 0, 3).values[:1].real
        allowed = 1e-4 * np.abs(modes.values[:3]).max() + 10 * modes.zero
        modes = modes._replace(conditioned=bool((np.abs(mirrored - modes.values[0].real) <= allowed).all()))
    with np.errstate(divide="ignore"):
        sizes = np.log(np.abs(modes.vectors)) + weights
    phases, peaks = np.angle(modes.vectors), sizes.argmax(axis=1, keepdims=True)
    vectors = np.exp((logarithms := sizes + 1j * phases) - np.take_along_axis(logarithms, peaks, 1))
    return modes._replace(vectors=vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _leading(
    matrix: sparse.csr_array, mass: Array, left_out: Array, count: int, unstable: int, sure: int
) -> Eigenmodes:
    zero, neutral, floor = NEUTRAL * fastest_rate(matrix), 0, -np.inf
    found: list[tuple[complex, Array, Array]] = []
    is_whole = left_out.size or not mass.all()
    labels = np.zeros(len(mass), int) if is_whole else connected_components(matrix, directed=False)[1]
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))
    matrix = matrix[order][:, order]
    for start, stop in pairwise([0, *ends]):
        part, where = matrix[start:stop, start:stop], order[start:stop]
        if len(where) > DENSE or (left_out.size and not mass.all()):
            values, vectors, own_floor = search(
                part, mass[where], left_out[where], count, unstable, zero, sure
            )
            floor = max(floor, own_floor)
        elif is_whole:
            values, vectors = ritz(part, mass, np.linalg.qr(left_out, "complete")[0][:, left_out.shape[1] :])
        else:
            values, vectors = np.linalg.eig(part.toarray())
        neutral += int((np.abs(values) <= zero).sum())
        least = found[-1][0].real - 2 * zero if len(found) == count + unstable else -np.inf
        wanted = np.flatnonzero((np.abs(values) > zero) & (values.real > least))
        found += [(values[at], vectors[:, at].copy(), where) for at in wanted]
        found = sorted(found, key=lambda each: _rank(each[0], zero))[: count + unstable]
    found = found[: count + min(unstable, sum(each[0].real > zero for each in found))]
    values, modes = np.array([each[0] for each in found], complex), np.zeros((len(found), len(mass)), complex)
    for mode, (_, vector, where) in zip(modes, found, strict=True):
        mode[where] = vector
    # Rounding may split a double eigenvalue into a conjugate pair, or move an undamped one off the axis.
    values.imag[np.abs(values.imag) < 100 * zero + 1e-6 * np.abs(values)] = 0
    values.real[np.abs(values.real) <= zero] = 0
    return Eigenmodes(values, modes, neutral, zero, floor)


def _rank(value: complex, zero: float) -> tuple[float, ...]:
    """Rightmost first, and of undamped ones the slowest."""
    return -value.real * (abs(value.real) > zero), abs(value.imag), -value.imag


def _flow_weights(jacobian: sparse.csr_array, species: int) -> Array | float:
    """The logarithms that bring each coupling nearest to its mirror image, by least squares; or just 0."""
    cells = jacobian.shape[0] // species
    blocks = [abs(jacobian[at : at + cells, at : at + cells]) for at in range(0, species * cells, cells)]
    blocks = [each - sparse.diags_array(each.diagonal()) for each in blocks]
    if all(abs(each - each.T).max() <= LOPSIDED * each.max() for each in blocks):
        return 0.0
    couplings = sum(blocks[1:], blocks[0])
    links = sparse.csr_array(couplings.multiply(couplings.T) > 0).astype(float)
    logarithms = sparse.csr_array(couplings.multiply(links))
    logarithms.data = np.log(logarithms.data)
    laplacian = sparse.csr_array(links - sparse.diags_array(links.sum(axis=1)))
    # The shift only fixes each cluster's constant.
    return np.tile(resolvent(laplacian, 1e-13)((logarithms - logarithms.T).sum(axis=1) / 2), species)
