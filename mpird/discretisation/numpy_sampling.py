"""Placed expressions evaluated by NumPy, with the same random draws and data files as compiled code."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.placement import INDEX
from mpird.expressions.evaluate import evaluator
from mpird.expressions.functions import RANDOM
from mpird.expressions.tree import Expression, apply, rebuild, walk

LOW = 2**32 - 1


def standard_form(root: Expression) -> Expression:
    """The same tree without the kernels' own operators, so that it can be evaluated and differentiated."""
    forms: dict[Expression, Expression] = {}
    for current in walk([root]):
        parts = [forms[operand] for operand in current.operands]
        if current.kind == "sum":
            forms[current] = parts[0] + parts[1]
        elif current.kind == "fma":
            forms[current] = parts[0] * parts[1] + parts[2]
        elif current.kind == "clip":
            forms[current] = apply("min", apply("max", parts[0], parts[1]), parts[2])
        else:
            forms[current] = rebuild(current, parts)
    return forms[root]


def _philox(kind: str, column: Any, row: Any, step: Any, *key: Any) -> Array:
    """A `uniform` or `normal` draw by Philox 4x32 with 10 rounds, as in kernels/ir/random.py."""
    counter = np.broadcast_arrays(column, row, step, int(step) >> 32)
    words: list[Array] = [(np.atleast_2d(each).astype(np.int64) & LOW).astype(np.uint64) for each in counter]
    for turn in range(10):
        first, second = words[0] * 0xD2511F53, words[2] * 0xCD9E8D57
        words = [
            (second >> 32) ^ words[1] ^ ((int(key[0]) + turn * 0x9E3779B9) & LOW),
            second & LOW,
            (first >> 32) ^ words[3] ^ ((int(key[1]) + turn * 0xBB67AE85) & LOW),
            first & LOW,
        ]
    radial, angular = (((high << 20) | (low >> 12)) * 2.0**-52 for high, low in (words[:2], words[2:]))
    return np.asarray(
        radial if kind == "uniform" else np.sqrt(-2 * np.log(1 - radial)) * np.cos(angular * math.tau)
    )


class Trees:
    """Expressions made ready to be evaluated many times. Draws are made here, and leaves are looked up."""

    def __init__(self, case: Case, roots: Sequence[Expression]) -> None:
        self.case, self.roots = case, [standard_form(each) for each in roots]
        self._evaluate = evaluator(self.roots)
        self.leaves = [each for each in walk(self.roots) if not each.operands and each.kind != "number"]
        self._operands = {
            each: evaluator(each.operands) for each in walk(self.roots) if each.kind in (*RANDOM, "file")
        }

    def __call__(self, values: dict[Expression, Any]) -> list[Any]:
        """`values` has every leaf. Those of the index are as `indices` gives them."""

        def look_up(current: Expression) -> Any:
            if not current.operands:
                return values[current]
            operands = self._operands[current](look_up)
            return (
                self._read(current.value, *operands)
                if current.kind == "file"
                else _philox(current.kind, *operands)
            )

        return self._evaluate(look_up)

    def _read(self, key: str, *index: Any) -> Array:
        # Imported here so that a case with no files does not load the image and HDF5 libraries.
        from mpird.case.datafiles import open_field

        with open_field(self.case.files[key], self.case.grid) as reader:
            return reader.read(*map(np.ravel, index[::-1]))


def indices(spans: Sequence[range]) -> dict[str, Array]:
    """The values of the index's leaves over a box of cells, each along its own axis of an array."""
    return dict(zip(INDEX, np.ix_(*(np.array(span, float) for span in spans[::-1]))[::-1], strict=False))


def sample(case: Case, expressions: Sequence[Expression], *spans: range, time: float = 0.0) -> Array:
    """[expression, z, y, x] in float64, for a span of each axis, x first, which may run past the edges."""
    trees, known = Trees(case, expressions), {**indices(spans), "t": time}
    results = np.empty((len(expressions), *map(len, spans[::-1])))
    for index, values in enumerate(trees({each: known[each.kind] for each in trees.leaves})):
        results[index] = values
    return results
