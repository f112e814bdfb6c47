"""The arguments of the public Python functions, read as a case's values are."""

import inspect
from collections.abc import Callable
from functools import wraps
from itertools import chain, repeat
from typing import Any, ParamSpec, TypeVar

from mpird.case import values
from mpird.errors import InputError, naming_keywords

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def public(**readers: values.Reader) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Pass these arguments through their readers, unless they are left at their defaults."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        parameters = inspect.signature(function).parameters

        def passed(name: str, value: Any) -> Any:
            is_read = name in readers and value is not parameters[name].default
            return read(name, readers[name], value) if is_read else value

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            given = list(map(passed, chain(parameters, repeat("")), arguments))
            keywords = {name: passed(name, value) for name, value in keywords.items()}
            with naming_keywords():
                return function(*given, **keywords)

        return checked

    return decorate


def read(name: str, reader: values.Reader, value: Any) -> Any:
    try:
        return reader(values.plain(value))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def number(reader: values.Reader = values.real) -> values.Reader:
    """In Python, unlike in a case file, text is no number."""
    return lambda value: reader(_NO_TEXT(value))


def flag(value: Any) -> bool:
    """Python would take "no" for true."""
    if value is not None and not (isinstance(value, int) and value in (0, 1)):
        raise values.expected("True or False", value)
    return bool(value)


def several(reader: values.Reader, *counts: int) -> values.Reader:
    read_each = values.listed(reader, f"a list of {' or '.join(map(str, counts)) or 'them'}", *counts)
    return lambda value: tuple(read_each(value))


_NO_TEXT = values.such_that(values.plain, lambda value: not isinstance(value, str), "a number")
communicator = values.such_that(
    values.plain,
    lambda value: hasattr(value, "Get_rank") and value,
    "an mpi4py communicator that this process is in",
)
