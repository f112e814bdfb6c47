"""Keeping non-negative the species that their equations keep so, with no change in their totals.

No method of second order does that for long steps (Bolley and Crouzeix, 1978). So an undershoot within the
tolerance is set to zero, and the species' other cells all give up the same share to pay for it.
"""

from collections.abc import Sequence

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.geometry import cell_volume
from mpird.discretisation.medium import MediumField
from mpird.discretisation.placement import INDEX
from mpird.equations.positivity import chattering, kept_positive
from mpird.equations.system import System
from mpird.kernels.dots import dots
from mpird.kernels.sampling import fill_fields
from mpird.lattice.blocks import Block
from mpird.lattice.team import Team


class Positivity:
    """Every method is collective."""

    def __init__(self, case: Case, team: Team, block: Block) -> None:
        self._case, self._team, self._block = case, team, block
        self._volumes: dict[int, Array] = {}
        self._kept: dict[tuple[str, ...], list[int]] = {}
        self._candidates = self._kept_while(case.names)
        self.sliding = {each.index for each in case.derived(System).equations if chattering(each)}
        """These undershoot at every step, by an uptake that never took place. So nothing pays for it."""
        self._before: Sequence[float] | None = None
        """Minus each species' least value in the state, if that is known."""

    def _kept_while(self, positive: tuple[str, ...]) -> list[int]:
        if positive not in self._kept:
            self._kept[positive] = sorted(map(self._case.names.index, kept_positive(self._case, positive)))
        return self._kept[positive]

    def forget(self) -> None:
        """The state may have been changed."""
        self._before = None

    def undershoots(self, maxima: Sequence[float], state: Array) -> list[int]:
        """The species that a trial step from this `state`, with these extremes, has wrongly made negative."""
        if not (negative := [index for index in self._candidates if maxima[6 * index + 1] > 0]):
            return []
        if self._before is None:
            self._before = self._team.maxima([-float(each.min()) for each in state])
        positive = tuple(name for name, low in zip(self._case.names, self._before, strict=True) if low <= 0)
        return [index for index in self._kept_while(positive) if index in negative]

    def mend(self, maxima: Sequence[float], state: Array, undershoots: Sequence[int]) -> None:
        """After that step has become the `state`."""
        self._before = before = list(maxima[1 : 6 * len(state) : 6])
        for index in undershoots:
            values, share, before[index] = state[index], 1.0, 0.0
            if index not in self.sliding:
                (total,) = dots(self._team, [(values, self._volume(index))])
                np.copyto(values, 0, where=values < 0)
                (stock,) = dots(self._team, [(values, self._volume(index))])
                share = total / stock if stock > 0 < total else 0.0
            np.copyto(values, 0, where=values < 0)
            values *= share

    def _volume(self, index: int) -> Array:
        """With one cell along each axis along which it is even."""
        if index not in self._volumes:
            tree = cell_volume(self._case, self._case.species[index])
            field = MediumField(
                tree, "float64", tuple(each in tree.needs for each in INDEX[: len(self._block.cells)])
            )
            self._volumes[index] = np.empty([len(each) for each in field.extent(*self._block.spans)[::-1]])
            with self._team.together():
                fill_fields(self._case, [field], [self._volumes[index]], *self._block.spans)
        return self._volumes[index]
