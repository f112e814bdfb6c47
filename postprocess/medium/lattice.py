"""A case's discrete equations, M du/dt = F(u), on one process; and which cases have steady states to seek."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.geometry import cell_volume, occupied
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.numpy_scheme import Cells, sample_start
from mpird.discretisation.placement import in_cell
from mpird.discretisation.scheme import Scheme
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.system import relaxed, whole_system
from mpird.equations.terms import species_in
from mpird.expressions.far import substitute_far
from mpird.expressions.tree import Expression, apply, number
from mpird.expressions.vectors import at_uniform_state, at_zero
from mpird.methods.waves import free_species
from mpird.solvers.resolvent import fastest_rate
from postprocess import views

MEANS = {"uniform": 0.5, "normal": 0.0}
GROWING = "the shape changes with time, so there is no steady state"
FORCED = "the equations or the walls change with time, so there is no steady state"
SOLID = 20
"""A factorisation in 3D fills in so much more that it takes this many times fewer cells."""
FULL = 2048
"""The most unknowns where a term that reaches far, or the mean of Poisson's equation, fills the Jacobian."""


class Lattice(LatticeRates):
    """Without noise. A species on a wall is zero elsewhere, and a constraint is a rate with no mass."""

    def __init__(
        self,
        case: Case,
        cells: Cells | None = None,
        reactions_only: bool = False,
        scheme: Scheme | None = None,
    ) -> None:
        whole = relaxed(case)
        scheme = scheme or (quiet_rates(whole, True) if reactions_only else whole.derived(quiet_rates))
        super().__init__(whole, scheme, cells)
        self._floating = [] if reactions_only else _floating(case)

    @cached_property
    def volumes(self) -> Array:
        """Each unknown's share of the domain, which is zero where its species does not live."""
        case = self.case
        trees = [apply("where", occupied(case, each), cell_volume(case, each), 0) for each in case.species]
        return self.vector(sample(case, trees, *self.cells))

    @cached_property
    def mass(self) -> Array:
        return np.where(np.repeat(free_species(self.case), self.inside.sum()), np.sign(self.volumes), 0.0)

    def state(self, fields: Array) -> Array:
        """From fields that may hold anything where a species does not live."""
        return np.where(self.volumes > 0, self.vector(fields), 0.0)

    def shown(self, vector: Array) -> Array:
        """[species, z, y, x], with NaN where a species does not live."""
        return self.fields(np.where(self.volumes > 0, vector, np.nan), np.nan)

    def by_species(self, vector: Array) -> list[Array]:
        """Each one's values in the cells where it lives."""
        pairs = zip(np.split(vector, self.species), np.split(self.volumes, self.species), strict=True)
        return [values[volumes > 0] for values, volumes in pairs]

    def largest(self, vector: Array) -> Array:
        """Each species' size."""
        return np.asarray(np.abs(vector).reshape(self.species, -1).max(axis=1, initial=0))

    def initial(self, noise: bool = True) -> Array:
        """The case's own start, or the same with each random draw replaced by its mean."""

        def mean(current: Expression) -> Expression | None:
            return None if noise or current.kind not in MEANS else number(MEANS[current.kind])

        case = self.case
        formulas = [substitute_far(each.initial.expression, mean) for each in case.species]
        if any("far" in each.needs for each in formulas):
            return self.state(sample_start(case, formulas))
        return self.state(sample(case, [in_cell(case, each) for each in formulas], *self.cells))

    def passed_clip(self, state: Array) -> str | None:
        """Says so if a run could not reach this state."""
        for each, values in zip(self.case.species, self.by_species(state), strict=True):
            if each.clip and np.abs(values - values.clip(*each.clip)).max() > 1e-9 * np.abs(values).max():
                return f"{each.name} passes its clip"
        return None

    def limits_noise(self, state: Array) -> bool:
        """Does a run hold noise on which the default advection's limiter acts, however faint it is?"""
        starts = (each.initial.expression.needs & {*MEANS, "file"} for each in self.case.species)
        noisy = any(starts) or any(each.noise for each in self.case.species)
        limited = any(each.hybrids for each in semidiscretise(self.case).operators)
        return noisy and limited and not self.is_smooth(state)

    def jacobian(self, state: Array) -> sparse.csr_array:
        matrix = super().jacobian(state)
        if self._floating:
            matrix = matrix + self._gauge[0] @ self._gauge[1]
        # An unknown that stands for nothing is constrained to be zero.
        return sparse.csr_array(matrix - sparse.diags_array(fastest_rate(matrix) * (self.volumes == 0)))

    def __call__(self, state: Array) -> Array:
        rates = super().__call__(state)
        return np.asarray(rates + self._gauge[0] @ (self._gauge[1] @ state)) if self._floating else rates

    @cached_property
    def _gauge(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The factors of a term that takes its mean off each species that is set only up to a constant."""
        own = np.eye(self.species)[self._floating].repeat(self.inside.sum(), axis=1) * (self.volumes > 0)
        weights = own * self.volumes / (own @ self.volumes)[:, None]
        return sparse.csr_array(-own.T / max(self.case.grid.size) ** 2), sparse.csr_array(weights)


def _floating(case: Case) -> list[int]:
    """The constraints to which a uniform change in their own species makes no difference."""
    found = []
    for each in (whole_system(case).equations[at] for at in case.constrained):
        walls = each.species.walls.values()
        trees = at_uniform_state(each.rate), *(wall.amount.expression for wall in walls)
        terms = species_in(*(at_zero(tree, ()) for tree in trees))
        found += [each.index] * (each.own not in terms and all(wall.kind != "value" for wall in walls))
    return found


def steady_obstacle(case: Case, budget: int, cells: Cells | None = None) -> str | None:
    """Why no steady state can be sought on the whole lattice, or else on these cells of it.

    The budget is of cells × (species × the stencil's reach)², which a factorisation's memory follows.
    """
    if case.grid.stencil.spectral:
        return 'steady states on the lattice need a finite-difference stencil; set grid.stencil = "5-point"'
    scheme = relaxed(case).derived(quiet_rates)
    box = views.Region(*(cells or tuple(map(range, case.grid.cells)))[::-1])
    if any("t" in each.needs for each in (*scheme.trees, *(field.expression for field in scheme.fields))):
        return GROWING if case.grid.metric.grows else FORCED
    width = len(case.species) * max(*scheme.reach, 1)
    most = budget // (width**2 * (SOLID if case.grid.dimensions == 3 else 1))
    most = min(most, FULL // len(case.species)) if (full := scheme.is_staged or _floating(case)) else most
    if box.cells <= most:
        return None
    problem = f"steady states of these equations take at most {most:,} cells, not {box.cells:,}"
    # A middle part that takes seconds, not minutes.
    part = ((span.start, span.stop) for span in views.window(box, cells=max(most // 4, 1))[::-1])
    offer = f"; `stability` can analyse a part, such as --region {region_text(part)}"
    return problem + offer * bool(cells and not full)


def region_text(region: Iterable[tuple[int, int]]) -> str:
    return ",".join(f"{low}:{high}" for low, high in region)
