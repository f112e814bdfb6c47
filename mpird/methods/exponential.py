"""ETDRK4 (Cox and Matthews, 2002) with error control, from the distance to its own last stage."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mpird.case.model import Case
from mpird.methods.controlled import ControlledMethod
from mpird.methods.etdrk4 import Etdrk4

if TYPE_CHECKING:
    from mpird.steppers.control import Integrator
    from mpird.steppers.registers import Registers


class AdaptiveEtdrk4(ControlledMethod, Etdrk4):
    name = "exponential"

    def copies(self, case: Case) -> float:
        return super().copies(case) + 3 + case.grid.dealias

    def integrators(self, registers: Registers) -> list[Integrator]:
        from mpird.steppers.exponential import AdaptiveExponential
        from mpird.steppers.spectral import BlockRegisters

        assert isinstance(registers, BlockRegisters)
        return [AdaptiveExponential(registers)]


METHOD = AdaptiveEtdrk4()
