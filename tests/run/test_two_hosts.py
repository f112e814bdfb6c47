"""Jobs whose messages cross a network."""

import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest
import tomli_w

import mpird
from tests.run import scripts
from tests.run.hosts import is_available, solver, two_hosts
from tests.support import environment, launcher, solve

pytestmark = [pytest.mark.slow, pytest.mark.mpi]

WIDTH = 512


@pytest.fixture
def hosts(tmp_path):
    if not is_available():
        assert not os.environ.get("CI"), "CI needs the right to make namespaces"
        pytest.skip("needs iproute2 and root")
    with two_hosts(tmp_path) as made:
        yield made


@pytest.mark.parametrize("time", [{"dt": 0.1}, {}], ids=["euler", "adaptive"])
def test_two_hosts_give_the_bits_of_one_rank(hosts, tmp_path, time):
    near, _ = hosts
    case = {
        "grid": {"cells": [WIDTH, 30]},
        "species": {"u": {"diffusion": 1, "reaction": "u - u^3", "initial": "0.1 * normal()"}},
        "time": {"end": 40, **time},
    }
    (tmp_path / "case.toml").write_text(tomli_w.dumps({**case, "tuning": {"ranks": [1, 3]}}))
    assert "on 3 ranks" in near(*solver(tmp_path, {"near": 2, "far": 1}, "case.toml", "--out", "run"))
    alone = solve(case)
    assert np.array_equal(mpird.open_run(tmp_path / "run")["u"][-1], alone.values[0])
    # Each step needs at least one row from above far's block, and one from below.
    assert min(near.link_bytes()) > alone.clock.step * 2 * WIDTH * 8


@pytest.mark.parametrize("order", [("far", "near"), ("near", "far")], ids="-".join)
def test_a_run_resumes_on_the_host_that_is_left(hosts, tmp_path, order):
    (near, far), out = hosts, tmp_path / "run"

    arguments = "case.toml", "--out", "run", "--resume"

    def write_case(end):
        document = {**scripts.case(end), "output": {"checkpoint_every": 500}}
        (tmp_path / "case.toml").write_text(tomli_w.dumps(document))

    write_case(scripts.ENDLESS)
    command = [*near.enter, *solver(tmp_path, dict.fromkeys(order, 1), *arguments)]
    with psutil.Popen(command, stdin=subprocess.DEVNULL, env=environment()) as first:
        try:
            scripts.wait_for(
                lambda: first.poll() or len(list(out.glob("checkpoints/*.h5"))) > 1, "checkpoints"
            )
            assert first.poll() is None
            far.lose_power()
        finally:
            # MPICH would wait for the lost host, so this does what a scheduler does.
            for process in [] if first.poll() else [*first.children(recursive=True), first]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
    write_case(end := scripts.checkpoint_step(out) + 1000)
    assert "Resuming from" in near(*launcher(3), sys.executable, "-m", "mpird", *arguments)
    scripts.assert_unbroken_bits(out, end)
