"""Reading text that people typed: its bytes, and its TOML, with advice for the line that is at fault."""

import json
import re
import tomllib
from typing import Any

from mpird.errors import InputError
from mpird.expressions.spelling import PLAIN_SIGNS, printable

# Spellings that TOML forbids, though they have one meaning.
_RESPELLINGS: tuple[tuple[str, Any], ...] = (
    (r"[^\S\x00-\x7f]|[\u200b\u2060\ufeff]", " "),
    ("[“”„‟«»″]", '"'),
    ("[‘’‚‛′]", "'"),
    (".+", lambda line: line[0].translate(PLAIN_SIGNS)),
    (r"(^|[{,.]|^\s*\[)(\s*)((?=[\w-]*[^\W\x00-\x7f])[\w-]+)(?=\s*[=.\]])", r'\1\2"\3"'),  # Greek keys
    (r"((?:^|[=\[,])\s*[-+]?)\.(?=[0-9])", r"\g<1>0."),  # .5
    (r"((?:^|[=\[,])\s*[-+]?[0-9]+)\.(?=[\s,\]}]|[eE][-+]?[0-9]|$)", r"\1.0"),  # 5. and 1.e-3
    (r"(=\s*)(?:True|TRUE)\b", r"\1true"),
    (r"(=\s*)(?:False|FALSE)\b", r"\1false"),
)
_ADVICE = (
    ("\ufffd", "save the file as UTF-8"),
    (r"=\s*[-+]?[0-9]+,[0-9]", "write a decimal point, as in 0.5, and no thousands separator"),
    (r"=\s*[-+]?[0-9]+ [0-9]{3}", "write numbers without spaces"),
    (r"^\s*(```|~~~)", "remove this Markdown fence"),
    (r"\\", "write paths with /, not \\"),
    (r'^[^"#]*("[^"]*"[^"#]*)*"[^"]*$', "a closing quote is missing"),
    (r"^\s*(//|;|%)", "comments begin with #"),
    (r"^\s*[\w.]+\s*:", "write key = value"),
    (r"=\s*\([^()]*,", "lists take square brackets"),
    (r"=\s*(#|$)", "the value is missing"),
    (r"""=\s*[^\s"'\[{][^"']*$""", "words and expressions go in quotes"),
)


def decode(raw: bytes) -> str:
    """UTF-8, -16 or -32. Other bytes become U+FFFD, which harms no comment and passes for no number."""
    return "\n".join(raw.decode(json.detect_encoding(raw), "replace").splitlines())


def toml_data(text: str) -> dict[str, Any]:
    """Raises InputError, showing the line that is at fault."""
    # tomllib's time grows as the square of the dots in a key.
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""", text):
        raise InputError("a key or a number is far too long")
    if isinstance(data := _parsed(text), str):
        lines = list(map(_respelt, text.split("\n")))
        if isinstance(data := _parsed("\n".join(lines)), str):
            raise InputError(_described(data, lines, text.split("\n")))
    return data


def _parsed(text: str) -> dict[str, Any] | str:
    """The data, or tomllib's complaint."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        return str(error)
    except ValueError:
        raise InputError("a key or a number is far too long") from None
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None


def _respelt(line: str) -> str:
    """The line with no more respellings than it needs."""
    for pattern, replacement in _RESPELLINGS:
        if isinstance(_parsed(line), dict):
            break
        line = re.sub(pattern, replacement, line)
    return line


def _described(message: str, lines: list[str], typed: list[str]) -> str:
    """tomllib's complaint in plainer words, with the line as it was typed."""
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    reason = message[: place.start()] if place else message
    reason = reason[:1].lower() + reason[1:200]
    index = int(place[1]) - 1 if place and place[1] else len("\n".join(lines).rstrip().split("\n")) - 1
    line = lines[index][:500]
    if reason.startswith("cannot"):
        reason = "this key or table is given twice"
    elif reason.startswith("unclosed"):
        reason += ", on this line or the one before"
    else:
        reason = next((advice for pattern, advice in _ADVICE if re.search(pattern, line)), reason)
    return f"not valid TOML\n  line {index + 1}: {reason}\n      " + printable(typed[index].strip()[:100])
