"""The longest fixed step that a method can take under transport terms: von Neumann's analysis."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.symbols import constant_decays, constant_spectra, fastest_growth
from mpird.equations.system import System
from mpird.errors import InputError
from mpird.steppers.limits import rounded_down
from mpird.steppers.survey import Findings, constant_findings, ill_posedness

FOLDS = 5.0
"""Waves that a method amplifies a little, as Euler's does under advection, may grow by e to this power."""

Amplification = Callable[[Array, Array], Array]


def longest_stable(dt: float, is_stable: Callable[[float], bool]) -> float:
    """By bisection; or dt, if that is stable."""
    if is_stable(dt):
        return dt
    low, high = dt * 1e-30, dt
    while high > low * (1 + 1e-13):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low


class StepLimit:
    def __init__(self, case: Case, amplification: Amplification, split: bool, staged: bool) -> None:
        """A `split` method solves for the constant linear part, or else for plain diffusion. A `staged` one
        evaluates the rates more than once in a step.
        """
        self.staged = staged
        self._case, self.amplification, self.split = case, amplification, split
        self._system = system = System(case)
        self._modes = split and system.has_modes
        self._constant, self._constant_decays = constant_spectra(system), constant_decays(system)
        self._growth = max(0.0, fastest_growth(system)) if system.has_modes else 0.0

    def check_constant(self) -> None:
        """Raises InputError for what can be known with no lattice and no state."""
        if (found := constant_findings(self._system)) and (fault := self.fault(found, 0.0)):
            raise InputError(fault)

    def fault(self, found: Sequence[Findings], time: float) -> str | None:
        """What to tell the user, if the equations or the case's step cannot work."""
        case, dt = self._case, self._case.time.dt
        if (problem := ill_posedness(self._system, found, time)) or dt is None or case.time.adaptive:
            return problem
        limit, name = min(
            (longest_stable(dt, partial(self._is_stable, index=index, found=each)), case.names[index])
            for index, each in enumerate(found)
        )
        return None if limit == dt else self.breach(limit, f"the transport of {name}", time)

    def breach(self, limit: float, cause: str, time: float) -> str:
        """A limit that moves may go on falling, so the dt that it names leaves room."""
        settings = self._case.time
        return (
            f"time.dt: {settings.dt:.10g} is past the stability limit {rounded_down(limit):.6g} of "
            f"{settings.method} for {cause} at t = {time:.10g}. Use a shorter dt, such as {limit / 2:.1g}, "
            "or leave dt out for adaptive steps"
        )

    def _is_stable(self, dt: float, index: int, found: Findings) -> bool:
        grid = self._case.grid
        decay, drift, rotation = found.spectrum
        solved = second = 0.0
        """The implicit part's decay in the shortest wave, and what its second derivatives give of that."""
        if self._modes:
            solved, second = self._constant[index].decay, self._constant_decays[index]
            decay, drift, rotation = (
                max(0.0, whole - part)
                for whole, part in zip(found.spectrum, self._constant[index], strict=True)
            )
        elif self.split:
            solved = second = found.diffusion
            decay = max(0.0, decay - solved)
        # Explicit fluxes through an edge feed a layer that is as thick as diffusion reaches in one step.
        if self.split and dt * found.wall > 1.5 + 0.5 * math.sqrt(1 + dt * solved / grid.dimensions):
            return False
        # No Runge-Kutta method here keeps a field positive for longer than Euler's does.
        if found.negative < math.inf and dt * decay > 2 * (1 + 1e-12):
            return False
        # Under dealiasing a split method's explicit part feeds no short wave.
        phases = np.linspace(0, np.pi * (2 / 3 if grid.dealias and self.split else 1), 65)[:, None, None]
        if grid.stencil.spectral:
            shape, slope = (phases / np.pi) ** 2, phases / np.pi
        else:
            shape, slope = np.sin(phases / 2) ** 2, np.sin(phases)
        # A fourth derivative damps the middling waves far less than a second does.
        lower = min(decay, max(0.0, found.second - second))
        explicit = lower * shape + (decay - lower) * shape**2
        implicit = second * shape + (solved - second) * shape**2
        with np.errstate(all="ignore"):
            real = np.abs(self.amplification(-dt * explicit, -dt * np.maximum(implicit, 0)))
            moving = -decay * shape + 1j * (drift * slope + rotation * shape)
            folds = np.log(np.abs(self.amplification(dt * moving, -dt * solved * shape)).max())
        allowed = max(0.0, -found.own_slope) + self._growth + FOLDS / max(self._case.time.end, dt)
        return bool(real.max() <= 1 + 1e-12 and folds <= min(dt * allowed, 0.1))
