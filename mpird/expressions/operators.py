"""All that is known of each operation, but its vector code. That is tested against the NumPy form here."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np


class Elementary(NamedTuple):
    """One that users call by name."""

    numpy: Callable[..., Any]
    slopes: str = ""
    """With respect to each argument, between semicolons, where f is the result. A step counts as flat."""
    cost: int = 1
    """About how many instructions it takes."""
    trend: Literal["rises", "falls", "rises with |a|", "falls with |a|", ""] = ""
    """It gives the bounds over an interval. `intervals.py` has those of the others."""
    shape: Literal["step", "wave", "bump", "own", ""] = ""
    """What a time step could pass over. A front's slope is a bump; `variation.py` measures an "own"."""
    arguments: str = "a"


def _erf(value: Any) -> Any:
    from scipy.special import erf  # Slow to load, and seldom needed.

    return erf(value)


ELEMENTARY = {
    "abs": Elementary(np.abs, "(0 < a) - (a < 0)", 1, "rises with |a|"),
    "sign": Elementary(np.sign, "", 1, "rises", "step"),
    "floor": Elementary(np.floor, "", 1, "rises", "step"),
    "ceil": Elementary(np.ceil, "", 1, "rises", "step"),
    "sqrt": Elementary(np.sqrt, "0.5 / f", 12, "rises"),
    "exp": Elementary(np.exp, "f", 35, "rises", "own"),
    "log": Elementary(np.log, "1 / a", 35, "rises"),
    "log2": Elementary(np.log2, "1 / (a * log(2))", 35, "rises"),
    "log10": Elementary(np.log10, "1 / (a * log(10))", 35, "rises"),
    "erf": Elementary(_erf, "2 / sqrt(pi) * exp(-a * a)", 80, "rises", "bump"),
    "sin": Elementary(np.sin, "cos(a)", 35, "", "wave"),
    "cos": Elementary(np.cos, "-sin(a)", 35, "", "wave"),
    "tan": Elementary(np.tan, "1 + f * f", 35, "", "wave"),
    "asin": Elementary(np.arcsin, "1 / sqrt(1 - a * a)", 60, "rises"),
    "acos": Elementary(np.arccos, "-1 / sqrt(1 - a * a)", 60, "falls"),
    "atan": Elementary(np.arctan, "1 / (1 + a * a)", 60, "rises", "own"),
    "sinh": Elementary(np.sinh, "cosh(a)", 60, "rises"),
    "cosh": Elementary(np.cosh, "sinh(a)", 35, "rises with |a|"),
    "tanh": Elementary(np.tanh, "1 - f * f", 35, "rises", "bump"),
    "sech": Elementary(lambda value: 1 / np.cosh(value), "-f * tanh(a)", 60, "falls with |a|", "bump"),
    "mod": Elementary(np.mod, "1; -floor(a / b)", 20, arguments="ab"),
    # Flat at the origin, as abs is, so that hypot(u, v)^2 has its slope there.
    "hypot": Elementary(
        np.hypot, "where(f, a / f, 0); where(f, b / f, 0)", 35, "rises with |a|", arguments="ab"
    ),
    "atan2": Elementary(np.arctan2, "x / (y * y + x * x); -y / (y * y + x * x)", 60, arguments="yx"),
}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: np.where(test(*operands), 1.0, 0.0)


TRUTHS = {
    **{name: _truth(getattr(np, name)) for name in ("less", "less_equal", "equal", "not_equal")},
    **{name: _truth(getattr(np, f"logical_{name}")) for name in ("and", "or", "not")},
}
OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide", "power", "where")},
    "negate": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    **TRUTHS,
    **{name: each.numpy for name, each in ELEMENTARY.items()},
}


def having(part: str, *values: str) -> tuple[str, ...]:
    """The functions with such a `trend` or `shape`."""
    return tuple(name for name, each in ELEMENTARY.items() if getattr(each, part) in values)


SWITCHES = frozenset({*TRUTHS, *having("shape", "step"), "mod"})
"""The operators whose values jump."""
