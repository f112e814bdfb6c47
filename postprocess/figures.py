"""The pictures as Matplotlib figures, for Python and for the commands that save them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mpird.case import values
from mpird.case.arguments import flag, number, public, several
from mpird.case.model import Case
from mpird.case.settings import GivenSettings
from mpird.errors import InputError
from mpird.storage.reading import Frame, Run
from postprocess import views
from postprocess.api import (
    CaseSource,
    RunSource,
    case_of,
    check_if_whole,
    checkable,
    read_bounds,
    read_index,
    run_of,
)
from postprocess.checks.verdict import check
from postprocess.measures.survey import Survey, survey
from postprocess.measures.waves import Waves
from postprocess.medium.analysis import Bounds, MediumTheory
from postprocess.medium.pictures import modes_figure
from postprocess.pictures import OF_A_FRAME, OF_ALL_FRAMES, charts, fields, histories, maps
from postprocess.pictures.scene import Scene
from postprocess.pictures.style import COLOUR_MAP
from postprocess.theory.regimes import requested_map
from postprocess.theory.stability import medium_theory, smooth_theories

CHARTS = ("spectrum", "growth", "measures", "probes", "tips")


@public(
    style=values.text,
    species=lambda names: names if isinstance(names, str) else several(values.text)(names),
    frame=read_index,
    time=number(),
    region=several(number(values.bound), 2, 4, 6),
    limits=several(number(), 2),
    colormap=values.text,
    level=number(),
)
def figure(
    folder: RunSource,
    style: str = "field",
    species: str | Sequence[str] | None = None,
    *,
    frame: int = -1,
    time: float | None = None,
    region: Sequence[float] | None = None,
    limits: Sequence[float] | None = None,
    colormap: str = COLOUR_MAP,
    level: float | None = None,
) -> Figure:
    """A picture of a run in any of `render`'s styles but bare; or a chart from its report.

    The charts are spectrum, growth, measures, probes and tips. `time` picks the nearest frame, `region` is
    (x0, x1, y0, y1, ...), `limits` are the ends of the colour scale, and `level` is an isosurface's.
    """
    if style not in (styles := (*OF_A_FRAME, *OF_ALL_FRAMES, *CHARTS)):
        raise InputError(f"there is no style {style!r}; try {', '.join(styles)}")
    run, names = run_of(folder), (species,) if isinstance(species, str) else tuple(species or ())
    if style in CHARTS:
        return _chart(style, survey(checkable(run) if style == "growth" else run, next(iter(names), None)))
    names = names or (shown(run, style) if style in ("overlay", "isochrones") else (survey(run).species,))
    scene = Scene(run, names, views.region_between(run, region), limits, colormap, level)
    return draw(scene, style, frame_of(run, frame, time))


@public(map=several(values.text, 2), patterns=flag, region=read_bounds)
def stability_figure(
    case: CaseSource,
    settings: GivenSettings = (),
    *,
    map: Sequence[str] | None = None,
    patterns: bool = False,
    region: Bounds | None = None,
) -> Figure:
    """The dispersion curve, or the leading modes of a mask or a varying medium.

    With `map`, two of "NAME=LOW:HIGH", the regimes over those parameters; `patterns` shades them near onset.
    """
    loaded = case_of(case, settings)
    if map:
        return maps.regime_chart(requested_map(loaded, map, patterns))
    return theory_figure(loaded, medium_theory(loaded, region))


def shown(run: Run, style: str) -> tuple[str, ...]:
    """All that the frames hold; but for isochrones, the maps."""
    return tuple((style == "isochrones" and run.case.maps) or run)


def frame_of(run: Run, number: int, time: float | None) -> Frame:
    if time is not None:
        return run.frames[int(np.abs(run.times - time).argmin())]
    for place, frame in enumerate(run.frames):
        if number in (frame.number, place - len(run.frames)):
            return frame
    raise InputError(f"there is no frame {number}; the last is {run.frames[-1].number}")


def draw(scene: Scene, style: str, frame: Frame) -> Figure:
    if style in OF_ALL_FRAMES:
        return histories.montage(scene) if style == "montage" else histories.space_time(scene)
    return fields.overlay(scene, frame) if style == "overlay" else fields.picture(scene, frame, style)


def _chart(style: str, measures: Survey) -> Figure:
    match style:
        case "measures":
            return charts.history_chart(measures, measures.history(40))
        case "probes":
            return charts.probes_chart(measures.run)
        case "tips":
            return fields.tip_paths(measures, Waves(measures).tips())
        case "spectrum":
            return charts.spectrum_chart(measures, check_if_whole(measures))
    return charts.growth_chart(check(measures))


def theory_figure(case: Case, medium: MediumTheory | str | None) -> Figure:
    if isinstance(medium, MediumTheory):
        return modes_figure(medium)
    if isinstance(theories := smooth_theories(case), str):
        raise InputError(f"there is no dispersion curve to draw: {medium or theories}")
    return charts.dispersion_chart(theories[0])
