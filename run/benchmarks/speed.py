"""Measure mpird against its peers. Start it with run/benchmark.sh, on an idle machine.

It prints its tables, and writes the raw timings to performance.json in the output folder.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

from harness import machine, tables
from harness.contest import Effort
from harness.figures import Results
from harness.rows import ON_REQUEST, ROWS

ROOT = Path(__file__).resolve().parents[2]


def main() -> None:
    parser = argparse.ArgumentParser(prog="run/benchmark.sh", description=__doc__)
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default: all but {ON_REQUEST}"
    )
    parser.add_argument(
        "--out", type=Path, default=ROOT / "output/benchmarks", help="default: output/benchmarks"
    )
    parser.add_argument("--quick", action="store_true", help="three rounds, without NumPy and py-pde")
    arguments = parser.parse_args()
    if unknown := [row for row in arguments.rows if row not in ROWS]:
        parser.error(f"no row named {', '.join(unknown)}; the rows are {', '.join(ROWS)}")
    effort = Effort(rounds=3, slow_peers=False) if arguments.quick else Effort()
    out: Path = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    results: Results = {"machine": machine.describe()}
    failed = []
    for row in arguments.rows or [row for row in ROWS if row != ON_REQUEST]:
        print(f"{row}: ", end="", flush=True)
        start = time.perf_counter()
        try:
            # Beside the results, since the system's temporary folder may be in memory.
            with tempfile.TemporaryDirectory(dir=out, prefix="scratch") as scratch:
                results[row] = json.loads(json.dumps(ROWS[row](effort, Path(scratch))))
        except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
            failed.append(row)
            print(f"FAILED: {error}; ", end="")
        print(f"{time.perf_counter() - start:.0f} s", flush=True)
        (out / "performance.json").write_text(json.dumps(results, ensure_ascii=False) + "\n")
    for table in tables.TABLES:
        if text := tables.markdown(table(results)):
            print(f"\n{text}")
    if failed:
        raise SystemExit(f"These rows failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
