"""Chains of parameters that are deeper than Python's recursion limit."""

import pytest

import postprocess
from mpird.loading import load_case
from postprocess.theory.symbolic import jacobian_text


def chained(link, length):
    chain = {f"p{index + 1}": link.format(f"p{index}") for index in range(length)}
    species = {
        "u": {"diffusion": 1, "reaction": f"a - u * p{length}", "initial": 1},
        "v": {"diffusion": 1, "reaction": "b - v", "initial": 1},
    }
    parameters = {"a": 1, "b": 2, "p0": "v", **chain}
    return load_case(
        {"grid": {"cells": [8]}, "time": {"end": 1}, "parameters": parameters, "species": species}
    )


def test_stability():
    state = postprocess.stability(chained("{} + 0.005", 400))["steady_states"][0]
    assert state["values"] == pytest.approx({"u": 0.25, "v": 2})


@pytest.mark.thorough
def test_a_map():
    assert (
        postprocess.stability_figure(chained("{}", 400), map=["a=1:2", "b=1:2"]).axes[0].get_xlabel() == "a"
    )


@pytest.mark.parametrize(("link", "length", "entry"), [("{}", 900, "-v"), ("sin({})", 290, None)])
def test_the_printed_jacobian(link, length, entry):
    assert jacobian_text(chained(link, length))[0][0] == entry
