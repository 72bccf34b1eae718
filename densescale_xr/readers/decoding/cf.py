"""What netCDF, HDF5 and Zarr share: named variables, CF coordinates and packed values."""

from __future__ import annotations

import posixpath
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.readers.decoding.samples import float_dtype
from densescale_xr.readers.recording import Axis, Recording
from densescale_xr.readers.request import choose_variable

NETCDF_UNWRITTEN_FLOAT = 9.969209968386869e36


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class Packing:
    """How stored numbers become values: fill values, the valid range, scale and offset."""

    def __init__(self, stored: np.dtype[Any], attrs: Mapping[str, Any]) -> None:
        def numbers(*names: str) -> list[Any]:
            found = [n for name in names for n in np.ravel(attrs.get(name, [])).tolist()]
            return [float(n) if isinstance(n, str | bytes) else n for n in found]

        self.is_unsigned = stored.kind == "i" and text_of(attrs.get("_Unsigned")).lower() == "true"
        self.fills = [n for n in numbers("_FillValue", "missing_value") if n == n]
        self.lowest = (numbers("valid_min") or numbers("valid_range"))[:1]
        self.highest = (numbers("valid_max") or numbers("valid_range"))[-1:]
        self.scale, self.offset = numbers("scale_factor"), numbers("add_offset")
        # Some writers give the range of packed integers in unpacked units.
        self.limits_are_unpacked = stored.kind in "iu" and any(
            isinstance(limit, float) for limit in self.lowest + self.highest
        )
        self.dtype = np.dtype(f"u{stored.itemsize}") if self.is_unsigned else stored
        self.is_plain = not (self.fills or self.lowest or self.highest or self.scale or self.offset)
        if not self.is_plain and stored.kind in "biuf":
            self.dtype = np.dtype(np.float64) if self.offset else float_dtype(stored)

    def __repr__(self) -> str:
        return repr(vars(self))

    def unpack(self, stored: NDArray[Any]) -> NDArray[Any]:
        whole = stored.astype(f"u{stored.itemsize}") if self.is_unsigned else stored
        if self.is_plain:
            return whole
        values = whole.astype(self.dtype)
        for scale in self.scale:
            values *= scale
        for offset in self.offset:
            values += offset
        limited = values if self.limits_are_unpacked else whole
        wrap = 256**stored.itemsize if self.is_unsigned and not self.limits_are_unpacked else None
        with np.errstate(over="ignore"):
            for fill in self.fills:
                values[(stored == fill) | (whole == fill)] = np.nan
            for limit in self.lowest:
                values[limited < (limit % wrap if wrap else limit)] = np.nan
            for limit in self.highest:
                values[limited > (limit % wrap if wrap else limit)] = np.nan
        return values


@dataclass
class Entry:
    """One array of a file, described without reading it."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    dims: tuple[str, ...] | None
    attrs: dict[str, Any]
    load: Callable[[], NDArray[Any]]
    labels: dict[str, str] = field(default_factory=dict)  # for axes not called as in `dims`

    @property
    def packing(self) -> Packing:
        return Packing(self.dtype, self.attrs)


def choose_entry(entries: dict[str, Entry], variable: str | None, where: str) -> str:
    """The path of the array to analyse. Coordinates and their bounds count only if named."""
    if variable is not None and variable.strip("/") in entries:
        return variable.strip("/")
    helpers: set[str] = set()
    for entry in entries.values():
        helpers.update(entry.dims or ())
        for key in ("bounds", "coordinates"):
            helpers.update(text_of(entry.attrs.get(key, "")).split())
    paths = [
        path
        for path, entry in entries.items()
        if entry.shape and entry.dtype.kind in "biufc" and posixpath.basename(path) not in helpers
    ]
    return str(choose_variable(paths, variable, where))


def describe(recording: Recording, entries: dict[str, Entry], path: str) -> Recording:
    """`recording` with the names, units and coordinates of the array at `path`."""
    entry = entries[path]
    recording.name = posixpath.basename(path) or None
    recording.units = text_of(entry.attrs.get("units", "")) or None
    if entry.dims is None:
        return recording
    dims = [entry.labels.get(name, name) for name in entry.dims]
    for position, (name, length) in enumerate(zip(entry.dims, entry.shape, strict=True)):
        coordinate = _find_coordinate(entries, path, name, length)
        if coordinate is not None:
            role = _role(coordinate)
            if role and role not in {dim.lower().replace("time", "t") for dim in dims}:
                dims[position] = role
            recording.axes[dims[position]] = _axis(coordinate, dims[position])
    recording.dims = tuple(dims)
    return recording


def _find_coordinate(entries: dict[str, Entry], path: str, name: str, length: int) -> Entry | None:
    """The array called `name` in the nearest group above `path`, or else anywhere."""
    candidates = [p for p in entries if posixpath.basename(p) == name and p != path]
    candidates.sort(key=lambda p: (not path.startswith(posixpath.dirname(p)), -len(p)))
    return next((entries[p] for p in candidates if entries[p].shape == (length,)), None)


def _role(coordinate: Entry) -> str | None:
    axis = text_of(coordinate.attrs.get("axis", "")).lower()
    if " since " in text_of(coordinate.attrs.get("units", "")):
        return "t"
    return axis if axis in ("t", "y", "x") else None


def _axis(coordinate: Entry, name: str) -> Axis:
    values = np.asarray(coordinate.load())
    if values.dtype.kind in "OSUT":
        return xr.Variable(name, np.array([text_of(value) for value in values.tolist()]))
    if values.dtype.kind in "iuf":
        # Zarr's default fill value is 0, which in a coordinate is a position like any other.
        kept = {k: v for k, v in coordinate.attrs.items() if k != "_FillValue" or np.any(v)}
        values = Packing(values.dtype, kept).unpack(values)
    attrs = {k: text_of(v) for k, v in coordinate.attrs.items() if k in ("units", "calendar")}
    axis = xr.Variable(name, values, attrs)
    if " since " not in attrs.get("units", ""):
        return axis
    try:
        with warnings.catch_warnings(action="ignore"):
            return xr.coders.CFDatetimeCoder(use_cftime=False).decode(axis).load()
    except (ValueError, OverflowError):
        # Model calendars have no NumPy dates, but their numbers are as good.
        return xr.Variable(name, values, {"units": attrs["units"].partition(" since ")[0]})
