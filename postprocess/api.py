"""The commands' results, for Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case import values
from mpird.case.arguments import number, public, several
from mpird.case.model import Case
from mpird.case.settings import GivenSettings
from mpird.case.sources import user_path
from mpird.errors import InputError
from mpird.loading import load_case
from mpird.storage.format import CASE, SWEEP
from mpird.storage.reading import Run, open_run
from mpird.storage.sweeps import open_sweep
from postprocess import tables
from postprocess.checks import verdict
from postprocess.continuation import results
from postprocess.continuation.family import autonomous
from postprocess.measures.survey import Survey, survey
from postprocess.medium.analysis import Bounds
from postprocess.plain import plain
from postprocess.theory.regimes import requested_map
from postprocess.theory.stability import describe, medium_theory

CaseSource = Case | Run | str | Path | Mapping[str, Any]
RunSource = Run | str | Path

read_index = number(values.whole(-(2**63), 2**63))
read_depth, read_count = number(values.whole(0, 100)), number(values.whole(1, 10**6))
read_bounds = several(several(read_index, 2), 1, 2, 3)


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
    result = describe(loaded, medium_theory(loaded, region))
    return result | ({"map": requested_map(loaded, map).as_json()} if map else {})


@public(species=values.text, level=number())
def check(folder: RunSource, *, species: str | None = None, level: float | None = None) -> dict[str, Any]:
    """What `check --json` prints, for a run or its folder."""
    return verdict.check(survey(checkable(run_of(folder)), species, level)).as_json()


def check_if_whole(measures: Survey) -> verdict.Check | None:
    return None if measures.run.lacks(strided=True) else verdict.check(measures)


def checkable(run: Run) -> Run:
    if lack := run.lacks(strided=True):
        raise InputError(f"this run cannot be compared with theory: {lack}")
    return run


@public(species=values.text, level=number())
def measure(folder: RunSource, *, species: str | None = None, level: float | None = None) -> dict[str, Any]:
    """What `measure --json` prints, for a run, its folder or a sweep's folder. Writes nothing."""
    if isinstance(folder, str | Path) and (user_path(folder) / SWEEP).exists():
        return dict(plain(tables.sweep_tables(open_sweep(folder), species, level)))
    return dict(plain(tables.run_tables(survey(run_of(folder), species, level))))


@public()
def steady(
    case: CaseSource, settings: GivenSettings = (), *, out: str | Path | None = None
) -> dict[str, Any]:
    """What `steady --json` prints. The state, its modes and a picture go to the folder `out`, if given."""
    loaded = case_of(case, settings)
    return results.steady(loaded, _last_frame(case, loaded), _folder(out))


@public(vary=values.text, depth=read_depth, most=read_count, points=read_count, plot=values.text)
def branches(
    case: CaseSource,
    vary: str,
    settings: GivenSettings = (),
    *,
    depth: int = 2,
    most: int = 8,
    points: int = 400,
    plot: str | None = None,
    out: str | Path | None = None,
) -> dict[str, Any]:
    """What `branches --json` prints, with `vary` as "NAME=FIRST:LAST".

    The table, the states and the diagram go to the folder `out`, if given. Ctrl-C returns what was found.
    """
    loaded, folder = case_of(case, settings), _folder(out)
    column = results.plotted(loaded, plot)
    diagram = results.explored(loaded, _last_frame(case, loaded), vary, depth, most, points)
    result = results.describe(diagram)
    if folder:
        results.write_diagram(diagram, result, folder, column)
    return result


def _folder(out: str | Path | None) -> Path | None:
    if out is not None and user_path(out).is_file():
        raise InputError(f"{out} is a file, and the results need a folder")
    return None if out is None else user_path(out)


def _last_frame(source: CaseSource, case: Case) -> Array | None:
    """[species, z, y, x], if the source is a run."""
    if isinstance(source, str | Path) and (user_path(source) / CASE).is_file():
        source = open_run(source)
    if not isinstance(source, Run):
        return None
    autonomous(case)  # Refuses a large lattice before it is read.
    if lack := source.lacks():
        raise InputError(f"the last frame cannot be the start: {lack}")
    if (frame := source.frames[-1]).shape != case.grid.shape:
        raise InputError("the last frame cannot be the start: the settings change the lattice's cells")
    return np.array([np.atleast_2d(frame[name][...]) for name in case.names], float)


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
