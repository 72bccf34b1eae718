"""Panels of colour. A sample fixes the colours, so that a panel can show frame after frame.

`draw` makes a panel, and `show` changes it to another frame and returns what must be drawn again.
Both take `plane`, one frame of the maps, and `data`, the same frame of the input or None.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.image import AxesImage
from matplotlib.transforms import Bbox

from densescale_xr import schema
from densescale_xr.flags import Flag
from densescale_xr.plot import ground, selection, style, trust
from densescale_xr.plot.directions import Directions
from densescale_xr.plot.quantities import Quantity
from densescale_xr.plot.style import Array
from densescale_xr.plot.ticks import add_ruler, graduate, keep_apart

_COVER = 0.8  # the opacity of a map's colours over the input
_BAR_ROOM = 1.15  # inches right of a picture, for its colour bar


def colour_bar(ax: Axes, colours: Any, extend: str = "neither", roomy: bool = False) -> Colorbar:
    """Add a bar as tall as the picture. Its width and its gap are fixed in inches."""

    def beside(*_: Any) -> Bbox:
        inch, box = ax.figure.dpi, ax.bbox
        left = box.x1 + (0.75 if roomy else 0.12) * inch
        cell = ax.get_position(original=True).height * ax.figure.bbox.height
        height = max(box.height, min(cell, 1.6 * inch))  # a thin strip still gets a legible bar
        bounds = Bbox.from_bounds(left, box.y0 + (box.height - height) / 2, 0.14 * inch, height)
        return bounds.transformed(ax.figure.transSubfigure.inverted())

    holder = ax.inset_axes((1, 0, 0.04, 1))
    holder.set_axes_locator(beside)
    return ax.figure.colorbar(colours, cax=holder, extend=extend)


def _add_image(ax: Axes, pixels: Array, grid: xr.DataArray, interpolation: str) -> AxesImage:
    (top, bottom), (left, right) = (ground.outer_edges(grid[dim]) for dim in grid.dims)
    extent = (left, right, bottom, top)
    return ax.imshow(pixels, extent=extent, origin="upper", interpolation=interpolation)


class InputPicture:
    bar_room = _BAR_ROOM

    def __init__(self, sample: xr.DataArray) -> None:
        # Channels often lie further apart than any of them varies.
        self.centred = not selection.is_spatial(sample)
        found = self._values(sample).compressed()
        tail = 1 if self.centred else 0.2
        low, high = np.percentile(found, [tail, 100 - tail]) if found.size else (0.0, 1.0)
        if low == high and found.size:
            low, high = found.min(), found.max()
        name = style.input_name(sample) + " less its median" * self.centred
        self.label = style.label(name, sample.attrs.get("units"))
        palette = colormaps["gray"].with_extremes(bad=style.MISSING)
        self.colours = ScalarMappable(Normalize(low, high), palette)

    def _values(self, data: xr.DataArray) -> Any:
        values = np.ma.masked_invalid(data.values.astype(float))
        return values - np.ma.median(values, axis=-1, keepdims=True) if self.centred else values

    def pixels(self, data: xr.DataArray) -> Array:
        return self.colours.to_rgba(self._values(data), bytes=True)

    def draw(self, ax: Axes, plane: xr.Dataset, data: Any) -> Axes:
        self.image = _add_image(ax, self.pixels(data), data, "antialiased")
        ground.lay_out(ax, schema.leading(plane))
        self.marks = [] if self.centred else ground.add_scale_bar(ax, plane)
        style.set_title(ax, "Input")
        bar = colour_bar(ax, self.colours, "both")
        bar.set_label(self.label)
        keep_apart(bar.ax.yaxis)
        if not np.isfinite(data.values).all():
            style.legend_above(ax, [style.legend_entry("missing", style.MISSING)])
        return ax

    def show(self, plane: xr.Dataset, data: Any) -> list[Artist]:
        self.image.set_data(self.pixels(data))
        return [self.image, *self.marks]


class MapPicture:
    """A map in colour. `dense_scales` draws weak points pale, and `waves` doubtful ones grey."""

    def __init__(
        self,
        sample: xr.Dataset,
        quantity: Quantity,
        fade: bool = True,
        backdrop: InputPicture | None = None,
        with_directions: bool = True,
        with_scale_bar: bool = True,
    ) -> None:
        self.quantity, self.fade = quantity, fade and not quantity.is_evidence
        self.vouched, self.spatial = schema.flags_vouch(sample), selection.is_spatial(sample)
        self.backdrop = backdrop if self.spatial else None
        self.with_directions = with_directions and self.spatial and "direction" in sample
        self.with_scale_bar = with_scale_bar and self.spatial
        self.rulers = quantity.ruler(sample), quantity.second_ruler(sample)
        labels = 0.6 * (self.rulers[1] is not None) + 0.2 * bool(self.rulers[0].note)
        self.bar_room = _BAR_ROOM + labels
        self.strong = None if self.vouched else trust.strong_magnitude(sample)
        limits, circle = quantity.limits(sample), schema.circle(quantity.name, sample)
        self.cyclic = bool(circle and np.isclose(np.ptp(limits), np.ptp(circle), rtol=0.01))
        palette = style.MAGNITUDE_COLOURS if quantity.is_evidence else style.SCALE_COLOURS
        norm = (Normalize if quantity.is_linear else LogNorm)(*limits)
        self.colours = ScalarMappable(norm, style.ANGLE_COLOURS if self.cyclic else palette)

    def _pixels(self, plane: xr.Dataset) -> Array:
        values = self.quantity.values(plane)
        if self.cyclic:
            low, high = self.colours.get_clim()
            values = low + (values - low) % (high - low)
        pixels, blank = self.colours.to_rgba(values), np.isnan(values)
        if self.fade and self.vouched:
            blank |= ~trust.trusted(plane)
        elif self.fade:  # towards white, whatever lies behind the axes
            share = trust.opacity(plane, self.strong)[..., None]
            pixels = 1 - share * (1 - pixels)
        pixels[blank] = to_rgba(style.UNTRUSTED if self.vouched else style.NO_ESTIMATE)
        if self.backdrop:
            pixels[..., 3] = np.where(blank, 0.45, _COVER)
        if self.vouched:
            pixels[trust.bits(plane) & int(Flag.MISSING) > 0] = to_rgba(style.MISSING)
        return np.rint(255 * pixels).astype(np.uint8)

    def _legend(self, plane: xr.Dataset) -> list[Any]:
        if self.vouched:
            words = "grey: not trusted" if self.fade else "grey: no estimate"
            return [style.legend_entry(words, style.UNTRUSTED)]
        if self.quantity.is_evidence:
            return []
        faded = [style.legend_entry("pale: weak", "#c7e3e2")] if self.fade else []
        return [*faded, style.legend_entry("no estimate", style.NO_ESTIMATE)]

    def draw(self, ax: Axes, plane: xr.Dataset, data: Any, colorbar: bool = True) -> Axes:
        grid, entries = schema.leading(plane), self._legend(plane)
        if self.backdrop:
            self.under = _add_image(ax, self.backdrop.pixels(data), data, "antialiased")
        self.image = _add_image(ax, self._pixels(plane), grid, "nearest")  # a blend is no scale
        ground.lay_out(ax, grid)
        self.directions = Directions(ax, plane, self.fade) if self.with_directions else None
        if self.directions:
            entries.insert(0, self.directions.legend_entry())
        self.marks = ground.add_scale_bar(ax, plane) if self.with_scale_bar else []
        style.set_title(ax, self.quantity.title)
        if colorbar:
            extend = "neither" if self.cyclic else "both"
            bar = colour_bar(ax, self.colours, extend, roomy=self.rulers[1] is not None)
            ruler = self.rulers[0]
            if ruler.note and self.spatial:
                ruler = replace(ruler, note=ground.bearings(ax))
            graduate(bar.ax.yaxis, ruler)
            add_ruler(bar.ax, "left", self.rulers[1])
            style.legend_above(ax, entries)
        return ax

    def show(self, plane: xr.Dataset, data: Any) -> list[Artist]:
        self.image.set_data(self._pixels(plane))
        if self.backdrop:
            self.under.set_data(self.backdrop.pixels(data))
        below = [self.under] if self.backdrop else []
        above = [self.directions.show(plane)] if self.directions else []
        return [*below, self.image, *above, *self.marks]
