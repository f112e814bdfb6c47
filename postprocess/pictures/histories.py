"""Pictures of one species over time."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpird.arrays import Array
from mpird.storage.reading import Frame
from postprocess import views
from postprocess.checks.events import event_times
from postprocess.measures.patches import Patch
from postprocess.pictures.painting import box_of, paint, panels
from postprocess.pictures.scene import Scene
from postprocess.pictures.style import colour_bar, colour_map, new_figure, styled


def _over_time(scene: Scene, most: int) -> list[Frame]:
    """Frames from first to last, closer together while the picture changes quickly."""
    frames = [scene.run.frames[at] for at in views.spread(len(scene.run.frames), 100)]
    if len(frames) <= most:
        return frames
    middle = views.window(scene.region, cells=2**14)
    values = np.nan_to_num([views.read(frame[scene.species[0]], middle).ravel() for frame in frames])
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)
    progress = np.append(0, np.cumsum(steps + (0.3 * steps.mean() or 1)))
    chosen, order = progress.searchsorted(np.linspace(0, progress[-1], most)), np.arange(most)
    # No frame twice.
    return [frames[at] for at in np.maximum.accumulate(chosen - order).clip(0, len(frames) - most) + order]


def _along(line: Patch) -> tuple[Array, str]:
    """Where its cells' faces are, and what that is called. A curve is straightened."""
    if len(corners := line.corners()) == 1:
        return corners[0], "X" if line.curved else "xyz"[line.free[0]]
    steps = np.linalg.norm(np.diff(corners), axis=0)
    return np.append(0, steps.cumsum()), f"distance along {'xyz'[line.free[0]]}"


@styled()
def montage(scene: Scene, most: int = 8) -> Figure:
    """The first species over time, on one colour scale. Of a line, its profiles."""
    scene = scene.slices()[0]
    side = {1: 1024, 2: 512, 3: 48}[scene.outline().values.ndim]
    name, patches = scene.species[0], [scene.patch(frame, side) for frame in _over_time(scene, most)]
    if patches[0].values.ndim == 1:
        figure = new_figure(height=3.4)
        axes = figure.subplots()
        colours = colour_map(scene.colours)(np.linspace(0.85, 0.05, len(patches)))
        for patch, colour in zip(patches, colours, strict=True):
            faces, label = _along(patch)
            axes.plot((faces[1:] + faces[:-1]) / 2, patch.values, color=colour, label=f"t = {patch.time:.4g}")
        axes.set(xlabel=label, ylabel=name, xmargin=0, ylim=scene.limits)
        figure.legend(loc="outside right upper")
        return figure
    figure = panels(patches, [box_of(patches[0], (each.time for each in patches))] * len(patches), bare=True)
    scale = scene.scale(each.values for each in patches)
    for axes, patch in zip(figure.axes, patches, strict=True):
        paint(axes, patch, scale)
        axes.set_title(f"t = {patch.time:.5g}", fontsize=9)
    colour_bar(figure, figure.axes, scale, name)
    return figure


@styled()
def space_time(scene: Scene) -> Figure:
    """The first species over time, along the line through the region's middle, at its true length."""
    name, run, free = scene.species[0], scene.run, scene.outline().free
    scene = replace(scene, region=scene.region.middle(*(len(scene.region) - 1 - axis for axis in free[1:])))
    lines = [scene.patch(run.frames[at]) for at in views.spread(len(run.frames), 600)]
    times, values = np.array([each.time for each in lines]), np.array([each.values for each in lines])
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, [times[-1] or 1.0]])
    faces = np.array([_along(replace(lines[0], time=time))[0] for time in edges])
    figure, scale = new_figure(height=4.2), scene.scale([values])
    axes: Any = figure.subplots()
    axes.pcolormesh(
        faces, edges[:, None] + 0 * faces, values, cmap=scale.cmap, norm=scale.norm, rasterized=True
    )
    for time in event_times(run):
        axes.axhline(time, color="white", linestyle=":", linewidth=0.9)
    axes.set(xlabel=_along(lines[0])[1], ylabel="t", title=name + lines[0].cut)
    figure.colorbar(scale, ax=axes, label=name, aspect=28, pad=0.02)
    return figure
