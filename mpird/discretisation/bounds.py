"""A species' `clip` as part of its equation: a projected dynamical system (Nagurney and Zhang, 1996).

On a bound, a rate that points outward is zero, so the species stays there through every stage. In the one
step that reaches the bound a stage may overshoot it; the rates see the bound, and the step ends on it.
"""

from collections.abc import Sequence

from mpird.case.model import Case, Species
from mpird.discretisation.placement import cell
from mpird.discretisation.semidiscretisation import Semidiscretisation
from mpird.equations.positivity import always_positive, switches_at_zero
from mpird.equations.system import Equation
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
    """Filippov's (1988) rates for a species at zero, where a switch such as u > 0 stops its uptake.

    The switch is on for just that share of the time which takes up what comes in. So the species stays at
    zero, where it would chatter at every step. If it is never negative, a stage that is below zero counts
    too, and rises so slowly that the step ends there.
    """
    for equation in discretisation.equations:
        above = {discretisation.placed(each): value for each, value in switches_at_zero(equation).items()}
        if above:
            jumps = [substitute(each, above.get) - each for each in discretisation.reactions]
            own, rate, jump = cell(equation.index), rates[equation.index], jumps[equation.index]
            reach = "less_equal" if equation.species.name in always_positive(discretisation.case) else "equal"
            slides = apply("and", apply(reach, own, 0), apply("less", jump, 0))
            held = apply("max", rate + jump, apply("min", rate, -own / (4 * leaf("dt"))))
            shared = [each + (held - rate) / jump * its for each, its in zip(rates, jumps, strict=True)]
            shared[equation.index] = held
            rates = [apply("where", slides, *pair) for pair in zip(shared, rates, strict=True)]
    return rates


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
