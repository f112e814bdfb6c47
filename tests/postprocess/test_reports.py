"""The pages on a run and on a sweep."""

import base64
import csv
import io
import shutil
import sys
from html.parser import HTMLParser

import pytest
from PIL import Image

import mpird
import postprocess
from mpird.case.presets import preset_descriptions
from mpird.loading import case_text
from postprocess import sweeps
from postprocess.plain import write_table
from postprocess.theory.plane import KINDS
from tests import support
from tests.postprocess.runs import TURING, changed, relabel

MARKUP = "</pre></title><script>alert('é')</script> & \"$\\frac$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data] * bool(data.strip())


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def reported(turing, tmp_path_factory):
    """A moved run with markup in its name, reported on by a fresh process; and that process's modules."""
    folder = relabel(turing, tmp_path_factory.mktemp("report") / "<i>run & co", {"description": MARKUP})
    script = "import sys, postprocess.cli as cli; assert cli.main() == 0; print(*sys.modules)"
    result = support.run([sys.executable, "-W", "error::RuntimeWarning", "-c", script, folder], timeout=600)
    assert result.returncode == 0, result.stderr
    return folder, result.stdout.splitlines()[-1].split()


@pytest.mark.thorough
def test_it_loads_neither_mpi_nor_the_compiler(reported):
    packages = {name.split(".")[0] for name in reported[1]}
    assert "matplotlib" in packages
    assert not packages & {"mpi4py", "llvmlite"}


@pytest.mark.thorough
def test_the_page_is_self_contained_with_the_verdict_first(reported):
    folder = reported[0]
    page = Page(folder / "report.html")
    order = ["agrees", "Pattern", "Spectrum", "Dispersion", "Equations", "Provenance"]
    assert [text for text in page.texts if text in order] == order
    assert len(page.links) == len(list((folder / "pictures").iterdir())) >= 9
    for link in page.links:
        Image.open(io.BytesIO(base64.b64decode(link.removeprefix("data:image/png;base64,")))).verify()
    assert "math" in page.tags
    result = postprocess.check(folder)
    assert page.texts[page.texts.index("agrees") + 1] == result["summary"]
    assert all(each["detail"] in page.texts for each in result["tests"])
    assert len({Image.open(path).width for path in (folder / "pictures").iterdir()}) == 2
    assert len(rows_of(folder / "measures.csv")) == 11


@pytest.mark.thorough
def test_users_text_stays_text(reported, tmp_path):
    page = Page(reported[0] / "report.html")
    assert not page.tags & {"script", "i", "link"}
    assert {MARKUP, "<i>run & co"} <= set(page.texts)
    write_table(tmp_path / "table.csv", [{"text": '=1+1,"', "number": -1.5, "unknown": float("nan")}])
    assert rows_of(tmp_path / "table.csv") == [{"text": "'=1+1,\"", "number": "-1.5", "unknown": ""}]


@pytest.mark.thorough
def test_a_sweep_gets_a_sheet_a_table_and_a_map(command, tmp_path, monkeypatch):
    case, folder = tmp_path / "case.toml", tmp_path / "sweep"
    sweep = {"parameters.k": [0.02, 0.1], "species.v.diffusion": [0.5, 2.0]}
    case.write_text(case_text(changed(TURING, {"grid.cells": [48], "grid.size": [24.0], "sweep": sweep})))
    assert support.run([sys.executable, "-m", "mpird", case, "--out", folder]).returncode == 0
    (folder / "members/0001/frames/000002.h5").write_text("damaged")
    maps, draw = [], sweeps.pattern_map
    monkeypatch.setattr(sweeps, "pattern_map", lambda *given: maps.append(given) or draw(*given))

    assert command(folder, "--out", tmp_path / "out")[0] == 0
    rows = rows_of(tmp_path / "out/measures.csv")
    assert [[row[key] for key in (*sweep, "status", "verdict", "pattern")] for row in rows] == [
        ["0.02", "0.5", "finished", "agrees", "uniform"],
        ["0.02", "2.0", "unreadable", "", ""],
        ["0.1", "0.5", "finished", "agrees", "uniform"],
        ["0.1", "2.0", "finished", "agrees", "stripes"],
    ]
    assert "000002.h5 is damaged" in rows[1]["reason"]
    assert float(rows[3]["wavelength"]) == postprocess.check(folder / "members/0003")["wavelength"]
    ((regimes, patterns),) = maps
    assert len(patterns) == 3
    for place, pattern in patterns.items():
        column, row = (
            int(len(regimes.kinds) * (value - span.low) / (span.high - span.low))
            for value, span in zip(place, regimes.spans, strict=True)
        )
        assert KINDS[regimes.kinds[row, column]] == {"uniform": "stable", "stripes": "turing"}[pattern]
    assert len(Page(tmp_path / "out/report.html").links) == 3 + 1
    assert "holds a sweep" in command("check", folder)[2]


@pytest.mark.thorough
def test_tiles_lie_as_on_the_map_and_workers_change_nothing(command, tmp_path, monkeypatch):
    case, folder = tmp_path / "case.toml", tmp_path / "sweep"
    sweep = {"parameters.k": [0.1, 0.02], "parameters.b": [0.6, 0.7, 0.8]}
    case.write_text(case_text(changed(TURING, {"grid.cells": [8, 8], "time.end": 0.1, "sweep": sweep})))
    assert support.run([sys.executable, "-m", "mpird", case, "--out", folder]).returncode == 0
    assert command(folder)[0] == 0
    expected = [f"k = {k}\nb = {b}" for b in (0.8, 0.7, 0.6) for k in (0.02, 0.1)]
    captions = [text for text in Page(folder / "report.html").texts if text.startswith("k = ")]
    assert [text.rsplit("\n", 2)[0] for text in captions] == expected
    script = "import postprocess.cli as c, postprocess.tables as w; w.JOBS_FOR_A_WORKER = 1; exit(c.main())"
    assert support.run([sys.executable, "-c", script, folder, "--out", tmp_path]).returncode == 0
    assert rows_of(tmp_path / "measures.csv") == rows_of(folder / "measures.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", support.sampled(preset_descriptions(), 9))
def test_every_preset_gets_a_report_and_none_disagrees(command, tmp_path, name):
    mpird.run(name, tmp_path / name)
    status, output, _ = command(tmp_path / name)
    assert status == 0
    assert not output.startswith("disagrees"), output
    shutil.rmtree(tmp_path / name)


@pytest.mark.thorough
def test_the_page_has_the_reactions_and_says_what_the_frames_lack(command, tmp_path):
    species = {name: {"diffusion": 1, "initial": "1 + cos(pi * x / 4)"} for name in "abc"}
    case = {"grid": {"cells": [8]}, "reactions": {"a + b <-> c": [2, 1]}, "species": species}
    mpird.run(case | {"time": {"end": 1}, "output": {"fields": ["c"]}}, tmp_path)
    status, output, _ = command(tmp_path)
    assert (status, output.split(";")[0]) == (0, "not checked: the frames do not hold a, b")
    texts = Page(tmp_path / "report.html").texts
    assert {"not checked", "a + b ⇌ c", "These reactions conserve a + c; b + c."} <= set(texts)
