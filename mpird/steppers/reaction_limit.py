"""The longest fixed step under the reactions: von Neumann's analysis, in the stiffest cell."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.bounds import clipped
from mpird.discretisation.placement import cell, here, in_cell
from mpird.discretisation.semidiscretisation import Semidiscretisation, semidiscretise
from mpird.expressions.tree import Expression, apply, leaf, substitute
from mpird.lattice.blocks import Block
from mpird.lattice.team import Team
from mpird.steppers.limits import local_decay
from mpird.steppers.step_limit import StepLimit, longest_stable
from mpird.steppers.stiffness import couplings, reaction_jacobian
from mpird.steppers.terms import Maxima

WAVES = np.array([0.0, 1.0])[:, None, None]
"""The uniform and the shortest, as shares of diffusion's fastest decay."""
EVEN = 0.1
"""A state counts as uniform while each species' contrast is below this share of its size."""


class StiffestCell(NamedTuple):
    time: float
    jacobian: Array
    decays: Array
    """Each species' fastest, by diffusion."""
    typical: bool
    """Every cell is much like this one, so its waves are the lattice's modes."""


def _stiffness(jacobian: list[list[Expression]], decays: Sequence[Expression | float]) -> Expression:
    """Gershgorin's bound on the fastest decay. The leaf `coefficient` i is species i's size."""
    rows = zip(couplings(jacobian), jacobian, decays, strict=True)
    bound = reduce(
        partial(apply, "max"), (own - row[at] + decay for at, (own, row, decay) in enumerate(rows))
    )
    # Cells that mirror each other, as u and -u do, must not tie.
    tilt = sum(cell(at) / (leaf("coefficient", at) + 1e-30) * math.sqrt(2 + at) for at in range(len(decays)))
    return apply("where", apply("less", bound, math.inf), bound * (1 + 1e-5 * tilt), 0)


def _half_a_step_on(discretisation: Semidiscretisation) -> dict[Expression, Expression]:
    """Each species, by its reaction alone."""
    case, cells = discretisation.case, [cell(each.index) for each in discretisation.equations]
    rates = (in_cell(case, each.reaction, here(case.grid)) for each in discretisation.equations)
    moved = [
        each + (case.time.dt or 0.0) / 2 * discretisation.medium.hoist(rate)
        for each, rate in zip(cells, rates, strict=True)
    ]
    return dict(zip(cells, clipped(discretisation, moved), strict=True))


class ReactionLimit:
    """Collective."""

    def __init__(self, case: Case, team: Team, block: Block, limit: StepLimit) -> None:
        self._case, self._team, self._limit = case, team, limit
        discretisation, count = semidiscretise(case), len(case.species)
        hoist, masked = discretisation.medium.hoist, partial(discretisation.masked, outside=math.nan)
        jacobian = reaction_jacobian(discretisation)[1]
        decays = [hoist(local_decay(case, each)) for each in discretisation.equations]
        stiffness_of = partial(_stiffness, decays=[0.0] * count if limit.split else decays)
        if limit.staged:
            # Later stages can be past the limit while the state is not, and then settle on a false state.
            ahead = _half_a_step_on(discretisation)
            later = [[substitute(each, ahead.get) for each in row] for row in jacobian]
            is_stiffer = apply("less", stiffness_of(jacobian), stiffness_of(later))
            jacobian = [
                [
                    new if new is old else apply("where", is_stiffer, new, old)
                    for new, old in zip(*rows, strict=True)
                ]
                for rows in zip(later, jacobian, strict=True)
            ]
        self._entries = [*(each for row in jacobian for each in row), *decays]
        self.needs = frozenset().union(*(each.needs for each in self._entries))
        """The kinds of leaf that the limit moves with."""
        stiffness = masked(stiffness_of(jacobian))
        varying = [each for each in self._entries if each.constant is None]
        is_stiffest = apply("less_equal", leaf("coefficient", count), stiffness)
        chosen = [apply("where", is_stiffest, each, math.nan) for each in varying]
        values = [masked(side) for at in range(count) for side in (cell(at), -cell(at))]
        with team.together():
            self._maxima = Maxima(
                discretisation, block, [stiffness, *values, *chosen], coefficients=count + 1
            )

    def look(
        self, values: Array, time: float, sizes: Sequence[float], transport: Sequence[float]
    ) -> tuple[list[float], StiffestCell]:
        """Also each species' maximum and minus its minimum. `transport` adds to each species' decay."""
        count = len(values)
        found = self._team.maxima(self._maxima(values, time, coefficients=[*sizes, math.inf]))
        if self.needs:
            found = self._team.maxima(self._maxima(values, time, coefficients=[*sizes, found[0]]))
        extremes, chosen = found[1 : 1 + 2 * count], iter(found[1 + 2 * count :])
        entries = np.array([next(chosen) if each.constant is None else each.value for each in self._entries])
        decays = entries[-count:] + np.maximum(transport if transport and not self._limit.split else 0, 0)
        ranges = zip(extremes[::2], extremes[1::2], strict=True)
        even = all(high + low <= EVEN * max(high, low) for high, low in ranges)
        typical = "field" not in self.needs and (even or not (transport or "cell" in self.needs))
        return extremes, StiffestCell(time, entries[:-count].reshape(count, count), decays, typical)

    def growth(self, stiffest: StiffestCell, dt: float) -> float:
        """A step's e-foldings of a wave that should decay. Infinite where the reactions alone overshoot."""
        jacobian, damping = dt * stiffest.jacobian, -dt * WAVES * stiffest.decays[:, None]
        if not (jacobian.any() and np.isfinite(jacobian + damping).all()):
            return 0.0
        exact = np.linalg.eigvals(jacobian + damping * np.eye(len(jacobian)))
        with np.errstate(all="ignore"):
            # Diffusion that is solved for can hold down one stiff cell among others.
            damped = self._limit.split and not stiffest.typical and -damping.min() > 0.5
            alone = exact[0, (exact[0].real < 0) & (np.abs(exact[0]) > 1), None, None]
            if (
                not damped
                and alone.size
                and np.abs(self._limit.amplification(alone, 0 * alone.real)).max() > 1 + 1e-9
            ):
                return math.inf
            steps = np.nan_to_num(self._limit.amplification(jacobian + 0 * damping, damping))
            factors = np.abs(np.linalg.eigvals(steps)).max(axis=1)
        largest = factors[exact.real.max(axis=1) <= 1e-12].max(initial=0)
        return math.log(largest) if largest > 1 + 1e-9 else 0.0

    def breach(self, stiffest: StiffestCell, dt: float) -> str:
        """What to tell the user, where there is `growth`."""
        limit = longest_stable(dt, lambda trial: not self.growth(stiffest, trial))
        species = int((stiffest.decays * (not self._limit.split) - stiffest.jacobian.diagonal()).argmax())
        return self._limit.breach(limit, f"the reaction of {self._case.names[species]}", stiffest.time)
