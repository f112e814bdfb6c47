"""A case's equations as one object, from which kernels, limits, transforms and theory are all derived.

Each rate is one tree. Most have the classical form

    du/dt  =  div(D grad u)  +  reaction          where D holds no species, and is not negative,

which every stencil and method takes. Any other term with an operator makes it a *transport* equation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from mpird.case.membranes import Membrane
from mpird.case.model import SIDES, Case, Formula, Grid, Species, Wall
from mpird.equations.canonical import canonical
from mpird.equations.steady import Kinetics
from mpird.equations.symmetry import is_even
from mpird.equations.terms import (
    atoms,
    fickian,
    is_differentiated,
    species_in,
    split_terms,
    vanishes,
)
from mpird.expressions.derivatives import ZERO
from mpird.expressions.metric import Metric
from mpird.expressions.tree import OPERATOR_KINDS, Expression, leaf
from mpird.expressions.vectors import ALONG, at_uniform_state, divergence_of, gradient_of, order

Terms = Mapping[Expression, float]


@dataclass(frozen=True)
class Equation:
    """One species' rate of change, whole and in its parts."""

    index: int
    species: Species
    rate: Expression
    diffusion: tuple[Expression, ...]
    """D along each axis: the stiff linear part, which an implicit method solves for."""
    reaction: Expression
    """The terms that hold no operator."""
    others: Terms
    """The weight of every other term."""
    metric: Metric
    """Of the lattice, or of the wall that the species lives on."""

    @property
    def own(self) -> Expression:
        return leaf("species", self.species.name)

    @property
    def moves(self) -> bool:
        """Does its rate hold an operator, with a coefficient that is not zero?"""
        if self.species.constraint:
            return bool(self.species.constraint.expression.needs & OPERATOR_KINDS)
        return bool(self.others) or any(each.constant != 0 for each in self.diffusion)

    def axes_across(self, side: str) -> list[int]:
        """A wall's one axis, or all for the mask's edge."""
        return [axis for axis, pair in enumerate(SIDES[: len(self.diffusion)]) if side in (*pair, "mask")]

    def fluxes(self, axis: int) -> list[Expression]:
        """Along this axis, under each outermost divergence."""
        return [each.operands[axis] for each in atoms(self.rate) if each.kind == "div"]

    def flux_needs_gradient(self, axis: int) -> bool:
        """Does its own gradient alone drive its flux? Then no flux means a zero normal gradient."""
        return all(
            vanishes(
                flux,
                [
                    each
                    for each in atoms(flux)
                    if each.kind == ALONG[axis] and set(species_in(each)) <= {self.own}
                ],
            )
            for flux in self.fluxes(axis)
        )

    def only_slopes(self, side: str) -> bool:
        """Does it cross this side by a slope, as in -a ddx(u), and by no divergence?"""
        axes = self.axes_across(side)
        has_slope = any(each.kind == ALONG[axis] for each in atoms(self.rate) for axis in axes)
        return has_slope and all(each.constant == 0 for axis in axes for each in self.fluxes(axis))

    def is_driven_by(self, species: Expression, axis: int) -> bool:
        """Does that species make a flux along this axis, even where there is none of this one?"""
        parts = (split_terms(flux) for flux in self.fluxes(axis))
        return any(
            (is_differentiated(species, term) if terms.get(term) else species in species_in(term))
            and not vanishes(term, {self.own})
            for terms, rest in parts
            for term in (*terms, rest)
        )

    @property
    def operator_terms(self) -> Expression:
        """The rate without its reaction."""
        return sum((term * weight for term, weight in split_terms(self.rate)[0].items()), ZERO)

    @property
    def key(self) -> str:
        part = "constraint" if self.species.constraint else "rate" if self.species.rate else "diffusion"
        return f"species.{self.species.name}.{part}"

    @property
    def constant_diffusion(self) -> tuple[float, ...] | None:
        constant = all(each.constant is not None for each in self.diffusion)
        return tuple(each.value for each in self.diffusion) if constant else None


def _rate(species: Species, metric: Metric) -> Expression:
    own = leaf("species", species.name)
    if species.rate:
        rate = species.rate.expression
    else:
        pairs = zip(species.diffusion, gradient_of(own, metric), strict=True)
        rate = (
            divergence_of([each.expression * slope for each, slope in pairs], metric)
            + species.reaction.expression
        )
    return rate if metric.dilation is ZERO or species.constraint else rate - metric.dilation * own


@lru_cache(maxsize=256)
def _split(
    typed: Expression, name: str, dimensions: int
) -> tuple[Expression, Expression, Terms, Terms, tuple[Expression, ...]]:
    """The rate; its reaction; the terms with operators; those that are no diffusion; and each axis's D."""
    rate = canonical(typed, name, max(2, dimensions))
    terms, reaction = split_terms(rate)
    forms = {term: fickian(term) for term in terms}
    own = {term: form for term, form in forms.items() if form and form.potential is leaf("species", name)}
    diffusion = tuple(
        sum((form.diffusion[axis % dimensions] * terms[term] for term, form in own.items()), ZERO)
        for axis in range(max(2, dimensions))
    )
    return rate, reaction, terms, {term: terms[term] for term in terms if term not in own}, diffusion


def _equation(index: int, species: Species, grid: Grid) -> Equation:
    membrane = species.on and Membrane.of(species.on, grid)
    metric = membrane.metric(grid.metric) if membrane else grid.metric
    rate, reaction, terms, others, diffusion = _split(_rate(species, metric), species.name, grid.dimensions)
    # Backward diffusion is no stiff part, and a fourth derivative may make it well posed.
    backward = any(each.constant < 0 if each.constant is not None else order(rate) > 2 for each in diffusion)
    # Transforms cannot solve for diffusion that varies in space, though they can work it out.
    if backward or (grid.stencil.spectral and any(each.needs - {"t"} for each in diffusion)):
        diffusion, others = (ZERO,) * len(diffusion), terms
    if membrane:
        reaction = membrane.only_beside(reaction)
        rate = sum((term * weight for term, weight in terms.items()), reaction)
    return Equation(index, species, rate, diffusion, reaction, others, metric)


def _all_explicit(equation: Equation) -> Equation:
    """For where cut cells or one-sided differences keep diffusion from being symmetric."""
    return replace(
        equation, diffusion=(ZERO,) * len(equation.diffusion), others=split_terms(equation.rate)[0]
    )


def _is_mirrored(equations: Sequence[Equation], axis: int) -> bool:
    walls = [each.species.walls[side] for each in equations for side in SIDES[axis]]
    closed = all(wall.is_closed for wall in walls)
    return closed and all(is_even(each.rate, axis) for each in equations)


def _tethered(equation: Equation, equations: Sequence[Equation]) -> Equation:
    """With its walls opened where it differentiates a held species that has no flux of its own to close.

    So a string's ends stay held, though it is the velocity's equation that holds laplacian(u).
    """
    walls = dict(equation.species.walls)
    for other in (each for each in equations if each is not equation and not each.moves):
        for side in (side for side, wall in other.species.walls.items() if wall.kind == "value"):
            wall, axes = walls.get(side), equation.axes_across(side)
            closed = wall is None or (wall.kind == "flux" and not wall.given)
            if closed and any(equation.is_driven_by(other.own, axis) for axis in axes):
                walls[side] = Wall("outflow", Formula(equation.key, "0", ZERO, ZERO))
    return replace(equation, species=replace(equation.species, walls=walls))


def _relaxed(case: Case) -> Case:
    return replace(
        case, species=tuple(replace(each, rate=each.constraint or each.rate) for each in case.species)
    )


def relaxed(case: Case) -> Case:
    """With each constraint as its species' rate: the F of M du/dt = F, where M is 0 for those and else 1."""
    return case.derived(_relaxed) if case.constrained else case


def whole_system(case: Case) -> "System":
    return relaxed(case).derived(System)


class System:
    def __init__(self, case: Case) -> None:
        self.case = case
        equations = [_equation(*each, case.grid) for each in enumerate(case.species)]
        grid = case.grid
        walled = (axis for axis in grid.axes if grid.order == 4 and not grid.periodic[axis])
        self.unmirrored = [axis for axis in walled if grid.mask or not _is_mirrored(equations, axis)]
        """The axes whose walls ghost cells cannot serve at fourth order."""
        if grid.is_cut or self.unmirrored or (grid.order == 4 and grid.mask):
            equations = [_all_explicit(each) for each in equations]
        held = [each for each in equations if each.species.walls and not each.moves]
        self.equations = tuple(_tethered(each, held) for each in equations)

    @cached_property
    def kinetics(self) -> Kinetics | None:
        """The rates of a uniform state, with their Jacobian, if they are the same at every place and time."""
        reactions = [at_uniform_state(each.rate) for each in whole_system(self.case).equations]
        return (
            None
            if any(each.needs - {"species"} for each in reactions)
            else Kinetics(self.case.names, reactions)
        )

    @property
    def has_modes(self) -> bool:
        """Are waves the modes of diffusion? It may change in time."""
        even = all(along.needs <= {"t"} for each in self.equations for along in each.diffusion)
        return even and self.case.grid.mask is None

    @property
    def wall_sources(self) -> list[Formula]:
        """The walls' values and fluxes that are not zero."""
        walls = (wall for species in self.case.species for wall in species.walls.values())
        return [wall.amount for wall in walls if wall.amount.constant != 0]

    @property
    def uneven_features(self) -> list[tuple[str, str]]:
        """The key and a description of all that keeps waves from being the modes of diffusion."""
        return [("grid.mask", "a mask")] * (self.case.grid.mask is not None) + [
            (each.key, "diffusion that varies") for each in self.equations if each.constant_diffusion is None
        ]
