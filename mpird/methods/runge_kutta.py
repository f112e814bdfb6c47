"""Explicit Runge-Kutta methods with a fixed step: each is its Butcher tableau."""

from copy import copy

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.runge_kutta import ButcherTableau, gates, runge_kutta_scheme
from mpird.discretisation.scheme import Scheme
from mpird.methods.base import Method, transform_copies


class RungeKutta(Method):
    stepper = "explicit:CompiledFixed"

    def __init__(self, name: str, order: int, tableau: ButcherTableau, aliases: tuple[str, ...] = ()) -> None:
        self.name, self.order, self.tableau, self.aliases = name, order, tableau, aliases
        self.stability_interval = tableau.stability_interval
        self.takes_noise = len(tableau.b) == 1

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        one = np.eye(reaction.shape[-1])
        rates: list[Array] = []
        for row in self.tableau.a:
            rates.append((reaction + diffusion * one) @ sum(map(np.multiply, row, rates), one))
        return sum(map(np.multiply, self.tableau.b, rates), one)

    def scheme(self, case: Case) -> Scheme | None:
        return None if case.grid.stencil.spectral else runge_kutta_scheme(case, self.tableau, self.gates)

    def copies(self, case: Case) -> float:
        if case.grid.stencil.spectral:
            return transform_copies(case) + 3 + 2 * case.grid.dealias + len(self.tableau.b)
        return 1


class RushLarsen(RungeKutta):
    """Euler's method, with each gate relaxed exactly while the rest stand still (Rush and Larsen, 1978)."""

    _species = 0

    def for_case(self, case: Case) -> Method:
        fitted = copy(self)
        fitted.gates, fitted._species = case.derived(gates), len(case.species)
        return fitted

    def amplification(self, reaction: Array, diffusion: Array) -> Array:
        """Euler's, for a matrix that is not of all the species."""
        if reaction.shape[-1] == self._species:
            z = (np.diagonal(reaction, 0, -2, -1) * np.isin(range(self._species), self.gates))[..., None]
            reaction = reaction * np.where(z, np.expm1(z) / np.where(z, z, 1), 1)
        return super().amplification(reaction, diffusion)


EULER = RungeKutta("euler", 1, ButcherTableau(a=((),), b=(1.0,), stability_interval=2.0), ("forward-euler",))
"""Euler (1768). With noise it is Euler-Maruyama (Maruyama, 1955)."""
HEUN = RungeKutta("heun", 2, ButcherTableau(a=((), (1.0,)), b=(0.5, 0.5), stability_interval=2.0))
"""The explicit trapezoidal rule (Heun, 1900)."""
_CLASSICAL = ButcherTableau(((), (0.5,), (0.0, 0.5), (0.0, 0.0, 1.0)), (1 / 6, 1 / 3, 1 / 3, 1 / 6), 2.785)
RK4 = RungeKutta("rk4", 4, _CLASSICAL, ("runge-kutta-4",))
"""Kutta (1901)."""
RUSH_LARSEN = RushLarsen("rush-larsen", 1, EULER.tableau)
