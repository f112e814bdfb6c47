"""One run from start to finish: the checks, the folder, the loop."""

import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from typing import NamedTuple

from mpird.case.datafiles.fields import pinned
from mpird.case.model import Case, DataFile
from mpird.driver.advice import starting_advice
from mpird.driver.loop import Loop
from mpird.driver.planning import plan_run
from mpird.driver.progress import Reporter
from mpird.driver.resources import check_memory, disk_use, disk_warning, state_bytes
from mpird.driver.simulation import Simulation
from mpird.driver.stopping import StoppedInSetUp, Watch
from mpird.driver.summary import closing_lines, opening_line
from mpird.errors import RunError
from mpird.interruptions import interruptible
from mpird.kernels.ir.machine import host_warnings
from mpird.lattice.communicator import Communicator
from mpird.storage.checkpoints import restore
from mpird.storage.folder import locked
from mpird.storage.format import INPUTS
from mpird.storage.opening import Destination, Opening
from mpird.storage.recorder import Recorder


class Outcome(NamedTuple):
    simulation: Simulation
    """Closed, with its last state."""
    stop: str
    """Why it stopped early; "" if it finished."""
    shortest_seconds: float
    """About what a run of this size takes if it stops as soon as it can."""


def create_simulation(case: Case, comm: Communicator) -> Simulation:
    """Collective. Refuses a lattice that cannot fit in memory, before it is allocated."""
    # Planning may visit every cell, so what is plainly too large is refused before it. For a sweep's tiny
    # members, asking the system would take longer than their steps.
    if large := state_bytes(case) > 2**16:
        check_memory(case, comm, state_bytes(case) // comm.size)
    plan = plan_run(case, comm)
    if large:
        check_memory(case, comm, plan.bytes)
    return Simulation(case, comm, plan)


def run_case(
    case: Case,
    comm: Communicator,
    destination: Destination | None,
    watch: Watch,
    reporter: Reporter,
    on_frame: Callable[[Simulation], object] | None = None,
    make_loop: Callable[..., Loop] = Loop,
) -> Outcome:
    """Collective. With no `destination`, nothing is written."""
    started = time.monotonic()
    with locked(comm, destination.folder) if destination else nullcontext(), ExitStack() as stack:
        case = pinned(case)
        if opening := Opening(destination, case, comm, reporter.warn) if destination else None:
            stored = opening.folder / INPUTS
            case = pinned(
                opening.case, {key: DataFile(key, stored, at) for key, at in opening.datasets.items()}
            )
        simulation = stack.enter_context(create_simulation(case, comm))
        stack.callback(reporter.close)
        try:
            with watch.setting_up():
                recorder = _start(simulation, opening, reporter)
        except StoppedInSetUp as error:
            # A run that has not been taken back to its named checkpoint cannot go on by a plain resume.
            if opening and opening.named:
                raise
            reporter.say(f"Stopped by {error.args[0]} during set-up, before any step.")
            return Outcome(simulation, error.args[0], time.monotonic() - started)
        if recorder:
            # A pack may take half of the time that is left, so that every job also takes steps.
            recorder.packer.late = lambda seconds: bool(watch.reason(2 * seconds + 1))
            recorder.packer.warn = reporter.warn
            recorder.packer.pack(recorder.next_frame)
        loop = make_loop(simulation, recorder, watch, reporter, on_frame)
        set_up, first_step = time.monotonic(), simulation.clock.step
        try:
            stop = loop.run()
        except RunError as error:
            if recorder:
                recorder.record_failure(error)
            raise
        reporter.say(closing_lines(loop, simulation.clock.step - first_step, set_up - watch.started, stop))
    return Outcome(simulation, stop, set_up - started + loop.stopping_seconds)


def _start(simulation: Simulation, opening: Opening | None, reporter: Reporter) -> Recorder | None:
    if opening and opening.restore(simulation) and opening.checkpoint:
        names = set(simulation.kept)
        simulation.catch_up()
        # The parameters that are now in force may give a map's formula other parts.
        if names != set(simulation.kept):
            restore(opening.checkpoint, simulation)
            simulation.catch_up()
        simulation.measures.settle()
    else:
        simulation.start()
    recorder = opening.begin(simulation) if opening else None
    reporter.say(opening_line(simulation.case, simulation.plan))
    for slowness in host_warnings():
        reporter.warn(slowness)
    # Only a sweep's members have a prefix, and their advice would come once for each.
    if reporter.speaks and not reporter.prefix and not (opening and opening.checkpoint):
        # This rank works alone here, so it may not be the one to give up.
        with interruptible(lambda: None):
            for line in starting_advice(simulation.current):
                reporter.warn(line)
    if opening and opening.checkpoint:
        reporter.say(f"Resuming from {opening.checkpoint.path}, at t = {simulation.clock.time:.10g}.")
    if opening and reporter.speaks and not simulation.finished:
        use = disk_use(simulation.case, simulation.clock.time)
        if warning := disk_warning(opening.folder, use.total):
            reporter.warn(warning)
    return recorder
