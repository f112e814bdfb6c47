"""Changing a case's data with settings: "key=value" texts, or a dictionary."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from mpird.case.syntax import toml_data
from mpird.case.values import is_list
from mpird.errors import InputError
from mpird.expressions.spelling import fold, plain_name, shown

DEEPEST_KEY = 8
# The tables whose keys are the user's own.
_NAMED = re.compile(r"(events\.\d+\.)?(parameters|species)|reactions|probes|maps")

GivenSettings: TypeAlias = Iterable[str] | Mapping[str, Any]
Change: TypeAlias = tuple[list[str], Any]
"""A key's parts, and its new value."""


def split_settings(settings: GivenSettings | None) -> list[Change]:
    if isinstance(settings, Mapping):
        return list(_entries(settings, []))
    if settings is None:
        return []
    listed = [*settings] if isinstance(settings, Iterable) and not isinstance(settings, str) else [settings]
    if not all(isinstance(each, str) for each in listed):
        raise InputError('settings are a dictionary, as {"time.end": 100}, or a list, as ["time.end=100"]')
    return [split_setting(each) for each in listed]


def _entries(settings: Mapping[Any, Any], above: list[str]) -> Iterator[Change]:
    """A dictionary for a section or a species changes only its own keys. One further in is a whole value."""
    for key, value in settings.items():
        parts = [*above, *_parts(str(key))]
        if not all(parts) or len(parts) > DEEPEST_KEY:
            raise InputError(f"the setting {shown(key)} is not a key, such as time.end")
        if isinstance(value, Mapping) and len(parts) <= 1 + (fold(parts[0]) == "species"):
            yield from _entries(value, parts)
        else:
            yield parts, value


def _parts(key: str) -> list[str]:
    """The point in a reaction's count, as in "0.5 a -> b", parts nothing."""
    return [part.strip().strip("\"'") for part in re.split(r"\.(?!\d+[\s*]*[^\W\d])", key)]


def with_values(data: Mapping[str, Any], changes: Iterable[Change]) -> dict[str, Any]:
    for change in changes:
        data = with_value(data, *change)
    return dict(data)


def split_setting(setting: str) -> Change:
    """The key's parts and the value: TOML if it reads as that, None for `none`, or else the text itself."""
    # A reaction's arrow may be <=>.
    key, text, *_ = *re.split("(?<![<=])=", setting, maxsplit=1), ""
    if not all(parts := _parts(key)) or len(parts) > DEEPEST_KEY or not text.strip():
        raise InputError(f"the setting {shown(setting)} is not KEY=VALUE, such as time.end=100")
    try:
        (value,) = toml_data(f"value = {text.strip()}").values()
    except (InputError, ValueError):
        value = text.strip()
    return parts, None if fold(text) == "none" else value


def existing_key(table: Iterable[Any], key: str, *, is_name: bool = False) -> Any:
    """The table's own spelling of `key`, or `key` itself. Letter case tells users' names apart."""
    same = (lambda name: "".join(plain_name(name).split())) if is_name else fold
    wanted = same(key)
    return next((each for each in table if same(str(each)) == wanted), key)


def with_value(data: Mapping[str, Any], parts: list[str], value: Any) -> dict[str, Any]:
    """A copy of `data` with one value replaced, or removed if it is None."""

    def change(holder: Any, depth: int) -> Any:
        if depth == len(parts):
            return value
        part, above = parts[depth], ".".join(map(fold, parts[:depth]))
        if is_list(holder) and part in map(str, range(len(holder))):
            return [
                change(each, depth + 1) if str(index) == part else each for index, each in enumerate(holder)
            ]
        # A short spelling speaks for every wall, and setting one of them must not lose the others.
        if above == "grid.boundary" and (isinstance(holder, str) or is_list(holder)):
            holder = dict(zip("xyz", holder, strict=False)) if is_list(holder) else {"others": holder}
        elif above.endswith(".boundary") and isinstance(holder, str) and fold(holder) == "outflow":
            raise InputError(f'{".".join(parts[:depth])} is "outflow" on every side; set it whole')
        table = dict(holder) if isinstance(holder, Mapping) else {}
        key = existing_key(table, part, is_name=bool(_NAMED.fullmatch(above)))
        table[key] = change(table.get(key), depth + 1)
        if table[key] is None:
            del table[key]
        return table

    return dict(change(data, 0))
