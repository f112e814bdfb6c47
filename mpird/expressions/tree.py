"""Immutable expression trees.

Equal trees are one object, so `is` compares them and a shared subexpression is visited once.
A node's `kind` is a key of `OPERATORS`, one of `OPERATOR_KINDS`, or one of these leaves:

    kind                 value
    number               the float
    species              its name
    x, y, z, t           None
    uniform, normal      the place in the case, such as "species.u.initial#0"
    file                 the key in `Case.files`
    far                  a `Term` of far.py, such as a mean
    parameter, steady    the name; only in `Formula.symbolic`

The kernels add leaves of their own.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from mpird.expressions.operators import OPERATORS

OPERATOR_KINDS = frozenset({"ddx", "ddy", "ddz", "div"})
"""The differential operators, all in the lattice's own coordinates. `div` has an operand for each axis."""
COORDINATES = ("x", "y", "z")
Folded = TypeVar("Folded")


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """One node. Make it with `number`, `leaf`, `apply` or arithmetic, which keep nodes unique."""

    kind: str
    operands: tuple[Expression, ...]
    value: Any
    needs: frozenset[str]
    """The kinds of leaf and of differential operator at or below this node, numbers aside."""

    @property
    def constant(self) -> float | None:
        return self.value if self.kind == "number" else None

    def __repr__(self) -> str:
        return f"<{self.kind} {len(self.operands) or self.value}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, since a long sum is too deep to recurse on, and equal nodes must stay one."""
        places = {part: place for place, part in enumerate(walk([self]))}
        return _unpickled, ([(part.kind, [*map(places.get, part.operands)], part.value) for part in places],)

    def __add__(self, other: Expression | float) -> Expression:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expression:
        return apply("add", other, self)

    def __sub__(self, other: Expression | float) -> Expression:
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> Expression:
        return apply("subtract", other, self)

    def __mul__(self, other: Expression | float) -> Expression:
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> Expression:
        return apply("multiply", other, self)

    def __truediv__(self, other: Expression | float) -> Expression:
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Expression:
        return apply("divide", other, self)

    def __neg__(self) -> Expression:
        return apply("negate", self)


_nodes: WeakValueDictionary[Hashable, Expression] = WeakValueDictionary()
_nodes_lock = threading.Lock()


def node(kind: str, operands: tuple[Expression, ...], value: Any = None) -> Expression:
    """The one node with these parts, with nothing folded."""
    # The hexadecimal form tells -0.0 from 0.0 and lets NaN equal itself.
    key = (kind, operands, value.hex() if isinstance(value, float) else value)
    if (found := _nodes.get(key)) is not None:
        return found
    with _nodes_lock:
        found = _nodes.get(key)
        if found is None:
            counts = kind in OPERATOR_KINDS or not (operands or kind == "number")
            own = frozenset({kind, *(value.needs if kind == "far" else ())} if counts else ())
            needs = own.union(*(operand.needs for operand in operands))
            found = _nodes[key] = Expression(kind, operands, value, needs)
    return found


def _unpickled(flat: list[tuple[str, list[int], Hashable]]) -> Expression:
    nodes: list[Expression] = []
    for kind, operands, value in flat:
        nodes.append(node(kind, tuple(nodes[place] for place in operands), value))
    return nodes[-1]


def number(value: float) -> Expression:
    return node("number", (), float(value))


def leaf(kind: str, value: Hashable = None) -> Expression:
    return node(kind, (), value)


def apply(kind: str, *arguments: Expression | float) -> Expression:
    """An operator on its operands. Arithmetic on numbers alone is done at once, in float64."""
    operands = tuple(each if isinstance(each, Expression) else number(each) for each in arguments)
    constants = [operand.constant for operand in operands]
    if None not in constants:
        with np.errstate(all="ignore"):
            return number(OPERATORS[kind](*constants))
    if kind == "where" and constants[0] is not None:
        return operands[1] if constants[0] else operands[2]
    if (kind, constants[0]) in (("add", 0), ("multiply", 1)):
        return operands[1]
    if (kind, constants[-1]) in (("add", 0), ("subtract", 0), ("multiply", 1), ("divide", 1), ("power", 1)):
        return operands[0]
    return node(kind, operands)


def unless_nan(value: Expression, otherwise: float) -> Expression:
    return apply("where", apply("equal", value, value), value, otherwise)


def walk(
    roots: Iterable[Expression], enter: Callable[[Expression], bool] = lambda _: True
) -> Iterator[Expression]:
    """Each node once, operands first, left to right. Skips the operands of nodes that `enter` rejects."""
    seen: set[Expression] = set()
    # A stack, because a long sum is deeper than Python's recursion limit.
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, ready = stack.pop()
        if ready:
            yield current
        elif current not in seen:
            seen.add(current)
            if enter(current) and current.operands:
                stack.append((current, True))
                stack += [(operand, False) for operand in current.operands[::-1] if operand not in seen]
            else:
                yield current


def rebuild(original: Expression, operands: Iterable[Expression]) -> Expression:
    """The same operation on other operands."""
    if (operands := tuple(operands)) == original.operands:
        return original
    if original.kind in OPERATORS:
        return apply(original.kind, *operands)
    return node(original.kind, operands, original.value)


def fold(
    roots: Iterable[Expression],
    rule: Callable[[Expression, list[Folded]], Folded],
    enter: Callable[[Expression], bool] = lambda _: True,
) -> dict[Expression, Folded]:
    """From the leaves up: `rule` gets each node, and what it gave for the operands, if those were entered."""
    results: dict[Expression, Folded] = {}
    for current in walk(roots, enter):
        results[current] = rule(
            current, [results[each] for each in current.operands] if enter(current) else []
        )
    return results


def weighted_sum(
    root: Expression, summands: Callable[[Expression], Sequence[tuple[Expression, float]]]
) -> dict[Expression, float]:
    """The weight of each term. `summands` gives a sum's parts with their weights, and none for a term."""
    weights: dict[Expression, float] = defaultdict(float, {root: 1.0})
    # Each node after all that use it, so that its weight is whole.
    for current in reversed(list(walk([root], lambda each: bool(summands(each))))):
        for part, weight in summands(current):
            weights[part] += weight * weights[current]
    return {each: weight for each, weight in weights.items() if not summands(each)}


def substitute(
    root: Expression, replace: Callable[[Expression], Expression | None], again: bool = False
) -> Expression:
    """Rewrite from the top down: `replace` gives a node's stand-in, or None to look inside it.

    With `again`, each stand-in is rewritten in its turn. They must then have no cycle.
    """
    results: dict[Expression, Expression] = {}
    stack: list[tuple[Expression, tuple[Expression, ...] | None]] = [(root, None)]
    while stack:
        current, parts = stack.pop()
        if parts is not None:
            done = [results[each] for each in parts]
            results[current] = rebuild(current, done) if parts is current.operands else done[0]
        elif current not in results:
            if (stand_in := replace(current)) is None or again:
                parts = current.operands if stand_in is None else (stand_in,)
                stack += [(current, parts), *((each, None) for each in parts[::-1])]
            else:
                results[current] = stand_in
    return results[root]
