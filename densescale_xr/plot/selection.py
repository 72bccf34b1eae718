"""Narrow lazy maps to what a figure shows, before anything is computed."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Hashable
from contextlib import suppress
from datetime import datetime
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from densescale_xr.errors import OptionError
from densescale_xr.plot.style import Array, label

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
Moment = float | str | datetime | np.datetime64 | None
Time = Moment | slice | tuple[Moment, Moment]

PLACED = ("t", "y", "x")  # the dimensions whose coordinates are positions, and not names
MOST_PIXELS = 2048  # along a side of a map
MOST_SAMPLES = 30_000  # along a trace


def own_dims(labelled: Labelled) -> list[Hashable]:
    """The maps' dimensions, without those of the background that `waves` keeps as a coordinate."""
    if isinstance(labelled, xr.DataArray):
        return list(labelled.dims)
    used = {dim for name in labelled.data_vars for dim in labelled.variables[name].dims}
    return [dim for dim in labelled.dims if dim in used]


def without_background(labelled: Labelled) -> Labelled:
    if isinstance(labelled, xr.DataArray):
        return labelled
    return labelled.drop_dims(set(labelled.dims) - set(own_dims(labelled)))


def in_utc(labelled: Labelled) -> Labelled:
    """Turn zoned times into plain UTC: xarray gives them several types, and local time jumps."""
    if not isinstance(getattr(labelled.coords.get("t"), "dtype", None), pd.DatetimeTZDtype):
        return labelled
    times = labelled["t"]
    zoned = pd.to_datetime(times.to_index() if times.ndim else [times.values[()]], utc=True)
    utc = zoned.tz_convert(None).to_numpy()
    return labelled.assign_coords(t=(times.dims, utc.reshape(times.shape), {"units": "UTC"}))


def numbered(labelled: Labelled) -> Labelled:
    """Give indices to dimensions without coordinates, so that thinning keeps their place."""
    labelled = in_utc(labelled)
    bare = [dim for dim in own_dims(labelled) if dim not in labelled.coords]
    return labelled.assign_coords({dim: pd.RangeIndex(labelled.sizes[dim]) for dim in bare})


def thinned(labelled: Labelled, dims: Collection[Hashable], most: int) -> Labelled:
    steps = {dim: math.ceil(labelled.sizes[dim] / most) for dim in dims}
    whole = numbered(without_background(labelled))
    return whole.isel({dim: slice(None, None, step) for dim, step in steps.items()})


def is_spatial(labelled: Labelled) -> bool:
    return labelled.sizes.get("y", 1) > 1 and labelled.sizes.get("x", 1) > 1


def cell_size(maps: xr.Dataset, dim: Hashable) -> int:
    """How many samples were pooled."""
    return int(maps.attrs.get(f"pool_{dim}", 1))


def strongest(maps: xr.Dataset) -> xr.Dataset:
    return maps.isel(rank=0, drop=True) if "rank" in maps.dims else maps


def long_dims(labelled: Labelled, besides: Collection[Hashable] = ()) -> list[Hashable]:
    return [dim for dim in own_dims(labelled) if labelled.sizes[dim] > 1 and dim not in besides]


def only(labelled: Labelled, dims: Collection[Hashable]) -> Labelled:
    """Keep just `dims`, in that order. Any other dimension longer than 1 is refused."""
    if extra := long_dims(labelled, dims):
        raise OptionError(
            f"this plot cannot show the dimension {extra[0]} too; "
            f"choose one with .isel({extra[0]}=0)"
        )
    single = labelled.isel({dim: 0 for dim in own_dims(labelled) if dim not in dims})
    return single.transpose(*dims, ..., missing_dims="ignore")


def line_dim(maps: xr.Dataset) -> Hashable:
    for dim in "txy":
        if maps.sizes.get(dim, 1) > 1:
            return dim
    raise OptionError(
        "the maps hold a single point, which makes no figure; widen the selection, "
        "or give the overview the input (--input) to see Q over scale"
    )


def _offsets(times: Array, t: Any) -> Array:
    """Each of `times` less `t`. Raises TypeError or ValueError if they are not of one kind."""
    if times.dtype.kind in "iufm":
        seconds = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
        return seconds - float(t)
    if isinstance(t, Real):  # the command line reads a year as a number
        t = f"{t:g}"
    moment = pd.Timestamp(t)
    if times.dtype.kind == "M":
        return (times - moment.to_datetime64()) / np.timedelta64(1, "s")
    fields = ("year", "month", "day", "hour", "minute", "second", "microsecond")
    moment = times[0].replace(**{name: getattr(moment, name) for name in fields})
    return np.array([(time - moment).total_seconds() for time in times])


def _frame_index(times: xr.DataArray, t: Any, cell: float) -> int:
    """`cell` is the time over which each frame of the maps is pooled."""
    with suppress(TypeError, ValueError):
        offsets = _offsets(times.values, t)
        step = np.ptp(offsets) / max(1, offsets.size - 1)
        if abs(offsets).min() <= max(step, cell / 2) + 1e-9:
            return int(abs(offsets).argmin())
    first, last = (reading(times[end]) for end in (0, -1))
    raise OptionError(f"there is no frame at t = {t}; choose a time from {first} to {last}")


def is_range(t: Time) -> bool:
    return isinstance(t, slice | tuple | list)


def during(maps: xr.Dataset, t: Any) -> xr.Dataset:
    """The maps between two times, both included. A long signal's times are never loaded."""
    if "t" not in maps.dims:
        raise OptionError("t chooses a range of time, and these maps have none; leave it out")
    maps = numbered(maps)
    times, indices = maps["t"], range(maps.sizes["t"])

    def offset(index: int, moment: Moment) -> float:
        return float(_offsets(times.variable[index : index + 1].values, moment)[0])

    with suppress(TypeError, ValueError):
        early, late = (t.start, t.stop) if isinstance(t, slice) else t
        some = late if early is None else early
        if some is not None and offset(indices[-1], some) < offset(0, some):
            indices = indices[::-1]
        first = 0 if early is None else bisect_left(indices, -1e-9, key=lambda i: offset(i, early))
        last = None if late is None else bisect_right(indices, 1e-9, key=lambda i: offset(i, late))
        if inside := indices[first:last]:
            return maps.isel(t=slice(min(inside[0], inside[-1]), max(inside[0], inside[-1]) + 1))
    raise OptionError(
        "the range of time holds none of the maps; give a start and an end "
        f"from {reading(times[0])} to {reading(times[-1])}"
    )


def at_frame(maps: xr.Dataset, t: Time) -> xr.Dataset:
    """The frame nearest to `t`, or the middle one. A range of time narrows any maps."""
    if is_range(t):
        maps, t = during(maps, t), None
    if "t" in maps.dims and is_spatial(maps):
        maps = in_utc(maps) if "t" in maps.coords else maps.assign_coords(t=range(maps.sizes["t"]))
        cell = maps.attrs.get("pool_t", 0) * maps.attrs.get("spacing_t", 1)
        return maps.isel(t=maps.sizes["t"] // 2 if t is None else _frame_index(maps["t"], t, cell))
    if t is not None:
        remedy = "give a range, as (10, 20) or 10:20" if "t" in maps.dims else "leave it out"
        raise OptionError(
            f"one time chooses a frame of a video, and these maps have none; {remedy}"
        )
    return maps


def reading(point: xr.DataArray) -> str:
    """One value of a coordinate, with its units."""
    value, units = point.values[()], point.attrs.get("units", "1")
    if point.dtype.kind == "M":
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if point.dtype.kind == "m":
        value, units = value / np.timedelta64(1, "s"), "s"
    text = f"{round(value, 9):.7g}" if isinstance(value, np.floating) else str(value)
    return text if units == "1" else f"{text} {units}"


def is_grid_mapping(coordinate: xr.DataArray) -> bool:
    marks = ("grid_mapping_name", "crs_wkt", "spatial_ref", "epsg_code")
    return any(mark in coordinate.attrs for mark in marks)


def place(labelled: Labelled, names: Collection[Hashable] | None = None) -> str:
    """Names the frame or the channel that was chosen."""
    points = (c for n, c in labelled.coords.items() if not c.ndim and (names is None or n in names))
    return ", ".join(f"{at.name} = {reading(at)}" for at in points if not is_grid_mapping(at))


def positions(coordinate: xr.DataArray) -> tuple[Array, str]:
    """Numbers or dates that matplotlib can place, and the label of their axis."""
    values, name = coordinate.values, coordinate.name
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), label(name, "s")
    if values.dtype.kind == "O" and hasattr(values[0], "year"):  # another calendar, or a zone
        days = [(value - values[0]).total_seconds() / 86400 for value in values]
        return np.array(days), label(name, f"days from {values[0]}")
    return values, label(name, coordinate.attrs.get("units"))
