"""The arguments of the public Python functions, read as a case's values are."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from mpird.case import values
from mpird.errors import InputError, naming_keywords

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def public(**readers: values.Reader) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Pass these arguments through their readers, unless they are left at their defaults."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)

        @wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            call = signature.bind(*arguments, **keywords)
            for name, value in call.arguments.items():
                if name in readers and value is not signature.parameters[name].default:
                    call.arguments[name] = read(name, readers[name], value)
            with naming_keywords():
                return function(*call.args, **call.kwargs)

        return checked

    return decorate


def read(name: str, reader: values.Reader, value: Any) -> Any:
    try:
        return reader(values.plain(value))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def number(reader: values.Reader = values.real) -> values.Reader:
    """In Python, unlike in a case file, text is no number."""

    def without_text(value: Any) -> Any:
        if isinstance(value, str):
            raise values.expected("a number", value)
        return reader(value)

    return without_text


def flag(value: Any) -> bool:
    """Python would take "no" for true."""
    if value is not None and not (isinstance(value, int) and value in (0, 1)):
        raise values.expected("True or False", value)
    return bool(value)


def several(reader: values.Reader, *counts: int) -> values.Reader:
    def read_each(value: Any) -> tuple[Any, ...]:
        if not values.is_list(value) or (counts and len(value) not in counts):
            raise values.expected(f"a list of {' or '.join(map(str, counts)) or 'them'}", value)
        return tuple(map(reader, value))

    return read_each


def communicator(value: Any) -> Any:
    if not hasattr(value, "Get_rank") or not value:
        raise values.expected("an mpi4py communicator that this process is in", value)
    return value
