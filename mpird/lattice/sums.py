"""Sums over the lattice that have the same bits on any layout (Demmel and Nguyen's binned summation).

Each term is cut at fixed binary places into whole numbers, one for each bin, and integers add in any order.
A sum keeps the bin of its largest term and the two below, so a term loses under 2^-56 of the largest.

    bin         ...  |   k   | k - 1 | k - 2 |  ...         Bin k counts units of 2^(28 k - 1022).
    largest term         ####|#######|###
    another                       ###|#######|####          Its last bits are rounded off.

`Pointwise` fills the bins, by the code in `kernels/ir/sums.py`.
"""

import math

import numpy as np

from mpird.arrays import Array
from mpird.lattice.communicator import Communicator

WIDTH, FOLDS = 28, 3
"""The bits in a bin, which leave room for 2^36 terms in an int64; and the bins that a sum keeps."""
OVERFLOW = 72
"""The last bin, which stands for any term that is NaN or above 1e298."""


def empty_bins(count: int) -> Array:
    """[sum, 2, bin]: each bin's total, and then whether a chunk of cells had its largest term in it."""
    return np.zeros((count, 2, OVERFLOW + 1), np.int64)


def totals(comm: Communicator, bins: Array) -> list[float]:
    """Collective, in one message. A sum that overflows, or has a term that is not finite, is NaN."""
    if comm.mpi is not None and comm.size > 1:
        own, bins = bins, np.empty_like(bins)
        comm.mpi.Allreduce(own, bins)
    return [_total(*each) for each in bins]


def _total(units: Array, reached: Array) -> float:
    top = int(max(reached.nonzero()[0], default=FOLDS - 1))
    lowest = top - FOLDS + 1
    exact = sum(each << WIDTH * place for place, each in enumerate(units[lowest : top + 1].tolist()))
    return math.nan if top == OVERFLOW else float(exact) * 2.0 ** (WIDTH * lowest - 1022)
