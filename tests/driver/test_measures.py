"""Probes, maps and time.until, against exact solutions."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import mpird
from mpird.driver.planning import plan_run
from mpird.lattice.communicator import Communicator
from mpird.loading import case_text
from tests.features import merged
from tests.support import mpirun, sampled, solve

# u = cos(t - x), in cells that do not feel each other.
WAVE = {
    "grid": {"cells": [12], "size": [3]},
    "species": {
        "u": {"diffusion": 0, "reaction": "-v", "initial": "cos(x)"},
        "v": {"diffusion": 0, "reaction": "u", "initial": "-sin(x)"},
    },
    "time": {"end": 10},
}
GROWTH = {
    "grid": {"cells": [8, 4], "size": [4, 2]},
    "species": {"u": {"diffusion": 1, "reaction": "u", "initial": "1 + 0.5 * cos(pi * x / 2)"}},
    "time": {"end": 1},
    "probes": {"total": "integral(u)"},
}
RK4 = {"time": {"method": "rk4", "dt": 0.03}}
EULER = {"time": {"method": "euler", "dt": 0.03}}
each_method = pytest.mark.parametrize("method", [{}, RK4], ids=["adaptive", "rk4"])


def brute_force(test, x, end=10):
    """First, last and duration of a test of time and place, by brute force."""
    t = np.linspace(0, end, 1_000_001)[:, None]
    holds = test(t, x)
    rises = np.where(np.diff(holds, axis=0, prepend=False) & holds, t, np.nan)
    return np.fmin.reduce(rises), np.fmax.reduce(rises), np.where(holds.any(0), holds.mean(0) * end, np.nan)


@each_method
def test_maps_are_found_between_steps(method):
    tests = {
        "u > 0.5": lambda t, x: np.cos(t - x) > 0.5,
        "0.2 < u and u < 0.21 and not x > 2": lambda t, x: (abs(np.cos(t - x) - 0.205) < 0.005) & (x <= 2),
        "u * v >= 0.4 or t < 1": lambda t, x: (np.sin(2 * (t - x)) >= 0.8) | (t < 1),
    }
    kinds = "first", "last", "duration"
    maps = {f"{kind}{at}": {kind: text} for at, text in enumerate(tests) for kind in kinds}
    maps |= {"top": {"max": "u"}, "bottom": {"min": "u + v"}, "never": {"first": "u > 1.001"}}
    state = mpird.run({**merged(WAVE, method), "maps": maps})
    for at, test in enumerate(tests.values()):
        for kind, exact in zip(kinds, brute_force(test, state.x[::5]), strict=True):
            np.testing.assert_allclose(state[f"{kind}{at}"][::5], exact, atol=1e-4 if method else 2e-3)
    np.testing.assert_allclose([state["top"], state["bottom"] / -(2**0.5)], 1, atol=1e-6 if method else 3e-4)
    assert np.isnan(state["never"]).all()


def test_a_spell_within_one_step_is_seen():
    spell = {"maps": {"peak": {"first": "u > 0.99999"}, "long": {"duration": "u > 0.99999"}}}
    state, half = mpird.run(merged(WAVE, RK4, spell, {"time": {"end": 4}})), np.arccos(0.99999)
    # The cubic is off by 3 dt^4 / 128 = 2e-8, and the slope at each end is 0.0045.
    np.testing.assert_allclose(state["peak"], state.x - half, atol=1e-5)
    np.testing.assert_allclose(state["long"], 2 * half, atol=3e-5)
    ended = mpird.run(merged(WAVE, RK4, {"time": {"until": "at(u, 1.125) > 0.99999"}}))
    assert ended.time == pytest.approx(1.125 - half, abs=1e-5)


def test_steps_that_are_exact_however_long_are_shortened_for_a_measure():
    line = merged(WAVE, {"species": {"u": {"reaction": 1, "initial": "-x"}}})
    state = mpird.run({**line, "maps": {"top": {"max": "u * exp(-u)"}, "cube": {"first": "u^5 > 32"}}})
    np.testing.assert_allclose(state["top"], 1 / np.e, atol=1e-5)
    np.testing.assert_allclose(state["cube"], state.x + 2, atol=1e-4)
    ended = mpird.run(merged(line, {"time": {"until": "sin(mean(u)) > 0.999"}}))
    assert ended.time == pytest.approx(1.5 + np.arcsin(0.999), abs=1e-6)


@pytest.mark.parametrize("measure", [{"time.until": "integral(u > 0.5) > 9"}, {"maps.top.max": "abs(u)"}])
def test_a_switch_or_a_kink_does_not_hold_the_steps_back(measure):
    assert mpird.run(mpird.load_case(WAVE, measure)).step < mpird.run(WAVE).step + 20


def test_events_make_a_test_true_in_an_instant_and_jump_over_a_band():
    case = {
        "grid": {"cells": [4], "mask": "x > 1"},
        "parameters": {"level": 0.5},
        "species": {"u": {"diffusion": 0, "reaction": "-u", "initial": 0}},
        "time": {"end": 9},
        "events": [{"at": 1, "every": 3, "species": {"u": 1}}, {"at": 8, "parameters": {"level": 0.25}}],
        "maps": {kind: {kind: "u > level"} for kind in ("first", "last", "duration")},
    }
    case["maps"] |= {"band": {"first": "u > 0.7 and u < 0.8"}, "top": {"max": "u"}}
    state = mpird.run(case)
    exact = [1, 8, 3 * np.log(2) + np.log(4) - 1, 1 - np.log(0.8), 1]
    for name, value in zip(case["maps"], exact, strict=True):
        np.testing.assert_allclose(state[name], [np.nan, value, value, value], atol=2e-4)


def test_under_noise_an_extreme_is_that_of_the_steps():
    noisy = merged(
        WAVE, {"species": {"u": {"noise": 0.3}}, "time": {"dt": 0.1}, "maps": {"top": {"max": "u"}}}
    )
    solver = mpird.Solver(noisy)
    seen = [solver["u"].copy()] + [solver.advance(steps=1) or solver["u"].copy() for _ in range(100)]
    assert np.array_equal(solver["top"], np.max(seen, axis=0))


@pytest.mark.parametrize(
    "settings",
    [
        {"grid": {"cells": [45, 90], "mask": "x > 2"}, "tuning": {"tile_width": 16, "halo_depth": 5}},
        {"grid": {"cells": [9, 40, 27], "boundary": "no-flux"}, "precision": "float32"},
        pytest.param(
            {"grid": {"cells": [30]}, "time": {"method": "rush-larsen"}}, marks=pytest.mark.thorough
        ),
    ],
)
def test_maps_made_within_the_passes_are_the_straight_lines_between_steps(settings):
    # The start grows so fast that the watch on stability takes steps again; and the last step is short.
    case = {
        "species": {
            "u": {"diffusion": 0.4, "reaction": "2 * u * (1 - u) - u * v", "initial": "0.01 * uniform()"},
            "v": {"rate": "u - 0.3 * v", "initial": 0},
        },
        "time": {"end": 11.95, "dt": 0.1},
        "probes": {"total": "integral(u)"},
        "output": {"probes_every": 3.33},
        "maps": {kind: {kind: "u > 0.3 + x / 400"} for kind in ("first", "last", "duration")},
    }
    case["maps"] |= {"top": {"max": "v * t"}, "low": {"min": "sqrt(u - 0.1)"}}
    state, plain = mpird.run(case := merged(case, settings)), mpird.Solver({**case, "maps": {}})
    assert state._simulation.plan.tiling.scheme.tallies
    samples = [(0.0, plain["u"].copy(), plain["v"].copy())]
    while not plain.finished:
        plain.advance(steps=1)
        samples.append((plain.time, plain["u"].copy(), plain["v"].copy()))
    t, u, v = (np.array(each, float) for each in zip(*samples, strict=True))
    t, margin = t.reshape(-1, *[1] * (u.ndim - 1)), u - 0.3 - state.x / 400
    old, new, dt = margin[:-1], margin[1:], np.diff(t, axis=0)
    with np.errstate(all="ignore"):
        rises = np.where((old <= 0) & (new > 0), t[:-1] + dt * old / (old - new), np.nan)
        shares = (np.maximum(old, 0) + np.maximum(new, 0)) / (abs(old) + abs(new))
        lowest = np.fmin.reduce(np.sqrt(u - 0.1))
    exact = np.fmin.reduce(rises), np.fmax.reduce(rises), (shares * dt).sum(0), (v * t).max(0), lowest
    inside, tolerance = u[-1] != 0, 2e-3 if "precision" in settings else 1e-11
    for name, values in zip(case["maps"], exact, strict=True):
        np.testing.assert_allclose(state[name][inside], values[inside], atol=tolerance, equal_nan=False)
    assert np.array_equal(state["u"], plain["u"])


@pytest.mark.thorough
@pytest.mark.parametrize("seed", sampled(range(12), 4))
def test_each_step_counts_once_in_a_map_on_any_tiling(seed):
    random = np.random.default_rng(seed)
    grid = {
        "cells": random.integers([20, 9, 5], [70, 50, 30]).tolist()[: 3 - seed % 3],
        "boundary": ["periodic", "no-flux"][seed % 2],
        "order": int(random.choice([2, 4])),
    }
    case = mpird.load_case(
        {
            "grid": grid,
            "species": {"u": {"diffusion": 0.1, "reaction": "sin(3 * t + x)", "initial": "uniform()"}},
            "time": {"end": 3, "dt": 0.125},
            "tuning": {
                "halo_depth": int(random.integers(1, 6)),
                "vector_width": 2 ** int(random.integers(4)),
            },
            "maps": {"long": {"duration": "u > 0.7"}, "latest": {"last": "u < 0.6"}, "low": {"min": "u * t"}},
        }
    )
    plan = plan_run(case, Communicator())
    sides = {"width": 2 * plan.tiling.span, "height": 7, "strip": 3, "band": plan.tiling.batch}
    tiled = solve(case, plan=replace(plan, tiling=replace(plan.tiling, **sides, thin=(False,) * 3)))
    # A condition makes it gather them step by step.
    stepwise = mpird.run(mpird.load_case(case, {"time.until": "t > 9"}))
    for name in case.maps:
        np.testing.assert_array_equal(tiled.field(name).reshape(case.grid.shape), stepwise[name])


@each_method
def test_probes_fall_on_their_times_and_until_ends_the_run_between_steps(tmp_path, method):
    case = merged(
        GROWTH, method, {"time": {"end": 5, "until": "integral(u) > 16"}, "output": {"probes_every": 0.1}}
    )
    state, run = mpird.run(case, tmp_path), mpird.open_run(tmp_path)
    assert state.time == run.times[-1] == pytest.approx(np.log(2), rel=1e-4) and run.finished
    assert state["u"].sum() / 4 == pytest.approx(16, rel=1e-8)
    for probes in run.probes, state.probes, mpird.run(case).probes:
        np.testing.assert_allclose(probes["time"], [*np.arange(7) / 10, state.time], atol=1e-15)
        np.testing.assert_allclose(probes["total"], 8 * np.exp(probes["time"]), rtol=1e-4)
    # The same command changes nothing, and without the condition the run goes on.
    assert mpird.run(case, tmp_path, resume=True).time == state.time
    assert np.array_equal(mpird.open_run(tmp_path).probes["time"], run.probes["time"])
    longer = mpird.run(mpird.load_case(case, {"time": {"until": None, "end": 1}}), tmp_path, resume=True)
    np.testing.assert_allclose(longer.probes["time"], np.arange(11) / 10, atol=1e-15)


def test_measures_leave_fixed_steps_as_they_are():
    plain = merged({**GROWTH, "probes": {}}, RK4)
    extra = {
        "output": {"probes_every": 0.013},
        "time": {"until": "mean(u) > 9"},
        "maps": {"top": {"max": "u"}},
    }
    state = mpird.run(merged(GROWTH, RK4, extra))
    assert np.array_equal(state["u"], mpird.run(plain)["u"]) and len(state.probes["time"]) == 78
    assert len(mpird.run(merged(GROWTH, RK4)).probes["time"]) == state.step + 1


@pytest.mark.parametrize(("until", "end"), [("mean(u) > 0", 0), ("mean(u) > 9", 0.5), ("t > 0.995", 0.995)])
def test_until_may_hold_at_the_start_after_an_event_or_in_a_shortened_step(tmp_path, until, end):
    kick = {
        "events": [{"at": 0.5, "species": {"u": 10}}],
        "time": {"until": until, "dt": 0.0625, "end": 0.999},
    }
    state = mpird.run(merged(GROWTH, RK4, kick), tmp_path)
    assert state.finished and state.time == pytest.approx(end, abs=1e-9) == state.probes["time"][-1]
    times = mpird.open_run(tmp_path).times
    again = mpird.run(merged(GROWTH, RK4, kick), tmp_path, resume=True)
    assert mpird.open_run(tmp_path).finished and np.array_equal(mpird.open_run(tmp_path).times, times)
    assert np.array_equal(again.probes["time"], state.probes["time"])
    free = mpird.load_case(merged(GROWTH, RK4, kick), {"time.until": None})
    assert mpird.run(free, tmp_path, resume=True).time == 0.999


BUSY = {
    "grid": {"cells": [7, 6, 5], "boundary": "no-flux"},
    "parameters": {"k": 1},
    "species": {"u": {"diffusion": 0.3, "reaction": "u * (1 - u)", "initial": "0.4 * uniform()"}},
    "events": [{"at": 0.2, "parameters": {"k": 2}}],
    "time": {"end": 9, "until": "mean(u) > 0.9"},
    "output": {"every": 1, "probes_every": 0.25, "checkpoint_every": 1.1, "keep_checkpoints": 9},
    "probes": {"middle": "at(u, 3, 3, 2)", "slope": "mean(abs(ddx(u)))"},
    # Until k changes, u and k * u are one signal.
    "maps": {"half": {"last": "u > 0.5"}, "top": {"max": "k * u"}, "steep": {"duration": "ddx(u) > 0.02"}},
}


# Without `until` and the slope, the kernel makes the maps.
TALLIED = {
    "time": {**EULER["time"], "end": 5, "until": None},
    "maps": {"steep": {"duration": "u > 0.3 * k"}},
}


def everything(folder):
    run = mpird.open_run(folder)
    return {**{name: run[name][...].tobytes() for name in run}, "probes": (folder / "probes.csv").read_text()}


@pytest.mark.parametrize(
    "method",
    [{}, RK4, TALLIED]
    + [
        pytest.param(each, marks=pytest.mark.thorough)
        for each in (
            {"precision": "float32"},
            {"time": {"method": "implicit"}},
            {"time": {"method": "imex2", "dt": 0.03}},
            {"grid": {"stencil": "spectral", "boundary": "periodic"}},
        )
    ],
)
def test_a_kill_and_a_resume_repeat_nothing_and_lose_nothing(tmp_path, method):
    mpird.run(case := merged(BUSY, method), tmp_path)
    unbroken = everything(tmp_path)
    for path in (
        sorted((tmp_path / "checkpoints").iterdir())[1:] + sorted((tmp_path / "frames").glob("*.h5"))[3:]
    ):
        path.unlink()
    (tmp_path / "probes.csv").write_text(unbroken["probes"][:-200])
    mpird.run(case, tmp_path, resume=True)
    assert everything(tmp_path) == unbroken and set(unbroken) == {"u", "half", "top", "steep", "probes"}


def test_a_run_that_is_taken_further_has_an_unbroken_ones_bits(tmp_path):
    pool = {"species": {"w": {"constraint": "laplacian(w) + u - w^3 - w"}}, "output": {"every": 0.5}}
    case = {**merged(GROWTH, pool), "maps": {"top": {"max": "u * (3 - u)"}}}
    mpird.run(merged(case, {"time": {"end": 0.5}}), tmp_path)
    further = mpird.run(case, tmp_path, resume=True)
    unbroken = mpird.run({**case, "events": [{"at": 0.5, "land": True}]})
    assert all(np.array_equal(further[name], unbroken[name]) for name in ("u", "w", "top"))
    assert np.array_equal(further.probes["total"], unbroken.probes["total"])


@pytest.mark.mpi
@pytest.mark.thorough
@pytest.mark.parametrize("method", [{}, RK4, TALLIED])
def test_three_ranks_measure_the_bits_of_one(tmp_path, method):
    mpird.run(case := mpird.load_case(merged(BUSY, method)), tmp_path / "one")
    (tmp_path / "busy.toml").write_text(case_text(case.document))
    job = mpirun(3, "-m", "mpird", "busy.toml", "--out", "three", cwd=tmp_path)
    assert job.returncode == 0 and ("Met time.until" in job.stdout) == (method is not TALLIED), job.stderr
    assert everything(tmp_path / "three") == everything(tmp_path / "one")


def test_a_parameter_is_read_as_a_field_with_the_values_in_force():
    solver = mpird.Solver(merged(WAVE, {"parameters": {"D": 2, "J": "-D * ddx(u)", "w": "grad(u)"}}))
    solver.set_parameters(D=3)
    exact = -3 * (np.roll(solver["u"], -1) - np.roll(solver["u"], 1)) / 0.5
    np.testing.assert_allclose([solver["J"], copy.copy(solver)["J"]], [exact, exact], rtol=1e-12)
    assert (solver["D"] == 3).all() and list(solver) == ["u", "v"]
    with pytest.raises(mpird.InputError, match="is a vector"):
        solver["w"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("probes.p=2 * u", r"probes\.p: it must be one number"),
        ("probes.time=mean(u)", "first column"),
        ("time.until=u > 1", r"integral\(u > 1\) > 0"),
        ("time.until=0.5", "must be a test.* use time.end"),
        ("time.until=mean(u)", "must be a test"),
        ("time.until=t > 0.1 and mean(u) == 2", "use >= or <="),
        ("maps.u.max=u", "same name"),
        ("maps.m={max='u', min='u'}", "give one of"),
        ("maps.m.frist=u > 1", "did you mean first"),
        ("output.probes_every=1e-25", "probes_every: .* more than"),
    ],
)
def test_a_measure_that_makes_no_sense_is_refused(setting, message):
    with pytest.raises(mpird.InputError, match=message):
        mpird.run(mpird.load_case(GROWTH, [setting]))


@pytest.mark.thorough
def test_the_paced_sheet_activates_twice_as_fast_along_its_fibres():
    state = mpird.run("paced-heart")
    late = state["activation"] - 70
    reached = late > 0
    assert reached.mean() > 0.5 and np.nanmax(late) < 40
    along, across = (
        np.polyfit(each[20:60], place[20:60], 1)[0]
        for each, place in ((late[0], state.x), (late[:, 0], state.y))
    )
    assert along / across == pytest.approx(2, rel=0.01)
    # Isochrones are ellipses: the diagonal keeps pace with the axis.
    radius = np.hypot(state.x, 2 * state.y)
    np.testing.assert_allclose(np.diag(late)[15:45], np.interp(radius, state.x, late[0])[15:45], rtol=0.05)


def test_a_narrow_band_is_seen_however_it_is_spelt():
    low, high = np.arccos([0.501, 0.499])
    bands = "abs(u - 0.5) < 0.001", "not abs(u - 0.5) >= 0.001", "min(u - 0.499, 0.501 - u) > 0"
    maps = {f"band{at}": {"duration": each} for at, each in enumerate(bands)}
    state = mpird.run({**merged(WAVE, {"time": {"end": 2 * np.pi}}), "maps": maps})
    np.testing.assert_allclose([state[name] for name in maps], 2 * (high - low), rtol=1e-2)
    ended = mpird.run(merged(WAVE, {"time": {"until": "abs(at(u, 0.125) - 0.5) < 0.001"}}))
    assert ended.time == pytest.approx(0.125 + low, abs=1e-3)


def test_steps_land_on_a_measures_own_switches():
    decay = {"grid": {"cells": [1]}, "species": {"u": {"rate": "-u", "initial": 1}}, "time": {"end": 10}}
    maps = {"late": {"max": "u * (t > 3)"}, "pulses": {"duration": "mod(t, 1) < 0.001"}}
    state = mpird.run({**decay, "maps": maps})
    np.testing.assert_allclose([state["late"][0], state["pulses"][0]], [np.exp(-3), 0.01], rtol=1e-4)
    until = {"time": {"until": "mean(u) < 0.1 and 0.998 < mod(t, 1) < 0.999"}}
    assert mpird.run(merged(decay, until)).time == pytest.approx(2.998)


@pytest.mark.parametrize("end", [1e9, 1e15, 1e300])
@pytest.mark.parametrize(
    ("u", "v", "exact"),
    [
        ("v", "-u", lambda x: np.cos(x) * np.cos(20)),
        ("v", "laplacian(u)", lambda x: np.cos(x) * np.cos(20 * np.sinc(1 / 8))),
        ("1 < t < 2", 0, lambda x: np.cos(x) + 1),
    ],
    ids=["oscillator", "wave", "pulse"],
)
def test_an_end_that_is_never_reached_costs_no_accuracy(u, v, exact, end):
    species = {"u": {"rate": u, "initial": "cos(x)"}, "v": {"rate": v, "initial": 0}}
    time = {"end": end, "until": "t > 20"}
    state = mpird.run({"grid": {"cells": [8], "size": ["2 * pi"]}, "species": species, "time": time})
    np.testing.assert_allclose(state["u"], exact(state.x), atol=1e-3)


def test_a_start_that_a_script_sets_is_the_one_that_is_measured():
    measures = {"maps": {"top": {"max": "u"}, "high": {"first": "u > 1"}}, "output": {"probes_every": 0.5}}
    solver = mpird.Solver({**GROWTH, **measures})
    solver["u"] = 0.25
    solver.advance(0.5)
    solver["u"] = 0.125
    solver.advance()
    assert np.isnan(solver["high"]).all()
    np.testing.assert_allclose(solver["top"], np.exp(0.5) / 4, rtol=1e-4)
    np.testing.assert_allclose(solver.probes["total"], [2, 1, np.exp(0.5)], rtol=1e-4)


def test_an_operator_in_a_field_has_its_own_species_walls():
    held = {"left": {"value": 1}, "right": {"value": 0}}
    species = {
        "a": {"diffusion": 1, "initial": 2},
        "b": {"diffusion": 1, "initial": "1 - x", "boundary": held},
    }
    species["c"] = {"diffusion": 0, "initial": "1 + x"}
    fields = {"L": "a + laplacian(b)", "M": "2 + div(a * grad(b))", "N": "-ddx(a * b)", "P": "ddx(2 * c + a)"}
    grid = {"cells": [10], "size": [1], "boundary": "no-flux"}
    state = mpird.run({"grid": grid, "species": species, "parameters": fields, "time": {"end": 0}})
    np.testing.assert_allclose([state[name] for name in "LMN"], 2)
    # A closed wall levels c, which halves its slope in the cell beside it.
    np.testing.assert_allclose(state["P"], [1, *[2] * 8, 1])


def test_a_solver_with_a_nominal_end_keeps_its_accuracy():
    solver = mpird.Solver(merged(WAVE, {"time": {"end": 1e30}}))
    solver.advance(steps=300)
    assert solver.time > 5
    np.testing.assert_allclose(solver["u"], np.cos(solver.time - solver.x), atol=1e-3)


@pytest.mark.parametrize(
    "mixed", [{"probes": {"p": "integral(l + r)"}}, {"events": [{"at": 1, "species": {"u": "u + r"}}]}]
)
def test_species_in_different_places_are_not_mixed_cell_by_cell(mixed):
    walls = {side[0]: {"on": side, "diffusion": 0, "initial": 1} for side in ("left", "right")}
    case = merged(GROWTH, {"grid": {"boundary": "no-flux"}, "species": walls})
    mpird.load_case({**case, "events": [{"at": 1, "species": {"u": "mean(r)", "l": "u + l + mean(r)"}}]})
    with pytest.raises(mpird.InputError, match="live in different places"):
        mpird.load_case({**case, **mixed})


@pytest.mark.parametrize("flux", [1.2, "3 * (1 - u)"])
@pytest.mark.parametrize(
    ("rate", "grid"),
    [
        ("2 * laplacian(u)", {}),
        ("div((2 + x) * grad(u)) - ddx(u)", {}),
        ("2 * laplacian(u)", {"coordinates": "spherical", "origin": [1]}),
        ("2 * laplacian(u)", {"mask": "x > 0.13", "edge": "cut"}),
    ],
)
def test_a_divergence_in_a_field_counts_what_the_walls_let_in(rate, grid, flux):
    walls = {"mask" if "mask" in grid else "left": {"flux": flux}, "right": {"value": 0}}
    case = {
        "grid": {"cells": [12], "size": [1], "boundary": "no-flux", **grid},
        "species": {"u": {"rate": rate, "initial": 0, "boundary": walls}},
        "parameters": {"change": rate, "doubled": rate.replace("(u)", "(2 * u)")},
        "time": {"end": 10},
    }
    state = mpird.run(case)
    assert np.nanmax(np.abs([state["change"], state["doubled"]])) < 1e-3 < state["u"].max()


@pytest.mark.parametrize("size", [1e25, 1e-25])
def test_measures_of_a_float32_run_are_not_held_to_its_range(size):
    case = merged(
        GROWTH, {"species": {"u": {"initial": size}}, "time": {"until": f"mean(u^2) > {4 * size**2}"}}
    )
    state = mpird.run({**case, "precision": "float32", "maps": {"top": {"max": "u^2"}}})
    assert state.time == pytest.approx(np.log(2), rel=1e-3)
    np.testing.assert_allclose(state["top"], 4 * size**2, rtol=1e-3)


def test_a_constraint_is_zero_as_a_field_beside_a_wall_that_lets_a_flux_in():
    formula, grid = "2 * laplacian(v) - v", {"cells": [12], "size": [1], "boundary": "no-flux"}
    species = {"v": {"constraint": formula, "boundary": {"left": {"flux": 1}}}}
    state = mpird.run({"grid": grid, "species": species, "parameters": {"left": formula}, "time": {"end": 0}})
    assert np.abs(state["left"]).max() < 1e-6 < state["v"].min()


def test_a_measure_on_a_wall_sees_the_bulks_values_there():
    species = {
        "c": {"diffusion": 1, "initial": "x", "boundary": {"flux": 1}},
        "m": {"on": "right", "diffusion": 0, "initial": 2},
    }
    grid, probes = {"cells": [4], "size": [1], "boundary": "no-flux"}, {"bound": "integral(c * m)"}
    state = mpird.run({"grid": grid, "species": species, "probes": probes, "time": {"end": 0}})
    assert state.probes["bound"] == pytest.approx(2)
