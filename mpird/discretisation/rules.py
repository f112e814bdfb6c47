"""What a grid and a species must satisfy for the lattice to mean something."""

import math
from collections.abc import Sequence

import numpy as np

from mpird.case.mistakes import Mistakes
from mpird.case.model import AXIS_AND_SIDE, Formula, Grid, Species
from mpird.discretisation.boundaries import Outflow, condition
from mpird.discretisation.damping import is_one_sided
from mpird.discretisation.stencils import symbol_range
from mpird.equations.linearisation import split_linear
from mpird.equations.system import System
from mpird.equations.terms import species_in, split_terms
from mpird.expressions.far import holds
from mpird.expressions.tree import walk
from mpird.expressions.vectors import ALONG, UNKNOWN

MOST_OPERATIONS = 1000
"""In all of a case's transport terms. Each is compiled for several faces and walls."""


def check_grid(grid: Grid, mistakes: Mistakes) -> None:
    if not all(1e-100 < spacing < 1e100 for spacing in grid.spacing):
        mistakes.add("grid.size", "a cell's width must lie between 1e-100 and 1e100")
        return
    if grid.stencil.name == "custom" and grid.dimensions < 3 and (problem := _weights_problem(grid)):
        mistakes.add("grid.stencil", problem)
    if grid.mask:
        _forbid(grid.mask, "species", "a mask cannot depend on a species", mistakes)
        _forbid(grid.mask, "far", "a mask cannot hold a term that reaches far", mistakes)
        _forbid(grid.mask, "t", "a mask cannot depend on t", mistakes)
        if grid.mask.constant == 0:
            mistakes.add("grid.mask", "it is false everywhere, which leaves no cell inside")
        elif grid.is_cut and grid.level_set is UNKNOWN and not mistakes:
            problem = "a cut mask must be made of inequalities such as hypot(x, y) < 1, or of a data file"
            mistakes.add("grid.mask", f"{problem}, joined by and, or and not, and cannot be random")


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


def check_species(species: Species, mistakes: Mistakes) -> None:
    problem = "an initial state cannot depend on a species; share a parameter instead"
    _forbid(species.initial, "species", problem, mistakes)
    for wall in species.walls.values():
        if wall.kind == "value":
            for kind, what in (("species", "a species"), ("far", "a term that reaches far")):
                _forbid(
                    wall.amount,
                    kind,
                    f"a wall's value cannot depend on {what}, though its flux can",
                    mistakes,
                )
    for formula in species.diffusion:
        if formula.constant is not None and formula.constant < 0:
            mistakes.add(formula.key, f"diffusion cannot be negative, and this is {formula.constant:g}")


def check_membranes(grid: Grid, species: Sequence[Species], mistakes: Mistakes) -> None:
    homes = {each.name: each.on for each in species if each.on}
    for name, side in homes.items():
        if side == "mask":
            mistakes.add(
                f"species.{name}.on",
                "a species cannot live on a mask's edge; make that a wall of a curved lattice",
            )
        elif (axis := AXIS_AND_SIDE[side][0]) >= grid.dimensions or grid.periodic[axis] or side in grid.poles:
            mistakes.add(f"species.{name}.on", f"the lattice has no {side} wall")
        elif grid.dimensions == 3 and not grid.metric.is_orthogonal:
            mistakes.add(f"species.{name}.on", "in 3D, a species on a wall needs an orthogonal lattice")
    for each in species:
        own = [*each.diffusion, each.reaction, each.rate, each.noise]
        uses = [(formula, each.on) for formula in own if formula]
        uses += [(wall.amount, each.on or side) for side, wall in each.walls.items()]
        for formula in filter(None, own if each.on in AXIS_AND_SIDE else ()):
            across = ALONG[AXIS_AND_SIDE[str(each.on)][0]]
            slopes = (part for part in walk([formula.expression]) if part.kind == across)
            for name in {used.value for used in species_in(*slopes)} - homes.keys():
                problem = (
                    f"on the wall {name} has a value, but no {across}; use the formula of its flux there"
                )
                mistakes.add(formula.key, problem)
        for formula, place in dict.fromkeys(uses):
            for name in (used.value for used in species_in(formula.expression)):
                if homes.get(name, place) != place:
                    mistakes.add(
                        formula.key,
                        f"{name} lives on the {homes[name]} wall, and has no value here",
                    )


def check_rates(system: System, mistakes: Mistakes) -> None:
    grid = system.case.grid
    if is_one_sided(system.case) and any(grid.cells[axis] < 6 for axis in system.unmirrored):
        mistakes.add("grid.order", "fourth order needs at least 6 cells between these walls")
    for species in system.case.species:
        if grid.is_cut and isinstance(condition(species, "mask"), Outflow):
            mistakes.add(f"species.{species.name}.boundary.mask", "a cut edge takes a value or a flux")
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


def _forbid(formula: Formula, kind: str, problem: str, mistakes: Mistakes) -> None:
    if holds(formula.expression, kind):
        mistakes.add(formula.key, problem)
