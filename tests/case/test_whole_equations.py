"""Rates with differential operators, as typed: what they mean, and what is said of a mistake."""

import pytest

import mpird
from mpird.equations.system import System
from mpird.errors import InputError
from mpird.methods import method_of
from tests.features import merged

PLAIN = {
    "grid": {"cells": [8, 6]},
    "time": {"end": 1, "dt": 0.01},
    "species": {"u": {"initial": 1}, "v": {"diffusion": 1, "initial": 1}},
}


def load(u, **tables):
    return mpird.load_case(merged(PLAIN, {"species": {"u": u}}, tables))


@pytest.mark.parametrize(
    ("diffusion", "rate"),
    [
        (0.3, "0.3 * laplacian(u) + u * v - u^3"),
        (0.3, "u * v + div(0.3 * grad(u)) - u^3"),
        ("1 + x", "div(flow) + u * v - u^3"),
        ([1, 2], "ddx(ddx(u)) + 2 * ddy(ddy(u)) + u * v - u^3 + 0 * ddx(v)"),
    ],
)
def test_a_rate_compiles_to_the_kernel_of_its_diffusion_and_reaction(diffusion, rate):
    parameters = {"flow": "(1 + x) * grad(u)"}
    short = load({"diffusion": diffusion, "reaction": "u * v - u^3"}, parameters=parameters)
    whole = load({"rate": rate}, parameters=parameters)
    assert method_of(whole).scheme(whole) == method_of(short).scheme(short)


@pytest.mark.parametrize(
    ("u", "message", "place"),
    [
        ({"rate": "1 + grad(u)"}, "a vector and a scalar cannot be added", "+ grad"),
        ({"rate": "grad(u)"}, "a scalar is due here", "grad"),
        ({"rate": "u - grad(u)^2"}, "dot(w, w)", "^2"),
        ({"rate": "u + sin(wind)"}, "a scalar is due here", "sin"),
        ({"rate": "u - div(u)"}, "div takes a vector", "div"),
        ({"rate": "u + dot(wind, v)"}, "dot takes two vectors", "dot"),
        ({"rate": "u + div(wind * grad(u))"}, "write dot(a, b)", "* grad"),
        ({"rate": "u + ddx(laplacian(mu))"}, "order 5", "ddx"),
        ({"rate": 0, "initial": "1 + laplacian(x^2)"}, "cannot act here", "laplacian"),
        ({"rate": 0, "noise": "2 * mu"}, "cannot act here", "mu"),
    ],
)
def test_a_mistake_is_pointed_at(u, message, place):
    with pytest.raises(InputError) as refusal:
        load(u, parameters={"wind": "vector(1, y)", "mu": "laplacian(v)"})
    sentence, text, caret = str(refusal.value).splitlines()
    assert message in sentence
    assert text[caret.index("^") :].startswith(place)


@pytest.mark.parametrize(
    ("u", "grid", "message"),
    [
        ({"rate": "u", "diffusion": 1}, {}, "cannot stand beside diffusion"),
        ({"rate": "u", "reaction": 1}, {}, "cannot stand beside reaction"),
        ({"rate": "laplacian(u) * 1e308 * 10"}, {}, "coefficient is not finite"),
        ({"rate": "+".join(f"ddx(u^{n})" for n in range(2, 900))}, {}, "the most is 1000"),
        ({"rate": "ddx(u)"}, {"stencil": "9-point"}, 'needs the "5-point" or "spectral" stencil'),
        ({"rate": "ddx(u)"}, {"stencil": "spectral", "boundary": "no-flux"}, "operator but laplacian"),
        ({"rate": "ddx(u)"}, {"stencil": "spectral", "advection": "upwind"}, "grid.advection"),
        ({"rate": "u", "boundary": {"mask": {"value": 0}}}, {}, "the lattice has no mask"),
        ({"rate": "u", "boundary": "outflow"}, {}, "the lattice is periodic"),
    ],
)
def test_what_has_no_meaning_is_refused(u, grid, message):
    with pytest.raises(InputError, match=message):
        load(u, grid=grid)


def test_a_users_names_hide_the_operators():
    names = {"div": 2, "grad": 3, "rate": 5, "dx": 7}
    case = load({"diffusion": 1, "reaction": "div * grad + rate * dx"}, parameters=names)
    assert System(case).equations[0].reaction.constant == 41


def test_a_steady_state_is_that_of_the_uniform_rates():
    case = load(
        {"rate": "div((1 + x) * grad(u)) + 3 - u * v", "initial": "steady(u)"},
        species={"v": {"reaction": "2 - v"}},
    )
    assert case.species[0].initial.constant == 1.5


def test_a_rate_replaces_a_models_equation():
    case = mpird.load_case({"model": "gray-scott", **PLAIN, "species": {"u": {"rate": "F - u"}}})
    assert System(case).equations[0].constant_diffusion == (0, 0)
