"""Events and changed parameters in a run."""

import numpy as np
import pytest

import mpird
from mpird.errors import InputError, RunError
from mpird.loading import case_text, load_case
from mpird.storage.inputs import event_text
from tests.features import merged
from tests.support import mpirun, solve, started

DECAY = {
    "grid": {"cells": [24, 18]},
    "parameters": {"rate": 0.5, "D": 0.25},
    "species": {
        "u": {"diffusion": "D", "reaction": "-rate * u", "initial": 1},
        "v": {"diffusion": 0, "initial": "x"},
    },
    "time": {"end": 2},
}
FIXED = {"time": {"dt": 0.125}}
OTHERS = ("rk4", "heun", "etdrk4", "imex2", "imex-euler")
ROUGH = {"species": {"u": {"initial": "uniform()", "reaction": "rate * u * (1 - u)"}}}
BUSY = [
    {"at": 0.3, "every": 0.6, "species": {"u": "u + 0.1 * rate * normal()"}, "parameters": {"D": "D * 1.2"}},
    {"at": 0.7, "land": False, "species": {"u": 0}, "stroke": {"radius": 3, "x": [2, 20], "y": [3, 15]}},
    {"at": 1.4, "parameters": {"rate": "0.1 * x"}},
]


def case(events, *changes):
    return {**merged(DECAY, *changes), "events": events}


@pytest.mark.parametrize(
    "method", ["adaptive", "euler", *(pytest.param(each, marks=pytest.mark.thorough) for each in OTHERS)]
)
def test_doses_and_a_changed_rate_follow_the_exact_solution(method):
    time = {"method": method} | ({} if method == "adaptive" else {"dt": 0.002})
    events = [{"at": 0.4, "every": 0.8, "species": {"u": "u + 1"}}, {"at": 1, "parameters": {"rate": 2}}]
    exact = np.exp(-2.5) + np.exp(-2.3) + np.exp(-1.6) + 1
    found = solve(case(events, {"time": time})).values[0]
    assert found == pytest.approx(exact, rel=2e-3 if "euler" in method else 1e-5)


def test_right_hand_sides_see_the_state_and_parameters_from_before():
    event = {"at": 0, "species": {"u": "v + rate", "v": "u"}, "parameters": {"rate": "D", "D": "rate"}}
    simulation = started(case([event], FIXED, {"grid": {"mask": "y > 2"}}))
    assert (simulation.values[0, 2:] == np.arange(24) + 1).all() and (simulation.values[1, 2:] == 1).all()
    assert not simulation.values[:, :2].any()
    assert [each.constant for each in simulation.current.parameters.values()] == [0.25, 0.5]


@pytest.mark.parametrize("time", [{}, {"dt": 0.05}])
def test_an_event_acts_before_the_frame_of_its_time(time):
    seen = []
    events = [{"at": 0, "every": 0.1, "species": {"v": "t"}}]
    data = case(events, {"time": {"end": 0.9, **time}, "output": {"every": 0.3}})
    mpird.run(data, on_frame=lambda state: seen.append(state["v"][0, 0]))
    assert seen == pytest.approx([0, 0.3, 0.6, 0.9])


def test_each_repeat_draws_new_random_numbers():
    kicks = [{"at": 0.5, "every": 0.5, "species": {"v": "v + normal()"}}]
    found = solve(case(kicks, FIXED, {"species": {"v": {"initial": 0}}})).values[1]
    assert found.var() == pytest.approx(4, rel=0.2)


def test_a_stroke_covers_the_cells_near_its_line():
    event = {"at": 0, "species": {"u": 7}, "stroke": {"radius": 2.2, "x": [5, 30], "y": [8, 8]}}
    y, x = np.mgrid[:18, :24] + 0.5
    assert ((started(case([event])).values[0] == 7) == (np.hypot(np.minimum(x - 5, 0), y - 8) < 2.2)).all()


def test_a_stroke_in_a_volume_is_a_capsule_about_the_lattices_own_coordinates():
    grid = {"cells": [9, 8, 7], "size": [9, 4, 14], "origin": [-4, 10, 1]}
    stroke = {"radius": 2.2, "x": [0, 0], "y": [12, 12], "z": [4, 9]}
    solver = mpird.Solver(case([{"at": 0, "species": {"u": "v + 100"}, "stroke": stroke}], {"grid": grid}))
    z, y, x = np.meshgrid(solver.z, solver.y, solver.x, indexing="ij")
    assert (x[0, 0, 0], y[0, 0, 0], z[0, 0, 0]) == (-3.5, 10.25, 2)
    near = np.sqrt(x**2 + (y - 12) ** 2 + (z - z.clip(4, 9)) ** 2) < 2.2
    assert np.array_equal(solver["u"], np.where(near, x + 100, 1))
    with pytest.raises(InputError, match=r"is nan at cell \(4, 0, 0\), x = 0.5"):
        solver["u"] = np.where(x > 0, np.nan, 0)


def test_a_parameter_of_the_shape_cannot_change():
    shape = {"grid": {"embedding": ["R * x", "y"]}, "parameters": {"R": 1}}
    with pytest.raises(InputError, match=r"events\.0, at t = 1: .* its shape .* cannot change"):
        started(case([{"at": 1, "parameters": {"R": 2}}], shape))


def test_a_restart_gives_the_initial_state_with_the_parameters_in_force():
    start = {"species": {"u": {"initial": "rate * uniform()"}}}
    events = [{"at": 1, "parameters": {"rate": 2}}, {"at": 2, "restart": True}]
    assert (
        solve(case(events, start)).values == started(case([], start, {"parameters": {"rate": 2}})).values
    ).all()


@pytest.mark.parametrize("changes", [{}, FIXED])
def test_set_parameters_gives_the_bits_of_a_fresh_case(changes):
    simulation = started(case([], ROUGH, changes))
    for refused in ({"D": -1}, {"d": 1}, {"D": float("nan")}, {"D": "1"}):
        with pytest.raises(InputError, match=r"diffusion|parameters\.[Dd]"):
            simulation.set_parameters(refused)
    simulation.set_parameters({"D": 0.4})
    simulation.advance(2)
    assert (simulation.values == solve(case([], ROUGH, changes, {"parameters": {"D": 0.4}})).values).all()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"parameters": {"D": 3}}, r"events.0, at t = 1: time.dt: .* stability limit"),
        ({"every": 0.25, "parameters": {"D": "D - 0.1"}}, r"at t = 1.5: species.u.diffusion"),
        ({"parameters": {"edge": 5}}, "mask cannot change"),
        ({"every": 0.01, "species": {"u": 1}}, "shorter than a step"),
    ],
)
def test_what_an_event_would_break_is_refused_at_the_start(event, message):
    with pytest.raises(InputError, match=message):
        started(case([{"at": 1, **event}], FIXED, {"grid": {"mask": "x > edge"}, "parameters": {"edge": 2}}))


def test_an_event_that_gives_no_number_fails_the_run():
    with pytest.raises(RunError, match=r"events\.0, at t = 1: it makes u not finite at cell"):
        solve(case([{"at": 1, "species": {"u": "log(-u)"}}], FIXED))


def test_a_steady_state_waits_for_the_last_event():
    data = case([{"at": 300, "species": {"v": 5}}], FIXED, {"time": {"end": 1000, "steady": 1e-6}})
    simulation = solve(data)
    assert simulation.steady and 300 < simulation.clock.time < 400 and (simulation.values[1] == 5).all()


@pytest.mark.parametrize("changes", [{}, FIXED])
def test_a_resume_with_an_added_event_has_the_same_bits(tmp_path, changes):
    changes = merged(ROUGH, changes, {"output": {"every": 0.5}})
    mpird.run(case(BUSY[:2], changes, {"time": {"end": 1}}), tmp_path)
    with pytest.raises(InputError, match="has been changed or removed"):
        mpird.run(case(BUSY[1:], changes), tmp_path, resume=True)
    resumed = mpird.run(case(BUSY, changes), tmp_path, resume=True)
    assert (resumed["u"] == mpird.run(case(BUSY, changes))["u"]).all()


def test_frames_past_the_checkpoint_are_written_again_for_an_added_event(tmp_path):
    changes = merged(FIXED, {"output": {"every": 0.5, "checkpoint_every": 1}})
    mpird.run(case([], changes), tmp_path)
    max((tmp_path / "checkpoints").iterdir()).unlink()
    mpird.run(case([{"at": 1.25, "species": {"v": -1}}], changes), tmp_path, resume=True)
    assert mpird.open_run(tmp_path)["v"][:, 0, 0].tolist() == [0.5, 0.5, 0.5, -1, -1]


DOSE = {"at": 1.5, "species": {"v": "v + 1"}}
STROKES = [{"at": at, "land": False, "recorded": True, "species": {"u": at}} for at in (0.5, 1.25)]


def steered(folder, events, record=STROKES):
    """A folder as a live run leaves it, killed after its last stroke and before another checkpoint."""
    mpird.run(case([*events, record[0]], FIXED, {"time": {"end": 1}}), folder)
    text = (folder / "case.toml").read_text().partition("\n[[events]]")[0]
    own = mpird.open_run(folder).case.document["events"][:-1]
    (folder / "case.toml").write_text(text + "".join(map(event_text, [*own, *record])))


def assert_resumes_as(folder, given, acting):
    resumed, expected = mpird.run(case(given, FIXED), folder, resume=True), mpird.run(case(acting, FIXED))
    assert np.array_equal(list(resumed.values()), list(expected.values()))


@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize("given", [[], [DOSE], [{**DOSE, "land": True}]])
def test_a_resume_takes_up_the_pages_events_and_no_others(tmp_path, land, given):
    steered(tmp_path, [{**DOSE, "land": land}])
    assert_resumes_as(tmp_path, given, given + STROKES)
    assert_resumes_as(tmp_path, given, given + STROKES)


def test_the_events_of_a_replay_are_its_own_and_can_be_deleted(tmp_path):
    mpird.run(case(STROKES, FIXED, {"time": {"end": 1}}), tmp_path)
    assert_resumes_as(tmp_path, STROKES[:1], STROKES[:1])


def test_a_case_with_part_of_the_record_is_refused(tmp_path):
    steered(tmp_path, [])
    with pytest.raises(InputError, match=r"only part of what the live page recorded .* t = 1\.25"):
        mpird.run(case(STROKES[:1], FIXED), tmp_path, resume=True)
    assert_resumes_as(tmp_path, STROKES, STROKES)


@pytest.mark.parametrize("held", [0, 1, 2])
def test_the_unmarked_record_of_an_older_format_is_taken_up(tmp_path, held):
    record = [{key: event[key] for key in ("at", "land", "species")} for event in STROKES]
    steered(tmp_path, [{**DOSE, "land": True}], record)
    assert_resumes_as(tmp_path, record[:held], record)


@pytest.mark.mpi
@pytest.mark.parametrize("changes", [pytest.param({}, marks=pytest.mark.thorough), FIXED])
@pytest.mark.thorough
def test_three_ranks_give_the_bits_of_one(tmp_path, changes):
    data = case(BUSY, ROUGH, changes)
    (tmp_path / "busy.toml").write_text(case_text(load_case(data).document))
    job = mpirun(3, "-m", "mpird", "busy.toml", "--out", "out", cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert (mpird.open_run(tmp_path / "out")["u"][-1] == solve(data).values[0]).all()


@pytest.mark.thorough
def test_a_flow_too_fast_for_the_step_is_refused_and_changes_nothing():
    flow = {"species": {"u": {"reaction": "-rate * ddx(u)", "initial": "uniform()"}}}
    simulation = started(data := case([], FIXED, flow))
    simulation.advance(1)
    with pytest.raises(InputError, match=r"stability limit .* transport of u at t = "):
        simulation.set_parameters({"rate": 100})
    simulation.advance(2)
    assert (simulation.values == solve(data).values).all()


def test_a_parameter_that_the_times_are_written_with_may_be_switched_off():
    times = {"time": {"end": "1 / rate", "dt": "0.001 / D"}, "output": {"every": "0.5 / rate"}}
    events = [{"at": 1, "parameters": {"rate": 0, "D": 0}}, {"at": "0.75 / rate", "species": {"u": "2 * u"}}]
    state = mpird.run(case(events, times))
    assert (state.time, state.step) == (2, 500)
    assert state["u"] == pytest.approx(2 * (1 - 0.002) ** 250)


def test_a_stroke_of_one_point_needs_no_brackets():
    events = [{"at": 2, "species": {"v": -1}, "stroke": {"radius": 2, "x": 5, "y": 5}}]
    assert (mpird.run(case(events))["v"] == -1).sum() == 12


def test_a_data_file_that_is_rewritten_during_a_run_does_not_change_it(tmp_path):
    path, fed = tmp_path / "feed.npy", {"species": {"u": {"reaction": "-rate * feed * u"}}}
    events = [{"at": 1, "parameters": {"rate": 1}}]
    loaded = load_case(case(events, fed, {"parameters": {"feed": {"file": path}}}))

    def save(value, dtype=float):
        np.save(path, np.full((18, 24), value, dtype))

    save(1)
    state = mpird.run(loaded, tmp_path / "run", on_frame=lambda _: save(2, "f4"))
    assert state["u"] == pytest.approx(np.exp(-1.5), rel=1e-4)
    assert mpird.run(state.case, tmp_path / "again")["u"] == pytest.approx(np.exp(-3), rel=1e-4)
    with pytest.raises(RunError, match=r"feed\.npy: it has changed or gone since the run began"):
        mpird.run(loaded, on_frame=lambda _: save(3))
