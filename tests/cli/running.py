"""The command line, run here without MPI, or many times over in one real MPI job."""

import io
import json
import os
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

import pytest

from mpird import cli
from mpird.driver.stopping import Watch
from mpird.lattice.communicator import Communicator
from tests.support import ROOT, launcher, run


class Result(NamedTuple):
    status: int
    output: str
    errors: str


class Echoing(io.StringIO):
    """What is captured would be lost if the job were aborted."""

    def write(self, text):
        os.write(2, text.encode())
        return super().write(text)


def call(words):
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(Echoing()) as errors:
        status = cli.main(list(map(str, words)))
    return Result(status, output.getvalue(), errors.getvalue())


def here(*words):
    """As if no MPI were installed, so that none is started in the process that runs the tests."""
    with Watch().catching_signals(), patch.object(cli, "start_world", Communicator), patch.dict(os.environ):
        return call(words)


def on_ranks(ranks, commands):
    """Each named command's result, with all that any rank printed. Every rank has its own hash seed."""
    words = json.dumps({name: list(map(str, each)) for name, each in commands.items()})
    worker = [sys.executable, "-m", "mpi4py", ROOT / "tests/cli/commands_worker.py", words]
    job = run([*launcher(ranks), "sh", "-c", 'PYTHONHASHSEED=$$ exec "$@"', "sh", *worker], timeout=600)
    assert job.returncode == 0, job.stderr
    results = {}
    for name, by_rank in json.loads(job.stdout).items():
        statuses, outputs, errors = zip(*by_rank, strict=True)
        assert len(set(statuses)) == 1, name
        results[name] = Result(statuses[0], "".join(outputs), "".join(errors))
    return results


def unprivileged():
    """The start of a command line whose program has to obey file permissions, even under root."""
    if os.geteuid():
        return []
    prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if not shutil.which(prefix[0]) or run([*prefix, "true"]).returncode:
        pytest.skip("root cannot give up its privileges here")
    return prefix
