"""The default: whichever of the methods with error control costs least, chosen as the run goes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mpird.case.model import Case
from mpird.equations.system import System
from mpird.methods import exponential, rkc, rosenbrock, ssprk43
from mpird.methods.base import transform_copies
from mpird.methods.controlled import ControlledMethod

if TYPE_CHECKING:
    from mpird.steppers.control import Integrator
    from mpird.steppers.registers import Registers

MOST_SOLVED_SPECIES = 16
"""An unrolled solve for more takes too long to compile."""


def _rivals(case: Case) -> list[ControlledMethod]:
    # A step that is split cannot hold a species on its bound.
    split = case.grid.stencil.spectral and not (
        System(case).uneven_features or any(each.clip for each in case.species)
    )
    methods: list[ControlledMethod] = [
        exponential.METHOD if split else ssprk43.METHOD,
        rkc.METHOD,
        rosenbrock.METHOD,
    ]
    return methods[: 2 + (len(case.species) <= MOST_SOLVED_SPECIES)]


class Adaptive(ssprk43.Ssprk43):
    def copies(self, case: Case) -> float:
        first, stabilised = (each.copies(case) for each in _rivals(case)[:2])
        # In the kernel they share their registers.
        return first + stabilised - transform_copies(case) if case.grid.stencil.spectral else stabilised

    def integrators(self, registers: Registers) -> list[Integrator]:
        return [each for method in _rivals(registers.case) for each in method.integrators(registers)]


METHOD = Adaptive("adaptive", 3, ssprk43.TABLEAU)
