"""Checksums of datasets that no block layout can change.

Each cell adds (its folded bits) * (a weight for its row) * (a weight for its column), modulo 2^64.
The weights are odd, so a change to any one cell always shows, and they tell every place from every other.
A frame has one for each band of rows, so that a part of it can be checked without reading the rest.
"""

import hashlib
import operator
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mpird.arrays import Array
from mpird.lattice.team import Team
from mpird.storage.regions import CACHE_CELLS, Hyperslab, Piece, PieceReader

BAND_CELLS = 2**12


def band_rows(columns: int) -> int:
    return max(1, BAND_CELLS // columns)


def band_count(shape: Sequence[int]) -> int:
    rows, columns = (1, *shape)[-2:]
    return -(-rows // band_rows(columns))


def checksums(team: Team, region: Hyperslab, count: int, source: PieceReader) -> list[int]:
    """One for each of `count` datasets. Collective; a `MpirdError` from `source` is raised on every rank."""
    return [int(total) for total in band_checksums(team, region, count, source).sum(axis=1)]


def band_checksums(team: Team, region: Hyperslab, count: int, source: PieceReader) -> Array:
    """The same, as [dataset, band]."""
    sums = np.zeros((count, band_count(region.whole)), np.uint64)
    with team.together():
        for index in range(count):
            for piece in region.pieces(CACHE_CELLS):
                add_piece(sums[index], source(index, piece), region.place(piece), region.whole[1])
    return team.combine(sums, operator.add)


def add_piece(sums: Array, values: Array, place: Piece, width: int) -> None:
    """Add the cells at this place, in a dataset of `width` columns, to their bands' sums."""
    rows, columns = place
    bits = values.view(f"u{values.itemsize}").astype(np.uint64, copy=False)
    # Without the fold, changes to the top bits of two cells would cancel.
    folded = bits >> np.uint64(32)
    folded ^= bits
    by_row = np.einsum("ij,j->i", folded, _weights(columns.start, columns.stop, 0))
    bands = np.arange(rows.start, rows.stop) // band_rows(width)
    np.add.at(sums, bands, by_row * _weights(rows.start, rows.stop, 1))


def digest_of(*parts: object) -> int:
    """A positive 63-bit number that tells these plain values from any others."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()) >> 1 | 1


@lru_cache(4)
def _weights(start: int, stop: int, axis: int) -> Array:
    """SplitMix64's output for each cell's number, made odd."""
    mixed = (2 * np.arange(start, stop, dtype=np.uint64) + 1 + axis) * 0x9E3779B97F4A7C15
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB
    weights: Array = (mixed ^ mixed >> 31) | 1
    return weights
