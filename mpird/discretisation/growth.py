"""Dilution by an integrating factor (Lawson, 1967), so that a growing lattice conserves mass to rounding.

    du/dt = F - u d(log J)/dt        is        d(J u)/dt = J F

A scheme steps the `undiluted` rate F. Whatever it carries from one time to another is `diluted` by J's ratio.
"""

import math
from collections.abc import Sequence
from itertools import cycle

from mpird.case.model import Case
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import are_conserved
from mpird.discretisation.semidiscretisation import Semidiscretisation, semidiscretise
from mpird.equations.system import Equation
from mpird.expressions.derivatives import ZERO, derivative
from mpird.expressions.tree import Expression, leaf, number, substitute


def _dilations(case: Case) -> dict[int, Expression]:
    """Of the species that take the factor: those in a total that neither reactions nor walls change.

    In any other, a fast process may hold u steady. J u then moves, and stiff steps would have to be short.
    """
    discretisation, homes = semidiscretise(case), {each.on for each in case.species}
    if not case.grid.metric.grows:
        return {}
    equations = discretisation.equations
    in_total = are_conserved([each.reaction + each.metric.dilation * each.own for each in equations])
    return {
        each.index: discretisation.placed(each.metric.dilation)
        for each, species in zip(equations, case.species, strict=True)
        if (in_total[each.index] or species.on) and not species.constraint
        if all(wall.is_closed or side in homes for side, wall in species.walls.items())
        if all(abs(bound) in (0, math.inf) for bound in species.clip or ())
    }


def undiluted(discretisation: Semidiscretisation, rates: Sequence[Expression]) -> list[Expression]:
    dilations = discretisation.case.derived(_dilations)
    return [rate + dilations[at] * cell(at) if at in dilations else rate for at, rate in enumerate(rates)]


def time_slopes(discretisation: Semidiscretisation, reactions: Sequence[Expression]) -> list[Expression]:
    """(1 / J) d(J R)/dt at constant J u, for each `undiluted` reaction R."""
    slopes = [derivative(each, leaf("t")) for each in reactions]
    for at, dilation in discretisation.case.derived(_dilations).items():
        slopes[at] = slopes[at] + dilation * reactions[at]
        slopes = [
            slope - dilation * cell(at) * derivative(each, cell(at))
            for slope, each in zip(slopes, reactions, strict=True)
        ]
    return slopes


def factor(
    discretisation: Semidiscretisation, equation: Equation, start: Expression, end: Expression
) -> Expression:
    """J(start) / J(end)"""
    if equation.index not in discretisation.case.derived(_dilations) or start is end:
        return number(1)
    stretch = discretisation.placed(equation.metric.stretch)
    return substitute(stretch, {leaf("t"): start}.get) / substitute(stretch, {leaf("t"): end}.get)


def diluted(
    discretisation: Semidiscretisation, channels: Sequence[Expression], start: Expression, end: Expression
) -> list[Expression]:
    """Whole registers, carried from one time to another."""
    factors = [factor(discretisation, each, start, end) for each in discretisation.equations]
    return [each if each is ZERO else each * by for each, by in zip(channels, cycle(factors))]
