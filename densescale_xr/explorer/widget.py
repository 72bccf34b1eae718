"""The explorer's controls, on ipywidgets, and its canvas, on ipympl."""

from __future__ import annotations

import html
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import ipywidgets
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from densescale_xr.errors import DensescaleError
from densescale_xr.explorer.view import View, description
from densescale_xr.plot import selection

_MOST_CHOICES = 500  # for a list; more get a slider


def _widget_canvas(figure: Figure) -> Any:
    backend = matplotlib.get_backend()
    from ipympl.backend_nbagg import Canvas, FigureManager

    if matplotlib.get_backend() != backend:  # the import took over the user's other figures
        matplotlib.use(backend)
    canvas = FigureManager(Canvas(figure), 0).canvas
    canvas.header_visible = canvas.footer_visible = canvas.toolbar_visible = False
    return canvas


class Explorer(ipywidgets.VBox):
    def __init__(self, maps: xr.Dataset, data: Any) -> None:
        self.figure = Figure(figsize=(9.5, 6.5), layout="constrained")
        self.point: xr.Dataset | None = None
        self._changing = False
        self._view = view = View(maps, data, self.figure)
        view.draw_maps()

        canvas = _widget_canvas(self.figure)
        canvas.mpl_connect("button_press_event", self._on_click)
        self.status = ipywidgets.HTML("Click a point to see its values.")
        self.controls = {
            "map": ipywidgets.Dropdown(options=view.names, description="map"),
            "span": ipywidgets.Dropdown(
                options=[(f"{span:,} samples", span) for span in view.spans],
                value=view.span,
                description="window",
            ),
        }
        self._follow("map", partial(setattr, view, "name"))
        self._follow("span", self._set_span)
        for dim in selection.long_dims(view.maps, ["rank"]):
            self.controls[f"along {dim}"] = self._chooser(dim)
            self._follow(f"along {dim}", partial(view.indices.__setitem__, dim))
        self._set_span(view.span)
        row = ipywidgets.HBox([*self.controls.values()], layout={"flex_flow": "row wrap"})
        super().__init__([row, self.status, canvas])

    def _chooser(self, dim: Hashable) -> Any:
        labels, index = self._view.maps[dim], self._view.indices[dim]
        if dim not in ("t", "y", "x") and labels.size <= _MOST_CHOICES:
            names = [(selection.reading(label), k) for k, label in enumerate(labels)]
            return ipywidgets.Dropdown(options=names, value=index, description=str(dim))
        return ipywidgets.IntSlider(
            index, max=labels.size - 1, description=f"{dim} index", continuous_update=False
        )

    def _set_span(self, span: int) -> None:
        """A narrower window closes in on the point clicked."""
        view = self._view
        view.span = span
        for dim in view.shown:
            slider = self.controls[f"along {dim}"]
            slider.layout.display = "none" if span >= view.maps.sizes[dim] else None
            slider.value = view.clicked.get(dim, view.indices[dim])

    def _follow(self, name: str, apply: Callable[[Any], None]) -> None:
        def changed(change: Any) -> None:
            outermost, self._changing = not self._changing, True
            apply(change["new"])  # which may move other controls
            if outermost:
                self._changing = False
                self._refresh(with_maps=True)

        self.controls[name].observe(changed, "value")

    def _on_click(self, event: Any) -> None:
        if event.inaxes in self._view.panels:
            self._view.click(event.xdata, event.ydata)
            self._refresh(with_maps=False)

    def _refresh(self, with_maps: bool) -> None:
        try:
            if with_maps:
                self._view.draw_maps()
            if (point := self._view.point()) is not None:
                self._view.draw_point(point)
                self.point, self.status.value = point, html.escape(description(point))
        except (DensescaleError, OSError) as error:  # a callback's traceback goes to a hidden log
            self.status.value = html.escape(str(error))
        self.figure.canvas.draw_idle()
