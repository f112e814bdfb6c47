"""From expression trees to vector instructions."""

import operator
from collections.abc import Callable, Iterable, Sequence, Set

from mpird.discretisation.rewriting import CLOCK_KINDS
from mpird.expressions.operators import ELEMENTARY
from mpird.expressions.tree import Expression, node, walk
from mpird.kernels.ir import elementary, random
from mpird.kernels.ir.program import Program
from mpird.kernels.ir.values import DOUBLE, SINGLE, Value

# These give truths, which then become 1 or 0.
_TESTS: dict[str, Callable[..., Value]] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": Value.equals,
    "not_equal": Value.differs,
    "and": lambda left, right: left.differs(0) & right.differs(0),
    "or": lambda left, right: left.differs(0) | right.differs(0),
    "not": lambda value: value.differs(0) ^ 1,
}
_ARITHMETIC: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "sum": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "fma": lambda left, right, addend: left.call("fma", right, addend),
    "where": lambda condition, chosen, other: other.unless(condition.differs(0), chosen),
    # NaN in either gives NaN. LLVM's own would also order -0 and 0, at twice the cost on x86.
    "min": lambda left, right: left.at_most(right).unless(right.differs(right), right),
    "max": lambda left, right: left.at_least(right).unless(right.differs(right), right),
    "clip": lambda value, low, high: value.at_least(low).at_most(high),
    "abs": lambda value: value.call("fabs"),
    "sqrt": lambda value: value.call("sqrt"),
    "floor": lambda value: value.call("floor"),
    "ceil": lambda value: value.call("ceil"),
    "sign": lambda value: value.call("fabs").unless(value > 0, 1).unless(value < 0, -1),
}
_IN_FLOAT64: dict[str, Callable[..., Value]] = {
    name: getattr(elementary, name) for name in ("power", *ELEMENTARY) if name not in _ARITHMETIC
}
_RANDOM = {"uniform": random.uniform, "normal": random.normal}


class Emitter:
    """Emits each node once, at the place in the program where it is first asked for.

    An operation is in float32 if any operand is, so time and position stay in float64 until they meet a
    float32 species. A `widen` node is its operand in float64.
    """

    def __init__(
        self,
        program: Program,
        lanes: int,
        look_up: Callable[[Expression], Value],
        inputs: Iterable[Expression] = (),
    ) -> None:
        """`look_up` loads the leaves, and any further nodes named in `inputs`."""
        self._program, self._lanes, self._look_up, self._inputs = program, lanes, look_up, set(inputs)
        self._values: dict[Expression, Value] = {}
        self._converted: dict[tuple[Expression, str], Value] = {}

    def emit(self, root: Expression, element: str) -> Value:
        self.prepare([root])
        return self._value(root, element)

    def prepare(self, roots: Sequence[Expression]) -> None:
        """Work these out now, for later use."""
        for current in walk(roots, lambda each: each not in self._values and each not in self._inputs):
            if current in self._values or current.kind == "number":
                continue
            is_input = not current.operands or current in self._inputs
            self._values[current] = self._look_up(current) if is_input else self._operate(current)

    def update(self, root: Expression, element: str, store: Callable[[Value], None]) -> None:
        """Store a result. One that is `seldom` is a `where` whose first value is worked out only if some lane
        takes it. If its other value is a leaf, that is what the place holds already."""
        if root.kind != "seldom":
            store(self.emit(root, element))
            return
        test, _, usual = root.operands
        for is_taken in self._program.branches(self.emit(test, element).differs(0).reduce("or")):
            if is_taken or usual.operands:
                # A branch's values are not there after it.
                branch = Emitter(self._program, self._lanes, self._look_up, self._inputs).reuse(self)
                store(branch.emit(node("where", root.operands) if is_taken else usual, element))

    def hoist(self, roots: Sequence[Expression], element: str, kinds: Set[str] = CLOCK_KINDS) -> "Emitter":
        """Work out the parts that need only these kinds of leaf, which LLVM would leave inside a loop."""
        for part in walk(roots, lambda each: each not in self._inputs):
            if part.needs and part.needs <= kinds and part.kind != "seldom":
                self.emit(part, element)
        return self

    def reuse(self, earlier: "Emitter") -> "Emitter":
        """Take over the nodes that were worked out earlier in the program."""
        self._values |= earlier._values
        self._converted |= earlier._converted
        return self

    def _value(self, expression: Expression, element: str) -> Value:
        if expression.kind == "number":
            return self._program.builder.constant(expression.value, element, self._lanes)
        if (expression, element) not in self._converted:
            self._converted[expression, element] = self._values[expression].to(element)
        return self._converted[expression, element]

    def _operate(self, current: Expression) -> Value:
        known = [self._values[each].element for each in current.operands if each.kind != "number"]
        element = SINGLE if SINGLE in known else DOUBLE
        if current.kind in _RANDOM:
            return _RANDOM[current.kind](*(self._value(each, DOUBLE) for each in current.operands))
        if current.kind == "widen":
            return self._value(current.operands[0], DOUBLE)
        operands = [self._value(each, element) for each in current.operands]
        if current.kind in _TESTS:
            return operands[0].like(0).unless(_TESTS[current.kind](*operands), 1)
        if current.kind in _IN_FLOAT64:
            return _IN_FLOAT64[current.kind](*(each.to(DOUBLE) for each in operands)).to(element)
        return _ARITHMETIC[current.kind](*operands)
