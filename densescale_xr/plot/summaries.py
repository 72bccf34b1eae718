"""Long lines, cut down to what a figure can show: in bounded memory, and with their extremes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from densescale_xr import schema
from densescale_xr.plot import selection, trust
from densescale_xr.plot.style import Array
from densescale_xr.schema import Role
from densescale_xr.store.blocks import slabs

_HELD_POINTS = 2**21
_COLUMNS, _ENVELOPE_COLUMNS = 1000, 3000
_WITH_EXTREMES = (Role.SCALE, Role.LENGTH, Role.RATE, Role.WEIGHT, Role.AMPLITUDE)


def _column_starts(slab: slice, window: int) -> Array:
    """Where columns of `window` samples begin within a slab. The first may have begun earlier."""
    return np.union1d(0, np.arange(-slab.start % window, slab.stop - slab.start, window))


def envelope(signal: xr.DataArray) -> tuple[xr.DataArray, Array, Array]:
    """The start of each column, and the least and the greatest sample in it."""
    (dim,), window = signal.dims, math.ceil(signal.size / _ENVELOPE_COLUMNS)
    low, high = np.full((2, math.ceil(signal.size / window)), np.nan)
    for slab in slabs(signal, dim, _HELD_POINTS):
        samples, starts = signal.variable[slab].values, _column_starts(slab, window)
        for extreme, known in ((np.fmin, low), (np.fmax, high)):
            extreme.at(known, (slab.start + starts) // window, extreme.reduceat(samples, starts))
    return selection.numbered(signal)[dim][::window], low, high


def _extremes(block: xr.Dataset, starts: Array) -> Iterator[Array]:
    """Where each map is least and greatest in each column. The line is the last dimension."""
    counted = trust.trusted(block) if schema.flags_vouch(block) else True
    for declared in schema.present(block, *_WITH_EXTREMES):
        values = block[declared.name].values
        known = counted & np.isfinite(values)
        for find, worst in ((np.argmin, np.inf), (np.argmax, -np.inf)):
            columns = np.split(np.where(known, values, worst), starts[1:], axis=-1)
            for start, column in zip(starts, columns, strict=True):
                yield start + np.ravel(find(column, axis=-1))


def summary(maps: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """The line, computed and thinned: even samples (`evenly_sampled`), and the extremes."""
    maps = selection.numbered(selection.without_background(maps)).transpose(..., dim)
    size = maps.sizes[dim]
    if size <= selection.MOST_SAMPLES or "evenly_sampled" in maps:
        return maps.compute()
    step, window = (math.ceil(size / count) for count in (selection.MOST_SAMPLES, _COLUMNS))
    parts = []
    for slab in slabs(schema.leading(maps), dim, _HELD_POINTS):
        block = maps.isel({dim: slab}).drop_indexes(dim, errors="ignore").compute()
        even = np.arange(-slab.start % step, block.sizes[dim], step)
        extremes = _extremes(block, _column_starts(slab, window))
        kept = np.unique(np.concatenate([even, [block.sizes[dim] - 1], *extremes]))
        parts.append(block.isel({dim: kept}).assign(evenly_sampled=(dim, np.isin(kept, even))))
    return xr.concat(parts, dim, data_vars="minimal", coords="minimal", compat="override")
