"""What a mask's outline leaves of each cell and face, from its level set at the cells' corners.

    +-----------+        The outline crosses an edge where the level set, taken as linear, is zero. By the
    |      _.-' | a_1    divergence theorem about a point p on the outline, a box of n axes has the share
    | _.p'      |
    +'----------+            (1 / n) sum over the axes of  a_0 p + a_1 (1 - p)

inside, where a_0 and a_1 are the shares of its low and high faces: their *apertures*.
"""

from functools import cache, cached_property, partial
from itertools import product

from mpird.case.model import Case
from mpird.discretisation.placement import (
    CellIndex,
    Offset,
    at_corner,
    beside_wall,
    here,
    inside,
    moved,
    placed,
)
from mpird.expressions.derivatives import ZERO
from mpird.expressions.level_sets import by_inequality, share_inside
from mpird.expressions.tree import Expression, apply, number

FILLED = 0.9
"""Of its `_least_volume`, what a sliver borrows up to. With more, the cell that lends would set the step."""


def _on(place: Offset, axis: int, by: int = 1) -> Offset:
    return tuple(each + by * (at == axis) for at, each in enumerate(place))


class Apertures:
    """Trees for the cell in hand. Another cell, or a face or an edge, is named by its lowest corner."""

    def __init__(self, case: Case) -> None:
        self._case, self._grid, self._axes = case, case.grid, tuple(case.grid.axes)
        self._own = (0,) * len(self._axes)
        self._at_corner = cache(partial(at_corner, case, here(case.grid)))
        self._share, self._point = cache(self._share_inside), cache(self._outline_point)

    def _is_inside(self, corner: Offset) -> Expression:
        return apply("less", 0, self._at_corner(self._grid.level_set, corner))

    def _crossing(self, start: Offset, axis: int) -> Expression:
        """How far along the edge from this corner the outline lies, if it crosses that."""
        ends = (start, axis), (_on(start, axis), None)
        share = share_inside(
            self._grid.level_set, lambda level: [self._at_corner(level, *each) for each in ends]
        )
        return apply("where", self._is_inside(start), share, 1 - share)

    def _outline_point(self, lowest: Offset, axes: tuple[int, ...]) -> dict[int, Expression]:
        """The mean of the crossings of a box's edges, in cells from its lowest corner; or else its middle."""
        count, sums = ZERO, dict.fromkeys(axes, ZERO)
        for along in axes:
            for sides in product(
                *((0,) if each == along or each not in axes else (0, 1) for each in self._axes)
            ):
                start = tuple(map(sum, zip(lowest, sides, strict=True)))
                crosses = apply("not_equal", self._is_inside(start), self._is_inside(_on(start, along)))
                count = count + crosses
                for axis in axes:
                    place = self._crossing(start, along) if axis == along else sides[axis]
                    sums[axis] = sums[axis] + apply("where", crosses, place, 0)
        return {axis: apply("where", count, sums[axis] / count, 0.5) for axis in axes}

    def _share_inside(self, lowest: Offset, axes: tuple[int, ...]) -> Expression:
        if not axes:
            return apply("where", self._is_inside(lowest), 1, 0)
        total = ZERO
        for axis, place in self._point(lowest, axes).items():
            low, high = (self._aperture(lowest, axis, side, axes) for side in (0, 1))
            total = total + low * place + high * (1 - place)
        return total / len(axes)

    def _aperture(self, cell: Offset, axis: int, side: int, axes: tuple[int, ...] = ()) -> Expression:
        return self._share(_on(cell, axis, side), tuple(each for each in axes or self._axes if each != axis))

    def aperture(self, axis: int, side: int) -> Expression:
        return self._aperture(self._own, axis, side)

    def _moment(self, lowest: Offset, axes: tuple[int, ...], along: int) -> Expression:
        """The integral over a box's share inside, of the distance from its lowest corner along an axis."""
        point, total = self._point(lowest, axes), ZERO
        for axis, side in product(axes, (0, 1)):
            share, others = self._aperture(lowest, axis, side, axes), tuple(sorted({*axes} - {axis}))
            moment = side * share if axis == along else self._moment(_on(lowest, axis, side), others, along)
            total = total + (1 - point[axis] if side else point[axis]) * (moment - point[along] * share)
        return point[along] * self._share(lowest, axes) + total / (len(axes) + 1)

    def face_offset(self, axis: int) -> list[Expression]:
        """From the cell's centre to the centroid of what is open of its upper face, in cells."""
        face, share = _on(self._own, axis), self.aperture(axis, 1)
        others = tuple(each for each in self._axes if each != axis)
        moments = {each: self._moment(face, others, each) for each in others}
        return [
            apply("where", share, moments[each] / share - 0.5, 0) if each in others else number(0.5)
            for each in self._axes
        ]

    def outline_offset(self) -> list[Expression]:
        """From the cell's centre to the outline's point, in cells."""
        return [each - 0.5 for each in self._point(self._own, self._axes).values()]

    def toward_interior(self, axis: int) -> tuple[Expression, Expression]:
        """Whether that is upward along this axis; and the weight of that neighbour at the outline's point.

        Only a fuller cell counts, or a stiff flux could feed on itself round a ring of cut cells.
        """
        upward = apply("less", self.aperture(axis, 0), self.aperture(axis, 1))
        weights = []
        for side in (0, 1):
            fuller = apply(
                "less", self._fullness(self._own), self._fullness(_on(self._own, axis, 2 * side - 1))
            )
            counts = apply("and", fuller, self._has_neighbour(self._own, axis, side))
            weights.append(apply("where", counts, (2 * side - 1) * self.outline_offset()[axis], 0))
        return upward, apply("where", upward, weights[1], weights[0])

    def _fullness(self, cell: Offset) -> Expression:
        """Its share inside. Of two whole cells, one with the outline along a face is the less full."""
        return self._share(cell, self._axes) + 1e-9 * self._least_volume(cell)

    def _has_neighbour(self, cell: Offset, axis: int, side: int) -> Expression:
        at_wall = beside_wall(self._grid, axis, side, cell[axis])
        return number(1) if self._grid.periodic[axis] else apply("not", at_wall)

    def _least_volume(self, cell: Offset) -> Expression:
        """What leaves the cell as much volume for its faces' conductance as a whole one has."""
        weights = [self._grid.spacing[axis] ** -2 for axis in self._axes]
        faces = (
            weights[axis] * self._aperture(cell, axis, side) for axis, side in product(self._axes, (0, 1))
        )
        return sum(faces, ZERO) / (2 * sum(weights))

    def _loans(self, cell: Offset) -> dict[tuple[int, int], Expression]:
        """What a sliver borrows through each face, nearly all through the widest."""
        weights = {
            face: self._has_neighbour(cell, *face) * apply("power", self._aperture(cell, *face), 4)
            for face in product(self._axes, (0, 1))
        }
        total = sum(weights.values(), ZERO)
        lack = apply("max", FILLED * self._least_volume(cell) - self._share(cell, self._axes), 0)
        return {face: apply("where", weight, lack * weight / total, 0) for face, weight in weights.items()}

    @cached_property
    def volume(self) -> Expression:
        """The cell's share inside, after slivers have borrowed from their neighbours.

        That moves a volume of order h by one cell, so it keeps the total and the second order.
        """
        total = sum(self._loans(self._own).values(), self._share(self._own, self._axes))
        for axis, side in product(self._axes, (0, 1)):
            lent = self._loans(_on(self._own, axis, 2 * side - 1))[axis, 1 - side]
            total = total - apply("where", self._has_neighbour(self._own, axis, side), lent, 0)
        return apply("max", total, self._least_volume(self._own) / 2)


def _at_centre(case: Case, index: CellIndex, offset: Offset, level: Expression) -> Expression:
    """At this offset from the cell's centre. A file's level set is smoothed, as it is at corners."""
    if "file" not in level.needs:
        return placed(case, level, index, offset)
    corners = list(product((0, 1), repeat=case.grid.dimensions))
    return sum((at_corner(case, moved(index, *offset), level, each) for each in corners), ZERO) / len(corners)


def _holds_at(case: Case, index: CellIndex, offset: Offset = ()) -> Expression:
    return apply(
        "less", 0, by_inequality(case.grid.level_set, partial(_at_centre, case, index, offset), apply)
    )


def centre_is_inside(case: Case, *offset: int) -> Expression:
    index = moved(here(case.grid), *offset)
    return apply("and", _holds_at(case, index), inside(case, index))


def distance_to_outline(case: Case, offset: Offset) -> Expression:
    """From the cell's centre, as a share of the way to that of the cell outside, at this offset.

    Where the mask's formula still holds there, a periodic seam is the outline.
    """
    index = here(case.grid)
    share = share_inside(
        case.grid.level_set, lambda level: [_at_centre(case, index, each, level) for each in ((), offset)]
    )
    return apply("where", _holds_at(case, index, offset), 0.5, share)
