"""A compiled scheme with its arrays and its halo exchange."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mpird.arrays import Array, address_of, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.medium import MediumField
from mpird.discretisation.rewriting import lift_numbers
from mpird.discretisation.scheme import Scheme
from mpird.expressions.tree import number
from mpird.kernels.blocking.passes import PassWriter
from mpird.kernels.blocking.tiling import Tiling
from mpird.kernels.sampling import fill_fields
from mpird.lattice.communicator import Communicator
from mpird.lattice.halos import HaloExchange

NEVER = sys.maxsize
SharedFields = dict[tuple[MediumField, tuple[range, ...]], Array]
"""By field and extent, since on a thin lattice each tiling has margins of its own."""


class PaddedState:
    """One register, with its halos. `values` is the block's own cells."""

    def __init__(self, tiling: Tiling) -> None:
        self.padded = aligned_zeros(tiling.state_shape, tiling.scheme.precision)
        self.address = self.padded.ctypes.data
        self.values = _own_cells(self.padded, tiling.state_extent, tiling)


def _own_cells(padded: Array, extents: Sequence[range], tiling: Tiling) -> Array:
    axes = zip(extents[::-1], tiling.block.shape, strict=True)
    own: list[Any] = [slice(-extent.start, cells - extent.start) for extent, cells in axes]
    return padded[(Ellipsis, *own)]


def _skeleton(scheme: Scheme) -> tuple[Scheme, list[float]]:
    """The scheme without its numbers, so that other parameters' values share its code; and those numbers."""
    trees, numbers = lift_numbers(scheme.trees)
    fields = tuple(replace(field, expression=number(0)) for field in scheme.fields)
    return replace(scheme.with_trees(trees), fields=fields), numbers


@lru_cache(maxsize=32)
def _compiled(tiling: Tiling) -> Callable[..., int]:
    return PassWriter(tiling).program.compile()


class Engine:
    """Runs a scheme on one block. The constructor and `run` are collective."""

    def __init__(
        self, case: Case, comm: Communicator, tiling: Tiling, fields: SharedFields | None = None
    ) -> None:
        """Engines whose tilings have one `padding` can share their registers, and these `fields`."""
        self.tiling, scheme, block = tiling, tiling.scheme, tiling.block
        fields = {} if fields is None else fields
        extents = {field: field.extent(*tiling.field_extent) for field in scheme.fields}
        missing = [field for field in scheme.fields if (field, extents[field]) not in fields]
        for field in missing:
            fields[field, extents[field]] = aligned_zeros(tuple(map(len, extents[field][::-1])), field.dtype)
        spans = (
            range(extent.start + span.start, extent.stop + span.start)
            for extent, span in zip(tiling.field_extent, block.spans, strict=True)
        )
        written = scheme.fields[len(scheme.fields) - len(scheme.tallies) :]
        given = [field for field in missing if field not in written]
        with comm.together():
            fill_fields(case, given, [fields[field, extents[field]] for field in given], *spans)
        self.tallies = [_own_cells(fields[each, extents[each]], extents[each], tiling) for each in written]
        skeleton, numbers = _skeleton(scheme)
        self.maxima = np.zeros(2 * len(scheme.measured))
        """Of each measured channel and of its negative, in the last call of `run`."""
        shapes = tiling.ring_shape, tiling.state_shape[-1:], tiling.state_shape[-1:], *tiling.seam_shapes
        # The compiled code knows these by address alone.
        self._arrays = [
            self.maxima,
            np.array(numbers),
            *(aligned_zeros(shape, scheme.precision) for shape in shapes),
        ]
        self._arrays += [fields[field, extents[field]] for field in scheme.fields]
        self._table = np.array([array.ctypes.data for array in self._arrays], np.int64)
        self._table_address = self._table.ctypes.data
        self._function = _compiled(replace(tiling, scheme=skeleton))
        self._exchange = None
        if comm.peers:
            origin = tuple(-extent.start for extent in tiling.state_extent)
            self._exchange = HaloExchange(
                comm, block, tiling.periodic, tiling.halo, origin, scheme.species, scheme.precision
            )
        self.depth = tiling.depth

    def run(
        self,
        sources: Sequence[PaddedState | None],
        targets: Sequence[PaddedState | None],
        start: float,
        dt: float = 0.0,
        *,
        first: int = 0,
        steps: int = 1,
        stride: float = 0.0,
        coefficients: Array | None = None,
        tallied: int = NEVER,
    ) -> tuple[int, bool]:
        """Take up to `steps` steps, where step n is at the time start + n stride: (steps taken, all finite).

        A source that is None reads as zeros, and such a target is dropped. `coefficients` is a float64 table
        with a row for each step. Steps before the one numbered `tallied` leave the `tallies` alone.

        It takes one pass if there are neighbours to exchange with. Otherwise it takes all the steps, or stops
        after the first pass that leaves inf or NaN. More than one pass needs the targets to be the sources.
        """
        if self._exchange is not None:
            # One stage reads the first register alone off-centre.
            for source in filter(None, sources[:1] if self.tiling.levels == 1 else sources):
                self._exchange(source.padded)
            steps = min(steps, self.tiling.depth)
        addresses = [each.address if each else 0 for each in (*sources, *targets)]
        table = 0 if coefficients is None else address_of(coefficients)
        counts = first, steps, tallied
        taken = self._function(self._table_address, table, *counts, dt, start, stride, *addresses)
        return abs(taken), taken > 0
