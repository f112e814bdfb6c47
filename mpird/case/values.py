"""Readers for single values. Each returns the value in its one spelling, or raises InputError."""

import datetime
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from mpird.case.durations import parse_duration
from mpird.errors import InputError
from mpird.expressions.parser import parse
from mpird.expressions.spelling import PLAIN_SIGNS, fold, is_slip, listing, shown
from mpird.expressions.tokens import ExpressionError

Reader = Callable[[Any], Any]
Value = TypeVar("Value")

_NUMERAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


class NotArithmetic(InputError):
    """Text where a number is due is more than arithmetic on numbers. It may name parameters."""


def plain(value: Any) -> Any:
    """Python's own number for one of NumPy's, or for an array without axes. Any other value is kept."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def plain_lists(value: Any) -> Any:
    return [plain_lists(each) for each in value] if is_list(value) else plain(value)


def is_numeral(value: Any) -> bool:
    return isinstance(value, str) and _NUMERAL.fullmatch(value.translate(PLAIN_SIGNS).strip()) is not None


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def expected(what: str, value: Any) -> InputError:
    found = "a table" if isinstance(value, Mapping) else shown(value)
    return InputError(f"expected {what}, not {found}")


def such_that(
    read: Callable[[Any], Value], test: Callable[[Value], Any], what: str
) -> Callable[[Any], Value]:
    def checked(value: Any) -> Value:
        if not test(result := read(value)):
            raise expected(what, value)
        return result

    return checked


def listed(read_one: Reader, what: str, *counts: int) -> Reader:
    """A list, with one of these lengths if any is given."""
    as_given = such_that(plain, lambda value: is_list(value) and (not counts or len(value) in counts), what)
    return lambda value: [read_one(each) for each in as_given(value)]


def one_or_more(read_one: Reader) -> Reader:
    return lambda value: [read_one(each) for each in (value if is_list(value) else [value])]


def _number(value: Any) -> float:
    """It may be written as arithmetic in quotes, such as "2 * pi"."""
    try:
        found = parse(value, {}).constant if isinstance(value, str) else plain(value)
        if isinstance(found, bool) or not isinstance(found, numbers.Real):
            raise expected("a number", value)
        return float(found)
    except ExpressionError as error:
        raise NotArithmetic(f"expected a number: {error}") from None
    except OverflowError:
        raise InputError("the number is too large") from None


bound = such_that(_number, lambda value: not math.isnan(value), "a finite number")
real = such_that(_number, math.isfinite, "a finite number")
positive = such_that(real, lambda value: value > 0, "a number above 0")
not_negative = such_that(real, lambda value: value >= 0, "a number that is not negative")
interval = such_that(
    listed(bound, "[lowest, highest]", 2), lambda ends: ends[0] < ends[1], "[lowest, highest] in that order"
)


def whole(least: int, most: int) -> Reader:
    def read(value: Any) -> int:
        result = real(value)
        # Digits are read as they are, because a float cannot hold every 64-bit seed.
        exact = isinstance(value, numbers.Integral) or re.fullmatch(r"\s*[0-9]{1,30}\s*", str(value))
        count = int(value) if exact else int(result)
        if not (result.is_integer() and least <= count <= most):
            raise expected(f"a whole number from {least} to {most}", value)
        return count

    return read


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise expected("text in quotes", value)
    if re.search("[\0\ud800-\udfff]", value):
        raise InputError("the text holds bytes that are not characters")
    return value


def word(choices: Iterable[str], aliases: Mapping[str, str] | None = None) -> Reader:
    """One of `choices`, in any letter case and with any separators."""
    names = list(choices)
    meanings = {
        fold(key): name for key, name in {**{name: name for name in names}, **(aliases or {})}.items()
    }

    def read(value: Any) -> str:
        if not isinstance(value, str | int):
            raise expected(f"one of {', '.join(names)}", value)
        value = value if isinstance(value, str) else shown(value)
        if fold(value) not in meanings:
            # The nearest word may be another method, or the opposite: rk4 for rk2, periodic for aperiodic.
            near = [name for name in names if is_slip(fold(value), fold(name))]
            hint = f"did you mean {near[0]}?" if near else f"choose from {listing(names)}"
            raise InputError(f"unknown value {shown(value)}; {hint}")
        return meanings[fold(value)]

    return read


def switch(value: Any) -> bool:
    return bool(_SWITCH(value) == "true")


_SWITCH = word(
    ("true", "false"), dict.fromkeys(("yes", "on", "1"), "true") | dict.fromkeys(("no", "off", "0"), "false")
)


def per_axis(read_one: Reader) -> Reader:
    def read(value: Any) -> Any:
        if isinstance(value, str) and re.fullmatch(r"\s*[0-9.]+(\s*[xX×]\s*[0-9.]+){1,2}\s*", value):
            value = re.split("[xX×]", value)
        what = "[along x, along y], with one entry in 1D and three in 3D"
        if is_list(value) and len(value) > 3:
            raise InputError(f"{expected(what, value)}: no number may have a comma in it")
        return listed(read_one, what, 1, 2, 3)(value)

    return read


def cell_span(value: Any) -> list[int]:
    """The first index and the end, as in a Python slice. One number is one layer."""
    ends = [*map(real, value)] if is_list(value) else [real(value), real(value) + 1]
    if not (len(ends) == 2 and 0 <= ends[0] < ends[1] and all(each.is_integer() for each in ends)):
        raise expected("the indices [first, last + 1] of cells, from 0, so that [4, 5] is one layer", value)
    return [*map(int, ends)]


def wall_or_simulated_time(value: Any) -> str | float:
    if isinstance(value, datetime.time):  # what TOML makes of 01:30:00 without quotes
        value = value.isoformat()
    if not isinstance(value, str) or is_numeral(value):
        return positive(value)
    parse_duration(value)
    return " ".join(value.split())


def hints(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(isinstance(each, str | int) for each in value.values()):
        raise expected("a table of MPI-IO hints, such as { striping_factor = 16 }", value)
    return {
        text(key): text(shown(each).lower() if isinstance(each, int) else each) for key, each in value.items()
    }
