"""Running cases from tests: in memory, and as real MPI jobs."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from mpird.driver.simulation import Simulation
from mpird.lattice.communicator import YIELDING, Communicator
from mpird.loading import load_case

ROOT = Path(__file__).parent.parent
REDUCED = bool(os.environ.get("MPIRD_REDUCED"))
"""CI runs every slow test, and sets this to have the costliest cut down."""


def sampled(cases, stride):
    """All the cases of a slow test, or in CI one in every `stride`."""
    return list(cases)[:: stride if REDUCED else 1]


def launcher(ranks):
    """The start of a command line for this many ranks. MPIRD_MPIRUN names another launcher, with flags."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    command = shlex.split(os.environ.get("MPIRD_MPIRUN", "")) or [shutil.which("mpirun", path=search)]
    assert command[0], "no mpirun found: install the mpich extra"
    return [*command, "-n", str(ranks)]


def environment(**extra):
    # os.environ is a copy made at start-up, so it lacks what MPI_Init adds to this process.
    return {**os.environ, "PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1", **YIELDING, **extra}


def run(command, *, timeout=180, cwd=None, **variables):
    """Run a command to its end. On a timeout, end it and all that it started."""
    with subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env=environment(**variables),
        start_new_session=True,
    ) as process:
        try:
            output, errors = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def mpirun(ranks, *arguments, **options):
    """`mpirun -n RANKS python ARGUMENTS...`"""
    return run([*launcher(ranks), sys.executable, *arguments], **options)


def started(case, comm=None, plan=None):
    """A case, or TOML data, in memory at its initial state."""
    simulation = Simulation(load_case(case) if isinstance(case, dict) else case, comm or Communicator(), plan)
    simulation.start()
    return simulation


def solve(case, comm=None, plan=None):
    """The same, run to its end."""
    simulation = started(case, comm, plan)
    while not simulation.finished:
        simulation.advance(simulation.case.time.end)
    simulation.close()
    return simulation
