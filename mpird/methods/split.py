"""Fixed steps that solve for the stiff linear part, and take the rest explicitly."""

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.jacobian import copies
from mpird.discretisation.phi import matrix_tables
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.stencils import links
from mpird.equations.system import System
from mpird.methods.base import Method, transform_copies

GAMMA = 1 - 0.5**0.5
DELTA = 1 - 0.5 / GAMMA


class ImexEuler(Method):
    """Backward Euler for the linear part, and forward Euler for the rest."""

    name, order, takes_noise, stepper = "imex-euler", 1, True, "imex:ImexEulerStepper"
    implicit_share = 1.0
    """Each solve is with 1 - implicit_share dt L."""

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        return np.asarray((np.eye(reaction.shape[-1]) + reaction) / (1 - diffusion))

    def step_fault(self, system: System) -> str | None:
        dt = system.case.time.dt or 0.0
        growth = semidiscretise(system.case).linear.fastest_growth
        if self.implicit_share * dt * growth <= 1 - 1e-9:
            return None
        return (
            f"{dt:.10g} is too long for {self.name}, whose amplification factor would be negative for a "
            f"mode that grows at the rate {growth:.6g}. Use a dt well below "
            f'{1 / (self.implicit_share * growth):.6g}, or time.method = "etdrk4", or leave dt out for '
            "adaptive steps"
        )

    def uses_transforms(self, case: Case) -> bool:
        return case.grid.stencil.spectral or any(semidiscretise(case).linear.weights)

    def copies(self, case: Case) -> float:
        system, grid = case.derived(System), case.grid
        own = 3 + 2 * (self.order - 1)
        if system.has_modes:
            moving = len(grid.cells) * bool(system.uneven_features)
            return own + transform_copies(case) + moving + 2 * grid.dealias
        # A padded copy for diffusion, and a conductance for each link.
        rest = not semidiscretise(case).linear.leaves_reactions
        return own + 3.25 + rest + len(links(grid)) + copies(case)


class Imex2(ImexEuler):
    """The (2, 2, 2) method of Ascher, Ruuth and Spiteri (1997). It is L-stable, and needs no earlier step."""

    name, order, takes_noise, stepper = "imex2", 2, False, "imex:Imex2Stepper"
    implicit_share = GAMMA

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        middle = super().amplification(GAMMA * reaction, GAMMA * diffusion)
        explicit = np.eye(reaction.shape[-1]) + DELTA * reaction + (1 - DELTA) * reaction @ middle
        return np.asarray((explicit + (1 - GAMMA) * diffusion * middle) / (1 - GAMMA * diffusion))


class Etdrk4(Method):
    """Exponential time differencing (Cox and Matthews, 2002). Its stepper has the formulas."""

    name, order, needs_transforms, stepper = "etdrk4", 4, True, "exponential:Exponential"

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        one, half = np.eye(reaction.shape[-1]), np.exp(diffusion / 2)
        _, gain, of_first, of_middle, of_last = matrix_tables(diffusion, np.abs(diffusion).max(), 1.0, 1.0)
        a = half * one + gain * reaction
        b = half * one + gain * (reaction @ a)
        c = half * a + gain * (reaction @ (2 * b - one))
        change = of_first * reaction + of_middle * (reaction @ (a + b)) + of_last * (reaction @ c)
        return np.asarray(half**2 * one + change)

    def copies(self, case: Case) -> float:
        return transform_copies(case) + 10 + case.grid.dealias


IMEX_EULER, IMEX2, ETDRK4 = ImexEuler(), Imex2(), Etdrk4()
