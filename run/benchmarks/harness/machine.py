"""What the benchmark ran on, and how fast its memory is."""

import os
import platform
import re
import subprocess
from datetime import date
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil

from harness.timing import slowest
from mpird.kernels.ir.machine import host
from mpird.lattice.communicator import Communicator

PACKAGES = ("mpird", "llvmlite", "mpich", "devito", "pystencils", "py-pde", "numba", "numpy")


def processor() -> str:
    details = Path("/proc/cpuinfo").read_text()
    names = re.findall(r"model name\s*: (.*)", details) or [platform.machine()]
    cores = f"{os.cpu_count()} cores" + " of a virtual machine" * ("hypervisor" in details)
    return f"{names[0]} ({host().name}), {cores}, vectors of {host().vector_width} float64"


def describe() -> dict[str, str]:
    caches = [
        f"L{(entry / 'level').read_text().strip()} {int((entry / 'size').read_text().strip()[:-1]):,} KiB"
        for entry in sorted(Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"))
        if (entry / "type").read_text().strip() != "Instruction"
    ]
    compiler = subprocess.run(["cc", "--version"], capture_output=True, text=True, check=True).stdout
    return {
        "processor": processor(),
        "memory": ", ".join([*caches, f"{psutil.virtual_memory().total / 2**30:.0f} GiB"]),
        "software": ", ".join(
            [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in PACKAGES)]
        ),
        "peers' compiler": compiler.splitlines()[0],
        "date": date.today().isoformat(),
    }


def bandwidths(rounds: int) -> list[float]:
    """One core's GB/s, read plus written, as it updates 512 MiB in place."""
    values = np.ones(2**26)
    return [
        2 * values.nbytes / slowest(Communicator(), np.negative, values, values) / 1e9 for _ in range(rounds)
    ]
