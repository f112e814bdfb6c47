"""The mpird command, then any rank's peaks of memory. Arguments: traced or plain, then mpird's."""

import re
import sys
import tracemalloc
from pathlib import Path

import mpird.cli.commands  # noqa: F401  Loaded now, so that modules do not count as the run's allocations.
from harness.launching import answer
from mpird.cli import main
from mpird.lattice.communicator import Communicator


def peak_resident() -> int:
    # Unlike getrusage's figure, this one is not inherited from the parent.
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


if __name__ == "__main__":
    comm = Communicator.world()
    if sys.argv[1] == "traced":
        tracemalloc.start()
    if status := main(sys.argv[2:]):
        raise SystemExit(status)
    peaks = {"resident": peak_resident(), "allocated": tracemalloc.get_traced_memory()[1]}
    answer(comm, {name: comm.combine(peak, max) for name, peak in peaks.items()})
