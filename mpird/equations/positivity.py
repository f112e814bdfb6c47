"""What the form of the equations says about species near zero."""

from collections.abc import Collection, Iterable

from mpird.case.model import Case
from mpird.equations.linearisation import linearise
from mpird.equations.system import Equation, System
from mpird.equations.terms import species_in
from mpird.expressions.derivatives import ZERO, derivative
from mpird.expressions.far import walk_far
from mpird.expressions.intervals import Interval, enclose
from mpird.expressions.operators import SWITCHES
from mpird.expressions.tree import (
    COORDINATES,
    OPERATOR_KINDS,
    Expression,
    leaf,
    node,
    number,
    substitute,
    walk,
)
from mpird.expressions.vectors import at_zero, simplified

HUGE = 1e30
"""Stands for no bound, and its inverse for just above zero, so that intervals meet no 0 * inf or 0 / 0."""


def _is_never_negative(case: Case, root: Expression, positive: Collection[str]) -> bool:
    """Anywhere and at any time of the run, while these species are not negative. False if it cannot tell."""
    sides = zip(COORDINATES, case.grid.origin, case.grid.size, strict=False)
    known = {name: (low, low + size) for name, low, size in sides} | {"t": (0.0, HUGE), "uniform": (0.0, 1.0)}
    positive = {*positive, *(each.name for each in case.species if each.clip and each.clip[0] >= 0)}
    spans = {}
    for each in (each for each in walk([root]) if not each.operands and each.constant is None):
        low = 1 / HUGE if each.kind == "species" and each.value in positive else -HUGE
        spans[each] = Interval(*map(number, known.get(each.kind, (low, HUGE))))
    bounds = enclose([root], spans)
    signed: set[Expression] = set()
    for current in walk([root]):
        # Overflow can leave an interval with no ends where the signs alone still tell.
        parts = current.operands[current.kind == "where" :]
        closed = current.kind in ("add", "multiply", "divide", "where") and signed.issuperset(parts)
        if closed or bounds[current].low.value >= 0:
            signed.add(current)
            if not bounds[current].low.value >= 0:
                spans[current] = Interval(ZERO, number(HUGE))
                bounds |= enclose([root], spans)
    return root in signed


def _only_diffuses(case: Case, equation: Equation) -> bool:
    """At a minimum of zero, are its own second derivatives all that act on it?"""
    own = leaf("species", equation.species.name)
    slopes, terms = [node(kind, (own,)) for kind in OPERATOR_KINDS], equation.operator_terms
    return at_zero(terms, [own]).constant == 0 and all(
        (key.species == equation.index and key.order == max(key[1:]) == 2)
        or at_zero(coefficient, slopes).constant == 0
        for key, coefficient in linearise(terms, case.names).items()
    )


def _switches(own: Expression, reactions: Iterable[Expression]) -> list[Expression]:
    """The steps that a species sets by itself."""
    steps = (each for each in walk(reactions) if each.kind in ("less", "less_equal", "sign"))
    return [each for each in steps if set(species_in(each)) == {own}]


def switches_at_zero(own: Expression, reactions: Iterable[Expression]) -> dict[Expression, Expression]:
    """Those that turn as it leaves zero, as u > 0 starts an uptake of zero order; with their values then."""
    found = {}
    for each in _switches(own, reactions):
        at, above = (substitute(each, {own: number(value)}.get) for value in (0, 1e-100))
        if at is not above and not (at.needs or above.needs):
            found[each] = above
    return found


def chattering(equation: Equation) -> set[Expression]:
    """The others in its own reaction. Under u > 1e-9, the species undershoots zero at every step."""
    own, reactions = equation.own, [equation.reaction]
    return set(_switches(own, reactions)).difference(switches_at_zero(own, reactions))


def thresholds(system: System, own: Expression) -> dict[Expression, dict[Expression, tuple[int, int]]]:
    """By the level at which they turn, the switches in a species, each with its values below and above.

    There are none unless each is in a reaction, and compares a multiple of it with what stands still.
    """
    walls = [wall.amount.expression for each in system.equations for wall in each.species.walls.values()]
    reactions = [each.reaction for each in system.equations]
    far = (each for each in walk(reactions) if each.kind == "far")
    elsewhere = set(walk_far([*walls, *far, *(each.operator_terms for each in system.equations)]))
    found: dict[Expression, dict[Expression, tuple[int, int]]] = {}
    for each in walk_far([*(each.rate for each in system.equations), *walls]):
        if each.kind in SWITCHES - {"and", "or", "not"} and own in species_in(each):
            if each in elsewhere or each not in _switches(own, [each]) or each.needs & {"t", "far"}:
                return {}
            margin = each.operands[0] if each.kind == "sign" else each.operands[1] - each.operands[0]
            if not (slope := derivative(margin, own).constant):
                return {}
            low, level = -(each.kind == "sign"), at_zero(margin, [own]) / -slope
            found.setdefault(level, {})[each] = (low, 1) if slope > 0 else (1, low)
    return found


def _shares_a_switch(system: System, equation: Equation) -> bool:
    """Then it slides along zero, and only its own small debts there keep the other species right."""
    others = walk(each.reaction for each in system.equations if each is not equation)
    return not chattering(equation).isdisjoint(others)


def kept_positive(case: Case, positive: Iterable[str]) -> set[str]:
    """Those of these species that can never turn negative, if none of them is negative now.

    Each must be quasi-positive: where it is zero, neither its reaction nor a wall takes any of it away.
    And its stencil must obey the maximum principle.
    """
    stencil, kept, system = case.grid.stencil, set(positive), case.derived(System)
    if (
        stencil.spectral
        or case.grid.order == 4
        or sum(weight < 0 for row in stencil.weights for weight in row) > 1
    ):
        return set()
    sources = {
        each.species.name: [
            at_zero(formula, [leaf("species", each.species.name)])
            for formula in (each.reaction, *(wall.amount.expression for wall in each.species.walls.values()))
        ]
        for each in system.equations
        if not each.species.constraint
        if each.species.name in kept and _only_diffuses(case, each) and not _shares_a_switch(system, each)
    }
    while True:
        found = {
            name
            for name, formulas in sources.items()
            if name in kept and all(_is_never_negative(case, each, kept) for each in formulas)
        }
        if found == kept:
            return kept
        kept = found


def always_positive(case: Case) -> set[str]:
    """The species that the case's own start and events show to be never negative."""
    settings = [(each.name, each.initial) for each in case.species]
    settings += [pair for event in case.events for pair in event.species.items()]
    unknown = {name for name, each in settings if not _is_never_negative(case, each.expression, [name])}
    return kept_positive(case, set(case.names) - unknown)


def _without_immigration(reaction: Expression) -> Expression:
    """Less the terms of the outermost sum that hold no species."""
    parts = walk([reaction], lambda each: each.kind in ("add", "subtract") and "species" in each.needs)
    results: dict[Expression, Expression] = {}
    for current in parts:
        if current.kind in ("add", "subtract") and "species" in current.needs:
            results[current] = simplified(current, [results[each] for each in current.operands])
        else:
            results[current] = current if "species" in current.needs else ZERO
    return results[reaction]


def _siphons(names: tuple[str, ...], reactions: tuple[Expression, ...]) -> list[frozenset[int]]:
    """Least sets of species that nothing makes once all of them are gone (Angeli, De Leenheer and Sontag)."""

    def largest(group: frozenset[int]) -> frozenset[int]:
        while True:
            zeros = {leaf("species", names[index]) for index in group}
            unmade = frozenset(index for index in group if at_zero(reactions[index], zeros).constant == 0)
            if unmade == group:
                return group
            group = unmade

    found = [group for index in range(len(names)) if (group := largest(frozenset({index})))]
    rest = largest(frozenset(range(len(names))).difference(*found))
    for member in sorted(rest):
        if not any(member in group for group in found):
            group = rest
            for other in sorted(rest):
                smaller = largest(group - {other})
                group = smaller if member in smaller else group
            found.append(group)
    return found


def populations(case: Case) -> list[frozenset[int]]:
    """Groups of species that breed from themselves alone, and whose fortunes may change.

    However few of them are left, those few decide when the group comes back.
    """
    reactions = tuple(_without_immigration(each.reaction) for each in case.derived(System).equations)
    changes, found = any(each.parameters for each in case.events), []
    for group in _siphons(case.names, reactions):
        own = leaf("species", case.names[min(group)])
        rate = at_zero(derivative(reactions[min(group)], own), [own])
        if changes or len(group) > 1 or (rate.needs & {"t", "species"} and _may_be_positive(case, rate)):
            found.append(group)
    return found


def signed_groups(case: Case) -> list[frozenset[int]]:
    """The `populations` in which some member takes from another that is at zero, as in an oscillator."""
    equations = case.derived(System).equations
    sources = [at_zero(_without_immigration(each.reaction), [each.own]) for each in equations]
    taken = [each.constant != 0 and _is_never_negative(case, -each, case.names) for each in sources]
    return [group for group in case.derived(populations) if any(taken[index] for index in group)]


def _may_be_positive(case: Case, rate: Expression) -> bool:
    return not _is_never_negative(case, -rate, kept_positive(case, case.names))
