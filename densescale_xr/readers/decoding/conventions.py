"""What the CF (Climate and Forecast) conventions say of axes, in files and xarray objects alike."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr.pipeline.geography import degrees_of
from densescale_xr.readers.axes.names import standard_name
from densescale_xr.readers.decoding.packing import text_of
from densescale_xr.units import METRES, symbol_of

_AXES = {"latitude": "y", "longitude": "x"}
_DEGREES = {"y": "degrees_north", "x": "degrees_east"}
_STANDARD_NAMES = {"time": "t", "projection_y_coordinate": "y", "projection_x_coordinate": "x"}
# In a coordinate's encoding: the user has named this axis, so reading it again leaves it alone.
_NAMED_BY_USER = "densescale_named"
_BOOKKEEPING = re.compile(r"_.*|[A-Z_]+|coordinates")


def decode_axes(
    dims: Sequence[Any], coords: Mapping[Any, xr.Variable], grid_mapping: Mapping[str, Any]
) -> tuple[dict[Any, xr.Variable], dict[Any, str]]:
    """The coordinate of each axis that has one, and the axes that are t, y or x by another name.

    A coordinate that needs no decoding is given back itself.
    """
    axes, borrowed = {}, {}
    for dim in dims:
        along = {name: _in_degrees(name, c) for name, c in coords.items() if c.dims == (dim,)}
        if dim in along:
            axes[dim] = _as_dates(along[dim])
        elif len(angles := [c for c in along.values() if degrees_of(c.attrs)]) == 1:
            borrowed[dim] = angles[0]
    # lat(y) and lon(x) span a grid; lat(station) and lon(station) do not.
    if {degrees_of(axis.attrs) for axis in borrowed.values()} == _AXES.keys():
        axes |= borrowed
    roles = _roles(dims, axes)
    for dim, axis in axes.items():
        units = crs_units(grid_mapping, roles.get(dim) or standard_name(dim))
        if units and "units" not in axis.attrs:
            axes[dim] = _with_attrs(axis, units=units)
    return axes, roles


def with_settled_axes(data: xr.DataArray, renames: Mapping[Any, Any]) -> xr.DataArray:
    """After renaming: keep copies of latitude and longitude, and unwrap the longitude at 360°."""
    own = {new: old for old, new in renames.items()}
    for dim in "yx":
        kind = dim in data.dims and dim in data.coords and degrees_of(data[dim].attrs)
        if not kind:
            continue
        given = data.coords[dim].variable.to_base_variable()
        name = kind[:3] if standard_name(own.get(dim, dim)) in ("y", "x") else own[dim]
        others = [(n, c) for n, c in data.coords.variables.items() if n != dim and c.dims == (dim,)]
        has_copy = any(degrees_of(_in_degrees(*other).attrs) for other in others)
        if name not in {*data.coords, *data.dims} and not has_copy:
            data = with_alias(data, name, dim, given)
        if kind == "longitude" and (np.abs(np.diff(given.values.astype(float))) > 180).any():
            unwrapped = np.unwrap(given.values.astype(float), period=360)
            data = data.assign_coords({dim: (dim, unwrapped, given.attrs)})
    if declined := _roles(data.dims, data.coords.variables):
        data = data.copy(deep=False)
        for dim in declined:
            data.coords.variables[dim].encoding[_NAMED_BY_USER] = True
    return data


def with_alias(data: xr.DataArray, name: Any, dim: str, axis: xr.Variable) -> xr.DataArray:
    """`data` with a copy of `axis` along `dim`. CF lets only one coordinate claim an axis."""
    attrs = {key: value for key, value in axis.attrs.items() if key != "axis"}
    return data.assign_coords({name: (dim, axis.values, attrs)})


def _with_attrs(axis: xr.Variable, **attrs: str) -> xr.Variable:
    return xr.Variable(axis.dims, axis.values, axis.attrs | attrs, axis.encoding)


def _in_degrees(name: Any, axis: xr.Variable) -> xr.Variable:
    """`axis` marked as a latitude or longitude, if only its name says that it is one."""
    found = re.fullmatch(r"(lat)(?:itudes?|s)?|(lon)(?:gitudes?|g|s)?", str(name).lower())
    if not found or degrees_of(axis.attrs) or axis.dtype.kind not in "iuf":
        return axis
    kind, limit = ("latitude", 90) if found[1] else ("longitude", 720)
    marked = _with_attrs(axis, standard_name=kind)
    if not degrees_of(marked.attrs) or np.abs(axis.values).max() > limit:
        return axis
    return marked if "units" in axis.attrs else _with_attrs(axis, units=_DEGREES[_AXES[kind]])


def _as_dates(axis: xr.Variable) -> xr.Variable:
    unit, since, _ = str(axis.attrs.get("units", "")).partition(" since ")
    if not since or axis.dtype.kind not in "iuf":
        return axis
    try:
        with warnings.catch_warnings(action="ignore"):
            return xr.coders.CFDatetimeCoder(use_cftime=False).decode(axis).load()
    except (ValueError, OverflowError):
        # Model calendars have no NumPy dates, but their numbers are as good.
        return xr.Variable(axis.dims, axis.values, {"units": unit, "axis": "T"})


def _role(axis: xr.Variable) -> str | None:
    if axis.dtype.kind == "M" or (axis.dtype.kind == "O" and hasattr(axis.values[0], "year")):
        return "t"
    letter = str(axis.attrs.get("axis", "")).lower()
    if letter in ("t", "y", "x"):
        return letter
    return _STANDARD_NAMES.get(str(axis.attrs.get("standard_name")))


def _roles(dims: Sequence[Any], axes: Mapping[Any, xr.Variable]) -> dict[Any, str]:
    taken = {standard_name(dim) for dim in dims}
    settled = {"t", "y", "x"} if {"y", "x"} <= taken else {"t"}
    known = {dim: axes[dim] for dim in dims if dim in axes}
    angles = {dim: _AXES.get(degrees_of(axis.attrs) or "") for dim, axis in known.items()}
    # Beside time, a latitude alone labels signals; it takes a longitude to make a picture.
    is_grid = len(dims) == 1 or {"y", "x"} <= set(angles.values())
    roles = {}
    for dim, axis in known.items():
        if standard_name(dim) in settled or axis.encoding.get(_NAMED_BY_USER):
            continue
        role = _role(axis) or (angles[dim] if is_grid else None)
        if role and role not in taken:
            roles[dim] = role
            taken.add(role)
    return roles


def helper_names(attrs: Mapping[Any, Any]) -> list[str]:
    """The variables that only describe the one with these attributes."""
    keys = ("bounds", "climatology", "coordinates", "grid_mapping")
    return [word.rstrip(":") for key in keys for word in text_of(attrs.get(key, "")).split()]


def grid_mapping_name(attrs: Mapping[Any, Any]) -> str | None:
    """From "crs", or from the first of "crs: x y wgs84: lat lon"."""
    return text_of(attrs.get("grid_mapping", "")).partition(":")[0].strip() or None


def plain_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes as text, numbers and lists of them, without the file format's internal ones."""
    plain = {}
    for name, value in attrs.items():
        items = [text_of(v) if isinstance(v, bytes) else v for v in np.ravel(value).tolist()]
        is_simple = items and all(isinstance(item, str | int | float) for item in items)
        if is_simple and not _BOOKKEEPING.fullmatch(name):
            plain[name] = items[0] if len(items) == 1 else items
    return plain


def crs_units(grid_mapping: Mapping[str, Any], axis: str) -> str | None:
    """The units of `axis`, y or x, in a CRS given as well-known text of either version."""
    text = str(grid_mapping.get("crs_wkt") or grid_mapping.get("spatial_ref") or "")
    horizontal = re.split(r"VERT_CS|VERTCRS|TARGETCRS", text)[0]
    found = re.findall(r'UNIT\["([^"]+)",\s*([\d.eE+-]+)', horizontal)
    if axis not in _DEGREES or not found:
        return None
    units = [(name, float(size)) for name, size in found]
    if re.search(r"PROJCS|PROJCRS|LOCAL_CS|ENGCRS", horizontal):
        name, size = units[-1]
        return next((u for u in ("ft", "km") if METRES[u] == round(size, 4)), symbol_of(name))
    # The ellipsoid and a height may have lengths, before and after the angles.
    name, size = next((unit for unit in reversed(units) if unit[1] < 1), units[-1])
    return _DEGREES[axis] if np.isclose(size, np.pi / 180) else name
