"""Each real MPI's launcher with the other's library. `.ci/parallel.sh true` makes the second venv."""

import os

import pytest

from tests.support import ROOT, run

pytestmark = [pytest.mark.slow, pytest.mark.mpi]

OPEN_MPI = ["mpirun.openmpi", "--oversubscribe", "--allow-run-as-root", "--mca", "oob_tcp_if_include", "lo"]


@pytest.mark.parametrize(
    ("launcher", "venv", "words"),
    [
        ([ROOT / ".venv/bin/mpirun"], ".venv-parallel", "started 2 ranks (PMI_SIZE), but MPI sees 1"),
        (OPEN_MPI, ".venv", "the launcher is Open MPI's, but mpi4py loads MPICH"),
    ],
)
def test_the_mismatch_is_named_once_and_nothing_is_written(tmp_path, launcher, venv, words):
    if not (os.environ.get("CI") or (ROOT / ".venv-parallel").is_dir()):
        pytest.skip("needs both MPIs")
    result = run([*launcher, "-n", 2, ROOT / venv / "bin/python", "-m", "mpird"], cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr.count(words) == 1
    assert not list(tmp_path.iterdir())
