"""`summarize`: the median and the spread of each map, by channel, rank and label."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from densescale_xr import schema
from densescale_xr.results import pieces
from densescale_xr.results.histograms import Histogram, added
from densescale_xr.results.labels import labels_for
from densescale_xr.results.pieces import Window

_CODES = "densescale_label"
_SAMPLED_PIECES = 8
# A phase that turns steadily through a cycle or more has no typical value. As unit vectors, its
# values have a mean of length |sinc(cycles)|, which is then at most 0.22.
_LEAST_LOCKING = {schema.MAPS["phase"].name: 0.25}

Circles = dict[Hashable, tuple[float, float] | None]  # for each map; None unless it is an angle


def _circles(maps: xr.Dataset) -> Circles:
    """The maps to summarise, the user's own included, with the two ends of each angle's range."""
    dims, flags = set(schema.leading(maps).dims), schema.present(maps, schema.Role.FLAGS)
    return {
        name: schema.circle(name, maps)
        for name, values in maps.data_vars.items()
        if values.dtype.kind in "fiu"
        and set(values.dims) <= dims
        and schema.MAPS.get(name) not in flags
    }


def _tally(
    sizes: dict[Hashable, int], labels: int, circles: Circles, piece: xr.Dataset, window: Window
) -> tuple[Any, dict[Hashable, Histogram]]:
    """For each row of the table: the points and the trusted points, and each map's histogram."""
    counting = pieces.trusted(piece).variable
    rows, labelled = pieces.flat_index(piece, window, sizes), xr.Variable((), True)
    if _CODES in piece:
        codes = piece.variables[_CODES]
        rows, labelled = rows * labels + codes, codes >= 0

    def where(mask: Any, values: xr.Variable) -> Any:
        return values.set_dims(dict(counting.sizes)).values[mask]

    everywhere = labelled.set_dims(dict(counting.sizes)).values
    kept, length = counting.values & everywhere, math.prod(sizes.values()) * labels
    points, groups = np.bincount(where(everywhere, rows), minlength=length), where(kept, rows)
    histograms = {
        name: Histogram.of(groups, where(kept, piece.variables[name]), ends and ends[1] - ends[0])
        for name, ends in circles.items()
    }
    return np.array([points, np.bincount(groups, minlength=length)]), histograms


def _table(
    maps: xr.Dataset, dims: list[Hashable], labels: Any, windows: list[Window]
) -> pd.DataFrame:
    circles, keys = _circles(maps), {dim: maps.get_index(dim) for dim in dims}
    source, sizes = pieces.bare(maps, circles), {dim: maps.sizes[dim] for dim in dims}
    names: Any = [None]
    if labels is not None:
        names, source[_CODES] = labels_for(maps, labels)
        keys = {"label_" if dim == "label" else dim: own for dim, own in keys.items()}
        keys["label"] = names
    length = math.prod(sizes.values()) * len(names)
    counts = np.zeros((2, length), np.int64)
    histograms: dict[Hashable, Histogram] = {}
    tally = partial(_tally, sizes, len(names), circles)
    for more, own in pieces.each_piece(tally, source, windows):
        counts, histograms = counts + more, added(histograms, own)

    with np.errstate(invalid="ignore"):
        columns: dict[Hashable, Any] = {"points": counts[0], "trusted": counts[1] / counts[0]}
    for name, ends in circles.items():
        if ends:
            least = _LEAST_LOCKING.get(str(name), 0)
            found = histograms[name].around_mean((0.1, 0.9), length, ends[0], least)
        else:
            found = histograms[name].quantiles((0.5, 0.1, 0.9), length)
        columns |= zip((name, f"{name}_p10", f"{name}_p90"), found, strict=True)
    table = pieces.key_columns(keys, np.arange(length), list(columns)).join(pd.DataFrame(columns))
    table.attrs["units"] = {name: maps[name].attrs.get("units", "1") for name in circles}
    return table


def summarize(maps: xr.Dataset, labels: Any = None) -> pd.DataFrame:
    """A table of the maps' typical values, with a row for each channel, rank and label.

    Only trusted points count, or for `dense_scales` those that have a scale. The maps are read a
    piece at a time, so they may be larger than memory.

    Parameters
    ----------
    maps
        What `waves`, `dense_scales` or `open_maps` gave, or a selection of it.
    labels
        An array or an image file that gives each pixel or sample the number of its region. It has
        the size of the input or of the maps. Every value gets a row, 0 too; NaN is no label. A
        pooled cell takes the label that most of its samples have.

    Returns
    -------
    The columns `channel`, `rank` and `label` where they apply; `points`; `trusted`, the share of
    those that count; and for each map its median under its own name, with its 10th and 90th
    percentile as `NAME_p10` and `NAME_p90`. An angle has its circular mean in place of the median.
    The columns of `phase` are NaN where it goes round and round, as it does in any stretch of a
    cycle or more. `attrs["units"]` has the units.

    Examples
    --------
    >>> import densescale_xr as dsx
    >>> x = np.arange(200)
    >>> stripes = np.tile(np.sin(2 * np.pi * x / np.where(x < 100, 8, 12)), (64, 1))
    >>> halves = np.tile(np.where(x < 100, 1, 2), (64, 1))
    >>> table = summarize(dsx.waves(stripes, wavelengths=(5, 20)), halves)
    >>> table[["label", "wavelength"]].round(1)
       label  wavelength
    0      1         8.0
    1      2        12.0
    """
    schema.check_maps(maps)
    ranks = ["rank"] if "rank" in schema.leading(maps).dims else []
    return _table(maps, [*pieces.channel_dims(maps), *ranks], labels, pieces.windows(maps))


def overall(maps: xr.Dataset) -> tuple[dict[str, float | None], float]:
    """The medians of the first rank over all channels, and the share of the points that was read.

    Large maps are sampled, in pieces that a step of the golden ratio spreads over every axis.
    """
    first = maps.isel(rank=0, missing_dims="ignore")
    windows = pieces.windows(first)
    if (count := len(windows)) > _SAMPLED_PIECES:
        step = next(n for n in range(round(0.618 * count), count) if math.gcd(n, count) == 1)
        windows = [windows[(count // 2 + n * step) % count] for n in range(_SAMPLED_PIECES)]
    row = _table(first, [], None, windows).iloc[0]
    medians = {str(n): None if np.isnan(row[n]) else float(row[n]) for n in _circles(first)}
    return medians, float(row["points"] / schema.leading(first).size)
