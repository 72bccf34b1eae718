"""NumPy, dask and xarray objects. Nothing is copied, hashed or computed unless it must be."""

from __future__ import annotations

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.graphs.source import Source, Window, source_of
from densescale_xr.readers.axes.names import axis_names, chunks_by_position
from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.decoding.samples import check_samples, float_dtype, native_dtype
from densescale_xr.readers.recording import MemorySource, as_array, settle_time
from densescale_xr.readers.request import Request, choose_variable

_WHERE = "the array"
_UNDECODED = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


def read_object(source: Any, request: Request, chunks: Any) -> xr.DataArray:
    if isinstance(source, xr.Dataset):
        source = source[choose_variable(signal_names(source), request.variable, "the Dataset")]
    elif request.variable is not None:
        raise InputError("an array has no variables to choose from; leave out variable=")
    data = source if isinstance(source, xr.DataArray) else _bare(source)
    check_samples(data.shape, data.dtype, _WHERE)
    unnamed = data.dims == tuple(f"dim_{axis}" for axis in range(data.ndim))
    renames_placeholders = isinstance(request.dims, dict) and set(request.dims) <= set(data.dims)
    own = None if unnamed and not renames_placeholders else data.dims
    data = _plain_numbers(_renamed(data, axis_names(own, data.shape, request, _WHERE)))
    if request.resample and "t" in data.coords:
        data = _resampled(data, request)
    elif request.rate is not None:
        time = Even(1 / float(request.rate), "s").coordinate("t", data.sizes["t"])
        data = data.drop_vars("t", errors="ignore").assign_coords(time)
    is_default = isinstance(chunks, str) and chunks == "auto"
    if chunks is None or (is_default and data.chunks is not None):
        return data
    sizes = chunks_by_position(chunks, data.dims, data.shape)
    sizes = da.core.normalize_chunks(sizes, data.shape, dtype=data.dtype)
    # Through the variable, since chunking a DataArray also touches its coordinates.
    chunked = data.variable.chunk(dict(zip(data.dims, sizes, strict=True)))
    return data.copy(deep=False, data=chunked.data)


def signal_names(dataset: xr.Dataset) -> list[Any]:
    """The variables that could be analysed, without the bounds of coordinates."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    return [
        name
        for name, variable in dataset.data_vars.items()
        if variable.ndim and variable.dtype.kind in "biufc" and name not in bounds
    ]


def _bare(source: Any) -> xr.DataArray:
    if hasattr(source, "to_xarray"):
        raise InputError("a pandas object has no named axes; pass its .to_xarray()")
    if isinstance(source, da.Array):
        if np.isnan(source.shape).any():
            raise InputError("the dask array's size is unknown; call compute_chunk_sizes() first")
        return xr.DataArray(xr.Variable([f"dim_{i}" for i in range(source.ndim)], source))
    if not (isinstance(source, list | tuple) or hasattr(source, "__array__")):
        raise InputError(f"cannot read a {type(source).__name__}; pass a path, a URL or an array")
    try:
        values = np.asarray(source)
    except ValueError:
        raise InputError("the rows differ in length; pass a rectangular array") from None
    check_samples(values.shape, values.dtype, _WHERE)
    return xr.DataArray(_unmasked(source) if np.ma.is_masked(source) else values)


def _unmasked(values: Any) -> Any:
    return np.ma.filled(values.astype(float_dtype(values.dtype)), np.nan)


def _renamed(data: xr.DataArray, dims: tuple[Any, ...]) -> xr.DataArray:
    renames = {old: new for old, new in zip(data.dims, dims, strict=True) if old != new}
    if not renames:
        return data
    for old, new in list(renames.items()):
        if new in data.coords and new not in data.dims:
            if data[new].dims == (old,):
                data = data.swap_dims({old: new})
                del renames[old]
            else:
                data = data.drop_vars(new)
    return data.rename(renames)


def _plain_numbers(data: xr.DataArray) -> xr.DataArray:
    if data.chunks is not None and isinstance(data.data._meta, np.ma.MaskedArray):
        meta = np.empty((0,) * data.ndim, float_dtype(data.dtype))
        data = data.copy(deep=False, data=data.data.map_blocks(_unmasked, meta=meta))
    if _UNDECODED & data.attrs.keys():
        packed = xr.Dataset({"samples": data.variable})
        decoded = xr.decode_cf(packed, decode_times=False, decode_timedelta=False)["samples"]
        data = data.copy(deep=False, data=decoded.data)
        data.attrs = decoded.attrs
    dtype = native_dtype(data.dtype)
    return data if data.dtype == dtype else data.astype(dtype)


class _DaskSource(Source):
    """A dask array that is computed a window at a time."""

    def __init__(self, array: da.Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.identity = array.name

    def read(self, window: Window) -> Any:
        return self.array[window].compute(scheduler="synchronous")


def _resampled(data: xr.DataArray, request: Request) -> xr.DataArray:
    lazy = data.chunks is not None
    source = (source_of(data.data) or _DaskSource(data.data)) if lazy else MemorySource(data.data)
    even, time = settle_time(source, data.dims.index("t"), data["t"].variable, request, _WHERE)
    assert time is not None
    values = data.data if even is source else as_array(even, data.dims, "auto" if lazy else None)
    others = {name: coord for name, coord in data.coords.items() if "t" not in coord.dims}
    result = xr.DataArray(values, others, data.dims, attrs=data.attrs)
    result.name = data.name
    return result.assign_coords(time.coordinate("t", result.sizes["t"]))
