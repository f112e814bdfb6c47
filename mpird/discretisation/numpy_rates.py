"""A case's discrete rates of change as a function of one vector, with their exact derivatives."""

from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.case.symbols import with_symbols
from mpird.discretisation.jacobian import Edges, ghost_signs, slopes
from mpird.discretisation.numpy_far import check_size, far_matrix
from mpird.discretisation.numpy_sampling import Trees, sample, standard_form
from mpird.discretisation.numpy_scheme import Cells, NumpyScheme
from mpird.discretisation.placement import cell, here, inside
from mpird.discretisation.scheme import Scheme, Stage, assemble
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.system import System
from mpird.expressions.derivatives import gradient
from mpird.expressions.far import walk_far
from mpird.expressions.tree import Expression, leaf

Parameters = tuple[Expression, ...]


def quiet_rates(case: Case, reactions_only: bool = False) -> Scheme:
    """One stage that replaces each species by its whole rate of change, without its noise."""
    if any(each.noise for each in case.species):
        case = replace(case, species=tuple(replace(each, noise=None) for each in case.species))
    discretisation = semidiscretise(case)
    rate = discretisation.reaction if reactions_only else discretisation.rate
    rates = tuple(discretisation.masked(rate(each)) for each in discretisation.equations)
    return assemble(discretisation, [Stage(rates)])


def symbolic_rates(case: Case, name: str) -> Scheme | None:
    """With a parameter as a symbol. None if a far term's weights or steady(...) need its value."""
    case = with_symbols(case, [f"parameters.{name}"])
    nodes = walk_far(each.rate for each in case.derived(System).equations)
    if any(
        "parameter" in given.needs for each in nodes if each.kind == "far" for given in each.value.arguments
    ):
        return None
    scheme = quiet_rates(case)
    return None if any("steady" in each.needs for each in scheme.trees) else scheme


class LatticeRates:
    """du/dt = F(u), where the vector u holds each species in turn, on the cells inside the mask."""

    def __init__(self, case: Case, scheme: Scheme, cells: Cells | None = None) -> None:
        self.case, self._scheme = case, NumpyScheme(case, scheme, cells)
        self.cells = self._scheme.cells
        self.inside = sample(case, [inside(case, here(case.grid))], *self.cells)[0] != 0
        self.species = len(case.species)

    def vector(self, fields: Array) -> Array:
        """From [species, z, y, x]."""
        return np.asarray(fields[:, self.inside].ravel())

    def fields(self, vector: Array, outside: float = 0.0) -> Array:
        """[species, z, y, x]"""
        fields = np.full((self.species, *self.inside.shape), outside, vector.dtype)
        fields[:, self.inside] = vector.reshape(self.species, -1)
        return fields

    def sizes(self, *vectors: Array) -> Array:
        """For each unknown, the largest size of its species in any of these vectors."""
        largest = np.abs(vectors).reshape(len(vectors), self.species, -1).max(axis=(0, 2))
        return np.repeat(largest, self.inside.sum())

    def __call__(self, state: Array) -> Array:
        return self.vector(self._scheme.step(self.fields(state)))

    def jacobian(self, state: Array) -> sparse.csr_array:
        """dF/du"""
        return self._derivatives(state, ())

    def with_values(self, case: Case) -> Self:
        """Of a case that differs only in the parameter that `symbolic_rates` has kept a symbol."""
        other = copy(self)
        other.case, other._scheme = case, self._scheme.with_values(case)
        return other

    def parameter_derivative(self, state: Array, name: str) -> Array:
        """dF/dp, for the parameter that `symbolic_rates` has kept a symbol."""
        slopes = self._derivatives(state, (leaf("parameter", f"parameters.{name}"),))
        return np.asarray(slopes[:, [-1]].toarray().ravel())

    def is_smooth(self, state: Array) -> bool:
        """Do the effects of faint noise on the rates add up? Not where a limiter acts on it."""
        sizes, draws = self.sizes(state), np.random.default_rng(0).normal(size=(2, len(state)))
        first, second = np.where(sizes > 0, 1e-7 * sizes, 1e-30) * draws
        still, one, other, both = (self(state + each) for each in (0, first, second, first + second))
        return bool((np.abs(both - one - other + still) <= 1e-3 * self.sizes(one - still)).all())

    def _derivatives(self, state: Array, parameters: Parameters) -> sparse.csr_array:
        inside = np.tile(self.inside.ravel(), self.species)
        jacobian = _chain(self._scheme, self.fields(state), parameters, self.species)
        jacobian = jacobian[inside][:, np.append(inside, [True] * len(parameters)).astype(bool)]
        jacobian.eliminate_zeros()
        return jacobian


@lru_cache(maxsize=8)
def _slopes(
    stage: Trees, count: int, parameters: Parameters, live: tuple[int, ...]
) -> tuple[list[tuple[int, Expression]], Trees]:
    """For each leaf that one of the first results depends on: the row and the leaf; and the slopes' trees."""

    def counts(each: Expression) -> bool:
        return each.kind == "cell" or each in parameters or (each.kind == "field" and each.value[0] in live)

    found = [
        (row, *each) for row, root in enumerate(stage.roots[:count]) for each in slopes(root, counts).items()
    ]
    return [each[:2] for each in found], Trees(stage.case, [each[2] for each in found])


def _chain(scheme: NumpyScheme, fields: Array, parameters: Parameters, count: int) -> sparse.csr_array:
    """The derivatives of a scheme's first results, by the chain rule through each far term.

    The columns are the species in every cell, and then any one parameter.
    """
    edges, padded = _edges(scheme), scheme.pad(fields)
    cells, width = fields[0].size, fields.size + len(parameters)
    # How each thing that a tree reads depends on the columns: those themselves, and then the far terms.
    blocks, starts = [sparse.eye_array(width, format="csr")], {}
    for at, operand in scheme.operands.items():
        term, starts[at] = scheme.scheme.fields[at].expression.value, sum(each.shape[0] for each in blocks)
        blocks.append(
            far_matrix(scheme.case, term, operand.step(fields)[1]) @ _chain(operand, fields, parameters, 1)
        )
    inputs, ghosts = sparse.vstack(blocks, format="csr"), _ghost_slopes(scheme, fields, parameters)
    reads, trees = _slopes(scheme.stages[0], count, parameters, tuple(starts))
    parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for (row, read), slope in zip(reads, scheme.evaluate(trees, padded).reshape(-1, cells), strict=True):
        rows, last = row * cells + np.arange(cells), np.full(cells, width - 1)
        if read.kind == "cell":
            columns, signs = edges.columns(read.value[0], read.value[1:])
            parts.append((slope * signs, rows, read.value[0] * cells + columns))
            if ghosts is not None:
                parts.append((slope * scheme.view(ghosts, scheme.cells, read.value).ravel(), rows, last))
        elif read.kind == "field":
            varies = any(scheme.scheme.fields[read.value[0]].varies)
            parts.append((slope, rows, starts[read.value[0]] + varies * edges.columns(0, read.value[1:])[0]))
        else:
            parts.append((slope, rows, last))
    entries, *places = map(np.concatenate, zip(*parts, strict=True))
    outer = sparse.csr_array((entries, tuple(places)), (count * cells, inputs.shape[0]))
    if starts:
        check_size(np.diff(inputs.indptr)[outer.indices].sum())
    return outer @ inputs


def _edges(scheme: NumpyScheme) -> Edges:
    """Where the box cuts through the lattice, its edge is a plain mirror."""
    grid, cells = scheme.case.grid, tuple(map(len, scheme.cells))
    signs = ghost_signs(scheme.scheme.ghosts, len(cells), range(scheme.scheme.species))
    at_walls = np.array(
        [(span.start == 0, span.stop == count) for span, count in zip(scheme.cells, grid.cells, strict=True)]
    )
    periodic = np.logical_and(grid.periodic, at_walls.all(axis=1))
    return Edges(cells, tuple(periodic), np.where(at_walls[..., None], signs, 1.0))


def _ghost_slopes(scheme: NumpyScheme, fields: Array, parameters: Parameters) -> Array | None:
    """How the padded array changes with a parameter, by what the walls hold or let in."""
    ghosts = {}
    for place, rules in scheme.scheme.ghosts.items() if parameters else ():
        found = [gradient(standard_form(rule), [cell(at), *parameters]) for at, rule in enumerate(rules)]
        ghosts[place] = tuple(sign * cell(at) + slope for at, (sign, slope) in enumerate(found))
    if not any("parameter" in rule.needs for place in ghosts for rule in scheme.scheme.ghosts[place]):
        return None
    return NumpyScheme(scheme.case, replace(scheme.scheme, ghosts=ghosts), scheme.cells).pad(0 * fields)
