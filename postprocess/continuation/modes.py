"""A steady state's unstable modes, each as often as it occurs, and the first few stable ones.

`leading_eigenmodes` finds the rightmost eigenvalues wherever they lie, but each only once. ARPACK then
lists all in a disc that holds the unstable ones, without the totals and translations. The two must agree.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from mpird.arrays import Array
from mpird.solvers.drift import drift_weights, has_flow
from mpird.solvers.eigenvalues import NEUTRAL, Eigenmodes, NoConvergence, leading_eigenmodes
from mpird.solvers.resolvent import balancing_units, fastest_rate, in_units, resolvent
from postprocess.continuation.family import Family, Stuck

DENSE, SPARE, MOST_UNSTABLE = 100, 6, 60


@dataclass(frozen=True)
class Modes:
    values: Array
    """Rightmost first, with both of each conjugate pair."""
    vectors: Array
    """[unknown, mode]"""
    zero: float
    """An eigenvalue smaller than this is lost in rounding."""

    @property
    def unstable(self) -> int:
        return int((self.values.real > self.zero).sum())

    @property
    def neutral(self) -> bool:
        return bool((np.abs(self.values) <= self.zero).any())

    def growth(self, index: int) -> float:
        return float(self.values[min(index, len(self.values) - 1)].real)

    def span(self, indices: Array | slice) -> Array:
        """A real, orthonormal basis of these modes."""
        vectors = self.vectors[:, indices]
        basis = np.linalg.svd(np.hstack([vectors.real, vectors.imag]), full_matrices=False)[0]
        return np.asarray(basis[:, : vectors.shape[1]])

    def exchanged(self, other: "Modes") -> bool:
        """Has one mode become unstable while another became stable, which their count would not show?"""
        if not self.unstable or not other.unstable:
            return False
        overlaps = self.span(slice(self.unstable)).T @ other.span(slice(other.unstable))
        return bool(linalg.svdvals(overlaps).min() < 0.5)


def modes_at(family: Family, x: Array, jacobian: sparse.csr_array, expected: int = 0) -> Modes:
    """`expected` is a guess at how many are unstable."""
    weights = drift_weights(jacobian, family.lattice.species)
    units = balancing_units(jacobian, family.lattice.species) * np.exp(np.clip(weights, -300, 300))
    matrix = in_units(jacobian, units)
    sliding = np.linalg.qr(family.translations(x) / units[:, None])[0]
    left_out = np.linalg.qr(np.hstack([sliding, family.totals * units[:, None]]))[0]
    zero = 0.1 * NEUTRAL * fastest_rate(matrix)
    if len(units) <= DENSE:
        basis = np.linalg.qr(left_out, "complete")[0][:, left_out.shape[1] :]
        values, vectors = np.linalg.eig(reduced := basis.T @ (matrix @ basis))
        vectors, again = basis @ vectors, np.linalg.eigvals(reduced.T)
        _confirm(values, again[again.real.argmax()], zero)
    else:
        values, vectors = _search(matrix, sliding, left_out, expected + SPARE, zero)
        if has_flow(matrix, family.lattice.species):
            # Solves with one matrix can agree in their errors. The transpose's are different.
            one, other = (_rightmost(each, SPARE).values for each in (matrix, matrix.T.tocsr()))
            _confirm(np.append(one, 0), other[0], zero)
    order = np.lexsort((-values.imag, -values.real))[: (values.real > zero).sum() + SPARE]
    vectors = vectors[:, order] * units[:, None]
    return Modes(values[order].astype(complex), vectors / np.linalg.norm(vectors, axis=0), zero)


def _confirm(values: Array, rightmost: complex, zero: float) -> None:
    scale = np.sort(np.abs(values))[:SPARE].max() + abs(rightmost)
    if np.abs(values - rightmost).min() > 1e-4 * scale + 100 * zero:
        raise Stuck("stability cannot be told: the eigenvalues are ill-conditioned, as under a strong flow")


def _rightmost(matrix: sparse.csr_array, count: int) -> Eigenmodes:
    try:
        return leading_eigenmodes(matrix, count)
    except NoConvergence:
        raise Stuck("stability cannot be told: the search for eigenvalues did not converge") from None


def _search(
    matrix: sparse.csr_array, sliding: Array, left_out: Array, count: int, zero: float
) -> tuple[Array, Array]:
    found = _rightmost(matrix, count)
    proper = (np.linalg.norm(found.vectors @ sliding, axis=1) < 0.9) & (np.abs(found.values) > 1000 * zero)
    far, shapes = found.values[proper], found.vectors[proper].T
    if not far.size:
        raise Stuck("stability cannot be told: the leading eigenvalues are all lost in rounding")
    shift = max(far[0].real, 0) + 0.2 * np.abs(far[:3]).max()
    solve = resolvent(matrix, shift)

    def projected(vector: Array) -> Array:
        return np.asarray(vector - left_out @ (vector @ left_out))

    inverse = LinearOperator(matrix.shape, lambda each: projected(solve(projected(each))), dtype=float)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    needed = np.abs(np.append(far[far.real > 0], -0.05 * shift) - shift).max()
    while True:
        try:
            inverses, vectors = eigs(inverse, count, v0=start, ncv=2 * count + 12, maxiter=30, tol=1e-13)
        except ArpackNoConvergence as partial:
            # A dense cluster, as of a species that does not diffuse, is slow; what lies nearer has converged.
            inverses, vectors = partial.eigenvalues, partial.eigenvectors
        values = shift - 1 / inverses
        radius = np.abs(values - shift).max(initial=0) * (1 + 1e-6)
        if radius > needed or len(values) < count or count >= MOST_UNSTABLE + SPARE:
            break
        count = min(2 * count, MOST_UNSTABLE + SPARE)
    beyond = np.abs(far - shift) > radius
    values, vectors = np.append(values, far[beyond]), np.hstack([vectors, shapes[:, beyond]])
    if (values.real > zero).sum() > MOST_UNSTABLE or (values.real > zero).all():
        raise Stuck(f"too many modes are unstable to count: at least {(values.real > zero).sum()}")
    lone = [at for at, each in enumerate(values) if each.imag and each.conjugate() not in values]
    values, vectors = np.append(values, values[lone].conj()), np.hstack([vectors, vectors[:, lone].conj()])
    _confirm(values, far[0], zero)
    return values, vectors
