"""What must not change when a run is resumed: all but its end, output, tuning and future events."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from itertools import chain, zip_longest
from typing import Any, NamedTuple

from mpird.case.model import Case, Event, Formula, Wall
from mpird.errors import InputError
from mpird.lattice.clock import ROUNDING
from mpird.storage.checksums import digest_of
from mpird.storage.format import CASE, INPUTS

MAY_CHANGE = frozenset({"time.end", "time.steady", "time.until", "output", "tuning", "description"})
# These say where the case came from, or repeat the rest. Data files are compared by their values,
# and events by `changed_events`.
_NOT_SETTINGS = {"name", "document", "files", "events", "network", "time.adaptive"} | {
    f"grid.{key}" for key in ("dimensions", "periodic", "metric", "box", "poles")
}


class Setting(NamedTuple):
    meaning: Any
    """Equal for two spellings of one thing."""
    text: str


def changes(stored: Case, case: Case, reached: float, datasets: Mapping[str, str]) -> list[str]:
    """What keeps a case, whose data files' copies would have these names, from going on from a stored one."""
    remedy = f"the run's own {CASE} resumes with the copy in {INPUTS}"
    return differences(stored, case) + changed_events(stored, case, reached) or [
        f"{key}: the values in {case.files[key].path} have changed ({remedy})"
        for key, data in stored.files.items()
        if data.dataset != datasets.get(key, data.dataset)
    ]


def differences(before: Case, after: Case) -> list[str]:
    """A line for each key that differs. The contents of data files are not looked at."""
    old, new, absent = _settings(before), _settings(after), Setting(None, "not set")
    pairs = ((key, old.get(key, absent), new.get(key, absent)) for key in old | new)
    return [f"{key}: was {was.text}, is now {now.text}" for key, was, now in pairs if was[0] != now[0]]


def changed_events(before: Case, after: Case, reached: float) -> list[str]:
    """A line for the first event that differs, among those that have acted by the time `reached`."""
    old, new = ([event for event in case.events if _acts_from(event) <= reached] for case in (before, after))
    for was, now in zip_longest(old, new):
        if was and now and _action(was) == _action(now):
            continue
        if was and (now is None or was.at <= now.at):
            problem = f"events: the one at t = {was.at:.10g} has been changed or removed"
        else:
            problem = f"events.{now.position}: it is new, at t = {now.at:.10g}"
        return [f"{problem}, but the run has already reached t = {reached:.10g}"]
    return []


def events_digest(case: Case, reached: float) -> int:
    """Tells the events that have acted by this time from any others, so that a frame need not list them."""
    return digest_of(*(digest for time, digest in case.derived(_digests) if time <= reached))


def _digests(case: Case) -> list[tuple[float, int]]:
    return [(_acts_from(event), digest_of(_action(event))) for event in case.events]


def _acts_from(event: Event) -> float:
    if event.species or event.parameters or event.restart:
        return event.at * (1 - ROUNDING)
    # It only makes a step end at its time, and one that has ended there did so with or without it.
    return math.nextafter(event.at / (1 - ROUNDING), math.inf)


def _action(event: Event) -> tuple[Any, ...]:
    stroke, formulas = event.stroke, {**event.species, **event.parameters}
    settings = sorted((name, "".join(each.text.split())) for name, each in formulas.items())
    # Stored digests are of a stroke's repr, which leaves these two out.
    solid = [(stroke.z, stroke.in_space)] if stroke and (stroke.z or stroke.in_space) else []
    return event.at, event.every, stroke, event.restart, event.land, settings, *solid


def refuse_earlier_end(reached: float, case: Case) -> None:
    if reached > case.time.end * (1 + ROUNDING):
        raise InputError(
            f"time.end: the run has already reached t = {reached:.10g}, which is past {case.time.end:.10g}; "
            "set a later end, or name an earlier checkpoint after --resume"
        )


def _settings(case: Case) -> dict[str, Setting]:
    """Every part of the case but those that may change, so a part that is added later counts by itself."""
    grid, stencil = case.grid, case.grid.stencil
    # The parts that a case file spells otherwise than the model holds them.
    respelt = {
        f"grid.{key}": getattr(grid, key)[: grid.dimensions] for key in ("cells", "size", "origin")
    } | {
        "grid.stencil": str(stencil.weights) if stencil.name == "custom" else stencil.name,
        "species": {species.name: species for species in case.species},
        "time.tolerance": case.time.tolerance if case.time.adaptive else None,
    }

    def parts(key: str, value: Any) -> Iterator[tuple[str, Setting]]:
        value = respelt.get(key, value)
        if value is None or key in MAY_CHANGE | _NOT_SETTINGS:
            return
        if isinstance(value, Formula):
            # Parameters are compared by themselves, so a change to one shows once and under its own name.
            yield value.key, Setting(value.symbolic, value.text)
        elif isinstance(value, Wall):
            setting = Setting((value.kind, value.amount.symbolic), f"{value.kind} {value.amount.text}")
            yield "{}.boundary.{}".format(*key.rsplit(".walls.", 1)), setting
        elif is_dataclass(value):
            yield from parts_of(key, {part.name: getattr(value, part.name) for part in fields(value)})
        elif isinstance(value, tuple) and any(map(is_dataclass, value)):
            yield from parts_of(key, dict(enumerate(value)))
        elif isinstance(value, Mapping):
            yield from parts_of(key, value)
        else:
            yield key, _plain(value)

    def parts_of(key: str, children: Mapping[Any, Any]) -> Iterator[tuple[str, Setting]]:
        return chain(*(parts(f"{key}.{name}".removeprefix("."), child) for name, child in children.items()))

    boundary = ["periodic" if each else "walls" for each in grid.periodic[: grid.dimensions]]
    # The general settings come before the equations.
    rest = sorted(parts("", case), key=lambda part: part[0].startswith(("parameters.", "species.")))
    return {"species": _plain(case.names), "grid.boundary": _plain(boundary), **dict(rest)}


def _plain(value: Any) -> Setting:
    return Setting(
        value, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    )
