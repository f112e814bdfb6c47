"""Fields from data files, read cell by cell for whichever part of the lattice a rank needs."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

import numpy as np

from mpird.arrays import Array, pieces
from mpird.case.datafiles.axes import cell_finder, role, spatial_axes
from mpird.case.datafiles.formats import open_stored
from mpird.case.datafiles.stored import Request, Stored, StoredAxis
from mpird.case.model import DataFile, Grid
from mpird.errors import InputError

# Reading past a gap of this many cells in a row is cheaper than starting another read.
_COLUMN_GAP = 64


class FieldReader:
    """A stored array, laid on the lattice."""

    def __init__(self, data: DataFile, grid: Grid, stored: Stored):
        self._data, self._grid, self._stored = data, grid, stored
        if stored.dtype.kind not in "biuf":
            raise InputError(f"it holds values of type {stored.dtype}, not real numbers{stored.advice}")
        self._spatial, self._fixed = spatial_axes(stored, grid.dimensions, data.frame)
        roles = {role(stored.axis(axis).name) for axis in self._spatial} - {""}
        self._are_named = bool(roles) and roles <= {*"xy"[: grid.dimensions]} and not stored.advice
        self._check_shape(tuple(stored.shape[axis] for axis in self._spatial))
        advice = "; add resample = true to take the nearest" * self._are_named
        # A 1D lattice's one row is the stored row 0.
        self._finders = [cell_finder(StoredAxis(), 1, 1)] * (grid.dimensions == 1) + [
            cell_finder(stored.axis(axis), stored.shape[axis], cells, data.resample, advice)
            for axis, cells in zip(self._spatial, grid.shape, strict=True)
        ]

    def read(self, rows: Array, columns: Array) -> Array:
        """The values [row, column] at these global indices, which may repeat and be in any order."""
        values = self._values(rows, columns)
        if self._data.key != "grid.mask":
            return values
        is_zero_inside = (values == 0).any() and self._is_a_state_with_gaps
        return np.where(np.isnan(values), 0.0, np.where(values == 0, float(is_zero_inside), values))

    @cached_property
    def _is_a_state_with_gaps(self) -> bool:
        """Whether this mask is also an initial state, whose missing cells alone are then outside."""
        columns, rows = map(np.arange, self._grid.cells)
        for data in self._data.states:
            with open_field(data, self._grid) as state:
                for down, across in pieces(len(rows), len(columns)):
                    own, other = (each._values(rows[down], columns[across]) for each in (self, state))
                    if not np.array_equal(own, other, equal_nan=True):
                        break
                    if np.isnan(own).any():
                        return True
        return False

    def _values(self, rows: Array, columns: Array) -> Array:
        (stored_rows, row_order), (stored_columns, column_order) = (
            np.unique(find(np.asarray(indices, np.int64)), return_inverse=True)
            for find, indices in zip(self._finders, (rows, columns), strict=True)
        )
        values = np.empty((len(stored_rows), len(stored_columns)))
        with _reporting(self._data):
            for row_part, row_span in _runs(stored_rows, 1):
                for column_part, column_span in _runs(stored_columns, _COLUMN_GAP):
                    wanted = stored_columns[column_part] - column_span.start
                    values[row_part, column_part] = self._slab(row_span, column_span)[:, wanted]
            values = values[np.ix_(row_order, column_order)]
            self._check_present(values, rows, columns)
        return values

    def _slab(self, rows: slice, columns: slice) -> Array:
        spans = {axis: slice(index, index + 1) for axis, index in self._fixed.items()}
        spans.update(zip(self._spatial[::-1], (columns, rows), strict=False))
        slab = self._stored.read(tuple(spans[axis] for axis in sorted(spans)))
        return slab.transpose(*self._fixed, *self._spatial).reshape(rows.stop - rows.start, -1)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        grid = self._grid
        can_resample = len(shape) == grid.dimensions and 0 not in shape
        if shape == grid.shape or (self._data.resample and can_resample):
            return
        problem = f"its shape is {shape}, but the lattice's is {grid.shape}"
        problem += ", as (ny, nx)" * (grid.dimensions == 2)
        if shape[::-1] == grid.shape and not self._are_named:
            problem += "; it may be transposed"
        problem += self._stored.advice
        if len(shape) == grid.dimensions + 1 and not self._stored.advice and self._data.frame is None:
            problem += (
                "; if it is a stack or series of fields, choose one: frame = 0 is the first, -1 the last"
            )
        if can_resample and self._are_axes_certain(shape):
            problem += "; add resample = true to stretch it to fit"
        elif can_resample and not self._stored.advice:
            problem += "; nothing in it says which axis is x"
        raise InputError(problem)

    def _are_axes_certain(self, shape: tuple[int, ...]) -> bool:
        """Resampling takes any shape, so it would hide a transposed array, or a series on the wrong axis."""
        if self._are_named or self._stored.advice:
            return self._are_named
        if len(shape) == 1:
            return shape[0] == math.prod(self._stored.shape)
        # The lattice's proportions, to within a tenth, leave no other reading.
        ratio = shape[0] * self._grid.shape[1] / (shape[1] * self._grid.shape[0])
        return 1 / 1.1 < ratio < 1.1

    def _check_present(self, values: Array, rows: Array, columns: Array) -> None:
        """A mask, or a formula that uses a parameter, may leave out the missing cells. Nothing else can."""
        needs_all = self._grid.mask is None and self._data.key.startswith("species.")
        if needs_all and self._stored.missing and np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            raise InputError(
                f"the value is missing ({self._stored.missing}) at "
                f"{self._grid.describe_cell(int(columns[column]), int(rows[row]))}; "
                "fill it in, or leave it out with grid.mask"
            )


@contextmanager
def open_field(data: DataFile, grid: Grid) -> Iterator[FieldReader]:
    """Raises InputError for a file that is missing, damaged or of the wrong shape."""
    with ExitStack() as stack:
        with _reporting(data):
            reader = FieldReader(data, grid, open_stored(Request(data, grid, stack)))
        yield reader


def _runs(indices: Array, gap: int) -> Iterator[tuple[slice, slice]]:
    """Split sorted indices where they jump by more than `gap`: each part, and the span that covers it."""
    start = 0
    for stop in [*(np.flatnonzero(np.diff(indices) > gap) + 1), len(indices)]:
        if stop > start:
            yield slice(start, stop), slice(int(indices[start]), int(indices[stop - 1]) + 1)
        start = stop


@contextmanager
def _reporting(data: DataFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{data.key}: {data.path}: {error}") from None
    except FileNotFoundError:
        advice = "; write paths with /, not \\" * ("\\" in str(data.path))
        raise InputError(f"{data.key}: there is no file {data.path}{advice}") from None
    except MemoryError:
        raise
    except Exception as error:  # each library has its own ways to object to a damaged file
        reason = getattr(error, "strerror", None) or f"it is damaged, or of an unknown kind ({error})"
        raise InputError(f"{data.key}: cannot read {data.path}: {reason}") from None
