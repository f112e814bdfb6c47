"""The run that would measure a growth rate which this one could not."""

import shlex
from pathlib import Path

import numpy as np

from mpird.storage.format import CASE
from postprocess.checks.evidence import Evidence
from postprocess.checks.waves import Waves
from postprocess.measures.origin import typical_values

NOISE = 1e-4
FAINT = "initial noise of about 0.01% of the steady values"
ROUNDED = (
    "in float32, a step changes a cell by about its last digit or less, so rounding sets the rate; "
    "set precision = float64"
)


def _changes(evidence: Evidence) -> list[tuple[str, bool, list[str]]]:
    """What linear frames need: in words, whether this run lacks it, and the settings that give it."""
    run, case, modes = evidence.run, evidence.run.case, evidence.modes
    rate = modes.pace or 1 / (case.time.end or 1.0)
    # A formula can give a uniform state. A stable one that varies is reached by waiting.
    every, end = (float(f"{each / rate:.1g}") for each in (0.5, 5 if modes.uniform else 12))
    starts = []
    for name, (value, _), size in zip(case.names, modes.ranges, typical_values(run)[1], strict=True):
        # A species at zero may be a concentration, so keep it positive.
        start = f"{value:.10g} * (1 + {NOISE:g} * normal())" if value else f"{NOISE * size:.1g} * uniform()"
        starts += [f"species.{name}.initial={start}"] * modes.uniform
    # A split or a gated step keeps waves as they are, but no other modes.
    uneven = bool(modes.method.split or modes.method.gates) and not isinstance(modes, Waves)
    excess = min(10 * (modes.dt or 0) * modes.reaction_rate * uneven, 30)
    shorter = [f"time.dt={modes.dt / excess:.1g}"] if modes.dt and excess > 1 else []
    single = "float32" in (case.precision, run.frames[0].precision)
    clips = [f"species.{each.name}.clip=none" for each in case.species if each.clip]
    noises = [f"species.{each.name}.noise=none" for each in case.species if each.noise]
    sparse = np.diff(run.times).max(initial=0) > 1.5 * every
    return [
        (f"output.every = {every:g} or less", sparse, [f"output.every={every:g}"]),
        (FAINT, modes.uniform and not 1e-6 < evidence.departures[0] < 1e-3, starts),
        ("float64", single, ["precision=float64", "output.precision=float64"] * single),
        (f"time.end = {end:g} or more", case.time.end < 0.4 * end, [f"time.end={end:g}"]),
        ("shorter steps", bool(shorter), shorter),
        ("values well inside `clip`", bool(clips), clips),
        ("no species `noise`", bool(noises), noises),
    ]


def advice(evidence: Evidence) -> str:
    if evidence.growth and evidence.growth.digits < 2 and evidence.run.case.precision == "float32":
        return ROUNDED
    needs = ", and ".join(words for words, lacking, _ in _changes(evidence) if lacking)
    return evidence.modes.obstacle or f"linear frames need {needs or FAINT}"


def measuring_command(evidence: Evidence) -> str:
    """A shell command that runs the same equations from faint noise, and checks them."""
    run, case = evidence.run, evidence.run.case
    settings = [setting for _, _, each in _changes(evidence) for setting in each]
    settings += ["output.stride=1"] * (run.stride > 1) + ["events=[]"] * bool(case.events)
    settings += ["time.steady=none"] * bool(case.time.steady) + ["time.until=none"] * bool(case.time.until)
    # An absolute path cannot be mistaken for an option.
    out = f"{(folder := Path(run.folder).absolute())}-linear"
    solve = ["python", "-m", "mpird", str(folder / CASE), "--out", out]
    solve += [word for setting in settings for word in ("--set", setting)]
    return f"{shlex.join(solve)} && {shlex.join(['python', '-m', 'postprocess', 'check', out])}"
