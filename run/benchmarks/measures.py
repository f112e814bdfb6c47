"""The speed of Gray-Scott with probes, a map or time.until, as a share of its plain speed."""

import argparse
import statistics
import time
from typing import Any

import mpird

SPOTS = "sin(x / 9) * sin(y / 7) > 0.5"
PROBES = {
    **{f"at{each}": f"at(v, {each + 1} * Lx / 7, Ly / 3)" for each in range(6)},
    **{"u": "mean(u)", "v": "integral(v)", "square": "mean(v^2)", "area": "integral(v > 0.2)"},
}


def seconds_for(solver: mpird.Solver, span: float) -> float:
    started = time.process_time()
    solver.advance(solver.time + span)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1024, help="along each side (default: 1024)")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print("| steps | measure | share of the plain speed |\n|---|---|---|")
    for steps, settings, span in ("Euler", {"dt": 1}, 100), ("default", {}, 20):
        case = {
            "grid": {"cells": [options.cells] * 2},
            "species": {
                "u": {
                    "diffusion": 0.16,
                    "reaction": "0.035 * (1 - u) - u * v^2",
                    "initial": f"1 - 0.5 * ({SPOTS})",
                },
                "v": {"diffusion": 0.08, "reaction": "u * v^2 - 0.095 * v", "initial": f"0.25 * ({SPOTS})"},
            },
            "time": {"end": 2000, **settings},
        }
        measures: dict[str, dict[str, Any]] = {
            "none": {},
            "ten probes every 100 units of time": {"probes": PROBES, "output.probes_every": 100},
            "one map, `first`": {"maps.arrival": {"first": "v > 0.3"}},
            "one map, `max`": {"maps.top": {"max": "v"}},
            "one map, `duration`": {"maps.long": {"duration": "v > 0.3"}},
            "`time.until`": {"time.until": "mean(v) > 9"},
        }
        solvers = {name: mpird.Solver(mpird.load_case(case, each)) for name, each in measures.items()}
        for solver in solvers.values():
            solver.advance(100)
        rounds = [
            {name: seconds_for(each, span) for name, each in solvers.items()} for _ in range(options.rounds)
        ]
        for name in list(measures)[1:]:
            pick = statistics.mean if "probes" in name else statistics.median
            print(
                f"| {steps} | {name} | {pick(each['none'] / each[name] for each in rounds):.2f} |", flush=True
            )


if __name__ == "__main__":
    main()
