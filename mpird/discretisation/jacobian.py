"""The matrix of an implicit solve, V (shift - dF/du), as a stencil whose entries are trees.

It is held in differences, so that rounding cannot disturb what it does to a uniform field:

    (A x)_i  =  sum over species j of  (local_ij + edge_ij) x_j  +  sum over offsets of  a_ij (x_j' - x_j)

`local` is the shift and the reactions, and `edge` what the operators add, as by a value held at a mask. x' is
the value at the offset: beyond a wall, its mirror image times a sign. V is the cell's volume, and is zero
where a species does not live. `numpy_rates` makes its sparse matrices of the same `slopes` and `Edges`.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case, Species
from mpird.discretisation.boundaries import condition
from mpird.discretisation.geometry import cell_volume, occupied
from mpird.discretisation.numpy_sampling import standard_form
from mpird.discretisation.placement import Offset, cell
from mpird.discretisation.rewriting import expand_powers
from mpird.discretisation.semidiscretisation import Semidiscretisation
from mpird.equations.system import System, whole_system
from mpird.expressions.derivatives import ZERO, derivative, gradient
from mpird.expressions.tree import Expression, apply, leaf, number, substitute, walk
from mpird.expressions.vectors import order

Vector = Sequence[Expression]
LOCAL, EDGE = (), (0, 0, 0)
REGULARISER = {"float64": 2.0**-46, "float32": 2.0**-30}
"""A constraint's shift, as a share of its diagonal, to make Poisson's equation in a closed box regular."""
_POLYNOMIAL = {"add", "subtract", "multiply", "negate", "where"}


class Key(NamedTuple):
    row: int
    column: int
    offset: Offset


def _reach(case: Case) -> int:
    return max(1, *(order(each.rate) // 2 for each in whole_system(case).equations)) * case.grid.order // 2


def bandwidth(case: Case, species: int) -> int:
    """About that of the matrix, with the cells of each cross-section together."""
    return species * _reach(case) * math.prod(case.grid.cells) // max(case.grid.cells)


def is_small(case: Case, species: int) -> bool:
    """May every rank hold the LU factors of the matrix for this many species?"""
    unknowns = species * math.prod(case.grid.cells)
    return unknowns <= 2**17 and unknowns * bandwidth(case, species) <= 2**22


def copies(case: Case) -> float:
    """About the memory of a solver for all the species on a large lattice, in copies of the state."""
    system = case.derived(System)
    even = system.has_modes and not any(each.others for each in system.equations)
    links = 0 if even else 2 * case.grid.dimensions * _reach(case) ** 2 + 2
    # Krylov's four vectors, a spare, the coarser levels' vectors, and the entries on all levels.
    return 6 + (len(case.species) + links) * 4 / 3


def finite(slope: Expression) -> Expression:
    """Zero where it is not finite, as the slope of sqrt(u) is at zero."""
    (slope,) = expand_powers([slope])
    if all(each.kind in _POLYNOMIAL for each in walk([slope]) if each.operands):
        return slope
    return apply("where", apply("less", apply("abs", slope), math.inf), slope, 0)


def less(total: Expression, left: Expression, right: Expression) -> Expression:
    return total if ZERO in (left, right) else -(left * right) if total is ZERO else total - left * right


def lu_solver(matrix: Sequence[Vector]) -> Callable[[Vector], list[Expression]]:
    """Solves with a matrix of trees by an unrolled LU factorisation, which passes over zeros.

    It does not pivot, and so gives the same in any units: steps are short beside any growth in the reactions.
    """
    size, rows = len(matrix), [list(row) for row in matrix]
    for pivot in range(size):
        rows[pivot][pivot] = 1 / rows[pivot][pivot]
        for row in (each for each in rows[pivot + 1 :] if each[pivot] is not ZERO):
            row[pivot] = row[pivot] * rows[pivot][pivot]
            for column in range(pivot + 1, size):
                row[column] = less(row[column], row[pivot], rows[pivot][column])

    def solve(right: Vector) -> list[Expression]:
        result = list(right)
        for i in range(size):
            for j in range(i):
                result[i] = less(result[i], rows[i][j], result[j])
        for i in reversed(range(size)):
            for j in range(i + 1, size):
                result[i] = less(result[i], rows[i][j], result[j])
            result[i] = result[i] * rows[i][i]
        return result

    return solve


def slopes(rate: Expression, counts: Callable[[Expression], bool]) -> dict[Expression, Expression]:
    """A rate's derivative by each leaf in it that counts."""
    reads = list(filter(counts, walk([rate])))
    return dict(zip(reads, gradient(rate, reads), strict=True))


def ghost_signs(
    ghosts: Mapping[tuple[int, int, int], Sequence[Expression]], axes: int, species: Sequence[int]
) -> Array:
    """[axis, side, species]: the slope of a ghost cell in its mirror image."""
    signs = np.ones((axes, 2, len(species)))
    for (axis, side, _), rules in ghosts.items():
        signs[axis, side] = [
            derivative(standard_form(rule), cell(at)).value for rule, at in zip(rules, species, strict=True)
        ]
    return signs


@dataclass(frozen=True)
class Edges:
    """What a stencil reads beyond a box of cells: the far side, or a mirror image times one of `signs`."""

    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    signs: Array

    def source(self, axis: int, index: Array) -> tuple[Array, Array]:
        """The cells that these stand for along an axis; and the signs, [species, cell]."""
        turns, rest = np.divmod(index, self.cells[axis])
        if self.periodic[axis]:
            turns = 0 * turns
        low, high = self.signs[axis, :, :, None]
        signs = low ** abs(turns // 2) * high ** abs((turns + 1) // 2)
        return np.where(turns % 2, self.cells[axis] - 1 - rest, rest), signs

    def columns(self, species: int, offset: Offset) -> tuple[Array, Array]:
        """For each cell in turn, the number of the one that it reads at this offset, and the sign."""
        moved = (np.arange(cells) + by for cells, by in zip(self.cells, (*offset, *EDGE), strict=False))
        lines, signs = zip(*map(self.source, range(3), moved), strict=True)
        numbers = np.ravel_multi_index(np.ix_(*lines[::-1]), self.cells[::-1])
        return np.ravel(numbers), reduce(np.multiply.outer, (each[species] for each in signs[::-1])).ravel()


def _uniform_slope(rate: Expression, species: int) -> Expression:
    """How a rate changes as a species rises by the same amount in every cell."""
    rise = leaf("rise")
    reads = {each: each + rise for each in walk([rate]) if each.kind == "cell" and each.value[0] == species}
    return substitute(derivative(substitute(rate, reads.get), rise), {rise: ZERO}.get)


def _shift(case: Case, species: Species, local: Expression, links: Expression) -> Expression:
    """A constraint is regularised, unless every region's edge holds its level, or a term that damps does."""
    if not species.constraint:
        return 1 / leaf("dt")
    shift = -REGULARISER[case.precision] * links
    if local is ZERO:
        return ZERO if case.grid.mask and condition(species, "mask").holds else shift
    return apply("where", apply("less", 0, apply("sign", local) * shift), 0, shift)


class Jacobian:
    """Of some species' `rates`, which hold these `reactions`, in those species. The shift is 1 / dt."""

    def __init__(
        self,
        discretisation: Semidiscretisation,
        rates: dict[int, Expression],
        reactions: Sequence[Expression] = (),
    ) -> None:
        self.discretisation, self.unknowns, case = discretisation, list(rates), discretisation.case
        species, hoist = [case.species[index] for index in rates], discretisation.medium.hoist
        volumes = [cell_volume(case, each) for each in species]
        if all(each.constant == volumes[0].constant is not None for each in volumes):
            volumes = [number(1)] * len(species)
        present = [hoist(occupied(case, each)) for each in species]
        self.entries: dict[Key, Expression] = {}
        self.floating: list[int] = []
        """The rows to which no uniform change in the unknowns makes a difference."""
        for row, (index, rate) in enumerate(rates.items()):
            found = dict(self._slopes(row, standard_form(rate), reactions[index] if reactions else ZERO))
            held = any(wall.kind == "value" for wall in species[row].walls.values())
            self.floating += [row] * (all(any(key.offset) for key in found) and not held)
            entries = {key: -finite(slope) for key, slope in found.items()}
            local = entries.get(Key(row, row, LOCAL), ZERO)
            links = (each for key, each in entries.items() if key.column == row and any(key.offset))
            entries[Key(row, row, LOCAL)] = local + _shift(case, species[row], local, sum(links, ZERO))
            for key, entry in entries.items():
                weighed = apply("where", present[row], hoist(volumes[row]) * entry, 0)
                self.entries[key] = ZERO if entry.constant == 0 else weighed
        self.volumes = [
            at if volume.constant == 1 else hoist(apply("where", occupied(case, each), volume, 0))
            for at, volume, each in zip(present, volumes, species, strict=True)
        ]

    def _slopes(self, row: int, rate: Expression, reaction: Expression) -> Iterator[tuple[Key, Expression]]:
        links = slopes(
            rate, lambda each: each.kind == "cell" and each.value[0] in self.unknowns and any(each.value[1:])
        )
        found = {Key(row, self.unknowns.index(each.value[0]), each.value[1:]): links[each] for each in links}
        for column, index in enumerate(self.unknowns):
            found[Key(row, column, LOCAL)] = whole = _uniform_slope(rate, index)
            if column == row and whole is not (local := derivative(standard_form(reaction), cell(index))):
                found[Key(row, row, LOCAL)], found[Key(row, row, EDGE)] = local, whole - local
        return ((key, slope) for key, slope in found.items() if slope.constant != 0)

    @cached_property
    def signs(self) -> Array:
        operators, grid = (
            [self.discretisation.operators[each] for each in self.unknowns],
            self.discretisation.grid,
        )
        walls = product((axis for axis in grid.axes if not grid.periodic[axis]), (0, 1), [0])
        ghosts = {place: [each.ghost(*place) for each in operators] for place in walls}
        return ghost_signs(ghosts, len(grid.cells), self.unknowns)

    @cached_property
    def is_linear(self) -> bool:
        """Is it the same whatever the unknowns are?"""
        nodes = walk(self.entries.values())
        return not any(each.kind == "cell" and each.value[0] in self.unknowns for each in nodes)
