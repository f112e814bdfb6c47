"""Running each preset once, as it stands or reduced, for all the tests that look at it."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dctn

import mpird
from mpird.case.presets import preset_descriptions
from postprocess.measures.pattern import measure, middle_level
from postprocess.measures.zones import zones

WATCHED = 16
"""Fixed steps, before the end."""
PRESETS = list(preset_descriptions())
REGIMES = [name for name in PRESETS if mpird.load_case(name).grid.stencil.name == "sims"]


def lattice(cells, spacing=1.0):
    return f"grid.cells={list(cells)}; grid.size={[count * spacing for count in cells]}"


# Smaller or shorter, with the same constants. Only the tail has coarser cells.
REDUCTIONS = {
    **dict.fromkeys(REGIMES, f"{lattice((144, 128))}; time.end=4000"),
    **dict.fromkeys(("pearson", "pearson-spots"), "time.end=10000"),
    **dict.fromkeys(
        ("spectral-spots", "spectral-snake", "spectral-honeycomb"), f"{lattice((64, 64), 0.5)}; time.end=600"
    ),
    **dict.fromkeys(("brusselator", "fitzhugh-nagumo"), lattice((80, 80))),
    "schnakenberg": lattice((64, 64), 0.6),
    "lengyel-epstein": lattice((64, 64), 0.75),
    "spectral-honeycomb-seeded": "time.end=600",
    # These two are faint on a small lattice, and the second is also faint early on, so it runs whole.
    "gray-scott-chaos": f"{lattice((256, 192))}; time.end=3000",
    "gray-scott-chaos-and-holes": "time.end=8000",
    "gray-scott-u-skate-world": "time.end=16000",
    "turing": lattice((128, 128), 0.5),
    "alam-square": lattice((64, 64)),
    "alam-tail": lattice((100, 20), 2.0),
    "alam-tail-flat": "time.end=150",
    "barkley": f"{lattice((100, 100), 0.4)}; time.end=20",
    "gray-scott-varying": f"{lattice((240, 64))}; time.end=2000",
    "pearson-map": f"{lattice((192, 192), 2.5 / 256)}; time.end=4000",
    "predator-prey": lattice((96, 96), 1.5),
    "three-species": f"{lattice((128, 128))}; time.end=500",
    "keller-segel": f"{lattice((96, 96), 1 / 3)}; time.end=200",
    "klausmeier": f"{lattice((64, 16), 0.68)}; time.end=40",
    "swift-hohenberg": lattice((96, 96), 0.47),
    "kuramoto-sivashinsky": lattice((96, 96), 0.5),
    "ginzburg-landau": f"{lattice((96, 96), 2 / 3)}; time.end=150",
    "barkley-fibres": f"{lattice((100, 100), 0.3)}; time.end=20",
    # A quarter of the ring, between walls that mirror it.
    "scroll-ring": f"{lattice((56, 56, 48), 0.5)}; grid.origin=[0, 0, -12]",
    "kobayashi": f"{lattice((100, 100), 0.03)}; time.end=0.1",
}


class Outcome(NamedTuple):
    case: mpird.Case
    earlier: np.ndarray
    """[species, y, x] or [species, x], one frame before the last."""
    last: np.ndarray
    flicker: float
    """The largest part of any cell that changes sign at every step, as a share of the largest value."""

    @property
    def x(self):
        return (np.arange(self.case.grid.cells[0]) + 0.5) * self.case.grid.spacing[0]

    def parameter(self, name):
        return self.case.parameters[name].constant

    def measure(self, field):
        return measure(field, self.case.grid.spacing, self.case.grid.periodic)

    def peaks(self, field, level=None):
        return zones(field, middle_level(field) if level is None else level, self.case.grid.periodic).peaks

    @property
    def roughness(self):
        """The largest share of a species' variance that lies in the shortest fifth of the modes."""
        power = dctn(self.last, axes=range(1, self.last.ndim), norm="ortho") ** 2
        shares = []
        for each in power:
            each.flat[0] *= (
                1e-12  # Not quite zero, so that rounding errors on a uniform state count as smooth.
            )
            shares.append(1 - each[tuple(slice(int(0.8 * count)) for count in each.shape)].sum() / each.sum())
        return max(shares)


def state_of(solver):
    return np.array([solver[species] for species in solver.case.names])


@cache
def solve(name, *settings, reduced=True):
    reductions = REDUCTIONS[name].split("; ") if reduced and name in REDUCTIONS else []
    case = mpird.load_case(name, [*reductions, *settings])
    end, dt = case.time.end, case.time.dt
    # Adaptive steps are watched just past the end, where no landing cuts them short.
    solver = mpird.Solver(mpird.load_case(case, {"time.end": 2 * end}) if dt is None else case)

    def state_at(time, steps=None):
        solver.advance(time, steps=steps)
        return solver.time, state_of(solver)

    _, earlier = state_at(end - max(case.output.every, WATCHED * (dt or 0)))
    if dt is None:
        watched = [state_at(end), *(state_at(np.inf, 1) for _ in range(4))]
    else:
        watched = [state_at(end - back * dt) for back in range(WATCHED, -1, -1)]
    times, states = map(np.array, zip(*watched, strict=True))
    if dt is None:
        # The fourth difference, for steps that may be uneven.
        weights = 24 * np.linalg.inv(np.vander(4 * (times - times[0]) / np.ptp(times)))[0]
        ripple = np.tensordot(weights, states, 1)
    else:
        # A kink, as where a cell stops at a clip, has a fourth difference too, but not for long.
        differences = np.diff(states, 4, axis=0)
        ripple = differences[-1] * (differences[1:] * differences[:-1] < 0).all(axis=0)
    flicker = np.abs(ripple).max() / 16 / np.abs(states).max()
    return Outcome(case, earlier, states[0 if dt is None else -1], flicker)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def spiral_cores(first, second):
    """How many squares of four cells have the phase of two fields, each less its mean, turn right round."""
    phase = first - first.mean() + 1j * (second - second.mean())
    corners = [phase[:-1, :-1], phase[:-1, 1:], phase[1:, 1:], phase[1:, :-1]]
    turns = sum(np.angle(corners[index] / corners[index - 1]) for index in range(4))
    return int((np.abs(turns) > np.pi).sum())
