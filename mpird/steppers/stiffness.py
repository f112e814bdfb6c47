"""What the reactions' Jacobian says about the steps that are safe, from one look at every cell."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

from mpird.case.model import Case
from mpird.discretisation.frozen_symbol import frozen_symbols
from mpird.discretisation.placement import cell
from mpird.discretisation.semidiscretisation import Semidiscretisation, semidiscretise
from mpird.equations.far_slopes import far_slope
from mpird.equations.positivity import populations, signed_groups
from mpird.expressions.derivatives import ZERO, magnitude
from mpird.expressions.intervals import Interval, enclose, over
from mpird.expressions.tree import Expression, apply, leaf, substitute, walk
from mpird.expressions.variation import TIME
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.control import SMALLEST_POPULATION
from mpird.steppers.terms import Maxima

NUDGE = 1e-4
"""Under a root, values below this share of a species' size are looked at there, as its slope has no bound."""
SCARCE = 0.1
"""Below this share of its size, a species can fall far between two looks with no error to show for it."""
DECLINE_WEIGHT = 0.7
"""An error in a decline shifts the time of a recovery, and need not be as small as one in a front's speed."""
STEEPEST_DECLINE = 1000.0
"""In e-foldings a run. Under a steeper one that lasts, what is left is only what diffuses in."""
TAIL_FOLDS = 30.0
"""About the most e-foldings by which a tail grows in a run, and still matters."""


def couplings(jacobian: list[list[Expression]]) -> list[Expression]:
    """Gershgorin's radii for the matrix balanced pair by pair, which are the same in any units."""
    radii = [ZERO] * len(jacobian)
    for one, other in combinations(range(len(jacobian)), 2):
        if ZERO not in (jacobian[one][other], jacobian[other][one]):
            coupling = apply("sqrt", apply("abs", jacobian[one][other] * jacobian[other][one]))
            radii[one], radii[other] = radii[one] + coupling, radii[other] + coupling
    return radii


def radius_and_growth(jacobian: list[list[Expression]]) -> tuple[Expression, Expression]:
    """Diffusion can hold any species still, so the growth is the top eigenvalue of any one or two."""
    rows = [apply("abs", jacobian[index][index]) + each for index, each in enumerate(couplings(jacobian))]
    growths = [row[index] for index, row in enumerate(jacobian)]
    for one, other in combinations(range(len(jacobian)), 2):
        if ZERO in (jacobian[one][other], jacobian[other][one]):
            continue
        loop = jacobian[one][other] * jacobian[other][one]
        mean, gap = (growths[one] + growths[other]) / 2, (growths[one] - growths[other]) / 2
        # A growing oscillation counts with its frequency.
        spread = apply("where", apply("less", 0, mean), apply("abs", loop), apply("max", loop, 0))
        growths.append(mean + apply("sqrt", gap * gap + spread))
    return over("max", rows), over("max", growths)


def nudged(discretisation: Semidiscretisation, trees: Sequence[Expression]) -> list[Expression]:
    """With species that lie under a root kept from zero. The leaf `coefficient` i is species i's size."""
    roots = (each for each in walk(discretisation.reactions) if _has_unbounded_slope(each))
    moved = {
        each: apply("where", apply("less", apply("abs", each), least), least, each)
        for each in walk(root.operands[0] for root in roots)
        if each.kind == "cell"
        for least in [NUDGE * leaf("coefficient", each.value[0])]
    }
    return [substitute(tree, moved.get) if moved else tree for tree in trees]


def has_roots(case: Case) -> bool:
    return any(map(_has_unbounded_slope, walk(each.reaction for each in semidiscretise(case).equations)))


def _has_unbounded_slope(current: Expression) -> bool:
    if current.kind == "power":
        return not (current.operands[1].constant or 0) >= 1
    return current.kind in ("sqrt", "log", "log2", "log10")


def _scarce_rates(
    discretisation: Semidiscretisation, jacobian: list[list[Expression]]
) -> Iterator[Expression]:
    """Per-capita rates in cells whose values are too small to show in the error, yet may come to matter."""
    case = discretisation.case
    cells, sizes = (
        [kind(index) for index in range(len(jacobian))] for kind in (cell, partial(leaf, "coefficient"))
    )

    def is_below(index: int, share: float) -> Expression:
        return apply("less", apply("abs", cells[index]), share * sizes[index])

    # The leading edge of a pulled front, which sets its speed. A species that just crosses zero has none.
    signed = signed_groups(case)
    for index, row in enumerate(jacobian):
        small = (
            is_below(each, NUDGE) for each in sorted(next((its for its in signed if index in its), {index}))
        )
        yield apply("where", over("and", small), row[index], 0)
    for group in (sorted(each) for each in case.derived(populations) if each not in signed):
        tests, declines = [], []
        for index in group:
            alive = apply("less", SMALLEST_POPULATION[case.precision], apply("abs", cells[index]))
            tests += [is_below(index, SCARCE), alive]
            declines.append(-discretisation.reactions[index] / cells[index])
        # A group in decline, at the rate of its most lasting member (Collatz and Wielandt's bound).
        decline = DECLINE_WEIGHT * over("min", declines)
        if "t" not in decline.needs:
            decline = apply("min", decline, STEEPEST_DECLINE / (case.time.end or 1))
        yield apply("where", over("and", tests), decline, 0)
        # Tails that spread now and grow later.
        if "t" in (own := jacobian[group[0]][group[0]]).needs:
            later = enclose([own], {TIME: Interval(TIME, apply("max", TIME, case.time.end))})[own].high
            yield apply(
                "where", is_below(group[0], NUDGE), apply("min", later, TAIL_FOLDS / (case.time.end or 1)), 0
            )


def stiffness_survey(case: Case, comm: Communicator, block: Block) -> Maxima:
    """Collective. It gives the reactions' part of a packed `Stiffness`, with the sizes as coefficients."""
    discretisation = semidiscretise(case)
    jacobian = [nudged(discretisation, row) for row in discretisation.reaction_jacobian]
    magnitudes = nudged(discretisation, list(map(magnitude, discretisation.reactions)))
    # The least and the most that far terms may make of it.
    equations, placed, sides = discretisation.equations, discretisation.placed, []
    slopes = [[far_slope(row.reaction, column.own) for column in equations] for row in equations]
    for end in range(1 + any("far" in each.reaction.needs for each in equations)):
        rows = zip(jacobian, slopes, strict=True)
        sides.append([[own + placed(far[end]) for own, far in zip(*row, strict=True)] for row in rows])
    scarce_rate = over("max", map(finite_or_zero, _scarce_rates(discretisation, sides[-1])))
    for each in frozen_symbols(case, False) if case.constrained else ():
        sides.append([list(map(placed, row)) for row in each])
    bounds = (over("max", each) for each in zip(*map(radius_and_growth, sides), strict=True))
    trees = [discretisation.masked(finite_or_zero(each)) for each in (*bounds, scarce_rate, *magnitudes)]
    return Maxima(discretisation, comm, block, trees, coefficients=len(jacobian))


def finite_or_zero(value: Expression) -> Expression:
    return apply("where", apply("less", value, math.inf), value, 0)
