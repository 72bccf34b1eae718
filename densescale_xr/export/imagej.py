"""A calibrated hyperstack for Fiji and ImageJ, with a channel for each map."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from densescale_xr.errors import OptionError
from densescale_xr.export.rasters import Planes, even_step, units_of

_MOST_LABELS = 100_000  # each plane has its own, and all are read on opening


def _escaped(units: str) -> str:
    """ImageJ's description is ASCII, a setting a line."""
    return "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in units.replace("μ", "µ"))


def _calibration(maps: xr.Dataset) -> tuple[tuple[float, float], dict[str, Any]]:
    """The pixels in a unit along x and y, and ImageJ's other settings."""
    steps = {dim: even_step(maps, dim) for dim in "xyzt"}
    for dim in "yx":
        if steps[dim] is None and dim in maps.coords and maps.sizes[dim] > 1:
            raise OptionError(f"TIFF needs even steps along {dim}; select a range, or use .nc")
    settings: dict[str, Any] = {}
    for dim, key in zip("xyzt", ("unit", "yunit", "zunit", "tunit"), strict=True):
        if steps[dim]:
            units = "s" if maps[dim].dtype.kind in "mMO" else units_of(maps[dim])
            units = units or ("frame" if dim == "t" else "pixel")
            settings[key] = _escaped("sec" if units == "s" else units)
    for dim, key in (("z", "spacing"), ("t", "finterval")):
        if step := steps[dim]:
            settings[key] = abs(step)
    for dim in "xy":
        if step := steps[dim]:  # in pixels, and 0 at the corner of the input
            settings[f"{dim}origin"] = -float(maps[dim][0]) / step
    return (1 / abs(steps["x"] or 1), 1 / abs(steps["y"] or 1)), settings


def write_imagej(maps: xr.Dataset, path: Path) -> None:
    import tifffile

    planes = Planes(maps)
    frames, slices = (maps.sizes.get(dim, 1) for dim in "tz")
    shape = frames, slices, len(planes) // (frames * slices), planes.height, planes.width
    resolution, settings = _calibration(maps)
    names = planes.labels([dim for dim in planes.dims if dim not in ("t", "z")])
    units = planes.units() * (shape[2] // len(planes.bands))
    labels = [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)]
    settings |= {"axes": "TZCYX", "mode": "grayscale", "Info": "\n".join(labels)}
    if len(planes) <= _MOST_LABELS:
        settings["Labels"] = labels * (frames * slices)
    layout: Any = {"shape": shape, "dtype": "<f4", "byteorder": "<", "resolution": resolution}
    with warnings.catch_warnings():  # beyond 4 GB only the first plane has a header, as in ImageJ
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        found = tifffile.imwrite(path, imagej=True, metadata=settings, returnoffset=True, **layout)
    assert found is not None
    with path.open("r+b") as file:
        for number, rows, columns, values in planes.pieces():
            runs = [values] if values.shape[1] == planes.width else values
            for row, run in enumerate(runs, number * planes.height + rows.start):
                file.seek(found[0] + 4 * (row * planes.width + columns.start))
                file.write(run.data)
