"""From a case's method to what takes its steps. A stepper's module is loaded only when a case needs it."""

import pkgutil
from typing import Any, cast

from mpird.case.model import Case
from mpird.lattice.communicator import Communicator
from mpird.methods import method_of
from mpird.methods.controlled import Controlled
from mpird.steppers.base import FixedStepper, Plan, Stepper


def _built(name: str, *arguments: object) -> Any:
    return pkgutil.resolve_name(f"mpird.steppers.{name}")(*arguments)


def make_stepper(case: Case, comm: Communicator, plan: Plan) -> Stepper:
    """Collective. It has a communicator of its own, on the same ranks."""
    method, comm = method_of(case), Communicator(comm.mpi)
    comm.fields = {}
    if case.constrained:
        comm.constraints = _built("constraints:Constraints", case, comm, plan)
    if isinstance(method, Controlled):
        kind = (
            "pseudospectral:BlockRegisters" if method.uses_transforms(case) else "registers:PaddedRegisters"
        )
        registers = _built(kind, case, comm, plan)
        registers.rate_work += comm.constraints.work if comm.constraints else 0
        integrators = [_built(each, registers) for each in method.integrators(case)]
        return cast(Stepper, _built(method.stepper, registers, integrators))
    spectral = not (plan.tiling or method.split)
    stepper: FixedStepper = _built(
        "pseudospectral:SpectralFixed" if spectral else method.stepper, case, comm, plan
    )
    stepper.watch = _built("watch:StabilityWatch", stepper, plan)
    return stepper
