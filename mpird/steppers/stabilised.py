"""Runge-Kutta-Chebyshev steps: as many stages as the spectrum asks for."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.discretisation import chebyshev
from mpird.discretisation.rosenbrock import filtered_rates
from mpird.discretisation.spectral_bound import SpectralBound
from mpird.steppers.control import Integrator, Stiffness
from mpird.steppers.registers import Registers

MOST_STAGES = 500
"""A run can be stopped only between steps."""
# Each damping, with the interval over s², and the dt Im² / |Re| of eigenvalues that the stable region holds.
DAMPINGS = ((2.0, 0.47, 0.5), (2.7, 0.36, 1.4), (4.0, 0.245, 3.1))
NEAR_IMAGINARY = 0.3
"""Up to this |eigenvalue| dt, a wave with no damping at all grows by under a thousandth in a step."""


class Chebyshev(Integrator):
    """The choice of stages and damping, and the passes that take them."""

    name, error_weight, stride, growth_step = "rkc", 1.5, 0.5, 0.3
    scarce_step = (5.0, 1 / 2)

    _rates: chebyshev.Rates = staticmethod(chebyshev.true_rates)
    _fewest = 2
    """Stages in each half of a step."""

    def __init__(self, registers: Registers) -> None:
        super().__init__(registers)
        case = registers.case
        self._margin = 1.1 if case.derived(SpectralBound).findings else 1.0
        # The estimate holds dt times the fastest decay times rounding. Past this interval that would swamp
        # it, so no more is put down to rounding, and a longer step must show that it has none.
        self._blind = max(2 * (case.time.tolerance / (2 * float(np.finfo(case.precision).eps))) ** 0.8, 50.0)
        self._stage_work = registers.rate_work + 5 * len(case.species)

    def _radius(self, stiffness: Stiffness) -> float:
        # The state is not looked at in every step.
        return stiffness.decay * self._margin + 1.2 * stiffness.radius

    def stable(self, stiffness: Stiffness) -> float:
        longest = DAMPINGS[-1][1] * MOST_STAGES**2 / (self._radius(stiffness) or 1e-300)
        for decay, drift, rotation in stiffness.spectra:
            if drift or rotation:
                inside = DAMPINGS[-1][2] * decay / (2 * drift * drift + rotation * rotation or 1e-300)
                longest = min(longest, max(inside, NEAR_IMAGINARY / (drift + rotation)))
        return longest

    def rounding_gain(self, interval: float) -> float:
        return float(1.5 * min(interval, self._blind) ** 1.25)

    def _stages(self, interval: float, share: float) -> int:
        return max(self._fewest, math.ceil(math.sqrt(interval / share + 1) / 2))

    def _table(self, dt: float, stiffness: Stiffness) -> Array:
        """The stable region holds an ellipse through the origin, and that must hold each spectrum."""
        width, interval = 0.0, dt * self._radius(stiffness)
        for decay, drift, rotation in stiffness.spectra:
            if dt * (drift + rotation) > NEAR_IMAGINARY and decay:
                width = max(width, dt * (2 * drift * drift + rotation * rotation) / decay)
                interval = max(interval, dt * decay * (2 if rotation else 1))
        damping, share, _ = next((each for each in DAMPINGS if width <= each[2]), DAMPINGS[-1])
        # With fewer stages than its damping, the region is narrower than the table says.
        return chebyshev.stage_table(max(self._stages(interval, share), math.ceil(damping)), damping)

    def work(self, dt: float, stiffness: Stiffness) -> float:
        interval = dt * self._radius(stiffness)
        # Steps past the blind interval cannot be counted on.
        parts = max(1.0, interval / self._blind)
        return parts * (2 * self._stages(interval / parts, DAMPINGS[0][1]) + 3) * self._stage_work

    @cached_property
    def _engines(self) -> tuple[Any, Any]:
        stage, last = (
            each(self.case, self._rates) for each in (chebyshev.stage_scheme, chebyshev.error_scheme)
        )
        return self._registers.engine(stage), self._registers.engine(last, True)

    def prepare(self) -> None:
        _ = self._engines

    def _half_step(self, source: Any, target: Any, time: float, dt: float, table: Array, rows: range) -> None:
        stages, sources = self._engines[0], [source, None]
        length = math.ceil(len(rows) / math.ceil(len(rows) / stages.depth))
        for first in rows[::length]:
            left = rows.stop - first
            targets = [target, self._registers.spares[1] if left > length else None]
            stages.run(sources, targets, time, dt, first=first, steps=min(left, length), coefficients=table)
            sources = targets

    def attempt(self, time: float, dt: float, stiffness: Stiffness) -> list[float]:
        registers, measure, table = self._registers, self._engines[1], self._table(dt, stiffness)
        old, halfway, new, half = registers.current, registers.spares[0], registers.trial, len(table) // 2
        self._half_step(old, halfway, time, dt, table, range(half))
        self._half_step(halfway, new, time, dt, table, range(half, 2 * half))
        measure.run([new, old, halfway], [new], time + dt, dt, coefficients=table)
        maxima: list[float] = measure.maxima.tolist()
        return maxima


class Rosenbrock(Chebyshev):
    """The same on filtered rates, so that the reactions ask for no stages."""

    name, error_weight, stride = "rosenbrock", 2.6, 0.35
    _rates, _fewest = staticmethod(filtered_rates), 3

    def __init__(self, registers: Registers) -> None:
        super().__init__(registers)
        count = len(registers.case.species)
        self._stage_work += registers.rate_work + count * (12 + 3 * count + count**2 // 3)

    def _radius(self, stiffness: Stiffness) -> float:
        # The filtered reactions lie at the far end of the interval, and diffusion must leave them room.
        return super()._radius(stiffness._replace(radius=0.0)) / 0.7
