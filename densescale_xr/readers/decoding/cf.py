"""What netCDF, HDF5 and Zarr share: named arrays, of which some describe the others."""

from __future__ import annotations

import posixpath
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.pipeline.geography import degrees_of
from densescale_xr.readers.decoding.conventions import (
    decode_axes,
    grid_mapping_name,
    helper_names,
    plain_attributes,
)
from densescale_xr.readers.decoding.packing import Packing, text_of
from densescale_xr.readers.edits.long_form import JUDGED_SAMPLES
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request, choose_variable


@dataclass
class Entry:
    """One array of a file, described without reading it."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    dims: tuple[str, ...] | None
    attrs: dict[str, Any]
    load: Callable[[Any], NDArray[Any]]  # given an index
    labels: dict[str, str] = field(default_factory=dict)  # for axes not called as in `dims`

    def __post_init__(self) -> None:
        # Our stores and exports keep units that CF does not know, such as pixel, under this name.
        if "densescale_units" in self.attrs:
            self.attrs = {**self.attrs, "units": self.attrs["densescale_units"]}

    @property
    def packing(self) -> Packing:
        return Packing(self.dtype, self.attrs)


def choose_entry(entries: dict[str, Entry], variable: str | None, where: str) -> str:
    """The path of the array to analyse. Coordinates and their bounds count only if named."""
    if variable is not None and variable.strip("/") in entries:
        return variable.strip("/")
    helpers: set[str] = set()
    for entry in entries.values():
        helpers.update(entry.dims or (), helper_names(entry.attrs))
    paths = [
        path
        for path, entry in entries.items()
        if entry.shape and entry.dtype.kind in "biufc" and posixpath.basename(path) not in helpers
    ]
    return choose_variable(paths, variable, where)


def describe(
    recording: Recording, entries: dict[str, Entry], path: str, request: Request
) -> Recording:
    """`recording` with the names, units and coordinates of the array at `path`."""
    entry = entries[path]
    recording.name = posixpath.basename(path) or None
    recording.units = text_of(entry.attrs.get("units", "")) or None
    if entry.dims is None:
        return recording
    recording.dims = dims = tuple(entry.labels.get(name, name) for name in entry.dims)
    coords = {}
    for dim, name, length in zip(dims, entry.dims, entry.shape, strict=False):
        if found := _nearest(entries, path, name, (length,)):
            coords[dim] = _variable(found, dim)
            continue
        for other in text_of(entry.attrs.get("coordinates", "")).split():
            if (found := _nearest(entries, path, other, (length,))) and found.dims == (name,):
                coords[other] = _variable(found, dim)
    mapping_name, mapping = grid_mapping_name(entry.attrs), {}
    if mapping_name and (found := _nearest(entries, path, mapping_name)):
        mapping = plain_attributes(found.attrs)
        recording.place(mapping_name, mapping)
    axes, recording.roles = decode_axes(dims, coords, mapping)
    for dim, axis in axes.items():
        units_tell = degrees_of(axis.attrs) == degrees_of({"units": axis.attrs.get("units")})
        kept = ("units", "calendar") if units_tell else ("units", "calendar", "standard_name")
        attrs = {key: value for key, value in axis.attrs.items() if key in kept}
        recording.axes[dim] = xr.Variable(dim, axis.values, attrs)
    if {degrees_of(axis.attrs) for axis in axes.values()} - {None} == {"longitude"}:
        recording.extra_coords |= _parallel(entries, path)
    for dim, name, length in zip(dims, entry.dims, entry.shape, strict=False):
        # Before resampling, these show whether the rows are one series.
        for other, found in entries.items() if request.resample else ():
            is_along = (found.dims or ("",))[0] == name and found.shape[0] == length
            # Text may have a second axis, for its characters.
            is_column = found.dtype.kind in ("biufOSUT" if len(found.shape) == 1 else "S")
            if is_along and is_column and other != path and posixpath.basename(other) != name:
                with suppress(ValueError):  # a variable that was not asked for may be unreadable
                    recording.beside[other] = _variable(found, dim, JUDGED_SAMPLES)
    return recording


def _parallel(entries: dict[str, Entry], path: str) -> dict[str, xr.Variable]:
    """The scalar latitude of a section from west to east, which gives its degrees their length."""
    for name in text_of(entries[path].attrs.get("coordinates", "")).split():
        if found := _nearest(entries, path, name, ()):
            attrs = plain_attributes(found.attrs)
            if degrees_of(attrs) == "latitude":
                return {name: xr.Variable((), found.load(...), attrs)}
    return {}


def _nearest(
    entries: dict[str, Entry], path: str, name: str, shape: tuple[int, ...] | None = None
) -> Entry | None:
    """The array called `name` in the nearest group above `path`, or else anywhere."""
    name = posixpath.basename(name)
    candidates = [p for p in entries if posixpath.basename(p) == name and p != path]
    candidates.sort(key=lambda p: (not path.startswith(posixpath.dirname(p)), -len(p)))
    return next((entries[p] for p in candidates if shape in (None, entries[p].shape)), None)


def _variable(coordinate: Entry, dim: str, rows: int | None = None) -> xr.Variable:
    values = np.asarray(coordinate.load(slice(rows)))
    if values.dtype.kind in "OSUT":
        return xr.Variable(dim, np.array([text_of(value) for value in values.tolist()]))
    if values.dtype.kind in "iuf":
        # Zarr's default fill value is 0, which in a coordinate is a position like any other.
        kept = {k: v for k, v in coordinate.attrs.items() if k != "_FillValue" or np.any(v)}
        values = Packing(values.dtype, kept)(values)
    meaning = ("units", "calendar", "axis", "standard_name")
    attrs = {key: text_of(value) for key, value in coordinate.attrs.items() if key in meaning}
    return xr.Variable(dim, values, attrs)
