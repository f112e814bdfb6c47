"""Pictures of one frame, and movies of them."""

import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from imageio_ffmpeg import get_ffmpeg_exe
from matplotlib.animation import FFMpegWriter
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image
from PIL.ImageOps import contain, invert
from tqdm import tqdm

from mpird.errors import InputError, RunError
from mpird.storage.reading import Frame
from postprocess import views
from postprocess.measures.pattern import middle_level
from postprocess.measures.survey import Survey
from postprocess.pictures.painting import SMOOTH, box_of, paint, panel, panels, plane
from postprocess.pictures.scene import Scene
from postprocess.pictures.style import (
    MEASURED,
    OUTSIDE,
    NoSuchPicture,
    StyledFigure,
    colour_bar,
    pixels,
    styled,
)

_PALETTES = "split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1:dither=none"
"""One for each frame, so that the encoder need not hold them all."""
ENCODINGS = {".mp4": ("h264", "-crf 15"), ".gif": ("gif", f"-filter_complex {_PALETTES}")}


def _repainted(scene: Scene, style: str, frames: Sequence[Frame]) -> Iterator[Figure]:
    """One figure of the scene's first species, with each frame in turn, on one scale and in one box."""
    name, outline, raised = scene.species[0], scene.outline(), style == "surface"
    if (raised and outline.values.ndim < 2) or (style == "isosurface" and outline.values.ndim < 3):
        raise NoSuchPicture(f"the style {style} needs a {3 - raised}D region, two cells or more each way")
    solid = style.endswith("surface") and outline.values.ndim == 3
    parts, most = [scene] if solid else scene.slices(), 2 * SMOOTH[2] if raised and not solid else None
    patches = [part.patch(frames[-1], most) for part in parts]
    earlier = (part.patch(frame, most).values for frame in frames[:-1] for part in parts)
    scale = scene.scale(each for arrays in (earlier, (patch.values for patch in patches)) for each in arrays)
    level = scene.level if solid else None
    if solid and level is None:
        level = middle_level(patches[0].values)
    if style == "isochrones":
        scale.set_norm(BoundaryNorm(MaxNLocator(14).tick_values(*scale.get_clim()), scale.cmap.N))
    times = [frames[at].time for at in views.spread(len(frames), 16)]
    boxes = [np.vstack([box_of(each, times), *[scale.get_clim()] * raised])[:3] for each in patches]
    figure = panels(patches, boxes)
    places, drawn = list(figure.axes), list[Any]()
    colour_bar(figure, places, scale, name)
    for frame in frames:
        while drawn:
            drawn.pop().remove()
        for axes, part, last in zip(places, parts, patches, strict=True):
            patch = last if frame is frames[-1] else part.patch(frame, most)
            drawn += paint(axes, patch, scale, level)
            axes.set_title(f"{name}{'' if level is None else f' above {level:.4g}'} at {part.title(patch)}")
        yield figure


@styled()
def picture(scene: Scene, frame: Frame, style: str = "field") -> Figure:
    return next(_repainted(scene, style, [frame]))


@styled()
def tip_paths(survey: Survey, tips: Sequence[Mapping[str, Any]]) -> Figure:
    """Over the last frame, with a ring where each tip is now."""
    if not tips:
        raise NoSuchPicture(
            "no tips were found: they need a surface, and two species that turn about a point"
        )
    scene = Scene(survey.run, (survey.species,), survey.region)
    figure, outline = picture(scene, scene.run.frames[-1]), scene.outline()
    low, length = (each[outline.free] for each in (np.min(outline.bounds, 1), np.ptp(outline.bounds, 1)))
    for _, path in groupby(sorted(tips, key=itemgetter("path")), itemgetter("path")):
        places = [[tip["time"], *(tip["xyz"[axis]] for axis in outline.free)] for tip in path]
        shares = (np.array(places)[:, 1:] - low) / length
        # A line is broken where it crosses a periodic edge.
        jumps = np.abs(np.diff(shares, axis=0)).max(1) > 0.5
        shares = np.insert(shares, 1 + np.flatnonzero(jumps), np.nan, 0)
        points, now = outline.at(list(2 * shares.T[::-1] - 0.5)), places[-1][0] == outline.time
        figure.axes[0].plot(
            *points, "o-", color="cyan", lw=0.9, mfc="none", markevery=[-1] if now else [], zorder=4
        )
    return figure


@styled()
def overlay(scene: Scene, frame: Frame) -> Figure:
    """The first species in cyan and the second in magenta, added like light."""
    scene = scene.slices()[0]
    pair = [scene.patch(frame, which=at) for at in range(len(scene.species))[:2]]
    if [(each.values.ndim, each.space) for each in pair] != [(2, 2)] * 2:
        raise NoSuchPicture("an overlay needs two species in a 2D plane")
    figure = panels(pair[:1])
    axes, dark = figure.axes[0], np.ones((*pair[0].values.shape, 3))
    for name, patch, colour in list(zip(scene.species, pair, ("cyan", "magenta"), strict=False))[::-1]:
        norm = scene.scale([patch.values]).norm
        dark *= 1 - np.asarray(norm(np.nan_to_num(patch.values))).clip(0, 1)[..., None] * to_rgb(colour)
        shades = LinearSegmentedColormap.from_list(colour, ["black", colour])
        colour_bar(figure, [axes], ScalarMappable(norm, shades), name)
    plane(axes, pair[0], np.where(np.isnan(pair[0].values)[..., None], to_rgb(OUTSIDE), 1 - dark))
    axes.set_title(f"{' and '.join(scene.species[:2])} at {scene.title(pair[0])}")
    return figure


def thumbnail(scene: Scene, frame: Frame, width: int, height: int) -> Image.Image:
    """With no axes, and at most this large. A flat volume is drawn as an isosurface."""
    patch = scene.patch(frame, None if len(scene.region) > 2 else max(width, height))
    scale = scene.scale([patch.values])
    if patch.space == 2 and not patch.curved:
        # Axes for each tile of a sweep would take seconds.
        sides = np.ptp(box_of(patch), axis=1)
        size = np.rint(sides * min(np.divide((width, height), sides))).clip(1).astype(int).tolist()
        image = Image.fromarray(scale.to_rgba(patch.values[::-1], bytes=True)).convert("RGB")
        return image.resize(size, Image.Resampling.BOX)
    with styled():
        figure = StyledFigure((2.5, 2.5), max(width, height) * patch.space / 2.5)
        axes = panel(figure, figure.add_gridspec(left=0.02, right=0.98, bottom=0.02, top=0.98)[0], patch)
        axes.set_axis_off()
        solid = patch.values.ndim == 3 and not (patch.curved or scene.limits)
        paint(axes, patch, scale, middle_level(patch.values) if solid else None)
        image = pixels(figure)
    # A shape fills only a part of its axes, so it is drawn large and cut out.
    return contain(image.crop(invert(image).getbbox()) if patch.space > 1 else image, (width, height))


def bare(scene: Scene, frame: Frame, path: Path) -> Path:
    """A PNG with one pixel a cell, y upward, transparent outside a mask. Of a volume, one plane."""
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: a bare image's name must end in .png")
    source, region = frame[scene.species[0]], scene.region
    region = region.middle(0) if min(map(len, region)) > 1 and len(region) == 3 else region
    scale = scene.scale(views.read(source, strip) for strip in views.strips(region))
    shades = (
        254 * np.asarray(scale.norm(views.read(source, each))).clip(0, 1) for each in views.strips(region)
    )
    cells = np.concatenate([np.nan_to_num(np.rint(each), nan=255).astype(np.uint8) for each in shades])
    image = Image.fromarray((cells if cells.ndim == 2 else np.atleast_2d(cells.squeeze()))[::-1])
    image.putpalette(scale.cmap(np.append(np.linspace(0, 1, 255), np.nan), bytes=True)[:, :3].tobytes())
    path.parent.mkdir(parents=True, exist_ok=True)
    image.save(path, transparency=255)
    return path


@styled()
def movie(scene: Scene, style: str, path: Path, frames_per_second: float = 12) -> Path:
    """Of every frame, with a bar that shows the time. Only a whole movie replaces the file."""
    if (suffix := path.suffix.lower()) not in ENCODINGS:
        raise InputError(f"{path}: a movie's name must end in .mp4 or .gif")
    frames, (codec, options) = scene.run.frames, ENCODINGS[suffix]
    figure = next(figures := _repainted(scene, style, frames))
    # The layout is worked out once, so that the picture keeps still.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    bar = [Rectangle((0, 0), 1, 0.05 / figure.get_figheight(), color=each) for each in (OUTSIDE, MEASURED)]
    for each in bar:
        figure.add_artist(each)
    rate: Any = frames_per_second
    writer = FFMpegWriter(rate, codec, extra_args=["-xerror", *options.split()])
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".movie-", dir=path.absolute().parent) as scratch:
        partial, why = Path(scratch, f"movie{suffix}"), "took no frames"
        try:
            matplotlib.rcParams["animation.ffmpeg_path"] = get_ffmpeg_exe()
            with suppress(BrokenPipeError), writer.saving(figure, partial, 150 if codec == "h264" else 90):
                for frame in tqdm(frames, "movie", unit="frame", leave=False, disable=None):
                    bar[1].set_width(frame.time / (frames[-1].time or 1))
                    writer.grab_frame()
                    next(figures, None)
                why = ""
        except subprocess.CalledProcessError as error:
            why = f"failed with status {error.returncode}"
        except RuntimeError as error:
            why = f"did not run: {error}"
        if why or not partial.exists():
            raise RunError(f"{path} was not written: ffmpeg {why or 'wrote nothing'}")
        partial.replace(path)
    return path
