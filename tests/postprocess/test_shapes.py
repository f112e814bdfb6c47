"""Volumes and curved lattices: their measures, against closed forms, and their pictures."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

import mpird
import postprocess
from postprocess import views
from postprocess.measures.patches import Patch
from postprocess.measures.pattern import measure
from postprocess.measures.survey import survey
from postprocess.pictures.shading import skin
from tests.postprocess.runs import write_run
from tests.postprocess.test_pictures import colours_at, frames_of

PI = np.pi
AROUND = {"x": "periodic", "y": "no-flux"}
SPHERE = {
    "size": [2 * PI, PI],
    "boundary": AROUND,
    "embedding": ["sin(y) * cos(x)", "sin(y) * sin(x)", "cos(y)"],
}
DISK = {"size": [1, 2 * PI], "boundary": {"x": "no-flux", "y": "periodic"}, "coordinates": "polar"}


def mesophase(kind, shape=(40, 40, 40), wavelength=10.0, spacing=(1, 1, 1), seed=0):
    """Tilted at random, with every wave vector of length 2π / wavelength."""
    cells = np.indices(shape)[::-1].T * spacing @ Rotation.random(random_state=seed).as_matrix()
    x, y, z = (2 * PI / wavelength * cells).T
    if kind == "lamellae":
        return np.cos(x)
    if kind == "tubes":
        return np.cos(x) + 2 * np.cos(x / 2) * np.cos(np.sqrt(3) * y / 2)
    turns = [(a / np.sqrt(2), b / np.sqrt(2)) for a, b in ((x, y), (y, z), (z, x))]
    return sum((np.cos if kind == "balls" else np.sin)(a) * np.cos(b) for a, b in turns)


def centres(shape, size):
    return [
        (each + 0.5) * side / cells
        for each, side, cells in zip(np.indices(shape)[::-1], size, shape[::-1], strict=True)
    ]


def run_of(folder, *fields, **grid):
    return mpird.open_run(write_run(folder, fields, **grid))


@pytest.mark.parametrize("kind", ["lamellae", "tubes", "balls", "network"])
@pytest.mark.parametrize(
    ("wavelength", "noise", "spacing", "sign"),
    [(10, 0.3, (1, 1, 1), 1), (6, 0.1, (1, 1, 1), -1), (12, 0.2, (1, 1.3, 0.8), 1)],
)
def test_mesophases_are_told_apart_when_tilted_noisy_or_sharp(kind, wavelength, noise, spacing, sign):
    field = sign * mesophase(kind, wavelength=wavelength, spacing=spacing, seed=wavelength)
    field = field if wavelength < 12 else np.tanh(2 * (field - 0.3 * (kind in ("tubes", "balls"))))
    field += noise * field.std() * np.random.default_rng(0).normal(size=field.shape)
    found = measure(field, spacing, [False] * 3)
    # The box holds three waves or more, so 5% is a third of the step from one mode to the next.
    assert (found.pattern, found.wavelength, found.orientation) == (kind, approx(wavelength, rel=0.05), None)
    if kind == "balls":
        assert found.spacing == approx(np.sqrt(1.5) * wavelength, rel=0.2)


def test_a_random_sponge_is_a_network_and_a_lone_ball_has_no_wavelength():
    lengths = np.sqrt(sum(np.ix_(*[np.fft.fftfreq(40) ** 2] * 3)))
    modes = np.fft.fftn(np.random.default_rng(0).normal(size=lengths.shape))
    assert measure(np.tanh(20 * np.fft.ifftn(modes * (abs(lengths - 0.1) < 0.02)).real)).pattern == "network"
    found = measure(np.tanh(9 - np.linalg.norm(np.indices((32,) * 3) - 15.2, axis=0)))
    assert (found.pattern, found.wavelength) == ("balls", None)


def test_a_large_volume_is_measured_in_slabs(tmp_path, monkeypatch):
    monkeypatch.setattr(views, "SLAB_CELLS", 2**13)
    monkeypatch.setattr(views, "WINDOW_CELLS", 2**14)
    monkeypatch.setattr(views, "VOLUME_SIDE", 16)
    read, largest = views.read, []
    monkeypatch.setattr(
        views, "read", lambda field, region: largest.append(region.cells) or read(field, region)
    )
    x, y, z = np.cos(2 * PI * np.indices((48, 48, 48)) / 12)
    found = survey(run_of(tmp_path, np.exp(x * y + y * z + z * x)), level=4.0).summary
    assert (found["pattern"], found["zones"]) == ("balls", 2 * 4**3)
    assert found["wavelength"] == approx(12 / np.sqrt(2), rel=0.05)
    assert max(largest) <= 2**15


def test_an_isosurface_is_closed_and_has_the_balls_radius_and_volume():
    patch = Patch.flat(np.zeros((20, 24, 28)), (0.5, 0.6, 0.7), [False] * 3)
    radii = np.linalg.norm(patch.centres() - 7, axis=0)
    points, faces, _ = skin(patch, 5 - radii)
    assert np.linalg.norm(points - 7, axis=0) == approx(5, abs=0.04)
    # By the divergence theorem, which needs every face to turn the same way.
    volume = sum(np.linalg.det(points.T[faces[:, each]]).sum() for each in ([0, 1, 2], [0, 2, 3])) / 6
    assert abs(volume) == approx(4 / 3 * PI * 5**3, rel=0.02)


def test_slices_cross_the_middle_or_where_they_are_asked_for(tmp_path):
    field = np.arange(4.0 * 6 * 8).reshape(4, 6, 8)
    run = run_of(tmp_path, field, origin=[-4, 10, 1])
    images = [axes.images[0] for axes in postprocess.figure(run).axes[:3]]
    assert [each.get_array().tolist() for each in images] == [
        field.take(field.shape[at] // 2, at).tolist() for at in range(3)
    ]
    assert [list(each.get_extent()) for each in images] == [[-4, 4, 10, 16], [-4, 4, 1, 5], [10, 16, 1, 5]]
    axes = postprocess.figure(run, region=(-4, 4, 11.4, 11.4, 0, 9)).axes[0]
    assert np.array_equal(axes.images[0].get_array(), field[:, 1])
    assert (axes.get_ylabel(), axes.get_title("left")) == ("z", "u at t = 0, y = 11.5")


def test_nearer_parts_hide_farther_ones_from_any_side(tmp_path):
    x = centres((6, 6, 6), (6, 6, 6))[0]
    figure = postprocess.figure(run_of(tmp_path, x), "isosurface", level=0.0, colormap="bwr")
    for azimuth, red in ((0, True), (180, False)):
        figure.axes[0].view_init(0, azimuth)
        (colour,) = colours_at(figure, (0, 0))
        assert (colour[0] > colour[2]) == red


@pytest.mark.thorough
@pytest.mark.parametrize("style", ["field", "isosurface"])
def test_a_movie_of_a_volume_shows_a_ball_shrink(command, tmp_path, style):
    radii = np.linalg.norm(np.indices((16,) * 3) - 8, axis=0)
    write_run(tmp_path, [np.tanh(each - radii) for each in (6, 3)])
    assert (
        command(
            "movie",
            tmp_path,
            "--style",
            style,
            "--colormap",
            "bwr_r",
            "--out",
            tmp_path / "u.gif",
            "--level",
            0.5,
        )[0]
        == 0
    )
    pixels = np.array(frames_of(tmp_path / "u.gif"), int)[:, :, :480]
    large, small = (pixels[..., 2] > pixels[..., 0] + 40).sum(axis=(1, 2))
    assert 3 < large / small < 7


def test_spots_on_a_sphere_have_true_sizes_and_no_direction(tmp_path):
    x, y = centres((48, 96), SPHERE["size"])
    # Six caps, two of them on the poles, each out to an angle of 0.4.
    nearest = np.abs([np.sin(y) * np.cos(x), np.sin(y) * np.sin(x), np.cos(y)]).max(axis=0)
    run = run_of(tmp_path / "spots", np.tanh(20 * (nearest - np.cos(0.4))), **SPHERE)
    found = survey(run, level=0.0).summary
    assert (found["pattern"], found["zones"], found["wavelength"], found["orientation"]) == (
        "spots",
        6,
        None,
        None,
    )
    assert found["zone_size"] == approx(2 * PI * (1 - np.cos(0.4)), rel=0.04)
    assert found["spacing"] == approx(np.sqrt(2), rel=0.1)
    (row,) = survey(run_of(tmp_path / "bands", np.cos(y) ** 2, **SPHERE)).history()
    assert (row["mean"], row["deviation"]) == approx((1 / 3, np.sqrt(4 / 45)), rel=2e-3)
    assert survey(run_of(tmp_path / "stripes", np.cos(9 * y), **SPHERE)).summary["pattern"] == "stripes"
    with pytest.raises(mpird.InputError, match="no plane waves"):
        postprocess.figure(run, "spectrum")
    assert np.linalg.norm(postprocess.figure(run).axes[0].artists[0].mesh.points, axis=0) == approx(1)


def test_a_cylinder_unrolls_so_it_has_a_wavelength_and_a_direction(tmp_path):
    x, y = centres((40, 48), (2 * PI, 1))
    tube = {"size": [2 * PI, 1], "embedding": ["3 * cos(x)", "3 * sin(x)", "4 * pi * y"]}
    found = survey(run_of(tmp_path, np.cos(6 * x + 8 * PI * y), **tube)).summary
    assert (found["wavelength"], found["orientation"]) == (approx(PI / np.sqrt(2)), approx(135, abs=2))


def test_a_disk_is_drawn_as_a_disk(tmp_path):
    radius, angle = centres((64, 32), DISK["size"])
    figure = postprocess.figure(
        run_of(tmp_path, radius * np.sin(angle), **DISK), colormap="gray", limits=(-1, 1)
    )
    shades = colours_at(figure, (0.1, 0.8), (-0.5, -0.5), (0.9, -0.9))[:, 0]
    assert shades == approx([0.9 * 255, 0.25 * 255, 255], abs=6)


def test_a_cut_mask_is_drawn_at_its_outline_not_as_a_staircase(tmp_path):
    grid = {"cells": [12, 12], "boundary": "no-flux", "mask": "hypot(x - 6, y - 6) < 5", "edge": "cut"}
    mpird.run(
        {"grid": grid, "species": {"u": {"diffusion": 1, "initial": 1}}, "time": {"end": 0.1}}, tmp_path
    )
    figure, turn = postprocess.figure(tmp_path, colormap="gray", limits=(1, 2)), np.exp(1j * np.arange(40))
    for radius, dark in ((4.93, True), (5.07, False)):
        places = np.transpose([6 + radius * turn.real, 6 + radius * turn.imag])
        assert ((colours_at(figure, *places)[:, 0] < 100) == dark).all()


def test_a_cut_ball_is_round_and_a_map_stays_blank_where_nothing_happened(tmp_path):
    grid = {"cells": [8, 8, 8], "boundary": "no-flux", "mask": "ball(4, 4, 4, 3.4)", "edge": "cut"}
    case = {"grid": grid, "species": {"u": {"diffusion": 0, "initial": "x"}}, "time": {"end": 0.1}}
    mpird.run(case | {"maps": {"left": {"first": "u < 4"}}}, tmp_path)
    points = postprocess.figure(tmp_path, "isosurface", level=0.0).axes[0].artists[0].mesh.points
    assert np.linalg.norm(points - 4, axis=0) == approx(3.4, abs=0.15)
    shown = postprocess.figure(tmp_path, "field", "left").axes[0].images[0].get_array()
    assert [each.count() > 0 for each in np.hsplit(shown, 2)] == [True, False]


def test_a_growing_line_is_drawn_and_measured_at_its_size(tmp_path):
    waves = np.cos(8 * PI * (np.arange(40) + 0.5) / 40)
    run = run_of(tmp_path, waves, waves, waves, size=[1], boundary="no-flux", embedding=["x * (1 + t)"])
    assert [row["wavelength"] for row in survey(run).history()] == approx([0.25, 0.5, 0.75])
    assert postprocess.figure(run).axes[0].get_xlim() == approx((0, 3))
    early, late = colours_at(
        postprocess.figure(run, "space-time", colormap="gray", limits=(2, 3)), (2, 0.2), (2, 1.8)
    )
    assert (early.tolist(), late.tolist()) == ([255] * 3, [0] * 3)


def test_a_membrane_is_a_rim_with_lengths_along_it():
    grid = mpird.load_case(
        {
            "grid": {"cells": [8, 64], **DISK},
            "species": {"u": {"diffusion": 1, "initial": 0}},
            "time": {"end": 1},
        }
    ).grid
    values = np.full((64, 8), np.nan)
    values[:, -1] = np.cos(5 * centres((64, 8), DISK["size"])[1][:, 0])
    rim = Patch.of(grid, values, on="right")
    assert np.linalg.norm(rim.corners(), axis=0) == approx(1)
    assert measure(rim).wavelength == approx(2 * PI / 5)
