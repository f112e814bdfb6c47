"""Stabilised and linearly implicit steps: far fewer of them, and as right as short ones."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import mpird
import postprocess
from mpird.discretisation.chebyshev import stage_table
from mpird.kernels.ir import program
from mpird.steppers.stabilised import DAMPINGS
from tests import features
from tests.features import merged, method, stencil
from tests.reference import Reference
from tests.support import solve, started


def used(simulation):
    return simulation.stepper.steps_by_integrator(simulation.clock)


def converged(case, end, method="Radau"):
    """By SciPy, on the NumPy reference's rates."""
    reference = Reference(case)
    start = reference.initial()

    def rates(time, state):
        return reference.rates(state.reshape(start.shape), time).ravel()

    return (
        solve_ivp(rates, (0, end), start.ravel(), method, rtol=1e-8, atol=1e-12).y[:, -1].reshape(start.shape)
    )


def amplification(table, z):
    """For a stack of matrices, by the recurrence that the stages follow."""
    one = np.eye(z.shape[-1])
    values, difference, curvature = [one + 0 * z], 0 * z, table[0, -1]
    for _, _, keep, length, *_ in table:
        difference = z @ values[-1] + keep * difference
        values.append(values[-1] + length * difference)
    return (
        one + (4 * curvature - 2) * (values[len(table) // 2] - one) + (2 - 2 * curvature) * (values[-1] - one)
    )


@pytest.mark.parametrize("stages", [2, 3, 4, 9, 30, 250])
@pytest.mark.parametrize(("damping", "share", "width"), DAMPINGS)
def test_the_polynomial_is_of_second_order_and_holds_what_is_claimed(stages, damping, share, width):
    table = stage_table(max(stages, math.ceil(damping)), damping)
    np.testing.assert_allclose(amplification(table, np.eye(3, k=1))[0], [1, 1, 1 / 2], rtol=1e-8)
    interval, phases = share * (len(table) ** 2 - 1), np.linspace(0, np.pi, 400)
    ellipse = -interval * np.sin(phases / 2) ** 2 + 1j * np.sqrt(width * interval / 2) * np.sin(phases)
    assert np.abs(amplification(table, np.append(ellipse, ellipse.real)[:, None, None])).max() <= 1 + 1e-9
    assert (table[:, 0] >= 0).all() and (table[:, 0] < 1).all()


@pytest.mark.parametrize("name", ["rkc", "rosenbrock"])
@pytest.mark.parametrize("feature", ["9-point-x-walls", "medium"])
@pytest.mark.thorough
def test_every_feature_is_solved_to_the_tolerance(name, feature):
    medium = merged(
        features.BASE, features.WALLS, features.OPEN, features.MASK, features.BONDS, features.PARAMETERS
    )
    document = medium if feature == "medium" else features.FEATURES[feature]
    fine = {
        "grid": {"cells": [11, 9], "size": [2.75, 2.25]},
        "time": {"end": 0.3, "method": name, "dt": 1e-4},
    }
    case = mpird.load_case(merged(document, fine, {"time": {"tolerance": 1e-7}}))
    np.testing.assert_allclose(solve(case).values, converged(case, 0.3, "RK45"), rtol=0, atol=1e-5)


FISHER = {
    "grid": {"cells": [1024], "size": [1]},
    "time": {"end": 1},
    "species": {
        "u": {"diffusion": 0.5, "reaction": "10 * u * (1 - u)", "initial": "0.5 + 0.4 * sin(8 * pi * x)"}
    },
}


@pytest.mark.parametrize(
    ("precision", "name", "chosen", "steps", "error"),
    [
        ("float64", "adaptive", "rkc", 1000, 3e-7),
        ("float32", "adaptive", "rkc", 30_000, 1e-5),
        ("float32", "implicit", "implicit", 400, 1e-4),
    ],
)
def test_a_fine_lattice_takes_few_steps(precision, name, chosen, steps, error):
    simulation = solve(merged(FISHER, {"precision": precision}, method(name)))
    # The wave is gone by t = 0.05, and takes the integral of its variance from the mean's growth.
    spectral = {"grid": {"cells": [64], "stencil": "spectral"}, "time": {"dt": 2e-4}}
    exact = solve(merged(FISHER, spectral)).values.mean()
    assert used(simulation) == {chosen: simulation.clock.step}
    assert simulation.clock.step < steps
    np.testing.assert_allclose(simulation.values, exact, rtol=0, atol=error)


def test_hundreds_of_stages_keep_mass_and_a_steady_state():
    heat = {"reaction": 0, "initial": "1 + (x < 0.3)"}
    simulation = solve(merged(FISHER, {"species": {"u": heat}, "time": {"end": 30}}))
    assert simulation.clock.next_dt * 2 * 1024**2 > 0.5 * 300**2
    np.testing.assert_allclose(simulation.values, 1 + 307 / 1024, rtol=1e-11)


def test_the_spectral_default_is_stabilised_where_stiff_diffusion_varies():
    porous = {"diffusion": "u", "reaction": 0, "initial": "1 + cos(2 * pi * x) / 2"}
    document = merged(FISHER, stencil("spectral"), {"species": {"u": porous}, "time": {"end": 0.05}})
    fine = solve(merged(document, {"grid": {"cells": [288]}}))
    assert fine.clock.step < 500
    coarse = solve(merged(document, {"grid": {"cells": [32]}, "time": {"method": "rk4", "dt": 1e-4}}))
    np.testing.assert_allclose(fine.values[..., 4::9], coarse.values, rtol=0, atol=5e-5)


def test_species_that_cross_zero_are_not_taken_for_a_scarce_population():
    species = {
        "u": {"diffusion": 1, "reaction": "u - u^3 - v", "initial": "0.1 * normal()"},
        "v": {"diffusion": 20, "reaction": "2 * u - 1.2 * v", "initial": 0},
    }
    document = {"grid": {"cells": [24, 24]}, "time": {"end": 100, "method": "rkc"}, "species": species}
    found = solve(document)
    assert found.clock.step < 1000
    exact = solve(merged(document, {"time": {"method": "rk4", "dt": 0.01}})).values
    np.testing.assert_allclose(found.values, exact, rtol=0, atol=3e-3)


def test_a_slow_pattern_takes_few_exponential_steps():
    waves = "cos(3 * pi * x / 32 + 1) + cos(pi * x / 8)"
    start = {"species": {"u": {"initial": f"steady(u) * (1 + 0.05 * ({waves}))"}}}
    grid = {"cells": [64], "size": [64], "stencil": "spectral"}
    document = merged({"grid": grid, "time": {"end": 60}, "species": TURING["species"]}, start)
    found, exact = solve(document), solve(merged(document, {"time": {"dt": 0.04}})).values
    assert found.clock.step < 400
    assert np.abs(found.values - exact).max() < 1e-4 * np.ptp(exact[0])


OREGONATOR = {
    "a": {"diffusion": 0.1, "initial": 1, "reaction": "77.27 * (b + a * (1 - 8.375e-6 * a - b))"},
    "b": {"diffusion": 0.1, "initial": 2, "reaction": "(c - (1 + a) * b) / 77.27"},
    "c": {"diffusion": 0.1, "initial": 3, "reaction": "0.161 * (a - c)"},
}


@pytest.mark.parametrize("name", ["adaptive", "rosenbrock"])
def test_the_oregonator_has_its_published_values(name):
    simulation = solve({"grid": {"cells": [4]}, "time": {"end": 360, "method": name}, "species": OREGONATOR})
    np.testing.assert_allclose(simulation.values[:, 0, 0], [1.00081487, 1228.178522, 132.0554943], rtol=1e-3)
    assert simulation.clock.step < 20_000


BUFFERED = {
    "grid": {"cells": [12], "size": [1], "boundary": "no-flux"},
    "time": {"end": 2},
    "parameters": {"binding": "1e9 * (c * (2 - b) - 0.5 * b)"},
    "species": {
        "c": {"diffusion": 0.2, "reaction": "-binding", "initial": "1 + cos(pi * x)"},
        "b": {"diffusion": 0, "reaction": "binding", "initial": 0},
    },
}


@pytest.mark.parametrize(("name", "chosen"), [("adaptive", "implicit"), ("rosenbrock", "rosenbrock")])
def test_a_very_fast_reaction_is_left_to_the_linear_solves_and_keeps_its_total(name, chosen):
    simulation = solve(merged(BUFFERED, method(name)))
    assert chosen in used(simulation)
    assert simulation.clock.step < 10_000
    assert simulation.values.sum() == pytest.approx(12, rel=1e-9)
    slower = mpird.load_case(BUFFERED, ["parameters.binding=1e6 * (c * (2 - b) - 0.5 * b)"])
    np.testing.assert_allclose(simulation.values, converged(slower, 2, "BDF"), rtol=0, atol=5e-5)


def test_a_stiff_species_follows_a_moving_target():
    stiff = {"diffusion": 0.01, "reaction": "1e8 * (sin(t) + 2 - u)", "initial": 2}
    simulation = solve(
        merged(FISHER, {"grid": {"cells": [8]}, "species": {"u": stiff}}, method("rosenbrock"))
    )
    np.testing.assert_allclose(simulation.values, np.sin(1) + 2, rtol=1e-5)
    assert simulation.clock.step < 500


TURING = {
    "grid": {"cells": [256], "size": [64], "boundary": "no-flux"},
    "time": {"end": 100},
    "output": {"every": 20},
    "species": {
        "u": {"diffusion": 1, "reaction": "u^2 / v - 0.35 * u", "initial": "steady(u) + 1e-8 * normal()"},
        "v": {"diffusion": 30, "reaction": "u^2 - v", "initial": "steady(v)"},
    },
}


@pytest.mark.parametrize("parts", [[], [method("rosenbrock")], [stencil("spectral")]])
def test_faint_noise_grows_at_its_true_rate(parts, tmp_path):
    mpird.run(merged(TURING, *parts), tmp_path)
    run = mpird.open_run(tmp_path)
    wave, q = np.cos(7 * np.pi * run.x / 64), 7 * np.pi / 64
    square = q**2 if parts == [stencil("spectral")] else (8 * np.sin(q / 8)) ** 2
    matrix = np.array([[0.35 - square, -(0.35**2)], [2 / 0.35, -1 - 30 * square]])
    first, last = (
        np.array([(run[name][at] - run[name][at].mean()) @ wave for name in "uv"]) for at in (0, -1)
    )
    rate = np.linalg.eigvals(matrix).real.max()
    assert abs(np.log(last / (expm(100 * matrix) @ first))).max() < 0.003 * 100 * rate
    assert postprocess.check(tmp_path)["verdict"] == "agrees"


def test_an_instability_under_a_large_slow_feature_is_not_skipped():
    # v is unstable in the right half alone, and its own large, slow part on the left sets its error's scale.
    hidden = {
        "diffusion": 0,
        "reaction": "where(x > 0.5, v - 1, 0)",
        "initial": "where(x > 0.5, 1 + 1e-9, 9)",
    }
    simulation = solve(merged(FISHER, {"species": {"v": hidden}, "time": {"end": 14, "method": "rkc"}}))
    assert np.log((simulation.values[1, 0, -1] - 1) / 1e-9) == pytest.approx(14, rel=0.01)


@pytest.mark.parametrize("cells", [100, 3000])
@pytest.mark.thorough
def test_a_pulled_front_is_where_it_should_be(cells):
    front = {"diffusion": 0.2, "reaction": "u * (1 - u)", "initial": "x < 5"}
    document = {
        "grid": {"cells": [cells], "size": [100], "boundary": "no-flux"},
        "time": {"end": 40},
        "species": {"u": front},
    }
    exact = solve(merged(document, {"time": {"method": "rk4", "dt": min(0.02, 5e4 / cells**2 * 0.6)}})).values
    np.testing.assert_allclose(solve(document).values, exact, rtol=0, atol=1e-3)


def test_a_clip_that_acts_is_applied_after_short_steps():
    sinking = {"reaction": "-5 * (x < 0.5)", "initial": 1, "clip": [0, 2]}
    document = merged(FISHER, {"grid": {"cells": [64]}, "species": {"u": sinking}, "time": {"end": 0.6}})
    short = solve(merged(document, {"time": {"dt": 2e-5}})).values
    np.testing.assert_allclose(solve(document).values, short, rtol=0, atol=2e-3)


@pytest.mark.thorough
def test_the_choice_of_integrator_survives_any_cut():
    case = mpird.load_case(BUFFERED)
    unbroken, cut = solve(case), started(case)
    assert len(used(unbroken)) > 1
    while not cut.finished:
        cut.advance(2, 613)
        values, clock = cut.values.copy(), cut.clock
        cut = started(case)
        cut.values[...], cut.clock = values, clock
    assert (cut.clock, cut.values.tobytes()) == (unbroken.clock, unbroken.values.tobytes())


@pytest.mark.parametrize("name", ["imex-euler", "imex2"])
def test_diffusion_that_depends_on_time_alone_is_solved_by_transforms(name, monkeypatch):
    growing = {"diffusion": ["exp(-t)", "2 + t"], "boundary": {"left": {"value": "t"}, "top": {"flux": 0.3}}}
    document = merged(features.BASE, features.WALLS, method(name), {"species": {"u": growing}})
    iterated = solve(merged(document, {"grid": {"mask": "x > 0"}})).values
    monkeypatch.delattr("mpird.steppers.imex.StencilSolver")
    np.testing.assert_allclose(solve(document).values, iterated, rtol=0, atol=1e-9)


@pytest.mark.parametrize("time", [{"dt": 0.0005}, {}])
def test_new_values_of_parameters_compile_nothing(time, monkeypatch):
    def run(b, diffusion, seed):
        species = {"u": {"reaction": f"u^2 / v - {b} * u"}, "v": {"diffusion": diffusion}}
        return solve(merged(TURING, {"seed": seed, "species": species, "time": {"end": 0.01, **time}}))

    first = run(0.37, 23, 1)
    monkeypatch.delattr(program.Program, "compile")
    assert run(0.41, 29.5, 2).values.mean() != first.values.mean()
