"""Cheaper forms of an expression. Each depends on the tree alone, so every rank rounds alike.

They bring in one kind of node, `fma` (a b + c, rounded once). A `sum` is an addition that is never fused,
so that its two sides stay interchangeable.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from mpird.expressions.operators import ELEMENTARY
from mpird.expressions.tree import Expression, apply, fold, leaf, node, number, rebuild, walk, weighted_sum

CLOCK_KINDS = frozenset({"t", "dt", "constant", "coefficient"})
"""The leaves that are the same in every cell."""
Rule = Callable[[Expression, list[Expression]], Expression]


def _rewrite(roots: Sequence[Expression], rule: Rule) -> list[Expression]:
    """From the leaves up: `rule` gets each node, and its operands as already rewritten."""
    results = fold(roots, rule)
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


def lift_numbers(roots: Sequence[Expression]) -> tuple[list[Expression], list[float]]:
    """The trees with `constant` leaves for their numbers, and those numbers. No result changes by a bit."""
    numbers: list[float] = []

    def rule(current: Expression, operands: list[Expression]) -> Expression:
        if current.constant is None or current.constant in (0, 1) or not math.isfinite(current.constant):
            return node(current.kind, tuple(operands), current.value)
        numbers.append(current.constant)
        return leaf("constant", len(numbers) - 1)

    return _rewrite(roots, rule), numbers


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

    return weighted_sum(root, parts)


def _factors(term: Expression) -> list[Expression]:
    """Of a short product, the most repeated first. A long one is cheaper by squaring, and gives none."""
    powers = Counter({term: 1})
    for current in reversed(list(walk([term], lambda each: each.kind == "multiply"))):
        if current.kind == "multiply":
            power = powers.pop(current)
            for operand in current.operands:
                powers[operand] += power
    if powers.total() > 4:
        return []
    return [factor for factor, power in powers.most_common() for _ in range(power)]


def gathered_step(value: Expression, rate: Expression, dt: Expression, factored: bool) -> Expression:
    """value + dt rate, with like terms gathered, so that each term costs one operation.

    If `factored`, products that hold the value join its weight: u (a - (dt v) v) and v (b + (dt v) u).
    """
    weights = linear_terms(rate)
    own = 1 + weights.pop(value, 0) * dt
    total = weights.pop(number(1)) * dt if number(1) in weights else number(0)
    for term, weight in weights.items():
        factors = _factors(term) if factored else []
        if value in factors:
            factors.remove(value)
            own = own + reduce(operator.mul, factors, weight * dt)
        else:
            total = _plus_product(total, weight * dt, term)
    # The largest term comes last, so that the sum is rounded just once at that size.
    return _plus_product(total, own, value)


def _plus_product(total: Expression, left: Expression, right: Expression) -> Expression:
    return left * right if total.constant == 0 else node("fma", (left, right, total))


# Rough instruction counts, for choosing tile sizes and how far to unroll.
_COSTS = {"divide": 8, "uniform": 90, "normal": 180, "power": 80, "negate": 0}
_COSTS |= {name: each.cost for name, each in ELEMENTARY.items()}


def cost(roots: Sequence[Expression]) -> int:
    """For each cell. What depends on the time alone is worked out before the loop."""
    return sum(_COSTS.get(each.kind, 1) for each in walk(roots) if each.operands and each.needs - CLOCK_KINDS)


def are_conserved(reactions: Sequence[Expression]) -> list[bool]:
    """For each species, whether the others' reactions can cancel its own, so that it is part of a total."""
    sums = [linear_terms(each) for each in reactions]
    terms = list(dict.fromkeys(term for each in sums for term in each))
    weights = np.array([[each.get(term, 0.0) for term in terms] for each in sums])
    if not np.isfinite(weights).all():
        return [True] * len(sums)
    rank = np.linalg.matrix_rank(weights)
    return [np.linalg.matrix_rank(weights * others[:, None]) == rank for others in 1 - np.eye(len(sums))]
