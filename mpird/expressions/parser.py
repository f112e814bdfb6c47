"""From an expression's text to its tree, by precedence climbing. Nothing here runs the user's text."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise

from mpird.expressions.functions import FUNCTIONS, KEYWORDS, RANDOM, usage
from mpird.expressions.hints import nearest, translation
from mpird.expressions.spelling import shown
from mpird.expressions.tokens import ExpressionError, Token, tokens
from mpird.expressions.tree import Expression, apply, leaf, node, number

LONGEST = 20_000
DEEPEST = 100

# How tightly each operator binds, as in Python. Signs and then powers bind tighter still.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT = range(1, 7)
_BINARY = {
    "or": (_OR, "or"),
    "and": (_AND, "and"),
    "<": (_COMPARISON, "less"),
    ">": (_COMPARISON, "less"),
    "<=": (_COMPARISON, "less_equal"),
    ">=": (_COMPARISON, "less_equal"),
    "==": (_COMPARISON, "equal"),
    "!=": (_COMPARISON, "not_equal"),
    "+": (_SUM, "add"),
    "-": (_SUM, "subtract"),
    "*": (_PRODUCT, "multiply"),
    "/": (_PRODUCT, "divide"),
}
# Single letters are left out: an undefined T is more likely a forgotten parameter than the time.
_ANY_CASE = {name.casefold(): name for name in (*FUNCTIONS, *KEYWORDS, "pi", "Lx", "Ly", "Lz")}
_DECIMAL_COMMA = "write a decimal point, as in 0.5, and no thousands separator"


def parse(
    text: str, names: Mapping[str, Expression], place: str = "", starts: dict[Expression, int] | None = None
) -> Expression:
    """The tree of `text`. `names` gives all but the functions and pi, and may hide those too.

    `place` keys its random numbers. `starts` is given the position of each name, call and operation.
    """
    if len(text) > LONGEST:
        raise ExpressionError(f"an expression may have at most {LONGEST} characters", text, LONGEST)
    names = {"pi": number(math.pi), "π": number(math.pi), **names}
    parser = _Parser(text, names, place, {} if starts is None else starts)
    result = parser.expression()
    if parser.next.kind != "end":
        raise parser.unexpected()
    return result


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Expression], place: str, starts: dict[Expression, int]):
        self.text, self.names, self.place, self.starts = text, names, place, starts
        self.tokens = [self.respell(token) for token in tokens(text)]
        self.index = self.draws = 0
        self.depths = {"brackets": 0, "signs and powers": 0}

    def respell(self, token: Token) -> Token:
        if token.kind != "name" or token.text in self.names:
            return token
        word = _ANY_CASE.get(token.text.casefold(), token.text)
        if word in self.names and self.names[word].value == word:  # letter case tells users' names apart
            return token
        return token._replace(kind="sign" if word in KEYWORDS else "name", text=word)

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def accept(self, sign: str) -> bool:
        found = (self.next.kind, self.next.text) == ("sign", sign)
        self.index += found
        return found

    def mistake(self, problem: str, token: Token) -> ExpressionError:
        return ExpressionError(problem, self.text, token.start)

    def translation(self, token: Token) -> str:
        return translation(self.text, token.start)

    def unknown(self, index: int) -> str:
        name, is_called = self.tokens[index], self.tokens[index + 1].text == "("
        hint = nearest(name.text, self.names, is_called=is_called)
        # The user's own E is likelier than Euler's.
        hint = hint if hint.endswith("?") and not is_called else self.translation(name) or hint
        return f"unknown {'function' if is_called else 'name'} {shown(name.text)}{hint}"

    @contextmanager
    def nested(self, opening: Token) -> Iterator[None]:
        kind = "brackets" if opening.text == "(" else "signs and powers"
        self.depths[kind] += 1
        if self.depths[kind] > DEEPEST:
            raise self.mistake(f"{kind} may be nested at most {DEEPEST} deep", opening)
        yield
        self.depths[kind] -= 1

    def expression(self, loosest: int = _OR) -> Expression:
        """As much as is joined by operators that bind at least as tightly as `loosest`.

        Operators wait on a stack, since a call for each precedence would pass Python's recursion limit.
        """
        waiting: list[tuple[Token, Expression, Expression | None]] = []
        result = self.operand(may_deny=True)
        while True:
            binding, compared = _BINARY.get(self.next.text, (0,))[0], None
            while waiting and _BINARY[waiting[-1][0].text][0] >= binding:
                sign, left, chained = waiting.pop()
                own, kind = _BINARY[sign.text]
                pair, compared = (chained or left, result), result if own == binding == _COMPARISON else None
                result = apply(kind, *(pair[::-1] if sign.text.startswith(">") else pair))
                # a < b < c means a < b and b < c.
                result = apply("and", left, result) if chained else result
                self.starts.setdefault(result, sign.start)
            if binding < loosest:
                return result
            waiting.append((self.take(), result, compared))
            result = self.operand(may_deny=binding < _NOT)

    def operand(self, may_deny: bool = False) -> Expression:
        """-u^2 is -(u^2), and 2^3^2 is 2^(3^2)."""
        sign = self.next
        if (may_deny and self.accept("not")) or self.accept("-") or self.accept("+"):
            with self.nested(sign):
                result = apply("not", self.expression(_NOT)) if sign.text == "not" else self.operand()
            return -result if sign.text == "-" else result
        result = self.atom()
        if self.next.kind == "exponent":
            self.starts.setdefault(result := apply("power", result, float(self.next.text)), self.take().start)
        if (sign := self.next).text == "^":
            with self.nested(self.take()):
                self.starts.setdefault(result := apply("power", result, self.operand()), sign.start)
        return result

    def atom(self) -> Expression:
        token = self.take()
        if token.kind == "number":
            return number(float(token.text))
        if token.kind == "name":
            result = self.names.get(token.text) or self.call(token)
            self.starts.setdefault(result, token.start)
            return result
        if token.text == "(":
            with self.nested(token):
                result = self.expression()
            self.close(token)
            return result
        found = "the expression ends" if token.kind == "end" else f"found '{token.text[:30]}'"
        raise self.mistake(f"expected a number, a name or '(', but {found}{self.translation(token)}", token)

    def call(self, name: Token) -> Expression:
        if (function := FUNCTIONS.get(name.text)) is None:
            raise self.mistake(self.unknown(self.index - 1), name)
        if self.next.text != "(":
            hint = nearest(name.text, self.names, is_called=False)
            hint = hint if hint.endswith("?") else f": write {usage(name.text)}, and any power after that"
            raise self.mistake(f"{name.text} is a function{hint}", name)
        bracket, first = self.take(), self.index
        with self.nested(bracket):
            arguments = [] if self.next.text == ")" else [self.expression()]
            while self.accept(","):
                arguments.append(self.expression())
        self.close(bracket)
        span, count = range(first, self.index), len(arguments)
        wanted = count if count == function.in_3d and "z" in self.names else len(function.arguments)
        # max(u, 0,5) would otherwise pass for three arguments.
        commas = filter(self.decimal_comma, span if count > wanted and name.text not in RANDOM else ())
        if comma := next(commas, None):
            problem, other = (
                f"ambiguous comma in {usage(name.text)}: {_DECIMAL_COMMA}",
                self.translation(name),
            )
            raise self.mistake(problem + f". If these are arguments{other}" * bool(other), self.tokens[comma])
        if count != wanted and count not in function.also:
            problem = f"{name.text} takes {wanted} argument{'s' * (wanted != 1)}, not {count}"
            raise self.mistake(problem + (self.translation(name) or f": write {usage(name.text)}"), name)
        if name.text in ("ddx", "ddy", "ddz") and any(self.tokens[index].kind == "number" for index in span):
            # Walls close ddx(1 * u), as they close ddx(2 * u), so it must not fold to a bare name.
            arguments = [each if each.operands else node("multiply", (number(1), each)) for each in arguments]
        if name.text in RANDOM:
            self.draws += 1
            return leaf(name.text, f"{self.place}#{self.draws - 1}")
        if name.text == "steady" and arguments[0].kind != "species":
            raise self.mistake("steady takes the name of a species", self.tokens[first])
        return function.build(*arguments)

    def close(self, bracket: Token) -> None:
        if self.next.kind == "end":
            raise self.mistake("this bracket is never closed: add ')'", bracket)
        if not self.accept(")"):
            raise self.unexpected()

    def decimal_comma(self, index: int) -> bool:
        around = self.tokens[index - 1 : index + 2]
        return (
            len(around) == 3
            and around[0].text.isdigit()
            and (around[1].text, around[2].kind) == (",", "number")
            and all(left.stop == right.start for left, right in pairwise(around))
        )

    def unexpected(self) -> ExpressionError:
        """The mistake where an operator should have come next."""
        before, token = self.tokens[self.index - 1], self.next
        if token.text == ")":
            return self.mistake("this bracket was never opened", token)
        if token.text == ",":
            advice = _DECIMAL_COMMA if before.text.isdigit() else "an expression has one value"
            return self.mistake(f"unexpected comma: {advice}", token)
        if token.kind == before.kind == "number":
            return self.mistake("two numbers with no operator between them", token)
        left, right = (self.text[each.start : each.stop][:30] for each in (before, token))
        if token.kind == "name" and token.text not in self.names:
            if other := self.translation(token) * (self.tokens[self.index + 1].text != "("):
                return self.mistake(f"unexpected {shown(right)}{other}", token)
            if token.text not in FUNCTIONS:
                return self.mistake(f"missing operator, and {self.unknown(self.index)}", token)
        advice = f"to multiply, write {left} * {right}"
        if {"/", "^"} & {each.text for each in self.tokens[: self.index]}:
            advice += ", with brackets around the whole of the divisor or exponent"
        if before.kind == "name" and token.text == "(":
            cause = "hides the function of that name" if before.text in FUNCTIONS else "takes no arguments"
            return self.mistake(f"this case's {left} {cause}; {advice}", token)
        # After a number, the user's own d may still be meant as Fortran's exponent.
        other = self.translation(token) if before.kind == "number" else ""
        return self.mistake(f"missing operator{other}{'; or,' if other else ':'} {advice}", token)
