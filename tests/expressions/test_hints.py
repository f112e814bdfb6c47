"""A hint gives the same mathematics, or nothing."""

import re

import numpy as np
import pytest
from scipy import special

from mpird.expressions.parser import parse
from mpird.expressions.tokens import ExpressionError
from mpird.expressions.tree import leaf, number

NAMES = (
    {name: leaf(name) for name in "xyt"}
    | {name: leaf("species", name) for name in "uv"}
    | {name: leaf("parameter", name) for name in ("k1", "D", "Duv", "rate_u", "alpha", "beta")}
)


def problem(text, names=NAMES):
    with pytest.raises(ExpressionError) as caught:
        parse(text, names)
    return str(caught.value).split("\n")[0]


@pytest.mark.parametrize(
    ("text", "words"),
    {
        "dx": "Lx / 64",
        "u * dt": "does not know the step",
        "1d-3": "1e-3",
        "1.0d+03 * u": "1e-3",
        "1e - 3": "1e-3",
        "1.5*^-3": "1e-3",
        "1.0f": "without its suffix",
        "1.0_dp": "without its suffix",
        "2j": "no complex numbers",
        "1.5x10^3": "the sign for times is *",
        "1.0e-3f": "without its suffix",
        "u if u > 0 else v": "where(condition, a, b)",
        "u > 0 ? u : v": "where(condition, a, b)",
        "log(u, 10)": "log(a) / log(base)",
        "log(2,10)": "log(a) / log(base)",
        "atan(y, x)": "atan2(y, x)",
        "sign(u, v)": "where(b < 0, -abs(a), abs(a))",
        "normal(0, 2)": "mean + deviation * normal()",
        "max(u)": "cannot search the lattice",
        **dict.fromkeys(("np.exp(u)", "std::pow(u, 2)", "Math.PI"), "without its prefix"),
        **dict.fromkeys(("u.^2", "(u).*v"), "without the dot"),
        **dict.fromkeys(("u.GT.v", "1.eq.u", "u ~= v", "u /= v", "u <> v", "u => v"), "< <= > >= == or !="),
        "u // 2": "floor(a / b)",
        "u % 2": "mod(a, b)",
        "u mod 2": "mod(a, b)",
        "Exp[u]": "round brackets",
        "E^u": "exp(a)",
        "sqr(u)": "(a)^2 for the square, or sqrt(a) for the root",
        "sin^2(x)": "any power after that",
        "2w": 'unknown name "w"',
        "(u, v)": "one value",
    }.items(),
)
def test_another_languages_spelling_gets_the_true_one(text, words):
    assert words in problem(text)
    assert not re.search("to multiply|did you mean", problem(text))


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(u)" for name in ("acot", "asec", "log3", "log100", "modf", "norm", "erfi", "lognormal")),
        *("T", "k2", "Du", "Dvu", "du", "ux", "uxx", "u_t", "u0", "rate_v", "zeta", "alpha2", "alphas"),
    ],
)
def test_a_neighbouring_word_is_not_offered(text):
    assert "did you mean" not in problem(text)


@pytest.mark.parametrize(
    ("text", "words"),
    {
        "tahn(u)": "did you mean tanh?",
        "expp(u)": "did you mean exp?",
        "stedy(u)": "did you mean steady?",
        "alpah": "did you mean alpha?",
        "1e-3u": "missing operator: to multiply, write 1e-3 * u",
        "1 / uv": "did you mean (u * v)?",
        "1 / 2u": "brackets around the whole of the divisor",
        "2^-(u)(v)": "brackets around the whole of the divisor or exponent",
        "u(x, y)": "u takes no arguments",
        "u(t - 1)": "u takes no arguments",
    }.items(),
)
def test_slips_and_products(text, words):
    assert words in problem(text)


def test_both_readings_are_given_where_the_letter_is_a_parameter():
    names = {name: leaf("parameter", name) for name in "df"}
    assert re.search(r"1e-3; or, to multiply, write 1 \* d", problem("1d-3", names))
    assert re.search(r"suffix; or, to multiply, write 0.5 \* f", problem("0.5f", names))


@pytest.mark.parametrize(
    "function",
    [
        *(np.log1p, np.expm1, np.cbrt, np.arcsinh, np.arctanh, np.fabs, np.trunc, np.fmod),
        *(np.minimum, np.maximum, special.erfc, special.expit),
    ],
    ids=lambda function: function.__name__,
)
def test_the_formula_offered_is_the_librarys_function_even_as_a_divisor(function):
    formula = problem(f"{function.__name__}(u)").partition("write ")[2]
    for a, b in ((0.7, 0.3), (-0.7, 0.3), (0.4, -0.3)):
        found = parse(f"1 / {formula}", {"a": number(a), "b": number(b)}).constant
        with np.errstate(divide="ignore"):
            assert found == pytest.approx(1 / function(*(a, b)[: function.nin]))
