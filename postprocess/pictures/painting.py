"""A patch at its true shape: a profile, a curve, a plane, a shaded surface or a solid."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from mpird.arrays import Array
from postprocess.measures.patches import Patch
from postprocess.pictures.shading import Shaded, sheet, skin
from postprocess.pictures.style import (
    CHART_WIDTH,
    COLOUR_MAP,
    EDGE,
    PANEL_WIDTH,
    PREDICTED,
    colour_map,
    new_figure,
)

RELIEF = 0.12
"""The height of a species' range in a landscape, over the longer side."""
SMOOTH = {1: 400, 2: 200, 3: 72}
"""A shape with fewer cells to a side is interpolated, since its facets would hide it."""


def colour_scale(arrays: Iterable[Array], colours: str = COLOUR_MAP) -> ScalarMappable:
    """Over the range of these values. Differences in their last digits are not a pattern."""
    ends = np.array([(np.fmin.reduce(each, None), np.fmax.reduce(each, None)) for each in arrays])
    low, high = np.nan_to_num([np.fmin.reduce(ends, None), np.fmax.reduce(ends, None)])
    room = max(1e-9 * max(abs(low), abs(high)) - (high - low), 0) if low or high else 1.0
    return ScalarMappable(Normalize(low - room / 2, high + room / 2), colour_map(colours))


def box_of(patch: Patch, times: Iterable[float] = ()) -> Array:
    """[axis of space, (low, high)]: the room that it takes, at its own time and at these."""
    whole = patch.bulk or patch
    corners = [replace(whole, time=time).corners(33) for time in (patch.time, *times)]
    points = np.hstack([each.reshape(len(each), -1) for each in corners])
    low, high = points.min(axis=1), points.max(axis=1)
    # Room for the width of a curve.
    margin = 0.04 * (high - low).max() * (len(points) > 1) * ((patch.values.ndim == 1) | (low == high))
    return np.column_stack([low - margin, high + margin])


def panel(figure: Figure, place: Any, patch: Patch, box: Array | None = None, bare: bool = False) -> Any:
    """Axes that fit a patch, or else this box. A plane in a box of three axes becomes a landscape."""
    box = box_of(patch) if box is None else box
    names = "XYZ"[: patch.space] if patch.curved else ["xyz"[axis] for axis in patch.free]
    axes: Any = figure.add_subplot(place, projection="3d" if len(box) == 3 else None)
    axes.axis(not bare)
    for letter, ends, name in zip("xyz", box, [*names, ""], strict=False):
        axes.set(**{f"{letter}lim": ends, f"{letter}label": name})
    if len(box) == 2:
        axes.set_aspect("equal")
        axes.spines[:].set_visible(False)
    if len(box) == 3:
        sides = np.ptp(box, axis=1)
        sides[patch.space :] = RELIEF * sides[:2].max()
        axes.set_box_aspect(sides / sides.max(), zoom=0.92 + 0.3 * bare * sides.min() / sides.max())
        axes.view_init(45 if patch.space == 2 else 34, -58)
        axes.set_proj_type("ortho")
        axes.grid(False)
        for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides / sides.max(), strict=True):
            axis.pane.set_visible(False)
            axis.labelpad = 9
            axis.get_major_locator().set_params(nbins=math.ceil(4 * side), prune="lower")
            if side <= 1.5 * RELIEF:
                # So short that its ticks would run into each other.
                axis.set(ticks=[], label_text="")
                axis.line.set_visible(False)
    return axes


def panels(patches: Sequence[Patch], boxes: Sequence[Array] = (), bare: bool = False) -> Figure:
    """A figure with axes for each, in as many rows as their shape calls for."""
    boxes = boxes or [box_of(each) for each in patches]
    sides = np.ptp(boxes, axis=2).max(axis=0)
    aspect = sides[1] / sides[0] if len(sides) == 2 else 0.5 if len(sides) == 1 else 0.95
    columns = min(len(patches), 1 if aspect < 0.15 else 2 if aspect < 0.45 else 4 if aspect < 2 else 8)
    rows = -(-len(patches) // columns)
    width = PANEL_WIDTH if len(patches) == 1 and aspect >= 0.3 else CHART_WIDTH
    figure = new_figure(width, rows * (min((width - 1.8) / columns * aspect, 7 / rows**0.5) + 0.4) + 0.55)
    places = figure.add_gridspec(rows, columns)
    for at, (patch, box) in enumerate(zip(patches, boxes, strict=True)):
        panel(figure, places[at], patch, box, bare)
    return figure


def paint(axes: Any, patch: Patch, scale: ScalarMappable, level: float | None = None) -> list[Artist]:
    """Into a `panel`. A volume is the solid above `level`, or else whole but for its nearest octant."""
    space, (low, high) = patch.space, scale.get_clim()
    if space == 1:
        axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
        style = "-" if patch.values.size > 1 else "o"
        return list(axes.plot(patch.centres()[0], patch.values, style, c=PREDICTED))
    if patch.values.ndim == 2 and axes.name != "3d":
        cells = plane(axes, patch, patch.values, cmap=scale.cmap, norm=scale.norm)
        return [cells, *_contours(axes, patch, scale)]
    patch = patch.refined(min(SMOOTH[patch.values.ndim] // max(patch.values.shape), 8))
    if patch.values.ndim == 1:
        ends = patch.corners().T
        kind: Any = Line3DCollection if space == 3 else LineCollection
        curve = kind(np.stack([ends[:-1], ends[1:]], 1), colors=scale.to_rgba(patch.values), linewidths=7)
        curve.set(capstyle="round", clip_on=False)
        behind = paint(axes, patch.bulk, scale) if patch.bulk and space == 2 else []
        behind += axes.plot(*ends.T, color=EDGE, linewidth=8.5, zorder=1) if space == 2 else []
        return [*behind, axes.add_collection(curve, autolim=False)]
    if patch.values.ndim == 2:
        mesh = sheet(replace(patch, values=patch.values.clip(low, high)))
    elif level is None:
        beyond = (patch.centres().T - box_of(patch).mean(axis=1)) * (1, -1, 1)
        mesh = skin(patch, -beyond.min(axis=-1).T + 0 * patch.values)
    else:
        mesh = skin(patch, patch.values - level)
    return [axes.add_artist(Shaded(mesh, scale))] if mesh.faces.size else []


def _contours(axes: Any, patch: Patch, scale: ScalarMappable) -> list[Artist]:
    """Between the bands of a scale that has them, and across the seam of a shape that closes."""
    if not isinstance(scale.norm, BoundaryNorm):
        return []
    values = np.pad(patch.values, [(0, int(each and bool(patch.curved))) for each in patch.wraps], "wrap")
    # At the lowest level lies a plateau, where the test held from the start, and rounding would draw on it.
    points, levels = patch.at(np.ix_(*map(np.arange, values.shape))), scale.norm.boundaries[1:]
    return [axes.contour(*points, values, levels, colors="white", linewidths=0.6, linestyles="solid")]


def plane(axes: Any, patch: Patch, shown: Array, **colouring: Any) -> Any:
    """Values, or colours, on the cells of a patch that lies in a plane."""
    if not patch.curved:
        return axes.imshow(shown, extent=box_of(patch).ravel(), **colouring)
    # Each cell is cut up, so that its sides can bend.
    times = max(1, SMOOTH[2] // max(patch.values.shape))
    shown, values = (each.repeat(times, 0).repeat(times, 1) for each in (shown, patch.values))
    return axes.pcolormesh(*replace(patch, values=values).corners(), shown, rasterized=True, **colouring)
