"""Jobs are killed at random instants, and each is resumed on another number of ranks."""

import random
import signal
import time
from collections import Counter
from itertools import pairwise

import h5py
import numpy as np
import pytest
import tomli_w

import mpird
from mpird.driver.simulation import Simulation
from mpird.lattice.communicator import Communicator
from mpird.storage.checkpoints import read_checkpoint, restore
from mpird.storage.lock import LOCK
from tests.cli.jobs import background, command, send
from tests.storage.runs import checkpoints, frames, stored
from tests.support import REDUCED

pytestmark = pytest.mark.mpi

# The steps are so few that a job spends nearly all its time writing.
CASE = {
    "grid": {"cells": [61, 47], "boundary": {"x": "periodic", "y": "no-flux"}, "mask": "uniform() < 0.9"},
    "parameters": {"b": {"file": "b.npy"}},
    "species": {
        "u": {"diffusion": 0.1, "reaction": "u^2 / v - b * u", "initial": "2 + uniform()", "noise": 0.01},
        "v": {"diffusion": 1.0, "reaction": "u^2 - v", "initial": 8},
    },
    "time": {"end": 2.805, "dt": 0.01},
    "output": {"checkpoint_every": 0.17},
}


def kill_everything(job, generator):
    send(signal.SIGKILL, job.processes()[::-1])


def kill_one_rank(job, generator):
    ranks = job.ranks()
    send(signal.SIGKILL, generator.sample(ranks, min(1, len(ranks))))
    job.status()


def warn_then_kill(job, generator):
    processes = job.processes()
    send(signal.SIGTERM, job.ranks())
    time.sleep(generator.uniform(0, 0.03))
    send(signal.SIGKILL, processes[::-1])


def changed(path):
    return path.stat().st_mtime_ns if path.exists() else None


def wait_for_an_instant(job, folder, generator):
    """Follows what the job does, so that the instants are spread over its work on a machine of any speed."""
    before, started = changed(folder / LOCK), time.monotonic()
    job.wait_until(lambda: changed(folder / LOCK) != before)
    if generator.random() < 0.15:
        # Setting up takes about half as long as starting did.
        time.sleep(generator.uniform(0, 0.6) * (time.monotonic() - started))
        return
    job.wait_until(lambda: "euler" in job.output)
    for _ in range(generator.randrange(16)):
        before = changed(folder / "frames")
        job.wait_until(lambda: changed(folder / "frames") != before)  # noqa: B023  (called at once)
    time.sleep(generator.uniform(0, 0.03))


def check_what_is_left(folder, expected, state):
    found = list(frames(folder).items())
    assert found == list(expected.items())[: len(found)]
    for path in checkpoints(folder):
        restore(read_checkpoint(path), state)
    if (folder / "run.h5").exists():
        with h5py.File(folder / "run.h5") as index:
            listed = [values.tobytes() for values in index["u"]]
        assert listed == [values["u"] for _, (_, _, values) in found[: len(listed)]]


@pytest.mark.parametrize(
    ("kills", "every"),
    # With a frame at every step, most of them go into packs.
    [
        pytest.param(3, 0.07, marks=pytest.mark.thorough),
        pytest.param(10 if REDUCED else 200, 0.01, marks=pytest.mark.slow),
    ],
)
def test_killed_jobs_end_with_the_unbroken_runs_bits(tmp_path, kills, every):
    generator, case, folder = random.Random(kills), tmp_path / "case.toml", tmp_path / "run"
    np.save(tmp_path / "b.npy", np.random.default_rng(0).uniform(0.3, 0.4, (47, 61)))
    case.write_text(tomli_w.dumps({**CASE, "output": {**CASE["output"], "every": every}}))
    mpird.run(case, tmp_path / "unbroken")
    expected, state = frames(tmp_path / "unbroken"), Simulation(mpird.load_case(case), Communicator())
    assert all(later[0] > earlier[0] for earlier, later in pairwise(expected.values()))
    tally, ranks, flag = Counter(), 1, "--resume"
    while tally["kills"] < kills or flag == "--resume":
        ranks = generator.choice([count for count in (1, 1, 1, 1, 2, 2, 2, 3, 4) if count != ranks])
        with background(command(ranks, case, "--out", folder, flag)) as job:
            if tally["kills"] < kills:
                wait_for_an_instant(job, folder, generator)
                if "Finished" not in job.output:
                    tally["kills"] += 1
                    generator.choice([kill_everything, kill_one_rank, warn_then_kill])(job, generator)
            else:
                assert job.status() == 0, job.output
            if finished := "Finished" in job.output:
                job.status()
            assert "mpird: " not in job.output.replace("mpird: rank", ""), job.output
        check_what_is_left(folder, expected, state)
        tally["in a write"] += any(folder.rglob(".*partial"))
        flag = "--overwrite" if finished else "--resume"
        if finished:
            tally["runs"] += 1
            assert frames(folder) == expected
            assert stored(checkpoints(folder)[-1]) == stored(checkpoints(tmp_path / "unbroken")[-1])
            assert not list(folder.rglob(".*partial*"))
        print(dict(tally), flush=True)
