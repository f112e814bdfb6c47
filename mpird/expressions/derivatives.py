"""Exact derivatives of trees."""

import math
from collections.abc import Sequence
from functools import lru_cache

from mpird.expressions.tree import Expression, apply, number, walk

ZERO = number(0.0)
_RING = ("add", "subtract", "negate", "multiply")


@lru_cache(maxsize=4096)
def _can_overflow(argument: Expression) -> bool:
    return any(
        each.kind in ("exp", "sinh", "cosh")
        or (each.kind == "power" and not abs(each.operands[1].constant or 9) <= 4)
        for each in walk([argument])
    )


def _chain(result: Expression, place: int, outer: Expression | float, slope: Expression) -> Expression:
    """The chain rule's term for one operand. A function that saturates, as 1 / (1 + exp(u)) does, is flat
    where its operand has overflowed, though the product there is 0 * inf.
    """
    saturates = result.kind not in _RING and (result.kind, place) != ("divide", 0)
    if saturates and _can_overflow(result.operands[place]):
        return apply("where", apply("less", apply("abs", slope), math.inf), outer * slope, 0)
    return outer * slope


def gradient(root: Expression, variables: Sequence[Expression], plain: bool = False) -> list[Expression]:
    """By sparse forward differentiation. Steps, such as comparisons and `floor`, count as flat.

    The `plain` form is for reading: it takes no care of overflow.
    """
    slopes = {each: {each: number(1.0)} for each in variables}
    for current in walk([root], lambda each: each not in slopes):
        if current in slopes:
            continue
        inner = [slopes[operand] for operand in current.operands]
        found: dict[Expression, Expression] = {}
        if current.kind in ("where", "min", "max"):
            (first, *_), (one, other) = current.operands, inner[-2:]
            test = first if current.kind == "where" else apply("equal", current, first)
            found = {
                each: apply("where", test, one.get(each, ZERO), other.get(each, ZERO)) for each in one | other
            }
        elif any(inner):
            for place, (outer, part) in enumerate(zip(partials(current), inner, strict=False)):
                if outer.constant == 1 and not found:
                    found = dict(part)  # A long sum hands its slopes on untouched.
                    continue
                for each, slope in part.items():
                    term = outer * slope if plain else _chain(current, place, outer, slope)
                    found[each] = found.get(each, ZERO) + term
        slopes[current] = {each: slope for each, slope in found.items() if slope is not ZERO}
    return [slopes[root].get(each, ZERO) for each in variables]


def derivative(root: Expression, variable: Expression, plain: bool = False) -> Expression:
    return gradient(root, [variable], plain)[0]


def magnitude(root: Expression) -> Expression:
    """A running error bound: rounding each node by a share e changes the value by at most e times this."""
    sizes: dict[Expression, Expression] = {}
    for current in walk([root]):
        inner = [sizes[operand] for operand in current.operands]
        if not inner:
            sizes[current] = ZERO if current.kind == "number" else apply("abs", current)
        elif current.kind == "where":
            sizes[current] = apply("where", current.operands[0], *inner[1:])
        elif current.kind in ("min", "max"):
            sizes[current] = apply("max", *inner)
        else:
            inherited = (
                _chain(current, place, apply("abs", outer), size)
                for place, (outer, size) in enumerate(zip(_partials(current), inner, strict=False))
                if size is not ZERO
            )
            sizes[current] = sum(inherited, apply("abs", current))
    return sizes[root]


def partials(result: Expression) -> list[Expression]:
    """How a node changes with each of its operands, with 1 or 0 for the branches of a choice."""
    if result.kind in ("where", "min", "max"):
        first = result.operands[0]
        taken = apply("not_equal", first, 0) if result.kind == "where" else apply("equal", result, first)
        return [ZERO, taken, 1 - taken][-len(result.operands) :]
    return [ZERO + each for each in _partials(result)]


def _partials(result: Expression) -> tuple[Expression | float, ...]:
    """How a node changes with each of its operands."""
    first, last = result.operands[0], result.operands[-1]
    match result.kind:
        case "add":
            return 1.0, 1.0
        case "subtract":
            return 1.0, -1.0
        case "multiply":
            return last, first
        case "divide":
            return 1 / last, -result / last
        case "power":
            return last * apply("power", first, last - 1), result * apply("log", first)
        case "negate":
            return (-1.0,)
        case "abs":
            return (apply("less", 0, first) - apply("less", first, 0),)
        case "sqrt":
            return (0.5 / result,)
        case "exp":
            return (result,)
        case "log":
            return (1 / first,)
        case "sin":
            return (apply("cos", first),)
        case "cos":
            return (-apply("sin", first),)
        case "tan":
            return (1 + result * result,)
        case "tanh":
            return (1 - result * result,)
        case "log2":
            return (1 / (first * math.log(2)),)
        case "log10":
            return (1 / (first * math.log(10)),)
        case "sinh":
            return (apply("cosh", first),)
        case "cosh":
            return (apply("sinh", first),)
        case "sech":
            return (-result * apply("tanh", first),)
        case "asin":
            return (1 / apply("sqrt", 1 - first * first),)
        case "acos":
            return (-1 / apply("sqrt", 1 - first * first),)
        case "atan":
            return (1 / (1 + first * first),)
        case "atan2":
            square = first * first + last * last
            return last / square, -first / square
        case "hypot":
            # Flat at the origin, as abs is, so that hypot(u, v)^2 has its slope there.
            return tuple(apply("where", result, each / result, 0) for each in result.operands)
        case "mod":
            return 1.0, -apply("floor", first / last)
        case "erf":
            return (2 / math.sqrt(math.pi) * apply("exp", -first * first),)
    return ()
