"""What one block costs in memory and in time, projected from the engines' buffers and loops.

Every function takes block sizes as arrays, and so prices many plans at once. Times are in
nanoseconds on one core; only their ratios matter. Each engine's constants stand at the top of its
function: bytes counted from its buffers, and times fitted to runs of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from densescale_xr.pipeline.analysis import MANY_ROWS, Cost
from densescale_xr.pipeline.block import SLAB_SAMPLES
from densescale_xr.pipeline.grid import Grid
from densescale_xr.scales.engines import buffers
from densescale_xr.scales.engines.buffers import BAND_POINTS, BATCH, TILE_SIDE
from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory.cascade import time_constants
from densescale_xr.scales.theory.gaussian import coarse_step
from densescale_xr.scales.theory.lattice import STENCIL, Cell, measured_levels
from densescale_xr.scales.theory.reach import halo, post_halo

_SINGLE, _DOUBLE = 4, 8  # bytes
_SLAB = 3 * _DOUBLE * SLAB_SAMPLES  # as read, as floats, and as differences
_MASK = 0.5  # a byte marks a missing sample, but only the pages with one are ever touched
_FRESH_BYTE = 1.5  # first use of memory, which takes from 0.15 to 3 on a virtual machine
# Blocks stop growing here, so that memory does not grow with the input.
_MAP_POINTS = {"video": 1 << 25, "image": 1 << 22, "signal": 1 << 20}
_VIDEO_FRAMES = 128
_STAGED_POINTS, _STAGED_VALUES = 1 << 16, 1 << 24


@dataclass(frozen=True)
class Extent:
    """A block, and the whole input around it, as (t, channel, y, x)."""

    outputs: Any  # frames
    frames: Any  # from the first output to the last
    channels: Any
    height: Any
    width: Any
    whole: tuple[int, ...]

    def sides(self, method: Method, margin: Any) -> tuple[Any, Any]:
        """The block's height and width, with `margin(axis, pixel size)` added on each side."""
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
    steps = [step for sigma in axis.sigma if (step := coarse_step(sigma)) > 1]
    return len(steps), sum(step**-axis.dimensions for step in steps)


def _waiting_run_ups(method: Method, block: Extent) -> Any:
    """The bytes that a process may hold for later causal blocks."""
    assert method.time
    samples = block.pixels(method, halo) if method.space else block.channels
    tiles = math.prod(block.whole[1:]) / (block.channels * block.pixels(method))
    later = (np.ceil(block.whole[0] / block.frames) - 1) * tiles
    each = _DOUBLE * len(time_constants(method.time)) * samples
    waiting = np.minimum(
        later * each * (block.channels if method.space else 1), buffers.KEPT_RUN_UPS
    )
    # A block with missing samples feeds no other's run-up, so the room for its mask will do.
    beyond_mask = np.maximum(waiting - samples * block.times(method, halo) * _MASK, 0)
    return (buffers.followers(method.time, block.frames, samples) > 0) * beyond_mask


def _images(method: Method, block: Extent) -> Cost:
    # Missing pixels double the planes, which is allowed for: the data, and their weights.
    plane = 2 * _DOUBLE
    copies = 2 * _DOUBLE + 4  # of the known pixels while they are centred, and masks
    band_room = 4 * plane  # one level, and its first pass with margins
    level_room = 2 * plane + 2 * _SINGLE  # the same when post-smoothing, and the level's parts
    level_time, select_time = 7, 30  # filtering and measuring a pixel; refining its maximum
    reduce_time, read_time = 2.5, 8  # a pixel of the window onto a coarse grid; centring it
    post_time, margin_time = 6, 2  # post-smoothing a pixel of a level; measuring around the core

    assert method.space
    levels, (coarse, grids) = len(method.space.sigma), _coarse_share(method.space)
    core, window = block.pixels(method), block.pixels(method, halo)
    band = np.minimum(core, np.maximum(BAND_POINTS, buffers.LEAST_BAND_ROWS * block.width))
    memory = window * (_DOUBLE * block.channels + copies + plane * (1 + grids))
    memory = memory + band * (2 * _SINGLE * levels + band_room)  # two parts
    time = core * (level_time * levels + select_time) + window * (reduce_time * coarse + read_time)
    if method.post_smoothed:
        measured = block.pixels(method, post_halo)
        memory = memory + core * 3 * _SINGLE * levels + measured * level_room  # two parts and Q
        time = time + (core * post_time + measured * margin_time) * levels
    return Cost(memory, time * block.outputs * block.channels)


def _causal_signals(method: Method, block: Extent) -> Cost:
    # Lt; three parts and Q; and a copy of those four at the wanted times
    level_bytes = _DOUBLE + 2 * 4 * _SINGLE
    band_room = 4 * _DOUBLE  # the samples, their differences and sizes, and the stage below
    level_time, stage_time, select_time = 3, 2, 40  # for a sample
    run_up_time = 1  # for a sample and a stage

    assert method.time
    levels, stages = len(method.time.sigma), len(time_constants(method.time))
    window, measured = block.times(method, halo), block.times(method, post_halo)
    band = np.maximum(BAND_POINTS, block.channels)
    memory = band * (level_bytes * levels + band_room) + _SLAB
    memory = memory + block.channels * (2 * _DOUBLE * stages + window)  # two cascades, and a mask
    time = measured * (level_time * levels + stage_time * stages + select_time)
    return Cost(memory, (time + window * stages * run_up_time) * block.channels)


def _gaussian_signals(method: Method, block: Extent) -> Cost:
    window_bytes = 2 * _DOUBLE + 1  # as read, as floats, and a mask
    copies = 5 * _DOUBLE  # of a group of channels, while its gaps are bridged and it is centred
    level_bytes = 2 * 3 * _SINGLE  # two parts and Q, and a copy of them at the wanted times
    band_room = 8 * _DOUBLE  # one level and its parts, with the margins of post-smoothing
    level_time, select_time = 2, 15  # half of each for the outputs, and half for what is measured
    reduce_time, read_time = 1, 8  # a sample of the window onto a coarse grid; centring it

    assert method.time
    levels, (coarse, grids) = len(method.time.sigma), _coarse_share(method.time)
    window, measured = block.times(method, halo), block.times(method, post_halo)
    most = np.minimum(block.channels, buffers.MOST_CHANNELS)
    group = np.where(block.channels < buffers.SIDE_BY_SIDE, 1, most)
    stretch = np.maximum(BAND_POINTS, (measured - block.frames) * group)
    band = np.minimum(block.frames * group, stretch)
    memory = window * (block.channels * window_bytes + group * (copies + _DOUBLE * grids))
    memory = memory + band * (level_bytes * levels + band_room)
    time = (block.frames + measured) * (level_time * levels + select_time)
    return Cost(memory, (time + window * (reduce_time * coarse + read_time)) * block.channels)


def _causal_video(method: Method, block: Extent) -> Cost:
    with_margins = ((TILE_SIDE + 2) / TILE_SIDE) ** 2  # each tile keeps the state around it too
    step_bytes = 3 * _DOUBLE + _SINGLE  # a frame's difference, its copy, and the coarse grids
    over_time_bytes = 3 * _DOUBLE + 2 * _SINGLE  # post-smoothing's three filters, Q, and a part
    row_start = 32  # what a filter spends on each row's ends, in pixels
    filter_time, reduce_time, step_time = 3, 2, 6  # a level's pixel; one of the window; centring
    sweep_time = 1.2  # advancing and measuring a pixel at one pair of levels
    scan_time, refine_time = 0.4, 40  # selection, for a pair of levels and for a pixel
    post_time = 4  # keeping and post-smoothing a pixel at one pair of levels
    run_up_time = 4  # a pixel through the unsmoothed cascade
    start_frames = 6  # laying a stage out in tiles takes as long as smoothing this many frames

    assert method.space and method.time
    (s_levels, t_levels), stages = method.level_counts, len(time_constants(method.time))
    levels, fine = s_levels * t_levels, buffers.fine_level_count(method)
    coarse, _ = _coarse_share(method.space)
    core, window = block.pixels(method), block.pixels(method, halo)
    measured = block.pixels(method, post_halo)
    frames, run_up = block.times(method, post_halo), block.times(method, halo)

    tiled = (np.sqrt(measured) + TILE_SIDE / 2) ** 2  # the last tiles are half empty
    stage = _SINGLE * fine + 2 * np.dtype(buffers.slope_type(method)).itemsize * (s_levels - fine)
    drive = _SINGLE * fine + _DOUBLE * (s_levels - fine)
    batch = BATCH * (step_bytes + _DOUBLE * block.channels)
    memory = tiled * (stage * with_margins * stages + drive * BATCH) + _SLAB
    memory = memory + window * (_DOUBLE * stages + batch + run_up * _MASK)

    tall, wide = block.sides(method, post_halo)
    smoothing = tall * (wide + row_start) * filter_time * s_levels
    smoothing = smoothing + window * (reduce_time * coarse + step_time)
    swept = (tall + 1) * np.ceil(wide / TILE_SIDE) * (TILE_SIDE + 2)
    # The run-up is priced in full, since on a large cluster no block inherits it.
    time = (run_up > frames) * (start_frames * stages * smoothing + run_up * window * run_up_time)
    time = time + frames * (smoothing + swept * levels * sweep_time)
    time = time + block.outputs * core * (scan_time * levels + refine_time)

    if method.time.post_smoothing:
        kept = _SINGLE * len(method.parts) * tiled + over_time_bytes * core
        memory = memory + (levels + t_levels) * kept
        time = time + frames * measured * levels * post_time
    elif method.post_smoothed:  # only Q is kept, with room for one more level of s
        memory = memory + (levels + t_levels) * _SINGLE * tiled
        time = time + block.outputs * measured * levels * post_time
    return Cost(memory, time * block.channels)


def _gaussian_video(method: Method, block: Extent) -> Cost:
    step_bytes = _SINGLE + _MASK  # a frame's difference
    smoothing_bytes = 3 * _DOUBLE  # for each τ level: a copy, its coarse grid and the first pass
    # `_one_level` holds 17 planes in float64 with their copies, and the parts of 16 frames.
    one_level_bytes = 700
    course_bytes = 6 * _SINGLE  # the five courses over time of a level, and one smoothed
    kept_bytes = 5 * _SINGLE  # the parts when post-smoothing over space
    step_time, over_time = 12, 1  # a pixel of the window: its difference; smoothing a τ level
    level_time = 5  # filtering and measuring a pixel at one pair of levels
    reduce_time, copy_time = 2, 8  # a pixel of the window onto a coarse grid; for a τ level

    assert method.space and method.time
    (s_levels, t_levels), coarse = method.level_counts, _coarse_share(method.space)[0]
    levels = s_levels * t_levels
    core, window = block.pixels(method), block.pixels(method, halo)
    measured, around = block.pixels(method, post_halo), block.times(method, halo)
    memory = window * (step_bytes * around + smoothing_bytes * t_levels) + _SLAB
    time = window * around * (step_time + over_time * t_levels)
    each_frame = measured * levels * level_time
    each_frame = each_frame + window * t_levels * (reduce_time * coarse + copy_time)
    if method.time.post_smoothing:
        frames = block.times(method, post_halo)
        memory = memory + (window * _SINGLE + core * course_bytes) * frames
        memory = memory + window * one_level_bytes
        memory = memory + core * block.outputs * levels * _SINGLE * (1 + len(method.parts))
        # Each τ level sums the differences anew, and goes over its own margin in time.
        time = 2 * time + (3 * block.frames + frames) / 2 * each_frame
        return Cost(memory, time * block.channels)
    singles, slots = int(buffers.fits_float32(method).sum()), 2 if method.post_smoothed else 3
    pools = slots * (_SINGLE * singles + _DOUBLE * (levels - singles))
    changes = np.minimum(block.frames, buffers.CHANGES_AT_ONCE) + 1
    memory = memory + window * _SINGLE * t_levels * changes + measured * pools
    if method.post_smoothed:
        memory = memory + levels * (kept_bytes * measured + _SINGLE * core)
    # A frame needs two differences, one of which its neighbour may share.
    time = time + np.minimum(block.frames + 1, 2 * block.outputs) * each_frame
    return Cost(memory, time * block.channels)


def extent_of(grid: Grid, sizes: list[Any]) -> Extent:
    outputs, channels, height, width = grid.grouped(sizes)
    step = 1 if grid.time is None else grid.spans[grid.time].outputs.step
    frames = (outputs - 1) * step + 1
    return Extent(outputs, frames, channels, height, width, grid.grouped(grid.shape))


def engine_cost(method: Method, block: Extent) -> Cost:
    if method.time is None:
        engine = _images
    elif method.space:
        engine = _causal_video if method.causal else _gaussian_video
    else:
        engine = _causal_signals if method.causal else _gaussian_signals
    memory, time = engine(method, block)
    waiting = _waiting_run_ups(method, block) if method.causal else 0  # is used again and again
    return Cost(memory + waiting, time + memory * _FRESH_BYTE)


def map_bytes(method: Method) -> float:
    """The bytes of the maps at one point, allowing for a copy made to encode or send them."""
    return 1.6 * (4 * len(method.axes) + 6) * method.maxima


def block_cost(method: Method, grid: Grid, sizes: list[Any], staged: bool) -> Cost:
    """A `staged` task keeps Q or L at its levels, where another keeps only the maps."""
    point_bytes = 72 * math.prod(method.level_counts) if staged else map_bytes(method)
    measured = method.at_level(-1, -1) if staged else method
    memory, time = engine_cost(measured, extent_of(grid, sizes))
    return Cost(memory + math.prod(sizes) * point_bytes, time)


def summing_cost(method: Method, block: Extent) -> Cost:
    """The cost of measuring Q at each point and adding it to a cell, without the sums' memory."""
    index_bytes = 72  # to find the cell and the weight of each point of a piece
    value_time, index_time = 0.6, 60

    memory, time = engine_cost(method, block)
    frame, levels = block.channels * block.pixels(method), math.prod(method.level_counts)
    memory = memory + np.maximum(frame, BAND_POINTS) * index_bytes
    if method.space and method.causal:  # all the parts of a frame are kept
        memory = memory + block.pixels(method, post_halo) * levels * len(method.parts) * _SINGLE
    values = levels * (len(method.parts) + method.post_smoothed)
    return Cost(memory, time + block.outputs * frame * (values * value_time + index_time))


class LatticeTimes(NamedTuple):
    """`python -m benchmarks.planner` fits them."""

    read: float = 3.3  # a pixel of the window
    stage: float = 0.25  # that pixel through each stage of its cascade
    pixel: float = 2.2  # smoothing a plane of the stack, at every pixel
    point: float = 36  # the same at a point of a lattice
    base: float = 1.7  # and for each pixel of the base grid under that point
    cascade: float = 0.5  # a point through a stage


LATTICE_TIMES = LatticeTimes()


def lattice_cost(method: Method, cell: Cell, block: Extent, runs: Any, batch: Any) -> Cost:
    """The cost of pooled causal video, without the sums. A `batch` of frames has `runs` cells."""
    frame_bytes = 2 * _DOUBLE + 4 * _SINGLE  # the last frame, the difference, and what is missing
    read_time, stage_time, pixel_time, point_time, base_time, cascade_time = LATTICE_TIMES

    assert method.space and method.time
    stages, window = len(time_constants(method.time)), block.pixels(method, halo)
    planes, base, each_frame = stages + buffers.STACK_FRAMES, 0, 0
    more = 1 + stages / np.minimum(batch, block.frames)  # the stages are smoothed too
    for level in measured_levels(method, cell):
        sides, lattice = (block.height, block.width), level.step != (1, 1)
        steps = zip(sides, level.step, strict=True)
        points = math.prod(n / step + STENCIL * (step > 1) for n, step in steps)
        smoothing = point_time + base_time * math.prod(level.step) / 4 if lattice else pixel_time
        each_frame = each_frame + points * (more * smoothing + stages * cascade_time)
        if level.base != (1, 1):
            reach = 10 * method.space.sigma[level.number]
            around = zip(sides, method.pixel, level.base, level.step, strict=True)
            needed = math.prod((n + reach / p + STENCIL * h) / b + 8 for n, p, b, h in around)
            base = np.maximum(base, needed)
    lines = runs * np.ceil(block.height / cell[0]) * (block.width + 16) * 4 * method.level_counts[1]
    tile = np.minimum(math.prod(buffers.STACK_TILE), window)
    memory = _SINGLE * (planes * (window * block.channels + base + 4 * tile) + lines)
    frame = window * block.channels
    memory = memory + frame * frame_bytes + np.maximum(frame, SLAB_SAMPLES) * (_DOUBLE + _SINGLE)
    time = block.times(method, halo) * window * (read_time + stages * stage_time)
    return Cost(memory, (time + block.frames * each_frame) * block.channels + memory * _FRESH_BYTE)


def block_excess(method: Method, grid: Grid, sizes: list[Any], staged: bool) -> Any:
    points = math.prod(sizes)
    if staged:
        return points / min(_STAGED_POINTS, _STAGED_VALUES / math.prod(method.level_counts))
    if method.time is None:
        return points / _MAP_POINTS["image"]
    frames = grid.grouped(sizes)[0]
    if method.space:
        longest = max(_VIDEO_FRAMES, halo(method.time) / 8)
        # Half a frame for twice as long needs half the state, so that is allowed too.
        frame = math.prod(grid.grouped(grid.output_shape)[1:])
        most = min(_MAP_POINTS["video"], longest * frame)
        return np.maximum(points / most, frames / (2 * longest))
    longest = max(_MAP_POINTS["signal"], 8 * halo(method.time))
    many = grid.grouped(grid.shape)[1] > MANY_ROWS
    return np.maximum(points / _MAP_POINTS["video" if many else "image"], frames / longest)
