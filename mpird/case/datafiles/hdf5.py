"""HDF5 files, through h5py: plain ones, mpird's own and MATLAB 7.3."""

import posixpath
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import islice

import h5py
import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.cf import text_of
from mpird.case.datafiles.datasets import COORDINATES, choose_dataset, chosen_field, own_name
from mpird.case.datafiles.matlab import as_matlab
from mpird.case.datafiles.netcdf import open_netcdf
from mpird.case.datafiles.stored import Request, Spans, Stored, StoredAxis, transposed
from mpird.case.hdf5 import open_unlocked
from mpird.errors import InputError


def open_hdf5(request: Request) -> Stored:
    data = request.data
    file = request.stack.enter_context(open_unlocked(data.path))
    # Before version 4.4.1, NetCDF left no mark on the file as a whole.
    if "_NCProperties" in file.attrs or any(
        "_Netcdf4Dimid" in each.attrs for each in filter(None, islice(file.values(), 100))
    ):
        file.close()
        return open_netcdf(request)
    datasets = _candidates(file, own_name(data) if data.dataset is None else data.dataset.strip("/"))
    if "mpird_version" not in file.attrs:
        return chosen_field(request, {name: _described(name, each) for name, each in datasets.items()})
    # Its arrays are all [z, y, x], and a species may have the name of a coordinate.
    points = {name for each in datasets.values() for name in each.attrs.get("coordinates", "").split()}
    is_field = {name: not (each.is_scale or name in points or "/" in name) for name, each in datasets.items()}
    stored = _array(dataset := datasets[choose_dataset(data, is_field)])
    if not (dataset.is_virtual and len(dataset.dims[0])):
        return stored
    # A run.h5 stands for the run's last frame.
    return replace(stored, axes=(StoredAxis("time"), *[StoredAxis()] * (dataset.ndim - 1)), default_frame=-1)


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


def _candidates(file: h5py.File, wanted: str) -> dict[str, h5py.Dataset]:
    """The wanted dataset and what may be its coordinates, since a file may hold thousands; or else all."""
    paths: list[str] = []
    if wanted and isinstance(file.get(wanted), h5py.Dataset):
        folder, listed = posixpath.dirname(wanted), text_of(_array(file[wanted]), "coordinates").split()
        beside = (
            name for name in file[folder or "/"] if name.lower() in (*COORDINATES, "z") or name in listed
        )
        paths = [wanted, *(posixpath.join(folder, each) for each in beside)]
    elif wanted and isinstance(link := file.get(wanted, getlink=True), h5py.ExternalLink):
        raise InputError(f"its {wanted} is a link into {link.filename}, which cannot be opened")
    else:
        file.visit_links(paths.append)
        # Each once, under its first name, and without MATLAB's own groups.
        paths = [*{file.get(path): path for path in paths[::-1] if not path.startswith("#")}.values()][::-1]
    return {path: each for path in paths if isinstance(each := file.get(path), h5py.Dataset)}
