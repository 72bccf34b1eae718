"""Samples made fit for single precision: without wild values, their mean or a steep trend."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.spectral.constants import FILL_VALUE, RARE, STEEP_TREND, WILD_OCTAVES
from densescale_xr.spectral.loops import Singles
from densescale_xr.spectral.response import Floats

Array = NDArray[Any]
Mask = NDArray[np.bool_]

_GLANCE = 1 << 12  # samples that stand for all


def glance(values: Array) -> Array:
    """Some known values from all over."""
    step = values.size // _GLANCE | 1
    some = values.ravel()[::step] if values.flags.c_contiguous else values.flat[::step]
    return some[np.isfinite(some)]


def without_wild(values: Array, before: Array | None = None) -> Array:
    """With NaN for values so far from all others that they would spoil a whole transform.

    They are set apart by a gap in size. So an earthquake, which passes through all sizes, stays.
    `before` is a `glance` at earlier samples, for a frame that is wild as a whole.

    >>> without_wild(np.array([0.5, -1, 1e20, 2])).tolist()
    [0.5, -1.0, nan, 2.0]
    """
    some = glance(values) if before is None else np.concatenate([glance(values), before])
    some = some[small] if (small := abs(some) < FILL_VALUE).any() else some
    if not some.size:
        return values
    centre = float(np.partition(some, len(some) // 2)[len(some) // 2])
    distances = abs(some.astype(float) - centre)
    if not (distances := distances[distances > 0]).size:
        distances = np.array([max(abs(centre), 1)])
    usual = float(np.partition(distances, len(distances) // 4)[len(distances) // 4])
    low, high = (float(end.reduce(values, None)) for end in (np.fmin, np.fmax))
    if not max(high - centre, centre - low) > usual * 2**WILD_OCTAVES:
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = abs(values - values.dtype.type(centre))
    octaves = np.frexp(sizes[(sizes > usual) & (sizes < np.inf)])[1]
    first = int(np.frexp(usual)[1])
    filled = first + np.flatnonzero(np.bincount(np.append(octaves, first) - first))
    for gap in np.flatnonzero(np.diff(filled) > WILD_OCTAVES):
        least = 2.0 ** int(filled[gap + 1] - 1)
        if least >= FILL_VALUE or (octaves > filled[gap]).sum() <= max(RARE * values.size, 2):
            return np.where(sizes >= least, np.nan, values)
    return values


def _without_trend(row: Array) -> Array:
    """Less the plane through it, if that is most of it. Bands pass only a plane's rounding."""
    some = row[tuple(slice(None, None, size // 32 | 1) for size in row.shape)]
    with np.errstate(all="ignore"):  # a second difference is at most 4 times what is left
        if some.shape[-1] > 2 and STEEP_TREND * np.diff(some, 2).std() > 5 * some.std():
            return row
    places = np.indices(some.shape)[:, np.isfinite(some)].T * [size // 32 | 1 for size in row.shape]
    if len(places) < 8:
        return row
    known, terms = some[np.isfinite(some)].astype(float), np.c_[places, np.ones(len(places))]
    slopes = np.linalg.lstsq(terms, known)[0]
    if known.std() <= STEEP_TREND * (known - terms @ slopes).std():
        return row
    along = np.ogrid[tuple(map(slice, row.shape))]
    return row - sum(slope * index for slope, index in zip(slopes, along, strict=False))


def centred(rows: Array, units: Floats) -> tuple[Singles, Mask | None]:
    """Of (row, outer, y, x): in multiples of `units` from each row's mean, with NaN for all that
    is missing or wild; and where that is, if anywhere."""
    axes, missing = (1, 2, 3), None
    if rows[0].size < _GLANCE // 4:  # short rows are judged together, and have no long trend
        alike = [np.flatnonzero(units == unit) for unit in np.unique(units)]
        parts = [without_wild(rows[own]) for own in alike]
        rows = np.concatenate(parts)[np.argsort(np.concatenate(alike))]
    else:
        parts = [_without_trend(without_wild(row)) for row in rows]
        rows = np.stack(parts) if len(parts) > 1 else parts[0][None]
    with np.errstate(invalid="ignore", over="ignore"):
        means = rows.mean(axes, keepdims=True)
        if not np.isfinite(means).all() and not (known := np.isfinite(rows)).all():
            rows, missing = np.where(known, rows, np.nan), ~known
            means = np.nansum(rows, axes, float, keepdims=True) / known.sum(axes, keepdims=True)
    values = np.subtract(rows, means.astype(rows.dtype), order="C")
    values *= (1 / units).astype(rows.dtype).reshape(-1, 1, 1, 1)
    return values.astype(np.float32, copy=False), missing
