"""GeoTIFF for QGIS and GDAL, with a band for each map at each time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import OptionError
from densescale_xr.export.rasters import Planes, even_step, units_of
from densescale_xr.export.sink import sink_at
from densescale_xr.pipeline.geography import degrees_of
from densescale_xr.pipeline.geotransform import turn_of
from densescale_xr.store.placement import grid_mapping
from densescale_xr.units import METRES, size_of

TILE = 256
_MOST_BANDS = 2**16 - 1
_CACHE_MEGABYTES = 64


def is_placed(maps: xr.Dataset) -> bool:
    return grid_mapping(maps) is not None or _is_in_degrees(maps)


def _is_in_degrees(maps: xr.Dataset) -> bool:
    kinds = {degrees_of(maps[dim].attrs) for dim in "yx" if dim in maps.coords}
    return kinds == {"latitude", "longitude"}


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise OptionError(
            f'GeoTIFF needs {name}; run pip install ".[geo]" in a checkout, or pip install {name}'
        ) from None


def _crs(maps: xr.Dataset, mapping: Mapping[str, Any]) -> Any:
    kind = _library("rasterio.crs").CRS
    text = mapping.get("crs_wkt") or mapping.get("spatial_ref")
    try:
        if not text and "grid_mapping_name" in mapping:
            text = _library("pyproj").CRS.from_cf(dict(mapping)).to_wkt()
        if text:
            return kind.from_user_input(text)
    except OptionError:
        raise
    except (KeyError, RuntimeError, ValueError) as cause:
        why = " ".join(str(cause).split())[:200]
        raise OptionError(f"the grid mapping names no CRS ({why}); mend it, or use .nc") from None
    return kind.from_epsg(4326) if _is_in_degrees(maps) else None


def _to_crs_units(units: str, crs: Any, mapping: Mapping[str, Any]) -> float:
    """CF lets a projected grid be in kilometres, and a satellite's in angles."""
    if crs is None or not crs.is_projected:
        return 1.0
    height = mapping.get("perspective_point_height") if units.startswith("rad") else None
    metres = height or size_of(METRES, units)
    return float(metres / crs.linear_units_factor[1]) if metres else 1.0


def _transform(maps: xr.Dataset, crs: Any, mapping: Mapping[str, Any]) -> NDArray[np.float64]:
    """The matrix from (column, row, 1) to the coordinate reference system (CRS)."""
    turn = turn_of(maps, mapping)
    if turn is not None:
        maps = maps.assign_coords({dim: maps[dim] for dim in "yx"})  # counted, if they have none
    sizes, corners = [], []
    for dim in "xy":
        step = even_step(maps, dim)
        if step is None:
            raise OptionError(
                f"GeoTIFF needs two or more even steps along {dim}; select a range, or use .nc"
            )
        factor = _to_crs_units(units_of(maps[dim]), crs, mapping) if turn is None else 1.0
        sizes.append(factor * step)
        corners.append(factor * (float(maps[dim][0]) - step / 2))
    layout = np.array([[sizes[0], 0, corners[0]], [0, sizes[1], corners[1]], [0, 0, 1]])
    return layout if turn is None else turn @ layout


def write_geotiff(maps: xr.Dataset, path: Path) -> None:
    rasterio, mapping = _library("rasterio"), grid_mapping(maps) or {}
    if "y" in maps.coords and degrees_of(maps["y"].attrs) == "longitude":
        maps = maps.rename(y="x", x="y")
    planes, crs = Planes(maps), _crs(maps, mapping)
    if len(planes) > _MOST_BANDS:
        raise OptionError(
            f"the maps have {len(planes):,} planes, but a GeoTIFF holds {_MOST_BANDS:,}; "
            "select some times, or use .nc"
        )
    matrix = _transform(maps, crs, mapping)
    if matrix[1, 1] > 0 and not matrix[0, 1]:  # GDAL's tools expect north at the top
        planes = Planes(maps.isel(y=slice(None, None, -1)))
        matrix = matrix @ [[1, 0, 0], [0, -1, planes.height], [0, 0, 1]]
    transform = rasterio.Affine(*matrix[:2].ravel().tolist())
    shape = {"count": len(planes), "height": planes.height, "width": planes.width}
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "interleave": "band"}
    packing = {"compress": "deflate", "zlevel": 1, "predictor": 3, "bigtiff": "if_safer"}
    meaning = {"dtype": "float32", "nodata": np.nan, "crs": crs, "transform": transform}

    def opener(name: str, mode: str = "rb") -> Any:
        if "w" not in mode:  # GDAL looks for an older file, and for others beside it
            raise FileNotFoundError(name)
        return sink

    options = {"driver": "GTiff", "opener": opener, **shape, **layout, **packing, **meaning}
    with (
        sink_at(path) as sink,
        # Without PAM, GDAL keeps nothing in a second file that would be left behind.
        rasterio.Env(GDAL_CACHEMAX=_CACHE_MEGABYTES, GDAL_PAM_ENABLED=False),
        rasterio.open(path.name, "w", **options) as file,
    ):
        file.descriptions = list(planes.labels(planes.dims))
        file.units = planes.units() * math.prod(planes.shape)
        for number, rows, columns, values in planes.pieces(TILE):
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            file.write(values, number + 1, window=window)
            sink.check()
    with rasterio.open(path) as file:
        if crs is not None and file.crs is None:
            raise OptionError("GeoTIFF has no way to hold this grid's CRS; use .nc")
