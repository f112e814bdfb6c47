"""Running a sweep: the ranks form groups, and the groups take the members in turn."""

import math
import operator
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mpird.case.model import Case
from mpird.driver.planning import check_layout
from mpird.driver.progress import Reporter, byte_size, counted, duration
from mpird.driver.resources import check_memory, disk_warning
from mpird.driver.runner import run_case
from mpird.driver.stopping import Watch
from mpird.driver.summary import dry_run_lines
from mpird.driver.sweeps.members import Settings, Study, label
from mpird.driver.sweeps.tasks import check_member, find_tasks, in_folder_order
from mpird.errors import InputError, MpirdError, RunError
from mpird.lattice.blocks import choose_ranks
from mpird.lattice.communicator import Communicator, wait_for_all
from mpird.loading import load_case
from mpird.storage.folder import clear, locked, note_failure, remove_leftovers
from mpird.storage.opening import Destination
from mpird.storage.sweeps import Member, member_folder, write_sweep


def run_sweep(
    study: Study, comm: Communicator, destination: Destination, watch: Watch, reporter: Reporter
) -> tuple[bool, bool]:
    """Collective. Returns whether any member is left unfinished, and whether any failed."""
    folder = destination.folder
    if destination.checkpoint:
        raise InputError(
            "--resume: a sweep has no one checkpoint; resume it whole, or a member's folder alone"
        )
    with locked(comm, folder):
        members = comm.on_first(lambda: in_folder_order(study.members, destination))
        tasks = find_tasks(study, members, comm, folder if destination.resume else None)
        first = study.case(members[0])
        size = _group_size(study, [members[task.number] for task in tasks], first, comm, comm.size)
        groups = min(comm.size // size, len(tasks))
        works = comm.rank < groups * size
        check_memory(first, comm, max(task.state_bytes for task in tasks) // size if works else 0)
        group = comm.split(comm.rank // size) if size > 1 else Communicator()
        own = tasks[comm.rank // size :: groups] if works else []
        with comm.together():
            for task in own:
                if not task.begun:
                    check_member(study, members[task.number], group)
        comm.on_first(lambda: _begin(study, members, destination))
        reporter.say(
            f"{study.source.name}: {counted(len(members), 'member')}, {len(tasks):,} to run"
            + (f", by {counted(groups, 'group')} of {counted(size, 'rank')}" if tasks else "")
        )
        if reporter.speaks and (warning := disk_warning(folder, sum(task.disk_bytes for task in tasks))):
            reporter.warn(warning)
        queue = [Member(member_folder(folder, task.number), members[task.number]) for task in own]
        tally = _work(queue, study, group, watch)
        wait_for_all(comm)
        tally = comm.combine(tally if group.rank == 0 else Counter(), operator.add)
        comm.close()
    left, failed = len(tasks) - tally.total(), tally["failed"]
    reporter.say(f"{len(members) - left - failed:,} finished, {failed:,} failed, {left:,} unfinished.")
    return left > 0, failed > 0


def dry_run_sweep(study: Study, comm: Communicator, folder: Path) -> str:
    """Collective."""
    tasks, first = find_tasks(study, study.members, comm, None), study.case(study.members[0])
    ranks = math.prod(first.tuning.ranks or ()) if comm.size == 1 else comm.size
    size = _group_size(study, study.members, first, comm, ranks)
    group = comm.split(comm.rank // size) if size > 1 else Communicator()
    with comm.together():
        # With tuning.ranks, one rank may be sizing a job that it could not lay out.
        for settings in study.members if comm.rank < size == group.size else ():
            check_member(study, settings, group)
        member = dry_run_lines(first, group, member_folder(folder, 0)) if comm.rank < size else ""
    return (
        f"{counted(len(tasks), 'member')}, each on {counted(size, 'rank')}, and "
        f"{byte_size(sum(task.disk_bytes for task in tasks))} of disk at most. The first:\n{member}"
    )


def _group_size(
    study: Study, members: Sequence[Settings], first: Case, comm: Communicator, ranks: int
) -> int:
    """Collective. As `tuning.ranks` says, or else as many of the spare ranks as every member can use."""
    if first.tuning.ranks:
        size = math.prod(first.tuning.ranks)
        if size > ranks:
            raise InputError(f"tuning.ranks: each member needs {size} ranks, but the sweep has {ranks}")
        return size
    sizes = set(range(2, ranks // max(1, len(members)) + 1))
    with comm.together():
        for member in members[comm.rank :: comm.size] if sizes else ():
            case = study.case(member)
            sizes = {size for size in sizes if _can_share(case, size)}
    return max(comm.combine(sizes, operator.and_), default=1)


def _can_share(case: Case, ranks: int) -> bool:
    try:
        choose_ranks(case.grid, ranks)
        check_layout(case, ranks)
    except InputError:
        return False
    return True


def _begin(study: Study, members: Sequence[Settings], destination: Destination) -> None:
    try:
        base = load_case(study.source, study.settings)
    except InputError:
        base = study.case(members[0])
    if destination.overwrite:
        clear(destination.folder)
    remove_leftovers(destination.folder)
    write_sweep(destination.folder, base, members)


def _work(members: Sequence[Member], study: Study, group: Communicator, watch: Watch) -> Counter[str]:
    tally: Counter[str] = Counter()
    speaker, needed = Reporter(group.rank == 0), 0.0
    for member in members:
        # A job always starts its first member, so that it makes progress.
        stop = group.combine(watch.reason(needed), max)
        if tally and stop:
            break
        started, name = time.monotonic(), f"member {member.name} ({label(dict(member.settings))})"
        quiet = Reporter(group.rank == 0, warnings_only=True, prefix=f"{name}: ")
        try:
            outcome = run_case(
                study.case(dict(member.settings)),
                group,
                Destination(member.folder, resume=True, index_delay=2.0),
                watch,
                quiet,
            )
        except MpirdError as error:
            tally["failed"] += 1
            speaker.error(f"{name} failed: {error}")
            # A run notes its own failure, unless it never started.
            if group.rank == 0 and member.status == "waiting":
                with suppress(RunError):
                    note_failure(member.folder, error)
            continue
        if outcome.stop:
            speaker.say(f"  {name} stopped by {outcome.stop} at t = {outcome.simulation.clock.time:.10g}")
            break
        tally["finished"] += 1
        needed = outcome.shortest_seconds
        del outcome
        speaker.say(f"  {name} finished in {duration(time.monotonic() - started)}")
    return tally
