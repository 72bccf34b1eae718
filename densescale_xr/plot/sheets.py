"""Where the panels of a figure go."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from densescale_xr import schema
from densescale_xr.plot import ground, selection, style, trust
from densescale_xr.plot.pictures import InputPicture, MapPicture
from densescale_xr.plot.quantities import Quantity
from densescale_xr.schema import Role

MOST_CHANNELS = 4  # that get panels of their own
_SIDE, _LEFT, _BELOW, _ABOVE, _HEADING = 3.6, 0.8, 0.55, 0.6, 0.3  # inches
_LETTER = 0.09  # of the heading, in inches

Case = dict[Hashable, int]  # one channel: an index along each dimension that is not drawn
Picture = InputPicture | MapPicture


class Sheet:
    """Lays out the panels of the first few channels, or whatever else the maps carry."""

    def __init__(
        self, maps: xr.Dataset, shown: Sequence[Hashable], most: int = MOST_CHANNELS
    ) -> None:
        self.shown = tuple(shown)
        self.extra = selection.long_dims(maps, (*shown, "rank"))
        self.total = math.prod(maps.sizes[dim] for dim in self.extra)
        indices = islice(product(*(range(maps.sizes[dim]) for dim in self.extra)), most)
        self.cases: list[Case] = [dict(zip(self.extra, index, strict=True)) for index in indices]
        self.source = style.plain(maps.attrs.get("source", ""))

    def narrowed(self, labelled: selection.Labelled) -> selection.Labelled:
        ends = {dim: slice(max(case[dim] for case in self.cases) + 1) for dim in self.extra}
        kept = selection.numbered(labelled).isel(ends)
        return selection.only(kept, ("rank", *self.extra, *self.shown))

    def heading(self, maps: xr.Dataset) -> str:
        left_out = self.total > len(self.cases)
        names = style.plain(" × ".join(map(str, self.extra)))
        note = f"{names}: the first {len(self.cases)} of {self.total}" if left_out else ""
        parts = [self.source, ground.system_name(maps), style.plain(selection.place(maps)), note]
        cells = {dim: size for dim in "tyx" if (size := selection.cell_size(maps, dim)) > 1}
        if cells:
            parts.append(f"{' × '.join(cells)} pooled by {' × '.join(map(str, cells.values()))}")
        if schema.flags_vouch(maps):
            parts.append(trust.verdict(maps))
        elif not np.isfinite(schema.leading(maps).values).any():
            parts.append("no estimate anywhere")
        if schema.LENGTHS["s"] in maps and "z" in maps.coords:
            parts.append("slices analysed one by one: a tilted wave reads too long")
        return ", ".join(filter(None, parts))

    def name_case(self, ax: Axes, one: xr.Dataset) -> None:
        if self.extra:
            name = style.plain(selection.place(one, self.extra))
            style.set_title(ax, f"{name}\n{ax.get_title('left')}".strip())


class PictureSheet:
    """Pictures of the input and the maps, with colours fixed by samples of them."""

    def __init__(
        self,
        sheet: Sheet,
        quantities: list[Quantity],
        maps: xr.Dataset,
        data: xr.DataArray | None,
        fade: bool,
    ) -> None:
        self.sheet = sheet
        self.pictures: list[tuple[Case, Picture]] = []
        names = [quantity.name for quantity in quantities]
        marked = next((name for name in ("direction", "speed") if name in names), names[0])
        for case in sheet.cases:  # channels share the colours of scale, and of nothing else
            shown = None if data is None else InputPicture(data.isel(case))
            self.pictures += [(case, shown)] if shown else []
            for quantity in quantities:
                sample = maps.isel(case) if quantity.role in (Role.WEIGHT, Role.AMPLITUDE) else maps
                backdrop = shown if schema.flags_vouch(maps) else None
                marks = quantity.name == marked, not shown and quantity is quantities[0]
                self.pictures.append((case, MapPicture(sample, quantity, fade, backdrop, *marks)))

    def _panels(self, maps: xr.Dataset, data: Any) -> Iterator[tuple[Picture, xr.Dataset, Any]]:
        for case, picture in self.pictures:
            yield picture, maps.isel(case), None if data is None else data.isel(case)

    def _arrange(self, figure: Figure, maps: xr.Dataset, resize: bool) -> list[Axes]:
        count, cases = len(self.pictures), len(self.sheet.cases)
        if not selection.is_spatial(maps):
            if resize:
                figure.set_size_inches(11, 0.4 + 3.4 * count)
            return list(figure.subplots(count, 1, squeeze=False).flat)
        height, width = (abs(np.subtract(*ground.outer_edges(maps[dim]))) for dim in "yx")
        shape = float(np.clip(ground.stretch(maps) * height / width, 0.25, 2))
        columns = count // cases
        if cases == 1 and (count == 4 or shape < 0.5):
            columns = 2 if count == 4 else 1
        if not resize:
            return list(figure.subplots(count // columns, columns, squeeze=False).flat)

        # In inches, since layout engines let labels collide around axes of fixed aspect.
        width, height = _SIDE / math.sqrt(shape), _SIDE * math.sqrt(shape)
        bars = np.reshape([picture.bar_room for _, picture in self.pictures], (-1, columns))
        lefts = np.cumsum([0, *(_LEFT + width + bars.max(axis=0))])
        pitch = _BELOW + height + _ABOVE + 0.2 * bool(self.sheet.extra)
        size = np.array([lefts[-1], len(bars) * pitch])
        size[1] += _HEADING * math.ceil(_LETTER * (len(self.sheet.heading(maps)) + 20) / size[0])
        figure.set_layout_engine("none")
        figure.set_size_inches(*size)
        corners = product(pitch * np.arange(len(bars))[::-1] + _BELOW, lefts[:-1] + _LEFT)
        boxes = (np.array([x, y, width, height]) / np.tile(size, 2) for y, x in corners)
        return [figure.add_axes(tuple(box)) for box in boxes]

    def draw(self, figure: Figure, maps: xr.Dataset, data: Any, resize: bool) -> list[Axes]:
        axes = self._arrange(figure, maps, resize)
        for index, (picture, plane, under) in enumerate(self._panels(maps, data)):
            picture.draw(axes[index], plane, under)
            if index % (len(axes) // len(self.sheet.cases)) == 0:
                self.sheet.name_case(axes[index], plane)
        return axes

    def show(self, maps: xr.Dataset, data: Any) -> Iterator[Artist]:
        for picture, plane, under in self._panels(maps, data):
            yield from picture.show(plane, under)


def add_heading(figure: Figure, text: str) -> Text:
    """Add a title on the left, so that it stands still in a film while its time changes."""
    if figure.get_constrained_layout():
        return figure.suptitle(text, x=0.01, horizontalalignment="left", wrap=True)
    return figure.suptitle(text, x=0.01, y=1 - 0.08 / figure.get_figheight(), ha="left", wrap=True)
