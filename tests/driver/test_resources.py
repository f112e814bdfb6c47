"""The room in a control group, from files laid out as Linux's cgroup v1 and v2 have them."""

import pytest

import mpird
from mpird.driver.resources import control_group_room, disk_use

# Each job has 1000 bytes, and uses 900: 200 of its own, 100 of shared memory and 600 of page cache.
VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/memory.max": "1000\n",
    "sys/fs/cgroup/job/memory.current": "900\n",
    "sys/fs/cgroup/job/memory.stat": "anon 200\nfile 700\nshmem 100\ninactive_file 450\nactive_file 150\n",
}
VERSION_1 = {
    "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/\n",
    "sys/fs/cgroup/memory/job/step/memory.limit_in_bytes": "9223372036854771712\n",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "1000\n",
    "sys/fs/cgroup/memory/job/memory.usage_in_bytes": "900\n",
    "sys/fs/cgroup/memory/job/memory.stat": (
        "inactive_file 0\ntotal_cache 700\ntotal_shmem 100\ntotal_inactive_file 450\ntotal_active_file 150\n"
    ),
}


@pytest.mark.parametrize(
    ("files", "room"),
    [
        (VERSION_2, 700),
        (VERSION_1, 700),
        (VERSION_2 | {"sys/fs/cgroup/job/memory.max": "250\n"}, 0),
        ({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "1000\n"}, 1000),
        ({}, None),
    ],
    ids=["v2", "v1", "over the limit", "a limit alone", "not Linux"],
)
def test_the_room_is_the_limit_less_what_cannot_be_reclaimed(tmp_path, files, room):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(control_group_room(tmp_path), default=None) == room


@pytest.mark.parametrize(("species", "frames", "events"), [(1, 3, 0), (1, 130, 600), (8, 30, 2)])
def test_the_disk_estimate_is_a_close_upper_bound(tmp_path, species, frames, events):
    case = mpird.load_case(
        {
            "grid": {"cells": [8, 8]},
            "species": {f"u{index}": {"diffusion": 0.1, "initial": "x"} for index in range(species)},
            "time": {"end": frames, "dt": 1},
            "output": {"every": 1, "checkpoint_every": 1 + frames // 4},
            "events": [{"at": index / 5, "species": {"u0": index}} for index in range(events)],
        }
    )
    mpird.run(case, tmp_path)
    written = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert written <= disk_use(case).total < 2 * written
