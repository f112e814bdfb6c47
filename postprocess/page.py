"""Self-contained HTML. Every string is escaped unless it is `Markup`."""

import base64
import html
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from PIL import Image

HALF_WIDTH = 1100
"""A picture of more pixels than this takes the whole width of the page."""


class Markup(str):
    """HTML that was made here, or by SymPy from a tree."""


def tag(name: str, /, *children: object, **attributes: str) -> Markup:
    """An element. Children that are None are left out; write `class_` for class."""
    words = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    if name in ("img", "meta"):
        return Markup(f"<{name}{words}>")
    given = (child for child in children if child is not None)
    inner = (child if isinstance(child, Markup) else html.escape(str(child)) for child in given)
    return Markup(f"<{name}{words}>{''.join(inner)}</{name}>\n")


def picture(path: Path, caption: str) -> Markup:
    source = "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
    with Image.open(path) as image:
        size = "whole" if image.width > HALF_WIDTH else "half"
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption), class_=size)


def facts(rows: Iterable[tuple[str, object]]) -> Markup:
    body = (tag("tr", tag("th", label), tag("td", value)) for label, value in rows)
    return tag("table", *body, class_="facts")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body), class_="wide")


def section(title: str, *children: object) -> Markup:
    """Nothing, if it would be empty."""
    return tag("section", tag("h2", title), *children) if any(children) else Markup()


def write_page(path: Path, title: str, *body: object) -> Path:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(files("postprocess").joinpath("page.css").read_text("utf-8"))),
    )
    text = "<!DOCTYPE html>\n" + tag("html", head, tag("body", tag("main", *body)), lang="en")
    path.write_text(text, "utf-8", errors="replace")
    return path
