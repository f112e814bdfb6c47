"""Species on a wall: what they see, how they move, and that what they trade is conserved."""

import numpy as np
import pytest
from scipy import optimize, special

import mpird
from tests.features import merged
from tests.geometry.operators import Discrete, order_of
from tests.transport.cases import final

TURN = 2 * np.pi
DISK = {"size": [1, TURN], "coordinates": "polar"}


def binding(grid, law="2 * c - m", side="right", end=1.0, **membrane):
    species = {
        "c": {"diffusion": 1, "initial": 1, "boundary": {side: {"flux": "-binding"}}},
        "m": {"on": side, "initial": 0, **(membrane or {"diffusion": 0.1, "reaction": "binding"})},
    }
    return {"grid": grid, "parameters": {"binding": law}, "species": species, "time": {"end": end}}


def test_the_slowest_wave_of_a_disk_and_its_rim_is_of_second_order():
    def mismatch(decay):
        q, bound = np.sqrt(decay), 2 / (1.1 - decay)
        return q * special.jvp(1, q) + (2 - bound) * special.jv(1, q)

    exact = optimize.brentq(mismatch, 0.01, 1.09)

    def error(count):
        return Discrete(binding({"cells": [count, 4 * count], **DISK})).decays(2)[1] - exact

    assert order_of(error, 8, 16) > 1.8
    assert abs(error(16)) < 1e-3


@pytest.mark.parametrize(
    ("grid", "side"),
    [
        ({"cells": [5, 8], **DISK}, "right"),
        ({"cells": [5, 8], "origin": [1, 0], **DISK}, "left"),
        ({"cells": [6], "boundary": "no-flux"}, "left"),
        ({"cells": [5, 6], "boundary": "no-flux", "mask": "x + y > 3"}, "bottom"),
        ({"cells": [5, 6], "boundary": "no-flux", "embedding": ["x + y^2 / 9", "y * (1 + x / 9)"]}, "top"),
        ({"cells": [4, 5, 6], "size": [1, np.pi, TURN], "coordinates": "spherical"}, "right"),
    ],
)
def test_the_total_is_conserved(grid, side):
    case = binding(grid, "c^2 * (1 + m) / (2 + x) - m", side, rate="div(m * grad(m + c)) + binding")
    assert Discrete(case).leak() < 1e-14


def test_operators_in_a_parameter_act_along_the_wall():
    case = binding({"cells": [4, 64], **DISK, "size": [2, TURN]}, "0", rate="-div(J)")
    case = merged(case, {"parameters": {"J": "-grad(m)"}, "species": {"m": {"initial": "x * cos(y)"}}})
    rim = Discrete(case)
    assert rim.start[-64:] == pytest.approx(2 * np.cos((np.arange(64) + 0.5) * TURN / 64))
    assert rim.rate(rim.start)[-64:] == pytest.approx(-rim.start[-64:] / 4, rel=1e-3)


@pytest.mark.parametrize("speed", [1, pytest.param(1e4, marks=pytest.mark.thorough)])
def test_a_run_reaches_the_balance_and_keeps_the_total(speed):
    c, m = final(binding({"cells": [8, 8], **DISK}, f"{speed} * (2 * c - m)", end=20))
    assert c == pytest.approx(0.2, abs=1e-5)
    assert (c * (np.arange(8) + 0.5) / 8).sum() / 8 + m.sum() == pytest.approx(4, rel=1e-10)
    assert not m[:, :-1].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"m": {"on": "mask"}}, "species.m.on: a species cannot live on a mask's edge"),
        ({"m": {"on": "left"}}, "the lattice has no left wall"),
        ({"m": {"on": "top"}}, "the lattice has no top wall"),
        ({"m": {"boundary": {"right": {"value": 1}}}}, "it lies along this wall"),
        ({"m": {"reaction": "-ddx(c)"}}, "species.m.reaction: on the wall c has a value, but no ddx"),
        ({"c": {"reaction": "m"}}, "species.c.reaction: m lives on the right wall"),
        ({"c": {"initial": "steady(c)"}}, "knows nothing of what walls trade"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(mpird.InputError, match=message):
        mpird.load_case(merged(binding({"cells": [4, 4], **DISK}), {"species": changes}))
