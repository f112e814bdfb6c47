"""Writes every shape on several counts of ranks, and reads each checkpoint back on another.

Then it has a collective write fail half-way.
"""

import resource
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mpird.errors import RunError, Stranded
from mpird.lattice.communicator import Communicator
from mpird.storage import collective, writers
from mpird.storage.checkpoints import read_checkpoint, restore, write_checkpoint
from mpird.storage.frames import write_frame
from tests.storage.blocks import SHAPES, TEXT, state_on

folder, world = Path(sys.argv[1]), MPI.COMM_WORLD
chosen = writers.writer_for(2)
# Pieces shorter than some blocks' rows, so that ranks need different numbers of them.
chosen.piece_bytes = 1000
halves = [Communicator(world.Split(world.rank < cut)) for cut in (0, 2)]

for comm in halves:
    for name, shape in SHAPES.items():
        state = state_on(comm, **shape)
        write_frame(folder / f"{name}: frame on {comm.size}.h5", state, TEXT)
        write_checkpoint(folder / f"{name}: checkpoint on {comm.size}.h5", state, TEXT, 3)
world.Barrier()
for name, shape in SHAPES.items():
    state = state_on(halves[1], **shape)
    expected, kept = state.values.copy(), state.kept["map of v"].copy()
    state.values[...], state.kept["map of v"][...], state.clock = 0, 0, None
    restore(read_checkpoint(folder / f"{name}: checkpoint on {world.size}.h5"), state)
    assert np.array_equal(state.values, expected), name
    assert np.array_equal(state.kept["map of v"], kept, equal_nan=True), name
    assert state.clock == state_on(halves[1], **shape).clock


def fill_with_no_room(*arguments):
    """The system refuses every rank's writes past the first 8 kB, after the file has been laid out."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8000, limits[1]))
    try:
        fill(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


world.Barrier()
if world.rank == 0:
    print(chosen.name, flush=True)
fill, collective._fill, collective.PATIENCE_SECONDS = collective._fill, fill_with_no_room, 2.0
try:
    write_frame(folder / "refused/0.h5", state_on(halves[0], [37, 23]), TEXT)
except RunError as error:
    (folder / f"refused/rank {world.rank}").write_text(str(error))
except Stranded as error:
    (folder / "refused/stranded").write_text(str(error))
    world.Abort(1)
