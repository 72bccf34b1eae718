"""What the explorer says of a point: its values, and why it is not trusted."""

from __future__ import annotations

import numpy as np
import xarray as xr

from densescale_xr import schema
from densescale_xr.flags import Flag
from densescale_xr.plot import selection, trust
from densescale_xr.plot.quantities import Quantity, offered

_QUOTED = "“{}”".format  # how a remedy spells an option
FIRST_FRAME = (
    "This is the first moment of the input. Causal filters look only at the past, so they have "
    "seen no change yet. Step forward in time."
)


def _values(point: xr.Dataset) -> str:
    quantities = [Quantity(name) for name in offered(point)]
    if not np.isfinite(quantities[0].values(point)):
        return "no estimate"
    found = ((quantity, float(quantity.values(point))) for quantity in quantities)
    return ", ".join(q.ruler(point).spoken(value) for q, value in found if np.isfinite(value))


def _reasons(point: xr.Dataset, peaks: dict[str, float], is_first: bool) -> list[str]:
    bits = int(trust.bits(point).flat[0])
    if bits == trust.MASKED:
        return ["This point was masked out of the maps. Explore the whole maps to see why."]
    if is_first and bits & Flag.FLAT:
        return [FIRST_FRAME]
    if not bits:
        return ["Trusted: no flags." if schema.flags_vouch(point) else "No flags."]
    sentences = {
        flag: f"{flag.reason} {schema.remedy(flag, point, _QUOTED)} (flag {flag.name})"
        for flag in Flag
        if bits & flag
    }
    if not (peaks and bits & (Flag.WEAK | Flag.BEYOND_RANGE)):
        return list(sentences.values())
    if Flag.WEAK in sentences:  # of a lesser maximum, which alone lay in the range
        sentences[Flag.WEAK] = "What lies within the range could be noise. (flag WEAK)"
    where = " and ".join(Quantity(name).ruler(point).spoken(at) for name, at in peaks.items())
    beyond = Flag.BEYOND_RANGE
    remedy = "" if beyond in sentences else schema.remedy(beyond, point, _QUOTED)
    outside = f"Q is highest outside the range searched, near {where}. {remedy}"
    return [outside.strip(), *sentences.values()]


def description(point: xr.Dataset, peaks: dict[str, float], is_first: bool) -> list[str]:
    """Lines of plain text. `peaks` says where Q peaks, by map, if that is outside the range."""
    place = selection.place(point) or "The whole input"
    if "rank" in point.dims:
        ranks = enumerate(point["rank"].values)
        lines = [f"{place}:", *(f"rank {rank}: {_values(point.isel(rank=n))}" for n, rank in ranks)]
    else:
        lines = [f"{place}: {_values(point)}"]
    return [*lines, *_reasons(point, peaks, is_first)]
