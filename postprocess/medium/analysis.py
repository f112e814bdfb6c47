"""The linear stability of a case on its own lattice: base state, leading eigenvalues and modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.numpy_scheme import Cells
from mpird.equations.system import whole_system
from mpird.equations.waves import LIMITER, is_limited
from mpird.errors import InputError
from mpird.solvers.eigenvalues import Eigenmodes, leading_eigenmodes
from mpird.solvers.resolvent import balancing_units
from postprocess.medium.base_state import BaseKind, base_state
from postprocess.medium.lattice import Lattice, region_text, steady_obstacle
from postprocess.plain import aligned, plain
from postprocess.theory.states import NO_RATES

Bounds = tuple[tuple[int, int], ...]
"""(low, high) along x, y and z in cells, with the ends left out. An axis that is not given is whole."""
LARGEST = 600_000
"""The budget for `steady_obstacle`."""
NO_STATE = "Newton's method found no steady state near the case's start"
MODES = 12
ILL_CONDITIONED = "under this flow rounding decides the eigenvalues, so no growth rate can be given"
SUBJECTS = {
    "steady": "The base state",
    "approximate": (
        "No exact steady state was found near the start, so these rates are approximate. "
        "The state in which each cell's own reactions are at rest"
    ),
    "relaxed": (
        "No steady state was found near the start. "
        "The state that the start or its background relaxes to, which may be the finished pattern,"
    ),
}


@dataclass(frozen=True)
class MediumTheory:
    """A case's discrete equations, close to a steady state."""

    rates: Lattice
    state: Array
    kind: BaseKind
    jacobian: sparse.csr_array
    eigenmodes: Eigenmodes
    """With one of each conjugate pair."""
    region: Bounds | None = None

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Each species' least and greatest value in the base state."""
        pairs = zip(self.rates.case.names, self.rates.by_species(self.state), strict=True)
        return {name: (each.min(), each.max()) for name, each in pairs}

    @property
    def uniform(self) -> bool:
        return all(high - low <= 1e-8 * abs(high) for low, high in self.ranges.values())

    @property
    def state_text(self) -> str:
        ends = {name: dict.fromkeys(f"{end:.6g}" for end in pair) for name, pair in self.ranges.items()}
        return ", ".join(f"{name} = {' to '.join(each)}" for name, each in ends.items())

    @property
    def growth_max(self) -> float:
        """The largest real part of any eigenvalue, exact in time. A conserved total's is zero."""
        return float(max([*self.eigenmodes.values.real, *[0.0] * bool(self.eigenmodes.neutral)]))

    def mode(self, index: int) -> Array:
        """[species, z, y, x], complex, in units that make the species comparable; NaN where one is absent."""
        units = balancing_units(self.jacobian, self.rates.species)
        return self.rates.shown(self.eigenmodes.vectors[index] / units)

    def _place(self, index: int) -> dict[str, float]:
        """Where a mode is largest, and how many cells it covers: its participation number."""
        rates, power = self.rates, np.nansum(np.abs(self.mode(index)) ** 2, axis=0)
        power /= power.max()
        peak = enumerate(np.unravel_index(power.argmax(), power.shape)[::-1])
        place = {"xyz"[axis]: rates.case.grid.centre(axis, rates.cells[axis][at]) for axis, at in peak}
        return place | {"cells": power.sum() ** 2 / (power**2).sum()}

    def as_json(self) -> dict[str, Any]:
        """The "medium" object of `stability --json`."""
        modes = [
            {"growth": value.real, "frequency": value.imag, **self._place(index)}
            for index, value in enumerate(self.eigenmodes.values)
        ]
        found = {"growth_max": self.growth_max, "modes": modes, "neutral_modes": self.eigenmodes.neutral}
        base = {"base_state": self.ranges, "uniform": self.uniform, "base_kind": self.kind}
        return dict(plain(found | base | {"region": self.region}))

    def describe(self) -> str:
        values, where = self.eigenmodes.values, "on this lattice"
        if self.region:
            where = f"in the region {region_text(self.region)}, with its cut edges closed"
        outcome = "stable" if self.growth_max <= 0 else "unstable"
        facts = [("base state", self.state_text), ("largest growth rate", f"{self.growth_max:.5g}")]
        if neutral := self.eigenmodes.neutral:
            facts.append(("neutral modes", f"{neutral}, such as conserved totals, neither grow nor decay"))
        if len(values):
            place = self._place(0)
            axes = "xyz"[: self.rates.case.grid.dimensions]
            text = f"{'grows' if values[0].real > 0 else 'decays'} at {abs(values[0].real):.5g}"
            text = text if values[0].real else "is undamped"
            text += f", with period {2 * np.pi / values[0].imag:.5g}" if values[0].imag else ""
            text += f"; covers about {place['cells']:.0f} of {self.rates.inside.sum()} cells, and peaks at "
            facts.append(("leading mode", text + ", ".join(f"{axis} = {place[axis]:g}" for axis in axes)))
        if len(values) > 1:
            facts.append(("next growth rates", ", ".join(f"{each.real:.5g}" for each in values[1:6])))
        where += ", before any event" * bool(self.rates.case.events)
        return f"{SUBJECTS[self.kind]} is {outcome} {where}.\n{aligned(facts)}"


def analyse(
    case: Case, region: Bounds | None = None, near: Array | None = None, left: bool = False
) -> MediumTheory | str:
    """At the steady state near the start, or `near` other fields; or why there is no theory.

    With `left` it has left eigenvectors, which serve a check even if rounding or a limiter has chosen them.
    """
    cells = _cells(case, region or ())
    if problem := steady_obstacle(case, LARGEST, cells):
        return problem
    if len(case.constrained) == len(case.species):
        return f"{NO_RATES}, so no mode grows or decays"
    if (limited := is_limited(whole_system(case))) and not left:
        return LIMITER
    rates = Lattice(case, cells)
    if not all(each.size for each in rates.by_species(rates.volumes)):
        return "no cell is inside the mask"
    if not np.isfinite(rates.initial()).all():
        return "the initial state is not finite"
    if (base := base_state(rates, None if near is None else rates.state(near))) is None:
        return NO_STATE
    if problem := rates.passed_clip(base[0]):
        return f"in the steady state that was found, {problem}"
    # On a level field a limiter's branches tie, and their slopes do not add up to any scheme's.
    ripple = (1e-9 * rates.sizes(base[0]) + 1e-30) * np.cos(np.arange(len(base[0])) ** 2.0) * limited
    if not np.isfinite((jacobian := rates.jacobian(base[0] + ripple)).data).all():
        return "the reactions have no derivative at the steady state"
    matrix = jacobian.T.tocsr() if left else jacobian
    try:
        found = leading_eigenmodes(matrix, rates.species, rates.mass, 2 * MODES)
    except RuntimeError:
        return "the leading eigenvalue could not be told from its neighbours; try a smaller region"
    kept = np.flatnonzero((found.values.imag >= 0) & (left | (found.values.real >= found.floor)))[:MODES]
    theory = MediumTheory(rates, *base, jacobian, found.only(kept), region)
    return theory if left or found.conditioned else ILL_CONDITIONED


def _cells(case: Case, region: Bounds) -> Cells:
    whole = tuple((0, count) for count in case.grid.cells)
    within = (0 <= low < high <= count for (low, high), count in zip(region, case.grid.cells, strict=False))
    if len(region) > len(whole) or not all(within):
        problem = f"must hold cells, and lie within {region_text(whole)}"
        raise InputError(f"the region {region_text(region)} {problem}")
    return tuple(range(*each) for each in (*region, *whole[len(region) :]))
