"""Writing one HDF5 file from every rank's block, with no copy of a whole block."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

import numpy as np

from mpird.lattice.team import Team
from mpird.storage import durable
from mpird.storage.failures import Failures, failure
from mpird.storage.header import Dataset, Header, lay_out
from mpird.storage.regions import Hyperslab, PieceReader
from mpird.storage.writers import Target, mpi_hints, writer_for


@dataclass(frozen=True)
class Contents:
    datasets: Sequence[Dataset]
    """All of one shape and type."""
    region: Hyperslab
    source: PieceReader
    attributes: Mapping[str, Any]
    blanks: Sequence[Dataset] = ()
    """Further datasets, which the caller fills in."""


def write_file(team: Team, path: Path, contents: Contents, hints: Mapping[str, str]) -> None:
    """Collective. On a failure every rank raises the same `RunError`, and no file is left."""
    with staged_file(team, path, contents, hints):
        pass


@contextmanager
def staged_file(team: Team, path: Path, contents: Contents, hints: Mapping[str, str]) -> Iterator[Path]:
    """As `write_file`, but the body runs first, while the file has the temporary name that is yielded."""
    partial = durable.partial_path(path)
    try:
        created, offsets = team.on_first(lambda: (partial, _create(team, path, partial, contents, hints)))
        _fill(Target(team, created, contents.region, hints), path, contents, offsets)
        yield created
        team.on_first(lambda: durable.publish(partial, path))
    finally:
        if team.rank == 0:
            durable.discard(partial)


def _create(team: Team, path: Path, partial: Path, contents: Contents, hints: Mapping[str, str]) -> list[int]:
    header = lay_out([*contents.datasets, *contents.blanks], contents.attributes)
    write_header(team, path, partial, header, hints)
    return header.offsets[: len(contents.datasets)]


def write_header(team: Team, path: Path, partial: Path, header: Header, hints: Mapping[str, str]) -> None:
    """Not collective. Make the file that is to become `path`, with room for its values."""
    with durable.writing(path):
        durable.make_folder(path.parent)
        if hints and team.size > 1:
            _create_with_hints(path, partial, hints)
        descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            durable.reserve(descriptor, header.size)
            for offset, data in header.parts:
                durable.write_at(descriptor, data, offset)
        finally:
            os.close(descriptor)


def _create_with_hints(path: Path, partial: Path, hints: Mapping[str, str]) -> None:
    """Striping is fixed when a file is created, so MPI has to be the one that creates it."""
    from mpi4py import MPI

    try:
        with mpi_hints(hints) as info:
            MPI.File.Open(MPI.COMM_SELF, str(partial), MPI.MODE_CREATE | MPI.MODE_WRONLY, info).Close()
    except MPI.Exception as error:
        raise failure(path, error) from None


def _fill(target: Target, path: Path, contents: Contents, offsets: Sequence[int]) -> None:
    team, region, kind = target.team, target.region, writer_for(target.team.size)
    dtype = np.dtype(contents.datasets[0].dtype)
    cells = kind.piece_bytes // dtype.itemsize
    buffer = np.empty(min(cells, math.prod(region.shape)), dtype)
    failures = Failures(team, path)
    try:
        writer = kind(target)
    except (OSError, RuntimeError) as error:
        failures.first = failure(path, error, " (can every rank see that folder?)")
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
