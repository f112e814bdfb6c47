"""Linear theory, against values worked out by hand or by a separate calculation."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from mpird import load_case
from mpird.methods import registry
from postprocess import stability
from postprocess.theory.plane import KINDS, SHADES
from postprocess.theory.regimes import regime_map, span

SATURATING = "gierer-meinhardt-saturating"


def modelled(model, settings=(), boundary="periodic", **parameters):
    document = {"model": model, "parameters": parameters, "grid": {"cells": [16, 16], "boundary": boundary}}
    return load_case(document | {"time": {"end": 1.0}}, settings)


def written(boundary=None, **species):
    """A 1D case from name=(diffusion, reaction)."""
    walls = {"boundary": boundary} if boundary else {}
    tables = {
        name: {"diffusion": d, "reaction": f, "initial": 0, **walls} for name, (d, f) in species.items()
    }
    return load_case({"grid": {"cells": [16], "boundary": "no-flux"}, "species": tables, "time": {"end": 1}})


def first_state(case):
    return stability(case)["steady_states"][0]


@pytest.mark.parametrize(
    ("model", "parameters", "expected"),
    [
        ("gierer-meinhardt-bose", {}, (1, 1, 0.71487, 0.004283, 0.33444, 1.33722)),
        ("gierer-meinhardt", {}, (2.857143, 8.163265, 0.34167, 0.080512, 0.20631, 0.52355)),
        (SATURATING, {}, (0.850218, 0.803189, 1.08950, 0.175986, 0.56590, 1.97525)),
        (
            SATURATING,
            {"c1": 0.05, "c4": 0.6, "Dv": 1.5},
            (0.811978, 0.879077, 1.13787, 0.040728, 0.83910, 1.52310),
        ),
        (SATURATING, {"Dv": 0.8}, (0.850218, 0.803189, 1.33087, 0.030394, 1.06627, 1.65754)),
    ],
)
def test_the_reference_table(model, parameters, expected):
    state = first_state(modelled(model, **parameters))
    found = (*state["values"].values(), state["q_max"], state["growth_max"], *state["band"])
    # The table's growth rates are rounded to six decimals.
    assert found == approx(expected, rel=1e-4, abs=5e-7)
    assert state["kind"] == "turing"


@pytest.mark.parametrize(
    ("b", "fast", "kind", "holds"),
    [
        (0.35, 30.0, "turing", [True, True, True, True]),
        (0.35, 10.0, "stable", [True, True, True, False]),
        (0.35, 0.1, "stable", [True, True, False, True]),
        (1.5, 30.0, "oscillatory", [False, True, True, True]),
    ],
)
def test_the_four_conditions_one_by_one(b, fast, kind, holds):
    state = first_state(modelled("gierer-meinhardt", b=b, Dv=fast))
    assert state["kind"] == kind
    assert [each["holds"] for each in state["conditions"]] == holds
    assert np.array(state["jacobian"]) == approx(np.array([[b, -(b**2)], [2 / b, -1]]))


def test_the_critical_ratio_and_the_symbolic_jacobian():
    result = stability(modelled("gierer-meinhardt"))
    # b d - 1 = 2 sqrt(b d)
    critical = (1 + np.sqrt(2)) ** 2 / 0.35
    assert result["steady_states"][0]["diffusion_ratio"] == {
        "of": ["v", "u"],
        "actual": 30,
        "critical": approx(critical, rel=1e-6),
    }
    assert result["jacobian"] == [["-b + 2*u/v", "-u^2/v^2"], ["2*u", "-1"]]


def test_critical_lengths_follow_the_boundaries():
    lengths = first_state(modelled("gierer-meinhardt", boundary={"x": "periodic", "y": "no-flux"}))
    assert lengths["critical_length"] == approx({"x": 2 * np.pi / 0.52355, "y": np.pi / 0.52355}, rel=1e-4)
    zero = {"value": 0}
    for walls, length in [({"left": zero, "right": zero}, 2 * np.pi), ({"left": zero}, np.pi)]:
        assert first_state(written(walls, u=(2, "0.5 * u")))["critical_length"] == approx({"x": length})
    assert first_state(written({"left": {"value": 1}}, u=(2, "0.5 * u")))["critical_length"] == {"x": None}


def test_gray_scott_has_one_state_or_three():
    assert [each["values"] for each in stability(modelled("gray-scott"))["steady_states"]] == [
        {"u": 1, "v": 0}
    ]
    feed, kill = 0.04, 0.055
    states = stability(modelled("gray-scott", F=feed, k=kill))["steady_states"]
    root = np.sqrt(1 - 4 * (feed + kill) ** 2 / feed)
    states.sort(key=lambda state: state["values"]["u"])
    assert [state["values"]["u"] for state in states] == approx([(1 - root) / 2, (1 + root) / 2, 1])
    assert [state["kind"] for state in states[1:]] == ["unstable", "stable"]


def test_no_state_and_a_continuum_of_them():
    nothing = stability(written(u=(1, "1")))
    assert nothing["steady_states"] == []
    assert nothing["notes"] == ["no uniform steady state was found"]
    line = stability(written(u=(1, "2 * v - u"), v=(3, "u - 2 * v")))
    (state,) = line["steady_states"]
    assert state["values"]["u"] == approx(2 * state["values"]["v"])
    assert (state["isolated"], state["kind"]) == (False, "stable")
    assert "continuum" in line["notes"][0]


def test_a_conserved_mass_keeps_the_state_that_the_case_starts_at():
    # v = u / (1 + u²) is steady for every u. This start has the mass of u = 0.5.
    species = {
        "u": {"diffusion": 0.1, "reaction": "v - u / (1 + u^2)", "initial": 0.7},
        "v": {"diffusion": 5, "reaction": "u / (1 + u^2) - v", "initial": 0.2},
    }
    grid = {"cells": [50], "size": [10], "boundary": "no-flux"}
    state = first_state(load_case({"grid": grid, "species": species, "time": {"end": 1}}))
    assert state["values"] == approx({"u": 0.5, "v": 0.4})
    assert (state["kind"], state["growth_max"], state["onset"]) == ("stable", 0, None)
    assert not any("det" in each["condition"] for each in state["conditions"])
    matrix = np.array([[-0.48, 1], [0.48, -1]]) - (np.pi / 10) ** 2 * np.diag([0.1, 5])
    assert state["fitting_wave"] == approx({"q": np.pi / 10, "growth": np.linalg.eigvals(matrix).max()})


def test_of_many_states_those_that_matter_are_shown_and_the_rest_counted():
    # Weak competition: each of the 16 sets of survivors is steady, and only all four together are stable.
    rates = {name: (1, f"{name} * (1 - 0.9 * {name} - 0.1 * (a + b + c + d))") for name in "abcd"}
    result = stability(written(**rates))
    shown = [list(state["values"].values()) for state in result["steady_states"]]
    assert shown == [[0] * 4, approx([1 / 1.3] * 4)]
    assert 8 < result["other_states"] <= 14
    assert f"{result['other_states']} more" in result["notes"][0]


def test_a_masked_region_gets_the_theory_of_its_own_lattice(command, tmp_path):
    (case := tmp_path / "case.toml").write_text(
        'grid = { cells = [12, 6], mask = "y < 4" }\ntime.end = 1\n'
        'species.u = { diffusion = 1, reaction = "where(x < 6, 0.5, -1) * u", initial = 0 }'
    )
    whole, part = (
        json.loads(command("stability", case, "--json", *more)[1])["medium"]["growth_max"]
        for more in ((), ("--region", "0:6,0:6"))
    )
    ring = np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0) + np.diag([-1.5] * 6 + [-3] * 6)
    assert (whole, part) == approx((np.linalg.eigvalsh(ring).max(), 0.5))
    assert "write --region X0:X1,Y0:Y1" in command("stability", case, "--region", "0-6")[2]


def test_a_map_shows_no_kind_that_is_not_there():
    case = load_case("bose")
    kinds = regime_map(case, (span(case, "rho_a"), span(case, "Dh"))).kinds
    assert {KINDS[each] for each in np.unique(kinds)} == {"turing", "stable"}


def test_a_map_shades_the_pattern_near_onset_only():
    case = load_case("brusselator")
    spans = span(case, "b=2:6"), span(case, "species.v.diffusion=0:240")
    shades = np.array(SHADES)[regime_map(case, spans, 16, 0, patterns=True).kinds]
    b, fast = np.meshgrid(*(each.low + (np.arange(16) + 0.5) / 16 * (each.high - each.low) for each in spans))
    slow, feed = case.species[0].diffusion[0].constant, case.parameters["a"].constant
    past = fast / (slow * (feed / (np.sqrt(b) - 1)) ** 2) - 1
    assert ((shades == "stable") == (past < 0)).all() and ((shades == "turing") == (past > 0.25)).all()
    near = (past > 0) & (past < 0.25)
    assert all(
        ("holes" if each < 4 else "spots") not in shade
        for each, shade in zip(b[near], shades[near], strict=True)
    )
    assert {"holes", "stripes"} <= set(shades[near])


def test_chemotaxis_past_its_onset_is_not_called_stable():
    species = {
        "u": {"rate": "laplacian(u) - div(4 * u / (1 + u^2) * grad(v)) + u * (1 - u)", "initial": 1},
        "v": {"diffusion": 1, "reaction": "u - 0.1 * v", "initial": 10},
    }
    result = stability(load_case({"grid": {"cells": [16]}, "species": species, "time": {"end": 1}}))
    assert result["steady_states"][0]["kind"] != "stable"
    assert result["jacobian"][0] == ["1 - 2*u", "0"]


def test_three_species_can_have_a_wave_instability():
    # u and v spiral outward unless w holds them back, and short waves of w diffuse away.
    case = written(u=(0.01, "0.6 * u - v - 2 * w"), v=(0.01, "u - 0.2 * v"), w=(10, "2 * u - 3 * w"))
    jacobian, wavenumbers = np.array([[0.6, -1, -2], [1, -0.2, 0], [2, 0, -3]]), np.linspace(0, 6, 3001)
    values = np.linalg.eigvals(jacobian - wavenumbers[:, None, None] ** 2 * np.diag([0.01, 0.01, 10]))
    growth, state = values.real.max(axis=1), first_state(case)
    assert (state["kind"], state["conditions"]) == ("wave", None)
    assert state["q_max"] == approx(wavenumbers[growth.argmax()], abs=2e-3)
    assert state["growth_max"] == approx(growth.max(), rel=1e-5)
    assert state["band"] == approx(wavenumbers[growth > 0][[0, -1]], abs=2e-3)


@pytest.mark.parametrize(("pair", "direction"), [("[0.01, 0.2]", 0), ("[0.2, 0.01]", 90)])
def test_stripes_run_along_the_axis_where_the_inhibitor_is_slow(pair, direction):
    state = first_state(modelled("gierer-meinhardt-bose", [f"species.h.diffusion={pair}"]))
    assert state["stripe_direction"] == direction
    assert state["q_max"] == approx(0.71487, rel=1e-4)


def test_the_sims_stencil_is_three_tenths_of_a_laplacian():
    state = first_state(modelled("gierer-meinhardt-bose", ["grid.stencil=sims"]))
    assert state["q_max"] == approx(0.71487 / np.sqrt(0.3), rel=1e-4)
    assert state["stripe_direction"] is None


def test_the_map_of_regimes_matches_the_closed_form():
    case = modelled("gierer-meinhardt")
    kinds = regime_map(case, (span(case, "b=0:2"), span(case, "Dv=0:50")), 20, 1).kinds
    b, fast = np.meshgrid(*((np.arange(40) + 0.5) / 40 * top for top in (2, 50)))
    expected = np.where(
        b > 1, "oscillatory", np.where(b * fast - 1 > 2 * np.sqrt(b * fast), "turing", "stable")
    )
    assert (np.array(KINDS)[kinds] == expected).all()


@pytest.mark.parametrize(
    ("method", "order"),
    [("euler", 1), ("heun", 2), ("rk4", 4), ("imex-euler", 1), ("imex2", 2), ("etdrk4", 4)],
)
def test_a_step_approaches_the_exponential_at_its_order(method, order):
    reaction, diffusion = np.array([[[0.6, -1.0], [2.0, -1.0]]]), np.array([[-0.2, -3.0]])

    def error(dt):
        exact = expm(dt * (reaction[0] + np.diag(diffusion[0])))
        return np.abs(
            registry()[method].amplification(dt * reaction, dt * diffusion[..., None])[0] - exact
        ).max()

    assert np.log2(error(0.02) / error(0.01)) == approx(order + 1, abs=0.1)


def test_the_command_takes_a_preset_a_file_or_a_run(command, turing):
    results = [json.loads(command("stability", each, "--json")[1]) for each in (turing, turing / "case.toml")]
    assert results[0] == results[1]
    assert {"values", "kind", "q_max", "growth_max", "band"} <= results[0]["steady_states"][0].keys()
    status, text, _ = command("stability", "bose", "--set", "parameters.Dh=0.01")
    assert status == 0
    assert "a = 1, h = 1" in text and "stable" in text and "fails" in text


def test_a_map_keeps_the_totals_of_the_start_at_each_place(command, tmp_path):
    """With v = u / (1 + u²), long waves grow where the slope of v is below -1 / Dv."""
    (tmp_path / "case.toml").write_text(
        """grid.cells = [16]
        time.end = 1
        parameters = { n = 1, Dv = 50 }
        species.u = { diffusion = 1, reaction = "v - u / (1 + u^2)", initial = "n*(x < 8)*(1 + uniform())" }
        species.v = { diffusion = "Dv", reaction = "u / (1 + u^2) - v", initial = "n / 4" }"""
    )
    words = "--map", "n=0.5:9", "Dv=20:100", "--out", tmp_path / "map.png", "--json"
    found = json.loads(command("stability", tmp_path / "case.toml", *words)[1])["map"]
    grid = np.linspace(0, 10, 10_001)
    u = np.interp(found["x"], grid + grid / (1 + grid**2), grid)
    excess = np.outer(found["y"], (u**2 - 1) / (1 + u**2) ** 2) - 1
    right = np.array(found["kind"]) == np.where(excess > 0, "turing", "stable")
    assert right[np.abs(excess) > 0.02].all()
