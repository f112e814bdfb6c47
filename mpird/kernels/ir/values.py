"""Values in generated code, with Python's operators: scalars or vectors, of floats, integers or truths."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

DOUBLE, SINGLE, POINTER, VOID = "double", "float", "ptr", "void"
INTEGER, WORD, BYTE, BIT = "i64", "i32", "i8", "i1"


def vector_of(element: str, lanes: int) -> str:
    return element if lanes == 1 else f"<{lanes} x {element}>"


class Builder:
    """Lines of LLVM IR. They are written as text, since llvmlite's own objects would slow every start."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self.names = (f"%v{number}" for number in count())

    def define(self, instruction: str, element: str, lanes: int = 1) -> Value:
        name = next(self.names)
        self.lines.append(instruction if element == VOID else f"{name} = {instruction}")
        return Value(self, name, element, lanes)

    def intrinsic(self, name: str, arguments: Sequence[Value], element: str = VOID, lanes: int = 1) -> Value:
        """Call one of LLVM's built-in functions."""
        function = f"{vector_of(element, lanes)} @llvm.{name}"
        self.declarations[name] = f"declare {function}({', '.join(each.type for each in arguments)})"
        return self.define(f"call {function}({', '.join(map(str, arguments))})", element, lanes)

    def constant(self, number: float, element: str, lanes: int = 1) -> Value:
        if element in (DOUBLE, SINGLE):
            with np.errstate(over="ignore"):
                text = "0x" + struct.pack(">d", np.float32(number) if element == SINGLE else number).hex()
        else:
            text = str(int(number))
        return Value(self, text if lanes == 1 else f"splat ({element} {text})", element, lanes)


def _instruction(on_integers: str, on_floats: str, result: str = "") -> Callable[[Value, Operand], Value]:
    def operate(left: Value, right: Operand) -> Value:
        text = f"{on_floats if left.is_float else on_integers} {left}, {left.like(right).name}"
        return left.builder.define(text, result or left.element, left.lanes)

    return operate


def _arithmetic(name: str) -> Callable[[Value, Operand], Value]:
    return _instruction(name, f"f{name}")


def _relation(name: str) -> Callable[[Value, Operand], Value]:
    return _instruction(f"icmp s{name}", f"fcmp o{name}", BIT)


class Value:
    """Each operator appends one instruction. A Python number takes the other operand's type."""

    def __init__(self, builder: Builder, name: str, element: str, lanes: int = 1) -> None:
        self.builder, self.name, self.element, self.lanes = builder, name, element, lanes
        self.type, self.is_float = vector_of(element, lanes), element in (DOUBLE, SINGLE)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def suffix(self) -> str:
        """This type in the name of an intrinsic."""
        element = {DOUBLE: "f64", SINGLE: "f32"}.get(self.element, self.element)
        return element if self.lanes == 1 else f"v{self.lanes}{element}"

    def like(self, other: Operand) -> Value:
        return other if isinstance(other, Value) else self.builder.constant(other, self.element, self.lanes)

    __add__, __sub__ = _arithmetic("add"), _arithmetic("sub")
    __mul__, __truediv__ = _arithmetic("mul"), _arithmetic("div")
    __and__, __or__, __xor__ = _arithmetic("and"), _arithmetic("or"), _arithmetic("xor")
    # These take no account of a sign.
    __mod__, __lshift__, __rshift__ = _arithmetic("urem"), _arithmetic("shl"), _arithmetic("lshr")
    # As in NumPy, NaN differs from everything and is in no other relation.
    __lt__, __le__, __gt__, __ge__ = _relation("lt"), _relation("le"), _relation("gt"), _relation("ge")
    equals = _instruction("icmp eq", "fcmp oeq", BIT)
    differs = _instruction("icmp ne", "fcmp une", BIT)

    def __floordiv__(self, power_of_two: int) -> Value:
        return _arithmetic("ashr")(self, power_of_two.bit_length() - 1)

    def __neg__(self) -> Value:
        return self.builder.define(f"fneg {self}", self.element, self.lanes) if self.is_float else self * -1

    def unless(self, condition: Value, other: Operand) -> Value:
        """This value, or `other` where `condition` holds."""
        return self.builder.define(
            f"select {condition}, {self.like(other)}, {self}", self.element, self.lanes
        )

    def at_least(self, bound: Operand) -> Value:
        """NaN stays NaN."""
        return self.unless(self < bound, bound)

    def at_most(self, bound: Operand) -> Value:
        return self.unless(self > bound, bound)

    def call(self, name: str, *others: Operand) -> Value:
        """An intrinsic whose operands and result all have this type, such as sqrt or fma."""
        arguments = [self, *map(self.like, others)]
        return self.builder.intrinsic(f"{name}.{self.suffix}", arguments, self.element, self.lanes)

    def reduce(self, name: str) -> Value:
        """Across the lanes."""
        function = f"vector.reduce.{name}.{self.suffix}"
        return self if self.lanes == 1 else self.builder.intrinsic(function, [self], self.element)

    def to(self, element: str) -> Value:
        """The same number in another type. Integers narrower than a word have no sign."""
        if element == self.element:
            return self
        if self.is_float:
            return self._cast({DOUBLE: "fpext", SINGLE: "fptrunc"}.get(element, "fptosi"), element)
        if element in (DOUBLE, SINGLE):
            return self._cast("sitofp" if self.element in (INTEGER, WORD) else "uitofp", element)
        return self._cast("zext" if int(element[1:]) > int(self.element[1:]) else "trunc", element)

    def bits_as(self, element: str) -> Value:
        return self._cast("inttoptr" if element == POINTER else "bitcast", element)

    def _cast(self, name: str, element: str) -> Value:
        return self.builder.define(f"{name} {self} to {vector_of(element, self.lanes)}", element, self.lanes)

    def spread(self, lanes: int) -> Value:
        """A scalar in every lane."""
        if lanes == 1:
            return self
        insert = f"insertelement {vector_of(self.element, lanes)} poison, {self}, i32 0"
        first = self.builder.define(insert, self.element, lanes)
        return first.shuffled(first, [0] * lanes)

    def shuffled(self, other: Value, picks: Sequence[int]) -> Value:
        """Lanes by number, where the other vector's follow this one's."""
        order = self._listed(picks, WORD)
        return self.builder.define(f"shufflevector {self}, {other}, {order}", self.element, len(picks))

    def lanes_below(self, lanes: int) -> Value:
        """For a scalar count, true in that many leading lanes."""
        return self > 0 if lanes == 1 else self.spread(lanes) > self._listed(range(lanes), INTEGER)

    def _listed(self, numbers: Sequence[int], element: str) -> Value:
        text = ", ".join(f"{element} {each}" for each in numbers)
        return Value(self.builder, f"<{text}>", element, len(numbers))


Operand = Value | float
