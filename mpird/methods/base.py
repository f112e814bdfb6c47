"""What every method knows of itself. Only its stepper loads the compiler, so the postprocessor may ask."""

import math
from abc import ABC, abstractmethod

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.scheme import Scheme
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.system import System
from mpird.expressions.tree import OPERATOR_KINDS, walk


class Method(ABC):
    name: str
    order: int
    stepper: str
    """The "module:Class" in `mpird.steppers` that takes its steps."""
    aliases: tuple[str, ...] = ()
    adaptive = False
    takes_noise = False
    needs_transforms = False
    stability_interval = math.inf
    """A mode that diffusion damps at the rate r is stable while r dt is at most this."""
    gates: tuple[int, ...] = ()
    """The species whose own linear reaction it takes exactly."""

    def for_case(self, case: Case) -> "Method":
        """Itself, unless it must know something of the equations."""
        return self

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


def transform_copies(case: Case) -> float:
    """The state, the next state and its finiteness, and the arrays between a transform's stages."""
    system, linear = case.derived(System), semidiscretise(case).linear
    # Each operator that L lacks has its result and its symbol. A matrix for each mode has its functions.
    operators = max(
        sum(part.kind in OPERATOR_KINDS for part in walk([each.rate])) for each in system.equations
    )
    rest = 0 if linear.leaves_reactions else 4 + operators * 2 * case.grid.stencil.spectral
    matrices = 0 if linear.is_diagonal else 12 * len(case.species)
    clips = any(each.clip for each in case.species)
    return 5.25 + 2 * clips + 3 * bool(system.wall_sources) + rest + matrices
