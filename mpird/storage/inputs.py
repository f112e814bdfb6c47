"""The folder's own copy of a case's data files, at the lattice's shape.

Each dataset's name ends in its checksum, so the case text in any frame or checkpoint pins the data too.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpird.case.datafiles.fields import FieldReader, open_field
from mpird.case.model import Case
from mpird.case.settings import with_value
from mpird.lattice.blocks import Block, choose_ranks
from mpird.lattice.communicator import Communicator
from mpird.loading import case_text
from mpird.storage.boxes import Share
from mpird.storage.checksums import checksums
from mpird.storage.collective import staged_file
from mpird.storage.format import CASE_HEADING, INPUTS, stamp
from mpird.storage.frames import box_of
from mpird.storage.header import annotate


def dataset_names(case: Case, comm: Communicator) -> dict[str, str]:
    """What each data file's copy is called, by key. Collective; reads the files."""
    if not case.files:
        return {}
    with _opened(case, comm) as shares:
        sums = checksums(comm, shares).sum(axis=1).tolist()
    return {key: f"{key}@{checksum:016x}" for key, checksum in zip(case.files, sums, strict=True)}


def stored_text(case: Case, datasets: dict[str, str]) -> str:
    """The case as the folder keeps it, with its data files replaced by the copies."""
    document = case.document
    for key, dataset in datasets.items():
        document = with_value(document, key.split("."), {"file": INPUTS, "dataset": dataset})
    rest = {key: value for key, value in document.items() if key != "events"}
    return f"{CASE_HEADING}\n{case_text(rest)}" + "".join(map(event_text, document.get("events", ())))


def event_text(event: Mapping[str, Any]) -> str:
    """One event, as a short block that can be added to the end of a stored case."""

    def lines(prefix: str, table: Mapping[str, Any]) -> Iterator[str]:
        for key, value in table.items():
            if isinstance(value, Mapping):
                yield from lines(f"{key}.", value)
            else:
                yield prefix + (f"{key} = {value}\n" if isinstance(value, list) else case_text({key: value}))

    return "\n[[events]]\n" + "".join(lines("", event))


@contextmanager
def staged_inputs(folder: Path, case: Case, comm: Communicator, datasets: dict[str, str]) -> Iterator[None]:
    """Copies the files, runs the body, which may delete them, and only then gives the copy its name."""
    if not datasets:
        yield
        return
    notes = stamp(stored_text(case, datasets))
    with _opened(case, comm) as shares:
        copies = dict(zip(datasets.values(), shares, strict=True))
        with staged_file(
            comm, folder / INPUTS, case.output.hints, copies, lambda file, _: annotate(file.id, notes)
        ):
            yield


@contextmanager
def _opened(case: Case, comm: Communicator) -> Iterator[list[Share]]:
    case = replace(case, grid=case.grid.data_lattice)
    ranks = choose_ranks(case.grid, comm.size, case.tuning.ranks if comm.size > 1 else None)
    whole, own = tuple(map(range, case.grid.shape)), box_of(Block(case.grid.cells, ranks, comm.rank), case)

    def share(reader: FieldReader) -> Share:
        return Share(
            whole, own, "float64", lambda part: reader.read(*(np.arange(at.start, at.stop) for at in part))
        )

    with ExitStack() as stack:
        with comm.together():
            readers = [stack.enter_context(open_field(data, case.grid)) for data in case.files.values()]
        yield list(map(share, readers))
