"""One point of a branch: the bordered system that fixes it, its tangent and its stability."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.solvers.eigenvalues import Eigenmodes, leading_eigenmodes
from mpird.solvers.resolvent import fastest_rate
from mpird.solvers.sparse_steps import bordered_solve, steady_state, with_exact_zeros
from postprocess.continuation.family import Family, Stuck

DRIFT = 1e-4
"""The most of a steady pattern's rates, as a share of their terms, that the lattice's graininess explains."""
SPARE, MOST_UNSTABLE = 6, 60


def modes_at(family: Family, x: Array, jacobian: sparse.csr_array, sure: int = 4) -> Eigenmodes:
    """The unstable ones, any that are neutral but for totals and translations, and a few stable ones."""
    lattice, left_out = family.lattice, (family.translations(x), family.totals)
    try:
        found = leading_eigenmodes(
            jacobian, lattice.species, lattice.mass, SPARE, MOST_UNSTABLE, left_out, sure
        )
    except RuntimeError:
        raise Stuck("stability cannot be told: the search for eigenvalues did not converge") from None
    if not found.conditioned:
        raise Stuck("stability cannot be told: the eigenvalues are ill-conditioned, as under a strong flow")
    if found.unstable > MOST_UNSTABLE:
        raise Stuck(f"too many modes are unstable to count: at least {found.unstable}")
    places = [found.unstable] * min(found.neutral, SPARE)
    values, vectors = (np.insert(each, places, 0, axis=0) for each in (found.values, found.vectors))
    return found._replace(values=values, vectors=vectors)


@dataclass(frozen=True)
class Point:
    x: Array
    tangent: Array
    """Of unit length in `Family.weights`."""
    modes: Eigenmodes


class _Bordered:
    """F = 0 on the plane through `guess` with this `normal`, as `steady_state` takes it.

    Each total is held, and each translation has a phase condition. Each of those brings one more unknown,
    after x: a source or a speed, which is zero at a steady state.
    """

    species = 1

    def __init__(self, family: Family, guess: Array, normal: Array) -> None:
        self.family, self.guess, self.count = family, guess, len(guess)
        sliding = family.translations(guess)
        self.columns = np.hstack([family.totals, sliding * family.lattice.mass[:, None]])
        self.planes = np.vstack([np.pad(sliding.T, ((0, 0), (0, 1))), normal])
        self.border = self.columns.shape[1] + 1
        self._sizes = np.append(family.sizes(guess), np.ones(self.border - 1))
        self.mass, self._strength = np.ones(len(self._sizes)), 0.0

    def __call__(self, state: Array) -> Array:
        x, extra = np.split(state, [self.count])
        misses = np.append(self.family(x), self.planes @ (x - self.guess))
        misses[: self.count - 1] += self.columns @ extra * self._strength
        return misses

    def jacobian(self, state: Array) -> sparse.csr_array:
        x = state[: self.count]
        self.core, slope = self.family.jacobian(x), self.family.parameter_slope(x)
        self._strength = self._strength or fastest_rate(self.core)
        right = np.column_stack([slope[: self.count - 1], self.columns * self._strength])
        totals = np.column_stack([self.family.totals.T, slope[self.count - 1 :]])
        below = np.pad(np.vstack([totals, self.planes]), ((0, 0), (0, self.border - 1)))
        upper = sparse.hstack([self.core, sparse.csr_array(right)], "csr")
        return sparse.csr_array(sparse.vstack([upper, sparse.csr_array(below)], "csr"))

    def sizes(self, *vectors: Array) -> Array:
        return self._sizes


def along_parameter(x: Array) -> Array:
    return np.append(np.zeros(len(x) - 1), 1.0)


def correct(family: Family, guess: Array, direction: Array, limit: float = 1.0) -> Array:
    """The steady state on the plane through `guess` that is at right angles to `direction`."""
    system = _Bordered(family, guess, direction * family.weights(guess) ** 2)
    start = np.pad(guess, (0, system.border - 1))
    state = steady_state(system, start, start, limit * system.sizes(), border=system.border)
    if state is None:
        raise Stuck("Newton's method does not converge")
    x = state[: len(guess)]
    if system.border > 1:
        # Neighbouring cells' terms all but cancel in a smooth state, so the scale is what a stretch would do.
        fields = x[:-1].reshape(family.lattice.species, -1)
        terms = np.abs(system.core @ (fields - fields.mean(axis=1, keepdims=True)).ravel()).max()
        if np.abs(family(x)[: len(x) - 1]).max() > DRIFT * terms + 1e-12 * fastest_rate(system.core):
            raise Stuck(
                "the pattern travels, or the lattice is too coarse to let it rest"
                if len(system.planes) > 1
                else "the parameter changes which total is conserved"
            )
    if problem := family.rates(x[-1]).passed_clip(x[:-1] * family.units):
        raise Stuck(problem)
    return x


def point_at(family: Family, x: Array, heading: Array) -> Point:
    """Its tangent points the way of `heading`."""
    weights = family.weights(x)
    system = _Bordered(family, x, heading * weights**2)
    matrix = system.jacobian(x)
    if not np.isfinite(matrix.data).all():
        raise Stuck("the rates have no derivative")
    try:
        tangent = -bordered_solve(matrix, system.border)(np.eye(1, matrix.shape[0], matrix.shape[0] - 1)[0])
    except RuntimeError:
        raise Stuck("the branch has no one direction") from None
    tangent = tangent[: len(x)] / np.linalg.norm(tangent[: len(x)] * weights)
    return Point(x, tangent, modes_at(family, x, system.core))


def first_state(family: Family) -> Array:
    """By Newton's method; or, if that fails or makes a concentration negative, by following the dynamics."""
    start, found = family.start, list[Array]()
    reason = "Newton's method does not converge"
    for relax in (False, True):
        state: Array | None = start[:-1] * family.units
        if relax and state is not None:
            state = steady_state(family.lattice, state, state, relax=True)
        try:
            if state is not None:
                guess = np.append(state / family.units, start[-1])
                x = correct(family, guess, along_parameter(start), np.inf)
                state = with_exact_zeros(family.lattice, x[:-1] * family.units, family.units)
                found.append(np.where(np.append(state, 1), x, 0.0))
        except Stuck as error:
            reason = str(error)
        if found and not start[:-1].min() >= 0 > found[-1][:-1].min() + 1e-6:
            return found[-1]
    if not found:
        raise Stuck(
            f"no steady state was found from {family.where(start)}: {reason}. There may be none; "
            "if there is, run the case until it settles, and give the run's folder"
        )
    return found[0]
