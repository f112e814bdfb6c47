"""Reading the structure of a rate: its terms, and the factors of a term."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from mpird.expressions.derivatives import ZERO, derivative
from mpird.expressions.tree import (
    OPERATOR_KINDS,
    Expression,
    leaf,
    number,
    rebuild,
    substitute,
    walk,
    weighted_sum,
)
from mpird.expressions.vectors import ALONG, at_zero, components


def _summands(tree: Expression) -> list[tuple[Expression, float]]:
    """The operands of a weighted sum that holds a differential operator, with their weights."""
    if not tree.needs & OPERATOR_KINDS:
        return []
    first, last = tree.operands[0], tree.operands[-1]
    if tree.kind in ("multiply", "divide") and last.constant is not None:
        return [(first, last.constant if tree.kind == "multiply" else 1 / last.constant)]
    if tree.kind == "multiply" and first.constant is not None:
        return [(last, first.constant)]
    signs = {"add": (1.0, 1.0), "subtract": (1.0, -1.0), "negate": (-1.0,)}.get(tree.kind, ())
    return list(zip(tree.operands, signs, strict=False))


def split_terms(rate: Expression) -> tuple[dict[Expression, float], Expression]:
    """The weight of each term that holds a differential operator, and the rest as it was typed."""
    terms = {
        each: weight for each, weight in weighted_sum(rate, _summands).items() if each.needs & OPERATOR_KINDS
    }
    rest = substitute(rate, lambda each: None if _summands(each) else number(0) if each in terms else each)
    return terms, rest


def cofactor(product: Expression, factor: Expression) -> Expression | None:
    """What multiplies `factor` in `product`, if it is a factor of every term."""
    found = {factor: number(1)}
    for current in walk([product], lambda each: each is not factor):
        parts = [found.get(operand) for operand in current.operands]
        if current is factor or not any(parts):
            continue
        if current.kind in ("add", "subtract", "negate") and all(parts):
            found[current] = rebuild(current, filter(None, parts))
        elif current.kind in ("multiply", "divide") and parts[0]:
            found[current] = rebuild(current, (parts[0], current.operands[1]))
        elif current.kind == "power" and parts[0] and (current.operands[1].constant or 0) >= 1:
            found[current] = parts[0] * rebuild(current, (current.operands[0], current.operands[1] - 1))
        elif current.kind == "multiply" and parts[1]:
            found[current] = current.operands[0] * parts[1]
    return found.get(product)


def _is_compound(tree: Expression) -> bool:
    return tree.kind not in OPERATOR_KINDS and bool(
        tree.operands and tree.needs & {"species", *OPERATOR_KINDS}
    )


def atoms(tree: Expression) -> list[Expression]:
    """Its species, its outermost operators, and each largest part that has neither."""
    return [each for each in walk([tree], _is_compound) if not _is_compound(each)]


def pointwise(
    tree: Expression,
    place: Callable[[Expression], Expression],
    values: Mapping[Expression, Expression] | None = None,
) -> Expression:
    """With each of its `atoms` replaced by its entry in `values`, or else by what `place` gives."""

    def replace(current: Expression) -> Expression | None:
        if current.kind == "number":
            return current
        return None if _is_compound(current) else (values or {}).get(current) or place(current)

    return substitute(tree, replace)


def species_in(*trees: Expression) -> list[Expression]:
    return [each for each in walk(trees, lambda each: "species" in each.needs) if each.kind == "species"]


def is_differentiated(species: Expression, *trees: Expression) -> bool:
    return species in species_in(
        *(each for tree in trees for each in atoms(tree) if each.kind in OPERATOR_KINDS)
    )


def vanishes(tree: Expression, zeros: Iterable[Expression]) -> bool:
    """Is it zero wherever these atoms are? A species may be zero where its derivatives are not."""
    kept = {
        each: leaf("atom", index) for index, each in enumerate(atoms(tree)) if each.kind in OPERATOR_KINDS
    }
    return at_zero(substitute(tree, kept.get), [kept.get(each, each) for each in zeros]).constant == 0


def divergences(tree: Expression) -> dict[Expression, Expression]:
    """The g of each term g div(F), by its divergence. One under a nonlinear function has none."""
    factors = {each: derivative(tree, each) for each in atoms(tree) if each.kind == "div"}
    return {each: factor for each, factor in factors.items() if each not in atoms(factor)}


def conductances(flux: Expression, axis: int) -> set[Expression]:
    """The factors of its gradients along this axis."""
    products = (each.operands for each in walk([flux]) if each.kind == "multiply")
    return {one for pair in products for one, other in (pair, pair[::-1]) if other.kind == ALONG[axis]}


class Fickian(NamedTuple):
    """div(D grad potential), where D holds no species."""

    diffusion: list[Expression]
    """Along each axis."""
    potential: Expression

    @property
    def is_constant(self) -> bool:
        return all(each.constant is not None for each in self.diffusion)


def fickian(tree: Expression) -> Fickian | None:
    if tree.kind != "div":
        return None
    diffusion = [ZERO] * len(tree.operands)
    potentials: set[Expression] = set()
    for axis, flux in components(tree).items():
        gradient = next((each for each in atoms(flux) if each.kind == ALONG[axis]), None)
        factor = gradient and cofactor(flux, gradient)
        if not gradient or not factor or factor.needs & {"species", *OPERATOR_KINDS}:
            return None
        diffusion[axis] = factor
        potentials.update(gradient.operands)
    return Fickian(diffusion, *potentials) if len(potentials) == 1 else None


def only_laplacians(tree: Expression) -> bool:
    """Is every operator in it a second derivative? Then it keeps sines sines, and cosines cosines."""
    forms = (fickian(each) for each in atoms(tree) if each.kind in OPERATOR_KINDS)
    return all(form and form.is_constant and only_laplacians(form.potential) for form in forms)
