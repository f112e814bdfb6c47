"""The commands' results, for Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpird.case import values
from mpird.case.arguments import number, public, several
from mpird.case.model import Case
from mpird.case.settings import GivenSettings
from mpird.case.sources import user_path
from mpird.errors import InputError
from mpird.loading import load_case
from mpird.storage.format import CASE
from mpird.storage.reading import Run, open_run
from postprocess.check import verdict
from postprocess.measures.survey import survey
from postprocess.medium.linearisation import Bounds
from postprocess.theory import stability as theory
from postprocess.theory.regimes import requested_map

CaseSource = Case | Run | str | Path | Mapping[str, Any]
RunSource = Run | str | Path

read_index = number(values.whole(-(2**63), 2**63))
read_bounds = several(several(read_index, 2), 2)


@public(region=read_bounds, map=several(values.text, 2))
def stability(
    case: CaseSource,
    settings: GivenSettings = (),
    *,
    region: Bounds | None = None,
    map: Sequence[str] | None = None,
) -> dict[str, Any]:
    """What `stability --json` prints, for a case, a case file, a preset, a run or a run's folder.

    `settings` change the case, as for `mpird.load_case`. `region` is ((x0, x1), (y0, y1)), in cells.
    `map` is two of "NAME=LOW:HIGH".
    """
    loaded = case_of(case, settings)
    return theory.stability(loaded, region) | ({"map": requested_map(loaded, map).as_json()} if map else {})


@public(species=values.text, level=number())
def check(folder: RunSource, *, species: str | None = None, level: float | None = None) -> dict[str, Any]:
    """What `check --json` prints, for a run or its folder."""
    return verdict.check(survey(run_of(folder), species, level)).as_json()


def case_of(source: CaseSource, settings: GivenSettings = ()) -> Case:
    if isinstance(source, Run):
        source = source.folder
    if isinstance(source, str | Path) and (user_path(source) / CASE).is_file():
        source = user_path(source) / CASE
    return load_case(source, settings)


def run_of(source: RunSource) -> Run:
    if not isinstance(source, Run | str | Path):
        raise InputError(
            f"this needs a run's folder, not a {type(source).__name__}; mpird.run(case, folder) writes one"
        )
    return source if isinstance(source, Run) else open_run(source)
