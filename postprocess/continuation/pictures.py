"""A bifurcation diagram."""

from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mpird.arrays import Array
from postprocess.continuation.family import Family
from postprocess.measures.patches import Patch
from postprocess.pictures.painting import colour_scale, paint, panel
from postprocess.pictures.style import INK, new_figure, styled

COLOURS = (INK, "#00688b", "#d1495b", "#2e8b57", "#c77c02", "#7b4fa3", "#8c564b", "#d55fa8")
MARKS = {"fold": ("o", "fold"), "branch": ("s", "branch point"), "hopf": ("^", "Hopf point")}
INSETS = 6


@styled()
def diagram_figure(family: Family, result: dict[str, Any], states: Array, column: str) -> Figure:
    """`states` is [species, point, ...], and `column` is one of the table's, such as u_max."""
    name, _, measure = column.rpartition("_")
    figure = new_figure(height=6.0)
    figure.set_layout_engine("constrained", h_pad=0.08)
    grid = figure.add_gridspec(INSETS // 2, 3, width_ratios=(5, 1, 1))
    axes = figure.add_subplot(grid[:, 0], xlabel=result["vary"], ylabel=f"{measure} of {name}")
    legend = {"stable": Line2D([], [], color=INK), "unstable": Line2D([], [], color=INK, ls="--", lw=1)}

    def draw(points: list[dict[str, Any]], label: str = "", **style: Any) -> None:
        (line,) = axes.plot(*([each[key] for each in points] for key in ("parameter", column)), **style)
        legend.setdefault(label or "stable", line)

    stretches = []
    for index, branch in enumerate(result["branches"]):
        colour, points = COLOURS[index % len(COLOURS)], branch["points"]
        runs = groupby(pairwise(points), lambda pair: not any(each["unstable"] for each in pair))
        for stable, pairs in runs:
            starts, ends = zip(*pairs, strict=True)
            draw([starts[0], *ends], color=colour, ls="-" if stable else "--", lw=2 if stable else 1)
            stretches.append((index, stable, ends))
        if not branch["complete"]:
            draw(points[-1:], "stopped", marker="x", color=INK, ls="", zorder=4)
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    for branch in result["branches"]:
        if branch["prediction"]:
            draw(branch["prediction"], "amplitude equation", color="#8a919e", ls=":", lw=1.4)
    for kind, (marker, label) in MARKS.items():
        if found := [each for each in result["bifurcations"] if each["kind"] == kind]:
            draw(found, label, marker=marker, ms=4.5, mfc="white", color=INK, ls="", zorder=3)
    # One state of each branch comes first, from its best stretch: a stable one, or else the longest.
    stretches.sort(key=lambda each: (not each[1], -len(each[2])))
    seen = [each[0] for each in stretches]
    ranked = sorted(range(len(seen)), key=lambda at: (seen[:at].count(seen[at]), seen[at]))[:INSETS]
    for place, at in enumerate(sorted(ranked, key=seen.__getitem__)):
        index, _, points = stretches[at]
        drawn = axes.transLimits.transform([(each["parameter"], each[column]) for each in points])
        along = np.linalg.norm(np.diff(drawn, axis=0, prepend=drawn[:1]), axis=1).cumsum()
        point = points[np.abs(along - 0.6 * along[-1]).argmin()]
        letter, colour = "ABCDEF"[place], COLOURS[index % len(COLOURS)]
        draw([point], marker=".", ms=8, color=colour)
        spot = point["parameter"], point[column]
        axes.annotate(letter, spot, (4, 5), textcoords="offset points", color=colour)
        species = family.case.names.index(name)
        field = np.atleast_2d(states[species, point["point"]])
        patch = Patch.of(family.case.grid, field, on=family.case.species[species].on)
        inset = panel(figure, grid[place // 2, 1 + place % 2], patch)
        # Rounding in a uniform state is no pattern.
        paint(inset, patch, colour_scale([field, (1 + 1e-5) * field, (1 - 1e-5) * field]))
        inset.set_axis_off()
        if not patch.curved and patch.values.ndim == 1:
            inset.set_box_aspect(0.8)
            inset.lines[0].set(color=colour, linewidth=1.2)
        limits = dict.fromkeys(f"{each + 0.0:.3g}" for each in (np.nanmin(field), np.nanmax(field)))
        inset.set_title(f"{letter}: point {point['point']}\n{' to '.join(limits)}", color=colour, fontsize=9)
    if family.varied and family.varied.logarithmic:
        axes.set(xscale="log", xlim=sorted((family.varied.first, family.varied.last)))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=len(legend))
    return figure
