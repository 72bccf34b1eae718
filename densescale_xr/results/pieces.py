"""Maps of any size, read a piece at a time, and what their points and dimensions mean."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, islice, pairwise, product
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from densescale_xr import schema
from densescale_xr.pipeline.resources import slots
from densescale_xr.store.blocks import grown

AXES = ("t", "y", "x")
PIECE_POINTS = 2**21
_PIECES_PER_SLOT = 2

Window = dict[Hashable, slice]
Result = TypeVar("Result")


def trusted(maps: xr.Dataset) -> xr.DataArray:
    """Where an estimate counts: it exists, and has no flag if the flags are a sign of trust."""
    found = schema.leading(maps).notnull()
    for estimate in schema.estimates(maps):
        found = found & maps[estimate.name].notnull()
    return found & (maps["flags"] == 0) if schema.flags_vouch(maps) else found


def channel_dims(maps: xr.Dataset) -> list[Hashable]:
    """The dimensions that tell one recording from another, such as `channel` or `z`."""
    return [dim for dim in schema.leading(maps).dims if dim not in (*AXES, "rank")]


def bare(maps: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """The maps `names` and those that `trusted` needs, without coordinates, which may be costly."""
    needed = [m.name for m in (*schema.estimates(maps), *schema.present(maps, schema.Role.FLAGS))]
    kept = dict.fromkeys([*names, *needed, schema.leading(maps).name])
    return xr.Dataset({name: maps.variables[name] for name in kept})


def windows(maps: xr.Dataset) -> list[Window]:
    """Pieces that cover the maps. They end where chunks do, so no chunk is computed twice."""
    model = schema.leading(maps)
    sizes: dict[Any, int] = {dim: n for dim, n in model.sizes.items() if dim != "rank"}
    chunks = model.chunksizes
    unit = {dim: max(chunks[dim]) if chunks else 1 for dim in sizes}
    spans = []
    for dim, length in grown(unit, sizes, PIECE_POINTS).items():
        if chunks:
            edges = [*accumulate(chunks[dim][:-1], initial=0)][:: -(-length // unit[dim])]
        else:
            edges = [*range(0, sizes[dim], length)]
        spans.append([slice(*ends) for ends in pairwise([*edges, sizes[dim]])])
    return [dict(zip(sizes, window, strict=True)) for window in product(*spans)]


def _on_arrays(function: Any, window: Window, dims: dict[Hashable, Any], *arrays: Any) -> Any:
    piece = xr.Dataset({name: (dims[name], own) for name, own in zip(dims, arrays, strict=True)})
    boxed = np.empty((), object)
    boxed[()] = function(piece, window)
    return boxed


def _one_task(function: Callable[..., Any], piece: xr.Dataset) -> da.Array:
    """`function` of a lazy piece, as one task. `dask.delayed` could compute shared steps twice."""
    dims = {name: own.dims for name, own in piece.data_vars.items()}
    arguments: list[Any] = []
    for number, own in enumerate(piece.data_vars.values()):
        arguments += own.data, tuple(f"{number} {dim}" for dim in own.dims) if own.chunks else None
    return da.blockwise(
        partial(function, dims),
        (),
        *arguments,
        name=f"table-{uuid.uuid4().hex}",
        align_arrays=False,
        concatenate=True,
        meta=np.empty((), object),
    )


def each_piece(
    function: Callable[[xr.Dataset, Window], Result],
    maps: xr.Dataset,
    pieces: Iterable[Window],
    margin: int = 0,
) -> Iterator[Result]:
    """`function` of each piece in turn, with up to `margin` more samples at either end of `t`.

    Lazy maps are read on the current dask scheduler, a few pieces at a time.
    """

    def piece(window: Window) -> xr.Dataset:
        if margin:
            start, stop = window["t"].start - margin, window["t"].stop + margin
            window = window | {"t": slice(max(start, 0), stop)}
        return maps.isel(window)

    if not dask.is_dask_collection(maps):
        yield from (function(piece(window), window) for window in pieces)
        return
    waiting, at_once = iter(pieces), _PIECES_PER_SLOT * slots()
    while some := list(islice(waiting, at_once)):
        tasks = [_one_task(partial(_on_arrays, function, window), piece(window)) for window in some]
        yield from (boxed[()] for boxed in dask.compute(*tasks))


def flat_index(maps: xr.Dataset, window: Window, sizes: dict[Hashable, int]) -> xr.Variable:
    """For each point of a piece, its place among all combinations of the dimensions in `sizes`."""
    index = xr.Variable((), np.int64(0))
    for dim, size in sizes.items():
        first = window[dim].start if dim in window else 0
        index = index * size + xr.Variable(dim, first + np.arange(maps.sizes[dim]))
    return index


def key_columns(
    keys: dict[Hashable, Any], rows: NDArray[np.integer], taken: Sequence[Hashable]
) -> pd.DataFrame:
    """The columns that name each row, which is a place among all combinations of `keys`."""
    places = np.unravel_index(rows, [len(values) for values in keys.values()]) if keys else ()
    columns = {
        f"{name}_" if name in taken else name: values[place]
        for (name, values), place in zip(keys.items(), places, strict=True)
    }
    return pd.DataFrame(columns, index=range(len(rows)))
