"""The problems that the default method is timed on."""

from typing import Any, NamedTuple

from precision.problems import PROBLEMS

Document = dict[str, Any]


class Contest(NamedTuple):
    name: str
    case: Document
    euler_dt: float | None = None
    """Just under its limit, where Euler's method is a rival."""
    stiff: bool = False
    """SciPy's BDF is the rival."""


def _species(diffusion: Any, **equations: tuple[str, Any]) -> Document:
    constants = diffusion if isinstance(diffusion, tuple) else [diffusion] * len(equations)
    return {
        name: {"diffusion": constant, "reaction": reaction, "initial": initial}
        for (name, (reaction, initial)), constant in zip(equations.items(), constants, strict=True)
    }


def readme(cells: int, end: float = 120, **grid: Any) -> Document:
    return {
        "grid": {"cells": [cells] * 2, "size": [128, 128], "boundary": "no-flux", **grid},
        "time": {"end": end},
        "output": {"every": 5},
        "species": _species(
            (1, 30), u=("u^2 / v - 0.35 * u", "steady(u) + 0.001 * normal()"), v=("u^2 - v", "steady(v)")
        ),
    }


_GRAY_SCOTT = PROBLEMS[0]
_BUMPS = " + ".join(
    f"exp(-20 * (sin(pi * (x / Lx - {x}))^2 + sin(pi * (y / Ly - {y}))^2))"
    for x, y in ((0.3, 0.35), (0.62, 0.45), (0.5, 0.8))
)
CONTESTS = [
    Contest("the README's case", readme(128), 0.0083),
    Contest("the same on 512² cells", readme(512), 0.00052),
    Contest("the same in a disk", readme(512, mask="disk(64, 64, 60)"), 0.00052),
    Contest(
        "Fisher's equation on 1024 cells",
        {
            "grid": {"cells": [1024], "size": [1]},
            "time": {"end": 1},
            "output": {"every": 0.1},
            "species": _species(0.5, u=("10 * u * (1 - u)", "0.5 + 0.4 * sin(2 * pi * x) * cos(6 * pi * x)")),
        },
    ),
    Contest(
        "Gray-Scott, which is not stiff",
        {
            "grid": {"cells": [128, 128]},
            "time": {"end": _GRAY_SCOTT.end},
            "parameters": {"bumps": _BUMPS},
            "species": _species(
                _GRAY_SCOTT.diffusion,
                u=(_GRAY_SCOTT.texts[0], "1 - bumps / 2"),
                v=(_GRAY_SCOTT.texts[1], "bumps / 4"),
            ),
        },
    ),
    Contest(
        "the Oregonator on 64²",
        {
            "grid": {"cells": [64, 64]},
            "time": {"end": 360},
            "species": _species(
                0.1,
                a=("77.27 * (b + a * (1 - 8.375e-6 * a - b))", 1),
                b=("(c - (1 + a) * b) / 77.27", 2),
                c=("0.161 * (a - c)", 3),
            ),
        },
        stiff=True,
    ),
    Contest(
        "Robertson's reactions on 64²",
        {
            "grid": {"cells": [64, 64], "size": [1, 1], "boundary": "no-flux"},
            "time": {"end": 40},
            "output": {"every": 4},
            "species": _species(
                0.02,
                a=("-0.04 * a + 1e4 * b * c", "1 + sin(2 * pi * x)"),
                b=("0.04 * a - 1e4 * b * c - 3e7 * b^2", 0),
                c=("3e7 * b^2", 0),
            ),
        },
        stiff=True,
    ),
]
