"""A signal and its maps, along time."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from densescale_xr import schema
from densescale_xr.plot import inputs, selection, style, summaries, trust, wave_lines
from densescale_xr.plot.ground import show_dates
from densescale_xr.plot.quantities import Limits, Quantity
from densescale_xr.plot.selection import Time
from densescale_xr.plot.style import Array
from densescale_xr.plot.ticks import add_ruler, graduate, keep_apart
from densescale_xr.schema import Role


def shown_line(maps: xr.Dataset) -> xr.Dataset:
    """The maps computed and thinned, with the dimensions (rank, t), or x or y in place of t."""
    along = selection.line_dim(maps)
    line = summaries.summary(selection.only(maps, ("rank", along)), along)
    ranked = [name for name in line.data_vars if name not in ("flags", "evenly_sampled")]
    return line if "rank" in line.dims else line.assign(line[ranked].expand_dims("rank").data_vars)


def lay_along(ax: Axes, coordinate: xr.DataArray) -> Array:
    """Label the horizontal axis, and give the positions on it."""
    values, text = selection.positions(coordinate)
    ax.set_xlabel(text)
    ax.set_xlim(values.min(), values.max())
    if values.dtype.kind == "M":
        show_dates(ax.xaxis)
    keep_apart(ax.xaxis)
    return values


def _draw_dots(ax: Axes, along: Array, values: Array, shares: Array) -> list[Any]:
    """Dots, since a line would join estimates that belong to different maxima."""
    size = float(np.clip(4000 / along.size, 1, 12))
    look: Any = {"linewidths": 0, "rasterized": along.size > 5000}
    for rank in reversed(range(len(values))):
        found, colour = np.isfinite(values[rank]), style.rank_colour(rank)
        colours = to_rgba_array(colour, shares[rank, found]) if found.any() else colour
        ax.scatter(along[found], values[rank, found], size, color=colours, **look)
    ranks = range(len(values) if len(values) > 1 else 0)
    return [style.legend_entry(f"rank {rank}", style.rank_colour(rank), "o") for rank in ranks]


def _mark_margin(ax: Axes, along: Array, height: float, marker: str, colour: str) -> bool:
    if along.size:
        place: Any = {"transform": ax.get_xaxis_transform(), "rasterized": along.size > 5000}
        look: Any = {"color": colour, "markersize": 4, "mew": 0.6 * (marker == "|")}
        ax.plot(along, np.full(along.size, height), marker, **look, **place)
    return bool(along.size)


def draw_estimates(ax: Axes, line: xr.Dataset, quantity: Quantity, fade: bool) -> list[Any]:
    """Draw the estimates, and a tick at the bottom for each gap. Returns the legend's entries."""
    along, _ = selection.positions(line[selection.line_dim(line)])
    values = quantity.values(line)
    if schema.flags_vouch(line):
        entries = wave_lines.draw_waves(ax, along, line, quantity, fade)
    else:
        opacity = trust.emphasis(line) if fade else np.ones(values.shape)
        entries = _draw_dots(ax, along, values, opacity)
    if _mark_margin(ax, along[np.isnan(values[0])], 0.012, "|", style.NO_ESTIMATE):
        entries.append(style.legend_entry("no estimate", style.NO_ESTIMATE, "|"))
    return entries


def _draw_magnitude(ax: Axes, along: Array, values: Array, given: Limits | None) -> None:
    found = values[values > 0]
    low, high = (found.min(), found.max()) if found.size else (1, 1)
    ax.set_ylim(given or (max(low, high / 1e6) / 2, high * 2))
    ax.plot(along, values, color=style.rank_colour(0), linewidth=0.8)


def _mark_outliers(ax: Axes, along: Array, line: xr.Dataset, values: Array) -> list[Any]:
    """Mark trusted values that lie off the axis, whose limits ignore outliers."""
    (low, high), colour = ax.get_ylim(), "0.3"
    sure = (trust.trusted(line) & (trust.emphasis(line) == 1))[0]
    below = _mark_margin(ax, along[sure & (values < low)], 0.02, "v", colour)
    above = _mark_margin(ax, along[sure & (values > high)], 0.98, "^", colour)
    return [style.legend_entry("off the axis", colour, "^")] * (below or above)


def draw_trace(
    ax: Axes, line: xr.Dataset, quantity: Quantity, fade: bool, spectrum: xr.DataArray | None
) -> Axes:
    ax.set_yscale("linear" if quantity.is_linear else "log")
    along = lay_along(ax, line[selection.line_dim(line)])
    values, second = quantity.values(line)[0], quantity.second_ruler(line)
    if quantity.role is Role.WEIGHT:
        _draw_magnitude(ax, along, values, quantity.given)
    else:
        ax.set_ylim(quantity.axis_limits(line))
        if spectrum is not None:
            wave_lines.draw_spectrum(ax, spectrum, quantity, roomy=second is not None)
        entries = draw_estimates(ax, line, quantity, fade)
        style.legend_above(ax, entries + _mark_outliers(ax, along, line, values))
    graduate(ax.yaxis, quantity.ruler(line))
    add_ruler(ax, "right", second)
    style.set_title(ax, quantity.title)
    return ax


def scale_trace(
    maps: xr.Dataset,
    quantity: str | None = None,
    *,
    data: Any = None,
    t: Time = None,
    limits: Limits | str | None = None,
    fade: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Every hypothesis along time: of one channel, or of one pixel of a video.

    A row or a column of an image is drawn likewise. With `data`, the period of `waves` lies over
    Q. `t` is a range of time, and the other arguments are those of `scale_map`.
    """
    chosen = Quantity.of(maps, quantity, limits)
    data = None if data is None else inputs.whole(data, maps)
    maps = maps if t is None else selection.at_frame(maps, t)
    line = shown_line(maps)
    spectrum = wave_lines.contrast(selection.numbered(maps), data, chosen)
    return draw_trace(style.axes_or_new(ax), line, chosen, fade, spectrum)


def draw_input(ax: Axes, data: xr.DataArray, dim: Hashable) -> Axes:
    """A long signal is drawn as its envelope, since thinning would alias it and drop spikes."""
    data = selection.only(data, [dim])
    if data.size <= selection.MOST_SAMPLES:
        width = 0.8 if data.size < 4000 else 0.5
        ax.plot(lay_along(ax, data[dim]), data.values, color="0.15", linewidth=width)
    else:
        starts, low, high = summaries.envelope(data)
        ax.fill_between(lay_along(ax, starts), low, high, color="0.15", linewidth=0.4)
    ax.set_ylabel(style.label(style.input_name(data), data.attrs.get("units")))
    style.set_title(ax, "Input")
    return ax
