"""The default advection: central differences, and just enough artificial diffusion to keep them from ringing.

    flux  =  central flux  -  max(0, |velocity| - 2 D / dx) * excess

The first factor is zero up to a cell Péclet number of 2, as in Spalding's (1972) hybrid scheme. The *excess*
is how far the mean of a face's two cells lies outside Sweby's (1984) region, and is zero in a resolved field.

The limiter costs several times as much as the rest of a rate. So an adaptive step is first tried as GUARDED:
by central differences alone, with an infinite error if any face is past that Péclet number.
"""

from collections.abc import Callable
from typing import NamedTuple

from mpird.case.model import Case
from mpird.discretisation.advection import Advection
from mpird.discretisation.boundaries import Boundary
from mpird.discretisation.faces import Faces, Values
from mpird.discretisation.placement import along
from mpird.equations.linearisation import Derivative, linearise
from mpird.equations.system import Equation
from mpird.expressions.derivatives import ZERO
from mpird.expressions.intervals import greater, lesser
from mpird.expressions.tree import OPERATOR_KINDS, Expression, apply, number, unless_nan, walk

GUARDED = "guarded"
NOISE = 0.02
"""On a start that is noise about a uniform state, wiggles up to this share of the value are left alone."""
ROUNDING = 1e-12
"""The same on any other start."""


class Limiter(NamedTuple):
    """On one face."""

    speed: Expression
    """The share of the velocity that diffusion does not damp."""
    excess: Expression


def _starts_as_noise(case: Case) -> bool:
    """Then the noise must grow or decay as linear theory says, and nothing sharp is given that could ring."""
    needs = {kind for each in case.species for kind in each.initial.expression.needs}
    sources = any(wall.amount.constant != 0 for each in case.species for wall in each.walls.values())
    return bool(needs) and needs <= {"uniform", "normal"} and not sources and not case.events


def is_hybrid(case: Case, equation: Equation) -> bool:
    """Past the second order there is no maximum principle, and wiggles may be the true answer."""
    if case.grid.advection not in ("hybrid", GUARDED) or not equation.others:
        return False
    derivatives = linearise(equation.rate, case.names, secant=True)
    return all(key.order <= 2 for key in derivatives if key.species == equation.index)


class Hybrid:
    """Along one axis."""

    def __init__(self, faces: Faces, advection: Advection, axis: int) -> None:
        self._faces, self._axis, self._value = faces, axis, faces.in_cell(faces.own)
        self._spacing = faces.grid.spacing[axis]
        carriers, index = advection.carriers(axis), faces.equation.index
        derivatives = linearise(faces.equation.rate, faces.case.names, secant=True)
        self._diffusion = derivatives.get(Derivative(index).raised(axis, 2), ZERO)
        self._velocity = sum((-factor * (velocity or 1) for factor, velocity in carriers), ZERO)
        if any(
            each.kind in ("divide", "power") and each.needs & OPERATOR_KINDS
            for each in walk([self._velocity])
        ):
            # The direction of a gradient, as in |grad u|, has no value where the field is level.
            self._velocity = unless_nan(self._velocity, 0)
        # In g div(F) the artificial flux joins F, so that the same total is conserved.
        varying = (factor for factor, velocity in carriers if velocity and factor.constant is None)
        self._factor = apply("abs", next(varying, number(1)))

    def rate(self) -> Expression:
        """What the artificial diffusion adds in the cell."""
        faces, axis, limiter = self._faces, self._axis, self._on_face()
        if limiter.speed.constant == 0 or faces.grid.advection == GUARDED:
            return ZERO

        def crossing(boundary: Boundary) -> Expression:
            return self._flux(self._on_boundary(boundary), faces.on_boundary(self._factor, boundary))

        above = self._flux(limiter, faces.on_face(self._factor, axis))
        return faces.in_cell(self._factor) * faces.divergence(axis, above, crossing)

    def _flux(self, limiter: Limiter, factor: Expression) -> Expression:
        (speed, excess), time = limiter, self._faces.case.time
        if time.dt and not time.adaptive:
            # A step that is too long for the limiter still serves a smooth field, and is refused otherwise.
            speed = lesser(self._spacing / (2 * time.dt), speed)
        return apply("where", factor, speed / factor, 0) * excess

    @property
    def may_idle(self) -> bool:
        """Can diffusion keep every face within a Péclet number of 2?"""
        return self._diffusion.constant != 0 and not self._on_face().speed.constant

    def undamped_speed(self) -> Expression:
        """On the upper face, or 0 on a boundary."""
        return self._faces.either(self._axis, 1, self._on_face().speed, lambda _: ZERO)

    def guard(self) -> Expression:
        """Not zero if that speed is not, judged from the cell's own side of each of its faces.

        So what the velocity makes of the species' value is worked out once for all of them.
        """
        faces, axis, total = self._faces, self._axis, ZERO
        damped = apply("abs", faces.on_face(self._diffusion, axis)) * (2 / self._spacing)
        for side in (0, 1):
            velocity = faces.on_face(self._velocity, axis, {faces.own: along(self._value, axis, 1 - side)})
            past = along(apply("less", damped, apply("abs", velocity)), axis, side - 1)
            total = apply("or", total, faces.either(axis, side, past, lambda _: ZERO))
        return total

    def survey(self) -> tuple[Expression, Expression]:
        """On the upper face: the decay that the limiter adds where it acts, and the size of its excess."""
        speed, excess = self.undamped_speed(), self._on_face().excess
        return 4 * speed / self._spacing, apply("where", speed, apply("abs", excess), 0)

    def admitted(self, always: bool) -> Expression:
        """On the upper face: the share of fourth order's correction that keeps within Sweby's region.

        Unless it is `always` limited, that sets in between Péclet numbers of 2 and 4.
        """
        faces, axis = self._faces, self._axis
        behind, rise, ahead = -self._rise(0), self._rise(1), along(self._rise(1), axis, 1)
        sign, half = apply("sign", rise), 0.5 * apply("abs", rise)
        room = lesser(self._room(), along(self._room(), axis, 1))
        bound = greater(0, lesser(half, lesser(sign * behind, sign * ahead) - half)) + room
        correction = apply("abs", ahead - behind) / 12
        share = apply("where", apply("less", bound, correction), bound / correction, 1)
        if always:
            return share
        speed = self._on_face().speed
        if speed.constant == 0 or faces.grid.advection == GUARDED:
            return number(1)
        damped = apply("abs", faces.on_face(self._diffusion, axis)) * (2 / self._spacing)
        return 1 - (1 - share) * apply(
            "where", apply("less", speed, damped), speed / damped, apply("less", 0, speed)
        )

    def _on_face(self) -> Limiter:
        """On the cell's upper face, if that is open."""
        faces, axis = self._faces, self._axis
        beyond = along(self._value, axis, 1)
        speed, velocity = self._speed(lambda tree, values: faces.on_face(tree, axis, values), beyond)
        forward, room = apply("less", 0, velocity), self._room()
        upstream = apply("where", forward, -self._rise(0), along(self._rise(1), axis, 1))
        room = apply("where", forward, room, along(room, axis, 1))
        return Limiter(speed, _excess(0.5 * (beyond - self._value), upstream, room))

    def _on_boundary(self, boundary: Boundary) -> Limiter:
        faces, outward = self._faces, boundary.outward
        beyond = faces.on_boundary(faces.own, boundary)
        speed, velocity = self._speed(lambda tree, values: faces.on_boundary(tree, boundary, values), beyond)
        excess = _excess(beyond - self._value, -self._rise(1 - boundary.side), self._room())
        return Limiter(apply("where", apply("less", 0, outward * velocity), speed, 0), outward * excess)

    def _speed(
        self, place: Callable[[Expression, Values], Expression], beyond: Expression
    ) -> tuple[Expression, Expression]:
        """The undamped speed, from the greater of the velocities on a face's two sides; and a direction."""
        near, far = (place(self._velocity, {self._faces.own: each}) for each in (self._value, beyond))
        speed = apply("abs", near) if near is far else greater(apply("abs", near), apply("abs", far))
        damped = apply("abs", place(self._diffusion, {})) * (2 / self._spacing)
        return speed if damped.constant == 0 else greater(
            0, speed - damped
        ), near if near is far else near + far

    def _rise(self, side: int) -> Expression:
        """To the next cell. At a boundary only a held value counts: an extrapolated one limits nothing."""
        faces = self._faces

        def to_boundary(boundary: Boundary) -> Expression:
            holds = faces.condition(boundary).holds
            return 2 * (faces.on_boundary(faces.own, boundary) - self._value) if holds else ZERO

        return faces.either(
            self._axis, side, along(self._value, self._axis, 2 * side - 1) - self._value, to_boundary
        )

    def _room(self) -> Expression:
        """Widens Sweby's region where the curvature is smooth, so that a resolved extremum is not clipped.

        It is no more than the value itself, so that a positive field stays positive.
        """
        faces, axis = self._faces, self._axis
        curvature, size = self._rise(0) + self._rise(1), apply("abs", self._value)
        change = apply("abs", along(curvature, axis, 1) - curvature)
        low, high = (
            faces.either(axis, side, along(change, axis, side - 1), lambda _: ZERO) for side in (0, 1)
        )
        floor = (NOISE if _starts_as_noise(faces.case) else ROUNDING) * size
        return lesser(size, greater(floor, apply("abs", curvature) - 2 * greater(low, high)))


def _excess(central: Expression, upstream: Expression, room: Expression) -> Expression:
    """Of the rise from a cell to its face, which must lie between 0 and the rise `upstream` of the cell."""
    return central - lesser(greater(0, upstream) + room, greater(lesser(0, upstream) - room, central))
