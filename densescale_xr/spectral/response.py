"""How a level of order n answers to a sine. With its variance s, v = s ω² / n."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
PARABOLA_REACH = 1.0  # in levels: how far from the winning level a maximum may be placed


def second_order_weight(order: int) -> float:
    return math.sqrt(order / (order + 1))


@cache
def best_v(order: int) -> float:
    """The v at which Q is greatest: the root of n (1 − v) (1 + C v) + C v.

    >>> round(best_v(17), 4)
    1.0294
    """
    weight = second_order_weight(order)
    half = (order * (weight - 1) + weight) / (2 * order * weight)
    return half + math.sqrt(half * half + 1 / weight)


def variance(length: Any, order: int) -> Any:
    """The s of the level that is tuned to this wavelength or period."""
    return order * best_v(order) * (length / (2 * math.pi)) ** 2


def power_gain(squared_ratio: Any, order: int) -> Any:
    """Q of a unit sine, averaged over its phase, by the square of its frequency over the level's.

    >>> float(power_gain(1.0, 17))
    1.0
    """
    top, weight = best_v(order), second_order_weight(order)
    ratio = np.maximum(squared_ratio, 1e-30)
    # The bound keeps single precision clear of denormal numbers, which are slow.
    exponent = np.maximum(order * (np.log(ratio) - top * (ratio - 1)), -60)
    return np.exp(exponent) * (1 + weight * top * ratio) / (1 + weight * top)


@cache
def band_edges(order: int, least_gain: float) -> tuple[float, float]:
    """The frequencies, over the level's, between which amplitudes pass with this gain or more."""
    ratios = np.geomspace(1e-5, 16, 4000)
    passed = ratios[power_gain(ratios**2, order) >= least_gain**2]
    return float(passed[0]), float(passed[-1])


class Calibration(NamedTuple):
    """What a parabola through log Q at three levels means, for even steps of its vertex."""

    offset: Floats  # (vertex,): the true place of a clean sine, in levels from the middle one
    curvature: Floats  # (vertex,): minus the second difference that this sine gives
    shortfall: Floats  # (vertex,): of the parabola's top from the true one


@cache
def calibration(order: int, log_step: float) -> Calibration:
    offsets = np.linspace(-1.6, 1.6, 3201)
    finer, level, coarser = (
        np.log(power_gain(np.exp(2 * log_step * (k - offsets)), order)) for k in (-1, 0, 1)
    )
    curvature = 2 * level - finer - coarser
    vertex = (coarser - finer) / (2 * curvature)
    even = np.linspace(-PARABOLA_REACH, PARABOLA_REACH, 257)
    shortfall = -level - curvature * vertex**2 / 2
    return Calibration(*(np.interp(even, vertex, y) for y in (offsets, curvature, shortfall)))
