import h5py
import numpy as np
import pytest

from mpird.errors import InputError
from mpird.lattice.communicator import Communicator
from mpird.storage.boxes import Share, within
from mpird.storage.checkpoints import read_checkpoint, restore, write_checkpoint
from mpird.storage.checksums import checksums
from mpird.storage.format import DamagedFile
from tests.storage.blocks import TEXT, state_on
from tests.storage.runs import flip


def checksum(values):
    whole = tuple(map(range, values.shape))
    share = Share(whole, whole, values.dtype.name, lambda part: values[within(part, whole)])
    return int(checksums(Communicator(), [share]).sum())


def splitmix(count):
    state = count * 0x9E3779B97F4A7C15 % 2**64
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
    return state ^ state >> 31


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_checksum_is_the_documented_sum(precision):
    values = np.random.default_rng(1).normal(size=(6, 5)).astype(precision)
    total = 0
    for (row, column), value in np.ndenumerate(values):
        bits = int.from_bytes(value.tobytes(), "little")
        total += (bits ^ bits >> 32) * (splitmix(2 * column + 1) | 1) * (splitmix(2 * row + 2) | 1)
    assert checksum(values) == checksum(values.reshape(2, 3, 5)) == total % 2**64


def test_the_checksum_sees_moved_cells_and_pairs_of_signs():
    values = np.random.default_rng(2).normal(size=(8, 8))
    signs = values.copy()
    signs[1, 2:4] *= -1
    variants = [values, values.T, values[::-1], np.roll(values, 1, axis=1), -values, signs]
    assert len({checksum(np.ascontiguousarray(each)) for each in variants}) == len(variants)


@pytest.mark.parametrize("spacing", [23, pytest.param(1, marks=pytest.mark.slow)])
def test_a_flipped_bit_anywhere_is_found(tmp_path, spacing):
    state, path = state_on(Communicator(), [6, 5]), tmp_path / "0.h5"
    write_checkpoint(path, state, TEXT, 0)
    for offset in range(0, path.stat().st_size, spacing):
        flip(path, offset, 1 << offset % 8)
        with pytest.raises(DamagedFile):
            restore(read_checkpoint(path), state)
        flip(path, offset, 1 << offset % 8)
    restore(read_checkpoint(path), state)


def test_a_newer_format_is_refused_by_name_and_not_called_damaged(tmp_path):
    write_checkpoint(tmp_path / "0.h5", state_on(Communicator(), [6, 5]), TEXT, 0)
    with h5py.File(tmp_path / "0.h5", "r+") as file:
        file.attrs["format_version"] = 7
    with pytest.raises(
        InputError, match=r"has format version 7, but mpird .* up to format version 3"
    ) as raised:
        read_checkpoint(tmp_path / "0.h5")
    assert not isinstance(raised.value, DamagedFile)
