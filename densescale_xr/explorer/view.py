"""What the explorer shows, as indices into the maps, and how it is drawn. It knows no widgets."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from densescale_xr.flags import Flag
from densescale_xr.plot import ground, inputs, selection, style, trust
from densescale_xr.plot.figures import draw_overview
from densescale_xr.plot.planes import plane_dims
from densescale_xr.plot.quantities import Quantity, offered
from densescale_xr.plot.sheets import MOST_CHANNELS
from densescale_xr.plot.spectra import spectrum

_FIRST_SPANS = {1: 2**16, 2: 1024}  # in samples, for a line and for a plane
_LEAST_SPAN = 64
_KNOTS = 2048


class View:
    def __init__(self, maps: xr.Dataset, data: Any, figure: Figure) -> None:
        self.names = offered(maps)
        self.name = self.names[0]
        self.maps = selection.numbered(maps)
        self.data = None if data is None else inputs.whole(data, maps)
        placed = [dim for dim in "tyx" if maps.sizes.get(dim, 1) > MOST_CHANNELS]
        plane = selection.is_spatial(maps) or len(placed) > 1
        self.shown = plane_dims(maps) if plane else (selection.line_dim(maps),)
        # Along a shown dimension this is the middle of the window.
        self.indices = {dim: 0 for dim in selection.own_dims(maps) if dim != "rank"}
        self.indices |= {dim: maps.sizes[dim] // 2 for dim in "tyx" if dim in maps.dims}
        self.clicked: dict[Hashable, int] = {}

        longest, first = max(maps.sizes[dim] for dim in self.shown), _FIRST_SPANS[len(self.shown)]
        self.spans = [*(s for s in (_LEAST_SPAN * 4**k for k in range(20)) if s < longest), longest]
        self.span = longest if longest <= 2 * first else first

        rows = figure.add_gridspec(2, height_ratios=(3, 2))
        self.upper: Any = figure.add_subfigure(rows[0])  # drawn into as a figure is
        self.lower = figure.add_subfigure(rows[1])
        self.panels: list[Axes] = []
        self._marks: list[Any] = []
        self._quantities: dict[str, Quantity] = {}

    def _window(self, dim: Hashable) -> range:
        size = self.maps.sizes[dim]
        start = max(0, min(self.indices[dim] - self.span // 2, size - self.span))
        return range(size)[start : start + self.span]

    def _places(self, dim: Hashable) -> tuple[Any, Any]:
        """Some indices of the window, and where they are drawn."""
        window = self._window(dim)
        knots = np.unique(np.linspace(window[0], window[-1], _KNOTS).astype(int))
        return knots, ground.plotted(self.maps[dim].variable[knots])

    def _quantity(self, part: xr.Dataset) -> Quantity:
        """A video's colours stay those of the first frame that had estimates."""
        quantity = self._quantities.get(self.name, Quantity(self.name))
        if selection.is_spatial(part) and "t" in self.indices and not quantity.given:
            frame = selection.thinned(selection.strongest(part), "yx", _FIRST_SPANS[2]).compute()
            if trust.trusted(frame).any():
                quantity = replace(quantity, given=quantity.limits(frame))
                self._quantities[self.name] = quantity
        return quantity

    def draw_maps(self) -> None:
        windows = {dim: self._window(dim) for dim in self.shown}
        part = self.maps.isel(
            self.indices | {d: slice(w.start, w.stop) for d, w in windows.items()}
        )
        if self.span <= 2 * _FIRST_SPANS[len(self.shown)]:
            part = part.compute()
        self.upper.clear()
        self.panels, self._marks = [], []
        chosen = [self._quantity(part)]
        self.panels = draw_overview(self.upper, part, self.data, None, chosen, True, resize=False)

    def click(self, x: float, y: float) -> None:
        for dim, at in zip(self.shown[::-1], (x, y), strict=False):
            knots, places = self._places(dim)
            order = np.argsort(places)
            self.clicked[dim] = round(np.interp(at, places[order], knots[order]))

    def point(self) -> xr.Dataset | None:
        return self.maps.isel(self.indices | self.clicked).compute() if self.clicked else None

    def draw_point(self, point: xr.Dataset) -> None:
        for mark in self._marks:
            mark.remove()
        self._marks = []
        if all(index in self._window(dim) for dim, index in self.clicked.items()):
            at = [np.interp(self.clicked[dim], *self._places(dim)) for dim in self.shown[::-1]]
            for ax in self.panels:
                if len(at) == 1:
                    self._marks.append(ax.axvline(at[0], color="0.1", linewidth=0.8))
                else:
                    look: Any = {"color": style.WAVE_COLOURS[0], "markeredgecolor": "white"}
                    self._marks += ax.plot(*at, "o", **look)
        self.lower.clear()
        if self.data is not None:
            spectrum(point, self.data, ax=self.lower.add_subplot())


def description(point: xr.Dataset) -> str:
    """The place, each value with its units, and the flags."""
    best, values = selection.strongest(point), []
    for name in offered(point):
        quantity = Quantity(name)
        if np.isfinite(value := float(quantity.values(best))):
            ruler = quantity.ruler(point)
            title, _, units = ruler.label.removesuffix(")").partition(" (")
            values.append(f"{title} {ruler.reading(value):.4g} {units}".strip())
    flags = Flag(int(best["flags"]))
    state = f"flagged {str(flags.name).replace('|', ', ')}" if flags else "no flags"
    return f"{selection.place(point)}: {', '.join(values) or 'no estimate'}; {state}"
