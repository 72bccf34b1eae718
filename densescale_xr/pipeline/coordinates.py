"""The spacing and the units of an axis, from its coordinate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.pipeline.geography import kilometres_a_degree
from densescale_xr.units import DAY, SECONDS, size_of

_SLAB = 1 << 16  # stays in the cache
_JITTER = 0.25  # of a step: rounded times stay below it, and one dropped sample does not


@dataclass(frozen=True)
class Sampling:
    step: float  # positive
    units: str | None  # None where the coordinate names none
    descending: bool = False


def _distances(values: Any, origin: Any) -> Any:
    """Each value less `origin`, as floats: in seconds for dates and durations."""
    if values.dtype.kind == "O":  # dates of other calendars, or with a time zone
        return np.array([(value - origin).total_seconds() for value in values])
    if values.dtype.kind in "mM":
        return (values - origin) / np.timedelta64(1, "s")
    if values.dtype.kind in "iu":
        return (values.astype(np.int64) - np.int64(origin)).astype(float)
    return np.subtract(values, origin, dtype=float)


def sampling_of(data: xr.DataArray, dim: str) -> Sampling:
    """Refuses a coordinate that strays from even steps."""
    if dim not in data.coords:
        return Sampling(1.0, None)
    coordinate, count = data.coords[dim].variable, data.sizes[dim]
    ends = coordinate[[0, count - 1]].values
    dated = ends.dtype.kind in "mM" or hasattr(ends[0], "year")
    if not dated and ends.dtype.kind not in "iuf":
        raise InputError(
            f"the coordinate {dim} holds labels, not numbers or times; "
            f"replace it, or drop it with drop_vars({dim!r}) to count in samples"
        )
    step = _distances(ends, ends[0])[1] / (count - 1)
    worst, place = (0.0, 0) if abs(step) > 0 else (np.inf, 0)
    if not isinstance(data.xindexes.get(dim), xr.indexes.RangeIndex) and worst == 0:
        even = np.arange(min(count, _SLAB + 1)) * step
        for start in range(0, count - 1, _SLAB):
            strays = _distances(coordinate[start : start + _SLAB + 1].values, ends[0])
            strays -= even[: len(strays)]
            spread = np.array([strays.min(), strays.max()]) / step - start
            if not abs(spread).max() <= _JITTER:
                worst, place = np.inf, start + int(np.argmax(abs(np.diff(strays))))
                break
    if worst:
        pair = coordinate[place : place + 2].values
        remedy = "read(..., resample=True)" if dim == "t" else "interp"
        remedy = f"put the data on an even grid first, with {remedy}"
        if dim in data.indexes and data.indexes[dim].duplicated().mean() > 0.25:
            remedy = "many of its values repeat, so select one series or average the repeats"
        raise InputError(
            f"the coordinate {dim} is not evenly spaced (from {pair[0]} to {pair[1]} at index "
            f"{place}); {remedy}"
        )
    factor, units = 1.0, coordinate.attrs.get("units")
    if dated:
        factor, units = _unit_of_dates(coordinate, ends[0])
    elif dim != "t" and (kilometres := kilometres_a_degree(data, dim)):
        factor, units = kilometres, "km"
    units = None if units is None else str(units)
    return Sampling(float(abs(step)) * factor, units, bool(step < 0))


def _unit_of_dates(coordinate: xr.Variable, first: Any) -> tuple[float, str]:
    """Units per second, and their name: seconds, but the file's own for a model calendar."""
    unit = str(coordinate.encoding.get("units", "")).partition(" since ")[0]
    # Only the calendar of 360 days may count in months.
    seconds = 30 * DAY if unit.lower().startswith("mon") else size_of(SECONDS, unit.lower()) or 0
    return (1 / seconds, unit) if seconds >= 1 and hasattr(first, "calendar") else (1.0, "s")
