"""Numbers that are probably no readings. They are pointed out, and never removed unasked."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import warn
from densescale_xr.readers.formats.table.cells import Column
from densescale_xr.readers.request import Request, listed, written

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 10) for part in range(5)]
_USUAL = np.array(
    [
        *_NINES,
        *(-value for value in _NINES),
        *(-9.9, -9.99, -9.999, -999.25, -888, -8888, 8888, -7777, -6999, 6999, -7999, 7999),
        *(-32768, -32767, 32767, 65535, -(2**31), 2**31 - 1),
    ]
)
_HUGE = 1e20  # and beyond: overloads, and the fill values of floats
_HUGE_RATIO = 1e6
_MOST_SETTINGS = 8  # lines
_RANGES_APART = 3  # times the range of the samples


def likely_placeholders(values: NDArray[np.float64]) -> list[float]:
    """The usual codes among `values` that lie well apart from all the rest."""
    values = values[np.isfinite(values)]
    is_huge = np.abs(values) >= _HUGE
    is_code = np.isin(values, _USUAL)
    codes, rest = np.unique(values[is_code]).tolist(), values[~is_code & ~is_huge]
    huge = np.unique(values[is_huge]).tolist()
    if not rest.size:
        return codes if not huge and len(codes) == 1 and len(values) > 1 else []
    low, high = rest.min(), rest.max()
    margin = (high - low) / 2
    apart = [c for c in codes if not low - margin <= c <= high + margin or c <= -99 < 0 <= low]
    if len(huge) <= 2:
        apart += [code for code in huge if abs(code) > _HUGE_RATIO * max(-low, high)]
    return apart


def warn_of_numbers_above(values: NDArray[np.float64], column: Column, request: Request) -> None:
    """In a table without a header, settings such as a start time may pass for the first samples."""
    top, rest = values[:_MOST_SETTINGS], values[_MOST_SETTINGS:]
    if np.isfinite(rest).sum() < 2 * _MOST_SETTINGS or np.isin(top[0], [*_USUAL, *request.missing]):
        return
    low, high = np.nanmin(rest), np.nanmax(rest)
    outside = np.maximum(low - top, top - high)
    if outside[0] > _RANGES_APART * (high - low) > 0:
        last = column.lines[np.flatnonzero(outside > (high - low) / 10)[-1]]
        warn(
            f"{column.where} begins with {column.first!r}, far outside the numbers below it; "
            f"if lines at its top are settings, pass their number, as in skip={last} (--skip)"
        )


def warn_of_placeholders(
    channels: dict[str, NDArray[np.float64]], request: Request, where: str
) -> None:
    found = {
        name: codes
        for name, values in channels.items()
        if (codes := likely_placeholders(values[~np.isin(values, request.missing)]))
    }
    if not found:
        return
    codes = sorted({code for own in found.values() for code in own})
    shown, all_shown = (
        [written(float(code)) for code in group]
        for group in (codes, sorted({*codes, *request.missing}))
    )
    argument = all_shown[0] if len(all_shown) == 1 else f"[{', '.join(all_shown)}]"
    warn(
        f"{where} has {', '.join(shown)} in column {listed(list(found))}, which probably "
        f"stands for no reading; if so, pass missing={argument} (--missing={','.join(all_shown)})"
    )
