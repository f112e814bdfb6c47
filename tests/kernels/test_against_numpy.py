"""The compiled kernel against the plain NumPy reference, and against itself under other tuning."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpird.driver.planning import plan_run
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from tests import features
from tests.features import FEATURES, merged
from tests.reference import Reference
from tests.support import solve


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_matches_the_reference(name, tmp_path):
    features.write_files(tmp_path)
    case = load_case(FEATURES[name], folder=tmp_path)
    tolerance = 1e-5 if case.precision == "float32" else 1e-13
    np.testing.assert_allclose(solve(case).values, Reference(case).solve(), rtol=0, atol=tolerance)


def _extend(inner):
    unary = st.sampled_from(
        [
            "-{}",
            "abs({})",
            "sqrt(1 + ({})^2)",
            "exp(-abs({}))",
            "log(2 + abs({}))",
            "sin({})",
            "cos({})",
            "tanh({})",
            "tan(tanh({}))",
            "tanh({})^3",
            "(1 + abs({}))^-1.5",
            "(1 + abs({}))^0.3",
        ]
    )
    binary = st.sampled_from(
        [
            "({} + {})",
            "({} - {})",
            "({} * {})",
            "({} / (2 + abs({})))",
            "min({}, {})",
            "max({}, {})",
            "where(u < v or not x <= 4, {}, {})",
            "(2 + sin({}))^cos({})",
            "({} * (u > 0.5 and y != 1.5) - {})",
        ]
    )
    return st.builds(str.format, unary, inner) | st.builds(str.format, binary, inner, inner)


ATOMS = st.sampled_from(
    ["u", "v", "u", "v", "t", "x / Lx", "y / 3", "1", "0.3", "uniform()", "normal()", "floor(3 * u)"]
)
EXPRESSIONS = st.recursive(ATOMS.map("({})".format), _extend, max_leaves=8)


@settings(max_examples=25)
@given(EXPRESSIONS, EXPRESSIONS)
@pytest.mark.thorough
def test_generated_reactions_match_the_reference(first, second):
    species = {
        name: {"diffusion": 0.5, "reaction": reaction, "initial": "uniform()"}
        for name, reaction in (("u", first), ("v", second))
    }
    case = load_case({"grid": {"cells": [11, 2]}, "species": species, "time": {"end": 0.2, "dt": 0.1}})
    np.testing.assert_allclose(solve(case).values, Reference(case).solve(), rtol=1e-13, atol=1e-13)


SHAPES = st.tuples(st.integers(1, 70), st.integers(1, 11))
STENCILS = st.sampled_from(["5-point", "9-point", features.KNIGHTS])
BOUNDARIES = st.sampled_from(["periodic", "no-flux"])
TILINGS = st.tuples(
    *(st.integers(*span) for span in ((1, 12), (1, 20), (1, 5), (1, 4), (1, 2))),
    st.sampled_from([1, 2, 4, 8]),
)


@pytest.mark.thorough
@settings(max_examples=20)
@given(SHAPES, STENCILS, BOUNDARIES, BOUNDARIES, st.sampled_from(["euler", "heun"]), TILINGS)
def test_any_shape_and_tiling_matches_the_reference(cells, stencil, along_x, along_y, method, tiling):
    depth, width, batch, batches, phases, lanes = tiling
    reaction = "u * (x / Lx + y / Ly - u)" if phases == 1 else "u * (y / Ly - u)"
    document = {
        "grid": {"cells": list(cells), "boundary": {"x": along_x, "y": along_y}},
        "species": {"u": {"diffusion": 1, "reaction": reaction, "initial": "uniform()"}},
        "time": {"end": 1.55, "dt": 0.1, "method": method},
    }
    case = load_case(merged(document, features.stencil(stencil)))
    plan = plan_run(case, Communicator())
    chosen = replace(
        plan.tiling,
        depth=depth,
        width=width * lanes * phases,
        batch=batch,
        band=batch * batches,
        lanes=lanes,
        phases=phases,
    )
    simulation = solve(case, plan=replace(plan, tiling=chosen))
    np.testing.assert_allclose(simulation.values, Reference(case).solve(), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    "name",
    ["9-point", "wide-walls", "everything", pytest.param("everything-float32", marks=pytest.mark.thorough)],
)
def test_tuning_never_changes_a_bit(name, tmp_path):
    features.write_files(tmp_path)
    results = [
        solve(load_case(merged(FEATURES[name], {"tuning": tuning}), folder=tmp_path)).values.tobytes()
        for tuning in (
            {"vector_width": 2, "halo_depth": 1},
            {"vector_width": 4, "halo_depth": 5, "tile_width": 8},
            {"vector_width": 8, "halo_depth": 30, "tile_width": 16},
        )
    ]
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize(
    "name", ["9-point", "wide-walls", pytest.param("everything", marks=pytest.mark.thorough)]
)
def test_rows_streamed_in_bands_give_the_bits_of_one_whole_band(name, tmp_path):
    features.write_files(tmp_path)
    case = load_case(FEATURES[name], folder=tmp_path)
    plan = plan_run(case, Communicator())
    assert plan.tiling.is_whole(1)
    expected = solve(case, plan=plan).values.tobytes()
    for batch, band, lead in ((4, 4, 0), (2, 6, 3)):
        streamed = replace(plan.tiling, depth=5, batch=batch, band=band, lead=lead, prefetches=True)
        assert solve(case, plan=replace(plan, tiling=streamed)).values.tobytes() == expected
