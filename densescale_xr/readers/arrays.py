"""The samples of a DataArray, wherever they are: in a source, in dask, in a file or in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from densescale_xr.pipeline.computed import ComputedSource, source_of
from densescale_xr.pipeline.source import Source, lazy_array
from densescale_xr.readers.axes.names import chunks_by_position
from densescale_xr.readers.edits.pointwise import MappedSource, Pointwise
from densescale_xr.readers.recording import MemorySource


def is_in_memory(data: xr.DataArray) -> bool:
    """Whether the samples are loaded. Asking for `.data` would load a file that xarray opened."""
    return data.chunks is None and data.variable._in_memory


def own_source(data: xr.DataArray) -> Source | None:
    """The source that can read `data` a window at a time, if it is lazy and has one."""
    return None if data.chunks is None else source_of(data.data)


def source_for(data: xr.DataArray) -> Source:
    if is_in_memory(data):
        return MemorySource(data.values)
    return own_source(data) or ComputedSource(unloaded(data).data, held_bytes=0)


def unloaded(data: xr.DataArray) -> xr.DataArray:
    """`data` in a form that arithmetic does not load."""
    return data if is_in_memory(data) or data.chunks is not None else chunked(data, "auto")


def mapped(data: xr.DataArray, function: Pointwise) -> xr.DataArray:
    data = unloaded(data)
    values: Any
    if source := own_source(data):
        values = lazy_array(MappedSource(source, function), data.chunks)
    elif data.chunks is not None:
        meta = function(np.empty([0] * data.ndim, data.dtype))
        values = data.data.map_blocks(function, meta=meta)
    else:
        values = function(data.values)
    result = data.copy(deep=False, data=values)
    result.encoding = {}
    return result


def chunked(data: xr.DataArray, chunks: Any) -> xr.DataArray:
    if chunks is None or (isinstance(chunks, str) and chunks == "auto" and data.chunks is not None):
        return data
    if isinstance(chunks, Mapping):
        chunks = {axis_of(name, data): size for name, size in chunks.items()}
    sizes = chunks_by_position(chunks, data.dims, data.shape)
    sizes = da.core.normalize_chunks(sizes, data.shape, dtype=data.dtype)
    if source := own_source(data):
        return data.copy(deep=False, data=lazy_array(source, sizes))
    # Through the variable, since chunking a DataArray also touches its coordinates.
    variable = data.variable.chunk(dict(zip(data.dims, sizes, strict=True)))
    return data.copy(deep=False, data=variable.data)


def axis_of(name: Any, data: xr.DataArray) -> Any:
    """The dimension that a coordinate such as `lat` lies along; any other name as it is."""
    coordinate = data.coords.variables.get(name)
    return coordinate.dims[0] if coordinate is not None and coordinate.ndim == 1 else name


def without_attrs(data: xr.DataArray, names: tuple[str, ...]) -> xr.DataArray:
    bare = data.copy(deep=False)
    bare.attrs = {name: value for name, value in data.attrs.items() if name not in names}
    return bare
