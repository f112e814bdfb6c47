"""The studies' commands run, and the gallery lists the presets as they are."""

import html
import math
import re
import sys

import pytest

from mpird.case.presets import preset_descriptions
from tests.support import REDUCED, ROOT, run


def test_the_gallery_is_up_to_date():
    page = (ROOT / "docs/gallery.md").read_text("utf-8")
    for name, description in preset_descriptions().items():
        assert f"`{name}` | {html.escape(description, quote=False)} |" in page
    assert {path.stem for path in (ROOT / "docs/images/gallery").iterdir()} == set(preset_descriptions())


def study(tmp_path, name, *arguments):
    """The rows of its tables."""
    script = ROOT / "run/studies" / f"{name}.py"
    result = run([sys.executable, script, "--out", tmp_path / "images", *arguments], timeout=1800)
    assert result.returncode == 0, result.stderr
    assert list(tmp_path.rglob("*.png"))
    return [line for line in result.stdout.splitlines() if line.startswith("|")]


def validation_page():
    return (ROOT / "docs/validation.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["critical_lengths", "random_walk", "fisher_front", "honeycomb", "growing_domain"]
)
def test_a_study_prints_what_the_validation_page_says(tmp_path, name):
    rows = study(tmp_path, name)
    assert rows
    for row in rows:
        assert row in validation_page()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bose", "bond_threshold"])
def test_a_study_of_random_lattices_has_the_validation_pages_means(tmp_path, name):
    """The page's 20 lattices give its very rows. Two of them give means within three standard errors."""
    rows = study(tmp_path, name, *["--lattices", "2"] * REDUCED)
    page = validation_page().partition(f"run/studies/{name}.py")[2]
    stated = [line for line in page.splitlines() if line.startswith("|")][: len(rows)]
    assert any("±" in row for row in rows) and (REDUCED or rows == stated)
    for row, expected in zip(rows, stated, strict=True):
        assert row.split("|")[1] == expected.split("|")[1]
        pairs = (re.findall(r"([-\d.]+) ± ([\d.]+)", each) for each in (row, expected))
        for (found, _), (mean, error) in zip(*pairs, strict=True):
            rounding = 0.5 * 10 ** -len(error.partition(".")[2])
            assert abs(float(found) - float(mean)) <= 3 * (float(error) + rounding) * math.sqrt(20 / 2), row


@pytest.mark.slow
def test_the_gallery_command_writes_the_page(tmp_path):
    study(tmp_path, "gallery", "bose", "crick")
    assert (tmp_path / "gallery.md").read_bytes() == (ROOT / "docs/gallery.md").read_bytes()
