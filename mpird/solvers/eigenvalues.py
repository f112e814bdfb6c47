"""The eigenvalues of a sparse matrix that have the largest real parts, with their eigenvectors.

Each disconnected cluster is solved alone, so that no copy of an eigenvalue is lost. A small one is solved
densely. A large one is searched with Arnoldi's method on (shift - J)^-1, which maps each vertical line to a
circle: so the rightmost eigenvalues lie on the outside of the mapped spectrum, real or not, where Arnoldi's
method looks first. The shift then moves in on whichever estimate could still be the rightmost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mpird.arrays import Array
from mpird.solvers.resolvent import fastest_rate, resolvent

DENSE = 200
"""The most unknowns in a cluster that is solved densely."""
KRYLOV = 70
SHIFTS = 10
FOLLOWING = 4
"""One more shift is spent if fewer than this many eigenvalues are sure to be the rightmost."""
NEUTRAL = 1e-13
"""An eigenvalue below this share of the fastest rate is zero to rounding."""


class NoConvergence(ArithmeticError):
    """The search ended with the rightmost eigenvalue still in doubt."""


class Eigenmodes(NamedTuple):
    values: Array
    """Rightmost first, with one of each conjugate pair, and none that is neutral."""
    vectors: Array
    """[mode, unknown], of unit length."""
    neutral: int
    """How many zero eigenvalues were met: conserved totals, or lines of steady states."""
    unbroken: int
    """How many of the first values follow one another with none skipped."""


class _Spectrum(NamedTuple):
    """Of one cluster, with eigenvectors as columns. Eigenvalues may be missing below `floor`."""

    values: Array
    vectors: Array
    floor: float = -np.inf


def leading_eigenmodes(matrix: sparse.csr_array, count: int) -> Eigenmodes:
    """At most `count` of them. The first is the rightmost."""
    zero = NEUTRAL * fastest_rate(matrix)
    found: list[tuple[complex, Array, Array]] = []
    neutral, floor = 0, -np.inf
    for where, (values, vectors, own_floor) in _cluster_spectra(matrix, count, zero):
        neutral, floor = neutral + int((np.abs(values) <= zero).sum()), max(floor, own_floor)
        least = found[-1][0].real if len(found) == count else -np.inf
        wanted = (np.abs(values) > zero) & (values.imag >= 0) & (values.real > least)
        found += [(values[at], vectors[:, at].copy(), where) for at in np.flatnonzero(wanted)]
        found = sorted(found, key=lambda each: -each[0].real)[:count]
    modes = np.zeros((len(found), matrix.shape[0]), complex)
    for mode, (_, vector, where) in zip(modes, found, strict=True):
        peak = vector[np.abs(vector).argmax()]
        mode[where] = vector * (abs(peak) / peak)
    values = np.array([each[0] for each in found], complex)
    return Eigenmodes(values, modes, neutral, int((values.real >= floor).sum()))


def _cluster_spectra(matrix: sparse.csr_array, count: int, zero: float) -> Iterator[tuple[Array, _Spectrum]]:
    """Each cluster's unknowns and spectrum. Clusters of one size are cut out together, which is quicker."""
    labels = connected_components(matrix, directed=False)[1]
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    for size in sorted({len(each) for each in members}):
        alike = np.array([each for each in members if len(each) == size])
        batch = 1 if size > DENSE else 2**20 // size**2
        for indices in np.split(alike, range(batch, len(alike), batch)):
            blocks = matrix[indices.ravel()][:, indices.ravel()]
            spectra = [_search(blocks, count, zero)] if size > DENSE else _dense(blocks, size)
            yield from zip(indices, spectra, strict=True)


def _dense(matrix: sparse.csr_array, size: int) -> list[_Spectrum]:
    """The eigenvalues and eigenvectors of each block of a block diagonal matrix."""
    entries = matrix.tocoo()
    blocks = np.zeros((matrix.shape[0] // size, size, size))
    blocks[entries.row // size, entries.row % size, entries.col % size] = entries.data
    return list(map(_Spectrum, *np.linalg.eig(blocks)))


def _first_shift(matrix: sparse.csr_array) -> float:
    """As far right of the spectrum as that is tall, by Bendixson's and Gershgorin's bounds."""
    symmetric, diagonal = (matrix + matrix.T) / 2, matrix.diagonal()
    right = (abs(symmetric).sum(axis=1) - np.abs(diagonal) + diagonal).max()
    return float(right + fastest_rate(matrix - symmetric) + 1e-7 * fastest_rate(matrix))


def _search(matrix: sparse.csr_array, count: int, zero: float) -> _Spectrum:
    """Eigenvalues that include the rightmost that is not neutral."""
    generator = np.random.default_rng(0)
    shift: complex = _first_shift(matrix)
    found: list[tuple[complex, Array]] = []
    # Estimates that have not converged, with their errors.
    rough: list[tuple[complex, float]] = []
    result = None
    for attempt in range(SHIFTS):
        estimates, errors, basis, weights = _arnoldi(matrix, shift, generator.normal(size=matrix.shape[0]))
        distances = np.abs(estimates - shift)
        converged = errors <= np.maximum(1e-8 * distances, zero)
        known = np.array([value for value, _ in found], complex)
        for at in sorted(np.flatnonzero(converged), key=lambda at: -estimates[at].real)[: 3 * count]:
            value, near = complex(estimates[at]), 1e-7 * distances[at] + zero
            value = complex(value.real, value.imag * (abs(value.imag) > near)) * (abs(value) > 0.1 * near)
            if value.imag >= 0 and not (np.abs(known - value) <= near).any():
                found.append((value, weights[:, at].real @ basis + 1j * (weights[:, at].imag @ basis)))
        # This shift has seen its surroundings better than any before it. Far from it, its estimates are poor.
        seen = distances[~converged].min(initial=np.inf)
        fresh = ~converged & (estimates.imag >= 0) & (errors < 0.05 * distances)
        rough = [(value, error) for value, error in rough if abs(value - shift) > max(4 * error, seen)]
        fresh &= (distances < 30 * seen) | (attempt == 0)
        rough += zip(estimates[fresh], errors[fresh], strict=True)
        target, error = max(rough, key=lambda each: each[0].real + each[1] / 2, default=(-np.inf, 0.0))
        floor = target.real + error / 2
        sure = sum(value.real >= floor and abs(value) > zero for value, _ in found)
        if sure or (found and not rough):
            is_last = sure >= FOLLOWING or result is not None or not rough
            values, vectors = zip(*found, strict=True)
            result = _Spectrum(np.array(values), np.array(vectors).T, floor)
            if is_last:
                break
        elif not rough:
            break
        shift = target + error if target.imag > error else target.real + error
    if result is None:
        raise NoConvergence
    return result


def _arnoldi(matrix: sparse.csr_array, shift: complex, start: Array) -> tuple[Array, Array, Array, Array]:
    """Ritz values and their likely errors; the Krylov basis, and each Ritz vector's weights in it."""
    solve, kind = resolvent(matrix, shift), np.result_type(shift)
    basis, hessenberg = np.zeros((KRYLOV + 1, len(start)), kind), np.zeros((KRYLOV + 1, KRYLOV), kind)
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, KRYLOV + 1):
        vector = solve(basis[size - 1])
        # Gram-Schmidt loses orthogonality unless it is done twice.
        for _ in range(2):
            overlaps = (basis[:size] @ vector.conj()).conj()
            vector -= overlaps @ basis[:size]
            hessenberg[:size, size - 1] += overlaps
        hessenberg[size, size - 1] = remainder = np.linalg.norm(vector)
        if remainder <= 1e-13 * np.abs(hessenberg[:, size - 1]).max():
            break
        basis[size] = vector / remainder
    inverses, weights = np.linalg.eig(hessenberg[:size, :size].astype(kind))
    errors = remainder * np.abs(weights[-1]) / np.abs(inverses) ** 2
    return shift - 1 / inverses.astype(complex), errors, basis[:size], weights
