"""Generated code that fills the bins of `lattice.sums`."""

from collections.abc import Sequence

from mpird.kernels.ir.program import Memory, Program
from mpird.kernels.ir.values import DOUBLE, INTEGER, Value
from mpird.lattice.sums import FOLDS, OVERFLOW, WIDTH

CHUNK = 1024
"""The most terms that wait, in the first-level cache, until the largest of them is known."""


class Sum:
    """The one of this `number` among the `bins`."""

    def __init__(self, program: Program, bins: Memory, number: int, lanes: int) -> None:
        self._program, self._bins, self._lanes = program, bins + number * 2 * (OVERFLOW + 1), lanes
        self._terms, self._largest = program.local("float64", CHUNK), program.local("float64", lanes)
        self._zero = program.integer(0).spread(lanes)
        self._largest.store(self._zero)

    def include(self, place: Value, terms: Value, live: Value | None) -> None:
        """Those in the `live` lanes, or all."""
        (self._terms + place).store(terms := terms if live is None else terms.like(0).unless(live, terms))
        # Without its sign and digits a term is a power of two, and NaN is infinite.
        power = (terms.bits_as(INTEGER) & 0x7FF << 52).bits_as(DOUBLE)
        self._largest.store(self._largest.load(self._lanes).at_least(power))

    def add_up(self, count: Value, upcoming: Sequence[Memory]) -> None:
        """Those that wait. Meanwhile the next chunk's operands come from memory."""
        program, lanes, bins = self._program, self._lanes, self._bins
        exponent = (self._largest.load(lanes).bits_as(INTEGER).reduce("smax") >> 52).to(DOUBLE)
        top = (exponent / WIDTH).to(INTEGER).at_least(FOLDS - 1).at_most(OVERFLOW)
        # Adding 1.5 * 2^52 units rounds to whole units, and leaves their count in the last bits.
        rounders = [(((top - at) * WIDTH + 53) << 52) | (1 << 51) for at in range(FOLDS)]
        sums = [program.local("int64", lanes) for _ in rounders]
        for each in (self._largest, *sums):
            each.store(self._zero)
        vectors = [each.bits_as(DOUBLE).spread(lanes) for each in rounders]
        with program.loop(0, count, lanes) as place:
            for each in upcoming:
                (each + place).prefetch(cache=2)
            rest = (self._terms + place).load(lanes)
            for total, rounder in zip(sums, vectors, strict=True):
                rounded = rest + rounder
                total.store(total.load(lanes) + rounded.bits_as(INTEGER))
                rest = rest - (rounded - rounder)
        for at, (total, bits) in enumerate(zip(sums, rounders, strict=True)):
            units = total.load(lanes).reduce("add") - bits * ((count + (lanes - 1)) & -lanes)
            (bins + (top - at)).store((bins + (top - at)).load() + units)
        (bins + (top + OVERFLOW + 1)).store(program.integer(1))
