"""Steps as long as the tolerance on their error allows, by whichever integrator costs least.

With err from `ErrorNorm`, and k the power of dt in it, the next step is Gustafsson's proportional-integral
one (Hairer and Wanner, Solving ODEs II, IV.2), or after a rejection the plain one (Solving ODEs I, II.4):

    accepted    dt min(5, 0.9 err^(-0.7 / k) (the err before)^(0.4 / k))        with 1 for 5 after a rejection
    rejected    dt max(0.2, 0.9 err^(-1 / k))

It departs from those in these ways:

    at least 0.3 err^(-1 / k)       after a tiny error, the proportional term would shorten a sound step
    k = 1 on a second rejection     that shows a jump in the rates, across which the error is of first order
    0.01 for 0.2 in the first step  the first length is only a guess
    at most `Integrator.longest`    for stability, and for growth that is too faint to show in the error
    at most `Forcing.reach`         a step that this or a frame cuts short leaves the next one as it was
"""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.errors import InputError, RunError
from mpird.lattice.clock import ROUNDING, Clock
from mpird.steppers.base import Stepper, sizes
from mpird.steppers.causes import likely_cause
from mpird.steppers.control import INSTANT, ErrorNorm, Integrator, Stiffness, sizes_in
from mpird.steppers.forcing import Forcing
from mpird.steppers.limits import moving_decays
from mpird.steppers.positivity import Positivity
from mpird.steppers.registers import PaddedRegisters, Registers
from mpird.steppers.selection import REVIEW_INTERVAL, Selection
from mpird.steppers.stiffness import has_roots, stiffness_survey
from mpird.steppers.survey import Survey, ill_posedness

SURVEY_INTERVAL = 8
"""In steps. A look at the Jacobian costs about as much as two stages."""
NEAR_HORIZON, FAR_HORIZON = 2**10, 2**30
"""What is negligible is judged against the next frame's time, or so many times the present if that is less:
an end may be only nominal. The near one is for a run that ends by itself, or that has maps."""


def _era(time: float, stiffness: Stiffness) -> float:
    """The next power of two past the time and the case's own scale, which no cut of the run changes."""
    return 2.0 ** math.frexp(max(time, 1 / (stiffness.radius or stiffness.fastest or math.inf)))[1]


class AdaptiveStepper(Stepper):
    """Its memory is the Clock."""

    def __init__(self, registers: Registers, integrators: Sequence[Integrator]) -> None:
        """The first integrator takes over where another's step turns an upwind species negative."""
        case, comm, plan = registers.case, registers.comm, registers.plan
        super().__init__(case, comm, block := plan.block)
        self._registers, self.state, self._failed = registers, registers.state, False
        self._least_rounding, self._is_watched = self.rounding, bool(case.maps or case.time.until)
        self._horizon = NEAR_HORIZON if self._is_watched or case.time.steady else FAR_HORIZON
        self._selection = Selection(case, integrators)
        self._guarded: dict[Integrator, Integrator] = {}
        if isinstance(registers, PaddedRegisters) and (guarded := semidiscretise(case).guarded()):
            self._guarded = {each: copy(each) for each in integrators}
            for each in self._guarded.values():
                each.case = guarded
        self._forcing, self._norm = Forcing(case, comm, block), ErrorNorm(case)
        self._positivity = Positivity(case, comm, block)
        self._reactions, self._has_roots = stiffness_survey(case, comm, block), has_roots(case)
        # Diffusion that changes in time is bounded step by step, and not by its peak.
        self._moving = moving_decays(case, comm, block)
        moves = (
            any("t" in along.needs for along in each.diffusion) for each in semidiscretise(case).equations
        )
        self._operators = Survey(
            self, [0.0 if each else decay for each, decay in zip(moves, plan.decays, strict=True)]
        )

    def check_start(self, clock: Clock) -> None:
        try:
            clock = self._begun(clock._replace(stiffness=()))
        except RunError as error:
            raise InputError(str(error)) from None
        # So that compiling is part of the set-up.
        self._variants(clock.choice, Stiffness.unpacked(clock.stiffness, len(self.state)))[0].prepare()

    def _variants(self, choice: int, stiffness: Stiffness) -> list[Integrator]:
        """To try in turn until one's error is finite: first without the limiter, unless a look saw it act."""
        integrator = self._selection.integrators[choice]
        idle = integrator in self._guarded and all(map(math.isinf, stiffness.negatives))
        return [self._guarded[integrator], integrator] if idle else [integrator]

    def steps_by_integrator(self, clock: Clock) -> dict[str, int]:
        return {
            each.name: steps
            for each, steps in zip(self._selection.integrators, clock.tally, strict=False)
            if steps
        }

    def advance(self, clock: Clock, until: float, most: int) -> Clock:
        self._positivity.forget()
        until, last_step, clock = min(until, self.case.time.end), clock.step + most, self._begun(clock)
        while clock.time < until and clock.step < last_step and not self._failed:
            clock = self._until_review(clock, until, last_step)
        self.state, self._failed = self._registers.state, False
        self.rounding = self._norm.rounding
        return clock

    def _begun(self, clock: Clock) -> Clock:
        """With a look at the state and a choice of integrator, if it lacks them."""
        if len(clock.stiffness) != 3 + 5 * len(self.state):
            clock = clock._replace(stiffness=self._survey(clock.time, sizes(self.comm, self.state).tolist()))
        if len(clock.tally) == len(self._selection.integrators):
            return clock
        stiffness = Stiffness.unpacked(clock.stiffness, len(self.state))
        return self._selection.first(clock, self._during(stiffness, clock.time, 0.0))

    def _until_review(self, clock: Clock, until: float, last_step: int) -> Clock:
        """Take steps with one integrator. Where they are cut changes nothing."""
        integrator, count, norm = self._selection.integrators[clock.choice], len(self.state), self._norm
        step, time, last_error, power = clock.step, clock.time, clock.last_error, -1 / integrator.exponent
        seen, surveyed, registers = clock.stiffness, None, self._registers
        first = (self.case.time.tolerance / integrator.error_weight) ** -power / (seen[0] or 1e-300)
        aim, error, most_growth, renewal = clock.next_dt, 0.0, 5.0, 0.0
        if not (aim and step):
            horizon = min(until, self._horizon * _era(time, Stiffness.unpacked(seen, count)))
            guess = max(self.case.time.dt or min(first, 0.01 * horizon), ROUNDING * INSTANT * horizon)
            aim = min(aim or guess, guess)

        def now() -> Clock:
            tally = tuple(
                steps + (step - clock.step) * (at == clock.choice) for at, steps in enumerate(clock.tally)
            )
            return clock._replace(
                step=step, time=time, next_dt=aim, last_error=last_error, stiffness=seen, tally=tally
            )

        while time < until and step < last_step:
            # As in `ErrorNorm`, comparisons stand for calls of min and max, which cost far more.
            stop, crosses = self._forcing.reach(time, time + aim if time + aim < until else until)
            if surveyed is None or self._moving or time >= renewal:
                surveyed = surveyed or Stiffness.unpacked(seen, count)
                horizon = min(until, self._horizon * (renewal := _era(time, surveyed)))
                norm.follow(integrator, stiffness := self._during(surveyed, time, stop - time))
                longest = integrator.longest(stiffness, horizon)
                variants = self._variants(clock.choice, stiffness)
                upwind = clock.choice and not all(map(math.isinf, stiffness.negatives))
                fastest = max(stiffness.radius, stiffness.fastest * self._is_watched)
                transient = min(0.5 / (fastest or 1e-300), 0.1 * until)
            if not crosses:
                # Under a root a species runs out in a finite time, and is ever stiffer until it does.
                most = max(longest, INSTANT * time) if self._has_roots else longest
                aim = aim if aim < most else most
                if aim < ROUNDING * time or aim < ROUNDING * ROUNDING * horizon:
                    return self._give_up(now(), error)
                planned = time + integrator.rounded(aim)
                stop = stop if stop < planned else planned
            stop = until if stop >= until * (1 - ROUNDING) else stop
            dt = stop - time
            instant = INSTANT * (stop if stop > 2**-10 * horizon else 2**-10 * horizon) / dt
            looser = self._forcing.reach(time, transient, 0.5)[0] / stop if stop < transient else 1.0
            for variant in variants:
                maxima = self.comm.maxima(variant.attempt(time, dt, stiffness))
                if (error := norm(maxima, dt, instant, looser)) < math.inf:
                    break
            if variant.is_implicit:
                error = max(error, variant.overreach(dt, horizon))
            undershoots = self._positivity.undershoots(maxima, registers.state) if error <= 1 else []
            for index in undershoots:
                if index not in self._positivity.sliding:
                    error = max(error, norm.of_undershoot(maxima, index, instant))
            if error > 1 and not (crosses and error < math.inf):
                aim = dt * max(0.2 if step else 0.01, 0.9 * error ** (power if most_growth > 1 else -1))
                most_growth = 1.0
                # Where a step fails that can barely change the state, shorter ones pass by changing nothing.
                pace = max(stiffness.radius, 1 / (time or dt), stiffness.decay)
                if crosses or (error == math.inf and dt * pace < 4 * self._least_rounding):
                    return self._give_up(now(), error)
                continue
            if upwind and norm.turns_negative(maxima):
                return self._selection.fall_back(now())
            registers.accept()
            self._positivity.mend(maxima, state := registers.state, stop, undershoots)
            self.settle(state, stop)
            step, time = step + 1, stop
            if not crosses and stop >= planned:
                earlier, last_error = last_error, error if error > 1e-4 else 1e-4
                growth = 0.9 * last_error ** (0.7 * power) * earlier ** (-0.4 * power)
                aim *= min(most_growth, max(growth, 0.3 * last_error**power))
            most_growth = 5.0
            if crosses or step % SURVEY_INTERVAL == 0:
                seen, surveyed = self._survey(time, sizes_in(maxima, count)), None
            if step % REVIEW_INTERVAL == 0 and len(clock.tally) > 1:
                accurate = max(aim, 0.8 * dt * max(error, 1e-9) ** power)
                return self._selection.review(now(), accurate, stiffness, horizon)
        return now()

    def _during(self, stiffness: Stiffness, time: float, dt: float) -> Stiffness:
        """With the decays that diffusion may reach in a step from this time."""
        if not self._moving:
            return stiffness
        bounds, peaks = self._moving(None, time, dt=dt), self._registers.plan.decays
        spectra = [
            each._replace(decay=max(each.decay, bound if bound < math.inf else peak))
            for each, bound, peak in zip(stiffness.spectra, bounds, peaks, strict=True)
        ]
        return stiffness._replace(spectra=spectra)

    def _survey(self, time: float, largest: Sequence[float]) -> tuple[float, ...]:
        """A packed `Stiffness`."""
        state = self.state = self._registers.state
        found = self._operators(state, time)
        if problem := ill_posedness(self.case, found, time):
            raise RunError(problem)
        return sum((each[:4] for each in found), tuple(self._reactions(state, time, coefficients=largest)))

    def _give_up(self, clock: Clock, error: float) -> Clock:
        self.state = self._registers.state
        if math.isinf(error):
            self._registers.accept()
            self.state = self._registers.state
            self.look_for_blow_up(clock.step + 1, clock.time)
            self._failed = self.comm.combine(self.blow_up is not None, max)
            if self._failed:
                return clock
        size, species = max((float(np.abs(values).max()), index) for index, values in enumerate(self.state))
        index = np.unravel_index(np.abs(self.state[species]).argmax(), self.block.shape)
        size, species, cell = self.comm.combine((size, species, self.block.cell(index)), max)
        raise RunError(
            f"the adaptive step shrank to nothing at t = {clock.time:.10g}, with "
            f"|{self.case.names[species]}| = {size:.3g} at cell {cell}. "
            + likely_cause(self.case, self.comm, self.block, undefined=math.isinf(error))
        )
