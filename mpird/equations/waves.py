"""What the operators do to a small wave on a uniform state, and when waves are not a system's modes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mpird.arrays import Array
from mpird.equations.far_slopes import Path, far_paths
from mpird.equations.linearisation import Derivative, linearise
from mpird.equations.system import System
from mpird.expressions.evaluate import evaluator
from mpird.expressions.far import walk_far
from mpird.expressions.tree import OPERATOR_KINDS, Expression, walk
from mpird.expressions.vectors import at_uniform_state

Coefficients = dict[tuple[int, ...], Array]
"""The matrix [..., rate, species] that multiplies each derivative, by its orders along x, y and z."""

LIMITER = (
    'the limiter on advection is not linear at the steady state, so theory needs grid.advection = "central"'
)
_KINKS = ("abs", "sign", "sqrt", "hypot", "atan2", "min", "max", "less", "less_equal")


@lru_cache(maxsize=4)
def linear_terms(system: System) -> Sequence[tuple[int, Derivative, Expression]]:
    """Each derivative that acts at a uniform state, with its rate's index and its coefficient."""
    return [
        (equation.index, key, coefficient)
        for equation in system.equations
        for key, tree in linearise(equation.operator_terms, system.case.names).items()
        if key.order and (coefficient := at_uniform_state(tree)).constant != 0
    ]


def has_kink(system: System) -> bool:
    """Does a rate hold a function such as |grad u|, which has no derivative where the gradient is zero?"""
    for each in walk(equation.rate for equation in system.equations):
        root = each.kind == "power" and (each.operands[1].constant or 1) < 1
        if (root or each.kind in _KINKS) and each.needs & OPERATOR_KINDS:
            operands = each.operands[:1] if root else each.operands
            if all(at_uniform_state(operand).constant == 0 for operand in operands):
                return True
    return False


def wave_coefficients(
    system: System, points: Array, jacobians: Array, parameters: Sequence[str] = ()
) -> Coefficients:
    """Of a uniform medium, at points [..., column] as `Kinetics` takes them. NaN at a kink."""
    terms, columns = linear_terms(system), [*system.case.names, *parameters]
    with np.errstate(all="ignore"):
        values = evaluator([tree for _, _, tree in terms])(
            lambda leaf: points[..., columns.index(leaf.value)]
        )
    found: Coefficients = {(0, 0, 0): jacobians + (np.nan if has_kink(system) else 0)}
    for (row, key, _), value in zip(terms, values, strict=True):
        if np.any(value):
            found.setdefault(key[1:], np.zeros(jacobians.shape))[..., row, key.species] = value
    return found


def far_coefficients(system: System, state: Array) -> dict[Path, Array]:
    """The matrix that multiplies each chain of derivatives and terms that reach far."""
    names, found = system.case.names, dict[Path, Array]()
    for equation in (each for each in system.equations if "far" in each.rate.needs):
        for path, species, tree in (each for each in far_paths(equation.rate, names) if len(each[0]) > 1):
            (value,) = evaluator([tree])(lambda leaf: state[names.index(leaf.value)])
            found.setdefault(path, np.zeros((len(names),) * 2))[equation.index, species] += value
    return found


def is_limited(system: System) -> bool:
    """Does the upwind limiter act on waves however small they are?"""
    upwind = system.case.grid.advection == "upwind"
    return upwind and any(key.order == 1 and key.species == row for row, key, _ in linear_terms(system))


def wall_obstacle(system: System) -> str | None:
    """Why the walls keep sines and cosines from being the modes, if they do."""
    grid = system.case.grid
    for species in system.case.species:
        for side, wall in species.walls.items():
            if side == "mask" or wall.kind == "outflow" or "species" in wall.amount.expression.needs:
                return f"waves are not the modes of {species.name}'s {side} boundary"
    held = any(wall.kind == "value" for species in system.case.species for wall in species.walls.values())
    for term in (
        each.value for each in walk_far(each.rate for each in system.equations) if each.kind == "far"
    ):
        even = not held if term.kind in ("mean", "integral") else all(grid.periodic[: grid.dimensions])
        if term.kind == "at" or not even:
            return f"waves are not the modes of {term.kind}(...) on this lattice"
    for _, key, _ in linear_terms(system):
        for axis in range(grid.dimensions):
            if key[1 + axis] % 2 and not grid.periodic[axis]:
                return f"waves are not the modes between walls that transport crosses along {'xyz'[axis]}"
    return None
