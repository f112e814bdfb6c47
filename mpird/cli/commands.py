"""From the command line's flags to a run, a sweep or a dry run."""

import re
import shlex
from argparse import Namespace
from pathlib import Path

from mpird.case.arguments import read
from mpird.case.durations import parse_duration
from mpird.case.presets import DEFAULT_PRESET
from mpird.case.sources import read_source
from mpird.driver.progress import Reporter
from mpird.driver.runner import run_case
from mpird.driver.stopping import Watch
from mpird.driver.summary import dry_run_lines
from mpird.driver.sweeps.members import Study, expand
from mpird.errors import InputError, RunError, Stopped
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.storage.format import CASE, FRAMES
from mpird.storage.opening import Destination

NO_MPI = (
    "No MPI library was found, so this runs on one rank. For more, run `pip install mpich` or load your "
    "site's MPI, then start mpird with mpirun."
)


def execute(arguments: Namespace, comm: Communicator, watch: Watch, reporter: Reporter) -> int:
    """Collective. Returns the exit status."""
    if arguments.walltime is not None:
        watch.walltime = read("--walltime", parse_duration, arguments.walltime)
    name, folder = comm.on_first(lambda: _case_and_folder(arguments))
    with comm.together():
        source = read_source(name)
        members = expand(read_source(source, arguments.settings).sweep, arguments.sweeps)
        case = None if members else load_case(source, arguments.settings)
    folder = folder or Path("output", source.name)
    destination = Destination(folder, arguments.resume, arguments.overwrite, arguments.checkpoint)
    study = Study(source, arguments.settings, members)
    if members and arguments.live is not None:
        raise InputError("--live shows one run, and this is a sweep")
    if arguments.verify and (members or arguments.live is not None):
        raise InputError("--verify takes one plain run; afterwards, give it that run's folder and --resume")
    if members:
        # Loaded only when needed, as the rest below are, for a quick start.
        from mpird.driver.sweeps.running import dry_run_sweep, run_sweep
    if arguments.dry_run:
        reporter.say(dry_run_lines(case, comm, folder) if case else dry_run_sweep(study, comm, folder))
        return 0
    if comm.mpi is None:
        reporter.say(NO_MPI)
    if case and arguments.live is not None:
        from mpird.live.running import run_live

        stopped, failed = bool(run_live(case, comm, destination, watch, reporter, arguments.live)), False
        # The page may have changed the case, and only the folder's own copy has that.
        name, arguments.settings = str(folder / CASE), []
    elif case:
        outcome = run_case(case, comm, destination, watch, reporter)
        stopped, failed = bool(outcome.stop), False
        if arguments.verify and not stopped:
            from mpird.driver.verification.estimates import verify_run

            verify_run(outcome.simulation, folder, watch, reporter)
    else:
        stopped, failed = run_sweep(study, comm, destination, watch, reporter)
    if stopped:
        reporter.say(f"To go on: {_resume_command(name, folder, arguments, comm.size)}")
        return Stopped.exit_status
    # A bare word could be taken for one of the postprocessor's commands, or for a flag.
    path = f"./{folder}" if re.fullmatch("[a-z]+|-.*", str(folder), re.DOTALL) else str(folder)
    reporter.say(f"Next: python -m postprocess {shlex.quote(path)}")
    return RunError.exit_status if failed else 0


def _case_and_folder(arguments: Namespace) -> tuple[str, Path | None]:
    """A run's folder, or the case file or a checkpoint in it, is all that a resume needs to be told."""
    name, out, checkpoint = arguments.case, arguments.out, arguments.checkpoint
    home = checkpoint.parent.parent if checkpoint and checkpoint.is_file() else out
    if arguments.resume and (given := home if name is None else Path(name)):
        folder = given.parent if given.name == CASE else given
        if (folder / CASE).is_file() and (folder / FRAMES).is_dir():
            return str(folder / CASE), out or folder
    return name or DEFAULT_PRESET, out


def _resume_command(name: str, folder: Path, arguments: Namespace, ranks: int) -> str:
    """It has no --overwrite and names no checkpoint, which would take the run back."""
    flags = [("out", folder), ("walltime", arguments.walltime), ("live", arguments.live)]
    flags += [("set", each) for each in arguments.settings] + [("sweep", each) for each in arguments.sweeps]
    words = [f"--{flag}={value}" for flag, value in flags if value is not None] + [
        "--verify"
    ] * arguments.verify
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return shlex.join([*launcher, "python", "-m", "mpird", name, *words, "--resume"])
