"""Volumes, curved lattices and membranes, in the readers that people use."""

import h5py
import numpy as np
import pytest
import xarray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import mpird
from tests.cli.jobs import command
from tests.storage.runs import flip, frames, snapshot, stop_at
from tests.support import run as run_job


def case(grid, *settings, initial="x + 100 * y"):
    species = {"u": {"diffusion": 0, "reaction": 0, "initial": initial}}
    data = {"grid": grid, "species": species, "time": {"end": 2, "dt": 0.25}, "output": {"every": 1}}
    return mpird.load_case(data, settings)


def mesh_at(folder, time):
    """The points, the cells' centres and the cells' values."""
    reader, centres = vtkXdmfReader(), vtkCellCenters()
    reader.SetFileName(str(folder / "run.xdmf"))
    reader.UpdateTimeStep(time)
    centres.SetInputData(mesh := reader.GetOutputDataObject(0))
    centres.Update()
    points = np.array([mesh.GetPoint(index) for index in range(mesh.GetNumberOfPoints())])
    values = vtk_to_numpy(mesh.GetCellData().GetArray("u"))
    return points.T, vtk_to_numpy(centres.GetOutput().GetPoints().GetData()).T, values


def both_datasets(folder):
    index = xarray.load_dataset(folder / "run.h5", engine="h5netcdf")
    xarray.testing.assert_equal(mpird.open_run(folder).to_xarray().load(), index)
    return index


VOLUME = {"cells": [7, 5, 6], "size": [14, 20, 3], "origin": [-4, 2, 10]}


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ([], np.s_[:, :, :]),
        (["output.stride=2"], np.s_[::2, ::2, ::2]),
        (["output.region={z=2, x=[1, 5]}", "output.stride=2"], np.s_[2:3, ::2, 1:5:2]),
    ],
)
def test_a_volume_is_z_y_x_in_every_reader(tmp_path, settings, kept):
    initial = "x + 100 * y + 10000 * z"
    mpird.run(case(VOLUME, *settings, "species.u.reaction=0.5", initial=initial), tmp_path)
    z, y, x = (each[kept] for each in np.mgrid[10.25:13:0.5, 4:22:4, -3:10:2])
    data, run = both_datasets(tmp_path), mpird.open_run(tmp_path)
    assert data["u"].dims == ("time", "z", "y", "x")
    assert np.array_equal(data["u"].sel(time=2), x + 100 * y + 10000 * z + 1)
    for name, expected in {"x": x, "y": y, "z": z}.items():
        assert np.array_equal(data[name], np.unique(expected))
        assert np.array_equal(getattr(run, name), np.unique(expected))
    _, (x, y, z), values = mesh_at(tmp_path, 1)
    assert np.array_equal(values, x + 100 * y + 10000 * z + 0.5)
    assert values.size == data["u"][0].size


@pytest.mark.parametrize("grid", [VOLUME, {"cells": [7, 5]}, {"cells": [7]}], ids=["3D", "2D", "1D"])
@pytest.mark.thorough
def test_frames_of_two_layouts_show_the_cells_that_both_have(tmp_path, grid):
    mpird.run(case(grid, "time.end=1", "output.region.x=[1, 6]", initial="x / 3"), tmp_path)
    mpird.run(case(grid, "output.stride=2", initial="x / 3"), tmp_path, resume=True)
    data = both_datasets(tmp_path)
    assert list(data["x"]) == ([1, 5] if grid is VOLUME else [2.5, 4.5])
    for time in (0, 2):
        _, (x, _, _), values = mesh_at(tmp_path, time)
        assert np.array_equal(values, data["u"][time].values.ravel())
        np.testing.assert_allclose(values, x / 3, rtol=1e-15)


def test_a_volume_is_read_and_checked_in_parts(tmp_path):
    mpird.run(case({"cells": [600, 20, 9]}, "time.end=0.25", initial="uniform()"), tmp_path)
    with h5py.File(path := tmp_path / "frames/000001.h5") as file:
        expected, offset = file["u"][...], file["u"].id.get_offset()
    field = mpird.open_run(tmp_path).frames[1]["u"]
    for key in np.s_[3], np.s_[:, 7], np.s_[..., 5], np.ix_([8, 0, 1], [19, 2, 3], [0, 7, 599]):
        assert np.array_equal(field[key], expected[key])
    assert "u in plane 4: " in mpird.open_run(tmp_path)._repr_html_()
    flip(path, offset + 8 * int(np.ravel_multi_index((4, 13, 77), expected.shape)))
    for key in np.s_[:4], np.s_[5:], np.s_[:, :12]:
        assert np.array_equal(field[key], expected[key])
    for key in np.s_[4], np.s_[:, 13], np.s_[::2, ::13, 77]:
        with pytest.raises(mpird.InputError, match="u does not match its checksum"):
            field[key]


@pytest.mark.mpi
@pytest.mark.thorough
def test_a_volume_with_a_data_file_resumes_on_another_layout(tmp_path):
    np.save(tmp_path / "mask.npy", np.random.default_rng(0).random((6, 5, 7)) < 0.8)
    settings = "species.u.diffusion=0.1", f"grid.mask={{file='{tmp_path}/mask.npy'}}"
    mpird.run(whole := case(VOLUME, *settings, initial="uniform()"), tmp_path / "unbroken")
    stop_at(1, whole, tmp_path / "cut")
    (tmp_path / "mask.npy").unlink()
    job = run_job(command(4, tmp_path / "cut", "--resume", "--set=tuning.ranks=[2,1,2]"), timeout=120)
    assert job.returncode == 0, job.stderr
    assert frames(tmp_path / "cut") == frames(tmp_path / "unbroken")


def test_a_membrane_is_nan_off_its_wall_and_resumes(tmp_path):
    membrane = case(
        {"cells": [4, 6], "boundary": ["no-flux", "periodic"], "mask": "y > 1"},
        "parameters.binding=2 * u - m",
        "species.u={diffusion=0.1, initial='1 + uniform()', boundary={right={flux='-binding'}}}",
        "species.m={on='right', diffusion=0.1, reaction='binding', initial=0.5}",
        "output.fields=['u', 'm', 'binding']",
    )
    mpird.run(membrane, tmp_path / "unbroken")
    stop_at(1, membrane, tmp_path / "cut")
    mpird.run(membrane, tmp_path / "cut", resume=True)
    assert frames(tmp_path / "cut") == frames(tmp_path / "unbroken")
    run, (y, x) = mpird.open_run(tmp_path / "cut"), np.mgrid[:6, :4]
    for name, first_column in {"u": 0, "m": 3, "binding": 3}.items():
        assert (np.isfinite(run[name]) == (y > 0) & (x >= first_column)).all(), name


@pytest.mark.thorough
def test_a_species_held_on_a_cut_edge_is_nan_where_the_centre_is_outside(tmp_path):
    grid = {"cells": [8, 4], "boundary": "no-flux", "mask": "x < 5.3", "edge": "cut"}
    species = {"u": {"diffusion": 1, "initial": 1}}
    species["held"] = species["u"] | {"boundary": {"mask": {"value": 2}}}
    mpird.run({"grid": grid, "species": species, "time": {"end": 0.01}}, tmp_path)
    last = mpird.open_run(tmp_path).frames[-1]
    assert [np.isfinite(last[name][2]).sum() for name in species] == [6, 5]


SPHERE = {
    "cells": [12, 6],
    "size": ["2 * pi", "pi"],
    "boundary": ["periodic", "no-flux"],
    "embedding": ["R * sin(y) * cos(x)", "R * sin(y) * sin(x)", "R * cos(y)"],
}


@pytest.mark.parametrize(("growth", "stride"), [(0, 2), (0.5, 1), (0.5, 2)])
def test_a_sphere_has_its_true_points_at_each_time(tmp_path, growth, stride):
    radius = f"parameters.R=2 + {growth} * t" if growth else "parameters.R=2"
    mpird.run(case(SPHERE, radius, "time.end=1", initial="cos(y)"), tmp_path)
    mpird.run(case(SPHERE, radius, f"output.stride={stride}", initial="cos(y)"), tmp_path, resume=True)
    data = both_datasets(tmp_path)
    assert set(data["u"].coords) == {"time", "y", "x", "X", "Y", "Z"}
    assert data["X"].dims == ("time", "y", "x")[not growth :]
    size = 2 + growth * data["time"]
    assert abs(data["Y"] - size * np.sin(data["y"]) * np.sin(data["x"])).max() < 1e-14
    assert abs(data["Z"] - size * np.cos(data["y"])).max() < 1e-14
    for time in range(3):
        points, (_, _, z), values = mesh_at(tmp_path, time)
        np.testing.assert_allclose(np.linalg.norm(points, axis=0), 2 + growth * time, rtol=1e-14)
        assert np.array_equal(values, data["u"][time].values.ravel())
        assert np.corrcoef(z, values)[0, 1] > 0.99
    assert mpird.run(case({"cells": [12 // stride, 6 // stride]}, initial={"file": tmp_path / "run.h5"}))


@pytest.mark.parametrize(
    ("grid", "low", "high"),
    [
        ({"cells": [5], "embedding": ["x * (1 + t)"]}, [0, 0, 0], [15, 0, 0]),
        ({"cells": [3, 4], "size": [3, "2 * pi"], "coordinates": "polar"}, [-3, -3, 0], [3, 3, 0]),
        ({"cells": [2, 3, 4], "embedding": ["x + y", "y", "z * (1 + t)"]}, [0, 0, 0], [5, 3, 12]),
    ],
    ids=["line", "disk", "volume"],
)
def test_a_shape_fills_its_true_bounds(tmp_path, grid, low, high):
    sides = ["no-flux", "periodic", "periodic"][: len(grid["cells"])]
    mpird.run(case({**grid, "boundary": sides}), tmp_path)
    points, _, values = mesh_at(tmp_path, 2)
    np.testing.assert_allclose([points.min(axis=1), points.max(axis=1)], [low, high], atol=1e-14)
    assert np.array_equal(values, both_datasets(tmp_path)["u"][-1].values.ravel())


@pytest.mark.mpi
@pytest.mark.thorough
def test_all_ranks_write_the_points_that_one_does(tmp_path):
    mpird.run(case(SPHERE, "parameters.R=1 + t"), tmp_path)
    before = snapshot(tmp_path)["run.h5"][1]
    with h5py.File(tmp_path / "run.h5") as file:
        assert not any(h5py.h5g.get_objinfo(file.id, name.encode()).mtime for name in file)
    (tmp_path / "run.h5").unlink()
    job = run_job(command(3, tmp_path, "--resume"), timeout=120)
    assert job.returncode == 0, job.stderr
    assert (tmp_path / "run.h5").read_bytes() == before
