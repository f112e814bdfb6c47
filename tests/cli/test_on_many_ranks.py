"""What the command line says and writes under a real mpirun."""

import os
import re
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpird
from tests.cli.running import here, on_ranks, unprivileged
from tests.storage.runs import case, checkpoints, flip_a_value, frames, snapshot, stop_at
from tests.support import ROOT, launcher, run

pytestmark = pytest.mark.mpi

EXPLODING = ["--set", "species.u.reaction=where(y > 9, b * u^2, 0)", "--set", "time.end=5"]
REFUSED = {
    "--set time.dt=10": "stability limit",
    "--set species.u.reaction=b*sqtr(u) --set grid.cels=3": "mean sqrt?",
    "--set species.u.initial=sqrt(9-y)": "species.u.initial: is not finite at cell (0, 9)",
    "--set grid.cells=[2,1]": "cannot be split into 3 blocks",
    "--set parameters.b={file='none.npy'}": "there is no file",
    "--set grid.cells=[3000000,3000000]": "of memory",
    "--resmue": "unrecognized",
}


@pytest.fixture(scope="module")
def job(tmp_path_factory, case_file):
    folder = tmp_path_factory.mktemp("ranks")
    stop_at(0.6, case("output.checkpoint_every=0.4"), folder / "damaged")
    flip_a_value(checkpoints(folder / "damaged")[-1])
    commands = {
        "plain": [],
        "strided": ["--set", "output.stride=20"],
        "exploding": [*EXPLODING, "--set", "output.checkpoint_every=0.5"],
        "damaged": ["--resume"],
        "dry": ["--dry-run"],
        **{words: words.split() for words in REFUSED},
    }
    return folder, on_ranks(
        3, {name: [case_file, "--out", folder / name, *commands[name]] for name in commands}
    )


@pytest.mark.parametrize(("name", "words"), [("plain", []), ("strided", ["--set", "output.stride=20"])])
def test_every_file_is_the_one_that_one_rank_writes(job, case_file, tmp_path, name, words):
    folder, results = job
    assert results[name].status == 0
    here(case_file, "--out", tmp_path, *words)
    many, one = snapshot(folder / name), snapshot(tmp_path)
    assert set(many) == set(one)
    assert [path for path in one if many[path][1] != one[path][1]] == []
    with h5py.File(folder / name / "frames/000002.h5") as file:
        assert "Tür α → 模様 🐆" in file.attrs["case"]


def test_the_summary_is_said_once_with_the_spread_over_ranks(job):
    lines = job[1]["plain"].output.splitlines()
    assert len(lines) == 5
    assert lines[0].endswith("on 3 ranks (1 x 3)")
    assert re.fullmatch(r"  compute .* s, halo .* s, I/O .* s \(least to most over the ranks\)", lines[3])


def test_a_dry_run_shows_the_layout(job):
    folder, results = job
    assert results["dry"].output.count("3 ranks (1 x 3); blocks of up to 13 x 4 cells") == 1
    assert not (folder / "dry").exists()


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_reported_once(job, words):
    folder, results = job
    status, _, errors = results[words]
    assert (status, errors.count("mpird: ")) == (2, 1)
    assert REFUSED[words] in errors
    assert not (folder / words).exists()


def test_a_blow_up_on_the_last_rank_is_named_and_loses_nothing(job):
    folder, results = job
    status, _, errors = results["exploding"]
    assert status == 1
    assert re.fullmatch(r"mpird: [uv] is not finite at cell \(\d+, \d+\), x = .* by t = 1\.\d+ .*\n", errors)
    assert [int(path.stem) for path in checkpoints(folder / "exploding")] == [50, 100]
    assert np.isfinite(mpird.open_run(folder / "exploding")["u"]).all()


def test_a_damaged_checkpoint_gets_one_warning(job):
    folder, results = job
    status, output, errors = results["damaged"]
    assert (status, errors.count("warning")) == (0, 1)
    assert "000040.h5, at t = 0.4" in output
    assert frames(folder / "damaged") == frames(folder / "plain")


FAULT = """
import sys
if "mpird" in " ".join(sys.orig_argv):
    from mpird import errors
    from mpird.driver import simulation
    from mpird.lattice import launcher as launch
    if launch.launch().rank == 1:
        def fail(*_, **__):
            raise {kind}("a fault for the test")
        simulation.Simulation.advance = fail
        launch.Ending.PATIENCE_SECONDS = 0.1
"""


@pytest.mark.parametrize(
    ("program", "kind"),
    [
        ([sys.executable, "-m", "mpird"], "KeyError"),
        ([Path(sys.executable).with_name("mpird")], "errors.RunError"),
    ],
    ids=["module", "script"],
)
def test_an_exception_on_one_rank_ends_all(case_file, tmp_path, program, kind):
    (tmp_path / "sitecustomize.py").write_text(FAULT.format(kind=kind))
    result = run(
        [*launcher(2), *program, case_file, "--out", tmp_path / "run"], PYTHONPATH=f"{tmp_path}:{ROOT}"
    )
    assert result.returncode != 0
    assert re.findall(r"mpird: .*", result.stderr) == ["mpird: rank 1 of 2 failed:"]
    assert "a fault for the test" in result.stderr
    assert mpird.run(case_file, tmp_path / "run", resume=True).finished


def test_another_mpis_launcher_is_refused(case_file, tmp_path):
    # Each MPI would act on its own launcher's variables, so these are ones that neither reads.
    variables = {"MV2_COMM_WORLD_SIZE": "4", "MV2_COMM_WORLD_RANK": "0"}
    result = run([sys.executable, "-m", "mpird", case_file], cwd=tmp_path, **variables)
    assert result.returncode == 2
    assert "the launcher started 4 ranks (MV2_COMM_WORLD_SIZE), but MPI sees 1" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.thorough
def test_eight_ranks_start_cold_from_a_read_only_home_and_installation(case_file, tmp_path):
    home = tmp_path / "home"
    shutil.copytree(ROOT / "mpird", home / "mpird", ignore=shutil.ignore_patterns("__pycache__"))
    folders = [home, *(path for path in home.rglob("*") if path.is_dir())]
    for folder in folders:
        folder.chmod(0o555)
    words = [sys.executable, "-m", "mpird", case_file, "--out", tmp_path / "run", "--set", "time.end=0.05"]
    try:
        result = run([*unprivileged(), *launcher(8), *words], cwd=home, HOME=str(home), PYTHONPATH=str(home))
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert (result.returncode, result.stderr) == (0, "")
    assert not list(home.rglob("__pycache__"))
    assert np.array_equal(mpird.open_run(tmp_path / "run")["u"][-1], mpird.run(case("time.end=0.05"))["u"])


def test_mpi_starts_at_the_funneled_thread_level():
    program = """
from mpird.lattice.launcher import start_world
start_world()
from mpi4py import MPI
assert MPI.Query_thread() == MPI.THREAD_FUNNELED
"""
    result = run([*launcher(2), sys.executable, "-c", program])
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(("ranks", "yields"), [(1, False), (2, True)])
def test_mpich_is_told_to_yield_where_ranks_outnumber_cores(ranks, yields):
    program = """
import os
from mpird.lattice.communicator import YIELDING, Communicator
for name in YIELDING:
    del os.environ[name]
if Communicator.world().rank == 0:
    from mpi4py import MPI
    print(YIELDING.keys() <= os.environ.keys(), MPI.get_vendor()[0])
"""
    one_core = ["taskset", "--cpu-list", min(os.sched_getaffinity(0))]
    told, vendor = run([*one_core, *launcher(ranks), sys.executable, "-c", program]).stdout.split(maxsplit=1)
    assert told == str(yields and vendor == "MPICH\n")
