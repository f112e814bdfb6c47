"""Theory and the check under transport, against published values and exact dispersion relations."""

import html
import re

import numpy as np
import pytest
from pytest import approx

import mpird
import postprocess
from mpird.driver.advice import starting_advice
from postprocess.equations import equations
from postprocess.theory.plane import Plane, Span
from postprocess.theory.regimes import regime_map, span
from tests.postprocess.runs import changed, relabel, solve


def case(rates, states, cells=(48,), size=(48.0,), boundary="periodic", time=None, **parameters):
    species = {
        name: {"rate": f"speed * ({rate})", "initial": f"{state} + 1e-5 * normal()"}
        for (name, rate), state in zip(rates.items(), states, strict=True)
    }
    time = time or {"end": 8.0}
    grid = {"cells": list(cells), "size": list(size), "boundary": boundary}
    document = {"grid": grid, "species": species, "parameters": {"speed": 1.0, **parameters}}
    return document | {"time": time, "output": {"every": time["end"] / 8}}


def theory(document, **parameters):
    settings = {f"parameters.{name}": value for name, value in parameters.items()}
    return postprocess.stability(document, settings)["steady_states"][0]


KELLER_SEGEL = case(
    {"u": "laplacian(u) - div(c * u / (1 + u^2) * grad(v)) + u * (1 - u)", "v": "laplacian(v) + u - 0.1 * v"},
    (1, 10),
    boundary="no-flux",
    time={"end": 40.0},
    c=4.0,
)
KLAUSMEIER = case(
    {"w": "2 - w - w * n^2 + dot(vector(a, b), grad(w))", "n": "w * n^2 - 0.45 * n + laplacian(n)"},
    (0.1069714, 4.206734),
    size=(96.0,),
    a=182.5,
    b=0.0,
)
SWIFT_HOHENBERG = case({"u": "r * u - u - 2 * laplacian(u) - laplacian(laplacian(u)) - u^3"}, (0,), r=0.3)
KURAMOTO = case({"u": "-laplacian(u) - laplacian(laplacian(u)) - dot(grad(u), grad(u)) / 2"}, (0,))
CAHN_HILLIARD = case(
    {"c": "5 * laplacian(mu)"},
    (0.5,),
    size=(96.0,),
    boundary="no-flux",
    mu="10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c) - 2 * laplacian(c)",
)
CROSS = case(
    {"u": "laplacian(u + 3 * v) + u - 2 * v - u^3", "v": "laplacian(v) - ddx(u) + u - 2 * v"}, (0, 0)
)
PLANE = {"grid.cells": [16, 12], "grid.size": [32.0, 24.0]}


def test_keller_segel_has_its_onset_and_growth():
    state = theory(KELLER_SEGEL)
    assert (state["growth_max"], state["q_max"]) == approx((0.05125, 0.63147), abs=6e-6)
    assert [theory(KELLER_SEGEL, c=c)["kind"] for c in (3.464910, 3.464912)] == ["stable", "turing"]
    assert [state[key] for key in ("conditions", "diffusion_ratio", "onset", "drift")] == [None] * 4


@pytest.mark.parametrize(("mode", "threshold"), [(1, 0.032788), (2, 0.020495), (3, 0.011383)])
def test_cross_diffusion_has_its_thresholds(mode, threshold):
    rates = {
        "u": "laplacian((d + 3 * v) * u) + (5 - 3 * u - v) * u",
        "v": "d * laplacian(v) + (2 - u - 3 * v) * v",
    }
    document = case(rates, (1.625, 0.125), size=(1.0,), boundary="no-flux", d=0.03)
    for shift, grows in ((-1e-6, True), (1e-6, False)):
        state = theory(document, d=threshold + shift)
        assert list(state["values"].values()) == approx([13 / 8, 1 / 8])
        assert (state["band"][0] < mode * np.pi < state["band"][1]) == grows


def test_klausmeiers_bands_grow_and_drift_uphill():
    state = theory(KLAUSMEIER)
    assert (state["values"]["n"], state["growth_max"], state["q_max"]) == approx(
        (4.20673, 0.27117, 0.28922), abs=6e-6
    )
    assert (state["kind"], state["conditions"]) == ("wave", None)
    assert state["drift"] == approx({"speed": 0.920, "direction": 0}, abs=5e-4)
    slanted = theory(changed(KLAUSMEIER, PLANE), a=-182.5 * np.cos(np.pi / 6), b=-182.5 / 2)
    assert slanted["drift"] == approx({"speed": 0.920, "direction": 210}, abs=5e-4)
    assert (slanted["growth_max"], slanted["stripe_direction"]) == approx((0.27117, 120), abs=6e-6)


@pytest.mark.parametrize(
    ("document", "curve", "peak"),
    [
        (SWIFT_HOHENBERG, lambda q: 0.3 - (1 - q**2) ** 2, 1.0),
        (KURAMOTO, lambda q: q**2 - q**4, 0.5**0.5),
        (CAHN_HILLIARD, lambda q: 4 * q**2 - 10 * q**4, 0.2**0.5),
    ],
)
def test_fourth_order_has_its_exact_curve(document, curve, peak):
    state = theory(changed(document, PLANE))
    assert state["dispersion"]["growth"] == approx(curve(np.array(state["dispersion"]["q"])), abs=1e-9)
    assert (state["q_max"], state["growth_max"]) == approx((peak, curve(peak)))
    assert len(postprocess.stability(document)["steady_states"]) == 1
    assert (state["onset"], state["stripe_direction"]) == (None, None)


@pytest.mark.parametrize(
    ("rate", "kind"),
    [
        ("-laplacian(u) - u", "ill-posed"),
        ("laplacian(laplacian(u))", "ill-posed"),
        ("-ddx(u) - ddx(ddx(ddx(u)))", "stable"),
        ("div(u * grad(u))", "stable"),
        ("laplacian(u) + sqrt(dot(grad(u), grad(u))) - u + 1", None),
        ("laplacian(u) - sin(t) * ddx(u) - u + 1", None),
    ],
)
def test_odd_equations_are_named_or_left_unjudged(rate, kind):
    state = theory(case({"u": rate}, (1,)))
    assert (state["kind"], state["growth_max"]) == (kind, 0 if kind == "stable" else None)


@pytest.mark.parametrize(
    ("document", "axes", "kind"),
    [
        (KELLER_SEGEL, ("c=0:8", "speed=1:2"), lambda c: np.where(c > 3.464911, "turing", "stable")),
        (SWIFT_HOHENBERG, ("r=-0.5:0.5", "speed=1:2"), lambda r: np.where(r > 0, "turing", "stable")),
        (
            case({"u": "d * laplacian(u) - u"}, (0,), d=1.0),
            ("d=-1:1", "speed=1:2"),
            lambda d: np.where(d < 0, "ill-posed", "stable"),
        ),
        (
            case({"u": "laplacian(u^3 - u - laplacian(u))"}, ("mean",), mean=0.0),
            ("mean=-1:1", "speed=1:2"),
            lambda mean: np.where(3 * mean**2 < 1, "turing", "stable"),
        ),
    ],
)
def test_a_map_of_whole_rates_has_their_thresholds(document, axes, kind):
    loaded = mpird.load_case(document)
    found = regime_map(loaded, tuple(span(loaded, each) for each in axes), 20, 0).as_json()
    assert (np.array(found["kind"]) == kind(np.array(found["x"]))).all()


def test_a_map_finds_transport_that_a_parameter_switches_on():
    loaded = mpird.load_case(KLAUSMEIER, {"parameters.a": 0})
    found = regime_map(
        loaded, (span(loaded, "a=0:200"), span(loaded, "species.n.diffusion=1:3")), 4, 0
    ).as_json()
    for row, diffusion in zip(found["kind"], found["y"], strict=True):
        rate = {"species.n.rate": f"w * n^2 - 0.45 * n + {diffusion} * laplacian(n)"}
        assert row == [theory(changed(KLAUSMEIER, rate), a=a)["kind"] for a in found["x"]]
    assert set(np.ravel(found["kind"])) == {"stable", "wave"}


def test_a_map_is_the_same_for_a_whole_rate():
    reactions = {"u": "a - u + u^2 * v", "v": "b - u^2 * v"}
    spelt = case(
        {"u": f"ddx(ddx(u)) + {reactions['u']}", "v": f"20 * laplacian(v) + {reactions['v']}"},
        (1, 1),
        a=0.1,
        b=0.9,
    )
    short = spelt | {
        "species": {
            name: {"diffusion": d, "reaction": reactions[name], "initial": 1}
            for name, d in (("u", 1), ("v", 20))
        }
    }
    spans = Span("parameters.a", 0.1, 0.01, 0.5), Span("parameters.b", 0.9, 0.1, 3)
    places = np.random.default_rng(0).uniform(size=(60, 2))
    one, other = (
        Plane(mpird.load_case(each), spans).kinds(places, False).tolist() for each in (spelt, short)
    )
    assert one == other
    assert len(set(one)) >= 3


def test_the_equations_read_as_in_a_book():
    def text(document):
        page = "".join(equations(mpird.load_case(document)))
        return html.unescape(re.sub(r"<[^>]*>", "", page)).replace("\u2062", "")

    assert all(each in text(KURAMOTO) for each in ("∇4u", "∇2u", "|∇u|2"))
    assert "(a,b)·∇w" in text(KLAUSMEIER)
    assert "∇·(" in text(KELLER_SEGEL)
    assert "2∇2c" in text(CAHN_HILLIARD).partition("=")[2].partition("=")[2]


def test_the_solver_warns_of_a_coarse_lattice():
    coarse = changed(SWIFT_HOHENBERG, {"grid.cells": [24]})
    assert "cells to the wavelength" in starting_advice(mpird.load_case(coarse))[0]
    assert not starting_advice(mpird.load_case(changed(SWIFT_HOHENBERG, {"grid.cells": [200]})))


def stepped(method, dt):
    return {"time.method": method, "time.dt": dt}


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


OUTFLOW = {"left": {"value": 0}, "right": "outflow"}
DRIFTING = case({"u": "laplacian(u) - 0.3 * ddx(u) + 0.3 * u - u^3"}, (0,), (24,), (12.0,), "no-flux")


@pytest.mark.parametrize(
    ("document", "changes"),
    [
        (KLAUSMEIER, stepped("imex-euler", 0.05)),
        thorough(KLAUSMEIER, {}),
        thorough(
            KLAUSMEIER, PLANE | stepped("etdrk4", 0.05) | {"grid.stencil": "spectral", "parameters.b": 60}
        ),
        thorough(KELLER_SEGEL, {"grid.advection": "upwind"}),
        thorough(
            KELLER_SEGEL,
            PLANE
            | {"grid.stencil": "spectral", "grid.boundary": "periodic", "time.end": 8.0, "output.every": 1.0},
        ),
        thorough(CAHN_HILLIARD, PLANE | stepped("imex2", 0.1)),
        thorough(KURAMOTO, stepped("euler", 0.02)),
        thorough(SWIFT_HOHENBERG, {"grid.stencil": "spectral"}),
        thorough(CROSS, stepped("imex-euler", 0.1)),
        thorough(CROSS, stepped("etdrk4", 0.2)),
        thorough(DRIFTING, {"species.u.boundary": OUTFLOW}),
        thorough(DRIFTING, stepped("imex2", 0.02) | {"species.u.boundary": {"left": {"flux": "-u"}}}),
    ],
)
def test_a_correct_run_agrees_and_one_a_tenth_too_slow_does_not(tmp_path, document, changes):
    run = solve(tmp_path / "run", changes, document)
    result = postprocess.check(run)
    assert result["verdict"] == "agrees", result["reason"]
    assert (
        postprocess.check(relabel(run, tmp_path / "slow", {"parameters.speed": 1.1}))["verdict"]
        == "disagrees"
    )


@pytest.mark.thorough
def test_a_wrong_drift_alone_is_caught(tmp_path, command):
    document = case({"u": "laplacian(u) - a * ddx(u) + 0.3 * u"}, (0,), a=1.0)
    run = solve(tmp_path / "run", {}, document)
    for folder, drift in (
        (run, "passed"),
        (relabel(run, tmp_path / "back", {"parameters.a": -1.0}), "failed"),
    ):
        results = {each["name"]: each["result"] for each in postprocess.check(folder)["tests"]}
        assert (results["growth"], results["drift"]) == ("passed", drift)
    assert command(run)[0] == 0


@pytest.mark.thorough
def test_frames_before_an_event_are_checked_and_the_report_marks_it(tmp_path, command):
    run = solve(tmp_path / "run", {"events": [{"at": 60.0, "every": 45.0, "species": {"u": "2 * u"}}]})
    result = postprocess.check(run)
    assert (result["verdict"], result["time"]) == ("agrees", 150)
    assert result["reason"].startswith("before the event at t = 60")
    assert (
        postprocess.check(relabel(run, tmp_path / "other", {"species.v.diffusion": 1.6}))["verdict"]
        == "disagrees"
    )
    marks = postprocess.figure(run, "measures").axes[0].lines[1:]
    assert [line.get_xdata()[0] for line in marks] == [60, 105, 150]
    assert command(run)[0] == 0
    assert "events acted at t = 60, 105, 150" in (run / "report.html").read_text()


STEEP = case({"u": "0.01 * laplacian(u) - ddx(u) + 0.3 * u - u^3"}, (0,))
HILLSIDE = case(
    {"w": "2 * laplacian(w) + 1.175 - w - w * n^2 + 17.3 * ddx(w)", "n": "laplacian(n) + w * n^2 - 0.45 * n"},
    (0.20979, 2.14500),
    (40,),
    (60.0,),
    "no-flux",
    {"end": 12.0, "method": "imex2", "dt": 0.025},
)


@pytest.mark.parametrize(
    ("document", "changes"),
    [
        (STEEP, stepped("euler", 0.1) | {"grid.advection": "upwind"}),
        thorough(STEEP, {}),
        thorough(
            case({"u": "-ddx(u^2 / 2)"}, ("1 + 0.01 * sin(2 * pi * x / Lx)",)), {"grid.advection": "upwind"}
        ),
        thorough(STEEP, {"grid.boundary": "no-flux"}),
        thorough(STEEP, stepped("imex-euler", 0.1)),
        thorough(STEEP, stepped("rk4", 0.1) | {"grid.mask": "x < 40"}),
        thorough(KLAUSMEIER, {"grid.advection": "upwind", "time.end": 0.5, "output.every": 0.25}),
        thorough(HILLSIDE, {"species.w.boundary": {"left": {"value": 0.2098}}}),
    ],
)
def test_a_run_under_a_limiter_is_judged_but_given_no_rate(tmp_path, document, changes):
    found = postprocess.check(run := solve(tmp_path / "run", changes, document))
    assert (found["verdict"], "limiter" in found["reason"]) == ("agrees", True), found["reason"]
    assert found["growth_rate"]["predicted"] is None
    assert (
        postprocess.check(relabel(run, tmp_path / "slow", {"parameters.speed": 1.1}))["verdict"]
        == "disagrees"
    )


def test_a_limiter_with_too_many_steps_to_follow_is_not_judged(tmp_path):
    changes = stepped("euler", 0.0005) | {"time.end": 2.0}
    found = postprocess.check(solve(tmp_path, changes, STEEP))
    assert (found["verdict"], "limiter" in found["reason"]) == ("not-applicable", True)
