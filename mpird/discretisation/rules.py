"""What a grid and a species must satisfy for the lattice to mean something. Each method adds its own."""

import math
from itertools import product

import numpy as np

from mpird.case.formulas import is_unknown
from mpird.case.mistakes import Mistakes
from mpird.case.model import SIDES, Formula, Grid, Species
from mpird.discretisation.boundaries import condition
from mpird.discretisation.stencils import symbol_range
from mpird.equations.linearisation import split_linear
from mpird.equations.system import Equation, System
from mpird.equations.terms import only_laplacians, species_in, split_terms
from mpird.errors import InputError
from mpird.expressions.derivatives import ZERO
from mpird.expressions.tree import Expression, walk
from mpird.expressions.vectors import ALONG, simplified

MOST_OPERATIONS = 1000
"""In all of a case's transport terms. Each is compiled for several faces and walls."""


def check_grid(grid: Grid, mistakes: Mistakes) -> None:
    spacing_x, spacing_y = grid.spacing
    if not all(1e-100 < spacing < 1e100 for spacing in grid.spacing):
        mistakes.add("grid.size", "a cell's width must lie between 1e-100 and 1e100")
        return
    square = grid.dimensions == 1 or math.isclose(spacing_x, spacing_y, rel_tol=1e-9)
    if not square and grid.stencil.name not in ("5-point", "spectral"):
        mistakes.add(
            "grid.stencil",
            f"the {grid.stencil.name} stencil needs dx = dy, not {spacing_x:g} and {spacing_y:g}; "
            'change grid.size or use "5-point"',
        )
    elif grid.stencil.name == "custom" and (problem := _weights_problem(grid)):
        mistakes.add("grid.stencil", problem)
    if grid.dealias and not grid.stencil.spectral:
        mistakes.add("grid.dealias", 'only grid.stencil = "spectral" can be dealiased')
    if grid.mask and grid.stencil.spectral:
        mistakes.add("grid.mask", 'grid.stencil = "spectral" does not work with a mask; use "5-point"')
    if grid.mask:
        _forbid(grid.mask, "species", "a mask cannot depend on a species", mistakes)
        _forbid(grid.mask, "t", "a mask cannot depend on t", mistakes)
        if grid.mask.constant == 0:
            mistakes.add("grid.mask", "it is false everywhere, which leaves no cell inside")


def _weights_problem(grid: Grid) -> str | None:
    table = np.array(grid.stencil.weights)
    largest = np.abs(table).max()
    if not 1e-100 < largest < 1e100:
        return "the largest weight must lie between 1e-100 and 1e100 in size"
    rounding = 1e-9 * largest
    if grid.dimensions == 2 and len(table) == 1:
        return "a 2D lattice needs a table of weights, such as [[0, 1, 0], [1, -4, 1], [0, 1, 0]]"
    if abs(table.sum()) > rounding:
        return (
            f'the weights must sum to zero, not {table.sum():.6g}; fractions may be given exactly, as "1/6"'
        )
    if grid.dimensions == 1 and np.abs(table.sum(axis=0)).max() <= rounding:
        return "these weights act along y alone, and a 1D lattice lies along x; write them as one row"
    if np.abs(table - table[::-1, ::-1]).max() > rounding:
        return "the weights must be unchanged by a half turn, or they would describe a flow"
    if not all(grid.periodic[: grid.dimensions]) and np.abs(table - table[::-1]).max() > rounding:
        return "with walls, the weights must be mirror-symmetric"
    if symbol_range(grid)[1] * grid.spacing[0] ** 2 > rounding:
        return "these weights make some modes grow, so they do not describe diffusion; check their signs"
    return None


def check_species(species: Species, grid: Grid | None, mistakes: Mistakes) -> None:
    _forbid(
        species.initial,
        "species",
        "an initial state cannot depend on a species; share a parameter instead",
        mistakes,
    )
    for side, wall in species.walls.items():
        if wall.kind == "value":
            _forbid(
                wall.amount,
                "species",
                "a wall's value cannot depend on a species, though its flux can",
                mistakes,
            )
        if grid and grid.stencil.spectral and wall.amount.constant != 0 and not is_unknown(wall.amount):
            mistakes.add(
                f"species.{species.name}.boundary.{side}",
                f'grid.stencil = "spectral" needs a {wall.kind} of 0, as its sines and cosines '
                'have; use "5-point"',
            )
    for formula in species.diffusion:
        if formula.constant is not None and formula.constant < 0:
            mistakes.add(formula.key, f"diffusion cannot be negative, and this is {formula.constant:g}")


def check_stencil(system: System, mistakes: Mistakes) -> None:
    """Only the five-point stencil has faces. The others take what they can without."""
    grid = system.case.grid
    _check_rates(system, mistakes)
    name, spectral = grid.stencil.name, grid.stencil.spectral
    if grid.advection == "upwind" and spectral:
        mistakes.add("grid.advection", '"upwind" needs the "5-point" stencil, not spectral')
    for each in system.equations if name != "5-point" else ():
        constants, key = each.constant_diffusion, each.key
        if spectral and any(wall.kind == "outflow" for wall in each.species.walls.values()):
            mistakes.add(f"species.{each.species.name}.boundary", 'outflow needs the "5-point" stencil')
        elif spectral and any(term.needs & {"uniform", "normal"} for term in each.others):
            mistakes.add(key, 'random diffusion or transport needs the "5-point" stencil, not spectral')
        elif (
            spectral
            and each.transport
            and len({tuple(wall.kind for wall in one.walls.values()) for one in system.case.species}) > 1
        ):
            mistakes.add(
                key, 'on the "spectral" stencil, transport needs all species to have the same kinds of wall'
            )
        elif each.transport and spectral:
            if not (all(grid.periodic) or only_laplacians(each.rate)):
                problem = (
                    'between walls the "spectral" stencil takes no operator but laplacian; use "5-point"'
                )
                mistakes.add(key, problem)
            elif any(wall.kind == "value" for wall in each.species.walls.values()) and not _is_odd(each):
                problem = "so it takes the laplacian only of what is 0 where every species is"
                mistakes.add(
                    key, f'by a wall of value 0 the "spectral" stencil has sines, {problem}; use "5-point"'
                )
        elif each.transport:
            mistakes.add(
                key,
                f'transport terms, and Robin, outflow or mask walls, need the "5-point" stencil, not {name}',
            )
        elif constants is None and not spectral:
            mistakes.add(key, f'varying or random diffusion needs the "5-point" stencil, not {name}')
        elif constants and constants[0] != constants[1] and not spectral:
            mistakes.add(key, f'directed diffusion needs the "5-point" or "spectral" stencil, not {name}')


def check_walls(system: System) -> None:
    """Refuses a wall that could only be ignored. This waits for a run, so that stored ones still open."""
    read = species_in(*(each.operator_terms for each in system.equations))
    for driven, still in product(system.equations, (each for each in system.equations if not each.moves)):
        name, other = driven.species.name, still.species.name
        for side, wall in driven.species.walls.items():
            axes = [axis for axis, pair in enumerate(SIDES) if side in (*pair, "mask")]
            held = condition(still.species, side).holds
            if not any(driven.is_driven_by(still.own, axis) for axis in axes):
                continue
            if held and wall.kind == "flux":
                problem = f"{other}'s value there already sets the flux of {name}; leave one of them out"
            elif not held and wall.kind == "value" and driven.own not in read:
                problem = (
                    f"nothing differentiates {name}, so this value would do nothing; give {other} a value"
                )
            else:
                continue
            raise InputError(f"species.{name}.boundary.{side}: {problem}")


def _check_rates(system: System, mistakes: Mistakes) -> None:
    for each in (each for each in system.equations if each.species.rate):
        weights = [
            *split_terms(each.rate)[0].values(),
            *split_linear(each.rate, system.case.names)[0].values(),
        ]
        if not all(map(math.isfinite, weights)):
            mistakes.add(each.key, "an operator's coefficient is not finite")
    terms = [term for each in system.equations for term in each.others]
    if (count := sum(bool(each.operands) for each in walk(terms))) > MOST_OPERATIONS:
        problem = f"the transport terms hold {count} operations, and the most is {MOST_OPERATIONS}"
        mistakes.add(next(each.key for each in system.equations if each.others), problem)


def _is_odd(equation: Equation) -> bool:
    """Does each Laplacian's operand vanish with the species?"""
    values: dict[Expression, Expression] = {}
    for current in walk([equation.rate]):
        operands = [values[each] for each in current.operands]
        if current.kind in ALONG and operands[0].constant != 0:
            return False
        values[current] = (
            ZERO if current.kind == "species" else simplified(current, operands) if operands else current
        )
    return True


def _forbid(formula: Formula, kind: str, problem: str, mistakes: Mistakes) -> None:
    if kind in formula.expression.needs:
        mistakes.add(formula.key, problem)
