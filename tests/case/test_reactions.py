"""[reactions]: mass action, its mistakes, and the totals that it conserves."""

import pickle

import numpy as np
import pytest
from scipy.linalg import null_space

import mpird
import postprocess
from mpird.case.reactions import weighted_sum
from mpird.errors import InputError
from mpird.expressions.evaluate import evaluate
from mpird.loading import load_case
from tests.support import solve

BINDING = {"a + b <-> c": [2, 1]}


def case_with(reactions, starts=None, grid=None, **more):
    starts = starts or {"a": 1, "b": 1, "c": 0}
    species = {
        name: each if isinstance(each, dict) else {"diffusion": 1, "initial": each}
        for name, each in starts.items()
    }
    return load_case(
        {
            "grid": {"cells": [8], **(grid or {})},
            "reactions": reactions,
            "species": species,
            "time": {"end": 1},
            **more,
        }
    )


def rates(case, **values):
    return [
        evaluate((each.rate or each.reaction).expression, lambda leaf: values[leaf.value])
        for each in case.species
    ]


def totals(case):
    return [weighted_sum(each) for each in case.network.totals.values()]


def test_binding_follows_the_exact_solution():
    a, b, c = solve(case_with(BINDING)).values
    # dc/dt = 2 (c - 1/2) (c - 2)
    assert c == pytest.approx((2 - 2 * np.exp(-3)) / (4 - np.exp(-3)), rel=1e-4)
    assert a + c == pytest.approx(1, rel=1e-14) and np.array_equal(a, b)


def test_mass_action_adds_to_a_species_own_formula_and_parameters_may_take_part():
    reactions = {"a + 2 b -> 3 b": 1.5, "-> a": "F + 1", "P + c -> 0.5 a": 2, "b + b -> c": "a"}
    starts = {
        "a": {"rate": "-7 * a", "initial": 0},
        "b": {"diffusion": 0, "reaction": 1, "initial": 0},
        "c": 0,
    }
    case = case_with(reactions, starts, parameters={"F": 4, "P": 10})
    assert rates(case, a=2, b=3, c=5) == pytest.approx([-14 - 27 + 5 + 50, 1 + 27 - 36, -100 + 18])
    assert case.species[2].reaction.text == "- 2 * P * c + a * b^2"
    assert pickle.loads(pickle.dumps(case)).network == load_case(case).network


@pytest.mark.parametrize("text", ["2a+b->c", "a + a + b --> c", "2 * a + b → c", " 2 a + b −> c + 0 a "])
def test_spellings(text):
    assert rates(case_with({text: 1}), a=2, b=3, c=5) == [-24, -12, 12]


@pytest.mark.parametrize(
    ("text", "value", "message", "place"),
    [
        ("a + d -> c", 1, 'unknown species "d"', 5),
        ("a + B -> c", 1, "did you mean b", 5),
        ("a + b => c", 1, "expected an arrow", 7),
        ("a <- c", 1, "expected an arrow", 3),
        ("a + b", 1, "expected an arrow", 6),
        ("a - b -> c", 1, "expected an arrow", 3),
        ("a -> b -> c", 1, "one arrow", 8),
        ("a + -> c", 1, "expected a species' name", 5),
        ("a b -> c", 1, r"expected \+", 3),
        ("a^2 -> c", 1, "as 2 a", 2),
        ("a -> c", "2 * k", 'unknown name "k"', 5),
        ("a <-> c", 1, "two rate constants", None),
        ("a -> c", [1, 2], "one rate constant", None),
        ("a -> a", 1, "changes no species", None),
        ("a -> c", -1, "cannot be negative", None),
    ],
)
def test_a_mistake_is_pointed_at_once(text, value, message, place):
    with pytest.raises(InputError, match=message) as caught:
        case_with({text: value})
    assert f"reactions.{text}" in str(caught.value) and "mistakes" not in str(caught.value)
    assert place is None or f"^ character {place}" in str(caught.value)


def test_totals_are_those_that_a_chemist_would_write():
    enzyme = case_with({"e + s <-> es": [1, 1], "es -> e + p": 1}, dict.fromkeys(["e", "s", "es", "p"], 1))
    assert totals(enzyme) == ["e + es", "s + es + p"]
    assert totals(case_with({"2 a <-> b": [1, 1], "b -> 3 c": 1})) == ["3 a + 6 b + 2 c"]
    assert totals(case_with({"a + b ->": 1})) in (["a - b"], ["-1 a + b"])
    assert totals(
        case_with(BINDING, {"a": 1, "b": {"diffusion": 1, "reaction": "-b", "initial": 1}, "c": 0})
    ) == ["a + c"]


@pytest.mark.parametrize("seed", range(8))
def test_totals_span_the_null_space_of_random_networks(seed):
    names, counts = np.array(list("abcdefg")), np.random.default_rng(seed).integers(3, size=(4, 2, 7))
    texts = [" -> ".join(" + ".join(map("{} {}".format, side, names)) for side in each) for each in counts]
    found = case_with(dict.fromkeys(texts, 1), dict.fromkeys(names.tolist(), 1)).network.totals
    changes = counts[:, 1] - counts[:, 0]
    laws = np.array([[float(law.get(name, 0)) for name in names] for law in found.values()])
    assert not (changes @ laws.T).any()
    assert np.linalg.matrix_rank(laws) == null_space(changes[:, changes.any(axis=0)]).shape[1]


def test_steady_keeps_the_totals_of_the_start():
    shared = {"a": "T - steady(c) + 0.1 * normal()", "b": "T - steady(c) + cos(pi * x / 4)", "c": "bound"}
    case = case_with(BINDING, shared, parameters={"T": 1, "bound": "steady(c)"})
    assert case.species[2].initial.constant == pytest.approx(0.5)
    masked = case_with(
        BINDING, {"a": "4 * (x < 1)", "b": 1, "c": 0}, {"mask": "x < 4"}, parameters={"c0": "steady(c)"}
    )
    assert masked.parameters["c0"].constant == pytest.approx(0.5)
    with pytest.raises(InputError, match="continuum"):
        case_with(BINDING, {name: f"steady({name})" for name in "abc"})


@pytest.mark.thorough
def test_the_postprocessors_steady_state_keeps_them_too():
    found = postprocess.steady(case_with(BINDING, {"a": "1 + cos(pi * x / 4)", "b": 1, "c": 0}))
    assert found["state"]["c_max"] == pytest.approx(0.5)


def test_a_count_may_be_a_fraction():
    species = {name: {"diffusion": 0, "initial": float(name != "c")} for name in "abc"}
    case = {"grid": {"cells": [1]}, "species": species, "time": {"end": 40}}
    assert mpird.run({**case, "reactions": {"a + 1/2 b -> c": 1}})["b"] == pytest.approx(0.5)
