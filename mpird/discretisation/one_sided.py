"""Fourth order at walls that are no mirrors, by one-sided differences.

wall   1     2     3        Face 1's correction is extrapolated from faces 2 and 3; or under advection
  ||  0  |  1  |  2  |      alone, where that is unstable, it is face 2's. On the wall the second
                            derivative is one-sided, and values and gradients are a cubic's.
"""

from collections.abc import Callable, Sequence
from functools import partial

from mpird.discretisation.boundaries import Boundary
from mpird.discretisation.faces import OnBoundary, Values
from mpird.discretisation.fourth_order import FourthOrder
from mpird.discretisation.placement import (
    along,
    beside_wall,
    here,
)
from mpird.discretisation.stencils import GREGORY
from mpird.equations.terms import (
    atoms,
    cofactor,
    divergences,
    fickian,
    is_differentiated,
)
from mpird.expressions.derivatives import ZERO, gradient
from mpird.expressions.tree import Expression, apply, leaf
from mpird.expressions.vectors import ALONG, components

CUBIC = (35 / 16, -35 / 16, 21 / 16, -5 / 16)
"""The value on a wall, from the four cells before it."""
LEVEL = (225 / 184, -50 / 184, 9 / 184)
"""The same from three, given a zero gradient."""


class OneSided(FourthOrder):
    def rate(self, reaction: Expression) -> Expression:
        walls = [each for each in self.walls() if self._walled[each.axis]]
        ends = (self._end_correction(each) for each in walls if self._keeps_slope(each))
        return sum(ends, super().rate(reaction))

    def difference(
        self, axis: int, above: Expression, closed: OnBoundary, central: Expression | None = None
    ) -> Expression:
        if central is None or not self._walled[axis]:
            return super().difference(axis, above, closed, central)
        return self._between_walls(axis, above, closed, central, lambda _: True)

    def divergence(
        self, axis: int, above: Expression, crossing: OnBoundary, central: Expression | None = None
    ) -> Expression:
        if central is None or not self._walled[axis]:
            return super().divergence(axis, above, crossing, central)
        closed = self._closing(crossing)
        return self._between_walls(axis, above, closed, central, lambda wall: not self._keeps_slope(wall))

    def _between_walls(
        self,
        axis: int,
        above: Expression,
        closed: OnBoundary,
        central: Expression,
        corrects: Callable[[Boundary], bool],
    ) -> Expression:
        """As one weighted sum of the fluxes nearby, which costs far less than choosing among the cases."""
        index, last = here(self.grid)[axis], self.grid.cells[axis] - 1
        diffuses = is_differentiated(self.own, *self.equation.fluxes(axis))
        narrow, wide = self.on_face(central, axis), self._wide(central, axis)
        symbols: dict[Expression, Expression] = {}

        def symbol(value: Expression) -> Expression:
            return symbols.setdefault(value, leaf("flux", len(symbols)))

        def correction(face: int) -> Expression:
            low, high = (symbol(along(wide, axis, face + on)) for on in (0, 1))
            return (symbol(along(narrow, axis, face)) - 0.5 * (low + high)) / 3

        def flux(face: int, inward: int = 0) -> Expression:
            """Above the cell at this offset. On a wall's first face, `inward` points away from the wall."""
            added = correction(face + inward)
            if inward and diffuses:
                added = 2 * added - correction(face + 2 * inward)
            return symbol(along(above, axis, face)) + along(self._admitted(axis), axis, face) * added

        sides = []
        for wall in (each for each in self.walls() if each.axis == axis):
            face, inward, first = wall.side - 1, -wall.outward, -wall.side
            outer = closed(wall)
            outer = (
                outer
                if outer is ZERO
                else symbol(apply("where", self.is_beside_wall(axis, wall.side), outer, 0))
            )
            if corrects(wall):
                inner = 5 * flux(first, inward) - 4 * flux(first + inward) + flux(first + 2 * inward)
                outer = outer + self._wall_share(wall) * (inner - 2 * outer) / 26
            value = apply("where", apply("equal", index + face, last - 1), flux(face, -1), flux(face))
            value = apply("where", apply("equal", index + face, 0), flux(face, 1), value)
            sides.append(apply("where", beside_wall(self.grid, axis, wall.side), outer, value))
        total = ZERO
        weights = gradient((sides[1] - sides[0]) / self.grid.spacing[axis], list(symbols.values()))
        for value, weight in zip(symbols, map(self.hoist, weights), strict=True):
            # A formula may have no value beyond a wall.
            total = total + weight * (apply("where", weight, value, 0) if "field" in value.needs else value)
        return total

    def _wall_share(self, wall: Boundary) -> Expression:
        share = self._admitted(wall.axis)
        layers = (along(share, wall.axis, -wall.side - layer * wall.outward) for layer in range(3))
        return apply("min", next(layers), apply("min", *layers))

    def _keeps_slope(self, wall: Boundary) -> bool:
        """Is the wall closed, or does it fix the species' slope? Then the plain sum of cells is conserved."""
        its, terms = self.condition(wall), self.equation.others
        if its.transmits or not self.grid.metric.is_flat:
            return False
        if any(each.constant is None for each in divergences(self.equation.operator_terms).values()):
            return False
        forms = [fickian(term) for term in terms]
        steady = all(form and form.potential is self.own for form in forms) and all(
            "t" not in each.needs for each in terms
        )
        return its.amount.constant == 0 or (steady and not its.amount.needs & {"t", "species"})

    def _end_correction(self, wall: Boundary) -> Expression:
        """With a fixed slope, the flux's second derivative is minus the slope of the rest of the rate."""
        slope, terms = partial(self._one_sided, GREGORY, wall=wall), self.equation.operator_terms
        factors, share = divergences(terms), self._wall_share(wall)
        if not any(wall.axis in components(each) for each in factors):
            return ZERO
        total = slope(self.in_cell(self.equation.reaction))
        total = total + share * slope(self.in_cell(terms, dict.fromkeys(factors, ZERO)))
        # What flows along the wall stays a difference of fluxes, limited or not.
        for divergence, factor in factors.items():
            for axis, flux in components(divergence).items():
                if axis != wall.axis:
                    above = share * self._admitted(axis) * slope(self.on_face(flux, axis))
                    crossing = partial(lambda each, flux: slope(self.boundary_flux(flux, each)), flux=flux)
                    total = total + factor * self.divergence(axis, above, crossing)
        for other in (each for each in self.walls() if each.axis != wall.axis):
            inflow = slope(self.condition(other).inflow(self, other)) / self.grid.spacing[other.axis]
            total = total + apply("where", self.is_beside_wall(other.axis, other.side), inflow, 0)
        return apply("where", self.is_beside_wall(wall.axis, wall.side), total, 0)

    def _one_sided(self, weights: Sequence[float], value: Expression, wall: Boundary) -> Expression:
        """The weighted sum over the cells before a wall. The first weight makes up the whole."""
        rises = (along(value, wall.axis, -layer * wall.outward) - value for layer in range(1, len(weights)))
        return sum(map(Expression.__mul__, rises, weights[1:]), round(sum(weights)) * value)

    def _extrapolated(self, value: Expression, boundary: Boundary) -> Expression:
        return self._one_sided(CUBIC, value, boundary)

    def levelled(self, value: Expression, boundary: Boundary) -> Expression:
        return self._one_sided(LEVEL, value, boundary)

    def _rise_to(self, outer: Expression, operand: Expression, boundary: Boundary) -> Expression:
        return (outer - self.levelled(self.in_cell(operand), boundary)) * (23 / 15)

    def _conducted(self, term: Expression, boundary: Boundary, halfway: Values, values: Values) -> Expression:
        """The coefficient is the wall's own, unless that all but vanishes, and would seal the wall."""
        spanning, exact = (
            super()._conducted(term, boundary, halfway, values),
            self.on_boundary(term, boundary, values),
        )
        if spanning is exact:
            return spanning
        if not any(cofactor(term, each) for each in atoms(term) if each.kind == ALONG[boundary.axis]):
            return exact
        seals = apply("less", apply("abs", exact), 0.75 * apply("abs", spanning))
        return apply("where", seals, 0.75 * spanning, exact)

    def _gain(self, boundary: Boundary) -> Expression:
        if self._keeps_slope(boundary):
            return super()._gain(boundary)
        return super()._gain(boundary) * (1 - self._wall_share(boundary) / 13)
