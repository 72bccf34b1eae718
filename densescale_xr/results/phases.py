"""What follows from the map `phase`: the wave itself, and the lags between series."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr import schema
from densescale_xr.errors import InputError
from densescale_xr.results.pieces import trusted

_PHASE = schema.MAPS["phase"].name


def _check_phase(maps: Any, what: str) -> None:
    if not isinstance(maps, xr.Dataset) or _PHASE not in maps:
        raise InputError(
            f"{what} must be a Dataset with the map {_PHASE}; pass all that "
            "waves(..., phase=True) gave (--phase), or a selection of it"
        )


def _described(like: xr.DataArray, values: Any, long_name: str, units: str) -> xr.DataArray:
    placed = {key: value for key, value in like.attrs.items() if key == "grid_mapping"}
    return values.drop_attrs(deep=False).assign_attrs(placed, long_name=long_name, units=units)


def component(maps: xr.Dataset) -> xr.DataArray:
    """The wave alone, without noise, drift or other waves: `amplitude * cos(phase)`.

    It is lazy if the maps are, and has a value for each rank wherever there is an estimate,
    trusted or not. `maps` are those of `waves(..., phase=True)`.
    """
    _check_phase(maps, "maps")
    if not (found := schema.present(maps, schema.Role.AMPLITUDE)):
        raise InputError("the maps have no amplitude; pass all that waves(..., phase=True) gave")
    amplitude = maps[found[0].name]
    wave = amplitude * np.cos(maps[_PHASE])
    units = amplitude.attrs.get("units", "1")
    return _described(amplitude, wave, "the wave alone", units).rename("component")


def _trusted_phase(maps: xr.Dataset) -> xr.DataArray:
    """NaN where it is not trusted."""
    return maps[_PHASE].where(trusted(maps) if schema.estimates(maps) else maps["flags"] == 0)


def _one_series(reference: xr.Dataset, maps: xr.Dataset) -> xr.DataArray:
    series = _trusted_phase(reference)
    series = series.squeeze([dim for dim, size in series.sizes.items() if size == 1 and dim != "t"])
    ranked = {"rank"} if series.sizes.get("rank") == maps.sizes.get("rank") else set()
    if extra := [str(dim) for dim in series.dims if dim not in {"t", *ranked}]:
        raise InputError(
            f"the reference varies along {' and '.join(extra)}, but must be one series; "
            f"select one, as with maps.isel({', '.join(f'{dim}=0' for dim in extra)})"
        )
    labelled = "t" in series.coords and "t" in maps.coords
    same = series.sizes.get("t") == maps.sizes["t"]
    if not same or (labelled and not _same_times(series["t"].variable, maps["t"].variable)):
        raise InputError(
            "the reference has other times than the maps; select the same times of both, or "
            "interpolate its input onto the times of the other before the analysis"
        )
    return xr.DataArray(series.variable)


def _same_times(ours: xr.Variable, theirs: xr.Variable) -> bool:
    """Times are evenly spaced, so the ends decide. They may differ by a rounding error."""
    mine, other = ours[[0, -1]].values, theirs[[0, -1]].values
    try:
        return bool((abs(mine - other) <= abs(mine[1] - mine[0]) / ours.size / 1000).all())
    except TypeError:  # dates against numbers
        return False


def synchrony(maps: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """By how much each channel or pixel trails a reference, and how steadily.

    Both come from the mean of `exp(i (reference.phase - maps.phase))` over the times at which both
    are trusted. The result is lazy if the maps are, so they may be larger than memory.

    Parameters
    ----------
    maps
        The maps of `waves(..., phase=True)`, for a signal or a film.
    reference
        One series of such maps at the same times, such as `maps.sel(channel="Fz")`. If it has
        ranks, each is compared with the same rank of `maps`.

    Returns
    -------
    `lag`, the angle of that mean: radians in (−π, π], positive for a series that trails.
    `locking`, its length: 1 for a constant lag, and near 0 for unrelated rhythms.
    `points`, the number of times that count. Where it is 0, the other two are NaN.
    """
    _check_phase(maps, "maps")
    _check_phase(reference, "reference")
    if "t" not in maps[_PHASE].dims:
        raise InputError("synchrony is a mean over time, and these maps have no t")
    phase = _trusted_phase(maps)
    ahead: Any = _one_series(reference, maps) - phase
    points = ahead.notnull().sum("t")
    cos, sin = (
        part(ahead).sum("t", dtype=float) / points.where(points > 0)
        for part in (xr.ufuncs.cos, xr.ufuncs.sin)
    )
    lag = np.arctan2(sin, cos)
    described = partial(_described, maps[_PHASE])
    lag = described(lag.where(lag != -np.pi, np.pi), "lag behind the reference", "radian")
    locking = described(np.hypot(cos, sin).clip(max=1), "phase-locking value", "1")
    points = described(points, "times at which both are trusted", "1")
    return xr.Dataset({"lag": lag, "locking": locking, "points": points})
