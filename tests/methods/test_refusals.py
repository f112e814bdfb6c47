"""Features that are not solved together are refused by name, and no others are."""

import pytest

from mpird.errors import InputError
from mpird.loading import load_case
from mpird.methods.features import manual_table
from tests.features import BASE, BONDS, MASK, NOISE, OPEN, WALLS, merged, method, stencil
from tests.support import ROOT

SPECTRAL = stencil("spectral")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        *(
            ([NOISE, method(name)], rf'species\.u\.noise: noise needs .*"{name}"')
            for name in ("heun", "rk4", "adaptive", "imex2", "etdrk4")
        ),
        ([SPECTRAL, MASK], r'grid\.mask: .*"spectral" does not work with a mask'),
        ([SPECTRAL, BONDS], r"species\.u\.diffusion: .*spectral"),
        ([SPECTRAL, WALLS, OPEN], r"species\.v\.boundary\.right: .* flux other than 0"),
        ([SPECTRAL, WALLS, OPEN], r"species\.v\.boundary\.bottom: .* value or flux other than 0"),
        ([method("etdrk4"), MASK], r'grid\.mask: .*"etdrk4" does not work with a mask'),
        ([method("etdrk4"), BONDS], r'species\.v\.diffusion: .*"etdrk4" does not work with .*diffusion'),
        ([{"grid": {"dealias": True}}], r'grid\.dealias: .*needs the "spectral" stencil'),
    ],
)
def test_refused(parts, message):
    with pytest.raises(InputError, match=message):
        load_case(merged(BASE, *parts))


@pytest.mark.parametrize(
    ("parts", "chosen"),
    [
        ([SPECTRAL], "etdrk4"),
        ([SPECTRAL, NOISE], "imex-euler"),
        ([method("rk4"), {"species": {"u": {"noise": 0}}}], "rk4"),
        ([method("etdrk4"), WALLS, OPEN], "etdrk4"),
        ([method("imex-euler"), WALLS, OPEN, MASK, BONDS, NOISE], "imex-euler"),
    ],
)
def test_allowed(parts, chosen):
    assert load_case(merged(BASE, *parts)).time.method == chosen


def test_the_manual_shows_the_table_that_the_refusals_come_from():
    assert manual_table() in (ROOT / "docs" / "case.md").read_text()
