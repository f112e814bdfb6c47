"""Waves neither grow nor fade on any shape, because div(K grad e) sums by parts."""

import numpy as np
import pytest

import mpird
from tests.geometry.operators import Discrete, one_species, order_of
from tests.transport.cases import final

SQUARE = {"cells": [12, 11], "size": [1, 1], "boundary": "no-flux"}
STAR = "hypot(x - 0.51, y - 0.49) < 0.39 + 0.1 * cos(5 * atan2(y - 0.49, x - 0.51))"
BENT = {"embedding": ["x + 0.3 * y^2", "y + 0.2 * sin(2 * x)"]}
LAPLACIAN = "laplacian({0})"
FIBRES = "div(vector(2 * ddx({0}) + x * y * ddy({0}), x * y * ddx({0}) + ddy({0})))"
SHAPES = {
    "sheared": ({"embedding": ["x + 4 * y", "y"]}, LAPLACIAN),
    "bent": (BENT, LAPLACIAN),
    "bent, in 3D": (
        {"cells": [5, 4, 4], "size": [1] * 3, "embedding": ["x + y * z", "y + z / 2", "z"]},
        LAPLACIAN,
    ),
    "fibres": ({}, FIBRES),
    "fibres, spelt apart": ({}, "laplacian({0}) + ddx(x * y * ddy({0})) / 2 + ddy(x * y * ddx({0})) / 2"),
    "fibres in a star": ({"mask": STAR}, FIBRES),
    "cut": ({"mask": STAR, "edge": "cut"}, "div((1 + x * y) * grad({0}))"),
    "cut and curved": ({"mask": STAR, "edge": "cut", "coordinates": "polar"}, LAPLACIAN),
}


def pair(grid, rates, wall, end=1.0, initial=1):
    boundary = {"mask": wall} if "mask" in grid else wall
    case = one_species(SQUARE | grid, end, rate=rates[0], initial=initial, boundary=boundary)
    case["species"]["v"] = {"rate": rates[1], "initial": 0} | (
        {} if rates[0] == "v" else {"boundary": boundary}
    )
    return case


def growth(case):
    spectrum = Discrete(case).spectrum()
    return spectrum.real.max() / np.abs(spectrum).max()


@pytest.mark.parametrize("wall", [{"value": 0}, {"flux": 0}])
@pytest.mark.parametrize("name", SHAPES)
def test_no_mode_of_schrodingers_equation_grows(name, wall):
    grid, operator = SHAPES[name]
    assert growth(pair(grid, [f"-({operator.format('v')})", operator.format("u")], wall)) < 1e-12


@pytest.mark.parametrize("wall", [{"value": 0}, {"flux": 0}])
def test_nor_of_a_plate(wall):
    # A free plate's drift is a double eigenvalue at zero, which rounding splits.
    assert growth(pair(BENT, ["v", "-laplacian(laplacian(u))"], wall)) < 1e-7


@pytest.mark.parametrize("wall", [{"value": 0}, {"flux": 0}])
def test_nor_of_a_fourth_derivative_where_the_axes_meet_at_a_slant(wall):
    grid = SQUARE | {"embedding": ["x + 8 * y", "y"]}
    assert growth(one_species(grid, rate="-laplacian(laplacian(u))", boundary=wall)) < 1e-12


def test_nor_of_a_weakly_damped_wave_at_fourth_order():
    rates = ["0.03 * laplacian(u) - laplacian(v)", "0.03 * laplacian(v) + laplacian(u)"]
    assert growth(pair({"order": 4}, rates, {"value": 0})) < 0


def test_a_packet_in_a_billiard_keeps_its_norm():
    grid, packet = (
        {"cells": [24, 24], "mask": STAR, "edge": "cut"},
        "exp(-((x - 0.5)^2 + (y - 0.45)^2) / 0.02)",
    )
    case = pair(grid, ["-laplacian(v)", "laplacian(u)"], {"value": 0}, 1.0, packet)
    assert np.nansum(final(case) ** 2) / 24**2 == pytest.approx(0.01 * np.pi, rel=0.02)


@pytest.mark.parametrize("kind", ["value", "flux"])
def test_it_is_of_second_order_at_sheared_walls(kind):
    # The point is (X, Y) = (x + y / 2, y), and u = 2 + sin(X) cos(Y).
    exact, slopes = "(2 + sin(x + y / 2) * cos(y))", ("cos(x + y / 2) * cos(y)", "-sin(x + y / 2) * sin(y)")
    across, up = f"(2 * {slopes[0]} - ({slopes[1]})) / sqrt(5)", slopes[1]
    fluxes = {"left": f"-{across}", "right": across, "bottom": f"-({up})", "top": up}

    def error(count):
        grid = {"cells": [count] * 2, "embedding": ["x + y / 2", "y"]}
        case = pair(grid, ["v", f"laplacian(u) + 3 * {exact} - 4 - u"], {"value": exact}, initial=exact)
        if kind == "flux":
            del case["species"]["u"]["boundary"]
            case["species"]["v"]["boundary"] = {side: {"flux": each} for side, each in fluxes.items()}
        return Discrete(case).steady_error()

    assert order_of(error, 16, 32) > 1.8


def test_a_closed_sheet_gains_just_the_momentum_that_a_wall_gives_it():
    case = pair(BENT, ["v", "laplacian(u)"], {"flux": 0})
    case["species"]["v"]["boundary"] = {"left": {"flux": 2}}
    sheet, length = Discrete(case), np.hypot(1, 0.6 * (np.arange(11) + 0.5) / 11).mean()
    gains = sheet.volumes * sheet.rate(np.random.default_rng(0).random(2 * 132))
    assert gains[132:].sum() == pytest.approx(2 * length)


@pytest.mark.parametrize("grid", [{"order": 4}, {"mask": STAR, "edge": "cut"}])
def test_where_it_cannot_be_so_waves_are_refused(grid):
    with pytest.raises(mpird.InputError, match="cannot be used with waves under a full tensor"):
        mpird.load_case(pair(BENT | grid, ["v", "laplacian(u)"], {"value": 0}))


def ball(count):
    return {"cells": [count], "size": [1], "coordinates": "spherical"}


@pytest.mark.parametrize("wall", [{"value": 0}, {"flux": 0}])
def test_sound_in_a_ball_neither_grows_nor_loses_its_pitch(wall):
    # The slowest waves are sin(k r) / r, where k is pi, or solves tan(k) = k.
    pitch = np.pi if "value" in wall else 4.493409

    def case(count):
        found = pair(
            ball(count), ["-div(vector(v, 0))", "-ddx(u)"], wall, 0.8, f"sin({pitch} * x) / ({pitch} * x)"
        )
        del found["species"]["v"]["boundary"]
        return found

    def error(count):
        radii = (np.arange(count) + 0.5) / count
        return np.abs(
            final(case(count))[0].ravel() - np.sinc(pitch / np.pi * radii) * np.cos(0.8 * pitch)
        ).mean()

    assert growth(case(24)) < 1e-7
    assert order_of(error, 24, 48) > 1.8


def test_nor_does_it_in_a_gas_at_rest():
    case = pair(ball(24), ["-div(u * vector(v, 0))", "-v * ddx(v) - ddx(u)"], {"flux": 0})
    assert growth(case) < 1e-7


@pytest.mark.parametrize("rates", [["-div(vector(v, 0))", "-ddx(u)"], ["-ddx(laplacian(u))", "0"]])
def test_cut_cells_take_no_waves_by_odd_derivatives(rates):
    with pytest.raises(mpird.InputError, match="cut cells cannot be used with waves by odd derivatives"):
        mpird.load_case(pair({"mask": STAR, "edge": "cut"}, rates, {"flux": 0}))
