"""Correct runs that are easy to mistake for faulty ones."""

import pytest

import postprocess
from mpird import run
from tests.postprocess.runs import solve

pytestmark = pytest.mark.thorough


def verdict(folder, grid, time, every, **species):
    tables = {
        name: dict(zip(("diffusion", "reaction", "initial"), each, strict=True))
        for name, each in species.items()
    }
    run({"grid": grid, "time": time, "output": {"every": every}, "species": tables}, folder)
    return postprocess.check(folder)


def test_stiff_modes_under_adaptive_steps_that_grow_from_nothing(tmp_path):
    result = verdict(
        tmp_path,
        {"cells": [24, 24], "size": [48, 48], "boundary": "no-flux", "stencil": "oono-puri"},
        {"end": 10},
        0.25,
        u=(1, "4 * (u^2 * v - 0.099 * u)", "steady(u) * (1 + 1e-7 * normal())"),
        v=(6, "4 * (0.04 * (1 - v) - u^2 * v)", "steady(v) * (1 + 1e-7 * normal())"),
    )
    assert result["verdict"] == "agrees", result["reason"]


def test_jitter_below_the_adaptive_tolerance_is_no_pattern(tmp_path):
    grid = {"cells": [24, 33], "size": [12, 16.5], "stencil": "sims"}
    result = verdict(tmp_path, grid, {"end": 60}, 3, u=(1, "-u", "1 + 1e-7 * normal()"))
    assert result["verdict"] == "agrees", result["reason"]


def test_a_pattern_that_grew_from_a_state_of_zeros_has_not_stayed_uniform(tmp_path):
    start = "0.01 * cos(2 * pi * x / Lx)"
    result = verdict(
        tmp_path,
        {"cells": [24], "size": [12]},
        {"end": 18.75, "dt": 0.0025},
        4.6875,
        u=(1, "u - u^3 - v", start),
        v=(20, "0.1 * (u - 0.7 * v)", start),
    )
    assert result["verdict"] != "disagrees", result["reason"]


def test_a_conserved_total_picks_the_steady_state(tmp_path):
    exchange, ripple = "v * (0.067 + u^2 / (1 + u^2)) - u", "(1 + 0.01 * cos(2 * pi * x / Lx))"
    result = verdict(
        tmp_path,
        {"cells": [12], "size": [6]},
        {"end": 60, "dt": 0.01},
        15,
        u=(0.3, exchange, f"0.8 * {ripple}"),
        v=(6, f"-({exchange})", f"1.8 * {ripple}"),
    )
    assert result["verdict"] == "agrees", result["reason"]
    assert sum(result["steady_state"].values()) == pytest.approx(2.6, rel=1e-12)


def test_rounding_in_a_conserved_total_is_no_growth(tmp_path):
    exchange = "v * (0.067 + u^2 / (1 + u^2)) - u"
    result = verdict(
        tmp_path,
        {"cells": [12, 3], "size": [6, 1.5]},
        {"end": 150, "dt": 0.0015},
        37.5,
        u=(0.3, exchange, "0.8 + 1e-7 * uniform()"),
        v=(6, f"-({exchange})", 1.8),
    )
    assert result["verdict"] == "agrees", result["reason"]


def test_a_tall_pattern_does_not_pass_for_a_linear_frame(tmp_path):
    result = verdict(
        tmp_path,
        {"cells": [50]},
        {"end": 12.5, "dt": 0.005},
        0.625,
        u=(1, "2 - 6.5 * u + u^2 * v", "steady(u) * (1 + 0.001 * (x < 2))"),
        v=(20, "5.5 * u - u^2 * v", "steady(v)"),
    )
    assert result["verdict"] == "agrees", result["reason"]


def test_forcing_that_cancels_between_species_need_not_cancel_in_a_long_step(tmp_path):
    result = verdict(
        tmp_path,
        {"cells": [12, 3], "size": [24, 6]},
        {"end": 5, "dt": 0.1, "method": "imex-euler"},
        0.125,
        u=(1, "0.1 - u + u^2 * v", "steady(u) * (1 + 0.1 * box(0, 2, 0, 2))"),
        v=([5, 1.25], "0.5 - u^2 * v", "steady(v)"),
    )
    assert result["verdict"] != "disagrees", result["reason"]


def test_forcing_that_swings_between_two_frames(tmp_path):
    walls = {name: {side: {"value": f"steady({name})"} for side in ("left", "right")} for name in "uv"}
    species = {
        "u": {"diffusion": 1, "reaction": "0.1 - u + u^2 * v", "initial": "1 + 0.01 * uniform()"},
        "v": {"diffusion": 10, "reaction": "0.9 - u^2 * v", "initial": 0.9},
    }
    case = {"seed": 213, "grid": {"cells": [12, 33], "boundary": "no-flux"}, "output": {"every": 3}}
    case["species"] = {name: table | {"boundary": walls[name]} for name, table in species.items()}
    run(case | {"time": {"end": 60, "dt": 1 / 88}}, tmp_path)
    result = postprocess.check(tmp_path)
    assert result["verdict"] == "agrees", result["reason"]


@pytest.mark.parametrize(("precision", "end"), [("float32", 400), ("float64", 2400)])
def test_a_decay_may_stall_at_underflow(tmp_path, precision, end):
    species = {"u": {"diffusion": 1, "reaction": "-0.4 * u", "initial": "1 + 0.01 * normal()"}}
    time = {"end": end, "dt": 0.0625, "method": "rk4"}
    run(
        {
            "precision": precision,
            "grid": {"cells": [50]},
            "species": species,
            "time": time,
            "output": {"every": end / 20},
        },
        tmp_path,
    )
    result = postprocess.check(tmp_path)
    assert result["verdict"] == "agrees", result["reason"]


def test_what_is_left_of_a_decayed_pulse_is_no_pattern(tmp_path):
    pulse = {"diffusion": 0.01, "reaction": "(x < 3) * (t < 1) - u", "initial": 0}
    case = {"grid": {"cells": [40]}, "time": {"end": 40}, "output": {"every": 10}, "species": {"u": pulse}}
    run(case, tmp_path)
    found = postprocess.check(tmp_path)
    assert (found["pattern"], found["zones"]) == ("uniform", 0)


@pytest.mark.thorough
def test_a_rate_below_the_last_digit_of_float32_is_named_as_such(tmp_path):
    species = {"u": {"diffusion": 0.01, "reaction": "0.001 * (1 - u)", "initial": "1 + 0.001 * normal()"}}
    document = {"grid": {"cells": [32]}, "species": species, "precision": "float32"}
    document |= {"time": {"end": 20.0, "dt": 0.01}, "output": {"every": 5.0}}
    result = postprocess.check(solve(tmp_path / "run", document=document))
    assert result["verdict"] != "disagrees"
    assert "last digit" in result["tests"][0]["detail"]


def test_forcing_that_cancels_between_species_under_a_mask(tmp_path):
    start, b = "(1 + 0.001 * (2 * uniform() - 1))", 0.448352
    species = {
        "U": {"diffusion": 1, "reaction": f"U^2 / V - {b} * U", "initial": f"{1 / b} * {start}"},
        "V": {"diffusion": 24.9589, "reaction": "U^2 - V", "initial": f"{b**-2} * {start}"},
    }
    grid = {"cells": [46], "size": [46.8723], "boundary": "no-flux", "mask": "x < 11.2 or x > 19.4"}
    case = {"seed": 1046, "grid": grid, "species": species, "output": {"every": 30}}
    run(case | {"time": {"end": 90, "method": "imex-euler", "dt": 0.2}}, tmp_path)
    result = postprocess.check(tmp_path)
    assert result["verdict"] == "agrees", result["reason"]
