"""The look that all figures share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from PIL import Image

from mpird.errors import InputError

INK, MEASURED, PREDICTED, BAND, OUTSIDE = "#1c2330", "#d1495b", "#00688b", "#f6e7c1", "#e4e6ea"
COLOUR_MAP, EDGE = "magma", "#6b7280"
DOTS_PER_INCH = 150
CHART_WIDTH, PANEL_WIDTH = 9.4, 6.5
"""In inches. A chart takes the page's width, and a picture of a square lattice half of it."""


class NoSuchPicture(InputError):
    """This run has nothing of the kind to show. The report then leaves it out."""


@contextmanager
def styled() -> Iterator[None]:
    """Use as a decorator of whatever makes or draws a figure."""
    settings = {
        "font.size": 10,
        "text.color": INK,
        "axes.edgecolor": EDGE,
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


class StyledFigure(Figure):
    """Keeps the shared look wherever it is saved, and shows itself in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **settings: Any) -> None:
        with styled():
            super().savefig(*arguments, **settings)

    def _repr_png_(self) -> bytes:
        self.savefig(stream := BytesIO(), format="png", dpi=100)
        return stream.getvalue()


def new_figure(width: float = CHART_WIDTH, height: float = 3.8) -> Figure:
    return StyledFigure((width, height), DOTS_PER_INCH, layout="compressed")


@cache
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
    if path.suffix.lower() == ".png":
        pixels(figure).save(path, compress_level=3, dpi=(figure.dpi,) * 2)
    else:
        figure.savefig(path)
    return path


def pixels(figure: Figure) -> Image.Image:
    """`savefig` would go through a figure twice, once for its layout."""
    drawn, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return Image.frombytes("RGBA", size, drawn).convert("RGB")


def colour_bar(figure: Figure, panels: Sequence[Any], scale: ScalarMappable, name: str) -> None:
    """Beside the panels, or below a strip. A profile has its values on its own axis."""
    if (first := panels[0]).get_aspect() == "auto" and first.name != "3d":
        first.set_ylabel(name)
    elif first.name == "3d":
        figure.colorbar(scale, ax=panels, label=name, shrink=0.6, pad=0.08 / len(panels))
    elif len(panels) == 1 and first.get_data_ratio() < 0.3:
        figure.set_figheight(figure.get_figheight() + 0.7)
        figure.colorbar(scale, ax=panels, label=name, location="bottom", shrink=0.5, aspect=30, fraction=1)
    else:
        figure.colorbar(scale, ax=panels, label=name, aspect=25, pad=0.02)
