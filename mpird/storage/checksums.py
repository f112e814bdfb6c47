"""Checksums of datasets that no block layout can change.

Each cell adds (its folded bits) * (a weight for its row) * (a weight for its column), modulo 2^64.
The weights are odd, so a change to any one cell always shows, and they tell every place from every other.
A frame has one for each band of rows in each plane, so that a part can be checked without reading the rest.
"""

import hashlib
import math
import operator
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from mpird.arrays import Array
from mpird.lattice.communicator import Communicator
from mpird.storage.boxes import CACHE_CELLS, Share, parts, shape_of, within

BAND_CELLS = 2**12


def bands_of(shape: Sequence[int]) -> tuple[int, int, int]:
    """Planes, bands in each, and rows in a band. Bands thicken with the planes, to keep them few."""
    planes, rows, columns = (1, 1, *shape)[-3:]
    tall = max(1, BAND_CELLS // columns, planes // 16)
    return planes, -(-rows // tall), tall


def band_sums(share: Share) -> Array:
    """What the share's own cells add to each band's checksum, plane by plane."""
    sums = np.zeros(math.prod(bands_of(shape := shape_of(share.whole))[:2]), np.uint64)
    # A row's weight is worked out for many rows at once, since that takes as long as a piece's cells.
    for rows in parts(share.own, CACHE_CELLS * max(1, len(share.own[-1]) // 8)):
        by_row, first = np.zeros((*shape_of(rows)[:-1], 1), np.uint64), within(rows, share.whole)[-1].start
        for part in parts(rows, CACHE_CELLS):
            values, (*place, across) = share.read(part), within(part, rows)
            bits = values.view(f"u{values.itemsize}").astype(np.uint64, copy=False)
            # Without the fold, changes to the top bits of two cells would cancel.
            folded = bits >> np.uint64(32)
            folded ^= bits
            weights = _column_weights(first + across.start, first + across.stop)
            by_row[tuple(place)] += np.einsum("...j,j->...", folded, weights)[..., None]
        deep, down, _ = (slice(0, 1), slice(0, 1), *within(rows, share.whole))[-3:]
        weights, band = _row_weights(range(deep.start, deep.stop), range(down.start, down.stop), shape)
        np.add.at(sums, band, by_row.ravel() * weights)
    return sums


def checksums(comm: Communicator, shares: Iterable[Share]) -> Array:
    """[dataset, band]; a whole dataset's is the sum. Collective, and so is an error in reading."""
    with comm.together():
        sums = np.array([*map(band_sums, shares)])
    return comm.combine(sums, operator.add)


def digest_of(*values: object) -> int:
    """A positive 63-bit number that tells these plain values from any others."""
    return int.from_bytes(hashlib.blake2b(repr(values).encode(), digest_size=8).digest()) >> 1 | 1


@lru_cache(4)
def _row_weights(planes: range, rows: range, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """With each row's band. Rows are counted on from plane to plane."""
    plane, row = np.arange(planes.start, planes.stop)[:, None], np.arange(rows.start, rows.stop)
    height, (_, bands, tall) = (1, *shape)[-2], bands_of(shape)
    return _splitmix(2 * (plane * height + row).ravel() + 2), (plane * bands + row // tall).ravel()


@lru_cache(4)
def _column_weights(start: int, stop: int) -> Array:
    return _splitmix(2 * np.arange(start, stop) + 1)


def _splitmix(counts: Array) -> Array:
    """These outputs of SplitMix64, made odd."""
    mixed = counts.astype(np.uint64) * 0x9E3779B97F4A7C15
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB
    weights: Array = (mixed ^ mixed >> 31) | 1
    return weights
