"""Base states, Jacobians and leading eigenvalues, against exact answers and the plain NumPy reference."""

import json
import sys

import numpy as np
import pytest
from scipy.linalg import eigvals

from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.errors import InputError
from mpird.loading import load_case
from postprocess.medium.analysis import analyse
from postprocess.medium.pictures import modes_figure
from postprocess.pictures.style import save
from postprocess.theory.states import wave_obstacle
from tests import features
from tests.features import BASE, FEATURES, merged
from tests.reference import Reference
from tests.support import run

HELD = {"species": {"u": {"boundary": {"left": {"value": "1 + y / Ly"}, "top": {"flux": 0.1}}}}}
STEADY = {
    **{name: FEATURES[name] for name in ("9-point-x-walls", "mask-5x5", "files")},
    "held": merged(BASE, features.WALLS, HELD, features.stencil(features.FOURTH_ORDER)),
    "held-corners": merged(BASE, features.WALLS, HELD, features.MASK, features.stencil("9-point")),
}


def line(cells, size, **species):
    grid = {"cells": [cells], "size": [size], "boundary": "no-flux"}
    return load_case({"grid": grid, "species": species, "time": {"end": 1.0}})


def reference_eigenvalues(case, state):
    """Of the reference's rates, differenced cell by cell."""
    reference, columns = Reference(case), []
    inside = np.broadcast_to(reference.inside, state.shape)
    for place in np.argwhere(inside):
        nudge = np.zeros_like(state)
        nudge[tuple(place)] = 1e-6
        columns.append((reference.rates(state + nudge, 0) - reference.rates(state - nudge, 0))[inside] / 2e-6)
    return eigvals(np.array(columns))


@pytest.mark.parametrize("name", STEADY)
def test_the_jacobian_is_the_slope_of_the_reference(name, tmp_path):
    features.write_files(tmp_path)
    case = load_case(STEADY[name], folder=tmp_path)
    rates, reference = LatticeRates(case, quiet_rates(case)), Reference(case)
    state = reference.initial()
    nudge = 1e-6 * np.random.default_rng(0).normal(size=state.shape)
    change = (reference.rates(state + nudge, 0) - reference.rates(state - nudge, 0)) / 2
    found = rates.jacobian(rates.vector(state)) @ rates.vector(nudge)
    np.testing.assert_allclose(found, rates.vector(change), rtol=0, atol=1e-13)


@pytest.mark.parametrize("preset", ["bose-sites", "bose-bonds", "bose-reactive"])
@pytest.mark.thorough
def test_disordered_lattices_have_the_eigenvalues_of_the_reference(preset):
    case = load_case(preset, ["grid.cells=[12, 10]"])
    theory, expected = analyse(case), np.sort(reference_eigenvalues(case, np.ones((2, 10, 12))).real)[::-1]
    np.testing.assert_allclose(theory.eigenmodes.values[:4], expected[:4], rtol=1e-6)
    assert json.loads(json.dumps(theory.as_json()))["growth_max"] == pytest.approx(expected[0], rel=1e-6)


@pytest.mark.parametrize(("length", "time", "amount"), [(1, 1, 1), (1e-6, 1e-9, 1e6), (1e3, 1e6, 1e-9)])
def test_a_held_gradient_has_its_exact_state_and_rate_in_any_units(length, time, amount):
    walls = {"left": {"value": amount}, "right": {"value": 0}}
    species = {"diffusion": length**2 / time, "reaction": f"-4 * u / {time}", "initial": 0, "boundary": walls}
    theory, x = analyse(line(400, length, u=species)), (np.arange(400) + 0.5) / 400
    np.testing.assert_allclose(theory.state / amount, np.sinh(2 - 2 * x) / np.sinh(2), atol=1e-5)
    assert theory.growth_max * time == pytest.approx(-4 - (800 * np.sin(np.pi / 800)) ** 2, rel=1e-9)


def test_the_base_state_is_the_one_that_the_start_is_near():
    def fisher(initial):
        walls = {"left": {"value": 0}, "right": {"value": 0}}
        return line(
            100, 10.0, u={"diffusion": 1, "reaction": "u * (1 - u)", "initial": initial, "boundary": walls}
        )

    assert analyse(fisher("0.5 * (x < 1)")).growth_max == pytest.approx(1 - (20 * np.sin(np.pi / 200)) ** 2)
    theory = analyse(case := fisher(1))
    assert theory.growth_max < 0 and theory.state.max() > 0.9
    assert np.abs(Reference(case).rates(theory.state[None, None], 0)).max() < 1e-9


@pytest.mark.parametrize(
    ("shape", "kind"), [("0.5 - 0.1 * cos(pi * x / Lx)", "steady"), ("0.25 + x / 400", "approximate")]
)
@pytest.mark.thorough
def test_a_gradient_has_a_base_state_that_follows_it(shape, kind):
    settings = [f"parameters.b={shape}", "species.u.initial=2", "species.v.initial=4"]
    case = load_case("alam-long", [*settings, "grid.cells=[100]", "grid.size=[200.0]"])
    theory, reference = analyse(case), Reference(case)
    state, b = (
        theory.state.reshape(2, 1, -1),
        reference.value(case.parameters["b"], reference.columns, 0),
    )
    assert theory.as_json()["base_kind"] == kind
    assert ("approximate" in theory.describe()) == (np.abs(reference.rates(state, 0)).max() > 1e-9)
    np.testing.assert_allclose(state[0], 1 / b, rtol=0.05)
    assert theory.growth_max == pytest.approx(reference_eigenvalues(case, state).real.max(), rel=1e-6)


@pytest.mark.thorough
def test_a_state_that_was_relaxed_to_is_called_so():
    theory = analyse(case := load_case("bose", ["parameters.mu_a=0.01 * (1 + 0.1 * normal())"]))
    assert theory.as_json()["base_kind"] == "relaxed" and "finished pattern" in theory.describe()
    assert np.abs(Reference(case).rates(theory.state.reshape(2, 30, 30), 0)).max() < 1e-10


def test_a_base_state_is_negative_only_if_the_rates_can_take_it_there():
    def lowest(reaction):
        return analyse(
            line(8, 1.0, u={"diffusion": "1 + x", "reaction": reaction, "initial": 0.1})
        ).state.min()

    # From 0.1 Newton's method runs to the root at -1, which a source keeps the species from.
    assert lowest("(1 + u) * (2 - u)") == pytest.approx(2)
    assert lowest("-1 - u") == pytest.approx(-1)


@pytest.mark.thorough
def test_min_proteins_oscillate_about_a_positive_state():
    theory = analyse(load_case("min-rod", {"grid.cells": [2, 16]}))
    leading = theory.eigenmodes.values[0]
    assert theory.state.min() >= 0 and leading.real > 0 and leading.imag > 0
    bound, free = (theory.ranges[name][0] for name in ("de", "E"))
    assert bound * np.pi + free * np.pi / 4 == pytest.approx(350, rel=1e-4)


def test_each_cluster_keeps_its_own_total():
    grid = {"cells": [400], "boundary": "no-flux", "mask": "abs(x - 100.5) > 0.1"}
    species = {"u": {"diffusion": 1, "initial": "x^2 + normal()"}}
    case = load_case({"grid": grid, "species": species, "time": {"end": 1.0}})
    theory, start = analyse(case), Reference(case).initial()[0, 0]
    means = np.repeat([start[:100].mean(), start[101:].mean()], [100, 299])
    np.testing.assert_allclose(theory.state, means, rtol=1e-5)
    assert (theory.growth_max, theory.eigenmodes.neutral) == (0, 2)
    assert theory.eigenmodes.values[0] == pytest.approx(-4 * np.sin(np.pi / 598) ** 2)


def test_an_oscillation_far_from_the_real_axis_is_not_missed():
    """Three hundred real eigenvalues, from 0.09 down, lie nearer to every real shift."""
    reactions = {"u": "0.1 * u - 40 * v", "v": "40 * u + 0.1 * v", "w": "0.09 * w + u"}
    species = {
        name: {"diffusion": "1 + x / Lx", "reaction": each, "initial": 0} for name, each in reactions.items()
    }
    assert analyse(line(300, 300.0, **species)).eigenmodes.values[0] == pytest.approx(0.1 + 40j, abs=1e-7)


def test_a_region_is_the_same_as_a_mask_of_it():
    part = analyse(load_case("bose-bonds"), ((5, 20), (0, 12)))
    masked = analyse(load_case("bose-bonds", ["grid.mask=box(5, 20, 0, 12)"]))
    assert part.growth_max == pytest.approx(masked.growth_max, rel=1e-8)
    assert part.as_json()["modes"][0] == pytest.approx(masked.as_json()["modes"][0], rel=1e-5)
    with pytest.raises(InputError, match="within 0:30,0:30"):
        analyse(load_case("bose-bonds"), ((5, 31), (0, 12)))


@pytest.mark.thorough
def test_it_says_why_there_is_no_theory():
    assert "--region 49903:50097,49904:50097" in analyse(
        load_case("bose-sites", ["grid.cells=[100000, 100000]"])
    )
    assert "change with time" in analyse(load_case("bose-sites", ["parameters.mu_a=0.01 + t"]))
    filling = {"diffusion": 1, "initial": 1, "boundary": {"left": {"flux": 1}}}
    assert "no steady state" in analyse(line(20, 1.0, u=filling))


def test_which_cases_need_it():
    for name in ("bose-sites", "bose-bonds", "bose-reactive", "alam-tail", "bicoid", "crick"):
        assert wave_obstacle(load_case(name))
    for name in ("bose", "bose-directed", "plankton", "gray-scott-mazes", "alam-long"):
        assert not wave_obstacle(load_case(name))


@pytest.mark.parametrize("preset", ["bose-sites", "bicoid"])
@pytest.mark.thorough
def test_the_figure_names_the_leading_rate(preset, tmp_path):
    theory = analyse(load_case(preset))
    figure = modes_figure(theory)
    assert any(f"growth {theory.growth_max:.4g}" in axes.get_title("left") for axes in figure.axes)
    assert save(figure, tmp_path / "modes.png").stat().st_size > 10_000


@pytest.mark.thorough
def test_it_loads_no_compiler_and_no_mpi():
    code = (
        "import sys, postprocess.checks.verdict; from postprocess.medium.analysis import analyse;"
        "from mpird.loading import load_case; analyse(load_case('bose-sites')).describe();"
        "sys.exit('llvmlite' in sys.modules or 'mpi4py' in sys.modules)"
    )
    assert run([sys.executable, "-c", code], timeout=120).returncode == 0


def test_advection_between_held_walls_has_its_exact_rate():
    """In the continuum it is -a² / 4D - D (pi / L)²."""
    walls = {"left": {"value": 1}, "right": {"value": 0}}
    theory = analyse(line(400, 1.0, u={"rate": "laplacian(u) - 8 * ddx(u)", "initial": 0, "boundary": walls}))
    assert theory.growth_max == pytest.approx(-16 - np.pi**2, rel=1e-3)


def test_a_fourth_order_equation_under_a_mask_has_the_rate_of_its_best_cosine():
    species = {"u": {"rate": "0.3 * u - u - 2 * laplacian(u) - laplacian(laplacian(u)) - u^3", "initial": 0}}
    grid = {"cells": [320], "size": [64.0], "mask": "x < 60"}
    theory = analyse(load_case({"grid": grid, "species": species, "time": {"end": 1.0}}))
    squares = (10 * np.sin(np.arange(300) * np.pi / 600)) ** 2
    assert theory.growth_max == pytest.approx((0.3 - (1 - squares) ** 2).max(), rel=1e-7)


@pytest.mark.parametrize("length", [200.0, 2000.0])
def test_a_population_that_a_river_washes_out_has_its_exact_rate(length):
    cells, rate = int(10 * length), "laplacian(u) - 2 * ddx(u) + 0.5 * u * (1 - u)"
    theory = analyse(line(cells, length, u={"rate": rate, "initial": 1e-6, "boundary": {"value": 0}}))
    assert theory.growth_max == pytest.approx(
        0.5 - 200 + 2 * np.sqrt(110 * 90) - (np.pi / length) ** 2, rel=1e-4
    )
    assert theory.as_json()["modes"][0]["x"] > length - 3
    assert theory.as_json()["base_kind"] == "steady"


def test_no_rate_is_given_where_rounding_would_decide_it():
    species = {
        name: {
            "rate": f"laplacian({name}) + {speed} * ddx({name}) + 0.01 * {other}",
            "initial": 0,
            "boundary": {"value": 0},
        }
        for name, speed, other in (("u", 2, "v"), ("v", -2, "0"))
    }
    assert "no growth rate can be given" in analyse(line(2000, 200.0, **species))


def test_a_slab_that_drains_for_ever_has_no_state():
    diffusion, walls = "8.4e-13 * exp(-11.3 * c / 33133) + 8.2e-15", {"right": {"flux": -1.5e-5}}
    assert "no steady state" in analyse(
        line(20, 5.86e-6, c={"diffusion": diffusion, "initial": 29866, "boundary": walls})
    )
