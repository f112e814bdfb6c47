import json
import os
import shutil
import signal

import numpy as np
import pytest
import tomli_w

import mpird
from mpird.storage.recorder import Recorder
from mpird.storage.sweeps import open_sweep
from tests.cli.running import here, on_ranks
from tests.storage.runs import DATA, frames, snapshot

# With b = -900 the activator overflows.
SWEEP = ["--sweep", "parameters.b=[0.3,-900,0.4]"]
SEEDS = ["--sweep", "seed=[1,2]"]


@pytest.fixture(scope="module")
def case_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "case.toml"
    path.write_text(tomli_w.dumps({**DATA, "time": {"end": 4, "dt": 0.01}, "output": {"every": 2}}))
    return path


@pytest.fixture(scope="module")
def lone(case_file, tmp_path_factory):
    """The frames of a run by itself, for each member of SWEEP that does not blow up."""
    folder = tmp_path_factory.mktemp("lone")
    for name, value in {"0000": 0.3, "0002": 0.4}.items():
        mpird.run(mpird.load_case(case_file, [f"parameters.b={value}"]), folder / name)
    return {path.name: frames(path) for path in folder.iterdir()}


@pytest.fixture(scope="module")
def seeds(case_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    assert here(case_file, *SEEDS, "--out", folder).status == 0
    return folder


@pytest.fixture
def folder(seeds, tmp_path):
    return shutil.copytree(seeds, tmp_path / "sweep")


def statuses(folder):
    return [member.status for member in open_sweep(folder).members]


def check_sweep(result, folder, lone):
    assert result.status == 1
    assert result.errors.count("mpird: ") == 1
    assert "member 0001 (parameters.b = -900) failed: " in result.errors
    assert "2 finished, 1 failed, 0 unfinished." in result.output
    assert statuses(folder) == ["finished", "failed", "finished"]
    assert {name: frames(folder / "members" / name) for name in lone} == lone


@pytest.mark.mpi
@pytest.mark.thorough
def test_groups_of_any_size_give_a_lone_runs_bits_and_survive_a_blow_up(case_file, tmp_path, lone):
    commands = {
        "3 groups of 1 rank": SWEEP,
        "1 group of 2 ranks": [*SWEEP, "--set", "tuning.ranks=[2,1]"],
        "spare": ["--sweep", "parameters.b=[0.3]"],
        "unstable": ["--sweep", "time.dt=[0.01,0.02,10]"],
    }
    results = on_ranks(3, {name: [case_file, "--out", tmp_path / name, *commands[name]] for name in commands})
    for name in list(commands)[:2]:
        assert name in results[name].output
        check_sweep(results[name], tmp_path / name, lone)
    assert "1 group of 3 ranks" in results["spare"].output
    assert frames(tmp_path / "spare/members/0000") == lone["0000"]
    assert (results["unstable"].status, results["unstable"].errors.count("mpird: ")) == (2, 1)
    assert not (tmp_path / "unstable").exists()


def test_a_stopped_sweep_resumes(case_file, tmp_path, lone, monkeypatch):
    add_frame = Recorder.add_frame

    def add_then_warn(recorder):
        add_frame(recorder)
        if recorder.next_frame == 2:
            os.kill(os.getpid(), signal.SIGUSR1)

    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "add_frame", add_then_warn)
        assert here(case_file, *SWEEP, "--out", tmp_path).status == 75
    assert statuses(tmp_path) == ["unfinished", "waiting", "waiting"]
    check_sweep(here(case_file, *SWEEP, "--out", tmp_path, "--resume"), tmp_path, lone)


def test_a_finished_sweep_is_left_alone(case_file, folder):
    before = snapshot(folder)
    status, output, _ = here(case_file, *SEEDS, "--out", folder, "--resume")
    assert status == 0
    assert "2 members, 0 to run" in output
    assert snapshot(folder) == before
    assert frames(folder / "members/0000") != frames(folder / "members/0001")


def test_a_sweep_gains_members_and_a_later_end(case_file, folder):
    words = ["--sweep", "seed=[0,1,2]", "--set", "time.end=6", "--out", folder, "--resume"]
    assert here(case_file, *words).status == 0
    stored = json.loads((folder / "sweep.json").read_text())
    assert (stored["format_version"], stored["members"]) == (1, [{"seed": 1}, {"seed": 2}, {"seed": 0}])
    for member in open_sweep(folder).members:
        run = mpird.open_run(member.folder)
        assert (run.case.seed, list(run.times)) == (member.settings["seed"], [0, 2, 4, 6])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sweep seed=[1,2]", "already holds a sweep"),
        ("--resume", "already holds a sweep"),
        ("--sweep seed=[1] --resume", "it has a member with seed = 2"),
        ("--sweep seed=[1,2] --resume 400", "a sweep has no one checkpoint"),
        ("--sweep seed=[1,2] --resume --set parameters.b=1", "parameters.b: was 0.35, is now 1"),
        ("--sweep seed=[1,2] --resume --set time.end=1", "already reached t = 4"),
        ("--sweep parameters.B=[1,2] --overwrite", "with parameters.B = 1"),
        (
            "--sweep time.dt=[0.01,10] --overwrite",
            "with time.dt = 10: time.dt: 10 is past the stability limit",
        ),
        (
            "--sweep seed=[1,2] --overwrite --set species.v.diffusion=D --set parameters.D=1 "
            "--set events=[{at=1,parameters.D=1e4}]",
            "with seed = 1: events.0, at t = 1: time.dt",
        ),
        ("--sweep time.dt=[0.01,10] --dry-run", "past the stability limit"),
        ("--sweep parameters.b=[1,{file='none.npy'}] --overwrite", "there is no file"),
        ("--sweep seed=[1,2] --overwrite --set tuning.ranks=[2,1]", "each member needs 2 ranks"),
    ],
)
def test_bad_input_changes_nothing(case_file, folder, words, message):
    before = snapshot(folder)
    status, _, errors = here(case_file, "--out", folder, *words.split())
    assert (status, errors.count("mpird: ")) == (2, 1)
    assert message in errors
    assert snapshot(folder) == before


def test_new_members_cannot_use_other_data_than_the_old(case_file, tmp_path):
    words = [case_file, "--out", tmp_path / "sweep", "--set", f"parameters.b={{file='{tmp_path}/b.npy'}}"]
    np.save(tmp_path / "b.npy", np.full((10, 13), 0.3))
    assert here(*words, "--sweep", "seed=[1]").status == 0
    np.save(tmp_path / "b.npy", np.full((10, 13), 0.4))
    status, _, errors = here(*words, *SEEDS, "--resume")
    assert status == 2
    assert "b.npy have changed" in errors


def test_overwrite_keeps_the_users_files_among_the_members(case_file, folder):
    (folder / "members/0001/notes.txt").write_text("mine")
    assert here(case_file, "--sweep", "seed=[5]", "--out", folder, "--overwrite").status == 0
    assert list(snapshot(folder / "members/0001")) == ["notes.txt"]
    assert mpird.open_run(folder / "members/0000").case.seed == 5


def test_a_dry_run_counts_the_members(case_file, tmp_path):
    status, output, _ = here(case_file, *SWEEP, *SEEDS, "--out", tmp_path / "new", "--dry-run")
    assert status == 0
    assert output.startswith("6 members, each on 1 rank")
    assert not (tmp_path / "new").exists()


@pytest.mark.thorough
def test_spare_ranks_stay_idle_if_any_member_cannot_be_shared(tmp_path):
    line = ["heat-sine", "--set", "grid.cells=[16]", "--set", "grid.size=[16]", "--set", "time.dt=0.01"]
    line += ["--set", "time.end=0.02", "--set", "species.u.initial=sin(x)"]
    sweeps = {
        "spectral": [*SEEDS, "--set", "grid.stencil=spectral"],
        "second": ["--sweep", 'time.method=["euler","etdrk4"]'],
        "shared": SEEDS,
    }
    commands = {name: [*line, *words, "--out", tmp_path / name] for name, words in sweeps.items()}
    results = on_ranks(4, commands | {"dry": [*commands["spectral"], "--dry-run"]})
    assert [each.status for each in results.values()] == [0] * 4, results
    for name, size in {"spectral": "1 rank", "second": "1 rank", "shared": "2 ranks"}.items():
        assert f"2 groups of {size}" in results[name].output
        assert statuses(tmp_path / name) == ["finished"] * 2


@pytest.mark.parametrize("end", [2.5, 4])
def test_a_changed_event_is_refused_if_it_has_acted_and_obeyed_if_not(tmp_path, end):
    def sweep(end, kicks):
        case = {
            "grid": {"cells": [4]},
            "species": {"u": {"diffusion": 0, "initial": 0}},
            "time": {"end": end, "dt": 1},
            "events": [{"at": at, "species": {"u": f"u + {kick}"}} for at, kick in kicks.items()],
        }
        (tmp_path / "kicks.toml").write_text(tomli_w.dumps(case))
        return here(tmp_path / "kicks.toml", *SEEDS, "--out", tmp_path / "out", "--resume")

    assert sweep(2.5, {1: 1, 2.25: 10}).status == 0
    before, refused = snapshot(tmp_path / "out"), sweep(end, {1: 2, 2.25: 10})
    assert refused.status == 2
    assert "the one at t = 1 has been changed or removed" in refused.errors
    assert snapshot(tmp_path / "out") == before
    # The checkpoint is from before the shortened last step.
    assert sweep(end, {1: 1, 2.25: 20}).status == 0
    assert mpird.open_run(tmp_path / "out/members/0001")["u"][-1, 0] == 21


def test_the_sweep_is_a_key_like_any_other(case_file, tmp_path):
    swept = tmp_path / "swept.toml"
    swept.write_text(here(case_file, "--set", "sweep.seed=[1,2]", "--print").output)
    assert here(swept, "--dry-run").output.startswith("2 members")
    assert here(swept, "--dry-run", "--set", "sweep.seed=[1,2,3]").output.startswith("3 members")
    assert "member" not in here(swept, "--dry-run", "--set", "sweep=none").output
