"""run/job.slurm on a real Slurm. Jobs are submitted held, so that a test sees each link of a chain."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
import tomli_w

from tests.run import scripts
from tests.run.slurm import is_available, one_node_slurm
from tests.support import ROOT, launcher

pytestmark = [pytest.mark.slow, pytest.mark.mpi]


@pytest.fixture(scope="module")
def slurm():
    if not is_available():
        assert not os.environ.get("CI"), "CI needs Slurm, munge and the right to make a network namespace"
        pytest.skip("needs Slurm, munge and root")
    with one_node_slurm() as cluster:
        yield cluster


class Chain:
    def __init__(self, slurm, folder):
        self.slurm, self.folder, self.out = slurm, folder, folder / "my run"

    def write_case(self, document):
        (self.folder / "my case.toml").write_text(tomli_w.dumps(document))

    def stand_in(self, commands):
        """A script in the place of Python. Returns its folder."""
        (self.folder / "python").write_text(f"#!/bin/sh\n{commands}\n")
        (self.folder / "python").chmod(0o755)
        return self.folder

    def submit(self, *options, resources="--ntasks=2", tools=Path(sys.executable).parent):
        script = scripts.edited(
            "job.slurm",
            f"#SBATCH {resources} --time=10:00 --hold",
            f"PATH={shlex.quote(str(tools))}:$PATH",
            'out="my run" arguments=("my case.toml" --set tuning.halo_depth=1)',
        )
        (self.folder / "job.slurm").write_text(script)
        self.slurm("sbatch", *options, "job.slurm", cwd=self.folder)

    def release(self, *changes):
        (self.job,) = self.slurm.queue()
        if changes:
            self.slurm("scontrol", "update", f"JobId={self.job}", *changes)
        self.slurm("scontrol", "release", self.job)

    def ending(self):
        """Waits for the job. Returns its exit status, and how many jobs it left in the queue."""
        scripts.wait_for(lambda: self.job not in self.slurm.queue(), "the job to end")
        self.log = (self.folder / f"mpird-{self.job}.log").read_text()
        print(self.log)
        return self.slurm.exit_status(self.job), len(self.slurm.queue())


@pytest.fixture
def chain(slurm, tmp_path):
    (tmp_path / "my folder").mkdir()
    yield Chain(slurm, tmp_path / "my folder")
    slurm.cancel_all()


def test_three_jobs_end_with_the_bits_of_an_unbroken_run(chain):
    chain.write_case(scripts.case(scripts.ENDLESS))
    chain.submit()

    chain.release()
    scripts.wait_for_first_frame(chain.out)
    chain.slurm("scancel", "--signal=USR1", chain.job)
    assert chain.ending() == (0, 1)
    assert "Stopped by SIGUSR1" in chain.log
    first = scripts.checkpoint_step(chain.out)

    # Slurm's shortest limit. No signal is sent: the script has to work out the time that is left.
    chain.release("TimeLimit=1")
    assert chain.ending() == (0, 1)
    assert "Stopped by the wall time" in chain.log
    second = scripts.checkpoint_step(chain.out)
    assert 0 < first < second

    # Only now is it known how far this machine gets in two jobs.
    chain.write_case(scripts.case(second + 1000))
    chain.release()
    assert chain.ending() == (0, 0)
    assert "on 2 ranks" in chain.log and "Resuming from" in chain.log
    scripts.assert_unbroken_bits(chain.out, second + 1000)


@pytest.mark.parametrize("export", ["NONE", "SLURM_CONF,HOME"])
def test_a_chain_needs_nothing_from_the_submitters_environment(chain, export):
    chain.write_case(scripts.case(scripts.ENDLESS))
    chain.submit(resources=f"--ntasks=2 --export={export}")
    chain.release()
    scripts.wait_for(lambda: any(chain.out.glob("frames/*.h5")) or not chain.slurm.queue(), "a frame")
    chain.slurm("scancel", "--signal=USR1", chain.job)
    assert chain.ending() == (0, 1)
    end = scripts.checkpoint_step(chain.out) + 1000
    chain.write_case(scripts.case(end))
    chain.release()
    assert chain.ending() == (0, 0)
    assert "on 2 ranks" in chain.log
    scripts.assert_unbroken_bits(chain.out, end)


@pytest.mark.parametrize(
    ("reaction", "status", "message"), [("1 + u^2", 1, "not finite"), ("w", 2, "reaction")]
)
def test_a_failure_ends_the_chain(chain, reaction, status, message):
    document = scripts.case(scripts.ENDLESS)
    document["species"]["u"]["reaction"] = reaction
    chain.write_case(document)
    chain.submit()
    chain.release()
    assert chain.ending() == (status, 0)
    assert message in chain.log


def test_a_job_without_progress_ends_the_chain(chain):
    # A single run always takes some steps before it stops, so a stand-in plays one that took none.
    tools = chain.stand_in("exit 75")
    (chain.out / "checkpoints").mkdir(parents=True)
    (chain.out / "checkpoints" / "earlier.h5").touch()
    chain.submit(tools=tools)
    chain.release()
    assert chain.ending() == (1, 0)
    assert "Not resubmitting" in chain.log


def test_scancel_leaves_a_checkpoint_and_ends_the_chain(chain):
    chain.write_case(scripts.case(scripts.ENDLESS))
    chain.submit()
    chain.release()
    scripts.wait_for_first_frame(chain.out)
    chain.slurm("scancel", chain.job)
    assert chain.ending()[1] == 0
    assert "Stopped by SIGTERM" in chain.log
    assert scripts.checkpoint_step(chain.out) > 0


PROGRESS = 'mkdir -p "my run/checkpoints"; touch "my run/checkpoints/$SLURM_JOB_ID-$SLURM_PROCID.h5"'


def test_a_rank_that_is_slow_to_exit_does_not_end_the_chain(chain):
    assert "KillOnBadExit=1" in chain.slurm("scontrol", "show", "config").replace(" ", "")
    chain.submit(tools=chain.stand_in(f"{PROGRESS}; sleep $((2 * SLURM_PROCID)); exit 75"))
    chain.release()
    assert chain.ending() == (0, 1)


def test_the_next_job_inherits_none_of_this_ones_resources(chain):
    tools = chain.stand_in(f"{PROGRESS}; scontrol show step $SLURM_JOB_ID.$SLURM_STEP_ID; exit 75")
    chain.submit("--mem=500", "--ntasks=3", resources="--nodes=1", tools=tools)
    # The second job has the site's defaults: one task, and memory by the CPU.
    for ranks, megabytes in [(3, 500), (1, 100)]:
        chain.release()
        assert chain.ending() == (0, 1)
        assert len(list(chain.out.glob(f"checkpoints/{chain.job}-*"))) == ranks
        assert f"mem={megabytes}M" in chain.log


def test_a_requeued_job_resumes_and_keeps_its_log(chain):
    chain.write_case(scripts.case(scripts.ENDLESS))
    chain.submit()
    chain.release()
    scripts.wait_for_first_frame(chain.out)
    chain.slurm("scontrol", "requeuehold", chain.job)
    scripts.wait_for(lambda: chain.slurm("squeue", "--noheader", "--format=%T") == "PENDING", "the requeue")
    assert chain.slurm.queue() == [chain.job]

    end = scripts.checkpoint_step(chain.out) + 1000
    chain.write_case(scripts.case(end))
    # Slurm would wait two minutes, and refuses a start in the second of the requeue.
    chain.release("StartTime=now+2")
    assert chain.ending() == (0, 0)
    assert chain.log.index("Stopped by SIGTERM") < chain.log.index("Resuming from")
    scripts.assert_unbroken_bits(chain.out, end)


def solver(out, python=sys.executable):
    return shlex.join([str(python), "-m", "mpird", "case.toml", "--out", out])


@pytest.fixture
def on_terminal(slurm, tmp_path):
    """Runs a command as two tasks of `srun --pty`. Returns the ranks of each run that it made."""
    (tmp_path / "case.toml").write_text(tomli_w.dumps(scripts.case(10)))

    def ranks(*command, lines=()):
        typed = " && ".join(lines) + "; exit\n" if lines else ""
        shown = slurm.on_terminal("srun", "--ntasks=2", "--pty", *command, cwd=tmp_path, typed=typed)
        return [int(count) for count in re.findall(r"on (\d+) rank", shown)]

    yield ranks
    slurm.cancel_all()


def test_in_an_interactive_shell_only_a_launcher_gives_more_than_one_rank(on_terminal):
    lines = [
        solver("first"),
        solver("second"),
        f"srun --overlap {solver('step')}",
        f"srun --overlap sh -c {shlex.quote('timeout 60 ' + solver('wrapped') + '; true')}",
        f"HYDRA_LAUNCHER=fork {shlex.join(launcher(2))} {solver('forked')}",
    ]
    assert on_terminal("bash", "--norc", lines=lines) == [1, 1, 2, 2, 2]


def test_open_mpi_in_an_interactive_shell(on_terminal):
    python = ROOT / ".venv-parallel/bin/python"
    if not (os.environ.get("CI") or python.exists()):
        pytest.skip("needs `.ci/parallel.sh true`")
    mpirun = "mpirun.openmpi --oversubscribe --allow-run-as-root -n 2"
    # Open MPI leaves loopback out unless told, and this Slurm has no other network.
    network = "export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl=self,vader OMPI_MCA_pml=ob1"
    lines = [network, solver("alone", python), f"{mpirun} {solver('launched', python)}"]
    assert on_terminal("bash", "--norc", lines=lines) == [1, 2]


def test_a_script_that_every_task_runs_on_a_terminal_has_all_the_ranks(on_terminal):
    assert on_terminal("bash", "-c", f"{solver('run')}; true") == [2]
