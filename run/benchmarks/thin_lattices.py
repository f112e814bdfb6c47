"""The memory of a run on a long, thin lattice, beside that of a square one with as many cells."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import mpird

SHAPES = ((2000, 2000), (2, 2_000_000), (2_000_000, 2), (10, 400_000), (400_000, 10))
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "fixed step": {"time.dt": 0.1},
    "default, in a medium": {"species.u.reaction": "-uniform() * u"},
}
MOST_OVER_SQUARE = 1.5


def peak_megabytes(cells: tuple[int, int], settings: dict[str, Any]) -> float:
    species = {"u": {"diffusion": 1, "reaction": "-u^3", "initial": "uniform()"}}
    case = {"grid": {"cells": cells}, "time": {"end": 0.2}, "species": species}
    mpird.run(mpird.load_case(case, settings))
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def measure(cells: tuple[int, int], settings: dict[str, Any]) -> float:
    # A process for each, so that its peak memory is its own.
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(peak_megabytes, cells, settings).result()


def main() -> None:
    print(f"| `cells` | {' | '.join(VARIANTS)} |\n|{'---|' * (1 + len(VARIANTS))}")
    rows = []
    for cells in SHAPES:
        rows.append([measure(cells, settings) for settings in VARIANTS.values()])
        print(f"| {list(cells)} | {' | '.join(f'{each:,.0f}' for each in rows[-1])} |", flush=True)
    if any(max(column) > MOST_OVER_SQUARE * column[0] for column in zip(*rows, strict=True)):
        sys.exit(f"a thin lattice takes over {MOST_OVER_SQUARE} times the memory of the square one")


if __name__ == "__main__":
    main()
