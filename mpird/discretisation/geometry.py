"""Where the cells lie in space, and how large they are."""

import math
from collections.abc import Sequence

import numpy as np

from mpird.arrays import Array
from mpird.case.model import AXIS_AND_SIDE, Case, Grid, Species
from mpird.discretisation.apertures import Apertures, centre_is_inside
from mpird.discretisation.boundaries import condition
from mpird.discretisation.placement import beside_wall, here, in_cell, inside, on_face, wall_face
from mpird.discretisation.stencils import GREGORY
from mpird.equations.system import whole_system
from mpird.expressions.evaluate import evaluate
from mpird.expressions.tree import COORDINATES, Expression, apply, number


def occupied(case: Case, species: Species | None = None) -> Expression:
    """1 in the cells that hold this species, or any of the bulk, and 0 in the others."""
    if species and species.on:
        return apply("and", beside_wall(case.grid, *AXIS_AND_SIDE[species.on]), inside(case, here(case.grid)))
    return centre_is_inside(case) if _are_held_on_cut(case, species) else inside(case, here(case.grid))


def _are_held_on_cut(case: Case, species: Species | None) -> bool:
    return all(is_held_on_cut(case, each) for each in ([species] if species else case.species))


def is_held_on_cut(case: Case, species: Species) -> bool:
    """Itself, or by way of a held species that it differentiates, as a drum's velocity is."""
    if not case.grid.is_cut:
        return False
    return condition(whole_system(case).equations[case.names.index(species.name)].species, "mask").transmits


def cell_volume(case: Case, species: Species | None = None) -> Expression:
    """The weight of a cell that is `occupied` in an integral: its true volume, or its part of a wall."""
    grid, box = case.grid, math.prod(case.grid.spacing)
    if species and species.on:
        axis, side = AXIS_AND_SIDE[species.on]
        return (
            box
            / grid.spacing[axis]
            * on_face(case, grid.metric.face_area(axis), wall_face(case, axis, side), axis)
        )
    volume = box * in_cell(case, grid.metric.volume)
    if grid.is_cut and not _are_held_on_cut(case, species):
        return volume * case.derived(Apertures).volume
    if grid.order == 4 and not (grid.metric.is_flat or grid.mask):
        # Gregory's end corrections, under which the one-sided differences conserve mass.
        for axis in (axis for axis in grid.axes if not grid.periodic[axis]):
            layer = apply("min", here(grid)[axis], grid.cells[axis] - 1 - here(grid)[axis])
            ends = (weight * apply("equal", layer, at) for at, weight in enumerate(GREGORY))
            volume = volume * sum(ends, number(1))
    return volume


def points(grid: Grid, coordinates: Sequence[Array], time: float | Array = 0.0) -> Array:
    """[axis of space, ...]: the points with these coordinates, which are broadcast against each other."""
    known = {**dict(zip(COORDINATES, coordinates, strict=False)), "t": time}
    values = [evaluate(each, lambda leaf: known.get(leaf.kind, 0.5)) for each in grid.metric.point]
    return np.array(np.broadcast_arrays(*values, *coordinates)[: len(values)], float)
