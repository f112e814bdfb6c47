"""Running a case to its end, as the command line does."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from mpird.api.cases import CaseLike, shared_case
from mpird.api.state import State, SteppingState
from mpird.case import arguments, values
from mpird.case.durations import parse_duration
from mpird.case.sources import user_path
from mpird.driver.progress import Reporter
from mpird.driver.runner import run_case
from mpird.driver.simulation import Simulation
from mpird.driver.stopping import Watch
from mpird.driver.verification.estimates import verify_run
from mpird.errors import InputError, Stopped
from mpird.lattice.communicator import Communicator
from mpird.storage.opening import Destination

if TYPE_CHECKING:
    from mpi4py import MPI


def _seconds(walltime: object) -> float:
    seconds = parse_duration(walltime) if isinstance(walltime, str) else values.bound(walltime)
    if seconds <= 0:
        raise values.expected("a positive number of seconds", walltime)
    return seconds


@arguments.public(
    out=user_path,
    resume=lambda value: value if isinstance(value, str | PathLike) else arguments.flag(value),
    overwrite=arguments.flag,
    walltime=_seconds,
    communicator=arguments.communicator,
    progress=arguments.flag,
)
def run(
    case: CaseLike,
    out: str | Path | None = None,
    *,
    resume: bool | str | Path = False,
    overwrite: bool = False,
    walltime: float | str | None = None,
    communicator: MPI.Intracomm | None = None,
    on_frame: Callable[[State], object] | None = None,
    progress: bool = False,
) -> State:
    """Run a case to its end, and return its last state. Collective.

    `out` is the folder to write; without it, nothing is written. `resume`, `overwrite` and `walltime` (in
    seconds, or as text) are the command line's flags. `on_frame` is called on every rank for each new frame.
    Raises `InputError`, `RunError`, or `Stopped` after a signal or at the wall time, on every rank.
    """
    if resume is True and overwrite:
        raise InputError("resume and overwrite cannot both be set, unless resume names a checkpoint")
    if resume and out is None:
        raise InputError("resume needs the folder `out`")
    if on_frame is not None and not callable(on_frame):
        raise InputError(f"on_frame must be a function of the state, not {type(on_frame).__name__}")
    watch, comm = Watch(cast("float | None", walltime)), Communicator(communicator)
    checkpoint = None if isinstance(resume, bool) or not resume else user_path(resume)
    # `on_frame` may change the working directory.
    folder = None if out is None else user_path(out).absolute()
    destination = Destination(folder, bool(resume), overwrite, checkpoint) if folder else None
    reporter = Reporter(comm.rank == 0, warnings_only=not progress)

    def callback(simulation: Simulation) -> None:
        if on_frame is not None:
            on_frame(state := SteppingState(simulation))
            state._take_writes()

    with watch.catching_signals():
        with watch.setting_up():
            loaded = shared_case(case, comm)
        outcome = run_case(loaded, comm, destination, watch, reporter, callback)
    state = State(outcome.simulation)
    if outcome.stop:
        kept = "" if out is None else f"; resume=True continues from the checkpoint in {out}"
        raise Stopped(f"stopped by {outcome.stop} at t = {state.time:.10g}{kept}")
    return state


@arguments.public(out=user_path, communicator=arguments.communicator, progress=arguments.flag)
def verify(
    case: CaseLike,
    out: str | Path | None = None,
    *,
    communicator: MPI.Intracomm | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Run a case, and estimate its errors in time and in space, as --verify does. Collective.

    A run that the folder `out` already holds is resumed. The result is what verify.json holds.
    """
    state = run(case, out, resume=out is not None, communicator=communicator, progress=progress)
    simulation, watch = cast(Simulation, state._simulation), Watch()
    reporter = Reporter(simulation.comm.rank == 0, warnings_only=not progress)
    with watch.catching_signals():
        return verify_run(simulation, None if out is None else user_path(out), watch, reporter)
