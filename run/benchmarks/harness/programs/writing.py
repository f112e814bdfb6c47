"""Frames against plain writes of as many bytes, with the same syncing. Arguments: folder, side, rounds."""

import os
import sys
from pathlib import Path

import numpy as np

from harness.launching import answer
from harness.problems import square
from harness.solvers.with_mpird import Solver
from harness.timing import slowest
from mpird.lattice.communicator import Communicator
from mpird.loading import case_text
from mpird.storage import durable
from mpird.storage.frames import write_frame


def main(folder: Path, side: int, rounds: int) -> None:
    comm, problem = Communicator.world(), square(side)
    simulation = Solver(problem, comm).simulation
    text, path = case_text(simulation.case.document), folder / "frame"
    contiguous = np.ascontiguousarray(simulation.values)

    def plain() -> None:
        partial = folder / "partial"
        descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT)
        durable.write_at(descriptor, contiguous.data, comm.rank * contiguous.nbytes)
        os.fsync(descriptor)
        os.close(descriptor)
        comm.combine(0, max)
        comm.on_first(lambda: durable.publish(partial, path))

    ways = {"frame": lambda: write_frame(path, simulation, text), "plain": plain}
    rates: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(rounds):
        for name, write in ways.items():
            rates[name].append(problem.state_bytes / slowest(comm, write) / 1e6)
            comm.on_first(path.unlink)
            comm.on_first(lambda: durable.sync(folder))
    answer(comm, rates)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
