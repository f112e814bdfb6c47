"""Under mpirun: every rank checks its modes of a 3D lattice against SciPy's transform of the whole."""

import itertools

import numpy as np
import scipy.fft

from mpird.lattice.blocks import Block, choose_ranks
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.transforms.transform import Transform


def check(comm, cells, periodic, ranks=None):
    boundary = {axis: "periodic" if each else "no-flux" for axis, each in zip("xyz", periodic, strict=True)}
    species = {name: {"diffusion": 1, "initial": 0} for name in "uv"}
    grid = {"cells": list(cells), "size": [3, 5, 7], "boundary": boundary}
    case = load_case({"grid": grid, "species": species, "time": {"end": 1}})
    block = Block(cells, choose_ranks(case.grid, comm.size, ranks), comm.rank)
    whole = expected = np.random.default_rng(0).normal(size=(2, *cells[::-1]))
    for axis, each in enumerate(periodic):
        expected = (scipy.fft.fft if each else scipy.fft.dct)(expected, axis=-1 - axis)
    transform, values = Transform(case, comm, block), whole[(slice(None), *block.window)].copy()
    modes, back = np.empty(transform.shape), np.empty_like(values)
    transform.forward(values, modes)
    # Each mode is looked up by the wave vector that the transform gives for it.
    x, y, z = (
        np.rint(q * size / np.pi / (1 + each)).astype(int)
        for q, size, each in zip(transform.wavenumbers[0], grid["size"], periodic, strict=True)
    )
    found = modes.view(complex) if any(periodic) else modes
    np.testing.assert_allclose(found, expected[:, z, y, x[..., :: 1 + any(periodic)]], rtol=0, atol=1e-11)
    transform.backward(modes, back)
    np.testing.assert_allclose(back, values, rtol=0, atol=1e-13)
    comm.close()
    return comm.combine(int(modes.size > 0), np.add)


if __name__ == "__main__":
    world = Communicator.world()
    for walls in itertools.product((False, True), repeat=3):
        # There are more ranks than cells along any side, and all have modes.
        assert check(world, (5, 4, 4), walls) == world.size == 6
    check(world, (7, 2, 1), (True, False, True), (6, 1, 1))
    check(world, (2, 2, 9), (True, True, True))
    check(world, (20, 18, 16), (True, True, True), (1, 2, 3))
