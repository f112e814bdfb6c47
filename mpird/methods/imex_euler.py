"""Backward Euler for diffusion and forward Euler for the rest (Ascher, Ruuth and Spiteri, 1997)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.stencils import links
from mpird.discretisation.symbols import fastest_growth
from mpird.equations.system import System
from mpird.lattice.team import Team
from mpird.methods.base import Method, transform_copies

if TYPE_CHECKING:
    from mpird.steppers.base import Plan, Stepper


class ImexEuler(Method):
    name, order, takes_noise = "imex-euler", 1, True
    implicit_share = 1.0
    """Each solve is with 1 - implicit_share dt L."""

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        return np.asarray((np.eye(reaction.shape[-1]) + reaction) / (1 - diffusion))

    def step_fault(self, system: System) -> str | None:
        dt = system.case.time.dt or 0.0
        growth = fastest_growth(system) if system.has_transport and system.has_modes else 0.0
        if self.implicit_share * dt * growth <= 1 - 1e-9:
            return None
        return (
            f"{dt:.10g} is too long for {self.name}, whose amplification factor would be negative for a "
            f"mode that grows at the rate {growth:.6g}. Use a dt well below "
            f'{1 / (self.implicit_share * growth):.6g}, or time.method = "etdrk4", or leave dt out for '
            "adaptive steps"
        )

    def uses_transforms(self, case: Case) -> bool:
        system = System(case)
        return case.grid.stencil.spectral or (system.has_modes and system.has_transport)

    def copies(self, case: Case) -> float:
        system = System(case)
        if system.has_modes:
            return transform_copies(case) + 3 + 2 * bool(system.uneven_features) + 2 * case.grid.dealias
        # Four vectors, and for each form of diffusion a padded copy and a conductance for each link.
        return (
            7.25
            + system.has_transport
            + (1 + bool(system.wall_sources)) * (1 + len(links(case.grid)))
            + len(links(case.grid))
        )

    def bare_stepper(self, case: Case, team: Team, plan: Plan) -> Stepper:
        from mpird.steppers.imex import ImexEulerStepper

        return ImexEulerStepper(case, team, plan)


METHOD = ImexEuler()
