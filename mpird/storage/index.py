"""run.h5: all the frames as one time series, with no copy of their values."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from mpird.case.model import Case
from mpird.lattice.communicator import Communicator
from mpird.storage import xdmf
from mpird.storage.boxes import Box, common, shape_of, within
from mpird.storage.checksums import digest_of
from mpird.storage.collective import spread, staged_file
from mpird.storage.durable import make_folder, write_whole
from mpird.storage.fields import Frame, names_in, stretches
from mpird.storage.format import FRAMES, INDEX, MARK_NOTE, MARKS, XDMF, stamp
from mpird.storage.header import Dataset, Source, annotate, filled, virtual
from mpird.storage.points import coordinates, corners


def mark_of(case_text: str, frames: Sequence[Frame]) -> str:
    return f"{digest_of(case_text, [(frame.number, frame.time, frame.digest) for frame in frames]):016x}"


def write_index(
    comm: Communicator, folder: Path, case: Case, text: str, frames: Sequence[Frame], mark: str
) -> None:
    """Collective, with run.xdmf. Rank 0 alone has the frames; all ranks write a curved lattice's points.

    HDF5 looks for a source beside run.h5, then in the working directory, where another run may have a
    file of that name. So each path goes by way of a folder, the `mark`, that only this run has.
    """
    way, layouts = f"{FRAMES}/{MARKS}/{mark}", {frame.layout for frame in frames}
    cells, times = comm.broadcast((common(*(each.cells for each in layouts)), [each.time for each in frames]))
    if not times:
        return
    axes, in_space = coordinates(case, cells, np.array(times))
    edges = (
        dict(zip(xdmf.CORNERS, corners(case.grid, cells, np.array(times)), strict=True)) if in_space else {}
    )

    def describe(file: h5py.File, datasets: dict[str, Dataset]) -> None:
        for each in (folder / FRAMES / MARKS, folder / way):
            make_folder(each)
        # Many ways of copying leave out an empty folder.
        write_whole(folder / way / MARK_NOTE, b"run.h5 finds its frames by way of this folder. Keep it.\n")
        annotate(file.id, stamp(text))
        scales = [filled(file, name, values) for name, values in axes.items()]
        for name, scale in zip(axes, scales, strict=True):
            h5py.h5ds.set_scale(scale, name.encode())
        shape, dtype = (len(frames), *shape_of(cells)), np.result_type(*(each.precision for each in layouts))
        fields = [
            virtual(file, name, shape, dtype, _sources(frames, name, cells, f"{way}/../.."))
            for name in names_in(frames)
        ]
        for each in fields if in_space else ():
            annotate(each, {"coordinates": " ".join(in_space)})
        for each in (*fields, *map(datasets.__getitem__, in_space)):
            for axis, scale in enumerate(scales[-each.rank :]):
                h5py.h5ds.attach_scale(each, scale, axis)

    shares = {
        name: spread(comm, each.shape, "float64", each.outer) for name, each in (in_space | edges).items()
    }
    with staged_file(comm, folder / INDEX, case.output.hints, shares, describe):
        pass
    comm.on_first(lambda: write_whole(folder / XDMF, xdmf.collection(case.grid, frames, cells)))


def points_bytes(case: Case, frames: int) -> int:
    """At most. The old run.h5 goes only once the new one is whole."""
    grid, count = case.grid, math.prod(len(span) + 1 for span in case.output.cells(case.grid))
    return 0 if grid.metric.is_flat else 2 * 6 * 8 * count * (frames if grid.metric.grows else 1)


def _sources(frames: Sequence[Frame], name: str, cells: Box, way: str) -> Iterator[Source]:
    for place, first, slots in stretches(frames):
        if name in first:
            path = f"{way}/{first.holder.relative_to(first.folder)}"
            stored = (*(each.stop for each in slots), *first.layout.shape)
            yield place, path, stored, (*slots, *within(cells, first.layout.cells))
