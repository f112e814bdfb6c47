"""A run in memory that goes on when told to."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Self

from mpird.api.cases import CaseLike, shared_case
from mpird.api.state import SteppingState
from mpird.case import arguments
from mpird.case.arguments import public
from mpird.case.datafiles.fields import pinned
from mpird.case.values import bound
from mpird.driver.progress import Reporter
from mpird.driver.runner import create_simulation
from mpird.errors import InputError
from mpird.lattice.communicator import Communicator

if TYPE_CHECKING:
    from mpi4py import MPI


class Solver(SteppingState):
    """A run in memory that goes on when told to. Every call but reading is collective."""

    @public(communicator=arguments.communicator)
    def __init__(self, case: CaseLike, *, communicator: MPI.Intracomm | None = None) -> None:
        comm = Communicator(communicator)
        super().__init__(create_simulation(pinned(shared_case(case, comm)), comm))
        self._simulation.start()
        self._closed, self._reporter = False, Reporter(comm.rank == 0)
        self._reporter.pass_on(self._simulation.stepper.warnings)

    @public(until=arguments.number(bound), steps=arguments.number(bound))
    def advance(self, until: float = math.inf, *, steps: int | None = None) -> None:
        """Go to the first step at or past time `until`, in at most `steps` steps, and not past the end."""
        self._check_open()
        if steps is not None and steps < 0:
            raise InputError(f"steps: cannot advance by {steps:g}")
        self._take_writes()
        self._simulation.measures.probe_again()
        most = math.ceil(min(math.inf if steps is None else steps, sys.maxsize))
        self._simulation.advance(min(max(until, 0.0), self.case.time.end), most)
        self._reporter.pass_on(self._simulation.stepper.warnings)

    def set_parameters(self, /, **values: float) -> None:
        """Go on from here with these values, as an event would. A refused value changes nothing."""
        self._check_open()
        self._simulation.set_parameters(values)
        self._reporter.pass_on(self._simulation.stepper.warnings)

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("this solver has been closed")

    def close(self) -> None:
        """Free what MPI holds. The values stay readable."""
        if not self._closed:
            self._closed = True
            self._simulation.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # After an exception the other ranks may never come.
        if kind is None:
            self.close()
