"""The benchmarks' own logic. Nothing here depends on how fast anything is."""

import json
from contextlib import ExitStack

import pytest
from cost_model import halo_bytes
from harness.contest import Effort, Worker, contest, differences
from harness.problems import Entry, Problem

from mpird.driver.planning import plan_run
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from tests.support import ROOT, mpirun


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize(
    "problem",
    [
        Problem((37, 23), "three-species", "9-point", "no-flux"),
        Problem((40, 30), seeded=True),
        Problem((13, 11, 9), stencil="9-point"),
    ],
)
def test_a_contest_agrees_with_numpy(problem):
    entries = {"two ranks": Entry("mpird", problem, 2), "NumPy": Entry("numpy", problem)}
    for entry in contest(entries, Effort(rounds=2, seconds=0.01)).values():
        assert entry["difference"] < 1e-13
        assert len(entry["rates"]) == 2


@pytest.mark.slow
def test_a_contest_notices_a_wrong_wall():
    problem = Problem((20, 20))
    with ExitStack() as stack:
        right = Worker(Entry("numpy", problem), stack)
        wrong = Worker(Entry("mpird", problem, settings=("grid.boundary=no-flux",)), stack)
        right.wait()
        wrong.wait()
        with pytest.raises(RuntimeError, match="right and wrong differ"):
            differences({"right": right, "wrong": wrong})


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("dimensions", [2, 3])
def test_scaling_script(tmp_path, dimensions):
    options = "--dimensions", dimensions, "--strong", 48, "--weak", 16, "--seconds", 0.01, "--out", tmp_path
    result = mpirun(3, ROOT / "run/benchmarks/scaling.py", *options)
    assert result.returncode == 0, result.stderr

    strong, weak = json.loads((tmp_path / "scaling.json").read_text()).values()
    assert [(point["ranks"], point["cells"]) for point in strong] == [
        (n, [48] * dimensions) for n in (1, 2, 3)
    ]
    assert [(point["ranks"], point["cells"]) for point in weak] == [
        (n, [16] * (dimensions - 1) + [16 * n]) for n in (1, 2, 3)
    ]
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")


def test_the_cost_model_counts_the_faces_edges_and_corners_of_cut_axes():
    case = load_case(Problem((20, 20, 30)).case(), ["tuning.halo_depth=2", "tuning.ranks=[1, 2, 3]"])
    assert halo_bytes(plan_run(case, Communicator(), 6).tiling) == 16 * 20 * (14 * 14 - 10 * 10)
