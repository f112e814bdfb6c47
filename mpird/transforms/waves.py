"""The transform along one axis, on lines that a rank holds whole.

All arrays are real: a complex number is two neighbours along x. Where `compiled` has no transform, NumPy's
and SciPy's give the same results, so that module can be skipped.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.transforms.butterflies import radices
from mpird.transforms.compiled import BACKWARD, FORWARD, ComplexColumns, RealRows

Shape = tuple[int, ...]

# With fewer lines, or fewer cells in all, compiling a transform costs more than it saves.
FEWEST_LINES, FEWEST_CELLS = 64, 4096


class Stage(NamedTuple):
    forward: Callable[[Array, Array], object]
    backward: Callable[[Array, Array], object]
    shape: Shape
    """Of what `forward` writes."""
    in_place: bool
    """Whether source and target may be one array."""


def paired(values: Array) -> Array:
    return values.view(np.complex128 if values.itemsize == 8 else np.complex64)


def repays_compiling(cells: Sequence[int], axis: int) -> bool:
    return math.prod(cells) >= max(FEWEST_CELLS, FEWEST_LINES * cells[axis]) and bool(radices(cells[axis]))


def wall_stage(waves: Sequence[tuple[str, int, float]], axis: int, shape: Shape) -> Stage:
    """Sines or cosines, as `wall_waves` gives them for each species."""
    import scipy.fft  # Slow to import, and periodic lattices do without it.

    def apply(prefix: str, source: Array, target: Array) -> None:
        # NumPy skips these copies where both sides are the same memory.
        target[...] = source
        for (name, kind, _), lines in zip(waves, target, strict=True):
            lines[...] = getattr(scipy.fft, prefix + name)(lines, kind, axis=-1 - axis, overwrite_x=True)

    return Stage(partial(apply, ""), partial(apply, "i"), shape, True)


def fourier_stage(cells: int, axis: int, shape: Shape, precision: str, real: bool, compiled: bool) -> Stage:
    """From `real` values the negative wavenumbers are left out."""
    if real:
        counts = list(shape)
        counts[-1 - axis] = cells // 2 + 1
        shape = *counts[:-1], 2 * counts[-1]
    if compiled and (axis == 0 == cells % 2 if real else axis > 0):
        kind, width = RealRows if real else ComplexColumns, math.prod(shape[-max(axis, 1) :])
        there, back = (kind(cells, width, precision, sign) for sign in (FORWARD, BACKWARD))
        return Stage(there, back, shape, not real)
    # NumPy has the same pocketfft as SciPy, but can write into a given array, which saves as much in page
    # faults as the transform costs. It takes float32 through float64, unless it has a factor to apply.
    options: dict[str, Any] = {
        "n": cells,
        "axis": -1 - axis,
        "norm": "ortho" if precision == "float32" else None,
    }
    forward, backward = (np.fft.rfft, np.fft.irfft) if real else (np.fft.fft, np.fft.ifft)
    view = np.asarray if real else paired
    return Stage(
        lambda values, modes: forward(view(values), out=paired(modes), **options),
        lambda modes, values: backward(paired(modes), out=view(values), **options),
        shape,
        not real,
    )


def twiddle_stage(turns: Array, shape: Shape, precision: str) -> Stage:
    """Turns each complex number back by so many whole turns."""
    factors = paired(np.exp(-2j * np.pi * turns).view(float).astype(precision))
    return Stage(
        lambda source, target: np.multiply(paired(source), factors, out=paired(target)),
        lambda source, target: np.divide(paired(source), factors, out=paired(target)),
        shape,
        True,
    )
