"""The values of terms that reach far, against NumPy and SciPy on whole arrays."""

import numpy as np
import pytest
from scipy import ndimage, signal

import mpird
from mpird.discretisation.far import is_stencil
from mpird.errors import InputError, RunError
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from mpird.steppers.evaluation import Evaluation


def case_with(formulas, grid, **species):
    parameters = {f"p{index}": each for index, each in enumerate(formulas)}
    own = {"diffusion": 1, "initial": 0, **species}
    return load_case({"grid": grid, "parameters": parameters, "species": {"u": own}, "time": {"end": 1}})


def evaluated(formulas, grid, u, time=0.0, **species):
    case = case_with(formulas, grid, **species)
    block = Block(case.grid.cells, (1,) * len(case.grid.cells), 0)
    evaluation = Evaluation(
        case, Communicator(), block, [each.expression for each in case.parameters.values()]
    )
    found = evaluation(u.reshape(1, *block.shape), time)
    return [each if isinstance(each, float) else each.reshape(u.shape) for each in found]


def centres(cells, size):
    axes = [(np.arange(count) + 0.5) * length / count for count, length in zip(cells, size, strict=True)]
    return np.meshgrid(*axes[::-1], indexing="ij")[::-1]


@pytest.mark.parametrize("cells", [[19], [13, 9], [7, 6, 5]])
def test_sums_count_the_cells_inside_with_their_volumes(cells):
    size = [2.0, 3.0, 0.5][: len(cells)]
    x = centres(cells, size)[0]
    inside = x < 1.4
    u = np.random.default_rng(0).uniform(1, 2, x.shape) * inside
    formulas = ["mean(u)", "integral(x * log(u))", "t * mean((u - mean(u))^2)", "u / mean(u)"]
    mean, total, variance, share = evaluated(
        formulas, {"cells": cells, "size": size, "mask": "x < 1.4"}, u, 3.0
    )
    assert mean == pytest.approx(u[inside].mean(), rel=1e-14)
    assert total == pytest.approx((x[inside] * np.log(u[inside])).sum() * np.prod(size) / u.size, rel=1e-14)
    assert variance == pytest.approx(3 * u[inside].var(), rel=1e-13)
    assert share == pytest.approx(u / mean, rel=1e-14)


def test_sums_on_curved_lattices_use_true_volumes():
    ball = {"cells": [40], "size": [2], "boundary": "no-flux", "coordinates": "spherical"}
    (r,) = centres([40], [2])
    assert evaluated(["mean(u)"], ball, r**2) == pytest.approx([0.6 * 4], rel=1e-3)
    disk = {
        "cells": [20, 8],
        "size": [2, "2 * pi"],
        "boundary": ["no-flux", "periodic"],
        "coordinates": "polar",
    }
    assert evaluated(["integral(u)"], disk, np.ones((8, 20))) == pytest.approx([4 * np.pi], rel=1e-14)


def test_an_operand_may_hold_operators():
    x, _ = centres([64, 4], [2 * np.pi, 1])
    grid, formulas = (
        {"cells": [64, 4], "size": ["2 * pi", 1]},
        ["integral(dot(grad(u), grad(u)))", "laplacian(u)"],
    )
    energy, curvature = evaluated(formulas, grid, np.sin(x))
    assert energy == pytest.approx(np.pi, rel=4e-3) and curvature == pytest.approx(-np.sin(x), abs=1e-3)


def test_at_is_exact_for_a_trilinear_field_up_to_the_walls_and_follows_a_moving_point():
    x, y, z = centres([6, 5, 4], [3, 2, 1])
    grid = {"cells": [6, 5, 4], "size": [3, 2, 1], "boundary": "no-flux"}
    found = evaluated(
        ["at(u, 1.3, 0.7, 0.4)", "at(u, 3, 0, 1)", "at(u, t, 1, 0.5)"], grid, (1 + x) * (2 - y) * z, 2.2
    )
    assert found == pytest.approx([2.3 * 1.3 * 0.4, 8, 3.2 * 0.5], rel=1e-13)


def test_at_wraps_and_leaves_out_cells_outside_the_mask():
    u = np.arange(1.0, 9.0)
    assert evaluated(["at(u, 0)", "at(u, 8.25)"], {"cells": [8]}, u) == pytest.approx([4.5, 2.75])
    assert evaluated(["at(u, 3.9)"], {"cells": [8], "mask": "x < 4"}, u * (u < 5)) == pytest.approx([4])
    with pytest.raises(RunError, match="outside the domain"):
        evaluated(["at(u, 6)"], {"cells": [8], "mask": "x < 4"}, u)


def test_a_shift_wraps_sees_the_walls_ghosts_and_stays_put_at_a_masks_edge():
    u, grid = np.random.default_rng(1).random((7, 9)), {"cells": [9, 7]}
    (found,) = evaluated(["shift(u^2, 3, -2)"], grid, u)
    assert np.array_equal(found, np.roll(u * u, (2, -3), (0, 1)))
    (found,) = evaluated(["shift(u, 2, -1)"], {**grid, "boundary": "no-flux"}, u)
    assert np.array_equal(found, np.pad(u, 2, "symmetric")[1:-3, 4:])
    (found,) = evaluated(["shift(u, 1)"], {"cells": [9], "boundary": "no-flux"}, u[0], boundary={"value": 3})
    assert found == pytest.approx([*u[0, 1:], 6 - u[0, -1]])
    (found,) = evaluated(["shift(u, 2)"], {"cells": [9], "mask": "x < 5"}, u[0])
    assert np.array_equal(found[:5], u[0, [2, 3, 4, 3, 4]])


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize("cells", [[50], [25, 22], [11, 9, 10]])
def test_a_long_kernel_matches_scipy(cells, boundary):
    u, names = np.random.default_rng(2).random(cells[::-1]), "xyz"[: len(cells)]
    formula = f"convolve((2 + sin(x / 9)) * exp(-({' + '.join(f'{each}^2' for each in names)}) / 5000), u)"
    grid = {"cells": cells, "boundary": boundary, "mask": "x > 2"}
    u[..., :2] = 0
    (found,) = evaluated([formula], grid, u)
    reach = [count // 2 if boundary == "periodic" else count - 1 for count in cells]
    offsets = np.meshgrid(*(np.arange(-each, each + 1) for each in reach[::-1]), indexing="ij")[::-1]
    kernel = (2 + np.sin(offsets[0] / 9)) * np.exp(-sum(each**2 for each in offsets) / 5000)
    if boundary == "periodic":
        for each, count in zip(offsets, cells, strict=True):
            kernel[2 * abs(each) == count] /= 2
        wanted = signal.fftconvolve(
            np.pad(u, [(each, each) for each in reach[::-1]], "wrap"), kernel, "valid"
        )
    else:
        wanted = signal.fftconvolve(u, kernel, "same")
    assert found == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("no-flux", "constant")])
def test_a_short_kernel_is_a_stencil_and_matches_scipy(boundary, mode):
    u, grid = np.random.default_rng(3).random((9, 12)), {"cells": [12, 9], "boundary": boundary}
    formula = "convolve((3 + x + 0.5 * y) * box(-1.5, 2.5, -1.5, 1.5), u^2)"
    assert is_stencil(case_with([formula], grid).parameters["p0"].expression.value)
    y, x = np.mgrid[-1:2, -2:3]
    wanted = ndimage.convolve(u * u, (3 + x + 0.5 * y) * (x > -2), mode=mode)
    assert evaluated([formula], grid, u)[0] == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("kernel", "cells", "total", "accuracy"),
    [
        ("exp(-x^2 / 8)", [64], (8 * np.pi) ** 0.5, 1e-14),
        ("exp(-50 * x^2)", [64], (np.pi / 50) ** 0.5, 1e-9),
        ("abs(x) < 2.2", [64], 4.4, 1e-3),
        ("abs(abs(x) - 20.2) < 0.1", [64], 0.4, 1e-2),
        ("exp(-abs(x))", [128], 2, 1e-6),
        ("hypot(x, y) < 6.3", [32, 32], np.pi * 6.3**2, 1e-4),
        ("exp(-hypot(x, y)) / hypot(x, y)", [64, 64], 2 * np.pi, 2e-2),
        ("exp(-(hypot(x, y) - 20)^2 / 0.01)", [64, 64], 40 * np.pi * (0.01 * np.pi) ** 0.5, 1e-6),
        ("exp(-200 * (x - 70.3)^2)", [200], (np.pi / 200) ** 0.5, 1e-9),
        ("1", [6, 5], 30, 1e-14),
    ],
)
def test_a_kernel_keeps_its_integral_though_it_be_narrow_or_jump(kernel, cells, total, accuracy):
    (found,) = evaluated([f"convolve({kernel}, u)"], {"cells": cells}, np.ones(cells[::-1]))
    assert found == pytest.approx(total, rel=accuracy)


def test_a_step_as_the_kernel_gives_a_running_integral():
    (found,) = evaluated(["convolve(x > 0, u)"], {"cells": [300], "boundary": "no-flux"}, np.ones(300))
    assert found == pytest.approx(np.arange(300) + 0.5, rel=1e-12)


def test_a_kernel_or_an_operand_may_be_a_vector():
    _, y = centres([40, 40], [4 * np.pi] * 2)
    formulas = [
        "dot(vector(1, 1), convolve(vector(x, y) * exp(-x^2 - y^2), u))",
        "dot(vector(0, 1), mean(vector(1, u^2)))",
    ]
    moment, square = evaluated(formulas, {"cells": [40, 40], "size": ["4 * pi"] * 2}, np.sin(y))
    assert moment == pytest.approx(-np.pi / 2 * np.exp(-1 / 4) * np.cos(y), abs=1e-12)
    assert square == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("convolve(u, exp(-x^2))", "the kernel comes first"),
        ("convolve(sqrt(x), u)", "no finite value"),
        ("shift(u, 0.5, 0)", "whole number"),
        ("shift(u, 9, 0)", "at most 8 cells"),
        ("at(u, 1)", r"write at\(a, x, y\)"),
        ("at(u, x, 1)", "numbers or formulas in t"),
        ("at(u, 9, 1)", "x = 9 is not between 0 and 8"),
        ("convolve(vector(x, y), grad(u))", "a scalar is due"),
        ("at(u, grad(u), 1)", "a scalar is due"),
        ("mean(u / 0)", "divides by zero"),
        ("sum(u)", r"write integral\(a\)"),
    ],
)
def test_a_mistake_is_named(formula, message):
    with pytest.raises(InputError, match=message):
        case_with([formula], {"cells": [8, 8], "boundary": "no-flux"})


@pytest.mark.parametrize("cells", [[16], [15], [48, 10]])
def test_the_spectral_stencil_measures_by_spectral_derivatives(cells):
    grid = {"cells": cells, "size": ["2 * pi"] * len(cells), "stencil": "spectral"}
    species = {"rate": "mean(dot(grad(u), grad(u)))", "initial": "sin(3 * x)"}
    first = np.pi / cells[0]
    probes = {"slope": f"at(ddx(u), {first}, 1)", "bend": "mean(u * laplacian(u))"}
    solver = mpird.Solver({"grid": grid, "species": {"u": species}, "probes": probes, "time": {"end": 1}})
    solver.advance(1)
    assert solver["u"].mean() == pytest.approx(4.5)
    assert solver.probes["slope"][-1] == pytest.approx(3 * np.cos(3 * first))
    assert solver.probes["bend"][-1] == pytest.approx(-4.5)
