"""The compiled Fourier transforms against NumPy's."""

from dataclasses import replace

import numpy as np
import pytest

from mpird.kernels.ir.machine import host
from mpird.transforms import compiled
from mpird.transforms.butterflies import radices
from mpird.transforms.compiled import BACKWARD, FORWARD, ComplexColumns, RealRows, RowFilter

GUARD = 64


def applied(transform, source, shape):
    """It must fill its target, and touch nothing around it."""
    padded = np.full(np.prod(shape) + 2 * GUARD, 7e7, source.dtype)
    target = padded[GUARD:-GUARD].reshape(shape)
    transform(source, target)
    assert (padded[:GUARD] == 7e7).all()
    assert (padded[-GUARD:] == 7e7).all()
    return target


def assert_as_numpy(cells, lines, precision):
    def compare(kind, sign, modes, source, expected):
        expected = np.ascontiguousarray(expected).view(float)
        found = applied(
            kind(cells, modes.shape[-1], precision, sign), source.astype(precision), expected.shape
        )
        bound = 8 * np.finfo(precision).eps * np.abs(expected).max(initial=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=bound)

    normal = np.random.default_rng(cells).normal
    modes = normal(size=(2, cells, 2 * lines))
    compare(ComplexColumns, FORWARD, modes, modes, np.fft.fft(modes.view(complex), axis=1))
    compare(ComplexColumns, BACKWARD, modes, modes, np.fft.ifft(modes.view(complex), axis=1))
    if cells % 2 == 0:
        values, modes = normal(size=(2, lines, cells)), normal(size=(2, lines, cells + 2))
        compare(RealRows, FORWARD, modes, values, np.fft.rfft(values))
        compare(RealRows, BACKWARD, modes, modes, np.fft.irfft(modes.view(complex)))


@pytest.mark.parametrize(("cells", "lines", "precision"), [(240, 11, "float64"), (8, 3, "float32")])
def test_the_results_are_numpys(cells, lines, precision):
    assert_as_numpy(cells, lines, precision)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("cells", "lines", "precision", "width"),
    [
        (4, 0, "float64", 8),
        (45, 1, "float64", 8),
        (50, 17, "float32", 8),
        (4096, 9, "float64", 8),
        (96, 5, "float64", 4),
        (54, 9, "float32", 4),
        (128, 3, "float64", 2),
    ],
)
def test_other_sizes_and_vector_widths(cells, lines, precision, width, monkeypatch):
    monkeypatch.setattr(compiled, "host", lambda: replace(host(), vector_width=width))
    assert_as_numpy(cells, lines, precision)


def test_a_length_with_a_large_prime_factor_has_no_radices():
    assert radices(240) == [8, 2, 3, 5]
    assert radices(14) == []


@pytest.mark.parametrize(("cells", "precision"), [(60, "float64"), (16, "float32")])
def test_a_filter_adds_to_its_rows_alone(cells, precision):
    random, rows = np.random.default_rng(0), np.array([0, 1, 2, 5, 8])
    source, target = random.normal(size=(2, 9, cells + 3)).astype(precision)
    gains, expected = random.normal(size=(5, cells // 2 + 1)), target.copy()
    expected[rows, :cells] += 0.3 * np.fft.irfft(gains * np.fft.rfft(source[rows, :cells]))
    RowFilter(cells, precision, gains, rows * (cells + 3)).add(source, target, 0.3)
    np.testing.assert_allclose(target, expected, rtol=0, atol=30 * np.finfo(precision).eps)
