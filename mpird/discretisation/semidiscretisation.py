"""A case's equations, discretised in space: du/dt = F(u, p, t), with each F a tree over nearby cells."""

from dataclasses import replace
from functools import cached_property

from mpird.case.model import Case, Species
from mpird.discretisation.cut_cells import CutCells, HeldCutCells
from mpird.discretisation.damping import is_one_sided, unpaired_axes, wave_order
from mpird.discretisation.fourth_order import FourthOrder
from mpird.discretisation.geometry import cell_volume, is_held_on_cut, occupied
from mpird.discretisation.hybrid import GUARDED
from mpird.discretisation.linear_part import LinearPart
from mpird.discretisation.medium import Medium
from mpird.discretisation.membranes import OnWall
from mpird.discretisation.one_sided import OneSided
from mpird.discretisation.operator import Operator
from mpird.discretisation.placement import cell, draw, here, in_cell
from mpird.discretisation.self_adjoint import SelfAdjoint, SelfAdjointCut
from mpird.discretisation.stencils import FIVE_POINT, links
from mpird.equations.system import Equation, System
from mpird.expressions.derivatives import ZERO, gradient
from mpird.expressions.tree import OPERATOR_KINDS, Expression, apply, leaf, number


def _operator_class(system: System, equation: Equation) -> type[Operator]:
    case, grid = system.case, system.case.grid
    if is_held_on_cut(case, equation.species):
        return SelfAdjointCut if wave_order(case, equation) else HeldCutCells
    if grid.is_cut:
        return CutCells
    if grid.order == 4:
        return OneSided if is_one_sided(case) else FourthOrder
    if equation.species.on:
        return OnWall
    return SelfAdjoint if unpaired_axes(case, equation) else Operator


class Semidiscretisation:
    """A System on its lattice. Its trees hold `cell`, `field`, `t`, `dt` and `step`, and add to `medium`."""

    def __init__(self, case: Case) -> None:
        self.case, self.grid, self.system = case, case.grid, case.derived(System)
        self.equations, self.medium = self.system.equations, Medium(case.precision, len(case.grid.cells))
        self.operators = [
            _operator_class(self.system, each)(self.system, self.medium, each) for each in self.equations
        ]
        self._rates: dict[int, Expression] = {}
        self.stands_for_spectral = False
        """Then its measures and far terms still take spectral derivatives, if every axis is periodic."""

    @property
    def reach(self) -> tuple[int, ...]:
        """How far the stencil looks along each axis."""
        offsets = (link.offset for link in links(self.grid))
        return tuple(max(map(abs, each)) for each in zip(*offsets, strict=True))

    def masked(self, value: Expression, outside: float = 0.0, species: Species | None = None) -> Expression:
        """`value` in the cells that hold this species, or the bulk."""
        return apply("where", self.medium.hoist(occupied(self.case, species)), value, outside)

    def placed(self, formula: Expression) -> Expression:
        """A formula in the cell. It may hold the slope of a given field, but not of a species."""
        if formula.needs & OPERATOR_KINDS:
            return self.operators[0].in_cell(formula)
        return self.medium.hoist(in_cell(self.case, formula))

    def noise(self, equation: Equation) -> Expression:
        """As a rate, for one Euler-Maruyama step."""
        index, species = here(self.grid), equation.species
        if species.noise is None or species.noise.constant == 0:
            return number(0)
        volume = cell_volume(self.case, species)
        amplitude = in_cell(self.case, species.noise.expression)
        kick = draw(self.case, "normal", species.noise.key, index, leaf("step"))
        return self.medium.hoist(amplitude * (kick * (1 / apply("sqrt", leaf("dt") * volume))))

    def reaction(
        self, equation: Equation, formula: Expression | None = None, noisy: bool = True
    ) -> Expression:
        """The reaction, or a `formula` in its place, with the noise, unless `bounds` must limit that."""
        rate = self.medium.hoist(in_cell(self.case, formula or equation.reaction))
        return rate + self.noise(equation) if noisy and not equation.species.clip else rate

    @cached_property
    def reactions(self) -> list[Expression]:
        """Without noise."""
        return [self.reaction(each, noisy=False) for each in self.equations]

    @cached_property
    def reaction_jacobian(self) -> list[list[Expression]]:
        return [gradient(rate, [cell(each.index) for each in self.equations]) for rate in self.reactions]

    def only_diffuses(self, equation: Equation) -> bool:
        """Is its operator just its diffusion, with sources at the boundaries that hold no species?"""
        operator, closed = (
            self.operators[equation.index],
            all(wall.is_closed for wall in equation.species.walls.values()),
        )
        return not equation.others and (
            closed or self.grid.stencil.spectral or operator.rate(ZERO) is operator.diffusion()
        )

    @cached_property
    def linear(self) -> LinearPart:
        return LinearPart(self.system, all(map(self.only_diffuses, self.equations)))

    def rate(self, equation: Equation) -> Expression:
        """The whole of du/dt. It has no meaning outside the mask."""
        if self.grid.stencil.spectral:
            return leaf("rate", equation.index)
        if equation.index not in self._rates:
            operator, species = self.operators[equation.index], equation.species
            noise = ZERO if species.clip else self.noise(equation)
            rate = operator.rate(operator.in_cell(equation.reaction) + noise)
            has_fewer_cells = occupied(self.case, species) is not occupied(self.case)
            self._rates[equation.index] = self.masked(rate, species=species) if has_fewer_cells else rate
        return self._rates[equation.index]

    def guard(self, index: int) -> Expression:
        """Not zero in a cell where a GUARDED step of this species would have needed the limiter."""
        hybrids = self.operators[index].hybrids if self.grid.advection == GUARDED else []
        return sum((each.guard() for each in hybrids), number(0))

    def guarded(self) -> Case | None:
        """The case without its limiter, if that may be idle, and is not known to be."""
        hybrids = (
            []
            if self.grid.stencil.spectral
            else [each for operator in self.operators for each in operator.hybrids]
        )
        if all(each.may_idle for each in hybrids) and any(
            each.undamped_speed().constant is None for each in hybrids
        ):
            return replace(self.case, grid=replace(self.grid, advection=GUARDED))
        return None


def _by_differences(case: Case) -> Semidiscretisation:
    found = semidiscretise(replace(case, grid=replace(case.grid, stencil=FIVE_POINT)))
    found.stands_for_spectral = True
    return found


def by_differences(case: Case) -> Semidiscretisation:
    """Its own; or in place of spectral derivatives, the nearest differences."""
    return case.derived(_by_differences) if case.grid.stencil.spectral else semidiscretise(case)


def semidiscretise(case: Case) -> Semidiscretisation:
    """The one that all the case's kernels, bounds and analyses share."""
    return case.derived(Semidiscretisation)
