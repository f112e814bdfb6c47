"""From a case's method to what takes its steps. A stepper's module is loaded only when a case needs it."""

import pkgutil
from typing import Any, cast

from mpird.case.model import Case
from mpird.lattice.team import Team
from mpird.methods import method_of
from mpird.methods.controlled import Controlled
from mpird.steppers.base import FixedStepper, Plan, Stepper


def _built(name: str, *arguments: object) -> Any:
    return pkgutil.resolve_name(f"mpird.steppers.{name}")(*arguments)


def make_stepper(case: Case, team: Team, plan: Plan) -> Stepper:
    """Collective. It has a team of its own, on the same ranks."""
    method, team = method_of(case), Team(team.communicator)
    team.fields = {}
    if case.constrained:
        team.constraints = _built("constraints:Constraints", case, team, plan)
    if isinstance(method, Controlled):
        kind = "spectral:BlockRegisters" if method.uses_transforms(case) else "registers:PaddedRegisters"
        registers = _built(kind, case, team, plan)
        registers.rate_work += team.constraints.work if team.constraints else 0
        integrators = [_built(each, registers) for each in method.integrators(case)]
        return cast(Stepper, _built(method.stepper, registers, integrators))
    spectral = not (plan.tiling or method.split)
    stepper: FixedStepper = _built("spectral:SpectralFixed" if spectral else method.stepper, case, team, plan)
    stepper.watch = _built("watch:StabilityWatch", stepper, plan)
    return stepper
