"""netCDF 4 that keeps the CF conventions."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks
from dask.system import CPU_COUNT

from densescale_xr._version import __version__
from densescale_xr.export.sink import Sink, sink_at
from densescale_xr.pipeline.geography import degrees_of
from densescale_xr.pipeline.geotransform import turn_of
from densescale_xr.readers.decoding.conventions import crs_units
from densescale_xr.store import record, units
from densescale_xr.store.placement import grid_mapping, naming_grid_mapping

_TYPED_AS_THE_VARIABLE = ("flag_masks", "flag_values", "valid_range", "valid_min", "valid_max")
_LONG_NAMES = {"t": "time"}
_ON_THE_MAP = {"x": "easting", "y": "northing"}


def _attributes(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """netCDF has no booleans, mappings or nulls."""
    return {
        name: json.dumps(value) if isinstance(value, bool | dict) else value
        for name, value in attrs.items()
        if value is not None
    }


def _variable_attributes(name: Any, variable: xr.Variable) -> dict[Any, Any]:
    attrs = units.for_disk(_attributes(variable.attrs))
    if variable.dtype.kind in "fiu":
        typed = (key for key in _TYPED_AS_THE_VARIABLE if key in attrs)
        attrs |= {key: np.asarray(attrs[key]).astype(variable.dtype) for key in typed}
    if variable.dtype.kind in "mM":  # xarray chooses these
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    if variable.dtype.kind == "M":
        attrs = {"standard_name": "time", "units_metadata": "leap_seconds: none"} | attrs
    if kind := degrees_of(attrs):
        attrs.setdefault("standard_name", kind)
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", _LONG_NAMES.get(name, str(name)))
    return attrs


def _describe_place(maps: xr.Dataset) -> None:
    """CF and GDAL want the projection by its parameters, and its axes named."""
    mapping = grid_mapping(maps)
    if mapping is None or not {"y", "x"} <= set(maps.dims):
        return
    text = mapping.get("crs_wkt") or mapping.get("spatial_ref")
    if text and "grid_mapping_name" not in mapping:
        with suppress(ImportError, RuntimeError):
            import pyproj

            mapping.update(pyproj.CRS.from_user_input(text).to_cf() | mapping)
    if (turn := turn_of(maps, mapping)) is not None:
        _describe_turned(maps, turn)
        return
    for dim in {"y", "x"} & set(maps.coords):
        attrs = maps.variables[dim].attrs
        attrs.setdefault("standard_name", f"projection_{dim}_coordinate")
        attrs.setdefault("axis", dim.upper())


def _describe_turned(maps: xr.Dataset, turn: Any) -> None:
    """y and x are no coordinates of the CRS, so CF wants those of every pixel."""
    y, x = (maps[dim].variable.to_base_variable().astype(float).chunk(512) for dim in "yx")
    for (dim, name), (a, b, offset) in zip(_ON_THE_MAP.items(), turn[:2], strict=True):
        attrs = {"standard_name": f"projection_{dim}_coordinate"}
        if units := crs_units(grid_mapping(maps) or {}, dim):
            attrs["units"] = units
        maps.coords[name] = ("y", "x"), (b * y + a * x + offset).data, attrs


class _Blocks:
    """Takes the arrays that xarray has encoded, and writes them from this process.

    xarray's own writer would write from dask's workers, which cannot share a `Sink`.
    """

    def __init__(self, maps: xr.Dataset, sink: Sink) -> None:
        self.maps, self.sink = maps, sink
        self.lazy: list[tuple[xr.Variable, Any]] = []

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if dask.is_dask_collection(source):
            dims = self.maps.variables[target.variable_name].dims
            self.lazy.append((xr.Variable(dims, source), target))
        else:
            target[...] = source
            self.sink.check()

    def write(self) -> None:
        """The same block of every map at once, since they are computed together."""
        chunks: dict[Any, tuple[int, ...]] = {}
        for source, _ in sorted(self.lazy, key=lambda pair: pair[0].ndim):
            chunks |= source.chunksizes
        windows = slices_from_chunks(tuple(chunks.values()))
        blocks = (dict(zip(chunks, window, strict=True)) for window in windows)
        while batch := list(islice(blocks, CPU_COUNT)):
            places = [
                (source, target, tuple(block[dim] for dim in source.dims))
                for block in batch
                for source, target in self.lazy
                if not any(block[dim].start for dim in block if dim not in source.dims)
            ]
            computed = dask.compute(*(source.data[index] for source, _, index in places))
            for (_, target, index), values in zip(places, computed, strict=True):
                target[index] = values
                self.sink.check()


def write_netcdf(maps: xr.Dataset, path: Path) -> None:
    maps = naming_grid_mapping(maps.drop_encoding())
    for name, variable in maps.variables.items():
        variable.attrs = _variable_attributes(name, variable)
    _describe_place(maps)
    title = f"Maps of scale of {maps.attrs.get('source', 'an array')}"
    usual = {"title": title, "history": f"exported by densescale_xr {__version__}"}
    maps.attrs = usual | _attributes(maps.attrs) | {"Conventions": record.CONVENTIONS}
    packing = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in maps.coords}
    encoding |= {name: packing for name, variable in maps.data_vars.items() if variable.ndim}
    with (
        sink_at(path) as sink,
        closing(xr.backends.H5NetCDFStore.open(sink, "w", lock=False)) as store,
    ):
        blocks = _Blocks(maps, sink)
        maps.dump_to_store(store, writer=blocks, encoding=encoding)
        blocks.write()
