"""Shared values, such as the background of `waves`: computed once, then read from the store."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.local import get_sync
from dask.task_spec import DataNode
from numpy.typing import NDArray

from densescale_xr.pipeline.layer import culled
from densescale_xr.pipeline.shared import shared_keys
from densescale_xr.store.files import Files
from densescale_xr.store.opening import read_coordinate
from densescale_xr.store.record import Record
from densescale_xr.store.running import Runner
from densescale_xr.store.tasks import with_layers


def derived_coordinates(maps: xr.Dataset) -> dict[str, Any]:
    """The dask array of each coordinate that is a shared value, or is made from one."""
    lazy = ((str(name), c.data) for name, c in maps.coords.items() if c.chunks is not None)
    return {name: array for name, array in lazy if shared_keys(array.dask)}


def shared_layers(
    maps: xr.Dataset, runner: Runner, files: Files, stored: Record | None
) -> dict[str, Layer]:
    """A dask layer for each shared value, so that all machines use the very same numbers."""
    graph = maps.__dask_graph__()
    if not isinstance(graph, HighLevelGraph):
        return {}
    names = {array.name: name for name, array in derived_coordinates(maps).items()}
    layers: dict[str, Layer] = {}
    for key in shared_keys(graph):
        value = None
        if stored is not None and key[0] in names:
            value = read_coordinate(files, stored, names[key[0]])
        if value is None:
            value = runner.compute(culled(with_layers(graph, layers), [key]), key)
        layers[key[0]] = MaterializedLayer({key: DataNode(key, value)})
    return layers


def coordinate_values(maps: xr.Dataset, layers: Mapping[str, Layer]) -> dict[str, NDArray[Any]]:
    """The values of `derived_coordinates`, given the shared values."""
    values = {}
    for name, array in derived_coordinates(maps).items():
        whole = array.rechunk(-1, method="tasks")
        key = (whole.name, *(0,) * whole.ndim)
        values[name] = np.asarray(get_sync(culled(with_layers(whole.dask, layers), [key]), key))
    return values
