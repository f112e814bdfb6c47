"""NetCDF files of every version, through netCDF4."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpird.case.datafiles.datasets import chosen_field
from mpird.case.datafiles.stored import Request, Stored, StoredAxis
from mpird.errors import InputError


def open_netcdf(request: Request) -> Stored:
    import netCDF4  # here, because the HDF5 reader imports this module

    file = request.stack.enter_context(netCDF4.Dataset(request.data.path))
    file.set_auto_maskandscale(False)
    if file.disk_format == "NETCDF3" and _is_cut_short(request.data.path, file):
        raise InputError("it is damaged: it ends before its last value")
    return chosen_field(request, _variables(file, "", {}))


def _variables(group: Any, prefix: str, above: Mapping[str, Stored]) -> dict[str, Stored]:
    """Every variable, by path. A dimension's coordinates may be in a group above."""
    own = {name: _array(each) for name, each in group.variables.items()}
    scales = {**above, **{name: own[name] for name in own if group[name].dimensions == (name,)}}
    axes = {name: tuple(StoredAxis(at, scales.get(at)) for at in group[name].dimensions) for name in own}
    found = {prefix + name: replace(own[name], axes=axes[name]) for name in own}
    for name, inner in group.groups.items():
        found |= _variables(inner, f"{prefix}{name}/", scales)
    return found


def _array(variable: Any) -> Stored:
    from netCDF4 import VLType, default_fillvals

    dtype = np.dtype(object if isinstance(variable.datatype, VLType) else variable.dtype)
    # What cells that were never written hold. Bytes have no value to spare for that.
    unwritten = {"_FillValue": default_fillvals.get(dtype.str[1:])} if dtype.itemsize > 1 else {}
    return Stored(variable.shape, dtype, variable.__getitem__, attributes=unwritten | vars(variable))


def _is_cut_short(path: Path, file: Any) -> bool:
    """Past the end of a classic file NetCDF reads zeros, but past the end of one in memory it fails."""
    # It also fails if the end is near the header, so a small file gets a tail, which is not zeros.
    is_small = path.stat().st_size < 2**20
    image = path.read_bytes() + b"\xff" * 2**14 if is_small else np.memmap(path, mode="r")
    with type(file)(path, memory=image) as copy:
        copy.set_auto_maskandscale(False)
        try:
            return any(
                each[(-1,) * each.ndim].tobytes() != copy[name][(-1,) * each.ndim].tobytes()
                for name, each in file.variables.items()
                if math.prod(each.shape) and each.dtype.kind != "S"
            )
        except (RuntimeError, OSError):
            return True
