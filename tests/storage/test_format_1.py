"""A folder that format version 1 wrote. It is never made again: every later version must cope with it."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpird
from tests.storage.runs import checkpoints, snapshot


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "old")


def test_it_opens(old):
    run = mpird.open_run(old)
    assert (run.case.names, list(run.times), run.finished) == (("u", "v"), [0, 0.25, 0.5], False)
    np.testing.assert_array_equal(run["v"][0], np.where(np.isnan(run["u"][0]), np.nan, 8 + run.x))
    with h5py.File(old / "run.h5") as index:
        assert index.attrs["format_version"] == 1
        np.testing.assert_array_equal(index["u"], run["u"])


def test_it_resumes_from_its_checkpoint(old, tmp_path, capsys):
    mpird.run(old / "case.toml", tmp_path / "unbroken")
    before = snapshot(old / "frames")
    mpird.run(old / "case.toml", old, resume=True, progress=True)
    output, errors = capsys.readouterr()
    assert "000000000000008.h5, at t = 0.5" in output
    assert errors == ""
    assert before.items() < snapshot(old / "frames").items()
    # Another processor may round differently.
    np.testing.assert_allclose(
        mpird.open_run(old)["u"], mpird.open_run(tmp_path / "unbroken")["u"], rtol=1e-12
    )


def test_a_newer_format_is_not_resumed(old):
    with h5py.File(checkpoints(old)[-1], "r+") as file:
        file.attrs["format_version"] = 4
    before = snapshot(old)
    with pytest.raises(mpird.InputError, match="has format version 4"):
        mpird.run(old / "case.toml", old, resume=True)
    assert snapshot(old) == before


def test_adaptive_steps_go_on_from_an_earlier_controller(tmp_path, capsys):
    old = shutil.copytree(Path(__file__).with_name("format_1_adaptive"), tmp_path / "old")
    end = mpird.run(mpird.load_case(old / "case.toml", ["time.end=3"]), old, resume=True, progress=True)
    assert "at t = 1." in capsys.readouterr().out
    np.testing.assert_allclose(end["u"], 1 / (1 + (10 / end.x - 1) * np.exp(-3)), rtol=1e-4)
