"""The postprocessor's files in a run's or a sweep's folder. They describe frames, and go when those do."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

from mpird.storage.format import CASE, listing

PICTURES = "pictures"
# How each begins, which tells it from a user's file of the same name.
_TEXTS = {
    "report.html": rb'<!DOCTYPE html>\n<html lang="en"><head><meta [^\n]*</title>\n<style>',
    "measures.csv": rb"frame,time,species,share,|member,.*status,",
}
_CHARTS = (
    "zone-sizes|over-time|power-spectrum|modes|growth-rates|dispersion-curve|regime-map|pattern-map"
    "|contact-sheet(-[0-9]+)?"
)
_VIEWS = "(-(bare|montage|overlay|surface|space-time))?(-crop)?(-[0-9]{6,})?"


def report_files(folder: Path) -> list[Path]:
    """Those that have the names which the postprocessor gives by default."""
    species = "|".join(map(re.escape, _species(folder))) or "(?!)"
    picture = re.compile(rf"({_CHARTS}|({species})(-({species}))?{_VIEWS})\.png|({species})\.mp4")
    pictures = [folder / PICTURES / name for name in listing(folder / PICTURES) if picture.fullmatch(name)]
    return [*(folder / name for name, start in _TEXTS.items() if _begins(folder / name, start)), *pictures]


def _species(folder: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return list(tomllib.loads((folder / CASE).read_text("utf-8-sig")).get("species", ()))
    return []


def _begins(path: Path, pattern: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return bool(re.match(pattern, file.read(2**14), re.DOTALL))
    return False
