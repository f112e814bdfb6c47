"""Equations with transport terms, beside Devito and py-pde, on one core and in float64.

Start it with run/transport.sh, on an idle machine.
"""

import argparse
import os
import time
from importlib.metadata import version
from statistics import median

PACKAGES = ("devito", "py-pde", "numba", "jax")


def measure(quick: bool, cpu_time: bool) -> None:
    # These libraries count the cores as they load, so they wait until this process is held to one.
    from harness import machine
    from harness.tables import figure, markdown, spread
    from transported import contests, with_py_pde
    from transported.problems import PROBLEMS

    timer = time.process_time if cpu_time else time.perf_counter
    side, rounds = 2048, 3 if quick else 10
    described = machine.describe()
    print(
        f"{'CPU' if cpu_time else 'Wall'} time, over {rounds} turns, on one core of: "
        f"{described['processor']}. "
        f"{', '.join(f'{name} {version(name)}' for name in PACKAGES)}. Measured on {described['date']}.",
    )

    lines = [[f"{side}²", "mpird", "Devito", "its quickest form", "mpird's lead", "largest difference"]]
    for problem in PROBLEMS:
        rates, difference = contests.updates(problem, side, rounds, timer)
        own = rates.pop("mpird")
        form, best = max(rates.items(), key=lambda item: median(item[1]))
        lead = median(ours / theirs for ours, theirs in zip(own, best, strict=True))
        lines.append(
            [problem.title, spread(own), spread(best), form, f"{figure(lead)}×", f"{difference:.0e}"]
        )
    print(f"\n{markdown(lines)}", flush=True)

    found = contests.pfhub(with_py_pde.BACKENDS[:1] if quick else with_py_pde.BACKENDS, timer)
    peer = min(seconds for label, (seconds, _) in found.items() if label.startswith("py-pde"))
    lines = [["", "seconds", "free energy", "times sooner than py-pde's best"]]
    for label, (seconds, energy) in found.items():
        lines.append([label, figure(seconds), f"{energy:.2f}", f"{figure(peer / seconds)}×"])
    print(f"\n{markdown(lines)}", flush=True)

    lines = [[f"{side}²", "method", "state, MB", "peak, MB", "on 64² cells, MB", "difference, in copies"]]
    for problem in PROBLEMS:
        state = 8 * side**2 * len(problem.typical)
        for method in ("default",) if quick else ("euler", "default"):
            peak, idle = (contests.peak_bytes(problem, each, method == "euler") for each in (side, 64))
            sizes = (figure(each / 1e6) for each in (state, peak, idle))
            lines.append([problem.title, method, *sizes, figure((peak - idle) / state)])
    print(f"\n{markdown(lines)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/transport.sh", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer turns and rows")
    parser.add_argument("--cpu-time", action="store_true", help="not wall time: for a machine that is busy")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    measure(arguments.quick, arguments.cpu_time)


if __name__ == "__main__":
    main()
