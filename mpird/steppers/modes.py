"""The stiff linear part where a transform makes it local: each mode has its own rate, or its own matrix."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from operator import mul
from typing import Any

import numpy as np

from mpird.arrays import Array, aligned_zeros, pieces
from mpird.case.model import Case
from mpird.discretisation.bases import kept_modes
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.stencils import stencil_symbol
from mpird.equations.system import System
from mpird.expressions.evaluate import evaluator
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.arithmetic import Arithmetic
from mpird.steppers.matrices import MatrixArithmetic, ModeMatrix
from mpird.steppers.terms import Diffusion, block_array
from mpird.transforms.transform import Transform

MODES_AT_ONCE = 4096


class LinearModes(Transform):
    """The transform in which the case's `LinearPart` is local. Collective."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        super().__init__(case, comm, block)
        self.linear, self._paired = (
            semidiscretise(case).linear,
            any(case.grid.periodic[: case.grid.dimensions]),
        )
        self.is_diagonal = self.linear.is_diagonal
        self.rate_work = 100.0 * self.shape[0] * (1 if self.linear.leaves_reactions else 3)
        """Operations for each cell in one rate: a pair of transforms, and more for other operators."""
        self._rates_time: float | None = None
        self._walls: Array | float = 0.0
        if (sources := case.derived(System).wall_sources) and self.linear.leaves_reactions:
            self._diffusion, self._values = Diffusion(case, comm, block), block_array(case, block)
            self._walls_change = self.linear.moves or any("t" in each.expression.needs for each in sources)
            self._walls, self._walls_time = self.zeros(), -1.0

    def zeros(self) -> Array:
        return aligned_zeros(self.shape, self.case.precision)

    def view(self, modes: Array) -> Array:
        """As complex numbers, unless every axis has walls."""
        return modes.view(np.result_type(modes, np.complex64)) if self._paired else modes

    def vector(self, species: int) -> tuple[Array, ...]:
        """The wavenumbers of a `view`."""
        along_x, *others = self.wavenumbers[species]
        return along_x[..., :: 1 + self._paired], *others

    def arithmetic(
        self, formula: Callable[..., Sequence[Any]], operands: int | None = None
    ) -> Callable[..., None]:
        """For a formula in which functions of L multiply modes from the left."""
        return Arithmetic(formula, operands) if self.is_diagonal else MatrixArithmetic(formula, self.view)

    def _table(self, symbols: Sequence[Callable[..., Array]]) -> Array:
        """Of a real function of the wave vector for each species."""
        table = self.zeros()
        for own, symbol, vector in zip(table, symbols, self.wavenumbers, strict=True):
            for place in pieces(*own.shape, cells=MODES_AT_ONCE):
                own[place] = symbol(*(np.broadcast_to(each, own.shape)[place] for each in vector)).real
        return table

    @cached_property
    def fed(self) -> Array | float:
        """1 in the modes that the rest of the rate may feed, and else 0."""
        grid = self.case.grid
        return self._table([partial(kept_modes, grid)] * self.shape[0]) if grid.dealias else 1.0

    @cached_property
    def _rates(self) -> Any:
        symbol, places = self.linear.symbol, self.linear.places
        if self.is_diagonal:
            return self._table([partial(symbol, *place) for place in places])
        return ModeMatrix(self.shape[0], {place: symbol(*place, *self.vector(place[0])) for place in places})

    @cached_property
    def _moving_parts(self) -> tuple[Any, ...]:
        """Each D at a time; the rates that a D of 1 gives along each axis; and their weighted sum."""
        grid, axes = self.case.grid, len(self.case.grid.cells)
        diffusion = evaluator(
            [along for each in self.case.derived(System).equations for along in each.diffusion]
        )
        units = [partial(stencil_symbol, grid, diffusion=each) for each in np.eye(axes).tolist()]
        weighted = Arithmetic(lambda *each: [sum(map(mul, each[:axes], each[axes:]))], 2 * axes)
        tables = [self._table([each] * self.shape[0]) for each in units]
        return diffusion, tables, weighted, np.empty((axes, self.shape[0], 1))

    def rates(self, time: float) -> Any:
        """L as a table or a `ModeMatrix`, valid until the next call."""
        if self.linear.moves and time != self._rates_time:
            (diffusion, tables, weighted, columns), self._rates_time = self._moving_parts, time
            columns.T.flat = diffusion(lambda _: time)
            weighted(*columns, *tables, out=[self._rates])
        return self._rates

    def walls(self, time: float) -> Array | float:
        """The modes of b(t) in div(D grad u) = L u + b(t), unless the rest of the rate holds that."""
        if isinstance(self._walls, np.ndarray) and self._walls_time != (time := time * self._walls_change):
            self._values.fill(0)
            self._diffusion(self._values, time, self._values)
            self.forward(self._values, self._walls)
            self._walls_time = time
        return self._walls


class Multiplier:
    """Applies L to a field, or else the dealiasing filter."""

    def __init__(self, modes: LinearModes, dealiasing: bool = False) -> None:
        self._modes, self._work, self._dealiasing = modes, modes.zeros(), dealiasing
        self._scale = (Arithmetic if dealiasing else modes.arithmetic)(lambda factor, mode: [factor * mode])

    def __call__(self, values: Array, time: float, out: Array) -> None:
        modes, work = self._modes, self._work
        modes.forward(values, work)
        self._scale(modes.fed if self._dealiasing else modes.rates(time), work, out=[work])
        modes.backward(work, out)
