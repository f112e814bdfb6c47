import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpird.equations.start import Start
from mpird.equations.steady import Kinetics, find_states, preferred_state
from mpird.errors import InputError
from mpird.expressions.derivatives import derivative, gradient
from mpird.expressions.evaluate import evaluate
from mpird.expressions.operators import OPERATORS
from mpird.expressions.tree import apply, leaf, number, substitute

u, v, w = (leaf("species", name) for name in "uvw")


def steady_states(names, reactions):
    states = find_states(Kinetics(names, reactions))
    return [state.values for state in states if state.isolated and min(state.values) >= 0]


@pytest.mark.parametrize("kind", OPERATORS)
def test_derivatives_match_differences(kind):
    operands = (u * u / 2 + 0.2, 1.7 - u, u * 3)
    count = {"where": 3, "not": 1, "sech": 1, "erf": 1}.get(kind, getattr(OPERATORS[kind], "nin", 2))
    tree = apply(kind, *operands[:count])
    assert gradient(tree * v, [u, v, w]) == [derivative(tree * v, each) for each in (u, v, w)]
    points = np.array([0.31, 1.13])
    above, below = (evaluate(tree, lambda _, step=step: points + step) for step in (1e-7, -1e-7))
    slope = evaluate(derivative(tree, u), lambda _: points)
    np.testing.assert_allclose(slope, (above - below) / 2e-7, rtol=1e-6, atol=1e-8)


@settings(max_examples=25)
@given(st.floats(0.005, 0.1), st.floats(0.02, 0.07))
def test_gray_scott_has_one_state_or_three(feed, kill):
    expected = [(1.0, 0.0)]
    gap = 1 - 4 * (feed + kill) ** 2 / feed
    if gap > 0:
        roots = [(1 + sign * math.sqrt(gap)) / 2 for sign in (-1, 1)]
        expected = [(root, (feed + kill) / root) for root in roots] + expected
    found = steady_states("uv", [feed * (1 - u) - u * v * v, u * v * v - (feed + kill) * v])
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("reactions", "expected"),
    [
        ([0.01 * u * u / v - 0.01 * u, 0.02 * u * u - 0.02 * v], [(1, 1)]),
        ([u * (1 - u)], [(1,), (0,)]),
        ([u * (1 - u) * (u - 0.25)], [(1,), (0.25,), (0,)]),
        ([-u * u * u], [(0,)]),
        ([u * u - 2 * u + 1], [(1,)]),
        ([-apply("sqrt", u)], [(0,)]),
        ([1 + u * u], []),
        ([number(1)], []),
        ([u * (1 - v), v * (u - 2)], [(2, 1), (0, 0)]),
        ([2 - u, u - v * w, v - 4 * w * w], [(2, 4 * 0.5 ** (2 / 3), 0.5 ** (1 / 3))]),
    ],
)
def test_known_states(reactions, expected):
    found = steady_states("uvw"[: len(reactions)], reactions)
    assert len(found) == len(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-15)


@pytest.mark.parametrize(("first", "second"), [(1e-9, 1e-9), (1e-6, 1e3), (1e8, 1.0), (1e7, 1e10)])
def test_units_do_not_matter(first, second):
    a, b = u / first, v / second
    found = preferred_state("uv", [first * (0.1 - a + a * a * b), second * (0.9 - a * a * b)])
    np.testing.assert_allclose(found, (first, 0.9 * second), rtol=1e-14)


def test_a_negative_state_is_the_last_resort():
    reactions = [u - u * u * u / 3 - v, 0.08 * (u + 0.7 - 0.8 * v)]
    assert steady_states("uv", reactions) == []
    np.testing.assert_allclose(preferred_state("uv", reactions), (-1.199408, -0.624260), rtol=1e-6)


@pytest.mark.parametrize(
    ("reactions", "message"),
    [
        ([number(0)], "continuum"),
        ([v - u, u - v], "continuum"),
        ([u * u * v - u, u - u * u * v], "continuum"),
        ([1 - u, number(0)], "continuum"),
        ([1 + u * u], "no uniform"),
    ],
)
def test_no_single_state(reactions, message):
    with pytest.raises(InputError, match=message):
        preferred_state("uv"[: len(reactions)], reactions)


def test_binding_settles_at_the_equilibrium_of_its_own_totals():
    binding = u * v - w * 2
    kinetics = Kinetics("uvw", [-binding, -binding, binding])
    # u + w = 3 and v + w = 4, so (3 - w) (4 - w) = 2 w.
    bound = (9 - math.sqrt(33)) / 2
    state = Start.of(kinetics, np.array([[2.5], [3.5], [0.5]])).steady_state()
    np.testing.assert_allclose(state, [3 - bound, 4 - bound, bound], rtol=1e-12)


RING = [(u - v) * (1 - u * u - v * v), (u + v) * (1 - u * u - v * v)]


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e6])
@pytest.mark.parametrize(
    ("reactions", "start", "expected"),
    [
        (RING, (1e-4, -2e-4), (0, 0)),
        (RING, (0.6, 0.8), (0.6, 0.8)),
        ([u * (1 - u)], (0.01,), (0,)),
        ([u * (1 - u)], (0.45,), (1,)),
        ([u * (1 - u) * (u - 0.25)], (0.55,), (1,)),
        ([u * (1 - u) * (u - 0.25)], (0.251,), (0.25,)),
        ([1 - 4 * u + u * u * v, 3 * u - u * u * v], (3, 0.1), (1, 3)),
        ([1e4 * v * w - 0.04 * u, 0.04 * u - 1e4 * v * w - 3e7 * v * v, 3e7 * v * v], (1, 0, 0), (0, 0, 1)),
        ([-u * v, -u * v], (3, 1), (2, 0)),
        ([number(0)], (0.3,), (0.3,)),
        ([-apply("less", number(0), u)], (0.13,), (0,)),
    ],
)
def test_the_state_that_a_start_leads_to(reactions, start, expected, unit):
    def rescaled(current):
        return current / unit if current.kind == "species" else None

    kinetics = Kinetics("uvw"[: len(start)], [unit * substitute(each, rescaled) for each in reactions])
    found = Start.of(kinetics, unit * np.array(start)[:, None]).steady_state()
    np.testing.assert_allclose(found, unit * np.array(expected), rtol=1e-9)


def test_a_ring_of_states_does_not_hide_its_centre():
    assert steady_states("uv", RING) == [(0, 0)]


def test_forty_competitors_coexist_where_linear_algebra_says():
    names = [f"s{index}" for index in range(40)]
    species = [leaf("species", name) for name in names]
    matrix = np.eye(40) + np.random.default_rng(0).uniform(0, 0.02, (40, 40))
    crowding = [
        sum(each * float(weight) for each, weight in zip(species, row, strict=True)) for row in matrix
    ]
    found = preferred_state(names, [each * (1 - load) for each, load in zip(species, crowding, strict=True)])
    np.testing.assert_allclose(found, np.linalg.solve(matrix, np.ones(40)), rtol=1e-12)


@pytest.mark.parametrize(
    ("reaction", "seed", "expected"),
    [(u * (1 - u), 1e-4, 0), (u * (1 - u), 0.9, 1), (u * (1 - u) * (u - 0.25), 0.9, 0)],
)
def test_a_finite_seed_leaves_an_empty_state_only_if_it_can_invade(reaction, seed, expected):
    cells = seed * (np.arange(100) < 3)[None]
    assert Start.of(Kinetics("u", [reaction]), cells).steady_state() == [expected]
