"""Expressions evaluated cell by cell over arrays, in one compiled pass."""

import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from mpird.arrays import Array
from mpird.discretisation.rewriting import expand_powers, lift_numbers
from mpird.expressions.tree import Expression, walk
from mpird.kernels.ir.emitter import Emitter
from mpird.kernels.ir.machine import host
from mpird.kernels.ir.program import Maximum, Memory, Program
from mpird.kernels.ir.sums import CHUNK, Sum
from mpird.kernels.ir.values import DOUBLE, Value
from mpird.lattice.sums import empty_bins

# For each array: its dtype, and whether it varies along a row.
Signature = tuple[tuple[str, bool], ...]


class Pointwise:
    """`Pointwise([a * b + c], [a, b, c])([array, array, 2.0], [result])`, where a, b and c are leaves.

    Arrays are [y, x] or [z, y, x], of float64, float32 or bool, with unit stride along a row. An input may
    also have one cell along any axis, or be a float. An output may be one of the inputs. A float is a
    float64, and takes the precision of the array that it meets. The first call with new types compiles.
    """

    def __init__(
        self,
        results: Sequence[Expression],
        inputs: Sequence[Expression],
        views: Callable[[Array], Iterable[Array]] = lambda array: [array],
        maxima: Sequence[Expression] = (),
        sums: Sequence[Expression] = (),
    ) -> None:
        """`views` turns each array of a call into the arrays that it stands for, without copying.

        A call returns the largest value over the cells of each of `maxima`, passing over NaN. It leaves the
        `sums` over the cells in `bins`, for `lattice.sums.totals`.
        """
        trees, numbers = lift_numbers(expand_powers([*results, *maxima, *sums, *inputs]))
        lifted, self._constants = iter(trees), np.array(numbers)
        self._results, self._maxima, self._sums, self._inputs = (
            tuple(islice(lifted, len(each))) for each in (results, maxima, sums, inputs)
        )
        self._largest, self.bins = np.zeros(len(maxima)), empty_bins(len(sums))
        self._views = views
        self._calls: dict[tuple[int, ...], tuple[Callable[[], int], object]] = {}
        """By the arrays' identities, since finding their addresses takes longer than a small pass."""
        self._floats = np.zeros(len(inputs))

    def __call__(self, inputs: Sequence[Array | float], outputs: Sequence[Array]) -> list[float]:
        identities = []
        for index, operand in enumerate([*inputs, *outputs]):
            if isinstance(operand, np.ndarray):
                identities.append(id(operand))
            else:
                identities.append(0)
                self._floats[index] = operand
        if (key := tuple(identities)) not in self._calls:
            self._prepare(key, [*inputs, *outputs])
        if self._sums:
            self.bins.fill(0)
        self._calls[key][0]()
        return self._largest.tolist() if self._maxima else []

    def _prepare(self, key: tuple[int, ...], operands: Sequence[Array | float]) -> None:
        arrays, references, calls = list[Array](), [], self._calls
        for index, operand in enumerate(operands):
            if isinstance(operand, np.ndarray):
                arrays.extend(self._views(operand))
                # The identity of an array that has gone may become another's.
                references.append(weakref.ref(operand, lambda _: calls.pop(key, None)))
            else:
                arrays.append(self._floats[None, index : index + 1])
        arrays = [array[(None,) * (3 - array.ndim)] for array in arrays]
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        assert all(output.shape == shape for output in arrays[len(self._inputs) :])
        assert all(each.shape[2] == 1 or each.strides[2] == each.itemsize or not each.size for each in arrays)
        # For each operand, its address and the bytes from one plane, and from one row, to the next.
        table = np.array(
            [(each.ctypes.data, *np.broadcast_to(each, shape).strides[:2]) for each in arrays], np.int64
        )
        signature = tuple((array.dtype.char, array.shape[2] > 1) for array in arrays)
        addresses = (each.ctypes.data for each in (table, self._largest, self.bins, self._constants))
        function = _compiled(self._results, self._inputs, self._maxima, self._sums, signature)
        calls[key] = partial(function, *addresses, *shape), (table, references)


Trees = tuple[Expression, ...]


def _as_float(value: Value) -> Value:
    return value if value.is_float else value.to(DOUBLE)


@lru_cache(maxsize=128)
def _compiled(
    results: Trees, inputs: Trees, maxima: Trees, sums: Trees, signature: Signature
) -> Callable[..., int]:
    dtypes = [np.dtype(code).name for code, _ in signature]
    lanes = host().vector_width * (2 if "float32" in dtypes or sums else 1)
    program = Program([int] * 7)
    address, largest, bins, constants, planes, rows, columns = program.arguments
    totals = [Sum(program, program.memory(bins, "int64"), at, lanes) for at in range(len(sums))]
    chunk = CHUNK if sums else 2**40
    running = [Maximum(program, "float64", lanes) for _ in maxima]
    table = program.memory(address, "int64")
    numbers: dict[Expression, Value] = {
        each: (program.memory(constants, "float64") + each.value).load().spread(lanes)
        for each in walk([*results, *maxima, *sums])
        if each.kind == "constant"
    }
    # The end of a row goes through the same instructions as the rest, with only these lanes on.
    live = (columns & lanes - 1).lanes_below(lanes)
    with program.loops([(0, columns, chunk), (0, rows), (0, planes)]) as (left, row, plane):
        starts, right = [], (left + chunk).at_most(columns)
        for index, dtype in enumerate(dtypes):
            first, plane_bytes, row_bytes = ((table + (3 * index + entry)).load() for entry in range(3))
            starts.append(program.memory(first + plane * plane_bytes + row * row_bytes, dtype))
        values = numbers | {
            each: starts[index].load().spread(lanes)
            for index, each in enumerate(inputs)
            if not signature[index][1]
        }
        varying = [index for index in range(len(inputs)) if signature[index][1]]
        emitter = Emitter(program, lanes, lambda leaf: _as_float(values[leaf]), inputs)
        uniform = {each.kind for each in values}.difference(*(inputs[index].needs for index in varying))
        emitter.hoist([*results, *maxima, *sums], DOUBLE, uniform)
        with program.loop(left, right, lanes) as column:
            whole = column + lanes <= columns
            rooms = {index: program.local(dtypes[index], lanes) for index in varying}
            for is_whole in program.branches(whole):
                for index, room in rooms.items():
                    room.store((starts[index] + column).load(lanes, None if is_whole else live))
            values |= {inputs[index]: room.load(lanes) for index, room in rooms.items()}

            def store(place: Memory, value: Value) -> None:
                program.store_lanes([(place, value, live)], whole)

            stores = []
            for result, start in zip(results, starts[len(inputs) :], strict=True):
                if result.kind == "seldom":
                    emitter.update(result, start.element, partial(store, start + column))
                    continue
                if start.dtype == "bool":
                    value = emitter.emit(result, DOUBLE).differs(0).to(start.element)
                else:
                    value = emitter.emit(result, start.element)
                stores.append((start + column, value, live))
            candidates, terms = ([emitter.emit(tree, DOUBLE) for tree in each] for each in (maxima, sums))
            for is_whole in program.branches(whole) if maxima or sums else ():
                for candidate, maximum in zip(candidates, running, strict=True):
                    maximum.include(candidate, None if is_whole else live)
                for term, total in zip(terms, totals, strict=True):
                    total.include(column - left, term, None if is_whole else live)
            program.store_lanes(stores, whole)
        for total in totals:
            total.add_up(right - left, [starts[index] + right for index in varying if total is totals[0]])
    for index, maximum in enumerate(running):
        (program.memory(largest, "float64") + index).store(maximum.result())
    program.leave()
    return program.compile()
