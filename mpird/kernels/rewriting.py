"""Cheaper forms of an expression. Each depends on the tree alone, so every rank rounds alike.

They bring in one kind of node, `fma` (a b + c, rounded once). A `sum` is an addition that is never fused,
so that its two sides stay interchangeable.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from mpird.expressions.tree import Expression, apply, node, number, rebuild, walk

CLOCK_KINDS = frozenset({"t", "dt"})
Rule = Callable[[Expression, list[Expression]], Expression]


def _rewrite(roots: Sequence[Expression], rule: Rule) -> list[Expression]:
    """From the leaves up: `rule` gets each node, and its operands as already rewritten."""
    results: dict[Expression, Expression] = {}
    for current in walk(roots):
        results[current] = rule(current, [results[operand] for operand in current.operands])
    return [results[root] for root in roots]


def _multiplied_out(base: Expression, exponent: float) -> Expression:
    if exponent < 0:
        return 1 / _multiplied_out(base, -exponent)
    if exponent % 1:
        return _multiplied_out(base, exponent - 0.5) * apply("sqrt", base)
    if exponent == 0:
        return number(1)
    half = _multiplied_out(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def expand_powers(roots: Sequence[Expression]) -> list[Expression]:
    """Small whole and half powers become products and square roots."""

    def rule(current: Expression, operands: list[Expression]) -> Expression:
        exponent = operands[1].constant if current.kind == "power" else None
        if exponent is not None and abs(exponent) <= 32 and exponent % 0.5 == 0:
            return _multiplied_out(operands[0], exponent)
        return rebuild(current, operands)

    return _rewrite(roots, rule)


def _split_sign(value: Expression) -> tuple[bool, Expression]:
    if value.kind == "negate":
        return True, value.operands[0]
    if value.constant is not None and value.constant < 0:
        return True, -value
    return False, value


def _signs_outward(current: Expression, operands: list[Expression]) -> Expression:
    """So that the -r u v² of one species and the r u v² of another share their product."""
    if current.kind not in ("multiply", "divide"):
        return rebuild(current, operands)
    (left_negative, left), (right_negative, right) = map(_split_sign, operands)
    if current.kind == "divide" and right.constant and 1e-30 < right.constant < 1e30:
        result = left * (1 / right.constant)
    else:
        result = apply(current.kind, left, right)
    return -result if left_negative != right_negative else result


def _is_exact(product: Expression) -> bool:
    return any(each.constant and math.frexp(each.constant)[0] == 0.5 for each in product.operands)


def streamline(roots: Sequence[Expression]) -> list[Expression]:
    """For code that runs at every step: fuse each product that is exact or has just one use."""
    roots = _rewrite(expand_powers(roots), _signs_outward)
    uses = Counter(
        _split_sign(operand)[1] for each in walk(roots) if each.kind != "negate" for operand in each.operands
    )

    def rule(current: Expression, operands: list[Expression]) -> Expression:
        if current.kind in ("add", "subtract"):
            terms = [operands[0], -operands[1] if current.kind == "subtract" else operands[1]]
            for side in (1, 0):
                negative, product = _split_sign(operands[side])
                if product.kind == "multiply" and (
                    uses[_split_sign(current.operands[side])[1]] == 1 or _is_exact(product)
                ):
                    negative ^= side == 1 and current.kind == "subtract"
                    left, right = product.operands
                    return node("fma", (-left if negative else left, right, terms[1 - side]))
        return rebuild(current, operands)

    return _rewrite(roots, rule)


def linear_terms(root: Expression) -> dict[Expression, float]:
    """As a weighted sum: the weight of each term. A constant is a weight of the number 1."""
    (root,) = _rewrite(expand_powers([root]), _signs_outward)

    def parts(current: Expression) -> list[tuple[Expression, float]]:
        signs = {"add": (1, 1), "subtract": (1, -1), "negate": (-1,)}
        if current.kind in signs:
            return list(zip(current.operands, signs[current.kind], strict=True))
        if current.kind == "multiply":
            for factor, other in (current.operands, current.operands[::-1]):
                if factor.constant is not None:
                    return [(other, factor.constant)]
        return [(number(1), current.value)] if current.constant not in (None, 1) else []

    weights: dict[Expression, float] = defaultdict(float, {root: 1.0})
    terms: dict[Expression, float] = defaultdict(float)
    # Each node after all that use it, so that its weight is whole.
    for current in reversed(list(walk([root], lambda each: bool(parts(each))))):
        for part, factor in parts(current):
            (weights if parts(part) else terms)[part] += factor * weights[current]
    return dict(terms) if parts(root) else {root: 1.0}


def gathered_step(value: Expression, rate: Expression, dt: Expression) -> Expression:
    """value + dt rate, with like terms gathered, so that each term costs one operation."""
    weights = {term: weight * dt for term, weight in linear_terms(rate).items()}
    # The largest term comes last, so that the sum is rounded just once at that size.
    weights[value] = 1 + weights.pop(value, number(0))
    total = weights.pop(number(1), None)
    for term, weight in weights.items():
        total = weight * term if total is None else node("fma", (weight, term, total))
    return total or value


# Rough instruction counts, for choosing tile sizes and how far to unroll.
_COSTS = {"divide": 8, "sqrt": 12, "uniform": 90, "normal": 180, "power": 80, "negate": 0}
_COSTS |= dict.fromkeys(("exp", "log", "sin", "cos", "tan", "tanh"), 35)


def cost(roots: Sequence[Expression]) -> int:
    """For each cell. What depends on the time alone is worked out before the loop."""
    return sum(_COSTS.get(each.kind, 1) for each in walk(roots) if each.operands and each.needs - CLOCK_KINDS)
