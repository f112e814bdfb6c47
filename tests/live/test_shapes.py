"""Volumes, curved lattices and measures, steered as the page steers them."""

import numpy as np
import pytest

import mpird
from tests.live.jobs import assert_replays, client, live
from tests.live.test_steering import finish, paused_after_the_end

VOLUME = """
grid = { cells = [12, 10, 8], size = [12, 10, 16], origin = [100, -5, 0] }
species.u = { diffusion = 0.01, initial = "x / 1000 + y / 30 + z / 20" }
time = { end = 1, dt = 0.5 }
"""
DISK = """
grid = { cells = [10, 48], size = [1, "2 * pi"], coordinates = "polar" }
parameters.binding = "2 * c - m"
species.c = { diffusion = 0.01, initial = "x * cos(y)", boundary.right.flux = "-binding" }
species.m = { on = "right", diffusion = 0.1, reaction = "binding", initial = "2 + sin(3 * y)" }
time.end = 0.01
probes.total = "integral(c) + integral(m)"
"""
CUT = """
grid = { cells = [12, 10], boundary = "no-flux", mask = "hypot(x - 6, y - 5) < 4.3", edge = "cut" }
species.held = { diffusion = 0.01, initial = 1, boundary.mask.value = 1 }
species.free = { diffusion = 0, initial = "x" }
time.end = 0.01
"""
MEASURED = """
grid.cells = [20]
species.u = { rate = 1, initial = 0 }
time = { end = 1, dt = 0.5, until = "at(u, 18.5) > 40.2" }
probes.total = "integral(u)"
maps.peak = { max = "u" }
"""


def job_of(folder, ranks, text):
    (folder / "mine.toml").write_text(text)
    return live(folder, ranks, "mine.toml")


def painted(grid, **stroke):
    event = {"at": 0, "species": {"u": "u + 1"}, "stroke": {**stroke, "in_space": True}}
    species = {"u": {"rate": 0, "initial": 0}}
    return mpird.run({"grid": grid, "species": species, "time": {"end": 0}, "events": [event]})["u"]


def test_a_stroke_in_space_wraps_at_periodic_edges_alone():
    grid = {"cells": [12, 9], "origin": [-3, 2]}
    middle = painted(grid, radius=2.2, x=[2.5, 3.5], y=[6.5, 6.5])
    corner = painted(grid, radius=2.2, x=[-3.5, -2.5], y=[2.5, 2.5])
    assert middle.sum() == 18 and np.array_equal(corner, np.roll(middle, (-4, -6), (0, 1)))
    walled = painted({**grid, "boundary": "no-flux"}, radius=2.2, x=[-3.5, -2.5], y=[2.5, 2.5])
    assert walled.sum() == corner[:4, :6].sum() == 6
    assert (painted(grid, radius=20, x=[0], y=[3]) == 1).all()


def test_a_stroke_in_space_is_round_on_a_disk():
    grid = {"cells": [10, 24], "size": [1, "2 * pi"], "coordinates": "polar"}
    centres = np.outer(np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24), np.arange(10) + 0.5) / 10
    assert np.array_equal(
        painted(grid, radius=0.41, x=[0.3], y=[0.1]), abs(centres - 0.3 * np.exp(0.1j)) < 0.41
    )


@pytest.mark.mpi
@pytest.mark.thorough
def test_a_volume_is_sliced_across_any_axis_and_painted_with_balls(tmp_path):
    with job_of(tmp_path, 4, VOLUME) as job, client(job) as page:
        whole = page.view["cells"]
        page.view.update(normal=0, cells=[[0, 1], *whole[1:]], pointer=[0, 5, 4], traced=[[11, 5, 3]])
        paused_after_the_end(page, 40)
        page.send("stroke", species=0, value=9, radius=2.5, points=[[100.5, 0.5, 9]])
        ball = page.until(lambda picture: picture["probe"] == [9])
        assert ball["traced"] == {"11,5,3": [9]} and (ball["values"] > 8).sum() == 11
        assert ball["mesh"][:, [0, -1]].tolist() == [[100.5, 100.5], [-5, 5], [0, 16]]
        page.send("speed", value=None)
        page.send("play")
        page.until_state("ended")
        last = mpird.open_run(tmp_path / "run")["u"][-1]
        for normal, layer in enumerate([7, 9, 4]):
            page.view.update(normal=normal, cells=[*whole[:normal], [layer, layer + 1], *whole[normal + 1 :]])
            np.testing.assert_allclose(page.until()["values"], last.take(layer, 2 - normal), atol=2e-4)
        page.send("quit")
        assert job.status() == 0
    assert_replays(tmp_path, 1)


@pytest.mark.mpi
@pytest.mark.thorough
def test_a_membrane_is_on_the_rim_of_a_disk_at_any_stride(tmp_path):
    with job_of(tmp_path, 2, DISK) as job, client(job) as page:
        page.view.update(species=[1], pixels=[3, 48], pointer=[2, 0])
        picture = paused_after_the_end(page, 3)
        assert np.isfinite(picture["values"]).mean(axis=0).tolist() == [0, 0, 1]
        assert picture["probe"][0] > 0 and picture["probe"][1] is None
        np.testing.assert_allclose(np.hypot(*picture["mesh"]).reshape(97, 97)[:, -1], 1, atol=1e-6)
        page.view["pointer"] = [9, 47]
        page.send("stroke", species=1, value=5, radius=0.2, points=[[0.95, 0.05]])
        page.until(lambda picture: picture["probe"][1] == 5)
        page.send("quit")
        assert job.status() == 75


@pytest.mark.mpi
@pytest.mark.thorough
def test_a_cut_edge_is_shown_at_its_outline(tmp_path):
    with job_of(tmp_path, 2, CUT) as job, client(job) as page:
        page.view.update(cells=[[1, 12], [0, 10]], pixels=[220, 200])
        y, x = (np.indices((200, 220)) + 0.5) / 20 + np.reshape([0, 1], (2, 1, 1))
        radius = np.hypot(x - 6, y - 5)
        for species, expected in enumerate([1 + 0 * x, np.floor(x) + 0.5]):
            page.view["species"] = [species]
            values = page.until_state("ended")["values"]
            # A chord across a cell lies within 1 / 4r of the circle.
            np.testing.assert_allclose(values[radius < 4.24], expected[radius < 4.24], atol=1e-3)
            assert np.isnan(values[radius > 4.3]).all()
        page.send("quit")
        assert job.status() == 0


@pytest.mark.mpi
@pytest.mark.thorough
def test_undo_takes_back_probes_and_maps_and_the_page_hears_why_the_run_ended(tmp_path):
    stroke = {"species": 0, "value": 100, "radius": 1, "points": [[5, 0]]}
    with job_of(tmp_path, 2, MEASURED) as job, client(job) as page:
        page.view["pointer"] = [5, 0]
        before = paused_after_the_end(page, 50)
        times, totals = before["probes"]
        assert times[0] == 0 and times[-1] == before["time"] and totals == [20 * each for each in times]
        page.send("stroke", **stroke)
        page.send("step")
        page.send("step")
        later = page.until(lambda picture: picture["step"] == before["step"] + 2)
        assert later["probe"] == [101, 101] and later["probes"][1][-3] > 200
        page.send("undo")
        after = page.until(lambda picture: picture["step"] == before["step"])
        assert (after["probes"], after["probe"]) == (before["probes"], before["probe"])
        page.send("stroke", **{**stroke, "value": 60})
        last = finish(page, job)
    assert last["until"] == "at(u, 18.5) > 40.2" and last["time"] == pytest.approx(40.2)
    run = assert_replays(tmp_path, 1)
    assert last["probes"] == [each.tolist() for each in run.probes.values()]
