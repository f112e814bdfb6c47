"""A run has the same bits wherever it is cut, and what goes wrong is named."""

import pytest

from mpird.driver.planning import check_layout, plan_run
from mpird.driver.simulation import Simulation
from mpird.errors import InputError, RunError
from mpird.lattice.communicator import Communicator
from mpird.loading import load_case
from tests.features import merged, method, stencil
from tests.support import solve

FISHER = {
    "grid": {"cells": [9, 7]},
    "species": {"u": {"diffusion": 0.3, "reaction": "u * (1 + sin(t) - u)", "initial": "uniform()"}},
    "time": {"end": 9.95, "dt": 0.1},
}
SPECTRAL = stencil("spectral")
NOISE = {"species": {"u": {"noise": 0.01}}}
MASK = {"grid": {"mask": "x + y > 3"}}
MOVING_WALL = {"grid": {"boundary": "no-flux"}, "species": {"u": {"boundary": {"left": {"value": "cos(t)"}}}}}


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("euler", [NOISE]),
        ("heun", []),
        ("rk4", []),
        ("adaptive", []),
        ("euler", [SPECTRAL, NOISE]),
        ("adaptive", [SPECTRAL]),
        ("imex-euler", [NOISE]),
        ("imex2", [MOVING_WALL]),
        ("imex2", [MASK]),
        ("etdrk4", [SPECTRAL]),
        ("etdrk4", [MOVING_WALL]),
    ],
)
def test_a_new_stepper_goes_on_from_the_state_and_clock_with_the_same_bits(name, parts):
    case = load_case(merged(FISHER, method(name), *parts))
    first, second = Simulation(case, Communicator()), Simulation(case, Communicator())
    first.start()
    first.advance(case.time.end, 37)
    assert first.clock.step == 37
    assert not first.finished
    second.values[...], second.clock = first.values, first.clock
    while not second.finished:
        second.advance(case.time.end, 5)
    unbroken = solve(case)
    assert second.clock == unbroken.clock
    assert second.values.tobytes() == unbroken.values.tobytes()


@pytest.mark.parametrize(
    ("name", "parts"), [("etdrk4", [SPECTRAL]), ("rk4", [SPECTRAL]), ("imex2", []), ("imex-euler", [MASK])]
)
def test_a_blow_up_is_named_where_it_began(name, parts):
    calm = {"diffusion": 0.1, "reaction": "v - u", "initial": 1}
    wild = {"diffusion": 0.1, "reaction": "box(6, 7, 4, 5) * v^2", "initial": 1}
    with pytest.raises(RunError, match=r"^v is not finite at cell \(6, 4\).* by t = [12]\."):
        solve(merged(FISHER, method(name), *parts, {"species": {"u": calm, "v": wild}}))


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr("mpird.steppers.linear.is_small", lambda *_: False)
    monkeypatch.setattr("mpird.multigrid.krylov.BiCGStab.__call__", lambda *_: None)
    with pytest.raises(RunError, match=r"the implicit solve did not converge at t = 0.1\."):
        solve(merged(FISHER, method("imex-euler"), MASK))


def test_the_spectral_stencil_has_its_own_stability_limit():
    case = load_case(merged(FISHER, SPECTRAL, {"time": {"method": "euler", "dt": 0.34}}))
    with pytest.raises(InputError, match=r"stability limit 0.337737 of euler"):
        plan_run(case, Communicator())


@pytest.mark.parametrize("cells", [[64], [64, 1], [1, 64]])
def test_one_line_is_not_gathered_to_be_transformed(cells):
    line = merged(FISHER, {"grid": {"cells": cells}})
    check_layout(load_case(merged(line, SPECTRAL)), 1)
    check_layout(load_case(merged(line, method("imex2"))), 4)
    for part, key in ((SPECTRAL, "grid.stencil"), (method("etdrk4"), "time.method")):
        with pytest.raises(InputError, match=f"^{key}: .* among 4 ranks .* Run it on one rank"):
            check_layout(load_case(merged(line, part)), 4)
