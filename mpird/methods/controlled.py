"""What the methods with error control share: each gives its integrators, and one stepper runs them."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

from mpird.case.model import Case
from mpird.discretisation.scheme import Scheme, rate_scheme
from mpird.lattice.team import Team
from mpird.methods.base import Method

if TYPE_CHECKING:
    from mpird.steppers.base import Plan, Stepper
    from mpird.steppers.control import Integrator
    from mpird.steppers.registers import Registers


class ControlledMethod(Method):
    adaptive = True

    def scheme(self, case: Case) -> Scheme | None:
        """One rate. The schemes of its steps are made when they are first needed."""
        return None if self.uses_transforms(case) else rate_scheme(case)

    @abstractmethod
    def integrators(self, registers: Registers) -> list[Integrator]: ...

    def bare_stepper(self, case: Case, team: Team, plan: Plan) -> Stepper:
        from mpird.steppers.adaptive import AdaptiveStepper
        from mpird.steppers.registers import PaddedRegisters

        if self.uses_transforms(case):
            from mpird.steppers.spectral import BlockRegisters

            registers: Registers = BlockRegisters(case, team, plan)
        else:
            registers = PaddedRegisters(case, team, plan)
        return AdaptiveStepper(registers, self.integrators(registers))
