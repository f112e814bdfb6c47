"""The NumPy back end against the plain reference, and against the compiled kernel."""

import numpy as np
import pytest

from mpird.discretisation.numpy_scheme import NumpyScheme
from mpird.loading import load_case
from mpird.methods import method_of
from tests import features
from tests.features import FEATURES, merged
from tests.reference import Reference
from tests.support import solve

SHORT = {"time": {"end": 0.15}}


def stepped(case):
    scheme, state = NumpyScheme(case, method_of(case).scheme(case)), Reference(case).initial()
    state = Reference(case).clipped(state)
    for number in range(3):
        state = scheme.step(state, number * case.time.dt, case.time.dt, number)
    return state


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_matches_the_reference(name, tmp_path):
    features.write_files(tmp_path)
    case = load_case(merged(FEATURES[name], SHORT), folder=tmp_path)
    np.testing.assert_allclose(stepped(case), Reference(case).solve(), rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", ["everything", "open-walls-fourth-order"])
def test_it_matches_the_compiled_kernel(name, tmp_path):
    features.write_files(tmp_path)
    case = load_case(merged(FEATURES[name], SHORT), folder=tmp_path)
    np.testing.assert_allclose(stepped(case), solve(case).values, rtol=0, atol=1e-13)
