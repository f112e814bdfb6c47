"""Ordinary slips with a run's folder lose nothing, and never give one run's values for another's."""

import fcntl
import os
import shutil
from contextlib import ExitStack

import h5py
import numpy as np
import pytest

import mpird
from mpird.storage import fields
from postprocess.cli import main as postprocess
from tests.cli.jobs import command
from tests.storage.runs import checkpoints, flip, snapshot
from tests.support import run


def case(end=8, kick=0, at=5, start=0, cells=(3, 2)):
    """u is `start` + t, and `kick` more from t = `at` on."""
    return {
        "grid": {"cells": list(cells)},
        "species": {"u": {"diffusion": 0, "reaction": 1, "initial": start}},
        "time": {"end": end, "dt": 1},
        "output": {"every": 1, "checkpoint_every": 4, "keep_checkpoints": 9},
        "events": [{"at": at, "species": {"u": f"u + {kick}"}}],
    }


def values(folder):
    return mpird.open_run(folder)["u"][:, 0, 0].tolist()


@pytest.fixture
def trunk(tmp_path):
    mpird.run(case(), tmp_path / "trunk")
    return tmp_path / "trunk"


def test_a_branch_is_not_made_twice_in_one_folder_unasked(trunk, tmp_path):
    branch, fork = tmp_path / "branch", checkpoints(trunk)[0]
    mpird.run(case(kick=100), branch, resume=fork)
    before = snapshot(tmp_path)
    with pytest.raises(mpird.InputError, match=r"already holds a run, and \S+ is not one of its checkpoints"):
        mpird.run(case(kick=200), branch, resume=fork)
    assert snapshot(tmp_path) == before
    mpird.run(case(kick=200), branch, resume=fork, overwrite=True)
    assert values(branch) == [4, 205, 206, 207, 208]
    assert values(trunk) == list(range(9))


@pytest.mark.parametrize("other", [case(kick=100, at=2), case(start=1), case(end=2)], ids=range(3))
def test_two_runs_are_not_spliced(trunk, tmp_path, other):
    mpird.run(other, tmp_path / "other")
    before = snapshot(tmp_path)
    with pytest.raises(mpird.InputError, match="is not one of its checkpoints"):
        mpird.run(case(), tmp_path / "other", resume=checkpoints(trunk)[0])
    assert snapshot(tmp_path) == before


def test_a_checkpoint_of_the_same_case_with_other_values_is_told_apart(trunk, tmp_path):
    def nudge(state):
        state["u"] += 0.5

    mpird.run(case(), other := tmp_path / "other", on_frame=nudge)
    with pytest.raises(mpird.InputError, match="is not one of its checkpoints"):
        mpird.run(case(), other, resume=checkpoints(trunk)[0])
    shutil.copy(checkpoints(trunk)[-1], other / "checkpoints")
    with pytest.raises(mpird.InputError, match="is from another run"):
        mpird.run(case(end=9), other, resume=True)


@pytest.mark.parametrize("kept_elsewhere", [False, True])
def test_going_back_to_a_checkpoint_sets_the_later_part_aside(trunk, tmp_path, capsys, kept_elsewhere):
    fork = shutil.copy(checkpoints(trunk)[0], tmp_path) if kept_elsewhere else checkpoints(trunk)[0]
    for kick in (100, 200):
        mpird.run(case(kick=kick), trunk, resume=fork)
    assert f"moving 4 later frame(s) and 1 checkpoint(s) to {trunk}/set-aside/2" in capsys.readouterr().err
    assert values(trunk) == [0, 1, 2, 3, 4, 205, 206, 207, 208]
    assert values(trunk / "set-aside/1") == [5, 6, 7, 8]
    mpird.run(case(kick=100, end=9), trunk / "set-aside/2", resume=True)
    assert values(trunk / "set-aside/2") == [105, 106, 107, 108, 109]
    mpird.run(case(kick=300), trunk, resume=fork, overwrite=True)
    assert values(trunk) == [0, 1, 2, 3, 4, 305, 306, 307, 308]
    assert sorted(path.name for path in (trunk / "set-aside").iterdir()) == ["1", "2"]


def test_frames_are_set_aside_where_there_are_no_hard_links_or_checkpoints(trunk, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    shutil.rmtree(trunk / "checkpoints")
    mpird.run(case(kick=100), trunk, resume=True)
    assert values(trunk) == [0, 1, 2, 3, 4, 105, 106, 107, 108]
    assert values(trunk / "set-aside/1") == [5, 6, 7, 8]


def test_naming_the_newest_checkpoint_moves_nothing(trunk):
    before = snapshot(trunk)
    mpird.run(case(), trunk, resume=checkpoints(trunk)[-1])
    assert snapshot(trunk) == before


def copy_unless(same, source, target):
    for path in filter(lambda path: path.is_file(), source.rglob("*")):
        copy = target / path.relative_to(source)
        if not (copy.exists() and same(path.stat().st_size, copy.stat().st_size)):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)


COPIERS = {"cp -n": lambda *_: True, "rsync --size-only": int.__eq__}


@pytest.mark.thorough
def test_copies_of_a_long_run_that_skip_or_share_files_are_right(tmp_path):
    first = tmp_path / "first"
    for end in (70, 75, 130):
        mpird.run(case(end), first, resume=True)
        for name, same in COPIERS.items():
            copy_unless(same, first, tmp_path / name)
            assert values(tmp_path / name) == list(range(end + 1))
            with h5py.File(tmp_path / name / f"frames/{end - 4:06d}.h5") as frame:
                assert frame["u"][0, 0] == end - 4
            with h5py.File(tmp_path / name / "run.h5") as index:
                assert np.array_equal(index["u"][:, 0, 0], index["time"])
    linked, before = shutil.copytree(first, tmp_path / "cp -al", copy_function=os.link), snapshot(first)
    mpird.run(case(135) | {"output": {"every": 2}}, linked, resume="124")
    assert values(linked) == [*range(125), *range(126, 135, 2), 135]
    assert snapshot(first) == before


@pytest.mark.parametrize("same", COPIERS.values(), ids=COPIERS)
def test_a_copy_that_mixes_two_runs_is_refused(trunk, tmp_path, same):
    copy = shutil.copytree(trunk, tmp_path / "copy")
    mpird.run(case(end=9, start=1), trunk, overwrite=True)
    copy_unless(same, trunk, copy)
    with pytest.raises(mpird.InputError, match=r"two runs: 000009\.h5 was not computed from 000008\.h5"):
        mpird.open_run(copy)


def test_each_part_of_a_frame_is_checked_as_it_is_read(tmp_path):
    mpird.run(case(end=1, start="x + 1000 * y", cells=(700, 400)), tmp_path)
    with h5py.File(path := tmp_path / "frames/000001.h5") as file:
        expected, offset = file["u"][...], file["u"].id.get_offset()
    field = mpird.open_run(tmp_path).frames[1]["u"]
    for key in np.s_[...], np.s_[::7, 3::5], np.s_[[0, 4, 5, 399], 9], np.s_[399:10:-3, [2, 1]]:
        assert np.array_equal(field[key], expected[key])
    flip(path, offset + 8 * (700 * 202 + 5), 1)
    assert np.array_equal(field[:200], expected[:200])
    for key in np.s_[...], np.s_[202, 5], np.s_[::2, 5]:
        with pytest.raises(mpird.InputError, match="u does not match its checksum"):
            field[key]


def test_a_frame_is_checked_once_while_its_file_stays_the_same(tmp_path, monkeypatch):
    mpird.run(case(end=1, start="x + 1000 * y", cells=(700, 400)), tmp_path)
    with h5py.File(path := tmp_path / "frames/000001.h5") as file:
        expected, offset = file["u"][...], file["u"].id.get_offset()
    os.utime(path, (1e9, 1e9))
    cells, sums = [], fields.band_sums
    monkeypatch.setattr(
        fields, "band_sums", lambda share: cells.append(len(share.own[0]) * 700) or sums(share)
    )
    for key in np.s_[::16, ::16], np.s_[100:300], np.s_[...], np.s_[...]:
        assert np.array_equal(mpird.open_run(tmp_path).frames[1]["u"][key], expected[key])
    assert sum(cells) == expected.size
    flip(path, offset + 8 * 700 * 202, 1)
    os.utime(path, (1e9, 1e9))
    for _ in range(2):
        with pytest.raises(mpird.InputError, match="u does not match its checksum"):
            mpird.open_run(tmp_path).frames[1]["u"][202]


def test_a_resume_removes_half_written_files_from_every_subfolder(trunk):
    for folder in filter(os.path.isdir, [trunk, *trunk.rglob("*")]):
        if folder.name != "marks":
            (folder / ".any.1.mpird-partial").touch()
    mpird.run(case(), trunk, resume=True)
    assert not list(trunk.rglob(".*"))


def test_an_open_run_is_not_read_from_the_one_that_replaced_it(trunk):
    opened = mpird.open_run(trunk)
    with h5py.File(trunk / "run.h5") as index:
        mpird.run(case(start=1), trunk, overwrite=True)
        assert np.isnan(index["u"]).all()
    with pytest.raises(mpird.InputError, match="has been replaced since the run was opened"):
        opened["u"][3]


def test_the_working_directory_does_not_change_which_run_is_read(tmp_path, monkeypatch):
    for start, name in enumerate("AB"):
        mpird.run(case(start=100 * start), tmp_path / name / "run")
    (tmp_path / "link.h5").symlink_to(tmp_path / "A/run/run.h5")
    shutil.copy(tmp_path / "A/run/run.h5", tmp_path / "copy.h5")
    monkeypatch.chdir(tmp_path / "A")
    opened = mpird.open_run("run")
    monkeypatch.chdir(tmp_path / "B")
    assert opened["u"][-1, 0, 0] == 8
    monkeypatch.chdir("run")
    with h5py.File(tmp_path / "link.h5") as link, h5py.File(tmp_path / "copy.h5") as copy:
        assert link["u"][-1, 0, 0] == 8
        assert np.isnan(copy["u"]).all()
    assert mpird.run(case(start={"file": str(tmp_path / "link.h5")}))["u"][0, 0] == 16
    with pytest.raises(mpird.InputError):
        mpird.run(case(start={"file": str(tmp_path / "copy.h5")}))


def test_a_run_keeps_its_folder_when_the_working_directory_changes(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    mpird.run(case(), "run", on_frame=lambda _: os.chdir(tmp_path / "elsewhere"))
    assert values(tmp_path / "run") == list(range(9))


def test_frames_do_not_repeat_a_long_list_of_events(tmp_path):
    events = [{"at": 2 + count / 1000, "species": {"u": "u + 1"}} for count in range(1, 200)]
    mpird.run(case(end=3) | {"events": events}, tmp_path)
    with h5py.File(tmp_path / "frames/000003.h5") as frame:
        assert "events" not in frame.attrs["case"]
    shutil.rmtree(tmp_path / "checkpoints")
    mpird.run(case(end=3) | {"events": events[1:]}, tmp_path, resume=True)
    assert values(tmp_path) == [0, 1, 2, 201]


@pytest.mark.thorough
def test_overwrite_takes_the_old_runs_report_and_nothing_of_the_users(tmp_path):
    turing = mpird.load_case("turing", ["grid.cells=[16,16]", "time.end=2"])
    mpird.run(turing, tmp_path)
    for words in (["report"], ["render"], ["render", "--style=overlay"], ["render", "--style=space-time"]):
        assert postprocess([*words, str(tmp_path)]) == 0
    (tmp_path / "pictures/figure-2.png").write_text("mine")
    mpird.run(turing, tmp_path, overwrite=True)
    left = {name for name in snapshot(tmp_path) if not name.startswith(("frames", "checkpoints", "run."))}
    assert left == {"case.toml", "pictures/figure-2.png"}
    for name in ("report.html", "measures.csv"):
        (tmp_path / name).write_text("mine")
    mpird.run(turing, tmp_path, overwrite=True)
    assert (tmp_path / "report.html").read_text() == (tmp_path / "measures.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["case.toml", "run.h5", "frames/000002.h5", "checkpoints/../run.xdmf"])
def test_the_postprocessor_does_not_write_over_the_run(trunk, capsys, name):
    before = snapshot(trunk)
    assert postprocess(["measure", str(trunk), "--out", str(trunk / name)]) == 2
    assert "is part of a run" in capsys.readouterr().err
    assert snapshot(trunk) == before


@pytest.mark.parametrize("every", [0.25, 100])
def test_the_check_of_a_run_that_blew_up_fails(tmp_path, every):
    exploding = {"species": {"u": {"diffusion": 0.1, "reaction": "u^2", "initial": 1}}, "time": {"end": 5}}
    with pytest.raises(mpird.RunError):
        mpird.run(exploding | {"grid": {"cells": [8, 8]}, "output": {"every": every}}, tmp_path)
    assert postprocess(["check", str(tmp_path)]) == postprocess(["check", str(tmp_path), "--json"]) == 1


@pytest.mark.mpi
@pytest.mark.thorough
def test_a_readers_locks_do_not_stall_a_job(tmp_path, monkeypatch):
    """NFS makes a byte-range lock of HDF5's flock, and ROMIO's driver for NFS waits for those."""
    mpird.run(case(end=125), tmp_path)
    monkeypatch.setenv("ROMIO_FSTYPE_FORCE", "nfs:")
    with ExitStack() as stack:
        for path in tmp_path.rglob("*.h5"):
            fcntl.lockf(stack.enter_context(path.open("rb")), fcntl.LOCK_SH)
        job = run(command(2, tmp_path, "--resume", "--set=time.end=130"), timeout=60)
    assert job.returncode == 0, job.stderr
    assert values(tmp_path) == list(range(131))
