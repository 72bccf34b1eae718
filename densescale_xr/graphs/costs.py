"""What one block costs in memory and in time, projected from the engines' buffers and loops.

Every function takes block sizes as arrays, and so prices many plans at once. Times are in
nanoseconds on one core; only their ratios matter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from densescale_xr.engines.buffers import (
    BAND_POINTS,
    BATCH,
    CHANGES_AT_ONCE,
    MOST_CHANNELS,
    SIDE_BY_SIDE,
    SLAB_SAMPLES,
    TILE_SIDE,
    fine_level_count,
    fits_float32,
    slope_type,
)
from densescale_xr.method import Method, ScaleAxis
from densescale_xr.theory.cascade import time_constants
from densescale_xr.theory.gaussian import SIGMAS_PER_STEP
from densescale_xr.theory.reach import halo, post_halo

_ROW_START = 32  # what a filter spends on each row's ends, in pixels
_FRESH_BYTE = 1.5  # first use of memory, which takes from 0.15 to 3 on a virtual machine


class Cost(NamedTuple):
    memory: Any  # bytes at the peak, without the output
    time: Any


@dataclass(frozen=True)
class Extent:
    """A block, and the whole input around it, as (t, channel, y, x)."""

    outputs: Any  # frames
    frames: Any  # from the first output to the last
    channels: Any
    height: Any
    width: Any
    whole: tuple[int, int, int, int]

    def sides(self, method: Method, margin: Any = None) -> tuple[Any, Any]:
        """Of the tile, with the margin that the function gives for an axis and a pixel size."""
        if not (method.space and margin):
            return self.height, self.width
        sides = zip((self.height, self.width), method.pixel, self.whole[2:], strict=True)
        tall, wide = (np.minimum(n + 2 * margin(method.space, p), most) for n, p, most in sides)
        return tall, wide

    def pixels(self, method: Method, margin: Any = None) -> Any:
        return math.prod(self.sides(method, margin))

    def times(self, method: Method, margin: Any) -> Any:
        extra = margin(method.time) * (1 if method.causal else 2) if method.time else 0
        return np.minimum(self.frames + extra, self.whole[0])


def _coarse_share(axis: ScaleAxis) -> tuple[int, float]:
    """How many levels use a coarse grid, and the size of those grids against the input's."""
    steps = [step for sigma in axis.sigma if (step := int(sigma / SIGMAS_PER_STEP)) > 1]
    return len(steps), sum(step**-axis.dimensions for step in steps)


def _images(method: Method, block: Extent) -> Cost:
    assert method.space
    levels, (coarse, grids) = len(method.space.sigma), _coarse_share(method.space)
    core, window = block.pixels(method), block.pixels(method, halo)
    band = np.minimum(core, np.maximum(BAND_POINTS, 16 * block.width))
    # Missing pixels double the planes, which is allowed for.
    memory = window * (8 * block.channels + 36 + 16 * grids) + band * (8 * levels + 64)
    time = core * (7 * levels + 30) + window * (2.5 * coarse + 8)
    if method.post_smoothed:
        measured = block.pixels(method, post_halo)
        memory = memory + core * 12 * levels + measured * 40
        time = time + (core * 6 + measured * 2) * levels
    return Cost(memory, time * block.outputs * block.channels)


def _signals(method: Method, block: Extent) -> Cost:
    assert method.time
    levels, window = len(method.time.sigma), block.times(method, halo)
    measured = block.times(method, post_halo)
    if method.causal:
        stages = len(time_constants(method.time))
        band = np.maximum(BAND_POINTS, block.channels)
        memory = band * (40 * levels + 32) + block.channels * 16 * stages + SLAB_SAMPLES * 24
        time = measured * (3 * levels + 2 * stages + 40) + window * stages
        return Cost(memory + window * block.channels, time * block.channels)
    coarse, grids = _coarse_share(method.time)
    group = np.where(block.channels < SIDE_BY_SIDE, 1, np.minimum(block.channels, MOST_CHANNELS))
    band = np.minimum(
        block.frames * group, np.maximum(BAND_POINTS, (measured - block.frames) * group)
    )
    memory = window * (block.channels * 17 + group * (40 + 8 * grids)) + band * (24 * levels + 64)
    time = (block.frames + measured) * (2 * levels + 15) + window * (coarse + 8)
    return Cost(memory, time * block.channels)


def _causal_video(method: Method, block: Extent) -> Cost:
    assert method.space and method.time
    (s_levels, t_levels), stages = method.level_counts, len(time_constants(method.time))
    fine = fine_level_count(method)
    state = 4 * fine + 2 * np.dtype(slope_type(method)).itemsize * (s_levels - fine)
    core, window = block.pixels(method), block.pixels(method, halo)
    measured = block.pixels(method, post_halo)
    tiled = (np.sqrt(measured) + 15) ** 2
    frames, run_up = block.times(method, post_halo), block.times(method, halo)
    memory = tiled * (state * 1.14 * stages + (8 * s_levels - 4 * fine) * BATCH)
    memory = memory + SLAB_SAMPLES * 24
    memory = memory + window * (8 * stages + BATCH * (28 + 8 * block.channels) + run_up / 2)
    levels, coarse = s_levels * t_levels, _coarse_share(method.space)[0]
    tall, wide = block.sides(method, post_halo)
    smoothing = tall * (wide + _ROW_START) * 3 * s_levels + window * (2 * coarse + 6)
    swept = (tall + 1) * np.ceil(wide / TILE_SIDE) * (TILE_SIDE + 2)
    start = (run_up > frames) * (6 * stages * smoothing + run_up * window * 4)
    time = start + frames * (smoothing + swept * levels * 1.2)
    time = time + block.outputs * core * (0.4 * levels + 40) + memory * _FRESH_BYTE
    if method.post_smoothed:
        kept = 4 * len(method.parts) * tiled + 32 * core
        memory = memory + (levels + t_levels) * (kept if method.time.post_smoothing else 4 * tiled)
        time = (
            time + (frames if method.time.post_smoothing else block.outputs) * measured * levels * 4
        )
    return Cost(memory, time * block.channels)


def _gaussian_video(method: Method, block: Extent) -> Cost:
    assert method.space and method.time
    (s_levels, t_levels), coarse = method.level_counts, _coarse_share(method.space)[0]
    levels = s_levels * t_levels
    core, window = block.pixels(method), block.pixels(method, halo)
    measured, around = block.pixels(method, post_halo), block.times(method, halo)
    memory = window * (4.5 * around + 24 * t_levels) + SLAB_SAMPLES * 24
    time = window * around * (12 + t_levels)
    each_frame = measured * levels * 5 + window * t_levels * (2 * coarse + 8)
    if method.time.post_smoothing:
        frames = block.times(method, post_halo)
        memory = memory + (window * 4 + core * 24) * frames + window * 700
        memory = memory + core * block.outputs * levels * 4 * (1 + len(method.parts))
        time = 2 * time + (3 * block.frames + frames) / 2 * each_frame
    else:
        planes = (8 * levels - 4 * int(fits_float32(method).sum())) * (3 - method.post_smoothed)
        changes = np.minimum(block.frames, CHANGES_AT_ONCE) + 1
        memory = memory + window * 4 * t_levels * changes + measured * planes
        time = time + np.minimum(block.frames + 1, 2 * block.outputs) * each_frame
        if method.post_smoothed:
            memory = memory + levels * (20 * measured + 4 * core)
    return Cost(memory, time * block.channels)


def engine_cost(method: Method, block: Extent) -> Cost:
    if method.space and method.time:
        return (_causal_video if method.causal else _gaussian_video)(method, block)
    return (_images if method.space else _signals)(method, block)
