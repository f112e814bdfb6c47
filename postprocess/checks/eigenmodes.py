"""The leading left eigenvectors of the lattice's own Jacobian, as the modes where waves are not.

A mode's parts in each species span a small problem (Galerkin's method) with the same eigenvalue. A split
method has slightly other modes, and they are sought there too: exactly, where the reactions are the same in
every cell, as under a mask. The lattice is small, so all that this leaves out, nonlinear terms included, is
summed along a coarse path from the first frame.

A limiter on advection is not linear however faint a disturbance is. There the path takes the run's own steps,
and the modes serve only to compare its end with the second frame.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.numpy_rates import LatticeRates
from mpird.discretisation.scheme import diffusion_scheme
from mpird.equations.system import System, whole_system
from mpird.equations.waves import is_limited
from mpird.methods.split import DELTA, GAMMA
from mpird.methods.waves import solved_matrices
from mpird.solvers.resolvent import Solve, block_sizes, fastest_rate, resolvent
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.checks.modes import STRIDE, Modes
from postprocess.measures.transforms import inverse, lattice_axes, transform, wave_vectors
from postprocess.medium.analysis import MediumTheory, analyse
from postprocess.medium.lattice import Lattice
from postprocess.theory.states import varying_medium

PATH = (1 / 512,) * 16 + (1 / 32,) * 31
"""The path's steps, as shares of the time between frames. They start short, while rough noise smooths out."""
LARGE = 50_000
"""With so many unknowns, two pairs of frames are measured, and otherwise four."""
REPLAYED = 2**25
"""The most steps × unknowns between two frames under a limiter. A small lattice costs as 20,000 unknowns."""
Solver = Callable[[float], Solve]
"""From a shift to b -> (shift M - S)^-1 b, where S is the part of the rates that a step takes implicitly."""


def eigenvectors_of(run: Run, near: Array | None = None) -> "Eigenvectors | str":
    """About the steady state near the case's start, or `near` these fields; or why there are none."""
    if isinstance(medium := analyse(run.case, near=near, left=True), str):
        return medium
    return Eigenvectors(run, medium) if len(medium.eigenmodes.values) else "no mode grows or decays here"


class Eigenvectors(Modes):
    name, ring_name = "the medium's leading modes", "the medium's modes near number {:.0f}"

    def __init__(self, run: Run, medium: MediumTheory) -> None:
        super().__init__(run)
        self.medium, rates, left, count = medium, medium.rates, medium.eigenmodes, len(run.case.species)
        strided = [slice(None, None, run.stride)] * len(rates.cells)
        self.state = rates.fields(medium.state)[(slice(None), *strided)]
        self._solver = lru_cache(2)(lambda shift: resolvent(medium.jacobian, shift * rates.mass))
        self.limited = is_limited(whole_system(run.case)) or rates.limits_noise(medium.state)
        self.ranges, self.drifts = np.array(list(medium.ranges.values())), bool(left.values.imag.any())
        self.conditioned = left.conditioned
        self.most_pairs = 4 if len(medium.state) < LARGE else 2
        self.obstacle = STRIDE if run.stride > 1 else None
        if any(each.noise and "t" in each.noise.expression.needs for each in run.case.species):
            self.obstacle = "the noise varies in time"
        local = block_sizes(Lattice(run.case, reactions_only=True).jacobian(medium.state), count)
        self.couplings = local + abs(left.values[0]) * np.eye(count)
        self.reaction_rate = float(np.abs(np.linalg.eigvals(local)).max())
        parts = left.vectors.reshape(len(left.values), count, -1)[:, self.free]
        lengths = np.linalg.norm(parts, axis=2)
        self._shapes = parts / np.where(lengths > 0, lengths, 1)[..., None]
        self.places = self.rings = np.arange(1, len(parts) + 1)
        # At worst the field is even across all but one axis.
        self.coherence = np.full((len(parts), 1), parts.shape[2] ** (0.5 - 0.5 / run.case.grid.dimensions))
        self.uniform_share = np.abs(self._shapes.sum(axis=2)).max(axis=1, keepdims=True) / self.coherence
        whole = self._galerkin(lambda vector: medium.jacobian @ vector)
        # The least change that gives the eigenvalue exactly. Only a constraint or rounding needs any.
        weights = (lengths / np.linalg.norm(lengths, axis=1, keepdims=True))[:, None]
        whole = whole + weights.swapaxes(1, 2) @ (left.values[:, None, None] * weights - weights @ whole)
        self._solved, self._own_solver = _solved_part(medium, self.method.split)
        self.solved = self._galerkin(self._solved)
        self.explicit = whole - self.solved

    def _parts(self, vector: Array) -> Array:
        """[mode, species]"""
        fields = vector.reshape(len(self.free), -1)[self.free]
        return np.asarray(np.einsum("msc,sc->ms", self._shapes, fields))

    def _galerkin(self, operator: Callable[[Array], Array]) -> Array:
        units, count = np.eye(len(self.free))[self.free], len(self._shapes)
        pairs = (pair for shape in self._shapes for pair in zip(units, shape.conj(), strict=True))
        images = np.reshape([operator(np.outer(*pair).ravel()) for pair in pairs], (count, *units.shape, -1))
        return np.asarray(np.einsum("mrc,msrc->mrs", self._shapes, images[:, :, self.free]))

    def precedence(self, rates: Array) -> Array:
        return np.asarray(np.abs(rates - self.medium.eigenmodes.values[:, None]))

    @property
    def stability(self) -> str:
        kind, text = self.medium.kind.replace("steady", "base"), self.medium.state_text
        outcome = "under a limiter" if self.limited else f"{'un' * bool(self.growing.any())}stable"
        return f"the {kind} state ({text}) is {outcome} on this lattice"

    def power(self, squares: Array) -> Array:
        return np.asarray(np.einsum("msc,sc->ms", np.abs(self._shapes) ** 2, squares))

    def project(self, frame: Frame) -> tuple[Array, Array, Array, Array | float]:
        amplitude = self.on_branches(self._parts(self.departure(frame, views.whole(self.run))[1]))
        return amplitude, np.zeros(amplitude.shape), np.zeros(amplitude.shape), 0.0

    def _path(
        self, departure: Array, steps: Iterable[float], solver: Solver, order: int = 2
    ) -> Iterator[Array]:
        """By the IMEX Euler method, or Ascher, Ruuth and Spiteri's (2, 2, 2) method, in increments."""
        rates, state = self.medium.rates, self.medium.state
        yield departure
        for step in steps:
            shift, now = 1 / (step * (GAMMA if order > 1 else 1)), rates(state + departure)
            change = solver(shift)(now)
            if order > 1:
                linear, later = shift * rates.mass * change - now, rates(state + departure + change)
                change = solver(shift)((DELTA * now + (1 - DELTA) * later + (DELTA - GAMMA) * linear) / GAMMA)
            yield (departure := departure + change)

    def _forcing(self, departure: Array) -> Array:
        """[2, mode]: what the small problem leaves out of the rates, and of their explicit linear part."""
        medium, parts = self.medium, self._parts(departure)[..., None]
        rates = medium.rates(medium.state + departure), medium.jacobian @ departure - self._solved(departure)
        within = (np.array([self.explicit + self.solved, self.explicit]) @ parts)[..., 0]
        return self.on_branches([self._parts(each) for each in rates] - within, forcing=True)[..., 0]

    def added(self, first: Frame, second: Frame) -> tuple[Array, Array]:
        added, error = (self._replayed if self.limited else self._summed)(first, second)
        # The other branches are no modes of the lattice.
        others = (0, 0), (0, self.rates.shape[1] - 1)
        return np.pad(added[:, None], others), np.pad(error[:, None], others, constant_values=np.inf)

    def _replayed(self, first: Frame, second: Frame) -> tuple[Array, Array]:
        """By the run's own method if the path has it, and else in steps half as long as the run's."""
        span, count, case = second.time - first.time, second.step - first.step, self.case
        state, before = self.departure(first, views.whole(self.run))
        expected = self.project(first)[0][:, 0] * np.exp(self.rates[:, 0] * span)
        whole_steps = self.dt and abs(span / self.dt - count) < 1e-6
        alike = whole_steps and self.method.name in ("euler", "imex-euler", "imex2") and not case.constrained
        # The limiter's terms are explicit, so the flow bounds the step.
        flow = fastest_rate(self.medium.jacobian - self.medium.jacobian.T) / 2
        count = count if alike else max(count, int(span * flow) + 1)
        if any(each.noise for each in case.species) or count * (len(before) + 20_000) > REPLAYED:
            return 0 * expected, np.full(len(expected), np.inf)

        def end(start: Array, steps: int, order: int) -> Array:
            solver = self._own_solver if alike else self._solver
            path = self._path(start, [span / steps] * steps, solver, order)
            return self.on_branches(self._parts(deque(path, 1)[0]))[:, 0]

        found = end(before, count, self.method.order) if alike else end(before, 2 * count, 2)
        # A limiter can make the field chaotic, so the path that gives the error starts a little apart too.
        apart = 1e-5 * np.abs(before) + np.finfo(first.precision).eps * np.abs(state + before)
        twin = before + apart * np.random.default_rng(0).normal(size=len(before))
        misses = np.abs(found - end(twin, count, min(self.method.order, 2)))
        return found - expected, 2 * misses + misses.max() + 0.01 * np.abs(found - expected)

    def _summed(self, first: Frame, second: Frame) -> tuple[Array, Array]:
        span, method, rates = second.time - first.time, self.method, self.rates[:, 0]
        before, after = (self.departure(each, views.whole(self.run))[1] for each in (first, second))
        path = self._path(before, (float(f"{share * span:.12g}") for share in PATH), self._solver)
        times, rough = span * np.cumsum([0, *PATH]), np.r_[0:17:2, 18 : len(PATH) : 2, -1]
        terms, leftovers = np.swapaxes([self._forcing(each) for each in path], 0, 1)
        carried = np.exp(np.outer(span - times, rates))
        forcing = carried * terms
        added, gross = (np.trapezoid(each, times, axis=0) for each in (forcing, np.abs(forcing)))
        error = np.abs(added - np.trapezoid(forcing[rough], times[rough], axis=0))
        # If the run left the path, its terms end up different, and that measures by how much.
        strayed = np.abs(self._forcing(after)[0] - terms[-1])
        error += strayed * np.trapezoid(np.abs(carried).T * times / span, times)
        # The run's own path, and its sum along it, are right to first order; with adaptive steps, to second.
        dt = span / max(second.step - first.step, 1) * (1 + 2 * method.adaptive)
        share = np.minimum(1, dt * (self.reaction_rate + np.abs(rates)))
        unsure = 0.02 + (self.reaction_rate * span * PATH[-1]) ** 2 / 4 + share ** (1 + method.adaptive)
        # Large terms could cancel a wrong rate, so they count as less and less sure.
        expected = np.abs(carried[0] * self.project(first)[0][:, 0])
        unsure += gross / expected / np.minimum(1, span * np.abs(rates)) / 4
        error += gross * np.minimum(1, unsure) + dt * np.abs(np.diff(forcing, axis=0)).sum(axis=0)
        if method.split:
            # Splitting adds dt R du/dt. In the first steps, which smooth rough noise, it does at any order.
            order = np.minimum(1, 2 * share) if method.order > 1 and first.step else 1
            error += dt * order * np.abs(np.trapezoid(carried, leftovers, axis=0))
        if method.gates and (varying_medium(self.case) or not self.medium.uniform):
            # A gate's step was predicted from its mean rate, but each cell's has its own.
            error += share * span * np.abs(rates) * expected
        return added, error


def _solved_part(medium: MediumTheory, split: bool) -> tuple[Callable[[Array], Array], Solver]:
    """What a split method solves for: by transforms where it can, and otherwise each species' diffusion."""
    rates, case = medium.rates, medium.rates.case
    if not split:
        return np.zeros_like, lambda shift: lambda vector: vector / shift
    if not case.derived(System).has_modes:
        diffusion = LatticeRates(case, diffusion_scheme(case)).jacobian(medium.state)
        return diffusion.dot, lru_cache(1)(lambda shift: resolvent(diffusion, shift))
    bases = [lattice_axes(case.grid, 1, each) for each in case.species]
    symbols = np.array([solved_matrices(case, wave_vectors(axes)) for axes in bases])

    def times(matrices: Array, vector: Array) -> Array:
        modes = np.stack(list(map(transform, rates.fields(vector), bases)), axis=-1)
        products = np.einsum("r...rs,...s->r...", matrices, modes)
        return rates.vector(np.array(list(map(inverse, products, bases))))

    @lru_cache(1)
    def solver(shift: float) -> Solve:
        inverses = np.linalg.inv(shift * np.eye(len(bases)) - symbols)
        return lambda vector: times(inverses, vector).real

    return lambda vector: times(symbols, vector), solver
