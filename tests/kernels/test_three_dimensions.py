"""The compiled kernel on three axes, against both NumPy versions and against itself under other tilings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpird.discretisation.numpy_scheme import NumpyScheme
from mpird.driver.planning import plan_run
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from tests.features import SOLIDS, WIDE, merged, write_files
from tests.reference import Reference
from tests.support import solve, started

RATES = {
    "diffusion": "laplacian(u) + u * (x / Lx + y * z / 40 - u)",
    "corners": "laplacian(u) + 0.2 * ddx(ddz(u)) + 0.1 * ddy(ddz(u)) + 0.1 * ddx(ddy(ddz(u)))",
    "far": "-0.05 * laplacian(laplacian(u)) - 0.3 * ddz(u)",
    "media": "div((0.5 + uniform()) * grad(u)) - u * y / Ly",
}


def document(cells, rate, boundary, method="euler"):
    return {
        "grid": {"cells": list(cells), "boundary": boundary},
        "species": {"u": {"rate": RATES[rate], "initial": "uniform()"}},
        "time": {"end": 0.35, "dt": 0.05, "method": method},
    }


def by_numpy(case, scheme):
    simulation, stepper = started(case), NumpyScheme(case, scheme)
    state = simulation.values.copy()
    simulation.close()
    for step in range(round(case.time.end / case.time.dt)):
        state = stepper.step(state, step * case.time.dt, case.time.dt, step)
    return state


def tiled(case, depth, width, height, strip, batch, batches, lanes):
    plan = plan_run(case, Communicator())
    sides = {
        "width": width * lanes,
        "height": height,
        "strip": strip,
        "batch": batch,
        "band": batch * batches,
    }
    tiling = replace(plan.tiling, depth=depth, lanes=lanes, phases=1, prefetches=True, **sides)
    return solve(case, plan=replace(plan, tiling=tiling)).values


@pytest.mark.parametrize("name", SOLIDS)
def test_each_feature_matches_the_reference(name, tmp_path):
    write_files(tmp_path)
    case = load_case(SOLIDS[name], folder=tmp_path)
    np.testing.assert_allclose(solve(case).values, Reference(case).solve(), rtol=0, atol=1e-13)


@pytest.mark.thorough
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("name", ["3d-19-point-walls", "3d-everything"])
def test_tiling_never_changes_a_bit(name, precision, tmp_path):
    write_files(tmp_path)
    case = load_case(merged(SOLIDS[name], {"precision": precision}), folder=tmp_path)
    assert tiled(case, 3, 1, 4, 2, 2, 2, 4).tobytes() == solve(case).values.tobytes()


@pytest.mark.thorough
def test_even_and_odd_columns_may_be_kept_apart():
    case = load_case(merged(SOLIDS["3d"], WIDE, {"grid": {"cells": [61, 5, 4]}}))
    simulation = solve(case)
    assert simulation.plan.tiling.phases == 2
    np.testing.assert_allclose(simulation.values, Reference(case).solve(), rtol=0, atol=1e-13)


@pytest.mark.parametrize(("rate", "boundary"), [("corners", {"y": "no-flux"}), ("far", {"z": "no-flux"})])
def test_tiles_along_both_axes_give_the_bits_of_one_tile(rate, boundary):
    case = load_case(document((19, 11, 9), rate, boundary))
    whole = solve(case)
    np.testing.assert_allclose(whole.values, by_numpy(case, whole.plan.tiling.scheme), rtol=0, atol=1e-13)
    assert tiled(case, 3, 2, 4, 3, 2, 1, 4).tobytes() == whole.values.tobytes()


@pytest.mark.thorough
@pytest.mark.parametrize(("rate", "boundary"), [("corners", "periodic"), ("diffusion", "no-flux")])
def test_fourth_order_reaches_several_cells(rate, boundary):
    case = load_case(merged(document((13, 9, 10), rate, boundary), {"grid": {"order": 4}}))
    scheme = plan_run(case, Communicator()).tiling.scheme
    assert min(scheme.reach) >= 2
    np.testing.assert_allclose(tiled(case, 2, 2, 4, 3, 1, 2, 4), by_numpy(case, scheme), rtol=0, atol=1e-13)


def test_a_shift_may_reach_past_a_whole_tile():
    shifting = {"species": {"u": {"rate": "shift(u, 7, -5, 8) - shift(u, -1, 6, -3)"}}}
    case = load_case(merged(document((12, 9, 10), "diffusion", "periodic"), shifting))
    expected = Reference(case).initial()
    for _ in range(7):
        ahead, behind = (np.roll(expected, by, (3, 2, 1)) for by in ((-7, 5, -8), (1, -6, 3)))
        expected = expected + 0.05 * (ahead - behind)
    np.testing.assert_allclose(tiled(case, 2, 1, 3, 2, 4, 1, 4), expected, rtol=0, atol=1e-14)


@pytest.mark.thorough
@settings(max_examples=15)
@given(
    st.tuples(st.integers(1, 30), st.integers(1, 12), st.integers(1, 12)),
    st.sampled_from(list(RATES)),
    st.fixed_dictionaries(dict.fromkeys("xyz", st.sampled_from(["periodic", "no-flux"]))),
    st.sampled_from(["euler", "heun"]),
    st.tuples(*(st.integers(1, most) for most in (5, 6, 12, 5, 4, 3)), st.sampled_from([1, 2, 4, 8])),
)
def test_any_shape_and_tiling_matches_numpy(cells, rate, boundary, method, tiling):
    case = load_case(document(cells, rate, boundary, method))
    expected = by_numpy(case, plan_run(case, Communicator()).tiling.scheme)
    np.testing.assert_allclose(tiled(case, *tiling), expected, rtol=0, atol=1e-13)
