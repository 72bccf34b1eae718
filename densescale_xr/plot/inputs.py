"""The part of an input that some maps were computed for."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr.errors import InputError, warn
from densescale_xr.pipeline.origin import check_whole_input
from densescale_xr.pipeline.settings import recorded_region
from densescale_xr.plot.selection import cell_size, in_utc, is_spatial, numbered, own_dims
from densescale_xr.readers.dispatch import read_again

_CHECKED_LABELS = 64


def whole(data: Any, maps: xr.Dataset) -> xr.DataArray:
    """`data` as `read` gives it. Maps without coordinates must be whole, to be matched with it."""
    data = read_again(data, maps.attrs)
    for dim in data.dims:
        if dim not in maps.coords and maps.sizes.get(dim) != data.sizes[dim]:
            raise _mismatch(dim)
    return in_utc(data)


def opened(data: Any, maps: xr.Dataset) -> xr.DataArray:
    """`data` as `read` gives it, cut to the region and the channels of `maps`."""
    data, maps = whole(data, maps), in_utc(maps)
    sizes = {origin.attrs.get("source_size") for origin in (data, maps)}
    if len(sizes - {None}) > 1:
        warn(
            f"the maps were computed from {maps.attrs.get('source')}, which differs from "
            f"{data.attrs.get('source')}; check that the input is the right one"
        )
    if lacking := set(own_dims(maps)) - set(data.dims) - {"rank"}:
        raise _mismatch(lacking.pop())
    frames = [origin["t"].variable for origin in (data, maps) if "t" in origin.coords]
    if len(frames) == 2 and not frames[0].ndim and not frames[0].equals(frames[1]):
        raise _mismatch("t")
    return numbered(data).isel(indexers(data, maps))


def uncut(data: Any, maps: xr.Dataset) -> xr.DataArray:
    """As `whole`, for computing Q anew: an input that was cropped, or is another, is refused."""
    data = whole(data, maps)
    check_whole_input(maps, data)
    opened(data, numbered(maps))
    return data


def cell_of(data: xr.DataArray, point: xr.Dataset) -> dict[Hashable, slice]:
    """The samples of the whole input that one point of the maps stands for."""
    cells, region = {}, recorded_region(point.attrs) if "region" in point.attrs else {}
    for dim, index in indexers(data, point).items():
        size, span = cell_size(point, dim), region.get(str(dim), range(data.sizes[dim]))
        start = int(index) - (int(index) - span.start) % size
        cells[dim] = slice(start, min(start + size, span.stop) if size > 1 else start + 1)
    return cells


def _mismatch(dim: Any) -> InputError:
    return InputError(
        f"the input does not match the maps along {dim}; "
        "give the input of the run, read with the same options, and cut maps only if they have "
        "coordinates"
    )


def _places(have: xr.Variable, labels: Any) -> Any:
    """Where `labels` lie on the evenly spaced coordinate `have`, as fractional indices."""
    first, last = (have[end : end + 1].values for end in (0, have.size - 1))
    if have.size == 1:
        return np.where(labels == first, 0.0, -1.0)
    return ((labels - first) / (last - first)).astype(float) * (have.size - 1)


def _cell_indices(have: xr.Variable, centres: xr.Variable, cell: int, each: bool) -> Any:
    """The samples that pooled cells cover, or the one in the middle of `each`."""
    labels = centres if each or not centres.ndim else centres[[0, centres.size - 1]]
    found = _places(have, np.ravel(labels.values))
    if found.min() < -0.5 or found.max() > have.size - 0.5:
        return None
    if each or not centres.ndim:
        return np.rint(found).astype(int).reshape(centres.shape)
    return slice(max(0, round(found.min() - (cell - 1) / 2)), round(found.max() + (cell + 1) / 2))


def _indices(have: xr.Variable, wanted: xr.Variable) -> int | slice | None:
    """Where `wanted` lies in `have`. Only a few labels are read, as there may be billions."""
    probes = np.unique(np.linspace(0, wanted.size - 1, _CHECKED_LABELS).astype(int))
    labels = np.concatenate([np.ravel(wanted[i].values if wanted.ndim else wanted) for i in probes])
    found = _places(have, labels)
    near = np.rint(found).astype(int)
    step = (near[-1] - near[0]) // (wanted.size - 1) if wanted.size > 1 else 1
    even = step and np.all(abs(found - near[0] - step * probes) < 0.3)
    if not even or near.min() < 0 or near.max() >= have.size:
        return None
    stop = near[-1] + np.sign(step)
    return slice(near[0], stop if stop >= 0 else None, step) if wanted.ndim else int(near[0])


def indexers(data: xr.DataArray, maps: xr.Dataset) -> dict[Hashable, Any]:
    """The argument of `data.isel` that cuts the input to what the maps cover."""
    data, found = numbered(data), {}
    for dim in data.dims:
        if dim not in maps.coords:
            continue
        have, wanted = data[dim].variable, maps[dim].variable
        indices: Any = None
        with suppress(KeyError, TypeError):
            if (cell := cell_size(maps, dim)) > 1:
                is_drawn_along = dim in ("y", "x") or (dim == "t" and not is_spatial(maps))
                each = wanted.size == 1 or not is_drawn_along
                if have.dtype.kind in "OSUT" and wanted.dtype.kind == "f":  # names have no middle
                    have = xr.Variable(dim, np.arange(have.size))
                indices = _cell_indices(have, wanted, cell, each)
            elif dim in ("t", "y", "x"):
                indices = _indices(have, wanted)
            elif have.equals(wanted):
                indices = slice(None)
            else:
                indices = data[dim].copy(data=np.arange(have.size)).sel({dim: wanted.values}).values
        if indices is None:
            raise _mismatch(dim)
        found[dim] = indices
    return found
