"""Every method on 3, 4 and 16 ranks against one rank, and the spectral presets against theory."""

import json
import sys

import numpy as np
import pytest

from mpird import open_run
from mpird.loading import load_case
from mpird.methods import method_of, registry
from tests.features import MASK, WALLS, merged, method
from tests.steppers.scenarios import DIRECT, ITERATIVE, SPECTRAL, line, scenario
from tests.support import REDUCED, ROOT, mpirun, run, sampled, solve

pytestmark = pytest.mark.mpi

# Fewer rows than 16 ranks, and fewer modes along x, so that some slabs are empty.
CELLS = [13, 11]
PLAIN = {
    "grid": {"cells": CELLS},
    "species": {"u": {"diffusion": 1, "reaction": "u * (1 - u)", "initial": "x * y / 150"}},
    "time": {"end": 0.125, "dt": 0.05},
}
CASES = {
    **{name: scenario(name, CELLS) for name in DIRECT | ITERATIVE},
    **{f"{name}-5-point": merged(PLAIN, method(name)) for name in registry()},
    **{
        f"{name}-spectral": merged(PLAIN, method(name), SPECTRAL)
        for name in registry()
        if name != "rosenbrock"
    },
    "imex2-mask": merged(PLAIN, method("imex2"), MASK),
    "imex2-line": line("imex2", WALLS),
    "compiled-transforms": merged(PLAIN, SPECTRAL, {"grid": {"cells": [64, 72], "size": [13.0, 11.0]}}),
    "two-rows": merged(PLAIN, SPECTRAL, {"grid": {"cells": [16, 2]}}),
}
QUICK = [
    ("etdrk4-spectral", 16),
    ("etdrk4-x-walls", 3),
    ("compiled-transforms", 3),
    ("etdrk4-y-walls", 4),
    ("imex2-open-walls", 4),
    ("adaptive-spectral", 3),
    ("imex2-mask", 4),
    ("imex2-line", 3),
]
EXHAUSTIVE = sampled([(name, ranks) for name in CASES for ranks in (3, 4, 16)], 13)


def tolerance(name):
    case = load_case(CASES[name])
    if method_of(case).scheme(case):
        return 0
    if case.precision == "float32":
        return 2e-6
    return 1e-10 if name in (*ITERATIVE, "imex2-mask", "imex2-line") else 1e-12


@pytest.mark.parametrize(
    "jobs",
    [pytest.param(QUICK, marks=pytest.mark.thorough), pytest.param(EXHAUSTIVE, marks=pytest.mark.slow)],
    ids=["some", "all"],
)
def test_many_ranks_agree_with_one(jobs, tmp_path):
    listed = [[ranks, CASES[name], f"{name}-{ranks}"] for name, ranks in jobs]
    (tmp_path / "jobs.json").write_text(json.dumps(listed))
    result = mpirun(16, ROOT / "tests/lattice/layouts_worker.py", tmp_path, timeout=60 * len(jobs))
    assert result.returncode == 0, result.stderr
    for name, ranks in jobs:
        alone, shared = solve(CASES[name]), np.load(tmp_path / f"{name}-{ranks}.npz")
        assert (shared["ranks"].prod(), shared["step"]) == (ranks, alone.clock.step)
        np.testing.assert_allclose(
            shared["values"], alone.values, rtol=0, atol=tolerance(name), err_msg=f"{name} on {ranks} ranks"
        )


def test_a_line_is_refused_by_the_spectral_stencil_before_anything_is_written(tmp_path):
    settings = ["--set", "grid.cells=[64]", "--set", "grid.size=[32.0]"]
    result = mpirun(2, "-m", "mpird", "spectral-spots", *settings, "--out", tmp_path / "run")
    assert result.returncode == 2
    assert result.stderr.count("Run it on one rank") == 1
    assert not (tmp_path / "run").exists()


def check(preset, folder, *settings):
    options = [word for setting in settings for word in ("--set", setting)]
    result = mpirun(4, "-m", "mpird", preset, *options, "--out", folder, timeout=3600)
    assert result.returncode == 0, result.stderr
    result = run([sys.executable, "-m", "postprocess", "check", folder, "--json"])
    report = json.loads(result.stdout)
    assert report["verdict"] == "agrees", report["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "wavenumber"),
    sampled([("spectral-spots", 1.14), ("spectral-snake", 1.13), ("spectral-honeycomb", 1.18)], 3),
)
def test_the_spectral_presets_agree_with_theory_on_4_ranks(preset, wavenumber, tmp_path):
    check(preset, tmp_path, f"time.end={300 if REDUCED else 3000}")
    # The strongest mode, against a separate NumPy calculation from other noise. Modes are 0.098 apart.
    last, along = open_run(tmp_path)["u"][-1], 2 * np.pi * np.fft.fftfreq(128, 0.5)
    strongest = np.abs(np.fft.fft2(last - last.mean())).argmax()
    assert np.hypot(along, along[:, None]).flat[strongest] == pytest.approx(wavenumber, abs=0.05)


@pytest.mark.thorough
def test_a_small_spectral_preset_agrees_with_theory_on_4_ranks(tmp_path):
    small = ["grid.cells=[48,48]", "grid.size=[24.0,24.0]", "time.end=48", "time.dt=2", "output.every=2"]
    check("spectral-spots", tmp_path, *small)
