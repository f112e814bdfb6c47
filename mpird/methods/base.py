"""What every method knows of itself. Only `stepper` loads the compiler, so the postprocessor may ask too."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.equations.system import System
from mpird.expressions.tree import OPERATOR_KINDS, walk

if TYPE_CHECKING:
    from mpird.discretisation.scheme import Scheme
    from mpird.lattice.team import Team
    from mpird.steppers.base import Plan, Stepper
    from mpird.steppers.step_limit import StepLimit


class Method(ABC):
    name: str
    order: int
    aliases: tuple[str, ...] = ()
    adaptive = False
    takes_noise = False
    needs_transforms = False
    stability_interval = math.inf
    """A mode that diffusion damps at the rate r is stable while r dt is at most this."""

    @abstractmethod
    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        """One step's matrix for each mode, from dt J and dt times diffusion's symbols [mode, species, 1]."""

    @property
    def split(self) -> bool:
        """Whether it takes fixed steps that solve for the stiff linear part, and for nothing else."""
        return not self.adaptive and math.isinf(self.stability_interval)

    def step_fault(self, system: System) -> str | None:
        """What is wrong with the case's dt, as far as the equations alone show."""
        return None

    def scheme(self, case: Case) -> Scheme | None:
        """The step as a chain of stages, if it runs whole in the temporally blocked kernel."""
        return None

    @abstractmethod
    def copies(self, case: Case) -> float:
        """The most memory that any layout needs, in copies of a block's state."""

    def uses_transforms(self, case: Case) -> bool:
        """Whether it cannot solve this case without whole lines of cells."""
        return self.needs_transforms or case.grid.stencil.spectral

    def step_limit(self, case: Case) -> StepLimit:
        """What judges a case's transport terms, and its fixed step."""
        from mpird.steppers.step_limit import StepLimit

        return StepLimit(case, self.amplification, self.split, self.order > 1)

    def stepper(self, case: Case, team: Team, plan: Plan) -> Stepper:
        """Collective."""
        from mpird.steppers.base import FixedStepper
        from mpird.steppers.watch import StabilityWatch

        stepper = self.bare_stepper(case, team, plan)
        if isinstance(stepper, FixedStepper):
            stepper.supervisor = StabilityWatch(stepper, plan, self.step_limit(case))
        return stepper

    @abstractmethod
    def bare_stepper(self, case: Case, team: Team, plan: Plan) -> Stepper:
        """Collective. One that takes the steps, with no watch on their stability."""


def transform_copies(case: Case) -> float:
    """The state, the next state and its finiteness, and the arrays between a transform's stages."""
    system = System(case)
    # Transport adds each operator's result and symbol, and functions of a matrix for each mode.
    operators = max(
        sum(part.kind in OPERATOR_KINDS for part in walk([each.rate])) for each in system.equations
    )
    transport = 4 + operators * 2 * case.grid.stencil.spectral + 12 * len(case.species)
    clips = any(each.clip for each in case.species)
    return 5.25 + 2 * clips + 3 * bool(system.wall_sources) + system.has_transport * transport
