"""Real live jobs, steered as the page steers them."""

import os
import signal
import time

import numpy as np
import pytest

import mpird
from tests.live.jobs import assert_replays, client, live

pytestmark = [pytest.mark.mpi, pytest.mark.thorough]

CASE = """
grid = {{ cells = [61, 47], mask = "x + y > 9" }}
parameters = {{ D = 0.2, a = 0.1 }}
species.u = {{ diffusion = "D", reaction = "a * u^2 * (1 - u)", initial = "uniform()" }}
time = {{ {time} }}
output = {{ {output} }}
"""
STROKE = {"species": 0, "value": 0.75, "radius": 4, "points": [[5, 8], [50, 40]]}


def job_of(folder, ranks, time, output, *more):
    (folder / "mine.toml").write_text(CASE.format(time=time, output=output))
    return live(folder, ranks, "mine.toml", *more)


def paused_after_the_end(page, later):
    """The short run is over before a page can come, so each test goes on from there."""
    end = page.until_state("ended")["end"]
    page.send("speed", value=20)
    page.send("go on", end=later)
    page.send("pause")
    return page.until(lambda picture: picture["state"] == "paused" and picture["end"] > end)


def finish(page, job):
    page.send("speed", value=None)
    page.send("play")
    picture = page.until_state("ended")
    page.send("quit")
    assert job.status() == 0, job.log.read_text()
    return picture


@pytest.mark.parametrize(("ranks", "steps"), [(3, "end = 1.3, dt = 0.5"), (1, "end = 1.3")])
def test_what_is_done_replays_to_the_bit(tmp_path, ranks, steps):
    with job_of(tmp_path, ranks, steps, "every = 100") as job, client(job) as page:
        first = paused_after_the_end(page, 300 if "dt" in steps else 1000)
        page.view["pointer"] = [50, 40]
        page.send("stroke", **STROKE)
        painted = page.until(lambda picture: picture["probe"] == [0.75])
        assert painted["step"] == first["step"] and np.isnan(painted["values"][0, 0])
        page.send("parameters", values=[[0, -1]])
        refused = page.until(lambda picture: "Refused" in picture["notice"][1])
        assert refused["parameters"][0] == 0.2 and refused["events"] == painted["events"]
        page.send("step")
        assert page.until(lambda picture: picture["step"] > first["step"])["step"] == first["step"] + 1
        page.send("play")
        for kind, rest in [
            ("clear", {}),
            ("parameters", {"values": [[1, 0.3]]}),
            ("restart", {}),
            ("seeds", STROKE),
        ]:
            step = page.until()["step"]
            page.send(kind, **rest)
            page.until(lambda picture, step=step: picture["step"] > step + 1)
        page.view.update(cells=[[7, 60], [3, 41]], pixels=[20, 38])
        last = finish(page, job)
    run = assert_replays(tmp_path, 4 - ranks if "dt" in steps else 2)
    assert sum(not event.land for event in run.case.events) == 6
    np.testing.assert_allclose(
        last["values"], run["u"][-1, 3:41, 6:60:3], atol=np.ptp(last["ranges"]) / 65534 + 1e-15
    )


def test_a_blow_up_is_explained_and_can_be_undone(tmp_path):
    output = "every = 0.5, checkpoint_every = 4"
    with job_of(tmp_path, 2, "end = 31, dt = 0.5", output) as job, client(job) as page:
        before = paused_after_the_end(page, 50)
        page.send("stroke", **{**STROKE, "value": 8, "radius": 9})
        page.send("play")
        assert "stability limit" in page.until_state("failed")["failure"]
        assert (tmp_path / "run/failure.txt").exists()
        page.send("undo")
        after = page.until_state("paused")
        assert after["step"] == before["step"] and np.array_equal(
            after["values"], before["values"], equal_nan=True
        )
        assert not (tmp_path / "run/failure.txt").exists()
        page.send("stroke", **STROKE)
        finish(page, job)
    assert len(assert_replays(tmp_path, 1).case.events) == 1


def written(folder):
    return {path.name for kind in ("frames", "checkpoints") for path in (folder / "run" / kind).glob("*.h5")}


def test_undo_takes_back_edits_and_nothing_else(tmp_path):
    output = "every = 1, checkpoint_every = 1, keep_checkpoints = 99"
    with job_of(tmp_path, 1, "end = 1, dt = 0.5", output) as job, client(job) as page:
        paused_after_the_end(page, 1000)
        page.send("play")
        page.until(lambda picture: picture["time"] > 6)
        page.send("pause")
        before = page.until_state("paused")
        files = written(tmp_path)
        page.send("stroke", **STROKE)
        assert page.until(lambda picture: picture["events"])["undo"] and not before["undo"]
        page.send("undo")
        page.send("undo")
        after = page.until(lambda picture: "nothing to undo" in picture["notice"][1])
        assert (after["step"], after["events"], after["undo"]) == (before["step"], 0, False)
        assert written(tmp_path) == files and len(files) > 10


def test_going_back_from_a_blow_up_that_no_edit_caused_keeps_what_was_written(tmp_path):
    growth = "--set", "species.u.reaction=a * u^2", "--set", "parameters.a=0.05"
    with job_of(tmp_path, 1, "end = 1, dt = 0.5", "every = 2", *growth) as job, client(job) as page:
        paused_after_the_end(page, 100)
        page.send("speed", value=None)
        page.send("play")
        failed, files = page.until_state("failed"), written(tmp_path)
        page.send("undo")
        assert failed["time"] - 4 <= page.until_state("paused")["time"] < failed["time"]
        assert len(files - written(tmp_path)) <= 1 and len(files) > 10
        page.send("parameters", values=[[1, 0]])
        page.send("restart")
        finish(page, job)
    assert_replays(tmp_path, 1)


def test_a_kill_loses_no_event_and_a_deaf_page_stalls_nothing(tmp_path):
    with (
        job_of(tmp_path, 1, "end = 1, dt = 0.5", "every = 25, checkpoint_every = 5") as job,
        client(job) as page,
    ):
        paused_after_the_end(page, 50)
        page.send("parameters", values=[[1, 0.05]])
        page.send("stroke", **STROKE)
        page.send("play")
        with client(job) as deaf:
            for _ in range(100):
                deaf.send("view", **deaf.view)
            page.until(lambda picture: picture["time"] > 12)
            os.killpg(job.process.pid, signal.SIGKILL)
    mpird.run(mpird.load_case(tmp_path / "mine.toml", ["time.end=50"]), tmp_path / "run", resume=True)
    assert len(assert_replays(tmp_path, 1).case.events) == 2


def test_the_job_waits_at_its_end_until_a_signal(tmp_path):
    with job_of(tmp_path, 1, "end = 1, dt = 0.5", "") as job:
        job.wait_for("The run is complete")
        time.sleep(0.5)
        assert job.process.poll() is None and mpird.open_run(tmp_path / "run").finished
        job.process.send_signal(signal.SIGTERM)
        assert job.status() == 0


def test_the_wall_time_stops_a_paused_job_with_a_checkpoint(tmp_path):
    with job_of(tmp_path, 1, "end = 1e12, dt = 0.5", "", "--walltime", "10s") as job, client(job) as page:
        page.send("pause")
        assert job.status() == 75
    assert "Stopped by the wall time" in job.log.read_text() and any((tmp_path / "run/checkpoints").iterdir())
