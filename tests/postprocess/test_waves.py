"""Speeds, periods and spiral tips against exact solutions, and means over seeds."""

import json
import sys

import numpy as np
import pytest
from pytest import approx

import mpird
import postprocess
from mpird.loading import case_text
from postprocess.measures.pattern import measure
from postprocess.measures.spectrum import spectrum
from postprocess.measures.transforms import Axis
from postprocess.measures.waves import period
from tests import support
from tests.postprocess.runs import edit_frames, relabel, write_run
from tests.postprocess.test_reports import rows_of

Y, X = np.indices((48, 64)) + 0.5


def rotor(every):
    """u + i v turns once in 2π / 3, and a wave of wavenumber 1/2 with it."""
    species = {
        "u": {"diffusion": 0, "reaction": "-3 * v", "initial": "cos(x / 2)"},
        "v": {"diffusion": 0, "reaction": "3 * u", "initial": "sin(x / 2)"},
    }
    grid = {"cells": [48], "size": ["8 * pi"]}
    return {"grid": grid, "species": species, "time": {"end": 60 * every}, "output": {"every": every}}


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: np.tanh((10 + 3.3 * t - X[0]) / 2),
        lambda t: np.tanh((8 + 3.3 * t - 0.6 * X - 0.8 * Y) / 2),
        lambda t: np.tanh((3 + 3.3 * t - np.hypot(X - 32, Y - 24)) / 2),
        lambda t: np.exp(-(((X - 10 - 3.3 * t) / 2.5) ** 2)),
        lambda t: np.tanh((22 - 3.3 * t - np.linalg.norm(np.indices((24,) * 3), axis=0)) / 2),
    ],
)
def test_the_speed_of_a_front_a_ring_or_a_pulse(tmp_path, shape):
    found = postprocess.measure(write_run(tmp_path, [shape(t) for t in range(6)], boundary="no-flux"))
    assert (found["speed"], found["period"], found["tips"]) == (approx(3.3, rel=0.01), None, [])
    assert found["measures"][3]["speed"] == approx(3.3, rel=0.02)


def test_a_pattern_that_stands_has_no_speed(tmp_path):
    found = postprocess.measure(write_run(tmp_path, [(1 + t) * np.cos(X / 2) + 0.1 * t for t in range(20)]))
    assert (found["speed"], found["period"]) == (None, None)


def test_a_front_that_is_twice_as_fast_along_x_has_no_one_speed(tmp_path):
    fields = [np.tanh(4 + 3 * t - np.hypot(X / 2, Y)) for t in range(8)]
    assert postprocess.measure(write_run(tmp_path, fields, boundary="no-flux"))["speed"] is None


def test_a_paced_sheet_with_fibres_has_no_one_speed_though_a_piece_of_its_front_has(tmp_path):
    mpird.run("paced-heart", tmp_path)
    assert postprocess.measure(tmp_path)["speed"] is None


@pytest.mark.parametrize("phase", range(6))
def test_two_periods_are_enough_at_any_phase(phase):
    times = np.linspace(0, 4.2, 200)
    assert period(times, np.sin(2 * np.pi * times + phase)) == approx(1, rel=0.01)


def test_isochrones_and_a_probes_period(tmp_path):
    species = {"u": {"diffusion": 0, "reaction": "3 * cos(3 * t - x / 8)", "initial": "-sin(x / 8)"}}
    case = {
        "grid": {"cells": [16, 4]},
        "species": species,
        "time": {"end": 20},
        "output": {"probes_every": 0.05},
    }
    mpird.run(
        case | {"maps": {"arrival": {"first": "u > 0"}}, "probes": {"one": "at(u, 2.5, 1.5)"}}, tmp_path
    )
    assert postprocess.measure(tmp_path)["probe_periods"] == {"one": approx(2 * np.pi / 3, rel=1e-3)}
    (lines,) = postprocess.figure(tmp_path, "isochrones").axes[0].collections
    drawn = [
        (time, path.vertices[:, 0])
        for time, path in zip(lines.levels, lines.get_paths(), strict=True)
        if len(path)
    ]
    assert len(drawn) > 8 and all(x == approx(24 * time, abs=0.05) for time, x in drawn)


def test_a_wave_train_has_a_period_unless_the_frames_are_a_stroboscope(tmp_path):
    found = postprocess.measure(mpird.run(rotor(0.25), tmp_path / "close") and tmp_path / "close")
    assert (found["period"], found["speed"]) == approx((2 * np.pi / 3, 6), rel=3e-3)
    # Between these frames it turns 1.12 times.
    found = postprocess.measure(mpird.run(rotor(0.25 + 2 * np.pi / 3), tmp_path / "far") and tmp_path / "far")
    assert (found["period"], found["speed"]) == (None, None)


def test_four_tips_are_followed_across_an_edge_with_their_senses(command, tmp_path):
    def pair(t):
        return (np.sin(np.pi * (X - 26.3 - 2 * t) / 32) + 1j * np.sin(np.pi * (Y - 9.2) / 24)) * np.exp(
            0.7j * t
        )

    source = write_run(tmp_path / "u", [pair(t).real for t in range(6)])
    edit_frames(source, lambda file: file.create_dataset("v", data=pair(file.attrs["time"]).imag))
    folder = relabel(source, tmp_path / "uv", {"species.v": {"diffusion": 0.0, "initial": 0.0}})
    assert command("measure", folder, "--level", 0)[0] == 0
    rows = np.array([list(row.values()) for row in rows_of(folder / "measures-tips.csv")], float)
    paths = sorted(
        (rows[rows[:, 1] == path] for path in set(rows[:, 1])), key=lambda path: tuple(path[0, 3:].round())
    )
    starts = [(26.3, 9.2, 1), (26.3, 33.2, -1), (58.3, 9.2, -1), (58.3, 33.2, 1)]
    for path, (x, y, charge) in zip(paths, starts, strict=True):
        expected = [[charge, (x + 2 * t) % 64, y] for t in range(6)]
        assert path[:, 2:] == approx(np.array(expected), abs=0.15)
    assert len(postprocess.figure(folder, "tips").axes[0].lines) == 4


@pytest.mark.parametrize("turns", [1.2, 2.1, 2.7, 3.5, 4.5, 7])
def test_a_turning_spirals_wavelength_is_true_or_absent(turns):
    """An Archimedean spiral, in a box of so many wavelengths."""
    places = np.tensordot([1j, 1], np.indices((96, 96)) - 43.5, 1) * turns / 96
    phases = 2 * np.pi * (abs(places) - np.arange(12)[:, None, None] / 12) - np.angle(places)
    found = [measure(np.exp(2 * np.cos(each)), periodic=(False, False)).wavelength for each in phases]
    assert all(each == approx(96 / turns, rel=0.1) for each in found if each or turns > 4)


def test_a_turing_pattern_has_no_tips(turing):
    assert postprocess.measure(turing)["tips"] == []


@pytest.mark.parametrize("shape", [(4096,), (96, 96), (24, 24, 24)])
def test_white_noise_has_a_level_structure_factor(shape):
    field = 3 * np.random.default_rng(0).normal(size=shape)
    values = spectrum([field], tuple(Axis(cells, 0.5) for cells in shape)).structure_factor()[1]
    assert values.mean() == approx(9 * 0.5 ** len(shape), rel=0.1)


def test_the_length_follows_diffusive_coarsening_smoothly():
    """With S = q² exp(-2 q² t), the first moment is sqrt(2 / π t)."""
    squares = sum(np.ix_(*[(2 * np.pi * np.fft.fftfreq(256)) ** 2] * 2))
    modes = np.fft.fft2(np.random.default_rng(0).normal(size=squares.shape))
    times = np.geomspace(1, 8, 6)
    lengths = [
        measure(np.fft.ifft2(modes / abs(modes) * squares**0.5 * np.exp(-squares * t)).real).length
        for t in times
    ]
    assert lengths == approx(2 * np.pi * np.sqrt(np.pi * times / 2), rel=0.005)


@pytest.mark.thorough
def test_means_over_seeds_have_their_standard_errors(command, tmp_path):
    case = {
        "grid": {"cells": [16, 16]},
        "parameters": {"D": 1},
        "species": {"u": {"diffusion": "D", "initial": "normal()"}},
        "time": {"end": 1},
        "sweep": {"parameters.D": [1, 2], "seed": [1, 2, 3]},
    }
    (tmp_path / "case.toml").write_text(case_text(case))
    folder = tmp_path / "sweep"
    assert (
        support.run([sys.executable, "-m", "mpird", tmp_path / "case.toml", "--out", folder]).returncode == 0
    )
    (folder / "members/0005/frames/000001.h5").write_text("damaged")
    status, output, errors = command("measure", folder, "--json")
    assert (status, list(json.loads(output)["left_out"]), "member 0005 is left out" in errors) == (
        0,
        ["0005"],
        True,
    )
    rows = rows_of(folder / "means.csv")
    assert [(row["parameters.D"], row["time"], row["seeds"]) for row in rows[1::2]] == [
        ("1", "1.0", "3"),
        ("2", "1.0", "2"),
    ]
    spreads = [mpird.open_run(folder / f"members/000{at}")["u"][-1].astype(float).std() for at in range(3)]
    found = float(rows[1]["deviation"]), float(rows[1]["deviation_error"])
    assert found == approx((np.mean(spreads), np.std(spreads, ddof=1) / np.sqrt(3)))
    assert {"wavenumber", "structure", "structure_error"} < set(rows_of(folder / "means-structure.csv")[0])
