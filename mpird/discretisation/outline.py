"""The length of a mask's true outline, from its staircase alone, so that a picture serves as a formula does.

    . . . . ._._._#        A *riser* is a boundary face one cell long between two *treads* that leave it in
    ._._._._|# # # #       opposite directions. The outline runs straight through the middles of the risers,
    # # # # # # # #        and so cuts each corner. A corner with no riser is a true one, and is kept.

That is exact for rectangles and for slopes of 1, 1/2, 1/3 and 1/4, and at most 1.4% too long at any other.
"""

from mpird.case.model import Case
from mpird.discretisation.placement import here, inside, is_short_of_sides, moved, on_face
from mpird.expressions.tree import Expression, apply, number

LONGEST_TREAD = 5
"""In cells. A longer one counts as this long."""


def true_area(case: Case, axis: int) -> Expression:
    """For a boundary face above a cell, the share of its area that stands for the true outline."""
    grid = case.grid
    # Sites drawn at random are the squares that they seem to be.
    if grid.mask is None or grid.mask.expression.needs & {"uniform", "normal"}:
        return number(1)
    share = number(1)
    for other in (each for each in grid.axes if each != axis):
        share = share * _true_length(case, axis, other)
    return share


def _true_length(case: Case, axis: int, other: int) -> Expression:
    """The same share, in the plane of two axes."""
    grid = case.grid
    lengths = (grid.spacing[each] * grid.metric.lengths[each] for each in (axis, other))
    run, rise = (on_face(case, each, here(grid), axis) for each in lengths)

    def is_inside(across: int, along: int) -> Expression:
        offset = tuple({axis: across, other: along}.get(each, 0) for each in grid.axes)
        return apply("and", inside(case, moved(here(grid), *offset)), is_short_of_sides(case, offset))

    def cut(side: int, turn: int) -> Expression:
        """What the corner with this tread takes from the riser, or 0 if there is no such tread."""
        found, unbroken = number(0), number(1)
        for cells in range(1, LONGEST_TREAD + 1):
            across = cells if side else 1 - cells
            level = apply("equal", is_inside(across, 0), is_inside(side, 0))
            edge = apply("not_equal", is_inside(across, turn), is_inside(side, 0))
            unbroken = apply("and", unbroken, apply("and", level, edge))
            saved = (rise + cells * run - apply("hypot", rise, cells * run)) / 2
            # A tread of one cell is a riser too, and takes its share.
            found = apply("where", unbroken, saved / (rise + run * (cells == 1)), found)
        return found

    total = number(0)
    for turn in (-1, 1):
        low, high = cut(0, turn), cut(1, -turn)
        total = total + apply("where", apply("and", low, high), low + high, 0)
    return apply("max", 1 - total, 0)
