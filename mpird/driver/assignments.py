"""Setting species in one block from formulas: at the start, and as an event says."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import product

import numpy as np

from mpird.arrays import PIECE, Array
from mpird.case.model import Case, Grid, Stroke
from mpird.discretisation.geometry import occupied, points
from mpird.discretisation.placement import in_cell
from mpird.driver.schedule import Occurrence
from mpird.expressions.far import far_leaves, substitute_far
from mpird.expressions.functions import RANDOM
from mpird.expressions.tree import Expression, apply, leaf, number, walk
from mpird.kernels.sampling import Sampler
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.evaluation import Evaluation
from mpird.storage.boxes import Box, common, parts, within


def initial_formulas(case: Case) -> dict[str, Expression]:
    return {
        each.name: substitute_far(each.initial.expression, {leaf("t"): number(0)}.get)
        for each in case.species
    }


def event_formulas(case: Case, occurrence: Occurrence) -> dict[str, Expression]:
    def drawn_afresh(part: Expression) -> Expression | None:
        if part.kind in RANDOM and part.value.startswith("events."):
            _, _, place = part.value.split(".", 2)
            return leaf(part.kind, f"event {occurrence.order} repeat {occurrence.repeat} {place}")
        return None

    own = {
        name: substitute_far(each.expression, drawn_afresh) for name, each in occurrence.event.species.items()
    }
    return initial_formulas(case) | own if occurrence.event.restart else own


def assign(
    case: Case,
    comm: Communicator,
    formulas: Mapping[str, Expression],
    time: float,
    values: Array,
    block: Block,
    inside: Array | None,
    stroke: Stroke | None = None,
) -> None:
    """Collective. Change `values`, [species, z, y, x]. Every formula sees them as they were, in float64."""
    placed = {}
    for name, formula in formulas.items():
        species, tree = case.species[at := case.names.index(name)], in_cell(case, formula)
        placed[at] = (
            apply("where", occupied(case, species), tree, 0) if species.on or case.grid.is_cut else tree
        )
    given = {each: values[each.value[0]] for each in walk(placed.values()) if each.kind == "cell"}
    if terms := far_leaves(placed.values()):
        with closing(Evaluation(case, comm, block, terms)) as evaluation:
            found = (np.broadcast_to(each, block.shape) for each in evaluation(values, time))
            given |= zip(terms, found, strict=True)
    with (
        comm.together(),
        Sampler(case, list(placed.values()), list(given)) as sampler,
        np.errstate(over="ignore"),
    ):
        own = block.spans[::-1]
        for box in parts(common(own, _bounds(case.grid, stroke)) if stroke else own, PIECE):
            piece, spans = within(box, own), box[::-1]
            part = values[:, *piece]
            chosen = np.True_ if inside is None else inside[piece]
            if stroke:
                chosen = chosen & _covered(case.grid, stroke, spans, time)
            results = list(np.empty((len(placed), *part.shape[1:])))
            sampler.fill(
                results,
                *spans,
                time=time,
                given=[np.array(each[piece], float, order="C") for each in given.values()],
            )
            for at, result in zip(placed, results, strict=True):
                np.copyto(part[at], result, where=chosen)


def _bounds(grid: Grid, stroke: Stroke) -> Box:
    """A box of cells that holds all that the stroke may cover."""
    box = list(map(range, grid.cells))
    for axis, line in zip(grid.axes, (stroke.x, stroke.y, stroke.z), strict=False):
        ends = np.array([min(line) - stroke.radius, max(line) + stroke.radius])
        cells = (ends - grid.centre(axis, 0)) / grid.spacing[axis] + (-1, 2)
        clipped = np.clip(cells, 0, grid.cells[axis])
        wraps = grid.periodic[axis] and (cells != clipped).any()
        if not (stroke.in_space and (wraps or not grid.metric.is_flat)):
            box[axis] = range(*clipped.astype(int))
    return tuple(box[::-1])


def _covered(grid: Grid, stroke: Stroke, spans: Sequence[range], time: float) -> Array:
    """Each cell's answer is worked out from its own centre alone, so it does not depend on its block."""
    centres = np.ix_(*(grid.centre(axis, np.array(spans[axis])) for axis in grid.axes[::-1]))[::-1]
    lines = [np.array((stroke.x, stroke.y, stroke.z)[: grid.dimensions])]
    if stroke.in_space:
        shifts = product(
            *((0, -grid.size[axis], grid.size[axis])[: 1 + 2 * grid.periodic[axis]] for axis in grid.axes)
        )
        first, *images = (points(grid, list(lines[0] + np.c_[list(shift)]), time) for shift in shifts)
        # Round a closed curve, a periodic image is the stroke itself.
        lines = [first, *(each for each in images if np.abs(each - first).max() > 1e-6 * stroke.radius)]
        centres = centres if grid.metric.is_flat else tuple(points(grid, centres, time))
    covered = np.zeros([len(span) for span in spans[::-1]], bool)
    lowest, highest = (np.array([pick(each) for each in centres]) for pick in (np.min, np.max))
    for line in lines:
        if (np.maximum(line.min(axis=1) - highest, lowest - line.max(axis=1)) > 2 * stroke.radius).any():
            continue
        for start, stop in zip(line.T, line.T[1:] if len(line.T) > 1 else line.T, strict=False):
            axes = [
                (centre - low, high - low) for centre, low, high in zip(centres, start, stop, strict=True)
            ]
            along = sum(off * way for off, way in axes) / (sum(way * way for _, way in axes) or 1.0)
            covered |= sum((off - np.clip(along, 0, 1) * way) ** 2 for off, way in axes) <= stroke.radius**2
    return covered
