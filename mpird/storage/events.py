"""The events that the live page recorded in a run's folder, which a resume takes up."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpird.case.frozen import FrozenDict, FrozenList
from mpird.case.model import Case
from mpird.errors import InputError
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.storage.format import CASE, stored_document

Table = Mapping[str, Any]


def with_record(case: Case, folder: Path | None, comm: Communicator, warn: Callable[[str], None]) -> Case:
    """Collective. The case with the page's events from the folder that it goes on in, if there is one.

    Only those are marked `recorded`: in a replay, another run's events are the case's own.
    """
    record = comm.on_first(lambda: _record(folder)) if folder else []
    given = case.document.get("events", ())
    if not (given or record):
        return case
    unmatched = Counter(map(_action, record))

    def take(event: Table) -> bool:
        action = _action(event)
        unmatched[action] -= 1
        return unmatched[action] >= 0

    events = [_marked(event, take(event)) for event in given]
    missing = [_marked(event, True) for event in record if take(event)]
    document = FrozenDict({**case.document, "events": FrozenList(events + missing)})
    if not (folder and missing):
        return replace(case, document=document)
    times = {event.get("at") for event in record}
    if any(event.get("recorded") and event["at"] in times for event in given):
        raise InputError(
            f"events: the case has only part of what the live page recorded in {folder}, and lacks the event "
            f"at t = {missing[0].get('at')}. Resume with {folder / CASE}, and edit that to change them"
        )
    warn(f"going on with the events from the live page that are in {folder / CASE}")
    with comm.together():
        longer = load_case(document)
    return replace(case, document=longer.document, events=longer.events)


def _record(folder: Path) -> list[Table]:
    events = stored_document(folder).get("events", [])
    return [each for each in events if isinstance(each, dict) and each.get("recorded", _like_the_pages(each))]


def _like_the_pages(event: Table) -> bool:
    """Folders of formats 1 and 2 have no marks, so there the page's events are known by their form."""
    return (event.get("land") is False and "every" not in event) or event.keys() == {"at", "land"}


def _marked(event: Table, recorded: bool) -> Table:
    rest = {key: value for key, value in event.items() if key != "recorded"}
    return FrozenDict({**rest, "recorded": recorded} if recorded or _like_the_pages(rest) else rest)


def _action(event: Table) -> str:
    """The same for an event as it is typed and as it is stored, where 1 has become 1.0."""
    rest = {key: value for key, value in event.items() if key not in ("recorded", "land")}
    return json.dumps(json.loads(json.dumps(rest, default=str), parse_int=float), sort_keys=True)
