"""The interface that every stepper implements, and steps of one fixed length."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.errors import InputError
from mpird.kernels.blocking.tiling import Tiling
from mpird.kernels.engine import NEVER
from mpird.kernels.ir.machine import Machine
from mpird.lattice.blocks import Block
from mpird.lattice.clock import ROUNDING, Clock
from mpird.lattice.communicator import Communicator

if TYPE_CHECKING:
    from mpird.steppers.watch import StabilityWatch


@dataclass(frozen=True)
class Plan:
    """What is settled for one rank before anything is allocated."""

    block: Block
    decays: list[float]
    """For each species, the fastest rate at which diffusion damps a mode, anywhere and at any time."""
    tiling: Tiling | None
    """None for the methods that work through transforms or linear solves."""
    bytes: int
    """This rank's arrays, at their peak."""
    machine: Machine
    """The first rank's. Neighbours must agree on a halo's depth, even if their processors differ."""

    @property
    def halo_depth(self) -> int:
        return 1 if self.tiling is None else self.tiling.depth


@dataclass(frozen=True, order=True)
class BlowUp:
    """The first value seen to be inf or NaN. Orders by time, so ranks can agree on the earliest."""

    time: float
    step: int
    species: int
    place: tuple[int, ...]
    """In an array of the whole lattice, so x comes last."""
    undefined: bool = True
    """NaN, as opposed to infinite."""


def sizes(comm: Communicator, values: Iterable[Array]) -> Array:
    """Each species' largest size over the lattice; inf if it is not finite. Collective."""
    largest = [max(float(each.max()), -float(each.min())) for each in values]
    return np.array(comm.maxima([each if each == each else math.inf for each in largest]))


class Stepper(ABC):
    """Advances one block. The constructor and `advance` are collective. Closing its communicator frees it."""

    state: Array
    """[species, z, y, x], zero outside a mask. May be strided, and written or rebound between calls."""
    tallies: Sequence[Array] = ()
    """The fields that `advance` updates after each step, if its scheme has any."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        self.case, self.comm, self.block = case, comm, block
        self.rounding = 4 * float(np.finfo(case.precision).eps)
        """The share of a species' size by which rounding alone may have changed it in the last step."""
        self.warnings: list[str] = []
        """For the user, the same on every rank. Whoever says them empties the list."""
        self.blow_up: BlowUp | None = None
        """This rank's first. It steps on regardless, since its neighbours wait for it."""

    @abstractmethod
    def advance(self, clock: Clock, until: float, most: int) -> Clock:
        """Go on to the first step at or past `until`, never past the end, in at most `most` steps."""

    def reached(self, clock: Clock, time: float) -> bool:
        """Whether the clock has come to the first step at or past this time."""
        return clock.time >= time * (1 - ROUNDING)

    def check_start(self, clock: Clock) -> None:  # noqa: B027
        """Collective. Raises InputError if the state that it starts from shows that the run cannot work."""

    def disturbed(self) -> None:  # noqa: B027
        """The state has been changed between steps."""

    def steps_by_integrator(self, clock: Clock) -> dict[str, int]:
        """Empty for a method that has no choice to make."""
        return {}

    def settle(self, state: Array, time: float, anew: bool = False) -> None:
        """Collective. Solve for the constrained species. `anew` is for a state that no step has made."""
        if self.comm.constraints:
            self.comm.constraints.settle(state, time, anew)

    def look_for_blow_up(self, step: int, time: float) -> None:
        if self.blow_up is not None:
            return
        for species, values in enumerate(self.state):
            # NaN and inf both show in the extremes, which need no temporary array.
            broken = ~(np.isfinite(values.min(axis=-1)) & np.isfinite(values.max(axis=-1)))
            if broken.any():
                row = np.unravel_index(broken.argmax(), broken.shape)
                index = (*row, np.isfinite(values[row]).argmin())
                self.blow_up = BlowUp(
                    time, step, species, self.block.cell(index)[::-1], math.isnan(values[index])
                )
                return


class FixedStepper(Stepper):
    """Step n starts at exactly n dt, however the run is cut into calls."""

    watch: "StabilityWatch"
    """Takes its steps for it, and looks at the state between them."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        super().__init__(case, comm, block)
        assert case.time.dt is not None
        self.dt = case.time.dt
        self.whole_steps = math.floor(case.time.end / self.dt * (1 + ROUNDING))
        self.total_steps = self.first_step_at(case.time.end)

    def check_start(self, clock: Clock) -> None:
        if fault := self.watch.begin(clock.step):
            raise InputError(fault)

    def disturbed(self) -> None:
        self.watch.disturbed()

    @abstractmethod
    def take(self, first: int, count: int, dt: float, delay: float = 0.0, tallied: int = NEVER) -> None:
        """Step n starts at `n * self.dt + delay`, and adds to the `tallies` if n is at least `tallied`."""

    @contextmanager
    def aside(self) -> Iterator[Array]:
        """The steps taken within it leave no trace. It gives a copy of the state."""
        start = self.state.copy()
        try:
            yield start
        finally:
            self.state[...], self.blow_up = start, None

    def first_step_at(self, time: float) -> int:
        return math.ceil(time / self.dt * (1 - ROUNDING))

    def reached(self, clock: Clock, time: float) -> bool:
        return clock.step >= self.first_step_at(time)

    def advance(self, clock: Clock, until: float, most: int) -> Clock:
        end, take = self.case.time.end, self.watch.take
        target = min(self.first_step_at(min(until, end)), clock.step + most)
        if target <= clock.step:
            return clock
        whole = min(target, self.whole_steps) - clock.step
        if whole > 0:
            take(clock.step, whole, self.dt)
        if target > self.whole_steps:
            take(self.whole_steps, 1, end - self.whole_steps * self.dt)
        return clock._replace(step=target, time=end if target == self.total_steps else target * self.dt)
