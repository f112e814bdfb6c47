"""The report on a sweep: a contact sheet, a table, and the patterns over the predicted regimes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpird.errors import InputError
from mpird.storage.reading import open_run
from mpird.storage.sweeps import Member, Sweep, open_sweep
from postprocess import views
from postprocess.api import check_if_whole
from postprocess.checks.judgement import NOT_APPLICABLE
from postprocess.measures.survey import Survey, survey
from postprocess.page import Markup, picture, section, table, tag, write_page
from postprocess.pictures.fields import thumbnail
from postprocess.pictures.maps import pattern_map
from postprocess.pictures.scene import Scene
from postprocess.pictures.style import save
from postprocess.plain import figure, plain, write_table
from postprocess.tables import Row, over_members, usual_species
from postprocess.theory.plane import Span
from postprocess.theory.regimes import adjustable, regime_map

COLUMNS = 12
"""The most values across a contact sheet."""


def write_sweep_report(folder: Path, out: Path, species: str | None, level: float | None) -> Path:
    """Writes report.html, measures.csv and pictures/."""
    sweep = open_sweep(folder)
    species = usual_species(sweep, species)
    (out / "pictures").mkdir(parents=True, exist_ok=True)
    job = partial(_examine, sweep.keys, species, level, out, 280 if len(sweep.members) <= 48 else 128)
    rows, tiles = zip(*over_members(job, sweep), strict=True)
    # The fullest row sets the order of the columns.
    rows = tuple(dict.fromkeys(max(rows, key=len)) | row for row in rows)
    sheet = (tag("tr", *(tag("td", tiles[at]) for at in line)) for line in _layout(_axes(sweep, rows), rows))
    key = f"{species} in each member's last frame, over the range written below it. Grey is uniform."
    write_table(out / "measures.csv", rows)
    verdicts = Counter(row["verdict"] or row["status"] for row in rows)
    summary = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    columns = ["member", *sweep.keys, "status", "verdict", "pattern", "zones", "wavelength", "reason"]
    title = folder.resolve().name
    worst = next((each for each in ("disagrees", "inconclusive", "agrees") if each in verdicts), "")
    return write_page(
        out / "report.html",
        title,
        tag("h1", title),
        tag("div", tag("strong", f"{len(rows)} members"), tag("p", summary), class_=f"verdict {worst}"),
        section("Patterns", tag("p", key), tag("table", *sheet, class_="sheet"), *_map(sweep, rows, out)),
        section("Members", table(columns, ([_text(row.get(each)) for each in columns] for row in rows))),
    )


def _text(value: Any) -> str:
    return "" if value is None else figure(value) if isinstance(value, float) else str(value)


def _examine(
    keys: Sequence[str], species: str, level: float | None, out: Path, side: int, member: Member
) -> tuple[Row, Markup]:
    """Its row and its tile. A member that cannot be read gets a row that says why, and stops no other."""
    row: Row = {"member": member.name, **{key: member.settings.get(key) for key in keys}}
    row |= {"status": None, "verdict": None}
    label = "".join(
        f"{key.removeprefix('parameters.').removeprefix('species.')} = {_text(value)}\n"
        for key, value in member.settings.items()
    )
    try:
        measures = survey(open_run(member.folder), species, level)
        checked = check_if_whole(measures)
        unchecked = {"verdict": NOT_APPLICABLE, "reason": measures.run.lacks(strided=True)}
        result: Row = checked.as_json() if checked else unchecked
    except InputError as error:
        row["status"] = status if (status := member.status) in ("waiting", "failed") else "unreadable"
        tile = tag("figure", tag("figcaption", label + row["status"]))
        return row | {"reason": member.failure or str(error)}, tile
    ending = "failed" if measures.run.failure is not None else "finished" if measures.run.finished else ""
    row |= {"status": ending or "unfinished", "verdict": result["verdict"], **plain(measures.summary)}
    for key in ("wavenumber", "growth_rate") if checked else ():
        predicted = None if result["verdict"] == NOT_APPLICABLE else result[key]["predicted"]
        row |= {key: result[key]["measured"], f"predicted_{key}": predicted}
    label += row["pattern"] if row["status"] == "finished" else row["status"]
    return row | {"reason": result["reason"]}, _tile(measures, label, out / "pictures", side)


def _tile(measures: Survey, label: str, folder: Path, side: int) -> Markup:
    run, low, high = measures.run, measures.overview.lowest, measures.overview.highest
    whole, path = measures.broad or not run.case.grid.metric.is_flat, folder / f"member-{run.folder.name}.png"
    region, room = views.whole(run) if whole else views.window(measures.crop, cells=2**18), abs(high) or 1
    look: Any = ((high - room, high + room), "Greys") if measures.flat else ()
    thumbnail(Scene(run, (measures.species,), region, *look), run.frames[-1], side, side).save(
        path, compress_level=1
    )
    # With enough digits to tell the ends apart.
    digits = min(5, 2 + math.ceil(math.log10(1.01 * max(-low, high) / (high - low)))) if high > low else 3
    ends = f"{high:.4g}" if measures.flat else f"{low:.{digits}g} to {high:.{digits}g}"
    return picture(path, f"{label}\n{ends}")


def _axes(sweep: Sweep, rows: Sequence[Row]) -> list[str]:
    """The keys that vary, but for the seed. Of two, the first runs across, unless it has too many values."""
    counts = {key: len({_text(row[key]) for row in rows}) for key in sweep.keys if key != "seed"}
    keys = [key for key, count in counts.items() if count > 1]
    return keys[::-1] if len(keys) == 2 and counts[keys[0]] > COLUMNS >= counts[keys[1]] else keys


def _layout(axes: Sequence[str], rows: Sequence[Row]) -> list[list[int]]:
    """The members in each line. Over two keys, numbers rise to the right and upward, as on the map."""
    lines, width = [list(range(len(rows)))], 6
    if len(axes) == 2:
        values = ([row[key] for row in rows] for key in axes)
        across, up = (each if {*map(type, each)} <= {int, float} else [*map(_text, each)] for each in values)
        order, width = sorted(lines[0], key=across.__getitem__), 2 * COLUMNS
        lines = [[at for at in order if up[at] == value] for value in sorted(set(up), reverse=True)]
    return [line[start : start + width] for line in lines for start in range(0, len(line), width)]


def _map(sweep: Sweep, rows: Sequence[Row], out: Path) -> Iterator[Markup]:
    """If two numbers of the equations vary, and nothing else but the seed."""
    keys, values = _axes(sweep, rows), adjustable(sweep.case)
    if len(keys) != 2 or not all(key in values for key in keys):
        return
    seen = defaultdict[tuple[float, float], Counter[str]](Counter)
    for row in rows:
        x, y = (values[key] if row[key] is None else row[key] for key in keys)
        if not (isinstance(x, int | float) and isinstance(y, int | float)):
            return
        if row["status"] in ("finished", "failed"):
            seen[x, y][row["pattern"] if row["status"] == "finished" else "failed"] += 1
    if not seen:
        return
    spans = []
    for key, line in zip(keys, np.array(list(seen), dtype=float).T, strict=True):
        room = 0.12 * (np.ptp(line) or abs(line[0]) or 1)
        low = line.min() - room if line.min() < 0 else max(line.min() - room, 0)
        spans.append(Span(key, values[key], low, line.max() + room))
    try:
        regimes = regime_map(sweep.case, (spans[0], spans[1]), 32, 3)
    except InputError as error:
        yield tag("p", f"No regimes are predicted: {error}.")
        return
    drawn = pattern_map(regimes, {place: counts.most_common(1)[0][0] for place, counts in seen.items()})
    path = save(drawn, out / "pictures" / "pattern-map.png")
    yield picture(path, "The pattern that formed, over what linear theory predicts.")
