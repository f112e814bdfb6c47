"""Starting the processes that are timed, and hearing back from them."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mpird.lattice.communicator import Communicator

BENCHMARKS = Path(__file__).parent.parent

ANSWER = "answer: "
"""Tells an answer from whatever else a solver prints."""

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


def environment() -> dict[str, str]:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {**os.environ, **ONE_THREAD, "PYTHONPATH": str(BENCHMARKS), "PATH": path}


def python(ranks: int, module: str, *arguments: object) -> list[str]:
    """`python -m MODULE`, under the venv's MPICH if there are several ranks."""
    command = ["-m", module, *map(str, arguments)]
    if ranks == 1:
        return [sys.executable, *command]
    mpirun = shutil.which("mpirun", path=environment()["PATH"]) or "mpirun"
    binding = ["-bind-to", "core"] if ranks <= (os.cpu_count() or 1) else []
    # Under `-m mpi4py`, an exception on one rank ends them all.
    return [mpirun, *binding, "-n", str(ranks), sys.executable, "-m", "mpi4py", *command]


def output_of(command: list[str]) -> str:
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, env=environment(), check=True
    ).stdout


def answer(comm: Communicator, value: object) -> None:
    if comm.rank == 0:
        print(f"\n{ANSWER}{json.dumps(value)}", flush=True)


def next_answer(lines: Iterable[str], speaker: object) -> Any:
    for line in lines:
        if line.startswith(ANSWER):
            return json.loads(line.removeprefix(ANSWER))
    raise RuntimeError(f"no answer came from {speaker}")


def ask_program(name: str, ranks: int, *arguments: object) -> Any:
    """Run programs/NAME.py to its end."""
    output = output_of(python(ranks, f"harness.programs.{name}", *arguments))
    return next_answer(output.splitlines(), name)
