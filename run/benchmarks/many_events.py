"""What replaying a live run's strokes costs, in processor time and on disk:

    python run/benchmarks/many_events.py [--strokes 1500 6000 24000]

It exits with 1 if the time for each stroke grows with their number, or if a run writes more than
--dry-run allows for.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mpird
from mpird.driver.resources import disk_use

FRAMES = 400
MOST_GROWTH = 1.5


class Cost(NamedTuple):
    seconds: float
    written_bytes: int
    promised_bytes: int


def painted(strokes: int) -> dict[str, Any]:
    """Adaptive steps on a small lattice, with a stroke for each unit of time, as the page records them."""
    places = np.random.default_rng(0).uniform(0, 24, (strokes, 2, 2)).tolist()
    return {
        "grid": {"cells": [24, 24]},
        "species": {"u": {"diffusion": 0.1, "reaction": "-0.01 * u", "initial": 0}},
        "time": {"end": strokes},
        "output": {"every": strokes / FRAMES},
        "events": [
            {"at": at + 0.5, "land": False, "species": {"u": 1}, "stroke": {"radius": 2, "x": x, "y": y}}
            for at, (x, y) in enumerate(places)
        ],
    }


def replay(strokes: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        case = mpird.load_case(painted(strokes))
        mpird.run(case, folder)
        seconds = time.process_time() - started
        written = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    return Cost(seconds, written, disk_use(case).total)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--strokes", type=int, nargs="+", default=[1500, 6000, 24000])
    counts = sorted(parser.parse_args().strokes)
    # The first run compiles.
    mpird.run(painted(10))
    costs = {count: replay(count) for count in counts}
    print("| strokes | processor ms for each | written, MB | `--dry-run`, MB |\n|---|---|---|---|")
    for count, cost in costs.items():
        sizes = f"{cost.written_bytes / 1e6:.1f} | {cost.promised_bytes / 1e6:.1f}"
        print(f"| {count:,} | {1e3 * cost.seconds / count:.2f} | {sizes} |")
    each = [cost.seconds / count for count, cost in costs.items()]
    too_large = any(cost.written_bytes > cost.promised_bytes for cost in costs.values())
    return int(each[-1] > MOST_GROWTH * each[0] or too_large)


if __name__ == "__main__":
    sys.exit(main())
