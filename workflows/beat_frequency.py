"""From a microscope film of cilia or heart tissue to a map of how fast each place beats.

Without a film, it makes a small one.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

import densescale_xr as dsx

CELLS = {(14, 14): 9.0, (20, 44): 12.5, (36, 24): 16.0}  # centres, and beats a second


def made_film() -> xr.DataArray:
    """Three patches of cilia, each pixel with its own phase, under shot noise and bleaching."""
    random, (t, y, x) = np.random.default_rng(0), np.ogrid[:400, :48, :64]
    light = np.full((400, 48, 64), 200.0)
    for (row, column), beats in CELLS.items():
        stroke = (beats * t / 200 + random.random((48, 64))) % 1
        light += 40 * (np.hypot(y - row, x - column) < 10) * np.exp(-4 * stroke)
    return dsx.read(random.poisson(light * np.exp(-t / 4000)), rate=200)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("film", nargs="?")
    parser.add_argument("--output", type=Path, default=Path("beat-frequency"), help="a folder")
    parser.add_argument("--rate", type=float, help="frames a second, as it was filmed")
    parser.add_argument("--frequencies", default="3Hz:30Hz", help="default: %(default)s")
    parser.add_argument("--bin", type=int, default=2, help="pixels a side (default: %(default)s)")
    arguments = parser.parse_args(argv)
    store, pool = arguments.output / "waves.zarr", {"t": -1, "y": arguments.bin, "x": arguments.bin}
    try:
        film = dsx.read(arguments.film, rate=arguments.rate) if arguments.film else made_film()
        # Neighbours may beat out of step, so each pixel is measured by itself and only Q is binned.
        maps = dsx.waves(film, over="time", frequencies=arguments.frequencies, pool=pool)
        arguments.output.mkdir(parents=True, exist_ok=True)
        dsx.write(maps, store, mode="resume")
    except dsx.DensescaleError as error:
        parser.exit(1, f"{error}\n")
    maps = dsx.open_maps(store).compute()
    dsx.plot.save(maps, arguments.output / "frequency.png", data=film, quantities="frequency")
    beating = dsx.frequency(maps).values[maps.flags.values == 0]
    if not beating.size:
        print("nothing beats within the range; widen --frequencies, or check --rate")
        return 1
    low, middle, high = np.percentile(beating, [10, 50, 90])
    print(
        f"{beating.size / maps.flags.size:.0%} of the frame beats, at a median of {middle:.3g} Hz"
    )
    print(f"80 % of that lies from {low:.3g} to {high:.3g} Hz; the maps are in {arguments.output}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
