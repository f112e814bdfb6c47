"""All of a tree's first derivatives in one walk, for systems of many species."""

from collections.abc import Sequence

from mpird.expressions.derivatives import ZERO, chain, derivative, partials
from mpird.expressions.tree import Expression, number, walk


def gradient(root: Expression, variables: Sequence[Expression]) -> list[Expression]:
    """The trees that `derivative` gives, by sparse forward differentiation."""
    slopes: dict[Expression, dict[Expression, Expression]] = {each: {each: number(1.0)} for each in variables}
    for current in walk([root], lambda each: each not in slopes):
        if current in slopes:
            continue
        inner = [slopes[operand] for operand in current.operands]
        found: dict[Expression, Expression] = {}
        if current.kind in ("where", "min", "max"):
            found = {each: derivative(current, each) for part in inner for each in part}
        elif any(inner):
            for place, (outer, part) in enumerate(zip(partials(current), inner, strict=False)):
                if outer.constant == 1 and not found:
                    found = dict(part)  # A long sum hands its slopes on untouched.
                else:
                    found |= {
                        each: found.get(each, ZERO) + chain(current, place, outer, slope)
                        for each, slope in part.items()
                    }
        slopes[current] = {each: slope for each, slope in found.items() if slope is not ZERO}
    return [slopes[root].get(each, ZERO) for each in variables]
