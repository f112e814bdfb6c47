"""Bounds by interval arithmetic hold every value, and close in on it."""

import numpy as np
import pytest

from mpird.expressions.evaluate import evaluate
from mpird.expressions.intervals import Interval, enclose
from mpird.expressions.operators import OPERATORS
from mpird.expressions.tree import apply, leaf, number

TIME = leaf("t")
ARGUMENTS = [TIME, 2 - 3 * TIME, TIME * TIME - 1, apply("floor", TIME), number(2), number(-3), number(0.5)]
BINARY = "add subtract multiply divide power less less_equal equal not_equal and or min max mod hypot atan2"


@pytest.mark.parametrize("kind", OPERATORS)
def test_bounds_hold_every_value_and_shrink_with_the_interval(kind):
    random = np.random.default_rng(0)
    start, width = random.uniform(-3, 3, (300, 1)), 10 ** random.uniform(-2, 1, (300, 1))
    count = 3 if kind == "where" else 2 if kind in BINARY.split() else 1
    for picks in random.integers(len(ARGUMENTS), size=(25, count)):
        tree = apply(kind, *(ARGUMENTS[pick] for pick in picks))
        bounds = enclose([tree], {TIME: Interval(leaf("low"), leaf("high"))})[tree]

        def over(width, bounds=bounds):
            ends = {"low": start, "high": start + width}
            return (evaluate(each, lambda end: ends[end.kind]) + 0 * start for each in bounds)

        values = evaluate(tree, lambda _: start + width * np.linspace(0, 1, 101))
        (low, high), slack = over(width), 1e-12 * (1 + np.abs(values))
        with np.errstate(invalid="ignore"):
            assert not (values < low - slack).any(), picks
            assert not (values > high + slack).any(), picks
            low, high = over(1e-12)
            assert not (high - low > 1e-6 * (1 + np.abs(high))).any(), picks
