"""Correct runs in a medium agree with its theory, and doctored copies do not."""

import shlex
from dataclasses import replace
from types import SimpleNamespace

import pytest

import mpird
import postprocess
from mpird.loading import load_case
from mpird.storage.reading import open_run

THOROUGH = pytest.mark.thorough


def judge(run):
    return SimpleNamespace(**postprocess.check(run))


def solved(folder, preset, *settings):
    mpird.run(load_case(preset, settings), folder)
    return open_run(folder)


def hastened(run, factor):
    """The same frames, said to be of equations whose every rate is this many times larger."""
    settings = []
    for species in run.case.species:
        pair = ", ".join(f'"{factor} * ({each.text})"' for each in species.diffusion)
        same = species.diffusion[0].key == species.diffusion[1].key
        diffusion = f"{factor} * ({species.diffusion[0].text})" if same else f"[{pair}]"
        settings.append(f"species.{species.name}.diffusion={diffusion}")
        settings.append(f"species.{species.name}.reaction={factor} * ({species.reaction.text})")
    return relabelled(run, *settings)


def relabelled(run, *settings):
    return replace(run, case=load_case(run.folder / "case.toml", settings))


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("bose-sites", ["time.end=600"]),
        ("bicoid", ["time.end=8"]),
        pytest.param("bose-reactive", [], marks=THOROUGH),
        pytest.param("bose-bonds", [], marks=THOROUGH),
        pytest.param("bose-bonds", ["parameters.p=0.15"], marks=THOROUGH),
        pytest.param("bose-bonds", ["time.method=imex2", "time.dt=5", "time.end=800"], marks=THOROUGH),
        pytest.param("bose-sites", ["time.method=imex-euler", "time.dt=4", "time.end=800"], marks=THOROUGH),
        pytest.param(
            "bose-reactive", ["time.method=imex-euler", "time.dt=4", "time.end=601"], marks=THOROUGH
        ),
        pytest.param("bose-sites", ["time.method=adaptive", "time.end=1000"], marks=THOROUGH),
        pytest.param("bose-sites", ["precision=float32", "species.a.noise=1e-5"], marks=THOROUGH),
        pytest.param("alam-tail", ["time.end=20"], marks=THOROUGH),
        pytest.param("alam-tail-flat", ["time.end=20"], marks=THOROUGH),
    ],
)
def test_a_run_agrees_and_a_rate_a_tenth_off_does_not(preset, settings, tmp_path):
    run = solved(tmp_path / "run", preset, *settings)
    found = judge(run)
    assert (found.verdict, found.tests[0]["result"]) == ("agrees", "passed")
    assert found.growth_rate["measured"] == pytest.approx(found.growth_rate["predicted"], rel=0.01)
    for factor in (0.9, 1.1):
        found = judge(hastened(run, factor))
        assert (found.verdict, found.tests[0]["result"]) == ("disagrees", "failed")


@pytest.mark.parametrize("preset", ["bose-bonds", pytest.param("bose-sites", marks=THOROUGH)])
@pytest.mark.thorough
def test_a_run_on_another_random_lattice_disagrees(preset, tmp_path):
    assert (
        judge(relabelled(solved(tmp_path / "run", preset, "time.end=600"), "seed=5")).verdict == "disagrees"
    )


def test_a_long_step_is_no_fault(tmp_path):
    """Euler's step turns a decay rate of 1 into -log(1 - 0.5) / 0.5."""
    species = {"u": {"diffusion": 0.01, "reaction": "-u", "initial": "uniform()"}}
    case = {"grid": {"cells": [8, 8], "mask": "x > 1"}, "species": species, "time": {"end": 2.0, "dt": 0.5}}
    mpird.run(case, tmp_path / "run")
    found = judge(open_run(tmp_path / "run"))
    assert (found.verdict, found.growth_rate["predicted"]) == ("agrees", pytest.approx(-1.386294))


@pytest.mark.parametrize(
    "settings",
    [
        ["output.every=none"],
        pytest.param(["output.stride=2"], marks=THOROUGH),
        pytest.param(["species.a.noise=0.01"], marks=THOROUGH),
        pytest.param(["species.a.initial=1", "species.h.initial=1"], marks=THOROUGH),
        pytest.param(["species.a.initial=1 + 5 * disk(9, 9, 4)"], marks=THOROUGH),
        pytest.param(["species.a.clip=[0.95, 1.05]"], marks=THOROUGH),
        pytest.param(["events=[{at = 100.0, parameters.mu_a = 0.012}]"], marks=THOROUGH),
    ],
)
def test_the_command_that_it_offers_measures_the_growth(settings, tmp_path):
    found = judge(solved(tmp_path / "a run", "bose-bonds", "time.end=6000", *settings))
    assert found.verdict in ("inconclusive", "not-applicable")
    assert found.tests[0]["result"] == "not possible"
    case, _, folder, *words = shlex.split(found.command.partition(" && ")[0])[3:]
    assert judge(solved(folder, case, *words[1::2])).verdict == "agrees"


@THOROUGH
def test_a_cluster_that_has_come_to_rest_to_rounding_is_no_fault(tmp_path):
    exchange = "v * (0.067 + u^2 / (1 + u^2)) - u"
    u, v = (f"{each} * (1 + 1e-3 * (2 * uniform() - 1))" for each in (0.2457244054711682, 1.9825712703463831))
    case = {
        "seed": 9526,
        "grid": {"cells": [75], "size": [106.76], "boundary": "no-flux", "mask": "uniform() < 0.85"},
        "parameters": {"u": "U", "v": "V"},
        "species": {
            "U": {"diffusion": 1, "reaction": exchange, "initial": u},
            "V": {"diffusion": 18.74, "reaction": f"-({exchange})", "initial": v},
        },
        "time": {"end": 300, "method": "heun", "dt": 0.021},
        "output": {"every": 30},
    }
    mpird.run(case, tmp_path)
    assert postprocess.check(tmp_path)["verdict"] == "agrees"
