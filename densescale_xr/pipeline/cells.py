"""The coordinates of pooled maps: those of the cells' centres."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from densescale_xr.pipeline.span import Span

_FINER = {"s": "ms", "ms": "us", "us": "ns"}


def _halfway(low: Any, high: Any) -> Any:
    """The midpoints of two arrays of numbers, durations or dates; `None` for other labels."""
    if low.dtype.kind in "iuf":
        return low / 2 + high / 2
    if low.dtype.kind in "mM":
        zoned = not isinstance(low.dtype, np.dtype)
        if zoned:
            low, high = pd.DatetimeIndex(low), pd.DatetimeIndex(high)
        gaps = np.asarray(high - low)
        unit = np.datetime_data(gaps.dtype)[0]
        if (gaps.view(np.int64) % 2).any():  # half a tick needs a finer unit
            gaps = gaps.astype(f"m8[{_FINER.get(unit, unit)}]")
        return low + gaps / 2
    if low.dtype.kind == "O" and hasattr(np.asarray(low).flat[0], "year"):
        # Not on Variables, which turn the gaps into timedelta64: other calendars cannot add those.
        low, high = np.asarray(low), np.asarray(high)
        return low + (high - low) / 2
    return None


def at_centres(labels: xr.Dataset, dim: Hashable, span: Span) -> xr.Dataset:
    """Coordinates at the cells' centres, from `labels` that begin at the first cell's start.

    Those that have no midpoint, such as names, are dropped.
    """
    begins, ends = span.cell_edges()
    middles = (begins + ends - 1) / 2
    around = [side(middles).astype(int) - span.outputs.start for side in (np.floor, np.ceil)]
    along = {name: c.variable for name, c in labels.coords.items() if dim in c.dims}
    centres: dict[Hashable, Any] = {dim: (dim, middles)}
    for name, values in along.items():
        low, high = (values.isel({dim: samples}).data for samples in around)
        if (between := _halfway(low, high)) is not None:
            centres[name] = (values.dims, between, dict(values.attrs))
    return labels.drop_vars(along).assign_coords(centres)
