"""What a run of many frames costs to write, to open and to resume. Start it on an idle machine:

    python run/benchmarks/long_runs.py [--frames 20001] [--folder FOLDER]

It exits with 1 if a target is missed, or if run.h5 misreads a frame under a limit of 256 open files.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

# Every cell holds the number of the step, and each step has a frame.
CASE = """
grid = { cells = [16, 16] }
time = { end = 1, dt = 1 }
output = { every = 1 }
species.u = { diffusion = 0.1, reaction = 1, initial = 0 }
"""

OPEN = """
import sys, time
from mpird import open_run
wall, processor = time.perf_counter(), time.process_time()
run = open_run(sys.argv[1])
print(time.perf_counter() - wall, time.process_time() - processor, len(run.times))
"""

READ = """
import resource, sys, h5py, numpy
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
with h5py.File(sys.argv[1] + "/run.h5") as file:
    probe, sources = file["u"][:, 3, 5], {each.file_name for each in file["u"].virtual_sources()}
print((probe == numpy.arange(len(probe))).sum(), len(probe), len(sources))
"""

OPEN_SECONDS, RESUME_SECONDS, RESUME_MEGABYTES = 1.0, 3.0, 100.0
REPEATS = 3


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float


def job(case: Path, folder: Path, end: int, flag: str) -> Cost:
    """The whole of one job, from the start of Python to its exit."""
    words = [sys.executable, "-m", "mpird", str(case), "--out", str(folder), f"--set=time.end={end}", flag]
    started = time.perf_counter()
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
    _, status, use = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"mpird ended with status {process.returncode}")
    peak = use.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - started, use.ru_utime + use.ru_stime, peak / 1e6)


def figures(program: str, folder: Path) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", program, str(folder)], text=True)
    return [float(word) for word in output.split()]


def measure(work: Path, frames: int) -> bool:
    case, long = work / "case.toml", work / "long"
    case.write_text(CASE)
    end = max(frames, len(list((long / "frames").glob("*.h5")))) - 1
    if not long.exists():
        # The cost of a frame must hardly grow with their number.
        fresh, short = (job(case, work / "fresh", last, "--overwrite") for last in (1, end // 10))
        for last, cost in ((end // 10, short), (end, job(case, long, end, "--resume"))):
            each = 1000 * (cost.processor_seconds - fresh.processor_seconds) / last
            print(f"writing {last + 1:,} frames: {each:.1f} ms of CPU for each")
    seconds, processor_seconds, count = min(figures(OPEN, long) for _ in range(REPEATS))
    print(f"open_run on {count:,.0f} frames: {seconds:.2f} s ({processor_seconds:.2f} s of CPU)")
    # Each takes one step, and writes a frame, a checkpoint, run.h5 and run.xdmf.
    fresh = min(job(case, work / "fresh", 1, "--overwrite") for _ in range(REPEATS))
    resumed = min(job(case, long, end + 1 + extra, "--resume") for extra in range(REPEATS))
    for name, cost in (("a fresh job", fresh), ("a resumed job", resumed)):
        print("{}: {:.2f} s ({:.2f} s of CPU), {:.0f} MB".format(name, *cost))
    right, listed, files = figures(READ, long)
    print(f"run.h5 with 256 open files: {right:,.0f} of {listed:,.0f} frames right, from {files:.0f} files")
    return (
        seconds < OPEN_SECONDS
        and resumed.seconds - fresh.seconds < RESUME_SECONDS
        and resumed.megabytes - fresh.megabytes < RESUME_MEGABYTES
        and right == listed == count + REPEATS
    )


def main() -> int:
    parser = argparse.ArgumentParser(description="What a run of many frames costs to open and to resume.")
    parser.add_argument("--frames", type=int, default=20_001)
    parser.add_argument("--folder", type=Path, help="keep the runs here, and use them again next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = options.folder or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        met = measure(work, options.frames)
    print("The targets are met." if met else "A target is missed.")
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
