"""The default's CPU time beside each named adaptive method's, and a sphere's beside a plane's.

Each of the first is the better of two runs, so compiling is left out. A slow rival is stopped.
"""

import argparse
import math
import time
from typing import Any

from answers.cases import CONTESTS
from harness import machine
from harness.tables import figure, markdown

import mpird
from mpird.driver.simulation import Simulation
from mpird.lattice.communicator import Communicator

NAMED = ("ssprk43", "rkc", "rosenbrock", "implicit")


def seconds(source: Any, settings: dict[str, Any], patience: float = math.inf) -> float:
    simulation = Simulation(mpird.load_case(source, settings), Communicator())
    simulation.start()
    start = time.process_time()
    while not simulation.finished:
        simulation.advance(simulation.next_frame_time, 16)
        if time.process_time() - start > patience:
            return math.inf
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sphere", type=int, default=256, help="its cells round the equator; 0 for none")
    cells = parser.parse_args().sphere
    rows: list[tuple[str, ...]] = [("problem", "default", *NAMED, "over the best")]
    for contest in (each for each in CONTESTS if math.prod(each.case["grid"]["cells"]) <= 128**2):
        default = min(seconds(contest.case, {}) for _ in range(2))
        named = [
            min(seconds(contest.case, {"time.method": name}, 1.5 * default) for _ in range(2))
            for name in NAMED
        ]
        shown = (figure(each) if each < math.inf else "" for each in named)
        lead = f"{default / min(named):.2f}" if min(named) < math.inf else "under 0.67"
        rows.append((contest.name, figure(default), *shown, lead))
    print(f"Measured on {machine.processor()}.\n\n{markdown(rows)}", flush=True)
    if cells:
        sphere = mpird.load_case("sphere", {"grid.cells": [cells, cells // 2]})
        length = 2 * math.pi * float(sphere.document["parameters"]["radius"])
        flat = {**sphere.document, "grid": {"cells": [cells, cells // 2], "size": [length, length / 2]}}
        curved, plane = seconds(sphere, {}), seconds(flat, {})
        print(f"\nThe sphere takes {figure(curved)} s, {figure(curved / plane)} times as long as the plane.")


if __name__ == "__main__":
    main()
