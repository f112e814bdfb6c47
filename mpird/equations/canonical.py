"""One tree for all the spellings of a rate, in which `div` is what walls close and `ddx` what they do not.

In a cell, walls close `div`, `laplacian`, and a typed ddx(f) if f holds an operator, or holds the equation's
own species and is more than that name. Within a flux, a derivative is a gradient however it is spelt, unless
it is a second one. So ddx(ddx(ddx(ddx(u)))) is div(grad(div(grad(u)))), from cells to faces and back twice.
"""

from functools import cache

from mpird.equations.terms import split_terms
from mpird.expressions.derivatives import ZERO
from mpird.expressions.tree import OPERATOR_KINDS, Expression, node, substitute, walk
from mpird.expressions.vectors import ALONG, OPERATOR, components


def canonical(rate: Expression, own: str, axes: int) -> Expression:
    """The rate of the species `own`, where a vector has this many components."""

    def div(flux: Expression, axis: int) -> Expression:
        return node("div", tuple(flux if each == axis else ZERO for each in range(axes)))

    @cache
    def placed(root: Expression, face: int | None) -> Expression:
        """As worked out on the faces across this axis, or with None in the cells."""

        def replace(current: Expression) -> Expression | None:
            if current.kind not in OPERATOR_KINDS:
                return None if current.needs & OPERATOR_KINDS else current
            closed = current.kind == "div" or bool({own, OPERATOR} & set(current.value or ()))
            fluxes, gradients = [ZERO] * axes, ZERO
            for axis, operand in components(current).items():
                inner = _chained(operand, axis) if axis == face else {}
                if inner and not _differentiates(list(inner), axis):
                    fluxes[axis] = placed(operand, axis)
                elif inner:
                    parts = (weight * div(placed(each, axis), axis) for each, weight in inner.items())
                    gradients = gradients + node(ALONG[axis], (sum(parts, ZERO),))
                elif axis != face and closed and (face is None or operand.needs & OPERATOR_KINDS):
                    fluxes[axis] = placed(operand, axis)
                else:
                    gradients = gradients + node(
                        ALONG[axis], (placed(operand, axis if face is None else None),)
                    )
            return gradients if set(fluxes) == {ZERO} else node("div", tuple(fluxes)) + gradients

        return substitute(root, replace)

    return placed(rate, None)


def _chained(tree: Expression, axis: int) -> dict[Expression, float]:
    """If it is just a weighted sum of derivatives along this axis: the weight of what each is taken of."""
    terms, rest = split_terms(tree)
    if rest.constant != 0 or any(
        term.kind not in OPERATOR_KINDS or set(components(term)) != {axis} for term in terms
    ):
        return {}
    weights: dict[Expression, float] = {}
    for term, weight in terms.items():
        operand = components(term)[axis]
        weights[operand] = weights.get(operand, 0.0) + weight
    return weights


def _differentiates(trees: list[Expression], axis: int) -> bool:
    return any(each.kind in OPERATOR_KINDS and axis in components(each) for each in walk(trees))
