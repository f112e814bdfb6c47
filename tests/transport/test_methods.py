"""Each method on transport terms, against SciPy's solution of the same lattice equations."""

import json
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mpird
from mpird.errors import InputError
from tests.features import merged
from tests.support import ROOT, mpirun, solve, started
from tests.transport.cases import centres, document, final
from tests.transport.reference import TransportReference

thorough = pytest.mark.thorough
BUMPS = "exp(sin(pi * x / 8) + cos(pi * y / 6)) / 4", "0.5 + 0.3 * cos(pi * x / 4)"


def lattice(rates, **options):
    return document(rates, list(BUMPS), [16, 10], [16, 12], **{"advection": "central"} | options)


def spectral_rates(case):
    """By NumPy's transforms, from the text as it was typed. Vectors are stacked components."""
    (columns, rows), (width, height) = case["grid"]["cells"], case["grid"]["size"]
    waves = np.meshgrid(
        *(2j * np.pi * np.fft.fftfreq(n, side / n) for n, side in ((columns, width), (rows, height)))
    )

    def times(symbol):
        return lambda values: np.fft.ifft2(symbol * np.fft.fft2(values)).real

    ddx, ddy = map(times, waves)
    names = {
        "ddx": ddx,
        "ddy": ddy,
        "laplacian": times(waves[0] ** 2 + waves[1] ** 2),
        "sin": np.sin,
        "pi": np.pi,
    }
    names |= {"grad": lambda e: np.array([ddx(e), ddy(e)]), "div": lambda w: ddx(w[0]) + ddy(w[1])}
    names |= {
        "dot": lambda a, b: (a * b).sum(0),
        "vector": lambda *parts: np.array(np.broadcast_arrays(*parts)),
    }
    names |= dict(zip("xy", centres(case), strict=True))
    texts = [each["rate"].replace("^", "**") for each in case["species"].values()]
    return lambda state, t: np.array(
        [eval(each, names | dict(zip("uv", state, strict=False)) | {"t": t}) for each in texts]
    )


def exact(case):
    start = started(merged(case, {"time": {"dt": 1e-9}})).values.astype(float)
    spectral = case["grid"].get("stencil") == "spectral"
    rates = spectral_rates(case) if spectral else TransportReference(mpird.load_case(case)).rates
    found = solve_ivp(
        lambda t, flat: rates(flat.reshape(start.shape), t).ravel(),
        (0, case["time"]["end"]),
        start.ravel(),
        "DOP853",
        rtol=1e-10,
        atol=1e-11,
    )
    return found.y[:, -1].reshape(start.shape)


PROBLEMS = {
    "advection": ["-ddx(u) - 0.5 * ddy(u)"],
    "advection and diffusion": ["0.5 * laplacian(u) - div(u * vector(sin(pi * y / 6), 0.3))"],
    "chemotaxis": [
        "laplacian(u) - div(4 * u / (1 + u^2) * grad(v)) + u * (1 - u)",
        "laplacian(v) + u - 0.1 * v",
    ],
    "porous medium": ["div(u * grad(u))"],
    "kuramoto-sivashinsky": ["-laplacian(u) - laplacian(laplacian(u)) - dot(grad(u), grad(u)) / 2"],
    "ginzburg-landau": [
        "laplacian(u - 2 * v) + u - (u + v) * (u^2 + v^2)",
        "laplacian(v + 2 * u) + v - (v - u) * (u^2 + v^2)",
    ],
    "wave": ["v", "laplacian(u)"],
    "cahn-hilliard": ["laplacian(u^3 - u - laplacian(u))"],
}


@thorough
@pytest.mark.parametrize("stencil", ["5-point", "spectral"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_is_right_in_few_steps(name, stencil):
    run = solve(case := lattice(PROBLEMS[name], end=2, stencil=stencil))
    assert np.abs(run.values - exact(case)).max() < 1e-4 * np.abs(run.values).max()
    assert run.clock.step < 300


PULSE = "(abs(t - 70) < 0.01)"


@thorough
@pytest.mark.parametrize(
    ("rate", "options", "mass"),
    [
        (f"-div(vector({PULSE} * (x == 4), 0))", {}, 0.02),
        (f"-div(u * vector({PULSE} * (x == 4), 0))", {"advection": "central"}, 0.02),
        ("laplacian(1e-9 * u)", {"walls": {"right": {"flux": f"{PULSE} * u^1e-9"}}}, 0.02),
        ("0", {"mask": "x < 7", "walls": {"mask": {"flux": f"{PULSE} * u^1e-9"}}}, 0.02),
        (f"{PULSE} * laplacian(u + sin(pi * x / 4))", {"stencil": "spectral"}, None),
    ],
)
def test_a_brief_stimulus_is_not_stepped_over(rate, options, mass):
    gained = (final(document(rate, "1", [8], end=100, **options))[0, 0, 4:] - 1)[
        : 3 if "mask" in options else 4
    ].sum()
    eigenvalue = (np.pi / 4) ** 2
    assert gained == pytest.approx(mass or -np.expm1(-0.02 * eigenvalue) / np.sin(np.pi / 8), rel=1e-3)


@thorough
@pytest.mark.parametrize("options", [{}, {"stencil": "spectral"}, {"advection": "upwind"}])
def test_a_species_units_change_nothing_else(options):
    def run(unit):
        rates = [
            f"laplacian(u + 0.3 * v / {unit}) - div(u * grad(v)) / {unit}",
            f"laplacian(v + 0.1 * u * {unit}) - v",
        ]
        case = lattice(rates, end=3, **options)
        case["species"]["v"]["initial"] = f"{unit} * ({BUMPS[1]})"
        found = solve(case)
        return found.values / np.reshape([1, unit], (2, 1, 1)), found.clock.step

    (plain, steps), (small, small_steps) = run(1), run(1e-9)
    np.testing.assert_allclose(small, plain, rtol=0, atol=1e-7)
    assert abs(steps - small_steps) <= 1


LINEAR = [
    "laplacian(u - 2 * v) - 0.1 * laplacian(laplacian(u)) - ddx(u) + v",
    "laplacian(v + u) + ddy(u) - 0.3 * v",
]


@pytest.mark.parametrize("stencil", ["5-point", pytest.param("spectral", marks=thorough)])
def test_etdrk4_takes_a_constant_linear_system_in_one_step(stencil):
    case = lattice(LINEAR, dt=1, method="etdrk4", stencil=stencil)
    np.testing.assert_allclose(final(case), exact(case), rtol=0, atol=1e-9)


MIXED = [LINEAR[0] + " - u * ddy(u) + sin(t)", LINEAR[1] + " - u * v"]
OPEN = {"left": {"value": "0.5 + t"}, "right": {"flux": "1 - u^2"}, "top": {"flux": 0.1}}
SPLIT = {
    "matrices": (MIXED, {}),
    "spectral": (MIXED, {"stencil": "spectral"}),
    "closed": (PROBLEMS["cahn-hilliard"], {"boundary": "no-flux"}),
    "open": (["laplacian(u) - div(u * vector(0.5, 0))"], {"walls": OPEN}),
    "mask": (
        ["laplacian(u) - div(u * vector(0.5, 0))"],
        {"walls": {"mask": {"value": 1}}, "mask": "disk(8, 6, 5)"},
    ),
}


@thorough
@pytest.mark.parametrize("name", SPLIT)
def test_each_split_method_has_its_order(name):
    rates, options = SPLIT[name]
    truth = exact(case := lattice(rates, end=0.5, **options))
    for method, order in {"imex-euler": 1, "imex2": 2, "etdrk4": 4}.items():
        if (name, method) != ("mask", "etdrk4"):
            coarse, fine = (
                np.abs(final(case, {"time": {"method": method, "dt": dt}}) - truth).max()
                for dt in (1 / 64, 1 / 128)
            )
            assert np.log2(coarse / fine) > 0.9 * order, method


@thorough
@pytest.mark.parametrize("method", ["imex-euler", "imex2"])
def test_a_value_on_a_masks_edge_does_not_limit_an_implicit_step(method):
    case = lattice(["laplacian(u)"], end=400, dt=20, method=method, **SPLIT["mask"][1])
    values = final(case)
    np.testing.assert_allclose(values[values != 0], 1, rtol=1e-6)


@thorough
@pytest.mark.parametrize("time", [{"method": "imex2", "dt": 0.01}, {"method": "rk4", "dt": 0.01}, {}])
def test_dealiasing_in_single_precision(time):
    # The square of mode 5 of 16 would alias onto mode 6, and 3 + 5 lies past two thirds.
    case = document(
        "-ddx(u^2) - ddx(u)", "0.1 * sin(5 * x)", [16], [2 * np.pi], stencil="spectral", dealias=True
    )
    values = final(case, {"precision": "float32", "time": time})[0]
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, 0.1 * np.sin(5 * (centres(case)[0] - 1)), atol=1e-4)


@thorough
@pytest.mark.parametrize("wall", ["value", "flux"])
def test_spectral_laplacians_between_walls_agree_with_a_periodic_mirror_image(wall):
    problem = "laplacian(u^3 - u - laplacian(u))", f"0.7 * {'sin' if wall == 'value' else 'cos'}(pi * x / 4)"
    options = {"stencil": "spectral", "dt": 0.02}
    walled = final(document(*problem, [16], [8], walls={wall: 0}, **options))
    np.testing.assert_allclose(walled, final(document(*problem, [32], [16], **options))[..., :16], atol=1e-7)


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        ("ddx(u)", {"method": "etdrk4", "mask": "x > 1"}, 'a mask; use "imex2"'),
        ("-laplacian(laplacian(u))", {"method": "imex2", "mask": "x > 1"}, "past the second.*adaptive"),
        ("laplacian(exp(u))", {"stencil": "spectral", "walls": {"value": 0}}, 'sines.*"5-point"'),
    ],
)
def test_what_a_method_cannot_do_is_refused_with_one_that_can(rate, options, message):
    with pytest.raises(InputError, match=message):
        mpird.load_case(lattice([rate], dt=0.01, **options))


@thorough
@pytest.mark.mpi
def test_split_methods_agree_on_more_ranks_than_columns_of_modes(tmp_path):
    narrow = {"grid": {"cells": [4, 10]}}
    cases = [
        merged(lattice(MIXED, end=0.2, stencil="spectral", dealias=True), narrow),
        merged(lattice(MIXED, end=0.2, dt=0.02, method="imex2"), narrow),
        lattice(SPLIT["mask"][0], end=0.2, dt=0.05, method="imex2", **SPLIT["mask"][1]),
    ]
    (tmp_path / "jobs.json").write_text(json.dumps([[5, case, str(at)] for at, case in enumerate(cases)]))
    result = mpirun(5, ROOT / "tests/lattice/layouts_worker.py", tmp_path, timeout=600)
    assert result.returncode == 0, result.stderr
    for at, case in enumerate(cases):
        np.testing.assert_allclose(np.load(tmp_path / f"{at}.npz")["values"], final(case), rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "precision"),
    [
        ("matrices", "etdrk4", "float32"),
        ("matrices", "imex2", "float32"),
        ("spectral", "adaptive", "float32"),
        ("spectral", "rk4", "float32"),
        ("closed", "etdrk4", "float64"),
        ("open", "euler", "float64"),
        ("open", "adaptive", "float64"),
        ("mask", "imex2", "float64"),
        ("mask", "adaptive", "float64"),
    ],
)
def test_the_planned_memory_is_an_upper_bound(name, method, precision):
    rates, options = SPLIT[name]
    case = lattice(rates, end=2e-3, dt=1e-3, method=method, **options) | {"precision": precision}
    # The first run compiles.
    solve(case := merged(case, {"grid": {"cells": [512, 512], "size": [512, 512]}}))
    tracemalloc.start()
    try:
        plan = solve(case).plan
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Trees and NumPy's pieces take a little that does not grow with the lattice.
    assert peak < plan.bytes + 3e6
