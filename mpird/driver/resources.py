"""Whether a run fits in memory and on disk."""

import math
import operator
import resource
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from mpird.case.model import Case
from mpird.driver.maps import map_bytes
from mpird.driver.progress import byte_size, counted
from mpird.errors import InputError
from mpird.lattice.communicator import Communicator
from mpird.storage.format import brief_stamp
from mpird.storage.frames import frame_bytes
from mpird.storage.index import points_bytes
from mpird.storage.inputs import stored_text
from mpird.storage.packs import largest_pack

# At most, what a frame or a checkpoint and its lines in the indices hold, besides values and the case.
HEADER_BYTES, SPECIES_HEADER_BYTES = 6000, 1500

# For cgroup v2 and v1: the limit's file, the usage's file, and the counters of the caches that the kernel
# drops to make room. Those named "file" and "cache" would not do: they count shared memory, which stays.
MEMORY_CONTROLLERS = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def state_bytes(case: Case) -> int:
    return math.prod(case.grid.cells) * len(case.species) * np.dtype(case.precision).itemsize


def check_memory(case: Case, comm: Communicator, needed: int) -> None:
    """Collective. Raises `InputError` unless every node has room. This rank needs `needed` bytes."""
    on_node = needed
    if comm.peers:
        from mpi4py import MPI

        node = comm.peers.Split_type(MPI.COMM_TYPE_SHARED)
        on_node = node.allreduce(needed, operator.add)
        node.Free()
    limits = [
        (on_node, node_memory(), "on one node"),
        (needed, _address_space(), "on one rank (see ulimit -v)"),
    ]
    with comm.together():
        for wanted, available, where in limits:
            if wanted > available:
                halve = ', or precision = "float32"' if case.precision == "float64" else ""
                raise InputError(
                    f"grid.cells: this lattice needs at least {byte_size(wanted)} of memory {where}, but "
                    f"{byte_size(available)} is available; use more nodes or fewer cells{halve}"
                )


def node_memory() -> int:
    return min([int(psutil.virtual_memory().available), *control_group_room()])


def _address_space() -> float:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else int(limit - psutil.Process().memory_info().vms)


def control_group_room(root: Path = Path("/")) -> Iterator[int]:
    """The bytes left under each memory limit of this process's control group and of those above it.

    Batch systems and containers set such limits.
    """
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for each in (group, *group.parents) if controllers in MEMORY_CONTROLLERS else ():
                with suppress(OSError, ValueError):
                    yield _room(root / "sys/fs/cgroup" / controllers / each, *MEMORY_CONTROLLERS[controllers])


def _room(group: Path, limit_file: str, usage_file: str, cache_counters: tuple[str, ...]) -> int:
    limit, used = int((group / limit_file).read_text()), 0
    # Some sandboxes show the limit alone.
    with suppress(OSError, ValueError):
        counters = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        reclaimable = sum(int(counters.get(name, 0)) for name in cache_counters)
        used = max(0, int((group / usage_file).read_text()) - reclaimable)
    return max(0, limit - used)


class DiskUse(NamedTuple):
    total: int
    parts: str


def disk_use(case: Case, start: float = 0.0) -> DiskUse:
    """The most that the run writes from simulated time `start` on."""
    output, span = case.output, case.time.end - start
    shortest = 0.0 if case.time.adaptive else case.time.dt or 0.0
    frames = 1 + (math.ceil(min(span / max(output.every, shortest) - 1e-9, 1e18)) if output.every else 1)
    frames += sum(start < each < case.time.end for each in output.times)
    text = stored_text(case, dict.fromkeys(case.files, ""))
    whole, brief = len(text.encode()), len(brief_stamp(text)["case"].encode())
    # Checksums take 8 bytes for each 4,096 cells.
    header = (
        HEADER_BYTES + SPECIES_HEADER_BYTES * len({*case.names, *output.fields}) + frame_bytes(case) // 2048
    )
    frame = frame_bytes(case) + header + brief
    checkpoint = state_bytes(case) + map_bytes(case) * math.prod(case.grid.cells) + header + whole
    data = 8 * math.prod(case.grid.cells) * len(case.files) + (header + whole) * bool(case.files)
    inputs = (0 if start else data + 2 * whole) + points_bytes(case, frames)
    # The number of adaptive steps is not known.
    rows = min(span / (output.probes_every or shortest or math.inf), 1e18) + 2 if case.probes else 0
    inputs += math.ceil(rows * 25 * (1 + len(case.probes)))
    # The oldest checkpoint goes only once a new one is safe.
    kept = output.keep_checkpoints + 1
    return DiskUse(
        (frames + largest_pack(frames)) * frame + kept * checkpoint + inputs,
        f"{counted(frames, 'frame')} of {byte_size(frame)}, {counted(kept, 'checkpoint')} of "
        f"{byte_size(checkpoint)}, {byte_size(inputs)} besides",
    )


def disk_warning(folder: Path, needed: int) -> str | None:
    """Says so if the disk that holds, or would hold, `folder` has too little room."""
    with suppress(OSError):
        folder = folder.absolute()
        free = shutil.disk_usage(next(each for each in (folder, *folder.parents) if each.exists())).free
        if needed > free:
            return (
                f"the output may take {byte_size(needed)}, but the disk has {byte_size(free)} free; "
                "output.every, output.stride and output.precision can make it smaller"
            )
    return None
