"""Every method with dense matrices: no transform, no iteration, and SciPy's matrix exponential."""

import numpy as np
from scipy.linalg import expm

from mpird.case.model import SIDES
from tests.reference import Reference


def waves(case, species, axis):
    """The wavenumbers that an axis allows, and a matrix with one wave in each column."""
    cells, length = case.grid.cells[axis], case.grid.size[axis]
    counts, places = np.arange(cells), (np.arange(cells)[:, None] + 0.5) * length / cells
    if case.grid.periodic[axis] or axis >= case.grid.dimensions:
        wavenumbers = 2 * np.pi / length * (counts - cells // 2)
        return wavenumbers, np.exp(1j * wavenumbers * places)
    fixed = [species.walls[side].kind == "value" for side in SIDES[axis]]
    wavenumbers = np.pi / length * (counts + sum(fixed) / 2)
    return wavenumbers, (np.sin if fixed[0] else np.cos)(wavenumbers * places)


def of_modes(case, species, axis, factor):
    wavenumbers, basis = waves(case, species, axis)
    return (basis * factor(wavenumbers) @ np.linalg.inv(basis)).real


def phi_matrices(matrix):
    """exp, phi1, phi2 and phi3 of a matrix are the top row of one larger exponential."""
    size = len(matrix)
    larger = np.eye(4 * size, k=size)
    larger[:size, :size] = matrix
    return np.split(expm(larger)[:size], 4, axis=1)


class Matrices(Reference):
    """States are [species, cell, 1] inside a step, so that `@` applies each species' matrix."""

    def __init__(self, case):
        super().__init__(case)
        self.shape = self.inside.shape
        self.identity = np.eye(self.inside.size)
        self.kept = self.identity
        self.operators, self.sources = {}, {}
        if case.grid.dealias:
            self.kept = np.array([np.kron(self._kept(each, 1), self._kept(each, 0)) for each in case.species])

    def _kept(self, species, axis):
        limit = 2 / 3 * np.pi / self.grid.spacing[axis]
        return of_modes(self.case, species, axis, lambda q: abs(q) < limit - 1e-9)

    def diffusion(self, species, values, time):
        if not self.grid.stencil.spectral:
            return super().diffusion(species, values, time)
        along_x, along_y = (
            species.diffusion[axis].constant * of_modes(self.case, species, axis, lambda q: -(q**2))
            for axis in (0, 1)
        )
        return values @ along_x.T + along_y @ values

    def _diffuse(self, values, time):
        rates = [self.diffusion(each, values.reshape(self.shape), time) for each in self.case.species]
        return np.reshape(rates, (len(rates), -1, 1))

    def walls(self, time):
        if time not in self.sources:
            self.sources[time] = self._diffuse(np.zeros(self.shape), time)
        return self.sources[time]

    def operator(self, time):
        changes = any("t" in axis.expression.needs for each in self.case.species for axis in each.diffusion)
        time = time if changes else 0.0
        if time not in self.operators:
            columns = [self._diffuse(unit, time) for unit in self.identity]
            self.operators[time] = np.concatenate(columns, axis=2) - self.walls(time)
        return self.operators[time]

    def reaction(self, values, time, step=0, dt=1.0):
        seen, rates = self.clipped(values.reshape(-1, *self.shape)), []
        for species, own in zip(self.case.species, seen, strict=True):
            rate = self.value(species.reaction, self.columns, self.rows, time, seen)
            low, high = species.clip or (-np.inf, np.inf)
            room = np.maximum(np.minimum(own + dt * rate - low, high - own - dt * rate), 0) / dt
            rates.append(
                self.inside * (rate + np.clip(self.noise(species, seen, time, step, dt), -room, room))
            )
        return self.kept @ np.reshape(rates, values.shape)

    def rates(self, state, time, step=0, dt=1.0):
        values = state.reshape(len(state), -1, 1)
        rates = self.reaction(values, time, step, dt) + self.operator(time) @ values + self.walls(time)
        low, high = np.array([each.clip or (-np.inf, np.inf) for each in self.case.species]).T[
            ..., None, None
        ]
        return np.where(np.where(rates < 0, values == low, values == high), 0, rates).reshape(state.shape)

    def implicit(self, start, time, dt):
        return np.linalg.solve(self.identity - dt * self.operator(time), start + dt * self.walls(time))

    def imex_euler(self, values, time, step, dt):
        return self.implicit(values + dt * self.reaction(values, time, step, dt), time + dt, dt)

    def imex2(self, values, time, step, dt):
        gamma, delta = 1 - 1 / np.sqrt(2), -1 / np.sqrt(2)
        first, early = self.reaction(values, time), time + gamma * dt
        stage = self.implicit(values + gamma * dt * first, early, gamma * dt)
        explicit = delta * first + (1 - delta) * self.reaction(stage, early)
        implicit = (1 - gamma) * (self.operator(early) @ stage + self.walls(early))
        return self.implicit(values + dt * (explicit + implicit), time + dt, gamma * dt)

    def etdrk4(self, values, time, step, dt):
        def forcing(stage, fraction):
            return self.reaction(stage, time + fraction * dt) + self.walls(time + fraction * dt)

        half, weight, *_ = np.stack([phi_matrices(dt / 2 * each) for each in self.operator(0)], axis=1)
        whole, one, two, three = np.stack([phi_matrices(dt * each) for each in self.operator(0)], axis=1)
        at_start = forcing(values, 0)
        a = half @ values + dt / 2 * weight @ at_start
        at_a = forcing(a, 0.5)
        at_b = forcing(half @ values + dt / 2 * weight @ at_a, 0.5)
        at_c = forcing(half @ a + dt / 2 * weight @ (2 * at_b - at_start), 1)
        return whole @ values + dt * (
            (one - 3 * two + 4 * three) @ at_start
            + (2 * two - 4 * three) @ (at_a + at_b)
            + (4 * three - two) @ at_c
        )

    def step(self, state, time, step, dt):
        method = getattr(self, self.case.time.method.replace("-", "_"), None)
        if method is None:
            return super().step(state, time, step, dt)
        values = self.clipped(state).reshape(len(state), -1, 1)
        return self.clipped(method(values, time, step, dt).reshape(state.shape))
