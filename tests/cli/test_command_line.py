import re
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpird
from tests.cli.running import here
from tests.storage.runs import checkpoints, frames
from tests.support import environment, run

HEAT = ["--set", "grid.cells=[50,50]", "--set", "grid.size=[50,50]", "--set", "species.v.diffusion=1"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(*words):
    status, _, errors = here(*words)
    assert status == 2
    assert errors.count("mpird: ") == 1
    assert "Traceback" not in errors
    assert not list(Path().iterdir())
    return errors


@pytest.mark.parametrize("clip", [[], ["--set", "species.v.clip=[0,1]"]])
@pytest.mark.parametrize("dt", [0.2501, 10])
def test_an_unstable_step_is_refused_with_the_limit(case_file, dt, clip):
    assert "stability limit 0.25 " in refusal(case_file, *HEAT, "--set", f"time.dt={dt}", *clip)


@pytest.mark.parametrize(
    ("reaction", "place", "advice"),
    [
        ("u * sqtr(v)", "sqtr", "mean sqrt?"),
        ("u + exp(u, v)", "exp", "argument"),
        ("u * (1 - v", "(", "clos"),
    ],
)
def test_a_mistyped_reaction_is_pointed_at(case_file, reaction, place, advice):
    errors = refusal(case_file, "--set", f"species.u.reaction={reaction}")
    assert "species.u.reaction" in errors
    assert advice in errors
    line, pointer = re.search(rf"(.*{re.escape(reaction)})\n( *\^)", errors).groups()
    assert line[len(pointer) - 1 :].startswith(place)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("turnig", "turing"),
        ("missing.toml", "no case file or preset"),
        ("--resmue", "unrecognized arguments: --resmue"),
        ("--resume --overwrite", "not allowed with"),
        ("--out", "expected one argument"),
        ("--walltime soon", "--walltime: .*not a length of time"),
        ("--set time.end", "not KEY=VALUE"),
        ("--resume 40", "there is no checkpoint 40"),
        ("--set grid.cells=[3000000,3000000]", r"grid\.cells: .* 144 TB of memory"),
        ("--set species.u.initial=1/0", r"species\.u\.initial"),
        ("nothing --print", "no case file or preset"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(words, message):
    assert re.search(message, refusal(*words.split()))


def test_a_printed_preset_is_the_preset():
    Path("mine.toml").write_text(here("turing", "--print").output)
    assert "# " in Path("mine.toml").read_text()
    assert mpird.load_case("mine.toml").document == mpird.load_case("turing").document
    Path("mine.toml").write_text(here("mine.toml", "--print", "--set", "time.end=3").output)
    assert mpird.load_case("mine.toml").time.end == 3


def test_the_list_and_the_help_name_what_there_is():
    assert {"turing", "gray-scott"} <= set(re.findall(r"^\S+", here("--list").output, re.MULTILINE))
    status, output, _ = here("--help")
    assert status == 0
    assert all(flag in output for flag in ("--out", "--set", "--resume", "--walltime", "--dry-run"))


def test_a_run_ends_with_its_throughput_and_the_next_command(case_file):
    status, output, errors = here(case_file)
    assert (status, errors) == (0, "")
    assert re.search(r"Finished at t = 1, step 100\.\n.* 100 steps .* million cell updates a second", output)
    assert shlex.split(output.splitlines()[-1]) == ["Next:", "python", "-m", "postprocess", "output/my case"]
    assert "already holds a run" in here(case_file).errors


@pytest.mark.parametrize("words", ["run --resume", "--out run --resume", "--resume run/case.toml"])
def test_the_folder_is_all_that_a_resume_needs(case_file, words):
    here(case_file, "--out", "run", "--set", "time.end=0.4")
    assert here(*words.split(), "--set", "time.end=0.6").status == 0
    assert [frame[0] for frame in frames(Path("run")).values()] == [0, 20, 40, 60]


def test_the_command_that_is_offered_after_a_stop_finishes_the_run(case_file):
    mpird.run(case_file, "unbroken")
    here(case_file, "--out", "a b", "--set", "time.end=0.2")
    status, output, _ = here(case_file, "--out", "a b", "--resume", "20", "--walltime", "0.1s")
    assert status == 75
    words = shlex.split(output.splitlines()[-1].removeprefix("To go on: python -m mpird"))
    for _ in range(100):
        if (status := here(*words, "--set", "tuning.halo_depth=32").status) != 75:
            break
    assert status == 0
    assert frames(Path("a b")) == frames(Path("unbroken"))


def test_a_dry_run_writes_nothing_and_foretells_the_disk_use(case_file):
    words = [case_file, "--set", "grid.cells=[400,300]", "--set", "grid.size=[400,300]", "--out", "run"]
    words += ["--set", "output.checkpoint_every=0.3", "--set", "output.stride=2"]
    status, output, _ = here(*words, "--dry-run")
    assert status == 0
    assert not list(Path().iterdir())
    found = re.search(r"6 frames of (\S+) kB, 3 checkpoints of (\S+) MB", output)
    here(*words)
    assert len(frames(Path("run"))) == 6
    assert float(found[1]) == pytest.approx(Path("run/frames/000003.h5").stat().st_size / 1e3, rel=0.01)
    assert float(found[2]) == pytest.approx(checkpoints(Path("run"))[0].stat().st_size / 1e6, rel=0.01)


def test_a_dry_run_on_one_rank_sizes_a_large_job():
    cells = ["--set", "grid.cells=[65536,65536]", "--set", "grid.size=[65536,65536]"]
    status, output, _ = here(*cells, "--set", "tuning.ranks=[64,64]", "--set", "time.end=1e9", "--dry-run")
    assert status == 0
    assert "4,096 ranks (64 x 64); blocks of up to 1024 x 1024 cells" in output
    assert 16 * 1024**2 < 1e6 * float(re.search(r"memory  (\S+) MB", output)[1]) < 2.2 * 16 * 1024**2
    assert "warning: the output may take" in output


def test_output_that_cannot_fit_is_warned_of_at_the_start(case_file):
    status, _, errors = here(case_file, "--set", "time.end=1e12", "--walltime", "0.1s")
    assert status == 75
    assert re.match(r"mpird: warning: the output may take \S+ PB, but the disk has", errors)


def test_with_no_mpi_library_it_runs_on_one_rank_and_says_how_to_get_more(case_file):
    absent = {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}
    version = run([sys.executable, "-m", "mpird", "--version"], **absent).stdout
    if "MPI: none" not in version:
        pytest.skip("this mpi4py was compiled against its MPI")
    result = run([sys.executable, "-m", "mpird", case_file, "--out", "run"], **absent)
    assert (result.returncode, result.stderr) == (0, "")
    assert "pip install mpich" in result.stdout
    assert mpird.open_run("run").finished
    result = run([sys.executable, "-m", "mpird", case_file], **absent, PMI_SIZE="4", PMI_RANK="0")
    assert result.returncode == 2
    assert "started 4 ranks (PMI_SIZE), but no MPI library" in result.stderr


def test_the_version_names_the_mpi_the_writer_and_the_vector_width():
    output = run([sys.executable, "-m", "mpird", "--version"]).stdout
    writer = "parallel HDF5" if h5py.get_config().mpi else "MPI-IO"
    assert re.fullmatch(
        rf"mpird {mpird.__version__} .*\nMPI: \D+ [\d.]+\nHDF5 writer: {writer} .*\n"
        r"vector width: [1248] x .*\n",
        output,
    )


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_log_that_cannot_be_written_does_not_fail_the_run(case_file):
    with Path("/dev/full").open("w") as full:
        words = [sys.executable, "-m", "mpird", case_file, "--out", "run"]
        result = subprocess.run(words, stdout=full, stderr=full, env=environment(), timeout=180)
    assert result.returncode == 0
    assert mpird.open_run("run").finished


def test_a_checkpoint_is_all_that_a_resume_needs_to_be_told(case_file):
    mpird.run(case_file, "unbroken")
    here(case_file, "--out", "run", "--set", "time.end=0.2")
    words = ["--resume", max(Path("run/checkpoints").glob("*.h5")), "--set", "time.end=1"]
    assert here(*words, "--out", "branch").status == 0
    status, output, _ = here(*words, "--walltime", "0.1s")
    assert (status, "--out=run" in output.splitlines()[-1]) == (75, True)
    assert here("run", "--resume").status == 0
    assert frames(Path("run")) == frames(Path("unbroken"))
    assert np.array_equal(*(mpird.open_run(each)["u"][-1] for each in ("branch", "unbroken")))
