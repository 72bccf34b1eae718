"""The explorer's controls, on ipywidgets, and its canvas, on ipympl."""

from __future__ import annotations

import html
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import ipywidgets
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from densescale_xr.errors import DensescaleError
from densescale_xr.explorer.view import View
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


def _markup(lines: list[str]) -> str:
    text = "<br>".join(html.escape(line, quote=False) for line in lines)
    return f'<div class="tex2jax_ignore mathjax_ignore" style="line-height: 1.5">{text}</div>'


class Explorer(ipywidgets.VBox):
    def __init__(self, maps: xr.Dataset, data: Any) -> None:
        self.figure = Figure(figsize=(9.5, 7.2), layout="constrained")
        self.point: xr.Dataset | None = None
        self._changing = False
        self._view = view = View(maps, data, self.figure)
        view.draw_maps()

        canvas = _widget_canvas(self.figure)
        canvas.mpl_connect("button_press_event", self._on_click)
        self.status = ipywidgets.HTML(layout={"min_height": "6em"})  # so the figure stays put
        self.controls: dict[str, Any] = {}
        self._sliders: dict[Hashable, Any] = {}
        row = ipywidgets.HBox([*self._make_controls()], layout={"flex_flow": "row wrap"})
        self._show_sliders()
        self._refresh(with_maps=False)
        super().__init__([row, self.status, canvas])

    def _control(self, name: str, widget: Any, apply: Callable[[Any], None]) -> Any:
        """Register `widget`, so that each new value is applied and the figure drawn once."""

        def changed(change: Any) -> None:
            outermost, self._changing = not self._changing, True
            apply(change["new"])  # which may move other controls
            if outermost:
                self._changing = False
                self._refresh(with_maps=True)

        self.controls[name] = widget
        widget.observe(changed, "value")
        return widget

    def _make_controls(self) -> Iterator[Any]:
        view, choice = self._view, ipywidgets.Dropdown
        if view.shown:
            names = choice(options=view.names, description="map")
            yield self._control("map", names, partial(setattr, view, "name"))
            spans = [(view.span_in_words(span), span) for span in view.spans]
            window = choice(options=spans, value=view.span, description="window")
            yield self._control("span", window, self._set_span)
        if view.is_plane and "rank" in view.maps.dims:
            ranks = [(str(rank), n) for n, rank in enumerate(view.maps["rank"].values)]
            rank = choice(options=ranks, description="rank")
            yield self._control("rank", rank, partial(setattr, view, "rank"))
        for dim in selection.long_dims(view.maps, ["rank"]):
            yield self._chooser(dim)
        if view.is_plane:
            hold = ipywidgets.Checkbox(description="hold the colours", indent=False)
            yield self._control("hold", hold, partial(setattr, view, "holds_colours"))

    def _chooser(self, dim: Hashable) -> Any:
        view, name = self._view, f"along {dim}"
        labels, index = view.maps[dim], view.indices[dim]
        move = partial(view.indices.__setitem__, dim)
        if dim not in ("t", "y", "x", *view.shown) and labels.size <= _MOST_CHOICES:
            names = [(selection.reading(label), k) for k, label in enumerate(labels)]
            choice = ipywidgets.Dropdown(options=names, value=index, description=str(dim))
            return self._control(name, choice, move)
        slider = ipywidgets.IntSlider(
            index, max=labels.size - 1, description=str(dim), continuous_update=False, readout=False
        )
        reading = ipywidgets.HTML(layout={"min_width": "8em"})
        ipywidgets.dlink(
            (slider, "value"), (reading, "value"), lambda k: _markup([selection.reading(labels[k])])
        )
        self._sliders[dim] = ipywidgets.HBox([self._control(name, slider, move), reading])
        return self._sliders[dim]

    def _show_sliders(self) -> None:
        for dim in self._view.shown:
            is_whole = self._view.span >= self._view.maps.sizes[dim]
            self._sliders[dim].layout.display = "none" if is_whole else None

    def _set_span(self, span: int) -> None:
        """A wider window keeps its middle. A narrower one closes in on a click that it shows."""
        view = self._view
        closes_in, view.span = span < view.span and view.sees_click, span
        self._show_sliders()
        for dim, index in view.clicked.items() if closes_in else ():
            self.controls[f"along {dim}"].value = index

    def _on_click(self, event: Any) -> None:
        if event.inaxes in self._view.panels:
            self._view.click(event.xdata, event.ydata)
            self._refresh(with_maps=False)

    def _refresh(self, with_maps: bool) -> None:
        view = self._view
        try:
            if with_maps:
                view.draw_maps()
            self.point = view.point()
            lines = view.invitation() if self.point is None else view.draw_point(self.point)
        except (DensescaleError, OSError) as error:  # a callback's traceback goes to a hidden log
            lines = [str(error)]
        self.status.value = _markup(lines)
        self.figure.canvas.draw_idle()
