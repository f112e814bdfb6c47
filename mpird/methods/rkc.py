"""The stabilised Runge-Kutta-Chebyshev method of second order (Sommeijer, Shampine and Verwer, 1997)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.chebyshev import polynomial
from mpird.methods.base import transform_copies
from mpird.methods.controlled import ControlledMethod

if TYPE_CHECKING:
    from mpird.steppers.control import Integrator
    from mpird.steppers.registers import Registers


class Rkc(ControlledMethod):
    name, order = "rkc", 2

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        whole = reaction + diffusion * np.eye(reaction.shape[-1])
        stages = int(np.sqrt(np.abs(whole).sum(axis=-1).max() / 0.58 + 1)) + 2
        return polynomial(stages, 1.0)(whole)

    def copies(self, case: Case) -> float:
        return transform_copies(case) + 6 + 2 * case.grid.dealias if case.grid.stencil.spectral else 4

    def integrators(self, registers: Registers) -> list[Integrator]:
        from mpird.steppers.stabilised import Chebyshev

        return [Chebyshev(registers)]


METHOD = Rkc()
