"""A case's equations as MathML, which browsers draw without scripts or a network."""

from typing import Any

import sympy
from sympy.printing.mathml import MathMLPresentationPrinter

from mpird.case.model import Case, Formula, Species
from postprocess.page import Markup, facts, tag
from postprocess.theory.facts import SHOWN_JACOBIAN
from postprocess.theory.symbolic import jacobian, to_sympy

_NABLA, _PARTIAL = (f'<mi mathvariant="normal">{sign}</mi>' for sign in "∇∂")
_OPERATORS = {
    "laplacian": f"<msup>{_NABLA}{{times}}</msup>{{0}}",
    "grad": f"{_NABLA}{{0}}",
    "div": f"{_NABLA}<mo>·</mo>{{0}}",
    **{f"dd{axis}": f"<msup><msub>{_PARTIAL}<mi>{axis}</mi></msub>{{times}}</msup>{{0}}" for axis in "xyz"},
}
_SIGNS = {"less": "&lt;", "less_equal": "≤", "equal": "=", "not_equal": "≠"}
_CONDITIONS = {
    **{name: f"{{bare[0]}}<mo>{sign}</mo>{{bare[1]}}" for name, sign in _SIGNS.items()},
    **{name: f"{{0}}<mtext>\u00a0{name}\u00a0</mtext>{{1}}" for name in ("and", "or")},
    "not": "<mo>¬</mo>{0}",
}
_FORMS = {
    **_OPERATORS,
    **{name: f"<mo>[</mo>{form}<mo>]</mo>" for name, form in _CONDITIONS.items()},
    "vector": "{listed}",
    "dot": "{0}<mo>·</mo>{1}",
    "dot with itself": "<msup><mrow><mo>|</mo>{bare[0]}<mo>|</mo></mrow><mn>2</mn></msup>",
    "mean": "<mo>⟨</mo>{bare[0]}<mo>⟩</mo>",
    "integral": "<mo>∫</mo>{0}<mtext>\u2009dV</mtext>",
    "convolve": "<mo>(</mo>{0}<mo>∗</mo>{1}<mo>)</mo>",
    "at": "<msub><mrow>{0}<mo>|</mo></mrow>{rest}</msub>",
    "shift": "<msub><mtext>shift</mtext>{rest}</msub><mo>(</mo>{bare[0]}<mo>)</mo>",
    "where": "<mtable><mtr><mtd>{bare[1]}</mtd><mtd><mtext>if\u00a0</mtext>{0}</mtd></mtr>"
    "<mtr><mtd>{bare[2]}</mtd><mtd><mtext>otherwise</mtext></mtd></mtr></mtable>",
    "scaled": '{0}<mspace width="0.17em"></mspace>{bare[1]}',
    "noise": "<mi>ξ</mi>",
    # V is the volume of a small part of a shape that grows.
    "dilution": "<mfrac><mover><mi>V</mi><mo>˙</mo></mover><mi>V</mi></mfrac>{0}",
}
"""A numbered operand is in brackets if it needs them. A condition is Iverson's 1 or 0."""


def _name(expression: Any) -> str:
    return str(expression.func.__name__) if expression.is_Function else ""


def _bracketed(*parts: str) -> str:
    return f"<mrow><mo>(</mo>{'<mo>,</mo>'.join(parts)}<mo>)</mo></mrow>"


class _Printer(MathMLPresentationPrinter):  # type: ignore[misc]
    def _row(self, markup: str) -> Any:
        # SymPy's text nodes are written as they are.
        return self.dom.createTextNode(f"<mrow>{markup}</mrow>")

    def _as_ordered_terms(self, expression: Any, order: Any = None) -> Any:
        """Transport first and noise last, as the books have it."""

        def rank(term: Any) -> int:
            names = set(map(_name, sympy.preorder_traversal(term)))
            return 1 if names & {"noise", "dilution"} else -bool(names & _OPERATORS.keys())

        return sorted(super()._as_ordered_terms(expression, order), key=rank)

    def _print_Dummy(self, typed: Any) -> Any:
        return self._row(tag("mtext", f"({typed.name})"))

    def _print_Pow(self, power: Any) -> Any:
        if _name(power.base) not in _OPERATORS:
            return super()._print_Pow(power)
        base, exponent = (self._print(each).toxml() for each in power.args)
        return self._row(f"<msup>{_bracketed(base)}{exponent}</msup>")

    def _print_Function(self, call: Any) -> Any:
        name, operands, times = _name(call), call.args, 1
        if name not in _FORMS:
            return super()._print_Function(call)
        while "{times}" in _FORMS[name] and _name(operands[0]) == name:
            operands, times = operands[0].args, times + 1
        times *= 1 + (name == "laplacian")
        bare = [self._print(each).toxml() for each in operands]
        closed = (
            each.is_Atom or _name(each) in (*_OPERATORS, *_CONDITIONS, "vector", "where") for each in operands
        )
        shown = [each if whole else _bracketed(each) for each, whole in zip(bare, closed, strict=True)]
        form = _FORMS[name + " with itself" * (name == "dot" and operands[0] == operands[1])]
        lists = {"bare": bare, "listed": _bracketed(*bare), "rest": _bracketed(*bare[1:])}
        return self._row(form.format(*shown, times=f"<mn>{times}</mn>" if times > 1 else "<mrow/>", **lists))


def equations(case: Case) -> list[Markup]:
    parts = [_equation(case, species) for species in case.species]
    # A parameter that holds a species is one of the equations.
    defined = {name: each for name, each in case.parameters.items() if "species" in each.expression.needs}
    parts += [_display(_shown(sympy.Symbol(name)), _shown(_typed(each))) for name, each in defined.items()]
    if len(case.species) <= SHOWN_JACOBIAN:
        rows = (tag("mtr", *(tag("mtd", _shown(entry)) for entry in row)) for row in jacobian(case))
        parts.append(_display(tag("mi", "J"), tag("mtable", *rows, displaystyle="true")))
    values = [(name, formula.text) for name, formula in case.parameters.items() if name not in defined]
    return [*parts, facts(values + [(f"initial {each.name}", each.initial.text) for each in case.species])]


def _display(left: Markup, *right: Markup | None) -> Markup:
    return tag("div", tag("math", left, tag("mo", "="), *right, display="block"), class_="wide")


def _shown(expression: Any) -> Markup:
    if expression is None:
        return tag("mtext", "…")
    # A thin space between factors keeps names of several letters apart.
    shown = _Printer().doprint(expression).replace("<mo>&Invisible", '<mo rspace="0.12em">&Invisible')
    return tag("mrow", Markup(shown.replace(">-", ">−")))


def _typed(formula: Formula) -> Any:
    """Its text stands in for one that is too long to set."""
    return sympy.Dummy(formula.text) if (expression := to_sympy(formula.symbolic)) is None else expression


def _scaled(factor: Formula, term: Any) -> Any:
    """In this order, which a product would not keep."""
    return term if factor.symbolic.constant == 1 else sympy.Function("scaled")(_typed(factor), term)


def _equation(case: Case, species: Species) -> Markup:
    own, call = sympy.Symbol(species.name), sympy.Function
    if species.constraint:
        sets = tag("mtext", "\u2003sets\u00a0")
        return _display(tag("mn", "0"), _shown(_typed(species.constraint)), sets, _shown(own))
    diffusion = species.diffusion
    if species.rate:
        terms = [_typed(species.rate)]
    elif len({each.expression for each in diffusion}) > 1:
        slopes = (call(f"dd{axis}") for axis in "xyz"[: case.grid.dimensions])
        terms = [slope(_scaled(each, slope(own))) for slope, each in zip(slopes, diffusion, strict=False)]
    elif diffusion[0].constant is None:
        terms = [call("div")(_scaled(diffusion[0], call("grad")(own)))]
    else:
        terms = [_scaled(diffusion[0], call("laplacian")(own))] * bool(diffusion[0].constant)
    terms += [_typed(species.reaction)] * (species.reaction.constant != 0)
    terms += [_scaled(species.noise, call("noise")(own))] if species.noise else []
    terms += [-call("dilution")(own)] * case.grid.metric.grows
    rate = Markup(f"<mfrac><mrow>{_PARTIAL}{_shown(own)}</mrow><mrow>{_PARTIAL}<mi>t</mi></mrow></mfrac>")
    place = tag("mtext", f"\u2003on the {species.on} wall") if species.on else None
    return _display(rate, _shown(sympy.Add(*terms)), place)
