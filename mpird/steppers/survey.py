"""Looking at the spectrum's bound as the state changes, and naming equations that cannot work."""

import math
from collections.abc import Sequence
from itertools import islice

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.spectral_bound import Findings, SpectralBound, of_diffusion
from mpird.equations.system import System
from mpird.steppers.base import Stepper
from mpird.steppers.terms import Maxima

BACKWARD_SHARE = 1e-3
"""Backward diffusion below this share of the fastest decay is put down to a small overshoot of a front."""
SPECTRAL_BACKWARD_SHARE = 0.1
"""The same on the spectral stencil, where a front rings (Gibbs's phenomenon)."""
IDLE_LIMITER = 1e-3
"""A limiter that moves no face's value by this share of the contrast leaves central advection's spectrum."""


def ill_posedness(case: Case, found: Sequence[Findings[float]], time: float) -> str | None:
    """What to tell the user, if the shortest waves grow the faster the finer the lattice."""
    share = SPECTRAL_BACKWARD_SHARE if case.grid.stencil.spectral else BACKWARD_SHARE
    for equation, each in zip(case.derived(System).equations, found, strict=True):
        if each.backward > share * each.decay:
            return (
                f"{equation.key}: the equations are ill-posed at t = {time:.10g}: "
                f"{equation.species.name} diffuses backward, and no higher derivative stops it, so the "
                "finer the lattice the faster its shortest waves grow. Check the coefficients' signs; "
                "if one, M, only overshoots zero, write max(M, 0)"
            )
    return None


class Survey:
    """Each species' `Findings`, for a stepper, which gets the warnings. Collective."""

    def __init__(self, stepper: Stepper, decays: Sequence[float]) -> None:
        """`decays` stand for the species that only diffuse."""
        self._names, self._warnings, self._warned = stepper.case.names, stepper.warnings, False
        self.bound = bound = stepper.case.derived(SpectralBound)
        self._plain = list(map(of_diffusion, decays))
        trees = [
            bound.discretisation.masked(tree, math.nan, stepper.case.species[index]) if tree.needs else tree
            for index, each in bound.findings.items()
            for tree in each
        ]
        self._maxima = Maxima(bound.discretisation, stepper.comm, stepper.block, trees)

    def __call__(self, values: Array, time: float) -> list[Findings[float]]:
        found, measured = self._plain.copy(), iter(self._maxima(values, time))
        for index in self.bound.findings:
            each = Findings(*islice(measured, len(Findings._fields)))
            if each.peclet > 2 * (1 + 1e-9) and not self._warned:
                self._warned = True
                self._warnings.append(
                    f"the cell Péclet number of {self._names[index]} is {each.peclet:.3g} at t = {time:.6g}. "
                    "Past 2, central advection leaves wiggles at any sharp feature: use more cells, or "
                    "leave grid.advection out"
                )
            # Where a coefficient has no value anywhere, as at a slope of zero, it limits nothing.
            decay, drift, rotation = (max(rate, 0) for rate in each[:3])
            acts = each.excess > IDLE_LIMITER * (each.highest + each.lowest)
            decay, negative = (decay + each.limiter, each.lowest) if acts else (decay, each.negative)
            found[index] = Findings(decay, drift, rotation, negative, *each[4:])
        return found
