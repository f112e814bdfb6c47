"""One species' terms with differential operators, on the lattice, and what enters through its boundaries."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

from mpird.case.model import SIDES
from mpird.discretisation.advection import Advection
from mpird.discretisation.boundaries import OBLIQUE, Boundary, Robin
from mpird.discretisation.faces import Faces, OnBoundary
from mpird.discretisation.hybrid import Hybrid, is_hybrid
from mpird.discretisation.outline import true_area
from mpird.discretisation.placement import along, cell, on_face, wall_face
from mpird.discretisation.stencils import links
from mpird.equations.linearisation import Derivative, linearise
from mpird.equations.terms import divergences, is_differentiated
from mpird.expressions.derivatives import ZERO, derivative
from mpird.expressions.intervals import greater
from mpird.expressions.tree import OPERATOR_KINDS, Expression, apply, node, number
from mpird.expressions.vectors import ALONG, components


class Operator(Faces):
    @cached_property
    def advection(self) -> Advection:
        return Advection(self)

    @cached_property
    def hybrids(self) -> list[Hybrid]:
        axes = self.axes if is_hybrid(self.case, self.equation) else ()
        return [Hybrid(self, self.advection, axis) for axis in axes if self.advection.carriers(axis)]

    def rate(self, reaction: Expression) -> Expression:
        """The whole rate. It has no meaning outside the cells that the species occupies."""
        total = self.fickian_divergence(self.equation.diffusion, self.own, reaction)
        for term, weight in self.equation.others.items():
            total = total + weight * self.advection.term(term, weight)
        return sum((*(each.rate() for each in self.hybrids), *self._over_faces(self._source)), total)

    def diffusion(self) -> Expression:
        """Its part L u + b(t) that an implicit method solves for, where b enters through the boundaries."""
        given = self._over_faces(
            lambda at: ZERO if "far" in self.condition(at).amount.needs else self._source(at)
        )
        sources = (each for each in given if "cell" not in each.needs)
        return sum(sources, self.fickian_divergence(self.equation.diffusion, self.own))

    def let_in(self, divergence: Expression) -> Expression:
        """What given fluxes add to one divergence on its own: its share of what they add to the rate."""
        slopes = [linearise(each, self.case.names, secant=True) for each in (divergence, self.equation.rate)]

        def source(boundary: Boundary) -> Expression:
            second = Derivative(self.equation.index).raised(max(boundary.axis, 0), 2)
            part, whole = (self.in_cell(each.get(second, ZERO)) for each in slopes)
            given = self._source(boundary)
            return ZERO if ZERO in (part, whole, given) else apply("where", whole, given * part / whole, 0)

        return sum(self._over_faces(source), ZERO)

    def ghost(self, axis: int, side: int, layer: int) -> Expression:
        """The cell `layer` places beyond a wall, from its mirror image, which stands as the `cell` leaf.

        ghost 1 | ghost 0 || mirror 0 | mirror 1
        """
        boundary = Boundary(axis, side, SIDES[axis][side])
        its, distance = self.condition(boundary), (2 * layer + 1) * self.grid.spacing[axis]
        amount = on_face(self.case, its.amount, wall_face(self.case, axis, side), axis)
        resistance = self._resistivity(boundary)
        resistance = ZERO if resistance.constant == 0 else resistance * distance
        return self.hoist(its.ghost(cell(self.equation.index), amount, resistance))

    def _resistivity(self, boundary: Boundary) -> Expression:
        """1 / D where ghost cells carry a wall's flux in, which costs the other cells nothing. Else 0."""
        axis, side, name = boundary
        its = self.condition(boundary)
        plain = self.equation.metric.is_flat and not self.equation.others and name != "mask"
        if not plain or isinstance(its, Robin) or its.amount.constant == 0:
            return ZERO
        scale = sum(
            link.weight * (link.offset[axis] * self.grid.spacing[axis]) ** 2 for link in links(self.grid)
        )
        face = wall_face(self.case, axis, side)
        diffusion = scale * on_face(self.case, self.equation.diffusion[axis], face, axis)
        return apply("where", apply("less", 0, diffusion), 1 / diffusion, 0)

    def _over_faces(self, share: OnBoundary) -> Iterator[Expression]:
        return (self.either(axis, side, ZERO, share) for axis, side in product(self.axes, (0, 1)))

    def _source(self, boundary: Boundary) -> Expression:
        """What a given flux adds to the rate of the cell beside it, unless ghost cells have brought it."""
        if (inflow := self.condition(boundary).inflow(self, boundary)).constant == 0:
            return ZERO
        by_ghosts = self.hoist(apply("not_equal", self._resistivity(boundary), 0))
        return apply("where", by_ghosts, 0, inflow * self._gain(boundary))

    def _gain(self, boundary: Boundary) -> Expression:
        """The rate that a unit flux gives the cell: area / volume, times g(cell) / g(wall) in g div(F)."""
        factors: dict[Expression, Expression] = {}
        for divergence, factor in divergences(self.equation.operator_terms).items():
            for axis, flux in components(divergence).items():
                if boundary.axis in (axis, OBLIQUE):
                    factors[flux] = factors.get(flux, ZERO) + factor
        # The flux sets the species' own gradient, so it belongs to the terms that hold that.
        diffusive = [each for flux, each in factors.items() if is_differentiated(self.own, flux)]
        factor = sum((apply("abs", each) for each in diffusive or factors.values()), ZERO)
        volume = self.equation.metric.volume
        # The metric's own 1 / J is no part of g.
        factor = ZERO if factor is apply("abs", 1 / volume) else factor * volume
        inner, outer = self.in_cell(factor), self.on_boundary(factor, boundary)
        ratio = number(1) if inner is outer else apply("where", apply("less", 0, outer), inner / outer, 1)
        return self._area(boundary) * ratio / self.in_cell(volume)

    def _area(self, boundary: Boundary) -> Expression:
        """Over the volume of the cell's coordinates."""
        axis, side, name = boundary
        share = along(self.hoist(true_area(self.case, axis)), axis, side - 1) if name == "mask" else 1
        return (
            share * self.on_boundary(self.equation.metric.face_area(axis), boundary) / self.grid.spacing[axis]
        )

    def face_decay(self) -> Expression:
        """How much faster than by the cell's own coefficients the terms g div(K grad u) may damp it.

        It is Gershgorin's bound for the symmetric form, with K on the faces: by the centre of a ball, say.
        """
        total = ZERO
        for term, weight in self.equation.others.items():
            for divergence, factor in divergences(term).items():
                for axis, flux in components(divergence).items():
                    conductance = derivative(flux, node(ALONG[axis], (self.own,)))
                    # One that holds a gradient may have no bound where the gradient vanishes.
                    varies = conductance.constant is None or (self.grid.is_cut and conductance.constant != 0)
                    if varies and not conductance.needs & OPERATOR_KINDS:
                        excess = self._conduction(axis, weight * factor, conductance)
                        total = total + excess / self.grid.spacing[axis] ** 2
        return greater(0, total)

    def _conduction(self, axis: int, factor: Expression, conductance: Expression) -> Expression:
        own, above = self.in_cell(apply("abs", factor)), apply("abs", self.on_face(conductance, axis))
        total = -4 * own * apply("abs", self.in_cell(conductance))
        for side in (0, 1):
            link = along(above, axis, side - 1) * self._neighbour_weight(axis, side, own)
            total = total + self.either(axis, side, link, lambda _: ZERO)
        return total

    def _neighbour_weight(self, axis: int, side: int, own: Expression) -> Expression:
        return own + apply("sqrt", own * along(own, axis, 2 * side - 1))

    def held_decay(self, decays: Sequence[Expression]) -> Expression:
        """What held values add to diffusion's `decays` along each axis, being half a cell off."""
        shares = self._over_faces(lambda each: decays[each.axis] / 2 if self.condition(each).holds else ZERO)
        return sum(shares, ZERO)

    def wall_decay(self, decays: Sequence[Expression] = (ZERO,) * 3) -> Expression:
        """How fast Robin fluxes damp the cell, beyond the `decays` of the faces that they replace."""

        def excess(boundary: Boundary) -> Expression:
            its = self.condition(boundary)
            if not isinstance(its, Robin) or (feedback := its.feedback(self, boundary)).constant == 0:
                return ZERO
            replaced = ZERO if boundary.axis == OBLIQUE else decays[boundary.axis] / 2
            return greater(0, 2 * apply("abs", feedback) * self._gain(boundary) - replaced)

        return sum(self._over_faces(excess), ZERO)
