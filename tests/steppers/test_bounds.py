"""Clips, thresholds and poles that species run into, and species that must stay above zero."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mpird
from mpird.equations.positivity import kept_positive, populations
from mpird.steppers import positivity
from tests.features import merged, method, stencil
from tests.steppers.random_kinetics import outcome
from tests.support import solve


def line(end, cells=8, **species):
    species = {
        name: each if "rate" in each else {"diffusion": 0, "initial": 0, **each}
        for name, each in species.items()
    }
    return {"grid": {"cells": [cells]}, "time": {"end": end}, "species": species}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        method("rkc"),
        method("rosenbrock"),
        stencil("spectral"),
        *({"time": {"method": name, "dt": 0.125}} for name in ("heun", "rk4", "imex2", "etdrk4")),
    ],
    ids=str,
)
def test_other_species_see_the_bound(settings):
    document = line(100, u={"reaction": 1, "clip": [0, 1]}, w={"reaction": "u"})
    document = merged(document, settings)
    document["time"] = {**document["time"], "end": 100}
    np.testing.assert_allclose(solve(document).values[1], 99.5, rtol=1e-4)


@pytest.mark.parametrize(("top", "last"), [(1, 0), (1200, 400), (1249, 449)])
def test_a_species_leaves_its_bound_when_its_rate_turns(top, last):
    simulation = solve(line(90, u={"reaction": "50 - t", "clip": [0, top]}))
    np.testing.assert_allclose(simulation.values, last, rtol=1e-3)
    assert simulation.clock.step < 500


@pytest.mark.parametrize("name", ["euler", "imex-euler"])
@pytest.mark.parametrize(
    ("noise", "clip"), [("0.3 * sqrt(u)", [0, math.inf]), (0.05, [0, 1]), (1, [-1, 0.06])]
)
def test_noise_keeps_its_zero_mean_at_a_bound(name, noise, clip):
    u = {"diffusion": 0.1, "noise": noise, "clip": clip, "initial": 0.05}
    values = solve(merged(line(5, 40_000, u=u), {"time": {"dt": 0.05, "method": name}})).values
    assert values.std() > 0.01 and clip[0] <= values.min() and values.max() <= clip[1]
    # Diffusion ties each cell to about three others.
    assert abs(values.mean() - 0.05) < 4 * values.std() * math.sqrt(4 / values.size)


@pytest.mark.parametrize("settings", [{}, method("rkc"), stencil("spectral")], ids=str)
@pytest.mark.parametrize(
    ("clock", "source", "integral"),
    [
        (1, "60 < s < 62", 2),
        (1, "abs(s - 61) < 0.1", 0.2),
        (1, "exp(-(s - 60)^2)", math.sqrt(math.pi)),
        (1, "1 + 1 / (1 + (s - 60)^8)", 100 + math.pi / 4 / math.sin(math.pi / 8)),
        (1, "max(0, 1 - abs(s - 71.7))", 1),
        (1, "mod(s, 30) > 29", 3),
        ("100 - 2 * t", "s > 2499", 2),
        (0.5, "(t > s + 30) * (t < s + 31)", 2),
    ],
)
def test_what_a_species_times_is_not_stepped_over(clock, source, integral, settings):
    document = merged(settings, line(100, s={"reaction": clock}, u={"reaction": source}))
    np.testing.assert_allclose(solve(document).values[1], integral, rtol=2e-3)


def test_a_species_may_time_diffusion_or_a_wall():
    clock = {"reaction": 1}
    brief = {"diffusion": "50 * (41 < s < 41.02)", "initial": "cos(pi * x / 4)"}
    expected = math.exp(-4 * math.sin(math.pi / 8) ** 2) * np.cos(np.pi * (np.arange(8) + 0.5) / 4)
    np.testing.assert_allclose(solve(line(100, s=clock, u=brief)).values[1, 0], expected, atol=2e-3)
    fed = {"diffusion": 0.01, "boundary": {"left": {"flux": "60 < s < 62"}}}
    document = merged(line(100, s=clock, u=fed), {"grid": {"boundary": "no-flux"}})
    assert solve(document).values[1].sum() == pytest.approx(2, rel=2e-3)


@pytest.mark.parametrize("start", [10, "10 * (1 + cos(pi * x / 4) / 2)"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_substrate_runs_out_at_zero(start, mirrored):
    left, sign = ("(20 - s)", -1) if mirrored else ("s", 1)
    uptake = f"b * {left} / (1e-5 + {left})"
    s = {"diffusion": 1, "reaction": f"{-2 * sign} * {uptake}", "initial": start}
    values = solve(line(24, s=s, b={"diffusion": 1, "reaction": uptake, "initial": 0.01})).values
    np.testing.assert_allclose(values[0], 20 * mirrored, atol=1e-4)
    assert values[1].mean() == pytest.approx(5.01, rel=1e-5)


def test_a_species_may_run_out_in_a_finite_time():
    values = solve(line(10, u={"reaction": "-(u > 0)", "initial": 3}, w={"reaction": "u > 0"})).values
    np.testing.assert_allclose(values[:, 0, 0], [0, 3], atol=1e-9)
    draining = line(5, u={"reaction": "-sqrt(u)", "initial": "1 + x / 8"}, w={"reaction": "u"})
    np.testing.assert_allclose(
        solve(draining).values[1, 0], 2 / 3 * (1 + (np.arange(8) + 0.5) / 8) ** 1.5, rtol=1e-3
    )


def test_a_uniform_population_recovers_from_far_below_any_unit():
    u = {"reaction": "u * (where(t > 300, 1, -1) - u)", "initial": 0.5}
    np.testing.assert_allclose(solve(line(600, u=u)).values, 0.25, rtol=1e-2)


def laplacian(values):
    return np.roll(values, 1, -1) + np.roll(values, -1, -1) - 2 * values


@pytest.mark.parametrize("switch", ["t > 40", "s > 40", "late"])
def test_a_population_recovers_from_next_to_nothing(switch):
    u = {"diffusion": 0.1, "reaction": f"u * (where(x < 10 or {switch}, 1, -1) - u)", "initial": 0.5}
    document = line(80, 200, u=u, s={"reaction": 1})
    if switch == "late":
        document |= {"parameters": {"late": 0}, "events": [{"at": 40, "parameters": {"late": 1}}]}
    values = solve(document).values[0, 0]
    assert values.min() > 0
    assert values[105] == pytest.approx(0.25, rel=5e-3)


def test_an_epidemic_returns_from_next_to_nothing():
    contact = "where(x < 4 or t > 60, 4, 0)"
    exposed = {"diffusion": 0.01, "reaction": f"{contact} * i * (1 - i) - e", "initial": 0.1}
    document = line(80, 64, e=exposed, i={"diffusion": 0.01, "reaction": "e - 0.5 * i", "initial": 0.1})

    def rates(time, state, contact):
        e, i = state.reshape(2, -1)
        return np.ravel(0.01 * laplacian(np.array([e, i])) + [contact * i * (1 - i) - e, e - 0.5 * i])

    state = np.full(128, 0.1)
    for span, contact in (((0, 60), 4 * (np.arange(64) < 4)), ((60, 80), 4)):
        state = solve_ivp(rates, span, state, "DOP853", args=(contact,), rtol=1e-10, atol=1e-40).y[:, -1]
    np.testing.assert_allclose(solve(document).values.ravel(), state, rtol=1e-2)


def test_an_undershoot_is_mended_with_no_change_in_the_total(monkeypatch):
    uptake = "u / (1e-7 + u)"
    document = line(
        20, 30, u={"diffusion": 0.01, "reaction": f"-{uptake}", "initial": "x"}, w={"reaction": uptake}
    )
    document = merged(document, {"time": {"method": "rosenbrock", "tolerance": 1e-2}})
    totals, summed = [], positivity.Cells.totals
    monkeypatch.setattr(positivity.Cells, "totals", lambda cells: totals.extend(summed(cells)) or totals[-2:])
    values = solve(document).values
    assert np.sum(totals[1::2]) - np.sum(totals[::2]) > 1e-6
    assert values.min() >= 0 and values.sum() == pytest.approx(450, rel=1e-11)


def test_an_uptake_of_zero_order_takes_only_what_is_there():
    oxygen = {"diffusion": 1, "reaction": "-(c > 0)", "initial": "(1 - x)^2 / 2"}
    document = merged(line(0.15, 20, c=oxygen), {"grid": {"size": [1], "boundary": "no-flux"}})
    values, short = solve(document).values, solve(merged(document, {"time": {"dt": 1e-6}})).values
    assert values.min() == 0
    np.testing.assert_allclose(values, short, atol=1e-5)


@pytest.mark.parametrize("uptake", ["c > 0", "where(c <= 0, 0, 1)"])
def test_a_species_slides_along_zero_in_long_steps(uptake):
    """Crank and Gupta's oxygen, which is gone at t = 0.197, and what is made of it."""
    oxygen = {"diffusion": 1, "reaction": f"-({uptake})", "initial": "(1 - x)^2 / 2"}
    grid = {"grid": {"size": [1], "boundary": "no-flux"}}
    document = merged(line(0.21, 40, c=oxygen, w={"reaction": uptake}), grid)
    run, short = solve(document), solve(merged(document, {"time": {"dt": 1e-6}})).values
    assert run.clock.step < 3000 and not run.values[0].any()
    np.testing.assert_allclose(run.values, short, atol=2e-5)


@pytest.mark.parametrize(
    ("switch", "count"),
    [
        ("c > 0.2", "c > 0.2"),
        ("where(5 * c <= 1, 0, 1)", "1 - (c < 0.2)"),
        ("(1 + sign(c - 0.2)) / 2", "c >= 0.2"),
    ],
)
def test_a_species_slides_along_any_threshold_in_long_steps(switch, count):
    """The same oxygen, on a level that it cannot go below."""
    oxygen = {"diffusion": 1, "reaction": f"0.5 - 1.5 * ({switch})", "initial": "0.2 + (1 - x)^2 / 2"}
    grid = {"grid": {"size": [1], "boundary": "no-flux"}}
    document = merged(line(2, 20, c=oxygen, w={"reaction": count}), grid)
    run, short = solve(document), solve(merged(document, {"time": {"dt": 2e-6}})).values
    assert run.clock.step < 1500
    np.testing.assert_allclose(run.values, short, atol=1e-4)


@pytest.mark.parametrize("level", [0, 0.5])
def test_a_sliding_switch_is_shared_however_it_is_spelt(level):
    c = {"reaction": f"0.25 - (c > {level})", "initial": level}
    np.testing.assert_allclose(solve(line(0.2, c=c, w={"reaction": f"c <= {level}"})).values[1], 0.15)


@pytest.mark.parametrize("end", [0.5, 0.9, 1.5])
def test_a_faint_approach_to_a_high_threshold_is_on_time(end):
    c = {"reaction": "0.02 * ((c < 293) - 0.5)", "initial": "293 + 0.01 * (x < 1)"}
    values = solve(line(end, c=c)).values.ravel()
    np.testing.assert_allclose(values[0] - 293, 0.01 * max(0, 1 - end), atol=1e-5)


def test_a_species_that_rises_to_a_switch_from_below_slides_only_from_there():
    c = {"reaction": "0.5 - (c > 0)", "initial": "where(x < 1, -0.5, 20)"}
    values = solve(line(1, c=c, w={"reaction": "c > 0"})).values
    np.testing.assert_allclose(values[:, 0, 0], 0, atol=1e-3)


@pytest.mark.parametrize(
    ("u", "kept"),
    [
        ({"reaction": "v^20 / (1 + v^20) + 1 + sin(t) - u / (1e-5 + u)"}, True),
        ({"diffusion": "u^2 + v", "reaction": "u * cos(t)"}, True),
        ({"reaction": "cos(t)"}, False),
        ({"reaction": "1 - v"}, False),
        ({"rate": "laplacian(u + v)", "initial": 0}, False),
        ({"diffusion": 1, "boundary": {"left": {"flux": -1}}}, False),
        ({"diffusion": 1, "boundary": {"left": {"flux": "v - u"}}}, True),
    ],
)
def test_only_what_the_equations_keep_positive_is_held_so(u, kept):
    case = mpird.load_case(merged(line(1, u=u, v={"reaction": "u - v"}), {"grid": {"boundary": "no-flux"}}))
    assert kept_positive(case, "uv") == ({"u", "v"} if kept else set())


def test_a_species_that_starts_negative_is_left_alone():
    values = solve(line(9, u={"reaction": "u - u^3", "initial": "x - 4"})).values
    np.testing.assert_allclose(values[0, 0], np.sign(np.arange(8) - 3.5), rtol=1e-4)


@pytest.mark.parametrize("preset", ["gray-scott", "fisher-kpp", "brusselator", "turing"])
def test_plain_kinetics_have_no_population_to_slow_them(preset):
    assert not populations(mpird.load_case(preset))


def test_a_steep_gate_costs_the_same_however_it_is_spelt():
    def steps(gate):
        v = {
            "diffusion": 1,
            "reaction": "-0.1 * (V + 80) - m * (V - 50)",
            "initial": "-80 + 5 * cos(pi * x / 4)",
        }
        m = {"reaction": f"1e5 * ({gate} + 1e-3 * exp((V + 80) / 20) - m)", "initial": 1e-3}
        return solve(line(5, V=v, m=m)).clock.step

    assert steps("1 / (1 + exp(-(V + 40) / 0.05))") < 1.2 * steps("(1 + tanh((V + 40) / 0.1)) / 2")


def test_a_removable_pole_costs_no_steps():
    """Hodgkin and Huxley's rate of opening, as a wave carries each cell through its 0 / 0."""

    def steps(opening):
        v = {"reaction": "20 * cos(t + x)", "initial": "-40.01 + 20 * sin(x)"}
        return solve(line(12, 64, V=v, m={"reaction": f"{opening} - m", "initial": 1})).clock.step

    assert steps("0.1 * (V + 40) / (1 - exp(-(V + 40) / 10))") < 1.2 * steps("1 + (V + 40) / 20")


def test_the_direction_of_a_vanishing_gradient_limits_no_step():
    rate = "(1 + 0.02 * cos(4 * atan2(ddy(u), ddx(u)))) * laplacian(u) + u * (1 - u) * (u - 0.3)"
    document = {
        "grid": {"cells": [48, 48]},
        "time": {"end": 3},
        "species": {"u": {"rate": rate, "initial": "disk(24, 24, 4)"}},
    }
    fixed = solve(merged(document, {"time": {"dt": 2e-3, "method": "heun"}})).values
    np.testing.assert_allclose(solve(document).values, fixed, atol=1e-3)


@pytest.mark.parametrize(
    "seed",
    [0, 1, 2, *(pytest.param(each, marks=pytest.mark.thorough) for each in (*range(3, 40), 88, 913, 1206))],
)
def test_random_kinetics_agree_with_radau(seed):
    assert outcome(seed)[0] in ("agrees", "sensitive")
