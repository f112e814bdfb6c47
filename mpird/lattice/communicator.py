"""The ranks that share one run, and the few collective calls that the solver needs."""

from __future__ import annotations

import math
import os
import time
from array import array
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, cast

from mpird.errors import MpirdError

if TYPE_CHECKING:
    from mpi4py import MPI

Shared = TypeVar("Shared")

YIELDING = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "16"}
"""These make a rank of MPICH give up its core while it waits."""


def _yield_if_oversubscribed() -> None:
    """Otherwise, with more ranks than cores, each message waits out a time slice. Open MPI sees to this."""
    # The launcher's cores, since it may have bound this rank to one.
    with suppress(KeyError, ValueError, AttributeError, OSError):
        if int(os.environ["MPI_LOCALNRANKS"]) > len(os.sched_getaffinity(os.getppid())):
            for name, value in YIELDING.items():
                os.environ.setdefault(name, value)


def unstarted_mpi() -> ModuleType | None:
    """None where no MPI library is installed."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


class Communicator:
    """Wraps MPI's. With None it is one process, and MPI is never loaded."""

    def __init__(self, mpi: MPI.Intracomm | None = None) -> None:
        self.mpi = mpi
        self.rank = 0 if mpi is None else mpi.Get_rank()
        self.size = 1 if mpi is None else mpi.Get_size()
        self.peers = mpi if self.size > 1 else None
        """MPI's, if there is anyone to talk to."""
        self._kept: dict[Hashable, Any] = {}
        self.communication_seconds, self.closing = 0.0, ExitStack()
        """Whatever plans messages adds their time to the one, and the freeing of its plan to the other."""
        self.constraints: Any = None
        """On a stepper's communicator, what solves for the constrained species in all its engines."""
        self.fields: dict[Any, Any] | None = None
        """On a stepper's communicator, the fields that its kernels share."""

    def close(self) -> None:
        """Free what MPI keeps for its plans. MPI's own communicator is its owner's to free."""
        self._kept.clear()
        self.closing.close()

    @classmethod
    def world(cls) -> Communicator:
        """Every rank of this job, or this process alone where no MPI library is installed."""
        _yield_if_oversubscribed()
        if (mpi := unstarted_mpi()) and not mpi.Is_initialized():
            # Only the main thread calls MPI. At mpi4py's default level some networks are slower, or missing.
            mpi.Init_thread(mpi.THREAD_FUNNELED)
        return cls(mpi.COMM_WORLD if mpi else None)

    def kept(self, key: Hashable, build: Callable[[], Shared]) -> Shared:
        """What holds plans or buffers for several users, built once."""
        if key not in self._kept:
            self._kept[key] = build()
        return cast(Shared, self._kept[key])

    def broadcast(self, value: Shared, root: int = 0) -> Shared:
        return cast(Shared, self.peers.bcast(value, root)) if self.peers else value

    def split(self, colour: int) -> Communicator:
        """The ranks that give the same colour, in order. Closing this communicator frees that one."""
        if self.peers is None:
            return self
        part = cast("MPI.Intracomm", self.peers.Split(colour, self.rank))
        self.closing.callback(part.Free)
        return Communicator(part)

    def exchange(self, parts: list[Shared]) -> list[Shared]:
        """Give each rank its part, and get one from each."""
        return self.peers.alltoall(parts) if self.peers else parts

    def combine(self, value: Shared, operation: Callable[[Any, Any], Any]) -> Shared:
        """Reduce every rank's value with a two-argument function, such as `max`, and give all the result."""
        if self.peers is None:
            return value
        before, result = time.perf_counter(), self.peers.allreduce(value, operation)
        self.communication_seconds += time.perf_counter() - before
        return cast(Shared, result)

    def maxima(self, values: Sequence[float]) -> list[float]:
        """The largest of each value over the ranks. It is quicker than `combine`, for use at every step."""
        if self.peers is None:
            return list(values)
        from mpi4py import MPI

        shared, before = array("d", values), time.perf_counter()
        self.peers.Allreduce(MPI.IN_PLACE, shared, MPI.MAX)
        self.communication_seconds += time.perf_counter() - before
        return shared.tolist()

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the body raises a `MpirdError` on any rank, raise the lowest such rank's on all.

        The body must hold no collective call that a failing rank would skip.
        """
        failure = None
        try:
            yield
        except MpirdError as error:
            failure = error
        if first := self.combine(failure, lambda lower, higher: lower or higher):
            raise first

    def on_first(self, action: Callable[[], Shared]) -> Shared:
        """Run `action` on rank 0 alone. Every rank gets its result, or its `MpirdError`."""
        with self.together():
            result = action() if self.rank == 0 else None
        return cast(Shared, self.broadcast(result))


def wait_for_all(comm: Communicator, seconds: float = math.inf) -> bool:
    """A barrier that sleeps instead of spinning. False if it is not passed in time."""
    if comm.mpi is None:
        return True
    request, deadline = comm.mpi.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
