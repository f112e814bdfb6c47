"""probes.csv: a heading, then a row for each time. It is the one file that grows in place."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from mpird.arrays import Array
from mpird.lattice.communicator import Communicator
from mpird.storage import durable
from mpird.storage.format import PROBES, reading


class ProbeTable:
    """Rank 0 alone writes it."""

    def __init__(self, folder: Path, comm: Communicator) -> None:
        self.path, self.comm = folder / PROBES, comm
        self._last, self._is_own = -math.inf, False

    def add(self, names: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
        """Collective. Each row is a time and a value for each name. Times that it has already are dropped."""
        self.comm.on_first(lambda: self._add(names, [row for row in rows if row[0] > self._last]))

    def cut(self, time: float) -> None:
        """Keep the rows up to this time."""

        def kept() -> Iterator[bytes]:
            for line in _lines(self.path):
                with suppress(ValueError):
                    if (moment := float(line.partition(b",")[0])) > time:
                        return
                    self._last = moment
                yield line

        self._last, self._is_own = -math.inf, False
        if self.path.exists():
            durable.write_whole(self.path, kept())

    def sync(self) -> None:
        """Before a checkpoint, from which the rows so far cannot be found again."""
        if self._is_own:
            with durable.writing(self.path), suppress(FileNotFoundError):
                durable.sync(self.path)

    def _add(self, names: Sequence[str], rows: Sequence[Sequence[float]]) -> None:
        lines = [f"{','.join(repr(float(value)) for value in row)}\n".encode() for row in rows]
        if not lines:
            return
        if self._is_own and self.path.exists():
            with durable.writing(self.path), self.path.open("ab") as file:
                file.writelines(lines)
        else:
            # A job makes the file anew before it appends, since a copy of the folder may share the old one.
            heading = [f"{','.join(['time', *names])}\n".encode()]
            durable.write_whole(self.path, chain(_lines(self.path) if self.path.exists() else heading, lines))
        self._last, self._is_own = rows[-1][0], True


def read_probes(folder: Path) -> dict[str, Array]:
    """`time` and each probe, by name. It is empty if the run has none."""
    if not (path := folder / PROBES).exists():
        return {}
    with reading(path):
        heading, *rows = _lines(path)
        names = heading.decode("utf-8-sig").strip().split(",")
        columns = np.loadtxt(rows, delimiter=",", ndmin=2).T if rows else np.empty((len(names), 0))
        return dict(zip(names, columns, strict=True))


def _lines(path: Path) -> Iterator[bytes]:
    """A kill may leave half a line at the end, and a lost node zeros."""
    with path.open("rb") as file:
        for line in file:
            if b"\0" in line or not line.endswith(b"\n"):
                return
            yield line
