"""TIFF and GeoTIFF files, through tifffile, strip by strip or tile by tile."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile

from mpird.arrays import Array
from mpird.case.datafiles.cf import unpacked
from mpird.case.datafiles.images import ORIENTATIONS, brightness, chosen_pages, open_image, oriented
from mpird.case.datafiles.stored import Request, Spans, Stored, chunked, in_memory, mapped, stacked
from mpird.errors import InputError

Page = Any
"""One of tifffile's."""

_OPACITY = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_JPEG = (PHOTOMETRIC.YCBCR, COMPRESSION.JPEG)  # which tifffile decodes to RGB


def open_tiff(request: Request) -> Stored:
    path = request.data.path
    pages, count = _pages(request, path)
    pictures = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]
    first = pictures[0]
    bands = first.samplesperpixel - sum(each in _OPACITY for each in first.extrasamples)
    masks = [page for page in pages if page.is_mask and not page.is_reduced]
    if (beside := Path(f"{path}.msk")).exists():
        masks = _pages(request, beside)[0][:1]
    is_colour = first.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
    is_picture = (
        first.sampleformat == 1
        and np.max(first.bitspersample) <= 16
        and not _attributes(path, first, 0)
        and (is_colour or (bands == 1 and not masks))
    )
    bands = 1 if is_picture else bands
    series, count = first.parent.series[0], count or len(pictures)
    further = {axis: n for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS"}
    is_one_stack = count <= max(further.values(), default=count) or sum(n > 1 for n in further.values()) < 2
    chosen = chosen_pages(request, ({"pages": count} if is_one_stack else further) | {"bands": bands})

    def page_of(image: int) -> Page:
        return pictures[min(image // bands, len(pictures) - 1)]

    def samples(image: int) -> Stored:
        return _samples(path, page_of(image), max(0, image // bands + 1 - len(pictures)))

    def measurements(image: int) -> Stored:
        page, band = page_of(image), image % bands
        stored = unpacked(replace(_band(samples(image), band), attributes=_attributes(path, page, band)))
        has_opacity = page.extrasamples and page.extrasamples[-1] in _OPACITY
        return _masked(stored, _band(samples(image), page.samplesperpixel - 1)) if has_opacity else stored

    def mask(image: int) -> Stored:
        """A mask follows its picture."""
        for each in masks:
            if each.parent is not first.parent or each.index > page_of(image).index:
                return _band(_samples(Path(each.parent.filehandle.path), each), 0)
        return in_memory(np.broadcast_to(True, samples(image).shape[:2]))

    page = page_of(chosen[0])
    if not is_picture:
        stored = stacked(chosen, measurements)
    elif is_colour and page.photometric != PHOTOMETRIC.RGB and (page.photometric, page.compression) != _JPEG:
        # Pillow knows the other colour spaces.
        return open_image(request, [page_of(image).index for image in chosen])
    else:
        stored = _picture(request, page, stacked(chosen, samples))
    return oriented(_masked(stored, stacked(chosen, mask)) if masks else stored, _directions(path, page))


def _pages(request: Request, path: Path) -> tuple[list[Page], int]:
    """The pages; and how many there are if, as in ImageJ's large stacks, only the first has tags."""
    # tifffile logs damage, and goes on with the pages before it.
    records: list[logging.LogRecord] = []
    log = logging.getLogger("tifffile")
    log.addFilter(records.append)  # type: ignore[arg-type]
    request.stack.callback(log.removeFilter, records.append)  # type: ignore[arg-type]
    file: Any = request.stack.enter_context(TiffFile(path))
    pages, series = list(file.pages), file.series
    for record in records:
        if record.levelno >= logging.ERROR or "corrupted file" in record.getMessage() or not pages:
            raise InputError(f"it is damaged ({re.sub('<.*?> ', '', record.getMessage())})")
    return pages, series[0].size // pages[0].size if series[0].is_truncated else 0


def _samples(path: Path, page: Page, later: int = 0) -> Stored:
    """A page as [row, column, sample], or the one that lies `later` places after it."""
    planes, depth, height, width, count = page.shaped
    if depth > 1 or page.dtype is None:
        raise InputError("its pages are volumes, or have samples of an unknown type")
    shape, dtype = (planes, height, width, count), page.dtype
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)

    def load(plane: int, down: int, across: int, _: int) -> Array:
        index = (plane * math.ceil(height / rows) + down) * math.ceil(width / columns) + across
        if not page.databytecounts[index]:  # GDAL's sparse files leave out what is all no-data
            return np.full((1, rows, columns, count), float(page.tags.valueof("GDAL_NODATA", 0)), dtype)
        page.parent.filehandle.seek(page.dataoffsets[index])
        packed = page.parent.filehandle.read(page.databytecounts[index])
        values = np.asarray(page.decode(packed, index, jpegtables=page.jpegtables)[0])
        if page.compression == COMPRESSION.LERC and dtype.kind == "f":
            from imagecodecs import lerc_decode

            # LERC keeps NaN as a mask, which tifffile drops.
            valid = lerc_decode(packed, masks=True)[1]
            values = values if valid is None else np.where(np.atleast_3d(valid), values, np.nan)
        return values

    if page.is_final and all(page.databytecounts):
        start = page.dataoffsets[0] + later * page.nbytes
        stored = mapped(path, start, shape, dtype.newbyteorder(page.parent.byteorder))
    else:
        stored = chunked(shape, dtype, (1, rows, columns, count), load)

    def read(spans: Spans) -> Array:
        if planes > 1:
            return np.moveaxis(stored.read((spans[2], *spans[:2], slice(0, 1)))[..., 0], 0, 2)
        return np.asarray(stored.read((slice(0, 1), *spans))[0])

    return Stored((height, width, planes * count), dtype, read)


def _band(samples: Stored, band: int) -> Stored:
    span = slice(band, band + 1)
    return Stored(samples.shape[:2], samples.dtype, lambda spans: samples.read((*spans, span))[..., 0])


def _masked(stored: Stored, mask: Stored) -> Stored:
    def read(spans: Spans) -> Array:
        return np.where(mask.read(spans), stored.read(spans), np.nan)

    return replace(stored, dtype=np.dtype(float), read=read, missing="no data")


def _picture(request: Request, page: Page, samples: Stored) -> Stored:
    white = 2 ** int(np.max(page.bitspersample)) - 1
    shades = np.arange(white + 1)[:: -1 if page.photometric == PHOTOMETRIC.MINISWHITE else 1]
    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = Image.fromarray((page.colormap.T[None] >> 8).astype(np.uint8))
        white, shades = 255, np.asarray(palette.convert("L"))[0]
    # Associated opacity is in the colours already.
    count = page.samplesperpixel - len(page.extrasamples) + (page.extrasamples[:1] == _OPACITY[1:])

    def read(spans: Spans) -> Array:
        pixels = samples.read(spans).astype(np.int64)
        pixels[..., 0] = shades[pixels[..., 0]]
        return pixels

    return brightness(request, replace(samples, shape=(*samples.shape[:3], count), read=read), white)


def _attributes(path: Path, page: Page, band: int) -> dict[str, str]:
    """GDAL's no-data value, scale and offset, from its tags or the file beside, under CF's names."""
    tags = ElementTree.fromstring(page.tags.valueof("GDAL_METADATA", "<none/>"))
    beside = Path(f"{path}.aux.xml")
    extra = ElementTree.parse(beside).getroot() if beside.exists() else tags
    own = {
        "NoDataValue": ("_FillValue", page.tags.valueof("GDAL_NODATA")),
        "Scale": ("scale_factor", tags.findtext(f"Item[@role='scale'][@sample='{band}']")),
        "Offset": ("add_offset", tags.findtext(f"Item[@role='offset'][@sample='{band}']")),
    }
    found = {
        name: extra.findtext(f"PAMRasterBand[@band='{band + 1}']/{key}", value)
        for key, (name, value) in own.items()
    }
    return {name: value for name, value in found.items() if value}


def _directions(path: Path, page: Page) -> Any:
    """How x and y change from column to column and from row to row."""
    if (matrix := page.tags.valueof("ModelTransformationTag")) is not None:
        return np.reshape(matrix, (4, 4))[:2, :2]
    if (scale := page.tags.valueof("ModelPixelScaleTag")) is not None:
        if scale[1] < 0:
            raise InputError("its y scale is negative, which GDAL and the standard take opposite ways")
        return [[scale[0], 0], [0, -scale[1]]]
    if (world := path.with_suffix(".tfw")).exists():
        return np.loadtxt(world)[:4].reshape(2, 2).T
    return ORIENTATIONS.get(page.tags.valueof("Orientation"), ORIENTATIONS[1])
