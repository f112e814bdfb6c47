"""`grid.order = 4`, by manufactured solutions, spectra and budgets."""

import numpy as np
import pytest

import mpird
from mpird.discretisation.stencils import stencil_symbol
from mpird.discretisation.symbols import derivative_symbol
from mpird.equations.linearisation import Derivative
from tests.geometry.operators import Discrete, one_species, order_of
from tests.transport.cases import centres, document, final, rates_at_start
from tests.transport.test_manufactured import OPERATORS, WALLS, WAVY, continuum, error

thorough = pytest.mark.thorough


@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_is_of_fourth_order(name):
    exact = {"u": WAVY, "v": "1 + 0.5 * cos(x) * cos(2 * y)"}

    def miss(count):
        case = document(
            [OPERATORS[name], "0"],
            [*exact.values()],
            [count, count],
            [2 * np.pi, np.pi],
            order=4,
            advection="central",
        )
        return np.abs(
            rates_at_start(case)[0] - continuum(OPERATORS[name], exact, *centres(case), False)
        ).max()

    assert order_of(miss, 40, 80) > 3.6


@thorough
@pytest.mark.parametrize(
    "name", ["value", "flux", "robin", "flux with drift", "closed chemotaxis", "value fourth", "tensor value"]
)
def test_each_wall_is_of_fourth_order(tmp_path, name):
    rate, exact, walls = WALLS[name]
    assert (
        order_of(
            lambda count: error(tmp_path, count, rate, exact, walls=walls, order=4, advection="central"),
            12,
            24,
        )
        > 3.5
    )


def square(count, axes=2, **changes):
    return {"cells": [count] * axes, "size": [1] * axes, "boundary": "no-flux", "order": 4, **changes}


def test_closed_walls_under_a_varying_medium_are_of_fourth_order_and_conserve_the_plain_sum():
    exact, medium = "cos(pi * x) * cos(pi * y)", "(1 + x + x * y)"
    slopes = "(1 + y) * sin(pi * x) * cos(pi * y) + x * cos(pi * x) * sin(pi * y)"
    reaction = f"pi * ({slopes}) + (2 * pi^2 * {medium} + 1) * {exact} - u"

    def miss(count):
        return Discrete(
            one_species(square(count), diffusion=medium, reaction=reaction, initial=exact)
        ).steady_error()

    assert order_of(miss, 12, 24) > 3.6
    assert Discrete(one_species(square(8), diffusion=medium)).leak() < 1e-14


@pytest.mark.parametrize("advection", ["hybrid", "central", "upwind"])
@pytest.mark.parametrize("grid", [{}, {"boundary": "periodic"}, {"mask": "x + y < 1.3"}], ids=str)
def test_mass_is_conserved(grid, advection):
    rate = "0.01 * div(u * grad(u)) - div(u * vector(1 + y, x))"
    found = Discrete(one_species(square(8, advection=advection, **grid), rate=rate))
    assert found.leak() < 1e-14


def test_a_steady_flux_changes_the_plain_sum_by_exactly_its_integral():
    rod = Discrete(one_species(square(8), boundary={"left": {"flux": 3}}))
    assert rod.volumes @ rod.rate(np.random.default_rng(0).random(64)) == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize(
    "species",
    [
        {"boundary": {"value": 0}},
        {"boundary": {"flux": "-3 * u"}},
        {"diffusion": "where(x < 0.5, 1, 0)"},
        {"diffusion": "where(abs(x - 0.5) < 0.01, 1e-6, 1)"},
        {"rate": "-ddx(u)", "boundary": {"left": {"value": 0}, "right": "outflow"}},
        {"rate": "-laplacian(laplacian(u)) / 6000", "boundary": {"value": 0}},
    ],
    ids=str,
)
def test_no_wall_or_jump_makes_a_mode_grow_or_shortens_the_step(species):
    spectrum = Discrete(one_species(square(32, 1, advection="central"), **species)).spectrum()
    assert spectrum.real.max() < 1e-10
    assert spectrum.real.min() > -16 / 3 * 32**2


@pytest.mark.parametrize("orders", [(1, 0), (2, 0), (1, 1), (3, 0), (0, 4), (2, 2)])
def test_the_symbol_is_the_lattices(orders):
    rate = "ddx(" * orders[0] + "ddy(" * orders[1] + "u" + ")" * sum(orders)
    cases = [
        document(rate, f"{wave}(3 * x + 2 * y)", [10, 7], [2 * np.pi] * 2, order=4, advection="central")
        for wave in ("cos", "sin")
    ]
    cosine, sine = (rates_at_start(each)[0] for each in cases)
    grid, (x, y) = mpird.load_case(cases[0]).grid, centres(cases[0])
    assert cosine + 1j * sine == pytest.approx(
        derivative_symbol(grid, Derivative(0, *orders), 3, 2) * np.exp(1j * (3 * x + 2 * y))
    )
    assert stencil_symbol(grid, 3, 0) == pytest.approx(derivative_symbol(grid, Derivative(0, 2), 3, 0).real)


@pytest.mark.parametrize("advection", ["hybrid", pytest.param("upwind", marks=thorough)])
@pytest.mark.parametrize("rate", ["-ddx(u)", "0.01 * laplacian(u) - ddx((1 + 0 * x) * u)"])
def test_limited_advection_stays_bounded(rate, advection):
    found = final(document(rate, "10 < x < 30", [64], end=20, order=4, advection=advection))
    assert -1e-4 < found.min() < found.max() < 1 + 1e-4


def test_the_default_advection_is_of_fourth_order_on_a_smooth_wave():
    def miss(count):
        case = document("-ddx(u)", "2 + sin(x)", [count], [2 * np.pi], order=4)
        return np.abs(rates_at_start(case)[0] + np.cos(centres(case)[0])).max()

    assert order_of(miss, 24, 48) > 3.8


def test_diffusion_that_vanishes_at_a_held_wall_does_not_seal_it():
    rod = one_species(
        square(32, 1), 3.0, rate="div(u * grad(u))", boundary={"left": {"value": 0}, "right": {"value": 1}}
    )
    assert final(rod).ravel() == pytest.approx(np.sqrt((np.arange(32) + 0.5) / 32), abs=0.02)


def test_too_few_cells_between_walls_are_refused():
    with pytest.raises(mpird.InputError, match="at least 6 cells"):
        mpird.load_case(one_species(square(5), boundary={"value": 0}))


@pytest.mark.parametrize(
    "rates",
    [["v", "laplacian(u)"], ["v", "-1e-3 * laplacian(laplacian(u))"], ["-0.01 * ddx(ddx(ddx(u)))"]],
    ids=str,
)
def test_undamped_waves_between_held_ends_do_not_grow(rates):
    case = document(rates, ["0", "0"], [72], [1], walls={"value": 0}, order=4)
    assert Discrete(case).spectrum().real.max() < 1e-6


def test_a_velocity_may_come_from_a_stream_function():
    def error(count):
        rates = ["laplacian(u) - div(u * vector(ddy(v), -ddx(v)))", "0"]
        case = document(rates, ["sin(x)", "sin(y)"], [count] * 2, ["2 * pi"] * 2, order=4, advection="hybrid")
        x = (np.arange(count) + 0.5) * 2 * np.pi / count
        return np.abs(rates_at_start(case)[0] + np.sin(x) + np.cos(x) * np.cos(x)[:, None]).max()

    assert error(16) / error(32) > 15
