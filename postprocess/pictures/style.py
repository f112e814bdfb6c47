"""The look that all figures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from mpird.errors import InputError

INK, MEASURED, PREDICTED, BAND, OUTSIDE = "#1c2330", "#d1495b", "#00688b", "#f6e7c1", "#e4e6ea"
COLOUR_MAP = "magma"
DOTS_PER_INCH = 150


@contextmanager
def styled() -> Iterator[None]:
    """Use as a decorator of whatever makes or draws a figure."""
    settings = {
        "font.size": 10,
        "text.color": INK,
        "axes.edgecolor": "#6b7280",
        "axes.labelcolor": INK,
        "axes.linewidth": 0.7,
        "axes.titlesize": 10.5,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-4, 5),
        "xtick.color": "#4b5563",
        "ytick.color": "#4b5563",
        "legend.frameon": False,
        "legend.fontsize": 9,
        "lines.linewidth": 1.6,
        "image.origin": "lower",
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float = 6.4, height: float = 3.8) -> Figure:
    return Figure((width, height), DOTS_PER_INCH, layout="compressed")


def colour_map(name: str) -> Colormap:
    if name not in matplotlib.colormaps:
        raise InputError(
            f"there is no colour map {name!r}; try viridis, magma, gray or another of Matplotlib's"
        )
    return matplotlib.colormaps[name].with_extremes(bad=OUTSIDE)


@styled()
def save(figure: Figure, path: Path) -> Path:
    """In the format that the name ends with."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise InputError(f"{path}: a figure's name must end in .png, .pdf, .svg or .jpg")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, bbox_inches=None if figure.get_layout_engine() else "tight")
    return path
