"""Refusing a wall that could only be ignored."""

from collections import defaultdict
from collections.abc import Iterator

from mpird.arrays import pieces
from mpird.case.model import AXIS_AND_SIDE, Case, Species
from mpird.discretisation.boundaries import condition
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.placement import here, inside
from mpird.discretisation.sides import unreached_sides
from mpird.equations.system import Equation, System, whole_system
from mpird.equations.terms import only_laplacians, species_in
from mpird.errors import InputError
from mpird.expressions.tree import Expression


def _read_on(system: System, side: str) -> list[Expression]:
    """The species whose values on this side some rate may use. A closed Laplacian uses none."""
    conditions = [(each.operator_terms, condition(each.species, side)) for each in system.equations]
    open_terms = (terms for terms, its in conditions if its.transmits or not only_laplacians(terms))
    return species_in(*open_terms, *(its.amount for _, its in conditions))


def _couplings(system: System) -> Iterator[tuple[Equation, Equation]]:
    """Each equation, with that of each other species in its transport terms."""
    for equation in system.equations:
        others = set(species_in(*equation.others)) - {equation.own}
        yield from ((equation, other) for other in system.equations if other.own in others)


def _meets(case: Case, side: str) -> bool:
    axis, end = AXIS_AND_SIDE[side]
    test = inside(case, here(case.grid))
    spans = [range(cells) for cells in case.grid.cells]
    spans[axis] = spans[axis][-1:] if end else spans[axis][:1]
    parts = (map(range.__getitem__, spans, piece[::-1]) for piece in pieces(*map(len, spans[::-1])))
    reached = (axis, end) not in case.derived(unreached_sides)
    return reached and any(sample(case, [test], *each).any() for each in parts)


def _check_reached(case: Case, species: Species) -> None:
    """One setting may serve several sides, and the mask must leave at least one of them."""
    sides: dict[str, list[str]] = defaultdict(list)
    for side, wall in species.walls.items():
        if side != "mask" and wall.kind != "outflow" and not wall.is_closed:
            sides[wall.amount.key].append(side)
    for key, own in sides.items():
        is_spare = len(own) > 1 and "mask" in species.walls
        if not (is_spare or any(_meets(case, side) for side in own)):
            raise InputError(
                f"{key}: the mask keeps the domain from the lattice's sides there, so this would do nothing; "
                f"for the mask's edge, write boundary = {{ mask = {{ {species.walls[own[0]].kind} = ... }} }}"
            )


def check_walls(case: Case) -> None:
    """This waits for a run, so that stored ones still open."""
    system = whole_system(case)
    for species in case.species if case.grid.mask else ():
        _check_reached(case, species)
    for each in system.equations:
        for side, wall in each.species.walls.items():
            if wall.kind == "flux" and not wall.is_closed and each.only_slopes(side):
                name = each.species.name
                raise InputError(
                    f"species.{name}.boundary.{side}: only a slope carries {name} across it, so there is "
                    f"no flux to set; write the term as -div({name} * vector(a, b)), or give a value"
                )
    for driven, driver in _couplings(system):
        name, other = driven.species.name, driver.species.name
        for side, wall in driven.species.walls.items():
            held = condition(driver.species, side).holds
            if not any(driven.is_driven_by(driver.own, axis) for axis in driven.axes_across(side)):
                continue
            if held and wall.kind == "flux" and not driver.moves:
                problem = f"{other}'s value there already sets the flux of {name}; leave one of them out"
            elif not held and wall.kind == "value" and driven.own not in _read_on(system, side):
                problem = f"no term reads {name} there, so its value would do nothing; give {other} a value"
            else:
                continue
            raise InputError(f"species.{name}.boundary.{side}: {problem}")
