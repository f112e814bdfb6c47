"""A case's equations and Jacobian in SymPy, for display. Built from trees: no text is parsed."""

import operator
from collections.abc import Callable
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from mpird.case.model import Case
from mpird.expressions.derivatives import ZERO, gradient
from mpird.expressions.far import FAR
from mpird.expressions.operators import ELEMENTARY
from mpird.expressions.tree import COORDINATES, OPERATOR_KINDS, Expression, fold, leaf, substitute, walk
from mpird.expressions.vectors import at_uniform_state, simplified

LONGEST = 300
"""A formula with more terms than this, written out, is too long to read."""
DEEPEST = 60
"""SymPy recurses on what is nested. Sums and products, which it flattens, do not count."""

INFIX = {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!=", "and": "and", "or": "or"}
"""Conditions are numbers in a case, and SymPy's relations are not. So they stay functions until printed."""

_FLAT = {"add": "sum", "subtract": "sum", "multiply": "product", "divide": "product"}
_BUILDERS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negate": operator.neg,
    "abs": sympy.Abs,
    **{name: getattr(sympy, name) for name in ELEMENTARY.keys() - {"sign", "atan2"} if hasattr(sympy, name)},
}


def _extent(current: Expression, parts: list[tuple[int, int]]) -> tuple[int, int]:
    """Its length when written out, and its depth."""
    nested = (_FLAT.get(each.kind, each) != _FLAT.get(current.kind) for each in current.operands)
    depths = (depth + deeper for (_, depth), deeper in zip(parts, nested, strict=True))
    return 1 + sum(length for length, _ in parts), max(depths, default=0)


def _built(current: Expression, operands: list[Any]) -> Any:
    kind, value = current.kind, current.value
    if kind == "number":
        is_whole = value.is_integer() and abs(value) <= 1000
        return sympy.Integer(int(value)) if is_whole else sympy.Float(value, 12)
    if kind in ("species", "parameter", "t", *COORDINATES):
        return sympy.Symbol(value or kind)
    operands = [sympy.Symbol(value)] if kind == "steady" else operands
    return (_BUILDERS.get(kind) or sympy.Function(kind))(*operands)


def to_sympy(root: Expression) -> Any:
    """None if it is too long. Operators with no builder here become functions of the same name."""
    length, depth = fold([root], _extent)[root]
    return None if length > LONGEST or depth > DEEPEST else fold([root], _built)[root]


def _when_uniform(typed: Expression, operands: list[Expression]) -> Expression:
    is_zero = {"dot": any, "vector": all}.get(typed.kind, lambda _: False)(each is ZERO for each in operands)
    if is_zero or typed.kind in ("laplacian", "grad", *OPERATOR_KINDS):
        return ZERO
    if typed.kind in ("mean", "at", "shift"):
        return operands[0]
    return typed if tuple(operands) == typed.operands else simplified(typed, operands)


def jacobian(case: Case) -> list[list[Any]]:
    """[reaction][species], in terms of the parameters. None where vectors or integrals are left in a rate."""

    def expand(current: Expression) -> Expression | None:
        if current.kind == "parameter" and "species" in case.parameters[current.value].expression.needs:
            return case.parameters[current.value].symbolic
        return None

    rows, species = [], [leaf("species", name) for name in case.names]
    for formula in (each.constraint or each.rate or each.reaction for each in case.species):
        typed = substitute(formula.symbolic, expand, again=True)
        rate = fold([typed], _when_uniform)[typed]
        unknown = any(each.kind in ("dot", "vector", *FAR) for each in walk([rate]))
        if unknown or at_uniform_state(formula.expression).needs & OPERATOR_KINDS:
            rows.append([None] * len(species))
        else:
            rows.append([to_sympy(each) for each in gradient(rate, species, plain=True)])
    return rows


class _CasePrinter(StrPrinter):  # type: ignore[misc]
    """In the language of a case."""

    def _print_Function(self, call: Any) -> str:
        name, arguments = call.func.__name__, [self._print(each) for each in call.args]
        if name in INFIX:
            return f"({f' {INFIX[name]} '.join(arguments)})"
        return f"(not {arguments[0]})" if name == "not" else f"{name.lower()}({', '.join(arguments)})"


def jacobian_text(case: Case) -> list[list[str | None]]:
    printer = _CasePrinter({"full_prec": False})
    texts = ([None if entry is None else printer.doprint(entry) for entry in row] for row in jacobian(case))
    return [[text and text.replace("**", "^") for text in row] for row in texts]
