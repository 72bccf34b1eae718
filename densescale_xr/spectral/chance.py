"""What Gaussian noise does to Q: how high it reaches, and how far it moves a wave's maximum.

Near its peak a level's gain is a Gaussian in frequency, so each integral has a closed form.
Lengths are in radians of the level's own wave.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from densescale_xr.spectral import calibrated, constants
from densescale_xr.spectral.method import WaveAxis, WaveMethod
from densescale_xr.spectral.response import Floats


class Chance(NamedTuple):
    """Each array is (pooled, outer level, inner level): first for one sample, then for a cell."""

    looks: Floats  # independent values in Q, which is the shape of its gamma distribution
    variances: tuple[Floats, Floats]  # of log length along the inner and outer axis, at snr 1
    directions: Floats  # (pooled, inner level): the factor of the looks from a ring's directions
    deviates: float  # how many standard deviations make a maximum significant


def _box_mean(width: Any) -> Any:
    """The mean of exp(−d² / 2) over the distances d between the points of a box."""
    width = np.maximum(width, 1e-3)
    gaussian = math.sqrt(2 * math.pi) * special.erf(width / math.sqrt(2)) / width
    return gaussian + 2 * np.expm1(-(width**2) / 2) / width**2


class _Window(NamedTuple):
    looks: Any
    kept: Any  # the share of the band's noise that beats against a wave
    moment: Any  # the same, weighted by its squared distance in log frequency
    directions: Any = 1


def _within(share: float, directions: Any) -> Any:
    """How many of a ring's directions a wedge holds, which is one at least."""
    return directions if share == 1 else np.sqrt(1 + share**2 * (directions**2 - 1))


def _window(axis: WaveAxis, cell: Any, moving: bool) -> _Window:
    order, c = axis.order, axis.post_smoothing
    looks = math.sqrt(1 + c * c) / _box_mean(cell / math.sqrt(2 * order * (1 + c * c)))
    beat, narrowing = math.sqrt(2 * order * (2 + c * c)), math.sqrt(2 / (2 + c * c))
    width = np.maximum(cell / beat, 1e-3)
    kept = narrowing * _box_mean(width)
    moment = narrowing * -2 * np.expm1(-(width**2) / 2) / (width * beat) ** 2
    if axis.temporal:
        return _Window(looks, kept, moment)
    # Along its crests the window tells so many directions apart; twice as many if waves travel.
    sigma = math.sqrt(2 * order) * max(c, 0.05)
    extent = math.sqrt(2 * math.pi) * sigma / _box_mean(cell / sigma)
    directions = (np.hypot(extent / 2, 2) if axis.dimensions == 2 else 1) * (1 + moving)
    directions = _within(axis.direction_share, directions)
    if not moving or axis.dimensions == 1:
        return _Window(looks * directions, kept / directions, moment / directions, directions)
    # Fewer directions beat against a travelling wave, and how many changes with the level.
    beating = _within(axis.direction_share, np.hypot(extent, 2))
    moment = moment * (1 + calibrated.TRAVEL_ERROR / order)
    return _Window(looks * directions, kept / beating, moment / beating)


def chance(method: WaveMethod, rows: float = 1) -> Chance:
    """`rows` counts the independent ones that a cell also averages."""
    pooled, cells, moving = np.array([0, 1]).reshape(2, 1, 1), method.cells, bool(method.outer)
    side = method.inner_cell - math.sqrt(math.prod(method.pixel))
    inner = _window(method.inner, 2 * np.pi * pooled * side / np.array(method.inner.levels), moving)
    outer = _Window(1.0, 1.0, 0.0)
    if method.outer:
        periods = np.array(method.outer.levels)[:, None]
        outer = _window(method.outer, 2 * np.pi * pooled * (cells[0] - 1) / periods, moving)
    deviates, averaged = 3.0, 1 + pooled * (rows - 1)
    for _ in range(4):  # the number of tries is that of the upcrossings of Q over the range
        spans = (
            math.log(a.longest / a.shortest) * math.sqrt(a.order / math.pi) for a in method.axes
        )
        deviates = -special.ndtri(
            constants.FALSE_ALARMS / math.prod(1 + span * deviates for span in spans)
        )
    return Chance(
        inner.looks * outer.looks * averaged,
        (inner.moment * outer.kept / 2 / averaged, inner.kept * outer.moment / 2 / averaged),
        np.broadcast_to(inner.directions, inner.looks.shape)[:, 0],
        float(deviates),
    )


def significant(looks: Any, deviates: float, doubt: Any) -> Any:
    """The Q over the noise's mean that noise seldom reaches, after Wilson and Hilferty.

    `doubt` is the standard error of the logarithm of that mean.
    """
    ninth = 1 / (9 * calibrated.TAIL_LOOKS * looks)
    reached = 3 * np.log(1 - ninth + deviates * np.sqrt(ninth))
    return np.maximum(np.exp(np.sqrt(reached**2 + (deviates * doubt) ** 2)), constants.LEAST_EXCESS)
