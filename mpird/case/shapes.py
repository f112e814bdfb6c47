"""Finding a curved lattice's axes and poles, and refusing one that folds, degenerates or does not join up."""

import math
from collections.abc import Container
from dataclasses import replace

import numpy as np

from mpird.arrays import Array
from mpird.case.model import SIDES, Grid
from mpird.errors import InputError
from mpird.expressions.derivatives import derivative
from mpird.expressions.evaluate import evaluate
from mpird.expressions.operators import SWITCHES
from mpird.expressions.tree import COORDINATES, Expression, leaf, walk

SAMPLES = (4096, 256, 32)
"""Along each axis, in 1D, 2D and 3D."""
ANGLES = {"polar": [1], "cylindrical": [2], "spherical": [2]}
"""The axes that may go a full turn."""
Place = dict[str, Array]


def _value(tree: Expression, place: Place) -> Array:
    values = evaluate(tree, lambda each: place.get(each.kind, 0.5))
    return np.asarray(np.broadcast_arrays(values, *place.values())[0], float)


def _samples(grid: Grid, end: float) -> Place:
    """Over [x, y, z, t], off the edges."""
    count = SAMPLES[grid.dimensions - 1] // (2 if grid.metric.grows else 1)
    lines = [grid.origin[axis] + grid.size[axis] * (np.arange(count) + 0.5) / count for axis in grid.axes]
    times = np.linspace(0, end, 9 if grid.metric.grows else 1)
    return dict(zip((*COORDINATES[: grid.dimensions], "t"), np.ix_(*lines, times), strict=True))


def _refuse(where: Array, place: Place, problem: str) -> None:
    if where.any():
        first = np.argwhere(where)[0]
        at = ", ".join(
            f"{name} = {each.ravel()[first[axis]]:.4g}" for axis, (name, each) in enumerate(place.items())
        )
        raise InputError(f"{problem} near {at}")


def _check_regular(grid: Grid, place: Place) -> None:
    for length in (_value(each, place) for each in grid.metric.lengths):
        _refuse(~np.isfinite(length), place, "its derivatives have no value")
        problem = "it degenerates, so that cells have no volume," if grid.embedding else "it passes an axis"
        _refuse(length <= 1e-7 * length.max(axis=tuple(grid.axes), keepdims=True), place, problem)
    if not grid.embedding:
        return
    problem = "it grows infinitely fast, as sqrt(t) does at 0 and sqrt(t + 1e-6) does not,"
    _refuse(~np.isfinite(_value(grid.metric.dilation, place)), place, problem)
    slopes = [[derivative(each, leaf(name)) for each in grid.metric.point] for name in COORDINATES]
    tangents = np.array([[_value(each, place) for each in slopes[axis]] for axis in grid.axes])
    tangents = np.moveaxis(tangents, (0, 1), (-2, -1))
    # Across a fold, the frames of neighbouring points have opposite hands.
    for axis in range(len(place)):
        before, after = np.delete(tangents, -1, axis), np.delete(tangents, 0, axis)
        _refuse(np.linalg.det(before @ after.swapaxes(-1, -2)) <= 0, place, "it folds back on itself")


def _check_continuous(grid: Grid, place: Place, end: float) -> None:
    """Dilution knows nothing of a jump in volume. Bisection follows the change that it does not explain."""
    coarse = {
        name: each[(slice(None, None, max(1, each.size // 5)),) * each.ndim] for name, each in place.items()
    }
    starts, width = np.arange(64) * end / 64, end / 64

    def unexplained(start: Array) -> Array:
        early, late = (_value(grid.metric.stretch, coarse | {"t": start + each}) for each in (0, width))
        dilation = _value(grid.metric.dilation, coarse | {"t": start + width / 2})
        return np.asarray(np.abs(2 * (late - early) / (late + early) - width * dilation))

    for _ in range(36):
        width /= 2
        starts = starts + width * (unexplained(starts + width) > unexplained(starts))
    if (jumps := unexplained(starts) > 1e-5).any():
        raise InputError(f"the cells' size jumps at t = {starts[jumps].min():.4g}; growth must be continuous")


def _seam(grid: Grid, place: Place, axis: int) -> str:
    """How the two ends of an axis meet in space: "closed", "twisted" as a Möbius band's do, or "" for not."""
    name = COORDINATES[axis]
    ends = (place | {name: np.array(grid.origin[axis] + share * grid.size[axis])} for share in (0, 1, 0.5))
    low, high, middle = (np.array([_value(each, end) for each in grid.metric.point]) for end in ends)
    meets = [
        np.abs(low - np.flip(high, 1 + at)).max() < 3e-3 * np.abs(low - middle).max() for at in grid.axes
    ]
    return "closed" if meets[axis] else "twisted" if any(meets) else ""


def with_poles(grid: Grid, end: float, unnamed: Container[int]) -> Grid:
    """An axis that ends in a pole has walls, as a radius does. One that closes up has none.

    That holds for the axes that grid.boundary leaves `unnamed`; the others are obeyed, or refused.
    `end` is the run's.
    """
    if grid.embedding and len(grid.embedding) < grid.dimensions:
        raise InputError(f"a point on a {grid.dimensions}D lattice needs at least {grid.dimensions} entries")
    if grid.embedding and grid.coordinates != "cartesian":
        raise InputError("give it or grid.coordinates, not both")
    if fault := next((each for each in grid.embedding if each.expression.needs - {*COORDINATES, "t"}), None):
        raise InputError(f"{fault.text!r} may depend only on the coordinates and t")
    if grid.metric.is_flat:
        return grid
    place, poles, periodic = _samples(grid, end), [], list(grid.periodic)
    _check_regular(grid, place)
    if any(each.kind in SWITCHES and "t" in each.needs for each in walk([grid.metric.stretch])):
        _check_continuous(grid, place, end)
    for axis, name in zip(grid.axes, COORDINATES, strict=False):
        # On each wall, and a hundredth of the way in.
        shares = np.array([0, 1, 0.01, 0.99]).reshape(-1, *[1] * (len(place) - 1 - axis))
        areas = _value(
            grid.metric.face_area(axis), place | {name: grid.origin[axis] + grid.size[axis] * shares}
        )
        areas = np.moveaxis(np.nan_to_num(np.abs(areas)), axis, 0)
        own = [SIDES[axis][side] for side in (0, 1) if areas[side].max() < 0.01 * areas[side + 2].max()]
        matches = np.allclose(areas[0], areas[1], 1e-3, 0)
        if axis in ANGLES.get(grid.coordinates, ()) and grid.size[axis] > 1.001 * math.tau:
            raise InputError(f'{name} is an angle, so its grid.size can be at most "2 * pi"')
        seam = _seam(grid, place, axis)
        periodic[axis] |= axis in unnamed and bool(seam)
        has_ends = own or not (grid.embedding or (matches and axis > 0))
        periodic[axis] &= not (has_ends and axis in unnamed)
        if periodic[axis] and (has_ends or not matches):
            cause = f"its {own[0]} side is an axis or a pole" if own else "its two ends differ"
            raise InputError(f'{name} is periodic, but {cause}; set grid.boundary.{name} = "no-flux"')
        if periodic[axis] and seam == "twisted":
            raise InputError(f"the two ends of {name} meet with a twist, which a periodic axis cannot make")
        poles += own
    return replace(grid, periodic=tuple(periodic), poles=tuple(poles))
