"""Places in long set-up work, such as the search for a steady state, at which a job may give it up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


def interruption_point() -> None:
    """May raise `Stopped`, on this rank alone: call it inside `Communicator.together` or `on_first`."""
    if check := _check.get():
        check()


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Have each interruption point in the body call `check`."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)
