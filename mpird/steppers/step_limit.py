"""The longest fixed step that a method can take under the operators: von Neumann's analysis."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mpird.case.model import Case
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.spectral_bound import Findings, of_diffusion
from mpird.methods import registry
from mpird.steppers.survey import ill_posedness

FOLDS = 5.0
"""Waves that a method amplifies a little, as Euler's does under advection, may grow by e to this power."""


def longest_stable(dt: float, is_stable: Callable[[float], bool]) -> float:
    """By bisection; or dt, if that is stable."""
    if is_stable(dt):
        return dt
    low, high = 1e-300, dt
    while high > low * (1 + 1e-13):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low


def _rounded_down(limit: float) -> float:
    """To six digits, so that the number named is one that works."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 5)
    return math.floor(limit * (1 + 1e-13) / unit) * unit


def _past(case: Case, limit: float) -> str:
    dt, method = case.time.dt, case.time.method
    return f"time.dt: {dt:.10g} is past the stability limit {_rounded_down(limit):.6g} of {method} for"


def breach(case: Case, limit: float, cause: str, time: float) -> str:
    """A limit that moves may go on falling, so the dt that it names leaves room."""
    return (
        f"{_past(case, limit)} {cause} at t = {time:.10g}. Use a shorter dt, such as {limit / 2:.1g}, "
        "or leave dt out for adaptive steps"
    )


class StepLimit:
    def __init__(self, case: Case) -> None:
        self._case, self._method = case, registry()[case.time.method]
        self._passed: Sequence[Findings[float]] = ()

    def fault(self, found: Sequence[Findings[float]], time: float) -> str | None:
        """What to tell the user, if the equations or the case's step cannot work."""
        case, dt = self._case, self._case.time.dt
        if found == self._passed:
            return None
        if (problem := ill_posedness(case, found, time)) or dt is None or case.time.adaptive:
            return problem
        limit, index = min(
            (longest_stable(dt, partial(self._is_stable, index=index, found=each)), index)
            for index, each in enumerate(found)
        )
        if limit == dt:
            self._passed = found
            return None
        if found[index] != of_diffusion(found[index].decay):
            return breach(case, limit, f"the transport of {case.names[index]}", time)
        return (
            f"{_past(case, limit)} the diffusion of {case.names[index]} on the {case.grid.stencil.name} "
            f"stencil. Use a dt of at most {_rounded_down(limit):.6g}, leave dt out for adaptive steps, "
            'or set time.method = "imex2" for long ones'
        )

    def _is_stable(self, dt: float, index: int, found: Findings[float]) -> bool:
        grid, linear, (decay, drift, rotation) = self._case.grid, semidiscretise(self._case).linear, found[:3]
        split, amplification = self._method.split, self._method.amplification
        solved = second = 0.0
        """The implicit part's decay in the shortest wave, and what its second derivatives give of that."""
        if split:
            beyond, second = linear.beyond_diffusion[index]
            solved, second = found.diffusion + beyond.decay, found.diffusion + second
            decay, drift, rotation = np.maximum(0.0, np.subtract(found[:3], (solved, *beyond[1:]))).tolist()
        if not (decay or drift or rotation or found.wall):
            return True
        # Explicit fluxes through an edge feed a layer that is as thick as diffusion reaches in one step.
        if split and dt * found.wall > 1.5 + 0.5 * math.sqrt(1 + dt * solved / grid.dimensions):
            return False
        # No Runge-Kutta method here keeps a field positive for longer than Euler's does.
        if found.negative < math.inf and dt * decay > 2 * (1 + 1e-12):
            return False
        # Under dealiasing a split method's explicit part feeds no short wave.
        phases = np.linspace(0, np.pi * (2 / 3 if grid.dealias and split else 1), 65)[:, None, None]
        if grid.stencil.spectral:
            shape, slope = (phases / np.pi) ** 2, phases / np.pi
        else:
            shape, slope = np.sin(phases / 2) ** 2, np.sin(phases)
        # A fourth derivative damps the middling waves far less than a second does.
        lower = min(decay, max(0.0, found.second - second))
        explicit = lower * shape + (decay - lower) * shape**2
        implicit = second * shape + (solved - second) * shape**2
        with np.errstate(all="ignore"):
            real = np.abs(amplification(-dt * explicit, -dt * np.maximum(implicit, 0)))
            moving = -decay * shape + 1j * (drift * slope + rotation * shape)
            folds = np.log(np.abs(amplification(dt * moving, -dt * solved * shape)).max())
        allowed = max(0.0, -found.own_slope) + linear.fastest_growth + FOLDS / max(self._case.time.end, dt)
        return bool(real.max() <= 1 + 1e-12 and folds <= min(dt * allowed, 0.1))
