"""A species' `clip` as part of its equation: a projected dynamical system (Nagurney and Zhang, 1996).

On a bound, a rate that points outward is zero, so the species stays there through every stage. In the one
step that reaches the bound a stage may overshoot it; the rates see the bound, and the step ends on it.
"""

from collections.abc import Iterator, Sequence

from mpird.case.model import Case, Species
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import linear_terms
from mpird.discretisation.semidiscretisation import Semidiscretisation
from mpird.equations.positivity import always_positive, switches_at_zero, thresholds
from mpird.equations.system import Equation, System
from mpird.expressions.tree import Expression, apply, leaf, node, number, rebuild, substitute, walk


def _within(species: Species, value: Expression) -> Expression:
    return value if species.clip is None else node("clip", (value, *map(number, species.clip)))


def clipped(discretisation: Semidiscretisation, values: Sequence[Expression]) -> list[Expression]:
    """Each species' value within its bounds, and still 0 outside a mask."""
    return [
        discretisation.masked(_within(species, value)) if species.clip else value
        for species, value in zip(discretisation.case.species, values, strict=True)
    ]


def is_held(species: Species, value: Expression, rate: Expression) -> Expression:
    """Whether it lies on a bound, and its rate points outward."""
    if species.clip is None:
        return number(0)
    low, high = species.clip
    return apply(
        "or",
        apply("and", apply("equal", value, low), apply("less", rate, 0)),
        apply("and", apply("equal", value, high), apply("less", 0, rate)),
    )


def _roots_at_zero(case: Case, rates: Sequence[Expression]) -> dict[Expression, Expression]:
    """A stage may undershoot zero where the species itself never does, and a root has no value there."""
    positive = {cell(case.names.index(name)) for name in always_positive(case)}
    return {
        each: rebuild(each, (apply("max", each.operands[0], 0), *each.operands[1:]))
        for each in walk(rates)
        if each.kind == "sqrt" or (each.kind == "power" and (each.operands[1].constant or 0) % 1)
        if each.operands[0] in positive
    }


def _sliding(discretisation: Semidiscretisation, rates: list[Expression]) -> list[Expression]:
    """Filippov's (1988) rates for a species that a switch drives toward its threshold from both sides.

    The switch is on for just that share of the time which takes up what comes in. So the species stays there,
    where it would chatter at every step.
    """
    for equation in discretisation.equations:
        for is_near, back, lower, upper in _surfaces(discretisation, equation):
            pairs = list(zip(discretisation.reactions, lower, upper, strict=True))
            own, jumps = equation.index, [high - low for _, low, high in pairs]
            below = [
                rate if low is now else rate + (low - now)
                for rate, (now, low, _) in zip(rates, pairs, strict=True)
            ]
            held = apply("max", below[own] + jumps[own], apply("min", below[own], back))
            shared = [
                each + (held - below[own]) / jumps[own] * its for each, its in zip(below, jumps, strict=True)
            ]
            shared[own], slides = held, apply("and", is_near, apply("less", jumps[own], 0))
            rates = [apply("where", slides, *pair) for pair in zip(shared, rates, strict=True)]
    return rates


def _surfaces(
    discretisation: Semidiscretisation, equation: Equation
) -> Iterator[tuple[Expression, Expression, list[Expression], list[Expression]]]:
    """For each threshold: is the species there, the rate back to it, and the reactions below and above."""
    case, own, placed = discretisation.case, equation.own, discretisation.placed
    value, reactions = cell(equation.index), [each.reaction for each in discretisation.equations]
    if switches_at_zero(own, [equation.reaction]):
        # If it is never negative, a stage below zero counts too, and rises so slowly that it ends there.
        is_near = apply("less_equal" if own.value in always_positive(case) else "equal", value, 0)
        above = [placed(substitute(each, switches_at_zero(own, reactions).get)) for each in reactions]
        yield is_near, -value / (4 * leaf("dt")), discretisation.reactions, above
    for level, switches in thresholds(case.derived(System), own).items():
        sides = [{own: level} | {each: number(its[at]) for each, its in switches.items()} for at in (0, 1)]
        lower, upper = ([substitute(each, side.get) for each in reactions] for side in sides)
        jump = linear_terms(upper[equation.index] - lower[equation.index])
        # Most switches drive the species away, or have no jump, and then must cost nothing.
        if level.constant != 0 and any(
            weight < 0 if term.constant else weight for term, weight in jump.items()
        ):
            gap, margin = placed(level) - value, placed(case.time.tolerance * apply("abs", level))
            # A slower return would be smooth, and the error estimate would not see that it is late.
            is_near, back = apply("less_equal", apply("abs", gap), margin), 2 * gap / leaf("dt")
            yield is_near, back, list(map(placed, lower)), list(map(placed, upper))


def projected_rates(discretisation: Semidiscretisation) -> tuple[list[Expression], list[Expression]]:
    """Each species' whole rate as a stage sees it, and whether a bound holds it."""
    species = discretisation.case.species
    seen = {cell(index): _within(each, cell(index)) for index, each in enumerate(species) if each.clip}
    rates = [discretisation.rate(each) for each in discretisation.equations]
    if discretisation.case.time.adaptive:
        rates = _sliding(discretisation, rates)
        seen |= _roots_at_zero(discretisation.case, rates)
    rates = [substitute(rate, seen.get) for rate in rates] if seen else rates
    held = [is_held(each, cell(index), rates[index]) for index, each in enumerate(species)]
    return [apply("where", test, 0, rate) for test, rate in zip(held, rates, strict=True)], held


def bounded_kick(discretisation: Semidiscretisation, equation: Equation, drifted: Expression) -> Expression:
    """What noise adds in one step to a clipped species, which its rate alone takes to `drifted`.

    A kick is cut to the distance from the nearer bound in *both* directions, so its mean stays zero.
    """
    species = equation.species
    if species.clip is None or (noise := discretisation.noise(equation)).constant == 0:
        return number(0)
    room = apply("max", apply("min", drifted - species.clip[0], species.clip[1] - drifted), 0)
    return node("clip", (leaf("dt") * noise, -room, room))
