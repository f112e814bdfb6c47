"""Fourier transforms compiled for the host's vectors, which the wheels of NumPy and SciPy do not use.

They give NumPy's results, to rounding. Each lane holds a line of its own, and all lanes do the same
arithmetic, so a line's result does not depend on the pencil that holds it.
"""

from abc import ABC, abstractmethod

import numpy as np

from mpird.arrays import Array, address_of, aligned_zeros
from mpird.kernels.ir.machine import host
from mpird.kernels.ir.program import Index, Memory, Program
from mpird.kernels.ir.values import Operand, Value
from mpird.transforms.butterflies import Buffer, Complex, radices, write_passes

FORWARD, BACKWARD = -1, 1


def _exchanged(first: Value, second: Value, run: int = 1) -> list[Value]:
    """Swaps every other run of lanes, which takes one instruction a vector. It is its own inverse.

    a0 a1 a2 a3, b0 b1 b2 b3 -> a0 b0 a2 b2, a1 b1 a3 b3
    """
    count = first.lanes
    low = [lane + (count - run if lane & run else 0) for lane in range(count)]
    return [first.shuffled(second, low), first.shuffled(second, [lane + run for lane in low])]


def _transposed(vectors: list[Value]) -> list[Value]:
    vectors = list(vectors)
    for run in (2**power for power in range(len(vectors).bit_length() - 1)):
        for low in (index for index in range(len(vectors)) if not index & run):
            vectors[low], vectors[low + run] = _exchanged(vectors[low], vectors[low + run], run)
    return vectors


class Compiled(ABC):
    """One direction along one axis, between contiguous arrays of reals with any number of planes or rows."""

    _further: tuple[type, ...] = ()
    """The types of any further arguments to its code."""

    def __init__(self, cells: int, width: int, precision: str, sign: int) -> None:
        """`cells` is the length of a line of values, and `width` the reals in a row of modes."""
        self._cells, self._width, self._sign = cells, width, sign
        self._lanes = lanes = host().vector_width * 8 // np.dtype(precision).itemsize
        # The compiled code knows these by address alone.
        roots = np.exp(sign * 2j * np.pi * np.fft.fftfreq(cells)).view(float).astype(precision)
        self._arrays = roots, *aligned_zeros((2, 2 * (cells + lanes) * lanes), precision)
        self._addresses = [array.ctypes.data for array in self._arrays]
        self._program = program = Program([*[int] * 6, *self._further])
        rows, *addresses = program.arguments[:6]
        source, target, self._roots, *starts = (program.memory(each, precision) for each in addresses)
        self._buffers = [Buffer(start, lanes) for start in starts]
        self._write(source, target, rows)
        program.leave()
        self._function = program.compile()

    def __call__(self, source: Array, target: Array) -> None:
        if source.size:
            rows = (target if self._sign == FORWARD else source).size // self._width
            self._function(rows, address_of(source), address_of(target), *self._addresses)

    @abstractmethod
    def _write(self, source: Memory, target: Memory, rows: Value) -> None: ...

    def _root(self, power: Index) -> Complex:
        return Complex(*((self._roots + (power * 2 + part)).load().spread(self._lanes) for part in (0, 1)))

    def _turns(self, length: int) -> list[Buffer]:
        """The buffer before each pass, and that after the last."""
        return [self._buffers[index % 2] for index in range(len(radices(length)) + 1)]


class ComplexColumns(Compiled):
    """`fft` or `ifft` along y. It may work in place."""

    def _write(self, source: Memory, target: Memory, rows: Value) -> None:
        program, lanes, cells, width = self._program, self._lanes, self._cells, self._width
        with program.loop(0, rows, cells) as first, program.loop(0, width, 2 * lanes) as column:
            source, target = (each + (first * width + column) for each in (source, target))
            halves = [(skip, (-column + (width - skip)).lanes_below(lanes)) for skip in (0, lanes)]

            def read(row: Index) -> Complex:
                low, high = ((source + (row * width + skip)).load(lanes, live) for skip, live in halves)
                # The columns take the lanes out of order, and `write` puts them back.
                return Complex(*_exchanged(low, high))

            def write(row: Index, value: Complex) -> None:
                value = value.scaled(1 / cells) if self._sign == BACKWARD else value
                stores = [
                    (target + (row * width + skip), half, live)
                    for (skip, live), half in zip(
                        halves, _exchanged(value.real, value.imaginary), strict=True
                    )
                ]
                program.store_lanes(stores, column + 2 * lanes <= width)

            between = self._turns(cells)[1:-1]
            reads, writes = (
                [read, *(each.read for each in between)],
                [*(each.write for each in between), write],
            )
            write_passes(program, cells, self._sign, self._root, reads, writes)


class RealRows(Compiled):
    """`rfft` or `irfft` along x: an even number of reals, taken as half as many complex numbers."""

    def _write(self, source: Memory, target: Memory, rows: Value) -> None:
        program, lanes, half = self._program, self._lanes, self._cells // 2
        turns, widths = self._turns(half), (self._cells, self._width)[:: -self._sign]
        with program.loop(0, rows, lanes) as first:
            # Spare lanes repeat the last row.
            own = [(first + lane).at_most(rows - 1) for lane in range(lanes)]
            self._copy([source + row * widths[0] for row in own], widths[0], turns[0], inward=True)
            if self._sign == BACKWARD:
                for end in (0, half):
                    real = turns[0].read(end).real
                    turns[0].write(end, Complex(real, real.like(0)))
                self._untangle(turns[0], 0.5 / half)
            self._passes(turns, self._sign)
            if self._sign == FORWARD:
                turns[-1].write(half, turns[-1].read(0))
                self._untangle(turns[-1], 0.5)
            self._copy([target + row * widths[1] for row in own], widths[1], turns[-1], inward=False)

    def _passes(self, turns: list[Buffer], sign: int) -> None:
        def root(power: Index) -> Complex:
            return self._root(power * 2) if sign == self._sign else self._root(power * 2).conjugate()

        reads, writes = [each.read for each in turns[:-1]], [each.write for each in turns[1:]]
        write_passes(self._program, self._cells // 2, sign, root, reads, writes)

    def _copy(self, rows: list[Memory], width: int, buffer: Buffer, inward: bool, adds: bool = False) -> None:
        """Between each row and its lane of the buffer, a square tile at a time."""
        program, lanes = self._program, self._lanes

        def copy_tile(column: Index, live: Value | None) -> None:
            places = [buffer.start + (column + lane) * lanes for lane in range(lanes)]
            if inward:
                vectors = _transposed([(row + column).load(lanes, live) for row in rows])
                for place, vector in zip(places, vectors, strict=True):
                    place.store(vector)
            else:
                for row, vector in zip(rows, _transposed([each.load(lanes) for each in places]), strict=True):
                    (row + column).store((row + column).load(lanes, live) + vector if adds else vector, live)

        whole = width - width % lanes
        with program.loop(0, whole, lanes) as column:
            copy_tile(column, None)
        if whole < width:
            copy_tile(whole, program.integer(width - whole).lanes_below(lanes))

    def _untangle(self, buffer: Buffer, scale: float) -> None:
        half = self._cells // 2
        with self._program.loop(0, half // 2 + 1) as k:
            pair = buffer.read(k), buffer.read(-k + half).conjugate()
            low, high = _untangled(*pair, self._root(k), scale, self._sign)
            buffer.write(k, low)
            buffer.write(-k + half, high.conjugate())


def _untangled(
    low: Complex, high: Complex, root: Complex, scale: Operand, sign: int
) -> tuple[Complex, Complex]:
    """Between the modes of reals and those of their pairs. It mixes mode k with the conjugate of half - k."""
    even, odd = (low + high).scaled(scale), (low - high).scaled(scale)
    odd = odd.times(root.real, root.imaginary).quarter_turned(sign)
    return even + odd, even - odd


class RowFilter(RealRows):
    """`target[rows] += scale * irfft(gains * rfft(source[rows]))`, with the modes never leaving the cache."""

    _further = int, int, float

    def __init__(self, cells: int, precision: str, gains: Array, starts: Array) -> None:
        """`starts` counts elements from an array's first to each row's."""
        super().__init__(cells, cells + 2, precision, FORWARD)
        by_lane = np.pad(gains, [(0, -len(gains) % self._lanes), (0, 0)]).reshape(
            -1, self._lanes, cells // 2 + 1
        )
        self._tables = starts.astype(np.int64), by_lane.swapaxes(1, 2).astype(precision, "C")
        self._addresses += [each.ctypes.data for each in self._tables]

    def add(self, source: Array, target: Array, scale: float) -> None:
        self._function(len(self._tables[0]), source.ctypes.data, target.ctypes.data, *self._addresses, scale)

    def _write(self, source: Memory, target: Memory, rows: Value) -> None:
        program, lanes, half = self._program, self._lanes, self._cells // 2
        starts, gains = map(program.memory, program.arguments[6:8], ("int64", source.dtype))
        scale, turns = (
            (program.arguments[8] / self._cells).to(source.element).spread(lanes),
            self._turns(half),
        )

        with program.loop(0, rows, lanes) as first:
            # Spare lanes add nothing to the last row.
            own = [(starts + (first + lane).at_most(rows - 1)).load() for lane in range(lanes)]
            self._copy([source + each for each in own], self._cells, turns[0], inward=True)
            self._passes(turns, FORWARD)
            (modes := turns[-1]).write(half, modes.read(0))
            with program.loop(0, half // 2 + 1) as k:
                root, places = self._root(k), (k, -k + half)
                pair = _untangled(modes.read(k), modes.read(places[1]).conjugate(), root, 0.5, FORWARD)
                factors = ((gains + (first * (half + 1) + at * lanes)).load(lanes) for at in places)
                low, high = map(Complex.scaled, pair, factors)
                low, high = _untangled(low, high, root.conjugate(), scale, BACKWARD)
                modes.write(k, low)
                modes.write(places[1], high.conjugate())
            self._passes(turns[::-1], BACKWARD)
            self._copy([target + each for each in own], self._cells, turns[0], inward=False, adds=True)
