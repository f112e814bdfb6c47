"""Tables of text as fields: a matrix, a long table with a row for each cell, or a raster under its header."""

import math
import re
from dataclasses import replace

import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.axes import is_even, is_monotonic, role
from mpird.case.datafiles.cells import Table, count_numbers, number, split_table
from mpird.case.datafiles.cf import unpacked
from mpird.case.datafiles.datasets import choose_dataset, own_name
from mpird.case.datafiles.labels import EDGES, INDEX_NAMES, as_numbers, counts_from, fits, label_edges
from mpird.case.datafiles.stored import Request, Stored, StoredAxis, in_memory
from mpird.case.model import DataFile
from mpird.case.syntax import decode
from mpird.errors import InputError

LARGEST_TABLE = 100_000_000
"""In bytes. Every rank reads the whole of a table."""

_RASTER_HEADER = re.compile(r"(?:\s*+(?!nan|inf)[a-z_]+[: \t]+\S+)+")


def open_table(request: Request) -> Stored:
    data = request.data
    if data.path.stat().st_size > LARGEST_TABLE:
        raise InputError(f"a table of text may have at most {LARGEST_TABLE} bytes; save it as .npy or HDF5")
    return read_table(decode(data.path.read_bytes()), data, request.grid.shape)


def read_table(text: str, data: DataFile, lattice: tuple[int, ...]) -> Stored:
    """The field in a table. The lattice's shape helps to tell labels from values."""
    header = _RASTER_HEADER.match(text[:4096].lower())
    keys = dict(re.findall(r"(\w+)[: \t]+(\S+)", header[0] if header else ""))
    if header and ({"nrows", "ncols"} <= {*keys} or {"rows", "cols", "north"} <= {*keys}):
        return _raster(keys, text[header.end() :].lower().replace(",", ".").split())
    table = split_table(text)
    if len(lattice) == 1 and data.labels in (None, "neither", "top"):
        _check_not_one_column(table)
    if data.labels is None and (long := _long_table(table, data, lattice)):
        return long
    if data.dataset is not None:
        raise InputError("a table has datasets to choose from only if it is a long one, with named columns")
    return _matrix(table, data, lattice)


def _raster(keys: dict[str, str], cells: list[str]) -> Stored:
    """The ASCII raster of Esri or GRASS, whose values run from the top row down."""
    rows, columns = (int(keys.get(f"n{name}") or keys[name]) for name in ("rows", "cols"))
    if len(cells) != rows * columns:
        raise InputError(f"it has {len(cells)} values, but its header gives {rows} rows of {columns}")
    values = np.array(["nan" if cell == "*" else cell for cell in cells], float).reshape(rows, columns)
    null = number(keys.get("nodata_value") or keys.get("null", ""))
    stored = in_memory(values[::-1], (StoredAxis("y"), StoredAxis("x")))
    return unpacked(replace(stored, attributes={"_FillValue": null, "scale_factor": keys.get("multiplier")}))


def _check_not_one_column(table: Table) -> None:
    """One column has no semicolon to show that its commas mark decimals."""
    is_named = len(table.names) == 2 and (not table.names[0] or role(table.names[0]) == "x")
    if table.delimiter == "," and table.cells.shape[1] == 2 and table.cells[0, 0] and not is_named:
        joined = [",".join(row) for row in table.cells]
        if 1 < len(joined) == count_numbers(joined):
            raise InputError(
                f"line {table.lines[np.argmax(table.cells[:, 1] != '')]}: the comma could mark decimals or a "
                "second column; save it with decimal points, or put the heading x,value above its two columns"
            )


def _matrix(table: Table, data: DataFile, lattice: tuple[int, ...]) -> Stored:
    (height, width), (down, across) = table.cells.shape, label_edges(table, data, lattice)
    values = table.numbers(range(down, height), range(across, width))
    corner = (table.cells[0, 0] if down else [*table.names, ""][0]) if across and len(lattice) == 2 else ""
    # R leaves out the corner.
    labels = table.cells[0, across:] if table.cells[0, -1] else table.cells[0, :-1]
    left, top = (
        as_numbers(table.cells[down:, 0] if across else labels[:0]),
        as_numbers(labels[: down * width]),
    )
    # Unnamed row labels beside no coordinates may be any numbers, such as those left by sorting or filtering.
    if len(lattice) == 2 and not role(corner) and (not down or counts_from(0, labels)) and not is_even(left):
        left = left[:0]
    # Words, and labels that repeat, are no coordinates.
    axes = tuple(
        StoredAxis(name, in_memory(each) if is_monotonic(np.sort(each)) else None)
        for name, each in ((corner if role(corner) in ("x", "y") else "", left), ("", top))
    )
    advice = '; if its first row or column is labels, add labels = "top", "left" or "both"'
    is_near = any(fits((len(values) - rise, values.shape[1] - run), lattice) for rise, run in EDGES.values())
    return replace(in_memory(values, axes), advice=advice * (is_near and not data.labels))


def _long_table(table: Table, data: DataFile, lattice: tuple[int, ...]) -> Stored | None:
    """The field in a table with columns of coordinates and of values, or None for any other table."""
    (height, width), names, dimensions = table.cells.shape, table.names, len(lattice)
    is_matrix, own = fits((height, width), lattice), data.dataset or own_name(data)
    if width < 2 or (is_matrix and not data.resample):
        return None
    # Of x and D_x, the first is the coordinate. Of x_0 and x_1, neither is.
    roles = [role(name, dimensions) for name in names]
    roles = [
        each * (roles.count(each) == 1 or name.lower() == each)
        for name, each in zip(names, roles, strict=True)
    ]
    # In 1D, y is a common name for the values. So is t, for a temperature.
    is_series = width > dimensions + 1 and "frame" in roles and names[roles.index("frame")] != own
    wanted = ["frame"] * is_series + [*"zyx"[-dimensions:]]
    if {*wanted} <= {*roles}:
        places = [roles.index(each) for each in wanted]
        others = {
            name: name.lower() not in INDEX_NAMES and number(table.cells[-1, at]) is not None
            for at, name in enumerate(names)
            if at not in places
        }
        if not others:
            raise InputError("it has columns of coordinates, but none of values")
        columns = table.numbers(range(height), [*places, names.index(choose_dataset(data, others))])
        return _gridded(table, wanted, columns)
    if is_matrix or dimensions == 3:
        return None
    if dimensions == 1 and own in names and (width > 2 or own == names[0] or data.dataset):
        return in_memory(table.numbers(range(height), [names.index(own)])[:, 0])
    return _unnamed_long_table(table, dimensions, own)


def _unnamed_long_table(table: Table, dimensions: int, own: str) -> Stored | None:
    """Columns x, value or x, y, value, if the coordinates show them to be that."""
    (height, width), index = table.cells.shape, table.cells[:, 0]
    first = int(width == 4 and (counts_from(0, index) or counts_from(1, index)))
    if height < 3 or width - first > dimensions + 1 or any(count_numbers(row) < width for row in table.cells):
        return None
    columns = table.numbers(range(height), range(first, width))
    if dimensions == 1:
        if is_monotonic(columns[:, 0]):
            return _gridded(table, ["x"], columns)
        return in_memory(columns[:, 1]) if own in table.names else None
    along_x, along_y = (len(np.unique(each)) for each in columns.T[:2])
    if min(along_x, along_y) < 2 or not along_x * along_y == len(np.unique(columns[:, :2], axis=0)) == height:
        return None
    if width == 2:
        raise InputError("it has columns of coordinates, but none of values")
    if len(table.heading) in (width - first, width):
        raise InputError(
            "it has a row for each cell, but its heading does not say which column is x and which y"
        )
    stored = _gridded(table, ["y", "x"], columns[:, [1, 0, 2]])
    return replace(stored, advice="; its columns were taken for x, y, value, since no heading names them")


def _ticks(column: Array) -> tuple[Array, Array]:
    """Its distinct values, and which each row has. A mesh's nodes differ in their last digits."""
    places = np.unique(column)
    places = places[np.r_[True, np.diff(places / 2) > 1e-9 * np.ptp(places / 2)]]
    return places, places.searchsorted(column, "right") - 1


def _gridded(table: Table, names: list[str], columns: Array) -> Stored:
    """The last column, on the grid that the others span. They must fill it exactly once."""
    *coordinates, values = columns.T
    if not (is_finite := np.isfinite(coordinates).all(axis=0)).all():
        raise InputError(f"line {table.lines[is_finite.argmin()]}: a coordinate is not finite")
    ticks, indices = zip(*map(_ticks, coordinates), strict=True)
    shape = tuple(map(len, ticks))
    if math.prod(shape) > len(values):
        counts = " and ".join(f"{length} of {name}" for name, length in zip(names, shape, strict=True))
        raise InputError(
            f"its {len(values)} rows do not fill a grid: with {counts}, it needs {math.prod(shape)}; "
            "give every cell a row, with nan for one outside the mask"
        )
    cells = np.asarray(np.ravel_multi_index(indices, shape))
    order = np.argsort(cells, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(cells[order]) == 0)):
        first, second = (table.lines[index] for index in order[repeats[0] :][:2])
        raise InputError(f"lines {first} and {second} are for the same cell")
    axes = tuple(StoredAxis(name, in_memory(each)) for name, each in zip(names, ticks, strict=True))
    return in_memory(values[order].reshape(shape), axes)
