"""How often each scale is selected."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from densescale_xr import schema
from densescale_xr.errors import OptionError
from densescale_xr.plot import selection, style, trust
from densescale_xr.plot.quantities import Limits, Quantity
from densescale_xr.plot.ticks import add_ruler, graduate

_MOST_POINTS = 2**22


def scale_histogram(
    maps: xr.Dataset,
    quantity: str | None = None,
    *,
    bins: int = 60,
    limits: Limits | None = None,
    weighted: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of the strongest hypotheses in each of `bins` equal steps of log scale.

    With `weighted`, each counts by its magnitude, or its amplitude squared. Of the maps of
    `waves`, only trusted points count. Maps of over four million points are sampled on an even
    grid. Several calls can share `ax`, each with its `label` and the same `limits`.
    """
    chosen = Quantity.of(maps, quantity, limits)
    points = selection.without_background(selection.strongest(maps))
    if not isinstance(bins, int | np.integer) or bins < 1:
        raise OptionError(f"bins is {bins!r}; give a positive whole number")
    most = max(points.sizes.values(), default=1)
    while math.prod(min(size, most) for size in points.sizes.values()) > _MOST_POINTS:
        most = most * 3 // 4
    points = selection.thinned(points, list(points.dims), most).compute()
    low, high = chosen.limits(points, tail=0)
    values = chosen.values(points)
    vouched = schema.flags_vouch(maps)
    found = np.isfinite(values) & (trust.trusted(points) if vouched else True)
    power = points["amplitude"] ** 2 if weighted and vouched else schema.leading(points)
    weights = power.values[found].astype(float) if weighted else np.ones(found.sum())
    edges = (np.linspace if chosen.is_linear else np.geomspace)(low, high, bins + 1)
    shares, _ = np.histogram(values[found], edges, weights=100 * weights / (weights.sum() or 1))

    axes: Axes = style.axes_or_new(ax)
    first = not axes.patches
    wanted = "a trusted estimate" if vouched else "an estimate"
    lacking = f"{100 * (1 - found.mean()):.1f} % without {wanted}"
    # The leading space keeps a label that starts with an underscore in the legend.
    text = lacking if label is None else f" {style.plain(label)} ({lacking})"
    colour = style.rank_colour(len(axes.patches))
    axes.stairs(shares, edges, fill=True, color=colour, alpha=0.6, label=text)
    axes.margins(y=0.2)  # room for the legend
    axes.set_xscale("linear" if chosen.is_linear else "log")
    graduate(axes.xaxis, chosen.ruler(points))
    if first:
        add_ruler(axes, "top", chosen.second_ruler(points))
    axes.set_ylabel(f"share of the {'magnitude' if weighted else 'estimates'} (%)")
    axes.legend(frameon=False, fontsize="small")
    return axes
