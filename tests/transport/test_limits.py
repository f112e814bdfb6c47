"""Steps that are too long and systems that are ill-posed are named, and sound ones are not."""

import re
import sys

import numpy as np
import pytest

import mpird
from mpird.driver.planning import plan_run
from mpird.errors import InputError, RunError
from mpird.lattice.communicator import Communicator
from tests.features import merged
from tests.support import run, solve, started
from tests.transport.cases import document, final

thorough = pytest.mark.thorough
ROUGH = "uniform() - 0.5"
BIHARMONIC = "-laplacian(laplacian(u))"
ROTATING = ["laplacian(u) - 2 * laplacian(v)", "laplacian(v) + 2 * laplacian(u)"]


def named_limit(case, attempt=started):
    with pytest.raises(InputError, match="past the stability limit") as refusal:
        attempt(case)
    limit = float(re.search(r"limit (\S+)", str(refusal.value))[1])
    # The plan knows no state and no wall, so the start may name a shorter one.
    try:
        attempt(shorter := merged(case, {"time": {"dt": limit}}))
    except InputError:
        assert limit < case["time"]["dt"]
        return named_limit(shorter, attempt)
    return limit


def planned(case):
    return plan_run(mpird.load_case(case), Communicator())


@pytest.mark.parametrize(
    ("rates", "options", "limit"),
    [
        (BIHARMONIC, {}, 2 / 64),
        (BIHARMONIC, {"boundary": "no-flux"}, 2 / 64),
        (BIHARMONIC + " + laplacian(u)", {"mask": "x > 2"}, 2 / 72),
        (BIHARMONIC, {"stencil": "spectral", "method": "heun"}, 2 / (2 * np.pi**2) ** 2),
        ("-ddx(u)", {"method": "rk4", "end": 1e7}, 8**0.5),
        ("-ddx(u)", {"method": "rk4", "end": 1e7, "stencil": "spectral"}, 8**0.5 / np.pi),
        ("-div(u * vector(1, 2))", {"advection": "upwind", "boundary": "no-flux"}, 1 / 6),
        (ROTATING, {"end": 1e7}, 2 / 5 / 8),
        (["v", "laplacian(u)"], {"method": "rk4", "end": 1e7}, 1),
    ],
)
def test_with_constant_coefficients_the_plan_names_von_neumanns_limit(rates, options, limit):
    case = document(
        rates, [ROUGH] * (1 if isinstance(rates, str) else 2), [8, 8], **{"end": 9} | options, dt=5
    )
    named = named_limit(case, planned)
    assert named == pytest.approx(limit, rel=1e-4)


@thorough
@pytest.mark.parametrize(
    ("rate", "flags"), [("-laplacian(laplacian(u))", ["--dry-run"]), ("laplacian(u^3)", [])]
)
def test_a_refused_step_writes_nothing(tmp_path, rate, flags):
    (tmp_path / "a.toml").write_text(
        f'grid.cells = [9]\ntime = {{ end = 9, dt = 0.2 }}\nspecies.u = {{ rate = "{rate}", initial = 1 }}'
    )
    result = run([sys.executable, "-m", "mpird", "a.toml", *flags], cwd=tmp_path)
    assert (result.returncode, "stability limit" in result.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.toml"]


ROBIN = {"walls": {"left": {"flux": "-3 * u"}}}
PHASE = "laplacian(u^3 - u - laplacian(u))", f"1 + 1e-3 * ({ROUGH})"


@thorough
@pytest.mark.parametrize(
    ("rate", "initial", "options", "slack"),
    [
        ("div(u * grad(u))", f"2 + 1e-3 * ({ROUGH})", {}, 1.05),
        ("laplacian(u)", ROUGH, ROBIN, 1.7),
        ("laplacian(u)", ROUGH, ROBIN | {"method": "imex-euler"}, 2),
        ("laplacian(u)", ROUGH, ROBIN | {"method": "imex2"}, 2),
        ("laplacian(u)", ROUGH, ROBIN | {"method": "etdrk4"}, 2),
        (*PHASE, {"method": "imex-euler"}, 1.7),
        (*PHASE, {"method": "imex2", "stencil": "spectral"}, 1.7),
        (*PHASE, {"method": "etdrk4"}, 3),
    ],
)
def test_the_named_limit_is_stable_and_near_the_true_one(rate, initial, options, slack):
    case = document(rate, initial, [32], [16], end=3000, dt=3, **options)
    limit = named_limit(case)

    def spread(dt):
        simulation = started(merged(case, {"time": {"dt": limit}}))
        before = np.ptp(simulation.values)
        simulation.stepper.take(0, 400, dt)
        return np.ptp(simulation.values) / before

    assert spread(limit) < 1
    assert not spread(slack * limit) < 1


def test_a_limit_that_is_passed_later_is_named_with_its_time():
    # u = 1 + t, so Euler's limit 1 / (2 u) falls to dt at t = 4.
    with pytest.raises(RunError, match=r"past the stability limit .* at t = 4(\.1)?\. "):
        solve(document("div(u * grad(u)) + 1", "1 + 1e-9 * uniform()", [16], end=50, dt=0.1))


@pytest.mark.parametrize(("method", "pole"), [("imex-euler", 4), ("imex2", 4 / (1 - 0.5**0.5))])
def test_an_implicit_step_that_turns_a_growing_mode_over_is_refused(method, pole):
    def load(dt):
        options = {"end": 99, "dt": dt, "method": method, "stencil": "spectral"}
        mpird.load_case(document(f"{BIHARMONIC} - laplacian(u)", "0", [32], [8**0.5 * 4 * np.pi], **options))

    load(0.99 * pole)
    for dt in (pole, 3 * pole):
        with pytest.raises(InputError, match=r"grows at the rate 0\.25\b.*etdrk4"):
            load(dt)


@pytest.mark.parametrize("dt", [None, 1e-3])
@pytest.mark.parametrize(
    "rates",
    [
        ["-laplacian(u)"],
        ["laplacian(laplacian(u)) + laplacian(u)"],
        ["ddx(ddx(u)) + 3 * ddx(ddy(u)) + ddy(ddy(u))"],
        ["laplacian(u + 2 * v)", "laplacian(v + u)"],
        pytest.param(["laplacian(u^3 - u)"], marks=thorough),
    ],
)
def test_backward_diffusion_is_refused_at_the_start(rates, dt):
    with pytest.raises(InputError, match="ill-posed"):
        started(document(rates, [ROUGH] * len(rates), [8, 8], dt=dt))


@thorough
@pytest.mark.parametrize("options", [{}, {"dt": 0.01}, {"stencil": "spectral"}])
def test_backward_diffusion_is_named_when_it_arises(options):
    with pytest.raises(RunError, match=r"ill-posed at t = (0\.9|[12])"):
        solve(document("div(u * grad(u)) - 1", "1 + 0.05 * sin(pi * x / 8)", [16], end=9, **options))


DENDRITE = {
    "theta": "atan2(ddy(u), ddx(u))",
    "e": "0.01 * (1 + 0.04 * cos(6 * theta))",
    "de": "-0.01 * 0.24 * sin(6 * theta)",
    "flux": "e^2 * grad(u) + e * de * vector(-ddy(u), ddx(u))",
    "change": "(div(flux) + u * (1 - u) * (u - 0.5 + 0.9 / pi * atan(10 * (1 - v)))) / 0.0003",
}
KURAMOTO = f"{BIHARMONIC} - laplacian(u) - u * ddx(u)", "cos(x / 16) * (1 + sin(x / 16))", [128], [32 * np.pi]
SOUND = {
    "dendrite": document(
        ["change", "laplacian(v) + 1.6 * change"],
        ["disk(0.5, 0.5, 0.1)", "0"],
        [32, 32],
        [0.96, 0.96],
        end=0.03,
        dt=1e-4,
    )
    | {"parameters": DENDRITE},
    "degenerate mobility": document(
        "div(max(1 - u^2, 0) * grad(u^3 - u - laplacian(u)))", ROUGH, [24, 24], end=200
    ),
    "porous front": document("div(u * grad(u))", "box(7, 9, 0, 9)", [64], [16], end=9),
    "spectral porous front": document(
        "div(u * grad(u))", "max(0, 1 - (x - 8)^2 / 4)", [64], [16], end=3, stencil="spectral"
    ),
    "kuramoto, as Kassam and Trefethen step it": document(*KURAMOTO, end=150, dt=0.25, stencil="spectral"),
    "kuramoto by imex": document(*KURAMOTO, end=150, dt=0.05, method="imex-euler"),
    "kuramoto by euler": document(*KURAMOTO, end=150, dt=0.02),
    "swift-hohenberg": document(
        f"{BIHARMONIC} - 2 * laplacian(u) - 0.7 * u - u^3", ROUGH, [32], end=99, dt=0.5, method="imex2"
    ),
}


@thorough
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_system_runs_to_its_end(name):
    assert 0.1 < np.abs(final(SOUND[name])[0]).max() < 4
