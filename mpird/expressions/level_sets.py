"""A test as a level set: a function that is positive where the test is true, and zero on its edge."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from mpird.expressions.operators import SWITCHES
from mpird.expressions.tree import COORDINATES, Expression, apply, fold, unless_nan, walk

Value = TypeVar("Value")
ROUNDING = 1e-12
"""A point this close to the edge is outside, so that an edge along the cells' faces leaves no slivers."""


def level_set(test: Expression, negated: bool = False) -> Expression | None:
    """None unless it is made of inequalities and data files. A file gives the share of each cell inside."""
    kind, parts = test.kind, test.operands
    if kind == "not" or (kind == "subtract" and parts[0].constant == 1):
        return level_set(parts[-1], not negated)
    if kind == "file" or test.constant is not None:
        share = test if kind == "file" else apply("not_equal", test, 0)
        return 0.5 - share if negated else share - 0.5
    if kind in ("less", "less_equal"):
        smooth = {each.kind for each in walk(parts, lambda each: each.kind not in SWITCHES - {"mod"})}
        if test.needs & {"uniform", "normal"} or smooth.isdisjoint({*COORDINATES, "file"}):
            return None
        low, high = parts[::-1] if negated else parts
        level = high - low - ROUNDING * (apply("abs", low) + apply("abs", high))
        # Where a side has no value, as past the end of a root, the inequality just fails.
        return unless_nan(level, 1e-300 * negated)
    if kind not in ("and", "multiply", "or", "add"):
        return None
    one, other = (level_set(each, negated) for each in parts)
    return one and other and apply("min" if (kind in ("and", "multiply")) != negated else "max", one, other)


def by_inequality(
    level: Expression, rule: Callable[[Expression], Value], join: Callable[..., Value]
) -> Value:
    """Each inequality must be interpolated by itself, since their sides need not have the same units.

    `join` takes "min" or "max", and what the `rule` made of two of them.
    """
    return fold(
        [level],
        lambda each, inner: join(each.kind, *inner) if inner else rule(each),
        lambda each: each.kind in ("min", "max"),
    )[level]


def share_inside(level: Expression, ends: Callable[[Expression], Iterable[Expression]]) -> Expression:
    """Of a segment that crosses the edge. `ends` gives an inequality's level set at its two ends."""

    def share(inequality: Expression) -> Expression:
        one, other = ends(inequality)
        span = apply("abs", one) + apply("abs", other)
        return apply("where", span, (apply("max", one, 0) + apply("max", other, 0)) / span, 0)

    return by_inequality(level, share, apply)
