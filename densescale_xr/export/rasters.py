"""What GeoTIFF and ImageJ's TIFF share: maps as planes of float32, a block at a time."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import OptionError
from densescale_xr.pipeline.geotransform import step_of_cells
from densescale_xr.store.units import from_disk


class Planes:
    """Each plane has a band, which is a map at one rank, and an index along each of `dims`."""

    def __init__(self, maps: xr.Dataset) -> None:
        if not {"y", "x"} <= set(maps.dims):
            raise OptionError("TIFF is for the maps of an image or video; use .csv or .nc")
        self.maps = maps
        self.bands: dict[str, xr.Variable] = {}
        for name, array in maps.data_vars.items():
            if "rank" in array.dims:
                for n, rank in enumerate(maps["rank"].values):
                    self.bands[f"{name} rank={rank}"] = array.variable.isel(rank=n)
            elif {"y", "x"} <= set(array.dims):
                self.bands[str(name)] = array.variable
        self.model = max(self.bands.values(), key=lambda band: band.ndim)
        others = (dim for dim in self.model.dims if dim not in ("y", "x"))
        self.dims = sorted(others, key=lambda dim: {"t": 0, "z": 1}.get(str(dim), 2))
        self.shape = tuple(maps.sizes[dim] for dim in self.dims)
        self.height, self.width = maps.sizes["y"], maps.sizes["x"]

    def __len__(self) -> int:
        return math.prod(self.shape) * len(self.bands)

    def units(self) -> list[str]:
        return [units_of(band) for band in self.bands.values()]

    def labels(self, dims: Sequence[Hashable]) -> Iterator[str]:
        """A name for each band at each index along `dims`, in the order of the planes."""
        places = ([f"{dim}={_label(at)}" for at in self.maps[dim].values] for dim in dims)
        for place in product(*places):
            yield from (" ".join([name, *place]) for name in self.bands)

    def _spans(self, dim: Hashable, unit: int) -> list[slice]:
        size = self.maps.sizes[dim]
        edges = accumulate(self.model.chunksizes.get(dim, (size,)), initial=0)
        rounded = sorted({min(-(-edge // unit) * unit, size) for edge in edges})
        return [slice(start, stop) for start, stop in pairwise(rounded)]

    def pieces(self, tile: int = 1) -> Iterator[tuple[int, slice, slice, NDArray[np.float32]]]:
        """The number of a plane, some of its rows and columns, and their values."""
        dims, bands = [*self.dims, "y", "x"], xr.Dataset(self.bands)
        for spans in product(*(self._spans(dim, tile if dim in ("y", "x") else 1) for dim in dims)):
            block = bands.isel(dict(zip(dims, spans, strict=True))).compute()
            sizes = {dim: block.sizes[dim] for dim in dims}
            arrays = [block.variables[name].set_dims(sizes).values for name in self.bands]
            for index in np.ndindex(arrays[0].shape[:-2]):
                place = [span.start + i for span, i in zip(spans, index, strict=False)]
                first = int(np.ravel_multi_index(place, self.shape)) * len(arrays) if place else 0
                for number, array in enumerate(arrays, first):
                    yield number, spans[-2], spans[-1], np.ascontiguousarray(array[index], "<f4")


def _label(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto"))
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def units_of(array: xr.Variable | xr.DataArray) -> str:
    units = str(from_disk(array.attrs).get("units", ""))
    return "" if units == "1" else units


def even_step(maps: xr.Dataset, dim: str) -> float | None:
    """The step along `dim` (dates: in seconds), or `None` if uneven. A last cell may be short."""
    if dim not in maps.coords or maps.sizes.get(dim, 1) < 2 or maps[dim].dtype.kind in "SU":
        return None
    values = maps[dim].values
    try:
        offsets = values - values[0]
        if offsets.dtype.kind in "mO":
            offsets = offsets.astype("m8[ns]") / np.timedelta64(1, "s")
    except (TypeError, ValueError):  # labels
        return None
    if values.dtype.kind == "u":
        offsets = values.astype(float) - float(values[0])
    step = step_of_cells(maps, dim, offsets)
    errors = np.abs(offsets - step * np.arange(len(offsets)))
    is_even = errors[:-1].max() <= 0.05 * abs(step) and errors[-1] <= 0.55 * abs(step)
    return step if step and is_even else None
