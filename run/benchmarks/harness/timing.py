"""Timing work that several ranks share."""

import time
from collections.abc import Callable
from typing import Any

from mpird.lattice.communicator import Communicator


def slowest(comm: Communicator, action: Callable[..., object], *arguments: Any) -> float:
    """The seconds that the slowest rank takes, from a common start."""
    comm.combine(0, max)
    start = time.perf_counter()
    action(*arguments)
    return comm.combine(time.perf_counter() - start, max)
