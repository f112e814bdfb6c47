"""Stopping early, with a checkpoint: on a signal, or before the wall time runs out."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from mpird.errors import Stopped
from mpird.interruptions import interruptible

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
GRACE_SECONDS = 2.0
"""Set-up that takes less is always finished, so that even a short job makes progress."""


class StoppedInSetUp(Stopped):
    """The job gave up before its first step. The argument is the reason."""

    def __str__(self) -> str:
        longer = "" if self.args[0].startswith("SIG") else ", with more time if this happens again"
        return f"stopped by {self.args[0]} during set-up, before any step; start it again as before{longer}"


class Watch:
    """This rank's reasons to stop. The run loop has the ranks agree on them."""

    def __init__(self, walltime: float | None = None) -> None:
        self.started = time.monotonic()
        self.walltime = walltime
        self.signal = 0
        self._first_signal_time = 0.0
        self._setting_up = False

    def reason(self, seconds_needed: float) -> str:
        """Why to stop now, or "". `seconds_needed` is what going on, and stopping next time, would take.

        Whoever asks takes charge of stopping, so this ends the effect of `setting_up`.
        """
        self._setting_up = False
        return self._reason(seconds_needed)

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Have the body's interruption points raise `StoppedInSetUp` when there is a reason to stop."""
        first: float | None = None

        def check() -> None:
            nonlocal first
            first = time.monotonic() if first is None else first
            patient = not self._setting_up or time.monotonic() - first < GRACE_SECONDS
            # Half a second is allowed for reaching the next point.
            if not patient and (reason := self._reason(0.5)):
                raise StoppedInSetUp(reason)

        self._setting_up = True
        try:
            with interruptible(check):
                yield
        finally:
            self._setting_up = False

    def _reason(self, seconds_needed: float) -> str:
        if self.signal:
            return signal.Signals(self.signal).name
        if self.walltime is None:
            return ""
        # The launcher and Python take time to start before this clock does, and time to end.
        margin = 0.5 + min(0.01 * self.walltime, 30.0)
        late = time.monotonic() - self.started + seconds_needed + margin > self.walltime
        return "the wall time" if late else ""

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Does nothing off the main thread, where Python cannot catch signals."""
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in SIGNALS:
                    stack.callback(signal.signal, number, signal.getsignal(number) or signal.SIG_DFL)
                self.catch_signals()
            yield

    def catch_signals(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._note)
            # MPI and HDF5 do not all try an interrupted system call again.
            signal.siginterrupt(number, False)

    def _note(self, number: int, _: FrameType | None) -> None:
        if not self.signal:
            self.signal, self._first_signal_time = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._first_signal_time > 2:
            # Ctrl-C again means now. One press can arrive twice, from the terminal and from the launcher.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
