"""The contact sheet of a sweep. Pillow pastes it together: an Axes for each tile would take seconds."""

import math
import textwrap
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap
from PIL import Image, ImageDraw, ImageFont

from mpird.display import profile
from postprocess.members import Thumbnail
from postprocess.pictures.style import COLOUR_MAP, INK, OUTSIDE, PREDICTED, colour_map

WIDTH, GAP, LINE = 1410, 12, 19
"""In pixels: the sheet, which is as wide as the report's charts; between tiles; a line of text."""
QUIET, UNIFORM = "#586172", "#9ca3af"


def range_text(low: float, high: float) -> str:
    """With enough digits to tell the ends apart."""
    size = max(abs(low), abs(high))
    digits = min(5, 2 + math.ceil(math.log10(1.01 * size / (high - low)))) if high > low else 3
    return f"{low:.{digits}g} to {high:.{digits}g}"


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    path = Path(matplotlib.get_data_path()) / "fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


def contact_sheet(rows: Sequence[Sequence[Thumbnail | None]], species: str) -> Image.Image:
    """Rows of tiles from the top down. Each tile has its own colour range, which is written below it."""
    tiles = [each for row in rows for each in row if each]
    columns = max(map(len, rows))
    side = min(max(WIDTH // columns, 117), 340) - GAP
    font = _font(15 if side > 160 else 12)
    letters = int(side / (0.58 * font.size))
    labels = {
        each.label: [line for part in each.label.split("\n") for line in textwrap.wrap(part, letters)][:4]
        for each in tiles
    }
    lines = [each.values is not None and len(each.values) == 1 for each in tiles]
    tall = round(
        side * min(max(0.6 if line else each.aspect for each, line in zip(tiles, lines, strict=True)), 1.5)
    )
    above, top = LINE * max(map(len, labels.values())), 0 if any(lines) else 3 * LINE
    pitch = above + max(tall, 2) + 2 * LINE + 2 * GAP
    sheet = Image.new("RGB", (max(WIDTH, columns * (side + GAP)), top + pitch * len(rows)), "white")
    pen, colours = ImageDraw.Draw(sheet), colour_map(COLOUR_MAP)
    if top:
        sheet.paste(Image.fromarray(colours(np.linspace([0] * LINE, 1, 255).T, bytes=True)), (0, 4))
        key = f"{species}, from lowest to highest in each tile, as written below it. Grey is uniform."
        pen.text((270, 4), key, INK, _font(17))
    for down, row in enumerate(rows):
        for across, each in enumerate(row):
            if each is None:
                continue
            x, y = across * (side + GAP), top + down * pitch + above
            sheet.paste(_tile(each, side, max(tall, 2), colours), (x, y))
            ends = each.ends
            values = "" if ends is None else f"{ends[1]:.4g}" if each.flat else range_text(*ends)
            for place, text in enumerate(reversed(labels[each.label]), 1):
                pen.text((x, y - place * LINE), text, INK, font)
            for place, text in enumerate((each.note, values)):
                pen.text((x, y + tall + 2 + place * LINE), text, QUIET, font)
    return sheet


def _tile(thumbnail: Thumbnail, width: int, height: int, colours: Colormap) -> Image.Image:
    values, ends = thumbnail.values, thumbnail.ends
    if values is None or ends is None:
        return Image.new("RGB", (width, height), OUTSIDE)
    varies = ends[1] > ends[0] and not thumbnail.flat
    shares = (values - ends[0]) / (ends[1] - ends[0]) if varies else 0 * values + 0.5
    if len(values) == 1:
        line: Image.Image = profile(shares[0], width, height, PREDICTED, OUTSIDE)
        return line
    colours = colours if varies else ListedColormap([UNIFORM]).with_extremes(bad=OUTSIDE)
    image = Image.fromarray(colours(shares[::-1], bytes=True))
    across = min(width, height / thumbnail.aspect)
    size = max(round(across), 1), max(round(across * thumbnail.aspect), 1)
    return image.convert("RGB").resize(size, Image.Resampling.BOX)
