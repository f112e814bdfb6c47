"""Generated code for a complex FFT of several lines at once, one in each lane of a vector.

Stockham's passes read one buffer and write the other, in an order that needs no bit reversal. A pass of
radix r sees `stride` interleaved sequences of length r m, and leaves r times as many of length m:

    x[q + stride (p + j m)], j < r   --DFT of r points, then twiddles-->   y[q + stride (r p + k)], k < r
"""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpird.kernels.ir.program import Index, Memory, Program
from mpird.kernels.ir.values import Operand, Value

RADICES = (8, 4, 2, 3, 5)


@dataclass(frozen=True)
class Complex:
    real: Value
    imaginary: Value

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imaginary + other.imaginary)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imaginary - other.imaginary)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imaginary)

    def scaled(self, factor: Operand) -> Complex:
        return Complex(self.real * factor, self.imaginary * factor)

    def quarter_turned(self, sign: int) -> Complex:
        return Complex(-self.imaginary, self.real) if sign > 0 else Complex(self.imaginary, -self.real)

    def times(self, real: Operand, imaginary: Operand) -> Complex:
        return Complex(
            self.real.call("fmuladd", real, -(self.imaginary * imaginary)),
            self.real.call("fmuladd", imaginary, self.imaginary * real),
        )


Read = Callable[[Index], Complex]
Write = Callable[[Index, Complex], None]


@dataclass(frozen=True)
class Buffer:
    """Each element is a vector of real parts, then a vector of imaginary parts."""

    start: Memory
    lanes: int

    def read(self, index: Index) -> Complex:
        place = self.start + index * (2 * self.lanes)
        return Complex(place.load(self.lanes), (place + self.lanes).load(self.lanes))

    def write(self, index: Index, value: Complex) -> None:
        place = self.start + index * (2 * self.lanes)
        place.store(value.real)
        (place + self.lanes).store(value.imaginary)


def radices(length: int) -> list[int]:
    """Empty if the length has a larger prime factor."""
    found = []
    for radix in RADICES:
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if length == 1 else []


def _rotated(value: Complex, power: int, count: int, sign: int) -> Complex:
    """Times exp(sign 2 pi i power / count)."""
    if power % count == 0:
        return value
    if 4 * power == count:
        return value.quarter_turned(sign)
    root = cmath.exp(sign * 2j * cmath.pi * power / count)
    return value.times(root.real, root.imag)


def _butterfly(values: Sequence[Complex], sign: int) -> list[Complex]:
    """The DFT of a few points, in registers."""
    count = len(values)
    if count % 2:
        return [
            sum((_rotated(values[j], j * k % count, count, sign) for j in range(1, count)), values[0])
            for k in range(count)
        ]
    even = _butterfly(values[::2], sign)
    odd = [_rotated(each, k, count, sign) for k, each in enumerate(_butterfly(values[1::2], sign))]
    pairs = list(zip(even, odd, strict=True))
    return [left + right for left, right in pairs] + [left - right for left, right in pairs]


def write_passes(
    program: Program, length: int, sign: int, root: Read, reads: Sequence[Read], writes: Sequence[Write]
) -> None:
    """One pass for each of `radices(length)`, from its read to its write.

    `root(k)` is exp(sign 2 pi i k / length) in every lane.
    """
    stride = 1
    for radix, read, write in zip(radices(length), reads, writes, strict=True):
        left = length // (stride * radix)
        with program.loop(0, left) as p, program.loop(0, stride) as q:
            values = _butterfly([read(q + p * stride + j * left * stride) for j in range(radix)], sign)
            for k, value in enumerate(values):
                if k and left > 1:
                    twiddle = root(p * (k * stride))
                    value = value.times(twiddle.real, twiddle.imaginary)
                write(q + p * (radix * stride) + k * stride, value)
        stride *= radix
