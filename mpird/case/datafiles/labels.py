"""Telling a matrix's labels from its values."""

import re

import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.axes import is_even, is_monotonic, role
from mpird.case.datafiles.cells import Table, count_numbers, number
from mpird.case.model import DataFile
from mpird.errors import InputError

EDGES = {"neither": (0, 0), "top": (1, 0), "left": (0, 1), "both": (1, 1)}
"""For each value of the key `labels`, how many rows and columns they take."""

INDEX_NAMES = ("", "index", "unnamed: 0")


def fits(shape: tuple[int, ...], lattice: tuple[int, ...]) -> bool:
    return shape == lattice or (len(lattice) == 1 and shape in ((1, *lattice), (*lattice, 1)))


def counts_from(start: int, cells: Array) -> bool:
    return [*cells] == [str(start + index) for index in range(len(cells))]


def as_numbers(labels: Array) -> Array:
    """With NaN for a word."""
    return np.array([number(cell) for cell in labels], float)


def label_edges(table: Table, data: DataFile, lattice: tuple[int, ...]) -> tuple[int, int]:
    """How many of the first rows and columns are labels, 0 or 1 of each. Raises InputError if in doubt."""
    height, width = table.cells.shape
    if data.labels is not None:
        down, across = EDGES[data.labels]
        # A heading of words is gone already.
        return int(down and len(table.heading) < max(1, width - across)), across
    if _has_corner(table.cells, lattice):
        return 1, 1
    named = int(_has_named_rows(table, lattice))
    cells, values = table.cells[:, named:], table.numbers(range(height), range(named, width))
    looks = {"top": _look(cells, values), "left": _look(cells.T, values.T)}
    if len(lattice) == 1 and height == 2 and width > 2 and counts_from(0, cells[0]):
        looks["top"] = "index"  # a 1D field has no two rows of values
    # With labels on both edges, the corner is neither's.
    if min(cells.shape) > 2 and _look(cells[:, 1:], values[:, 1:]) and _look(cells.T[:, 1:], values.T[:, 1:]):
        looks["both"] = "regular"
    known, is_whole = (len(table.heading) == width, named), fits(cells.shape, lattice)
    looks = {
        name: look
        for name, look in looks.items()
        if look and not np.logical_and(EDGES[name], known).any()
        # The right shape speaks for values, and only a program's own index against it.
        if not is_whole or (look == "index" and min(cells.shape) > 2 and _are_decimal(cells[1:, 1:]))
    }
    for name, look in looks.items():
        down, across = EDGES[name]
        is_sure = look != "uneven" and fits((height - down, width - named - across), lattice)
        if is_sure or ([*looks.values()] == ["index"] and not is_whole):
            return down, named + across
    if looks and (data.resample or is_whole):
        name = "both" if len(looks) > 1 else next(iter(looks))
        edge = {"top": "row", "left": "column", "both": "row and column"}[name]
        raise InputError(
            f'its first {edge} could be labels or values; say which, with labels = "{name}" or "neither"'
        )
    return 0, named


def _has_corner(cells: Array, lattice: tuple[int, ...]) -> bool:
    """Whether the first cell is empty or a name, with labels to its right and below, and not a bad value."""
    corner, top, left = cells[0, 0], cells[0, 1:], cells[1:, 0]
    if number(corner) is not None or not len(left) or not 0 < count_numbers(top) == len(top):
        return False
    if role(corner) in ("x", "y") or (corner.lower() in INDEX_NAMES and counts_from(0, top)):
        return True
    if not count_numbers(left):  # a column of names, of which the corner may be the first
        return not corner
    edges = as_numbers(top), as_numbers(left)
    is_regular = all(len(each) > 1 and is_even(each, 0.02) for each in edges) and not re.search(
        "[#0-9]", corner
    )
    return is_regular or (all(map(is_monotonic, edges)) and fits((len(left), len(top)), lattice))


def _has_named_rows(table: Table, lattice: tuple[int, ...]) -> bool:
    """Whether words, in the first column or in the heading, show that column to be labels."""
    (height, width), left = table.cells.shape, table.cells[:, 0]
    if width < 2 or not count_numbers(left) or (len(table.heading) == width and not table.heading[0]):
        return bool(width > 1)
    if fits((height, width), lattice):
        return False
    if table.names:
        first, second = map(role, table.names[:2])
        return table.names[0].lower() in INDEX_NAMES or (first in ("x", "y") and first != second)
    # R leaves out the corner, but a title may have as many words.
    is_sure = height > 2 or fits((height, width - 1), lattice)
    return len(table.heading) == width - 1 and counts_from(1, left) and is_sure


def _look(cells: Array, values: Array) -> str:
    """What sets the first row apart: "index" as pandas writes it, "regular" steps, "uneven" ones, or ""."""
    if len(cells) < 2 or not is_monotonic(values[0]):
        return ""
    is_count, rest = counts_from(0, cells[0]), cells[1:100]
    is_decimal = is_count and _are_decimal(rest[:, 1:] if rest.shape[1] > 1 else rest)
    # A program that writes 1.0 among the values would not write 1 for one of them.
    if is_decimal and any(re.search(r"[.,]0$", cell) for cell in rest.flat):
        return "index"
    if len(cells[0]) < 3:
        return ("uneven", "regular")[len(cells[0]) - 1] if is_decimal else ""
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(np.abs(np.diff(values, axis=0))).max(axis=1)
        stands_apart = len(changes) > 1 and changes[0] > 3 * changes[1:].max()
    if not is_even(values[0], 0.02 if len(cells[0]) > 3 else 0.001):
        return "uneven" if stands_apart and len(cells[0]) > 3 else ""
    is_continued = is_even(values[1], 0.02) or changes[0] < abs(values[0, -1] / 4 - values[0, 0] / 4)
    if is_continued and not stands_apart:
        return ""  # a ramp, or the straight edge of a smooth field
    return "index" if is_count and any(re.search("[.,]", cell) for cell in rest.flat) else "regular"


def _are_decimal(cells: Array) -> bool:
    return not any(cell.lstrip("+-").isdigit() for cell in cells[:100].flat)
