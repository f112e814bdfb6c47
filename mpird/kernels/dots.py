"""Sums of products over the lattice, with the same bits on any layout."""

from collections.abc import Sequence
from functools import reduce
from operator import mul

import numpy as np

from mpird.arrays import Array
from mpird.expressions.tree import Expression, leaf, node
from mpird.kernels.pointwise import Pointwise
from mpird.lattice.communicator import Communicator
from mpird.lattice.sums import totals


def product(*factors: Expression) -> Expression:
    """In float64, whatever the factors' types."""
    return reduce(mul, (node("widen", (each,)) for each in factors))


def dots(comm: Communicator, products: Sequence[Sequence[Array]]) -> list[float]:
    """`dots(comm, [(u,), (r, r, volume)])`, of arrays as `Pointwise` takes them. Collective."""
    bins = []
    for factors in products:
        leaves = [leaf("operand", at) for at in range(len(factors))]
        (kernel := Pointwise([], leaves, sums=[product(*leaves)]))(factors, [])
        bins.append(kernel.bins)
    return totals(comm, np.concatenate(bins))
