"""NumPy, dask and xarray objects. Nothing is copied, hashed or computed unless it must be."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import timedelta
from operator import methodcaller
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.array.utils import meta_from_array

from densescale_xr.errors import InputError, warn
from densescale_xr.pipeline.coordinates import sampling_of
from densescale_xr.readers.arrays import is_in_memory, mapped, source_for, without_attrs
from densescale_xr.readers.axes.names import axis_names
from densescale_xr.readers.decoding.conventions import (
    decode_axes,
    grid_mapping_name,
    helper_names,
    with_alias,
    with_settled_axes,
)
from densescale_xr.readers.decoding.packing import FILLS, LIMITS, SCALING, left_by_xarray
from densescale_xr.readers.decoding.samples import check_samples, float_dtype, native_dtype
from densescale_xr.readers.edits.long_form import JUDGED_SAMPLES, check_one_series
from densescale_xr.readers.edits.pointwise import Placeholders
from densescale_xr.readers.edits.resampling import no_times_for, settle_time
from densescale_xr.readers.foreign import from_pandas, symbol_of, without_pint
from densescale_xr.readers.recording import coordinate_of, over_source
from densescale_xr.readers.request import Request, choose_variable

_WHERE = "the array"
_SAMPLED = 2**16  # points that are read to see whether a valid range still fits
_MOST_CODES = 16  # different numbers that a file may use for missing data


def read_object(source: Any, request: Request) -> xr.DataArray:
    if isinstance(source, pd.Series | pd.DataFrame):
        source, request = from_pandas(source, request)
    beside = source.variables if isinstance(source, xr.Dataset) else {}
    if isinstance(source, xr.Dataset):
        source = _chosen(source, request.variable)
    elif request.variable is not None:
        raise InputError("an array has no variables to choose from; leave out variable=")
    data = without_pint(source if isinstance(source, xr.DataArray) else _bare(source))
    check_samples(data.shape, data.dtype, _WHERE)
    own_dims, data = data.dims, _plain_numbers(_named(_placed(data), request))
    times = data.indexes.get("t")
    if isinstance(times, pd.DatetimeIndex) and times.tz and times.unit == "ns":
        # xarray would give nanoseconds with a time zone as bare integers.
        data = data.assign_coords(t=times.as_unit("us"))
    if request.missing:
        data = mapped(data, Placeholders(request.missing))
    if request.resample and "t" in data.indexes:
        axis = data.dims.index("t")
        along = {n: v for n, v in beside.items() if v.dims == (own_dims[axis],)}
        along |= {n: c for n, c in data.coords.variables.items() if c.dims == ("t",)}
        own = ("t", own_dims[axis], data.name)
        if data.indexes["t"].is_unique:  # then the first rows will do, and the rest stay lazy
            along |= {n: v[:JUDGED_SAMPLES] for n, v in along.items() if v.dtype.kind in "biuf"}
        if others := {str(name): v.values for name, v in along.items() if name not in own}:
            check_one_series(source_for(data), axis, data.indexes["t"], others, _WHERE)
    if "t" in data.coords and (request.resample or (request.time_unit and not request.rate)):
        return _resampled(data, request)
    if request.stated_time:
        time = request.stated_time.coordinate("t", data.sizes["t"])
        return data.drop_vars("t", errors="ignore").assign_coords(time)
    if request.time_unit:
        raise no_times_for(request.time_unit, _WHERE)
    return data


def _chosen(dataset: xr.Dataset, wanted: str | None) -> xr.DataArray:
    helpers = {name for v in dataset.variables.values() for name in helper_names(v.attrs)}
    names = [
        name
        for name, variable in dataset.data_vars.items()
        if variable.ndim and variable.dtype.kind in "biufc" and name not in helpers - {wanted}
    ]
    data = dataset[choose_variable(names, wanted, "the Dataset")]
    mapping = grid_mapping_name(data.encoding | data.attrs)
    if mapping in dataset.data_vars:
        attrs, encoding = dataset[mapping].attrs, data.encoding
        data = data.assign_coords({mapping: ((), 0, attrs)})
        data.encoding = encoding
    return data


def _bare(source: Any) -> xr.DataArray:
    if hasattr(source, "magnitude") and hasattr(source, "units"):
        return _bare(source.magnitude).assign_attrs(units=symbol_of(source.units))
    if isinstance(source, da.Array):
        if np.isnan(source.shape).any():
            raise InputError("the dask array's size is unknown; call compute_chunk_sizes() first")
        return xr.DataArray(xr.Variable([f"dim_{i}" for i in range(source.ndim)], source))
    if isinstance(source, xr.DataTree):
        raise InputError("a DataTree has many groups; pass one of its variables")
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


def _placed(data: xr.DataArray) -> xr.DataArray:
    """Make the attribute `grid_mapping` name the coordinate with the CRS, or drop it if none."""
    named = grid_mapping_name(data.encoding | data.attrs)
    # Arithmetic drops the encoding, in which rioxarray keeps the name.
    described = (n for n, c in data.coords.items() if {"crs_wkt", "grid_mapping_name"} & {*c.attrs})
    name = named if named in data.coords else next(described, None)
    if name == data.attrs.get("grid_mapping") and "grid_mapping" not in data.encoding:
        return data
    data = without_attrs(data, ("grid_mapping",))
    data.encoding.pop("grid_mapping", None)
    data.attrs.update({"grid_mapping": name} if name else {})
    return data


def _named(data: xr.DataArray, request: Request) -> xr.DataArray:
    """Give the axes their final names, and decode their coordinates."""
    coords = data.coords.variables
    mapping = coords[data.attrs["grid_mapping"]].attrs if "grid_mapping" in data.attrs else {}
    axes, roles = decode_axes(data.dims, coords, mapping)
    if decoded := {dim: axis for dim, axis in axes.items() if axis is not coords.get(dim)}:
        data = data.assign_coords(decoded)
    unnamed = all(re.fullmatch(r"phony_dim_\d+", str(dim)) for dim in data.dims)  # from HDF5
    unnamed |= data.dims == tuple(f"dim_{axis}" for axis in range(data.ndim))
    renames_placeholders = isinstance(request.dims, dict) and set(request.dims) <= set(data.dims)
    own = None if unnamed and not renames_placeholders else data.dims
    if {"y", "x"} <= {*data.dims} and not (request.resample or request.rate):
        roles = {dim: role for dim, role in roles.items() if _is_even(data, dim)}
    dims = axis_names(own, data.shape, request, _WHERE, roles)
    renames = dict(zip(data.dims, dims, strict=True))
    named = with_settled_axes(_renamed(data, renames), renames)
    # Keep the old name as a coordinate, so that `sel` and `region` still accept it.
    lost = [old for old, new in roles.items() if renames[old] == new and old not in named.coords]
    for old in (name for name in lost if name in data.coords and name not in dims):
        named = with_alias(named, old, roles[old], data[old].variable)
    return named


def _is_even(data: xr.DataArray, dim: Any) -> bool:
    with suppress(InputError):
        return data.sizes[dim] > 1 and bool(sampling_of(data, dim))
    return False


def _renamed(data: xr.DataArray, renames: dict[Any, Any]) -> xr.DataArray:
    renames = {old: new for old, new in renames.items() if old != new}
    for old, new in list(renames.items()):
        if new in data.coords and new not in data.dims:
            if data[new].dims == (old,):
                data = data.swap_dims({old: new})
                del renames[old]
            else:
                data = data.drop_vars(new)
    return data.rename(renames) if renames else data


def _plain_numbers(data: xr.DataArray) -> xr.DataArray:
    """Unpack the values, and put NaN for missing ones, in a type that the kernels take."""
    if data.chunks is not None and isinstance(meta_from_array(data.data), np.ma.MaskedArray):
        meta = np.empty((0,) * data.ndim, float_dtype(data.dtype))
        data = data.copy(deep=False, data=data.data.map_blocks(_unmasked, meta=meta))
    if _has_stale_range(data):
        warn(
            "much of the array lies outside its valid range, which may date from before some "
            "arithmetic and is ignored; remove that attribute, or apply it with where()"
        )
        data = without_attrs(data, LIMITS)
    packing = left_by_xarray(data.dtype, data.attrs, data.encoding)
    if not packing.is_plain or packing.is_unsigned:
        data = without_attrs(mapped(data, packing), (*FILLS, *LIMITS, *SCALING))
    dtype = native_dtype(data.dtype)
    # Unlike a function, a methodcaller has the same repr in every process, which resuming needs.
    return data if data.dtype == dtype else mapped(data, methodcaller("astype", dtype))


def _has_stale_range(data: xr.DataArray) -> bool:
    """Whether the valid range seems to date from before some arithmetic on the array.

    Arithmetic keeps attributes and drops the encoding. It leaves many distinct values outside
    the range, whereas codes for missing data are few.
    """
    if "dtype" in data.encoding or not data.attrs.keys() & LIMITS:
        return False
    side = round(_SAMPLED ** (1 / data.ndim))
    middle = tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in data.shape)
    sample = data.variable[middle].values
    unlimited = without_attrs(data, LIMITS).attrs
    before, after = (left_by_xarray(data.dtype, a, {})(sample) for a in (unlimited, data.attrs))
    outside = sample[np.isnan(after) & ~np.isnan(before)]
    return outside.size > sample.size / 10 and len(np.unique(outside)) > _MOST_CODES


def _resampled(data: xr.DataArray, request: Request) -> xr.DataArray:
    """Put `t` on equal steps. Dates with a zone or another calendar keep their kind."""
    source, given = source_for(data), data.coords["t"].variable
    zone, first, times = getattr(given.dtype, "tz", None), given[:1].values[0], given
    if zone:
        times = xr.Variable("t", data.indexes["t"].tz_convert(None).to_numpy())
    elif hasattr(first, "calendar"):
        seconds = [(date - first).total_seconds() for date in given.values]
        times = xr.Variable("t", seconds, {"units": "s"})
    even, time = settle_time(source, data.dims.index("t"), times, request, _WHERE)
    assert time is not None
    result = data.drop_vars([name for name, c in data.coords.items() if "t" in c.dims])
    if even is not source:
        result = over_source(even, data.dims, result.coords, data.attrs, data.name)
        result = result.compute(scheduler="synchronous") if is_in_memory(data) else result
    result = result.assign_coords(coordinate_of("t", time, result.sizes["t"]))
    if zone:
        dates = result.indexes["t"].as_unit("us")
        return result.assign_coords(t=dates.tz_localize("UTC").tz_convert(zone))
    if times is not given:
        later = [first + timedelta(seconds=float(seconds)) for seconds in result["t"].values]
        return result.assign_coords(t=xr.Variable("t", later, given.attrs, given.encoding))
    return result
