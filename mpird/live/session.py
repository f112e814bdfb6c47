"""What lasts from a live run's start until it is quit: its controls, and its dealings with the pages."""

import math
import time
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

from mpird.case.model import Case
from mpird.driver.simulation import Simulation
from mpird.live.description import dispersion
from mpird.live.history import History
from mpird.live.messages import Command, View
from mpird.live.pictures import packed, picture
from mpird.live.server import Connection, Server
from postprocess.plain import plain

PICTURES_PER_SECOND = 40
PICTURE_SHARE = 0.125
"""Of the time of a solver that runs as fast as it can, pictures take no more than this."""
RELOAD_SECONDS = 3.0
"""The run keeps to its speed for so long after the last page has closed."""
GESTURE_SECONDS = 0.7
"""Edits closer than this are undone together."""
SAVING_SECONDS = 1.0


class Poll(NamedTuple):
    """Everything that depends on rank 0's clock or its pages."""

    commands: list[Command]
    new_gesture: bool
    watched: bool
    early: bool
    """The next steps must wait, to keep to the speed."""
    save: bool


class Session:
    """The controls are the same on every rank. Only rank 0 has the server, and only its clock counts."""

    def __init__(self, server: Server | None, case: Case) -> None:
        self.server, self.speed = server, _first_speed(case)
        self.paused = self.quit = False
        self.failure: str | None = None
        self.held: list[Command] = []
        """Edits that wait for the next step."""
        self.resume_with: Case | None = None
        """The case to go on with, once this one has ended."""
        self.version = 0
        """Counts the changes that a page would show."""
        self._notice = (0, "")
        self._theory: tuple[Case | None, dict[str, Any] | None] = (None, None)
        self._due = defaultdict[str, float](lambda: -math.inf)

    def tell(self, notice: str) -> None:
        self._notice, self.version = (self._notice[0] + 1, notice), self.version + 1

    def note_edit(self) -> None:
        self._due["gesture"] = time.monotonic() + GESTURE_SECONDS

    def note_steps(self, steps: int) -> None:
        """So many are about to start."""
        self._due["steps"] = max(self._due["steps"], time.monotonic() - 0.02) + steps / self.speed

    def poll(self) -> Poll:
        """On rank 0."""
        assert self.server is not None
        now, due, waiting = time.monotonic(), self._due, self.server.commands
        if commands := [waiting.popleft() for _ in range(len(waiting))]:
            due["steps"] = due["pictures"] = now
            self.version += 1
        if self.server.pages:
            due["unwatched"] = now + RELOAD_SECONDS
        if save := now >= due["save"]:
            due["save"] = now + SAVING_SECONDS
        watched = now < due["unwatched"]
        # Of a slider's moves that have queued up one after another, the last is enough.
        kept = [one for one, after in pairwise(commands) if not (one.slider and one.slider == after.slider)]
        return Poll(
            kept + commands[-1:], now >= due["gesture"], watched, watched and now < due["steps"], save
        )

    def show(self, history: History, idle: bool, can_undo: bool) -> None:
        """Collective. Send a picture to each page that is ready for one, and would see something new."""
        simulation, views = history.simulation, dict[Connection, View]()
        pages = list(self.server.pages) if self.server else []
        if pages:
            self._update_theory(simulation.current)
        began = time.monotonic()
        if idle or began >= self._due["pictures"]:
            views = {page: view for page in pages if (view := page.take_request(self.version))}
        pictures = [picture(simulation, view) for view in simulation.comm.broadcast(list(views.values()))]
        if self.server and views:
            status = self._status(simulation) | {"undo": can_undo, "probes": plain(history.traces.T)}
            for page, (header, body) in zip(views, filter(None, pictures), strict=True):
                self.server.send(page, packed(header | status, body))
            cost = time.monotonic() - began
            self._due["pictures"] = began + max(0.6 / PICTURES_PER_SECOND, cost / PICTURE_SHARE)

    def _update_theory(self, case: Case) -> None:
        """While a slider moves, the curve follows as often as a fifth of the time allows."""
        if case is not self._theory[0] and (began := time.monotonic()) >= self._due["theory"]:
            self._theory, self.version = (case, dispersion(case)), self.version + 1
            self._due["theory"] = began + min(5 * (time.monotonic() - began), 2.0)

    def _status(self, simulation: Simulation) -> dict[str, Any]:
        until = simulation.case.time.until if simulation.steady and simulation.measures.met else None
        ended = "steady" if simulation.steady and not until else "ended"
        playing = "paused" if self.paused else "running"
        return {
            "state": "failed" if self.failure else ended if simulation.finished else playing,
            "failure": self.failure,
            "until": until.text[:200] if until else None,
            "notice": self._notice,
            "time": simulation.clock.time,
            "step": simulation.clock.step,
            "end": simulation.case.time.end,
            "speed": None if math.isinf(self.speed) else self.speed,
            "ranks": simulation.comm.size,
            "events": len(simulation.case.events),
            "theory": self._theory[1],
            "parameters": [
                each.text[:200] if each.constant is None else each.constant
                for each in simulation.current.parameters.values()
            ],
        }


def _first_speed(case: Case) -> float:
    """In steps a second, while a page is open. A small run would otherwise be over before it was seen.

    A run of very short steps gets a frame each two seconds, or its whole span in a minute.
    """
    dt, every = None if case.time.adaptive else case.time.dt, case.output.every or math.inf
    steps = min(every / 2, case.time.end / 60) / dt if dt else 0.0
    return float(f"{min(max(steps, 1e3), 1e5):.0e}")
