"""The methods with error control. Each names its integrators, and one stepper runs them."""

from dataclasses import dataclass

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation import jacobian
from mpird.discretisation.rings import rings
from mpird.discretisation.scheme import Scheme, rate_scheme
from mpird.equations.constraints import is_regular
from mpird.equations.system import System
from mpird.methods.base import Method, transform_copies

MOST_SOLVED_SPECIES = 16
"""An unrolled solve for more takes too long to compile."""
POLAR = "polar:PolarChebyshev"


@dataclass(eq=False)
class Controlled(Method):
    name: str
    order: int
    integrator: str
    """Named as a stepper is."""
    registers: int
    """In the kernel."""
    beside_transforms: int
    """The copies of the state that it holds on the spectral stencil, besides the transforms' own."""
    needs_transforms: bool = False
    adaptive, stepper = True, "adaptive:AdaptiveStepper"

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        """Its steps are taken to be exact in time."""
        from scipy.linalg import expm

        return np.asarray(expm(reaction + diffusion * np.eye(reaction.shape[-1])))

    def scheme(self, case: Case) -> Scheme | None:
        """One rate. The schemes of its steps are made when they are first needed."""
        return None if self.uses_transforms(case) else rate_scheme(case)

    def integrators(self, case: Case) -> list[str]:
        """Those that it chooses among."""
        return [self.integrator]

    def copies(self, case: Case) -> float:
        own: float = self.registers
        if self.uses_transforms(case):
            own = transform_copies(case) + self.beside_transforms + 2 * case.grid.dealias
        return own + (jacobian.copies(case) if self is IMPLICIT else 0)


SSPRK43 = Controlled("ssprk43", 3, "explicit:EmbeddedPair", 2, 8)
"""The strong-stability-preserving method of four stages (Kraaijevanger, 1991), as a pair."""
RKC = Controlled("rkc", 2, "stabilised:Chebyshev", 4, 6)
"""The stabilised Runge-Kutta-Chebyshev method (after van der Houwen and Sommeijer, 1980)."""
ROSENBROCK = Controlled("rosenbrock", 2, "stabilised:Rosenbrock", 4, 6)
"""The same with linearly implicit solves in each cell (Rosenbrock, 1963), for stiff reactions.

As in Verwer and Sommeijer's IMEX-RKC (2004), nothing is split off, so steady states stay steady.
"""
IMPLICIT = Controlled("implicit", 4, "implicit:Rodas", 7, 10)
"""A Rosenbrock method on the whole Jacobian, diffusion and transport included, which no stiffness limits."""
EXPONENTIAL = Controlled("exponential", 4, "exponential:AdaptiveExponential", 0, 12, needs_transforms=True)
"""ETDRK4 (Cox and Matthews, 2002) with error control, from the distance to its own last stage."""


class Adaptive(Controlled):
    """The default: whichever of those costs least, chosen as the run goes."""

    def _first(self, case: Case) -> Controlled:
        # A step that is split cannot hold a species on its bound.
        whole = case.derived(System).uneven_features or any(each.clip for each in case.species)
        return EXPONENTIAL if case.grid.stencil.spectral and not (whole or case.constrained) else SSPRK43

    def integrators(self, case: Case) -> list[str]:
        local = not any("far" in each.reaction.needs for each in case.derived(System).equations)
        solves = local and len(case.species) <= MOST_SOLVED_SPECIES
        # Long steps gather the rates' rounding, of which float32 has too much.
        precise = case.precision == "float64" and (not case.constrained or is_regular(case))
        rivals = [self._first(case), RKC]
        rivals += [ROSENBROCK] * (solves and not case.constrained) + [IMPLICIT] * (solves and precise)
        return [each.integrator for each in rivals] + [POLAR] * bool(case.derived(rings))

    def copies(self, case: Case) -> float:
        # In the kernel they share their registers.
        return RKC.copies(case) + self._first(case).beside_transforms * case.grid.stencil.spectral


ADAPTIVE = Adaptive("adaptive", 3, "", 0, 0)
