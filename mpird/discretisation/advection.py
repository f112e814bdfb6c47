"""The terms that carry a species along, whose face values lean upstream as `grid.advection` says.

An *advective* flux holds the species and none of its derivatives, as u v and chi u grad(c) do. So is the
species' own slope in a term such as -a ddx(u). A *mobility* is the h³ of a flux such as h³ grad(h + bed).
"""

from collections.abc import Iterator

from mpird.discretisation.boundaries import Boundary
from mpird.discretisation.faces import Faces
from mpird.discretisation.placement import along
from mpird.equations.terms import (
    atoms,
    cofactor,
    divergences,
    is_differentiated,
    species_in,
    split_terms,
    vanishes,
)
from mpird.expressions.derivatives import ZERO, derivative, gradient
from mpird.expressions.intervals import greater, lesser
from mpird.expressions.tree import Expression, apply, node
from mpird.expressions.vectors import ALONG, at_zero, components, order


class Advection:
    def __init__(self, faces: Faces) -> None:
        self._faces, self._grid, self._own = faces, faces.grid, faces.own
        self._value, self._scheme = faces.in_cell(faces.own), faces.grid.advection

    def term(self, term: Expression, weight: float) -> Expression:
        """One term of the rate, in the cell."""
        values = {}
        for divergence, factor in divergences(term).items():
            parts = (self._divergence(*each, -weight * factor) for each in components(divergence).items())
            if any(self._is_carried(flux) for flux in components(divergence).values()):
                values[divergence] = sum(parts, ZERO)
        for axis, slope, velocity in self._slopes(term):
            forward = apply("less", 0, self._faces.in_cell(-weight * velocity))
            values[slope] = self._slope(axis, forward)
        return self._faces.in_cell(term, values)

    def _slopes(self, term: Expression) -> Iterator[tuple[int, Expression, Expression]]:
        """The species' own slopes that stand for advection, each with its axis and its factor."""
        slopes = [node(ALONG[axis], (self._own,)) for axis in self._faces.axes]
        for axis, slope in enumerate(slopes):
            factor = derivative(term, slope)
            others = (each for each in atoms(factor) if each not in slopes)
            if factor is not ZERO and not is_differentiated(self._own, *others):
                yield axis, slope, factor

    def _parts(self, flux: Expression) -> tuple[Expression, list[Expression], Expression]:
        """A flux's advective part; its terms with a mobility that could drain an empty cell; and the rest."""
        terms, plain = split_terms(flux)
        advective, mobile, rest = ZERO, [], ZERO
        for term, weight in {**terms, plain: 1.0}.items():
            if self._own in atoms(term) and not is_differentiated(self._own, term):
                advective = advective + weight * term
            elif self._has_mobility(term):
                mobile.append(weight * term)
            else:
                drift = self._drift(weight * term) if self._scheme == "upwind" else ZERO
                advective, rest = advective + drift, rest + weight * term - drift
        return advective, mobile, rest

    def _drift(self, term: Expression) -> Expression:
        """The advective part of a term that does not spell it apart, such as D (grad u + u grad v)."""
        gradients = [each for each in atoms(term) if is_differentiated(self._own, each)]
        if is_differentiated(self._own, *gradient(term, gradients)):
            return ZERO
        drift = at_zero(term, gradients)
        return drift if self._own in atoms(drift) else ZERO

    def _has_mobility(self, term: Expression) -> bool:
        if self._scheme == "central" or self._own not in atoms(term):
            return False
        # What runs down its own gradient leaves the fuller cell anyway.
        diffuses = order(term) == 1 and vanishes(term, {node(kind, (self._own,)) for kind in ALONG})
        return not diffuses and vanishes(term, {self._own})

    def _is_carried(self, flux: Expression) -> bool:
        advective, mobile, _ = self._parts(flux)
        return advective is not ZERO or bool(mobile)

    def _divergence(self, axis: int, flux: Expression, factor: Expression) -> Expression:
        """`factor` times the flux is what flows along the axis."""
        faces, (advective, mobile, rest) = self._faces, self._parts(flux)
        sign, neighbour = apply("sign", factor), along(self._value, axis, 1)
        above = faces.on_face(rest, axis) + self._advected(advective, sign, axis)
        for term in mobile:
            forward = apply("less", 0, faces.on_face(sign * term, axis))
            capped = _capped(self._value, neighbour, forward)
            above = above + faces.on_face(term, axis, {self._own: capped})

        def crossing(boundary: Boundary) -> Expression:
            outward = boundary.outward * faces.in_cell(sign)
            total = faces.boundary_flux(rest, boundary)
            if advective is not ZERO:
                velocity = outward * faces.on_boundary(derivative(advective, self._own), boundary)
                carried = self._carried_on_boundary(boundary, apply("less", 0, velocity))
                total = total + faces.on_boundary(advective, boundary, {self._own: carried})
            for term in mobile:
                leaving = apply("less", 0, outward * faces.boundary_flux(term, boundary))
                capped = _capped(self._value, faces.on_boundary(self._own, boundary), leaving)
                halfway = faces.condition(boundary).holds
                total = total + faces.boundary_flux(term, boundary, {self._own: capped} if halfway else None)
            return total

        return faces.divergence(
            axis, above, crossing, sum(mobile, rest) if self._scheme == "upwind" else flux
        )

    def _advected(self, flux: Expression, sign: Expression, axis: int) -> Expression:
        """An advective flux on the upper face."""
        behind, ahead = self._sides(axis)
        if flux is ZERO or behind is ahead:
            return self._faces.on_face(flux, axis)

        def at(formula: Expression, value: Expression) -> Expression:
            return self._faces.on_face(formula, axis, {self._own: value})

        velocity = derivative(flux, self._own)
        if self._own not in species_in(velocity):
            forward = apply("less", 0, self._faces.on_face(sign * velocity, axis))
            return at(flux, apply("where", forward, behind, ahead))
        # Rusanov's flux. Counting flux / u among the speeds keeps u positive.
        speed = ZERO
        for formula in filter(None, (velocity, cofactor(flux, self._own))):
            for value in (behind, ahead):
                speed = greater(apply("abs", at(formula, value)), speed)
        viscosity = self._faces.on_face(sign, axis) * speed * (ahead - behind)
        return 0.5 * (at(flux, behind) + at(flux, ahead) - viscosity)

    def _rise(self, axis: int, side: int, reach: float = 2) -> Expression:
        """Of the species to the next cell, or `reach` times that to a boundary, which is half as far."""
        return self._faces.either(
            axis,
            side,
            along(self._value, axis, 2 * side - 1) - self._value,
            lambda boundary: reach * (self._faces.on_boundary(self._own, boundary) - self._value),
        )

    def _koren(self, axis: int, side: int) -> Expression:
        """The species on one face of the cell, to third order, within Koren's (1993) limiter."""
        ahead, behind = self._rise(axis, side, 1), -self._rise(axis, 1 - side, 1)
        smooth = (2 * self._rise(axis, side) - self._rise(axis, 1 - side)) / 6
        lowest, highest = lesser(0, greater(ahead, behind)), greater(0, lesser(ahead, behind))
        return self._value + lesser(highest, greater(lowest, smooth))

    def _sides(self, axis: int) -> tuple[Expression, Expression]:
        """The species on the upper face, as it arrives from below and from above."""
        if self._scheme == "upwind":
            return self._koren(axis, 1), along(self._koren(axis, 0), axis, 1)
        mean = self._faces.on_face(self._own, axis)
        return mean, mean

    def _slope(self, axis: int, forward: Expression) -> Expression:
        """Of the species, where the cell's own velocity is `forward` or not."""

        def closed(boundary: Boundary) -> Expression:
            return self._carried_on_boundary(boundary, forward if boundary.side else apply("not", forward))

        behind, ahead = self._sides(axis)
        if behind is ahead:
            return self._faces.difference(axis, behind, closed, self._own)
        up, down = (self._faces.difference(axis, each, closed) for each in (behind, ahead))
        return apply("where", forward, up, down)

    def _carried_on_boundary(self, boundary: Boundary, leaving: Expression) -> Expression:
        faces, (axis, side, _) = self._faces, boundary
        usual = faces.on_boundary(self._own, boundary)
        outgoing = self._koren(axis, side) if self._scheme == "upwind" else usual
        # Extrapolating against the flow is unstable.
        its = faces.condition(boundary)
        incoming = its.gradient_value(faces, faces.equation, boundary) if its.transmits else usual
        return usual if outgoing is incoming else apply("where", leaving, outgoing, incoming)

    def carriers(self, axis: int) -> list[tuple[Expression, Expression | None]]:
        """For each advective term, what multiplies it in the cell and, for a flux, its velocity on a face."""
        found: list[tuple[Expression, Expression | None]] = []
        for term, weight in self._faces.equation.others.items():
            found += [(weight * factor, None) for each, _, factor in self._slopes(term) if each == axis]
            for divergence, factor in divergences(term).items():
                terms, plain = split_terms(divergence.operands[axis])
                drifts = (each * self._drift(part) for part, each in {**terms, plain: 1.0}.items())
                if (advective := sum((each for each in drifts if each.constant != 0), ZERO)) is not ZERO:
                    found.append((weight * factor, derivative(advective, self._own)))
        return found

    def is_mobile(self, axis: int) -> bool:
        """Does a flux along this axis have a mobility that must not drain an empty cell?"""
        return any(self._parts(flux)[1] for flux in self._faces.equation.fluxes(axis))

    def speed(self, axis: int) -> Expression:
        """The most that advection carries along this axis, on either face of the cell."""
        faces, total = self._faces, ZERO
        for factor, velocity in self.carriers(axis):
            size = apply("abs", faces.in_cell(factor))
            if velocity is not None:
                low, high = (
                    apply("sign", faces.in_cell(-factor)) * faces.flux(axis, side, velocity)
                    for side in (0, 1)
                )
                # A cell's two limited face values add up to at most 9/4 of its own, and both may flow out.
                parting = greater(0, lesser(-low, high)) / 8 if self._scheme == "upwind" else ZERO
                size = size * (greater(apply("abs", low), apply("abs", high)) + parting)
            total = total + size
        return total


def _capped(near: Expression, far: Expression, leaving: Expression) -> Expression:
    """The mean, but no more than twice what the cell upstream holds, so that nothing leaves an empty one."""
    return lesser(0.5 * (near + far), 2 * greater(0, apply("where", leaving, near, far)))
