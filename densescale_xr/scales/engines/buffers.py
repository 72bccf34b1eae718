"""Sizes and precisions of the engines' buffers, which the planner needs without loading numba."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory.cascade import time_constants
from densescale_xr.scales.theory.reach import halo

BAND_POINTS = 1 << 16  # of an image or a signal, measured at a time; fewer cost more in calls
LEAST_BAND_ROWS = 16  # of an image
BATCH = 8  # frames of causal video, smoothed and swept together
TILE_SIDE = 30  # of causal video: `kernels.sweep.TILE_WIDTH`, and the greatest height
CHANGES_AT_ONCE = 32  # frames of video, smoothed over Gaussian time together
SIDE_BY_SIDE = 32  # from this many signals on, vectors run across them instead of along time
MOST_CHANNELS = 128  # side by side
STACK_FRAMES, STACK_CELLS = 32, 8  # of pooled causal video: the most over time that go together
STACK_TILE = 48, 512  # lattice points measured at a time
KEPT_RUN_UPS = 128 << 20  # bytes of them that a process keeps for blocks yet to come

# Up to these s, video in float32 keeps Q within about half of its tolerance.
_CAUSAL_VARIANCE, _GAUSSIAN_VARIANCE = 8.0, 20.0
_FLOAT32_SIGMA = 100.0  # the same, for errors that grow only as σ


def followers(time: ScaleAxis, stride: Any, samples: Any) -> Any:
    """How many later blocks, `stride` frames apart, a causal block prepares the run-ups of.

    All that see its frames; or none, if those of two tiles could not be kept.
    """
    count = -(-halo(time) // stride)
    return count * (2 * count * len(time_constants(time)) * samples * 8 <= KEPT_RUN_UPS)


def _rounding_growth(method: Method) -> float:
    """A slow causal stage gathers rounding errors over √μ frames, and Ltt magnifies them by
    σ_t / μ. The default levels count as 1."""
    assert method.time
    return max(method.time.sigma[-1] / math.sqrt(time_constants(method.time)[-1]) / 9, 1)


def fine_level_count(method: Method) -> int:
    """How many s levels of a causal video can be held as float32 values, whose errors the
    spatial differences magnify by s. The others are held as first differences."""
    assert method.space
    growth = _rounding_growth(method)
    return sum(sigma**2 * growth <= _CAUSAL_VARIANCE for sigma in method.space.sigma)


def slope_type(method: Method) -> type[np.floating[Any]]:
    """The precision of the coarse levels' first differences, whose errors grow only as σ."""
    assert method.space
    fits = method.space.sigma[-1] * _rounding_growth(method) <= _FLOAT32_SIGMA
    return np.float32 if fits else np.float64


def fits_float32(method: Method) -> NDArray[np.bool_]:
    """The levels (s, τ) that float32 can hold with Gaussian time, where Ltt magnifies by σ_t."""
    assert method.space and method.time
    growth = np.maximum(np.array(method.time.sigma) / 4, 1)
    return np.array(method.space.sigma)[:, None] ** 2 * growth <= _GAUSSIAN_VARIANCE


def reduced_type(method: Method) -> type[np.floating[Any]]:
    """The precision in which the other levels go to a coarse grid. Only Ltt magnifies its error."""
    assert method.time
    return np.float32 if method.time.sigma[-1] <= _FLOAT32_SIGMA else np.float64
