"""The [reactions] of a case, as chemists write them: their rates by mass action, and what they conserve."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from mpird.case.frozen import FrozenDict
from mpird.case.mistakes import Mistakes
from mpird.expressions.hints import nearest
from mpird.expressions.spelling import PLAIN_SIGNS, plain_name, shown
from mpird.expressions.tokens import NAME, ExpressionError
from mpird.expressions.tree import Expression, apply

_ARROW = re.compile(r"(?P<both><-+>|<=+>|[⇌⇄↔⟷])|(?P<on>-+>|[→⟶])|[-<>=←]+")
_TERM = re.compile(rf"\s*(?:([0-9]{{1,3}}(?:\.[0-9]{{1,6}}|/[1-9][0-9]?)?)\s*\*?\s*)?({NAME.pattern})?\s*")
Side = Mapping[str, Fraction]
"""How many of each species, or of a parameter, which is held at its value."""


class Reaction(NamedTuple):
    reactants: Side
    products: Side
    constants: Mapping[str, Any]
    """By key, as typed: the forward one, and any backward one."""

    def change(self, name: str) -> Fraction:
        return Fraction(self.products.get(name, 0) - self.reactants.get(name, 0))

    @property
    def text(self) -> str:
        left, right = (weighted_sum(side) or "∅" for side in self[:2])
        return f"{left} {'⇌' if len(self.constants) > 1 else '→'} {right}"

    def rate(
        self, parse: Callable[[str, Any], tuple[str, Expression]], names: Mapping[str, Expression]
    ) -> tuple[str, Expression]:
        """Its net rate, as text and as a tree."""
        texts, trees = [], []
        for side, constant in zip(self[:2], self.constants.items(), strict=False):
            text, tree = parse(*constant)
            factors = [f"({text})" if tree.operands else text.removesuffix(".0")]
            for name, count in side.items():
                tree = tree * apply("power", names[name], float(count))
                factors.append(name if count == 1 else f"{name}^{float(count):g}")
            texts.append(" * ".join(factors).removeprefix("1 * "))
            trees.append(tree)
        return (f"({' - '.join(texts)})", trees[0] - trees[1]) if len(trees) > 1 else (texts[0], trees[0])


class Network(NamedTuple):
    reactions: tuple[Reaction, ...] = ()
    totals: Mapping[str, Side] = FrozenDict()
    """The sums of species that no reaction changes, each under a species whose rate the others then give."""


def weighted_sum(side: Side) -> str:
    """Such as "a + 2 b"."""
    terms = (f"{float(count):g} {name}".removeprefix("1 ") for name, count in side.items())
    return " + ".join(terms).replace("+ -1 ", "- ").replace("+ -", "- ")


def read_reactions(document: Mapping[str, Any], mistakes: Mistakes) -> tuple[Reaction, ...]:
    species, found = document.get("species") or {}, []
    for text, value in (document.get("reactions") or {}).items():
        key, constants = "reactions." + shown(text).strip('"'), value if isinstance(value, list) else [value]
        try:
            *sides, ways = _parse(text, [*species, *(document.get("parameters") or ())])
        except ExpressionError as error:
            mistakes.add(key, error)
            continue
        # Each constant's key seeds its random numbers, so a long one is kept whole.
        keys = [f"reactions.{text}" + f".{index}" * (ways > 1) for index in range(ways)]
        reaction = Reaction(sides[0], sides[1], dict(zip(keys, constants, strict=False)))
        named = {name: species[name] or {} for side in sides for name in side if name in species}
        if len(constants) != ways:
            wanted = (
                "two rate constants, as [forward, backward]"
                if ways > 1
                else "one rate constant; <-> takes two"
            )
            mistakes.add(key, f"it needs {wanted}")
        elif not any(map(reaction.change, named)):
            mistakes.add(key, "it changes no species")
        elif len({each.get("on") for each in named.values()}) > 1:
            mistakes.add(key, "its species live in different places; write what a wall trades as a flux")
        elif held := [name for name, each in named.items() if "constraint" in each and reaction.change(name)]:
            mistakes.add(key, f"{held[0]} has no rate; write its source into its constraint")
        else:
            found.append(reaction)
    return tuple(found)


def _parse(text: str, names: Collection[str]) -> tuple[Any, Any, int]:
    """The two sides, and in how many ways it runs."""
    plain = text.translate(PLAIN_SIGNS)
    arrows = list(_ARROW.finditer(plain))
    if len(arrows) > 1 and arrows[0].lastgroup and arrows[1].lastgroup:
        raise ExpressionError("a reaction has one arrow; give each step a line", text, arrows[1].start())
    if odd := [each.start() for each in arrows if not each.lastgroup] or [len(text)] * (not arrows):
        raise ExpressionError("expected an arrow, -> or <->, with + between the species", text, odd[0])

    def side(position: int, stop: int) -> Side:
        counts: dict[str, Fraction] = {}
        while counts or plain[position:stop].strip() not in ("", "0", "∅", "Ø", "ø"):
            term = _TERM.match(plain, position, stop)
            assert term is not None
            if not term[2]:
                raise ExpressionError("expected a species' name", text, term.end())
            if (name := plain_name(term[2])) not in names:
                hint = nearest(name, names, is_called=False).replace(" * ", " + ")
                raise ExpressionError(f"unknown species {shown(name)}{hint}", text, term.start(2))
            counts[name] = counts.get(name, 0) + Fraction(term[1] or 1)
            if term.end() == stop:
                break
            if plain[term.end()] != "+":
                raise ExpressionError("expected +; write two of a species as 2 a", text, term.end())
            position = term.end() + 1
        return counts

    return side(0, arrows[0].start()), side(arrows[0].end(), len(text)), 1 + (arrows[0].lastgroup == "both")


def with_reactions(
    own: tuple[str, Expression], name: str, rates: Sequence[tuple[Reaction, tuple[str, Expression]]]
) -> tuple[str, Expression]:
    """A species' own formula, as text and as a tree, with what the reactions make of it added."""
    text, tree = own
    text = "" if tree.constant == 0 else text
    for reaction, (typed, rate) in rates:
        if change := float(reaction.change(name)):
            term = abs(change) * rate
            tree = tree + term if change > 0 else -term if tree.constant == 0 else tree - term
            text += f" {'+-'[change < 0]} " + f"{abs(change):g} * " * (abs(change) != 1) + typed
    return text.removeprefix(" + ").strip(), tree


def conserved_totals(reactions: Sequence[Reaction], names: Sequence[str]) -> dict[str, Side]:
    """A basis of the stoichiometry's left null space among these species, by Gaussian elimination."""
    laws = {name: {other: Fraction(other == name) for other in names} for name in names}
    for reaction in reactions:
        drifts = {
            at: sum(law[name] * reaction.change(name) for name in law if law[name])
            for at, law in laws.items()
        }
        # Spending a law that drifts alone in its direction keeps the other weights positive.
        moved = [at for at in laws if drifts[at]][::-1]
        if pivot := min(
            moved, key=lambda at: sum(drifts[at] * drifts[other] > 0 for other in moved), default=""
        ):
            spent = laws.pop(pivot)
            for at in set(moved) - {pivot}:
                laws[at] = {name: laws[at][name] - spent[name] * drifts[at] / drifts[pivot] for name in names}
    scales = {at: math.lcm(*(each.denominator for each in law.values())) for at, law in laws.items()}
    return {at: {name: each * scales[at] for name, each in law.items() if each} for at, law in laws.items()}
