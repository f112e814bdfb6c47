"""One generated function: its loops, branches, variables and memory."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from mpird.kernels.ir.machine import Machine, compile_source, host
from mpird.kernels.ir.values import BYTE, DOUBLE, INTEGER, POINTER, SINGLE, WORD, Builder, Value, vector_of

ELEMENTS = {"float64": (DOUBLE, 8), "float32": (SINGLE, 4), "bool": (BYTE, 1), "int64": (INTEGER, 8)}
Index = Value | int


class Memory:
    """A place in an array. Offsets count elements."""

    def __init__(self, address: Value, dtype: str) -> None:
        self.address, self.dtype, self._builder = address, dtype, address.builder
        self.element, self._size = ELEMENTS[dtype]

    def __add__(self, offset: Index) -> Memory:
        index = offset if isinstance(offset, Value) else f"i64 {offset:d}"
        moved = self._builder.define(f"getelementptr {self.element}, {self.address}, {index}", POINTER)
        return Memory(moved, self.dtype)

    def unless(self, condition: Value, other: Memory) -> Memory:
        return Memory(self.address.unless(condition, other.address), self.dtype)

    def load(self, lanes: int = 1, only: Value | None = None) -> Value:
        """Lanes where `only` is false are not read, and give zero."""
        builder, element = self._builder, self.element
        if only is None or lanes == 1:
            load = f"load {vector_of(element, lanes)}, {self.address}, align {self._size}"
            return builder.define(load, element, lanes)
        zero = builder.constant(0, element, lanes)
        arguments = self.address, builder.constant(self._size, WORD), only, zero
        return builder.intrinsic(f"masked.load.{zero.suffix}.p0", arguments, element, lanes)

    def store(self, value: Value, only: Value | None = None) -> None:
        if only is None or value.lanes == 1:
            self._builder.lines.append(f"store {value}, {self.address}, align {self._size}")
        else:
            arguments = value, self.address, self._builder.constant(self._size, WORD), only
            self._builder.intrinsic(f"masked.store.{value.suffix}.p0", arguments)

    def prefetch(self, cache: int) -> None:
        """Ask for it in the cache of this level. Any address is safe."""
        options = (self._builder.constant(each, WORD) for each in (0, 4 - cache, 1))
        self._builder.intrinsic("prefetch.p0", [self.address, *options])


class Program:
    """A function of integers (addresses too) and floats, to an integer.

    It runs with subnormal numbers flushed to zero, since some processors take a hundred times longer over
    them, and then gives the caller's floating-point mode back.
    """

    def __init__(self, parameters: Sequence[type], machine: Machine | None = None) -> None:
        self.builder, self._block = (builder := Builder()), "%start"
        self._triple, self._variables = (machine or host()).triple, list[str]()
        elements = (INTEGER if each is int else DOUBLE for each in parameters)
        self.arguments = [Value(builder, f"%a{at}", each) for at, each in enumerate(elements)]

    def integer(self, number: Index) -> Value:
        return number if isinstance(number, Value) else self.builder.constant(number, INTEGER)

    def memory(self, address: Value, dtype: str) -> Memory:
        return Memory(address.bits_as(POINTER), dtype)

    def local(self, dtype: str, count: int = 1) -> Memory:
        """Room on the stack, which the optimiser turns into registers where it can."""
        name = next(self.builder.names)
        self._variables.append(f"{name} = alloca [{count} x {ELEMENTS[dtype][0]}]")
        return Memory(Value(self.builder, name, POINTER), dtype)

    def _end_block(self, jump: str, following: str) -> None:
        self.builder.lines += jump, f"{following[1:]}:"
        self._block = following

    @contextmanager
    def loop(self, start: Index, stop: Index, stride: int = 1) -> Iterator[Value]:
        builder, before = self.builder, self._block
        test, body, latch, after, onward = islice(builder.names, 5)
        self._end_block(f"br label {test}", test)
        counter = builder.define(
            f"phi i64 [{self.integer(start).name}, {before}], [{onward}, {latch}]", INTEGER
        )
        self._end_block(f"br {counter < stop}, label {body}, label {after}", body)
        yield counter
        self._end_block(f"br label {latch}", latch)
        builder.lines.append(f"{onward} = add nsw {counter}, {stride}")
        self._end_block(f"br label {test}", after)

    @contextmanager
    def loops(
        self, bounds: Sequence[tuple[Index, Index] | tuple[Index, Index, int]]
    ) -> Iterator[list[Value]]:
        """One `loop` for each axis, the last outermost. With no axes, the body runs once."""
        with ExitStack() as nest:
            yield [nest.enter_context(self.loop(*each)) for each in bounds[::-1]][::-1]

    def branches(self, condition: Value) -> Iterator[bool]:
        """True while the code for when it holds is written, and then False for the rest."""
        holds, fails, after = islice(self.builder.names, 3)
        self._end_block(f"br {condition}, label {holds}, label {fails}", holds)
        yield True
        self._end_block(f"br label {after}", fails)
        yield False
        self._end_block(f"br label {after}", after)

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        for holds in self.branches(condition):
            if holds:
                yield

    def store_lanes(self, stores: Sequence[tuple[Memory, Value, Value]], all_live: Value) -> None:
        """Each is a place, a vector and its live lanes. On AMD's processors any mask is slow."""
        for whole in self.branches(all_live):
            for place, value, live in stores:
                place.store(value, None if whole else live)

    def leave(self, result: Index = 0) -> None:
        self._end_block(f"ret {self.integer(result)}", next(self.builder.names))

    @property
    def source(self) -> str:
        signature, entry = ", ".join(map(str, self.arguments)), Builder()
        with _flushing(entry, self._triple):
            result = entry.define(f"call i64 @body({signature})", INTEGER)
        declarations = (self.builder.declarations | entry.declarations).values()
        # Inlined arithmetic could be moved across the change of mode.
        body = [f"define i64 @body({signature}) noinline {{", *self._variables, "br label %start", "start:"]
        body += *self.builder.lines, "unreachable", "}"
        body += f"define i64 @entry({signature}) {{", *entry.lines, f"ret {result}", "}"
        return "\n".join([*declarations, *body])

    def compile(self) -> Callable[..., int]:
        engine = compile_source(self.source)
        types = (ctypes.c_double if each.is_float else ctypes.c_int64 for each in self.arguments)
        function: Any = ctypes.CFUNCTYPE(ctypes.c_int64, *types)(engine.get_function_address("entry"))
        function.engine = engine  # The code lives as long as its engine does.
        return function  # type: ignore[no-any-return]


class Cursor:
    """A place that moves through an array, in a register of its own.

    Left alone, LLVM adds one index to many bases, and Intel processors split each such access in two.
    """

    def __init__(self, program: Program, start: Memory, stride: int) -> None:
        self._variable, self._dtype, self._stride = program.local("int64"), start.dtype, stride
        self._variable.store(start.address)

    def take(self) -> Memory:
        """Where it stands, before it moves on by its stride."""
        builder = self._variable.address.builder
        address = builder.define(f"load ptr, {self._variable.address}", POINTER)
        # An empty piece of assembly hides the address from the optimiser.
        place = Memory(builder.define(f'call ptr asm "", "=r,0"({address})', POINTER), self._dtype)
        self._variable.store((place + self._stride).address)
        return place


class Maximum:
    """The largest of many vectors' lanes, which no order of visiting them can change. NaN is passed over."""

    def __init__(self, program: Program, dtype: str, lanes: int) -> None:
        self._variable, self._lanes = program.local(dtype, lanes), lanes
        self._variable.store(program.builder.constant(-math.inf, self._variable.element, lanes))

    def include(self, value: Value, only: Value | None = None) -> None:
        so_far = self._variable.load(self._lanes)
        larger = value > so_far
        self._variable.store(so_far.unless(larger if only is None else larger & only, value))

    def result(self) -> Value:
        # Adding zero gives -0 and 0 one sign.
        return self._variable.load(self._lanes).reduce("fmax").to(DOUBLE) + 0.0


@contextmanager
def _flushing(builder: Builder, triple: str) -> Iterator[None]:
    if triple.startswith("x86_64"):
        saved, changed = (builder.define("alloca i32", POINTER) for _ in range(2))
        builder.intrinsic("x86.sse.stmxcsr", [saved])
        mode = builder.define(f"load i32, {saved}", WORD) | 0x8040  # Flush to zero, and denormals are zero.
        builder.lines.append(f"store {mode}, {changed}")
        setter = "x86.sse.ldmxcsr"
    elif triple.startswith(("aarch64", "arm64")):
        saved = builder.intrinsic("aarch64.get.fpcr", [], INTEGER)
        setter, changed = "aarch64.set.fpcr", saved | 1 << 24  # Flush to zero.
    else:
        yield
        return
    builder.intrinsic(setter, [changed])
    yield
    builder.intrinsic(setter, [saved])
