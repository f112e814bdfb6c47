"""The run loop of a live run. The page acts between a step and that step's frame, as events do."""

import time
from typing import Any

from mpird.driver.loop import CHUNK_SECONDS, Decision, Loop
from mpird.errors import InputError, RunError
from mpird.live.description import background
from mpird.live.history import History, Snapshot
from mpird.live.messages import Command
from mpird.live.session import PICTURES_PER_SECOND, Session

QUIT = "the page's Quit button"
WAIT_SECONDS = 0.005
"""Ranks sleep between looks at the page, since MPI would spin."""


class LiveLoop(Loop):
    def __init__(self, session: Session, *arguments: Any) -> None:
        """The other arguments are those of `Loop`."""
        super().__init__(*arguments)
        assert self.recorder is not None
        self.session, self.history = session, History(self.simulation, self.recorder)
        # A resumed run's frame and checkpoint of this step are written, so nothing may act before the next.
        self.most_steps = 1
        self._single_steps = 0
        self._new_gesture = True
        self._fallback: Snapshot | None = None
        """The way back from a failure when there is no edit to undo: the run just after its last write."""
        self._written: object = None

    def run(self) -> str:
        if self.history.recorder.next_frame == 0:
            self._between_steps()
        if not (stop := super().run()):
            self.history.undo_stack.clear()
            self.reporter.say(
                f"The run is complete at t = {self.simulation.clock.time:.10g}. "
                "Go on or quit from the page, or press Ctrl-C."
            )
            self._attend(at_end=True)
        return stop

    def _advance(self) -> None:
        try:
            super()._advance()
            if self.simulation.measures.met:
                # An edit may have met `time.until`, and the last probe is of the end.
                self.simulation.measures.probe(self.simulation.clock.time)
        except RunError as error:
            self.session.failure = str(error)
            self.history.recorder.record_failure(error)
            self.reporter.warn(f"{error}\nThe job waits for the page, to go back or to quit.")

    def _store_probes(self) -> None:
        self.history.stored = self.history.traces
        super()._store_probes()

    def _between_steps(self) -> None:
        session, history = self.session, self.history
        if self.simulation.finished and not session.failure:
            return
        written = history.recorder.next_frame, history.recorder.checkpointed
        if written != self._written and not (history.undo_stack or session.failure) and history.room > 1:
            self._fallback, self._written = self._snapshot(), written
        self._attend()
        if session.failure:
            raise RunError(session.failure)

    def _attend(self, at_end: bool = False) -> None:
        """Obey the pages and show them the run, until it must go on or stop. Then settle the next lap."""
        session = self.session
        session.version += 1
        while True:
            poll = self.simulation.comm.on_first(session.poll)
            self._new_gesture |= poll.new_gesture
            commands, session.held = session.held + poll.commands, []
            for command in commands:
                self._obey(command, at_end)
            if session.resume_with:
                return
            if poll.save:
                self.history.recorder.save_case()
            waits = bool(
                at_end or session.failure or (not self._single_steps if session.paused else poll.early)
            )
            if poll.watched:
                session.show(self.history, waits, self._can_undo)
            if not waits or self._must_stop():
                break
            time.sleep(WAIT_SECONDS if poll.watched else 0.1)
        self._single_steps = max(0, self._single_steps - 1)
        self.chunk_seconds = 0.8 / PICTURES_PER_SECOND if poll.watched else CHUNK_SECONDS
        allowed = session.speed / PICTURES_PER_SECOND if poll.watched else self._chunk
        self.most_steps = 1 if waits or session.paused else max(1, int(min(self._chunk, allowed)))
        session.note_steps(self.most_steps * poll.watched)

    def _obey(self, command: Command, at_end: bool) -> None:
        session = self.session
        match command.kind:
            case "speed":
                session.speed = command.value
            case "quit":
                session.quit = True
            case "undo":
                self._undo()
            case _ if session.failure:
                session.tell("The run has failed. Go back first.")
            case kind if at_end and kind != "pause":
                self._go_on(command)
            case "play" | "pause" | "step" as kind:
                session.paused = kind != "play"
                self._single_steps = self._single_steps + 1 if kind == "step" else 0
            case "clear":
                rest = self.simulation.comm.on_first(lambda: background(self.simulation.current))
                self._edit([{"species": rest}])
            case "edit":
                self._edit(command.value)

    def _go_on(self, command: Command) -> None:
        """Whatever needs more steps resumes a run that has ended."""
        session, end = self.session, command.value if command.kind == "go on" else None
        try:
            session.resume_with = session.resume_with or self.history.extended(end)
        except InputError as error:
            session.tell(f"Refused: {error}")
        else:
            session.paused = command.kind == "step"
            session.held += [command] * (command.kind in ("edit", "clear"))

    def _edit(self, events: list[dict[str, Any]]) -> None:
        history, restart = self.history, "restart" in events[0]
        before = self._snapshot() if self._new_gesture or restart else None
        try:
            history.record(events)
        except InputError as error:
            self.session.tell(f"Refused: {error}")
            # A restart may have changed the values before it failed.
            if before and restart:
                history.restore(before)
        else:
            self._new_gesture, self._fallback = False, None
            if before:
                history.undo_stack.append(before)
        self.session.note_edit()

    def _snapshot(self) -> Snapshot:
        first = self.history.recorder.next_frame == 0
        return self.history.snapshot((0.0 if first else self._frame_time, self._checkpoint_time))

    @property
    def _can_undo(self) -> bool:
        return bool(self.history.undo_stack or (self.session.failure and self._fallback))

    def _undo(self) -> None:
        if not self._can_undo:
            self.session.tell("There is nothing to undo.")
            return
        stack = self.history.undo_stack
        snapshot = self._fallback = stack.pop() if stack else self._fallback
        assert snapshot is not None
        self.history.restore(snapshot)
        self._frame_time, self._checkpoint_time = snapshot.due
        self._last_frame_time = snapshot.mark.last_frame_time
        # The folder may be left with no checkpoint, so the next is due at once.
        self._last_checkpoint = -float("inf")
        self.session.failure, self.session.paused, self._new_gesture = None, True, True
        self.session.tell(f"Went back to t = {snapshot.clock.time:.6g}, and paused.")

    def _must_stop(self) -> bool:
        own = self.session.quit or bool(self.watch.reason(self.stopping_seconds))
        return self.simulation.comm.combine(own, max)

    def _confer(self, step_seconds: float) -> Decision:
        decision = super()._confer(step_seconds)
        return decision._replace(stop=QUIT) if self.session.quit else decision
