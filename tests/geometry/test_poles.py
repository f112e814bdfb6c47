"""The default filters the rings round a pole, which saves stages and changes no answer."""

import json

import numpy as np
import pytest

from tests.features import merged
from tests.support import mpirun, solve

TURN = 2 * np.pi
FILTERED = "rkc with a polar filter"
SHAPES = {
    "sphere": {
        "cells": [200, 48],
        "size": [TURN, np.pi],
        "boundary": {"x": "periodic", "y": "no-flux"},
        "embedding": ["sin(y) * cos(x)", "sin(y) * sin(x)", "cos(y)"],
    },
    "disk": {"cells": [16, 191], "size": [1, TURN], "coordinates": "polar"},
}
ACROSS = {"sphere": "sin(y) * cos(x)", "disk": "x * cos(y)"}


def crossing(shape):
    """A front runs over the pole, and its uptake feeds a species that stays where it is."""
    growth = "2 * u * (1 - u)"
    species = {
        "u": {"diffusion": 0.1, "reaction": growth, "initial": f"1 / (1 + exp(8 * ({ACROSS[shape]} + 0.6)))"},
        "v": {"diffusion": 1, "reaction": f"-{growth}", "initial": 2},
        "w": {"diffusion": 0, "reaction": "u", "initial": 1},
    }
    return {"grid": SHAPES[shape], "time": {"end": 2}, "species": species}


@pytest.mark.parametrize("shape", [pytest.param("sphere", marks=pytest.mark.thorough), "disk"])
def test_a_front_crosses_the_pole_as_it_does_with_no_filter(shape, monkeypatch):
    monkeypatch.setattr("mpird.steppers.selection.COMPILING", 0)
    monkeypatch.setattr("mpird.transforms.waves.FEWEST_LINES", 1)  # The sphere's filter is then compiled.
    found = solve(crossing(shape))
    plain = solve(merged(crossing(shape), {"time": {"method": "rkc"}}))
    assert found.stepper.steps_by_integrator(found.clock)[FILTERED] > 0.5 * found.clock.step
    assert found.clock.step < 1.2 * plain.clock.step
    np.testing.assert_allclose(found.values, plain.values, rtol=0, atol=2e-5)
    # Each ring's cells are alike, so the total of u and v is a weighted sum of the rings' means.
    rings = np.sin(np.pi * (np.arange(48) + 0.5) / 48)[:, None] if shape == "sphere" else np.arange(16) + 0.5
    assert (found.values[:2] * rings).sum() == pytest.approx((plain.values[:2] * rings).sum(), rel=1e-11)


WORKER = """
import json, sys
import mpird
from mpird.driver.simulation import Simulation
from mpird.lattice.communicator import Communicator
from mpird.methods import controlled

controlled.Adaptive.integrators = lambda *_: [controlled.POLAR] * 2
for ranks, comm in (([1, 1], Communicator()), ([3, 1], Communicator.world()), ([1, 3], Communicator.world())):
    simulation = Simulation(mpird.load_case(json.loads(sys.argv[1]), {"tuning.ranks": ranks}), comm)
    simulation.start()
    simulation.advance(2, 6)
    alone = simulation.values if comm.size == 1 else alone
    assert simulation.values.tobytes() == alone[(slice(None), *simulation.block.window)].tobytes()
    simulation.close()
"""


@pytest.mark.thorough
@pytest.mark.mpi
@pytest.mark.parametrize(("shape", "cells"), [("disk", [16, 191]), ("disk", [64, 64]), ("sphere", [64, 64])])
def test_the_bits_are_the_same_however_the_rings_are_cut(tmp_path, shape, cells):
    (tmp_path / "worker.py").write_text(WORKER)
    document = merged(crossing(shape), {"grid": {"cells": cells}})
    result = mpirun(3, tmp_path / "worker.py", json.dumps(document), timeout=120)
    assert result.returncode == 0, result.stderr
