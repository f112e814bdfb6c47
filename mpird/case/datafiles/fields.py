"""Fields from data files, read cell by cell for whichever part of the lattice a rank needs."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpird.arrays import PIECE, Array, runs
from mpird.case.datafiles.axes import cell_finder, role, shape_of, spatial_axes
from mpird.case.datafiles.formats import open_stored
from mpird.case.datafiles.stored import Request, Spans, Stored
from mpird.case.model import Case, DataFile, Grid
from mpird.case.resampling import linear, nearest, resampled
from mpird.errors import InputError

# Reading past a gap of this many cells in a row is cheaper than starting another read.
_COLUMN_GAP = 64


class FieldReader:
    """A stored array, laid on the lattice."""

    def __init__(self, data: DataFile, grid: Grid, stored: Stored):
        self._lattice, grid = grid, grid.data_lattice
        self._data, self._grid, self._stored = data, grid, stored
        if stored.dtype.kind not in "biuf":
            raise InputError(f"it holds values of type {stored.dtype}, not real numbers{stored.advice}")
        self._spatial, self._fixed = spatial_axes(stored, grid.dimensions, data.frame)
        roles = {role(stored.axis(axis).name, grid.dimensions) for axis in self._spatial} - {""}
        # The last axis is known once the others are.
        is_enough = len(roles) >= max(1, grid.dimensions - 1)
        self._are_named = is_enough and roles <= {*"xyz"[: grid.dimensions]} and not stored.advice
        self._check_shape(tuple(stored.shape[axis] for axis in self._spatial))
        advice = "; add resample = true to take the nearest" * self._are_named
        self._finders = [
            cell_finder(stored.axis(axis), stored.shape[axis], cells, data.resample, advice)
            for axis, cells in zip(self._spatial, grid.shape, strict=True)
        ]

    def read(self, *index: Array) -> Array:
        """The values at every combination of these global planes, rows and columns, in any order."""
        # A cut edge lies where the shades of grey pass a half, and that must stay a smooth line.
        blend = linear if self._data.key == "grid.mask" and self._grid.is_cut else nearest
        return resampled(self._read, index, self._grid, self._lattice, blend)

    def _read(self, *index: Array) -> Array:
        values: Array = self._values(index[-self._grid.dimensions :]).reshape([len(each) for each in index])
        if self._data.key != "grid.mask":
            return values
        if self._grid.is_cut and (values < 0).any():
            raise InputError(
                "grid.mask: a cut mask holds each cell's share inside, from 0 to 1, not a distance"
            )
        values = np.minimum(values, 1) if self._grid.is_cut else values
        is_zero_inside = (values == 0).any() and self._is_a_state_with_gaps
        values[values == 0] = is_zero_inside
        values[np.isnan(values)] = 0
        return values

    @cached_property
    def _is_a_state_with_gaps(self) -> bool:
        """Whether this mask is also an initial state, whose missing cells alone are then outside."""
        first, *others = map(np.arange, self._grid.shape)
        for data in self._data.states:
            with open_field(data, self._grid) as state:
                for slab in np.array_split(first, 1 + math.prod(self._grid.shape) // PIECE):
                    own, other = (each._values((slab, *others)) for each in (self, state))
                    if not np.array_equal(own, other, equal_nan=True):
                        break
                    if np.isnan(own).any():
                        return True
        return False

    def _values(self, index: Sequence[Array]) -> Array:
        found = (find(np.asarray(each, np.int64)) for find, each in zip(self._finders, index, strict=True))
        cells, orders = zip(*(np.unique(each, return_inverse=True) for each in found), strict=True)
        values: Array = np.empty([len(each) for each in cells])
        with _reporting(self._data):
            for parts in itertools.product(*map(runs, cells[:-1]), runs(cells[-1], _COLUMN_GAP)):
                places, spans = zip(*parts, strict=True)
                values[places] = self._slab(spans)[..., cells[-1][places[-1]] - spans[-1].start]
            values = values[np.ix_(*orders)]
            self._check_present(values, index)
        return np.asarray(values)

    def _slab(self, spans: Spans) -> Array:
        stored = {axis: slice(index, index + 1) for axis, index in self._fixed.items()}
        stored.update(zip(self._spatial, spans, strict=True))
        slab = self._stored.read(tuple(stored[axis] for axis in sorted(stored)))
        return np.asarray(slab.transpose(*stored)[(0,) * len(self._fixed)])

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        grid = self._grid
        can_resample = len(shape) == grid.dimensions and 0 not in shape
        if shape == grid.shape or (self._data.resample and can_resample):
            return
        problem = f"its shape is {shape}, but the lattice's is {shape_of(grid)}"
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
        ratios = np.divide(shape, self._grid.shape)
        return bool(ratios.max() < 1.1 * ratios.min())

    def _check_present(self, values: Array, index: Sequence[Array]) -> None:
        """A mask, or a formula that uses a parameter, may leave out the missing cells. Nothing else can."""
        needs_all = self._grid.mask is None and self._data.key.startswith("species.")
        if needs_all and self._stored.missing and np.isnan(values).any():
            cell = [int(each[at]) for each, at in zip(index, np.argwhere(np.isnan(values))[0], strict=True)]
            raise InputError(
                f"the value is missing ({self._stored.missing}) at "
                f"{self._grid.describe_cell(*cell[::-1])}; "
                "fill it in, or leave it out with grid.mask"
            )


def pinned(case: Case, copies: Mapping[str, DataFile] = {}) -> Case:
    """The case, held to its data files as they are now."""
    files = {
        key: replace(data, version=_version(data), copy=copies.get(key)) for key, data in case.files.items()
    }
    return replace(case, files=files) if files else case


def unchanged(data: DataFile) -> DataFile:
    """The file; or if it is no longer as it was `pinned`, the run's copy."""
    if found := data if data.version in (None, _version(data)) else data.copy:
        return found
    raise InputError(f"{data.key}: {data.path}: it has changed or gone since the run began")


def _version(data: DataFile) -> tuple[int, ...]:
    with suppress(OSError):
        return (found := data.path.stat()).st_size, found.st_mtime_ns
    return ()


@contextmanager
def open_field(data: DataFile, grid: Grid) -> Iterator[FieldReader]:
    """Raises InputError for a file that is missing, damaged or of the wrong shape."""
    with ExitStack() as stack:
        with _reporting(data := unchanged(data)):
            reader = FieldReader(data, grid, open_stored(Request(data, grid.data_lattice, stack)))
        yield reader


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
