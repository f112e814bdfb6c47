"""Keeping non-negative the species that their equations keep so, with no change in their totals.

No method of second order does that for long steps (Bolley and Crouzeix, 1978). So an undershoot within the
tolerance is set to zero, and the species' other cells all give up the same share to pay for it.
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.geometry import cell_volume
from mpird.discretisation.placement import cell
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.positivity import chattering, kept_positive
from mpird.equations.system import System
from mpird.expressions.tree import apply
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.evaluation import Cells


def _totals(case: Case, comm: Communicator, block: Block, index: int) -> Cells:
    """Of a species, and of its positive part."""
    discretisation, value = semidiscretise(case), cell(index)
    volume = discretisation.medium.hoist(cell_volume(case, case.species[index]))
    return Cells(discretisation, comm, block, [], [(value, volume), (apply("max", value, 0), volume)])


class Positivity:
    """Every method is collective."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        self._comm, self._names, self._sums = comm, case.names, cache(partial(_totals, case, comm, block))
        self._kept_while = cache(lambda names: sorted(map(case.names.index, kept_positive(case, names))))
        self._candidates = self._kept_while(case.names)
        self.sliding = {each.index for each in case.derived(System).equations if chattering(each)}
        """These undershoot at every step, by an uptake that never took place. So nothing pays for it."""
        self._before: Sequence[float] | None = None
        """Minus each species' least value in the state, if that is known."""

    def forget(self) -> None:
        """The state may have been changed."""
        self._before = None

    def undershoots(self, maxima: Sequence[float], state: Array) -> list[int]:
        """The species that a trial step from this `state`, with these extremes, has wrongly made negative."""
        if not (negative := [index for index in self._candidates if maxima[6 * index + 1] > 0]):
            return []
        if self._before is None:
            self._before = self._comm.maxima([-float(each.min()) for each in state])
        positive = tuple(name for name, low in zip(self._names, self._before, strict=True) if low <= 0)
        return [index for index in self._kept_while(positive) if index in negative]

    def mend(self, maxima: Sequence[float], state: Array, time: float, undershoots: Sequence[int]) -> None:
        """After that step has become the `state`."""
        self._before = before = list(maxima[1 : 6 * len(state) : 6])
        for index in undershoots:
            values, share, before[index] = state[index], 1.0, 0.0
            if index not in self.sliding:
                (sums := self._sums(index))(state, time)
                total, stock = sums.totals()
                share = total / stock if stock > 0 < total else 0.0
            np.copyto(values, 0, where=values < 0)
            values *= share
