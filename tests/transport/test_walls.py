"""What a wall means, against closed forms and against the same equations spelt another way."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import brentq

import mpird
from mpird.discretisation.idle_walls import check_walls
from mpird.errors import InputError
from tests.features import merged
from tests.geometry.operators import Discrete
from tests.support import started
from tests.transport.cases import centres, document, final, rates_at_start
from tests.transport.test_limits import named_limit

thorough = pytest.mark.thorough


def rod(rates, initial, cells=32, **options):
    return document(rates, initial, [cells], [1], boundary="no-flux", **options)


def test_a_probability_between_closed_walls_settles_to_boltzmanns():
    case = rod("-ddx(-4 * x * u) + ddx(ddx(u))", "1", end=5)
    exact = np.exp(-2 * centres(case)[0] ** 2)
    values = final(case)[0]
    assert values.mean() == pytest.approx(1, rel=1e-13)
    np.testing.assert_allclose(values, exact / exact.mean(), rtol=2e-3)


@pytest.mark.parametrize(
    "rate", ["ddx(a * u)", "ddx(1 * u)", "ddx(u^a)", "ddx(flux)", "ddx(v + (a - 1) * ddx(u))"]
)
def test_no_parameters_value_opens_a_divergence(rate):
    case = rod([rate, "0"], ["1 + x"] * 2) | {"parameters": {"a": 1, "flux": "a * u"}}
    assert abs(rates_at_start(case)[0].sum()) < 1e-12


@pytest.mark.parametrize("rate", ["ddx(u)", "ddx(2 * v) / 2", "dot(grad(2 * u), vector(0.5, 0))"])
def test_walls_do_not_close_a_slope(rate):
    case = rod([rate, "0"], ["1 + x"] * 2, advection="central")
    np.testing.assert_allclose(rates_at_start(case)[0, 0, 1:-1], 1)
    assert rates_at_start(case)[0].min() >= 0.5 - 1e-12


@pytest.mark.parametrize("rate", ["div(x^2 * grad(u)) / x^2", "(ddx(x^2 * ddx(u)) + 0 * u) * x^-2"])
def test_a_flux_into_a_ball_is_for_each_unit_of_its_surface(rate):
    case = rod(rate, "1 + x", 8, walls={"flux": 0.7})
    assert (rates_at_start(case) * centres(case)[0] ** 2).mean() == pytest.approx(0.7, rel=1e-13)


def test_a_cell_that_does_not_conduct_still_takes_in_a_flux():
    for species in ({"diffusion": 0}, {"diffusion": "x < 0.5"}, {"rate": "0"}):
        case = rod("0", "0", 8) | {"species": {"u": species | {"initial": 0, "boundary": {"flux": 3}}}}
        np.testing.assert_allclose(rates_at_start(case)[0, 0], [24, 0, 0, 0, 0, 0, 0, 24], atol=1e-13)


def test_diffusion_that_vanishes_at_a_held_wall_is_kirchhoffs():
    one, other = (
        rates_at_start(rod(rate, "1 + x", walls={"left": {"value": 0}}))
        for rate in ("div(u * grad(u))", "laplacian(u^2 / 2)")
    )
    np.testing.assert_allclose(one, other, rtol=1e-12)


@pytest.mark.parametrize("force", ["laplacian(u)", pytest.param("ddx(ddx(u + 1e-9 * v))", marks=thorough)])
def test_a_strings_ends_stay_held(force):
    case = rod(["v", force], ["1 + sin(pi * x)", "0"], walls={"value": 1})
    np.testing.assert_allclose(final(case)[0], 1 - np.sin(np.pi * centres(case)[0]), atol=1e-3)


@pytest.mark.parametrize(
    ("walls", "velocity", "message"),
    [
        ({"value": 0}, {"flux": 0}, "u's value there already sets the flux of v"),
        (None, {"value": 0}, "give u a value"),
    ],
)
def test_a_wall_that_could_only_be_ignored_is_refused(walls, velocity, message):
    case = merged(
        rod(["v", "laplacian(u)"], ["x", "0"], walls=walls), {"species": {"v": {"boundary": velocity}}}
    )
    with pytest.raises(InputError, match=message):
        started(mpird.load_case(case))


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("double", "orders"), [({"value": 0}, (0, 2)), ("outflow", (1, 2))])
def test_a_third_derivative_takes_one_condition_at_one_end_and_two_at_the_other(sign, double, orders):
    def determinant(k):
        """Of the conditions on the three waves that decay as exp(-k^3 t) under -u'''."""
        roots = k * np.exp(2j * np.pi * np.arange(3) / 3)
        return np.linalg.det([roots**0, *(roots**each * np.exp(roots) for each in orders)]).imag

    walls = dict(zip(("left", "right")[::-sign], ({"value": 0}, double), strict=True))
    case = document(f"{sign} * ddx(ddx(ddx(u)))", "0", [80], [1], walls=walls)
    slowest = optimize.brentq(determinant, 0.5, 4) ** 3
    assert Discrete(case).spectrum().real.max() == pytest.approx(-slowest, rel=1e-3)


def test_the_length_of_a_gradient_may_start_from_a_level_field():
    case = document("1 - sqrt(dot(grad(u), grad(u)))", "0", [50], [1], walls={"value": 0})
    (x,) = centres(case)[:1]
    np.testing.assert_allclose(final(case)[0].ravel(), np.minimum(x, 1 - x).ravel(), atol=1 / 50)


def test_births_enter_by_a_divergence_and_are_refused_under_a_bare_slope():
    # McKendrick's equation, with a birth rate of 2 and a death rate of 1 at any age.
    walls = {"left": {"flux": "2 * integral(u)"}, "right": "outflow"}
    case = document("-div(u * vector(1, 0)) - u", "2 * exp(-2 * x)", [100], [8], walls=walls)
    assert final(case).mean() * 8 == pytest.approx(np.e, rel=2e-3)
    with pytest.raises(InputError, match="only a slope carries u across it"):
        final(case, {"species": {"u": {"rate": "-ddx(u) - u"}}})


@pytest.mark.parametrize("gas", ["u", pytest.param("(1 - u)", marks=thorough)])
def test_a_stiff_nonlinear_flux_does_not_run_away(gas):
    """Gas that is fed in at the right recombines at the left, from a start that extrapolates past zero."""
    sign, layer = 1 if gas == "u" else -1, "exp(-(x - 0.2)^2 / 0.005)"
    walls = {"left": {"flux": f"{-sign * 1e4} * {gas}^2"}, "right": {"flux": sign}}
    case = rod("laplacian(u)", layer if sign > 0 else f"1 - {layer}", walls=walls, end=9)
    np.testing.assert_allclose(sign * final(case)[0] + (sign < 0), 0.01 + centres(case)[0], atol=1e-4)


@pytest.mark.parametrize("advection", ["hybrid", pytest.param("upwind", marks=thorough)])
def test_a_film_drains_off_a_step_and_no_further(advection):
    case = rod("div(u * grad(u + 5 * (x < 0.25)))", "1", 20, end=6, advection=advection)
    depth = final(case)[0, 0]
    assert 0 <= depth.min() <= depth[:5].max() < 0.01
    np.testing.assert_allclose(depth[5:], 4 / 3, rtol=2e-3)


TILTED = "abs(0.8 * (x - 32) + 0.6 * (y - 32)) < 20 and abs(0.6 * (x - 32) - 0.8 * (y - 32)) < 15"


@pytest.mark.parametrize("cells", [[64, 64], [200, 120]])
@pytest.mark.parametrize(
    ("mask", "length", "error"),
    [
        ("disk(32, 32, 29.3)", 58.6 * np.pi, 0.007),
        (TILTED, 140, 0.02),
        ("not box(16, 24, 16, 40)", 64, 1e-13),
    ],
)
def test_a_flux_through_a_mask_is_for_each_unit_of_its_true_outline(cells, mask, length, error):
    case = document("laplacian(u)", "0", cells, [64, 64], mask=mask, walls={"mask": {"flux": 1}})
    assert rates_at_start(case).mean() * 64**2 == pytest.approx(length, rel=error)


@thorough
def test_a_disk_from_a_picture_cools_at_bessels_rate(tmp_path):
    from scipy.special import j0, j1

    case = document("laplacian(u)", "1", [48, 48], [2.2, 2.2], walls={"mask": {"flux": "-u"}})
    x, y = centres(case)
    np.save(path := tmp_path / "disk.npy", np.hypot(x - 1.1, y - 1.1) < 1)
    case["grid"]["mask"] = {"file": str(path)}
    before, after = (final(case, {"time": {"end": end}}).sum() for end in (1, 2))
    assert np.log(before / after) == pytest.approx(brentq(lambda q: q * j1(q) - j0(q), 0, 2) ** 2, rel=0.015)


@thorough
@pytest.mark.parametrize(
    ("mask", "walls", "refused"),
    [
        ("disk(4, 4, 3)", {"value": 0}, "boundary.value"),
        ("disk(4, 4, 4)", {"flux": 1}, "boundary.flux"),
        ("x > 2", {"left": {"value": 0}, "mask": {"flux": 1}}, "boundary.left.value"),
        ("x > 2", {"value": 0}, None),
        ("disk(4, 4, 3)", {"value": 0, "mask": {"value": 0}}, None),
    ],
)
def test_a_wall_that_the_mask_keeps_the_domain_from_is_refused(mask, walls, refused):
    case = document("laplacian(u)", "1", [8, 8], walls=walls, mask=mask, boundary="no-flux")
    with pytest.raises(InputError, match=f"{refused}: .* mask = ") if refused else nullcontext():
        check_walls(mpird.load_case(case))


def test_an_implicit_method_takes_an_outflow():
    case = rod("laplacian(u)", "cos(pi * x)", walls="outflow", end=0.1, dt=0.005, method="imex2")
    np.testing.assert_allclose(
        final(case)[0], np.exp(-0.1 * np.pi**2) * np.cos(np.pi * centres(case)[0]), atol=1e-3
    )


@pytest.mark.parametrize("advection", ["hybrid", pytest.param("upwind", marks=thorough)])
def test_a_flow_away_from_a_closed_wall_leaves_nothing_negative(advection):
    case = rod("ddx(x^2 * (0.001 * ddx(u) - u)) / x^2", "1", end=0.5, advection=advection)
    assert final(case).min() > -1e-9


@thorough
def test_the_limit_on_a_step_counts_the_centre_of_a_ball():
    case = rod("ddx(x^2 * ddx(u)) / x^2", "uniform()", end=0.3, dt=0.49 / 32**2)
    limit = named_limit(case)
    assert 0.35 < limit * 32**2 < 0.41
    assert np.ptp(final(case, {"time": {"dt": limit}})) < 0.01


def test_a_value_that_only_a_closed_laplacian_would_read_is_refused():
    with pytest.raises(InputError, match=r"species\.u\.boundary\.left: .*give v a value"):
        started(rod(["laplacian(v)", "-laplacian(u)"], ["x", "0"], walls={"value": 0}))
