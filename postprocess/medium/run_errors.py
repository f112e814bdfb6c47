"""What a correct run adds to each mode's amplitude by its own steps, rounding and noise."""

from dataclasses import replace

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Formula
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.equations.system import System
from mpird.expressions.tree import number
from mpird.solvers.resolvent import fastest_rate, in_units
from mpird.storage.reading import Frame
from postprocess.medium.linearisation import LinearisedMedium
from postprocess.medium.stepped_modes import SteppedModes

ADAPTIVE = 0.005
"""The share of a rate that adaptive steps are allowed."""


def rate_scale(eigenvalues: Array) -> Array:
    """What errors in a growth rate are shares of. An oscillation that barely grows has its frequency."""
    return np.asarray(np.maximum(np.abs(eigenvalues.real), 0.1 * np.abs(eigenvalues.imag)))


class RunErrors:
    """Arrays are by mode, and departures from the base state are in the Jacobian's units."""

    def __init__(self, linearised: LinearisedMedium, modes: SteppedModes) -> None:
        self._linearised, self._modes = linearised, modes
        self._method, self._values, self._left = modes.method, modes.eigenvalues, modes.vectors
        self._case = case = linearised.rates.case
        local = LatticeRates(case, quiet_rates(case, reactions_only=True))
        self.reaction_rate = fastest_rate(in_units(local.jacobian(linearised.state), linearised.units))

    def is_clipped(self, path: Array) -> bool:
        linearised = self._linearised
        values = (linearised.state + path * linearised.units).reshape(len(path), len(self._case.species), -1)
        return any(
            each.clip and np.abs(np.clip(own, *each.clip) - own).max() > 1e-9 * np.ptp(own)
            for each, own in zip(self._case.species, values.swapaxes(0, 1), strict=True)
        )

    def bounds(
        self, frames: tuple[Frame, Frame], times: Array, path: Array, carried: Array, forcing: Array
    ) -> dict[str, Array]:
        """By cause. `carried` [time, mode] is the gain from each time on the path to its end.

        `forcing` is the nonlinear terms' rate of change of each amplitude, times that gain.
        """
        span, steps = times[-1], max(frames[1].step - frames[0].step, 1)
        gain = np.abs(carried).max(axis=0)
        values = self._linearised.state / self._linearised.units + path[[0, -1]]
        # Rounding is partly independent from cell to cell, and partly the same in all.
        level = gain * (
            3 * np.sqrt(values**2 @ np.abs(self._left.T) ** 2) + np.abs(values @ self._left.T)
        ).max(axis=0)
        rounding = level * (np.finfo(frames[0].precision).eps + steps * np.finfo(self._case.precision).eps)
        rounding += gain * self._modes.residuals * span * np.linalg.norm(path, axis=1).max()
        stepping = self._stepping(frames, times, path, carried, forcing)
        stepping += self._modes.last_step_errors(span, steps, path[-1])
        if self._method.adaptive:
            floor, start = 10 * self._case.time.tolerance * level, np.abs(self._left @ path[0])
            expected = np.abs(carried[0]) * start
            stepping = (
                np.minimum(stepping, steps * floor) + ADAPTIVE * span * rate_scale(self._values) * expected
            )
            # A mode that dies away below the tolerance is damped, but no longer followed.
            stepping += np.where(expected < np.minimum(floor, 0.1 * start), np.minimum(floor, start), 0)
        return {"rounding": rounding, "step": stepping, "noise": self._noise(times, path, carried)}

    def _stepping(
        self, frames: tuple[Frame, Frame], times: Array, path: Array, carried: Array, forcing: Array
    ) -> Array:
        """From the modified equation: a first-order step adds dt J F / 2, and a split one dt R F as well."""
        span, adaptive = times[-1], self._method.adaptive
        dt = span / max(frames[1].step - frames[0].step, 1) * (1 + 2 * adaptive)
        modes, higher = self._modes, self._method.order - 1
        changes, weights = np.diff(path, axis=0), (carried[1:] + carried[:-1]) / 2
        share = np.minimum(1, dt * (np.maximum(self.reaction_rate, modes.split_rates) + np.abs(self._values)))
        # The first steps smooth rough noise, and are of first order in that whatever the method.
        order = np.minimum(1, 2 * share) if higher and frames[0].step else 1
        splitting = np.abs((weights * (changes @ modes.leftovers.T)).sum(axis=0))
        bound: Array = 1.5 * dt * order * splitting
        # The run's own path, and its own sum along it, are each right to first order at least;
        # with adaptive steps, to second.
        bound += share ** (1 + adaptive) * np.trapezoid(np.abs(forcing), times, axis=0)
        bound += dt * np.abs(np.diff(forcing, axis=0)).sum(axis=0)
        bound += 1.5 * np.abs(np.trapezoid(carried * (path @ modes.leaks.T), times, axis=0))
        gained = np.abs((weights * (changes @ self._left.T)).sum(axis=0))
        system = System(self._case)
        if modes.splits and not adaptive and system.has_transport and system.has_modes:
            # The method solves for more than diffusion, so it splits the rates elsewhere than was predicted.
            bound += np.minimum(1, 2 * share) ** min(self._method.order, 2) * gained
        if adaptive:
            own = dt * np.abs(self._values)
            # The default may turn to a method of second order, whatever order it starts with.
            bound += own * np.minimum(1, own / 3) * gained
        return bound

    def _noise(self, times: Array, path: Array, carried: Array) -> Array:
        """Four standard deviations of what the species' noise adds."""
        case, linearised = self._case, self._linearised
        if not any(each.noise for each in case.species):
            return np.zeros(len(self._values))
        if any(each.noise and "t" in each.noise.expression.needs for each in case.species):
            return np.full(len(self._values), np.inf)
        # As if each species' noise were its reaction.
        zero = Formula("noise", "0", number(0), number(0))
        loud = replace(
            case,
            species=tuple(replace(each, rate=None, reaction=each.noise or zero) for each in case.species),
        )
        strength = LatticeRates(loud, quiet_rates(loud, reactions_only=True))
        strengths = np.array([strength(linearised.state + each * linearised.units) for each in path])
        variances = (strengths / linearised.units) ** 2 @ np.abs(self._left.T) ** 2
        variance = np.trapezoid(np.abs(carried) ** 2 * variances, times, axis=0) / np.prod(case.grid.spacing)
        return np.asarray(4 * np.sqrt(variance))
