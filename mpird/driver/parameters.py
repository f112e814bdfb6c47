"""A case with other values of its parameters, as events and users set them during a run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import Any, TypeAlias

from mpird.case.arguments import number, read
from mpird.case.datafiles.fields import unchanged
from mpird.case.model import Case, Event
from mpird.driver.planning import plan_run
from mpird.driver.schedule import Schedule
from mpird.errors import InputError
from mpird.expressions.spelling import suggestion
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case

Changes: TypeAlias = Mapping[str, float | str]
"""The parameters that have been set since the start: a number, or the text of a new definition."""

MOST_CHECKED = 200
"""So many changes of parameters are checked at the start. Later ones are checked when they come."""


def checked_values(case: Case, values: Mapping[str, Any]) -> dict[str, float]:
    for name in values:
        if name not in case.parameters:
            hint = suggestion(str(name), case.parameters)
            raise InputError(f"parameters.{name}: the case has no such parameter{hint}")
    return {name: read(f"parameters.{name}", number(), value) for name, value in values.items()}


def with_changes(case: Case, changes: Changes, events: Sequence[Event] = ()) -> Case:
    """The case with these parameters, and with these of its events alone."""
    # A time that is written with a parameter keeps its first value.
    times = {key: getattr(case.time, key) for key in case.document["time"] if key != "until"}
    document = {
        **case.document,
        "parameters": {**case.document.get("parameters", {}), **changes},
        "events": [case.document["events"][at.position] | {"at": at.at, "every": at.every} for at in events],
        "time": case.document["time"] | times,
        "output": None,
    }
    try:
        changed = _loaded(document)
    except InputError:
        if any(event.restart for event in events):
            raise
        # The start is past, so it does no harm if, say, its steady state is gone.
        species = {name: {**table, "initial": 0.0} for name, table in document["species"].items()}
        changed = _loaded({**document, "species": species})
    if changed.grid != case.grid:
        raise InputError("the lattice, its shape and its mask cannot change during a run")
    files = {key: unchanged(case.files[key]) for key in changed.files if key in case.files}
    return replace(changed, name=case.name, output=case.output, files=files)


def _loaded(document: Mapping[str, Any]) -> Case:
    try:
        return load_case(document)
    except InputError as error:
        raise InputError(str(error).removeprefix("the case: ")) from None


def as_it_acts(case: Case, changes: Changes, event: Event) -> tuple[Case, Event]:
    """The case and one of its events, worked out with the parameters in force."""
    formulas = [*event.species.values(), *event.parameters.values()]
    if not changes or not (event.restart or any(each.symbolic.constant is None for each in formulas)):
        return case, event
    changed = with_changes(case, changes, [event])
    return changed, changed.events[0]


def after_event(case: Case, changes: Changes, event: Event) -> Changes:
    """A formula that works out to a number gives that number; any other is the new definition."""
    if not event.parameters:
        return changes
    formulas = as_it_acts(case, changes, event)[1].parameters
    new = {name: each.text if each.constant is None else each.constant for name, each in formulas.items()}
    return {**changes, **new}


def check_events(case: Case, comm: Communicator) -> None:
    """Collective. Refuses an event whose parameters a fresh case would be refused for."""
    Schedule(case)
    setting = Schedule(replace(case, events=tuple(event for event in case.events if event.parameters)))
    changes: Changes = {}
    checked: list[Changes] = []
    for time, together in islice(groupby(setting, key=lambda each: each.time), MOST_CHECKED):
        try:
            for occurrence in together:
                changes = after_event(case, changes, occurrence.event)
            if changes not in checked:
                plan_run(with_changes(case, changes), comm)
                checked.append(changes)
        except InputError as error:
            raise InputError(refusal(occurrence.event, time, error)) from None


def refusal(event: Event, time: float, error: InputError) -> str:
    return f"events.{event.position}, at t = {time:.10g}: {error}"
