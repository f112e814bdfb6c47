"""Solves with a `Jacobian`: directly on a small lattice, and else by Krylov's method with multigrid.

The choice rests on the lattice alone, and each way gives the same bits on any layout.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.jacobian import EDGE, Jacobian, is_small
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import cost, expand_powers
from mpird.expressions.tree import Expression, leaf, walk
from mpird.kernels.dots import dots
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.multigrid.cycle import Level
from mpird.multigrid.direct import Direct
from mpird.multigrid.krylov import BiCGStab
from mpird.multigrid.partition import Partition, Vector
from mpird.steppers.base import sizes
from mpird.steppers.evaluation import Cells, block_fields, reads_neighbours

TOLERANCE = {"float64": 1e-10, "float32": 1e-5}
"""Of each species' root-mean-square error, as a share of its largest value in the solution."""
DEAREST = 30
"""In operations. Multigrid works a cheaper entry out wherever it uses it, so that it takes no room."""


class LinearSolver:
    """Arrays are [unknown, z, y, x] of one block. All is collective."""

    def __init__(self, jacobian: Jacobian, comm: Communicator, block: Block, tolerance: float = 0.0) -> None:
        discretisation, keys, trees = (
            jacobian.discretisation,
            list(jacobian.entries),
            jacobian.entries.values(),
        )
        self._comm, case = comm, discretisation.case
        self._tolerance = tolerance or TOLERANCE[case.precision]
        reach = np.abs([EDGE, *(each.offset for each in keys if each.offset)]).max(axis=0)
        margins = [int(max(by, cells > 1)) for by, cells in zip(reach, block.cells, strict=False)]
        self._partition = Partition.of(case, comm, block, jacobian.signs, margins)
        self._direct = Direct(self._partition, keys) if is_small(case, len(jacobian.unknowns)) else None

        def is_live(tree: Expression) -> bool:
            return any(each.is_live for each in discretisation.medium.used([tree])[1])

        self._needs = set().union(*(each.needs for each in (*trees, *jacobian.volumes)))
        self._is_fixed = "cell" not in self._needs and not any(map(is_live, trees))
        self._stored = {
            each: leaf("entry", key)
            for key, each in jacobian.entries.items()
            if self._direct
            or reads_neighbours([each])
            or is_live(each)
            or cost(expand_powers([each])) > DEAREST
        }
        self._cells = Cells(
            discretisation,
            comm,
            block,
            [*self._stored, *jacobian.volumes],
            precision=discretisation.case.precision,
        )
        local = [self._stored.get(each, each) for each in trees]
        local, self._fields, _ = block_fields(discretisation, comm, block, local)
        self._entries, self._leaves = dict(zip(keys, local, strict=True)), set(walk(local))
        self._made_for: object = None
        self.products: int | None = 0
        """With the matrix, in the last solve."""

    def update(self, values: Array, time: float, dt: float) -> None:
        """To the matrix at this state of all the species, which must stay as it is during the solves."""
        moment = (time * ("t" in self._needs), dt * ("dt" in self._needs))
        if moment == self._made_for and self._is_fixed:
            return
        arrays, self._made_for = self._cells(values, time, dt), moment
        inputs: dict[Expression, Array | float] = dict(zip(self._stored.values(), arrays, strict=False))
        self.volumes = arrays[len(inputs) :]
        if self._direct:
            self._direct.factorise(inputs[each] for each in self._entries.values())
            return
        inputs |= {**self._fields, leaf("t"): time, leaf("dt"): dt}
        inputs |= {cell(at): each for at, each in enumerate(values) if cell(at) in self._leaves}
        self._level = Level(self._partition, self._entries, inputs)

    def _weigh(self, values: Array) -> None:
        for each, volume in zip(values, self.volumes, strict=True):
            if volume.size > 1 or volume != 1:
                each *= volume

    def _precondition(self, right: Array, out: Vector) -> None:
        if self._direct:
            self._direct(right, out.values)
        else:
            self._level.cycle(right, out)

    @cached_property
    def _krylov(self) -> BiCGStab:
        return BiCGStab(self._partition)

    def solve(
        self,
        vector: Array,
        spare: Array,
        background: Array | float = 0.0,
        operator: Callable[[Array], None] | None = None,
    ) -> bool:
        """Replaces b by the x for which (shift - J) x = b, and says whether it could.

        x need be no nearer than the rounding of a `background` of these sizes. An `operator` puts the true
        product with its argument into `spare`; the matrix then only preconditions.
        """
        self._weigh(vector)
        if self._direct and not operator:
            self._direct(vector, vector)
            return True

        def apply(x: Vector, out: Vector) -> None:
            if operator:
                operator(x.values)
                self._weigh(spare)
            else:
                self._level.multiply(x, spare)
            self._precondition(spare, out)

        totals = self._totals(vector) if "dt" in self._needs and not operator else None
        spare[...], first = vector, self._krylov.work[0]
        self._precondition(spare, first)
        errors = self._tolerance * sizes(self._comm, first.values)
        errors += np.finfo(vector.dtype).eps / 4 * np.asarray(background, float)
        if not np.isfinite(errors).all():
            return False
        errors = np.maximum(np.where(errors, errors, errors.max()), np.finfo(float).tiny)
        self.products = self._krylov(apply, vector, errors)
        if self.products is not None and totals is not None:
            self._conserve(vector, spare, totals)
        return self.products is not None

    def _totals(self, values: Array) -> Array:
        return np.array(dots(self._comm, [(each,) for each in values]))

    def _conserve(self, solution: Array, spare: Array, totals: Array) -> None:
        """Adds multiples of each species' |x| that leave no residual a total, so every budget balances."""
        work, responses = self._krylov.work[0], []
        for index in range(len(solution)):
            work.values.fill(0)
            np.abs(solution[index], out=work.values[index])
            self._level.multiply(work, spare)
            responses.append(self._totals(spare))
        work.values[...] = solution
        self._level.multiply(work, spare)
        matrix = np.transpose(responses)
        shares = np.linalg.solve(matrix + np.diag(matrix.diagonal() == 0), totals - self._totals(spare))
        for each, part, share in zip(solution, np.abs(solution, out=spare), shares, strict=True):
            part *= share
            each += part
