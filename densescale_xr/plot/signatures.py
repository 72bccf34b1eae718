"""The quasi quadrature measure itself, over its scale levels."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from densescale_xr.api import select_scales
from densescale_xr.errors import InputError, OptionError
from densescale_xr.plot import selection, style, traces
from densescale_xr.plot.pictures import colour_bar
from densescale_xr.plot.quantities import Quantity
from densescale_xr.plot.ticks import Ruler, add_ruler, graduate, log_edges
from densescale_xr.plot.units import ruler_for
from densescale_xr.scales.labels import LEVEL_DIMS
from densescale_xr.scales.settings import method_of
from densescale_xr.scales.theory.calibration import sine_constant

_MOST_COLUMNS = 800
_LEVEL_NAMES = {"s": "spatial level √s", "t": "temporal level √τ"}
_SHARED_SETTINGS = ("temporal", "gamma_t", "weight_t", "post_smoothing_t", "spacing_t")


def _level_axes(quadrature: Any) -> list[str]:
    """The axes, of "s" and "t", along which the quadrature still has several levels."""
    whole = isinstance(quadrature, xr.Dataset) and "q" in quadrature and "over" in quadrature.attrs
    axes = [a for a, dim in LEVEL_DIMS.items() if whole and quadrature.sizes.get(dim, 1) > 1]
    if not axes:
        raise InputError(
            "this is not a quadrature over several levels; pass the Dataset that "
            "quasi_quadrature gave, or a selection of its points"
        )
    return axes


def _level_ruler(quadrature: xr.Dataset, axis: str, factor: float = 1.0) -> Ruler:
    return ruler_for(_LEVEL_NAMES[axis], axis, quadrature.attrs, factor)


def signature(quadrature: xr.Dataset, *, colorbar: bool = True, ax: Axes | None = None) -> Axes:
    """Q over the scale levels: curves for an image or a signal, and a picture for a video.

    Q is averaged over the points that `quadrature` holds, so choose a point or a frame first,
    most cheaply with `region=`. The axes show the filters' own, uncalibrated levels.
    """
    axes = _level_axes(quadrature)
    levels = [LEVEL_DIMS[axis] for axis in reversed(axes)]
    averaged = ("y", "x") if selection.is_spatial(quadrature) else ("t", "y", "x")
    parts = [f"q{order}_{axes[0]}" for order in "12"] if len(axes) == 1 else []
    names = ["q", *(name for name in parts if name in quadrature)]
    points = selection.only(quadrature[names], [*levels, *averaged])
    mean = points.mean([dim for dim in averaged if dim in points.dims]).compute()
    text = "mean Q" if selection.long_dims(points, levels) else "Q"

    panel: Axes = style.axes_or_new(ax)
    panel.set_xscale("log")
    if len(axes) == 2:
        edges = (log_edges(np.sqrt(mean[dim].values)) for dim in reversed(levels))
        mesh = panel.pcolormesh(*edges, mean["q"].values, cmap=style.MAGNITUDE_COLOURS, vmin=0)
        panel.set_yscale("log")
        graduate(panel.yaxis, _level_ruler(quadrature, "t"))
        if colorbar:
            colour_bar(panel, mesh).set_label(text)
    else:
        sigma = np.sqrt(mean[levels[0]].values)
        panel.plot(sigma, mean["q"], "o-", color="0.15", markersize=3, label="Q")
        note = ", unsmoothed" if quadrature.attrs[f"post_smoothing_{axes[0]}"] else ""
        for name in names[1:]:
            rank, order = (0, "first") if name[1] == "1" else (2, "second")
            colour = style.rank_colour(rank)
            panel.plot(sigma, mean[name], color=colour, label=f"{order} order{note}")
        panel.set(ylabel=text, ylim=(0, 1.3 * panel.get_ylim()[1]))  # room for the legend
        panel.legend(frameon=False, fontsize="small")
    graduate(panel.xaxis, _level_ruler(quadrature, axes[0]))
    panel.set_title("Scale-space signature", loc="left")
    return panel


def reported_per_level(maps: xr.Dataset, name: str) -> float:
    """The σ that the maps report for a sine, over the level at which its Q peaks."""
    method = method_of(maps.attrs)
    axis = method.space if name == "s" else method.time
    assert axis
    # Exact compensation also undoes the causal kernel's preference for coarser levels.
    raw = replace(axis, calibration="none", phase="none" if axis.phase == "exact" else axis.phase)
    return sine_constant(axis) / sine_constant(raw)


def scalogram(
    quadrature: xr.Dataset,
    maps: xr.Dataset | None = None,
    *,
    fade: bool = True,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """√Q of a signal over time and scale, with the selected scales on it.

    The left axis reads the calibrated `sigma_t` of `maps`, by default `select_scales(quadrature)`.
    The right axis reads the levels of Q, which differ from it by a constant factor.
    """
    if _level_axes(quadrature) != ["t"] or "t" not in quadrature.dims:
        raise OptionError("a scalogram needs Q over t and tau only; try signature instead")
    if maps is not None:
        Quantity.of(maps, "sigma_t")
        for name in _SHARED_SETTINGS:
            if maps.attrs.get(name) != quadrature.attrs[name]:
                raise OptionError(f"the maps and the quadrature differ in {name}; make it the same")
    elif quadrature.attrs["over"] != "time":
        raise OptionError("one level of s selects no scales; pass the maps of the same pixel too")
    whole = selection.only(quadrature if maps is None else quadrature[["q"]], ("tau", "t"))
    if maps is None:
        maps = select_scales(selection.thinned(whole, ["t"], selection.MOST_SAMPLES))
    # Q ripples at twice the signal's frequency, so it is averaged where thinning would alias it.
    window = math.ceil(whole.sizes["t"] / _MOST_COLUMNS)
    columns = whole["q"].variable.coarsen({"t": window}, "mean", boundary="pad")
    q, line = dask.compute(columns.data, selection.thinned(maps, ["t"], selection.MOST_SAMPLES))
    line, starts = traces.shown_line(line), [*range(0, whole.sizes["t"] - 1, window), -1]
    chosen, factor = Quantity.of(line, "sigma_t"), reported_per_level(line, "t")

    panel: Axes = style.axes_or_new(ax)
    panel.set_yscale("log")
    times = traces.lay_along(panel, selection.numbered(whole)["t"][starts])
    amplitude = np.sqrt(q[:, : len(times) - 1])
    edges = factor * log_edges(np.sqrt(whole["tau"].values))
    found = amplitude[amplitude > 0]
    top = 1.6 * np.percentile(found, 99.9) if found.size else 1  # dots must show on the ridge
    mesh = panel.pcolormesh(times, edges, amplitude, cmap="Greys", clim=(0, top), rasterized=True)
    style.legend_above(panel, traces.draw_estimates(panel, line, chosen, fade))
    panel.set_ylim(edges[0], edges[-1])
    graduate(panel.yaxis, chosen.ruler(line))
    add_ruler(panel, "right", _level_ruler(quadrature, "t", factor))
    if colorbar:
        colour_bar(panel, mesh, roomy=True).set_label("√Q")
    style.set_title(panel, "Scalogram")
    return panel
