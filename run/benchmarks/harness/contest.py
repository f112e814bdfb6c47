"""Several solvers side by side: checked to agree, then timed in turns, so that all meet the same noise."""

import itertools
import math
import os
import pickle
import subprocess
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.launching import environment, next_answer, python
from harness.problems import Entry

# One step of a wrong stencil or wall shows as 1e-3 or more.
TOLERANCE = {"float64": 1e-11, "float32": 1e-4}

# The states are compared after this many steps in all. The second is past one exchange of a deep halo;
# a solver that would take longer than PATIENCE seconds to get there is compared at the first alone.
COMPARED_STEPS = (2, 50)
PATIENCE = 8.0


@dataclass(frozen=True)
class Effort:
    rounds: int = 12
    seconds: float = 0.3
    """Of one turn, unless the fewest efficient steps take longer."""
    slow_peers: bool = True


class Worker:
    """Workers set up side by side. Call `wait` on all of them before timing any."""

    def __init__(self, entry: Entry, stack: ExitStack) -> None:
        self.entry = entry
        self.process = stack.enter_context(
            subprocess.Popen(
                python(entry.ranks, "harness.programs.worker"),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=environment(),
            )
        )
        self._send(entry)
        self.step, self.quantum, self.step_seconds = 1, 1, math.inf

    def wait(self) -> None:
        """Until it has compiled and taken its first step."""
        self.quantum = self._receive()

    def ask(self, request: object) -> Any:
        self._send(request)
        return self._receive()

    def _send(self, request: object) -> None:
        print(pickle.dumps(request).hex(), file=self.process.stdin, flush=True)

    def _receive(self) -> Any:
        assert self.process.stdout
        return next_answer(self.process.stdout, self.entry)

    def advance(self, steps: int) -> float:
        """Returns million cell updates a second."""
        self.step += steps
        self.step_seconds = float(self.ask(steps)) / steps
        return self.entry.problem.size / self.step_seconds / 1e6

    def steps_in(self, seconds: float) -> int:
        return self.quantum * math.ceil(seconds / self.step_seconds / self.quantum)


def differences(workers: Mapping[str, Worker]) -> dict[str, float]:
    """Each one's largest difference from the others on its problem. Raises if they do not agree."""
    found: dict[str, float] = {}
    problems = {
        label: replace(worker.entry.problem, precision="float64")
        for label, worker in workers.items()
        if not worker.entry.apart
    }
    for step in COMPARED_STEPS:
        # A single step of mpird's says little about its speed.
        affordable = {
            label: problems[label]
            for label, worker in workers.items()
            if label in problems
            and (
                step == COMPARED_STEPS[0]
                or worker.entry.solver == "mpird"
                or worker.step_seconds * step < PATIENCE
            )
        }
        samples = {}
        for label, problem in affordable.items():
            if list(affordable.values()).count(problem) > 1:
                workers[label].advance(step - workers[label].step)
                samples[label] = np.array(workers[label].ask("sample"))
        for first, second in itertools.combinations(samples, 2):
            if problems[first] == problems[second]:
                difference = float(np.abs(samples[first] - samples[second]).max())
                allowed = max(TOLERANCE[workers[label].entry.problem.precision] for label in (first, second))
                if not difference <= allowed:
                    raise RuntimeError(f"{first} and {second} differ by {difference:.3g} at step {step}")
                if allowed == TOLERANCE["float64"]:
                    found |= {label: max(found.get(label, 0.0), difference) for label in (first, second)}
    return found


def contest(entries: Mapping[str, Entry], effort: Effort, lead_in: int = 0) -> dict[str, Any]:
    """By label: each turn's rate, and more. `lead_in` steps come before the timing."""
    with ExitStack() as stack:
        workers = {label: Worker(entry, stack) for label, entry in entries.items()}
        for worker in workers.values():
            worker.wait()
        found = differences(workers)
        turns = {}
        for label, worker in workers.items():
            if lead_in or worker.step == 1:
                worker.advance(lead_in or 1)
            if worker.step_seconds * worker.quantum < effort.seconds:
                worker.advance(worker.steps_in(effort.seconds / 4))
            turns[label] = worker.steps_in(effort.seconds)
        rates: dict[str, list[float]] = {label: [] for label in workers}
        for core in itertools.islice(itertools.cycle(sorted(os.sched_getaffinity(0))), effort.rounds):
            for label, worker in workers.items():
                # Shared cores differ in speed, so a round's turns all get the same one.
                if worker.entry.ranks == 1:
                    os.sched_setaffinity(worker.process.pid, {core})
                rates[label].append(worker.advance(turns[label]))
        for label, worker in workers.items():
            if not np.isfinite(worker.ask("sample")).all():
                raise RuntimeError(f"{label} blew up")
        return {
            label: {
                "rates": rates[label],
                "steps": turns[label],
                "difference": found.get(label),
                **worker.ask("details"),
            }
            for label, worker in workers.items()
        }
