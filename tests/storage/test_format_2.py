"""Folders that format version 2 wrote. They are never made again: every later version must cope with them.

`format_2` has 70 frames, the last six in a pack, two events, and checkpoints at steps 66 and 69.
`format_2_retired` names a method that no longer exists.
"""

import os
import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpird
from tests.storage.runs import snapshot


def unpacked(name, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"{name}.tar.gz")) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return tmp_path / name


@pytest.fixture
def old(tmp_path):
    return unpacked("format_2", tmp_path)


def check(folder, times, kick=0.25):
    y, x = np.mgrid[0.5:2, 0.5:3]
    t = np.array(times)[:, None, None]
    expected = x + 10 * y + 1000 * (t + np.maximum(t - 20, 0)) + kick * (t >= 67)
    run = mpird.open_run(folder)
    assert np.array_equal(run["u"], expected)
    with h5py.File(run.frames[-1].path) as last:
        assert np.array_equal(last["u"], expected[-1])
    if "set-aside" not in folder.parts:
        with h5py.File(folder / "run.h5") as index:
            assert np.array_equal(index["u"], expected)


def resume(folder, *settings, resume=True):
    return mpird.run(mpird.load_case(folder / "case.toml", settings), folder, resume=resume)


def test_it_opens(old):
    check(old, range(70))
    assert mpird.open_run(old).finished


def test_it_resumes_and_none_of_its_frames_or_packs_changes(old, tmp_path):
    linked, before = shutil.copytree(old, tmp_path / "linked", copy_function=os.link), snapshot(old)
    resume(linked, "time.end=130")
    check(linked, range(131))
    assert snapshot(old) == before
    assert snapshot(old / "frames").items() < snapshot(linked / "frames").items()


def test_it_is_taken_back_into_its_pack(old):
    resume(old, "events.1.species.u='u + 0.5'", resume="66")
    check(old, range(70), kick=0.5)
    check(old / "set-aside/1", range(67, 70))


@pytest.mark.parametrize("kick", [0.25, 0.5])
def test_frames_past_its_checkpoint_are_kept_unless_their_events_have_changed(old, kick):
    (old / "checkpoints/000000000000069.h5").unlink()
    resume(old, f"events.1.species.u='u + {kick}'", "time.end=72")
    check(old, range(73), kick)
    assert (old / "set-aside").exists() == (kick != 0.25)


def test_a_link_whose_pack_was_copied_too_early_is_refused(old):
    with h5py.File(old / "frames/packs/000064.h5", "r+") as pack:
        pack["u"][5], pack["frame table"][5] = 0, pack["frame table"][6]
    with pytest.raises(mpird.InputError, match=r"000069\.h5 is damaged: .*000064\.h5 lacks its values"):
        mpird.open_run(old)


def test_adaptive_steps_go_on_from_its_checkpoint(old, capsys):
    old = old.with_name("format_2_adaptive")
    end = mpird.run(mpird.load_case(old / "case.toml", ["time.end=3"]), old, resume=True, progress=True)
    assert "at t = 1." in capsys.readouterr().out
    run = mpird.open_run(old)
    assert list(run.times) == [0, 0.5, 1, 1.5, 2, 2.5, 3]
    growth = (run.times + np.maximum(run.times - 0.25, 0))[:, None]
    np.testing.assert_allclose(run["u"], 1 / (1 + (10 / end.x - 1) * np.exp(-growth)), rtol=1e-3)


def test_a_run_of_a_retired_method_opens_and_goes_on_with_its_successor(tmp_path):
    folder = unpacked("format_2_retired", tmp_path)
    assert "bogacki-shampine" in (folder / "case.toml").read_text()
    assert mpird.open_run(folder).case.time.method == "ssprk43"
    np.testing.assert_allclose(resume(folder, "time.end=2")["u"], np.exp(-2), rtol=1e-3)
    np.testing.assert_allclose(mpird.open_run(folder)["u"][:, 0], np.exp([0, -1, -2]), rtol=1e-3)
