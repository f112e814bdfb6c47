import math
import tracemalloc

import h5py
import numpy as np
import pytest

import mpird
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.storage.boxes import common, parts, within
from mpird.storage.checkpoints import read_checkpoint, restore, write_checkpoint
from mpird.storage.frames import write_frame
from mpird.storage.writers import PlainWriter
from tests.storage.blocks import SHAPES, TEXT, lattice, state_on
from tests.support import ROOT, mpirun, sampled


@pytest.mark.parametrize("piece_bytes", [40, 1000, 2**19])
@pytest.mark.parametrize("name", SHAPES)
def test_a_frame_holds_the_lattice(tmp_path, monkeypatch, name, piece_bytes):
    monkeypatch.setattr(PlainWriter, "piece_bytes", piece_bytes)
    shape = SHAPES[name]
    state = state_on(Communicator(), **shape)
    write_frame(tmp_path / "0.h5", state, TEXT)
    whole, inside = lattice(**shape)
    stride = shape.get("stride", 1)
    kept = [slice(*shape.get("region", {}).get(axis, (None, None)), stride) for axis in "zyx"[-inside.ndim :]]
    expected = np.where(inside, whole, np.nan)[:, *kept].astype(state.case.output.precision)
    with h5py.File(tmp_path / "0.h5") as file:
        assert list(file) == ["v", "α"]
        for species, values in zip(file, expected, strict=True):
            values = values[0] if len(shape["cells"]) == 1 else values
            np.testing.assert_array_equal(file[species][...], values, strict=True)
        notes = file.attrs
        assert (notes["case"], notes["time"], notes["step"], notes["format_version"]) == (
            TEXT,
            0.1 + 0.2,
            41,
            1,
        )
    assert [path.name for path in tmp_path.iterdir()] == ["0.h5"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    result = mpirun(6, "-m", "mpi4py", ROOT / "tests/storage/writers_worker.py", folder)
    assert result.stdout.startswith("parallel HDF5" if h5py.get_config().mpi else "MPI-IO"), result.stderr
    return folder


@pytest.mark.mpi
@pytest.mark.thorough
def test_a_write_that_fails_half_way_ends_every_rank_and_leaves_no_file(written):
    reports = {path.name: path.read_text() for path in (written / "refused").glob("[!.]*")}
    assert set(reports) in ({"stranded"}, {f"rank {rank}" for rank in range(6)})
    assert all(text.startswith("cannot write") for text in reports.values())


@pytest.mark.mpi
def test_every_count_of_ranks_writes_the_bytes_of_one_rank(written, tmp_path):
    for name, shape in SHAPES.items():
        write_frame(tmp_path / "frame", state_on(Communicator(), **shape), TEXT)
        write_checkpoint(tmp_path / "checkpoint", state_on(Communicator(), **shape), TEXT, 3)
        for kind in ("frame", "checkpoint"):
            for ranks in (2, 4, 6):
                path = written / f"{name}: {kind} on {ranks}.h5"
                assert path.read_bytes() == (tmp_path / kind).read_bytes(), path.name


@pytest.mark.parametrize("stride", [1, 2, 3, 11])
@pytest.mark.parametrize("cells", [1, 3, 7, 1000])
def test_pieces_cover_each_kept_cell_once(stride, cells):
    frame = range(2, 9, stride), range(0, 17, stride), range(5, 23, stride)
    covered = np.zeros([len(span) for span in frame], int)
    for rank in range(24):
        for part in parts(common(frame, Block((23, 17, 9), (4, 3, 2), rank).spans[::-1]), cells):
            assert 0 < covered[within(part, frame)].size <= cells
            covered[within(part, frame)] += 1
    assert (covered == 1).all()


@pytest.mark.parametrize("cells", [[2048, 1024], [2**21], [128, 64, 256]])
def test_no_copy_of_a_whole_block_is_made(tmp_path, cells):
    state = state_on(Communicator(), cells, masked=True, frames="float32")
    tracemalloc.start()
    try:
        write_frame(tmp_path / "0.h5", state, TEXT)
        write_checkpoint(tmp_path / "1.h5", state, TEXT, 1)
        restore(read_checkpoint(tmp_path / "1.h5"), state)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 0.15 * state.values.nbytes


@pytest.mark.mpi
def test_striping_hints_reach_mpi_under_open_mpis_older_names_too():
    program = """
from mpird.storage.writers import mpi_hints
with mpi_hints({"striping_factor": "16", "striping_unit": "4096"}) as info:
    print(info["striping_factor"], info["stripe_width"], info["striping_unit"], info["stripe_size"])
"""
    assert mpirun(1, "-c", program).stdout.split() == ["16", "16", "4096", "4096"]


@pytest.mark.slow
@pytest.mark.parametrize("cells", sampled([[1024, 1024, 257], [16384, 16384]], 2), ids=str)
def test_a_block_of_two_gibibytes_is_written_and_read_whole(tmp_path, cells):
    index = " + ".join(
        f"{math.prod(cells[:axis])} * floor({name})" for axis, name in enumerate("xyz"[: len(cells)])
    )
    data = {"grid": {"cells": cells}, "time": {"end": 1.0, "dt": 1.0}}
    data["species"] = {"u": {"diffusion": 0, "reaction": 1, "initial": index}}
    mpird.run(data, tmp_path)
    state = mpird.run({**data, "time": {"end": 2.0, "dt": 1.0}}, tmp_path, resume=True)
    assert state.step == 2
    with h5py.File(tmp_path / "frames/000002.h5") as file:
        assert file["u"].nbytes >= 2**31
        assert file["u"][(-1,) * len(cells)] == math.prod(cells) + 1
    layer = math.prod(cells[:-1])
    field, depth = mpird.open_run(tmp_path).frames[2]["u"], 2**22 // layer
    for start in range(0, len(field), depth):
        values = field[start : start + depth].ravel()
        assert np.array_equal(values, start * layer + np.arange(values.size) + 2.0)
