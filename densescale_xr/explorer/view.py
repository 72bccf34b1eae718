"""What the explorer shows, as indices into the maps, and how it is drawn. It knows no widgets."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from densescale_xr.explorer.words import FIRST_FRAME, description
from densescale_xr.flags import Flag
from densescale_xr.pipeline.block import as_slice
from densescale_xr.pipeline.settings import recorded_region
from densescale_xr.plot import ground, inputs, selection, style, trust
from densescale_xr.plot.channels import draw_channels
from densescale_xr.plot.figures import draw_overview
from densescale_xr.plot.planes import plane_dims
from densescale_xr.plot.quantities import Quantity, offered
from densescale_xr.plot.selection import PLACED
from densescale_xr.plot.sheets import MOST_CHANNELS
from densescale_xr.plot.spectra import draw_point
from densescale_xr.plot.ticks import keep_in_view
from densescale_xr.plot.units import handy
from densescale_xr.units import DAY

_FIRST_SPANS = {1: 2**16, 2: 1024}  # in samples, for a line and for a plane
_LEAST_SPAN = 64
_KNOTS = 2048


def _shown_dims(maps: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions to draw: two for a plane, one for a line or channels, none for a point."""
    if selection.is_spatial(maps) or sum(maps.sizes.get(d, 1) > MOST_CHANNELS for d in PLACED) > 1:
        return plane_dims(maps)
    if any(maps.sizes.get(dim, 1) > 1 for dim in PLACED):
        return (selection.line_dim(maps),)
    return tuple(sorted(selection.long_dims(maps, ["rank"]), key=maps.sizes.__getitem__)[-1:])


class View:
    def __init__(self, maps: xr.Dataset, data: Any, figure: Figure) -> None:
        self.names = offered(maps)
        self.name = self.names[0]
        self.maps = selection.numbered(maps)
        self.data = None if data is None else inputs.uncut(data, maps)
        self.shown = _shown_dims(maps)
        self.is_plane = len(self.shown) == 2
        # Along a shown dimension this is the middle of the window.
        self.indices = {dim: 0 for dim in selection.own_dims(maps) if dim != "rank"}
        self.indices |= {d: maps.sizes[d] // 2 for d in (*PLACED, *self.shown) if d in maps.dims}
        self.clicked: dict[Hashable, int] = {}
        self.rank = 0  # of a plane; a line shows all
        self.holds_colours = False

        longest = max((maps.sizes[dim] for dim in self.shown), default=1)
        first = _FIRST_SPANS[1 + self.is_plane]
        self.spans = [*(s for s in (_LEAST_SPAN * 4**k for k in range(20)) if s < longest), longest]
        self.span = longest if longest <= 2 * first else first

        rows = figure.add_gridspec(2, height_ratios=(4, 3) if self.shown else (1, 1000))
        self.upper: Any = figure.add_subfigure(rows[0])  # drawn into as a figure is
        self.lower = figure.add_subfigure(rows[1])
        self.panels: list[Axes] = []
        self._marks: list[Any] = []
        self._held: dict[str, Quantity] = {}
        self._limits: tuple[float, float] = (0, 1)

    def span_in_words(self, span: int) -> str:
        """The length of a window, in the data's units."""
        dim = max(self.shown, key=self.maps.sizes.__getitem__)
        if dim not in PLACED:
            return f"{span:,} of {self.maps.sizes[dim]:,}"
        labels = self.maps[dim]
        step = abs(np.diff(ground.plotted(labels.variable[:2]))[0])
        if labels.dtype.kind in "MO":  # dates are plotted in days
            return handy(span * step * DAY, "s")
        counted = self.maps.attrs.get("units_t" if dim == "t" else "units_s", "sample")
        units = "s" if labels.dtype.kind == "m" else labels.attrs.get("units", counted)
        return handy(span * step, units)

    def _window(self, dim: Hashable) -> range:
        size = self.maps.sizes[dim]
        start = max(0, min(self.indices[dim] - self.span // 2, size - self.span))
        return range(size)[start : start + self.span]

    @property
    def sees_click(self) -> bool:
        return all(index in self._window(dim) for dim, index in self.clicked.items())

    def _places(self, dim: Hashable) -> tuple[Any, Any]:
        """Evenly spread indices of the window along `dim`, and their positions on the axis."""
        window = self._window(dim)
        knots = np.unique(np.linspace(window[0], window[-1], _KNOTS).astype(int))
        if dim not in PLACED:
            return knots, knots - window[0]
        return knots, ground.plotted(self.maps[dim].variable[knots])

    def _quantity(self, part: xr.Dataset) -> Quantity:
        """The colours suit the frame, unless they are held at those of an earlier one."""
        if not (self.holds_colours and self.is_plane):
            self._held.clear()
        elif self.name not in self._held:
            frame = selection.thinned(part, self.shown, selection.MOST_PIXELS).compute()
            if trust.trusted(frame).any():
                self._held[self.name] = Quantity(self.name, Quantity(self.name).limits(frame))
        return self._held.get(self.name, Quantity(self.name))

    def draw_maps(self) -> None:
        if not self.shown:
            return
        windows = {dim: as_slice(self._window(dim)) for dim in self.shown}
        part = self.maps.isel(self.indices | windows)
        if self.is_plane:
            part = part.isel(rank=self.rank, missing_dims="ignore")
        if self.span <= 2 * _FIRST_SPANS[len(self.shown)]:
            part = part.compute()
        self.upper.clear()
        self.panels, self._marks = [], []
        chosen = [self._quantity(part)]
        if self.shown[-1] in PLACED:
            self.panels = draw_overview(self.upper, part, self.data, None, chosen, True, False)
        else:
            self.panels = draw_channels(self.upper, part, self.shown[0], chosen, True, False)
        self._limits = self.panels[-1].get_ylim()

    def click(self, x: float, y: float) -> None:
        for dim, at in zip(self.shown[::-1], (x, y), strict=False):
            knots, places = self._places(dim)
            order = np.argsort(places)
            self.clicked[dim] = round(np.interp(at, places[order], knots[order]))

    def point(self) -> xr.Dataset | None:
        chosen = self.clicked or not self.shown
        return self.maps.isel(self.indices | self.clicked).compute() if chosen else None

    def _is_first(self) -> bool:
        """Whether the time that is chosen is the first that causal filters have seen."""
        attrs, index = self.maps.attrs, (self.indices | self.clicked).get("t")
        begins = "region" not in attrs or 0 in recorded_region(attrs).get("t", ())
        return attrs.get("temporal") == "causal" and index == 0 and begins

    def invitation(self) -> list[str]:
        """What is said before any click."""
        is_blank = self.is_plane and "t" not in self.shown and self._is_first()
        return [FIRST_FRAME if is_blank else "Click a point to see its values."]

    def _mark(self, point: xr.Dataset) -> None:
        for mark in self._marks:
            mark.remove()
        self._marks = []
        if not (self.clicked and self.sees_click):
            return
        at = [np.interp(self.clicked[dim], *self._places(dim)) for dim in self.shown[::-1]]
        look: Any = {"color": style.WAVE_COLOURS[0], "markeredgecolor": "white", "zorder": 5}
        for ax in self.panels:
            if self.is_plane:
                self._marks += ax.plot(*at, "o", **look)
            else:
                self._marks.append(ax.axvline(at[0], color="0.1", linewidth=0.8))
        if not self.is_plane:
            ax, values = self.panels[-1], np.ravel(Quantity(self.name).values(point))
            ax.set_ylim(self._limits)
            for value in values[values > (0 if ax.get_yscale() == "log" else -np.inf)]:
                keep_in_view(ax.yaxis, value)
                self._marks += ax.plot(at[0], value, "o", **look)

    def draw_point(self, point: xr.Dataset) -> list[str]:
        """Mark the point and draw its Q. Returns the lines of text that describe it."""
        self._mark(point)
        self.lower.clear()
        peaks, bits = {}, int(trust.bits(point).flat[0])
        if self.data is not None and not bits & (Flag.MISSING | Flag.FLAT):
            peaks = draw_point(self.lower.add_subplot(), point, self.data)
        elif self.data is not None:
            why = "the data is missing" if bits & Flag.MISSING else "nothing has varied"
            self.lower.text(0.5, 0.5, f"There is no Q to draw: {why} here.", ha="center")
        return description(point, peaks, self._is_first())
