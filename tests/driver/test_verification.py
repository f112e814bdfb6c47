"""Error bars, against the true errors of problems with exact answers."""

import json

import numpy as np
import pytest
from scipy.special import j0, jn_zeros

import mpird
from mpird.loading import case_text
from postprocess import cli
from tests.cli.running import here
from tests.features import merged
from tests.support import mpirun, sampled

thorough = pytest.mark.thorough
ROOT = float(jn_zeros(0, 1)[0])
J0 = " + ".join(f"{(-1) ** n / np.prod(np.arange(1.0, n + 1)) ** 2} * (q / 4)^{n}" for n in range(12))


def heat(cells, initial, end=1, boundary="periodic", **u):
    grid = {"cells": cells, "size": [2 * np.pi] * len(cells), "boundary": boundary}
    return {"grid": grid, "time": {"end": end}, "species": {"u": {"diffusion": 1, "initial": initial, **u}}}


def front(x, t):
    return (1 + np.exp((x - 15 - 5 * t / 6**0.5) / 6**0.5)) ** -2


WAVE = heat([8], "cos(x)")
BESSEL = {"parameters": {"q": f"{ROOT}^2 * (x^2 + y^2)"}}
PROBLEMS = {
    "wave": (WAVE, lambda x: np.cos(x) / np.e),
    "fourth order": (merged(WAVE, {"grid": {"order": 4}}), lambda x: np.cos(x) / np.e),
    "faint": (heat([9], "1000 + cos(x)"), lambda x: 1000 + np.cos(x) / np.e),
    "front": (
        merged(
            heat([50], "(1 + exp((x - 15) / sqrt(6)))^-2", 8, "no-flux", reaction="u * (1 - u)"),
            {"grid": {"size": [80], "origin": [-10]}},
        ),
        lambda x: front(x, 8),
    ),
    "held walls": (
        merged(
            heat([12, 9], "sin(x) * sin(y / 2)", 1, "no-flux"), {"species": {"u": {"boundary": {"value": 0}}}}
        ),
        lambda x, y: np.sin(x) * np.sin(y / 2) / np.exp(1.25),
    ),
    "volume": (
        heat([8, 6, 7], "cos(x) * sin(y) * cos(z)", 0.3),
        lambda x, y, z: np.cos(x) * np.sin(y) * np.cos(z) / np.exp(0.9),
    ),
    "staircase": (
        merged(
            heat([20, 20], J0, 0.1, "no-flux"),
            BESSEL,
            {
                "grid": {"size": [2.2, 2.2], "origin": [-1.1, -1.1], "mask": "hypot(x, y) < 1"},
                "species": {"u": {"boundary": {"mask": {"value": 0}}}},
            },
        ),
        lambda x, y: j0(ROOT * np.hypot(x, y)) * np.exp(-0.1 * ROOT**2),
    ),
    "polar": (
        merged(
            heat([10, 8], J0, 0.1),
            {
                "parameters": {"q": f"({ROOT} * x)^2"},
                "grid": {"size": [1, 2 * np.pi], "coordinates": "polar", "boundary": ["no-flux", "periodic"]},
                "species": {"u": {"boundary": {"right": {"value": 0}}}},
            },
        ),
        lambda x, y: j0(ROOT * x) * np.exp(-0.1 * ROOT**2),
    ),
}


def true_error(case, exact):
    state = mpird.run(case)
    axes = [getattr(state, name) for name in "xyz"[: state["u"].ndim]]
    inside = state["u"] != 0
    error = state["u"] - exact(*np.meshgrid(*axes[::-1], indexing="ij")[::-1])
    return np.abs(error[inside]).max() / np.ptp(state["u"][inside])


@pytest.mark.parametrize(
    "name", [each if each == "wave" else pytest.param(each, marks=thorough) for each in sampled(PROBLEMS, 3)]
)
def test_the_lattices_error_is_right_within_a_factor_of_two_and_the_advice_meets_its_goal(name):
    case, exact = PROBLEMS[name]
    found = mpird.verify(case)
    assert 0.5 < found["space_error"] / true_error(case, exact) < 2
    if name != "staircase":
        assert found["observed_order"] == pytest.approx(case["grid"].get("order", 2), abs=0.4)
    for goal, settings in found["cheapest"].items():
        if np.prod(settings["grid.cells"]) < 1e5:
            assert true_error(mpird.load_case(case, settings), exact) < float(goal)


@pytest.mark.parametrize(
    "time",
    [
        {"dt": 0.05},
        {"tolerance": 1e-3},
        *(pytest.param(each, marks=thorough) for each in ({}, {"dt": 0.25, "method": "rk4"})),
    ],
)
def test_the_error_of_the_steps_is_right_within_a_factor_of_two(time):
    case = merged(WAVE, {"time": time})
    decay = (2 * np.sin(np.pi / 8) / (np.pi / 4)) ** 2
    assert 0.5 < mpird.verify(case)["time_error"] / true_error(case, lambda x: np.cos(x) * np.exp(-decay)) < 2


def test_a_finer_lattice_has_the_same_random_fields_and_data(tmp_path):
    x = (np.arange(16) + 0.5) * np.pi / 8
    np.save(tmp_path / "wave.npy", np.tile(np.cos(x), (3, 1)))
    fields = {"smooth": {"file": str(tmp_path / "wave.npy")}, "labels": 1.0 + (x > 2) * np.ones((3, 1))}
    coarse = mpird.load_case(merged(heat([16, 3], "uniform()", 0, "no-flux"), {"parameters": fields}))
    finer = mpird.load_case(coarse, {"grid": {"cells": [48, 6], "data_cells": [16, 3]}})
    before = mpird.run(coarse)
    for state in mpird.run(finer, tmp_path / "run"), mpird.run(tmp_path / "run/case.toml"):
        for name in "u", "labels":
            assert np.array_equal(state[name], np.kron(before[name], np.ones((2, 3))))
        np.testing.assert_allclose(state["smooth"], np.tile(np.cos(state.x), (6, 1)), atol=1e-4)


@thorough
def test_a_random_start_is_compared_with_the_exact_course_of_that_start():
    case = heat([32], "uniform()", 0.1)
    start, waves = mpird.Solver(case)["u"].copy(), np.arange(-200, 201)
    centres = (np.arange(32) + 0.5) * np.pi / 16
    modes = (
        np.exp(-1j * np.outer(waves, centres)) @ start / 32 * np.sinc(waves / 32) * np.exp(-0.1 * waves**2)
    )
    found = mpird.verify(case)
    assert (
        0.5
        < found["space_error"] / true_error(case, lambda x: (np.exp(1j * np.outer(x, waves)) @ modes).real)
        < 2
    )
    assert found["observed_order"] == pytest.approx(2, abs=0.4)


@thorough
def test_a_species_that_does_not_spread_keeps_its_jumps_without_error():
    assert mpird.verify(heat([16, 16], "disk(3, 3, 2)", diffusion=0, reaction="-u"))["space_error"] < 1e-5


@thorough
def test_chaos_gets_a_time_and_statistics_and_no_number():
    rate = "-u * ddx(u) - laplacian(u) - laplacian(laplacian(u))"
    case = {"grid": {"cells": [64], "size": [40]}, "time": {"end": 250, "tolerance": 1e-4}}
    found = mpird.verify(
        {**case, "species": {"u": {"rate": rate, "initial": "cos(pi * x / 20) * (1 + sin(pi * x / 10 + 1))"}}}
    )
    assert found["space_error"] is None and found["cheapest"] == {"0.01": None, "0.001": None}
    assert 0 < found["diverges"]["space"] < 200
    deviation = found["statistics"]["space"]["deviation of u"]
    assert deviation["run"] == pytest.approx(deviation["finer"], rel=0.2) == pytest.approx(1.3, rel=0.3)


@thorough
def test_noise_gets_statistics_alone():
    found = mpird.verify(merged(heat([16], 0, reaction="-u", noise=0.1), {"time": {"dt": 0.02}}))
    assert found["time_error"] is found["space_error"] is None and "another draw" in found["summary"][0]


@thorough
def test_the_report_shows_the_errors_until_the_run_goes_on(tmp_path):
    def report():
        cli.main([str(tmp_path)])
        return (tmp_path / "report.html").read_text()

    mpird.verify(WAVE, tmp_path)
    assert "lattice is about 2.5% of the contrast" in report()
    mpird.run(mpird.load_case(WAVE, ["time.end=2"]), tmp_path, resume=True)
    assert "Error bars" not in report()


@pytest.mark.mpi
@thorough
def test_two_ranks_write_the_file_that_one_does(tmp_path):
    case = merged(
        heat([9, 7], "cos(x) + uniform()", 0.5), {"grid": {"mask": "x + y > 2"}, "time": {"until": "t > 0.4"}}
    )
    (tmp_path / "case.toml").write_text(case_text(mpird.load_case(case).document))
    assert here(tmp_path / "case.toml", "--out", tmp_path / "one").status == 0
    assert "error of the lattice is about" in here(tmp_path / "one", "--resume", "--verify").output
    job = mpirun(2, "-m", "mpird", "case.toml", "--out", "two", "--verify", cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    one, two = (json.loads((tmp_path / each / "verify.json").read_text()) for each in ("one", "two"))
    assert one == two and one["time"] == pytest.approx(0.4)


@thorough
def test_an_axis_of_one_cell_is_refined_if_anything_varies_along_it():
    along_x = heat([16, 1], "cos(x)", 0.2, {"y": "no-flux"})
    assert mpird.verify(along_x)["cheapest"]["0.001"]["grid.cells"][1] == 1
    held = merged(along_x, {"species": {"u": {"initial": "cos(x) * sin(y / 2)", "boundary": {"value": 0}}}})
    state = mpird.run(held)
    error = np.abs(state["u"] - np.cos(state.x) * np.exp(-0.25)).max() / np.ptp(state["u"])
    assert mpird.verify(held)["space_error"] > error > 0.01


def test_a_random_field_in_a_constraint_is_carried_to_the_finer_lattice():
    screened = {"constraint": "laplacian(u) - u + uniform()"}
    found = mpird.verify({**heat([12], 0, 0), "species": {"u": screened}})
    assert found["diverges"]["space"] is None
    assert found["cheapest"]["0.01"]["grid.data_cells"] == [12]
