"""`open_maps`: a store as a lazy Dataset."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from xarray.coders import CFTimedeltaCoder
from xarray.indexes import PandasIndex, RangeIndex

from densescale_xr.errors import StoreError
from densescale_xr.files.locations import Location
from densescale_xr.files.zarr_access import readable_store
from densescale_xr.store import record, units
from densescale_xr.store.blocks import grown
from densescale_xr.store.files import Files
from densescale_xr.store.record import Record, read_record

READ_POINTS = 2**21  # small enough to fetch for one frame, large enough to be worth a task


def open_maps(
    store: str | os.PathLike[str],
    *,
    partial: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The maps in a store, read lazily.

    Parameters
    ----------
    store
        A folder or URL that `write` or `densescale run` wrote.
    partial
        Open an unfinished store too. Its unwritten points have `Flag.UNWRITTEN` in `flags`.
    storage_options
        For fsspec, if `store` is a URL.
    """
    files = Files(Location.of(store, storage_options))
    stored = read_record(files, with_maps=True)
    if stored.state != record.COMPLETE and not partial:
        raise StoreError(
            f"{files} is unfinished; resume its run, or open it with partial=True "
            "(`densescale info` says how far it got)"
        )
    with files.failing_to("open"):
        try:
            maps = _indexed(_open_group(files.location, stored))
        except (ValueError, RuntimeError) as cause:
            why = files.location.explain(cause)
            raise StoreError(f"{files} is damaged ({why}); run `densescale verify`") from None
    holders: list[xr.Dataset | xr.Variable] = [maps, *maps.variables.values()]
    for holder in holders:
        holder.attrs = {k: v for k, v in holder.attrs.items() if k not in record.BOOKKEEPING}
    for variable in maps.variables.values():
        variable.attrs = units.from_disk(variable.attrs)
        variable.encoding = {}  # the store's shards would not suit a selection that is saved again
    return maps


def read_coordinate(files: Files, stored: Record, name: str) -> np.ndarray[Any, Any] | None:
    """The stored values, or `None` if a file of them was deleted."""
    array = stored.arrays[name]
    if not all(files.is_file(array.key(index)) for index in array.indices()):
        return None
    with files.failing_to("read"):
        try:
            return _open_plain(files.location)[name].values
        except (ValueError, RuntimeError):
            raise StoreError(
                f"{name} is damaged in {files}; delete the files that `densescale verify` names, "
                "then resume"
            ) from None


def _open_plain(location: Location) -> xr.Dataset:
    store: Any = readable_store(location)
    return xr.open_dataset(
        store,
        engine="zarr",
        zarr_format=3,
        chunks=None,
        cache=False,
        create_default_indexes=False,
        decode_timedelta=CFTimedeltaCoder(decode_via_units=False),
    )


def _open_group(location: Location, stored: Record) -> xr.Dataset:
    maps = _open_plain(location).set_coords(stored.attrs[record.COORDINATES])
    model = min(stored.maps, key=lambda array: len(array.dims))
    unit = dict(zip(model.dims, model.inner_shape or model.file_shape, strict=True))
    chunks = dict.fromkeys(stored.sizes, 1) | grown(unit, stored.sizes, READ_POINTS)
    for array in stored.maps:
        variable = maps.variables[array.name]
        # The name changes with the store's state, so dask never reuses chunks of an older one.
        token = tokenize(location.address, stored.attrs, array.metadata, chunks)
        own = {dim: chunks[dim] for dim in array.dims}
        maps[array.name] = variable.chunk(own, name=f"stored-{array.name}-{token}")
    order = dict.fromkeys([*stored.names, *maps.variables])  # Zarr keeps no order
    return maps[list(order)]


def _indexed(maps: xr.Dataset) -> xr.Dataset:
    for name, variable in list(maps.coords.variables.items()):
        if variable.dims != (name,):
            continue
        index: Any
        match variable.attrs.get(record.RANGE):
            case [int(start), int(step)]:
                index = PandasIndex(pd.RangeIndex(start, start + variable.size * step, step), name)
            case [start, step]:  # half a step short, so that rounding cannot add a sample
                stop = start + (variable.size - 0.5) * step
                index = RangeIndex.arange(start, stop, step, dim=str(name))
            case _:
                index = PandasIndex.from_variables({name: variable}, options={})
        labels = index.create_variables()
        labels[name].attrs = variable.attrs
        maps = maps.assign_coords(xr.Coordinates(labels, {name: index}))
    return maps
