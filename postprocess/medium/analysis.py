"""The linear stability of a case on its own lattice: base state, leading eigenvalues and modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.equations.system import System
from mpird.equations.waves import wall_obstacle
from mpird.solvers.drift import IllConditioned, lattice_eigenmodes
from mpird.solvers.eigenvalues import Eigenmodes, NoConvergence
from postprocess.medium.linearisation import Bounds, LinearisedMedium, linearise_medium, region_text
from postprocess.plain import aligned, plain

MODES = 12
SPATIAL = frozenset({"x", "y", "uniform", "normal", "file"})
SUBJECTS = {
    "steady": "The base state",
    "approximate": (
        "No exact steady state was found near the start, so these rates are approximate. "
        "The state in which each cell's own reactions are at rest"
    ),
    "relaxed": (
        "No steady state was found near the start. "
        "The state that the start relaxes to, which may be the finished pattern,"
    ),
}


def needs_medium(case: Case) -> bool:
    """Is there a mask, a coefficient that varies in space, or a wall that drives or reshapes waves?"""
    system = System(case)
    if case.grid.mask is not None or any(each.rate.needs & SPATIAL for each in system.equations):
        return True
    if wall_obstacle(system):
        return True
    if len({tuple(wall.kind for wall in each.walls.values()) for each in case.species}) > 1:
        return True
    if any(
        wall.kind != "value" and wall.amount.constant != 0
        for each in case.species
        for wall in each.walls.values()
    ):
        return True
    held = [
        {wall.amount.constant for wall in each.walls.values() if wall.kind == "value"}
        for each in case.species
    ]
    if any(len(each) > 1 or None in each for each in held):
        return True
    if not all(held) or system.kinetics is None:
        return False
    return not system.kinetics.is_steady(np.array([[each.pop() for each in held]]))[0]


@dataclass(frozen=True)
class MediumTheory:
    linearised: LinearisedMedium
    eigenmodes: Eigenmodes
    region: Bounds | None

    @property
    def growth_max(self) -> float:
        """The largest real part of any eigenvalue, exact in time. A conserved total's is zero."""
        return float(max([*self.eigenmodes.values.real, *[0.0] * bool(self.eigenmodes.neutral)]))

    def mode(self, index: int) -> Array:
        """[species, row, column], complex, in the species' own units, and NaN outside the mask."""
        return self.linearised.rates.fields(self.eigenmodes.vectors[index] * self.linearised.units, np.nan)

    def _place(self, index: int) -> dict[str, float]:
        """Where a mode is largest, and how many cells it covers: its participation number."""
        rates = self.linearised.rates
        power = (np.abs(rates.fields(self.eigenmodes.vectors[index])) ** 2).sum(axis=0)
        peak = np.unravel_index(power.argmax(), power.shape)[::-1]
        x, y = ((rates.cells[axis][peak[axis]] + 0.5) * rates.case.grid.spacing[axis] for axis in (0, 1))
        return {"x": x, "y": y, "cells": power.sum() ** 2 / (power**2).sum()}

    def as_json(self) -> dict[str, Any]:
        """The "medium" object of `stability --json`."""
        modes = [
            {"growth": value.real, "frequency": value.imag, **self._place(index)}
            for index, value in enumerate(self.eigenmodes.values)
        ]
        result: dict[str, Any] = plain(
            {"growth_max": self.growth_max, "modes": modes, "neutral_modes": self.eigenmodes.neutral}
            | {
                "base_state": self.linearised.ranges,
                "uniform": self.linearised.uniform,
                "base_kind": self.linearised.kind,
                "region": self.region,
            }
        )
        return result

    def describe(self) -> str:
        linearised, values = self.linearised, self.eigenmodes.values
        where = (
            f"in the region {region_text(self.region)}, with its cut edges closed"
            if self.region
            else "on this lattice"
        )
        outcome = "stable" if self.growth_max <= 0 else "unstable"
        facts = [("base state", linearised.state_text), ("largest growth rate", f"{self.growth_max:.5g}")]
        if self.eigenmodes.neutral:
            facts.append(
                (
                    "neutral modes",
                    f"{self.eigenmodes.neutral}, such as conserved totals, neither grow nor decay",
                )
            )
        if len(values):
            place = self._place(0)
            axes = "xy"[: linearised.rates.case.grid.dimensions]
            text = f"{'grows' if values[0].real > 0 else 'decays'} at {abs(values[0].real):.5g}"
            text += f", with period {2 * np.pi / values[0].imag:.5g}" if values[0].imag else ""
            text += (
                f"; covers about {place['cells']:.0f} of {linearised.rates.inside.sum()} cells, and peaks at "
            )
            facts.append(("leading mode", text + ", ".join(f"{axis} = {place[axis]:g}" for axis in axes)))
        if len(values) > 1:
            facts.append(("next growth rates", ", ".join(f"{each.real:.5g}" for each in values[1:6])))
        where += ", before any event" * bool(linearised.rates.case.events)
        return f"{SUBJECTS[linearised.kind]} is {outcome} {where}.\n{aligned(facts)}"


def eigenmodes(linearised: LinearisedMedium, left: bool = False) -> Eigenmodes | str:
    jacobian = linearised.jacobian
    try:
        return lattice_eigenmodes(jacobian.T.tocsr() if left else jacobian, linearised.rates.species, MODES)
    except IllConditioned:
        return "under this flow rounding decides the eigenvalues, so no growth rate can be given"
    except NoConvergence:
        return "the leading eigenvalue could not be told from its neighbours; try a smaller region"


def analyse(case: Case, region: Bounds | None = None) -> MediumTheory | str:
    """The theory, or why there is none. Raises InputError for a region that is not on the lattice."""
    linearised = linearise_medium(case, region)
    if isinstance(linearised, str):
        return linearised
    modes = eigenmodes(linearised)
    if isinstance(modes, str):
        return modes
    kept = slice(modes.unbroken)
    return MediumTheory(
        linearised, modes._replace(values=modes.values[kept], vectors=modes.vectors[kept]), region
    )
