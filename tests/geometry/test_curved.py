"""Curved and growing lattices, against exact eigenvalues and solutions."""

import numpy as np
import pytest
from scipy import linalg, optimize, special

import mpird
from mpird.expressions.tree import walk
from tests.geometry.operators import Discrete, one_species, order_of
from tests.transport.cases import final

TURN = 2 * np.pi
SPHERE = ["sin(y) * cos(x)", "sin(y) * sin(x)", "cos(y)"]
TORUS = ["(2 + cos(y)) * cos(x)", "(2 + cos(y)) * sin(x)", "sin(y)"]
MOBIUS = [*(f"(2 + (y - 0.5) * cos(x / 2)) * {each}(x)" for each in ("cos", "sin")), "(y - 0.5) * sin(x / 2)"]
DISK = special.jnp_zeros(1, 1)[0] ** 2
BALL = optimize.brentq(lambda q: special.spherical_jn(1, q, True), 1, 3) ** 2


def revolved(radius, stretch, waves, basis, span):
    """The slowest decay with this many waves round a surface of revolution, by Rayleigh and Ritz."""
    nodes, weights = special.roots_legendre(200)
    y = (nodes + 1) * span / 2
    values, slopes = basis(y), (basis(y + 1e-6) - basis(y - 1e-6)) / 2e-6
    area = weights * radius(y) * stretch(y)
    stiffness = (slopes * area / stretch(y) ** 2) @ slopes.T + (
        values * area * (waves / radius(y)) ** 2
    ) @ values.T
    return linalg.eigvalsh(stiffness, (values * area) @ values.T)


def cosines(y):
    return np.cos(np.arange(16)[:, None] * y)


SHAPES = {
    "disk": ({"size": [1, TURN], "coordinates": "polar"}, [1, 2], DISK),
    "disk by hand": ({"size": [1, TURN], "embedding": ["x * cos(y)", "x * sin(y)"]}, [1, 2], DISK),
    "twisted disk": (
        {"size": [1, TURN], "embedding": ["x * cos(y + x / 2)", "x * sin(y + x / 2)"]},
        [1, 2],
        DISK,
    ),
    "cylinder": ({"size": [1, 0.5], "coordinates": "cylindrical"}, [1, 1], special.jn_zeros(1, 1)[0] ** 2),
    "radius of a ball": ({"size": [1], "coordinates": "spherical"}, [1], 4.493409457909064**2),
    "slice of a ball": ({"size": [1, np.pi], "coordinates": "spherical"}, [1, 2], BALL),
    "ball": ({"size": [1, np.pi, TURN], "coordinates": "spherical"}, [0.5, 0.75, 1], BALL),
    "sphere": ({"size": [TURN, np.pi], "embedding": SPHERE}, [2, 1], 2),
    "spheroid": (
        {"size": [TURN, np.pi], "embedding": [*SPHERE[:2], "2 * cos(y)"]},
        [1, 2],
        revolved(np.sin, lambda y: np.hypot(np.cos(y), 2 * np.sin(y)), 0, cosines, np.pi)[1],
    ),
    "torus": (
        {"size": [TURN, TURN], "embedding": TORUS},
        [2, 2],
        revolved(lambda y: 2 + np.cos(y), np.ones_like, 1, cosines, TURN)[0],
    ),
    "helix": ({"size": [TURN], "embedding": ["cos(x)", "sin(x)", "x"], "boundary": "no-flux"}, [2], 1 / 8),
}


def shape(name, count, **changes):
    grid, proportions, _ = SHAPES[name]
    return {"cells": [int(count * each) for each in proportions], **grid, **changes}


@pytest.mark.parametrize("name", SHAPES)
def test_the_slowest_wave_decays_at_its_rate_to_second_order(name):
    def error(count):
        return Discrete(one_species(shape(name, count))).decays(2)[1] / SHAPES[name][2] - 1

    assert order_of(error, 12, 24) > 1.8
    assert abs(error(24)) < 0.01


@pytest.mark.parametrize("name", ["cylinder", "radius of a ball", "sphere", "torus"])
def test_and_to_fourth(name):
    def error(count):
        return Discrete(one_species(shape(name, count, order=4))).decays(2)[1] / SHAPES[name][2] - 1

    assert all(abs(error(count)) < 20 / count**4 for count in (20, 40))


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", ["twisted disk", "slice of a ball", "spheroid"])
def test_transport_conserves_mass(name, order):
    rate = "div(u * grad(u)) - div(u * vector(1, y)) + laplacian(u^2)"
    assert Discrete(one_species(shape(name, 8, order=order, advection="central"), rate=rate)).leak() < 1e-14


@pytest.mark.parametrize("kind", ["value", "flux", "robin"])
def test_a_sheared_lattice_is_of_second_order_at_its_walls(kind):
    # The point is (X, Y) = (x + y / 2, y). The walls at the ends of x face along (2, -1) / sqrt(5).
    exact, slopes = "(2 + sin(x + y / 2) * cos(y))", ("cos(x + y / 2) * cos(y)", "-sin(x + y / 2) * sin(y)")
    outward = f"(2 * {slopes[0]} - ({slopes[1]})) / sqrt(5)" + f" + {exact} - u" * (kind == "robin")
    walls = {"value": exact} | ({} if kind == "value" else {"right": {"flux": outward}})

    def error(count):
        grid = {"cells": [count] * 2, "size": [1, 1], "boundary": "no-flux", "embedding": ["x + y / 2", "y"]}
        return Discrete(
            one_species(grid, initial=exact, reaction=f"2 * ({exact} - 2)", boundary=walls)
        ).steady_error()

    assert order_of(error, 16, 32) > 1.8


def test_vectors_are_in_the_orthonormal_frame_and_slopes_hold_across_the_axis():
    def error(count):
        rate = "dot(grad(u), vector(cos(y), -sin(y))) + div(vector(cos(y), -sin(y)) * u) - 2"
        grid = shape("disk", count, advection="central")
        disk = Discrete(one_species(grid, rate=rate, initial="x * cos(y)", boundary="outflow"))
        return np.abs(disk.rate(disk.start).reshape(-1, count)[:, :-1]).max()

    assert order_of(error, 16, 32) > 1.8


@pytest.mark.parametrize("name", ["disk", "disk by hand"])
@pytest.mark.parametrize(
    ("changes", "periodic"),
    [
        ({}, (False, True)),
        ({"boundary": "no-flux"}, (False, True)),
        ({"boundary": {"x": "no-flux", "y": "no-flux"}}, (False, False)),
        ({"boundary": "no-flux", "size": [1, 3]}, (False, False)),
    ],
)
def test_a_whole_disk_has_a_rim_and_no_slit_unless_one_is_named(name, changes, periodic):
    case = mpird.load_case(one_species(shape(name, 4, **changes)))
    assert case.grid.periodic == case.grid.box.periodic == periodic
    assert mpird.load_case(case.document).grid == case.grid


def test_a_flat_metric_leaves_nothing_in_the_trees():
    (species,) = mpird.load_case(one_species({"cells": [4, 4]}, rate="laplacian(u)")).species
    assert [each.kind for each in walk([species.rate.expression])] == ["species", "ddx", "ddy", "div"]


def test_a_flux_is_for_each_unit_of_true_area():
    ball = Discrete(one_species(shape("radius of a ball", 10, size=[2]), boundary={"flux": 3}))
    assert ball.volumes.sum() == pytest.approx(8 / 3, rel=1e-14)
    assert ball.volumes @ ball.rate(ball.start) == pytest.approx(3 * 4, rel=1e-14)


@pytest.mark.parametrize("time", [{}, {"dt": 0.01, "method": "imex2"}, {"dt": 0.01, "method": "etdrk4"}])
def test_also_where_the_metric_is_constant(time):
    grid = {"cells": [8, 6], "size": [2, 1], "boundary": {"x": "periodic", "y": "no-flux"}}
    tube = grid | {"embedding": ["cos(pi * x)", "sin(pi * x)", "3 * y"]}
    case = one_species(tube, initial=0, boundary={"top": {"flux": 2}})
    case["time"] |= time
    assert final(case).mean() == pytest.approx(2 / 3)


def test_a_value_for_every_wall_leaves_the_axis_alone():
    disk = Discrete(one_species(shape("disk", 24), boundary={"value": 0}))
    assert disk.decays(1)[0] == pytest.approx(special.jn_zeros(0, 1)[0] ** 2, rel=2e-3)


@pytest.mark.parametrize(
    ("embedding", "stretch"),
    [
        (["x * (1 + t)"], lambda x: 3 + 0 * x),
        (["x + t * x^2"], lambda x: 1 + 4 * x),
        (["x * min(1 + t, 2.5)"], lambda x: 2.5 + 0 * x),
    ],
    ids=["evenly", "at the tip", "until it stops"],
)
def test_growth_dilutes(embedding, stretch):
    grid = {"cells": [16], "size": [1], "boundary": "no-flux", "embedding": embedding}
    found = final(one_species(grid, 2.0, diffusion=0), {"time": {"tolerance": 1e-8}})
    assert found.ravel() == pytest.approx(1 / stretch((np.arange(16) + 0.5) / 16), rel=1e-6)


def rising_bump(time):
    grid = {"cells": [8, 8], "size": [2, 2], "origin": [-1, -1], "boundary": "no-flux"}
    grid["embedding"] = ["x", "y", "t * exp(-4 * (x^2 + y^2))"]
    case = one_species(grid, initial="1 + x", reaction="v - u^2")
    case["species"]["v"] = {"diffusion": 0, "reaction": "u^2 - v", "initial": 0}
    solver = mpird.Solver(case | {"probes": {"mass": "integral(u + v)"}, "time": {"end": 1, **time}})
    solver.advance(1, steps=2000)
    assert solver.time == 1
    return solver


@pytest.mark.parametrize(
    ("time", "error"),
    [
        ({}, 3e-4),
        pytest.param({"method": "rkc"}, 3e-4, marks=pytest.mark.thorough),
        pytest.param({"method": "rosenbrock"}, 3e-4, marks=pytest.mark.thorough),
        pytest.param({"method": "euler", "dt": 1e-3}, 1e-3, marks=pytest.mark.thorough),
        pytest.param({"method": "rk4", "dt": 0.01}, 1e-6, marks=pytest.mark.thorough),
    ],
    ids=str,
)
def test_a_bump_that_rises_from_a_sheet_keeps_the_mass_to_rounding(time, error):
    solver = rising_bump(time)
    assert solver.probes["mass"] == pytest.approx(4, rel=1e-13)
    # An implicit step has dilution as a term of the rate.
    assert solver["u"] == pytest.approx(
        rising_bump({"method": "implicit", "tolerance": 1e-7})["u"], abs=error
    )


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["ssprk43", "rkc"])
def test_dilution_trips_a_switch_and_a_bound_holds_against_it(method):
    grid = {"cells": [4], "boundary": "no-flux", "embedding": ["x * exp(t)"]}
    case = one_species(grid, 2.0, diffusion=0)
    case["species"]["v"] = {"diffusion": 0, "reaction": "0.3 < u < 0.4", "initial": 0}
    case["species"]["w"] = {"diffusion": 0, "reaction": 1.5, "initial": 1, "clip": [0, 1]}
    u, v, w = final(case, {"time": {"method": method}})
    assert u == pytest.approx(np.exp(-2), rel=1e-12)
    assert v == pytest.approx((1 / 0.3 - 1 / 0.4) * np.exp(-2), rel=1e-3)
    assert (w == 1).all()


def test_a_fast_reaction_that_holds_a_species_against_dilution_takes_long_steps():
    grid = {"cells": [8], "size": [1], "boundary": "no-flux", "embedding": ["x * exp(t / 2)"]}
    solver = mpird.Solver(one_species(grid, 4.0, diffusion=0, reaction="1e4 * (2 - u)"))
    solver.advance(4, steps=2000)
    assert solver.time == 4
    assert solver["u"] == pytest.approx(2e4 / (1e4 + 0.5), rel=1e-7)


def test_a_harmonic_on_a_growing_sphere_decays_by_the_integral_of_its_rate():
    grid = shape("sphere", 24, cells=[4, 48], embedding=[f"(1 + t) * {each}" for each in SPHERE])
    found = final(one_species(grid, initial="1 + cos(y)"))[0]
    exact = (1 + np.exp(-1) * np.cos((np.arange(48)[:, None] + 0.5) * np.pi / 48)) / 4
    assert found == pytest.approx(exact + 0 * found, abs=(np.pi / 48) ** 2 / 20)


def test_a_flux_through_a_mask_on_a_sheared_lattice_is_right_or_refused():
    grid = {"cells": [60, 60], "size": [3.2, 3.2], "origin": [-1.6, -1.6], "embedding": ["x + y", "y"]}
    case = one_species(grid | {"mask": "hypot(x + y, y) < 1"}, boundary={"mask": {"flux": 1}})
    with pytest.raises(mpird.InputError, match="edge that is not cut cannot be used with a sheared lattice"):
        Discrete(case)
    case["grid"]["edge"] = "cut"
    fed = Discrete(case)
    assert fed.volumes @ fed.rate(fed.start) == pytest.approx(TURN, rel=2e-3)


def test_float32_is_refused_where_a_tiny_area_takes_a_flux_out_of_its_range():
    grid = {"cells": [8, 4], "size": [1e-8, np.pi], "coordinates": "spherical"}
    case = one_species(grid, 1e-8, diffusion=1e-9, initial="1e-20 * (1 + 1e8 * x * cos(y))")
    with pytest.raises(mpird.InputError, match="cannot hold a term in the rate of u"):
        mpird.run(case | {"precision": "float32"})


def test_noise_is_scaled_by_the_true_volume():
    case = one_species(shape("disk", 4, cells=[4, 4000]), 0.01, diffusion=0, noise=1, initial=0)
    variances = final(case, {"time": {"dt": 0.01}})[0].var(axis=0)
    assert variances == pytest.approx(0.01 / ((np.arange(4) + 0.5) / 16 * TURN / 4000), rel=0.08)


@pytest.mark.parametrize(
    ("grid", "species", "message"),
    [
        ({"embedding": ["sin(3 * x)", "y"]}, {}, r"grid.embedding: it folds back on itself near x = 0.52"),
        ({"embedding": ["x + y", "2 * (x + y)"]}, {}, "grid.embedding: it degenerates"),
        ({"embedding": ["x * (0.7 - t)", "y"]}, {}, r"folds back on itself near .* t = 0.625"),
        (
            {"embedding": ["x * where(t < 0.3, 1, 2)", "y"]},
            {},
            "size jumps at t = 0.3; growth must be continuous",
        ),
        ({"embedding": ["x * (exp(3 * t) + 0.01 * floor(2 * t))", "y"]}, {}, "size jumps at t = 0.5"),
        ({"embedding": ["x + min(x, t)", "y"]}, {}, "size jumps at t"),
        ({"embedding": ["sqrt(x - 0.5)", "y"]}, {}, "have no value near x = 0.00"),
        ({"embedding": MOBIUS, "boundary": {"y": "no-flux"}, "size": [TURN, 1]}, {}, "meet with a twist"),
        ({"embedding": ["x * (1 + sqrt(t))", "y"]}, {}, r"grows infinitely fast.* t = 0$"),
        ({"coordinates": "polar", "boundary": {"x": "periodic"}}, {}, "its left side is an axis"),
        ({"coordinates": "polar", "origin": [1, 0], "boundary": ["periodic"] * 2}, {}, "its two ends differ"),
        ({"embedding": ["x"]}, {}, "needs at least 2 entries"),
        ({"embedding": ["x", "u"]}, {}, "may depend only on the coordinates and t"),
        (
            {"embedding": ["x", "y * (1 + x)"], "boundary": "periodic"},
            {},
            "x is periodic, but its two ends differ",
        ),
        ({"embedding": ["x", "2 * y"], "coordinates": "polar"}, {}, "not both"),
        ({"coordinates": "polar", "origin": [-0.5, 0]}, {}, "grid.coordinates: it passes an axis"),
        ({"coordinates": "polar", "size": [1, 360]}, {}, "y is an angle"),
        ({"coordinates": "polar", "stencil": "spectral"}, {}, 'a curved lattice needs the "5-point"'),
        ({"coordinates": "polar"}, {"boundary": {"left": {"value": 1}}}, "an axis or a pole"),
        (shape("sphere", 4), {"boundary": {"value": 1}}, "closed surface"),
    ],
)
def test_refusals(grid, species, message):
    lattice = {"cells": [8, 8], "size": [1, 1], "boundary": {"x": "no-flux"}} | grid
    lattice["boundary"] = "periodic" if "cells" in grid else lattice["boundary"]
    with pytest.raises(mpird.InputError, match=message):
        mpird.load_case(one_species(lattice, **species))
