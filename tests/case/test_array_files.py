"""NetCDF, HDF5, npz and MATLAB files: what they say of their values and axes is honoured."""

import itertools

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
from scipy import sparse
from scipy.io import savemat

import mpird
from mpird.case.datafiles.memory import real_array
from mpird.errors import InputError
from tests.case.fields import VALUES, assert_reads, field

X, Y = np.arange(4) + 0.5, np.arange(3) + 0.5
ARRAY = xarray.DataArray(VALUES, {"y": Y, "x": X}, name="depth")
BARE = xarray.DataArray(VALUES, dims=("j", "i"), name="depth")


@pytest.fixture(params=["h5netcdf", "scipy", "netcdf4"])
def netcdf(request, tmp_path):
    def save(data, **encoding):
        encodings = {"depth": encoding} if encoding else None
        data.to_netcdf(tmp_path / "field.nc", engine=request.param, encoding=encodings)
        return tmp_path / "field.nc"

    return save


@pytest.mark.parametrize(
    "data",
    [
        ARRAY,
        ARRAY[::-1],
        ARRAY[:, ::-1].T,
        ARRAY[:, [2, 3, 0, 1]],
        ARRAY.T.drop_vars(["x", "y"]),
        ARRAY[::-1].T.rename(x="lon", y="lat"),
        ARRAY.T.assign_coords(x=("x", X, {"axis": "X"})).rename(x="a", y="b"),
        ARRAY.expand_dims(time=[3.0], level=[1.0]),
        ARRAY.expand_dims(band=[1], axis=2),
        ARRAY.assign_coords(area=(("y", "x"), VALUES + 1)).to_dataset().assign(crs=0),
        ARRAY.assign_coords(x=[357.0, 359.0, 1.0, 3.0]).rename(x="lon"),
        ARRAY.assign_coords(x=[170.0, -180.0, -170.0, -160.0])[:, [1, 2, 3, 0]],
        *(
            ARRAY.T.assign_coords(y=("y", Y, {"units": units})).rename(x="a", y="b")
            for units in ("degree_north", "degree_N", "degrees_N", "degreeN", "degreesN")
        ),
        BARE.assign_coords(lat=("j", Y), lon=("i", X))[::-1].T,
        BARE.assign_coords(east=("i", X, {"units": "degreesE"}))[:, ::-1].T,
        BARE.assign_coords(lat=("j", Y))[::-1].reset_coords(),
        BARE.assign_coords(lat=(BARE.dims, Y[:, None] + 0 * X), lon=(BARE.dims, X + 0 * Y[:, None]))[::-1].T,
        BARE.assign_coords(XLAT=(BARE.dims, np.sqrt(Y[:, None] + 0.1 * X), {"units": "degree_north"}))[::-1],
    ],
)
def test_netcdf_axes(netcdf, data):
    assert_reads(netcdf(data))


def test_a_labelled_array_from_python_is_turned_as_its_file_is():
    data = ARRAY.assign_coords(x=("x", [357.0, 359.0, 1.0, 3.0], {"units": "degreeE"})).rename(x="a", y="b")
    assert np.array_equal(real_array(data[::-1].T), VALUES)


def test_netcdf_packed_values(netcdf):
    assert_reads(netcdf(ARRAY, dtype="i2", scale_factor=0.25, add_offset=100.0, _FillValue=-1))
    unsigned = ARRAY.copy(data=(VALUES * 4 + 200).astype("u1").view("i1"))
    assert_reads(netcdf(unsigned.assign_attrs(_Unsigned="true", scale_factor=0.25, add_offset=-50.0)))


@pytest.mark.parametrize(
    ("mark", "attributes"),
    [
        (-9999, {"_FillValue": np.float32(-9999)}),
        (1e20, {"missing_value": 1e20}),
        (77, {"valid_range": [-10.0, 10.0]}),
        (9.969209968386869e36, {}),
    ],
)
def test_netcdf_missing_values(netcdf, mark, attributes):
    data = ARRAY.where(ARRAY != 4, mark).astype("f4").assign_attrs(attributes)
    path = netcdf(data) if "_FillValue" in attributes else netcdf(data, _FillValue=None)
    with pytest.raises(InputError, match=r"missing .* cell \(3, 1\)"):
        field(path)
    assert_reads(path, np.where(VALUES == 4, np.nan, VALUES), key="parameters.p")
    assert_reads(path, np.where(VALUES == 4, 0, VALUES), key="grid.mask")


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("times", [1, 20_000])
def test_every_version_of_netcdf_whole_and_cut_short(tmp_path, version, times):
    path = tmp_path / "é.nc"
    with netCDF4.Dataset(path, "w", format=version) as file:
        for name, length in {"time": None, "côté": 3, "x": 4}.items():
            file.createDimension(name, length)
        file.createVariable("other", "f8", ("côté", "x"))[:] = 0
        file.createVariable("温度", "f8", ("time", "côté", "x"))[times - 1] = VALUES
    assert_reads(path, dataset="温度", frame=-1)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match=r"damaged|HDF error"):
        field(path, dataset="温度", frame=-1)


@pytest.mark.parametrize("kind", ["i2", "u2", "i4", "u4", "i8", "u8", "f4"])
def test_cells_that_netcdf_never_wrote_are_missing(tmp_path, kind):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("y", 3)
        file.createDimension("x", 4)
        file.createVariable("y", "f8", "y")[:] = Y[::-1]
        file.createGroup("sea").createVariable("depth", kind, ("y", "x"))[:2] = 7
    assert_reads(tmp_path / "a.nc", np.repeat([[np.nan], [7], [7]], 4, axis=1), key="parameters.p")


@pytest.mark.parametrize("compression", ["zlib", "zstd", "bzip2", "blosc_lz4"])
def test_netcdf_compressions(tmp_path, compression):
    large = BARE.isel(j=np.arange(3).repeat(30), i=np.arange(4).repeat(30))
    large.to_netcdf(tmp_path / "a.nc", engine="netcdf4", encoding={"depth": {"compression": compression}})
    assert np.array_equal(field(tmp_path / "a.nc", resample=True), VALUES)


def test_an_unknown_filter_is_not_called_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", (3, 4), "f8", compression=300, allow_unknown_filter=True)
    with pytest.raises(InputError, match="lacks its compression filter, 300"):
        field(tmp_path / "a.h5")


@pytest.mark.parametrize(("mask", "inside"), [("u", [0, 1, 1]), ("sea", [0, 0, 1])])
def test_a_state_that_is_its_own_mask_keeps_its_zeros(tmp_path, mask, inside):
    np.savez(tmp_path / "a.npz", u=[np.nan, 0, 2], sea=[np.nan, 0, 1])
    file = {"file": tmp_path / "a.npz"}
    case = {"grid": {"cells": [3], "mask": file | {"dataset": mask}}, "time": {"end": 1, "dt": 1}}
    mpird.run(case | {"species": {"u": {"diffusion": 0, "initial": file}}}, tmp_path / "run")
    (tmp_path / "a.npz").unlink()
    mpird.run(tmp_path / "run" / "case.toml", tmp_path / "again")
    assert all(
        np.isfinite(mpird.open_run(tmp_path / each)["u"][-1]).tolist() == inside for each in ("run", "again")
    )


def test_a_series_needs_a_frame(netcdf):
    path = netcdf(xarray.concat([ARRAY, 2 * ARRAY], "time").transpose("x", "time", "y"))
    with pytest.raises(InputError, match="choose one: frame = 0"):
        field(path, resample=True)
    with pytest.raises(InputError, match="no frame 2: it has 2"):
        field(path, frame=2)
    assert_reads(path, frame=0)
    assert_reads(path, 2 * VALUES, frame=-1)
    with pytest.raises(InputError, match="no frame to choose"):
        field(netcdf(ARRAY), frame=0)


def test_uneven_coordinates_are_resampled_by_place(netcdf):
    path = netcdf(ARRAY.assign_coords(x=[0.0, 1.0, 2.0, 6.0]))
    with pytest.raises(InputError, match="x coordinates are not evenly spaced"):
        field(path)
    # The cells span -0.5 to 8, so the lattice's centres are at 0.35, 2.05, 3.75, 5.45 and 7.15.
    assert np.array_equal(field(path, (5, 3), resample=True), VALUES[:, [0, 2, 2, 3, 3]])
    with pytest.raises(InputError, match="x coordinates repeat"):
        field(netcdf(ARRAY.assign_coords(x=[0.0, 1.0, 1.0, 2.0])), resample=True)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


ARCHIVES = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.h5": save_hdf5,
    "4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "73.mat": save_matlab_73,
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_files_of_several_arrays(tmp_path, name):
    path, save = tmp_path / name, ARCHIVES[name]
    save(path, {"u": VALUES, "v": 2 * VALUES})
    assert_reads(path)
    assert_reads(path, 2 * VALUES, dataset="v")
    with pytest.raises(InputError, match=r"say which .* u, v"):
        field(path, key="parameters.feed")
    save(path, {"depth": VALUES[::-1].T, "x": X, "y": Y[::-1], "dt": np.array(0.1)})
    assert_reads(path)
    if name != "4.mat":
        save(path, {"u": np.stack([0 * VALUES, VALUES], axis=2 if ".mat" in name else 0)})
        assert_reads(path, frame=1)


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "7.mat", "73.mat"])
def test_coordinates_beside_an_array_tell_its_axes(tmp_path, name):
    path, save = tmp_path / name, ARCHIVES[name]
    stack = np.stack([0 * VALUES, VALUES])
    for order in itertools.permutations(range(3)):
        save(path, {"u": stack[:, ::-1].transpose(order), "x": X, "y": Y[::-1], "t": np.arange(2)})
        assert_reads(path, frame=1)
    for series in (VALUES, VALUES.T):
        save(path, {"uu": series, "x": X})
        assert_reads(path, VALUES[1], frame=1)
    save(path, {"depth": VALUES[::-1], "lat": Y[::-1], "lon": X})
    assert_reads(path)
    save(path, {"u": VALUES[::-1].T, **dict(zip("XY", np.meshgrid(X, Y[::-1], indexing="ij"), strict=True))})
    assert_reads(path)
    save(path, {"X": X[::-1], "Y": VALUES[0]})  # two species
    assert_reads(path, VALUES[0], dataset="Y")


def test_resampling_is_advised_only_where_the_axes_are_certain(tmp_path, netcdf):
    def is_advised(path, cells, **options):
        with pytest.raises(InputError, match="its shape is") as caught:
            field(path, cells, **options)
        return "resample" in str(caught.value)

    np.save(tmp_path / "a.npy", VALUES)
    np.save(tmp_path / "line.npy", VALUES[0])
    assert is_advised(netcdf(ARRAY), (3, 4))
    assert is_advised(tmp_path / "a.npy", (8, 6))
    assert is_advised(tmp_path / "line.npy", (9,))
    assert not is_advised(tmp_path / "a.npy", (6, 8))
    assert not is_advised(tmp_path / "a.npy", (3,), frame=0)
    assert not is_advised(netcdf(ARRAY.rename(y="time")), (5, 5))


def test_matlab_values_of_other_kinds(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"s": sparse.csc_matrix(VALUES), "b": VALUES > 1, "p": {"u": VALUES}, "note": "text"})
    assert_reads(path, dataset="s")
    assert_reads(path, 1.0 * (VALUES > 1), dataset="b")
    with pytest.raises(InputError, match="p is a struct"):
        field(path, dataset="p")
    np.savetxt(path, VALUES)  # save -ascii
    assert_reads(path)


def test_a_link_into_another_file(tmp_path):
    save_hdf5(tmp_path / "pack.h5", {"7/u": VALUES})
    save_hdf5(tmp_path / "frame.h5", {"u": h5py.ExternalLink("pack.h5", "7/u")})
    assert_reads(tmp_path / "frame.h5")
    assert_reads(tmp_path / "frame.h5", key="parameters.feed")
    (tmp_path / "pack.h5").unlink()
    with pytest.raises(InputError, match=r"link into pack\.h5"):
        field(tmp_path / "frame.h5")


def test_a_run_starts_from_any_frame_of_another(tmp_path):
    def run(folder, initial):
        species = {"u": {"diffusion": 0, "reaction": 1, "initial": initial}}
        case = {"grid": {"cells": [4, 3]}, "species": species, "time": {"end": 2, "dt": 1}}
        mpird.run(case | {"output": {"every": 1}}, tmp_path / folder)
        return tmp_path / folder / "run.h5"

    np.savetxt(tmp_path / "a.csv", np.vstack([[9, 9, 9, 9], VALUES]))
    first = run("first", {"file": tmp_path / "a.csv", "labels": "top"})
    assert_reads(first, VALUES + 2)
    assert_reads(run("second", {"file": first, "frame": 1}), VALUES + 1, frame=0)
