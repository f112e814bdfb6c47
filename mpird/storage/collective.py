"""Writing one HDF5 file from every rank's block, with no copy of a whole block."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.errors import RunError, Stranded
from mpird.lattice.blocks import Block
from mpird.lattice.clock import Clock
from mpird.lattice.team import Team, wait_for_all
from mpird.storage import durable
from mpird.storage.header import Dataset, Header, lay_out
from mpird.storage.regions import Hyperslab, PieceReader
from mpird.storage.writers import Writer, mpi_hints, writer_for

PATIENCE_SECONDS = 30.0


class Storable(Protocol):
    """What storage needs of a simulation."""

    case: Case
    team: Team
    block: Block
    clock: Clock
    steady: bool

    @property
    def values(self) -> Array:
        """This block's [species, y, x]: strided, writable, and zero outside a mask."""

    @property
    def inside(self) -> Array | None:
        """This block's mask, [y, x]."""


@dataclass(frozen=True)
class Contents:
    datasets: Sequence[Dataset]
    """All of one shape and type."""
    region: Hyperslab
    source: PieceReader
    attributes: Mapping[str, Any]
    blanks: Sequence[Dataset] = ()
    """Further datasets, which the caller fills in."""


@contextmanager
def staged_file(team: Team, path: Path, contents: Contents, hints: Mapping[str, str]) -> Iterator[Path]:
    """Collective. Writes the file under the temporary name that is yielded, and names it after the body.

    On a failure every rank raises the same `RunError`, and no file is left.
    """
    partial = durable.partial_path(path)

    def create() -> tuple[Path, list[int]]:
        header = lay_out([*contents.datasets, *contents.blanks], contents.attributes)
        write_header(team, path, partial, header, hints)
        return partial, header.offsets[: len(contents.datasets)]

    try:
        created, offsets = team.on_first(create)
        _fill(writer_for(team.size)(team, created, contents.region, hints), path, contents, offsets)
        yield created
        team.on_first(lambda: durable.publish(partial, path))
    finally:
        if team.rank == 0:
            durable.discard(partial)


def write_header(team: Team, path: Path, partial: Path, header: Header, hints: Mapping[str, str]) -> None:
    """Not collective. Make the file that is to become `path`, with room for its values."""
    with durable.writing(path):
        durable.make_folder(path.parent)
        if hints and team.size > 1:
            from mpi4py import MPI

            # Striping is fixed when a file is created, so MPI has to be the one that creates it.
            try:
                with mpi_hints(hints) as info:
                    mode = MPI.MODE_CREATE | MPI.MODE_WRONLY
                    MPI.File.Open(MPI.COMM_SELF, str(partial), mode, info).Close()
            except MPI.Exception as error:
                raise durable.write_failure(path, error) from None
        with partial.open("wb", buffering=0) as file:
            durable.reserve(file.fileno(), header.size)
            for offset, data in header.parts:
                durable.write_at(file.fileno(), data, offset)


def _fill(writer: Writer, path: Path, contents: Contents, offsets: Sequence[int]) -> None:
    team, region, dtype = writer.team, writer.region, np.dtype(contents.datasets[0].dtype)
    cells = writer.piece_bytes // dtype.itemsize
    buffer = np.empty(min(cells, math.prod(region.shape)), dtype)
    failures = Failures(team, path)
    try:
        writer.open()
    except (OSError, RuntimeError) as error:
        failures.first = durable.write_failure(path, error, " (can every rank see that folder?)")
    # One call settles both, since with more ranks than cores each call takes milliseconds.
    failed, rounds = team.combine((bool(failures.first), sum(1 for _ in region.pieces(cells))), max)
    if failed:
        failures.raise_first()
    for index, (dataset, offset) in enumerate(zip(contents.datasets, offsets, strict=True)):
        with failures.carrying_on():
            writer.begin(dataset, offset)
        for piece in islice(chain(region.pieces(cells), repeat((slice(0, 0), slice(0, 0)))), rounds):
            rows, columns = (span.stop - span.start for span in piece)
            values = buffer[: rows * columns].reshape(rows, columns)
            if values.size:
                with np.errstate(over="ignore"):
                    values[...] = contents.source(index, piece)
            with failures.carrying_on():
                writer.write(piece, values)
    for action in (writer.sync, writer.close):
        with failures.carrying_on():
            action()
    failures.raise_first()


class Failures:
    """A rank that has failed still makes every call, since the others wait for it in each."""

    def __init__(self, team: Team, path: Path) -> None:
        self.team, self.path = team, path
        self.first: RunError | None = None
        self._passing: Any = None

    @contextmanager
    def carrying_on(self) -> Iterator[None]:
        """Around one collective call.

        Open MPI and HDF5 may leave such a call half-way on the rank that fails, with the others waiting in
        it for ever. So each rank signals when it is out, and only one that has failed waits to hear that.
        """
        try:
            yield
        except (OSError, RuntimeError) as error:
            self.first = self.first or durable.write_failure(self.path, error)
            if not wait_for_all(self.team, PATIENCE_SECONDS):
                raise Stranded(str(self.first)) from None
        else:
            if self.team.communicator is not None:
                self._settle()
                self._passing = self.team.communicator.Ibarrier()

    def raise_first(self) -> None:
        """Collective."""
        self._settle()
        with self.team.together():
            if self.first:
                raise self.first

    def _settle(self) -> None:
        if self._passing is not None:
            self._passing.Wait()
