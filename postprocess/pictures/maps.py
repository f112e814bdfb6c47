"""Regimes over two parameters, and the patterns that formed in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from postprocess.pictures.style import INK, MEASURED, PREDICTED, new_figure, styled
from postprocess.theory.plane import KINDS, SHADES
from postprocess.theory.regimes import RegimeMap

_SHADES = {
    "turing": ("#f2c14e", "Turing"),
    "wave": ("#b9a0d8", "wave"),
    "stable": ("#e8edf2", "stable"),
    "oscillatory": ("#9ccbe0", "oscillatory"),
    "unstable": ("#e3a9a0", "unstable"),
    "ill-posed": ("#6b7280", "ill-posed"),
    "none": ("#ffffff", "no steady state"),
    "spots": ("#c8552b", "Turing: spots"),
    "holes": ("#27708a", "Turing: holes"),
    "stripes": ("#5b9445", "Turing: stripes"),
    "spots or stripes": ("#e39a68", "Turing: spots or stripes"),
    "holes or stripes": ("#7cbfae", "Turing: holes or stripes"),
}
_MARKERS = {
    "uniform": ("_", INK),
    "noise": ("+", "#6b7280"),
    "spots": ("o", INK),
    "stripes": ("s", PREDICTED),
    "holes": ("o", "white"),
    "mixed": ("D", "#5aa9a0"),
    "lamellae": ("s", PREDICTED),
    "tubes": ("p", "#5b9445"),
    "balls": ("o", INK),
    "network": ("P", "#5aa9a0"),
    "front": (">", "#c8552b"),
    "pulse": ("d", "#c8552b"),
    "unsteady": ("^", "#8659b5"),
    "failed": ("X", MEASURED),
}


@styled()
def regime_chart(regimes: RegimeMap, mark_case: bool = True) -> Figure:
    figure = new_figure(height=5.4)
    axes = figure.subplots()
    x, y = regimes.spans
    colours = to_rgba_array([_SHADES[name][0] for name in SHADES])
    axes.imshow(colours[regimes.kinds], extent=(x.low, x.high, y.low, y.high), aspect="auto")
    shades = [_SHADES[SHADES[at]] for at in np.unique(regimes.kinds)]
    far = ", far from onset" * bool(regimes.kinds.max() >= len(KINDS))
    handles: list[Any] = [
        Patch(facecolor=colour, edgecolor="#9ca3af", linewidth=0.5, label=label + far * (label == "Turing"))
        for colour, label in shades
    ]
    if mark_case:
        handles += axes.plot(x.value, y.value, "*", color=INK, markersize=12, label="this case")
    axes.set(xlabel=x.label, ylabel=y.label, xlim=(x.low, x.high), ylim=(y.low, y.high))
    figure.legend(
        handles=handles, loc="outside right upper", title="theory of an\nendless medium", alignment="left"
    )
    return figure


@styled()
def pattern_map(regimes: RegimeMap, patterns: Mapping[tuple[float, float], str]) -> Figure:
    figure = regime_chart(regimes, mark_case=False)
    handles = []
    for name, (marker, colour) in _MARKERS.items():
        if places := [place for place, pattern in patterns.items() if pattern == name]:
            x, y = np.transpose(places)
            look: dict[str, Any] = {"color": INK, "mfc": colour, "markersize": 8, "linestyle": "none"}
            handles += figure.axes[0].plot(x, y, marker=marker, label=name, clip_on=False, **look)
    figure.legend(handles=handles, loc="outside right lower", title="observed", alignment="left")
    return figure
