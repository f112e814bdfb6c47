"""The uniform steady states of a case, and what keeps a case from having any."""

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.equations.start import Start, sampled_start
from mpird.equations.steady import Kinetics, SteadyState, find_states
from mpird.equations.system import whole_system
from mpird.equations.waves import wall_obstacle
from mpird.errors import InputError
from mpird.expressions.far import walk_far
from mpird.expressions.tree import OPERATOR_KINDS, Expression, number, substitute, walk
from mpird.expressions.vectors import ALONG, POSITION_KINDS, at_uniform_state
from mpird.loading import load_case

NO_RATES = "constraints set every species"


def case_states(case: Case) -> list[SteadyState]:
    """The state that the case's own start leads to, then the others. One point stands for a continuum.

    If the reactions conserve totals, only states with the start's own totals are listed.
    """
    kinetics, cells = whole_system(case).kinetics, sampled_start(case)
    start = Start.of(kinetics, cells) if kinetics and cells is not None else None
    if not start or (own := start.steady_state()) is None:
        return uniform_states(case)
    first = SteadyState(tuple(own.tolist()), bool(start.pinned.is_isolated(own[None])[0]))
    others = [state for state in find_states(start.pinned) if not np.allclose(state.values, own, 1e-5, 0)]
    continuum = [state for state in others if not state.isolated][: first.isolated]
    states = [first, *(state for state in others if state.isolated), *continuum]
    # Each is then a point of a continuum too, along which the totals differ.
    return [state._replace(isolated=False) for state in states] if start.laws else states


def uniform_states(case: Case) -> list[SteadyState]:
    """Most preferred first. Where reactions vary, the states that are steady at five sample places."""
    kinetics = whole_system(case).kinetics
    if kinetics is not None:
        return find_states(kinetics)
    reactions = [at_uniform_state(each.rate) for each in whole_system(case).equations]
    on_wall = any(each.on for each in case.species)
    if on_wall or any(each.needs & {"far", *OPERATOR_KINDS} for each in reactions):
        return []  # Transport that varies in space stirs up a uniform field, as does an exchange at a wall.
    samples = [_kinetics_at(case, reactions, fraction) for fraction in (1e-4, 0.27, 0.53, 0.71, 1 - 1e-4)]
    found = ([state for state in find_states(sample) if state.isolated] for sample in samples)
    states = next(filter(None, found), [])
    return [each for each in states if all(at.is_steady(np.array([each.values]))[0] for at in samples)]


def _kinetics_at(case: Case, reactions: list[Expression], fraction: float) -> Kinetics:
    """The reactions this far through the range of each thing that they vary with."""
    values = {
        **{"xyz"[axis]: case.grid.origin[axis] + fraction * size for axis, size in enumerate(case.grid.size)},
        "t": fraction * case.time.end,
        "uniform": fraction,
        "normal": 4 * fraction - 2,
        "file": fraction,
    }
    frozen = {each: number(values[each.kind]) for each in walk(reactions) if each.kind in values}
    return Kinetics(case.names, [substitute(each, frozen.get) for each in reactions])


def flattened(case: Case) -> Case:
    """A curved case on a flat lattice, if its equations favour no direction; and any other as it is.

    A mode of the curved lattice's Laplacian, with the eigenvalue -q², then grows as the flat wave q does.
    """
    if case.grid.metric.is_flat:
        return case
    rates = (each.constraint or each.rate or each.reaction for each in case.species)
    typed = walk(each.symbolic for each in (*case.parameters.values(), *rates))
    directed = any(each.kind in (*ALONG, "vector", "integral") for each in typed)
    uneven = any(each.on or len({along.expression for along in each.diffusion}) > 1 for each in case.species)
    if directed or uneven:
        return case
    try:
        return load_case(case, {"grid.coordinates": None, "grid.embedding": None})
    except InputError:
        return case


def varying_medium(case: Case) -> str | None:
    """Which coefficient varies in space or time, or what else leaves no dispersion relation."""
    if len(case.constrained) == len(case.species):
        return NO_RATES
    for each in whole_system(case).equations:
        if each.species.on:
            return f"{each.species.name} lives on a wall"
        if needs := _varies_with(each.rate):
            in_reaction = not each.species.rate and _varies_with(each.reaction)
            key = f"species.{each.species.name}.reaction" if in_reaction else each.key
            varies = f"{key} varies in {'time' if (in_reaction or needs) == {'t'} else 'space'}"
            return varies if case.grid.metric.is_flat else "the lattice is curved"
    return None


def _varies_with(tree: Expression) -> set[str]:
    return {kind for part in walk_far([tree]) for kind in part.needs} - {"species", "far", *OPERATOR_KINDS}


def held_state(case: Case) -> Array | None:
    """The uniform state that the walls set, if they hold every species at a constant."""
    held = [
        next((wall.amount.constant for wall in species.walls.values() if wall.kind == "value"), None)
        for species in case.species
    ]
    return None if None in held else np.array(held)


def wave_obstacle(case: Case) -> str | None:
    """What needs the theory of a medium: a mask, a coefficient that varies, or a wall that reshapes waves."""
    system, held = whole_system(case), held_state(case)
    if case.grid.mask is not None:
        return "waves are not the modes of a masked domain"
    if not case.grid.metric.is_flat:
        return "waves are not the modes of a curved lattice"
    if any(_varies_with(each.rate) & POSITION_KINDS for each in system.equations):
        return "waves are not the modes of a medium that varies in space"
    if any(each.on for each in case.species):
        return "waves are not the modes where a species lives on a wall"
    if len({tuple(wall.kind for wall in each.walls.values()) for each in case.species}) > 1:
        return "the species have different kinds of wall, so they share no waves"
    if held is not None and system.kinetics and not system.kinetics.is_steady(held[None])[0]:
        return "the walls hold the species away from any uniform steady state"
    return wall_obstacle(system) or driving_wall(case, np.zeros(len(case.species)) if held is None else held)


def driving_wall(case: Case, state: Array) -> str | None:
    """Which wall keeps this uniform state from being steady, if one does."""
    for species, value in zip(case.species, state, strict=True):
        for side, wall in species.walls.items():
            amount, wanted = wall.amount.constant, value if wall.kind == "value" else 0.0
            if amount is None or abs(amount - wanted) > 1e-9 * abs(wanted):
                return f"the {side} wall sets the {wall.kind} of {species.name} to {wall.amount.text}"
    return None
