"""A mask's edge to second order, with `grid.edge = "cut"`."""

from collections.abc import Iterator, Sequence
from itertools import product

from mpird.discretisation.apertures import Apertures, centre_is_inside, distance_to_outline
from mpird.discretisation.boundaries import OBLIQUE, Boundary
from mpird.discretisation.faces import OnBoundary
from mpird.discretisation.medium import Medium
from mpird.discretisation.operator import Operator
from mpird.discretisation.placement import Offset, along, here, inside, placed, shifted, unit
from mpird.equations.system import Equation, System
from mpird.equations.terms import species_in
from mpird.expressions.derivatives import ZERO
from mpird.expressions.intervals import greater
from mpird.expressions.tree import COORDINATES, Expression, apply

OUTLINE = Boundary(OBLIQUE, 0, "mask")


class CutCells(Operator):
    """For a flux through the edge: finite volumes with apertures (Purvis and Burkhalter, 1979).

    Every cell that the domain touches holds the solution at its centre, even if that lies just outside.
    """

    def __init__(self, system: System, medium: Medium, equation: Equation) -> None:
        super().__init__(system, medium, equation)
        self._cut: Apertures = self.case.derived(Apertures)
        self._per_volume = self.hoist(apply("where", self._cut.volume, 1 / self._cut.volume, 0))

    def _aperture(self, axis: int, side: int) -> Expression:
        return along(self.hoist(self._cut.aperture(axis, 1)), axis, side - 1)

    def _is_within_mask(self, axis: int) -> Expression:
        return apply("less", 0, self._cut.aperture(axis, 1))

    def _conductance(self, diffusion: Expression, axis: int) -> Expression:
        return self._cut.aperture(axis, 1) * super()._conductance(diffusion, axis)

    def _atom_on_face(self, atom: Expression, axis: int, harmonic: bool) -> Expression:
        """A velocity is taken where the face is open, or a flow along the outline would cross it."""
        if harmonic or not atom.needs or not atom.needs <= {*COORDINATES, "t"}:
            return super()._atom_on_face(atom, axis, harmonic)
        return self.hoist(placed(self.case, atom, here(self.grid), self._cut.face_offset(axis)))

    def _is_linked(self, link: Offset) -> Expression:
        return self._is_within_mask(next(axis for axis, cells in enumerate(link) if cells))

    def fickian_divergence(
        self, diffusion: Sequence[Expression], value: Expression, total: Expression = ZERO
    ) -> Expression:
        if all(each.constant == 0 for each in diffusion):
            return total
        return total + self._per_volume * super().fickian_divergence(diffusion, value)

    def divergence(
        self, axis: int, above: Expression, crossing: OnBoundary, central: Expression | None = None
    ) -> Expression:
        def through(boundary: Boundary) -> Expression:
            return self._aperture(axis, boundary.side) * crossing(boundary)

        if above is ZERO:
            return ZERO
        return self._per_volume * super().divergence(axis, self._aperture(axis, 1) * above, through)

    def _over_faces(self, share: OnBoundary) -> Iterator[Expression]:
        yield from super()._over_faces(lambda boundary: ZERO if boundary.name == "mask" else share(boundary))
        if (oblique := share(OUTLINE)).constant != 0:
            yield apply("where", self.hoist(apply("less", 0, self._outline())), oblique, 0)

    def _outline(self) -> Expression:
        """Its true area, over the volume of a whole cell's coordinates. The faces' areas add up to it."""
        metric, squares = self.grid.metric, ZERO
        for component in self.axes:
            total = ZERO
            for axis in self.axes:
                area = placed(
                    self.case, metric.area(component, axis), here(self.grid), self._cut.outline_offset()
                )
                step = self._cut.aperture(axis, 1) - self._cut.aperture(axis, 0)
                total = total + (ZERO if area is ZERO else area * step / self.grid.spacing[axis])
            squares = squares + total * total
        return apply("sqrt", squares)

    def _area(self, boundary: Boundary) -> Expression:
        if boundary is OUTLINE:
            return self.hoist(self._outline()) * self._per_volume
        return super()._area(boundary) * self._aperture(boundary.axis, boundary.side) * self._per_volume

    def _atom_on_boundary(self, atom: Expression, boundary: Boundary, for_gradient: bool) -> Expression:
        if boundary is not OUTLINE:
            return super()._atom_on_boundary(atom, boundary, for_gradient)
        offsets = self._cut.outline_offset()
        if "species" not in atom.needs:
            return self.hoist(placed(self.case, atom, here(self.grid), offsets))
        if atom.kind == "species" and (its := self.condition(boundary, atom)).holds:
            return self.on_boundary(its.amount, boundary)
        return self._interpolated(self.in_cell(atom), ())

    def _interpolated(self, value: Expression, offset: Offset) -> Expression:
        """At the outline's point, axis by axis. `offset` is the cell reached along the axes before."""
        if (axis := len(offset)) == len(self.axes):
            there = shifted(self.hoist(inside(self.case, here(self.grid))), *offset)
            return apply("where", there, shifted(value, *offset), value) if any(offset) else value
        upward, weight = map(self.hoist, self._cut.toward_interior(axis))
        own, low, high = (self._interpolated(value, (*offset, each)) for each in (0, -1, 1))
        return own + weight * (apply("where", upward, high, low) - own)

    def _atom_in_cell(self, atom: Expression) -> Expression:
        value = super()._atom_in_cell(atom)
        if atom.kind == "species" and (its := self.condition(OUTLINE, atom)).holds:
            # A held species has no value of its own where the centre lies outside.
            return apply("where", self.hoist(centre_is_inside(self.case)), value, self.in_cell(its.amount))
        return value

    def _neighbour_weight(self, axis: int, side: int, own: Expression) -> Expression:
        """Scaling each cell by its own stiffness, a step of the power method, shrinks Gershgorin's discs."""
        faces = (
            self._aperture(*each) / self.grid.spacing[each[0]] ** 2 for each in product(self.axes, (0, 1))
        )
        stiffness = self._per_volume * sum(faces, ZERO)
        ratio = along(stiffness, axis, 2 * side - 1) / stiffness
        beyond = super()._neighbour_weight(axis, side, own) - own
        return self._aperture(axis, side) * self._per_volume * (own + ratio * beyond)


class HeldCutCells(Operator):
    """For a value on the edge: cells whose centres are inside, and the value where the outline truly is.

    That is the method of Gibou, Fedkiw, Cheng and Kang (2002), but for an outline less than half a cell from
    the centre. The slope is then taken from half a cell within, so that it is no stiffer than at a wall.
    """

    def _is_inside(self, offset: Offset) -> Expression:
        return centre_is_inside(self.case, *offset)

    def _distance(self, boundary: Boundary) -> Expression:
        """From the cell's centre to the outline, in cells."""
        return distance_to_outline(self.case, unit(boundary.axis, boundary.outward))

    def _known_on_boundary(self, formula: Expression, boundary: Boundary) -> Expression:
        if boundary.name != "mask":
            return super()._known_on_boundary(formula, boundary)
        offset = [*[ZERO] * boundary.axis, boundary.outward * self._distance(boundary)]
        return self.hoist(placed(self.case, formula, here(self.grid), offset))

    def _rise_to(self, outer: Expression, operand: Expression, boundary: Boundary) -> Expression:
        rise = super()._rise_to(outer, operand, boundary)
        held = [self.condition(boundary, each).holds for each in species_in(operand)]
        # Any other species is extrapolated to the face, and not to the outline.
        if boundary.name != "mask" or (held and not any(held)):
            return rise
        distance, value = self._distance(boundary), self.in_cell(operand)
        inward = apply(
            "where",
            self.is_open(boundary.axis, 1 - boundary.side),
            value - along(value, boundary.axis, -boundary.outward),
            0,
        )
        return (
            self.hoist(0.5 / greater(0.5, distance)) * rise + self.hoist(greater(0, 0.5 - distance)) * inward
        )

    def _face_value(self, operand: Expression, boundary: Boundary) -> Expression:
        return self.in_cell(operand) + self._rise_to(
            super()._face_value(operand, boundary), operand, boundary
        )
