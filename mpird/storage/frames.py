"""Writing one frame."""

from pathlib import Path

import numpy as np

from mpird.arrays import Array
from mpird.storage.checksums import band_checksums, digest_of
from mpird.storage.collective import Contents, Storable, staged_file
from mpird.storage.fields import Frame, Layout
from mpird.storage.format import brief_stamp
from mpird.storage.header import Dataset
from mpird.storage.regions import Hyperslab, Piece


def write_frame(path: Path, state: Storable, case_text: str, follows: int = 0, events: int = 0) -> Frame:
    """Collective. `follows` is the digest of the frame before, and `events` that of the events so far."""
    case, block, clock = state.case, state.block, state.clock
    stride, precision = case.output.stride, case.output.precision
    # The block's first cell whose global index is a multiple of the stride, and so on from there.
    rows, columns = (slice(-span.start % stride, None, stride) for span in (block.rows, block.columns))
    values = state.values[:, rows, columns]
    inside = None if state.inside is None else state.inside[rows, columns]

    def source(species: int, piece: Piece) -> Array:
        part: Array = values[species][piece]
        with np.errstate(over="ignore"):
            part = part.astype(precision, copy=False)
        return part if inside is None else np.where(inside[piece], part, np.nan)

    region, layout = Hyperslab.of(block, stride), Layout(case.names, precision, case.grid.shape, stride)
    sums = band_checksums(state.team, region, len(case.names), source)
    digest = digest_of(float(clock.time), int(clock.step), case.names, sums.tolist())
    attributes = {
        **brief_stamp(case_text),
        "time": float(clock.time),
        "step": clock.step,
        "steady": int(state.steady),
        "stride": stride,
        "lattice_shape": case.grid.shape,
        "digest": digest,
        "follows": follows,
        "events": events,
    }
    datasets = [
        Dataset(name, layout.shape, precision, {"checksums": each})
        for name, each in zip(case.names, sums, strict=True)
    ]
    with staged_file(state.team, path, Contents(datasets, region, source, attributes), case.output.hints):
        moment = clock.time, clock.step, state.steady
        return Frame(path.parent, path.name, *moment, layout, stride, None, digest, follows)
