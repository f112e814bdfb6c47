"""Any expression with differential operators, worked out in a cell, on a face, or on the domain's boundary.

    |   cell -1   |   cell 0    |   cell 1    |       On a face, a species is the mean of its two cells, and
                side 0        side 1                  a gradient across it is their difference. In a cell,
                                                      a divergence is (1 / V) sum of area * flux.

A face is *open* if both its cells are in the domain. Any other is a *boundary*: a wall, or the mask's edge.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property, partial, reduce
from itertools import product

from mpird.case.model import SIDES
from mpird.discretisation.boundaries import Boundary, Neumann, condition, keep_sign
from mpird.discretisation.medium import Medium
from mpird.discretisation.placement import (
    Offset,
    along,
    beside_wall,
    cell,
    here,
    in_cell,
    inside,
    is_short_of_sides,
    moved,
    on_face,
    shifted,
    unit,
    wall_face,
)
from mpird.discretisation.sides import unreached_sides
from mpird.discretisation.stencils import links
from mpird.equations.linearisation import Derivative, linearise
from mpird.equations.system import Equation, System
from mpird.equations.terms import (
    atoms,
    conductances,
    fickian,
    only_laplacians,
    pointwise,
    species_in,
    split_terms,
)
from mpird.expressions.derivatives import ZERO
from mpird.expressions.far import is_scalar
from mpird.expressions.intervals import over
from mpird.expressions.tree import OPERATOR_KINDS, Expression, apply, node, number
from mpird.expressions.vectors import ALONG, POSITION_KINDS, components, order

Values = Mapping[Expression, Expression]
"""Stand-ins for species, wherever those are under no operator."""
OnBoundary = Callable[[Boundary], Expression]


class Faces:
    """For one species' equation, whose boundary conditions close every divergence in it."""

    def __init__(self, system: System, medium: Medium, equation: Equation) -> None:
        self.case, self.grid, self.equation, self.own = system.case, system.case.grid, equation, equation.own
        self._system, self._medium, self.hoist = system, medium, medium.hoist
        self._equations = {each.own: each for each in system.equations}
        self.axes = self.grid.axes
        self._in_cell, self._on_face = cache(self._atom_in_cell), cache(self._atom_on_face)
        self._on_boundary, self.is_open = cache(self._atom_on_boundary), cache(self._is_open)
        # Where mirrored ghost cells give the same, walls need no test in the kernel.
        closed = all(condition(each, side) == Neumann() for each in self.case.species for side in each.walls)
        even = all(only_laplacians(term) and not term.needs & POSITION_KINDS for term in equation.others)
        self._walled = [not (periodic or (closed and even)) for periodic in self.grid.periodic]

    def condition(self, boundary: Boundary, species: Expression | None = None) -> Neumann:
        return condition(self._equations[species or self.own].species, boundary.name)

    def walls(self) -> list[Boundary]:
        axes = (axis for axis in self.axes if not self.grid.periodic[axis])
        return [Boundary(axis, side, SIDES[axis][side]) for axis in axes for side in (0, 1)]

    def is_square(self, boundary: Boundary) -> bool:
        """Does the true boundary lie across the axis, so that closing it leaves no slope along that?"""
        return boundary.name not in self.grid.poles and not (boundary.name == "mask" and self.grid.is_cut)

    def shared_traces(self, boundary: Boundary) -> dict[Expression, Expression]:
        """On a membrane, each bulk species' one value, which all that trade there must see."""
        if all(each.on != boundary.name for each in self.case.species):
            return {}
        return {
            each.own: each.condition(boundary).traces(each, boundary).get(each.own)
            or each.on_boundary(each.own, boundary)
            for each in self._bulk
        }

    @cached_property
    def _bulk(self) -> list["Faces"]:
        return [
            Faces(self._system, self._medium, each) for each in self._system.equations if not each.species.on
        ]

    def _is_within_mask(self, axis: int) -> Expression:
        """Of the cell's upper face."""
        return self._is_linked(unit(axis, 1))

    def _is_open(self, axis: int, side: int) -> Expression:
        index, count = here(self.grid), self.grid.cells[axis]
        test = number(1)
        if self._walled[axis]:
            test = apply("and", apply("less_equal", 0, index[axis]), apply("less", index[axis], count - 1))
        if self.grid.mask:
            test = apply("and", test, self._is_within_mask(axis))
        return along(self.hoist(test), axis, side - 1)

    def is_beside_wall(self, axis: int, side: int) -> Expression:
        return self.hoist(beside_wall(self.grid, axis, side))

    def either(self, axis: int, side: int, opened: Expression, closed: OnBoundary) -> Expression:
        """On one side of the cell: `opened` if that face is open, or what `closed` gives for its boundary."""
        is_wall = self._walled[axis] and (axis, side) not in self.case.derived(unreached_sides)
        wall = closed(Boundary(axis, side, SIDES[axis][side])) if is_wall else None
        mask = closed(Boundary(axis, side, "mask")) if self.grid.mask else None
        if wall and mask and wall is not mask:
            wall = apply("where", self.is_beside_wall(axis, side), wall, mask)
        if (boundary := wall or mask) is None or boundary is opened:
            return opened
        return apply("where", self.is_open(axis, side), opened, boundary)

    def difference(
        self, axis: int, above: Expression, closed: OnBoundary, central: Expression | None = None
    ) -> Expression:
        """The derivative in the cell, of what is `above` on its upper face and `closed` on a boundary.

        `central` is the formula whose central values those are, for a higher order to correct.
        """
        low, high = (self.either(axis, side, along(above, axis, side - 1), closed) for side in (0, 1))
        return (high - low) / self.grid.spacing[axis]

    def divergence(
        self, axis: int, above: Expression, crossing: OnBoundary, central: Expression | None = None
    ) -> Expression:
        """One axis's share, of a flux that is `above` on the upper face and `crossing` where it may leave."""
        return self.difference(axis, above, self._closing(crossing), central)

    def _closing(self, crossing: OnBoundary) -> OnBoundary:
        return lambda boundary: crossing(boundary) if self.condition(boundary).transmits else ZERO

    def flux(self, axis: int, side: int, flux: Expression) -> Expression:
        """On one side of the cell, where a boundary may close it."""
        opened = along(self.on_face(flux, axis), axis, side - 1)
        return self.either(axis, side, opened, self._closing(partial(self.boundary_flux, flux)))

    def fickian_divergence(
        self, diffusion: Sequence[Expression], value: Expression, total: Expression = ZERO
    ) -> Expression:
        """`total` + div(D grad value), regrouped for speed, with ghost cells in place of tests for walls.

        It sums conductance times difference over the stencil's links, of which the faces are the shortest.
        """
        if not self._has_links(diffusion):
            axes = (axis for axis in self.axes if diffusion[axis].constant != 0)
            fluxes = ((axis, diffusion[axis] * node(ALONG[axis], (value,))) for axis in axes)
            return sum((self._flux_difference(*each) for each in fluxes), total)
        centre = self.in_cell(value)
        # Links with one constant conductance are summed before they are scaled.
        constant: dict[float, dict[Offset, Expression]] = defaultdict(dict)
        varying: dict[float, dict[Offset, Expression]] = defaultdict(dict)
        for link in links(self.grid):
            ahead, behind = link.offset, tuple(-each for each in link.offset)
            if (formula := diffusion[link.axis]).constant == 0:
                continue
            is_open, rise = self._is_linked(ahead), shifted(centre, *ahead) - centre
            if (conductance := self._conductance(formula, link.axis)).constant is None:
                scale, flow = link.weight, self.hoist(apply("where", is_open, conductance, 0)) * rise
            else:
                # Choosing is cheaper than multiplying, and species then share the mask's fields.
                scale, flow = link.weight * conductance.value, apply("where", self.hoist(is_open), rise, 0)
            if flow is rise:
                constant[scale] |= {each: shifted(centre, *each) for each in (ahead, behind)}
            else:
                # The cell behind works out the same flow for this link, so what one loses the other gains.
                varying[scale] |= {ahead: flow, behind: -shifted(flow, *behind)}
        for scale, terms in constant.items():
            total = total + scale * (_sum_over_offsets(terms) - len(terms) * centre)
        for scale, terms in varying.items():
            total = total + scale * _sum_over_offsets(terms)

        def through_mask(boundary: Boundary) -> Expression:
            if boundary.name != "mask" or diffusion[boundary.axis].constant == 0:
                return ZERO
            return self.on_boundary(diffusion[boundary.axis] * node(ALONG[boundary.axis], (value,)), boundary)

        return sum((self.divergence(axis, ZERO, through_mask) for axis in self.axes), total)

    def _has_links(self, diffusion: Sequence[Expression]) -> bool:
        """Do they give what the faces do?"""
        return True

    def _conductance(self, diffusion: Expression, axis: int) -> Expression:
        return on_face(self.case, diffusion, here(self.grid), axis)

    def _is_linked(self, link: Offset) -> Expression:
        """Is every cell in the link's bounding box inside the mask? Then it crosses no boundary."""
        offsets = product(*(range(min(0, each), max(0, each) + 1) for each in link))
        tests = (apply("and", self._is_inside(each), is_short_of_sides(self.case, each)) for each in offsets)
        return over("and", tests)

    def _is_inside(self, offset: Offset) -> Expression:
        return inside(self.case, moved(here(self.grid), *offset))

    def in_cell(self, root: Expression, values: Values | None = None) -> Expression:
        return pointwise(root, self._in_cell, values)

    def on_face(self, root: Expression, axis: int, values: Values | None = None) -> Expression:
        """On the cell's upper face."""
        harmonic = conductances(root, axis)
        return pointwise(root, lambda atom: self._on_face(atom, axis, atom in harmonic), values)

    def on_boundary(self, root: Expression, boundary: Boundary, values: Values | None = None) -> Expression:
        return pointwise(root, lambda atom: self._on_boundary(atom, boundary, False), values)

    def boundary_flux(self, flux: Expression, boundary: Boundary, values: Values | None = None) -> Expression:
        """A normal gradient spans half a cell, so its coefficient takes a held species from halfway along.

        Otherwise diffusion that vanishes at the held value would seal the boundary.
        """
        terms, rest = split_terms(flux)
        total = self.on_boundary(rest, boundary, values)
        for term, weight in terms.items():
            gradients = (each for each in atoms(term) if each.kind == ALONG[boundary.axis])
            halfway = {
                each: 0.5 * (self.on_boundary(each, boundary) + self.in_cell(each))
                for each in species_in(*gradients)
                if self.condition(boundary, each).holds
            }
            total = total + weight * self._conducted(term, boundary, halfway, values or {})
        return total

    def _conducted(self, term: Expression, boundary: Boundary, halfway: Values, values: Values) -> Expression:
        return self.on_boundary(term, boundary, {**halfway, **values})

    def _atom_in_cell(self, atom: Expression) -> Expression:
        if atom.kind in ALONG:
            ((axis, operand),) = components(atom).items()
            above = self.on_face(operand, axis)
            return self.difference(axis, above, partial(self._face_value, operand), operand)
        if atom.kind != "div":
            return self.hoist(in_cell(self.case, atom))
        # Only a species has ghost cells of its own.
        if (form := fickian(atom)) and (form.potential is self.own or not any(self._walled)):
            return self.fickian_divergence(form.diffusion, form.potential)
        return sum((self._flux_difference(*each) for each in components(atom).items()), ZERO)

    def _face_value(self, operand: Expression, boundary: Boundary) -> Expression:
        """For its slope in the cell."""
        return self.on_boundary(operand, boundary)

    def _flux_difference(self, axis: int, flux: Expression) -> Expression:
        return self.divergence(axis, self.on_face(flux, axis), partial(self.boundary_flux, flux), flux)

    def _atom_on_face(self, atom: Expression, axis: int, harmonic: bool) -> Expression:
        if atom.kind == ALONG[axis]:
            value = self.in_cell(atom.operands[0])
            return (along(value, axis, 1) - value) / self.grid.spacing[axis]
        if atom.needs & {"species", *OPERATOR_KINDS}:
            return 0.5 * (self.in_cell(atom) + along(self.in_cell(atom), axis, 1))
        return self.hoist(on_face(self.case, atom, here(self.grid), axis, harmonic))

    def _atom_on_boundary(self, atom: Expression, boundary: Boundary, for_gradient: bool) -> Expression:
        if atom.kind == "species":
            if self._equations[atom].species.on == boundary.name:
                return self.in_cell(atom)
            its = self.condition(boundary, atom)
            return (its.gradient_value if for_gradient else its.value)(self, self._equations[atom], boundary)
        if atom.kind == ALONG[boundary.axis]:
            (operand,) = atom.operands
            outer = pointwise(operand, lambda each: self._on_boundary(each, boundary, True))
            rise = self._rise_to(outer, operand, boundary)
            return rise * (2 * boundary.outward / self.grid.spacing[boundary.axis])
        if atom.kind == "far":
            return self.in_cell(atom) if is_scalar(atom) else self._extrapolated(self.in_cell(atom), boundary)
        if atom.kind not in OPERATOR_KINDS:
            return self._known_on_boundary(atom, boundary)
        its, value = self.condition(boundary), self.in_cell(atom)
        is_level = for_gradient and its.transmits and not its.holds
        usual = self.levelled(value, boundary) if is_level else self._extrapolated(value, boundary)
        if atom.kind != "div" or order(atom) < 2:
            return usual
        # Where a value or a slope is not enough, Navier's second condition makes sines the modes.
        dispersion = self._dispersion(boundary)
        if any(self.condition(boundary, each).holds for each in (self.own, *species_in(atom))):
            return apply("where", apply("less", 0, dispersion), value, 0)
        return apply("where", apply("less", dispersion, 0), 0, usual)

    @cached_property
    def _coefficients(self) -> dict[Derivative, Expression]:
        return linearise(self.equation.rate, self.case.names)

    def _dispersion(self, boundary: Boundary) -> Expression:
        """The coefficient of the species' third derivative outward, if that is its highest.

        Where it is positive the boundary takes one condition, and where negative two. Else it is unstable.
        """
        slopes, own = self._coefficients, Derivative(self.equation.index)
        third = slopes.get(own.raised(boundary.axis, 3), ZERO)
        if own.raised(boundary.axis, 4) in slopes or third.needs & OPERATOR_KINDS:
            return ZERO
        return boundary.outward * self.in_cell(third)

    def _rise_to(self, outer: Expression, operand: Expression, boundary: Boundary) -> Expression:
        """Half a cell times the outward slope, of an operand that is `outer` on the boundary."""
        return outer - self.in_cell(operand)

    def levelled(self, value: Expression, boundary: Boundary) -> Expression:
        """On the boundary, given a zero normal gradient there."""
        return value

    def _known_on_boundary(self, formula: Expression, boundary: Boundary) -> Expression:
        index, (axis, side, name) = here(self.grid), boundary
        if name != "mask":
            return self.hoist(on_face(self.case, formula, wall_face(self.case, axis, side), axis))
        if "file" in formula.needs:
            return self.hoist(in_cell(self.case, formula))
        return along(self.hoist(on_face(self.case, formula, index, axis)), axis, side - 1)

    def _extrapolated(self, value: Expression, boundary: Boundary) -> Expression:
        """From the cell and the next one in, if there is one."""
        inner = along(value, boundary.axis, -boundary.outward)
        there = self.is_open(boundary.axis, 1 - boundary.side)
        return apply("where", there, value + 0.5 * (value - inner), value)

    def extrapolated_species(self, index: int, boundary: Boundary) -> Expression:
        result = self._extrapolated(cell(index), boundary)
        return keep_sign(result, cell(index)) if self.grid.advection == "upwind" else result


def _symmetric_sum(terms: Iterable[Expression]) -> Expression:
    return reduce(lambda left, right: node("sum", (left, right)), terms)


def _sum_over_offsets(terms: dict[Offset, Expression]) -> Expression:
    """Mirror images are added first, so that a symmetric state stays symmetric to the bit.

    a . b
    . . .      (a + b) + (c + d), where the cell two rows on finds c + d already worked out.
    c . d
    """
    groups: dict[Offset, dict[Offset, list[Expression]]] = defaultdict(lambda: defaultdict(list))
    for offset, term in sorted(terms.items()):
        groups[tuple(map(abs, offset))][offset[1:]].append(term)
    return _symmetric_sum(_symmetric_sum(map(_symmetric_sum, group.values())) for group in groups.values())
