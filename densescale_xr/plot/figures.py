"""The whole figure that suits some maps."""

from __future__ import annotations

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from densescale_xr.plot import inputs, selection, spectra, style, summaries, traces, wave_lines
from densescale_xr.plot.channels import draw_channels
from densescale_xr.plot.planes import plane_dims
from densescale_xr.plot.quantities import NamedLimits, Names, Quantity, chosen_quantities
from densescale_xr.plot.selection import Time
from densescale_xr.plot.sheets import MOST_CHANNELS, PictureSheet, Sheet, add_heading
from densescale_xr.schema import Role


def _draw_traces(
    figure: Figure,
    sheet: Sheet,
    quantities: list[Quantity],
    maps: xr.Dataset,
    data: xr.DataArray | None,
    fade: bool,
    resize: bool,
) -> list[Axes]:
    (along,), columns = sheet.shown, len(sheet.cases)
    shown = None if data is None else sheet.narrowed(inputs.opened(data, maps))
    lines = summaries.summary(sheet.narrowed(maps), along)
    heights = [1.0] * (data is not None)
    heights += [1.9 if q is quantities[0] or q.role is Role.SCALE else 1.1 for q in quantities]
    if resize:
        figure.set_size_inches(max(9, 6.5 * columns), 1 + 1.55 * sum(heights))
    grid = figure.subplots(len(heights), columns, sharex=True, squeeze=False, height_ratios=heights)
    for case, column in zip(sheet.cases, grid.T, strict=True):
        line, panels = traces.shown_line(lines.isel(case)), iter(column)
        if shown is not None:
            traces.draw_input(next(panels), shown.isel(case), along)
        for quantity in quantities:
            spectrum = wave_lines.contrast(selection.numbered(maps).isel(case), data, quantity)
            traces.draw_trace(next(panels), line, quantity, fade, spectrum)
        sheet.name_case(column[0], line)
        figure.align_ylabels(column)
        for ax in column[:-1]:
            ax.set_xlabel("")
    add_heading(figure, sheet.heading(lines))
    return list(grid.T.flat)


def _draw_spectra(figure: Figure, maps: xr.Dataset, data: xr.DataArray, resize: bool) -> list[Axes]:
    """Draw Q over scale, for maps that were pooled or cut to a single point."""
    sheet = Sheet(maps, ())
    if resize:
        figure.set_size_inches(6.5, 0.4 + 4 * len(sheet.cases))
    axes = list(figure.subplots(len(sheet.cases), squeeze=False).flat)
    for case, ax in zip(sheet.cases, axes, strict=True):
        spectra.spectrum(maps.isel(case), data, ax=ax)
        ax.set_title(style.plain(selection.place(maps.isel(case), sheet.extra)), loc="left")
    add_heading(figure, sheet.heading(maps))
    return axes


def _load(sheet: Sheet, labelled: Any) -> Any:
    """Compute all that the sheet shows, in one pass over the blocks."""
    return selection.thinned(sheet.narrowed(labelled), sheet.shown, selection.MOST_PIXELS).compute()


def draw_overview(
    figure: Figure,
    maps: xr.Dataset,
    data: Any,
    t: Time,
    quantities: list[Quantity],
    fade: bool,
    resize: bool,
) -> list[Axes]:
    data = None if data is None else inputs.whole(data, maps)
    frame = selection.at_frame(maps, t)
    if all(frame.sizes.get(dim, 1) == 1 for dim in "tyx"):
        if data is not None:
            return _draw_spectra(figure, selection.numbered(frame), data, resize)
        if carried := selection.long_dims(frame, ["rank"]):
            return draw_channels(figure, frame, carried[0], quantities, fade, resize)
    spatial = selection.is_spatial(frame)
    sheet = Sheet(frame, "yx" if spatial else [selection.line_dim(frame)])
    if not spatial and sheet.total <= MOST_CHANNELS:
        return _draw_traces(figure, sheet, quantities, frame, data, fade, resize)
    if not spatial:
        sheet = Sheet(frame, plane_dims(frame), most=1)
    data = None if data is None else _load(sheet, inputs.opened(data, frame))
    frame = _load(sheet, selection.strongest(frame))
    axes = PictureSheet(sheet, quantities, frame, data, fade).draw(figure, frame, data, resize)
    add_heading(figure, sheet.heading(frame))
    return axes


def overview(
    maps: xr.Dataset,
    *,
    data: Any = None,
    t: Time = None,
    quantities: Names = None,
    limits: NamedLimits = None,
    fade: bool = True,
    figure: Figure | None = None,
) -> list[Axes]:
    """The input and its maps, laid out to suit them.

    Parameters
    ----------
    data
        The input of the maps, or anything that `read` makes it from. Without it, neither the
        input nor Q is shown.
    t
        The time of a video's frame, by default the middle one; or a range of time, as a pair or
        a slice, in which None leaves an end open.
    quantities
        Names of maps, or "wavelength", "period" and "frequency". By default each σ of
        `dense_scales`, or the wavelength, period and speed of `waves`.
    limits
        Of the first quantity, as (low, high) in the maps' units; or a mapping from names to those.
    fade
        Set apart what is weak or not trusted.
    figure
        An empty figure to draw into. By default pyplot makes one of a fitting size.

    Returns
    -------
    list of Axes
        Channel by channel: the input, each quantity, and the magnitude of `dense_scales`.
    """
    chosen = chosen_quantities(maps, quantities, limits)
    if figure is not None:
        return draw_overview(figure, maps, data, t, chosen, fade, resize=False)
    import matplotlib.pyplot as plt

    figure = plt.figure(layout="constrained")
    try:
        return draw_overview(figure, maps, data, t, chosen, fade, resize=True)
    except BaseException:
        plt.close(figure)
        raise
