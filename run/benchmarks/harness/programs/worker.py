"""One solver on one problem, in a process of its own that waits between turns.

It reads a pickled request from standard input, as a line of hex, and answers with a line of JSON.
"""

import importlib
import pickle
import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np

from harness.launching import answer
from harness.problems import Entry
from harness.solvers.base import Base
from harness.timing import slowest
from mpird.lattice.communicator import Communicator, wait_for_all


def probes(cells: int) -> list[int]:
    """Cells spread along an axis, with both edges and the seam between two ranks."""
    return sorted({*np.linspace(0, cells - 1, 40, dtype=int).tolist(), cells // 2 - 1, cells // 2} - {-1})


def sample(solver: Base, comm: Communicator) -> list[Any]:
    wanted = [np.array(probes(cells)) for cells in solver.problem.cells[::-1]]
    own = list(map(np.isin, wanted, solver.spans[::-1]))
    local = np.ix_(
        *(at[held] - span.start for at, held, span in zip(wanted, own, solver.spans[::-1], strict=True))
    )
    values = np.zeros((len(solver.species), *map(len, wanted)))
    for species, each in enumerate(values):
        each[np.ix_(*own)] = solver.values(species)[local]
    return list(comm.combine(values, np.add).tolist())


def serve(comm: Communicator) -> None:
    def request() -> Any:
        line = sys.stdin.readline() if comm.rank == 0 else ""
        # A spinning rank would take a core from the solver whose turn it is.
        wait_for_all(comm)
        line = comm.broadcast(line)
        return pickle.loads(bytes.fromhex(line)) if line else None

    entry: Entry = request()
    module = importlib.import_module(f"harness.solvers.with_{entry.solver}")
    *across, last = entry.problem.cells
    share = replace(entry.problem, cells=(*across, last // comm.size)), Communicator()
    solver = module.Solver(*(share if entry.apart else (entry.problem, comm)), entry.settings)
    # Some solvers compile on their first call.
    solver.advance(1)
    answer(comm, solver.quantum)
    while (wanted := request()) is not None:
        if wanted == "sample":
            answer(comm, sample(solver, comm))
        elif wanted == "details":
            answer(comm, solver.details())
        elif comm.size > 1:
            answer(comm, slowest(comm, solver.advance, wanted))
        else:
            # It waits for nothing, and other work on the machine disturbs its CPU time less than the clock's.
            start = time.process_time()
            solver.advance(wanted)
            answer(comm, time.process_time() - start)


if __name__ == "__main__":
    serve(Communicator.world())
