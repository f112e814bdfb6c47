"""A case's discrete equations, linearised at the steady state that it starts near."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.discretisation.numpy_scheme import Cells
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.system import System
from mpird.equations.waves import LIMITER, is_limited
from mpird.errors import InputError
from mpird.solvers.resolvent import balancing_units, in_units
from postprocess.medium.base_state import BaseKind, base_state, initial_state

Bounds = tuple[tuple[int, int], tuple[int, int]]
"""((x0, x1), (y0, y1)) in cells, with the ends left out."""
LARGEST = 600_000
"""The most cells × (species × the stencil's reach)², which is what a factorisation's memory follows."""
NO_STATE = "Newton's method found no steady state near the case's start"


@dataclass(frozen=True)
class LinearisedMedium:
    """A case's discrete equations, close to a steady state."""

    rates: LatticeRates
    state: Array
    units: Array
    jacobian: sparse.csr_array
    """For the unknowns divided by `units`."""
    kind: BaseKind

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Each species' least and greatest value in the base state."""
        values = self.state.reshape(self.rates.species, -1)
        return {
            name: (each.min(), each.max()) for name, each in zip(self.rates.case.names, values, strict=True)
        }

    @property
    def uniform(self) -> bool:
        return all(high - low <= 1e-8 * abs(high) for low, high in self.ranges.values())

    @property
    def state_text(self) -> str:
        ends = {name: dict.fromkeys(f"{end:.6g}" for end in pair) for name, pair in self.ranges.items()}
        return ", ".join(f"{name} = {' to '.join(each)}" for name, each in ends.items())


def region_text(region: Bounds) -> str:
    return ",".join(f"{low}:{high}" for low, high in region)


def _cells(case: Case, region: Bounds | None) -> Cells:
    counts = case.grid.cells
    columns, rows = (range(*each) for each in region or ((0, counts[0]), (0, counts[1])))
    if region and not all(
        0 <= low < high <= count for (low, high), count in zip(region, counts, strict=True)
    ):
        raise InputError(
            f"the region {region_text(region)} must hold cells, and lie within 0:{counts[0]},0:{counts[1]}"
        )
    return columns, rows


def _too_large(case: Case, cells: Cells, reach: int) -> str | None:
    most = LARGEST // (len(case.species) * max(reach, 1)) ** 2
    if len(cells[0]) * len(cells[1]) <= most:
        return None
    # A middle part that takes seconds, not minutes.
    height = min(len(cells[1]), max(int((most / 4) ** 0.5), most // 4 // len(cells[0]), 1))
    sides = (min(len(cells[0]), max(most // 4 // height, 1)), height)
    starts = [span.start + (len(span) - side) // 2 for span, side in zip(cells, sides, strict=True)]
    offer = region_text(((starts[0], starts[0] + sides[0]), (starts[1], starts[1] + sides[1])))
    return (
        f"the theory of this medium takes at most {most:,} cells, not {len(cells[0]) * len(cells[1]):,}; "
        f"`stability` can analyse a part, such as --region {offer}"
    )


def limits_noise(case: Case, rates: LatticeRates, state: Array) -> bool:
    """Does a run hold noise on which the default advection's limiter acts, however faint it is?"""
    noisy = any(
        each.noise or each.initial.expression.needs & {"uniform", "normal", "file"} for each in case.species
    )
    limited = any(each.hybrids for each in semidiscretise(case).operators)
    return noisy and limited and not rates.is_smooth(state)


def linearise_medium(
    case: Case, region: Bounds | None = None, near: Array | None = None
) -> LinearisedMedium | str:
    """The Jacobian at the steady state near the start, or `near` other fields; or why there is none."""
    cells = _cells(case, region)
    if case.grid.stencil.spectral:
        return 'the theory of a medium needs a finite-difference stencil; set grid.stencil = "5-point"'
    if is_limited(System(case)):
        return LIMITER
    scheme = quiet_rates(case)
    trees = [*scheme.stages[0].results, *(rule for rules in scheme.ghosts.values() for rule in rules)]
    if any("t" in each.needs for each in trees):
        return "the equations or the walls change with time, so there is no steady state to analyse"
    if problem := _too_large(case, cells, max(scheme.reach)):
        return problem
    rates = LatticeRates(case, scheme, cells)
    if not rates.inside.any():
        return "no cell is inside the mask"
    if not np.isfinite(initial_state(rates)).all():
        return "the initial state is not finite"
    found = base_state(rates, None if near is None else rates.vector(near))
    if found is None:
        return NO_STATE
    state, kind = found
    jacobian = rates.jacobian(state)
    if not np.isfinite(jacobian.data).all():
        return "the reactions have no derivative at the steady state"
    units = balancing_units(jacobian, rates.species)
    return LinearisedMedium(rates, state, units, in_units(jacobian, units), kind)
