import ast
import base64
import copy
import io
import pickle
import re

import numpy as np
import pytest
from PIL import Image

import mpird
from mpird.errors import naming_keywords
from tests.storage.runs import DATA, case
from tests.support import ROOT

DISK = "grid.mask=(x - 3)^2 + (y - 5)^2 < 7"


def test_a_state_is_a_mapping_of_its_species():
    state = mpird.run(DATA)
    assert (list(state), len(state), "u" in state, "w" in state, state.get("w")) == (
        ["u", "v"],
        2,
        True,
        False,
        None,
    )
    assert np.array_equal(dict(state)["v"], state["v"])
    assert state in {state}
    with pytest.raises(mpird.InputError, match="is not a case; its `case` is"):
        mpird.run(state)
    with pytest.raises(mpird.InputError, match=r"^there is no species 'w'; the run has u, v$"):
        state["w"] = 1


@pytest.mark.parametrize("method", ["euler", "adaptive", "imex2"])
def test_assigned_values_step_as_an_initial_state_does(method):
    settings = [f"time.method={method}", DISK, "time.end=0.1"]
    expected = mpird.run(case(*settings, "species.u.initial=2 * (x + 1)", "species.v.initial=5"))
    solver = mpird.Solver(case(*settings))
    solver["u"] = solver.x
    solver["u"] += 1
    solver["u"] *= 2
    solver["v"][...] = 5
    solver.advance()
    assert np.array_equal(list(solver.values()), list(expected.values()))


def test_cells_outside_a_mask_stay_zero_whatever_is_given_for_them():
    solver = mpird.Solver(case(DISK))
    inside = solver["u"] > 0
    solver["u"] = np.where(inside, 3, np.nan)
    assert np.array_equal(solver["u"], 3 * inside)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.nan, r"u must be finite, and is nan at cell \(0, 0\)"),
        (np.where(np.arange(13) == 4, 1e300, 0), r"is inf at cell \(4, 0\)"),
        (np.ma.masked_equal(np.eye(10, 13, 2), 1), r"is nan at cell \(2, 0\)"),
        (np.ones((13, 10)), r"shape \(13, 10\), but the lattice's is \(10, 13\)"),
        (np.ones((10, 13), complex), "real numbers"),
        ("x < 3", "real numbers"),
        (None, "real numbers"),
        ([[1, 2], [3]], "real numbers"),
    ],
)
def test_a_bad_assignment_is_refused_and_changes_nothing(values, message):
    solver = mpird.Solver(case("precision=float32"))
    before = solver["u"].copy()
    with pytest.raises(mpird.InputError, match=message):
        solver["u"] = values
    assert np.array_equal(solver["u"], before)


@pytest.mark.parametrize("operation", ["+= np.nan", "*= np.inf", "/= np.arange(13)", "**= 1e9"])
def test_a_refused_augmented_assignment_changes_nothing(operation):
    solver = mpird.Solver(DATA)
    solver["u"][2, 3] = 5
    before = solver["u"].copy()
    with pytest.raises(mpird.InputError, match="u must be finite"), np.errstate(all="ignore"):
        exec(f'solver["u"] {operation}')
    assert np.array_equal(solver["u"], before)
    solver.advance(steps=1)


def test_a_solvers_view_behaves_as_a_plain_array():
    solver = mpird.Solver(DATA)
    view, before = solver["u"], np.array(solver["u"])
    view += 1
    assert np.array_equal(solver["u"], before + 1) and repr(view) == repr(before + 1)
    assert {type(each) for each in (2 * view, np.sin(view), pickle.loads(pickle.dumps(view)))} == {np.ndarray}
    assert type(view.mean()) is np.float64 and view.sum(where=view > 0) == view.sum()


def test_a_nan_written_into_a_view_is_refused_until_it_is_put_right():
    solver = mpird.Solver(DATA)
    solver["v"][2, 3] = np.nan
    for _ in range(2):
        with pytest.raises(mpird.InputError, match=r"v must be finite, and is nan at cell \(3, 2\)"):
            solver.advance()
    solver["v"][2, 3] = 8
    solver.advance()
    assert solver.finished


def test_looking_at_a_solver_changes_no_adaptive_step():
    adaptive = case("time.dt=none", "output.every=none")
    solver = mpird.Solver(adaptive)
    while not solver.finished:
        solver["u"].mean()
        solver.advance(steps=3)
    assert np.array_equal(solver["u"], mpird.run(adaptive)["u"])


def test_a_steady_solver_goes_on_once_it_is_disturbed():
    decay = {"u": {"diffusion": 0, "reaction": "-u", "initial": 1}}
    solver = mpird.Solver({"grid": {"cells": [4]}, "species": decay, "time": {"end": 100, "steady": 1e-3}})
    solver.advance()
    settled = solver.time
    solver["u"] = 1e6
    assert not solver.finished
    solver.advance(settled + 1)
    np.testing.assert_allclose(solver["u"], 1e6 / np.e, rtol=1e-4)


def test_a_callback_may_assign():
    def refill(state):
        state["u"] += state.step == 20

    solver = mpird.Solver(DATA)
    solver.advance(steps=20)
    solver["u"] += 1
    solver.advance()
    assert np.array_equal(mpird.run(DATA, on_frame=refill)["u"], solver["u"])


def test_a_pickle_or_a_copy_is_a_state_with_its_own_values():
    solver = mpird.Solver(case(DISK))
    solver.advance(steps=5)
    values, copies = solver["u"].copy(), [pickle.loads(pickle.dumps(solver)), copy.copy(solver)]
    solver.advance()
    for state in copies:
        assert (type(state), state.step, state.time, state.finished) == (mpird.State, 5, 0.05, False)
        assert np.array_equal(state["u"], values)
        assert np.array_equal(state.y, solver.y)


def test_errors_name_keywords(tmp_path):
    mpird.run(DATA, tmp_path)
    for action, message in [
        (lambda: mpird.run(DATA, tmp_path), "pass resume=True to continue it, or pass overwrite=True"),
        (lambda: mpird.run(case("seed=1"), tmp_path, resume=True), "use another `out`"),
        (lambda: mpird.run(case("time.end=0.5"), tmp_path, resume=True), "checkpoint as `resume`"),
        (lambda: mpird.Solver("zzz"), r"mpird\.presets\(\)"),
        (lambda: mpird.load_case("zzz"), r"mpird\.presets\(\)"),
    ]:
        with pytest.raises(mpird.InputError, match=message) as raised:
            action()
        assert " --" not in str(raised.value)


def test_every_flag_in_a_message_that_python_can_meet_has_its_keyword():
    left = []
    for path in (ROOT / "mpird").rglob("*.py"):
        if {"cli", "live", "sweeps", "launcher.py", "errors.py"} & {*path.relative_to(ROOT).parts}:
            continue
        parts = list(ast.walk(ast.parse(path.read_text())))
        docstrings = [part.value for part in parts if isinstance(part, ast.Expr)]
        for part in parts:
            if isinstance(part, ast.Constant) and " --" in str(part.value) and part not in docstrings:
                with pytest.raises(mpird.InputError) as raised, naming_keywords():
                    raise mpird.InputError(part.value)
                left += re.findall(r".* --[a-z].*", str(raised.value))
    assert left == []


def test_a_notebook_shows_the_field_upright_and_users_text_as_text(tmp_path):
    folder = tmp_path / "<b>"
    state = mpird.run(case("species.u.initial=y", "grid.mask=x > 1", "time.end=0"), folder)
    for html in (state._repr_html_(), mpird.open_run(folder)._repr_html_()):
        assert "<b>" not in html
        assert "u: 0.5 to 9.5" in html
        pixels = np.array(Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', html)[1]))))
        assert pixels[0, -1, 1] > 200 > 10 > pixels[-1, -1, 1]  # yellow above, purple below
        assert np.array_equal(pixels[0, :, 3] > 0, state.x > 1)


def test_set_parameters_changes_the_equations_from_then_on():
    data = {"grid": {"cells": [4]}, "parameters": {"self": 1, "k": "2 * self"}, "time": {"end": 2}}
    with mpird.Solver(
        {**data, "species": {"u": {"diffusion": 1, "reaction": "-k * u", "initial": 1}}}
    ) as solver:
        solver.advance(1)
        solver.set_parameters(self=np.array(0.25))
        for bad, message in ({"K": 1}, "did you mean k"), ({"k": np.nan}, "finite"), ({"k": "1"}, "a number"):
            with pytest.raises(mpird.InputError, match=message):
                solver.set_parameters(**bad)
        solver.advance()
    np.testing.assert_allclose(solver["u"], np.exp(-2.5), rtol=1e-3)
    assert copy.copy(solver).parameters == {"self": 0.25, "k": 0.5}
    with pytest.raises(mpird.InputError, match="closed"):
        solver.set_parameters(k=1)


def test_a_species_on_a_wall_is_assigned_there_alone():
    on_wall = {"on": "right", "diffusion": 0, "initial": 0}
    solver = mpird.Solver(mpird.load_case(DATA, {"grid.boundary": "no-flux", "species.m": on_wall}))
    solver["m"] = 2
    assert (solver["m"] == 2 * (solver.x == solver.x[-1])).all()
