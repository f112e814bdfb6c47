"""Signals and the wall time, and what a long run shows meanwhile."""

import os
import pty
import re
import signal
from contextlib import suppress
from types import SimpleNamespace

import pytest

import mpird
from mpird.driver import loop, progress, stopping
from mpird.driver.simulation import Simulation
from mpird.equations import steady
from mpird.solvers import newton
from mpird.storage.recorder import Recorder
from tests.cli.jobs import background, command, send
from tests.cli.running import here
from tests.storage.runs import case, checkpoints, snapshot, stored

ENDLESS = ["time.end=1e9", "output.every=none"]


def endless(ranks, case_file, folder, *words):
    return command(ranks, case_file, "--out", folder, *(f"--set={each}" for each in ENDLESS), *words)


def check_stopped(output, folder, reason):
    (step,) = re.findall(rf"Stopped by {reason} at t = \S+, step ([\d,]+)\.", output)
    assert stored(checkpoints(folder)[-1])[0] == int(step.replace(",", "")) > 0


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "target"), [("SIGUSR1", "launcher"), ("SIGTERM", "last rank")])
def test_a_signal_stops_every_rank_with_a_checkpoint(case_file, tmp_path, name, target):
    with background(endless(2, case_file, tmp_path)) as job:
        assert job.wait_until(lambda: "euler" in job.output), job.output
        with pytest.raises(mpird.InputError, match="another job"):
            mpird.run(case(), tmp_path, overwrite=True)
        assert not mpird.open_run(tmp_path).finished
        send(signal.Signals[name], [job.process] if target == "launcher" else job.ranks()[-1:])
        assert job.status() == 75
        check_stopped(job.output, tmp_path, name)
        assert "\r" not in job.output


@pytest.mark.mpi
def test_the_wall_time_needs_no_signal(case_file, tmp_path):
    with background(endless(2, case_file, tmp_path, "--walltime", "2s")) as job:
        assert job.status() == 75
        check_stopped(job.output, tmp_path, "the wall time")


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
@pytest.mark.thorough
def test_a_terminal_shows_a_bar(case_file, tmp_path, ranks):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    screen = bytearray()

    def shows(pattern):
        with suppress(OSError):
            screen.extend(os.read(ours, 2**16))
        return re.search(pattern, screen.decode(errors="replace"))

    try:
        with background(endless(ranks, case_file, tmp_path), stdout=theirs) as job:
            assert job.wait_until(lambda: shows(r"\r +0% \|.{30}\| t = \S+, .* left")), screen
            send(signal.SIGINT, job.ranks())
            job.wait_until(lambda: shows("To go on"))
            assert job.status() == 75
    finally:
        os.close(ours)
        os.close(theirs)
    check_stopped(screen.decode(), tmp_path, "SIGINT")


@pytest.fixture
def slow_machine(monkeypatch):
    """A clock that moves only as the run works: by the step, by the frame and by the checkpoint."""
    machine = SimpleNamespace(now=0.0, step=1e-3, write=0.0, laps=[])
    advance = Simulation.advance

    def stepping(simulation, *arguments, **options):
        before = simulation.clock.step
        advance(simulation, *arguments, **options)
        machine.laps.append(machine.step * (simulation.clock.step - before))
        machine.now += machine.laps[-1]

    def slowed(write):
        def writing(recorder):
            write(recorder)
            machine.now += machine.write

        return writing

    monkeypatch.setattr(Simulation, "advance", stepping)
    for name in ("add_frame", "add_checkpoint"):
        monkeypatch.setattr(Recorder, name, slowed(getattr(Recorder, name)))
    clock = SimpleNamespace(monotonic=lambda: machine.now, perf_counter=lambda: machine.now)
    for module in (loop, stopping, progress):
        monkeypatch.setattr(module, "time", clock)
    return machine


@pytest.mark.parametrize("every", ["none", 7])
@pytest.mark.parametrize("write", [0.5, 10.0])
def test_the_wall_time_allows_for_the_measured_time_of_a_write(slow_machine, tmp_path, write, every):
    slow_machine.step, slow_machine.write = 0.01, write
    with pytest.raises(mpird.Stopped, match="the wall time"):
        mpird.run(case("time.end=1e9", f"output.every={every}"), tmp_path, walltime="2:00")
    assert 117 - 3.5 * write < slow_machine.now < 120
    assert 0.2 < max(slow_machine.laps) < 1


def test_checkpoints_follow_the_wall_clock(slow_machine, tmp_path):
    settings = [
        "time.end=1000",
        "output.every=none",
        "output.checkpoint_every=30s",
        "output.keep_checkpoints=9",
    ]
    mpird.run(case(*settings), tmp_path)
    assert [int(path.stem) // 10_000 for path in checkpoints(tmp_path)] == [3, 6, 9, 10]


def test_a_log_gets_few_plain_lines(slow_machine, capsys):
    slow_machine.step = 0.05
    mpird.run(case("time.end=720", "output.every=none"), progress=True)
    output = capsys.readouterr().out
    lines = re.findall(r"t = \S+ of 720 \((\d+)%\) after (\d+) min, (\d+) min left\n", output)
    assert len(lines) > 10
    assert all(abs(int(gone) + int(left) - 60) <= 1 for _, gone, left in lines)
    assert output.count("\n") < 35
    assert output.replace("\n", "").isprintable()


@pytest.fixture
def slow_search(slow_machine, monkeypatch):
    """Each of Newton's steps towards a steady state takes a second."""
    newton_steps = newton.newton_steps

    def slowly(*arguments):
        slow_machine.now += 1
        slow_machine.each_step()
        return newton_steps(*arguments)

    slow_machine.each_step = lambda: None
    monkeypatch.setattr(newton, "newton_steps", slowly)
    steady._preferred_state.cache_clear()
    return slow_machine


def test_the_wall_time_ends_the_search_for_a_steady_state(slow_search, tmp_path):
    result = here("turing", "--out", tmp_path / "run", "--walltime", "8s")
    assert (result.status, 5 < slow_search.now <= 8) == (75, True)
    assert "stopped by the wall time during set-up" in result.errors
    assert not (tmp_path / "run").exists()


def test_a_signal_ends_the_search_for_a_steady_state(slow_search):
    slow_search.each_step = lambda: os.kill(os.getpid(), signal.SIGTERM)
    with pytest.raises(mpird.Stopped, match="SIGTERM during set-up"):
        mpird.run("turing")
    assert slow_search.now <= 3


@pytest.mark.parametrize(("resume", "advice"), [([], "To go on"), (["20"], "start it again as before")])
def test_a_resume_that_is_given_up_changes_nothing(tmp_path, monkeypatch, resume, advice):
    mpird.run(case("time.end=0.4", "output.checkpoint_every=0.2"), tmp_path)
    before = snapshot(tmp_path)
    monkeypatch.setattr(stopping, "GRACE_SECONDS", 0)
    result = here(tmp_path, "--set=time.end=1", "--walltime=0.01s", "--resume", *resume)
    assert result.status == 75
    assert advice in result.output + result.errors
    assert snapshot(tmp_path) == before
