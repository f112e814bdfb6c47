"""Pictures, as [page, row, column] of brightness from 0 to 1, with their top at the greatest y."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import ExifTags, Image

from mpird.arrays import Array
from mpird.case.datafiles.axes import frame_index
from mpird.case.datafiles.stored import Request, Spans, Stored, StoredAxis, in_memory, stacked
from mpird.errors import InputError

ORIENTATIONS = {
    1: [[1, 0], [0, -1]],
    2: [[-1, 0], [0, -1]],
    3: [[-1, 0], [0, 1]],
    4: [[1, 0], [0, 1]],
    5: [[0, 1], [-1, 0]],
    6: [[0, -1], [-1, 0]],
    7: [[0, -1], [1, 0]],
    8: [[0, 1], [1, 0]],
}
"""For each value of TIFF's and Exif's tag, [[dx/dcolumn, dx/drow], [dy/dcolumn, dy/drow]]."""

_SCANNED_PIXELS = 2**18


def open_image(request: Request, pages: Sequence[int] = ()) -> Stored:
    """These pages, or else those that the case means. Each is decoded whole."""
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        try:
            image: Any = request.stack.enter_context(Image.open(path := request.data.path))
        except Image.DecompressionBombError:
            raise InputError(
                "the image is too large for every rank to decode; save it as TIFF or .npy"
            ) from None
    is_deep = image.format == "PNG" and ";16" in image.tile[0][3]
    # A photograph's further images are previews, and an animated PNG has a still of its own.
    is_stack = image.format not in ("PNG", "MPO") or request.data.frame is not None

    def samples(page: int) -> Stored:
        image.seek(page)
        if is_deep and not page:
            from imagecodecs import png_decode

            return in_memory(np.atleast_3d(png_decode(path.read_bytes())))  # Pillow cuts colour to 8 bits
        if image.mode.startswith("I"):
            return in_memory(np.atleast_3d(np.asarray(image)))
        grey = image.convert("RGBA").convert("LA") if image.has_transparency_data else image.convert("L")
        return in_memory(np.atleast_3d(np.asarray(grey)))

    count = getattr(image, "n_frames", 1) if is_stack else 1
    stack = stacked(pages or chosen_pages(request, {"pages": count}), samples)
    picture = brightness(request, stack, 255 if stack.dtype == np.uint8 else 65535)
    # Pillow has turned a TIFF already.
    turn = 1 if image.format == "TIFF" else image.getexif().get(ExifTags.Base.Orientation, 1)
    return oriented(picture, ORIENTATIONS.get(turn, ORIENTATIONS[1]))


def chosen_pages(request: Request, lengths: Mapping[str, int]) -> list[int]:
    """Which of the images, stacked along these axes, are meant: on a 3D lattice, one for each plane."""
    axes, frame = {name: length for name, length in lengths.items() if length > 1}, request.data.frame
    images = np.arange(math.prod(axes.values())).reshape([*axes.values()])
    shape = " by ".join(f"{length} along {name}" for name, length in axes.items())
    kind = f"it is a hyperstack of {shape}" if len(axes) > 1 else f"it is a stack of {images.size} images"
    is_volume = request.grid.dimensions == 3 and (len(axes) == 1 or "Z" in axes)
    # As [frame, plane].
    images = (
        np.moveaxis(images, [*axes].index("Z") if len(axes) > 1 else 0, -1)
        if is_volume
        else images[..., None]
    )
    if images.ndim > 2:
        raise InputError(f"{kind}; save the one channel or slice to read on its own")
    if images.ndim == 2 and frame is None:
        raise InputError(f"{kind}; choose one{' volume' * is_volume}: frame = 0 is the first, -1 the last")
    if images.ndim == 1 and is_volume and frame is not None:
        raise InputError("its images are the planes of one field, so there is no frame to choose")
    return list((frames := np.atleast_2d(images))[frame_index(frame or 0, len(frames))].tolist())


def oriented(picture: Stored, directions: ArrayLike) -> Stored:
    """The picture with its axes named and ordered by `directions`, as in ORIENTATIONS."""
    slopes = np.asarray(directions)
    is_sideways = abs(slopes[0, 1] * slopes[1, 0]) > abs(slopes[0, 0] * slopes[1, 1])
    runs = {"x": slopes[0, 1], "y": slopes[1, 0]} if is_sideways else {"y": slopes[1, 1], "x": slopes[0, 0]}
    axes = tuple(
        StoredAxis(name, in_memory(np.copysign(np.arange(length), slope)))
        for (name, slope), length in zip(runs.items(), picture.shape[1:], strict=True)
    )
    return replace(picture, axes=(StoredAxis("z"), *axes), has_frame_chosen=True)


def brightness(request: Request, samples: Stored, white: int) -> Stored:
    """The brightness of [page, row, column, sample], whose samples are grey or RGB, then perhaps opacity.

    Transparent pixels are 0. In a mask, the brighter half is inside, or if it is cut, that share of a pixel.
    """
    pages, height, width, count = samples.shape
    has_opacity = count in (2, 4)
    # The luma of ITU-R 601, in whole numbers so that grey comes out exact.
    weights = np.array([299, 587, 114] if count > 2 else [1])

    def layers(spans: Spans) -> tuple[Array, Array]:
        pixels = samples.read((*spans, slice(0, count))).astype(np.int64)
        opacity = pixels[..., -1] if has_opacity else np.ones((1, 1), np.int64)
        return pixels[..., : len(weights)] @ weights * opacity, opacity

    full = int(weights.sum()) * white * (white if has_opacity else 1)
    is_mask, layer, greatest = request.data.key == "grid.mask", 0, 0
    if is_mask or has_opacity:
        step, most_opaque, least_opaque = max(1, _SCANNED_PIXELS // width), 0, white
        for page, top in itertools.product(range(pages), range(0, height, step)):
            rows = slice(top, min(height, top + step))
            light, opacity = layers((slice(page, page + 1), rows, slice(0, width)))
            greatest = max(greatest, light.max())
            most_opaque, least_opaque = max(most_opaque, opacity.max()), min(least_opaque, opacity.min())
        if has_opacity and not greatest and not least_opaque:  # a black shape on nothing
            layer, full, greatest = 1, white, most_opaque

    def read(spans: Spans) -> Array:
        values = layers(spans)[layer]
        if is_mask and not request.grid.is_cut:
            return values > greatest // 2
        return values / (max(greatest, 1) if is_mask else full)

    return Stored((pages, height, width), np.dtype(float), read)
