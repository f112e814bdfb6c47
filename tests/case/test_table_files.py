"""Tables of text with labels, long tables, and any text at all."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mpird.case.datafiles.fields import FieldReader
from mpird.case.datafiles.tables import read_table
from mpird.case.model import DataFile
from mpird.errors import InputError
from tests.case.fields import VALUES, assert_reads, field, lattice

X, Y = [0.5, 1.5, 2.5, 3.5], [10.0, 20.0, 30.0]
CELLS = [(x, y, VALUES[row, column]) for column, x in enumerate(X) for row, y in enumerate(Y)]
LINE = VALUES[0]


def table(rows, top=None, left=None, delimiter=","):
    rows = rows if left is None else [[label, *row] for label, row in zip(left, rows, strict=True)]
    return "\n".join(delimiter.join(map(str, row)) for row in [*([top] if top else []), *rows])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "field.csv").write_text(text)
        return tmp_path / "field.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        table(VALUES, range(4)),
        table(VALUES, None, range(3)),
        table(VALUES, ["", *X], Y),
        table(VALUES[::-1], ["", *X], Y[::-1]),
        table(VALUES[:, ::-1], ["y\\x", *X[::-1]], Y),
        table(VALUES.T, ["x", *Y], X),
        table(VALUES, ["y", *"abcd"], Y),
        table(VALUES, ["Unnamed: 0", *range(4)], range(3)),
        table(VALUES, ["", *"abcd"], [7, 2, 3]),
        table(VALUES, ['"V1"', '"V2"', '"V3"', '"V4"'], ['"1"', '"2"', '"3"'], " "),
        table(CELLS, ["x", "y", "depth"]),
        table(CELLS),
        table(CELLS, None, range(12)),
        table(CELLS, ["x", "y", "c"], range(1, 13), " "),
        "x,y,c\nmm,mm,mol\n" + table(CELLS),
        table([(x, "", y, u, "checked") for x, y, u in CELLS], ["x", "", "y", "c", "note"]),
        table([("", *row) for row in VALUES]),
        table(CELLS[::-1], ["# x", "y", "depth"], delimiter=" "),
        table([(2 * u, y, u, x) for x, y, u in CELLS], ["", "v", "Y (mm)", "u", "X [mm]"], range(12), ";"),
        table([(y, x, u) for x, y, u in CELLS], ["% lat", "lon", "depth"], delimiter="\t"),
        table([[f"{each:.3E}".replace("E", "D") for each in row] for row in VALUES], delimiter="  "),
        table([[f"{each:10.3E}" for each in row] for row in VALUES], delimiter=""),
        "NROWS 3\nxllcenter 0\nNCOLS 4\ncellsize 1\n" + table(VALUES[::-1], delimiter=" "),
        "north: 3\nsouth: 0\neast: 4\nwest: 0\nrows: 3\ncols: 4\n" + table(VALUES[::-1], delimiter=" "),
        "ncols 4\nnrows 3\nxllcorner 0\nNODATA_value -9999\n" + table(VALUES[::-1], delimiter=" "),
    ],
)
def test_labels_and_coordinates_do_not_become_values(saved, text):
    assert_reads(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        table(zip(X, LINE, strict=True)),
        table(zip(X[::-1], LINE[::-1], strict=True), ["# x", "c"], delimiter=" "),
        table(zip(X, -LINE, LINE, strict=True), ["x", "v", "u"]),
        table(zip(-LINE, LINE, strict=True), ["v", "u"]),
        table(zip(X, LINE, strict=True), ["x", "y"]),
        table(enumerate(LINE), ["", 0]),
        table([LINE], range(4)),
        table([LINE], ["", *range(4)], [0]),
    ],
)
def test_a_line_with_labels(saved, text):
    assert_reads(saved(text), LINE)


def test_a_row_that_r_left_missing_is_no_title(saved):
    assert_reads(saved("NA NA 1\n1 0 1"), [[0, 0, 1], [1, 0, 1]], key="grid.mask")


def test_coordinates_with_no_values_are_no_line(saved):
    with pytest.raises(InputError, match="line 2, value 2: it is empty"):
        field(saved(table([(x, "") for x in X], "xu")), (4,))


def test_fortran_exponents(saved):
    assert field(saved("1.0D-03 .25d2 1.5Q+0 0.5-100"), (4,)).tolist() == [[1e-3, 25, 1.5, 0.5e-100]]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (table(VALUES, X), "top"),
        (table(VALUES, range(1, 5)), "top"),
        (table(VALUES, None, Y), "left"),
        (table(VALUES, [4, *X], Y), "both"),
    ],
)
def test_only_the_lattice_or_the_case_can_tell_some_labels(saved, text, labels):
    path = saved(text)
    assert np.array_equal(field(path), VALUES)
    with pytest.raises(InputError, match=f'could be labels or values.*labels = "{labels}"'):
        field(path, (8, 6), resample=True)
    assert_reads(path, labels=labels)
    assert_reads(path, np.loadtxt(path, delimiter=","), labels="neither")


@pytest.mark.parametrize(
    "formula", [lambda x, y: x + y / 2, lambda x, y: x + np.sin(x) * np.sin(y / 5), lambda x, y: x * y]
)
def test_a_straight_edge_of_a_smooth_field_is_no_label(tmp_path, formula):
    values = formula(*np.meshgrid(np.arange(12.0), np.arange(9.0))).round(3) + 0.0
    np.savetxt(tmp_path / "a.csv", values, "%.10g", ",")
    assert_reads(tmp_path / "a.csv", values)
    with pytest.raises(InputError, match=r'shape is \(9, 12\).*labels = "top"'):
        field(tmp_path / "a.csv", (12, 8))


def test_an_index_that_completes_the_shape_is_not_taken_for_values(saved):
    with pytest.raises(InputError, match="first row could be labels"):
        field(saved(table(VALUES, range(4))), (4, 4))


def test_a_long_table_of_several_times(saved):
    path = saved(table([(t, x, y, t * u) for t in (0, 1) for x, y, u in CELLS], ["time", "x", "y", "c"]))
    assert_reads(path, frame=-1)
    with pytest.raises(InputError, match="choose one: frame"):
        field(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(CELLS[1:], "xyu"), "11 rows do not fill a grid"),
        (table([*CELLS, CELLS[0]], "xyu"), "lines 2 and 14 are for the same cell"),
        (table([(x, y, "") for x, y, _ in CELLS], "xyu"), "line 2, value 3: it is empty"),
        (table([(x, y) for x, y, _ in CELLS], "xyc", delimiter=" "), "line 2, value 3: it is empty"),
        (table([(x, y, "") for x, y, _ in CELLS]), "coordinates, but none of values"),
        (table([*CELLS[:-1], CELLS[-1][:2]], "xyu"), "line 13, value 3: it is empty"),
        (table(VALUES[:, :3], ["y", *X], Y), "line 2, value 5: it is empty"),
        (table(CELLS, "iju"), "which column is x"),
        (table([(*each, 1) for each in CELLS], "xyab"), "say which .* a, b"),
    ],
)
def test_a_doubtful_long_table_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        field(saved(text), resample=True)


WORDS = st.sampled_from(
    [
        *[
            "0",
            "1",
            "2",
            "3",
            "0.5",
            "1.0",
            "-1",
            "1,5",
            "1D0",
            "1e308",
            "-1e308",
            "1e999",
            "nan",
            "",
            "true",
        ],
        *["x", "y", "u", "t", "index", "#", "%", '"', "#N/A", "ınf", "\r", "\0"],
    ]
)
GRIDS = st.integers(1, 5).flatmap(lambda width: st.lists(st.lists(WORDS, min_size=width, max_size=width)))
NUMBERS = st.integers(1, 4).flatmap(
    lambda width: st.lists(st.lists(st.sampled_from("012"), min_size=width, max_size=width), max_size=6)
)
TEXTS = st.one_of(
    st.text(max_size=30),
    st.text('012.,;-eD\t "|#xy\n', max_size=30),
    st.builds(table, GRIDS, delimiter=st.sampled_from(",; \t|")),
    st.builds(table, NUMBERS, st.lists(WORDS, max_size=4), delimiter=st.sampled_from(",; ")),
)
OPTIONS = st.fixed_dictionaries(
    {"resample": st.booleans()},
    optional={
        "labels": st.sampled_from(["neither", "top", "left", "both"]),
        "dataset": st.just("u"),
        "frame": st.integers(-1, 1),
    },
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=250)
@given(TEXTS, st.lists(st.integers(1, 4), min_size=1, max_size=2), OPTIONS)
# These would take minutes if any step were quadratic in their length.
@example("1" * 200_000 + "x", [2], {})
@example(" " * 200_000 + "x", [2], {})
@example('"' * 100_001 + ",1", [2], {})
@example("1." * 100_000 + ",x\n1", [2], {})
@example("x_" * 50_000 + ",y,u\n1,2,3", [2, 2], {})
@example("x,y,u\n" + "".join(f"{each},{each},1\n" for each in range(5000)), [2, 2], {})
def test_any_text_gives_a_field_or_a_refusal(text, cells, options):
    grid, data = lattice(*cells), DataFile("species.u.initial", None, **options)
    try:
        reader = FieldReader(data, grid, read_table(text, data, grid.shape))
    except InputError:
        return
    assert reader.read(np.arange(grid.cells[1]), np.arange(grid.cells[0])).shape == grid.cells[::-1]


def test_coordinates_that_differ_by_rounding_are_one(saved):
    nodes = [(x * (1 + 1e-15 * at), y * (1 - 1e-13 * at), u) for at, (x, y, u) in enumerate(CELLS)]
    assert_reads(saved(table(nodes, "xyu")))
