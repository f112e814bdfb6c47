"""RKC for diffusion, and linearly implicit solves in each cell (Rosenbrock, 1963) for stiff reactions.

As in Verwer and Sommeijer's IMEX-RKC (2004), nothing is split off, so steady states stay steady.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.chebyshev import polynomial
from mpird.methods.rkc import Rkc

if TYPE_CHECKING:
    from mpird.steppers.control import Integrator
    from mpird.steppers.registers import Registers


class RosenbrockRkc(Rkc):
    name = "rosenbrock"

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        one = np.eye(reaction.shape[-1])
        chosen = polynomial(max(5, int(np.sqrt(np.abs(diffusion).max() / 0.4 + 1)) + 1), 1.0)
        solved = np.linalg.inv(one - chosen.table[0, -1] * reaction)
        return chosen((2 * solved - solved @ solved) @ (reaction + diffusion * one))

    def integrators(self, registers: Registers) -> list[Integrator]:
        from mpird.steppers.stabilised import Rosenbrock

        return [Rosenbrock(registers)]


METHOD = RosenbrockRkc()
