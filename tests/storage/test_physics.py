"""What a resume compares. The keys come from the schema, so a new one is tested as soon as it is there."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import pytest

import mpird
from mpird.case.model import Grid
from mpird.case.schema import CASE, Listed, Named, Table
from mpird.storage.physics import differences
from tests.storage.runs import case

FREE = ("time.end", "time.steady", "time.until", "output.", "tuning.", "description")
NAMES = {"species": "u", "parameters": "b", "reactions": "u -> v", "probes": "p", "maps": "m"}
# A key that takes none of these values, in any of these cases, fails its test until one is added.
BASES = [
    [],
    ["grid.boundary=no-flux"],
    ["grid.stencil=spectral"],
    ["time.method=adaptive"],
    ["grid.mask=x>1"],
    ["probes.total=mean(u)"],
    ["species.u.diffusion=none", "species.u.reaction=none"],
    ["grid.cells=[8,9,7]", "grid.size=none", "grid.boundary=no-flux"],
    [
        "grid.size=[2,3]",
        "grid.boundary=no-flux",
        "time.dt=none",
        "time.method=none",
        "species.v.reaction=0",
        "species.u.initial=1",
        "species.v.initial=1",
    ],
]
VALUES = [
    *("0.002", "0.003", "2", "4", "true", "false", "[8,9]", "[7,9]", "float32", "float64"),
    *("periodic", "no-flux", "euler", "heun", "5-point", "spectral", "{a='1'}", "{a='2'}"),
    *("central", "upwind", "staircase", "cut", "cartesian", "polar", "v-u", "2*v-u", "left", "right"),
    *("['x','2*y']", "['2*x','y']", "u", "v", "mean(u)>1", "mean(u)>2"),
]


def keys(node, key=""):
    if isinstance(node, Listed) and node.is_per_axis:
        yield from keys(node.entry, key)
    elif isinstance(node, Named):
        yield from keys(node.entry, f"{key}.{NAMES[key]}")
    # A formula may name a data file. test_inputs.py has those, which are compared by their values.
    elif isinstance(node, Table) and "file" not in node.keys:
        for name, child in node.keys.items():
            yield from keys(child, f"{key}.{name}".removeprefix("."))
    else:
        yield key


def two_cases(key):
    """They differ in this key alone."""
    for base in BASES:
        cases = []
        for value in VALUES:
            with suppress(mpird.InputError):
                cases.append(case(*base, f"{key}={value}"))
            for one, other in combinations(cases, 2):
                if one.document != other.document and (key != "time.tolerance" or "adaptive" in str(base)):
                    return one, other
    pytest.fail(f"no two values of {key} are known here")


@pytest.mark.parametrize("key", [key for key in keys(CASE) if key not in ("model", "events")])
def test_each_key_counts_unless_it_may_change(key):
    found = differences(*two_cases(key))
    if key.startswith(FREE):
        assert found == []
    else:
        key = "species.u.reaction" if key.startswith("reactions.") else key
        named = key.partition(".boundary")[0] + ".boundary" if ".boundary" in key else key
        assert any(line.startswith(named) for line in found), found


def test_a_model_counts_by_its_equations():
    before, after = (mpird.load_case("gray-scott", [f"parameters.F={feed}"]) for feed in (0.03, 0.04))
    assert differences(before, after) == ["parameters.F: was 0.03, is now 0.04"]


@pytest.mark.parametrize(
    "setting",
    [
        "species.u.diffusion=[0.1,0.2]",
        "species.u.boundary.left={value=0}",
        "grid.mask=x<3",
        "species.u.noise=0.1",
        "species.u.clip=[0,9]",
    ],
)
def test_a_key_that_appears_or_changes_its_form_counts(setting):
    found = differences(case("grid.boundary=no-flux"), case("grid.boundary=no-flux", setting))
    assert any(line.startswith(setting.split("=")[0]) for line in found), found


def test_a_part_that_is_added_to_the_model_counts():
    @dataclass(frozen=True)
    class LaterGrid(Grid):
        twist: int = 0

    plain = case()
    before, after = (replace(plain, grid=LaterGrid(**vars(plain.grid), twist=twist)) for twist in (0, 1))
    assert differences(before, after) == ["grid.twist: was 0, is now 1"]


def test_changed_dealiasing_is_refused(tmp_path):
    mpird.run(case("grid.stencil=spectral", "time.end=0.01"), tmp_path)
    with pytest.raises(mpird.InputError, match=r"grid\.dealias: was false, is now true"):
        mpird.run(case("grid.stencil=spectral", "grid.dealias=true"), tmp_path, resume=True)


def test_spelling_output_and_tuning_do_not_count():
    changed = case(
        "species.v.reaction=u**2-v",
        "parameters.b='0.35'",
        "time.method=euler",
        "time.end=9",
        "time.steady=1e-9",
        "description=new",
        "output={stride=2}",
        "tuning.ranks=[2,1]",
    )
    assert differences(case(), changed) == []
