"""A video's maps as a film, under colour limits that never change."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from densescale_xr import schema
from densescale_xr.errors import OptionError
from densescale_xr.plot import inputs, selection
from densescale_xr.plot.mp4 import write_mp4
from densescale_xr.plot.quantities import Quantity
from densescale_xr.plot.sheets import PictureSheet, Sheet, add_heading
from densescale_xr.plot.style import Array
from densescale_xr.store import blocks

_MOST_PIXELS = 720
_HELD_POINTS = 2**24
_SAMPLE_FRAMES = 16
_USUAL_RATE = 25.0


def _frame_rate(maps: xr.Dataset) -> float:
    """Real time where a player can show it."""
    times = maps["t"]
    if times.attrs.get("units") != "s":
        return _USUAL_RATE
    rate = (times.size - 1) / abs(float(times[-1] - times[0]))
    return rate if 1 <= rate <= 120 else _USUAL_RATE


def _spread(count: int, most: int) -> list[int]:
    """The middles of at most `most` equal parts."""
    most = min(count, max(1, most))
    return [(2 * part + 1) * count // (2 * most) for part in range(most)]


def _frames(
    sheet: Sheet, maps: xr.Dataset, data: Any, quantities: list[Quantity], fade: bool
) -> Iterator[Array]:
    def load(slab: slice) -> list[tuple[xr.Dataset, Any]]:
        block = maps.isel(t=slab).compute().drop_indexes("t")
        under = None if data is None else data.isel(t=slab).compute().drop_indexes("t")
        steps = range(block.sizes["t"])
        return [(block.isel(t=k), None if under is None else under.isel(t=k)) for k in steps]

    # Pooled maps are smaller than their input.
    leading = schema.leading(maps)
    points = max(leading.size, 0 if data is None else data.size)
    budget = max(1, _HELD_POINTS * maps.sizes["t"] // points)  # in frames
    slabs = blocks.slabs(leading, "t", budget // 8 * leading.size // maps.sizes["t"])
    # The slabs that settle the colours are kept for their turn, so none is computed twice.
    longest = max(slab.stop - slab.start for slab in slabs)
    held = {index: load(slabs[index]) for index in _spread(len(slabs), budget // longest)}
    known = [frame for frames in held.values() for frame in frames]
    planes, unders = zip(*(known[k] for k in _spread(len(known), _SAMPLE_FRAMES)), strict=True)
    del known

    figure = Figure(dpi=100)
    canvas = FigureCanvasAgg(figure)
    sample: Any = xr.concat(planes, "t", data_vars="all")
    under: Any = None if data is None else xr.concat(unders, "t")
    pictures = PictureSheet(sheet, quantities, sample, under, fade)
    pictures.draw(figure, planes[0], unders[0], resize=True)
    heading = add_heading(figure, "")
    for artist in (heading, *pictures.show(planes[0], unders[0])):
        artist.set_visible(False)
    canvas.draw()
    backdrop = canvas.copy_from_bbox(figure.bbox)
    for index, slab in enumerate(slabs):
        for plane, under in held.pop(index) if index in held else load(slab):
            canvas.restore_region(backdrop)
            heading.set_text(sheet.heading(plane))
            for artist in (heading, *pictures.show(plane, under)):
                artist.set_visible(True)
                figure.draw_artist(artist)
            yield np.asarray(canvas.buffer_rgba())[..., :3]


def animate(
    maps: xr.Dataset, path: Path, data: Any, quantities: list[Quantity], fade: bool
) -> None:
    if selection.is_spatial(maps) and maps.sizes.get("t") == 1:
        raise OptionError(
            "these maps have a single frame, so cannot be animated; save them as .png, "
            "or pool over less time"
        )
    if not selection.is_spatial(maps) or maps.sizes.get("t", 1) < 2:
        raise OptionError("only the maps of a video can be animated; save these as .png")
    data = None if data is None else inputs.opened(data, maps)
    sheet = Sheet(maps, "tyx")
    maps = selection.thinned(sheet.narrowed(selection.strongest(maps)), "yx", _MOST_PIXELS)
    if data is not None:
        data = selection.thinned(sheet.narrowed(data), "yx", _MOST_PIXELS)
    write_mp4(path, _frames(sheet, maps, data, quantities, fade), _frame_rate(maps))
