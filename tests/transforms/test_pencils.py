"""Transforms of three axes against SciPy's."""

from pathlib import Path

import pytest

from mpird.lattice.blocks import pencils
from mpird.lattice.communicator import Communicator
from tests.support import mpirun
from tests.transforms.pencils_worker import check


@pytest.mark.parametrize("periodic", [(True, True, True), (False, True, True), (False, False, False)])
def test_one_rank_gives_scipys_modes(periodic):
    assert check(Communicator(), (20, 18, 15), periodic) == 1


@pytest.mark.mpi
@pytest.mark.thorough
def test_more_ranks_than_a_side_has_cells():
    result = mpirun(6, Path(__file__).with_name("pencils_worker.py"))
    assert result.returncode == 0, result.stderr


def test_pencils_are_slabs_until_the_planes_run_out():
    assert pencils((64, 64, 64), 32, 0) == (1, 1, 32)
    assert pencils((64, 64, 64), 4096, 0) == (1, 64, 64)
