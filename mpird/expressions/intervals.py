"""Interval arithmetic on trees: expressions for a lower and an upper bound, while some leaves range.

The bounds hold up to rounding. They are exact where each appears once, and otherwise close in on the true
range as the intervals shrink. Where an expression has no value, its bounds may be NaN.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial, reduce
from typing import NamedTuple

from mpird.expressions.operators import ELEMENTARY, TRUTHS
from mpird.expressions.tree import Expression, apply, number, rebuild, walk


class Interval(NamedTuple):
    low: Expression
    high: Expression

    def holds_zero(self) -> Expression:
        return apply("and", apply("less_equal", self.low, 0), apply("less_equal", 0, self.high))


def enclose(roots: Iterable[Expression], spans: Mapping[Expression, Interval]) -> dict[Expression, Interval]:
    """Bounds on the nodes of these trees, while some leaves or inner nodes range over their `spans`."""
    bounds = dict(spans)
    for current in walk(roots, lambda each: each not in spans):
        if current in spans:
            continue
        operands = [bounds[each] for each in current.operands]
        if all(each.low is each.high for each in operands):
            value = rebuild(current, (each.low for each in operands))
            bounds[current] = Interval(value, value)
        else:
            bounds[current] = _enclose_node(current, *operands)
    return bounds


def over(kind: str, values: Iterable[Expression]) -> Expression:
    """The "min", "max", "and" or "or" of them all."""
    return reduce(partial(apply, kind), dict.fromkeys(values))


def hull(*values: Expression) -> Interval:
    return Interval(over("min", values), over("max", values))


def lesser(one: Expression | float, other: Expression | float) -> Expression:
    """Cheaper than `min`, which has to pass NaN on. This gives the `other`."""
    return apply("where", apply("less", one, other), one, other)


def greater(one: Expression | float, other: Expression | float) -> Expression:
    return apply("where", apply("less", other, one), one, other)


def _unless(condition: Expression, exception: tuple[float, float], usual: Interval) -> Interval:
    return Interval(*(apply("where", condition, *pair) for pair in zip(exception, usual, strict=True)))


def _rising(kind: str, span: Interval) -> Interval:
    return Interval(apply(kind, span.low), apply(kind, span.high))


def _falling(kind: str, span: Interval) -> Interval:
    return Interval(apply(kind, span.high), apply(kind, span.low))


def magnitude(span: Interval) -> Interval:
    """Bounds on the absolute value."""
    least = apply("max", apply("max", span.low, -span.high), 0)
    return Interval(least, apply("max", -span.low, span.high))


def _corners(kind: str, left: Interval, right: Interval) -> Interval:
    return hull(*(apply(kind, one, other) for one in left for other in right))


def _quotient(above: Interval, below: Interval) -> Interval:
    return _unless(below.holds_zero(), (-math.inf, math.inf), _corners("divide", above, below))


def _crosses_zero(span: Interval) -> Expression:
    return apply("and", apply("less", span.low, 0), apply("less_equal", 0, span.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    constant = exponent.low.constant
    if constant is not None and constant % 2 == 0:
        return _corners("power", magnitude(base), exponent)
    corners = _corners("power", base, exponent)
    if constant is not None and constant > 0:
        return corners
    # Across zero, an even power has its least value and a negative one its pole.
    crosses = _crosses_zero(base)
    alternates = apply("and", apply("less", base.low, 0), apply("not_equal", *exponent))
    pole = apply("or", alternates, apply("and", crosses, apply("less", exponent.low, 0)))
    least = apply("where", crosses, apply("min", corners.low, 0), corners.low)
    return _unless(pole, (-math.inf, math.inf), Interval(least, corners.high))


def _passes(span: Interval, point: float, period: float) -> Expression:
    """Whether the span holds `point` plus a whole number of periods."""
    return apply("less", *(apply("floor", (end - point) / period) for end in span))


def _wave(kind: str, span: Interval) -> Interval:
    crest, ends = math.pi / 2 if kind == "sin" else 0.0, hull(*_rising(kind, span))
    return Interval(
        apply("where", _passes(span, crest + math.pi, math.tau), -1, ends.low),
        apply("where", _passes(span, crest, math.tau), 1, ends.high),
    )


def _truth(span: Interval) -> Interval:
    """Whether it is other than zero: surely, and possibly."""
    if span.low.kind in TRUTHS and span.high.kind in TRUTHS:
        return span
    return Interval(apply("not", span.holds_zero()), apply("or", *span))


def _remainder(value: Interval, period: Interval) -> Interval:
    turns = _rising("floor", _quotient(value, period))
    taken, wraps = _corners("multiply", turns, period), apply("not_equal", *turns)
    whole = hull(number(0), *period)
    return Interval(
        apply("where", wraps, whole.low, value.low - taken.high),
        apply("where", wraps, whole.high, value.high - taken.low),
    )


def _enclose_node(current: Expression, *operands: Interval) -> Interval:
    kind, first, last = current.kind, operands[0], operands[-1]
    if kind in ELEMENTARY and (trend := ELEMENTARY[kind].trend):
        ends = zip(*(map(magnitude, operands) if trend.endswith("|a|") else operands), strict=True)
        low, high = (apply(kind, *each) for each in ends)
        return Interval(low, high) if trend.startswith("rises") else Interval(high, low)
    match kind:
        case "negate":
            return _falling(kind, first)
        case "add" | "min" | "max":
            return Interval(apply(kind, first.low, last.low), apply(kind, first.high, last.high))
        case "subtract":
            return Interval(first.low - last.high, first.high - last.low)
        case "multiply" if first == last:
            return Interval(*(end * end for end in magnitude(first)))
        case "multiply":
            return _corners(kind, first, last)
        case "divide":
            return _quotient(first, last)
        case "power":
            return _power(first, last)
        case "mod":
            return _remainder(first, last)
        case "sin" | "cos":
            return _wave(kind, first)
        case "tan":
            return _unless(_passes(first, math.pi / 2, math.pi), (-math.inf, math.inf), _rising(kind, first))
        case "atan2":
            on_cut = apply("and", _crosses_zero(first), apply("less", last.low, 0))
            return _unless(on_cut, (-math.pi, math.pi), _corners(kind, first, last))
        case "less" | "less_equal":
            return Interval(apply(kind, first.high, last.low), apply(kind, first.low, last.high))
        case "equal" | "not_equal":
            differs = _truth(Interval(first.low - last.high, first.high - last.low))
            return differs if kind == "not_equal" else _falling("not", differs)
        case "not":
            return _falling(kind, _truth(first))
        case "and" | "or":
            return Interval(*map(partial(apply, kind), _truth(first), _truth(last)))
        case "where":
            (surely, possibly), chosen = _truth(first), operands[1]
            either = apply("min", chosen.low, last.low), apply("max", chosen.high, last.high)
            return Interval(
                *(
                    apply("where", surely, yes, apply("where", possibly, both, no))
                    for yes, both, no in zip(chosen, either, last, strict=True)
                )
            )
    raise NotImplementedError(f"no bounds are known for {kind}")
