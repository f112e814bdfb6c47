"""Which members of a sweep have work left. All of them are checked before any is run."""

import operator
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpird.case.model import Case
from mpird.driver.parameters import check_events
from mpird.driver.planning import check_run
from mpird.driver.resources import disk_use, state_bytes
from mpird.driver.sweeps.members import Settings, Study, about, identity, label
from mpird.errors import InputError
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.storage.fields import read_frame
from mpird.storage.folder import contents, refuse_to_replace
from mpird.storage.format import CASE, FRAMES, DamagedFile, numbered_files
from mpird.storage.inputs import dataset_names
from mpird.storage.opening import Destination, Opening
from mpird.storage.physics import changed_events, refuse_earlier_end
from mpird.storage.sweeps import Member, member_folder, open_sweep


class Task(NamedTuple):
    """A member with work left. Those that failed before sort last, so that they hold up no others."""

    failed: bool
    number: int
    begun: bool
    state_bytes: int
    disk_bytes: int


def in_folder_order(members: Sequence[Settings], destination: Destination) -> list[Settings]:
    """A resumed sweep may have gained members. The old ones keep their folders."""
    found = contents(destination.folder)
    if found is None or destination.overwrite:
        return list(members)
    if found != "sweep" or not destination.resume:
        raise refuse_to_replace(destination.folder, found, "sweep")
    new = {identity(member): member for member in members}
    old = [dict(member.settings) for member in open_sweep(destination.folder).members]
    for member in old:
        if new.pop(identity(member), None) is None:
            raise InputError(
                f"cannot resume {destination.folder}: it has a member with {label(member)}, and this sweep "
                "does not. Members may be added, but not taken away."
            )
    return [*old, *new.values()]


def find_tasks(
    study: Study, members: Sequence[Settings], comm: Communicator, resumed: Path | None
) -> list[Task]:
    """Collective. The ranks share the work of loading every member."""
    tasks = []
    with comm.together():
        for number in range(comm.rank, len(members), comm.size):
            case, status, begun = study.case(members[number]), "waiting", False
            if resumed and ((folder := member_folder(resumed, number)) / CASE).is_file():
                status, begun = Member(folder, members[number]).status, True
                if _is_unchanged(folder, case) and status == "finished":
                    continue
            tasks.append(Task(status == "failed", number, begun, state_bytes(case), disk_use(case).total))
    return sorted(comm.combine(tasks, operator.add))


def check_member(study: Study, member: Settings, group: Communicator) -> None:
    """Collective. Refuses what loading cannot see: a dt past its limit, a bad layout or data file."""
    case = study.case(member)
    with about(member):
        dataset_names(case, group)
        check_run(case, group, group.size)
        check_events(case, group)


def _is_unchanged(folder: Path, case: Case) -> bool:
    """Would a member's frames so far be the same? Refuses all that a lone run's resume would."""
    before = load_case(folder / CASE)
    case = Opening(Destination(folder, resume=True), case, Communicator(), lambda _: None).case
    reached = 0.0
    for path in numbered_files(folder / FRAMES)[-1:]:
        with suppress(DamagedFile):
            refuse_earlier_end(reached := read_frame(path).time, case)
    return before.time == case.time and not changed_events(before, case, reached)
