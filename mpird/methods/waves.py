"""A matrix for each wave vector: the rate of change of a small wave on the lattice, and one step's gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case, Grid
from mpird.discretisation.bases import kept_modes
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.stencils import stencil_symbol
from mpird.discretisation.symbols import derivative_symbol
from mpird.equations.far_slopes import Path
from mpird.equations.linearisation import Derivative
from mpird.equations.waves import Coefficients
from mpird.expressions.far import Term
from mpird.methods import method_of

CONTINUUM = 1e5
"""A lattice refined so many times stands for the continuum."""


def symbol(grid: Grid, orders: tuple[int, ...], vector: Sequence[Array]) -> Array:
    """What a derivative multiplies a wave by. A second one is its axis's share of the stencil's Laplacian."""
    if sum(orders) == max(orders) == 2:
        return np.asarray(stencil_symbol(grid, *vector, diffusion=[each / 2 for each in orders]))
    return np.asarray(derivative_symbol(grid, Derivative(0, *orders), *vector))


@dataclass(frozen=True)
class WaveMatrices:
    """Arrays are [mode, species, species], for waves exp(i q x) on a uniform state. Vectors have x first."""

    case: Case
    coefficients: Coefficients
    far: dict[Path, Array] = field(default_factory=dict)

    def _symbol(
        self, part: tuple[int, ...] | Term, vector: Sequence[Array] | Array, refinement: float
    ) -> Array:
        grid = self.case.grid
        if isinstance(part, Term):
            # It is known on the lattice alone, so shorter waves are taken to feel it as the shortest do.
            limits = np.pi / np.array(grid.spacing)
            return part.symbol(
                [np.clip(each, -most, most) for each, most in zip(vector, limits, strict=True)]
            )
        return np.asarray(
            refinement ** sum(part) * symbol(grid, part, [each / refinement for each in vector])
        )

    def far_part(self, vector: Sequence[Array] | Array, refinement: float = 1.0) -> Array:
        """What terms that reach far add to the Jacobian, which has their effect on a uniform field."""
        total, uniform = np.zeros(()), np.zeros((len(vector), 1))
        for path, matrix in self.far.items():
            at_wave, at_rest = (
                math.prod(self._symbol(part, each, refinement) for part in path) for each in (vector, uniform)
            )
            total = total + np.asarray(at_wave - np.sum(at_rest))[..., None, None] * matrix
        # An even kernel's transform is real but for rounding.
        return total if np.abs(total.imag).max() > 1e-12 * np.abs(total).max() else total.real

    def whole(self, vector: Sequence[Array] | Array, refinement: float = 1.0) -> Array:
        """With the rows and columns of constrained species, which `parts` and `rate` eliminate."""
        terms = self.coefficients.items()
        local = (self._symbol(orders, vector, refinement)[..., None, None] * each for orders, each in terms)
        return np.asarray(sum(local, self.far_part(vector, refinement)))

    def parts(self, vector: Sequence[Array] | Array, refinement: float = 1.0) -> tuple[Array, Array]:
        """What a split method takes explicitly, and what it solves for; with so many times the cells."""
        free, kept = (
            free_species(self.case),
            kept_modes(self.case.grid, *(each / refinement for each in vector)),
        )
        solved = solved_matrices(self.case, vector, refinement)[..., free, :][..., free]
        whole = eliminated(self.whole(vector, refinement), free)
        return (whole - solved) * kept[..., None, None], solved

    def rate(self, vector: Sequence[Array] | Array, refinement: float = 1.0) -> Array:
        return np.asarray(np.add(*self.parts(vector, refinement)))


def free_species(case: Case) -> Array:
    """Which have a rate, and no constraint."""
    return np.array([not each.constraint for each in case.species])


def elimination(matrices: Array, free: Array) -> Array:
    """[..., free species, species]: how a term in each equation reaches the rates, through the constraints.

    A constraint leaves out what it does not set, as Poisson's equation does its mean.
    """
    rows, bound = np.eye(len(free)), matrices[..., ~free]
    if free.all():
        return rows
    return np.asarray(rows[free] - bound[..., free, :] @ np.linalg.pinv(bound[..., ~free, :]) @ rows[~free])


def eliminated(matrices: Array, free: Array) -> Array:
    """The Schur complement: the matrices of the free species alone."""
    return matrices if free.all() else np.asarray(elimination(matrices, free) @ matrices[..., free])


def solved_matrices(case: Case, vector: Sequence[Array] | Array, refinement: float = 1.0) -> Array:
    return semidiscretise(case).linear.matrices([vector] * len(case.species), refinement)


def step_matrices(case: Case, dt: float, explicit: Array, solved: Array) -> Array:
    """One step of the case's method, for modes whose rates have these two parts."""
    method, one, rest, stiff = method_of(case), np.eye(solved.shape[-1]), dt * explicit, dt * solved
    if not method.split or not (stiff * (1 - one)).any():
        return method.amplification(rest + stiff * (1 - one), np.diagonal(stiff, 0, -2, -1)[..., None])
    # A method takes a diagonal stiff part, so work in its eigenvectors. Equal eigenvalues may share
    # one. Moving a little to the explicit side parts them, and a move each way cancels the error.
    gain = np.zeros(rest.shape, complex)
    for moved in (sign * 1e-5 * np.arange(len(one)) * one for sign in (1, -1)):
        values, vectors = np.linalg.eig(stiff - moved)
        inverse = np.linalg.inv(vectors)
        gain += (
            vectors @ method.amplification(inverse @ (rest + moved) @ vectors, values[..., None]) @ inverse
        )
    gain = gain / 2
    return np.asarray(gain if np.iscomplexobj(rest + stiff) else gain.real)
