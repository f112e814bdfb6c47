"""`output.times`, `output.fields` and `output.region`; probes.csv; and sweeps as xarray."""

import shutil

import h5py
import numpy as np
import pytest

import mpird
from mpird.cli import main
from mpird.lattice.communicator import Communicator
from mpird.storage.probes import ProbeTable, read_probes
from tests.storage.runs import checkpoints, frames, snapshot, stop_at

DATA = {
    "grid": {"cells": [8, 4], "size": [4, 4]},
    "species": {
        "u": {"diffusion": 0, "reaction": "-k * u", "initial": "x + 10 * y"},
        "v": {"diffusion": 0, "reaction": 1, "initial": 0},
    },
    "parameters": {"k": 1},
    "time": {"end": 1},
}


def case(*settings):
    return mpird.load_case(DATA, settings)


@pytest.mark.parametrize(
    ("settings", "times"),
    [
        (["output.times=[0.1, 0.01, 0.1, 0, 1, 7]"], [0, 0.01, 0.1, 1]),
        (["output.times=[0.1, 0.5, '0.7 / k']", "output.every=0.5"], [0, 0.1, 0.5, 0.7, 1]),
        (["output.times=[0.1, 0.11, 0.5]", "time.dt=0.125"], [0, 0.125, 0.5, 1]),
    ],
)
def test_frames_come_at_the_chosen_times_across_a_resume(tmp_path, settings, times):
    mpird.run(case(*settings), tmp_path / "unbroken")
    assert list(mpird.open_run(tmp_path / "unbroken").times) == times
    stop_at(0.01, case(*settings), tmp_path / "cut")
    mpird.run(case(*settings), tmp_path / "cut", resume=True)
    assert frames(tmp_path / "cut") == frames(tmp_path / "unbroken")


@pytest.mark.parametrize(
    ("region", "columns"),
    [
        ("[2, 4]", [2, 3]),
        ("[7, 8]", [7]),
        ("0", [0]),
        ("['6 * k', 99]", [6, 7]),
    ],
)
def test_a_region_is_a_slice_of_the_cells(region, columns):
    chosen = case(f"output.region.x={region}")
    assert [list(span) for span in chosen.output.cells(chosen.grid)] == [columns, [0, 1, 2, 3]]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("output.fields=['U']", r'output\.fields: "U" is neither a species nor a parameter; did you mean u'),
        ("output.region={x=[8, 9]}", r"output\.region\.x: it holds no cell: .* from 0 to 7"),
        *(
            (f"output.region.x={each}", "indices")
            for each in ("[2, 1]", "[2, 2]", "[0.5, 2]", "[-1, 2]", "1.5")
        ),
        ("output.region={z=1}", "a 2D lattice has no z"),
        ("output.times=[-1]", "not negative"),
    ],
)
def test_a_bad_choice_is_named(setting, message):
    with pytest.raises(mpird.InputError, match=message):
        case(setting)


def test_checkpoints_stay_whole_and_the_reader_says_what_frames_lack(tmp_path):
    mpird.run(case("output.fields=v", "output.region={y=[1, 3]}", "time.dt=0.25"), tmp_path)
    run = mpird.open_run(tmp_path)
    assert (list(run), run["v"].shape, list(run.y)) == (["v"], (2, 2, 8), [1.5, 2.5])
    assert run.lacks() == "the frames do not hold u; set output.fields so that they do"
    assert "leave out output.region" in run.lacks("v")
    assert run.lacks("v", cropped=True) is None
    with h5py.File(checkpoints(tmp_path)[-1]) as file:
        assert file["u"].shape == file["v"].shape == (4, 8)
    before = snapshot(tmp_path)
    with pytest.raises(mpird.InputError, match="no cell in common"):
        mpird.run(case("output.region={y=0}", "time.dt=0.25", "time.end=2"), tmp_path, resume=True)
    assert snapshot(tmp_path) == before
    last = mpird.run(case("output.region={y=[2, 4]}", "time.dt=0.25", "time.end=2"), tmp_path, resume=True)
    run = mpird.open_run(tmp_path)
    with h5py.File(tmp_path / "run.h5") as index:
        for series in (run, index):
            assert np.array_equal(series["u"][:, 0], [[np.nan] * 8] * 2 + [last["u"][2]], equal_nan=True)
            assert list(series["v"][:, 0, 0]) == [0, 1, 2]


def test_a_flux_in_the_frames_follows_its_parameters(tmp_path):
    settings = ["parameters.J=-k * ddy(u)", "output.fields=['J']", "events=[{at=0.5, parameters={k=3}}]"]
    mpird.run(case(*settings, "grid.boundary=no-flux", "output.region.y=[1, 3]"), tmp_path)
    run = mpird.open_run(tmp_path)
    assert list(run) == ["J"]
    np.testing.assert_allclose(run["J"], np.full((2, 2, 8), [[[-10]], [[-30 * np.exp(-2)]]]), rtol=1e-3)


def test_probes_go_back_with_the_run_and_a_users_table_is_safe(tmp_path):
    settings = ["time.dt=0.125", "output.checkpoint_every=0.5"]
    probed, table = case(*settings, "probes.v_=mean(v)"), tmp_path / "probes.csv"
    table.write_text("time,mine\n")
    for options in ({}, {"overwrite": True}):
        with pytest.raises(mpird.InputError, match=r"probes\.csv is in the way"):
            mpird.run(probed, tmp_path, overwrite=True)
        mpird.run(case(*settings), tmp_path, **options)
    assert table.read_text() == "time,mine\n"
    table.unlink()
    mpird.run(probed, tmp_path, overwrite=True)
    mpird.run(mpird.load_case(probed, ["events=[{at=0.75, species={v=9}}]"]), tmp_path, resume="4")
    assert list(8 * mpird.open_run(tmp_path).probes["v_"]) == [0, 1, 2, 3, 4, 5, 72, 73, 74]
    assert list(8 * mpird.open_run(tmp_path / "set-aside/1").probes["v_"]) == list(range(9))
    mpird.run(case(*settings), tmp_path, overwrite=True)
    assert not table.exists()


def test_a_table_of_probes_is_cut_back_and_leaves_a_copy_that_shares_it_alone(tmp_path):
    table = ProbeTable(tmp_path, Communicator())
    for times in ([0, 0.1], [0.1, 0.2, 0.3]):
        table.add(["α"], [(time, 1 / 3 + time) for time in times])
    (tmp_path / "copy").hardlink_to(table.path)
    with table.path.open("ab") as file:
        file.write(b"0.4,0.7")
    assert list(read_probes(tmp_path)["α"]) == [1 / 3 + time for time in (0, 0.1, 0.2, 0.3)]
    for reached in (0.3, 0.1):
        table = ProbeTable(tmp_path, Communicator())
        table.cut(reached)
        table.add(["α"], [(reached, -1), (0.5, np.nan)])
        assert list(read_probes(tmp_path)["time"][-2:]) == [reached, 0.5]
    assert table.path.read_text("utf-8") == f"time,α\n0.0,{1 / 3}\n0.1,{1 / 3 + 0.1}\n0.5,nan\n"
    assert (tmp_path / "copy").read_bytes().endswith(b"\n0.4,0.7")


def swept(folder, sweep, *settings):
    (folder / "a.toml").write_text(mpird.loading.case_text({**DATA, "sweep": sweep}))
    assert (
        main([str(folder / "a.toml"), "--out", str(folder / "out"), *(f"--set={each}" for each in settings)])
        == 0
    )
    return mpird.open_sweep(folder / "out")


def test_a_sweep_is_one_dataset_over_its_keys(tmp_path):
    sweep = swept(tmp_path, {"parameters": {"k": [2, 0.5, 1]}, "time": {"end": [0.5, 1]}}, "output.every=0.5")
    shutil.rmtree(sweep.members[4].folder)
    data = sweep.to_xarray()
    assert data["u"].dims == ("parameters.k", "time.end", "time", "y", "x")
    assert data["status"].values.tolist() == [["finished"] * 2] * 2 + [["waiting", "finished"]]
    exact = (data["x"] + 10 * data["y"]) * np.exp(-data["parameters.k"] * data["time"])
    expected = exact.where((data["time"] <= data["time.end"]) & (data["status"] == "finished"))
    np.testing.assert_allclose(data["u"], expected.transpose(*data["u"].dims), rtol=1e-4)
    shutil.rmtree(sweep.members[0].folder)
    assert sweep.to_xarray().sizes == data.sizes


def test_members_of_different_lattices_keep_their_own_coordinates(tmp_path):
    members = [{"grid": {"cells": [cells, 4]}, "time": {"dt": dt}} for cells, dt in ((4, 0.1), (8, 0.05))]
    data = swept(tmp_path, members, "output.every=0.3", "probes.v=mean(v)").to_xarray()
    assert dict(data.sizes) == {"member": 2, "time": 5, "y": 4, "column": 8, "sample": 21}
    np.testing.assert_allclose(data["probes.v"], data["probe_time"], atol=1e-14)
    assert data["probes.v"].count("sample").values.tolist() == [11, 21]
    assert list(data["grid.cells"]) == ["[4, 4]", "[8, 4]"]
    assert data["x"].count("column").values.tolist() == [4, 8]
    expected = (data["x"] + 10 * data["y"]).transpose("member", "y", "column")
    np.testing.assert_array_equal(data["u"].sel(time=0), expected)
