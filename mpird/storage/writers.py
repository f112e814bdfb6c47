"""Three ways to put the ranks' values into a file that is already laid out. All give the same bytes."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import h5py

from mpird.arrays import Array
from mpird.lattice.team import Team
from mpird.storage.durable import write_at
from mpird.storage.header import Dataset
from mpird.storage.regions import Hyperslab, Piece

if TYPE_CHECKING:
    from mpi4py import MPI

# Data sieving needs file locks, which many cluster file systems lack.
DEFAULT_HINTS = {"romio_ds_write": "disable"}
# Open MPI before 4.1.6 knows the standard's striping hints only by these names.
OPEN_MPI_NAMES = {"striping_factor": "stripe_width", "striping_unit": "stripe_size"}


@dataclass
class Writer(ABC):
    """Every method is collective, and raises `OSError` or `RuntimeError` on failure."""

    team: Team
    path: Path
    region: Hyperslab
    hints: Mapping[str, str]
    name: ClassVar[str]
    piece_bytes: ClassVar[int]

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def begin(self, dataset: Dataset, offset: int) -> None:
        """Turn to the dataset whose values start at this byte."""

    @abstractmethod
    def write(self, piece: Piece, values: Array) -> None:
        """The region's next piece, contiguous and of the dataset's type. Empty once this rank has no more."""

    @abstractmethod
    def sync(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class PlainWriter(Writer):
    """One rank, which needs no MPI."""

    name = "plain writes"
    # Small enough to be still in the cache when the system copies it.
    piece_bytes = 2**19
    flush_bytes = 2**23

    def open(self) -> None:
        self.descriptor = os.open(self.path, os.O_WRONLY)

    def begin(self, dataset: Dataset, offset: int) -> None:
        self.position = self.flushed = offset

    def write(self, piece: Piece, values: Array) -> None:
        write_at(self.descriptor, values.data, self.position)
        self.position += values.nbytes
        if self.position - self.flushed >= self.flush_bytes and hasattr(os, "posix_fadvise"):
            # This sets the disk to work while the next pieces are copied.
            waiting = self.position - self.flushed
            os.posix_fadvise(self.descriptor, self.flushed, waiting, os.POSIX_FADV_DONTNEED)
            self.flushed = self.position

    def sync(self) -> None:
        os.fsync(self.descriptor)

    def close(self) -> None:
        os.close(self.descriptor)


class MpiIoWriter(Writer):
    """Collective MPI-IO through a view of this rank's region. Works with a serial h5py."""

    name = "MPI-IO"
    piece_bytes = 2**24

    def open(self) -> None:
        from mpi4py import MPI

        assert self.team.communicator is not None
        # Collective buffering reads around the gaps in what it writes.
        with mpi_hints(self.hints) as hints:
            self.file = MPI.File.Open(self.team.communicator, str(self.path), MPI.MODE_RDWR, hints)

    def begin(self, dataset: Dataset, offset: int) -> None:
        from mpi4py import MPI

        self.cell = {"float64": MPI.DOUBLE, "float32": MPI.FLOAT}[dataset.dtype]
        region = self.region
        if 0 in region.shape:
            # A subarray may not be empty.
            self.file.Set_view(offset, self.cell, self.cell)
            return
        corner = region.rows.start, region.columns.start
        view = self.cell.Create_subarray(region.whole, region.shape, corner).Commit()
        try:
            self.file.Set_view(offset, self.cell, view)
        finally:
            view.Free()

    def write(self, piece: Piece, values: Array) -> None:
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


class ParallelHdf5Writer(Writer):
    """Collective writes through h5py's `mpio` driver."""

    name = "parallel HDF5"
    piece_bytes = 2**24

    def open(self) -> None:
        with mpi_hints(self.hints) as hints:
            self.file = h5py.File(self.path, "r+", driver="mpio", comm=self.team.communicator, info=hints)
        self.transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        self.transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)

    def begin(self, dataset: Dataset, offset: int) -> None:
        self.dataset = self.file[dataset.name]

    def write(self, piece: Piece, values: Array) -> None:
        # Indexing a dataset skips the call on a rank with nothing to write, and the others would wait for it.
        axes = self.dataset.ndim
        in_file = self.dataset.id.get_space()
        in_memory = h5py.h5s.create_simple(values.shape[-axes:] if values.size else (1,))
        if values.size:
            corner = tuple(cells.start for cells in self.region.place(piece))
            in_file.select_hyperslab(corner[-axes:], values.shape[-axes:])
        else:
            in_file.select_none()
            in_memory.select_none()
        self.dataset.id.write(in_memory, in_file, values, dxpl=self.transfer)

    def sync(self) -> None:
        self.file.flush()

    def close(self) -> None:
        self.file.close()


def writer_for(ranks: int) -> type[Writer]:
    if ranks == 1:
        return PlainWriter
    return ParallelHdf5Writer if h5py.get_config().mpi else MpiIoWriter


@contextmanager
def mpi_hints(hints: Mapping[str, str]) -> Iterator[MPI.Info]:
    from mpi4py import MPI

    respelt = {OPEN_MPI_NAMES[key]: value for key, value in hints.items() if key in OPEN_MPI_NAMES}
    info = MPI.Info.Create()
    try:
        for key, value in {**DEFAULT_HINTS, **respelt, **hints}.items():
            info.Set(key, value)
        yield info
    finally:
        info.Free()
