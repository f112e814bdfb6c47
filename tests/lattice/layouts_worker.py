"""Under mpirun: solve each job on a group of ranks, and save every block into one array.

layouts_worker.py FOLDER      where FOLDER/jobs.json is a list of [ranks, case, output name]
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from tests.support import solve

folder, world = Path(sys.argv[1]), MPI.COMM_WORLD
for ranks, document, name in json.loads((folder / "jobs.json").read_text()):
    group = world.Split(0 if world.rank < ranks else MPI.UNDEFINED)
    if group != MPI.COMM_NULL:
        simulation = solve(load_case(document, folder=folder), Communicator(group))
        blocks = group.gather((simulation.block, simulation.values))
        if blocks:
            whole = np.full(
                (len(simulation.values), *simulation.block.cells[::-1]), np.nan, simulation.values.dtype
            )
            for block, values in blocks:
                whole[(slice(None), *block.window)] = values
            np.savez(folder / name, values=whole, step=simulation.clock.step, ranks=simulation.block.ranks)
        group.Free()
    # Idle ranks sleep, so that they leave the cores to the busy ones.
    barrier = world.Ibarrier()
    while not barrier.Test():
        time.sleep(0.01)
