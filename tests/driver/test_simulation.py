"""A case in memory: the limit on dt, the clock, blow-ups and steady states."""

import re

import numpy as np
import pytest

from mpird.driver.planning import plan_run
from mpird.driver.summary import dry_run_lines
from mpird.errors import InputError, RunError
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from tests import features
from tests.features import merged
from tests.support import solve, started

HEAT = {
    "grid": {"cells": [50, 50]},
    "species": {"u": {"diffusion": 1, "initial": "uniform()"}},
    "time": {"end": 300, "dt": 0.1},
}


def with_u(**settings):
    return {"species": {"u": settings}}


def plan(*changes):
    return plan_run(load_case(merged(HEAT, *changes)), Communicator())


@pytest.mark.parametrize("clip", [{}, with_u(clip=[0, 1])])
@pytest.mark.parametrize("dt", [0.2501, 10])
def test_a_dt_past_the_limit_is_refused_with_the_limit(dt, clip):
    with pytest.raises(InputError, match=r"time\.dt: .* limit 0\.25 of euler"):
        plan(clip, {"time": {"dt": dt}})


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ([], 0.25),
        ([features.stencil("9-point")], 0.375),
        ([features.stencil("oono-puri")], 0.5),
        ([features.stencil("sims")], 1.25),
        ([features.stencil(features.FOURTH_ORDER)], 0.1875),
        ([{"grid": {"size": [50.0, 100.0]}}, with_u(diffusion=[1, 2])], 1 / 3),
        ([features.method("rk4")], 2.785293 / 8),
    ],
)
def test_the_limit_for_each_stencil(changes, limit):
    with pytest.raises(InputError) as refusal:
        plan(*changes, {"time": {"dt": 5}})
    assert float(re.search(r"at most ([\d.]+),", str(refusal.value))[1]) == pytest.approx(limit, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [features.MASK, with_u(diffusion="10 * uniform()^4")],
        [features.WALLS, with_u(diffusion="0.1 + x * t / 9000", boundary={"right": {"value": 0.5}})],
    ],
    ids=["uniform", "bonds", "in-time"],
)
def test_the_limit_that_a_refusal_names_is_stable(changes):
    with pytest.raises(InputError) as refusal:
        plan(*changes, {"time": {"dt": 5}})
    limit = float(re.search(r"at most ([\d.]+),", str(refusal.value))[1])
    values = solve(merged(HEAT, *changes, {"time": {"dt": limit}})).values
    assert 0 <= values.min() < values.max() <= 1


@pytest.mark.parametrize("diffusion", ["1 - x / 40", "1 - t / 200", "1 / (x - 7)^2", "sqrt(y - 3)"])
def test_diffusion_that_is_anywhere_negative_or_not_finite_is_refused(diffusion):
    with pytest.raises(InputError, match=r"species\.u\.diffusion: must be finite and not negative"):
        plan(with_u(diffusion=diffusion))


def test_a_dry_run_for_a_larger_job_looks_at_every_block(tmp_path):
    case = load_case(merged(HEAT, with_u(diffusion="x + y - 3"), {"tuning": {"ranks": [4, 4]}}))
    with pytest.raises(InputError, match=r"not negative, but is .* cell \(0, 0\)"):
        dry_run_lines(case, Communicator(), tmp_path)


def test_a_stencil_along_y_is_refused_on_a_line():
    with pytest.raises(InputError, match=r"grid\.stencil: these weights act along y alone"):
        plan({"grid": {"cells": [9], "stencil": [[1], [-2], [1]]}})


def test_only_the_last_step_is_shortened():
    simulation = solve(merged(HEAT, with_u(reaction="t", initial=0), {"time": {"end": 0.55, "dt": 0.25}}))
    assert (simulation.clock.step, simulation.clock.time) == (3, 0.55)
    np.testing.assert_allclose(simulation.values, 0.25 * 0.25 + 0.05 * 0.5, rtol=1e-14)


def test_rounding_never_adds_a_step():
    assert solve(merged(HEAT, {"time": {"end": 0.3, "dt": 0.1}})).clock.step == 3


@pytest.mark.parametrize("method", ["euler", "adaptive"])
def test_a_blow_up_names_species_place_and_time(method):
    species = {"species": {"v": {"diffusion": 0, "reaction": "v^2", "initial": "box(7, 8, 11, 12)"}}}
    with pytest.raises(RunError, match=r"\bv\b.*\(7, 11\)") as failure:
        solve(merged(HEAT, species, {"time": {"dt": 0.001}}, features.method(method)))
    # v = 1 / (1 - t)
    assert float(re.search(r"t = ([\d.]*\d)", str(failure.value))[1]) == pytest.approx(1, abs=0.1)


def test_cells_outside_a_mask_never_blow_up_and_isolated_cells_only_react():
    chessboard = {"grid": {"mask": "cos(pi * (x + y)) > 0"}, "time": {"end": 1}}
    simulation = started(merged(HEAT, chessboard, with_u(reaction="u / u", initial="1 + uniform()")))
    before, inside = simulation.values[0].copy(), simulation.inside
    simulation.advance(1)
    assert inside.sum() == 1250
    np.testing.assert_allclose(simulation.values[0][inside], before[inside] + 1, rtol=1e-14)
    assert not simulation.values[0][~inside].any()


def test_an_empty_mask_is_refused():
    with pytest.raises(InputError, match=r"grid\.mask: is false in every cell"):
        started(merged(HEAT, {"grid": {"mask": "x < 0"}}))


@pytest.mark.parametrize("method", ["euler", "adaptive"])
def test_a_run_stops_soon_after_it_is_steady(method):
    """u = 1 - exp(-t), whose rate of change falls to 1e-9 at t = 20.7."""
    time = {"time": {"dt": 0.01, "steady": 1e-9, "method": method}}
    simulation = solve(merged(HEAT, time, with_u(reaction="1 - u", initial=0)))
    assert simulation.steady
    assert 20.5 < simulation.clock.time < 24
    assert np.abs(simulation.values - 1).max() < 1e-9


def test_adaptive_steps_find_a_steady_state_that_the_reaction_makes_stiff():
    document = merged(
        HEAT, with_u(reaction="1000 * (1 + sin(x) / 2 - u)"), {"time": {"end": 20, "steady": 1e-9}}
    )
    simulation = solve(merged(document, {"grid": {"cells": [8, 8]}}, features.method("adaptive")))
    assert simulation.steady
