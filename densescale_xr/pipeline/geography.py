"""Latitude and longitude, whose steps in degrees are lengths in kilometres."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr.errors import InputError, warn

_EARTH_RADIUS_KM = 6371.0088
# The share by which the true step from west to east may differ from the one that is used.
_TOLERATED_STRETCH = 0.1
_COMPASS = {"n": "latitude", "north": "latitude", "e": "longitude", "east": "longitude"}


def degrees_of(attrs: Mapping[Any, Any]) -> str | None:
    """Whether a coordinate is a "latitude" or a "longitude", about the true pole or another."""
    found = re.fullmatch(r"(?:deg(?:ree)?s?|°)[ _]?([a-z]*)", str(attrs.get("units", "°")).lower())
    if not found:
        return None
    name = str(attrs.get("standard_name")).removeprefix("grid_")
    return _COMPASS.get(found[1]) or (name if name in _COMPASS.values() else None)


def kilometres_a_degree(data: xr.DataArray, dim: str) -> float | None:
    """The length of a degree along `dim`, in the middle of the grid; None if that is unknown."""
    kind = degrees_of(data.coords[dim].attrs)
    if kind is None:
        return None
    along_meridian = math.radians(_radius(data))
    if kind == "latitude":
        return along_meridian
    # A section along a parallel has its latitude as a scalar.
    others = [data.coords[other] for other in "yx" if other in data.coords]
    others += [coordinate for coordinate in data.coords.values() if not coordinate.ndim]
    latitudes = next((c.values for c in others if degrees_of(c.attrs) == "latitude"), None)
    if latitudes is None:
        return None
    south, north = float(np.min(latitudes)), float(np.max(latitudes))
    if not -90.001 <= south <= north <= 90.001:
        raise InputError(
            f"the latitudes run from {south:g} to {north:g}, beyond the poles; "
            "correct their units, or pass pixel_size= (--pixel-size)"
        )
    _warn_if_tall(south, north)
    return along_meridian * _cos((south + north) / 2)


def _cos(latitude: float) -> float:
    return math.cos(math.radians(min(abs(latitude), 90)))


def _warn_if_tall(south: float, north: float) -> None:
    middle = (south + north) / 2
    ratios = {latitude: _cos(latitude) / _cos(middle) for latitude in (south, north)}
    worst = max(ratios, key=lambda latitude: abs(ratios[latitude] - 1))
    if abs(ratios[worst] - 1) > _TOLERATED_STRETCH:
        warn(
            f"the grid spans the latitudes {south:.4g} to {north:.4g}, too tall for one spacing in "
            f"km: at {worst:.4g} a step of longitude is {ratios[worst]:.0%} of that at "
            f"{middle:.4g}, which is used; crop it to a narrower band, or reproject it"
        )


def _radius(data: xr.DataArray) -> float:
    """The Earth's radius in km, unless the grid mapping describes another body."""
    name = data.attrs.get("grid_mapping")
    attrs = data.coords[name].attrs if name in data.coords else {}
    text = str(attrs.get("crs_wkt") or attrs.get("spatial_ref"))
    found = re.search(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",\s*([\d.]+)', text)
    metres = attrs.get("earth_radius") or attrs.get("semi_major_axis") or (found and found[1])
    radius = float(metres or 0) / 1000
    # Some files give the Earth's radius in kilometres.
    is_earth = any(abs(r / _EARTH_RADIUS_KM - 1) < 0.01 for r in (radius, 1000 * radius))
    return radius if radius and not is_earth else _EARTH_RADIUS_KM
