"""The rightmost eigenvalues of one large pencil, J v = value M v, each as often as it occurs.

Arnoldi's method runs on (shift M - J)^-1 M, which maps each vertical line to a circle: so the rightmost
eigenvalues lie on the outside of the mapped spectrum, real or not, where Arnoldi's method looks first.
What converges is locked and deflated, so that the next round finds any copy of it. The shift moves in on
whichever estimate could still be the rightmost.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mpird.arrays import Array
from mpird.solvers.resolvent import Solve, fastest_rate, resolvent

KRYLOV = 50
ROUNDS = 20


class _Suspect(NamedTuple):
    """Where an eigenvalue that is not yet locked may lie: a rough estimate, or a copy of a locked one."""

    bound: float
    value: complex
    error: float


def ritz(matrix: sparse.csr_array, mass: Array, basis: Array) -> tuple[Array, Array]:
    """The finite eigenvalues within an invariant subspace, whose orthonormal basis is these columns."""
    values, weights = linalg.eig(basis.T @ (matrix @ basis), None if mass.all() else basis.T * mass @ basis)
    finite = np.abs(values) <= 1e8 * fastest_rate(matrix)
    return values[finite], basis @ weights[:, finite]


def search(
    matrix: sparse.csr_array,
    mass: Array,
    left_out: Array,
    count: int,
    unstable: int,
    zero: float,
    wanted: int,
) -> tuple[Array, Array, float]:
    """Up to so many `unstable` eigenvalues, and at least the next that is further from 0 than `zero`.

    With their eigenvectors as columns, and the real part below which some may be missing. Once one is sure,
    it takes at most `wanted` rounds to be sure of as many.
    """
    generator, locked, values = np.random.default_rng(0), left_out, list[complex]()
    shift = first = _first_shift(matrix)
    solve, earlier, patience, floor = resolvent(matrix, shift * mass), list[_Suspect](), wanted - 1, None
    for _ in range(ROUNDS):
        estimates, errors, basis, weights = _arnoldi(solve, mass, locked, generator.normal(size=len(mass)))
        distances, estimates = np.abs(estimates), shift - estimates
        near, converged = 1e-7 * distances + zero, errors <= np.maximum(1e-9 * distances, zero)
        upper = np.argsort(-estimates.real)
        upper = upper[(estimates.imag >= -near)[upper]]
        taken, parts = upper[converged[upper]], [locked.T]
        taken = taken[: count + min(unstable, int((estimates[taken].real > 0).sum()))]
        for at, vector in zip(taken, weights.T[taken] @ basis, strict=True):
            vector /= vector[np.abs(vector).argmax()]
            halves = [vector.real, vector.imag][: 1 + int(estimates[at].imag > near[at])]
            parts, values = parts + halves, values + [estimates[at]] * len(halves)
        locked = linalg.qr(np.vstack(parts).T, overwrite_a=True, mode="economic")[0]
        # This shift has seen its surroundings better than any before it. Far from it, its estimates are poor.
        seen = distances[~converged].min(initial=np.inf)
        earlier = [each for each in earlier if abs(each.value - shift) > max(4 * each.error, seen)]
        fair = converged | ((errors < 0.05 * distances) & ((distances < 30 * seen) | (shift == first)))
        bounds = estimates.real + np.where(converged, -near, errors / 2)
        margins = np.where(converged, 0.02 * distances, errors)
        fresh = [_Suspect(bounds[at], estimates[at], margins[at]) for at in upper[fair[upper]]]
        target = max(earlier + fresh, key=lambda each: each.bound, default=_Suspect(-np.inf, 0, 0))
        sure = [each for each in values if each.real >= target.bound and abs(each) > zero + 1e-8 * abs(shift)]
        following = len(sure) - min(unstable, sum(each.real > 0 for each in sure))
        if following or not (earlier or fresh or seen < np.inf):
            floor, patience = target.bound, patience - 1
        if floor is not None and (following >= wanted or patience < 0 or target.bound == -np.inf):
            break
        # The shift that found an eigenvalue will find its copy.
        if target.error and target.value not in estimates[converged]:
            shift = (target.value if target.value.imag > target.error else target.value.real) + target.error
            solve, earlier = resolvent(matrix, shift * mass), earlier + fresh
    if floor is None:
        raise RuntimeError("the rightmost eigenvalue is still in doubt")
    found, vectors = ritz(matrix, mass, locked[:, left_out.shape[1] :])
    return found * (np.abs(found) > 1e-8 * abs(shift)), vectors, floor


def _first_shift(matrix: sparse.csr_array) -> complex:
    """As far right of the spectrum as that is tall, by Bendixson's and Gershgorin's bounds."""
    symmetric, diagonal = (matrix + matrix.T) / 2, matrix.diagonal()
    right = (abs(symmetric).sum(axis=1) - np.abs(diagonal) + diagonal).max()
    return float(right + fastest_rate(matrix - symmetric) + 1e-10 * fastest_rate(matrix))


def _arnoldi(solve: Solve, mass: Array, locked: Array, start: Array) -> tuple[Array, Array, Array, Array]:
    """The shift less each Ritz value, and its likely error; the Krylov basis, and the vectors' weights."""
    # One solve brings the start onto any constraints. The locked vectors lead the basis, which deflates them.
    vector, first = solve(mass * (start - locked @ (start @ locked))), locked.shape[1]
    most = min(KRYLOV + first, int(mass.sum()))
    basis, hessenberg = np.zeros((most, len(start)), vector.dtype), np.zeros((most, most + 1), vector.dtype)
    basis[:first] = locked.T
    for size in range(first, most + 1):
        # Gram-Schmidt loses orthogonality unless it is done twice.
        for _ in range(2):
            overlaps = (basis[:size] @ vector.conj()).conj()
            vector = vector - overlaps @ basis[:size]
            hessenberg[:size, size] += overlaps
        remainder = np.linalg.norm(vector)
        if size == most or remainder <= 1e-13 * np.abs(hessenberg[first:, size]).max():
            break
        basis[size], hessenberg[size, size] = vector / remainder, remainder
        vector = solve(mass * basis[size])
    # Each vector's image is in the column after its own.
    inverses, weights = np.linalg.eig(hessenberg[first:size, first + 1 : size + 1])
    errors = remainder * np.abs(weights[-1:]).ravel() / np.abs(inverses) ** 2
    return 1 / inverses.astype(complex), errors, basis[first:size], weights
