"""Whether some data is the whole input of some maps."""

from __future__ import annotations

import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.pipeline.settings import recorded_region
from densescale_xr.pipeline.subject import ANALYSED


def check_whole_input(maps: xr.Dataset, data: xr.DataArray) -> None:
    """Q at a point depends on the samples far around it, so a cut input gives another Q."""
    if "region" not in maps.attrs:
        return
    region = recorded_region(maps.attrs)
    # Old stores have no sizes, and know only how far the input reached at the least.
    recorded = str(maps.attrs.get("input_sizes", "")).split()
    sizes = dict(zip(region, map(int, recorded), strict=False))
    for dim, span in region.items():
        if dim not in tuple(ANALYSED[maps.attrs["over"]]) and f"pool_{dim}" not in maps.attrs:
            continue
        size = data.sizes.get(dim, 1)
        if size != sizes.get(dim, size) or size <= span[-1]:
            raise InputError(
                f"the input does not match the maps along {dim}: it has {size:,} samples, and that "
                f"of the run had {sizes.get(dim, span[-1] + 1):,}{' or more' * (not sizes)}; "
                "pass the whole input, as the run read it, and crop only the maps"
            )
