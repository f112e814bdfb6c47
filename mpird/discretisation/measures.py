"""The quantities whose extremes over the lattice judge a trial step.

For each species: its value, its error and its change. Then, for each whose rate has a switch, a bump or a
pole in some species, the most that one of those can have *hidden* from the stages. Last, for each species in
such a feature, how far it *leapt* in the cells where one can.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from mpird.case.model import Case
from mpird.discretisation.bounds import clipped
from mpird.discretisation.growth import factor
from mpird.discretisation.placement import cell, in_cell
from mpird.discretisation.semidiscretisation import Semidiscretisation
from mpird.equations.positivity import kept_positive, populations
from mpird.equations.system import Equation, System
from mpird.expressions.intervals import Interval, greater, lesser, over
from mpird.expressions.tree import Expression, apply, leaf, number, unless_nan, walk
from mpird.expressions.variation import TIME, Course, features, hidden
from mpird.expressions.vectors import operator_free

JUMP_WEIGHT = 0.01
"""About what an embedded pair makes of a jump that its stages do see, as a share of dt times the jump."""
SHARE_OF_OWN = 2e-3
"""The most by which a switch inside a step may change a population in any cell."""


class Trial(NamedTuple):
    """One species through a step. The parabola from `old` to `new` lies within the hull of these three."""

    old: Expression
    control: Expression
    """old + (dt / 2) (the rate at old): the parabola's Bézier point."""
    new: Expression
    error: Expression
    change: Expression


def _features(case: Case) -> list[dict[Expression, list[Expression]]]:
    """For each species, the parts of its rate that have features, with those."""
    positive, found = kept_positive(case, case.names), []
    for equation in case.derived(System).equations:
        walls = (wall.amount.expression for wall in equation.species.walls.values())
        formulas = (equation.reaction, *operator_free([equation.operator_terms]), *walls)
        found.append({formula: own for formula in formulas if (own := features(formula, positive))})
    return found


def hiders_and_leapers(case: Case) -> tuple[list[int], list[int]]:
    """The species that have each of those two measures."""
    found = case.derived(_features)
    held = set(walk(each for formulas in found for own in formulas.values() for each in own))
    leapers = [at for at, name in enumerate(case.names) if leaf("species", name) in held]
    return [at for at, formulas in enumerate(found) if formulas], leapers


def needs_path(discretisation: Semidiscretisation) -> bool:
    """Whether the measures use each trial's `old` and `control`."""
    case = discretisation.case
    return any(case.derived(_features)) or any(each.clip for each in case.species)


def extremes(discretisation: Semidiscretisation) -> list[Expression]:
    """Each species and its negative, in the cells that it occupies."""
    species = enumerate(discretisation.case.species)
    return [
        discretisation.masked(side, math.nan, each) for at, each in species for side in (cell(at), -cell(at))
    ]


def _with_dilution(
    discretisation: Semidiscretisation, equation: Equation, trial: Trial, start: Expression
) -> Trial:
    """The species' true path, from that of its amount over the volume at the step's end.

    The factor is exact, yet counts in the error as it would in the rate: the path must stay near a parabola.
    """
    end = start + leaf("dt")
    whole, half = (factor(discretisation, equation, end, each) for each in (start, start + leaf("dt") / 2))
    if whole.constant == 1:
        return trial
    old, middle = whole * trial.old, half * (trial.old + 2 * trial.control + trial.new) / 4
    loss = (whole - 1) * trial.new
    error = apply("abs", trial.error) + apply("abs", loss) * (whole - 1) * (whole - 1) / 48
    return Trial(old, 2 * middle - (old + trial.new) / 2, trial.new, error, trial.change - loss)


def step_measures(
    discretisation: Semidiscretisation, trials: Sequence[Trial], start: Expression
) -> list[Expression]:
    """For a step from the time `start`. Extremes pass over NaN, so it marks where a species is not."""
    pairs = zip(discretisation.equations, trials, strict=True)
    trials = [_with_dilution(discretisation, *each, start) for each in pairs]
    measures, values = [], clipped(discretisation, [each.new for each in trials])
    for index, (value, trial) in enumerate(zip(values, trials, strict=True)):
        species = discretisation.case.species[index]
        error = unless_nan(trial.error, math.inf)
        error = apply("where", discretisation.guard(index), math.inf, error)
        if species.clip:
            # It ends past a bound; or it touches one and turns back, and so ends too high or too low.
            low, high = (
                apply(kind, trial.new, bound)
                for kind, bound in zip(("min", "max"), species.clip, strict=True)
            )
            past = JUMP_WEIGHT * apply("abs", trial.new - value)
            overshoot = apply("max", past, apply("max", low - trial.control, trial.control - high) / 4)
            error = apply("where", apply("less", apply("abs", error), overshoot), overshoot, error)
        measures += [value, number(0), number(0)] if species.constraint else [value, error, trial.change]
    case = discretisation.case
    hiders, leapers = hiders_and_leapers(case)
    measures += _hidden_and_leapt(discretisation, trials, start) if hiders else []
    owners = [case.species[at] for at in (*sorted([*range(len(trials))] * 3), *hiders, *leapers)]
    return [discretisation.masked(each, math.nan, its) for each, its in zip(measures, owners, strict=True)]


def _hidden_and_leapt(
    discretisation: Semidiscretisation, trials: Sequence[Trial], start: Expression
) -> list[Expression]:
    case, dt = discretisation.case, leaf("dt")
    spans = [Interval(*(reduce(pick, each[:3]) for pick in (lesser, greater))) for each in trials]
    courses = [
        (leaf("species", name), Course(each.old, each.new, span))
        for name, each, span in zip(case.names, trials, spans, strict=True)
    ]
    path = dict([*courses, (TIME, Course(start, start + dt, Interval(start, start + dt)))])
    amounts, doubts, lasting = [], [], frozenset().union(*case.derived(populations))
    for equation, trial, formulas in zip(
        discretisation.equations, trials, case.derived(_features), strict=True
    ):
        total = number(0)
        for formula, found in formulas.items():
            doubt, width, size, jump = hidden(formula, found, path)
            if formula is equation.reaction:
                if equation.index in lasting and jump.constant is None:
                    # Where it is scarce its error shows nothing, so the cell's own value judges a switch.
                    own = apply("abs", trial.new)
                    matters = apply("and", own, apply("less", SHARE_OF_OWN * own, dt * jump))
                    doubt, width = apply("max", doubt, matters), apply("where", matters, math.inf, width)
                total = total + dt * width
            else:
                # What a coefficient does to its species is unknown here, so its relative change stands in.
                effect = apply("abs", trial.new) + dt * size / min(case.grid.spacing)
                total = total + apply("where", width, width / size * effect, 0)
            doubts.append(doubt)
        amounts.append(JUMP_WEIGHT * unless_nan(total, math.inf))
    anywhere, (hiders, leapers) = over("max", doubts), hiders_and_leapers(case)
    trees = [amounts[at] for at in hiders] + [anywhere * (spans[at].high - spans[at].low) for at in leapers]
    return [discretisation.medium.hoist(in_cell(case, each)) for each in trees]
