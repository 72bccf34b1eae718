"""From what the selector sees at a maximum to what it reports, tabulated from the options.

On a Gaussian axis, `exact` runs the discrete selector backwards: for each offset and share, it
finds the sine that would have produced them. With causal time the kernel solves for the
frequency, and the table bounds it and gives the magnitude. docs/phase.md derives both.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory import Array, calibration
from densescale_xr.scales.theory.calibration import causal_peaks, extremes, sine_centre
from densescale_xr.scales.theory.cascade import time_constants
from densescale_xr.scales.theory.closed_forms import sine_measure

OFFSET_NODES, SHARE_NODES = 33, 65
CYCLE_NODES, CAUSAL_CONSTANTS = 257, 8
CHANNELS = 4  # factor on σ, levels to the magnitude, factor on the magnitude, causal κ²
_CONTINUOUS_SIGMA = 64.0  # coarser levels no longer feel the grid, and share a table
_MOST_TABLES = 40  # solved for; those of further levels are interpolated
_BOUND_MARGIN = 1.3
_HIGHEST_KAPPA = 1.95  # at 2, the Nyquist rate, Lt and Ltt are parallel and carry no phase


class Table(NamedTuple):
    """One scale axis as the selector needs it."""

    entries: NDArray[np.float32]  # (table, *features, CHANNELS), flattened
    size: int  # of one table in `entries`
    # (level, 4): its table; σ, calibrated and in the coordinates' units; variance^Γ; and a spare
    levels: NDArray[np.float32]
    level_count: int
    causal: NDArray[np.float32]  # (level, CAUSAL_CONSTANTS); no rows unless `by_moments`
    by_moments: bool  # causal time is compensated, by its recurrence instead of a parabola
    smoothed: bool  # Q is post-smoothed along this axis
    tail: float  # Q rising by more than its inverse into the last level is a far-off tail
    total_part: int = 0  # where in `Method.parts` this axis finds its total,
    second_part: int = 1  # and its second order, which the cross term follows


def _interpolate_rows(x: Array, known_x: Array, known_y: Array) -> Array:
    """`numpy.interp` for each row of `known_x`, which ascends."""
    x = np.clip(x, known_x[:, :1], known_x[:, -1:])
    shift = np.arange(len(known_x))[:, None] * (np.ptp(known_x) + 1)
    return np.interp(x + shift, (known_x + shift).ravel(), known_y.ravel())


def _parabola(values: Array, offset: Array) -> Array:
    below, centre, above = values
    return centre + offset * (above - below + offset * (above + below - 2 * centre)) / 2


def _channels(axis: ScaleAxis, factor: Array, shift: Array, gain: Array | float) -> Array:
    """`factor` is the compensated variance over the level's own."""
    return np.stack([np.sqrt(factor), shift, factor**axis.gamma * gain, 0 * factor], axis=-1)


def _levels_away(axis: ScaleAxis, factor: Array) -> Array:
    return np.log(factor) / (2 * math.log(axis.ratio))


def _parabola_grid() -> tuple[Array, Array]:
    """The offset, and the second order's share. The table is even in the share's root."""
    offset, root = np.linspace(-0.5, 0.5, OFFSET_NODES), np.linspace(0, 1, SHARE_NODES)
    return offset[:, None] + 0 * root, root**2 + 0 * offset[:, None]


def _paper_table(axis: ScaleAxis) -> Array:
    offset, share = _parabola_grid()
    factor = axis.ratio ** (2 * offset)
    if not axis.causal:
        factor = factor * calibration.paper_compensation(axis, share)
    return _channels(axis, factor, _levels_away(axis, factor), 1.0)


def _gaussian_table(axis: ScaleAxis, sigma: float) -> Array:
    offset, share = _parabola_grid()
    steps = axis.ratio ** np.array([-2.0, 0, 2])[:, None, None]

    def measure(u: Array, w2: Array, relative: Array) -> Array:
        """Q at `relative` times the level's variance, for a sine with share w2 at the level."""
        slope = np.maximum(1 - u / (4 * sigma**2), 0.5)
        first, second = (1 - w2) / slope, w2 / (axis.weight * u)
        cosine = (first - second) / (first + second)
        c = axis.post_smoothing
        return sine_measure(u * relative, cosine, axis.gamma, axis.weight, c, slope)

    # Bisect for the sine that gives each offset.
    w2 = share
    s1, s2 = extremes(axis)
    low = np.full_like(w2, math.log(s1 / axis.ratio**2 / 2))
    width = math.log(2 * s2 * axis.ratio**2) - low[0, 0]
    while width > 2e-5:
        width /= 2
        below, centre, above = measure(np.exp(low + width), w2, steps)
        low += width * (above - below > 2 * offset * (2 * centre - below - above))
    log_u = low + width / 2

    # The selector sees the share at the offset, not at the level.
    seen = _parabola(w2 * steps / (1 - w2 + w2 * steps), offset)
    seen = np.sqrt(np.maximum.accumulate(np.clip(seen, 0, 1), axis=1))
    u = np.exp(_interpolate_rows(np.sqrt(share), seen, log_u))
    w2 = _interpolate_rows(np.sqrt(share), seen, np.sqrt(w2)) ** 2

    factor = sine_centre(axis) / u
    shift = _levels_away(axis, factor)
    nearest = np.floor(shift + 0.5)
    around = measure(u, w2, steps * axis.ratio ** (2 * nearest))
    interpolated = np.maximum(_parabola(around, shift - nearest), around.min(axis=0))
    return _channels(axis, factor, shift, np.clip(measure(u, w2, factor) / interpolated, 0.5, 2))


def _gaussian_tables(axis: ScaleAxis, sigmas: Array) -> list[Array]:
    """A table for each of the ascending `sigmas`. The grid's effect is nearly linear in 1 / σ²."""
    if len(sigmas) <= _MOST_TABLES:
        return [_gaussian_table(axis, sigma) for sigma in sigmas]
    nodes = np.append(np.geomspace(sigmas[0], sigmas[-2], _MOST_TABLES - 1), sigmas[-1])
    solved = _gaussian_tables(axis, nodes)
    places = np.interp(-(sigmas**-2), -(nodes**-2), np.arange(_MOST_TABLES))
    cells = np.minimum(places.astype(int), _MOST_TABLES - 2)
    return [
        solved[cell] + (solved[cell + 1] - solved[cell]) * along
        for cell, along in zip(cells, places - cells, strict=True)
    ]


def _causal_table(axis: ScaleAxis, level: int) -> Array:
    """A level's table over 1 / (κ σ), across the range in which a sine peaks at that level."""
    least, most = _causal_bounds(axis, level)
    u, variance = np.linspace(least, most, CYCLE_NODES) ** -2, axis.sigma[level] ** 2
    mu = time_constants(axis)[: level + 1 - len(axis.sigma), None]

    def mean_measure(at: Array | float) -> Array:
        """Q's mean over phase, were the whole cascade stretched to bring τ κ² to `at`."""
        attenuation = np.exp(-np.log1p(mu * (1 + mu) / variance * at).sum(axis=0))
        return at ** (1 - axis.gamma) * (1 + axis.weight * at) * attenuation

    centre = sine_centre(axis)
    table = _channels(axis, centre / u, 0 * u, mean_measure(centre) / mean_measure(u))
    table[:, 3] = u / variance
    return table


def _causal_bounds(axis: ScaleAxis, level: int) -> tuple[float, float]:
    peaks = causal_peaks(axis)[0]
    least = max(1 / (_BOUND_MARGIN * peaks.max()), 1 / (_HIGHEST_KAPPA * axis.sigma[level]))
    return least, max(_BOUND_MARGIN / peaks.min(), 1.5 * least)


def _causal_constants(axis: ScaleAxis) -> Array:
    """For each level, a `kernels.refine.Stage`, and the linear map from 1 / κ to its table."""
    sigma, mu = np.array(axis.sigma), time_constants(axis)[-len(axis.sigma) :]
    w1, w2 = np.array([axis.order_weights(level) for level in axis.sigma]).T
    least, most = np.array([_causal_bounds(axis, level) for level in range(len(sigma))]).T
    place = 1 / (sigma * (most - least)), least / (most - least)
    return np.stack([w1**-0.5, w2**-0.5, mu, sigma**4, *place, 0 * mu, 0 * mu], axis=1)


def _tail(axis: ScaleAxis) -> float:
    """Q's ratio between the last two levels where a lone event is about to leave the halo."""
    exponent = 18 * (axis.ratio - 1) if axis.causal else 21 * (axis.ratio**2 - 1)
    return min(max(math.exp(-exponent), 1e-10), 1e-3)


@lru_cache(maxsize=16)
def _table(axis: ScaleAxis) -> Table:
    sigma = np.array(axis.sigma)
    inner = np.clip(np.arange(len(sigma)), 1, len(sigma) - 2)
    signed = axis.causal and axis.phase == "exact"
    if signed:
        tables, which = [_causal_table(axis, k) for k in range(1, len(sigma) - 1)], inner - 1
    elif axis.phase == "exact":
        felt = sigma[inner] if axis.post_smoothing else np.full(len(sigma), np.inf)
        felt = np.where(felt < _CONTINUOUS_SIGMA, felt, np.inf)
        distinct, which = np.unique(felt, return_inverse=True)
        tables = _gaussian_tables(axis, distinct)
    else:
        tables, which = [_paper_table(axis)], 0 * inner
    calibrated = sigma * axis.spacing * math.sqrt(calibration.calibration_factor(axis))
    levels = np.stack([which, calibrated, sigma ** (2 * axis.gamma), 0 * sigma], axis=1)
    return Table(
        entries=np.array(tables, dtype=np.float32).ravel(),
        size=tables[0].size,
        levels=levels.astype(np.float32),
        level_count=len(sigma),
        causal=_causal_constants(axis).astype(np.float32) if signed else NO_AXIS.causal,
        by_moments=signed,
        smoothed=axis.post_smoothing > 0,
        tail=_tail(axis),
    )


_ONES = np.ones((1, 4), np.float32)
NO_AXIS = Table(_ONES[0], 0, _ONES, 1, _ONES[:0], False, False, 0.0)


def tables_for(method: Method) -> tuple[Table, Table]:
    """The table over space, and the one over time."""

    def of(axis: ScaleAxis | None, own: str, other: str) -> Table:
        if axis is None:
            return NO_AXIS
        names = f"q_over_{other}", f"q2_{own}_over_{other}"
        if axis.phase != "exact" or names[0] not in method.parts:
            names = "total", f"q2_{own}"
        total, second = map(method.parts.index, names)
        return _table(axis)._replace(total_part=total, second_part=second)

    return of(method.space, "s", "t"), of(method.time, "t", "s")
