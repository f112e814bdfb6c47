"""What `measure` gives: the tables of a run, or their means over the seeds of a sweep."""

import gc
import math
import os
import signal
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from mpird.errors import InputError
from mpird.storage.reading import open_run
from mpird.storage.sweeps import Member, Sweep
from postprocess import views
from postprocess.measures.survey import Survey, survey
from postprocess.measures.waves import Waves, period
from postprocess.plain import write_table

Result = TypeVar("Result")
Row = dict[str, Any]
MOST_WORKERS, JOBS_FOR_A_WORKER = 4, 12
"""Few, since this often runs on a login node that others share."""
_LABELS = ("frame", "time", "species", "wavenumber")


def run_tables(measures: Survey, most: int | None = None) -> dict[str, Any]:
    """Of every frame, or of `most`."""
    run, waves, rows = measures.run, Waves(measures), measures.history(most)
    for at, row in zip(views.spread(len(run.frames), len(rows)), rows, strict=True):
        row["speed"] = waves.speed_at(at) if waves.speed else None
    probes = {name: period(run.probes["time"], each) for name, each in run.probes.items() if name != "time"}
    numbers = {"speed": waves.speed, "period": waves.period, "probe_periods": probes}
    structure, tips = measures.structure(most or 40), waves.tips(most and 4 * most)
    return {"species": measures.species, **numbers, "measures": rows, "structure": structure, "tips": tips}


def write_tables(tables: dict[str, Any], path: Path) -> list[Path]:
    """The measures go to this file, and each other table that has rows beside it."""
    beside = {name: path.with_stem(f"{path.stem}-{name}") for name in ("structure", "tips", "waves")}
    paths = {"measures": path} | beside
    return [write_table(to, tables[name]) for name, to in paths.items() if tables.get(name)]


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a search for garbage among its objects would copy their pages."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()


def over_members(job: Callable[[Member], Result], sweep: Sweep) -> list[Result]:
    """Many small members are shared among processes. They are forked, so as not to load libraries again."""
    small = sys.platform == "linux" and math.prod(sweep.case.grid.cells) <= views.SMALL_FIELD
    count = small and min(MOST_WORKERS, len(os.sched_getaffinity(0)), len(sweep.members) // JOBS_FOR_A_WORKER)
    with get_context("fork").Pool(count, _start_worker) if count > 1 else nullcontext() as pool:
        results = pool.imap(job, sweep.members, 4) if pool else map(job, sweep.members)
        return list(tqdm(results, "members", len(sweep.members), leave=False, disable=None))


def usual_species(sweep: Sweep, given: str | None) -> str:
    """The one that most members with a pattern would be measured on, so that all can be compared."""
    votes, names = Counter[str](), dict.fromkeys(sweep.case.names)
    for at in views.spread(len(sweep.members), 1 if given in names else 12):
        try:
            found = survey(open_run(sweep.members[at].folder))
        except InputError:
            continue
        votes[found.species] += 1 + 100 * (not found.flat)
        names |= dict.fromkeys(found.run)
    if given and given not in names:
        raise InputError(f"there is no species {given!r}; the sweep has {', '.join(names)}")
    return given or max(names, key=lambda name: votes[name])


def _member_tables(species: str, level: float | None, member: Member) -> dict[str, Any] | str:
    try:
        failed = member.failure is not None
        return "it failed" if failed else run_tables(survey(open_run(member.folder), species, level))
    except InputError as error:
        return str(error)


def sweep_tables(sweep: Sweep, species: str | None, level: float | None) -> dict[str, Any]:
    """For each setting of the keys but the seed. Members that failed or cannot be read are `left_out`."""
    species = usual_species(sweep, species)
    rows, left_out = defaultdict[str, list[Row]](list), {}
    keys = [key for key in sweep.keys if key != "seed"]
    results = over_members(partial(_member_tables, species, level), sweep)
    for member, found in zip(sweep.members, results, strict=True):
        if isinstance(found, str):
            left_out[member.name] = found
            continue
        found["waves"] = [{key: found[key] for key in ("speed", "period")}]
        for name in ("measures", "structure", "waves"):
            rows[name] += [{key: member.settings.get(key) for key in keys} | row for row in found[name]]
    if not rows:
        raise InputError(f"no member of the sweep can be measured: {next(iter(left_out.values()))}")
    means = {name: _means(each, [*keys, *_LABELS]) for name, each in rows.items()}
    return {"species": species, "left_out": left_out} | means


def _means(rows: Iterable[Row], labels: Sequence[str]) -> list[Row]:
    """Of rows with equal labels, with standard errors. What some seeds lack has no mean, nor has an angle."""
    groups, means = defaultdict[str, list[Row]](list), []
    for row in rows:
        groups[repr([row.get(key) for key in labels])].append(row)
    for group in groups.values():
        mean = {key: value for key, value in group[0].items() if key in labels} | {"seeds": len(group)}
        for key in [key for key in group[0] if key not in (*labels, "orientation", "share")]:
            if key == "pattern":
                mean[key] = Counter(row[key] for row in group).most_common(1)[0][0]
                continue
            values = np.array([row[key] for row in group], float)
            error = values.std(ddof=1) / np.sqrt(len(group)) if len(group) > 1 else None
            mean |= {key: values.mean(), f"{key}_error": error}
        means.append(mean)
    return means
