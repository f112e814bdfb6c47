"""What is conserved, what stays positive, and when central advection warns."""

import numpy as np
import pytest

from tests.features import merged
from tests.support import solve, started
from tests.transport.cases import centres, document, final, rates_at_start
from tests.transport.test_limits import named_limit

thorough = pytest.mark.thorough
FLUXES = (
    "div((1 + u^2) * grad(u) - u * grad(v) - u * vector(sin(y), 1) + 0.3 * vector(ddy(u), ddx(u)))"
    " - 0.1 * laplacian(laplacian(u))"
)
HOLES = "uniform() < 0.8"


@pytest.mark.parametrize(
    "options",
    [
        {"boundary": "no-flux", "mask": HOLES, "advection": "upwind", "dt": 0.01},
        *(
            pytest.param(each, marks=thorough)
            for each in (
                {"boundary": "no-flux", "mask": HOLES},
                {"boundary": "no-flux", "method": "imex2", "dt": 0.01},
                {"stencil": "spectral"},
            )
        ),
    ],
)
def test_mass_is_conserved_to_rounding(options):
    case = document([FLUXES, "laplacian(v)"], ["1 + 0.3 * uniform()"] * 2, [12, 9], [12, 11], **options)
    before, after = started(case).values[0].copy(), final(case)[0]
    assert np.abs(after - before).max() > 0.05
    assert after.sum() == pytest.approx(before.sum(), rel=2e-14)


@thorough
@pytest.mark.parametrize("options", [{}, {"method": "imex2", "dt": 0.01}])
def test_mass_changes_by_the_integral_of_a_prescribed_flux(options):
    walls = {"left": {"flux": "t * y"}, "top": {"flux": -0.1}, "mask": {"flux": 0.5}}
    rate = "laplacian(u) + div(u^2 * grad(u) - u * vector(1, 1))"
    case = document(rate, "1", [12, 8], [12, 12], walls=walls, mask="not box(3, 5, 3, 6)", **options)
    assert 1.5 * final(case).sum() == pytest.approx(138 + 72 / 2 - 1.2 + 0.5 * 10, rel=1e-13)


@thorough
@pytest.mark.parametrize("options", [{"boundary": "no-flux"}, {"mask": HOLES}, {"mask": "disk(8, 8, 7)"}])
@pytest.mark.parametrize("cross", [0.9, 0.99])
def test_a_strongly_directed_tensor_is_stable_at_edges(options, cross):
    rate = f"div(grad(u) + {cross} * vector(ddy(u), ddx(u)))"
    assert np.abs(final(document(rate, "uniform() - 0.5", [16, 16], end=2000, **options))).max() <= 0.5


def test_upwind_advection_is_of_second_order_or_better():
    def error(count):
        case = document(
            "-ddx(u)", "sin(x)", [count], [2 * np.pi], advection="upwind", method="rk4", dt=1 / count
        )
        return np.abs(final(case)[0] - np.sin(centres(case)[0] - 1)).mean()

    assert error(32) / error(64) > 4


@thorough
@pytest.mark.parametrize("rate", ["-ddx(u)", "-div(u * vector(-1, 0))", "-ddx(u^2 / 2)"])
def test_upwind_advection_makes_no_new_extremes(rate):
    values = final(document(rate, "1 + (10 < x < 40)", [64], end=12, advection="upwind"))
    assert 1 - 1e-9 <= values.min() < 1.001
    assert 1.999 < values.max() <= 2 + 1e-9


SPIKES = "where(uniform() < 0.3, uniform(), 0)"
CARRIED = {
    "swirl": ("-div(u * vector(sin(y), cos(x)))", SPIKES, [16, 16], {"boundary": "no-flux", "mask": HOLES}),
    "slopes": ("-sin(y) * ddx(u) - ddy(u)", SPIKES, [16, 16], {"walls": "outflow"}),
    "parting": ("-div(u * vector(sign(x - 4.5), 0))", "(x > 4) + 2.5 * (x > 5)", [9], {"walls": "outflow"}),
    "absorbing": ("laplacian(u) - 0.01 * ddx(u)", "x < 1", [9], {"walls": {"value": 0}}),
    "fast exit": ("-div(u * vector(x^4 / 99, 0))", "x > 3", [4], {"walls": "outflow"}),
    "chemotaxis": ("0.01 * laplacian(u) - div(u * grad(sin(x) * cos(y)))", SPIKES, [16, 16], {}),
}


@thorough
@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in CARRIED for method in ("euler", "adaptive")]
    + [("parting", "heun"), ("parting", "rk4"), ("swirl", "rk4"), ("chemotaxis", "imex-euler")],
)
def test_upwind_advection_keeps_a_field_positive(name, method):
    *problem, options = CARRIED[name]
    case = document(*problem, end=8, method=method, advection="upwind", **options)
    if method != "adaptive":
        case["time"]["dt"] = 8
        case["time"]["dt"] = named_limit(case)
    simulation = started(case)
    while not simulation.finished:
        simulation.advance(8, 1)
        assert simulation.values.min() >= -1e-16


@pytest.mark.parametrize(
    ("rate", "options", "said"),
    [
        ("laplacian(u) - 2.5 * ddx(u)", {}, ["2.5"]),
        ("laplacian(u) - 2 * ddx(u)", {}, []),
        *(
            pytest.param(*each, marks=thorough)
            for each in (
                ("laplacian(u) - div(u * vector(0, 3 * t / 9))", {"dt": None}, ["2."]),
                ("div(u * grad(u))", {}, []),
                ("laplacian(u) - 2.5 * ddx(u)", {"advection": "upwind"}, []),
                ("laplacian(u) - 2.5 * ddx(u)", {"advection": "hybrid"}, []),
                ("laplacian(u) - 2.5 * ddx(u)", {"stencil": "spectral"}, []),
            )
        ),
    ],
)
def test_central_advection_warns_once_past_a_peclet_number_of_two(rate, options, said):
    case = document(rate, "uniform()", [8, 8], **{"end": 9, "dt": 0.01, "advection": "central"} | options)
    warnings = solve(merged(case)).stepper.warnings
    assert len(warnings) == len(said)
    assert all(f"Péclet number of u is {number}" in each for number, each in zip(said, warnings, strict=True))


@pytest.mark.parametrize(
    ("rate", "level", "options"),
    [
        ("-ddx(u)", 0, {}),
        *(
            pytest.param(*each, marks=thorough)
            for each in (
                ("0.02 * laplacian(u) + ddx(2 * u) / (2 + 1e-9 * x)", 300, {}),
                ("-ddx(u^2 / 2)", -0.5, {}),
                ("-ddx(u)", 0, {"walls": {"value": 0}}),
                ("-ddx(u)", 1, {"method": "rk4", "dt": 0.5}),
            )
        ),
    ],
)
def test_by_default_a_box_does_not_ring(rate, level, options):
    values = final(document(rate, f"{level} + (20 < x < 50)", [64], end=24, **options)) - level
    assert -1e-4 < values.min() < 0.01
    assert 0.99 < values.max() < 1 + 1e-4


@pytest.mark.parametrize(
    ("rate", "initial"),
    [
        ("-ddx(u)", "sin(x * pi / 8 + 0.3)"),
        ("-ddx(u^2)", "exp(sin(x * pi / 16))"),
        ("laplacian(u) - 2 * ddx(u)", "x < 9"),
        ("-6 * u * ddx(u) - ddx(ddx(ddx(u)))", "2 * sech(x - 16)^2"),
        ("-ddx(u)", "1 + 1e-3 * normal()"),
    ],
)
def test_by_default_advection_is_central_where_that_does_not_ring(rate, initial):
    default, central = (
        rates_at_start(document(rate, initial, [32], **options)) for options in ({}, {"advection": "central"})
    )
    np.testing.assert_allclose(default, central, rtol=0, atol=1e-14)


@thorough
def test_a_step_too_long_for_the_limiter_serves_a_smooth_field_alone():
    smooth = document("-ddx(u)", "exp(-((x - 100) / 15)^2)", [200], end=50, dt=5, method="etdrk4")
    np.testing.assert_allclose(final(smooth), final(smooth, {"grid": {"advection": "central"}}), atol=1e-4)
    assert named_limit(document("-ddx(u)", "x < 9", [32], end=9, dt=1, method="rk4")) == pytest.approx(0.5)


def test_a_flow_that_starts_from_rest_is_limited_from_its_first_step():
    simulation = started(document("1e-3 * laplacian(u) - t * ddx(u)", "1 + (20 < x < 40)", [64], end=3))
    while not simulation.finished:
        simulation.advance(3, 1)
        assert 1 - 1e-5 < simulation.values.min() < simulation.values.max() < 2 + 1e-5


@thorough
def test_an_idle_limiter_changes_no_bit_of_an_adaptive_run():
    case = document("laplacian(u) - ddx(u^2 / 2)", "x < 9", [32], end=3, method="ssprk43")
    assert final(case).tobytes() == final(case, {"grid": {"advection": "central"}}).tobytes()
