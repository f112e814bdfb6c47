"""The strong-stability-preserving method of four stages and third order (Kraaijevanger, 1991), as a pair.

Each stage is an Euler step of half the length, so it keeps a field positive where those do.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from mpird.case.model import Case
from mpird.discretisation.runge_kutta import ButcherTableau
from mpird.methods.controlled import ControlledMethod
from mpird.methods.runge_kutta import RungeKutta

if TYPE_CHECKING:
    from mpird.steppers.control import Integrator
    from mpird.steppers.registers import Registers

TABLEAU = ButcherTableau(
    a=((), (0.5,), (0.5, 0.5), (1 / 6, 1 / 6, 1 / 6)),
    b=(1 / 6, 1 / 6, 1 / 6, 0.5),
    stability_interval=5.149,
    error=(-1 / 12, -1 / 12, -1 / 12, 0.25),
)


class Ssprk43(ControlledMethod, RungeKutta):
    def copies(self, case: Case) -> float:
        return super().copies(case) + 1

    def integrators(self, registers: Registers) -> list[Integrator]:
        from mpird.steppers.explicit import EmbeddedPair

        return [EmbeddedPair(registers, self.name, self.tableau)]


METHOD = Ssprk43("ssprk43", 3, TABLEAU)
