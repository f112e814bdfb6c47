"""Arrays given from Python: NumPy's, masked ones, xarray's, and whatever else NumPy can convert."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.axes import cell_finder, in_order, role, shape_of
from mpird.case.datafiles.cf import coordinate_axis
from mpird.case.datafiles.stored import Stored, in_memory
from mpird.case.model import Grid
from mpird.errors import InputError
from mpird.expressions.spelling import shown


def real_array(given: Any, dimensions: int = 0) -> Array:
    """The values as [z, y, x], the lowest coordinates first, and NaN where masked. May be a view."""
    try:
        values = np.asanyarray(_oriented(given, dimensions) if hasattr(given, "sortby") else given)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected an array of real numbers ({error})") from None
    if values.dtype.kind not in "biuf":
        found = f"an array of {values.dtype}" if values.ndim else shown(given)
        raise InputError(f"expected real numbers, not {found}")
    return np.asarray(np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values)


def open_array(values: Array, grid: Grid) -> Stored:
    """An axis of length 1 is repeated. Raises InputError for any other shape but the lattice's."""
    pairs = zip(values.shape, grid.shape, strict=False)
    if values.ndim != grid.dimensions or any(given not in (1, cells) for given, cells in pairs):
        raise InputError(
            f"the array's shape is {values.shape}, but the lattice's is {shape_of(grid)}"
            + "; it may be transposed" * (values.shape[::-1] == grid.shape)
        )
    return replace(in_memory(np.broadcast_to(values, grid.shape)), missing="NaN or masked")


def _oriented(labelled: Any, dimensions: int) -> Any:
    """An xarray DataArray, turned as its axes' names and coordinates say, with any that it lacks of these."""
    named = {role(str(name), dimensions) for name in labelled.dims}
    if len(named) == labelled.ndim and named < (every := {*"xyz"[:dimensions]}):
        labelled = labelled.expand_dims(sorted(every - named))
    roles = {}
    for index, (name, length) in enumerate(labelled.sizes.items()):
        axis = coordinate_axis(
            str(name), replace(in_memory(labelled[name].values), attributes=labelled[name].attrs)
        )
        labelled = labelled.isel({name: cell_finder(axis, length, length)(np.arange(length))})
        roles[index] = role(axis.name, labelled.ndim)
    return labelled.transpose(*(labelled.dims[index] for index in in_order(roles)))
