"""Operators that sum by parts, so that div(K grad e) is self-adjoint where the usual faces would not be.

Diffusion hides the complex eigenvalues of one that is not. Under a wave equation they would grow.
"""

from collections.abc import Sequence
from itertools import product

from mpird.discretisation.apertures import distance_to_outline
from mpird.discretisation.boundaries import Boundary
from mpird.discretisation.cut_cells import HeldCutCells
from mpird.discretisation.damping import averaged_part, unpaired_axes
from mpird.discretisation.faces import OnBoundary, Values
from mpird.discretisation.operator import Operator
from mpird.discretisation.placement import along, unit
from mpird.equations.terms import atoms, conductances, divergences
from mpird.expressions.derivatives import ZERO
from mpird.expressions.intervals import lesser, over
from mpird.expressions.tree import Expression, apply
from mpird.expressions.vectors import components


class SelfAdjoint(Operator):
    """A flux's `averaged_part` is worked out in the cells, and goes to faces by the slopes' adjoint.

    wall  1     2       A slope is the mean of two faces' differences, so each gets half of that part.
      ||  0  |  1  |    By a closed wall it is face 1's alone, so that face also carries the wall's half:
                        half of the flux in cell 0, less half of what the wall lets in.
    """

    def _has_links(self, diffusion: Sequence[Expression]) -> bool:
        return False

    def divergence(
        self, axis: int, above: Expression, crossing: OnBoundary, central: Expression | None = None
    ) -> Expression:
        if central is None or axis not in unpaired_axes(self.case, self.equation):
            return super().divergence(axis, above, crossing)
        part, half = averaged_part(central, axis, self.own), 0.5 * self.in_cell(central)
        inner = self.in_cell(part)
        above = above - self.on_face(part, axis) + 0.5 * (inner + along(inner, axis, 1))
        for side in (0, 1):
            lost = self.either(axis, side, ZERO, lambda at: ZERO if self.condition(at).transmits else half)
            above = above + along(lost, axis, side)
        return super().divergence(axis, above, lambda at: crossing(at) - self.on_boundary(part, at) + inner)

    def _face_value(self, operand: Expression, boundary: Boundary) -> Expression:
        if self.condition(boundary).transmits:
            return super()._face_value(operand, boundary)
        return self._extrapolated(self.in_cell(operand), boundary)

    def rate(self, reaction: Expression) -> Expression:
        total, factors = super().rate(reaction), divergences(self.equation.operator_terms)
        for axis, side in product(unpaired_axes(self.case, self.equation), (0, 1)):
            if (source := self.either(axis, side, ZERO, self._source)) is not ZERO:
                # Under g div(F), the total that is conserved is that of u / g.
                sizes = (apply("abs", factors[each]) for each in factors if axis in components(each))
                factor = self.in_cell(sum(sizes, ZERO))
                half = apply("where", self.is_open(axis, 1 - side), 0.5 * source, 0)
                taken = factor * along(apply("where", half, half / factor, 0), axis, 2 * side - 1)
                total = total + half - apply("where", self.is_open(axis, side), taken, 0)
        return total


class SelfAdjointCut(HeldCutCells):
    """A slope from within scales its axis's divergence by twice the distance to the outline.

    With every axis scaled alike, that is just the cell's mass.
    """

    def _has_links(self, diffusion: Sequence[Expression]) -> bool:
        return False

    def _scale(self, axis: int) -> Expression:
        """From this axis's own scale to the least of any axis's."""
        ways = {(each, way): unit(each, way) for each, way in product(self.axes, (-1, 1))}
        scales = {key: lesser(2 * distance_to_outline(self.case, each), 1) for key, each in ways.items()}
        own = lesser(scales[axis, -1], scales[axis, 1])
        return self.hoist(apply("where", own, over("min", scales.values()) / own, 1))

    def divergence(
        self, axis: int, above: Expression, crossing: OnBoundary, central: Expression | None = None
    ) -> Expression:
        return self._scale(axis) * super().divergence(axis, above, crossing)

    def _area(self, boundary: Boundary) -> Expression:
        return self._scale(boundary.axis) * super()._area(boundary)

    def _conducted(self, term: Expression, boundary: Boundary, halfway: Values, values: Values) -> Expression:
        """Where the slope is taken from within, so is its coefficient."""
        axis, side, name = boundary
        if name == "mask":
            near = self.hoist(apply("less", self._distance(boundary), 0.5))
            test, harmonic = apply("and", near, self.is_open(axis, 1 - side)), conductances(term, axis)
            for each in (each for each in atoms(term) if each.needs and "species" not in each.needs):
                inner = along(self._on_face(each, axis, each in harmonic), axis, -side)
                halfway = {**halfway, each: apply("where", test, inner, self.on_boundary(each, boundary))}
        return super()._conducted(term, boundary, halfway, values)
