"""The postprocessor from Python."""

import inspect
import json
import pickle
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import mpird
import postprocess
import postprocess.checks.verdict
from tests import support


def test_the_functions_return_what_the_commands_print(command, turing):
    run = mpird.open_run(turing)
    printed = json.loads(command("check", turing, "--json")[1])
    assert postprocess.check(str(turing)) == postprocess.check(run) == printed
    assert postprocess.check(turing, species="v")["species"] == "v"
    printed = json.loads(command("stability", turing, "--json")[1])
    assert all(postprocess.stability(each) == printed for each in (turing, run, run.case, run.case.document))
    assert (
        postprocess.stability(run.case, ["species.v.diffusion=0.2"])["steady_states"][0]["kind"] == "stable"
    )


def test_check_is_a_plain_function(turing):
    assert pickle.loads(pickle.dumps(postprocess.check))(turing) == postprocess.check(turing)
    assert "folder" in inspect.signature(postprocess.check).parameters


def test_importing_it_loads_no_library():
    script = "import sys, postprocess; assert 'check' in dir(postprocess) and 'numpy' not in sys.modules"
    assert support.run([sys.executable, "-c", script]).returncode == 0


def test_a_figure_holds_the_frame_and_shows_itself(turing):
    figure = postprocess.figure(turing, species="v", time=44, limits=(0, 3))
    (image,) = figure.axes[0].images
    assert np.array_equal(image.get_array(), mpird.open_run(turing)["v"][3])
    assert image.get_clim() == (0, 3)
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(mpird.InputError, match="try field, surface"):
        postprocess.figure(turing, "plot")


def test_the_dispersion_figure_peaks_at_the_fastest_wave():
    wavenumbers, growth = postprocess.stability_figure("bose").axes[0].lines[1].get_data()
    assert (wavenumbers[growth.argmax()], growth.max()) == pytest.approx((0.71487, 0.004283), rel=5e-3)
