"""What the check says of ordinary problems: their state, their story, their numerics and the next step."""

import sys

import numpy as np
import pytest
from pytest import approx

import postprocess
from mpird import load_case, run
from postprocess.theory.states import case_states
from tests import support
from tests.postprocess.runs import edit_frames, solve, wave, write_run


def line(cells, size, time, every, **species):
    tables = {
        name: dict(zip(("diffusion", "reaction", "initial"), each, strict=True))
        for name, each in species.items()
    }
    grid = {"cells": [cells], "size": [size], "boundary": "no-flux"}
    return {"grid": grid, "time": time, "output": {"every": every}, "species": tables}


def checked(folder, document):
    run(document, folder)
    return postprocess.check(folder)


def results(result):
    return {each["name"]: each["result"] for each in result["tests"]}


def test_the_text_leads_with_one_sentence_and_lists_each_test(command, turing):
    result, lines = postprocess.check(turing), command("check", turing)[1].splitlines()
    assert lines[0] == f"agrees: {result['summary']}"
    assert result["summary"].startswith("A pattern") and result["summary"].count(".") == 1
    assert results(result).items() >= {"growth": "passed", "wavelength": "passed"}.items()
    for each in result["tests"]:
        assert any(text.split()[0] == each["name"] and each["detail"] in text for text in lines)
    assert result["command"] is None and result["numerics"]["warnings"] == []


def test_a_case_lists_only_states_with_its_own_totals():
    exchange = "v * (0.1 + u^2 / (1 + u^2)) - u"
    document = line(
        8, 8, {"end": 1}, 1, u=(1, exchange, "0.5 + 0.2 * normal()"), v=(9, f"-({exchange})", 1.5)
    )
    # u + v = 2 makes the steady state a root of a cubic.
    roots = np.roots([-2.1, 2.2, -1.1, 0.2])
    (u,) = roots[roots.imag == 0].real
    assert [state.values for state in case_states(load_case(document))] == [approx((u, 2 - u), rel=1e-9)]


@pytest.mark.thorough
def test_a_run_from_the_centre_of_a_ring_of_states(tmp_path):
    damping, start = "(4 - p^2 - q^2) / 4", "1e-5 * normal()"
    species = {"p": (1, f"(0.5 * p - q) * {damping}", start), "q": (1, f"(p + 0.5 * q) * {damping}", start)}
    result = checked(tmp_path, line(16, 16, {"end": 6, "dt": 0.02, "method": "rk4"}, 1, **species))
    assert (result["verdict"], result["steady_state"]) == ("agrees", {"p": 0, "q": 0})
    assert result["growth_rate"]["measured"] == approx(0.5, rel=1e-4)


X = np.arange(64) + 0.5
RIPPLE = wave(5, 0, (1, 64))[0]


@pytest.mark.parametrize(
    ("outcome", "words", "field"),
    [
        ("saturated", "by t = 10, and has settled", lambda t: 2 + RIPPLE / (1 + np.exp(9.5 - t))),
        ("growing", "has not levelled off", lambda t: 2 + RIPPLE * np.exp((t - 20) / 4)),
        ("collapsed", "another state, u = 0", lambda t: (2 + RIPPLE / (1 + np.exp(9.5 - t))) * (t < 15)),
        ("collapsed", "faded again", lambda t: 2 + RIPPLE * np.exp(-((t - 8) ** 2) / 4)),
        ("decayed", "leaving u = 2", lambda t: 2 + RIPPLE * np.exp(-t)),
        ("oscillates", "from 1 to 3", lambda t: 2 + 0 * X + np.sin(np.pi * t / 2)),
        ("moving", "keeps moving", lambda t: 2 + np.roll(RIPPLE, 3 * t)),
        ("front", "crossed the domain by t = 15", lambda t: 1 / (1 + np.exp(X - 4 - 4 * t))),
        ("front", "over 69%", lambda t: 1 / (1 + np.exp(X - 4 - 2 * t))),
        ("uniform", "stayed uniform", lambda t: 0 * X + t),
    ],
)
def test_the_story_comes_from_all_frames(tmp_path, outcome, words, field):
    story = postprocess.check(write_run(tmp_path, [field(t) for t in range(21)]))["story"]
    assert (story["outcome"], words in story["text"]) == (outcome, True), story


@pytest.mark.thorough
def test_the_steps_share_of_the_growth_is_named_with_a_dt_that_would_do(tmp_path):
    species = {"u": (1, "0.1 * u - 2 * v", "1e-4 * normal()"), "v": (1, "2 * u + 0.1 * v", 0)}
    result = checked(tmp_path / "coarse", line(16, 16, {"end": 20, "dt": 0.02}, 2, **species))
    excess = np.log(abs(1 + 0.02 * (0.1 + 2j))) / 0.02 / 0.1 - 1
    assert result["numerics"]["step_error"] == approx(excess)
    assert f"adds {excess:.0%}" in result["summary"] and "time.dt = 0.001 " in result["reason"]
    finer = checked(
        tmp_path / "fine", line(16, 16, {"end": 20, "dt": result["numerics"]["dt"]}, 2, **species)
    )
    assert finer["growth_rate"]["measured"] == approx(0.1, rel=0.02)
    assert finer["numerics"]["warnings"] == []


@pytest.mark.thorough
def test_the_printed_command_measures_the_growth(tmp_path):
    changes = {"species.u.initial": "steady(u) * (0.3 + 1.4 * uniform())", "species.u.clip": [0, 50]}
    result = postprocess.check(solve(tmp_path / "it's $loud", changes | {"output.every": 75.0}))
    assert (results(result)["growth"], results(result)["wavelength"]) == ("not possible", "passed")
    assert "the wavelength is as theory predicts" in result["summary"]
    script = f'python() {{ "{sys.executable}" "$@"; }}; {result["command"]}'
    done = support.run(["bash", "-c", script], timeout=120)
    assert done.returncode == 0, done.stderr
    assert results(postprocess.check(tmp_path / "it's $loud-linear"))["growth"] == "passed"


@pytest.mark.thorough
def test_a_finite_seed_can_last_at_the_linear_threshold(tmp_path):
    # The Brusselator's threshold, from B = (1 + A / √d)². Spots are subcritical, so they last.
    ratio = (4.5 / (3**0.5 - 1)) ** 2
    seed = "4.5 + 0.4 * (cos(4 * pi * x / Lx) + 2 * cos(2 * pi * x / Lx) * cos(2 * pi * y / Ly))"
    species = {"u": (1, "4.5 - 4 * u + u^2 * v", seed), "v": (ratio, "3 * u - u^2 * v", 2 / 3)}
    grid = {"cells": [24, 14], "size": [14.55, 8.4]}
    document = line(0, 0, {"end": 200, "dt": 0.002}, 20, **species) | {"grid": grid}
    result = checked(tmp_path, document)
    assert result["verdict"] == "not-applicable"
    assert "at the linear threshold" in result["reason"] and "finite noise" in result["reason"]
    assert "spots" in result["summary"]


@pytest.mark.thorough
def test_stripes_near_onset_have_the_predicted_amplitude(tmp_path):
    """The Brusselator with A = 4.5 and B = 4 sets in at Dv = 20.25 and q = 1."""
    species = {
        "u": (1, "4.5 - 5 * u + u^2 * v", "4.5 + 0.01 * cos(x)"),
        "v": (21.5, "4 * u - u^2 * v", 4 / 4.5),
    }
    time = {"end": 400, "dt": 0.02, "method": "imex2"}
    result = checked(tmp_path, line(32, 2 * np.pi, time, 10, **species))
    assert (result["verdict"], results(result)["amplitude"]) == ("agrees", "passed")

    def shrink(file):
        for name, value in (("u", 4.5), ("v", 4 / 4.5)):
            file[name][...] = value + 0.6 * (file[name][...] - value)

    result = postprocess.check(edit_frames(tmp_path, shrink, slice(-10, None)))
    assert (result["verdict"], results(result)["amplitude"]) == ("disagrees", "failed")


@pytest.mark.thorough
def test_no_random_run_is_accused_and_every_doctored_copy_is():
    script = support.ROOT / "run/studies/check_accuracy.py"
    done = support.run([sys.executable, script, "--cases", "15", "--processes", "2"], timeout=600)
    assert done.returncode == 0, done.stderr
    *_, alarms, doctored, caught, _ = map(
        int, done.stdout.strip().splitlines()[-1].strip("| ").split("|")[1:]
    )
    assert alarms == 0 and caught == doctored >= 10
