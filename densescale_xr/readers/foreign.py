"""The objects of pandas and pint, as plain xarray ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.readers.axes.names import standard_name
from densescale_xr.readers.axes.timing import Stamps
from densescale_xr.readers.edits.long_form import widened
from densescale_xr.readers.request import Request, choose_channels, distinct


def symbol_of(units: Any) -> str:
    """The symbol of pint's units, with the micro sign where some versions give the Greek mu."""
    return f"{units:~}".replace("\N{GREEK SMALL LETTER MU}", "\N{MICRO SIGN}")


def without_pint(data: xr.DataArray) -> xr.DataArray:
    """With the units of the samples and of the coordinates as attributes."""
    coords = {name: _magnitudes(c) for name, c in data.coords.variables.items()}
    plain = {name: c for name, c in coords.items() if c is not data.coords.variables[name]}
    if plain:
        data = data.drop_vars(list(plain)).assign_coords(plain)
    samples = _magnitudes(data.variable)
    return data if samples is data.variable else xr.DataArray(samples, data.coords, name=data.name)


def _magnitudes(variable: xr.Variable) -> xr.Variable:
    held: Any = variable._data  # `.data` would load a file that xarray has opened
    units: Any = held.units if hasattr(held, "magnitude") else variable.attrs.get("units")
    if not hasattr(units, "dimensionality"):
        return variable
    # The symbol for a degree does not say which way it points.
    is_angle = str(units).startswith("degree") and units.dimensionless
    attrs = variable.attrs | {"units": str(units) if is_angle else symbol_of(units)}
    return xr.Variable(variable.dims, getattr(held, "magnitude", held), attrs)


def from_pandas(table: pd.Series | pd.DataFrame, request: Request) -> tuple[Any, Request]:
    """A signal over the index, with a channel for each column; and the options yet to apply."""
    if isinstance(table.index, pd.MultiIndex):
        if not table.index.is_unique:
            raise InputError("the index repeats some of its labels; drop or average the repeats")
        return table.to_xarray(), request
    if isinstance(table, pd.Series):
        return _over_index(_with_dates(table), request), request
    table, request = _widened(_with_dates(_indexed_by_time(table, request)), request)
    numeric = table.select_dtypes(["number", "bool"], exclude="timedelta")
    if not numeric.shape[1]:
        raise InputError("the DataFrame has no column of numbers; convert one with to_numeric")
    labels = distinct([str(name) for name in numeric.columns])
    chosen = choose_channels(labels, request.variable, "the DataFrame")
    request = replace(request, variable=None)
    if len(chosen) == 1:
        return _over_index(numeric.iloc[:, chosen[0]], request), request
    data = _over_index(numeric.iloc[:, chosen], request)
    if isinstance(request.dims, tuple) and request.dims[-1] in ("t", "y", "x"):
        return data, request
    return data.assign_coords(channel=np.array(labels)[chosen]), request


def _indexed_by_time(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    for old, new in request.renames.items():
        if old in table.columns and standard_name(new) in ("t", "y", "x"):
            return table.set_index(old)
    if _only_counts(table.index):
        dated = [name for name, dtype in table.dtypes.items() if dtype.kind in "mM"]
        if found := dated or [name for name in table.columns if standard_name(name) == "t"]:
            return table.set_index(found[0])
    return table


def _with_dates(table: Any) -> Any:
    """`table`, with an index of periods or of Python's dates as a DatetimeIndex."""
    if isinstance(table.index, pd.PeriodIndex):
        return table.set_axis(table.index.to_timestamp())
    is_dated = table.index.inferred_type in ("date", "datetime")
    return table.set_axis(pd.to_datetime(table.index)) if is_dated else table


def _widened(table: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, Request]:
    """A table with a row for each time and label, as one with a column for each label."""
    index = table.index
    if _only_counts(index) or index.dtype.kind not in "iufmM" or isinstance(request.dims, tuple):
        return table, request
    zone = getattr(index, "tz", None)
    values = (index.tz_convert(None) if zone else index).to_numpy()
    time = Stamps(values, request.time_unit, "row {}".format)
    if values.dtype.kind == "m":
        time = replace(time, values=values / np.timedelta64(1, "s"), units="s")
    columns = {
        name: c.to_numpy(float, na_value=np.nan) if c.dtype.kind in "iuf" else c.astype(str).array
        for name, (_, c) in zip(distinct(list(map(str, table))), table.items(), strict=True)
    }
    wide = widened(time, columns, request, "the DataFrame")
    if wide is None or wide.time is None:
        return table, request
    times = pd.Index(wide.time.values, name=index.name)
    times = pd.to_timedelta(times, "s") if values.dtype.kind == "m" else times
    times = times.tz_localize("UTC").tz_convert(zone) if zone else times
    request = replace(request.without_renaming(*wide.labels), variable=None)
    return pd.DataFrame(wide.samples, times, wide.names), request


def _only_counts(index: pd.Index) -> bool:
    """Whether the index holds only row numbers, perhaps with gaps left by a filter."""
    return index.name is None and index.dtype.kind in "iu"


def _over_index(table: pd.Series | pd.DataFrame, request: Request) -> xr.DataArray:
    index, values = table.index, table.to_numpy()
    dtypes = [table.dtype] if isinstance(table, pd.Series) else table.dtypes
    if values.dtype.kind == "O" and all(dtype.kind in "biuf" for dtype in dtypes):
        values = table.to_numpy(float, na_value=np.nan)
    is_named = index.name in request.renames or standard_name(index.name) in ("y", "x")
    dim = index.name if is_named else "t"
    data = xr.DataArray(values, dims=(dim, "channel")[: values.ndim])
    data.name = table.name if isinstance(table, pd.Series) else None
    if _only_counts(index) and index.equals(pd.RangeIndex(len(index))):
        return data
    if index.dtype.kind in "iufmM":
        return data.assign_coords({dim: index.rename(dim)})
    if request.rate is None and request.dims is None:
        raise InputError(
            "the index holds labels, not numbers or dates; convert it with pandas.to_datetime, "
            "or pass rate="
        )
    return data
