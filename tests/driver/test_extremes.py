"""Lattices, intervals and counts at their extremes cost what the job needs, or are refused at once."""

import numpy as np
import pytest

import mpird
from mpird.driver.planning import plan_run
from mpird.driver.resources import state_bytes
from mpird.lattice.communicator import Communicator

CASE = {
    "grid": {"cells": [8, 8]},
    "species": {
        "u": {"diffusion": "0.5 + uniform()", "reaction": "-uniform() * u^2", "initial": "uniform()"}
    },
    "time": {"end": 3},
}


@pytest.mark.parametrize("cells", [[1, 200_000], [2, 200_000], [200_000, 2], [30, 20_000], [20_000, 30]])
@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_a_thin_lattice_is_not_mostly_padding(cells, boundary):
    settings = {"grid": {"cells": cells, "boundary": boundary}, "species.u": {"diffusion": 1, "reaction": 0}}
    case = mpird.load_case(CASE, settings)
    assert plan_run(case, Communicator(None)).bytes < 6 * state_bytes(case)


@pytest.mark.parametrize(
    ("cells", "precision"), [([1, 90], "float32"), ([3, 90], "float64"), ([63, 2], "float64")]
)
def test_a_thin_lattice_has_the_bits_of_a_padded_one(cells, precision):
    case = mpird.load_case(CASE, {"grid.cells": cells, "precision": precision})
    padded = mpird.load_case(case, {"tuning": {"tile_width": 16, "vector_width": 4}})
    assert np.array_equal(mpird.run(case)["u"], mpird.run(padded)["u"])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("output.every=1e-25", "output.every: .* more than 9e"),
        ("output.every=1e-320", "output.every: .* more than 9e"),
        ("events=[{at=3, every=1e-25, species.u=1}]", "events.0.every: .* more than"),
        ("events=[{at=3, every=1e-21, species.u=1}]", "events.0.every: .* in an instant"),
        ("time.end=1e308", "at most 1e307"),
    ],
)
def test_a_run_that_could_never_end_is_refused(tmp_path, setting, message):
    with pytest.raises(mpird.InputError, match=message):
        mpird.run(mpird.load_case(CASE, [setting]), tmp_path / "run")
    assert not (tmp_path / "run" / "case.toml").exists()


def test_waiting_for_a_steady_state_allows_any_end_but_not_any_frames():
    decay = mpird.load_case(CASE, ["time.steady=1e-6", "species.u.reaction=-u"])
    for settings in (["output.every=1e-25"], ["output.every=1e-25", "species.u.diffusion=1e10"]):
        with pytest.raises(mpird.InputError, match=r"output\.every: .* more than 9e"):
            mpird.run(mpird.load_case(decay, settings))
    assert mpird.run(mpird.load_case(decay, ["output.every=1", "time.end=1e30"])).time < 100


@pytest.mark.parametrize("interval", [1e-25, 1e-320, "0.000000001s"])
def test_checkpoints_more_often_than_steps_change_nothing(tmp_path, interval):
    case = mpird.load_case(CASE, {"time.end": 0.01})
    often = mpird.run(mpird.load_case(case, {"output.checkpoint_every": interval}), tmp_path)
    assert np.array_equal(often["u"], mpird.run(case)["u"])
