"""The CPU time and memory of bifurcation diagrams of Schnakenberg's model, beside what each is allowed."""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import postprocess

HALF_WAVE = 4.881325
STRIPE = "a + cos(pi * x / Lx)"
SPOT = "a + cos(pi * x / Lx) + cos(pi * y / Ly) + cos(pi * x / Lx) * cos(pi * y / Ly)"
DIAGRAMS: dict[str, tuple[list[int], int, str, str, dict[str, Any], int]] = {
    # Cells, half waves along each side, the start, the range, the options, and the CPU seconds allowed.
    "1d": ([256], 4, "a", "a=3.5:2", {"depth": 1, "most": 4}, 20),
    "2d": ([128, 128], 1, SPOT, "a=2.4:0.05", {"depth": 0, "points": 50}, 180),
    **{
        f"cells-{n}": ([n], 1, STRIPE, "a=3:2", {"depth": 0, "points": 4}, 30)
        for n in (4_000, 16_000, 64_000)
    },
}
GIGABYTES = 2


def measure(name: str) -> tuple[int, int, float, float]:
    """Branches, points, CPU seconds, and the process's peak memory in GB."""
    cells, halves, start, vary, options, _ = DIAGRAMS[name]
    case = {
        "grid": {"cells": cells, "size": [halves * HALF_WAVE] * len(cells), "boundary": "no-flux"},
        "time": {"end": 1},
        "parameters": {"a": 3},
        "species": {
            "u": {"diffusion": 1, "reaction": "u^2 * v - u", "initial": start},
            "v": {"diffusion": 60, "reaction": "a - u^2 * v", "initial": "1 / a"},
        },
    }
    follow, started = postprocess.branches, time.process_time()
    branches = follow(case, vary, **options)["branches"]
    if stuck := [each["end"] for each in branches if "cannot" in each["end"]]:
        raise RuntimeError(stuck[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (
        len(branches),
        sum(len(each["points"]) for each in branches),
        time.process_time() - started,
        peak / 1e9,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(DIAGRAMS)} (default: all)")
    names, missed = parser.parse_args().names or DIAGRAMS, []
    print("| diagram | branches | points | CPU seconds | peak GB |\n|---|---|---|---|---|")
    for name in names:
        # A process for each, so that its peak memory is its own.
        with ProcessPoolExecutor(1) as pool:
            branches, points, seconds, peak = pool.submit(measure, name).result()
        print(f"| {name} | {branches} | {points} | {seconds:.1f} | {peak:.2f} |", flush=True)
        missed += [name] * (seconds > DIAGRAMS[name][-1] or peak > GIGABYTES)
    if missed:
        sys.exit(f"over the time or the memory allowed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
