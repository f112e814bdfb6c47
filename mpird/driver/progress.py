"""What a run says while it works: a bar on a terminal, and a few plain lines in a log."""

import sys
import threading
import time
from functools import cache
from typing import Any, TextIO

from mpird.errors import silence
from mpird.lattice.launcher import shows_on_terminal


class Reporter:
    """Made with `speaks` on one rank alone, so that each thing is said once."""

    def __init__(self, speaks: bool, *, warnings_only: bool = False, prefix: str = "") -> None:
        self.speaks, self.warnings_only, self.prefix = speaks, warnings_only, prefix
        self._bar: Any = None
        self._is_terminal = cache(shows_on_terminal)
        self._warned: set[str] = set()
        self.begin(0.0)

    def say(self, text: str) -> None:
        if not self.warnings_only:
            self._write(sys.stdout, text)

    def warn(self, text: str) -> None:
        self._write(sys.stderr, f"mpird: warning: {self.prefix}{text}")

    def pass_on(self, warnings: list[str]) -> None:
        """Empty a stepper's list. Each is said once, though a change of parameters makes a new stepper."""
        for warning in dict.fromkeys(each for each in warnings if each not in self._warned):
            self.warn(warning)
        self._warned.update(warnings)
        warnings.clear()

    def error(self, text: str) -> None:
        self._write(sys.stderr, f"mpird: {text}")

    def begin(self, now: float) -> None:
        """The steps start here, at this simulated time."""
        self._first, self._started, self._next_line = now, time.monotonic(), 5.0

    def advance(self, now: float, end: float) -> None:
        elapsed = time.monotonic() - self._started
        if not self.speaks or self.warnings_only or elapsed < 0.3 or now <= self._first:
            return
        left = duration(elapsed * (end - now) / (now - self._first))
        if self._is_terminal():
            self._draw(now / end, f"t = {now:.6g}, {left} left")
        elif elapsed > self._next_line:
            self.say(f"  t = {now:.6g} of {end:g} ({now / end:.0%}) after {duration(elapsed)}, {left} left")
            self._next_line = elapsed + min(max(10.0, elapsed / 4), 900.0)

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, fraction: float, text: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            # Its default lock is a semaphore in /dev/shm, which a killed job would leave behind.
            tqdm.set_lock(threading.RLock())
            layout = "{percentage:3.0f}% |{bar:30}| {desc}"
            # Left to ask, it draws nothing on a terminal that reports no size, as in some containers.
            self._bar = tqdm(
                total=1.0, file=sys.stdout, bar_format=layout, leave=False, ncols=79, nrows=24, miniters=0
            )
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(min(fraction, 1.0) - self._bar.n)

    def _write(self, stream: TextIO | None, text: str) -> None:
        if self.speaks and stream is not None:
            self.close()
            # A closed pipe or a full log is no reason to lose the run.
            try:
                stream.write(f"{text}\n")
                stream.flush()
            except OSError:
                silence(stream)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 3 * 86400 else f"{seconds / 86400:.3g} days"


def byte_size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
