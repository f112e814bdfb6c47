"""GeoTIFFs that GDAL wrote read as GDAL reads them, and microscopes' stacks as they were saved."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, ImageOps
from rasterio.transform import Affine

from mpird.errors import InputError
from tests.case.fields import VALUES, assert_reads, field

COUNTS = np.random.default_rng(0).integers(1, 200, (40, 56))
COUNTS[:16, :32] = COUNTS[30, 7] = 222
NORTH_UP = Affine(2, 0, 10, 0, -2, 50)
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def geotiff(path, dtype, count=1, transform=NORTH_UP, **options):
    return rasterio.open(path, "w", "GTiff", 56, 40, count, "EPSG:32633", transform, dtype, **options)


def assert_as_gdal(path, band=1, **options):
    with rasterio.open(path) as file:
        values = file.read(band, masked=True).astype(float).filled(np.nan)
        values = values * file.scales[band - 1] + file.offsets[band - 1]
    assert np.isnan(values).sum() == (COUNTS == 222).sum()
    assert_reads(path, values[::-1], key="parameters.p", **options)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("uint8", {}),
        ("uint16", {"nbits": 12}),
        ("uint16", {"nbits": 12, "compress": "deflate", **TILES}),
        ("uint8", {"photometric": "palette"}),
        ("int16", {"compress": "lzw", "predictor": 2, "endianness": "big", "bigtiff": "yes"}),
        ("float64", {"compress": "zstd", "predictor": 3, **TILES}),
        ("float32", {"nbits": 16}),
        ("float32", {"compress": "lerc"}),
        ("int32", {"compress": "lerc_zstd", **TILES}),
        ("float32", {"sparse_ok": True, **TILES}),
        ("uint16", {"sparse_ok": True, "compress": "packbits", **TILES}),
        ("int16", {"profile": "baseline"}),  # which puts GDAL's own tags in a file beside
    ],
)
def test_no_data_scale_and_offset(tmp_path, dtype, options):
    with geotiff(tmp_path / "a.tif", dtype, nodata=222, **options) as file:
        file.scales, file.offsets = [0.25], [-3.0]
        file.write(COUNTS.astype(dtype), 1)
        file.build_overviews([2])
    assert_as_gdal(tmp_path / "a.tif")


@pytest.mark.parametrize("compress", ["lerc", "lerc_deflate"])
def test_lerc_keeps_nan(tmp_path, compress):
    with geotiff(tmp_path / "a.tif", "float32", compress=compress, **TILES) as file:
        file.write(np.where(COUNTS == 222, np.nan, COUNTS), 1)
    assert_as_gdal(tmp_path / "a.tif")


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("is_inside", [True, False])
def test_a_mask_band(tmp_path, dtype, is_inside):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_inside), geotiff(tmp_path / "a.tif", dtype) as file:
        file.write(COUNTS.astype(dtype), 1)
        file.write_mask(COUNTS != 222)
        file.build_overviews([2])
    assert_as_gdal(tmp_path / "a.tif")


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("compress", ["none", "deflate", "lerc"])
def test_a_band_is_a_frame(tmp_path, interleave, compress):
    with geotiff(tmp_path / "a.tif", "float32", 3, interleave=interleave, compress=compress) as file:
        file.write(np.array([np.where(COUNTS == 222, np.nan, COUNTS + band) for band in range(3)]))
        file.scales = [1, 2, 3]
    with pytest.raises(InputError, match="stack of 3 images; choose one"):
        field(tmp_path / "a.tif")
    assert_as_gdal(tmp_path / "a.tif", 2, frame=1)


@pytest.mark.parametrize("options", [{}, {"profile": "baseline", "tfw": "yes"}])
@pytest.mark.parametrize(
    ("transform", "turn"),
    [
        (Affine(2, 0, 10, 0, 2, 50), lambda values: values),
        (Affine(-2, 0, 10, 0, -2, 50), lambda values: values[::-1, ::-1]),
        (Affine(0, 2, 10, -2, 0, 50), lambda values: values.T[::-1]),
        (NORTH_UP @ Affine.rotation(10), lambda values: values[::-1]),
    ],
)
def test_a_map_has_north_at_the_greatest_y(tmp_path, transform, turn, options):
    with geotiff(tmp_path / "a.tif", "int16", transform=transform, **options) as file:
        file.write(COUNTS.astype("i2"), 1)
    assert_reads(tmp_path / "a.tif", turn(COUNTS))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_tag(tmp_path, orientation):
    shown = Image.fromarray(COUNTS.astype("i4"))
    shown.getexif()[274] = orientation
    tifffile.imwrite(tmp_path / "a.tif", COUNTS.astype("u4"), extratags=[(274, "H", 1, orientation)])
    assert_reads(tmp_path / "a.tif", np.asarray(ImageOps.exif_transpose(shown))[::-1])


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK", "YCbCr"])
@pytest.mark.parametrize("compression", [None, "tiff_lzw", "jpeg", "group4"])
def test_a_picture_is_as_bright_as_pillow_shows_it(tmp_path, mode, compression):
    suited = {
        "jpeg": ("L", "RGB", "CMYK", "YCbCr"),
        "group4": ("1",),
        None: ("1", "L", "LA", "P", "RGB", "CMYK"),
    }
    if mode not in suited.get(compression, [mode]):
        compression = "packbits"
    colours = np.dstack([COUNTS, COUNTS // 2, 255 - COUNTS]).astype("u1")
    Image.fromarray(colours).convert(mode).save(tmp_path / "a.tif", compression=compression)
    with Image.open(tmp_path / "a.tif") as image:
        expected = np.asarray(image.convert("L"))[::-1] / 255
    assert field(tmp_path / "a.tif", (56, 40)) == pytest.approx(expected, abs=2 / 255)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}])
def test_stacks_and_hyperstacks(tmp_path, options):
    path, stack = tmp_path / "a.tif", np.array([each * VALUES[::-1] for each in range(6)], "f4")
    tifffile.imwrite(path, stack, photometric="minisblack", metadata={"axes": "TYX"}, **options)
    assert_reads(path, 2 * VALUES, frame=2)
    assert_reads(path, 5 * VALUES, frame=-1)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        field(path, frame=-1)
    both = stack.reshape(3, 2, 3, 4)
    tifffile.imwrite(path, both, photometric="minisblack", metadata={"axes": "TCYX"}, **options)
    with pytest.raises(InputError, match="hyperstack of 3 along T by 2 along C"):
        field(path, frame=1)


def test_no_format_s_library_is_loaded_before_it_is_needed(tmp_path):
    code = (
        "import sys, mpird; mpird.run(mpird.load_case('turing', ['time.end=0', 'grid.cells=[8, 8]']), 'out');"
        "sys.exit(bool({'tifffile', 'imagecodecs', 'netCDF4'} & {*sys.modules}))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, timeout=100)
