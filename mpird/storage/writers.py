"""Three ways to put the ranks' values into a file that is already laid out. All give the same bytes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from mpird.arrays import Array
from mpird.lattice.communicator import Communicator
from mpird.storage.boxes import Box, Share, shape_of, within
from mpird.storage.durable import write_at

if TYPE_CHECKING:
    from mpi4py import MPI

# Data sieving needs file locks, which many cluster file systems lack.
DEFAULT_HINTS = {"romio_ds_write": "disable"}
# Open MPI before 4.1.6 knows the standard's striping hints only by these names.
OPEN_MPI_NAMES = {"striping_factor": "stripe_width", "striping_unit": "stripe_size"}


class PlainWriter:
    """One rank, which needs no MPI. In the others, every method is collective."""

    name = "plain writes"
    # Small enough to be still in the cache when the system copies it.
    piece_bytes = 2**19
    flush_bytes = 2**23

    def __init__(self, comm: Communicator, path: Path, hints: Mapping[str, str]) -> None:
        self.descriptor = os.open(path, os.O_WRONLY)

    def begin(self, name: str, offset: int, share: Share) -> None:
        """Turn to the dataset whose values start at this byte."""
        self.position = self.flushed = offset

    def write(self, part: Box, values: Array) -> None:
        """The share's next part, contiguous. It is empty once this rank has no more."""
        write_at(self.descriptor, values.data, self.position)
        self.position += values.nbytes
        if (waiting := self.position - self.flushed) >= self.flush_bytes and hasattr(os, "posix_fadvise"):
            # This sets the disk to work while the next pieces are copied.
            os.posix_fadvise(self.descriptor, self.flushed, waiting, os.POSIX_FADV_DONTNEED)
            self.flushed = self.position

    def sync(self) -> None:
        os.fsync(self.descriptor)

    def close(self) -> None:
        os.close(self.descriptor)


class MpiIoWriter:
    """Collective MPI-IO through a view of this rank's share. Works with a serial h5py."""

    name, piece_bytes = "MPI-IO", 2**24

    def __init__(self, comm: Communicator, path: Path, hints: Mapping[str, str]) -> None:
        from mpi4py import MPI

        assert comm.mpi is not None
        # Collective buffering reads around the gaps in what it writes.
        with mpi_hints(hints) as info:
            self.file = MPI.File.Open(comm.mpi, str(path), MPI.MODE_RDWR, info)

    def begin(self, name: str, offset: int, share: Share) -> None:
        from mpi4py import MPI

        self.cell = {"float64": MPI.DOUBLE, "float32": MPI.FLOAT}[share.precision]
        if not all(share.own):
            # A subarray may not be empty.
            self.file.Set_view(offset, self.cell, self.cell)
            return
        corner = [span.start for span in within(share.own, share.whole)]
        view = self.cell.Create_subarray(shape_of(share.whole), shape_of(share.own), corner).Commit()
        try:
            self.file.Set_view(offset, self.cell, view)
        finally:
            view.Free()

    def write(self, part: Box, values: Array) -> None:
        from mpi4py import MPI

        status = MPI.Status()
        self.file.Write_all([values, self.cell], status)
        # Open MPI reports some failures in the count alone.
        if values.size and status.Get_count(self.cell) != values.size:
            raise OSError("MPI-IO wrote only part of the data; the disk may be full")

    def sync(self) -> None:
        self.file.Sync()

    def close(self) -> None:
        self.file.Close()


class ParallelHdf5Writer:
    """Collective writes through h5py's `mpio` driver."""

    name, piece_bytes = "parallel HDF5", 2**24

    def __init__(self, comm: Communicator, path: Path, hints: Mapping[str, str]) -> None:
        with mpi_hints(hints) as info:
            self.file = h5py.File(path, "r+", driver="mpio", comm=comm.mpi, info=info)
        self.transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        self.transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)

    def begin(self, name: str, offset: int, share: Share) -> None:
        self.dataset, self.whole = self.file[name], share.whole

    def write(self, part: Box, values: Array) -> None:
        # Indexing a dataset skips the call on a rank with nothing to write, and the others would wait for it.
        in_file = self.dataset.id.get_space()
        in_memory = h5py.h5s.create_simple(values.shape if values.size else (1,))
        if values.size:
            in_file.select_hyperslab(tuple(span.start for span in within(part, self.whole)), values.shape)
        else:
            in_file.select_none()
            in_memory.select_none()
        self.dataset.id.write(in_memory, in_file, values, dxpl=self.transfer)

    def sync(self) -> None:
        self.file.flush()

    def close(self) -> None:
        self.file.close()


Writer = PlainWriter | MpiIoWriter | ParallelHdf5Writer


def writer_for(ranks: int) -> type[Writer]:
    if ranks == 1:
        return PlainWriter
    return ParallelHdf5Writer if h5py.get_config().mpi else MpiIoWriter


def create_striped(path: Path, hints: Mapping[str, str]) -> None:
    """Striping is fixed when a file is created, so MPI has to be the one that creates it."""
    from mpi4py import MPI

    with mpi_hints(hints) as info:
        MPI.File.Open(MPI.COMM_SELF, str(path), MPI.MODE_CREATE | MPI.MODE_WRONLY, info).Close()


@contextmanager
def mpi_hints(hints: Mapping[str, str]) -> Iterator[MPI.Info]:
    from mpi4py import MPI

    respelt = {OPEN_MPI_NAMES[key]: value for key, value in hints.items() if key in OPEN_MPI_NAMES}
    info = MPI.Info.Create({**DEFAULT_HINTS, **respelt, **hints})
    try:
        yield info
    finally:
        info.Free()
