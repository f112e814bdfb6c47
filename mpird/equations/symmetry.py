"""Whether a rate is unchanged by a reflection, so that a closed wall is a mirror to every order."""

from mpird.expressions.far import is_scalar
from mpird.expressions.tree import COORDINATES, OPERATOR_KINDS, Expression, fold
from mpird.expressions.vectors import POSITION_KINDS, components

EVEN, ODD, NEITHER = 1, -1, 0


def _parity(current: Expression, parts: list[int], axis: int) -> int:
    if not parts:
        varies = current.kind in POSITION_KINDS - set(COORDINATES) or current.kind == COORDINATES[axis]
        return NEITHER if varies or (current.kind == "far" and not is_scalar(current)) else EVEN
    if current.kind in OPERATOR_KINDS:
        found = dict(zip(current.operands, parts, strict=True))
        parts = [found[each] * (ODD if at == axis else EVEN) for at, each in components(current).items()]
    if current.kind in ("multiply", "divide"):
        return parts[0] * parts[1]
    if current.kind == "power" and current.operands[1].constant in range(-32, 33):
        return int(parts[0] ** (2 + current.operands[1].value % 2))
    if current.kind == "abs":
        return abs(parts[0])
    is_linear = current.kind in (*OPERATOR_KINDS, "add", "subtract", "negate")
    return parts[0] if len(set(parts)) == 1 and (is_linear or parts[0] == EVEN) else NEITHER


def is_even(rate: Expression, axis: int) -> bool:
    """About any wall across this axis, if every species is."""
    return fold([rate], lambda current, parts: _parity(current, parts, axis))[rate] == EVEN
