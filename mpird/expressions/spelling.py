"""Forgiving what is harmless in typed text, and suggesting what was meant."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

# One character for one, so that places in the text stay where they were.
PLAIN_SIGNS = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(ord("("), ord(">") + 1)}  # full-width digits and signs
    | dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u00a0\u2007\u2009\u200a\u202f\u3000\u200b\u2060\ufeff", " ")
)


def plain_name(name: str) -> str:
    """One form for names that look alike: the micro sign and mu, `c₁` and `c1`."""
    return unicodedata.normalize("NFKC", name).strip()


def fold(word: str) -> str:
    """What is left of a key or a word when case and separators are ignored."""
    return re.sub(r"[\s_-]", "", plain_name(word).translate(PLAIN_SIGNS).casefold())


def shown(value: object, width: int = 60) -> str:
    """A user's value, short and printable, for a message."""
    try:
        text = f'"{value}"' if isinstance(value, str) else str(value)
    except (ValueError, RecursionError):
        text = f"an enormous {type(value).__name__}"
    return printable(text if len(text) <= width else text[: width - 3] + "...")


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else a few of them."""
    names = list(choices)
    folded = {fold(name): name for name in reversed(names)}
    near = difflib.get_close_matches(fold(word[:100]), folded, n=1)
    if near:
        return f"; did you mean {folded[near[0]]}?"
    return f"; choose from {listing(names)}" if names else ""


def listing(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def is_slip(typed: str, name: str) -> bool:
    """Is this a slip of the fingers for the name, and not another word?

    A slip swaps or doubles letters, or changes one inside a longer word. The ends, digits and subscripts
    carry meaning: asin is not sin, nor cosh cos, nor rk2 rk4, nor rate_u rate_v.
    """
    if abs(len(typed) - len(name)) > 1 or re.findall(r"\d|_.*", typed) != re.findall(r"\d|_.*", name):
        return False
    for at in range(len(name)):
        head, letter, tail = name[:at], name[at], name[at + 1 :]
        if typed in (head + tail[:1] + letter + tail[1:], head + 2 * letter + tail):
            return True
        inside = len(name) > 3 and head and typed.startswith(head)
        if inside and (typed[at + 1 :] == letter + tail or (tail and tail in (typed[at:], typed[at + 1 :]))):
            return True
    return False
