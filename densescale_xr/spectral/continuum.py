"""The noise under the waves of a spectrum, which is log Q as (outer level, inner level)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from densescale_xr.spectral import constants
from densescale_xr.spectral.method import WaveAxis, WaveMethod
from densescale_xr.spectral.response import Floats, power_gain


def plane_through(logs: Floats) -> tuple[float, Floats]:
    """Theil and Sen's fit, by the median of the slopes along each axis: its start and slopes."""
    slopes = np.zeros(2)
    for axis, count in enumerate(logs.shape):
        low, high = np.triu_indices(count, 1)
        lines = np.moveaxis(logs, axis, -1)
        rises = ((lines[:, high] - lines[:, low]) / (high - low)).ravel()
        rises = rises[np.isfinite(rises)]
        slopes[axis] = np.median(rises) if rises.size else 0
    return float(np.nanmedian(logs - np.tensordot(slopes, np.indices(logs.shape), 1))), slopes


def on_plane(plane: tuple[float, Floats], places: Floats) -> Floats:
    return plane[0] + np.tensordot(plane[1], places, 1)


def without_waves(logs: Floats, errors: Floats, widths: Sequence[int]) -> Floats:
    """With every bump cut off that is as narrow as a wave's, and higher than chance."""
    trend = on_plane(plane_through(logs), np.indices(logs.shape).astype(float))
    above = np.nan_to_num(logs - trend + constants.SLACK * errors, nan=0)
    opened = ndimage.grey_opening(above, widths, mode="nearest")
    if len(logs) > 1:  # what moves at one speed makes a diagonal ridge, which is background too
        ridge = ndimage.grey_opening(above, footprint=np.eye(min(widths)), mode="nearest")
        opened = np.maximum(opened, ridge)
    return np.minimum(logs, trend + opened)


def shoulders(logs: Floats, errors: Floats, white: Floats, width: int) -> NDArray[np.bool_]:
    """Along one axis: where the spectrum only falls towards finer levels, and ends in a cliff.

    Such is the shoulder of blurred noise, which is no wave. `white` is the log Q of white noise.
    """
    density = logs - white
    rises = density - np.fmin.accumulate(density[::-1])[::-1] > errors
    cliff = density - density[np.maximum(np.arange(len(density)) - width, 0)] > constants.CLIFF
    return ndimage.maximum_filter1d(cliff, 3 * width) & ~ndimage.maximum_filter1d(rises, width)


def under_peaks(logs: Floats, errors: Floats, width: int) -> Floats:
    """Along one axis: each clear peak replaced by the chord between the valleys beside it.

    An opening would leave a fundamental standing on its harmonics.
    """
    bridged, last, reach = logs.copy(), [-1, -1], max(width // 2, 2)
    for top in range(1, len(logs) - 1):
        first = max(top - reach, 0)
        before, after = logs[first:top], logs[top + 1 : top + 1 + reach]
        if not before[-1] < logs[top] >= after[0]:
            continue
        ends = [first + int(np.nanargmin(before)), top + 1 + int(np.nanargmin(after))]
        # The shoulder of a filter's pass band is a peak too, but falls slowly on one side.
        beside = max(np.nanmin(before[-(reach // 2) :]), np.nanmin(after[: reach // 2]))
        if logs[top] - beside > constants.LEAST_PROMINENCE + 2 * errors[top]:
            # Two strong waves fill the valley between them, which is then far above the noise.
            filled = logs[ends[0]] - logs[[last[0], ends[1]]].max()
            if ends[0] <= last[1] and filled > math.log(constants.STRONG) / 2:
                ends[0] = last[0]
            levels, last = np.arange(ends[0], ends[1] + 1), ends
            chord = np.interp(levels, ends, logs[ends] + errors[ends])
            bridged[levels] = np.minimum(bridged[levels], chord)
    return bridged


def _leak(axis: WaveAxis) -> Floats:
    """(level, wave's level): the most that a wave gives, as the log of a share of its own Q."""
    steps = np.subtract.outer(*[np.arange(len(axis.ladder))] * 2)
    distance = np.sign(steps) * np.maximum(abs(steps) - 0.6, 0) * axis.log_step * axis.ladder.step
    edges = np.where((steps > 0) & axis.temporal, constants.EDGE_SPILL, constants.LEAK)
    return np.log(power_gain(np.exp(2 * distance), axis.order) + edges)


def without_leaks(logs: Floats, opened: Floats, binned: Floats, method: WaveMethod) -> Floats:
    """`opened`, lowered to `binned` wherever a strong wave's leak explains `logs`.

    A video's sample is only a few cycles long and wide, so no opening reaches the noise there.
    Bins miss noise that keeps to one direction, so they are raised by what they miss elsewhere.
    """
    peaks = np.argwhere(
        (logs - opened > math.log(constants.STRONG)) & (logs == ndimage.maximum_filter(logs, 3))
    )
    hidden, (across, down) = np.zeros(logs.shape, bool), map(_leak, method.axes)
    for o, i in peaks:
        hidden |= logs < logs[o, i] + down[:, [o]] + across[:, i] + 1
    seen = ~hidden & np.isfinite(opened - binned)
    missed = max(float(np.median((opened - binned)[seen])), 0) if seen.any() else 0
    return np.where(hidden, np.fmin(opened, binned + missed), opened)
