"""Random trees of operators: as NumPy has them, and with the same bits however they are run."""

import json

import numpy as np
import pytest

import mpird
from tests.features import merged
from tests.storage.runs import last_values
from tests.support import ROOT, mpirun, sampled, solve
from tests.transport.cases import document
from tests.transport.reference import TransportReference
from tests.transport.trees import random_case, varied, write_files


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_files(made := tmp_path_factory.mktemp("trees"))
    return made


def seeds(quick, thorough, slow):
    marks = (pytest.mark.thorough, thorough), (pytest.mark.slow, slow)
    return [*quick, *(pytest.param(seed, marks=mark) for mark, each in marks for seed in each)]


@pytest.mark.parametrize("seed", seeds([0], range(1, 10), sampled(range(10, 60), 3)))
def test_a_random_tree_is_solved_as_numpy_solves_it(folder, seed):
    case = mpird.load_case(random_case(seed), folder=folder)
    np.testing.assert_allclose(solve(case).values, TransportReference(case).solve(), rtol=0, atol=1e-13)


@pytest.mark.thorough
def test_single_precision_agrees_to_its_rounding(folder):
    case = mpird.load_case(random_case(2) | {"precision": "float32"}, folder=folder)
    values = solve(case).values
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, TransportReference(case).solve(), rtol=0, atol=3e-6)


def compare_layouts(folder, cases):
    tunings = {
        4: {"ranks": [2, 2], "halo_depth": 3, "tile_width": 8},
        7: {"halo_depth": 1, "vector_width": 2},
    }
    jobs = [
        [
            ranks,
            merged(case, {"tuning": {} if len(case["grid"]["cells"]) == 1 else tuning}),
            f"{number}-{ranks}",
        ]
        for number, case in enumerate(cases)
        for ranks, tuning in tunings.items()
    ]
    (folder / "jobs.json").write_text(json.dumps(jobs))
    worker = ROOT / "tests/lattice/layouts_worker.py"
    result = mpirun(7, worker, folder, timeout=300 * len(cases), PYTHONHASHSEED="random")
    assert result.returncode == 0, result.stderr
    for number, case in enumerate(cases):
        alone = solve(mpird.load_case(case, folder=folder)).values
        for ranks in tunings:
            assert np.load(folder / f"{number}-{ranks}.npz")["values"].tobytes() == alone.tobytes(), case


@pytest.mark.thorough
@pytest.mark.mpi
def test_the_bits_are_the_same_on_any_ranks(folder):
    compare_layouts(folder, [random_case(0), varied(4)])


@pytest.mark.slow
@pytest.mark.mpi
def test_the_bits_of_more_trees_are_the_same_on_any_ranks(folder):
    compare_layouts(folder, [varied(seed) for seed in sampled((1, 2, 3, 5, 9), 5)])


@pytest.mark.parametrize("seed", seeds([], [18], [2, 3]))
def test_a_resume_changes_no_bit(folder, tmp_path, seed):
    def run(name, end, **options):
        case = merged(varied(seed), {"time": {"end": end}, "output": {"every": 0.03}})
        mpird.run(mpird.load_case(case, folder=folder), tmp_path / name, **options)
        return last_values(tmp_path / name).tobytes()

    run("cut", 0.03)
    assert run("cut", 0.06, resume=True) == run("whole", 0.06)


@pytest.mark.thorough
@pytest.mark.mpi
def test_the_default_limiter_and_a_true_outline_have_the_same_bits_on_any_ranks(folder):
    walls = {"left": {"value": 1}, "right": "outflow", "mask": {"flux": "-0.1 * u^2"}}
    case = document("-div(u * vector(1, 0.5))", "uniform() * (x < 9)", [21, 14], walls=walls, end=2)
    compare_layouts(folder, [merged(case, {"grid": {"mask": "not disk(11, 7, 4.6)"}})])


@pytest.mark.slow
@pytest.mark.mpi
def test_so_do_waves_in_a_sheared_disk_that_touches_its_seams(folder):
    options = {"mask": "disk(7, 7, 7)", "embedding": ["x + y / 2", "y"], "boundary": {"y": "no-flux"}}
    compare_layouts(folder, [document(["v", "laplacian(u)"], ["uniform()", "0"], [14, 14], end=2, **options)])
