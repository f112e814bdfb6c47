"""The language's built-in names, and the trees that its functions stand for."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from mpird.expressions.tree import Expression, apply, leaf, node


class Function(NamedTuple):
    arguments: tuple[str, ...]
    build: Callable[..., Expression]
    takes_more: bool = False


def _disk(centre_x: Expression, centre_y: Expression, radius: Expression) -> Expression:
    along_x, along_y = leaf("x") - centre_x, leaf("y") - centre_y
    return apply("less_equal", along_x * along_x + along_y * along_y, radius * radius)


def _box(left: Expression, right: Expression, bottom: Expression, top: Expression) -> Expression:
    # Half-open, so that a box holds as many cells as it is wide wherever it lies.
    def between(low: Expression, axis: str, high: Expression) -> Expression:
        return apply("and", apply("less_equal", low, leaf(axis)), apply("less", leaf(axis), high))

    return apply("and", between(left, "x", right), between(bottom, "y", top))


def _extreme(kind: str, *values: Expression) -> Expression:
    return reduce(partial(apply, kind), values)


def _typed(kind: str, *operands: Expression) -> Expression:
    """A word of vector calculus, which `vectors` reduces once the parameters are known."""
    return node(kind, operands)


FUNCTIONS = {
    **{
        name: Function(("a",), partial(apply, name))
        for name in (
            *("abs", "sign", "floor", "ceil", "sqrt", "exp", "log", "log2", "log10", "erf"),
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "sech"),
        )
    },
    **{name: Function(("a", "b"), partial(apply, name)) for name in ("mod", "hypot")},
    "atan2": Function(("y", "x"), partial(apply, "atan2")),
    **{name: Function(("a", "b"), partial(_extreme, name), takes_more=True) for name in ("min", "max")},
    "where": Function(("condition", "a", "b"), partial(apply, "where")),
    **{name: Function(("a",), partial(_typed, name)) for name in ("laplacian", "grad", "ddx", "ddy")},
    "div": Function(("w",), partial(_typed, "div")),
    **{name: Function(("a", "b"), partial(_typed, name)) for name in ("dot", "vector")},
    "disk": Function(("cx", "cy", "r"), _disk),
    "box": Function(("x0", "x1", "y0", "y1"), _box),
}
RANDOM = ("uniform", "normal")
CALLABLE = (*FUNCTIONS, *RANDOM, "steady")
KEYWORDS = ("and", "or", "not")


def argument_names(function: str) -> tuple[str, ...]:
    if function in FUNCTIONS:
        return FUNCTIONS[function].arguments
    return () if function in RANDOM else ("species",)


def usage(function: str) -> str:
    return f"{function}({', '.join(argument_names(function))})"
