"""What the solvers are asked to solve. Always Euler, with dx = dy = 1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpird.arrays import Array

# By (dy, dx).
STENCILS = {
    "5-point": {(0, 0): -4.0, (-1, 0): 1.0, (1, 0): 1.0, (0, -1): 1.0, (0, 1): 1.0},
    "9-point": {
        (dy, dx): (-20 / 6, 4 / 6, 1 / 6)[abs(dy) + abs(dx)] for dy in (-1, 0, 1) for dx in (-1, 0, 1)
    },
}


@dataclass(frozen=True)
class Model:
    diffusion: dict[str, float]
    """By species."""
    texts: Sequence[str]
    """The reactions as a user of mpird types them."""
    reactions: Callable[..., Sequence[Any]]
    """The same for the peers, on arrays or symbols. Every contest checks that the two agree."""
    dt: float
    typical: Sequence[float]


MODELS = {
    "gray-scott": Model(
        {"u": 0.16, "v": 0.08},
        ["-u * v^2 + 0.04 * (1 - u)", "u * v^2 - 0.1 * v"],
        lambda u, v: (-u * v**2 + 0.04 * (1 - u), u * v**2 - 0.1 * v),
        dt=1.0,
        typical=(0.5, 0.25),
    ),
    "gierer-meinhardt": Model(
        {"u": 0.1, "v": 3.0},
        ["u^2 / v - 0.35 * u", "u^2 - v"],
        lambda u, v: (u**2 / v - 0.35 * u, u**2 - v),
        dt=0.05,
        typical=(2.9, 8.2),
    ),
    # May and Leonard's cyclic competition.
    "three-species": Model(
        {"u": 0.4, "v": 0.3, "w": 0.2},
        [
            "u * (1 - u - 0.5 * v - 1.6 * w)",
            "v * (1 - v - 0.5 * w - 1.6 * u)",
            "w * (1 - w - 0.5 * u - 1.6 * v)",
        ],
        lambda u, v, w: (
            u * (1 - u - 0.5 * v - 1.6 * w),
            v * (1 - v - 0.5 * w - 1.6 * u),
            w * (1 - w - 0.5 * u - 1.6 * v),
        ),
        dt=0.1,
        typical=(0.3, 0.3, 0.3),
    ),
}


@dataclass(frozen=True)
class Problem:
    cells: tuple[int, int]
    """Along x and y."""
    model: str = "gray-scott"
    stencil: str = "5-point"
    boundary: str = "periodic"
    precision: str = "float64"
    seeded: bool = False
    """Start Gray-Scott from a small central square, so that the far field decays through subnormals."""
    disordered: bool = False
    """A tenth of the cells masked out, and random diffusion on every bond. For mpird alone."""

    @property
    def equations(self) -> Model:
        return MODELS[self.model]

    @property
    def size(self) -> int:
        return self.cells[0] * self.cells[1]

    @property
    def state_bytes(self) -> int:
        return self.size * len(self.equations.diffusion) * np.dtype(self.precision).itemsize

    def initial(self, species: int, rows: range, columns: range) -> Array:
        """What `case` starts from, for the peers."""
        y, x = np.array(rows)[:, None] + 0.5, np.array(columns) + 0.5
        typical = self.equations.typical[species]
        if self.seeded:
            inside = (abs(x - self.cells[0] / 2) < 10) & (abs(y - self.cells[1] / 2) < 10)
            return np.where(inside, typical, 1.0 - species)
        return np.asarray(typical * (1 + 0.4 * np.cos(0.37 * x + species) * np.cos(0.23 * y)))

    def case(self, steps: int = 10**12) -> dict[str, Any]:
        """The problem as an mpird case."""
        model, species = self.equations, {}
        for index, (name, diffusion) in enumerate(model.diffusion.items()):
            typical = model.typical[index]
            species[name] = {
                "diffusion": f"{diffusion} * (0.5 + 0.5 * uniform())" if self.disordered else diffusion,
                "reaction": model.texts[index],
                "initial": f"where(abs(x - Lx / 2) < 10 and abs(y - Ly / 2) < 10, {typical}, {1 - index})"
                if self.seeded
                else f"{typical} * (1 + 0.4 * cos(0.37 * x + {index}) * cos(0.23 * y))",
            }
        grid = {"cells": list(self.cells), "boundary": self.boundary, "stencil": self.stencil}
        return {
            "precision": self.precision,
            "grid": grid | ({"mask": "uniform() < 0.9"} if self.disordered else {}),
            "species": species,
            "time": {"end": steps * model.dt, "dt": model.dt, "method": "euler"},
        }


@dataclass(frozen=True)
class Entry:
    solver: str
    """Its module is solvers/with_<this>.py."""
    problem: Problem
    ranks: int = 1
    settings: tuple[str, ...] = ()
    """For mpird, as for --set. For a peer, the words that its module looks for."""
    apart: bool = False
    """Each rank solves its share of the rows as a lattice of its own, and waits for no other."""


def square(side: int, **options: Any) -> Problem:
    return Problem((side, side), **options)
