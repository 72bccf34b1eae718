"""GeoTIFF, and GDAL's masks and scaling, through rasterio."""

from __future__ import annotations

import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import InputFile, require
from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.decoding.conventions import crs_units
from densescale_xr.readers.decoding.samples import (
    MAX_DECODED_PIXELS,
    check_frame_size,
    check_samples,
    float_dtype,
    luminance,
    native_dtype,
)
from densescale_xr.readers.formats.image import Picture
from densescale_xr.readers.formats.tiff.pixels import TiffImage
from densescale_xr.readers.recording import PIXEL_AXES, Axis
from densescale_xr.readers.request import Request, choose_channels, distinct

_PLACING_TAGS = ("GeoKeyDirectoryTag", "ModelTiepointTag", "ModelTransformationTag")
_SCALING = re.compile(r'role="(scale|offset)"[^>]*>([^<]*)')
_NEUTRAL = {"scale": r"1(\.0*)?", "offset": r"-?0(\.0*)?"}
# GDAL caches every block that it decodes, until the file is closed.
_CACHED_BYTES = 2**25
_EQUATOR_RADIUS, _TOLERATED_STRETCH = 6_378_137, 1.1
_opening = threading.Lock()  # the filters of warnings are shared by all threads


def needs_gdal(tiff: Any) -> bool:
    if tiff.is_ome or tiff.is_imagej:
        return False
    return any(name in tiff.pages.first.tags for name in _PLACING_TAGS) or _changes_values(tiff)


def _changes_values(tiff: Any) -> bool:
    items = _SCALING.findall(tiff.pages.first.tags.valueof("GDAL_METADATA", ""))
    is_scaled = any(not re.fullmatch(_NEUTRAL[role], text.strip()) for role, text in items)
    has_mask = any(series.keyframe.is_mask for series in tiff.series[1:])
    return is_scaled or has_mask


def without_gdal(file: InputFile, tiff: Any, request: Request) -> TiffImage:
    """The pixels alone, unless GDAL would give them other values."""
    extras = tiff.pages.first.extrasamples
    if _changes_values(tiff) or (len(extras) > 1 and any(extras)):  # alpha, after several bands
        require("rasterio", "geo", f"applying the mask or the scaling of the GeoTIFF {file.name}")
    image = TiffImage(file, tiff, request)
    image.notes += [
        f"{file.name} is read as a plain TIFF, without its place on the ground or its CRS; "
        'for those, run pip install ".[geo]" in a checkout, or pip install rasterio',
        *_ignored_files(file),
    ]
    return image


def _ignored_files(file: InputFile) -> list[str]:
    if file.is_remote:
        return []
    mask, notes = (Path(file.path + suffix) for suffix in (".msk", ".aux.xml"))
    meant = rb"<(NoDataValue|Scale|Offset|SRS|GeoTransform)\b"
    beside = [mask] if mask.is_file() else []
    beside += [notes] if notes.is_file() and re.search(meant, notes.read_bytes()) else []
    return [
        f"{path.name} describes {file.name}, but only the TIFF itself is read; "
        "merge the two with gdal_translate"
        for path in beside
    ]


def is_one_raster(tiff: Any) -> bool:
    """GDAL shows only the first of several full pages."""
    full = [s for s in tiff.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    return len(full) <= 1 and tiff.series[0].size == tiff.pages.first.size


@contextmanager
def _opened(file: InputFile) -> Iterator[Any]:
    """Open just this file, as a GeoTIFF. Files beside it could refer to any other address."""
    rasterio = require("rasterio", "geo", f"reading the GeoTIFF {file.name}")

    def opener(path: str, mode: str = "rb") -> IO[bytes]:
        if path != "input.tif":
            raise FileNotFoundError(path)
        return file.open(quiet=True)

    with ExitStack() as cleanup:
        cleanup.enter_context(rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"))
        with _opening, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            path, through = ("input.tif", opener) if file.is_remote else (Path(file.path), None)
            raster = cleanup.enter_context(rasterio.open(path, driver="GTiff", opener=through))
        yield raster


def _placement(raster: Any, where: str) -> tuple[dict[str, Axis], dict[str, Any], list[str]]:
    """The pixels' centres, the attributes of the grid mapping, and what to warn of."""
    step_x, shear_x, left, shear_y, step_y, top = raster.transform[:6]
    if raster.transform.is_identity:
        return dict(PIXEL_AXES), {}, []
    mapping = dict.fromkeys(("crs_wkt", "spatial_ref"), raster.crs.to_wkt()) if raster.crs else {}
    units_y, units_x = crs_units(mapping, "y"), crs_units(mapping, "x")
    if not (shear_x or shear_y):
        y, x = Even(step_y, units_y, top + step_y / 2), Even(step_x, units_x, left + step_x / 2)
        return {"y": y, "x": x}, mapping, []
    height, width = math.hypot(shear_x, step_y), math.hypot(step_x, shear_y)
    if units_y != units_x or abs(step_x * shear_x + shear_y * step_y) > 0.01 * height * width:
        note = (
            f"the rows and columns of {where} are not square to each other on the ground, so it "
            "is read in pixels; for lengths, put it on an upright grid with gdalwarp"
        )
        return dict(PIXEL_AXES), {}, [note]
    # A turned grid has no coordinates by row and column: these are distances from its corner.
    mapping["GeoTransform"] = " ".join(map(str, raster.transform.to_gdal()))
    y, x = Even(height, units_y, height / 2), Even(width, units_x, width / 2)
    return {"y": y, "x": x}, mapping, []


def _mercator_stretch(raster: Any) -> float:
    """The length on the map of a metre on the ground, in the middle; 1 for other projections."""
    parameters = raster.crs.to_dict() if raster.crs else {}
    if parameters.get("proj") not in ("merc", "webmerc") or parameters.get("lat_ts"):
        return 1.0
    middle = (raster.bounds.top + raster.bounds.bottom) / 2 - parameters.get("y_0", 0)
    return math.cosh(middle / _EQUATOR_RADIUS)


def placed_pages(image: TiffImage, tiff: Any) -> TiffImage:
    """A stack of pages, which lie where the first does."""
    name = image.file.name
    if _changes_values(tiff):
        raise InputError(
            f"{name} has several pages with GDAL's masks or scaling; "
            f"save one as a file of its own, as with gdal_translate GTIFF_DIR:1:{name}"
        )
    if image.number == 0:
        with _opened(image.file) as raster:
            axes, image.grid_mapping, image.notes = _placement(raster, name)
        image.axes |= axes
    return image


class Raster(Picture):
    """The bands of a GeoTIFF in their units, with colour as luminance."""

    format = "geotiff"

    def __init__(self, file: InputFile, tiff: Any, request: Request) -> None:
        super().__init__(file)
        series, page = tiff.series[0], tiff.pages.first
        check_samples(series.shape, series.dtype, file.name)
        file.check_reaches(int(np.add(page.dataoffsets, page.databytecounts).max()))
        with _opened(file) as raster:
            self.block_rows, self.block_width = raster.block_shapes[0]
            check_frame_size(self.block_rows, self.block_width, file.name, MAX_DECODED_PIXELS)
            self.depth = native_dtype(raster.dtypes[0])
            self.axes, self.grid_mapping, self.notes = _placement(raster, file.name)
            self._find_bands(raster, request)
            self._find_values(raster)
            stretch = _mercator_stretch(raster) if self.grid_mapping else 1.0
            sizes = {"y": raster.height, "x": raster.width}
        if len(self.bands) > 1 and not self.is_colour:
            channel = {"channel": len(self.bands)}
            sizes = channel | sizes if page.axes.startswith("S") else sizes | channel
        self.dims, self.shape = tuple(sizes), tuple(sizes.values())
        self.choices = ("gdal", tuple(self.bands))
        if stretch > _TOLERATED_STRETCH:
            self.notes.append(
                f"{file.name} is in Mercator's projection, where lengths are {stretch:.2f} times "
                "those on the ground; divide the scales by that, or reproject it with gdalwarp"
            )
        self.notes += _ignored_files(file)

    def _find_bands(self, raster: Any, request: Request) -> None:
        kinds = {n: kind.name for n, kind in zip(raster.indexes, raster.colorinterp, strict=True)}
        self.alphas = [n for n, kind in kinds.items() if kind == "alpha" and raster.count > 1]
        bands = [n for n in kinds if n not in self.alphas]
        labels = distinct([raster.descriptions[n - 1] or "" for n in bands])
        # Bands go by their numbers as well as by their names.
        numbers = [str(n) for n in bands]
        by_number = {word.strip() for word in (request.variable or "").split(",")} <= {*numbers}
        is_numbered = by_number and not {*labels} & {*numbers}
        names = numbers if is_numbered else labels
        chosen = choose_channels(names, request.variable, self.file.name)
        self.bands = [bands[i] for i in chosen]
        self.axes["channel"] = xr.Variable("channel", np.array(labels)[chosen])
        are_apart = request.variable or (isinstance(request.dims, tuple) and len(request.dims) == 3)
        self.is_colour = [kinds[n] for n in bands] == ["red", "green", "blue"] and not are_apart
        self.palette = None
        if kinds[1] == "palette":
            self.palette = luminance(np.array([*raster.colormap(1).values()], np.uint8))

    def _find_values(self, raster: Any) -> None:
        places = np.array(self.bands) - 1
        self.scales = np.array(raster.scales)[places, None, None]
        self.offsets = np.array(raster.offsets)[places, None, None]
        self.is_masked = any(flags[0].name != "all_valid" for flags in raster.mask_flag_enums)
        units = {raster.units[place] or None for place in places}
        self.units = units.pop() if len(units) == 1 else None
        is_changed = self.is_masked or self.alphas or self.is_colour or self.palette is not None
        self.is_plain = not (is_changed or self.offsets.any() or (self.scales != 1).any())
        self.dtype = self.depth if self.is_plain else float_dtype(self.depth)
        if self.offsets.any():
            self.dtype = np.dtype(np.float64)
        self.pixel_bytes = raster.count * self.depth.itemsize

    def crop(self, decoder: None, window: Window) -> NDArray[Any]:
        parts = dict(zip(self.dims, window, strict=True))
        y, x, channels = parts["y"], parts["x"], parts.get("channel", slice(None))
        count = 1 if self.is_colour else len(self.bands[channels])
        block = np.empty((count, y.stop - y.start, x.stop - x.start), self.dtype)
        row_bytes = (block.shape[2] + self.block_width) * self.pixel_bytes
        rows = max(_CACHED_BYTES // row_bytes, self.block_rows)
        for start in range(0, block.shape[1], rows):
            out, top = block[:, start : start + rows], y.start + start
            with _opened(self.file) as raster:
                area = (top, top + out.shape[1]), (x.start, x.stop)
                out[...] = self._values(raster, channels, area)
        if "channel" not in parts:
            return block[0]
        return np.moveaxis(block, 0, self.dims.index("channel"))

    def _values(self, raster: Any, channels: slice, area: Any) -> NDArray[Any]:
        stored = raster.read(self.bands[channels], window=area)
        if self.is_plain:
            return stored
        missing = np.zeros(stored.shape, bool)
        if self.is_masked:
            missing |= raster.read_masks(self.bands[channels], window=area) == 0
        if raster.nodata is not None:  # which GDAL's mask leaves out if there is a stored mask
            missing |= stored == raster.nodata
        if self.alphas:
            missing |= (raster.read(self.alphas, window=area) == 0).any(0)
        if self.palette is not None:
            values = self.palette[stored]
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                values = stored * self.scales[channels].astype(self.dtype) + self.offsets[channels]
        if self.is_colour:
            # A pixel is missing only if all its colours are: pure red has a green of 0.
            return np.where(missing.all(0), np.nan, luminance(np.moveaxis(values, 0, -1)))[None]
        return np.where(missing, np.nan, values)
