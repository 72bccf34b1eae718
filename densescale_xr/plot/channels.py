"""Maps that hold one point for each channel, as after pooling over all time."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from densescale_xr.plot import selection, style, trust
from densescale_xr.plot.quantities import Quantity
from densescale_xr.plot.sheets import Sheet, add_heading
from densescale_xr.plot.ticks import add_ruler, graduate, keep_apart

_MOST_NAMES = 48


def _draw_quantity(ax: Axes, maps: xr.Dataset, quantity: Quantity, fade: bool) -> None:
    values = np.atleast_2d(quantity.values(maps))
    errors = quantity.relative_errors(maps)
    bars = 0 * values if errors is None else values * errors
    sure = np.atleast_2d(trust.trusted(maps)) | (not fade)
    for rank, found in enumerate(values):
        name = f"rank {rank}" if len(values) > 1 else "trusted" if fade else "estimate"
        for chosen, colour, label in (
            (~sure[rank], style.UNTRUSTED, None if rank else "not trusted"),
            (sure[rank], style.rank_colour(rank), name),
        ):
            if (places := np.flatnonzero(chosen & np.isfinite(found))).size:
                spans = bars[rank, places]
                ax.errorbar(places, found[places], spans, fmt="o", ms=4, color=colour, label=label)
    ax.set_yscale("linear" if quantity.is_linear else "log")
    low, high = quantity.axis_limits(maps)
    if not (quantity.given or quantity.is_linear) and (shown := values[values > 0]).size:
        margin = (high / low) ** 0.01  # the axis widens, so that it hides no channel
        low, high = min(low, shown.min() / margin), max(high, shown.max() * margin)
    ax.set_ylim(low, high)
    graduate(ax.yaxis, quantity.ruler(maps))
    add_ruler(ax, "right", quantity.second_ruler(maps))
    style.set_title(ax, quantity.title)
    style.legend_above(ax, ax.get_legend_handles_labels()[0])


def draw_channels(
    figure: Figure,
    maps: xr.Dataset,
    dim: Hashable,
    quantities: list[Quantity],
    fade: bool,
    resize: bool,
) -> list[Axes]:
    """A dot for each estimate along `dim`, with its standard error."""
    maps = selection.only(selection.numbered(selection.without_background(maps)), ("rank", dim))
    maps, count = maps.compute(), maps.sizes[dim]
    if resize:
        figure.set_size_inches(min(max(6.5, count / 5), 12), 1.2 + 2.6 * len(quantities))
    axes = list(figure.subplots(len(quantities), sharex=True, squeeze=False).flat)
    for ax, quantity in zip(axes, quantities, strict=True):
        _draw_quantity(ax, maps, quantity, fade)
    named = range(0, count, math.ceil(count / _MOST_NAMES))
    names = [style.shortened(selection.reading(maps[dim][n])) for n in named]
    axes[-1].set_xticks(named, names, rotation=90 * (len(names) * max(map(len, names)) > 40))
    keep_apart(axes[-1].xaxis)
    axes[-1].set(xlim=(-0.5, count - 0.5), xlabel=style.plain(dim))
    add_heading(figure, Sheet(maps, [dim]).heading(maps))
    return axes
