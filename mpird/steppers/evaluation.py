"""Formulas worked out from a state, with the terms in them that reach far. Everything here is collective.

Evaluation ──► Cells ──► LiveFields ──► Cells ──► ...        operands hold terms in their turn
"""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.far import interpolation, is_stencil, placed, weighted
from mpird.discretisation.medium import MediumField
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import streamline
from mpird.discretisation.scheme import Stage, assemble
from mpird.discretisation.semidiscretisation import Semidiscretisation, by_differences
from mpird.errors import RunError
from mpird.expressions.derivatives import ZERO
from mpird.expressions.evaluate import evaluator
from mpird.expressions.far import Term, far_leaves, holds, is_scalar
from mpird.expressions.tree import Expression, leaf, number, substitute, walk
from mpird.kernels.blocking.tiling import Tiling
from mpird.kernels.blocking.tuning import choose_tiling
from mpird.kernels.dots import product
from mpird.kernels.engine import Engine, PaddedState, SharedFields
from mpird.kernels.ir.machine import host
from mpird.kernels.pointwise import Pointwise
from mpird.kernels.sampling import fill_fields
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.lattice.sums import totals
from mpird.multigrid.partition import Partition

Extent = tuple[range, ...]
"""Cells along each axis, x first, counted from the block's first."""


class Evaluation:
    """Any formulas of a case. One that `is_scalar` gives a float, and any other the block's array."""

    def __init__(self, case: Case, comm: Communicator, block: Block, formulas: Sequence[Expression]) -> None:
        self._comm = comm = Communicator(comm.mpi)
        self._is_scalar, self._shape = list(map(is_scalar, formulas)), block.shape
        scalars, others = ([each for each in formulas if is_scalar(each) == kind] for kind in (True, False))
        self._known = {each: np.zeros(()) for each in far_leaves(scalars)}
        self._terms, self._numbers = FarTerms(case, comm, block, self._known), evaluator(scalars)
        discretisation = by_differences(case)
        self._cells = Cells(discretisation, comm, block, [placed(discretisation, each) for each in others])

    def __call__(self, values: Array, time: float) -> list[Array | float]:
        """Arrays are read-only, anything outside a mask, and valid until a call or a change of `values`."""
        self._terms(values, time)
        numbers = map(float, self._numbers(lambda each: self._known.get(each, time)))
        arrays = (np.broadcast_to(each, self._shape) for each in self._cells(values, time))
        return [next(numbers) if scalar else next(arrays) for scalar in self._is_scalar]

    def close(self) -> None:
        self._comm.close()


def reads_neighbours(trees: Sequence[Expression]) -> bool:
    return any(each.kind == "cell" and any(each.value[1:]) for each in walk(trees))


class Cells:
    """Placed trees over a block, as arrays that broadcast to it. One that is already stored is not copied."""

    def __init__(
        self,
        discretisation: Semidiscretisation,
        comm: Communicator,
        block: Block,
        trees: Sequence[Expression],
        sums: Sequence[tuple[Expression, Expression]] = (),
        room: Mapping[Expression, Array] = {},
        store: SharedFields | None = None,
        precision: str = "float64",
    ) -> None:
        """`sums` are of a value times a weight. A tree that must be worked out goes in its `room`, if any."""
        case, count, axes = discretisation.case, len(discretisation.equations), len(block.cells)
        store, every = _store(comm, store), [*trees, *sum(sums, ())]
        self._comm, self._clock, self._engine = comm, np.zeros((2, 1)), None
        self._known = dict(zip(map(leaf, ("t", "dt")), self._clock, strict=True))
        # Only those that look at other cells pay for a copy of the state with halos.
        wide = {each: leaf("wide", at) for at, each in enumerate(every) if reads_neighbours([each])}
        if wide:
            results = streamline([*wide, *[ZERO] * (-len(wide) % count)])
            scheme = assemble(discretisation, [Stage(tuple(results))], outputs=len(results) // count)
            tiling = choose_tiling(case, scheme, block, host(), single_step=True)
            self._refresh = LiveFields(case, comm, block, scheme.trees, live_arrays(tiling, store))
            self._engine = Engine(case, comm, tiling, store)
            self._registers = [PaddedState(tiling) for _ in range(scheme.outputs)]
            planes = (each for register in self._registers for each in register.values)
            self._known |= zip(wide.values(), planes, strict=False)
        local = [wide.get(each, each) for each in every]
        local, fields, self._live = block_fields(discretisation, comm, block, local, store)
        self._trees, factors = local[: len(trees)], local[len(trees) :]
        self._known |= fields
        self._inputs, self._species = list(self._known.values()), list(map(cell, range(count)))
        computed = {new: old for new, old in zip(local, trees, strict=False) if new.operands}
        # The square of a float32 may be out of its range.
        widened = partial(substitute, replace={each: product(each) for each in self._species}.get)
        self._kernel = Pointwise(
            list(map(widened, streamline(list(computed)))),
            [*self._species, *self._known],
            lambda each: each if each.ndim > axes else [each],
            sums=list(map(product, map(widened, streamline(factors[::2])), factors[1::2])),
        )
        self._outputs = [
            room[each] if each in room else aligned_zeros(block.shape, precision)
            for each in computed.values()
        ]
        self._known |= zip(computed, self._outputs, strict=True)
        self._known |= {each: np.array(each.value) for each in self._trees if each.constant is not None}

    def __call__(self, values: Array, time: float, dt: float = 0.0) -> list[Array]:
        if self._engine:
            self._registers[0].values[...] = values
            self._refresh(values, time)
            self._engine.run(self._registers[:1], self._registers, time, dt)
        self._clock[:, 0] = time, dt
        if self._live:
            self._live(values, time)
        if self._outputs or self._kernel.bins.size:
            self._kernel([values, *self._inputs], self._outputs)
        return [values[each.value[0]] if each in self._species else self._known[each] for each in self._trees]

    def totals(self) -> list[float]:
        """The last call's sums, over all the ranks."""
        return totals(self._comm, self._kernel.bins) if self._kernel.bins.size else []


class FarTerms:
    """Writes the value of each `far` leaf into its array. All the sums take one pass, and one message."""

    def __init__(
        self, case: Case, comm: Communicator, block: Block, arrays: Mapping[Expression, Array]
    ) -> None:
        discretisation = by_differences(case)
        self._case, self._comm, self._block, self._is_known = case, comm, block, False
        self._grows, self._arrays = case.grid.metric.grows, {each.value: arrays[each] for each in arrays}
        self._varies = self._grows or any(holds(each, "species") or "t" in each.needs for each in arrays)
        trees = {term: weighted(discretisation, term) for term in self._arrays}
        self._summed = [term for term in trees if term.kind in ("mean", "integral")]
        self._others = [term for term in trees if term not in self._summed]
        # An operand waits where its convolution will lie, so nested terms must have arrays of their own.
        room = {trees[term][0]: self._arrays[term] for term in self._others if term.kind != "at"}
        sums, others = [trees[term] for term in self._summed], sum(map(trees.__getitem__, self._others), ())
        self._cells = Cells(discretisation, comm, block, others, sums, room, {})
        weights = [(trees[term][1], number(1)) for term in self._summed if term.kind == "mean"]
        self._weights = Cells(discretisation, comm, block, [], weights)
        self._volumes: list[float] | None = None
        self._points: dict[Term, tuple[tuple[Array, ...], Array, Array]] = {}

    def __call__(self, values: Array, time: float) -> None:
        if self._is_known or not self._arrays:
            return
        arrays, self._is_known = self._cells(values, time), not self._varies
        if self._volumes is None or self._grows:
            self._weights(values, time)
            self._volumes = self._weights.totals()
        volumes = iter(self._volumes)
        for term, total in zip(self._summed, self._cells.totals(), strict=True):
            self._divide(term, total, next(volumes) if term.kind == "mean" else 1.0, time)
        others = list(zip(self._others, arrays[::2], arrays[1::2], strict=True))
        points = {term: self._nearby(term, time, *pair) for term, *pair in others if term.kind == "at"}
        if points:
            # Each cell has one owner, so this adds only zeros to it.
            whole = self._comm.combine(np.array(list(points.values())), np.add)
            for term, (value, weight) in zip(points, whole, strict=True):
                self._divide(term, (value * weight).sum(), weight.sum(), time)
        # Of terms that have one operand, the last has it in its array.
        for term, value, _ in (each for each in others if each[0].kind != "at"):
            if is_stencil(term):
                self._arrays[term][...] = value
            else:
                from mpird.transforms.convolution import Convolution  # SciPy's transforms are slow to load.

                build = partial(Convolution, self._case, self._comm, self._block, term.kernel)
                self._comm.kept((term.kernel, self._block, self._case.precision), build)(
                    value, self._arrays[term]
                )

    def _divide(self, term: Term, total: float, weight: float, time: float) -> None:
        if weight == 0:
            problem = "the point of at(...) lies outside the domain" if term.kind == "at" else ""
            raise RunError(f"{problem or 'no cell lies inside the mask'} at t = {time:.10g}")
        self._arrays[term][...] = total / weight

    def _nearby(self, term: Term, time: float, *arrays: Array) -> Array:
        """The operand and its weights in the cells round a point, or zeros where another rank has them."""
        if term not in self._points or any(each.needs for each in term.arguments):
            cells, shares = zip(*interpolation(self._case, term, time)[::-1], strict=True)
            axes = [
                (each - span.start, len(span))
                for each, span in zip(cells, self._block.spans[::-1], strict=True)
            ]
            own = reduce(np.logical_and.outer, ((each >= 0) & (each < count) for each, count in axes))
            self._points[term] = (
                np.ix_(*(each % count for each, count in axes)),
                own,
                reduce(np.multiply.outer, shares),
            )
        (places, own, share), shape = self._points[term], self._block.shape
        value, weight = (
            (each if each.shape == shape else np.broadcast_to(each, shape))[places] for each in arrays
        )
        return np.where(own, [value, weight * share], 0.0)


class Stored(NamedTuple):
    field: MediumField
    extent: Extent
    array: Array

    def window(self, cells: Extent) -> Array:
        axes = zip(self.extent[::-1], self.field.extent(*cells)[::-1], strict=True)
        return self.array[
            tuple(slice(part.start - held.start, part.stop - held.start) for held, part in axes)
        ]


class LiveFields:
    """Refreshes fields, by their numbers in some trees, in the block and as far beyond it as those read."""

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        block: Block,
        trees: Sequence[Expression],
        live: Mapping[int, Stored],
    ) -> None:
        reads = [each.value[1:] for each in walk(trees) if each.kind == "field" and each.value[0] in live]
        depth = np.abs([(0, 0, 0), *reads]).max(axis=0)[: len(block.cells)].tolist()
        self._partition = Partition.of(case, comm, block, np.ones((len(depth), 2, 1)), depth)
        own, wider = _around(block, [0] * len(depth)), _around(block, depth)
        self._padded = [each.window(wider)[None] for each in live.values() if any(each.field.varies)]
        arrays = {each.field.expression: each.window(own) for each in live.values()}
        self._terms, self._count = FarTerms(case, comm, block, arrays), len(case.species)

    def __call__(self, values: Array, time: float) -> None:
        self._terms(values if len(values) == self._count else values[: self._count], time)
        for each in self._padded:
            self._partition.exchange(each)


def _around(block: Block, margins: Sequence[int]) -> Extent:
    return tuple(range(-by, len(span) + by) for span, by in zip(block.spans, margins, strict=True))


def _stored(field: MediumField, extent: Extent, store: SharedFields) -> Stored:
    if (field, extent) not in store:
        store[field, extent] = aligned_zeros(tuple(map(len, extent[::-1])), field.dtype)
    return Stored(field, extent, store[field, extent])


def _store(comm: Communicator, given: SharedFields | None) -> SharedFields:
    return next(each for each in (given, comm.fields, {}) if each is not None)


def block_fields(
    discretisation: Semidiscretisation,
    comm: Communicator,
    block: Block,
    trees: Sequence[Expression],
    store: SharedFields | None = None,
) -> tuple[list[Expression], dict[Expression, Array], LiveFields | None]:
    """The trees with their fields renumbered; what each `field` leaf reads; and what refreshes live ones."""
    case, (trees, fields) = discretisation.case, discretisation.medium.used(trees)
    store, leaves = _store(comm, store), [each for each in walk(trees) if each.kind == "field"]
    margins = np.abs([(0, 0, 0), *(each.value[1:] for each in leaves)]).max(axis=0)[: len(block.cells)]
    wanted, stored, missing = _around(block, margins.tolist()), list[Stored](), {}
    for field in fields:
        needed = field.extent(*wanted)
        held = next((at for each, at in store if each == field and all(map(_covers, at, needed))), None)
        stored.append(_stored(field, held or needed, store))
        if not (held or field.is_live):
            missing[field] = stored[-1].array
    spans = (range(span.start - by, span.stop + by) for span, by in zip(block.spans, margins, strict=True))
    with comm.together():
        fill_fields(case, list(missing), list(missing.values()), *spans)
    views = {}
    for each in leaves:
        cells = (range(by, len(span) + by) for span, by in zip(block.spans, each.value[1:], strict=False))
        views[each] = stored[each.value[0]].window(tuple(cells))
    live = {at: each for at, each in enumerate(stored) if each.field.is_live}
    return trees, views, LiveFields(case, comm, block, trees, live) if live else None


def _covers(held: range, needed: range) -> bool:
    return held.start <= needed.start and needed.stop <= held.stop


def live_arrays(tiling: Tiling, store: SharedFields) -> dict[int, Stored]:
    """A scheme's live fields by their numbers, which are put in the `store` for an `Engine` to read."""
    fields = enumerate(tiling.scheme.fields)
    return {
        at: _stored(each, each.extent(*tiling.field_extent), store) for at, each in fields if each.is_live
    }
