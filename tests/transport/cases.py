"""Short ways to state and solve a case with transport."""

import numpy as np

import mpird
from mpird.discretisation.numpy_scheme import NumpyScheme
from mpird.discretisation.scheme import rate_scheme
from tests.features import merged
from tests.reference import Reference
from tests.support import solve


def document(rates, initial, cells, size=None, *, end=1.0, dt=None, method=None, walls=None, **grid):
    """The species are u, v and w. `walls` are those of u."""
    listed = [[each] if isinstance(each, str) else each for each in (rates, initial)]
    species = {
        name: {"rate": rate, "initial": start} for name, rate, start in zip("uvw", *listed, strict=False)
    }
    if walls:
        species["u"]["boundary"] = walls
        grid = {"boundary": "no-flux"} | grid
    time = {key: value for key, value in {"end": end, "dt": dt, "method": method}.items() if value}
    return {"grid": {"cells": cells, "size": size or cells, **grid}, "species": species, "time": time}


def final(case, *changes):
    return np.array(solve(merged(case, *changes)).values)


def centres(case):
    """x [1, column] and y [row, 1]."""
    cells, size = ([*case["grid"][key], 1][:2] for key in ("cells", "size"))
    x, y = ((np.arange(count) + 0.5) * length / count for count, length in zip(cells, size, strict=True))
    return x[None, :], y[:, None]


def rates_at_start(case):
    """[species, row, column], by the NumPy back end, which compiles nothing."""
    case = mpird.load_case(case)
    return NumpyScheme(case, rate_scheme(case)).step(Reference(case).initial())
