"""The metric of a curved lattice, from the point in space that its coordinates x_j stand for.

    grad(e)_i = sum over j of A_ij de/dx_j
    div(w)    = (1 / J) sum over j of d/dx_j (J sum over i of A_ij w_i)

J is a cell's volume over that of its coordinates' box, so J A is its faces' areas. A is the inverse of the
metric tensor's Cholesky factor: its rows are Gram and Schmidt's orthonormal frame. Both are 1 if flat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from mpird.expressions.derivatives import ZERO, derivative
from mpird.expressions.polynomials import polynomial, separated, times, total
from mpird.expressions.tree import COORDINATES, Expression, apply, leaf, number, substitute

Matrix = tuple[tuple[Expression, ...], ...]
ONE = number(1)
SYSTEMS = ("cartesian", "polar", "cylindrical", "spherical")


@dataclass(frozen=True)
class Metric:
    point: tuple[Expression, ...]
    """In space, from x, y, z and t."""
    lengths: tuple[Expression, ...]
    """The Cholesky factor's diagonal: of a unit step along each axis, across the axes before it."""
    frame: Matrix
    volume: Expression = ONE

    @cached_property
    def stretch(self) -> Expression:
        """J, but for its factors that do not change."""
        return _product(_changing_factors(self.volume))

    @cached_property
    def dilation(self) -> Expression:
        """d(log J)/dt"""
        return sum(
            (derivative(each, leaf("t"), True) / each for each in _changing_factors(self.volume)), ZERO
        )

    @property
    def is_flat(self) -> bool:
        return self == flat(len(self.frame))

    @property
    def is_orthogonal(self) -> bool:
        return all(each is ZERO for at, row in enumerate(self.frame) for each in row[:at])

    @property
    def grows(self) -> bool:
        return any("t" in each.needs for each in self.point)

    def area(self, component: int, axis: int) -> Expression:
        """J A: what a vector's component carries through a face across this axis."""
        if component == axis and self.frame[axis][axis] is not ZERO:
            return _product([*self.lengths[:axis], *self.lengths[axis + 1 :]])
        return _product([*self.lengths, self.frame[component][axis]])

    def face_area(self, axis: int) -> Expression:
        """Of a face across this axis, over that of its coordinates' box."""
        areas = [each for row in range(len(self.frame)) if (each := self.area(row, axis)) is not ZERO]
        return areas[0] if len(areas) == 1 else apply("sqrt", sum((each * each for each in areas), ZERO))

    def on_wall(self, axis: int, coordinate: float) -> "Metric":
        """Of the wall itself, across which nothing acts. In 3D, the lattice must be orthogonal."""
        axes, fixed = range(len(self.frame)), {leaf(COORDINATES[axis]): number(coordinate)}.get
        area = substitute(self.face_area(axis), fixed)
        lengths = [ONE if at == axis else substitute(each, fixed) for at, each in enumerate(self.lengths)]
        if len(lengths) == 2:
            lengths[1 - axis] = area
        frame = tuple(tuple(1 / lengths[row] if row == at != axis else ZERO for at in axes) for row in axes)
        return Metric(self.point, tuple(lengths), frame, area)


def _product(factors: Sequence[Expression]) -> Expression:
    result = ONE
    for each in factors:
        result = result * each
    return ZERO if any(each.constant == 0 for each in factors) else result


def _orthogonal(point: Sequence[Expression], lengths: Sequence[Expression]) -> Metric:
    axes = range(len(lengths))
    frame = tuple(tuple(1 / lengths[row] if row == axis else ZERO for axis in axes) for row in axes)
    return Metric(tuple(point), tuple(lengths), frame, _product(lengths))


@lru_cache
def flat(dimensions: int) -> Metric:
    return _orthogonal([leaf(name) for name in COORDINATES[:dimensions]], [ONE] * dimensions)


def named(system: str, dimensions: int, radial_spacing: float) -> Metric:
    """A lattice with fewer than three axes stands for a field that is the same along the others."""
    radius, second, third = (
        leaf(name) if axis < dimensions else ZERO for axis, name in enumerate(COORDINATES)
    )
    sine, cosine = apply("sin", second), apply("cos", second)
    if system == "cartesian":
        return flat(dimensions)
    if system == "polar":
        point, lengths = [radius * cosine, radius * sine, third], [ONE, radius, ONE]
    elif system == "cylindrical":
        point = [radius * apply("cos", third), second, radius * apply("sin", third)]
        lengths = [ONE, ONE, radius]
    else:
        point = [radius * sine * apply("cos", third), radius * cosine, radius * sine * apply("sin", third)]
        point, lengths = (
            [point[0], point[2], point[1]] if dimensions == 3 else point,
            [ONE, radius, radius * sine],
        )
    if dimensions == 1:
        point, lengths = [radius], [ONE, radius, radius if system == "spherical" else ONE]
    whole = _orthogonal(point[:dimensions], lengths)
    metric = replace(whole, frame=tuple(row[:dimensions] for row in whole.frame[:dimensions]))
    if system != "spherical":
        return metric
    # The mean of r² over a cell, which at the centre is a third more than its value midway.
    return replace(
        metric, volume=(radius * radius + radial_spacing**2 / 12) * (sine if dimensions > 1 else 1)
    )


@lru_cache(maxsize=16)
def embedded(point: tuple[Expression, ...], dimensions: int) -> Metric:
    axes = range(dimensions)
    tangents = [
        [polynomial(derivative(each, leaf(name), True)) for each in point]
        for name in COORDINATES[:dimensions]
    ]

    def tensor(row: int, column: int) -> tuple[Expression, Expression]:
        products = map(times, tangents[row], tangents[column])
        return separated(total(term for each in products for term in each.items()))

    # Cholesky's factor L, row by row, and its inverse A by forward substitution.
    lower: dict[tuple[int, int], Expression] = {}
    frame: list[tuple[Expression, ...]] = []
    for row in axes:
        for column in range(row + 1):
            in_time, in_space = tensor(row, column)
            known = sum((_product([lower[row, each], lower[column, each]]) for each in range(column)), ZERO)
            rest = _product([in_time, in_space]) - known
            if column < row:
                lower[row, column] = _product([rest, 1 / lower[column, column]])
            elif known is ZERO:
                lower[row, row] = apply("sqrt", in_time) * apply("sqrt", apply("abs", in_space))
            else:
                lower[row, row] = apply("sqrt", apply("max", rest, 0))
        above = [
            sum((_product([-lower[row, at], frame[at][axis]]) for at in range(row)), ZERO) for axis in axes
        ]
        frame.append(
            tuple(_product([ONE if axis == row else above[axis], 1 / lower[row, row]]) for axis in axes)
        )
    lengths = tuple(lower[axis, axis] for axis in axes)
    return Metric(point, lengths, tuple(frame), _product(lengths))


def _changing_factors(product: Expression) -> list[Expression]:
    if product.kind == "multiply":
        return [factor for each in product.operands for factor in _changing_factors(each)]
    return [product] if "t" in product.needs else []
