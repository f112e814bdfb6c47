"""Times one case, given as JSON, through the public interface."""

import json
import re
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from mpird import Solver

PATIENCE = 1.5
"""After this many seconds, a method with even steps is not run to the end."""


def solve(case: dict[str, Any], even: bool, communicator: Any) -> tuple[float, float, Solver]:
    """The seconds of set-up, and of the steps."""
    started = time.perf_counter()
    solver = Solver(case, communicator=communicator)
    ready, end = time.perf_counter(), case["time"]["end"]
    every = case.get("output", {}).get("every", end)
    for frame in range(1, round(end / every) + 1):
        while not solver.finished and solver.time < frame * every * (1 - 1e-12):
            solver.advance(frame * every, steps=max(200, solver.step // 2) if even else None)
            if even and (spent := time.perf_counter() - ready) > PATIENCE and solver.step > 600:
                # The first steps are short, so the pace is taken from those that follow.
                before, mark = solver.time, time.perf_counter()
                solver.advance(steps=solver.step // 2)
                return (
                    ready - started,
                    spent + (time.perf_counter() - mark) * (end - before) / (solver.time - before),
                    solver,
                )
    return ready - started, time.perf_counter() - ready, solver


def main() -> None:
    job, communicator = json.loads(sys.argv[1]), None
    if job.get("parallel"):
        from mpi4py import MPI

        communicator = MPI.COMM_WORLD
    set_up, first, solver = solve(job["case"], job["even"], communicator)
    # getrusage's peak would be the parent's.
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    if job.get("save"):
        np.save(Path(job["save"]), [solver[name] for name in solver.case.names])
    steps = solver.step if solver.finished else None
    del solver
    # Compiled code is kept, so later runs time the steps alone.
    again = [
        solve(job["case"], job["even"], communicator)[1]
        for _ in range(job.get("repeats", 3 if first < 1 else 1))
    ]
    if communicator is None or communicator.rank == 0:
        print(
            json.dumps(
                {"whole": set_up + first, "seconds": min([first, *again]), "steps": steps, "peak": peak}
            )
        )


if __name__ == "__main__":
    main()
