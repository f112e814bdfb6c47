"""The longest fixed step under the reactions: von Neumann's analysis, in the stiffest cell."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation import measures
from mpird.discretisation.bounds import clipped
from mpird.discretisation.placement import cell
from mpird.discretisation.runge_kutta import relaxation
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.spectral_bound import Findings, SpectralBound, diffusion_bounds
from mpird.expressions.derivatives import ZERO
from mpird.expressions.intervals import over
from mpird.expressions.tree import apply, leaf, node, number, substitute
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.methods import method_of, registry
from mpird.steppers.step_limit import breach, longest_stable
from mpird.steppers.stiffness import couplings, finite_or_zero, nudged, radius_and_growth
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
    suspect: bool
    """Gershgorin's bounds leave room for an overshoot or a flicker."""


class ReactionLimit:
    """Collective."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        # The trees have the gates' rates relaxed, so this is the method that knows of no gates.
        self._case, self._method, self._dt = case, registry()[case.time.method], case.time.dt or 0.0
        discretisation, count, dt = semidiscretise(case), len(case.species), self._dt
        cells, masked = list(map(cell, range(count))), partial(discretisation.masked, outside=math.nan)
        jacobian = [nudged(discretisation, row) for row in discretisation.reaction_jacobian]
        for index in method_of(case).gates:
            share = relaxation(dt * jacobian[index][index])
            jacobian[index] = [each if each is ZERO else share * each for each in jacobian[index]]
        # A far term or a constrained species may cancel a reaction's slopes. Trial steps judge those.
        for index, (row, equation) in enumerate(zip(jacobian, discretisation.equations, strict=True)):
            if "far" in equation.reaction.needs or any(row[at] is not ZERO for at in case.constrained):
                jacobian[index] = [ZERO] * count
        decays = [
            discretisation.medium.hoist(diffusion_bounds(case, each)[0]) for each in discretisation.equations
        ]
        entries = [*(each for row in jacobian for each in row), *decays]
        self.needs = frozenset().union(*(each.needs for each in entries))
        """The kinds of leaf that the limit moves with."""
        rows = enumerate(
            zip(couplings(jacobian), [ZERO] * count if self._method.split else decays, strict=True)
        )
        bound = over("max", (own - jacobian[at][at] + decay for at, (own, decay) in rows))
        # Cells that mirror each other, as u and -u do, must not tie. The first coefficients are the sizes.
        shares = (each * (1 / (leaf("coefficient", at) + 1e-30)) for at, each in enumerate(cells))
        tilt = sum(
            node("clip", (each, number(-2), number(2))) * (2 + at) ** 0.5 for at, each in enumerate(shares)
        )
        stiffness, radius = masked(finite_or_zero(bound) * (1 + 1e-5 * tilt)), radius_and_growth(jacobian)[0]
        if self._method.order > 1:
            # Later stages can be past the limit while the state is not, and then settle on a false state.
            moved = [each + dt / 2 * rate for each, rate in zip(cells, discretisation.reactions, strict=True)]
            ahead = dict(zip(cells, clipped(discretisation, moved), strict=True))
            radius = apply("max", radius, finite_or_zero(substitute(radius, ahead.get)))
        bounds = [stiffness, masked(radius), *measures.extremes(discretisation)]
        self._bounds = Maxima(discretisation, comm, block, bounds, count)
        is_stiffest = apply("less_equal", leaf("coefficient", count), stiffness)
        chosen = [apply("where", is_stiffest, each, math.nan) if each.needs else each for each in entries]
        self._chosen = cache(partial(Maxima, discretisation, comm, block, chosen, count + 1))

    def look(
        self, values: Array, time: float, sizes: Sequence[float], found: Sequence[Findings[float]]
    ) -> tuple[list[float], StiffestCell | None]:
        """Each species' maximum and minus its minimum; and the stiffest cell, unless that is harmless."""
        count, dt, method = len(values), self._dt, self._method
        stiffness, radius, *extremes = self._bounds(values, time, coefficients=sizes)
        beyond = [0.0 if method.split else max(each.decay - each.diffusion, 0.0) for each in found]
        ranges = zip(extremes[::2], extremes[1::2], strict=True)
        even = all(high + low <= EVEN * max(high, low) for high, low in ranges)
        alike = "cell" not in self.needs and not self._case.derived(SpectralBound).findings
        typical = "field" not in self.needs and (even or alike)
        interval = 2 if method.split else method.stability_interval
        suspect = dt * radius > 1 or dt * (stiffness + max(beyond)) > 0.995 * interval
        if not (typical or suspect):
            return extremes, None
        entries = np.array(self._chosen()(values, time, coefficients=[*sizes, stiffness]))
        jacobian = entries[:-count].reshape(count, count)
        return extremes, StiffestCell(time, jacobian, entries[-count:] + beyond, typical, suspect)

    def growth(self, stiffest: StiffestCell, dt: float) -> tuple[float, float]:
        """A step's e-foldings of a wave that should decay, and of a uniform oscillation that should.

        The first is infinite where the reactions alone overshoot.
        """
        jacobian, damping = dt * stiffest.jacobian, -dt * WAVES * stiffest.decays[:, None]
        if not (jacobian.any() and np.isfinite(jacobian + damping).all()):
            return 0.0, 0.0
        exact = np.linalg.eigvals(jacobian + damping * np.eye(len(jacobian)))
        alone = exact[0, (exact[0].real < 0) & (np.abs(exact[0]) > 1), None, None]
        amplification = self._method.amplification
        # Diffusion that is solved for can hold down one stiff cell among others.
        damped = self._method.split and not stiffest.typical and -damping.min() > 0.5
        with np.errstate(all="ignore"):
            if alone.size and not damped and np.abs(amplification(alone, 0 * alone.real)).max() > 1 + 1e-9:
                return math.inf, 0.0
            factors = np.linalg.eigvals(np.nan_to_num(amplification(jacobian + 0 * damping, damping)))
            folds = np.log(np.abs(factors))
        folds[(folds <= 1e-9) | (exact.real.max(axis=1, keepdims=True) > 1e-12)] = 0
        return float(folds.max()), float(folds[0].max(where=factors[0].imag != 0, initial=0))

    def breach(self, stiffest: StiffestCell) -> str:
        """What to tell the user, where there is `growth`."""
        limit = longest_stable(self._dt, lambda trial: not self.growth(stiffest, trial)[0])
        species = int((stiffest.decays * (not self._method.split) - stiffest.jacobian.diagonal()).argmax())
        return breach(self._case, limit, f"the reaction of {self._case.names[species]}", stiffest.time)
