"""Trees compiled on their own, for the looks at a state and for methods that treat terms differently.

Arrays are [species, z, y, x] of one block, in the case's precision, with unit stride along x.
Every constructor here is collective.
"""

from collections.abc import Sequence

import numpy as np

from mpird.arrays import Array, aligned_zeros
from mpird.case.model import Case
from mpird.discretisation.bounds import clipped
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import CLOCK_KINDS, streamline
from mpird.discretisation.scheme import Scheme, assemble, diffusion_scheme, with_measures
from mpird.discretisation.semidiscretisation import Semidiscretisation, semidiscretise
from mpird.expressions.tree import Expression, leaf
from mpird.kernels.blocking.tuning import choose_tiling
from mpird.kernels.engine import PaddedState
from mpird.kernels.ir.machine import host
from mpird.kernels.pointwise import Pointwise
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.evaluation import block_fields, reads_neighbours
from mpird.steppers.staged import make_engine


def block_array(case: Case, block: Block) -> Array:
    return aligned_zeros((len(case.species), *block.shape), case.precision)


class CellMap:
    """Results, and this block's maxima, of trees in each cell's own values and the fields around it."""

    def __init__(
        self,
        discretisation: Semidiscretisation,
        comm: Communicator,
        block: Block,
        results: Sequence[Expression],
        maxima: Sequence[Expression] = (),
        coefficients: int = 0,
        planes: int = 0,
    ) -> None:
        """The trees may hold so many `coefficient` leaves. `planes` is for more channels than the species."""
        trees, fields, self._live = block_fields(discretisation, comm, block, [*results, *maxima])
        results, maxima, self._fields = trees[: len(results)], trees[len(results) :], list(fields.values())
        channels = map(cell, range(planes or len(discretisation.equations)))
        table = (leaf("coefficient", at) for at in range(coefficients))
        self._kernel = Pointwise(
            streamline(results),
            [*channels, *fields, *map(leaf, ("t", "step", "dt")), *table],
            lambda array: array if array.ndim > len(block.cells) else [array],
            maxima,
        )

    def __call__(
        self,
        values: Array,
        time: float,
        *outputs: Array,
        others: Sequence[Array] = (),
        step: int = 0,
        dt: float = 1.0,
        coefficients: Sequence[float] = (),
    ) -> list[float]:
        """The channels are numbered on from `values` through the `others`. An output may be one of those."""
        if self._live:
            self._live(values, time)
        return self._kernel([values, *others, *self._fields, time, step, dt, *coefficients], outputs)


def clipper(case: Case, comm: Communicator, block: Block) -> CellMap | None:
    """Puts each species within its `clip`, if any has one."""
    if not any(each.clip for each in case.species):
        return None
    discretisation, values = semidiscretise(case), [cell(index) for index in range(len(case.species))]
    return CellMap(discretisation, comm, block, clipped(discretisation, values))


class StencilMap:
    """A scheme of one stage, applied to a copy of a block."""

    def __init__(self, case: Case, comm: Communicator, block: Block, scheme: Scheme) -> None:
        tiling = choose_tiling(case, scheme, block, host(), single_step=True)
        self.engine, self._padded = make_engine(case, comm, tiling, comm.fields), PaddedState(tiling)
        self._targets = [self._padded] * scheme.outputs

    def apply(self, values: Array, time: float, step: int = 0, dt: float = 0.0) -> Array:
        """The result is valid until the next call."""
        self._padded.values[...] = values
        self.engine.run([self._padded], self._targets, time, dt, first=step)
        return self._padded.values


class Maxima:
    """The largest value of each tree over the lattice, passing over NaN. A constant costs no kernel."""

    def __init__(
        self,
        discretisation: Semidiscretisation,
        comm: Communicator,
        block: Block,
        trees: Sequence[Expression],
        coefficients: int = 0,
    ) -> None:
        """Trees that read no neighbours may hold so many `coefficient` leaves."""
        self._comm, self._trees, case = comm, trees, discretisation.case
        self._varying = varying = list(dict.fromkeys(each for each in trees if each.constant is None))
        self._is_uniform = all(each.needs <= CLOCK_KINDS for each in varying)
        self._no_values = np.zeros((len(case.species), *(1 for _ in block.shape)))
        self._kernel: CellMap | StencilMap | None = None
        if reads_neighbours(varying):
            stage, channels = with_measures([], varying)
            scheme = assemble(discretisation, [stage], channels, outputs=0)
            self._kernel = StencilMap(case, comm, block, scheme)
        elif varying:
            self._kernel = CellMap(discretisation, comm, block, (), varying, coefficients)

    def __call__(
        self, values: Array | None, time: float, *, dt: float = 1.0, coefficients: Sequence[float] = ()
    ) -> list[float]:
        """Collective. `values` may be None if the trees hold no species."""
        found, values = [], self._no_values if values is None else values
        if isinstance(self._kernel, StencilMap):
            self._kernel.apply(values, time, dt=dt)
            found = self._kernel.engine.maxima[::2].tolist()
        elif self._kernel:
            found = self._kernel(values, time, dt=dt, coefficients=coefficients)
        known = dict(zip(self._varying, found if self._is_uniform else self._comm.maxima(found), strict=True))
        return [known.get(each, each.value) for each in self._trees]


class Diffusion(StencilMap):
    """div(D grad u) = L u + b(t), where b comes from the walls' values and fluxes."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        super().__init__(case, comm, block, diffusion_scheme(case))

    def __call__(self, values: Array, time: float, out: Array) -> None:
        out[...] = self.apply(values, time)
