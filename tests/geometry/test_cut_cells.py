"""Cut cells: second order for each kind of edge, conservation, and no stiffness from slivers."""

import numpy as np
import pytest
from PIL import Image
from scipy import special

import mpird
from mpird.discretisation.sides import unreached_sides
from tests.geometry.operators import Discrete, one_species, order_of
from tests.transport.cases import final

FLOWER = "hypot(x, y) < 0.9 + 0.15 * cos(3 * atan2(y, x)) and not disk(0, 0, 0.3)"


def disk(count, axes=2, **changes):
    lattice = {"cells": [count] * axes, "size": [2.4] * axes, "origin": [-1.213, -1.187, -1.2][:axes]}
    mask = ("abs(x) < 1", "hypot(x, y) < 1", "ball(0, 0, 0, 1)")[axes - 1]
    return {**lattice, "boundary": "no-flux", "mask": mask, "edge": "cut", **changes}


EXACT = "(2 + sin(x + 0.3) * cos(2 * y))"
OUTWARD = "(x * cos(x + 0.3) * cos(2 * y) - 2 * y * sin(x + 0.3) * sin(2 * y)) / hypot(x, y)"
EDGES = {
    "value": {"value": EXACT},
    "flux": {"flux": OUTWARD},
    "robin": {"flux": f"{OUTWARD} + {EXACT}^2 - u^2"},
}


@pytest.mark.parametrize("kind", EDGES)
def test_each_edge_is_of_second_order(kind):
    def error(count):
        reaction, walls = f"5 * ({EXACT} - 2) + {EXACT} - u", {"mask": EDGES[kind]}
        return Discrete(
            one_species(disk(count), initial=EXACT, reaction=reaction, boundary=walls)
        ).steady_error()

    assert order_of(error, 16, 128) > 1.8


@pytest.mark.parametrize("kind", ["value", "flux"])
def test_and_with_nonlinear_diffusion_and_drift(kind):
    # Under u = exp(x / 2), the flux u grad(u) - u (1, 0) is (u² / 2 - u, 0).
    flux = "(exp(x) / 2 - exp(x / 2))"
    rate = "div(u * grad(u) - u * vector(1, 0)) - (exp(x) - exp(x / 2)) / 2 + exp(x / 2) - u"
    edge = {kind: "exp(x / 2)" if kind == "value" else f"{flux} * x / hypot(x, y)"}

    def error(count):
        return Discrete(
            one_species(disk(count), initial="exp(x / 2)", rate=rate, boundary={"mask": edge})
        ).steady_error()

    assert order_of(error, 20, 80) > 1.7


@pytest.mark.parametrize(
    ("axes", "edge", "exact"),
    [
        (1, {"flux": 0}, np.pi**2 / 4),
        (1, {"value": 0}, np.pi**2 / 4),
        (2, {"flux": 0}, special.jnp_zeros(1, 1)[0] ** 2),
        pytest.param(3, {"flux": 0}, 2.081575977818101**2, marks=pytest.mark.thorough),
        pytest.param(3, {"value": 0}, np.pi**2, marks=pytest.mark.thorough),
        pytest.param(3, {"flux": "-u"}, np.pi**2 / 4, marks=pytest.mark.thorough),
    ],
)
def test_the_slowest_wave_in_a_rod_a_disk_and_a_ball(axes, edge, exact):
    def error(count):
        return (
            Discrete(one_species(disk(count, axes), boundary={"mask": edge})).decays(2)[
                int(edge == {"flux": 0})
            ]
            / exact
            - 1
        )

    assert abs(error(10)) < 0.1
    assert abs(error(20)) < 0.1 / 4


@pytest.mark.parametrize("radius", [1, 1e-6, 1e6])
@pytest.mark.parametrize(
    ("edge", "exact"), [({"value": 0}, special.jn_zeros(1, 1)[0]), ({"flux": 0}, special.jnp_zeros(1, 1)[0])]
)
def test_inequalities_in_different_units_each_keep_their_edge(radius, edge, exact):
    # Half a disk: one inequality is an area, and the other a length.
    grid = disk(40, mask=f"not (x^2 + y^2 > {radius}^2 or x + y / 3 < 0)")
    grid |= {key: [radius * each for each in grid[key]] for key in ("size", "origin")}
    half = Discrete(one_species(grid, diffusion=radius**2, boundary={"mask": edge}))
    assert half.decays(2)[int("flux" in edge)] == pytest.approx(exact**2, rel=5e-3)
    if "flux" in edge:
        # Each of the two corners loses up to a cell.
        assert half.volumes.sum() / radius**2 == pytest.approx(np.pi / 2, abs=2 * 0.06**2)


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize(
    ("mask", "value", "robin"),
    [
        ("x < 1", np.pi**2, 1.707053),
        ("x > 1.4", np.pi**2, 1.707053),
        ("disk(0, 1.2, 1) or disk(2.4, 1.2, 1)", special.jn_zeros(0, 1)[0] ** 2, 1.576993),
    ],
)
def test_a_periodic_seam_is_an_edge_like_any_other_or_none(mask, value, robin, held):
    grid = disk(64, mask=mask, origin=[0, 0], boundary="periodic")
    found = Discrete(one_species(grid, boundary={"mask": {"value": 0} if held else {"flux": "-u"}})).decays(1)
    assert found == pytest.approx(value if held else robin, rel=2 * (2.4 / 64) ** 2)


def test_a_drum_whose_skin_is_held_rings_at_second_order():
    def error(count):
        case = one_species(disk(count), rate="v", boundary={"mask": {"value": 0}})
        case["species"]["v"] = {"rate": "laplacian(u)", "initial": 0}
        return np.abs(Discrete(case).spectrum()).min() - special.jn_zeros(0, 1)[0]

    assert abs(error(10)) < 0.05
    assert abs(error(20)) < 0.05 / 4


@pytest.mark.parametrize("mask", ["abs(y) < sqrt(1 - x^2)", "not (abs(y) >= sqrt(1 - x^2) or abs(x) > 1)"])
def test_an_inequality_may_have_no_value_outside(mask):
    # Where the root ends, the outline may lie anywhere in a column that is 2 sqrt(2 dx) long.
    assert Discrete(one_species(disk(48, mask=mask))).volumes.sum() == pytest.approx(np.pi, abs=0.1**1.5)


def test_an_anti_aliased_picture_serves_as_the_formula_does(tmp_path):
    fine = (np.arange(48 * 16) + 0.5) * 2.4 / (48 * 16) - 1.2
    shares = (np.hypot(fine, fine[:, None]) < 1).reshape(48, 16, 48, 16).mean(axis=(1, 3))
    Image.fromarray((200 * shares).round().astype(np.uint8)).save(tmp_path / "disk.png")

    def error(edge, walls, exact):
        grid = disk(48, mask={"file": str(tmp_path / "disk.png")}, edge=edge)
        return abs(Discrete(one_species(grid, boundary={"mask": walls})).decays(1)[0] / exact - 1)

    for walls, exact in (({"value": 0}, special.jn_zeros(0, 1)[0] ** 2), ({"flux": "-u"}, 1.576993)):
        assert error("cut", walls, exact) < 2e-3


@pytest.mark.parametrize("seed", range(6))
def test_wherever_the_outline_falls_mass_is_kept_and_nothing_grows_or_stiffens(seed):
    origin = (0.1 * np.random.default_rng(seed).random(2) - 1.2).tolist()
    grid = disk(20, mask=FLOWER, origin=origin, boundary=("periodic", "no-flux")[seed % 2])
    assert Discrete(one_species(grid, rate="div(u * grad(u)) - ddx(u^2) + laplacian(u)")).leak() < 1e-14
    closed, held, stiff = (
        Discrete(one_species(grid, boundary={"mask": edge})).spectrum().real * 0.12**2
        for edge in ({"flux": 0}, {"value": 0}, {"flux": "-1e5 * u"})
    )
    assert max(closed.max(), held.max(), stiff.max()) < 1e-12
    assert held.min() > -8
    assert closed.min() > -10


@pytest.mark.parametrize("sliver", [1e-9, 1e-3, 0.3])
def test_a_sliver_keeps_the_volume_and_the_step(sliver):
    strip = Discrete(
        one_species({"cells": [12, 6], "boundary": "no-flux", "mask": f"x < 8 + {sliver}", "edge": "cut"})
    )
    assert strip.volumes.sum() == pytest.approx(6 * (8 + sliver), rel=1e-10)
    assert strip.spectrum().real.min() > -10


@pytest.mark.parametrize(
    ("mask", "least"),
    [
        ("hypot(x - 10.3, y - 10.1) < 8.2", 0.2),
        pytest.param("abs(x - 10) < 6.000001", 0.2, marks=pytest.mark.thorough),
        pytest.param("abs(x - 10) < 6.001 and abs(y - 10) < 6.001", 0.16, marks=pytest.mark.thorough),
    ],
)
def test_eulers_limit_is_safe_and_near_the_staircases(mask, least):
    case = one_species({"cells": [20, 20], "mask": mask, "edge": "cut"}, initial="x")
    with pytest.raises(mpird.MpirdError, match="past the stability limit") as refusal:
        final(case, {"time": {"method": "euler", "dt": 0.25}})
    limit = float(str(refusal.value).split("stability limit")[1].split()[0])
    assert least < limit < -2 / Discrete(case).spectrum().real.min()


@pytest.mark.parametrize("sides", ["periodic", "no-flux"])
@pytest.mark.parametrize(("edge", "allowed"), [("cut", 2e-3), ("staircase", 0.05)])
@pytest.mark.parametrize("count", [32, 33])
def test_a_disk_that_touches_its_box_is_a_disk(count, edge, allowed, sides):
    grid = disk(count, size=[2, 2], origin=[-1, -1], boundary=sides, edge=edge)
    walls = [{"value": 0}, {"flux": 0}, {"flux": "-u"}]
    found = [
        Discrete(one_species(grid, boundary={"mask": each})).decays(2)[int(each == walls[1])]
        for each in walls
    ]
    exact = special.jn_zeros(0, 1)[0] ** 2, special.jnp_zeros(1, 1)[0] ** 2, 1.576993
    assert np.ravel(found) == pytest.approx(exact, rel=allowed)


@pytest.mark.parametrize("sides", ["periodic", "no-flux"])
@pytest.mark.parametrize("changes", [{"stencil": "9-point"}, {"order": 4}])
def test_and_no_wider_stencil_leaks_where_it_barely_crosses(changes, sides):
    grid = disk(20, size=[2, 2], origin=[-1, -1], boundary=sides, edge="staircase", **changes)
    assert Discrete(one_species(grid | {"mask": "hypot(x, y) < 1.01"})).leak() < 1e-14
    assert Discrete(one_species(grid)).decays(2)[1] == pytest.approx(special.jnp_zeros(1, 1)[0] ** 2, rel=0.1)


@pytest.mark.parametrize(
    ("mask", "unreached"),
    [
        ("where(x^2 + y^2 > 1, 0, 1)", 4),
        ("disk(0, 0, 1) * (uniform() < 0.3)", 4),
        ("disk(0, 0, 1) or uniform() < 0.3", 0),
        ("y == 0.125 and x < 0.9", 1),
        ("abs(y - 0.125) < 0.05", 2),
    ],
)
def test_however_it_is_spelt(mask, unreached):
    case = mpird.load_case(one_species(disk(8, size=[2, 2], origin=[-1, -1], mask=mask, edge="staircase")))
    assert len(unreached_sides(case)) == unreached


@pytest.mark.parametrize(
    ("sides", "walls"),
    [
        ("periodic", {"mask": {"flux": "-u"}}),
        ("no-flux", {"left": {"value": 0}}),
        ("no-flux", {"mask": {"value": 0}}),
    ],
)
def test_an_outline_along_a_side_is_that_wall_or_seam(sides, walls):
    boxed, open_ended = (
        Discrete(one_species(disk(12, origin=[0, 0], mask=mask, boundary=sides), boundary=walls)).decays(3)
        for mask in ("box(0, Lx, 0.55, 1.75)", "0.55 < y < 1.75")
    )
    assert boxed == pytest.approx(open_ended, rel=1e-9)


@pytest.mark.parametrize(
    ("axes", "height", "along"), [(2, "x + 2 * y", "2, -1"), (3, "x + 2 * y - 1.3 * z", "3.3, -1, 1")]
)
def test_a_shear_flow_along_a_slanted_edge_piles_nothing_up(axes, height, along):
    grid = disk(9, axes, mask=f"{height} > 0.1", advection="central")
    from_walls = f"max(abs(x), abs(y), abs({'xz'[axes - 2]})) < 1"
    flow = Discrete(one_species(grid, rate=f"-div(u * (1 + {height}) * vector({along}))", initial=from_walls))
    assert np.abs(flow.rate(np.ones_like(flow.start)) * flow.start).max() < 1e-9


def test_a_drift_down_a_given_potential_is_of_second_order_at_a_held_edge():
    def error(count):
        rate, edge = "2 * laplacian(u) - div(u * grad(x)) - exp(x)", {"mask": {"value": "exp(x)"}}
        return Discrete(one_species(disk(count), rate=rate, initial="exp(x)", boundary=edge)).steady_error()

    assert order_of(error, 16, 64) > 1.7


def test_a_mask_along_the_faces_is_the_staircase():
    cut, stairs = (
        Discrete(one_species({"cells": [20, 4], "size": [2, 0.4], "mask": "0.3 < x < 1.7", "edge": edge}))
        for edge in ("cut", "staircase")
    )
    assert np.sort(cut.spectrum().real) == pytest.approx(np.sort(stairs.spectrum().real), abs=1e-7)


def test_a_cap_cut_from_a_sphere():
    # A hemisphere whose rim is tilted across the lattice, held at 0: its slowest wave decays at 2.
    def error(count):
        grid = {"cells": [2 * count, count], "size": [2 * np.pi, np.pi], "edge": "cut"}
        grid |= {
            "embedding": ["sin(y) * cos(x)", "sin(y) * sin(x)", "cos(y)"],
            "mask": "cos(y) + 0.5 * sin(y) * cos(x) > 0",
        }
        return Discrete(one_species(grid, boundary={"mask": {"value": 0}})).decays(1)[0] - 2

    assert order_of(error, 12, 48) > 1.7


def test_the_kernel_solves_a_held_species_beside_a_closed_one():
    case = one_species(disk(24), 4.0, initial=0, reaction=4, boundary={"mask": {"value": 1}})
    case["species"]["v"] = {"diffusion": 50, "reaction": "5 * (u - v)", "initial": 0}
    u, v = final(case)
    x, y = (np.arange(24) * 0.1 + 0.05 + each for each in (-1.213, -1.187))
    squares = x**2 + y[:, None] ** 2
    assert u[squares < 1] == pytest.approx(2 - squares[squares < 1], abs=0.1**2)
    assert v[squares < 1].mean() == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize(
    ("grid", "species", "message"),
    [
        ({"mask": "uniform() < 0.5"}, {}, "grid.mask: a cut mask must be made of inequalities"),
        ({"mask": "floor(x)"}, {}, "grid.mask: a cut mask must be made of inequalities"),
        (
            {"mask": "disk(0, 0, 1) + disk(1, 0, 1) > 0"},
            {},
            "grid.mask: a cut mask must be made of inequalities",
        ),
        ({"order": 4}, {}, "fourth order cannot be used with cut cells"),
        ({}, {"boundary": {"mask": "outflow"}}, "a cut edge takes a value or a flux"),
    ],
)
def test_refusals(grid, species, message):
    with pytest.raises(mpird.InputError, match=message):
        mpird.load_case(one_species(disk(8, **grid), **species))
