import sys

import fsspec
import numpy as np
import pytest
import rasterio.shutil
import rioxarray
import tifffile
import xarray as xr
from pytest import approx
from rasterio import Affine
from rasterio.enums import ColorInterp
from readers.sines import KM_PER_DEGREE, stripes, wavelength_of

import densescale_xr as dsx
from densescale_xr.readers.formats.tiff import geo

pytestmark = pytest.mark.filterwarnings("error::densescale_xr.DensescaleWarning", "ignore:Use `@`")

UTM = Affine(30, 0, 500_000, 0, -30, 6_000_000)
HOLE = np.zeros((48, 128), bool)
HOLE[10:20, 50:70] = True
HEIGHTS = np.round(50 * stripes())
WEIGHTS = [0.299, 0.587, 0.114]


def geotiff(path, bands, crs="EPSG:32633", transform=UTM, then=None, **options):
    bands = bands.reshape(-1, *bands.shape[-2:])
    count, height, width = bands.shape
    layout = width, height, count, crs, transform, bands.dtype
    with rasterio.open(path, "w", "GTiff", *layout, **options) as raster:
        for name, value in (then or {}).items():
            raster.write_mask(value) if name == "mask" else setattr(raster, name, value)
        raster.write(bands)
    return path


@pytest.mark.parametrize("is_placed", [True, False])
@pytest.mark.parametrize(
    ("dtype", "code"),
    [("f4", float(np.finfo("f4").min)), ("i2", 32767), ("i2", -32768), ("f8", np.nan)],
)
def test_no_data_is_missing_and_zero_is_not(tmp_path, dtype, code, is_placed, check_windows):
    path, stored = tmp_path / "a.tif", np.where(HOLE, code, HEIGHTS).astype(dtype)
    if is_placed:
        geotiff(path, stored, nodata=code, tiled=True, blockxsize=32, blockysize=16)
    else:
        tifffile.imwrite(path, stored, extratags=[(42113, "s", 0, repr(code))])
    check_windows(dsx.read(path), np.where(HOLE, np.nan, HEIGHTS))


def test_a_stored_mask_and_a_no_data_value_both_count(tmp_path, monkeypatch, check_windows):
    monkeypatch.setattr(geo, "_CACHED_BYTES", 2000)
    options = {"nodata": 50, "then": {"mask": ~HOLE}, "blockysize": 5, "compress": "lzw"}
    path = geotiff(tmp_path / "a.tif", HEIGHTS.astype("i2"), **options)
    check_windows(dsx.read(path), np.where(HOLE | (HEIGHTS == 50), np.nan, HEIGHTS))


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_bands_with_alpha_scale_and_offset(tmp_path, rng, interleave, check_windows):
    counts = rng.integers(1, 4000, (4, 48, 128), "u2")
    counts[3] = ~HOLE
    described = {
        "colorinterp": [ColorInterp.gray, *[ColorInterp.undefined] * 2, ColorInterp.alpha],
        "scales": [0.02, 1, 3, 1],
        "offsets": [250, 0, -1, 0],
        "units": ["K"] * 4,
        "descriptions": ["day", "night", "mean", ""],
    }
    path = geotiff(tmp_path / "a.tif", counts, then=described, interleave=interleave)
    right = np.where(HOLE, np.nan, [250 + 0.02 * counts[0], counts[1], 3.0 * counts[2] - 1])
    data = dsx.read(path)
    check_windows(data, right if interleave == "band" else np.moveaxis(right, 0, 2), 1e-9)
    assert (data.channel.values.tolist(), data.units) == (["day", "night", "mean"], "K")
    for name in "mean", "3":
        check_windows(dsx.read(path, variable=name), right[2], 1e-9)


def test_colour_is_a_hole_only_where_all_bands_are(tmp_path, rng, check_windows):
    colours = rng.integers(1, 255, (3, 48, 128), "u1") * ~HOLE
    colours[1:, 0] = 0
    path = geotiff(tmp_path / "a.tif", colours, nodata=0, photometric="rgb")
    check_windows(dsx.read(path), np.where(HOLE, np.nan, np.tensordot(WEIGHTS, colours, 1)), 1e-4)
    assert dsx.read(path, dims="y,x,channel").shape == (48, 128, 3)


def test_a_cloud_optimised_file_with_overviews_and_a_mask(tmp_path, check_windows):
    hole, heights = np.tile(HOLE, (6, 2)), np.tile(HEIGHTS, (6, 2))
    plain = geotiff(tmp_path / "a.tif", heights, then={"mask": ~hole})
    rasterio.shutil.copy(plain, tmp_path / "cog.tif", driver="COG", blocksize=128)
    check_windows(dsx.read(tmp_path / "cog.tif"), np.where(hole, np.nan, heights))


def test_a_palette_gives_colours(tmp_path, check_windows):
    path = geotiff(tmp_path / "a.tif", HOLE.astype("u1"), photometric="palette")
    with rasterio.open(path, "r+") as raster:
        raster.write_colormap(1, {0: (100, 0, 0), 1: (0, 0, 100)})
    check_windows(dsx.read(path), np.where(HOLE, 11.4, 29.9), 1e-4)


@pytest.mark.parametrize(("raster_type", "shift"), [(1, 15), (2, 0)])
def test_tie_points_on_corners_and_on_centres(tmp_path, raster_type, shift):
    keys = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, raster_type, 3072, 0, 1, 32633)
    tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 500_000, 6_000_000, 0))]
    tags += [(34735, "H", len(keys), keys)]
    tifffile.imwrite(tmp_path / "a.tif", HEIGHTS, extratags=tags)
    tifffile.imwrite(tmp_path / "pages.tif", np.stack([HEIGHTS] * 5), extratags=tags)
    for name, shape in {"a.tif": (48, 128), "pages.tif": (5, 48, 128)}.items():
        data = dsx.read(tmp_path / name)
        assert data.x.values[:2].tolist() == [500_000 + shift, 500_030 + shift]
        assert data.y.values[:2].tolist() == [6_000_000 - shift, 5_999_970 - shift]
        assert (data.shape, data.rio.crs.to_epsg()) == (shape, 32633)


@pytest.mark.parametrize(
    ("crs", "transform", "right", "units"),
    [
        ("EPSG:32633", UTM, 480, "m"),
        ("EPSG:32633+5773", UTM, 480, "m"),
        ("EPSG:2263", UTM, 480, "ft"),
        ("EPSG:32633", Affine(24, 18, 500_000, 18, -24, 6_000_000), 480, "m"),
        ("EPSG:4326", Affine(0.1, 0, 175, 0, -0.05, 61.2), 0.8 * KM_PER_DEGREE, "km"),
        ("EPSG:4979", Affine(0.1, 0, -10, 0, -0.1, 2.4), 1.6 * KM_PER_DEGREE, "km"),
        ("+proj=longlat +R=3396190", Affine(0.1, 0, 0, 0, -0.1, 2.4), 1.6 * 59.275, "km"),
    ],
)
def test_lengths_and_place_by_path_and_through_rioxarray(tmp_path, crs, transform, right, units):
    path = geotiff(tmp_path / "a.tif", stripes(), crs, transform)
    assert wavelength_of(path) == (approx(right, 0.005), units)
    edited = dsx.read(path, crop="y=8:,x=20:", shrink=2)
    moved = transform * Affine.translation(20, 8) * Affine.scale(2)
    assert edited.rio.transform().almost_equals(moved)
    with rioxarray.open_rasterio(path) as opened:
        assert edited.rio.crs == opened.rio.crs
        if transform.is_rectilinear:
            assert wavelength_of(2 * opened) == (approx(right, 0.005), units)


def test_stored_maps_lie_where_the_input_does(tmp_path):
    dsx.write(dsx.dense_scales(geotiff(tmp_path / "a.tif", stripes())), tmp_path / "maps.zarr")
    stored = xr.open_zarr(tmp_path / "maps.zarr", decode_coords="all").sigma_s
    assert (stored.rio.crs.to_epsg(), stored.rio.transform()) == (32633, UTM)


def test_a_folder_of_scenes_and_a_url(tmp_path, check_windows, refusal):
    for day in range(3):
        stored = np.where(HOLE, -9999, HEIGHTS + day).astype("i2")
        path = geotiff(tmp_path / f"{day}.tif", stored, nodata=-9999, then={"scales": [2]})
    right = np.where(HOLE, np.nan, 2 * (HEIGHTS + np.arange(3)[:, None, None]))
    check_windows(dsx.read(tmp_path), right)
    assert dsx.read(tmp_path).rio.transform() == UTM
    with fsspec.open("memory://geo/a.tif", "wb") as stream:
        stream.write(path.read_bytes())
    check_windows(dsx.read("memory://geo/a.tif", chunks=32), right[2])
    geotiff(path, stored, transform=UTM * Affine.translation(128, 0))
    assert "lies elsewhere" in refusal(tmp_path)


def test_what_cannot_be_read_rightly_is_said(tmp_path, refusal):
    path = geotiff(tmp_path / "a.tif", HEIGHTS, transform=UTM * Affine.shear(20, 0))
    with pytest.warns(dsx.DensescaleWarning, match="read in pixels.*gdalwarp"):
        sheared = dsx.read(path)
    np.testing.assert_array_equal(sheared, HEIGHTS)
    assert sheared.x.units == "pixel" and "spatial_ref" not in sheared.coords
    with pytest.warns(dsx.DensescaleWarning, match="lengths are 1.48 times"):  # at 47.35° N
        dsx.read(geotiff(path, HEIGHTS, "EPSG:3857"))
    geotiff(path, HEIGHTS)
    notes = '<PAMDataset><PAMRasterBand band="1"><NoDataValue>0</NoDataValue></PAMRasterBand>'
    (tmp_path / "a.tif.aux.xml").write_text(notes + "</PAMDataset>")
    with pytest.warns(dsx.DensescaleWarning, match=r"a\.tif\.aux\.xml describes"):
        np.testing.assert_array_equal(dsx.read(path), HEIGHTS)
    (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:-900])
    assert "truncated" in refusal(tmp_path / "cut.tif")


RED = np.where(HOLE, 0, np.reshape([200, 0, 0], (3, 1, 1))).astype("u1")


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (HEIGHTS, {}),
        (np.where(HOLE, 32767, HEIGHTS).astype("i2"), {"nodata": 32767, "compress": "deflate"}),
        (np.stack([HEIGHTS, -HEIGHTS]), {"then": {"scales": [1, 1], "offsets": [0, 0]}}),
        (RED, {"nodata": 0, "photometric": "rgb"}),
    ],
)
def test_without_the_extra_only_the_place_is_lost(
    tmp_path, monkeypatch, check_windows, stored, options
):
    path = geotiff(tmp_path / "a.tif", stored, **options)
    right = dsx.read(path).values
    monkeypatch.setitem(sys.modules, "rasterio", None)
    for source, expected in {path: right, tmp_path: right[None]}.items():
        with pytest.warns(dsx.DensescaleWarning, match=r'without its place.*"\.\[geo\]"'):
            data = dsx.read(source)
        check_windows(data, expected, atol=1e-4)
        assert data.x.units == "pixel"


@pytest.mark.parametrize(
    "then",
    [
        {"scales": [1, 1, 10]},
        {"offsets": [0.5, 0, 0]},
        {"mask": ~HOLE},
        {"colorinterp": [ColorInterp.gray, ColorInterp.undefined, ColorInterp.alpha]},
    ],
)
def test_without_the_extra_no_wrong_values_are_given(tmp_path, monkeypatch, refusal, then):
    path = geotiff(tmp_path / "a.tif", RED, then=then, photometric="minisblack")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert 'pip install ".[geo]"' in refusal(path)
