"""From a film of a shore, seen from above, to a map of the water's depth.

Waves shorten as the water shallows: ω² = g k tanh(k h). Without a film, it makes a small one.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import densescale_xr as dsx

GRAVITY = 9.81
DEEP = 0.95  # of tanh(k h): beyond this, the waves hardly feel the bed


def depth_of(wavelength: xr.DataArray, period: xr.DataArray) -> xr.DataArray:
    """From metres and seconds. NaN where waves are too long for their period at any depth."""
    shallowness = 2 * np.pi * wavelength / (GRAVITY * period**2)
    return np.arctanh(shallowness.where(shallowness < 1)) * wavelength / (2 * np.pi)


def depth_map(maps: xr.Dataset) -> xr.Dataset:
    """The depth and its standard error, where the waves can be trusted and feel the bed."""
    length, period = maps.wavelength, maps.period
    depth = depth_of(length, period)
    by_length = depth_of(length + maps.wavelength_error, period) - depth
    by_period = depth_of(length, period + maps.period_error) - depth
    good = (maps.flags == 0) & (np.tanh(2 * np.pi * depth / length) < DEEP)
    found = {"depth": depth, "depth_error": np.hypot(by_length, by_period)}
    placed = {name: value for name, value in length.attrs.items() if name == "grid_mapping"}
    about = {name: placed | {"long_name": name.replace("_", " "), "units": "m"} for name in found}
    return xr.Dataset(
        {
            name: found[name].where(good).drop_attrs(deep=False).assign_attrs(about[name])
            for name in found
        }
    )


def made_shore() -> tuple[xr.DataArray, xr.DataArray]:
    """A noisy swell of 7 s over a slope with a bar, and the true depth."""
    t, y, x = np.arange(160) / 1.5, np.arange(48) * 4.0, np.arange(112) * 4.0
    depth = 2 + x / 90 - 0.8 * np.exp(-(((x - 220) / 60) ** 2))
    frequency, number = 2 * np.pi / 7, np.full(x.size, 0.2)
    for _ in range(50):
        number = np.sqrt(number * frequency**2 / GRAVITY / np.tanh(number * depth))
    phase = (np.cumsum(number) - number / 2) * 4 + frequency * t[:, None, None] + 0 * y[:, None]
    film = np.sin(phase) + np.random.default_rng(0).normal(size=phase.shape)
    coords = {"t": ("t", t, {"units": "s"})} | {
        n: (n, c, {"units": "m"}) for n, c in (("y", y), ("x", x))
    }
    return xr.DataArray(film, coords), xr.DataArray(depth, {"x": x})


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("film", nargs="?", help="rectified to a plan view, in metres and seconds")
    parser.add_argument("--output", type=Path, default=Path("shore-depth"), help="a folder")
    parser.add_argument("--variable", help="of a netCDF file")
    parser.add_argument("--pixel-size", type=float, help="in metres, where the file gives none")
    parser.add_argument("--wavelengths", default="16m:80m", help="default: %(default)s")
    parser.add_argument("--periods", default="4s:15s", help="default: %(default)s")
    arguments = parser.parse_args(argv)
    size = arguments.pixel_size and f"{arguments.pixel_size} m"
    try:
        film = arguments.film and dsx.read(
            arguments.film, variable=arguments.variable, pixel_size=size
        )
        film, truth = (film, None) if arguments.film else made_shore()
        maps = dsx.waves(
            film, wavelengths=arguments.wavelengths, periods=arguments.periods, pool={"t": -1}
        )
        if (units := (maps.units_s, maps.units_t))[0] not in ("m", "metre", "meter") or units[
            1
        ] != "s":
            parser.error(f"the film is in {' and '.join(units)}; it must be in metres and seconds")
        arguments.output.mkdir(parents=True, exist_ok=True)
        dsx.write(maps, arguments.output / "waves.zarr", mode="resume")
    except dsx.DensescaleError as error:
        parser.exit(1, f"{error}\n")
    found = depth_map(
        dsx.open_maps(arguments.output / "waves.zarr").squeeze("t", drop=True).compute()
    )
    found.drop_encoding().to_zarr(arguments.output / "depth.zarr", mode="w", consolidated=False)
    print(f"depth at {float(found.depth.notnull().mean()):.0%} of the frame, in {arguments.output}")
    if not found.depth.notnull().any():
        return 1
    figure = Figure(layout="constrained")
    found.depth.plot(ax=figure.add_subplot(aspect=1), robust=True, cmap="viridis_r")
    figure.savefig(arguments.output / "depth.png", dpi=150, bbox_inches="tight")
    if truth is not None:
        print(f"median error {float(abs(found.depth / truth - 1).median()):.1%}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
