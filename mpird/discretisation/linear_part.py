"""The stiff linear part L of the rates, which split methods solve for and transforms make local."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import SIDES, Grid, Species
from mpird.discretisation.bases import wall_waves
from mpird.discretisation.boundaries import condition
from mpird.discretisation.spectrum import Spectrum, second_order_decay, spectra
from mpird.discretisation.stencils import stencil_symbol
from mpird.discretisation.symbols import derivative_symbol
from mpird.equations.linearisation import Derivative, split_linear
from mpird.equations.system import Equation, System
from mpird.expressions.derivatives import ZERO
from mpird.expressions.tree import Expression, number

Weights = Mapping[Derivative, float]


def weighted_symbol(grid: Grid, weights: Weights, *vector: Any) -> Any:
    terms = (weight * derivative_symbol(grid, key, *vector) for key, weight in weights.items())
    return sum(terms, 0 * sum(vector))


class LinearPart:
    """Each species' diffusion; and where all that is constant, every other constant linear term too."""

    def __init__(self, system: System, leaves_reactions: bool) -> None:
        self._system, self._grid, self.leaves_reactions = system, system.case.grid, leaves_reactions
        """Whether L and the walls' sources are the whole operator, so that the rest reads no neighbours."""
        self.moves = any("t" in along.needs for each in system.equations for along in each.diffusion)
        parts = [self._split(each) for each in system.equations]
        self.weights = [weights for weights, _ in parts]
        """For each rate, those of the derivatives that L holds besides diffusion."""
        self.rests = [rest for _, rest in parts]
        """Each rate less L u, if every axis takes all its derivatives."""
        keys = [(row, key) for row, each in enumerate(self.weights) for key in each]
        self.is_diagonal = all(key.species == row and key.order % 2 == 0 for row, key in keys)
        """Each mode of each species has a real rate of its own."""

    def _split(self, equation: Equation) -> tuple[Weights, Expression]:
        system, names, reaction = self._system, self._system.case.names, equation.reaction
        others = sum((term * weight for term, weight in equation.others.items()), ZERO)
        if self.leaves_reactions or system.uneven_features:
            return {}, others + reaction
        weights, rest = split_linear(others, names)
        # A species' own linear reaction belongs with it, since in Swift-Hohenberg's the two nearly cancel.
        # So does one that closes a loop with it, as in a wave equation.
        for key, slope in split_linear(reaction, names)[0].items():
            other = system.equations[key.species]
            back = split_linear(other.operator_terms, names)[0]
            if slope and (other is equation or any(each.species == equation.index for each in back)):
                weights[key], reaction = slope, reaction - slope * other.own
        kept = {key: weight for key, weight in weights.items() if weight and self._has_modes(equation, key)}
        return kept, rest + reaction

    def _has_modes(self, equation: Equation, key: Derivative) -> bool:
        grid, other = self._grid, self._system.case.species[key.species]
        if grid.advection == "upwind" and key.order == 1 and key.species == equation.index:
            return False
        return all(
            key[1 + axis] % 2 == 0 and condition(other, side).holds == condition(equation.species, side).holds
            for axis in grid.axes
            for side in SIDES[axis] * (not grid.periodic[axis])
        )

    @property
    def places(self) -> list[tuple[int, int]]:
        """The (row, column) of each entry of a mode's matrix that may not be zero."""
        rows = enumerate(self.weights)
        return [(row, column) for row, each in rows for column in sorted({row, *(key[0] for key in each)})]

    def symbol(self, row: int, column: int, *vector: Any, refinement: float = 1.0) -> Any:
        """An entry of the matrix for the wave exp(i q x), on a lattice with so many times the cells."""
        own = {
            key: each * refinement**key.order for key, each in self.weights[row].items() if key[0] == column
        }
        vector, constants = tuple(each / refinement for each in vector), self._constants(row)
        plain = stencil_symbol(self._grid, *vector, diffusion=constants) if row == column else 0
        return refinement**2 * plain + weighted_symbol(self._grid, own, *vector)

    def matrices(self, vectors: Sequence[Sequence[Array] | Array], refinement: float = 1.0) -> Array:
        """[..., row, column], from the wave vectors of each row's species."""
        entries = {at: self.symbol(*at, *vectors[at[0]], refinement=refinement) for at in self.places}
        shape = *np.broadcast(*vectors[0]).shape, len(vectors), len(vectors)
        found = np.zeros(shape, np.result_type(*entries.values()))
        for (row, column), entry in entries.items():
            found[..., row, column] = entry
        return found

    def _constants(self, row: int) -> Sequence[float]:
        return self._system.equations[row].constant_diffusion or (0.0,) * len(self._grid.cells)

    @cached_property
    def beyond_diffusion(self) -> list[tuple[Spectrum[float], float]]:
        """What the weights add to each species' spectrum, and to the decay by its own second derivatives."""
        grid, count, found = self._grid, len(self.weights), []
        if not any(self.weights):
            return [(Spectrum(0.0, 0.0, 0.0), 0.0)] * count
        plain = [
            {Derivative(row).raised(axis, 2): number(self._constants(row)[axis]) for axis in grid.axes}
            for row in range(count)
        ]
        rows = [
            {key: own.get(key, ZERO) + each.get(key, 0.0) for key in {**own, **each}}
            for own, each in zip(plain, self.weights, strict=True)
        ]
        jacobian = [[row.pop(Derivative(column), ZERO) for column in range(count)] for row in rows]
        for row, (decay, drift, rotation) in enumerate(spectra(grid, rows, jacobian)):
            own, second = (second_order_decay(grid, each[row], row).value for each in (plain, rows))
            found.append((Spectrum(decay.value - own, drift.value, rotation.value), second - own))
        return found

    @cached_property
    def fastest_growth(self) -> float:
        """The largest real part of an eigenvalue over the lattice's modes, or 0."""
        grid, species = self._grid, self._system.case.species
        weights = [weight for each in self.weights for weight in each.values()]
        if not (weights and np.isfinite(weights).all()):
            return 0.0  # The case's rules refuse what is not finite.
        most = max(8, (4096, 128, 32)[grid.dimensions - 1] // len(species))
        vectors = [np.ix_(*(_wavenumbers(grid, each, axis, most) for axis in grid.axes)) for each in species]
        matrices, coupled = self.matrices(vectors), len(self.places) > len(species)
        return max(0.0, float((np.linalg.eigvals(matrices) if coupled else matrices).real.max()))


def _wavenumbers(grid: Grid, species: Species, axis: int, most: int) -> Array:
    """All of an axis's, or about `most` of them that are closest among the long waves."""
    count, periodic = grid.cells[axis], grid.periodic[axis]
    highest = count // 2 if periodic else count - 1
    modes = np.unique(np.round(np.linspace(0, 1, most) ** 2 * highest))
    if periodic:
        modes = 2 * (np.append(-modes, modes) if axis else modes)
    else:
        modes = modes + wall_waves(species, axis)[2]
    return np.asarray(np.pi * modes / (count * grid.spacing[axis]))
