"""Waves as the modes of a uniform state. A frame is read one slab at a time."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.ndimage import uniform_filter1d

from mpird.arrays import Array
from mpird.equations.system import System
from mpird.equations.waves import LIMITER, is_limited
from mpird.methods.waves import elimination
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.checks.modes import STRIDE, Modes, read_state, split_rates
from postprocess.measures.origin import sparse_sample
from postprocess.measures.transforms import lattice_axes, transform, wave_vectors
from postprocess.medium.lattice import GROWING, Lattice
from postprocess.plain import state_text
from postprocess.theory.linearisation import Linearisation
from postprocess.theory.onset import is_expandable
from postprocess.theory.states import flattened, held_state, varying_medium, wave_obstacle
from postprocess.theory.stimulus import at_rest

MOST_MODES = 2**14
FORCING_CELLS = 2**22
RINGS = 40
"""Up to the edge of the dispersion curve. Beyond it they widen."""


def uniform_theory(run: Run, origin: Array | None) -> Linearisation | str:
    """Of the uniform state that a run starts from, or why there is none. `origin` is its `own_state`."""
    case = at_rest(flattened(run.case))[0]
    kinetics = case.derived(System).kinetics
    if run.case.grid.metric.grows:
        return GROWING
    if (varying := varying_medium(case)) or kinetics is None:
        return f"{varying or 'a kernel varies'}, so the theory of a uniform medium does not apply"
    if (state := origin if (held := held_state(case)) is None else held) is None:
        return "the reactions have no uniform steady state that this start could reach"
    # The mean of noise about zero is no scale to measure that noise by.
    cells = sparse_sample(run, [0])[0]
    level = np.where(
        2 * np.abs(state) < np.minimum(cells.max(1, initial=0), -cells.min(1, initial=0)), 0.0, state
    )
    if not (steady := kinetics.is_steady(np.array([level, state]))).any():
        return "the walls hold the species away from any uniform steady state"
    theory = Linearisation(case, level if steady[0] else state)
    if not theory.smooth:
        return "the rates have no derivative at the uniform state"
    if theory.dispersion.ill_posed:
        return "the equations are ill-posed at the uniform state: ever shorter waves grow without bound"
    return theory


def waves_of(run: Run, theory: Linearisation) -> "Waves | str":
    """Or why the lattice's own rates do not act on each faint wave as its matrix does."""
    case, grid = run.case, run.case.grid
    if obstacle := wave_obstacle(case) or (is_limited(theory.system) and LIMITER):
        return obstacle
    if any(each.noise and each.noise.expression.needs - {"species"} for each in case.species):
        return "the noise varies in space or time"
    if theory.waves.far and math.prod(grid.cells) > FORCING_CELLS:
        return f"with terms that reach far, waves are checked on at most {FORCING_CELLS:,} cells"
    # A small lattice of the same cells and walls shows it. A term that reaches far needs the whole.
    cells = tuple(min(count, 3 * grid.order + 1 - axis) for axis, count in enumerate(grid.cells))
    small = replace(grid, cells=cells, size=tuple(np.multiply(cells, grid.spacing).tolist()))
    closed = all(wall.is_closed for each in case.species for wall in each.walls.values())
    if grid.stencil.spectral or (closed and grid.order == 2 and is_expandable(theory.system)):
        return Waves(run, theory)
    lattice = Lattice(case if theory.waves.far else replace(case, grid=small))
    state, axes = np.repeat(theory.state, lattice.inside.size), lattice_axes(small, 1, case.species[0])
    if lattice.limits_noise(state):
        return LIMITER
    if theory.waves.far:
        return Waves(run, theory)
    jacobian, field = lattice.jacobian(state), np.random.default_rng(0).normal(size=cells[::-1])
    matrices, field = theory.waves.whole(wave_vectors(axes)), field - field.mean()
    for index, unit in enumerate(np.eye(len(theory.state))):
        found = transform(lattice.fields(jacobian @ np.outer(unit, field).ravel()), axes)
        expected = np.moveaxis(matrices[..., index], -1, 0) * transform(field, axes)
        misses, sizes = lattice.largest(found - expected), lattice.largest(expected)
        if (misses > 1e-6 * sizes + 1e-12 * sizes.max()).any():
            return "waves are not the modes of these operators between these walls"
    return Waves(run, theory)


class Waves(Modes):
    """Those that a run's walls allow: all on a small lattice, a selection on a large one."""

    name, ring_name = "small waves", "waves of q = {:.3g}"

    def __init__(self, run: Run, theory: Linearisation) -> None:
        super().__init__(run)
        self.theory, self.axes = theory, lattice_axes(run.case.grid, run.stride, run.case.species[0])
        self.ranges, self.couplings = np.column_stack([theory.state] * 2), np.abs(theory.jacobian)
        self.reaction_rate, self.divisible = theory.dispersion.reaction_rate, not theory.waves.far
        if is_expandable(theory.system):
            self.nonlinear_terms = ("reactions",)
        self.state = np.broadcast_to(theory.state, (*(axis.cells for axis in self.axes), len(theory.state))).T
        self.obstacle = STRIDE if run.stride > 1 and any(axis.ends for axis in self.axes) else None
        self._kept = [self._select(axis) for axis in range(len(self.axes))]
        self.vectors = self._each_mode([axis.wavenumbers for axis in self.axes])
        """[axis, mode]"""
        self.explicit, self.solved = theory.waves.parts(self.vectors)
        self.drifts = bool(np.iscomplex(self.explicit + self.solved).any())
        self.places = np.linalg.norm(self.vectors, axis=0)
        position = self.places / min(theory.dispersion.extent, self.places.max() or 1.0)
        widened = np.minimum(position, 1 + np.log(np.maximum(position, 1)) / 4)
        self.rings = np.ceil(RINGS * widened).astype(int)
        even = self._each_mode([np.where(axis.wavenumbers == 0, axis.cells, 1) for axis in self.axes])
        ones = self._each_mode([np.abs(axis.transform(np.ones(axis.cells), -1)) for axis in self.axes])
        self.coherence = np.sqrt(even.prod(axis=0))[:, None]
        self.uniform_share = ones.prod(axis=0)[:, None] / self.coherence

    def _each_mode(self, lines: list[Array]) -> Array:
        """[axis, mode], from a value for each wave along each axis."""
        kept = [line[chosen] for line, chosen in zip(lines, self._kept, strict=True)]
        return np.array([each.ravel() for each in np.meshgrid(*kept[::-1], indexing="ij")[::-1]])

    def _select(self, at: int) -> Array:
        """Indices along one axis. Real data mirror their Fourier modes, so one axis needs only half."""
        axis, whole, grid = self.axes[at], views.whole(self.run), self.case.grid
        most = max(int(MOST_MODES ** (1 / len(self.axes))), MOST_MODES * axis.cells // whole.cells)
        # The shortest spectral wave has no slope, so div(c grad v) leaves it alone, unlike a Laplacian.
        top = axis.cells - 1 if axis.ends else (axis.cells - grid.stencil.spectral) // 2
        chosen = np.arange(top + 1)
        if top > most:
            # The strongest along one line of the first frame too: a run may start from a single wave.
            line = whole.middle(*(each for each in range(len(whole)) if each != len(whole) - 1 - at))
            values = read_state(self.run.frames[0], self.case, line).reshape(-1, axis.cells)
            strongest = np.abs(axis.transform(values, -1))[:, : top + 1].argsort(axis=1)[:, -4:]
            band = min(top, self.theory.dispersion.extent / axis.resolution)
            spreads = chosen[: most // 8], np.linspace(0, band, most // 2), np.linspace(0, top, most // 4)
            chosen = np.unique(np.concatenate([*spreads, strongest.ravel()]).round().astype(int))
        halved = all(each.ends for each in self.axes[:at])
        return chosen if halved or axis.ends else np.union1d(chosen, -chosen % axis.cells)

    @property
    def band(self) -> tuple[float, float] | None:
        """From the longest to the shortest wave that grows."""
        growing = self.places[self.growing]
        return (float(growing.min()), float(growing.max())) if growing.size else None

    @property
    def marginal(self) -> bool:
        """Does a wave, and not just a conserved total, neither grow nor decay?"""
        finite = 0 < self.theory.dispersion.fastest[0] < np.inf
        return finite and abs(self.leading) < 1e-4 * self.reaction_rate

    @property
    def pace(self) -> float:
        # At a threshold the fastest wave stands still, so time those around it.
        return 0.01 * self.reaction_rate if self.marginal else abs(self.leading) or self.reaction_rate

    @property
    def sure_decay(self) -> float:
        # A slow uniform mode may outlast every wave.
        rates = self.leading, self.theory.dispersion.fastest[1]
        return min((-each for each in rates if each < 0), default=0)

    @property
    def stability(self) -> str:
        dispersion, values = self.theory.dispersion, zip(self.case.names, self.theory.state, strict=True)
        if self.band:
            local = dispersion.kind in ("oscillatory", "unstable")
            kind = f"{dispersion.kind} without diffusion" if local else "unstable"
        elif self.marginal:
            kind = "at the linear threshold"
        elif dispersion.bands:
            return "no unstable wave fits on this lattice: it is below the critical length, or between modes"
        else:
            kind = "stable" if self.leading < -1e-8 * self.reaction_rate else "neutral"
        return f"the uniform state ({state_text(dict(values))}) is {kind}"

    def power(self, squares: Array) -> Array:
        return np.broadcast_to(squares.mean(axis=1), (len(self.places), len(squares)))

    def _transform(self, values: Array, at: int) -> Array:
        return np.take(self.axes[at].transform(values, -1 - at), self._kept[at], -1 - at)

    def project(self, frame: Frame) -> tuple[Array, Array, Array, Array | float]:
        whole, last, slabs = views.whole(self.run), len(self.axes) - 1, []
        # The forcing only sizes the uncertainty. A sample of slabs keeps its mean, and adds to its scatter.
        regions = list(views.strips(whole)) if self.divisible else [whole]
        skip = int(np.clip(whole.cells // FORCING_CELLS, 1, len(regions)))
        for number, region in enumerate(regions):
            base = self.base(region)
            parts = [read_state(frame, self.case, region) - base]
            if number % skip == 0:
                rest = split_rates(
                    self.lattice(region, self.nonlinear_terms[-1]), base.ravel(), parts[0].ravel()
                )[-1]
                parts.append(skip * rest.reshape(base.shape))
            parts = [reduce(self._transform, range(last), each) for each in parts]
            slabs.append([*parts, 0 * parts[0]][:2])
        both = self._transform(np.concatenate(slabs, axis=2), last)
        amplitudes, forcings = both.reshape(2, len(self.ranges), -1).swapaxes(1, 2)
        passed = elimination(self.theory.waves.whole(self.vectors), self.free) @ forcings[..., None]
        amplitudes, forcings = amplitudes[:, self.free], passed[..., 0]
        # What is left at the shortest waves that a strided frame can show stands for what lies beyond them.
        phases = np.abs(self.vectors.T * [axis.spacing for axis in self.axes]).max(axis=1)
        shortest = np.mean(np.abs(amplitudes[phases >= 0.8 * phases.max()]) ** 2, axis=0)
        aliasing = shortest * self.run.stride ** len(self.axes) * (self.run.stride > 1)
        forcing = self.on_branches(forcings, forcing=True)
        return self.on_branches(amplitudes), forcing, self._forcing_bound(forcing, forcings), aliasing

    def _forcing_bound(self, forcing: Array, by_species: Array) -> Array:
        # Between the stages of a step, each species' forcing diffuses at its own rate.
        steps = (self.dt or 0.0) * (self.method.order > 1) * np.abs(np.diagonal(self.solved, 0, 1, 2))
        unsure = np.minimum(1, steps) + self.case.grid.stencil.spectral
        sizes = np.abs(forcing) + np.einsum("mbs,ms->mb", self.weights, np.abs(by_species) * unsure)
        # Some modes pass through zero forcing just at a frame. Those around show its true size.
        counts, order = np.maximum(np.bincount(self.rings), 1), self.places.argsort()
        means = np.column_stack([np.bincount(self.rings, each) / counts for each in sizes.T])
        nearby = uniform_filter1d(sizes[order], 9, axis=0)[order.argsort()]
        return np.asarray(np.maximum(sizes, np.maximum(means[self.rings], nearby) / 2))
