"""Terms that reach far, placed on the lattice.

`Medium.hoist` makes each a *live* field, which a back end works out anew from the state before each stage.
A shift and a short convolution need only nearby cells, so `inlined` puts their stencils into the kernel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from mpird.arrays import Array
from mpird.case.membranes import Membrane
from mpird.case.model import Case, Species
from mpird.discretisation.boundaries import condition
from mpird.discretisation.geometry import cell_volume, occupied
from mpird.discretisation.placement import here, shifted
from mpird.discretisation.rewriting import cost, expand_powers, streamline
from mpird.equations.canonical import canonical
from mpird.equations.system import whole_system
from mpird.equations.terms import fickian, is_differentiated, pointwise, species_in
from mpird.expressions.convolution import Box
from mpird.expressions.derivatives import ZERO
from mpird.expressions.evaluate import evaluate
from mpird.expressions.far import LONGEST_SHIFT, Term, walk_far
from mpird.expressions.tree import (
    OPERATOR_KINDS,
    Expression,
    apply,
    fold,
    leaf,
    number,
    rebuild,
    substitute,
    walk,
)
from mpird.expressions.vectors import components, order

if TYPE_CHECKING:
    from mpird.discretisation.semidiscretisation import Semidiscretisation

TRANSFORM_COST = 250
"""In a stencil's operations for each cell: a pair of transforms, and a pass over memory for each stage."""


def home(case: Case, formula: Expression) -> Species:
    """The species whose cells a formula lives in: one on a wall, or the first."""
    held = [
        case.species[case.names.index(each.value)] for each in walk_far([formula]) if each.kind == "species"
    ]
    bulk = [each for each in case.species if not each.on]
    return min(held or bulk or case.species, key=lambda each: each.on is None)


def _as_convolution(box: Box | None, current: Expression, operands: list[Expression]) -> Expression:
    """For a spectral derivative."""
    if box is None or current.kind not in OPERATOR_KINDS:
        return rebuild(current, operands)
    parts = components(rebuild(current, operands)).items()
    terms = (Term("convolve", each, (leaf("axis", axis),), box) for axis, each in parts)
    return sum((leaf("far", each) for each in terms), ZERO)


def placed(discretisation: Semidiscretisation, formula: Expression) -> Expression:
    """Any formula in the cell. It has no meaning where its `home` is not `occupied`."""
    case, species = discretisation.case, home(discretisation.case, formula)
    if species.on:
        formula = Membrane.of(species.on, case.grid).placed("", formula)
    if discretisation.stands_for_spectral and all(case.grid.periodic[: case.grid.dimensions]):
        formula = fold([formula], partial(_as_convolution, case.grid.box))[formula]
    # It is no species' equation, so ddx(u^2) is a slope.
    tree, system = canonical(formula, "", len(case.grid.cells)), discretisation.system

    def in_cell(atom: Expression) -> Expression:
        """A divergence has the walls of a species in it: one whose rate it is in, or that diffuses by it."""
        closed = species_in(*(each for each in walk([atom]) if each.kind == "div"))
        inner = [each for each in whole_system(case).equations if each.own in closed]
        equation = max(
            inner or [system.equations[case.names.index(species.name)]],
            key=lambda each: (atom in walk([each.rate]), is_differentiated(each.own, *atom.operands)),
        )
        own = discretisation.operators[equation.index]
        operator = type(own)(system, discretisation.medium, replace(equation, others={tree: 1.0}))
        if atom.kind != "div" or order(atom) != 2:
            return operator.in_cell(atom)
        # The species' own diffusion reads its ghost cells, which may have brought a wall's flux already.
        by_ghosts = (
            (form := fickian(atom))
            and form.potential is equation.own
            and equation.index not in case.constrained
        )
        return operator.in_cell(atom) + (own if by_ghosts else operator).let_in(atom)

    return pointwise(tree, in_cell)


def weighted(discretisation: Semidiscretisation, term: Term) -> tuple[Expression, Expression]:
    """A term's operand, and what each cell counts for; or if it `is_stencil`, the term itself."""
    return (stencil(discretisation, term), ZERO) if is_stencil(term) else _weighted(discretisation, term)


def _weighted(discretisation: Semidiscretisation, term: Term) -> tuple[Expression, Expression]:
    """Both are zero outside the domain."""
    case, hoist = discretisation.case, discretisation.medium.hoist
    species, value = home(case, term.operand), placed(discretisation, term.operand)
    inside, volume = occupied(case, species), number(1) if term.kind == "at" else cell_volume(case, species)
    if term.kind == "convolve":
        # The kernel's weights hold the volume of a cell's box.
        value, volume = value * hoist(volume / math.prod(case.grid.spacing)), number(1)
    if value.kind != "cell":
        value = apply("where", hoist(inside), value, 0)
    return value, hoist(inside if volume.constant == 1 else apply("where", inside, volume, 0))


def is_stencil(term: Term) -> bool:
    """It depends on the case alone, so that every layout rounds alike."""
    if term.kind != "convolve":
        return term.kind == "shift"
    if max(term.kernel.reach) > LONGEST_SHIFT or "far" in term.operand.needs:
        return False
    return (
        int(np.count_nonzero(term.kernel.table)) * (1 + cost(expand_powers([term.operand]))) <= TRANSFORM_COST
    )


def stencil(discretisation: Semidiscretisation, term: Term) -> Expression:
    case, hoist, index = discretisation.case, discretisation.medium.hoist, here(discretisation.grid)
    if term.kind == "shift":
        # Beyond a wall lie ghost cells. Outside a mask, the cell itself is the ghost's mirror image.
        ghosts = {
            own: (edge := condition(each, "mask")).ghost(own, edge.amount, ZERO)
            for each in case.species
            for own in [leaf("species", each.name)]
        }
        value, ghost = (placed(discretisation, substitute(term.operand, each.get)) for each in ({}, ghosts))
        inside = hoist(occupied(case, home(case, term.operand)))
        return apply("where", shifted(inside, *term.offset), shifted(value, *term.offset), ghost)
    within = [
        apply("and", apply("less_equal", 0, at), apply("less", at, cells))
        for at, cells, periodic in zip(index, case.grid.cells, case.grid.periodic, strict=True)
        if not periodic
    ]
    before_walls = hoist(reduce(partial(apply, "and"), within)) if within else 1
    value, kernel = apply("where", before_walls, _weighted(discretisation, term)[0], 0), term.kernel
    taps = ((kernel.table[tuple(at)], kernel.reach - at[::-1]) for at in np.argwhere(kernel.table))
    return sum((shifted(value, *offset.tolist()) * weight for weight, offset in taps), ZERO)


def inlined(discretisation: Semidiscretisation, trees: Sequence[Expression]) -> list[Expression]:
    """With stencils in place of live fields. A term that holds t stays live, since a stage may move t."""
    fields = discretisation.medium.fields

    def definition(current: Expression) -> Expression | None:
        if current.kind != "field" or not (field := fields[current.value[0]]).is_live:
            return None
        if "t" in field.expression.needs or not is_stencil(term := field.expression.value):
            return None
        return shifted(streamline([stencil(discretisation, term)])[0], *current.value[1:])

    if discretisation.grid.stencil.spectral or not any(each.is_live for each in fields):
        return list(trees)
    return [substitute(each, definition, again=True) for each in trees]


def interpolation(case: Case, term: Term, time: float) -> list[tuple[Array, Array]]:
    """For `at`: the cells along each axis, x first, with Lagrange's weights.

    Within half a cell of a wall it extrapolates, unless there is a mask. Then the weights stay positive,
    so that those of the cells inside can be scaled to sum to 1. Beyond a wall they are zero.
    """
    grid, found = case.grid, [(np.zeros(1, int), np.ones(1))] * len(case.grid.cells)
    for axis in grid.axes:
        cells, point = grid.cells[axis], evaluate(term.arguments[axis], lambda _: time)
        place = float(point - grid.origin[axis]) / grid.spacing[axis] - 0.5
        count = min(cells, 2 if grid.mask else 4 if grid.stencil.spectral else grid.order)
        within = abs(place + 0.5 - cells / 2) < (math.inf if grid.periodic[axis] else cells / 2 + 1e-6)
        place = place if within else 0.0
        first = math.floor(place + 1 - count / 2)
        if not grid.periodic[axis]:
            first, place = (
                min(max(first, 0), cells - count),
                np.clip(place, 0, cells - 1) if grid.mask else place,
            )
        nodes = range(first, first + count)
        weights = [
            math.prod((place - other) / (at - other) for other in nodes if other != at) for at in nodes
        ]
        found[axis] = np.mod(nodes, cells), np.array(weights, float) * within
    return found
