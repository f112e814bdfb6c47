"""run/job.pbs with the real mpirun, and stand-ins for qsub and qstat."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import tomli_w

from tests.run import scripts
from tests.support import environment, launcher

pytestmark = [pytest.mark.slow, pytest.mark.mpi]


class Job:
    def __init__(self, folder):
        self.folder, self.out, self.tools = folder, folder / "my run", folder / "tools"
        self.tools.mkdir(parents=True)
        self.stand_in("qsub", 'echo "$1" >> submitted')
        self.stand_in("qstat", 'echo "    Resource_List.walltime = $LIMIT"')
        # This only adds the flags that this machine's mpirun needs.
        self.stand_in("mpirun", f'exec {shlex.join(launcher(2)[:-2])} "$@"')
        path = f"{self.tools}{os.pathsep}{Path(sys.executable).parent}"
        script = scripts.edited(
            "job.pbs", "", f"PATH={shlex.quote(path)}:$PATH", 'out="my run" arguments=("my case.toml")'
        )
        (folder / "job.pbs").write_text(script)
        (folder / "nodes").write_text("localhost\n" * 2)

    def stand_in(self, name, command):
        (self.tools / name).write_text(f"#!/bin/sh\n{command}\n")
        (self.tools / name).chmod(0o755)

    @contextmanager
    def running(self, document, limit="08:09:00"):
        """Afterwards `ending` is the exit status and the number of jobs that this one submitted."""
        (self.folder / "my case.toml").write_text(tomli_w.dumps(document))
        submitted = self.folder / "submitted"
        submitted.write_text("")
        variables = {"PBS_O_WORKDIR": str(self.folder), "PBS_NODEFILE": "nodes", "PBS_JOBID": "1"}
        with psutil.Popen(
            ["bash", self.folder / "job.pbs"],
            cwd=self.tools,
            env=environment(**variables, LIMIT=limit),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as shell:
            try:
                yield shell
                self.log = shell.communicate(timeout=180)[0]
            except BaseException:
                for process in [*shell.children(recursive=True), shell]:
                    process.kill()
                raise
        print(self.log)
        assert set(submitted.read_text().splitlines()) <= {str(self.folder / "job.pbs")}
        self.ending = shell.returncode, len(submitted.read_text().splitlines())

    def run(self, document, **options):
        with self.running(document, **options):
            pass
        return self.ending


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path / "my folder")


def test_three_jobs_end_with_the_bits_of_an_unbroken_run(job):
    with job.running(scripts.case(scripts.ENDLESS)) as shell:
        scripts.wait_for_first_frame(job.out)
        for process in [shell, *shell.children()]:
            process.send_signal(signal.SIGUSR1)
    assert job.ending == (0, 1)
    assert "Stopped by SIGUSR1" in job.log

    assert job.run(scripts.case(scripts.ENDLESS), limit="00:00:32") == (0, 1)
    assert "Stopped by the wall time" in job.log

    end = scripts.checkpoint_step(job.out) + 1000
    assert job.run(scripts.case(end)) == (0, 0)
    assert "on 2 ranks" in job.log and "Resuming from" in job.log
    scripts.assert_unbroken_bits(job.out, end)


def test_a_failure_ends_the_chain(job):
    document = scripts.case(scripts.ENDLESS)
    for reaction, status in {"w": 2, "1 + u^2": 1}.items():
        document["species"]["u"]["reaction"] = reaction
        assert job.run(document) == (status, 0)


def test_ranks_that_do_not_get_the_jobs_path_find_its_python(job):
    job.stand_in("mpirun", f'shift 2; exec {shlex.join(launcher(2))} env PATH=/nowhere "$@"')
    assert job.run(scripts.case(10)) == (0, 0)
    assert "on 2 ranks" in job.log


def test_a_job_without_progress_ends_the_chain(job):
    job.stand_in("mpirun", "exit 75")
    assert job.run(scripts.case(1)) == (1, 0)
    assert "Not resubmitting" in job.log


def test_qdel_leaves_a_checkpoint_and_ends_the_chain(job):
    with job.running(scripts.case(scripts.ENDLESS)) as shell:
        scripts.wait_for_first_frame(job.out)
        # Not the launcher: Open MPI's kills the ranks a second later, too soon for a slow machine.
        ranks = [process for process in shell.children(recursive=True) if process.name().startswith("python")]
        for process in [shell, *ranks]:
            process.terminate()
    assert job.ending == (75, 0)
    assert scripts.checkpoint_step(job.out) > 0
