import copy
import json
import sys

import numpy as np
import pytest
import xarray

import mpird
from tests.storage.runs import DATA, case, last_values, snapshot
from tests.support import mpirun, run

X, Y = np.meshgrid(0.25 + 0.5 * np.arange(13), 0.5 + np.arange(10))
# Each value is exact in binary, so an array and its formula give the same bits.
FORMULAS = {
    "grid.mask": "x + y > 3",
    "parameters.b": "0.25 + y / 64",
    "species.u.initial": "2 + x * y / 32",
}
ARRAYS = {
    "grid.mask": X + Y > 3,
    "parameters.b": 0.25 + Y[:, :1] / 64,
    "species.u.initial": np.ma.array(2 + X * Y / 32, mask=X + Y <= 3),
    "species.u.diffusion": np.asfortranarray(X / 32, np.float32),
    "species.v.diffusion": np.stack([1 + Y / 16, X / 8]),
}


def with_arrays(**more):
    return mpird.load_case(DATA, ARRAYS | more)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The same case without arrays. Diffusion is from files, as a formula is not averaged at the faces."""
    folder, files = tmp_path_factory.mktemp("fields"), []
    for number, values in enumerate((X / 32, 1 + Y / 16, X / 8)):
        np.save(folder / f"{number}.npy", values)
        files.append({"file": folder / f"{number}.npy"})
    diffusion = {"species.u.diffusion": files[0], "species.v.diffusion": files[1:]}
    return mpird.load_case(DATA, FORMULAS | diffusion)


@pytest.fixture(scope="module")
def expected(plain):
    return np.stack(list(mpird.run(plain).values()))


def test_arrays_are_stored_with_the_run_and_compared_by_value_on_a_resume(tmp_path, expected):
    mpird.run(with_arrays(time={"end": 0.4}), tmp_path)
    before, other = snapshot(tmp_path), 0.25 + Y / 64
    other[7, 7] += 1e-12
    with pytest.raises(mpird.InputError, match=r"parameters\.b: the values in the array have changed"):
        mpird.run(with_arrays(parameters={"b": other}), tmp_path, resume=True)
    assert snapshot(tmp_path) == before
    mpird.run(with_arrays(time={"end": 0.6}, parameters={"b": 0.25 + Y / 64}), tmp_path, resume=True)
    mpird.run(mpird.load_case(mpird.open_run(tmp_path).case, {"time.end": 1}), tmp_path, resume=True)
    assert np.array_equal(np.nan_to_num(last_values(tmp_path)), expected)


@pytest.mark.thorough
def test_the_postprocessor_reads_a_run_of_arrays(tmp_path, plain):
    verdicts = []
    for name, each in ("arrays", with_arrays()), ("plain", plain):
        mpird.run(each, tmp_path / name)
        result = run([sys.executable, "-m", "postprocess", "check", tmp_path / name, "--json"])
        verdicts.append(json.loads(result.stdout)["verdict"])
    assert verdicts[0] == verdicts[1]


@pytest.mark.thorough
@pytest.mark.mpi
def test_arrays_and_assignments_on_several_ranks(tmp_path, expected):
    result = mpirun(3, "-m", "mpi4py", "-m", "tests.api.arrays_worker", tmp_path, timeout=60)
    assert result.returncode == 0, result.stderr
    assert np.array_equal(np.nan_to_num(last_values(tmp_path)), expected)


def test_a_case_keeps_its_own_copy():
    values = np.ones((10, 13))
    loaded = mpird.load_case(DATA, {"species.u.initial": values})
    edited = copy.deepcopy(loaded.document)
    assert mpird.load_case(edited) == loaded
    values += 1
    edited["species"]["u"]["initial"] *= 3
    assert mpird.load_case(edited) != loaded
    assert (mpird.Solver(loaded)["u"] == 1).all()


def test_labelled_and_stored_fields_are_laid_the_right_way(tmp_path):
    values = X + 10 * Y
    turned = xarray.DataArray(values[::-1].T, {"x": X[0], "y": Y[::-1, 0]}, ("x", "y"))
    mpird.run(mpird.load_case(DATA, {"species.u.initial": turned, "time.end": 0}), tmp_path)
    stored = mpird.open_run(tmp_path)
    for given in (stored.frames[0]["u"], stored.to_xarray()["u"][0]):
        assert np.array_equal(mpird.Solver(mpird.load_case(DATA, {"species.v.initial": given}))["v"], values)


def test_two_numbers_in_an_array_are_still_a_pair_and_more_are_a_field():
    assert mpird.load_case(DATA, {"species.u.diffusion": np.array([1, 2])}) == case(
        "species.u.diffusion=[1, 2]"
    )
    line = {"grid": {"cells": [3], "boundary": "no-flux"}, "time": {"end": 0.125, "dt": 0.125}}
    species = {"u": {"diffusion": np.array([2, 2, 2]), "initial": np.array([0, 4, 0])}}
    assert list(mpird.run({**line, "species": species})["u"]) == [1, 2, 1]


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("species.u.initial", X.T, r"initial: the array's shape is \(13, 10\).*transposed"),
        ("parameters.b", X[0], r"parameters\.b: the array's shape is \(13,\)"),
        ("grid.mask", np.zeros((0, 13)), "shape"),
        ("grid.mask", X < 0, "false in every cell"),
        ("species.u.initial", X * 1j, "real numbers, not an array of complex"),
        ("species.u.initial", np.where(X > 1, X, np.nan), r"NaN or masked\) at cell \(0, 0\)"),
        ("species.u.diffusion", -X, "negative"),
        ("species.u.initial", xarray.DataArray(X, {"y": Y[:, 0] ** 2}, ("y", "x")), "not evenly spaced"),
    ],
)
def test_a_bad_array_is_refused(key, values, message):
    with pytest.raises(mpird.InputError, match=message):
        mpird.run(mpird.load_case(DATA, {key: values}))


def test_a_labelled_array_is_repeated_along_the_axes_that_it_lacks():
    solver = mpird.Solver(mpird.load_case(DATA, {"grid": {"cells": [4, 4, 4], "size": None}}))
    values = np.arange(16.0).reshape(4, 4)
    solver["u"], solver["v"] = (
        xarray.DataArray(values, dims=("x", "z")),
        xarray.DataArray(values[0], dims="y"),
    )
    assert (solver["u"] == values.T[:, None]).all() and (solver["v"] == values[0, :, None]).all()


def test_a_signed_distance_is_not_taken_for_a_cut_masks_shares():
    with pytest.raises(mpird.InputError, match="share inside, from 0 to 1"):
        mpird.Solver(mpird.load_case(DATA, {"grid": {"mask": 3 - np.hypot(X - 3, Y - 5), "edge": "cut"}}))
