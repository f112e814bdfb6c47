"""HDF5 files, through h5py: plain ones, mpird's own and MATLAB 7.3."""

import posixpath
from contextlib import suppress
from dataclasses import replace
from importlib import import_module

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.cf import text_of
from mpird.case.datafiles.datasets import chosen_field, own_name
from mpird.case.datafiles.matlab import as_matlab
from mpird.case.datafiles.netcdf import open_netcdf
from mpird.case.datafiles.stored import Request, Spans, Stored, StoredAxis, transposed
from mpird.case.hdf5 import open_unlocked
from mpird.errors import InputError


def open_hdf5(request: Request) -> Stored:
    data = request.data
    file = request.stack.enter_context(open_unlocked(data.path))
    wanted = own_name(data) if data.dataset is None else data.dataset
    link = file.get(wanted, getlink=True) if wanted else None
    if isinstance(link, h5py.ExternalLink) and file.get(wanted) is None:
        raise InputError(f"its {wanted} is a link into {link.filename}, which cannot be opened")
    datasets = _datasets(file, "", {file["/"]})
    # Before version 4.4.1, NetCDF marked only its dimensions.
    if "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in each.attrs for each in datasets.values()):
        file.close()
        return open_netcdf(request)
    stored = chosen_field(request, {name: _described(name, each) for name, each in datasets.items()})
    if "format_version" in file.attrs and "time" in datasets and len(stored.shape) > 1:
        # A run.h5, which stands for the run's last frame.
        return replace(stored, axes=(StoredAxis("time"), *stored.axes[1:]), default_frame=-1)
    return stored


def _described(name: str, dataset: h5py.Dataset) -> Stored:
    stored = _array(dataset)
    if kind := text_of(stored, "MATLAB_class"):
        return as_matlab(name, "empty" if "MATLAB_empty" in dataset.attrs else kind, transposed(stored))
    if dataset.is_scale:
        return replace(stored, axes=(StoredAxis(posixpath.basename(name)),) * dataset.ndim)
    axes = tuple(
        StoredAxis(each.label or posixpath.basename(each[0].name or ""), _array(each[0]))
        if len(each)
        else StoredAxis(each.label)
        for each in (dataset.dims if stored.shape else ())
    )
    return replace(stored, axes=axes)


def _array(dataset: h5py.Dataset) -> Stored:
    def read(spans: Spans) -> Array:
        settings = dataset.id.get_create_plist()
        for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                with suppress(ImportError):
                    import_module("hdf5plugin")  # which registers its filters
            if not h5py.h5z.filter_avail(code):
                raise InputError(f"h5py lacks its compression filter, {code}; try pip install hdf5plugin")
        return np.asarray(dataset[spans])

    return Stored(dataset.shape or (), dataset.dtype, read, attributes=dataset.attrs)


def _datasets(group: h5py.Group, prefix: str, above: set[h5py.HLObject]) -> dict[str, h5py.Dataset]:
    """Every dataset, by path. Unlike h5py's `visititems`, it follows links into other files."""
    found = {}
    for name in group:
        item = group.get(name)
        if isinstance(item, h5py.Dataset):
            found[prefix + name] = item
        # Groups such as #refs# are MATLAB's own.
        elif isinstance(item, h5py.Group) and item not in above and not name.startswith("#"):
            found.update(_datasets(item, f"{prefix}{name}/", {*above, item}))
    return found
