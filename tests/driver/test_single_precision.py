"""float32 gives the right answer or is refused by name, whatever the units."""

import numpy as np
import pytest

from mpird.errors import InputError, RunError
from tests.support import solve


def case(end, time=None, **u):
    species = {"u": u if "rate" in u else {"diffusion": 0, **u}}
    return {
        "precision": "float32",
        "grid": {"cells": [8]},
        "time": {"end": end, **(time or {})},
        "species": species,
    }


@pytest.mark.parametrize(
    "document",
    [
        case(1e15, reaction="-1e-15 * u", initial=1e-24),
        case(1e15, {"dt": 1e12}, reaction="-1e-15 * u", initial=1e-24),
        case(1, reaction="-u * u * 1e24", initial=1e-24),
        case(1, reaction="-1e-48 * u * u * u", initial=1e24),
        case(1, reaction="-u * u / (1 + u * u) * 1e20", initial=1e20),
        case(1, reaction="-u", initial="1e-50 * (1 + x)"),
        case(1e20, diffusion=1e-20, initial="1e-22 * (x < 4)"),
        case(1e22, rate="div(u * grad(u))", initial="1e-22 * (1 + (x < 4))"),
        case(30, reaction="u * (1 - u^4 * 1e-48)", initial=1e3),
    ],
)
def test_a_term_out_of_range_is_refused(document):
    with pytest.raises((InputError, RunError), match="float32"):
        solve(document)


@pytest.mark.parametrize(
    ("document", "last"),
    [
        (case(1, reaction="-u", initial=1e-24), 1e-24 / np.e),
        (case(3e6, {"dt": 1e3}, reaction="-1e-4 * u", initial=1), 0),
        (case(9, reaction="1 / (1 + exp(200 * u)) + exp(-200 * u) + 1 - u", initial=1), 1),
    ],
)
def test_what_is_lost_without_harm_is_not_refused(document, last):
    np.testing.assert_allclose(solve(document).values, last, rtol=1e-3, atol=1e-30)
