import pickle
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpird
from tests.storage.runs import case, last_values


def along(size):
    return st.integers(-size, size - 1) | st.slices(size)


@pytest.fixture(scope="module")
def series(unbroken):
    with h5py.File(unbroken / "run.h5") as file:
        return mpird.open_run(unbroken)["v"], file["v"][...]


@settings(max_examples=40)
@given(st.tuples(along(6), along(10), along(13)), st.integers(0, 3))
def test_indexing_is_numpys(series, key, parts):
    history, whole = series
    for each in (key[:parts], (..., key[2])):
        np.testing.assert_array_equal(history[each], whole[each], strict=True)


def test_a_run_describes_itself(folder):
    run = mpird.open_run(folder)
    assert [(frame.number, frame.step) for frame in run.frames] == [(n, 20 * n) for n in range(6)]
    np.testing.assert_allclose(run.times, np.linspace(0, 1, 6))
    np.testing.assert_array_equal(run.x, 0.25 + 0.5 * np.arange(13))
    np.testing.assert_array_equal(run.y, 0.5 + np.arange(10))
    assert np.array_equal(run.frames[-1]["v"], last_values(folder)[1])
    assert (run["u"].shape, run.finished, run.failure, run.missing) == ((6, 10, 13), True, None, [])
    with pytest.raises(mpird.InputError, match="no species 'w'; the run has u, v"):
        run["w"]


def test_frames_of_different_strides_are_read_as_one_series(folder):
    mpird.run(case("time.end=1.2", "output.stride=2", "output.precision=float32"), folder, resume=True)
    last = mpird.run(case("time.end=1.4", "output.stride=3"), folder, resume=True)
    run = mpird.open_run(folder)
    assert (run.stride, run["u"].shape) == (6, (8, 2, 3))
    assert np.array_equal(run["u"][-1], last["u"][::6, ::6])
    with h5py.File(folder / "run.h5") as index, h5py.File(folder / "frames/000001.h5") as early:
        assert np.array_equal(run["u"][1], early["u"][::6, ::6])
        assert np.array_equal(index["u"], run["u"])
        assert np.array_equal(index["x"], last.x[::6])


def set_version(path, version):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = version


def from_another_run(path):
    mpird.run(case("grid.cells=[4,4]", "time.end=0.01"), path.parent.parent / "other")
    shutil.copy(path.parent.parent / "other/frames/000000.h5", path)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        (".", shutil.rmtree, "does not exist"),
        ("frames", shutil.rmtree, "holds no frames yet"),
        ("case.toml", lambda path: path.unlink(), "case.toml is missing"),
        ("frames/000002.h5", lambda path: path.write_bytes(path.read_bytes()[:3000]), "000002.h5 is damaged"),
        (
            "frames/000002.h5",
            lambda path: path.write_text("text"),
            "000002.h5 is damaged, or was not written",
        ),
        ("frames/000002.h5", lambda path: h5py.File(path, "w").close(), "000002.h5 was not written by mpird"),
        ("frames/000002.h5", lambda path: set_version(path, 4), "000002.h5 has format version 4"),
        ("frames/000002.h5", from_another_run, "000002.h5 is from another run"),
    ],
)
def test_a_bad_file_gets_one_line(folder, name, spoil, message):
    spoil(folder / name)
    with pytest.raises(mpird.InputError, match=message) as raised:
        mpird.open_run(folder)
    assert "\n" not in str(raised.value)


def test_a_frame_that_goes_after_opening_is_named(folder):
    run = mpird.open_run(folder)
    run.frames[1].path.unlink()
    with pytest.raises(mpird.InputError, match=r"000001\.h5 is missing"):
        run["u"][1]


@pytest.mark.parametrize(
    "key",
    [
        [0, 2],
        [5, -6, 5],
        [],
        np.arange(6) % 2 == 0,
        np.array([[0, 1], [4, 1]], np.uint8),
        np.s_[np.int64(2), np.array(3)],
        np.s_[:, [7, 1, 7], [0, 12, -2]],
        np.s_[1, ::-2, [3, 0]],
        np.s_[[1, 3], ..., [3, 0]],
        np.s_[None, -1, ..., None, 4],
        np.s_[2:, np.arange(130).reshape(10, 13) % 7 == 0],
        np.s_[..., range(3)],
        np.ix_([4, 2], [9, 0, 1], [5, 6]),
    ],
)
def test_indexing_with_arrays_is_numpys(series, key):
    history, whole = series
    np.testing.assert_array_equal(history[key], whole[key], strict=True)


@pytest.mark.parametrize("key", [6, [0, -7], 0.5, "u", (0, 0, 0, 0), [True, False], np.s_[:, :, [13]]])
def test_a_bad_index_is_an_index_error(series, key):
    with pytest.raises(IndexError):
        series[0][key]


def test_stored_values_do_arithmetic_and_cannot_be_changed(series):
    history, whole = series
    assert np.array_equal(2 * history - history[0], 2 * whole - whole[0])
    assert np.array_equal(history == whole[2], whole == whole[2])
    assert np.array_equal(list(history), whole)
    assert (history.max(), np.mean(history), history.ndim, history.dtype) == (
        whole.max(),
        whole.mean(),
        3,
        float,
    )
    with pytest.raises(TypeError, match="cannot be changed"):
        history += 1


def test_a_run_and_its_frames_are_mappings_that_pickle(folder):
    run = pickle.loads(pickle.dumps(mpird.open_run(folder)))
    for each in (run, run.frames[-1]):
        assert (list(each), "u" in each, "w" in each, each.get("w")) == (["u", "v"], True, False, None)
    assert np.array_equal([values[-1] for values in run.values()], last_values(folder))


def test_xarray_gets_the_index_files_values_and_reads_only_what_is_asked_for(folder):
    import xarray

    run = mpird.open_run(folder)
    expected = xarray.load_dataset(folder / "run.h5", engine="h5netcdf")
    xarray.testing.assert_equal(run.to_xarray().load(), expected)
    run.frames[1].path.unlink()
    lazy = run.to_xarray()
    points = xarray.DataArray([7, 2], dims="point")
    for choice in (
        {"time": -1},
        {"time": [0, 0, 4], "y": [2, 2, 3], "x": 3},
        {"time": slice(None, 1, -2), "x": [9, 1]},
        {"time": 3, "x": points, "y": points},
        {"time": 2, "x": 1, "y": 1},
        {"time": slice(0)},
    ):
        xarray.testing.assert_equal(lazy.isel(choice), expected.isel(choice))
    with pytest.raises(mpird.InputError, match="is missing"):
        lazy.load()
