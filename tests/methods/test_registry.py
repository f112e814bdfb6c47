"""A method is one file, and what it says of itself is true."""

import sys

import numpy as np
import pytest

import mpird
import postprocess
from mpird import methods
from mpird.errors import InputError
from mpird.methods.runge_kutta import RungeKutta

MIDPOINT = """
from mpird.discretisation.runge_kutta import ButcherTableau
from mpird.methods.runge_kutta import RungeKutta

METHOD = RungeKutta("midpoint", 2, ButcherTableau(a=((), (0.5,)), b=(0.0, 1.0), stability_interval=2.0))
"""


@pytest.fixture
def midpoint(tmp_path, monkeypatch):
    (tmp_path / "midpoint.py").write_text(MIDPOINT)
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(tmp_path)])
    methods.registry.cache_clear()
    yield
    methods.registry.cache_clear()
    del sys.modules["mpird.methods.midpoint"]


def test_adding_a_method_is_adding_a_file(midpoint, tmp_path):
    case = {
        "grid": {"cells": [16]},
        "species": {"u": {"diffusion": 1, "reaction": "-u / 2", "initial": "cos(pi * x / 4)"}},
        "time": {"end": 2, "dt": 0.25, "method": "Midpoint"},
        "output": {"every": 0.5},
    }
    end = mpird.run(case, tmp_path / "run")
    z = -0.25 * (0.5 + 4 * np.sin(np.pi / 8) ** 2)
    np.testing.assert_allclose(end["u"], (1 + z + z**2 / 2) ** 8 * np.cos(np.pi * end.x / 4), atol=1e-15)
    assert postprocess.check(tmp_path / "run")["verdict"] == "agrees"
    with pytest.raises(InputError, match=r"stability limit 0\.5 of midpoint"):
        mpird.run(mpird.load_case(case, ["time.dt=0.6"]))


@pytest.mark.parametrize(
    "name", [name for name, each in methods.registry().items() if isinstance(each, RungeKutta)]
)
def test_the_stability_interval_is_where_growth_begins(name):
    method = methods.registry()[name]
    rates = -method.stability_interval * np.append(np.linspace(0, 1, 200), 1.001)
    sizes = np.abs(method.amplification(np.zeros((1, 1)), rates[:, None, None])).ravel()
    assert sizes[:-1].max() <= 1 < sizes[-1]
