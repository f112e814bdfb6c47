"""Whether nothing more will happen in a run, so that `time.steady` may end it."""

from collections.abc import Sequence

import numpy as np

from mpird.case.model import Case
from mpird.discretisation.spectral_bound import SpectralBound
from mpird.equations.system import System
from mpird.equations.terms import species_in
from mpird.expressions.tree import leaf
from mpird.lattice.blocks import Block
from mpird.lattice.clock import Clock
from mpird.lattice.communicator import Communicator
from mpird.steppers.base import Stepper
from mpird.steppers.control import Stiffness
from mpird.steppers.forcing import LaterForcing
from mpird.steppers.stiffness import stiffness_survey

LEFT_TO_GO = 1e-3
"""As a share of the range that a species has covered."""
PATIENCE = 500.0
"""In e-foldings of the reactions' fastest growth. A wave a hundred times slower shows by then."""
FOLDS = 0.1
"""Growth by less than e to this power, in all the time that is left, is none."""


def _has_long_loop(case: Case) -> bool:
    """Do three species or more feed back on each other? Such a loop can grow where no pair can."""
    held = [set(species_in(each.reaction)) for each in case.derived(System).equations]
    links = np.array([[leaf("species", name) in row for name in case.names] for row in held])
    reached = np.linalg.matrix_power(links | np.eye(len(held), dtype=bool), len(held))
    return bool((reached & reached.T).sum(axis=1).max() > 2)


class Steadiness:
    """Collective. It is made, and its kernels are compiled, only once the rates have become small."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        self._end, self._survey = case.time.end, stiffness_survey(case, comm, block)
        self._forcing = LaterForcing(case, comm, block)
        far = any("far" in each.rate.needs for each in case.derived(System).equations)
        self._hides_growth = far or bool(case.derived(SpectralBound).findings) or _has_long_loop(case)
        """Whether a wave can grow that the reactions, pair by pair, do not show."""

    def __call__(
        self, stepper: Stepper, clock: Clock, dt: float, changes: Sequence[float]
    ) -> tuple[bool, Clock]:
        """After a step that changed each species by at most `changes`. It keeps `resting_since`."""
        left, moving = self._end - clock.time, clock._replace(resting_since=0.0)
        highs, negative_lows = np.reshape(clock.ranges, (-1, 2)).T
        sizes = np.maximum(highs, negative_lows)
        at_rest = np.array(changes) <= 2 * stepper.rounding * sizes
        found = self._survey(stepper.state, clock.time, coefficients=sizes.tolist())
        stiffness = Stiffness.unpacked(found, len(sizes))
        if stiffness.scarce_rate * left > FOLDS or self._forcing(clock.time):
            return False, moving
        if stiffness.growth * left <= FOLDS and not self._hides_growth:
            # The setting has units, so a rate below it may still carry a species far.
            lasting = left / max(1.0, -stiffness.growth * left)
            near = np.array(changes) * lasting / dt <= LEFT_TO_GO * (highs + negative_lows)
            return bool((at_rest | near).all()), moving
        # Where some wave might grow, a faint one could hide under any rate, and for a while under rounding.
        if not at_rest.all():
            return False, moving
        since = clock.resting_since or clock.time
        wait = max(since, PATIENCE / stiffness.growth if stiffness.growth * left > FOLDS else 0.0)
        return clock.time >= since + wait, clock._replace(resting_since=since)
