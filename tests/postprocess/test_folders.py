"""Folders that are unfinished, moved, damaged or not a run at all, and options that make no sense."""

import json
import shutil

import h5py
import pytest

import mpird
import postprocess
from tests.postprocess.runs import TURING, solve

FRAME = "frames/000004.h5"


def test_a_running_job_can_be_checked(command, tmp_path):
    seen = {}

    def look(state):
        if state.step in (0, 1200):
            status, output, errors = command("check", tmp_path, "--json")
            seen[state.step] = status, json.loads(output)["verdict"], "unfinished" in errors

    assert mpird.run(TURING, tmp_path, on_frame=look).finished
    assert seen == {0: (0, "inconclusive", True), 1200: (0, "agrees", True)}


def test_only_the_case_and_the_frames_are_needed_wherever_they_are(turing, tmp_path):
    moved = tmp_path / "elsewhere [é]"
    shutil.copytree(turing / "frames", moved / "frames")
    shutil.copy(turing / "case.toml", moved)
    assert postprocess.check(moved) == postprocess.check(turing)


def test_strided_cells_are_drawn_where_they_are_and_a_skipped_wall_is_named(command, tmp_path):
    changes = {"time.end": 0.1, "output.stride": 3, "grid.boundary": "no-flux", "species.v.on": "right"}
    changes |= {"species.u": {"diffusion": 0, "initial": 1}, "species.v.initial": 1}
    run = mpird.open_run(solve(tmp_path, changes))
    assert postprocess.figure(run).axes[0].get_xlim() == (run.x[0] - 1.125, run.x[-1] + 1.125)
    assert "no cell that holds v was stored" in command("measure", tmp_path, "--species", "v")[2]


def test_a_deleted_frame_is_noted(command, copied):
    (copied / FRAME).unlink()
    status, output, errors = command("check", copied)
    assert (status, output.split(":")[0]) == (0, "agrees")
    assert errors == "note: 1 frame(s) are missing, from number 4\n"


def foreign(folder):
    with h5py.File(folder / FRAME, "w") as file:
        file["u"] = [1.0]


def newer(folder):
    with h5py.File(folder / FRAME, "r+") as file:
        file.attrs["format_version"] = 99


DAMAGE = {
    "does not exist": shutil.rmtree,
    "case.toml is missing": lambda folder: (folder / "case.toml").unlink(),
    "case.toml": lambda folder: (folder / "case.toml").write_text("[grid"),
    "no frames": lambda folder: shutil.rmtree(folder / "frames"),
    "000004.h5 is damaged": lambda folder: (folder / FRAME).write_bytes((folder / FRAME).read_bytes()[:3000]),
    "000004.h5 is damaged, or": lambda folder: (folder / FRAME).write_text("not HDF5"),
    "000004.h5 was not written by mpird": foreign,
    "format version 99": newer,
}


@pytest.mark.parametrize("words", DAMAGE)
def test_a_missing_foreign_or_damaged_file_gets_one_message(command, copied, words):
    DAMAGE[words](copied)
    for name in ("report", "check", "measure", "render", "movie"):
        status, output, errors = command(name, copied)
        assert (status, output, errors.count("error: ")) == (2, "", 1)
        assert words in errors
    assert not (copied / "pictures").exists()


@pytest.mark.parametrize("value", [float("nan"), float("inf")])
@pytest.mark.parametrize("name", ["000000", "000001", "000010"])
def test_a_value_that_is_not_finite_is_damage(command, copied, name, value):
    with h5py.File(copied / "frames" / f"{name}.h5", "r+") as file:
        # As before format 3, when a frame had no checksums.
        del file.attrs["digest"]
        file["u"][3, 4] = value
    status, _, errors = command("check", copied)
    assert status == 2
    assert f"{name}.h5 is damaged" in errors


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("check --species w", "the run has u, v"),
        ("render --frame 11", "the last is 10"),
        ("render --region 0 1", "X0 X1 Y0 Y1"),
        ("render --region 30 40 0 5", "x runs from 0 to 24"),
        ("render --range 2 1", "LOW below HIGH"),
        ("render --colormap magna", "no colour map 'magna'"),
        ("render --out a.doc", "must end in .png"),
        ("render --style overlay --species u", "two species"),
        ("render --style surface --region 0 24 0 0.5", "2D"),
        ("movie --out a.avi", ".mp4 or .gif"),
        ("movie --fps 0", "--fps"),
        ("stability --map kk b", "try k"),
        ("stability --map k=2:1 b", "LOW below HIGH"),
        ("stability --map k k", "two different"),
    ],
)
def test_bad_options_are_refused_in_words(command, turing, options, words):
    name, *rest = options.split()
    status, output, errors = command(name, turing, *rest)
    assert (status, output) == (2, "")
    assert words in errors


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"output.fields": ["v"]}, "do not hold u"), ({"output.region": {"x": [3, 18]}}, "output.region")],
)
def test_frames_that_lack_something_are_measured_and_drawn_but_not_checked(command, tmp_path, changes, words):
    folder = solve(tmp_path, {"time.end": 0.1, "output.every": 0.05, **changes})
    status, output, errors = command("check", folder)
    assert (status, output, words in errors) == (2, "", True)
    run = mpird.open_run(folder)
    assert postprocess.measure(folder, species="v")["measures"][-1]["max"] == run["v"][-1].max()
    assert postprocess.figure(folder).axes[0].get_xlim() == (run.x[0] - 0.375, run.x[-1] + 0.375)
