"""The plane of y and x on a page: its axes, its proportions, and a scale bar."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from densescale_xr.plot import selection, style
from densescale_xr.plot.style import Array
from densescale_xr.plot.ticks import keep_apart

_MOST_NAMES = 20
_KM_A_DEGREE = 111.195  # on a sphere of the Earth's mean radius


def show_dates(axis: Axis) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))


def plotted(labels: xr.Variable) -> Array:
    """The labels as matplotlib's own numbers, in which dates are days."""
    values, _ = selection.positions(xr.DataArray(labels))
    return date2num(values) if values.dtype.kind == "M" else values.astype(float)


def outer_edges(coordinate: xr.DataArray) -> tuple[float, float]:
    """Where the first sample begins and the last ends. Channels are numbered from 0."""
    placed = coordinate.name in selection.PLACED
    values = plotted(coordinate.variable) if placed else np.arange(coordinate.size)
    # The last cell of a pooled axis can be smaller than the others.
    whole = values[:-1] if len(values) > 2 else values
    step = (whole[-1] - whole[0]) / (len(whole) - 1)
    return float(values[0] - step / 2), float(values[0] + step * (len(values) - 0.5))


def _in_degrees(plane: Any) -> bool:
    return str(plane["y"].attrs.get("units", "")).lower().startswith("deg")


def _reference_system(plane: Any) -> xr.DataArray | None:
    return next((c for c in plane.coords.values() if selection.is_grid_mapping(c)), None)


def system_name(plane: Any) -> str:
    about = {} if (system := _reference_system(plane)) is None else system.attrs
    quoted = re.search(r'"([^"]+)"', str(about.get("crs_wkt", about.get("spatial_ref", ""))))
    return style.plain(quoted[1] if quoted else about.get("epsg_code", ""))


def stretch(plane: Any) -> float:
    """The length of a unit of y over that of a unit of x, in the middle of the plane."""
    if not _in_degrees(plane):
        return 1.0
    return 1 / max(0.05, math.cos(math.radians(np.mean(outer_edges(plane["y"])))))


def _label_axis(axis: Axis, coordinate: xr.DataArray) -> None:
    axis.set_label_text(selection.positions(coordinate)[1])
    if coordinate.name not in selection.PLACED:
        rows = range(0, coordinate.size, -(-coordinate.size // _MOST_NAMES))
        names = [style.shortened(selection.reading(coordinate[row].drop_attrs())) for row in rows]
        axis.set_ticks(rows, names, fontsize="small")
    elif coordinate.dtype.kind == "M":
        show_dates(axis)


def lay_out(ax: Axes, plane: xr.DataArray) -> None:
    """The first row is on top, as in a photograph; but on the Earth, north is."""
    rows, columns = (plane[dim] for dim in plane.dims)
    across, down = outer_edges(columns), outer_edges(rows)
    _label_axis(ax.xaxis, columns)
    _label_axis(ax.yaxis, rows)
    ax.set(xlim=across, ylim=down[::-1], aspect="auto")
    if plane.dims == ("y", "x"):
        _lay_on_ground(ax, plane, across, down)
    keep_apart(ax.xaxis)
    keep_apart(ax.yaxis)


def _lay_on_ground(ax: Axes, plane: xr.DataArray, across: Any, down: Any) -> None:
    rows = plane["y"]
    ax.set_aspect(stretch(plane))
    if _in_degrees(plane) or _reference_system(plane) is not None:
        ax.set(xlim=sorted(across), ylim=sorted(down))
    if "north" in str(rows.attrs.get("units")).lower() or rows.attrs.get("units") == "degrees_N":
        ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    if max(map(abs, (*across, *down))) >= 1e5:  # whole eastings and northings, not offsets
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        for text in ax.get_yticklabels():
            text.set(rotation=90, verticalalignment="center")


def bearings(ax: Axes) -> str:
    """Where the directions 0° and 90° point on the page."""
    across = "left" if ax.xaxis_inverted() else "right"
    along = "down" if ax.yaxis_inverted() else "up"
    return f"0° is +x ({across}), 90° is +y ({along})"


def add_scale_bar(ax: Axes, plane: xr.Dataset) -> list[Artist]:
    """A round length of up to a quarter of the width. With degrees it holds in the middle row."""
    units = plane.attrs.get("units_s", plane["x"].attrs.get("units"))
    if units in (None, "1"):
        return []
    unit = 1.0  # of x, in `units`
    if _in_degrees(plane) and units == "km":
        unit = _KM_A_DEGREE / stretch(plane)
    most = abs(np.subtract(*ax.get_xlim())) * unit / 4
    power = 10 ** math.floor(math.log10(most))
    length = max(digit * power for digit in (1, 2, 5) if digit * power <= most)
    text = f"{length / 1000:g} km" if units == "m" and length >= 1000 else f"{length:g} {units}"
    bar = AnchoredSizeBar(
        ax.get_xaxis_transform(),
        length / unit,
        style.plain(text + "s" * (units == "pixel" and length != 1)),
        "lower right",
        pad=0.3,
        borderpad=0.4,
        sep=3,
        size_vertical=0.008,
        fontproperties={"size": "small"},
    )
    bar.patch.set(alpha=0.85, linewidth=0)
    return [ax.add_artist(bar)]
