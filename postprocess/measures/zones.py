"""Zones: islands of nearest-neighbour cells above a level."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mpird.arrays import Array

MARGIN = 1e-3
"""By default a zone is this share above the steady value, so that a fading ripple makes none."""


class Zones(NamedTuple):
    sizes: Array
    peaks: Array
    """The highest value in each."""


def zones(field: Array, level: float, periodic: Sequence[bool] = (True,) * 3) -> Zones:
    """With sizes in cells. `periodic` is for (x, y, z). Cells that are NaN are in no zone."""
    return zones_by_slab([(field, np.ones(()))], level, periodic[: field.ndim][::-1])


def zones_by_slab(slabs: Iterable[tuple[Array, Array]], level: float, wraps: Sequence[bool]) -> Zones:
    """Of values and their volumes that come a few layers at a time. `wraps` is for the array's axes."""
    sizes, peaks, seams, count = [], [], list[Array](), 0
    first = last = None
    for slab, volumes in slabs:
        above = slab > level
        labels, found = label(above, (False, *wraps[1:]))
        members = labels[above] - 1
        sizes.append(np.bincount(members, np.broadcast_to(volumes, slab.shape)[above], found))
        peaks.append(np.full(found, -np.inf, slab.dtype))
        np.maximum.at(peaks[-1], members, slab[above])
        low, high = (np.where(layer > 0, layer + count, 0) for layer in (labels[0], labels[-1]))
        seams += [] if last is None else [_touching(last, low)]
        first, last, count = low if first is None else first, high, count + found
    total, owners = _join(count, seams + [_touching(first, last)] * wraps[0])
    highest = np.full(total, -np.inf)
    np.maximum.at(highest, owners, np.concatenate(peaks).astype(float))
    return Zones(np.bincount(owners, np.concatenate(sizes), total), highest)


def label(selected: Array, wraps: Sequence[bool]) -> tuple[Array, int]:
    """Number the islands of a boolean field from 1, joining them across periodic edges."""
    labels, count = ndimage.label(selected)
    seams = [_touching(labels.take(0, at), labels.take(-1, at)) for at, each in enumerate(wraps) if each]
    total, owners = _join(count, seams)
    return np.append(0, owners + 1)[labels], total


def _touching(*layers: Array | None) -> Array:
    pairs = np.reshape(np.array(layers), (2, -1))
    return np.asarray(pairs[:, pairs.all(axis=0)])


def _join(count: int, seams: list[Array]) -> tuple[int, Array]:
    """The number of islands, and the island of each of the labels 1 to `count`, given pairs that touch."""
    rows, columns = np.hstack([np.empty((2, 0), int), *seams]) - 1
    if not rows.size:
        return count, np.arange(count)
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))
    total, owners = connected_components(graph, directed=False)
    return int(total), owners
