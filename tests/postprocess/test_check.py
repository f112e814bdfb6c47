"""The verdict on real runs, and on what a faulty solver would have written."""

import json

import numpy as np
import pytest
from pytest import approx

import postprocess
from mpird import RunError, load_case, open_run, run
from postprocess import views
from postprocess.checks import waves
from tests.postprocess.runs import TURING, edit_frames, relabel, solve, wave

slow = pytest.mark.slow
LINE = {"grid.cells": [64], "grid.size": [32.0]}
LONG_STEPS = {"time.dt": 0.25}


def held(*sides):
    """Both species at their steady values on these walls, with no flux through the others."""
    walls = {
        f"species.{name}.boundary": {side: {"value": f"steady({name})"} for side in sides} for name in "uv"
    }
    return {"grid.boundary": "no-flux", **walls}


def one_species(reaction, initial, end=10.0, **table):
    return {
        "grid": {"cells": [32], "boundary": "no-flux"},
        "species": {"u": {"diffusion": 1.0, "reaction": reaction, "initial": initial, **table}},
        "time": {"end": end, "dt": 0.05},
        "output": {"every": end / 10},
    }


# Methods, stencils and boundaries are varied together, to cover each in few runs.
VARIANTS = {
    "heun, 9-point, no-flux": {"time.method": "heun", "grid.stencil": "9-point", "grid.boundary": "no-flux"},
    "rk4, oono-puri": {"time.method": "rk4", "grid.stencil": "oono-puri"},
    "sims, fixed values": {"grid.stencil": "sims", **held("left", "right", "bottom", "top")},
    "adaptive, mixed axes": {"time.dt": None, "grid.boundary": {"x": "periodic", "y": "no-flux"}},
    "imex-euler, 1D, unlike ends": {"time.method": "imex-euler", **LONG_STEPS, **LINE, **held("left")},
    "imex2, oblong cells": {"time.method": "imex2", **LONG_STEPS, "grid.size": [24.0, 12.0]},
    "etdrk4, spectral": {"time.method": "etdrk4", **LONG_STEPS, "grid.stencil": "spectral"},
    "float32": {"precision": "float32", "species.u.initial": "steady(u) + 0.001 * normal()"},
}


def assert_agrees(result):
    growth = result["growth_rate"]
    assert result["verdict"] == "agrees", result["reason"]
    assert growth["measured"] == approx(growth["predicted"], rel=0.01)


def test_a_turing_run_agrees_with_a_separate_prediction(command, turing):
    status, output, _ = command("check", turing, "--json")
    result = json.loads(output)
    assert status == 0
    assert_agrees(result)
    u, dt, dx = result["steady_state"]["u"], 0.025, 0.75
    jacobian = np.array([[1.6 / (1 + 0.1 * u**2) - 0.8, -0.8 / u], [2 * u, -1]])
    x, y = np.meshgrid(2 * np.pi * np.fft.fftfreq(32, dx), 2 * np.pi * np.fft.fftfreq(24, dx))
    symbol = (2 * np.cos(x * dx) + 2 * np.cos(y * dx) - 4) / dx**2
    step = np.eye(2) + dt * (jacobian + symbol[..., None, None] * np.diag([0.1, 2.0]))
    rates = np.log(np.abs(np.linalg.eigvals(step)).max(axis=-1)) / dt
    assert result["growth_rate"]["predicted"] == approx(rates.max())
    assert result["wavenumber"]["predicted"] == approx(np.hypot(x, y).flat[rates.argmax()])
    assert result["wavenumber"]["measured"] == approx(result["wavenumber"]["predicted"], rel=0.15)


@pytest.mark.thorough
@pytest.mark.parametrize("name", VARIANTS)
def test_every_method_stencil_and_boundary_agrees_and_can_disagree(tmp_path, name):
    folder = solve(tmp_path / "run", VARIANTS[name])
    result = postprocess.check(folder)
    assert_agrees(result)
    assert "is in the unstable band" in result["reason"]
    wrong = relabel(folder, tmp_path / "wrong", {"species.v.diffusion": 2.4})
    assert postprocess.check(wrong)["verdict"] == "disagrees"


@slow
@pytest.mark.parametrize("boundary", [{}, {"grid.boundary": "no-flux"}, held("left", "top")])
@pytest.mark.parametrize("stencil", ["5-point", "9-point", "oono-puri", "sims", "spectral"])
@pytest.mark.parametrize("method", ["euler", "heun", "rk4", "adaptive", "imex-euler", "imex2", "etdrk4"])
def test_the_whole_product_agrees(tmp_path, method, stencil, boundary):
    if stencil == "spectral" and len(boundary) > 1:
        pytest.skip("spectral walls can only hold zero")
    long = method in ("imex-euler", "imex2", "etdrk4")
    changes = {"time.method": method, "grid.stencil": stencil, "time.end": 30.0, "output.every": 10.0}
    assert_agrees(postprocess.check(solve(tmp_path, changes | boundary | (LONG_STEPS if long else {}))))


@pytest.mark.thorough
def test_a_mode_whose_forcing_happens_to_vanish_at_a_frame_is_no_evidence(tmp_path):
    """Among these 16,384 modes is one such, which the nonlinear terms have long since taken over."""
    species = {
        "u": {"diffusion": 1, "reaction": "u^2 / v - b * u", "initial": "steady(u) + 0.001 * normal()"},
        "v": {"diffusion": 30, "reaction": "u^2 - v", "initial": "steady(v)"},
    }
    case = {"grid": {"cells": [128, 128], "boundary": "no-flux"}, "parameters": {"b": 0.35}}
    run(case | {"species": species, "time": {"end": 120}, "output": {"every": 5}}, tmp_path)
    assert_agrees(postprocess.check(tmp_path))


@pytest.mark.thorough
def test_directed_diffusion_gives_the_predicted_stripes(tmp_path):
    result = postprocess.check(solve(tmp_path, {"species.v.diffusion": [2.0, 0.3], "time.end": 300.0}))
    assert_agrees(result)
    assert (result["pattern"], result["orientation"]) == ("stripes", approx(90, abs=10))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"species.v.diffusion": 1.0}, "is stable"),
        ({"grid.cells": [8], "grid.size": [2.6], "time.dt": 0.02}, "below the critical length"),
    ],
)
def test_a_perturbation_that_decays_as_it_should_agrees(tmp_path, changes, words):
    result = postprocess.check(solve(tmp_path, changes))
    assert_agrees(result)
    assert words in result["reason"]
    assert (result["pattern"], result["zones"], result["wavenumber"]["measured"]) == ("uniform", 0, None)


@pytest.mark.thorough
def test_a_single_wave_that_saturates_gently_agrees(tmp_path):
    # Its last frames look nearly linear cell by cell, yet the wave has stopped growing.
    document = {"model": "gierer-meinhardt", "grid": {"cells": [8], "size": [6.5], "boundary": "no-flux"}}
    changes = {"time": {"end": 400.0, "dt": 0.005}, "output.every": 10.0}
    assert_agrees(postprocess.check(solve(tmp_path, changes, document)))


@pytest.mark.thorough
def test_a_grown_pattern_that_is_barely_nonlinear_is_tested_against_the_band(tmp_path):
    run(load_case("lengyel-epstein", ["grid.cells=[32,32]", "grid.size=[24.0,24.0]"]), tmp_path)
    assert "is in the unstable band" in postprocess.check(tmp_path)["reason"]


def test_a_solution_outside_the_band_is_no_fault(tmp_path):
    """Two far-apart spikes solve the equations. Their seed is swapped for noise, as if they had grown."""
    species = {"u": {"initial": "8 * (abs(x - 32) < 3 or abs(x - 96) < 3)"}, "v": {"initial": 4}}
    document = {"model": "gierer-meinhardt", "grid": {"cells": [128]}, "species": species}
    folder = solve(tmp_path, {"time": {"end": 600.0, "dt": 0.01}, "output.every": 200.0}, document)

    def unseed(file):
        file["u"][...], file["v"][...] = np.random.default_rng(0).normal(1 / 0.35, 1e-3, 128), 1 / 0.35**2

    result = postprocess.check(edit_frames(folder, unseed, slice(1)))
    assert (result["verdict"], result["zones"]) == ("not-applicable", 2), result["reason"]
    assert "has moved on" in result["reason"]


def test_a_patch_between_zero_walls_grows_at_its_exact_rate(tmp_path):
    document = one_species(
        "0.1 * u", "sin(pi * x / Lx)", boundary={"left": {"value": 0}, "right": {"value": 0}}
    )
    result = postprocess.check(solve(tmp_path, {}, document))
    assert_agrees(result)
    assert result["growth_rate"]["measured"] == approx(0.1 - (np.pi / 32) ** 2, rel=0.005)


def test_a_selection_of_modes_read_in_slabs_gives_the_same_rate(turing, monkeypatch):
    whole = postprocess.check(turing)
    monkeypatch.setattr(views, "SLAB_CELLS", 100)
    monkeypatch.setattr(waves, "MOST_MODES", 100)
    monkeypatch.setattr(waves, "FORCING_CELLS", 200)
    result = postprocess.check(turing)
    assert_agrees(result)
    assert result["zones"] == whole["zones"]
    assert result["growth_rate"]["measured"] == approx(whole["growth_rate"]["measured"], rel=0.02)


def assert_disagrees(command, folder, words):
    status, output, _ = command("check", folder)
    assert (status, output.split(":")[0]) == (1, "disagrees"), output
    assert words in output


@pytest.mark.parametrize(
    "changes",
    [
        {"species.u.diffusion": 0.08},
        {"species.u.diffusion": 0.12},
        {"species.v.diffusion": 1.6},
        {"species.v.diffusion": 2.4},
        {"species.v.diffusion": 1.0},
        {"grid.stencil": "9-point"},
    ],
    ids=str,
)
def test_data_from_other_equations_disagrees(command, turing, tmp_path, changes):
    assert_disagrees(command, relabel(turing, tmp_path / "wrong", changes), "theory predicts")


def test_growth_three_percent_too_slow_disagrees(command, copied):
    def stretch(file):
        file.attrs["time"] *= 1.03

    assert_disagrees(command, edit_frames(copied, stretch), "theory predicts")


def test_a_checkerboard_disagrees(command, copied):
    def spoil(file):
        file["u"][...] += 0.2 * (-1) ** np.indices((24, 32)).sum(axis=0)

    assert_disagrees(command, edit_frames(copied, spoil, slice(-1, None)), "checkerboard")


def test_a_pattern_outside_the_band_disagrees(command, copied):
    def replace(file):
        for name in "uv":
            file[name][...] = 1.2 + 0.8 * wave(1, 0, (24, 32))

    assert_disagrees(command, edit_frames(copied, replace, slice(-3, None)), "outside the unstable band")


def test_a_run_that_never_moves_disagrees(command, copied):
    start = open_run(copied).frames[0]["u"][...], open_run(copied).frames[0]["v"][...]

    def freeze(file):
        file["u"][...], file["v"][...] = start

    assert_disagrees(command, edit_frames(copied, freeze), "")


def test_without_linear_frames_a_settled_pattern_must_still_balance(command, tmp_path):
    changes = {"species.u.initial": "steady(u) + 0.3 * uniform()", "time.end": 1500.0, "output.every": 150.0}
    folder = solve(tmp_path / "run", LINE | changes)
    assert "diffusion balances reaction" in postprocess.check(folder)["reason"]
    wrong = relabel(folder, tmp_path / "wrong", {"species.v.diffusion": 2.4})
    assert_disagrees(command, wrong, "no solution of these equations")


def test_gray_scott_from_a_seed_is_not_applicable_but_measured(command, tmp_path):
    changes = {"grid.cells": [40, 40], "time": {"end": 2000.0, "dt": 0.2}, "output.every": 200.0}
    status, output, _ = command("check", solve(tmp_path, changes, {"model": "gray-scott"}), "--json")
    result = json.loads(output)
    assert (status, result["verdict"], result["species"]) == (0, "not-applicable", "v")
    assert "finite seed" in result["reason"]
    assert result["zones"] > 1 and 5 < result["wavelength"] < 20
    assert result["growth_rate"]["measured"] is None


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (one_species("1", 0.0), "no uniform steady state"),
        (one_species("sin(t) - u", 0.0), "varies in time"),
    ],
)
@pytest.mark.thorough
def test_media_that_theory_does_not_cover(tmp_path, document, words):
    result = postprocess.check(solve(tmp_path, {}, document))
    assert result["verdict"] == "not-applicable"
    assert words in result["reason"]


@pytest.mark.parametrize(
    "document",
    [
        one_species("x / Lx - u", 0.0),
        one_species("-u", 0.0, boundary={"left": {"value": 1}}),
        TURING | {"grid": TURING["grid"] | {"mask": "disk(12, 9, 8)"}, "time": {"end": 45.0, "dt": 0.025}},
    ],
    ids=["varying", "driven", "masked"],
)
@pytest.mark.thorough
def test_other_media_are_judged_by_their_own_modes(tmp_path, document):
    folder = solve(tmp_path / "run", {}, document)
    assert_agrees(postprocess.check(folder))
    reaction = document["species"]["u"]["reaction"]
    wrong = relabel(folder, tmp_path / "wrong", {"species.u.reaction": f"1.2 * ({reaction})"})
    assert postprocess.check(wrong)["verdict"] == "disagrees"


def test_the_advice_for_a_run_without_linear_frames_works(tmp_path):
    result = postprocess.check(solve(tmp_path / "sparse", {"output.every": None, "time.end": 100.0}))
    assert result["verdict"] == "inconclusive"
    assert "output.every = 4 or less" in result["reason"]
    assert_agrees(postprocess.check(solve(tmp_path / "dense", {"output.every": 4.0, "time.end": 100.0})))


def test_a_run_from_an_exactly_uniform_state_is_inconclusive(tmp_path):
    result = postprocess.check(solve(tmp_path, {}, one_species("u * (1 - u)", 0.0)))
    assert result["verdict"] == "inconclusive"
    assert "add a little noise" in result["reason"]


def test_a_run_that_blew_up_never_agrees(tmp_path):
    with pytest.raises(RunError):
        solve(tmp_path, {}, one_species("u + u^2", "1e-6 * uniform()", end=30.0))
    result = postprocess.check(tmp_path)
    assert result["verdict"] == "inconclusive"
    assert "the run failed" in result["reason"]
