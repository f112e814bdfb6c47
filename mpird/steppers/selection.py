"""Choosing among integrators by a model of their cost, which no layout or processor changes.

A change has a price, most of all the first to each, which is compiled then. So the switching has hysteresis:
a change is made once what staying has cost beyond the best choice reaches that price.
"""

import math
from collections.abc import Sequence

from mpird.case.model import Case
from mpird.lattice.clock import Clock
from mpird.steppers.control import Integrator, Stiffness

# Costs count arithmetic operations, of which one core does some tens of thousands in a microsecond.
STEP = 1e6
"""Of Python's part in one step."""
COMPILING = 3e9
REVIEW_INTERVAL = 16
"""In steps. No change is made to save less than so many cost."""
FORESIGHT = 50
"""Compiling is not waited for if it would be repaid twice over by this many times the present time."""
FIRST_STRIDE = 100.0
STIFF = 10.0
"""Implicit steps keep no limiter's bounds. Shorter than so many fastest time scales, they count as dearer."""


class Selection:
    def __init__(self, case: Case, integrators: Sequence[Integrator]) -> None:
        self.integrators, self._cells = integrators, math.prod(case.grid.cells)
        self._frames = case.output.every or math.inf

    def first(self, clock: Clock, stiffness: Stiffness) -> Clock:
        """The cheapest at the steps that such reactions usually allow, or else at long ones.

        That is only a guess, so it does not pay for compiling the implicit one.
        """
        usual = min(0.1 / (stiffness.radius or 1e-300), 1e3 / (stiffness.decay or 1e-297))
        rates = [
            math.inf if each.is_implicit else self._cost(each, usual * each.stride, stiffness, 0.0)[1]
            for each in self.integrators
        ]
        return clock._replace(choice=rates.index(min(rates)), regret=0.0, tally=(0,) * len(rates))

    def review(self, clock: Clock, accurate: float, stiffness: Stiffness, until: float) -> Clock:
        """After steps whose error would allow them to be as long as `accurate`."""
        stride, choice = self._stride(clock, accurate, stiffness), clock.choice
        strides = [max(each.stride, stride * each.is_implicit) for each in self.integrators]
        usual, pairs = accurate / strides[choice], zip(self.integrators, strides, strict=True)
        costs = (self._cost(each, usual * its, stiffness, until) for each, its in pairs)
        lengths, rates = zip(*costs, strict=True)
        best, saving = rates.index(min(rates)), rates[choice] - min(rates)
        excess = REVIEW_INTERVAL * lengths[choice] * saving
        regret = clock.regret + excess if saving else min(clock.regret, 0.0)
        price = REVIEW_INTERVAL * max(lengths[at] * rates[at] for at in (best, choice))
        foreseen = saving * (min(until, FORESIGHT * clock.time) - clock.time)
        if regret <= price + COMPILING * (not clock.tally[best] and foreseen < 2 * COMPILING):
            return clock._replace(regret=regret, stride=stride, explicit_dt=0.0)
        clock = clock._replace(stride=stride, explicit_dt=lengths[choice] / strides[choice])
        next_dt = min(lengths[best], 4 * clock.next_dt)
        return clock._replace(choice=best, regret=0.0, next_dt=next_dt, last_error=1.0)

    def _stride(self, clock: Clock, accurate: float, stiffness: Stiffness) -> float:
        """Stiff reactions swell the other integrators' errors, so these understate the implicit one's step.

        It is measured on a change to that one. Meanwhile the guess grows, so that trials get ever rarer.
        """
        if self.integrators[clock.choice].is_implicit:
            return accurate / clock.explicit_dt if clock.explicit_dt else clock.stride
        if accurate * stiffness.radius < 1:
            return 0.0
        stride = (clock.stride or FIRST_STRIDE) * (1 + 2 * REVIEW_INTERVAL / clock.step)
        return min(max(stride, FIRST_STRIDE / 10), 10 * FIRST_STRIDE)

    def fall_back(self, clock: Clock) -> Clock:
        """To the first integrator, for long enough that trying another again costs little beside it."""
        return clock._replace(choice=0, regret=-100 * (STEP + 100 * self._cells))

    def _cost(self, its: Integrator, accurate: float, look: Stiffness, until: float) -> tuple[float, float]:
        """The step that an integrator would take, and its cost for each unit of time."""
        dt = min(accurate, its.longest(look, until), self._frames)
        unfit = its.is_implicit and dt * (look.radius + look.fastest) < STIFF
        return dt, (STIFF if unfit else 1) * (STEP + self._cells * its.work(dt, look)) / dt
