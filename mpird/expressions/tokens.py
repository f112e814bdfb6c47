"""Splitting an expression's text into numbers, names and signs."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from mpird.expressions.hints import translation
from mpird.expressions.spelling import PLAIN_SIGNS, plain_name, printable

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = re.compile(rf"[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*")

_TOKEN = re.compile(
    r"(?P<space>\s+)"
    r"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<exponent>⁻?[{SUPERSCRIPTS}]+)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),≤≥≠])"
)
_SIGNS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}


class ExpressionError(Exception):
    """A mistake, shown with a pointer under its place in the text."""

    def __init__(self, problem: str, text: str, position: int):
        start = max(0, position - 50)
        before = ("..." if start else "") + text[start:position]
        after = text[position : position + 30] + ("..." if len(text) > position + 30 else "")
        line = printable(before + after)
        super().__init__(f"{problem}\n    {line}\n    {' ' * len(before)}^ character {position + 1}")
        self.position = position


class Token(NamedTuple):
    kind: str
    """A group of `_TOKEN`, or "end"."""
    text: str
    start: int
    stop: int


def tokens(text: str) -> Iterator[Token]:
    plain = text.translate(PLAIN_SIGNS)
    position = 0
    while position < len(plain):
        match = _TOKEN.match(plain, position)
        if match is None:
            raise ExpressionError(_unexpected(plain[position]) + translation(text, position), text, position)
        kind, word, (start, position) = match.lastgroup or "", match.group(), match.span()
        if kind != "space":
            yield Token(kind, _SIGNS.get(word, plain_name(word).translate(PLAIN_SIGNS)), start, position)
    yield Token("end", "", position, position)


def _unexpected(character: str) -> str:
    if character == "\ufffd":
        return "unexpected bytes: save the file as UTF-8"
    code = f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
    label = f"'{character}'" if character.isascii() and character.isprintable() else code
    return f"unexpected {label}"
