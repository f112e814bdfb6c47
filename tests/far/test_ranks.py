"""Far terms give the bits of one rank on any layout, or its values to rounding where they use transforms."""

import json

import numpy as np
import pytest

from tests.support import ROOT, mpirun, sampled, solve

pytestmark = pytest.mark.thorough
SUMS = "0.1 * laplacian(u) + u * (1 - mean(u^2)) - at(u, {point}) / 3 + 0.01 * integral(x * u)"
NEAR = " + shift(u, {offset}) - convolve(disk(0, 0, 0.4) * {flat}, u)"
LONG = "0.1 * laplacian(u) - div(u * grad(convolve(exp(-(x - 0.2)^2 - y^2), u^2)))"


def case(rate, cells, ranks=None, time=None, **grid):
    axes = len(cells)
    point, offset = ", ".join(["0.05", "1.6", "0.4"][:axes]), ", ".join(["3", "-2", "1"][:axes])
    rate = rate.format(point=point, offset=offset, flat="(abs(z) < 0.2)" if axes == 3 else 1)
    return {
        "grid": {"cells": cells, "size": [4, 3, 2][:axes], **grid},
        "species": {"u": {"rate": rate, "initial": "uniform() / mean(uniform())"}},
        "time": {"end": 0.015, **(time or {})},
        "tuning": {"ranks": ranks} if ranks else {},
    }


def test_layouts(tmp_path):
    walls, rk4 = {"boundary": "no-flux", "advection": "central"}, {"method": "rk4", "dt": 0.005}
    jobs = [
        (0, SUMS + NEAR, [11, 9], [2, 2], {"mask": "not disk(3, 1, 0.7)"}),
        (0, SUMS + NEAR, [10], [4], {"time": rk4, **walls}),
        (0, SUMS + NEAR, [6, 5, 4], [1, 2, 2], {"time": rk4}),
        (1e-13, LONG, [23, 18], [2, 2], {"time": rk4, "boundary": ["no-flux", "periodic"]}),
        (1e-13, LONG, [50], [4], {"time": rk4, **walls}),
        (1e-13, LONG, [48], [4], {"time": rk4}),
        (1e-13, LONG, [53], [4], {"time": rk4}),
        (1e-13, LONG, [9, 8, 7], [2, 1, 2], {"time": rk4, "advection": "central"}),
    ]
    jobs = sampled(jobs, 3)
    listed = [[4, case(*job, **more), f"{at}"] for at, (_, *job, more) in enumerate(jobs)]
    (tmp_path / "jobs.json").write_text(json.dumps(listed))
    result = mpirun(4, ROOT / "tests/lattice/layouts_worker.py", tmp_path, timeout=300)
    assert result.returncode == 0, result.stderr
    for at, (rounding, rate, cells, _, more) in enumerate(jobs):
        alone, shared = solve(case(rate, cells, **more)).values, np.load(tmp_path / f"{at}.npz")["values"]
        assert np.abs(shared - alone).max() <= rounding * np.abs(alone).max(), at
