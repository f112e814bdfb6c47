"""The default: whichever of the methods with error control costs least, chosen as the run goes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mpird.case.model import Case
from mpird.equations.system import System
from mpird.methods import bogacki_shampine, exponential, rkc, rosenbrock, ssprk43
from mpird.methods.base import transform_copies
from mpird.methods.controlled import ControlledMethod

if TYPE_CHECKING:
    from mpird.steppers.control import Integrator
    from mpird.steppers.explicit import PaddedRegisters
    from mpird.steppers.modes import LinearModes
    from mpird.steppers.stepwise import BlockRegisters

MOST_SOLVED_SPECIES = 16
"""An unrolled solve for more takes too long to compile."""


def _rivals(case: Case) -> list[ControlledMethod]:
    if case.grid.stencil.spectral:
        # A step that is split cannot hold a species on its bound.
        whole = System(case).uneven_features or any(each.clip for each in case.species)
        return [ssprk43.METHOD if whole else exponential.METHOD, rkc.METHOD]
    return [ssprk43.METHOD, rkc.METHOD, rosenbrock.METHOD][: 2 + (len(case.species) <= MOST_SOLVED_SPECIES)]


class Adaptive(bogacki_shampine.EmbeddedMethod):
    def copies(self, case: Case) -> float:
        first, stabilised = (each.copies(case) for each in _rivals(case)[:2])
        # In the kernel they share their registers.
        return first + stabilised - transform_copies(case) if case.grid.stencil.spectral else stabilised

    def in_kernel(self, registers: PaddedRegisters) -> list[Integrator]:
        return [each for method in _rivals(registers.case) for each in method.in_kernel(registers)]

    def by_transforms(self, registers: BlockRegisters, modes: LinearModes) -> list[Integrator]:
        return [each for method in _rivals(modes.case) for each in method.by_transforms(registers, modes)]


METHOD = Adaptive("adaptive", 3, ssprk43.TABLEAU)
