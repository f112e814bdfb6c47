"""Sums over the lattice: as exact as `math.fsum`, and with the same bits however the terms are dealt out."""

import math

import numpy as np
import pytest

from mpird.kernels.dots import dots
from mpird.lattice.communicator import Communicator
from tests.support import mpirun


def scattered(seed, shape, scale=1.0):
    """Of both signs, over thirty powers of ten."""
    random = np.random.default_rng(seed)
    return scale * random.normal(size=shape) * 10.0 ** random.uniform(-15, 15, shape)


@pytest.mark.parametrize("scale", [1e-250, 1e-9, 1.0, 3e4, 1e250])
def test_a_sum_is_nearly_exact_and_has_the_same_bits_in_any_order_and_shape(scale):
    terms = scattered(1, 2310, scale)
    orders = (
        terms,
        np.sort(terms),
        terms[np.argsort(abs(terms))],
        np.random.default_rng(2).permutation(terms),
    )
    shapes = (2310,), (2310, 1), (210, 11), (6, 5, 77)
    found = dots(Communicator(), [(each.reshape(shape),) for each in orders for shape in shapes])
    assert len(set(found)) == 1
    assert abs(found[0] - math.fsum(terms)) <= 2.0**-52 * abs(found[0]) + 2310 * 2.0**-56 * abs(terms).max()


def test_terms_that_cancel_leave_the_small_one():
    assert dots(Communicator(), [(np.array([1e15, 1.0, -1e15]),), (np.zeros(5),), (np.zeros((0, 3)),)]) == [
        1,
        0,
        0,
    ]


def test_factors_are_broadcast_and_may_be_windows_of_any_type():
    random = np.random.default_rng(3)
    state = random.random((2, 5, 9, 30)).astype("float32")[:, 1:4, 2:7, 3:22]
    inside, height, volume = random.random((3, 5, 19)) < 0.5, random.random((3, 1, 1)), np.array(0.25)
    products = [(state[1], state[1]), (state[0], inside, height), (inside, volume), (volume,)]
    wanted = [math.fsum(math.prod(factor.astype(float) for factor in each).ravel()) for each in products]
    assert dots(Communicator(), products) == pytest.approx(wanted, rel=1e-15)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1e305])
def test_a_term_out_of_range_spoils_its_own_sum_alone(bad):
    spoilt, sound = dots(Communicator(), [(np.array([[1.0, 2.0], [bad, 3.0]]),), (np.ones(4),)])
    assert math.isnan(spoilt) and sound == 4


def test_three_ranks_get_the_bits_of_one():
    script = """
import numpy as np
from mpird.kernels.dots import dots
from mpird.lattice.communicator import Communicator
random, comm = np.random.default_rng(4), Communicator.world()
one, other = random.normal(size=(2, 7, 50)) * np.logspace(-20, 20, 50)
own = slice(*[0, 1, 20, 50][comm.rank : comm.rank + 2])
shared = dots(comm, [(one[:, own],), (one[:, own], other[:, own])])
assert comm.size == 3 and shared == dots(Communicator(), [(one,), (one, other)])
"""
    result = mpirun(3, "-c", script, timeout=60)
    assert result.returncode == 0, result.stderr
