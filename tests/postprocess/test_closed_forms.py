"""Textbook problems in unusual units and shapes, where a statement was once false."""

import numpy as np
import pytest
from pytest import approx

import mpird
import postprocess
from postprocess.measures.pattern import measure
from postprocess.measures.waves import period
from postprocess.theory.facts import stability_text

HELD = {"boundary": {"value": 0}}


def case(cells, size, end=1, every=None, **species):
    grid = {"cells": cells, "size": size, "boundary": "no-flux"}
    return {"grid": grid, "time": {"end": end}, "output": {"every": every or end}, "species": species}


def diffusing(diffusion, reaction, initial, **more):
    return {"diffusion": diffusion, "reaction": reaction, "initial": initial, **more}


def solved(document, folder):
    mpird.run(document, folder)
    return folder


@pytest.mark.parametrize(
    ("reaction", "root"),
    [
        ("u * (1 - u / 1e18)", 1e18),
        ("1e22 - 1e-22 * u^2", 1e22),
        ("u * (1 - u / 2e25) * (u / 1e24 - 1)", 2e25),
    ],
)
def test_a_steady_state_may_count_molecules_in_a_cubic_metre(reaction, root):
    loaded = mpird.load_case(case([4], [1], u=diffusing(1, reaction, "steady(u)")))
    assert loaded.species[0].initial.constant == approx(root, rel=1e-12)
    first = postprocess.stability(loaded)["steady_states"][0]
    assert (first["values"], first["kind"]) == ({"u": approx(root)}, "stable")


def test_a_root_at_infinity_is_none():
    pair = case([4], [1], u=diffusing(1, "1 - u / (1 + u)", "steady(u)"), v=diffusing(1, "u - v", 0))
    with pytest.raises(mpird.InputError, match="no uniform steady state"):
        mpird.load_case(pair)


def test_a_patch_below_its_critical_length_is_said_to_decay():
    result = postprocess.stability(case([32], [2], u=diffusing(1, "u * (1 - u)", 0, **HELD)))
    empty, full = result["steady_states"]
    assert empty["fitting_wave"] == {"q": approx(np.pi / 2), "growth": approx(1 - np.pi**2 / 4)}
    assert "decays at 1.4674" in stability_text(result)
    assert full["fitting_wave"] is None and "u = 1 cannot hold everywhere" in result["notes"][0]


def test_one_point_stands_for_the_states_that_the_totals_leave_free():
    infection = {"S": diffusing(0, "-2 * S * I", 1), "I": diffusing(1, "2 * S * I - I", "0.1 * (x < 1)")}
    epidemic = case([64], [64], **infection, R=diffusing(0, "I", 0))
    assert len(postprocess.stability(epidemic)["steady_states"]) == 1
    pair = case([32], [1], A=diffusing(1, "-A * B", "1 + 0.1 * cos(pi * x)"), B=diffusing(1, "-A * B", 1))
    assert [each["values"] for each in postprocess.stability(pair)["steady_states"]] == [{"A": 0, "B": 0}]


def test_the_band_of_a_thin_film_starts_at_zero():
    film = case([16], [9], h={"rate": "-div(h^3 * grad(laplacian(h) + h))", "initial": 1})
    assert postprocess.stability(film)["steady_states"][0]["band"] == [0, approx(1)]


def test_constraints_alone_have_a_state_but_no_modes(tmp_path):
    walls = {"left": {"value": 2}, "right": {"value": 0}}
    layer = case([100], [10], p={"constraint": "laplacian(p) - sinh(p)", "boundary": walls})
    gouy_chapman = 4 * np.arctanh(np.tanh(0.5) * np.exp(-0.05))
    found = postprocess.steady(layer)
    assert (found["state"]["p_max"], found["eigenvalues"]) == (approx(gouy_chapman, rel=5e-3), [])
    assert postprocess.stability(layer)["medium"] is None
    assert postprocess.check(solved(layer, tmp_path))["verdict"] == "not-applicable"


@pytest.mark.thorough
def test_a_string_is_undamped_and_its_standing_wave_has_no_speed(tmp_path):
    u, v = {"rate": "v", "initial": "sin(pi * x)", **HELD}, {"rate": "laplacian(u)", "initial": 0}
    string = case([50], [1], 10, 0.1, u=u, v=v)
    medium, tones = postprocess.stability(string)["medium"], 100 * np.sin(np.pi * np.arange(1, 4) / 100)
    assert (medium["growth_max"], medium["base_state"]) == (0, {"u": [0, 0], "v": [0, 0]})
    assert [each["frequency"] for each in medium["modes"][:3]] == approx(tones)
    measured = postprocess.measure(solved(string, tmp_path))
    assert (measured["speed"], measured["period"]) == (None, approx(2, rel=1e-3))
    assert "is stable on this lattice" in postprocess.check(tmp_path)["reason"]


def test_steady_lists_every_copy_of_a_cubes_eigenvalues():
    cube = case([10] * 3, [1] * 3, u=diffusing(1, "35 * u * (1 - u)", "0.25", **HELD))
    first, *copies, fifth = (real for real, _ in postprocess.steady(cube)["eigenvalues"][:5])
    assert copies == approx([copies[0]] * 3) and first > copies[0] + 1 > fifth + 2


@pytest.mark.thorough
def test_a_buckled_beam_is_followed_past_eulers_load():
    beam = case([32], [1], w={"rate": "-laplacian(laplacian(w) + P * w) - 100 * w^3", "initial": 0, **HELD})
    buckled = postprocess.branches(beam | {"parameters": {"P": 9}}, "P=9:10.5", most=2)["branches"][1]
    square, last = (64 * np.sin(np.pi / 64)) ** 2, buckled["points"][-1]
    assert buckled["complete"]
    assert last["w_rms"] ** 2 == approx(square * (10.5 - square) / 150, rel=1e-3)


def test_growth_is_measured_where_a_mean_cancels_the_reactions(tmp_path):
    conserved = case([32], [0.5], 8, 1, u=diffusing(0.01, "u - u^3 - mean(u - u^3)", "1e-4 * normal()"))
    result = postprocess.check(solved(conserved, tmp_path))
    assert result["verdict"] == "agrees"
    assert result["growth_rate"]["measured"] == approx(1 - 0.04 * np.pi**2, rel=2e-3)


def test_one_long_wave_on_a_few_cells_is_no_noise(tmp_path):
    heat = case([12], [1], 0.05, u=diffusing(1, 0, "1 + 0.5 * cos(pi * x)"))
    assert postprocess.check(solved(heat, tmp_path))["pattern"] == "front"


def test_a_change_since_an_early_frame_may_be_over(tmp_path):
    rod = case([16], [1], 20, u=diffusing(1, 0, 0, boundary={"left": {"value": 1}, "right": {"value": 0}}))
    assert postprocess.check(solved(rod | {"output": {"times": [0.01]}}, tmp_path))["settled"] is None


def test_a_small_swing_about_a_large_mean_has_a_period():
    times = np.linspace(0, 30, 301)
    assert period(times, 283 + 0.03 * np.sin(np.pi * times)) == approx(2)
    assert period(times, 283 + 50 * np.exp(-3 * times) + 0.003 * np.sin(np.pi * times)) is None


def test_curved_and_growing_shapes_are_given_their_own_reasons(tmp_path):
    drifting = case([8], [1], u={"rate": "laplacian(u) + ddx(u)", "initial": 1})
    notes = postprocess.stability(drifting, {"grid.coordinates": "polar"})["notes"]
    assert "the lattice is curved" in notes[0]
    line = case([8], [1], u=diffusing(1, "1 - u", 1))
    growing = mpird.load_case(line, {"grid.embedding": ["x * (1 + t)"]})
    assert postprocess.check(solved(growing, tmp_path))["reason"].startswith("the shape changes with time")


@pytest.mark.parametrize(
    ("output", "advice"), [({"region": {"x": [0, 4]}}, "output.region"), ({"fields": ["J"]}, "output.fields")]
)
def test_steady_names_what_the_frames_lack(output, advice, tmp_path):
    line = case([8], [1], u=diffusing(1, "J", 0)) | {"parameters": {"J": "1 - u"}, "output": output}
    with pytest.raises(mpird.InputError, match=advice):
        postprocess.steady(solved(line, tmp_path))


def test_a_state_past_a_clip_is_not_quoted():
    uptake = case([16], [4], u=diffusing(1, -1, 1, clip=[0, 10], boundary={"left": {"value": 1}}))
    result = postprocess.stability(uptake)
    assert result["medium"] is None and "u passes its clip" in result["notes"][-1]


@pytest.mark.parametrize("shift", [0.5, 1, 1.5, 2])
def test_dispersal_alone_is_neutral(shift):
    moving = {
        "rate": f"convolve(exp(-(x - {shift})^2), u) - u * convolve(exp(-(x - {shift})^2), 1)",
        "initial": 1,
    }
    ring = case([64], [20], u=moving) | {"grid": {"cells": [64], "size": [20]}}
    state = postprocess.stability(ring)["steady_states"][0]
    assert (state["kind"], state["growth_max"]) == ("stable", 0)


def test_sharp_layers_along_the_lattice_are_lamellae():
    assert measure(np.tile(np.arange(16)[:, None, None] // 3 % 2 + 0.0, (1, 8, 8))[:12]).pattern == "lamellae"


def test_a_single_cell_has_no_chart_of_growth_by_wavenumber(tmp_path):
    solved(case([1], [1], 2, 0.5, u=diffusing(0, "u * (1 - u)", 1e-5)), tmp_path)
    with pytest.raises(mpird.InputError, match="no growth rates"):
        postprocess.figure(tmp_path, "growth")


def test_the_story_follows_the_bulk_away_from_a_membrane(tmp_path):
    bulk, membrane = diffusing(0, 0, "1 + x"), diffusing(0, 0, 5, on="right")
    result = postprocess.check(solved(case([8, 4], [1, 1], c=bulk, m=membrane), tmp_path), species="m")
    assert result["story"]["text"].endswith("ends at c = 1.5, m = 5")


def test_a_screening_of_zero_leaves_a_signals_level_free():
    cells = {"rate": "laplacian(u) - 1.5 * div(u * grad(v))", "initial": 1}
    poisson = case([16], [np.pi], u=cells, v={"constraint": "laplacian(v) + u - 1 - 0 * v"})
    growth = 1.5 - (32 / np.pi * np.sin(np.pi / 32)) ** 2
    assert postprocess.steady(poisson)["eigenvalues"][0] == approx([growth, 0])
    assert postprocess.stability(poisson, region=[(0, 16)])["medium"]["growth_max"] == approx(growth)
