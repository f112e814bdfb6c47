"""Steady states and their branches, against closed forms, published values and runs in time."""

import csv
import json
from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, minimize_scalar, root

import mpird
import postprocess
from mpird.loading import case_text
from postprocess.continuation import branch
from postprocess.continuation.diagram import Diagram
from postprocess.continuation.family import Family, Range
from postprocess.continuation.results import describe

WAVE = np.sqrt(np.sqrt(2) - 1)
"""Schnakenberg's critical wavenumber."""
HELD = {"boundary": {"value": 0}}


def case(cells, size, parameters, boundary="no-flux", **species):
    grid = {"cells": cells, "size": size, "boundary": boundary}
    return {"grid": grid, "time": {"end": 1}, "parameters": parameters, "species": species}


def diffusing(diffusion, reaction, initial, **more):
    return {"diffusion": diffusion, "reaction": reaction, "initial": initial, **more}


def schnakenberg(cells, halves=1, boundary="no-flux", start="a"):
    u, v = diffusing(1, "u^2 * v - u", start), diffusing(60, "a - u^2 * v", "1 / a")
    return case(cells, [halves * np.pi / WAVE] * len(cells), {"a": 3}, boundary, u=u, v=v)


def bratu(cells):
    return case(cells, [1] * len(cells), {"a": 1}, u=diffusing(1, "a * exp(u)", 0, **HELD))


def squared(wavenumber, spacing):
    """What the lattice's Laplacian makes of q²."""
    return (2 / spacing * np.sin(wavenumber * spacing / 2)) ** 2


def turing_point(q2):
    return np.sqrt(60 * q2 * (1 - q2) / (1 + q2))


def found(result, kind, on=0):
    return [
        each["parameter"] for each in result["bifurcations"] if (each["kind"], each["branch"]) == (kind, on)
    ]


def test_bratus_fold_is_the_lattices_own_and_near_the_continuums():
    def parameter(peak, cells=24):
        def at_wall(a):
            before = now = peak
            for _ in range(cells // 2):
                before, now = now, 2 * now - before - a * np.exp(now) / cells**2
            return before + now

        return brentq(at_wall, 1, 5, xtol=1e-13)

    exact = -minimize_scalar(lambda peak: -parameter(peak), (1, 1.2, 1.5)).fun
    result = postprocess.branches(bratu([24]), "a=3.45:3.7")
    assert found(result, "fold") == pytest.approx([exact], rel=1e-7)
    assert exact == pytest.approx(3.513830719, rel=2e-3)
    points, fold = result["branches"][0]["points"], result["bifurcations"][0]["point"]
    assert [each["unstable"] for each in points] == [0] * (fold + 1) + [1] * (len(points) - fold - 1)


@pytest.mark.thorough
def test_bratus_fold_in_a_box_is_that_of_a_separate_calculation():
    """With the mean given, the parameter is one more unknown of a dense system, and the fold is its peak."""
    cells = (3, 4, 5)

    def second(count):
        matrix = np.eye(count, k=1) + np.eye(count, k=-1) - np.diag([3] + [2] * (count - 2) + [3])
        return count**2 * matrix

    laplacian = reduce(sparse.kronsum, map(second, cells)).toarray()

    def parameter(mean):
        def misses(x):
            return np.append(laplacian @ x[:-1] + x[-1] * np.exp(x[:-1]), x[:-1].mean() - mean)

        return root(misses, np.append(np.full(60, mean), 9), method="lm").x[-1]

    exact = -minimize_scalar(lambda mean: -parameter(mean), bounds=(0.3, 1), method="bounded").fun
    result = postprocess.branches(bratu(list(cells)), f"a={0.98 * exact}:{1.02 * exact}")
    assert found(result, "fold") == pytest.approx([exact], rel=1e-7)


def test_a_cube_loses_its_uniform_state_to_three_modes_at_once():
    cube = case([4] * 3, [np.pi] * 3, {"r": 0}, u=diffusing(1, "r * u - u^3", 0))
    (point,) = postprocess.branches(cube, "r=0.9:1", depth=0)["bifurcations"]
    assert (point["parameter"], point["multiplicity"]) == (pytest.approx(squared(1, np.pi / 4), rel=1e-7), 3)


def test_the_brusselators_hopf_point_as_the_lattices_size_varies():
    u = diffusing(0.008, "2 - 6.45 * u + u^2 * v", 2, boundary={"value": 2})
    v = diffusing(0.004, "5.45 * u - u^2 * v", 2.725, boundary={"value": 2.725})
    (hopf,) = postprocess.branches(case([60], ["L"], {"L": 1}, u=u, v=v), "L=0.8:0.3")["bifurcations"]
    assert hopf["kind"] == "hopf"
    assert hopf["parameter"] == pytest.approx(np.sqrt(0.012 * squared(np.pi, 1 / 60) / 0.45), rel=1e-7)
    assert hopf["frequency"] == pytest.approx(np.sqrt(4 * 5.45 - 4.15**2), rel=1e-6)


@pytest.mark.parametrize(("halves", "boundary"), [(1, "no-flux"), (2, "periodic")])
def test_schnakenbergs_turing_point_gives_one_branch_of_stable_stripes(halves, boundary):
    result = postprocess.branches(schnakenberg([12 * halves], halves, boundary), "a=3.3:3")
    (onset,) = result["bifurcations"]
    assert onset["parameter"] == pytest.approx(turing_point(squared(WAVE, np.pi / WAVE / 12)), rel=1e-7)
    assert onset["multiplicity"] == halves
    _, stripes = result["branches"]
    assert stripes["complete"] and not any(each["unstable"] for each in stripes["points"])
    assert stripes["points"][-1]["u_max"] - stripes["points"][-1]["u_min"] > 2


def test_the_amplitude_equation_of_a_pitchfork_in_odd_units():
    bistable = case([16], [np.pi], {"r": 0}, u=diffusing(1, "r * u - 1e18 * u^3", 0, **HELD))
    result = postprocess.branches(bistable, "r=0.5:1.5", most=2)
    for each in result["branches"][1]["prediction"][1:]:
        growth = each["parameter"] - squared(1, np.pi / 16)
        assert each["u_rms"] * np.sqrt(2) == pytest.approx(1e-9 * np.sqrt(4 * growth / 3), rel=1e-3)
    assert result["branches"][1]["prediction"] and "not all were followed" in result["notes"][0]


@pytest.mark.parametrize("offset", [0, pytest.param(300, marks=pytest.mark.thorough)])
def test_a_hysteresis_loop_is_found_however_flat(offset):
    loop = case([2], [0.1], {"p": 0}, u=diffusing(1, f"p + (u - {offset}) - (u - {offset})^3", offset - 2))
    assert found(postprocess.branches(loop, "p=-3:3"), "fold") == pytest.approx(np.array([2, -2]) / 27**0.5)


def test_an_isola_is_followed_once_round():
    ring = case([2], [0.1], {"p": 0}, u=diffusing(1, "1 - p^2 - (u - 3)^2", 4))
    family = Family(
        mpird.load_case(ring), Range("p", "parameters.p", 0.0, -2.0, 2.0), np.full((1, 1, 2), 4.0)
    )
    (diagram := Diagram(family)).explore(2, 8, 400)
    result = describe(diagram)
    (only,) = result["branches"]
    assert only["complete"] and "closes" in only["end"]
    assert found(result, "fold") == pytest.approx([-1, 1])
    assert all(np.hypot(each["parameter"], each["u_max"] - 3) == pytest.approx(1) for each in only["points"])


def test_a_conserved_total_follows_the_start_and_gives_no_eigenvalue():
    u, v = diffusing(0.1, "v - 2 * u", "M * x"), diffusing(1, "2 * u - v", 0)
    exchange = case([60], [2], {"M": 3}, u=u, v=v)
    result = postprocess.steady(exchange)
    assert (result["totals"], result["state"]["u_max"]) == (1, pytest.approx(1))
    q2 = squared(np.pi / 2, 1 / 30)
    slowest = np.linalg.eigvals([[-2 - 0.1 * q2, 1], [2, -1 - q2]]).max()
    assert result["eigenvalues"][0] == pytest.approx([slowest, 0])
    last = postprocess.branches(exchange, "M=3:6", points=4)["branches"][0]["points"][-1]
    assert last["parameter"] > 3.05 and last["v_mean"] == pytest.approx(last["parameter"] * 2 / 3)


@pytest.mark.thorough
def test_cahn_hilliards_spinodal_on_a_ring_keeps_its_total_and_may_slide():
    mixture = case(
        [16], [8], {"m": 0}, "periodic", u={"rate": "laplacian(u^3 - u - laplacian(u))", "initial": "m"}
    )
    result = postprocess.branches(mixture, "m=-0.5:-0.2")
    assert found(result, "branch") == pytest.approx([-np.sqrt((1 - squared(np.pi / 4, 0.5)) / 3)], rel=1e-7)
    last = result["branches"][1]["points"][-1]
    assert (last["u_mean"], last["unstable"]) == (pytest.approx(-0.2), 0) and last["u_max"] > 0.3


def test_double_eigenvalues_in_a_mask_are_counted_twice():
    square = case([16, 16], [16, 16], {}, u=diffusing(1, "0.1 * u", 0))
    result = postprocess.steady(square, {"grid.mask": "max(x, y) < 12"})
    one = squared(np.pi / 12, 1)
    assert result["unstable"] == 3
    assert np.array(result["eigenvalues"])[:4, 0] == pytest.approx(0.1 - one * np.array([0, 1, 1, 2]))


def test_a_population_in_a_stream_washes_out_at_the_true_rate():
    u = {"rate": "0.1 * laplacian(u) - ddx(u) + 2 * u * (1 - u)", "initial": 0, **HELD}
    result = postprocess.steady(case([400], [20], {}, u=u), {"grid.advection": "central"})
    assert result["eigenvalues"][0][0] == pytest.approx(
        2 - 80 + 2 * np.sqrt(30 * 50) * np.cos(np.pi / 400), 1e-3
    )


@pytest.mark.parametrize("speed", [1, 2])
def test_no_stability_is_given_where_rounding_decides_it(speed):
    u = {"rate": f"0.1 * laplacian(u) - {speed} * ddx(u) + u", "initial": 0, **HELD}
    v = {"rate": f"0.1 * laplacian(v) + {speed} * ddx(v) + u", "initial": 0, **HELD}
    with pytest.raises(mpird.RunError, match="stability cannot be told"):
        postprocess.steady(case([200], [20 / speed], {}, u=u, v=v), {"grid.advection": "central"})


@pytest.mark.thorough
@pytest.mark.parametrize("unstable", [0, 1])
def test_a_run_from_the_diagram_stays_or_leaves_at_the_predicted_rate(unstable, tmp_path):
    points = postprocess.branches(bratu([12]), "a=3.2:3.6", out=tmp_path)["branches"][0]["points"]
    point = points[-unstable]
    start = {"file": str(tmp_path / "states.npz"), "frame": point["point"]}
    settings = {"parameters.a": point["parameter"], "parameters.start": start | {"dataset": "u"}}
    settings |= {"species.u.initial": "start + 1e-5", "output.every": 0.25, "time.tolerance": 1e-10}
    mpird.run(mpird.load_case(bratu([12]), settings | {"time.end": 0.75}), tmp_path / "run")
    state = np.load(tmp_path / "states.npz")["u"][point["point"]]
    before, after = np.abs(mpird.open_run(tmp_path / "run")["u"][-2:] - state).max(axis=1)
    assert (point["unstable"], after > 1e-5) == (unstable, unstable)
    assert np.log(after / before) / 0.25 == pytest.approx(point["growth"], rel=0.01)


@pytest.mark.thorough
def test_the_commands_start_from_a_run_and_write_what_a_case_can_start_from(command, tmp_path):
    stripe = schnakenberg([64], start="a + cos(pi * x / Lx)")
    mpird.run(mpird.load_case(stripe, {"time.end": 30}), run := tmp_path / "run")
    status, output, _ = command("steady", run, "--json", "--out", tmp_path)
    assert status == 0 and json.loads(output) == postprocess.steady(run)
    assert json.loads(output)["eigenvalues"][0][0] == pytest.approx(-0.11434, rel=1e-3)
    restart = {f"species.{name}.initial": {"file": str(tmp_path / "state.npz")} for name in "uv"}
    assert postprocess.steady(stripe, restart)["moved"] < 1e-9
    status, output, _ = command("branches", run, "--vary", "a=2.95:3.3", "--depth", 0, "--out", tmp_path)
    assert status == 0 and "a = 2.95: it reaches the end" in output and "it joins another branch" in output
    with (tmp_path / "branches.csv").open() as table:
        tip = list(csv.DictReader(table))[-1]
    assert float(tip["parameter"]) == pytest.approx(turing_point(squared(WAVE, np.pi / WAVE / 64)), rel=1e-6)


def test_json_comes_with_no_files_that_were_not_asked_for(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "bratu.toml").write_text(case_text(bratu([8])))
    assert command("steady", path, "--json")[0] == 0
    assert command("branches", path, "--vary", "a=1:2", "--points", 3, "--json")[0] == 0
    assert list(tmp_path.iterdir()) == [path]
    assert command("steady", path)[0] == 0 and (tmp_path / "steady" / "state.npz").exists()


def test_an_interruption_keeps_what_was_found(command, monkeypatch, tmp_path):
    def correct(family, guess, direction, real=branch.correct):
        if guess[-1] > 0.2:
            raise KeyboardInterrupt
        return real(family, guess, direction)

    monkeypatch.setattr(branch, "correct", correct)
    (path := tmp_path / "bratu.toml").write_text(case_text(bratu([8])))
    status, output, _ = command("branches", path, "--vary", "a=1:4", "--out", tmp_path)
    assert status == 130 and "STOPS" in output and "interrupted" in output
    assert len(np.load(tmp_path / "states.npz")["u"]) > 3 and (tmp_path / "diagram.png").exists()


def test_a_branch_that_cannot_go_on_says_where_and_why(command, tmp_path):
    switch = case([2], [1], {"p": 0}, u=diffusing(1, "p + (u > 0.5) - u", 0))
    (path := tmp_path / "switch.toml").write_text(case_text(switch))
    status, output, _ = command("branches", path, "--vary", "p=0:1", "--json", "--out", tmp_path)
    (only,) = json.loads(output)["branches"]
    assert status == 1
    assert not only["complete"] and "cannot go on" in only["end"]
    assert only["points"][-1]["parameter"] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("vary", "settings", "words"),
    [
        ("b=1:2", {}, "no 'b' to vary"),
        ("a=1", {}, "not a range"),
        ("a=1:2", {"parameters.a": "x"}, "not one number"),
        ("a=1:2", {"grid.cells": [10**7]}, "at most 300,000 cells"),
        ("a=1:2", {"species.u.reaction": "a * sin(t)"}, "change with time"),
        ("a=1:2", {"species.u.reaction": "a * sin(t) * x - u"}, "change with time"),
        ("a=0.31:1", {"grid.mask": "x < a"}, "changes which cells"),
        ("a=5:6", {}, "no steady state was found from a = 5"),
    ],
)
def test_refusals(vary, settings, words):
    with pytest.raises(mpird.MpirdError, match=words):
        postprocess.branches(bratu([8]), vary, settings)


@pytest.mark.thorough
def test_a_double_point_on_a_square_gives_stripes_and_spots(tmp_path):
    result = postprocess.branches(schnakenberg([8, 8]), "a=3.3:3", out=tmp_path)
    assert [each["multiplicity"] for each in result["bifurcations"]] == [2]
    states = np.load(tmp_path / "states.npz")["u"]
    stripes, spots = (states[each["points"][-1]["point"]] for each in result["branches"][1:])
    assert min(np.ptp(stripes, axis=axis).max() for axis in (0, 1)) < 1e-6 < 1 < np.ptp(stripes)
    assert np.ptp(spots) > 1 and (np.allclose(spots, spots.T) or np.allclose(spots[::-1], spots[::-1].T))


@pytest.mark.thorough
def test_bratus_fold_on_a_square():
    coarse, fine = (found(postprocess.branches(bratu([n, n]), "a=6.7:6.9"), "fold")[0] for n in (12, 24))
    assert (4 * fine - coarse) / 3 == pytest.approx(6.808124423, rel=1e-4)


@pytest.mark.thorough
def test_swift_hohenbergs_localised_states_snake():
    """Burke and Knobloch (2007) put the edges of the pinning region at r = -0.7126 and -0.6267."""
    rate = "r * u - u - 2 * laplacian(u) - laplacian(laplacian(u)) + 2 * u^3 - u^5"
    localised = case([128], [30], {"r": 0}, u={"rate": rate, "initial": "1.1 * cos(x) / cosh(x / 2)"})
    folds = found(postprocess.branches(localised, "r=-0.4:-0.9", depth=0, points=200), "fold")
    assert folds[2:5] == pytest.approx([-0.7126, -0.6267, -0.7126], abs=1e-3)
