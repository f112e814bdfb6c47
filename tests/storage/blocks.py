"""Blocks of known values, as storage gets them: strided views of padded arrays."""

from types import SimpleNamespace

import numpy as np

from mpird.lattice.blocks import Block, choose_ranks
from mpird.lattice.clock import Clock
from mpird.loading import load_case

TEXT = "# Tür α → 模様 🐆\n"

SHAPES = {
    "uneven": {"cells": [37, 23]},
    "strided": {"cells": [37, 23], "stride": 3},
    "empty ranks": {"cells": [37, 23], "stride": 20},
    "one cell left": {"cells": [9, 8], "stride": 50},
    "masked single": {"cells": [37, 23], "stride": 2, "frames": "float32", "masked": True},
    "single to double": {"cells": [16, 16], "precision": "float32", "frames": "float64"},
    "line": {"cells": [301]},
    "strided line": {"cells": [301], "stride": 100, "masked": True},
    "volume": {"cells": [9, 7, 11]},
    "strided volume": {"cells": [9, 7, 11], "stride": 3, "masked": True},
    "slice": {"cells": [9, 7, 11], "stride": 2, "region": {"x": [3, 8], "z": [5, 6]}},
    "hints": {"cells": [37, 23], "hints": {"cb_buffer_size": "4096", "romio_cb_write": "enable"}},
}


def lattice(cells, precision="float64", masked=False, **_):
    """The whole state [species, z, y, x], and its mask."""
    generator = np.random.default_rng(5)
    shape = (*cells, 1)[: max(2, len(cells))][::-1]
    inside = generator.random(shape) < 0.7 if masked else np.ones(shape, bool)
    return generator.normal(size=(2, *shape)).astype(precision) * inside, inside


def state_on(comm, cells, stride=1, precision="float64", frames=None, masked=False, hints=None, region=None):
    output = {"stride": stride, "precision": frames or precision, "hints": hints or {}, "region": region}
    species = {name: {"diffusion": 1, "initial": 0} for name in ("v", "α")}
    case = load_case(
        {
            "precision": precision,
            "grid": {"cells": cells},
            "species": species,
            "time": {"end": 1},
            "output": output,
        }
    )
    block = Block(case.grid.cells, choose_ranks(case.grid, comm.size), comm.rank)
    whole, inside = lattice(cells, precision, masked)
    own = block.window
    padded = np.pad(whole[:, *own], [(0, 0), *[(2, 2)] * (whole.ndim - 2), (3, 5)], constant_values=777)
    return SimpleNamespace(
        case=case,
        comm=comm,
        block=block,
        values=padded[:, *[slice(2, -2)] * (whole.ndim - 2), 3:-5],
        kept={"map of v": np.where(inside, whole[0] / np.float64(3), np.nan)[own]},
        occupied=lambda _: inside[own] if masked else None,
        clock=Clock(41, 0.1 + 0.2, 0.007, 0.5),
        steady=False,
    )
