"""What started this process, and how to end the whole job when one rank fails."""

from __future__ import annotations

import math
import os
import re
import sys
import time
import traceback
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from mpird.errors import InputError, MpirdError, Stranded
from mpird.lattice.communicator import Communicator, unstarted_mpi, wait_for_all

# Each launcher's names for the number of ranks and for this rank. Slurm is last: mpirun may run inside srun.
LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("PALS_LOCAL_SIZE", "PALS_RANKID"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# How the names begin of the variables by which a launcher reaches its ranks.
RANK_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "MPI_LOCAL", "PALS_")


class Launch(NamedTuple):
    variable: str | None
    """The one that gave `size`; None with no launcher."""
    size: int
    rank: int


def launch() -> Launch:
    """What the launcher says, known before MPI starts."""
    for size, rank in LAUNCHER_VARIABLES:
        with suppress(KeyError, ValueError):
            return Launch(size, int(os.environ[size]), int(os.environ.get(rank, 0)))
    return Launch(None, 1, 0)


def _rank_variables(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if name.startswith(RANK_PREFIXES)}


def _typed_in_slurm_shell() -> bool:
    """Was this process started from the prompt of an `srun --pty` shell, with no launcher in between?

    That shell is rank 0 of a step, and its commands inherit its variables, but no other rank runs them.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    import psutil

    with suppress(KeyError, ValueError, OSError, psutil.Error):
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        return (
            # The tasks of an srun that is typed at that prompt have no terminal.
            task.terminal() is not None
            # A prompt gives each command its own process group. A script that wraps every rank does not.
            and os.getpgid(task.pid) != os.getpgrp()
            # An mpirun sets variables of its own.
            and _rank_variables(task.environ()) == _rank_variables(os.environ)
        )
    return False


def mpi_library() -> str | None:
    """The name and version of the MPI that mpi4py loads, found without starting it."""
    if (mpi := unstarted_mpi()) is None:
        return None
    name, version = mpi.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def start_world() -> Communicator:
    """Start MPI, unless the launcher is another MPI's."""
    if _typed_in_slurm_shell():
        # MPI would wait for the step's other ranks. Without these it starts a world of one.
        for name in list(os.environ):
            if name.startswith((*RANK_PREFIXES, "SLURM_")):
                del os.environ[name]
    started = launch()
    remedy = "use that MPI's own mpirun, or give srun the right --mpi"
    # Under Open MPI's launcher, an MPICH without PMIx would abort as it starts.
    mpi = unstarted_mpi() if started.variable == "OMPI_COMM_WORLD_SIZE" else None
    if mpi and mpi.get_vendor()[0] == "MPICH" and "pmix" not in mpi.Get_library_version().lower():
        raise InputError(f"the launcher is Open MPI's, but mpi4py loads {mpi_library()}: {remedy}")
    comm = Communicator.world()
    # Otherwise it starts many worlds of one rank, which would all write to one folder.
    if comm.size == 1 and started.size > 1:
        cause = (
            f"MPI sees 1. The launcher does not match the MPI that mpi4py loads ({library}): {remedy}"
            if (library := mpi_library())
            else "no MPI library can be loaded: load the site's MPI module, or run `pip install mpich`"
        )
        raise InputError(f"the launcher started {started.size} ranks ({started.variable}), but {cause}")
    return comm


def shows_on_terminal() -> bool:
    """Does this process's output end up on a terminal? A launcher's pipe or pseudo-terminal hides that."""
    if launch().variable is None:
        return sys.stdout.isatty()
    import psutil

    with suppress(psutil.Error, OSError):
        for parent in psutil.Process().parents():
            if re.match("mpirun|mpiexec|orterun|prterun", parent.name()):
                return bool(re.match("/dev/(pts/|tty)", str(Path(f"/proc/{parent.pid}/fd/1").readlink())))
    return False


class Ending:
    """Ends a job in which a rank has failed. With its own communicator, it meets no other call."""

    PATIENCE_SECONDS = 10.0

    def __init__(self, comm: Communicator) -> None:
        self.comm = Communicator(comm.peers.Dup() if comm.peers else None)

    def all_arrive(self) -> bool:
        """Has every rank come here too?"""
        return wait_for_all(self.comm, self.PATIENCE_SECONDS)

    def abort(self, error: BaseException, status: int = 1) -> NoReturn:
        """Report an error that the other ranks know nothing of, and end them."""
        rank = self.comm.rank
        # If several ranks have failed, the lowest one's abort ends the others before they report.
        time.sleep(0.5 * math.log2(1 + rank))
        foreseen = isinstance(error, MpirdError | Stranded)
        report = f"{error}\n" if foreseen else "".join(traceback.format_exception(error))
        with suppress(OSError):
            sys.stdout.flush()
        with suppress(OSError):
            sys.stderr.write(f"mpird: rank {rank} of {self.comm.size} failed:\n{report}")
            sys.stderr.flush()
        if self.comm.mpi is not None:
            # A launcher drops what it has not yet passed on when the abort reaches it.
            time.sleep(0.1)
            self.comm.mpi.Abort(status)
        raise SystemExit(status)
