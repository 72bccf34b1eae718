"""The estimates of `waves` along a line, with their errors, over the Q that they came from."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.interpolate import Akima1DInterpolator

import densescale_xr as dsx
from densescale_xr import schema
from densescale_xr.errors import InputError, warn
from densescale_xr.pipeline.origin import check_whole_input
from densescale_xr.plot import selection, style, trust
from densescale_xr.plot.pictures import colour_bar
from densescale_xr.plot.quantities import Quantity
from densescale_xr.plot.style import Array
from densescale_xr.plot.ticks import Ruler, graduate, log_edges

_COLUMNS, _SAMPLES_A_COLUMN, _ROWS_A_LEVEL = 1200, 8, 12
_JUMP = 1.12  # a greater ratio between neighbours is a change of hypothesis
_BAND_OPACITY = 0.35
_DOUBTFUL = "0.4"


def _jumps(values: Array, quantity: Quantity, line: xr.Dataset) -> Array:
    if circle := schema.circle(quantity.name, line):
        # A thinned angle may have turned any number of times between two points.
        most = -1 if "evenly_sampled" in line else np.ptp(circle) / 4
        return 1 + np.flatnonzero(abs(np.diff(values)) > most)
    if quantity.is_linear:
        return np.empty(0, int)
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 + np.flatnonzero(abs(np.diff(np.log(values))) > math.log(_JUMP))


def _draw_trusted(
    ax: Axes, along: Array, values: Array, errors: Array | None, breaks: Array, colour: str
) -> None:
    along, values = np.insert(along, breaks, along[breaks]), np.insert(values, breaks, np.nan)
    if errors is not None:
        spread = 1 + np.insert(errors, breaks, np.nan)
        band: Any = {"alpha": _BAND_OPACITY, "linewidth": 0, "rasterized": along.size > 5000}
        ax.fill_between(along, values / spread, values * spread, color=colour, **band)
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots: Any = {"marker": ".", "markersize": 3, "markeredgewidth": 0, "markevery": alone.tolist()}
    ax.plot(along, values, color=colour, linewidth=1.1, **dots)


def draw_waves(
    ax: Axes, along: Array, line: xr.Dataset, quantity: Quantity, fade: bool
) -> list[Any]:
    """Returns the entries of the legend."""
    values, errors = quantity.values(line), quantity.relative_errors(line)
    sure = np.isfinite(values) & (trust.trusted(line) | (not fade))
    entries: list[Any] = []
    for rank in reversed(range(len(values))):
        colour = style.rank_colour(rank, style.WAVE_COLOURS)
        kept = np.where(sure[rank], values[rank], np.nan)
        own_errors = None if errors is None else errors[rank]
        _draw_trusted(ax, along, kept, own_errors, _jumps(kept, quantity, line), colour)
        name = f"rank {rank}" if len(values) > 1 else "trusted" if fade else "estimate"
        entries.insert(0, Line2D([], [], color=colour, label=name))
    if errors is not None:
        entries.append(Patch(color=colour, alpha=_BAND_OPACITY, lw=0, label="standard error"))
    if (doubtful := np.isfinite(values[0]) & ~sure[0]).any():
        step = math.ceil(along.size / (300 if along.size < 5000 else 1000))  # dots, not a line
        shown = doubtful & (np.arange(along.size) % step == 0)
        ax.plot(along[shown], values[0, shown], ".", color=_DOUBTFUL, markersize=3, mew=0)
        entries.append(style.legend_entry("not trusted", _DOUBTFUL, "."))
    return entries


def over_background(spectrum: xr.Dataset) -> xr.DataArray:
    return spectrum["Q"] / spectrum["background"].where(spectrum["background"] > 0, np.inf)


def contrast(maps: xr.Dataset, data: Any, quantity: Quantity) -> xr.DataArray | None:
    """Q over its background, by scale and along the line. A long line is averaged in columns.

    `None` unless there is an input, Q has a single axis of scale, and `quantity` lies along it.
    """
    lengths = [m.name for m in schema.estimates(maps)]
    if data is None or not schema.flags_vouch(maps) or lengths != [quantity.measured]:
        return None
    try:
        check_whole_input(maps, data)
    except InputError as error:  # the line and the input are still worth drawing
        warn(f"Q is left out, since {error}")
        return None
    along, scale = selection.line_dim(maps), schema.leading(maps).name
    step = math.ceil(maps.sizes[along] / _COLUMNS / _SAMPLES_A_COLUMN)
    spectrum = dsx.wave_spectrum(maps, data, region={along: slice(None, None, step)})
    ratio = selection.only(over_background(spectrum), (scale, along)).compute()
    window = math.ceil(ratio.sizes[along] / _COLUMNS)
    means = ratio.variable.coarsen({along: window}, "mean", boundary="pad")
    middles = np.minimum(np.arange(means.shape[1]) * window + window // 2, ratio.sizes[along] - 1)
    return selection.numbered(ratio).isel({along: middles}).copy(data=means.values)


def between_levels(levels: Array, ratio: Array, axis: int) -> tuple[Array, Array]:
    """Interpolate to finer levels, so that a ridge has no steps. log Q is smooth in log scale."""
    finer = np.geomspace(levels[0], levels[-1], _ROWS_A_LEVEL * (levels.size - 1) + 1)
    logarithm = np.log(np.nan_to_num(ratio, posinf=0).clip(min=0.1))
    smooth = Akima1DInterpolator(np.log(levels), logarithm, axis, method="makima")
    return finer, np.exp(smooth(np.log(finer), extrapolate=True))


def shade(
    ax: Axes, x: Array, y: Array, ratio: Array, top: float, extend: str, roomy: bool = False
) -> None:
    """Draw Q over its background between the edges `x` and `y`, with a colour bar up to `top`."""
    norm = LogNorm(max(1, top / 1000), top)
    mesh = ax.pcolormesh(x, y, ratio, norm=norm, cmap=style.Q_COLOURS, rasterized=True)
    graduate(colour_bar(ax, mesh, extend, roomy).ax.yaxis, Ruler.scaled("Q over its background"))


def draw_spectrum(ax: Axes, ratio: xr.DataArray, quantity: Quantity, roomy: bool) -> None:
    scale, along = ratio.dims
    levels, shades = between_levels(ratio[scale].values, ratio.values, axis=0)
    levels = 1 / levels if quantity.name != quantity.measured else levels
    times, _ = selection.positions(ratio[along])
    edges = np.concatenate([times[:1], times[:-1] + np.diff(times) / 2, times[-1:]])
    found = ratio.values[ratio.values > 0]
    top = max(30.0, float(np.percentile(found, 99.5)) if found.size else 0)
    limits, span = ax.get_ylim(), ax.get_xlim()
    shade(ax, edges, log_edges(levels), shades, top, "both", roomy)
    ax.set(xlim=span, ylim=limits)
