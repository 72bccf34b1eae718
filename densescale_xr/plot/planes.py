"""Maps as pictures: over y and x, or over channels and time."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from densescale_xr.errors import OptionError
from densescale_xr.plot import inputs, selection, style
from densescale_xr.plot.pictures import InputPicture, MapPicture
from densescale_xr.plot.quantities import Limits, Quantity
from densescale_xr.plot.selection import Labelled, Time


def plane_dims(maps: xr.Dataset) -> tuple[Hashable, Hashable]:
    if selection.is_spatial(maps):
        return "y", "x"
    along = selection.line_dim(maps)
    others = selection.long_dims(maps, (along, "rank"))
    if not others:
        raise OptionError(f"the maps vary only along {along}; draw them with scale_trace")
    return max(others, key=lambda dim: (dim in ("y", "x"), maps.sizes[dim])), along


def _shown(labelled: Labelled, dims: tuple[Hashable, Hashable]) -> Labelled:
    return selection.thinned(selection.only(labelled, dims), dims, selection.MOST_PIXELS).compute()


def scale_map(
    maps: xr.Dataset,
    quantity: str | None = None,
    *,
    data: Any = None,
    t: Time = None,
    limits: Limits | str | None = None,
    fade: bool = True,
    directions: bool = True,
    scale_bar: bool = True,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The strongest hypothesis over y and x, or over a signal's channels and time.

    Parameters
    ----------
    quantity
        The name of a map, or "wavelength", "period" or "frequency". By default the first scale.
    data
        The input of the maps, which then shows through the colours.
    t
        The time of a video's frame, by default the middle one; or a range of time, as a pair.
    limits
        Of the colours, in the maps' units. By default those of the trusted estimates.
    fade
        Draw weak responses of `dense_scales` paler, and leave out what `waves` does not trust.
    directions, scale_bar, colorbar
        Whether to add marks of the crests or the travel of `waves`, a bar of known length, and
        the key to the colours.
    """
    chosen = Quantity.of(maps, quantity, limits)
    frame = selection.strongest(selection.at_frame(maps, t))
    dims = plane_dims(frame)
    plane = _shown(frame, dims)
    under = None if data is None else _shown(inputs.opened(data, frame), dims)
    backdrop = None if under is None else InputPicture(under)
    picture = MapPicture(plane, chosen, fade, backdrop, directions, scale_bar)
    return picture.draw(style.axes_or_new(ax), plane, under, colorbar)


def magnitude_map(
    maps: xr.Dataset,
    *,
    t: Time = None,
    limits: Limits | str | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The magnitude of `dense_scales`, with the arguments of `scale_map`."""
    look: Any = {"limits": limits, "scale_bar": False, "colorbar": colorbar}
    return scale_map(maps, "magnitude", t=t, ax=ax, **look)
