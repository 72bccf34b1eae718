"""The labelled results of `dense_scales` and its stages."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr import schema
from densescale_xr.pipeline.settings import AXES, Settings
from densescale_xr.scales.settings import method_of
from densescale_xr.scales.theory.calibration import sample_spacing, sine_constant
from densescale_xr.spectral.response import variance
from densescale_xr.units import energy_units, power

LEVEL_DIMS = {"s": "s", "t": "tau"}
_ADJECTIVE = {"s": "spatial", "t": "temporal"}
_EXTRA_PARTS = {
    "q12_t": "product of the first and second temporal orders, unsmoothed",
    "q_over_t": "measure, post-smoothed over time only",
    "q2_s_over_t": "second-order spatial part, post-smoothed over time only",
    "q_over_s": "measure, post-smoothed over space only",
    "q2_t_over_s": "second-order temporal part, post-smoothed over space only",
}


def level_coordinates(settings: Settings) -> dict[str, xr.Variable]:
    coordinates = {}
    for axis in AXES[settings["over"]]:
        dim, units = LEVEL_DIMS[axis], settings[f"units_{axis}"]
        about = {"long_name": f"{_ADJECTIVE[axis]} scale (variance)", "units": power(units, 2)}
        coordinates[dim] = xr.Variable(dim, np.square(settings[f"sigma_{axis}"]), about)
        if order := settings.get(f"order_{axis}"):
            name = schema.LENGTHS[axis]
            lengths = np.sqrt(coordinates[dim].values / variance(1, order))
            about = {"long_name": f"{name} to which the level is tuned", "units": units}
            coordinates[name] = xr.Variable(dim, lengths, about)
    if settings.get("temporal") == "causal":
        about = {"long_name": "mean delay of the causal kernel", "units": settings["units_t"]}
        coordinates["delay"] = xr.Variable("tau", np.array(settings["temporal_delay"]), about)
    return coordinates


def quadrature_attributes(settings: Settings) -> dict[str, dict[str, str]]:
    """By name, in the order of `engines.run.block_quadrature`."""
    names = {"q": "quasi quadrature measure"}
    for axis in AXES[settings["over"]]:
        for digit, order in (("1", "first"), ("2", "second")):
            names[f"q{digit}_{axis}"] = f"{order}-order {_ADJECTIVE[axis]} part, unsmoothed"
    names |= {own: _EXTRA_PARTS[own] for own in method_of(settings).parts if own in _EXTRA_PARTS}
    units = energy_units(settings, AXES[settings["over"]])
    about = {name: {"long_name": meaning, "units": units} for name, meaning in names.items()}
    return about | {"near_missing": {"long_name": "a missing sample is in reach", "units": "1"}}


def maps_dataset(
    arrays: Sequence[Any],
    dims: Sequence[Hashable],
    coords: Any,
    settings: Mapping[str, Any],
    grid_mapping: str | None = None,
) -> xr.Dataset:
    """`arrays` in the order of `engines.run.block_maps`."""
    method, axes = method_of(settings), AXES[settings["over"]]
    names = *(schema.SCALES[axis] for axis in axes), "magnitude", "flags"
    named = dict(zip(names, arrays, strict=True))
    maps = schema.dataset(named, dims, coords, settings, grid_mapping)
    for name, axis in zip(axes, method.axes, strict=True):
        spacing = sample_spacing(axis, method.pixel) if name == "s" else axis.spacing
        constant = sine_constant(axis)
        if method.narrow:  # its derivatives are exact, as if the samples had no spacing
            constant, spacing = 2 * math.pi * math.sqrt(variance(1, axis.order)), 0.0
        maps[schema.SCALES[name]].attrs.update(sine_constant=constant, sample_spacing=spacing)
    return maps
