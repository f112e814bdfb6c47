"""Writing one HDF5 file from all ranks, with no copy of a whole block."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.errors import MpirdError, Stranded
from mpird.lattice.blocks import share
from mpird.lattice.communicator import Communicator, wait_for_all
from mpird.storage import durable
from mpird.storage.boxes import Box, Share, parts, shape_of
from mpird.storage.header import Dataset, blank, laid_out
from mpird.storage.writers import Writer, create_striped, writer_for

PATIENCE_SECONDS = 30.0


@contextmanager
def staged_file(
    comm: Communicator,
    path: Path,
    hints: Mapping[str, str],
    shares: Mapping[str, Share],
    describe: Callable[[h5py.File, dict[str, Dataset]], object],
) -> Iterator[Path]:
    """Collective. Writes a file under the temporary name that is yielded, and names it after the body.

    It has a dataset for each share, and whatever `describe` adds on rank 0. On a failure every rank raises
    the same error, and no file is left.
    """

    def lay_out() -> tuple[Path, list[int]]:
        partial = stack.enter_context(durable.staged(path))
        with durable.writing(path):
            durable.make_folder(path.parent)
            if hints and comm.size > 1:
                create_striped(partial, hints)
            with laid_out(partial) as file:
                made = {
                    name: blank(file, name, shape_of(each.whole), each.precision)
                    for name, each in shares.items()
                }
                describe(file, made)
                return partial, [each.get_offset() for each in made.values()]

    with ExitStack() as stack:
        partial, offsets = comm.on_first(lay_out)
        if shares:
            with comm.together(), durable.writing(path, " (can every rank see that folder?)"):
                writer = writer_for(comm.size)(comm, partial, hints)
            _fill(comm, writer, path, shares, offsets)
        yield partial
        comm.on_first(lambda: durable.publish(partial, path))


def spread(comm: Communicator, shape: Sequence[int], precision: str, read: Callable[[Box], Array]) -> Share:
    """Of values that any rank can read. The ranks split the first axis that is long enough."""
    whole, axis = tuple(map(range, shape)), int(np.argmax(np.minimum(shape, comm.size)))
    own = (*whole[:axis], share(shape[axis], comm.size, comm.rank), *whole[axis + 1 :])
    return Share(whole, own, precision, read)


def _fill(
    comm: Communicator, writer: Writer, path: Path, shares: Mapping[str, Share], offsets: list[int]
) -> None:
    """A rank that has failed still makes every call, since the others wait for it in each."""
    failures, signals = list[MpirdError](), []

    def attempt(call: Callable[..., None], *arguments: Any) -> None:
        """Open MPI and HDF5 may leave a call half-way on the rank that fails, with the others waiting in it
        for ever. So each rank signals when it is out, and only one that has failed waits to hear that.
        """
        try:
            with durable.writing(path):
                call(*arguments)
        except MpirdError as error:
            failures.append(error)
            if not wait_for_all(comm, PATIENCE_SECONDS):
                raise Stranded(str(failures[0])) from None
        else:
            signals.extend([comm.mpi.Ibarrier()] if comm.mpi else [])

    boxes = [
        [*parts(each.own, writer.piece_bytes // np.dtype(each.precision).itemsize)]
        for each in shares.values()
    ]
    rounds = comm.maxima([*map(len, boxes)])
    try:
        for (name, each), offset, own, count in zip(shares.items(), offsets, boxes, rounds, strict=True):
            attempt(writer.begin, name, offset, each)
            for part in own + [()] * (int(count) - len(own)):
                with comm.together():
                    values = np.ascontiguousarray(each.read(part) if part else [], each.precision)
                attempt(writer.write, part, values)
    except MpirdError as error:
        failures.insert(0, error)
    attempt(writer.sync)
    attempt(writer.close)
    for signal in signals:
        signal.Wait()
    with comm.together():
        if failures:
            raise failures[0]
