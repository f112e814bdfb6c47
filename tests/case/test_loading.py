import copy
import dataclasses
import tomllib

import numpy as np
import pytest

import mpird
from mpird.case.model import DataFile, Output, Time, Tuning
from mpird.case.sources import read_source
from mpird.discretisation.stencils import links, stencil_symbol
from mpird.errors import InputError
from mpird.expressions.evaluate import evaluate
from mpird.expressions.tree import walk
from mpird.loading import case_text, load_case

DATA = {
    "grid": {"cells": [8, 4]},
    "parameters": {"b": 0.25},
    "species": {
        "u": {"diffusion": 1, "reaction": "u^2 / v - b * u", "initial": "steady(u)"},
        "v": {"diffusion": 30, "reaction": "u^2 - v", "initial": "steady(v)"},
    },
    "time": {"end": 5},
}


def load(*settings):
    return load_case(DATA, settings)


def test_defaults():
    case = load()
    assert (case.seed, case.precision, case.names) == (0, "float64", ("u", "v"))
    assert (case.grid.shape, case.grid.spacing, case.grid.periodic) == ((4, 8), (1, 1), (True, True))
    assert case.time == Time(5, None, "adaptive", 1e-5, None, True)
    assert case.output == Output(None, 600, None, 2, "float64", 1, {}, fields=("u", "v"))
    assert case.tuning == Tuning(None, None, None, None)
    assert load("precision=float32").time.tolerance == 1e-4
    assert load("time.dt=0.001").time.method == "euler"
    assert load("time.dt=0.001", "grid.stencil=spectral").time.method == "etdrk4"
    assert load("time.dt=0.001", "grid.stencil=spectral", "species.u.noise=1").time.method == "imex-euler"


def test_a_1d_lattice_is_one_row():
    case = load("grid.cells=[10]", "grid.size=[5]", "grid.boundary=no-flux", "tuning.ranks=[2]")
    assert (case.grid.shape, case.grid.cells, case.grid.size) == ((10,), (10, 1), (5, 1))
    assert list(case.species[0].walls) == ["left", "right"]
    assert case.tuning.ranks == (2, 1)


def test_parameters_and_steady_states_are_filled_in_in_any_order():
    case = load(
        "parameters.start=2 * steady(v)", "parameters.b=c / Lx", "parameters.c=4", "species.v.initial=start"
    )
    assert [species.initial.constant for species in case.species] == pytest.approx([2, 8])
    assert evaluate(case.species[0].reaction.expression, lambda _: 3.0) == 1.5


def test_a_random_parameter_is_one_field_and_a_pair_draws_twice():
    case = load(
        "parameters.r=uniform()",
        "species.u.initial=r",
        "species.v.initial=r + uniform()",
        'species.u.diffusion=["uniform()", "uniform()"]',
    )
    u, v = case.species

    def draws(*formulas):
        return [part.value for part in walk(each.expression for each in formulas) if part.kind == "uniform"]

    assert draws(u.initial, v.initial) == ["parameters.r#0", "species.v.initial#0"]
    assert draws(*u.diffusion) == ["species.u.diffusion.0#0", "species.u.diffusion.1#0"]


def test_walls():
    case = load(
        "grid.boundary=no-flux", "species.u.boundary={value = 2, top = {flux = 0.5}, left = 'no-flux'}"
    )
    walls = [
        {side: (wall.kind, wall.amount.constant) for side, wall in each.walls.items()}
        for each in case.species
    ]
    assert walls[0] == {
        "left": ("flux", 0),
        "right": ("value", 2),
        "bottom": ("value", 2),
        "top": ("flux", 0.5),
    }
    assert set(walls[1].values()) == {("flux", 0)}


def test_a_model_is_overridden_key_by_key():
    data = {**DATA, "model": "Grey_Scott", "parameters": {"F": 0.5}, "species": {"v": {"Diffusion": 7}}}
    u, v = load_case(data, ["parameters.k=0.25"]).species
    assert [each.constant for each in (*u.diffusion, *v.diffusion)] == [1, 1, 7, 7]
    assert evaluate(v.reaction.expression, lambda _: 2.0) == 8 - 1.5
    with pytest.raises(InputError, match=r"parameters.f: no formula uses it; did you mean F\?"):
        load_case({**data, "parameters": {"f": 0.5}})


def test_settings():
    case = load(
        "GRID.cells=16x12",
        "grid.boundary=no-flux",
        "grid.boundary.x=periodic",
        "time.dt=.5",
        "seed=1e3",
        "output.checkpoint_every=01:30:00",
        "output.hints.striping_factor=16",
    )
    assert (case.grid.cells, case.grid.periodic, case.time.dt, case.seed) == (
        (16, 12),
        (True, False),
        0.5,
        1000,
    )
    assert (case.output.checkpoint_seconds, case.output.hints) == (5400, {"striping_factor": "16"})
    assert load("output.checkpoint_every=2").output.checkpoint_time == 2
    assert load("time.dt=1", "time.dt=none").time.method == "adaptive"
    assert load("grid.cells.1=6").grid.cells == (8, 6)
    assert load(f'seed="{2**64 - 1}"').seed == 2**64 - 1


def test_one_word_for_the_boundary_holds_for_the_axes_that_no_setting_names():
    case = load("grid.boundary=no-flux", "grid.boundary.y=periodic", "grid.cells=[4, 4, 4]")
    assert case.grid.periodic == (False, True, False)
    assert case.document["grid"]["boundary"] == {"x": "no-flux", "y": "periodic", "z": "no-flux"}


def test_settings_tell_users_names_apart_and_remove_them_in_every_table():
    first = {"probes.top": "mean(u)", "maps.top.max": "u", "parameters.B": 2, "species.v.initial": "B"}
    first |= {"species.u.initial": 1, "reactions": {"0.5 u -> v": 1}, "output.times": range(1, 3)}
    case = load_case(DATA, first | {"events": [{"at": 1, "parameters": {"b": 1}}]})
    more = ["probes.Top=mean(v)", "maps.Top.min=v", "events.0.parameters.B=3"]
    case = load_case(case, [*more, 'reactions."0.5u->v"=2', 'reactions."u <=> v"=[3, 4]'])
    assert [*case.probes] == [*case.maps] == ["top", "Top"]
    assert [*case.events[0].parameters] == ["b", "B"]
    assert case.document["reactions"] == {"0.5 u -> v": 2, "u <=> v": [3, 4]}
    case = load_case(case, dict.fromkeys(["probes.top", "maps.Top", "reactions.u <=> v"]))
    assert [[*case.document[each]] for each in ("probes", "maps", "reactions")] == [
        ["Top"],
        ["top"],
        ["0.5 u -> v"],
    ]


def test_loading_takes_numpy_values_and_leaves_the_callers_data_alone():
    data = {
        **copy.deepcopy(DATA),
        "grid": {"cells": np.array([8, 4]), "mask": {"file": "m.png"}},
        "seed": np.int32(3),
    }
    case = load_case(data, ["parameters.b=0.5"])
    assert (case.grid.cells, case.seed) == ((8, 4), 3)
    assert (data["grid"]["mask"], data["parameters"]) == ({"file": "m.png"}, {"b": 0.25})


def test_a_saved_case_is_the_same_case_and_still_takes_settings(tmp_path):
    (tmp_path / "my cases").mkdir()
    path = tmp_path / "my cases" / "α.toml"
    extra = {
        "grid": {"cells": [8, 4], "mask": {"file": "a b.png"}},
        "sweep": {"seed": [1, 2]},
        "description": 'é"\n',
    }
    path.write_text(case_text({**DATA, **extra}), "utf-8")
    case = load_case(path, ["species.u.clip=[0, inf]"])
    assert case.files == {"grid.mask": DataFile("grid.mask", path.parent / "a b.png")}
    assert read_source(path).sweep == {"seed": [1, 2]}
    saved = tomllib.loads(case_text(case.document))
    assert dataclasses.replace(load_case(saved), name="α") == case
    changed = load_case(saved, ["grid.cells=[16, 16]", "time.dt=0.001", "precision=float32"])
    assert (changed.grid.size, changed.time.method, changed.output.precision) == (
        (16, 16),
        "euler",
        "float32",
    )


def test_custom_weights():
    nine = load('grid.stencil=[["1/6", "4/6", "1/6"], ["4/6", "-20/6", "4/6"], ["1/6", "4/6", "1/6"]]')
    assert links(nine.grid) == links(load("grid.stencil=9-point").grid)
    fourth = load("grid.cells=[9]", 'grid.stencil=["-1/12", "4/3", -2.5, "4/3", "-1/12"]')
    assert stencil_symbol(fourth.grid, 0.01, 0.0) == pytest.approx(-1e-4, rel=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("grid.cells=[0, 4]", "grid.cells: expected a whole number"),
        ("grid.cells=[2.5, 4]", "grid.cells: expected a whole number"),
        ("grid.cells=64", "grid.cells: expected [along x, along y]"),
        ("grid.cells=none", "grid.cells: missing"),
        ("grid.size=[4]", "grid.size: it needs one entry for each"),
        ("grid.size=[2,5, 2,5]", "no number may have a comma"),
        ("grid.boundary={z = 'no-flux'}", "grid.boundary.z: a 2D lattice has no z"),
        ("grid.boundary=['periodic', 'periodic', 'no-flux']", "grid.boundary.z: a 2D lattice has no z"),
        ("grid.boundary=no-flux; grid.boundary.z=periodic; grid.cells=[8]", "a 1D lattice has no z"),
        ("grid.boundry=no-flux; species.u.boundary.top.value=1", "did you mean boundary?"),
        ("grid.origin=[0, 0, 0]", "grid.origin: it needs one entry for each"),
        ("grid.edge=cut", "grid.edge: the lattice has no mask"),
        ("output.probes_every=1", "output.probes_every: the case has no [probes]"),
        ("tuning.ranks=[1, 1, 1]", "tuning.ranks: a 2D lattice needs"),
        ("species.u.diffusion=[1, 1, 1]", "one for each axis"),
        ("species.u.boundary.front.value=1", "a 2D lattice has no back or front"),
        ("species.u.reaction=1 - ddz(u)", "ddz needs a 3D lattice"),
        ("grid.stencl=sims", "grid.stencl: unknown key; did you mean stencil?"),
        ("grid.boundary=perodic", "did you mean periodic?"),
        ("grid.boundary=dirichlet", "boundary = { value = ... }"),
        ("grid.stencil=sims; grid.size=[8, 8]", 'grid.stencil: dx ≠ dy needs the "5-point" or'),
        ("grid.stencil=[[0, 1, 0], [1, -3, 1], [0, 1, 0]]", "sum to zero, not 1"),
        ("grid.stencil=[[0, 1, 0], [2, -4, 0], [0, 1, 0]]", "half turn"),
        ("grid.stencil=[[0, -1, 0], [-1, 4, -1], [0, -1, 0]]", "make some modes grow"),
        ("grid.stencil=[[1, 1, 0], [1, -6, 1], [0, 1, 1]]; grid.boundary=no-flux", "mirror-symmetric"),
        ("grid.stencil=[1, -2, 1]", "a 2D lattice needs a table"),
        ("grid.stencil=[[1, 1], [1, 1]]", "1, 3 or 5 rows"),
        ("grid.mask=u > 0", "grid.mask: a mask cannot depend on a species"),
        ("grid.mask=x < t", "grid.mask: a mask cannot depend on t"),
        ("grid.mask=b > 1", "leaves no cell"),
        ("grid.mask=x < 3; grid.stencil=spectral", 'grid.mask: grid.stencil = "spectral" does not work'),
        ("dt=0.1", "dt: unknown key; did you mean time.dt?"),
        ("time.seed=1", "did you mean seed, above the first table?"),
        ("time.dt=0", "time.dt: expected a number above 0"),
        ("time.dt=0,5", "decimal point"),
        ("time.dt=1e-300", "time.dt: reaching time.end would take"),
        ("time.end=inf", "time.end: expected a finite number"),
        ("time.end=true", "time.end: expected a number"),
        ("time.method=rk4", "time.dt: missing"),
        ("time=3", "time: expected a table"),
        ("time.end", "is not KEY=VALUE"),
        ("model=gray-scot", "did you mean gray-scott?"),
        ("output.keep_checkpoints=1", "output.keep_checkpoints: expected a whole number from 2"),
        ("output.checkpoint_every=often", 'output.checkpoint_every: "often" is not a length of time'),
        ("tuning.vector_width=3", "choose from 1, 2, 4, 8"),
        ("parameters.b=nan", "parameters.b: expected a finite number"),
        ("parameters.b=9^9^9^9", "parameters.b: its numbers work out to inf"),
        ("parameters.b=c; parameters.c=b", "circular definition"),
        ("parameters.b=steady(u)", "parameters.b: circular definition"),
        ("parameters.b=x", "species.u.initial: steady(...) needs reactions that are the same"),
        ("parameters.B=1", "parameters.B: no formula uses it; did you mean b?"),
        ("parameters.u=1", "parameters.u: a species has the same name"),
        ("parameters.feed rate=3", "a name is a letter"),
        ("species={}", "species: a case needs at least one"),
        ("species.u.diffusion=-1", "species.u.diffusion: diffusion cannot be negative"),
        ("species.u.diffusion=uniform(); grid.stencil=sims", 'needs the "5-point" stencil, not sims'),
        ("species.u.diffusion=[1, 2]; grid.stencil=9-point", "directed diffusion needs"),
        ("species.u.reaction=u / (b - b)", "species.u.reaction: it divides by zero"),
        ("species.u.reaction=steady(u) - u", "species.u.reaction: circular definition"),
        ("species.u.initial=log(-b)", "species.u.initial: its numbers work out to nan"),
        ("species.u.initial=v", "an initial state cannot depend on a species"),
        ("species.u.initial=none", "species.u.initial: missing"),
        ("species.u.initial={fil = 'a.npy'}", "did you mean file?"),
        ("species.u.clip=[1, 0]", "species.u.clip: expected [lowest, highest]"),
        ("species.u.boundary.top.value=1", "species.u.boundary.top: y is periodic"),
        ("species.u.boundary.top={value = 1, flux = 1}; grid.boundary=no-flux", "not both"),
        ("species.u.boundary.top.value=u; grid.boundary=no-flux", "value cannot depend on a species"),
    ],
)
def test_one_mistake_gets_one_message(settings, message):
    with pytest.raises(InputError) as caught:
        load(*settings.split("; "))
    assert message in str(caught.value)
    assert "mistakes" not in str(caught.value)


def test_mistakes_of_every_kind_come_together():
    with pytest.raises(InputError) as caught:
        load(
            "grid.cells=[0, 4]",
            "time.metod=euler",
            "species.u.reaction=(u",
            "species.v.diffusion=-2",
            "parameters.b=b",
        )
    heading, *lines = str(caught.value).split("\n")
    assert heading == "the case has 5 mistakes:"
    assert {line.split(":")[0].strip() for line in lines if not line.startswith("   ")} == {
        "grid.cells",
        "time.metod",
        "species.u.reaction",
        "species.v.diffusion",
        "parameters.b",
    }


def test_a_source_that_is_not_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "turing").mkdir()
    (tmp_path / "spots.toml").touch()
    assert load_case("Turing").name == "turing"
    for source, message in (
        ("turring", "mean turing"),
        ("spot.toml", "mean spots.toml"),
        (".", "is a folder"),
    ):
        with pytest.raises(InputError, match=message):
            load_case(source)


def test_a_users_name_wins_over_a_coordinate_or_a_function():
    species = {"t": {"diffusion": 0, "reaction": "-exp * t", "initial": "x * Lx + box(0, 1, 0, 1)"}}
    parameters = {"exp": 0.5, "x": 3, "Lx": 10}
    case = {"grid": {"cells": [2]}, "time": {"end": 1, "dt": 1}, "parameters": parameters, "species": species}
    assert mpird.run(case)["t"].tolist() == [15.5, 15.0]


def test_species_may_have_the_names_of_coordinates(tmp_path):
    starts = {"x": [3.0, 2.0, 0.5], "y": [1.0, 4.0, 2.0], "time": [7.0, 8.0, 9.0]}
    species = {
        name: {"diffusion": 0, "reaction": 1, "initial": np.array(each)} for name, each in starts.items()
    }
    case = {"grid": {"cells": [3]}, "time": {"end": 1, "dt": 1}, "species": species}
    mpird.run(case, tmp_path)
    assert mpird.open_run(tmp_path).to_xarray()["x"].sel(time_=1, x_=0.5) == 4
    for path in (tmp_path / "run.h5", max((tmp_path / "frames").glob("*.h5"))):
        again = mpird.run(
            mpird.load_case(case, {f"species.{name}.initial": {"file": path} for name in starts})
        )
        assert all(np.array_equal(again[name], np.add(each, 2)) for name, each in starts.items())


def test_setting_one_side_or_axis_loses_no_other():
    assert (
        load('grid.boundary=["no-flux", "periodic"]', "grid.boundary.y=no-flux").grid.periodic == (False,) * 2
    )
    assert load_case(load("grid.boundary=no-flux"), ["grid.cells=[8, 4, 2]"]).grid.periodic == (False,) * 3
    with pytest.raises(InputError, match=r'species\.u\.boundary is "outflow" on every side'):
        load("grid.boundary=no-flux", "species.u.boundary=outflow", "species.u.boundary.left.value=1")
