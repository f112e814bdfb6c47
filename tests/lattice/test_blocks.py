"""The split of the lattice, and the plan for filling halos."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpird.errors import InputError
from mpird.lattice.blocks import Block, choose_ranks, owner, share
from mpird.lattice.halos import segments
from mpird.loading import load_case

SPLITS = st.integers(1, 60).flatmap(lambda cells: st.tuples(st.just(cells), st.integers(1, cells)))


def grid(*cells):
    species = {"u": {"diffusion": 1, "initial": 0}}
    return load_case({"grid": {"cells": list(cells)}, "species": species, "time": {"end": 1}}).grid


@given(SPLITS)
def test_shares_are_even_and_cover_each_cell_once(split):
    cells, parts = split
    shares = [share(cells, parts, part) for part in range(parts)]
    assert [cell for each in shares for cell in each] == list(range(cells))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1
    assert all(cell in shares[owner(cells, parts, cell)] for cell in range(cells))


@given(SPLITS.filter(lambda split: split[1] > 1), st.integers(0, 99), st.booleans(), st.integers(1, 130))
def test_each_halo_cell_comes_from_its_owner(split, rank, periodic, depth):
    cells, parts = split
    block = Block((cells, 1), (parts, 1), rank % parts)
    found = {
        block.spans[0].start + each.start_here + offset: share(cells, parts, each.part)[
            each.start_there + offset
        ]
        for each in segments(block, 0, periodic, depth)
        for offset in range(each.length)
    }
    wanted = range(block.spans[0].start - depth, block.spans[0].stop + depth)
    assert found == {place: place % cells for place in wanted if periodic or 0 <= place < cells}


@pytest.mark.parametrize(
    ("cells", "count", "ranks"),
    [
        ((256, 256), 16, (4, 4)),
        ((256, 256), 7, (1, 7)),
        ((4096, 16), 8, (8, 1)),
        ((100,), 6, (6, 1)),
        ((64, 64, 64), 2, (1, 1, 2)),
        ((64, 64, 64), 64, (4, 4, 4)),
        ((9, 5, 3), 7, (7, 1, 1)),
    ],
)
def test_the_layout_follows_the_lattice(cells, count, ranks):
    assert choose_ranks(grid(*cells), count) == ranks


@pytest.mark.parametrize(
    ("count", "wanted", "message"),
    [
        (7, None, "grid.cells: .* 7 blocks"),
        (4, (2, 3), "needs 6 ranks"),
        (6, (1, 6), "more ranks than cells"),
    ],
)
def test_a_layout_that_cannot_work_is_refused(count, wanted, message):
    with pytest.raises(InputError, match=message):
        choose_ranks(grid(5, 5), count, wanted)
