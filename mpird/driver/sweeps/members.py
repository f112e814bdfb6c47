"""From a sweep table and --sweep flags to the settings of each member."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeAlias

import tomli_w

from mpird.case.model import Case
from mpird.case.settings import split_setting
from mpird.case.sources import Source
from mpird.errors import InputError
from mpird.expressions.spelling import shown
from mpird.loading import load_case

Settings: TypeAlias = dict[str, Any]
"""TOML values, by dotted key."""

MOST_MEMBERS = 100_000


class Study:
    def __init__(self, source: Source, settings: Sequence[str], members: Sequence[Settings]) -> None:
        """`settings` are what --set gives every member."""
        self.source, self.settings, self.members = source, settings, members
        # Each member is looked at three times.
        self._load = lru_cache(1000)(lambda *changes: load_case(source, [*settings, *changes]))

    def case(self, member: Settings) -> Case:
        with about(member):
            return self._load(*(f"{key}={_toml(value)}" for key, value in member.items()))


@contextmanager
def about(member: Settings) -> Iterator[None]:
    """Name the member in a refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"sweep: with {label(member)}: {error}") from None


def label(member: Settings) -> str:
    return ", ".join(f"{key} = {_toml(value)}" for key, value in member.items()) or "nothing changed"


def expand(table: Any, flags: Sequence[str]) -> list[Settings]:
    """Every member, the last key varying fastest; none if there is no sweep.

    [sweep] gives a list of values for each key, and [[sweep]] a list of members. A flag replaces its key.
    """
    if table is None and not flags:
        return []
    listed = isinstance(table, list) and all(isinstance(each, Mapping) for each in table)
    rows = [dict(_flattened(each)) for each in table] if table and listed else [{}]
    axes = dict(_flattened(table)) if isinstance(table, Mapping) else {}
    if table is not None and not (axes or any(rows)):
        raise InputError('sweep: give a list of values for each key, such as "parameters.F" = [0.03, 0.04]')
    for flag in flags:
        parts, values = split_setting(flag)
        axes[".".join(parts)] = values
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(
                f'sweep: {key} needs a list of values, such as [1, 2] or ["a", "b"], not {shown(values)}'
            )
    count = len(rows) * math.prod(map(len, axes.values()))
    if count > MOST_MEMBERS:
        raise InputError(f"sweep: this makes {count:,} members, and the limit is {MOST_MEMBERS:,}")
    members = [
        {**row, **dict(zip(axes, values, strict=True))}
        for row in rows
        for values in itertools.product(*axes.values())
    ]
    seen = set()
    for member in members:
        if identity(member) in seen:
            raise InputError(f"sweep: two members are the same: {label(member)}")
        seen.add(identity(member))
    return members


def identity(member: Settings) -> str:
    return json.dumps(member, sort_keys=True, default=str)


def _flattened(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and "file" not in value:
            yield from _flattened(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", value


def _toml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_toml(key)} = {_toml(each)}' for key, each in value.items())}}}"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip()
