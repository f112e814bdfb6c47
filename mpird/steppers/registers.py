"""The arrays that an adaptive stepper's integrators share, and the engines that run schemes on them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.rewriting import cost
from mpird.discretisation.scheme import Scheme
from mpird.kernels.blocking.tuning import choose_tiling
from mpird.kernels.engine import PaddedState, SharedFields
from mpird.lattice.communicator import Communicator
from mpird.steppers.base import Plan
from mpird.steppers.evaluation import live_arrays
from mpird.steppers.staged import make_engine


class Registers(ABC):
    """A register has its block's cells as `values`. The constructor and `engine` are collective."""

    rate_work: float
    """Operations for each cell in one evaluation of the rates."""

    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        self.case, self.comm, self.plan = case, comm, plan
        self.current, self.trial = self.register(), self.register()

    @abstractmethod
    def register(self) -> Any: ...

    @abstractmethod
    def engine(self, scheme: Scheme, single_step: bool = False) -> Any:
        """With the `run`, `depth` and `maxima` of an `Engine`."""

    @cached_property
    def spares(self) -> tuple[Any, Any]:
        return self.register(), self.register()

    @property
    def state(self) -> Array:
        values: Array = self.current.values
        return values

    def accept(self) -> None:
        """Make the last attempt the state."""
        self.current, self.trial = self.trial, self.current


class PaddedRegisters(Registers):
    """For the temporally blocked kernel. The plan's scheme is one rate."""

    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        assert plan.tiling is not None
        self._tiling, self.rate_work = plan.tiling, cost(plan.tiling.scheme.stages[0].results)
        self._fields: SharedFields = comm.fields if comm.fields is not None else {}
        live_arrays(plan.tiling, self._fields)  # Now, so that the looks at the state need none of their own.
        super().__init__(case, comm, plan)

    def register(self) -> PaddedState:
        return PaddedState(self._tiling)

    def engine(self, scheme: Scheme, single_step: bool = False) -> Any:
        plan = self.plan
        tiling = choose_tiling(self.case, scheme, plan.block, plan.machine, single_step, self._tiling.padding)
        spares = self.spares if scheme.is_staged else ()
        return make_engine(self.case, self.comm, tiling, self._fields, spares)
