"""What each command does. Those that draw import Matplotlib themselves, since it is slow to load."""

import json
import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpird.errors import InputError
from mpird.storage.folder import PICTURES, is_stored
from mpird.storage.format import SWEEP
from mpird.storage.reading import Run, open_run
from postprocess import api, views
from postprocess.api import case_of
from postprocess.checks.judgement import DISAGREES
from postprocess.checks.wording import cautions, check_text
from postprocess.continuation.branch import STUCK
from postprocess.continuation.results import diagram_text, steady_text
from postprocess.measures.survey import survey
from postprocess.medium.analysis import Bounds, MediumTheory
from postprocess.pictures import OF_ALL_FRAMES
from postprocess.tables import write_tables
from postprocess.theory.facts import SHOWN_JACOBIAN, stability_text
from postprocess.theory.regimes import requested_map
from postprocess.theory.stability import describe, medium_theory


def perform(options: Namespace) -> int:
    """Gives the exit status."""
    if "folder" in options and (out := getattr(options, "out", None)) and is_stored(out):
        raise InputError(f"--out: {out} is part of a run; give another name")
    return int(globals()[options.command](options) or 0)


def report(options: Namespace) -> None:
    """For a run or a sweep."""
    folder = options.out or options.folder
    if (options.folder / SWEEP).exists():
        from postprocess.sweeps import write_sweep_report

        print(f"wrote {write_sweep_report(options.folder, folder, options.species, options.level)}")
        return
    measures = survey(_open(options), options.species, options.level)
    checked = api.check_if_whole(measures)
    print(check_text(checked.as_json()) if checked else f"not checked: {measures.run.lacks(strided=True)}")
    # The verdict is shown before the libraries for the page have loaded.
    from postprocess.report import Report

    print(f"wrote {Report(measures, checked, folder).write()}")


def check(options: Namespace) -> int:
    """The exit status is 1 if the run failed, or disagrees with theory."""
    result = api.check(_open(options), species=options.species, level=options.level)
    print(json.dumps(result, indent=2) if options.json else check_text(result))
    return int(result["verdict"] == DISAGREES or result["failure"] is not None)


def measure(options: Namespace) -> None:
    """For a run or a sweep."""
    sweep = (options.folder / SWEEP).exists()
    path = options.out or options.folder / ("means.csv" if sweep else "measures.csv")
    result = api.measure(
        options.folder if sweep else _open(options), species=options.species, level=options.level
    )
    for name, why in result.get("left_out", {}).items():
        print(f"note: member {name} is left out: {why}", file=sys.stderr)
    lines = [f"{key} {result[key]:.5g}" for key in ("speed", "period") if result.get(key)]
    lines += [f"wrote {each}" for each in write_tables(result, path)]
    print(json.dumps(result, indent=2) if options.json else "\n".join(lines))


def render(options: Namespace) -> None:
    from postprocess.figures import draw, frame_of, shown
    from postprocess.pictures import fields
    from postprocess.pictures.style import save

    run, style = _open(options), options.style
    names, frame = options.species or shown(run, style), frame_of(run, options.frame, options.time)
    groups = [names[:2]] if style == "overlay" else [[name] for name in names]
    if options.out and options.species and len(groups) > 1:
        raise InputError("--out names one file, so give one species")
    for one in [_scene(run, each, options) for each in groups][: 1 if options.out else None]:
        words = [*one.species, *[style] * (style != "field"), *["crop"] * bool(options.region)]
        words += [] if style in OF_ALL_FRAMES else [f"{frame.number:06d}"]
        path = options.out or run.folder / PICTURES / f"{'-'.join(words)}.png"
        if style == "bare":
            fields.bare(one, frame, path)
        else:
            save(draw(one, style, frame), path)
        print(f"wrote {path}")


def movie(options: Namespace) -> None:
    from postprocess.pictures import fields

    if not 0.01 <= options.fps <= 1000:
        raise InputError("--fps must be from 0.01 to 1000")
    run = _open(options)
    name = options.species or survey(run).species
    stem = name + f"-{options.style}" * (options.style != "field")
    path = options.out or run.folder / PICTURES / f"{stem}.mp4"
    print(f"wrote {fields.movie(_scene(run, [name], options), options.style, path, options.fps)}")


def _scene(run: Run, names: Sequence[str], options: Namespace) -> Any:
    from postprocess.pictures.scene import Scene

    region, names = views.region_between(run, options.region), tuple(run[name].species for name in names)
    return Scene(run, names, region, options.range, options.colormap, options.level)


def stability(options: Namespace) -> None:
    if options.patterns and not options.map:
        raise InputError("--patterns shades a map, so it needs --map")
    case = case_of(options.case, options.set)
    medium = medium_theory(case, None if options.region is None else _bounds(options.region))
    result = describe(case, medium, symbolic=options.json or len(case.species) <= SHOWN_JACOBIAN)
    regimes = options.map and requested_map(case, options.map, options.patterns)
    if path := options.out or (options.map and Path("regimes.png")):
        from postprocess.figures import theory_figure
        from postprocess.pictures.maps import regime_chart
        from postprocess.pictures.style import save

        save(regime_chart(regimes) if regimes else theory_figure(case, medium), path)
    if options.json:
        print(json.dumps(result | ({"map": regimes.as_json()} if regimes else {}), indent=2))
        return
    print(stability_text(result, medium.describe() if isinstance(medium, MediumTheory) else None))
    if path:
        print(f"wrote {path}")


def steady(options: Namespace) -> None:
    result = api.steady(options.case, options.set, out=(out := _out(options, "steady")))
    wrote = f"wrote steady.png, state.npz and modes.npz in {out}"
    print(json.dumps(result, indent=2) if options.json else f"{steady_text(result)}\n{wrote}")


def branches(options: Namespace) -> int:
    """The exit status is 1 if a branch cannot go on."""
    keywords = {name: getattr(options, name) for name in ("depth", "most", "points", "plot")}
    result = api.branches(
        options.case, options.vary, options.set, out=(out := _out(options, "branches")), **keywords
    )
    wrote = f"wrote diagram.png, branches.csv and states.npz in {out}"
    print(json.dumps(result, indent=2) if options.json else f"{diagram_text(result)}\n{wrote}")
    return 130 if result["interrupted"] else int(any(STUCK in each["end"] for each in result["branches"]))


def _out(options: Namespace, default: str) -> Path | None:
    """JSON has no line to say where files went, so it comes with none that were not asked for."""
    return options.out or (None if options.json else Path(default))


def _bounds(text: str) -> Bounds:
    found = [re.fullmatch(r"(\d{1,12}):(\d{1,12})", each) for each in text.replace(" ", "").split(",")]
    if not all(found):
        raise InputError(f"{text!r} is not a region: write --region X0:X1,Y0:Y1 in whole cells, or X0:X1")
    return tuple((int(each[1]), int(each[2])) for each in found if each)


def _open(options: Namespace) -> Run:
    run = open_run(options.folder)
    for note in cautions(run):
        print(f"note: {note}", file=sys.stderr)
    return run
