"""Directions on a grid of marks: strokes along the crests of an image, arrows of travel."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from densescale_xr.plot import ground, style, trust
from densescale_xr.schema import travels

_STROKES, _ARROWS = 24, 16  # along the longer side


class Directions:
    def __init__(self, ax: Axes, plane: xr.Dataset, only_trusted: bool) -> None:
        self.travel, self.only_trusted = travels(plane), only_trusted
        self.stretch = ground.stretch(plane)
        spans = {dim: abs(np.subtract(*ground.outer_edges(plane[dim]))) for dim in "yx"}
        spans["y"] *= self.stretch
        pitch = max(spans.values()) / (_ARROWS if self.travel else _STROKES)
        steps = {dim: math.ceil(plane.sizes[dim] * min(1, pitch / spans[dim])) for dim in "yx"}
        self.grid = {dim: slice(step // 2, None, step) for dim, step in steps.items()}
        self.length = 0.75 * pitch
        width, length, axis_length = (3.5, 4, 3.6) if self.travel else (1, 0, 0)  # of the head
        self.marks = ax.quiver(
            *(plane[dim].values[self.grid[dim]] for dim in "xy"),
            *self._vectors(plane),
            angles="xy",
            scale_units="xy",
            scale=1,
            pivot="middle",
            units="inches",
            width=0.022 if self.travel else 0.02,
            color="white",
            edgecolor="0.1",
            linewidth=0.4,
            headwidth=width,
            headlength=length,
            headaxislength=axis_length,
        )

    def _vectors(self, plane: xr.Dataset) -> tuple[Any, Any]:
        points = plane.isel(self.grid)
        degrees = points["direction"].values + 90 * (not self.travel)  # a crest lies across it
        angle = np.ma.masked_invalid(np.radians(degrees))
        if self.only_trusted:
            angle[~trust.trusted(points)] = np.ma.masked
        return self.length * np.ma.cos(angle), self.length * np.ma.sin(angle) / self.stretch

    def legend_entry(self) -> Any:
        text, marker = ("travel", "$→$") if self.travel else ("crests", "_")
        return style.legend_entry(text, "0.1", marker)

    def show(self, plane: xr.Dataset) -> Artist:
        self.marks.set_UVC(*self._vectors(plane))
        return self.marks
