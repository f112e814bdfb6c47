import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from scipy.io import netcdf_file, savemat

import mpird
from mpird.case.datafiles import open_field
from mpird.case.datafiles.tables import read_table
from mpird.case.model import DataFile
from mpird.errors import InputError
from tests.case.fields import field, lattice

FIELD = np.array([[0.5, -1.25, 1200.0], [2.0, 0.001, 7.5]])
CSV = "0.5,-1.25,1200\n2,1e-3,7.5\n"


def read(path, cells=(3, 2), key="species.u.initial", **options):
    return field(path, cells, key, **options).tolist()


def save(path, values):
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".npz":
        (np.savez_compressed if "compressed" in path.name else np.savez)(path, values)
    elif path.suffix == ".nc":
        with netcdf_file(path, "w") as file:
            names = [f"axis{axis}" for axis in range(values.ndim)]
            for name, length in zip(names, values.shape, strict=True):
                file.createDimension(name, length)
            file.createVariable("field", "d", names)[:] = values
    elif path.suffix == ".mat":
        savemat(path, {"field": values})
    elif path.suffix == ".tif":
        compression = "tiff_lzw" if "compressed" in path.name else None
        Image.fromarray(np.atleast_2d(values)[::-1].astype("f4")).save(path, compression=compression)
    elif path.suffix == ".csv":
        np.savetxt(path, values, delimiter=",")
    else:
        with h5py.File(path, "w") as file:
            file["group/field"] = values
    return path


@pytest.fixture(params=["npy", "h5", "csv", "npz", "compressed.npz", "nc", "mat"])
def path(request, tmp_path):
    return tmp_path / f"my field.{request.param}"


def test_any_cells_in_any_order(path):
    values = np.asfortranarray(np.random.default_rng(0).random((9, 200)).astype(">f4"))
    rows, columns = np.array([8, 0, 0, 1, 4]), np.array([198, 199, 0, 1, 1, 5, 100])
    with open_field(DataFile("parameters.p", save(path, values)), lattice(200, 9)) as reader:
        found = reader.read(rows, columns)
        assert reader.read(rows[:0], columns).shape == (0, 7)
    assert found.dtype == np.float64
    assert np.array_equal(found, values[np.ix_(rows, columns)])


@pytest.mark.parametrize("shape", [(4,), (1, 4), (4, 1)])
def test_1d(path, shape):
    assert read(save(path, np.arange(4).reshape(shape)), (4,)) == [[0, 1, 2, 3]]


def test_a_wrong_shape_is_refused_unless_resampled(path):
    save(path, FIELD)
    with pytest.raises(
        InputError, match=r"species.u.initial: .* \(2, 3\), .* \(3, 2\).*transposed; nothing .* is x$"
    ):
        read(path, (2, 3))
    with pytest.raises(InputError, match=r"\(2, 3\), .* \(6,\)"):
        read(path, (6,), resample=True)
    assert read(path, (6, 6), resample=True) == np.kron(FIELD, np.ones((3, 2))).tolist()
    assert read(save(path, np.arange(54).reshape(6, 9)), resample=True) == [[10, 13, 16], [37, 40, 43]]


@pytest.mark.parametrize("suffix", ["npy", "h5", "npz", "compressed.npz", "nc", "tif", "compressed.tif"])
def test_a_block_is_read_without_the_rest(tmp_path, suffix):
    read(save(tmp_path / f"small.{suffix}", np.ones((2, 3))))  # for the imports
    values = np.arange(2000.0)[:, None] + np.zeros(1000)
    data = DataFile("parameters.p", save(tmp_path / f"big.{suffix}", values))
    wrapped = np.arange(-2, 20)
    tracemalloc.start()
    with open_field(data, lattice(1000, 2000)) as reader:
        found = reader.read(wrapped % 2000, wrapped % 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, values[np.ix_(wrapped, wrapped)])
    # A compressed archive is decoded in bands of 1 MB.
    assert peak < (6_000_000 if suffix == "compressed.npz" else 1_000_000)


def test_a_file_that_the_caller_has_open(tmp_path):
    with h5py.File(save(tmp_path / "field.h5", FIELD)):
        assert read(tmp_path / "field.h5") == FIELD.tolist()


def test_choosing_a_dataset(tmp_path):
    path = tmp_path / "run.h5"
    starts = {"u": 0 * FIELD, "v": FIELD}
    species = {name: {"rate": FIELD, "initial": each} for name, each in starts.items()}
    mpird.run({"grid": {"cells": [3, 2]}, "time": {"end": 1, "dt": 1}, "species": species}, tmp_path)
    assert read(path) == FIELD.tolist()
    assert read(path, dataset="v") == (2 * FIELD).tolist()
    with pytest.raises(InputError, match=r"say which .* u, v"):
        read(path, key="parameters.feed")
    with pytest.raises(InputError, match=r'no dataset "U"; did you mean u\?'):
        read(path, dataset="U")


def test_another_programs_format_version_does_not_make_its_file_a_run(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["format_version"] = 1
        file.update({"time": 7.0, "u": FIELD[::-1], "y": [1, 0], "x": [0, 1, 2]})
    assert read(tmp_path / "a.h5") == FIELD.tolist()


def test_nan_is_outside_a_mask(path):
    assert read(save(path, np.array([[1, np.nan, 0]])), (3, 1), "grid.mask") == [[1, 0, 0]]


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P", "I;16", "black on transparent"])
def test_an_image_is_the_right_way_up(tmp_path, mode):
    top_first = np.array([[255, 0, 51], [0, 0, 204]], np.uint8)
    if mode == "I;16":
        image = Image.fromarray(top_first.astype(np.uint16) * 257)
    elif mode == "black on transparent":
        image = Image.fromarray(np.stack([0 * top_first] * 3 + [top_first], axis=2))
    else:
        image = Image.fromarray(top_first).convert(mode)
    image.save(tmp_path / "shape.PNG")
    assert read(tmp_path / "shape.PNG") == [[0, 0, 0.8], [1, 0, 0.2]]
    assert read(tmp_path / "shape.PNG", key="grid.mask") == [[0, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "0,5;-1,25;1200\r\n2;0,001;7,5\r\n",
        "sep=;\n0.5;-1.25;1200;\n;;;\n2;1E-03;7.5;",
        "Feed rates, 2024,\n\na,b,c\n" + CSV + "\n,,\n",
        "# 2, 3, 4\n  0.5   −1.25  1200\n  2\u00a00.001 7.5",
        "0,5\t-1,25\t1200\n2\t0,001\t7,5",
        "0,5 -1,25 1200\n2 0,001 7,5",
        '"0,5","-1,25",1200\n2,"0,001","7,5"',
        "0.5, -1.25, 1200\n2, .001, +7.5",
        ",0,1,2\n0,0.5,-1.25,1200\n1,2,0.001,7.5",
        ",a,b,c\n0,0.5,-1.25,1200\n1,2,0.001,7.5",
        "row,a,b,c\nfirst,0.5,-1.25,1200\nsecond,2,0.001,7.5",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_as_it_is_saved(tmp_path, text, encoding):
    (tmp_path / "field.txt").write_bytes(text.encode(encoding))
    assert read(tmp_path / "field.txt") == FIELD.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("0.5", "#DIV/0!"), 'line 1, value 1: "#DIV/0!"'),
        (CSV.replace("-1.25", "l.25"), 'line 1, value 2: "l.25"'),
        (CSV.replace("1e-3", ""), "line 2, value 2: it is empty"),
        (CSV.replace("0.5", ""), "line 1, value 1: it is empty"),
        (CSV + "1,2", "line 3, value 3: it is empty"),
        (CSV.replace("1200", '"1,200"'), "decimals or thousands"),
        ("1\t2\t1,200\n4\t5\t6", "decimals or thousands"),
        ("0,5;2;1.200\n4;5;6", "decimals or thousands"),
        ("a,b,c", "no table of numbers"),
        ("", "no numbers"),
    ],
)
def test_a_doubtful_csv_is_refused_even_with_resampling(tmp_path, text, message):
    (tmp_path / "field.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "field.csv", resample=True)


@pytest.mark.parametrize("text", ["0,5\n1,5\n2,25", "1\n1,5\n2", "feed\n1\n2\n2,5"])
def test_one_column_with_decimal_commas_is_named(tmp_path, text):
    (tmp_path / "field.csv").write_text(text)
    with pytest.raises(InputError, match="could mark decimals or a second column"):
        read(tmp_path / "field.csv", (3,), resample=True)


def test_a_windows_path_is_named(tmp_path):
    with pytest.raises(InputError, match="write paths with /"):
        read(tmp_path / "data\\field.npy")


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(allow_nan=False)),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(["", "Feed rates\n\n"]),
)
def test_any_table_is_read_back_exactly(table, signs, title):
    delimiter, point = signs
    lines = (delimiter.join(repr(value).replace(".", point) for value in row) for row in table.tolist())
    stored = read_table(title + "\n".join(lines), DataFile("parameters.p", None), table.shape)
    assert np.array_equal(stored.read((slice(None),) * 2), table)


@pytest.mark.parametrize("suffix", ["npy", "h5", "png", "npz", "compressed.npz", "nc", "mat", "tif"])
def test_missing_and_damaged_files(tmp_path, suffix):
    path = tmp_path / f"field.{suffix}"
    with pytest.raises(InputError, match=r"species\.u\.initial: there is no file"):
        read(path)
    values = np.random.default_rng(0).integers(0, 255, (40, 40), np.uint8)
    Image.fromarray(values).save(path) if suffix == "png" else save(path, values)
    for damaged in (path.read_bytes()[:900], b"hello"):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=rf"species\.u\.initial: .*field.{suffix}"):
            read(path, (40, 40))


@pytest.mark.parametrize("values", [FIELD * 1j, FIELD.astype(object), FIELD.astype(str)])
def test_only_real_numbers_are_read(tmp_path, values):
    with pytest.raises(InputError, match=r"not real numbers|Python objects"):
        read(save(tmp_path / "field.npy", values))
