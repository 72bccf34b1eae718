"""The wavelength, period or frequency of either kind of maps."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.schema import LENGTHS, SCALES
from densescale_xr.units import quotient


def _cycle(maps: xr.Dataset, axis: str) -> xr.DataArray:
    scale, name = SCALES[axis], LENGTHS[axis]
    if isinstance(maps, xr.Dataset) and name in maps.data_vars and scale not in maps:
        return maps[name]
    if not isinstance(maps, xr.Dataset) or scale not in maps:
        other = LENGTHS["t" if axis == "s" else "s"]
        raise InputError(
            f"{name} needs a Dataset of maps with {scale} or {name}; pass all that "
            f"dense_scales or waves gave, or ask for the {other}"
        )
    sigma = maps[scale]
    if "sine_constant" not in sigma.attrs:
        raise InputError(f"{scale} has lost its attributes; keep them with keep_attrs=True")
    spacing = float(sigma.attrs["sample_spacing"])
    kappa = float(sigma.attrs["sine_constant"]) / sigma
    cycle: Any = 2 * np.pi / kappa
    if spacing:  # on samples h apart, a wavenumber k reads as κ = 2 sin(k h / 2) / h
        cycle = np.pi * spacing / np.arcsin((kappa * spacing / 2).clip(max=1))
    return _named(cycle, name, _units(sigma), sigma)


def _units(values: xr.DataArray) -> str:
    """A store keeps units that the CF conventions lack, such as pixel, in another attribute."""
    return str(values.attrs.get("densescale_units", values.attrs.get("units", "1")))


def _named(values: xr.DataArray, name: str, units: str, like: xr.DataArray) -> xr.DataArray:
    placed = {key: value for key, value in like.attrs.items() if key == "grid_mapping"}
    bare = values.drop_attrs(deep=False).rename(name)
    return bare.assign_attrs(placed, long_name=name, units=units)


def wavelength(maps: xr.Dataset) -> xr.DataArray:
    """The local wavelength in the units of x and y, whatever the calibration.

    >>> import densescale_xr as dsx
    >>> stripes = np.tile(np.sin(2 * np.pi * np.arange(200) / 20), (8, 1))
    >>> round(float(wavelength(dsx.dense_scales(stripes))[4, 100]), 1)
    20.0
    """
    return _cycle(maps, "s")


def period(maps: xr.Dataset) -> xr.DataArray:
    """The local period in the units of t, whatever the calibration."""
    return _cycle(maps, "t")


CYCLES = {"s": wavelength, "t": period}


def with_cycles(maps: xr.Dataset) -> xr.Dataset:
    """The maps, and the wavelength or period of each σ, which is what people want to see."""
    return maps.assign({LENGTHS[a]: CYCLES[a](maps) for a, name in SCALES.items() if name in maps})


def frequency(maps: xr.Dataset) -> xr.DataArray:
    """The local frequency: in Hz where t is in seconds, else in cycles for each of its units.

    >>> import densescale_xr as dsx
    >>> tone = dsx.read(np.sin(2 * np.pi * 50 * np.arange(2000) / 1000), rate=1000)
    >>> found = frequency(dsx.waves(tone))[1000]
    >>> round(float(found), 1), found.units
    (50.0, 'Hz')
    """
    periods = period(maps)
    units = _units(periods)
    return _named(1 / periods, "frequency", "Hz" if units == "s" else quotient("1", units), periods)
