"""Why a point has its scale: Q over scale there, with the maxima that were chosen."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import densescale_xr as dsx
from densescale_xr import schema
from densescale_xr.errors import DensescaleWarning, OptionError
from densescale_xr.pipeline.subject import ANALYSED
from densescale_xr.plot import inputs, selection, style
from densescale_xr.plot.quantities import Quantity
from densescale_xr.plot.signatures import reported_per_level, signature
from densescale_xr.plot.ticks import Ruler, add_ruler, graduate, keep_in_view, log_edges
from densescale_xr.plot.wave_lines import between_levels, over_background, shade
from densescale_xr.schema import Role

_REPETITION = "#7b3294"
_OBVIOUS = 3  # times the background
_MEASURE_OPTIONS = ("sigma", "gamma", "weight", "post_smoothing")


def _quadrature(point: xr.Dataset, data: xr.DataArray) -> xr.Dataset:
    names = ["over", "temporal", *(f"{name}_{axis}" for name in _MEASURE_OPTIONS for axis in "st")]
    options = {name: point.attrs[name] for name in names if name in point.attrs}
    cells, analysed = inputs.cell_of(data, point), tuple(ANALYSED[options["over"]])
    region = {dim: cells.pop(dim) for dim in analysed if dim in cells}
    with warnings.catch_warnings(action="ignore", category=DensescaleWarning):  # said of the maps
        quadrature = dsx.quasi_quadrature(data.isel(cells), region=region, **options)
    return quadrature.mean(list(data.dims), keep_attrs=True)


def _shade_unsearched(ax: Axes, point: xr.Dataset) -> None:
    """The levels go on a little beyond each end of the range."""
    look: Any = {"color": "0.5", "alpha": 0.25, "linewidth": 0, "label": "outside the range"}
    limits = ax.get_xlim(), ax.get_ylim()
    spans: Any = ax.axvspan, ax.axhspan
    for length, shown, span in zip(schema.estimates(point), limits, spans, strict=False):
        for ends in zip(shown, Quantity(length.name).searched(point), strict=True):
            span(*ends, **look)
    ax.set(xlim=limits[0], ylim=limits[1])


def _draw_repetition(ax: Axes, point: xr.Dataset, found: xr.Dataset) -> list[Any]:
    """A curve over the levels if there is one, or else a single mark. Returns legend entries."""
    lengths, entries = [m.name for m in schema.estimates(point)], []
    for name in (m.name for m in schema.present([*found, *point], Role.CORRELATION)):
        curve = name in found and len(lengths) == 1
        value = float(selection.strongest(point).get(name, np.nan))
        text = name if np.isnan(value) else f"{name} ({value:.2f} at the estimate)"
        if len(lengths) == 1 and (curve or np.isfinite(value)):
            source, twin = found if curve else point, ax.twinx()
            along = np.ravel(source[lengths[0]]), np.ravel(source[name])
            entries += twin.plot(*along, "-" if curve else "D", color=_REPETITION, label=text)
            twin.set_ylim(min(-0.05, np.nanmin([0, *along[1]])), 1.05)
            twin.set_ylabel(name, color=_REPETITION)
        elif np.isfinite(value):
            entries.append(style.legend_entry(text, "none"))
    return entries


def _draw_waves(ax: Axes, point: xr.Dataset, found: xr.Dataset) -> None:
    scales = [m.name for m in schema.estimates(point)]
    ax.set_xscale("log")
    ax.set_yscale("log")
    graduate(ax.xaxis, Quantity(scales[0]).ruler(point))
    if len(scales) == 2:
        ratio = over_background(found).transpose(*scales[::-1]).values
        top = np.max(ratio, where=np.isfinite(ratio), initial=10)
        periods, ratio = between_levels(found[scales[1]].values, ratio, axis=0)
        lengths, ratio = between_levels(found[scales[0]].values, ratio, axis=1)
        shade(ax, log_edges(lengths), log_edges(periods), ratio, top, "min")
        graduate(ax.yaxis, Quantity(scales[1]).ruler(point))
    else:
        levels, q = found[scales[0]].values, found["Q"].values
        if not (q > 0).any():
            ax.set_ylim(0.1, 10)  # nothing here can scale a logarithmic axis
        ax.plot(levels, q, "o-", color="0.15", markersize=3, label="Q")
        ax.plot(levels, found["background"], "--", color=style.rank_colour(0), label="background")
        ax.plot(levels, found["noise"], ":", color=style.rank_colour(0), label="noise")
        graduate(ax.yaxis, Ruler.scaled("Q"))
        add_ruler(ax, "top", Quantity(scales[0]).second_ruler(point))


def _peaks_outside(point: xr.Dataset, found: xr.Dataset) -> dict[str, float]:
    """By map, the length at which Q over its background peaks, if outside the range searched."""
    ratio, peaks = over_background(found).fillna(0), {}
    for name in map(str, ratio.dims if ratio.max() > _OBVIOUS else ()):
        highest = ratio.max([dim for dim in ratio.dims if dim != name]).values
        levels, finer = between_levels(found[name].values, highest, axis=0)
        low, high = Quantity(name).searched(point)
        if not low <= (top := levels[finer.argmax()]) <= high:
            peaks[name] = float(f"{top:.3g}")
    return peaks


def _mark_estimates(ax: Axes, point: xr.Dataset) -> None:
    chosen = [
        point[m.name].values / (reported_per_level(point, m.axis) if m.role is Role.SCALE else 1)
        for m in schema.estimates(point)
    ]
    for rank, place in enumerate(np.reshape(chosen, (len(chosen), -1)).T):
        if not np.isfinite(place).all():
            continue
        colour = style.rank_colour(rank, style.WAVE_COLOURS)
        look: Any = {"color": colour, "label": f"rank {rank}" if rank else "chosen"}
        if len(place) == 1:
            ax.axvline(place[0], linestyle=":" if rank else "-", **look)
        else:
            ax.plot(*place, "s" if rank else "o", markeredgecolor="white", **look)
        for axis, at in zip((ax.xaxis, ax.yaxis), place, strict=False):
            keep_in_view(axis, at)


def draw_point(ax: Axes, point: xr.Dataset, data: xr.DataArray) -> dict[str, float]:
    """Q at a computed point. Gives where it peaks, by map, if that is outside the range."""
    peaks, more = {}, []
    if schema.flags_vouch(point):
        lengths = [m.name for m in schema.estimates(point)]
        found = selection.only(dsx.wave_spectrum(point, data), lengths[::-1]).compute()
        _draw_waves(ax, point, found)
        _mark_estimates(ax, point)
        _shade_unsearched(ax, point)
        peaks, more = _peaks_outside(point, found), _draw_repetition(ax, point, found)
    else:
        signature(_quadrature(point, data), ax=ax).set_title("", loc="left")
        _mark_estimates(ax, point)
    entries = [*{drawn.get_label(): drawn for drawn in (*ax.lines, *ax.patches)}.values(), *more]
    if entries:  # below the axes, since Q may peak anywhere on them
        style.legend_below(ax, entries)
    return peaks


def spectrum(maps: xr.Dataset, data: Any, *, ax: Axes | None = None) -> Axes:
    """Q over scale at one point of the maps, with the maxima that were chosen there.

    For `waves` it has the background and the repetition too, and what lies outside the range
    searched is shaded. For `dense_scales` the axes are the filters' levels, on which phase
    compensation moves the chosen scale a little off the peak.

    Parameters
    ----------
    maps
        One point, such as ``maps.sel(t=4.5, method="nearest")``.
    data
        The whole input of the maps. One that was cropped is refused.
    """
    schema.check_maps(maps)
    if extra := selection.long_dims(maps, ["rank"]):
        raise OptionError(f"a spectrum is of one point; choose it with .isel({extra[0]}=...)")
    point, data = selection.only(selection.numbered(maps), ["rank"]), inputs.uncut(data, maps)
    panel: Axes = style.axes_or_new(ax)
    draw_point(panel, point.compute(), data)
    return panel
