"""Reading text that people typed: its bytes, and its TOML, with advice for each line that is at fault."""

import json
import re
import tomllib
from typing import Any

from mpird.errors import InputError
from mpird.expressions.spelling import PLAIN_SIGNS

MOST_SYNTAX_MISTAKES = 10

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
    """Raises InputError, showing each line that is at fault."""
    # tomllib's time grows as the square of the dots in a key.
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""", text):
        raise InputError("a key or a number is far too long")
    typed = text.split("\n")
    if isinstance(data := _parsed(text), dict):
        return data
    lines = list(map(_respelt, typed))
    problems: list[str] = []
    while isinstance(data := _parsed("\n".join(lines)), str):
        problem, index = _described(data, lines, typed)
        problems.append(problem)
        # Going on past a line is safe only if it was a whole "key = value".
        if index is None or not _is_whole_entry(lines[index]) or len(problems) == MOST_SYNTAX_MISTAKES:
            break
        lines[index] = ""
    if problems or isinstance(data, str):
        raise InputError("not valid TOML\n  " + "\n".join(problems).replace("\n", "\n  "))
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


def _is_whole_entry(line: str) -> bool:
    balanced = line.count("[") == line.count("]") and line.count("{") == line.count("}")
    return "=" in line and balanced and '"""' not in line and "'''" not in line


def _described(message: str, lines: list[str], typed: list[str]) -> tuple[str, int | None]:
    """The parser's complaint in plainer words, and the index of its line if that is known."""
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
    visible = "".join(
        character if character.isprintable() else " " for character in typed[index].strip()[:100]
    )
    is_certain = place and place[1] and "unclosed" not in reason
    return f"line {index + 1}: {reason}\n    {visible}", index if is_certain else None
