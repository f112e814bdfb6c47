"""Cheaper forms of an expression keep its value, and a step is gathered only where that loses little."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpird.discretisation.rewriting import cost, gathered_step, linear_terms, streamline
from mpird.driver.planning import plan_run
from mpird.expressions.evaluate import evaluate
from mpird.expressions.tree import apply, leaf, number
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.methods import method_of
from tests.features import FEATURES
from tests.reference import Reference
from tests.support import solve, started

TREES = st.recursive(
    st.sampled_from([leaf("x"), leaf("y"), *map(number, (0, 1, -1, 0.3))]),
    lambda inner: st.builds(
        lambda form, left, right: form(left, right),
        st.sampled_from(
            [
                lambda left, right: left + right,
                lambda left, right: left - right,
                lambda left, right: left * right,
                lambda left, right: -left / 3 + left * (right + left),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=10,
)


def value(expression):
    if expression.kind == "fma":
        left, right, addend = map(value, expression.operands)
        return left * right + addend
    return evaluate(expression, lambda each: {"x": 0.37, "y": -0.81, "dt": 0.2}[each.kind])


@given(TREES)
def test_the_weighted_terms_add_up_to_the_expression(tree):
    total = sum(weight * value(term) for term, weight in linear_terms(tree).items())
    assert total == pytest.approx(value(tree), rel=1e-12, abs=1e-12)


@given(TREES, st.booleans())
def test_a_gathered_step_is_an_euler_step(rate, factored):
    step = gathered_step(leaf("x"), rate, leaf("dt"), factored)
    assert value(step) == pytest.approx(0.37 + 0.2 * value(rate), rel=1e-12, abs=1e-12)


def test_a_tower_of_powers_is_not_spelt_out():
    tower = leaf("x")
    for _ in range(12):
        tower = apply("power", tower, 32)
    assert cost(streamline([gathered_step(leaf("x"), tower, leaf("dt"), True)])) < 70


def test_a_gray_scott_step_is_gathered():
    def operations(dt):
        case = load_case({"model": "gray-scott", "grid": {"cells": [8, 8]}, "time": {"end": 1, "dt": dt}})
        return cost(method_of(case).scheme(case).stages[0].results)

    assert (operations(0.25), operations(0.001)) == (13, 17)


@pytest.mark.parametrize("rate", [1e-4, 0.04])
def test_a_slow_decay_keeps_its_rate_in_float32(rate):
    """Rounding 1 - dt (4 D + rate) would be off by 0.1% of the slower rate."""
    species = {"u": {"diffusion": 0.7, "reaction": f"-{rate} * u", "initial": "1 + uniform()"}}
    steps = round(2 / rate)
    document = {"grid": {"cells": [64, 64]}, "species": species, "time": {"end": 0.1 * steps, "dt": 0.1}}
    first, last = (
        each(document | {"precision": "float32"}).values.mean(dtype=float) for each in (started, solve)
    )
    assert last / first == pytest.approx((1 - 0.1 * rate) ** steps, rel=1e-4)


def test_a_total_that_reactions_conserve_does_not_drift():
    species = {
        "u": {"diffusion": 0.7, "reaction": "0.3 * v - 0.9 * u", "initial": "1 + uniform()"},
        "v": {"diffusion": 0.1, "reaction": "0.9 * u - 0.3 * v", "initial": "uniform()"},
    }
    document = {"grid": {"cells": [16, 16]}, "species": species, "time": {"end": 10_000, "dt": 0.1}}
    first, last = (each(document).values.sum() for each in (started, solve))
    assert abs(last / first - 1) < 1e-14


@pytest.mark.parametrize("name", ["wide", "wide-walls"])
def test_the_wide_features_have_two_phases(name):
    assert plan_run(load_case(FEATURES[name]), Communicator()).tiling.phases == 2


@pytest.mark.parametrize("diffusion", [0.2, "0.2 * uniform()"])
def test_a_gathered_step_feeds_no_cell_outside_a_mask(diffusion):
    def case(dt):
        species = {
            "u": {"diffusion": diffusion, "reaction": "0.04 * (1 - u) - u * v^2", "initial": "uniform()"},
            "v": {"diffusion": diffusion, "reaction": "u * v^2 - 0.1 * v", "initial": "0.5 * uniform()"},
        }
        grid = {"cells": [19, 7], "mask": "uniform() < 0.7"}
        return load_case({"grid": grid, "species": species, "time": {"end": 5, "dt": dt}})

    gathered, plain = (cost(method_of(case(dt)).scheme(case(dt)).stages[0].results) for dt in (0.25, 0.001))
    assert gathered < plain
    simulation = solve(case(0.25))
    assert not simulation.values[:, ~simulation.inside].any()
    np.testing.assert_allclose(simulation.values, Reference(case(0.25)).solve(), rtol=0, atol=1e-14)
