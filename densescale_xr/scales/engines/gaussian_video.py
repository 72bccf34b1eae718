"""Video with Gaussian time: smooth over time first, where the halo is cheap, then over space."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from densescale_xr.jit.arrays import Scratch, aligned, counted_from, whole_vectors, widened
from densescale_xr.pipeline.block import Array, Block, as_slice, unit_gain
from densescale_xr.scales.engines import spatial
from densescale_xr.scales.engines.buffers import CHANGES_AT_ONCE, fits_float32, reduced_type
from densescale_xr.scales.engines.gaussian_signal import smooth_over_time
from densescale_xr.scales.engines.sinks import Piece, Sink
from densescale_xr.scales.engines.spatial import Region, in_pixels, relative, with_margin, within
from densescale_xr.scales.kernels.measure import Steps, measure_steps
from densescale_xr.scales.kernels.recursion import accumulate, difference, difference_strips
from densescale_xr.scales.kernels.smoothing import smooth
from densescale_xr.scales.method import Method
from densescale_xr.scales.theory.reach import halo, post_halo

_STRIP_PIXELS = 248  # whose course over time stays in cache; a power of two would collide there
_STRIPS = 8  # to a call
_BAND_POINTS = 1024  # whose Q at all levels stays in cache
FRAMES_AT_ONCE = 16


@dataclass
class _Group:
    """The levels held in one precision: for each s, a run of τ levels."""

    dtype: Any
    runs: list[tuple[int, range]]
    levels: Array  # flat indices
    constants: Array


class _Channel:
    """One channel of a block, held as centred frame differences."""

    def __init__(self, method: Method, block: Block, channel: int, sink: Sink) -> None:
        assert method.space and method.time
        self.method, self.space, self.time = method, method.space, method.time
        self.block, self.channel, self.sink, self.scratch = block, channel, sink, Scratch()
        self.core: Region = block.rows, block.columns
        self.length, self.shape = block.shape[0], block.shape[2:]
        self.steps = np.empty((self.length, self.shape[0] * self.shape[1]), np.float32)
        previous, amplitudes = np.full(self.steps.shape[1], np.nan), np.zeros(self.length)
        for first, frames in block.slabs(0, self.length):
            flat = np.ascontiguousarray(frames[:, channel]).reshape(len(frames), -1)
            steps = self.scratch.get("steps", flat.shape, float)
            difference(flat, previous, steps)
            slab = slice(first, first + len(frames))
            amplitudes[slab] = np.maximum(steps.max(axis=1), -steps.min(axis=1))
            steps -= steps.mean(axis=1, keepdims=True)
            np.multiply(steps, unit_gain(amplitudes[slab])[:, None], out=self.steps[slab])
        self.gain = unit_gain(amplitudes.max())
        self.rescale = np.where(amplitudes > 0, self.gain / unit_gain(amplitudes), 0)

    def changes(self, levels: range, times: range) -> Array:
        """L(t) - L(t - 1) at these τ levels, for `times` and one more, as (t, τ, y, x)."""
        coarsest = self.method.at_level(0, levels[-1]).time or self.time
        near = widened(times, halo(coarsest), self.length)
        around = counted_from(widened(times, 1), near)
        pixels = self.steps.shape[1]
        out = self.scratch.get("changes", (len(times) + 1, len(levels), pixels), np.float32)
        columns = range(min(_STRIP_PIXELS, pixels))
        for left in range(0, pixels, _STRIPS * len(columns)):
            count = min(_STRIPS, -(-(pixels - left) // len(columns)))
            course = self.scratch.get("course", (count, len(near), len(columns)), float)
            accumulate(self.steps[as_slice(near)], self.rescale[as_slice(near)], left, course)
            smoothed = self.scratch.get("over time", (count, len(around), len(columns)), float)
            for n, level in enumerate(levels):
                sigma = self.time.sigma[level], 0
                smooth(course, sigma, (around, columns), smoothed, self.scratch)
                difference_strips(smoothed, left, out, n)
        return out.reshape(*out.shape[:2], *self.shape)

    def constants(self) -> Array:
        """`Steps.constants` as (s, τ, 8). The kernel sums the two differences; Lt is half that."""
        scales = spatial.jet_scales(self.method)[:, None]
        w1, w2 = np.array([self.time.order_weights(sigma) for sigma in self.time.sigma]).T
        table = np.empty((*self.method.level_counts, 8), np.float32)
        table[..., :5], table[..., 5], table[..., 6] = scales[..., :5], w1 / 4, w2
        table[..., 7] = scales[..., 5] * (w1 + w2)
        return table

    def over_space(self, planes: Array, level: int, region: Region, out: Array) -> Array:
        sigma = in_pixels(self.method, self.space.sigma[level])
        exact = out.dtype == np.float32
        planes = planes if exact else planes.astype(reduced_type(self.method), copy=False)
        return smooth(planes, sigma, with_margin(region), out, self.scratch, resample=not exact)

    def origin(self, output: int) -> int:
        _, channels, height, width = self.block.output_shape
        return (output * channels + self.channel) * height * width


def _groups(data: _Channel) -> list[_Group]:
    fits, constants, groups = fits_float32(data.method), data.constants(), []
    for dtype, members in ((np.float32, fits), (np.float64, ~fits)):
        found = ((i, np.flatnonzero(row)) for i, row in enumerate(members))
        runs = [(i, range(taus[0], taus[-1] + 1)) for i, taus in found if len(taus)]
        groups.append(_Group(dtype, runs, np.flatnonzero(members), constants[members]))
    return groups


def _frame_by_frame(data: _Channel) -> None:
    method, scratch, frames = data.method, data.scratch, data.block.frames
    region = spatial.measured_region(method, data.core, data.shape)
    height, width = map(len, region)
    groups, levels = _groups(data), (len(method.parts), *method.level_counts)
    plane = height + 2, whole_vectors(width + 2)
    # Neighbouring frames share a difference: one's forward one is the next one's backward one.
    together = 2 if frames.step == 1 and not method.post_smoothed else 1
    pools = [aligned((together + 1, len(g.levels), *plane), g.dtype) for g in groups]
    times, changes = range(0), np.empty(0)
    band = height if method.post_smoothed else max(1, _BAND_POINTS // width)
    for first in range(0, len(frames), together):
        now = frames[first : first + together]
        if now[-1] not in times:
            times = widened(frames[first:][: -(-CHANGES_AT_ONCE // frames.step)], 0)
            changes = data.changes(range(len(data.time.sigma)), times)
        steps = range(now.start, now[-1] + 2)
        slots = np.array(steps) % (together + 1)
        known = int(first > 0 and frames.step == 1)
        for step, slot in zip(steps[known:], slots[known:], strict=True):
            for group, pool in zip(groups, pools, strict=True):
                filled = 0
                for level, taus in group.runs:
                    planes = changes[step - times.start, as_slice(taus)]
                    data.over_space(planes, level, region, pool[slot, filled:][: len(taus)])
                    filled += len(taus)
        for top in range(0, height, band):
            rows = min(band, height - top)
            shape = len(now), *levels, rows, whole_vectors(width)
            measured = scratch.get("parts", shape, np.float32)
            for group, pool in zip(groups, pools, strict=True):
                measure_steps(Steps(pool, slots, group.levels, group.constants), top, measured)
            for output, parts in enumerate(measured, first):
                piece = Piece(parts, parts[0], rows, width)
                if method.post_smoothed:
                    piece = spatial.frame_piece(method, parts, region, data.core, scratch)
                data.sink.take(piece, data.origin(output) + top * width, piece.width)
        data.block.advance((first + len(now)) / len(frames))


def _one_level(data: _Channel, changes: Array, s_level: int, constants: Array, out: Array) -> None:
    """Fill `out` (part, t, y, x): the three parts, then Q and `q2_t` post-smoothed over space."""
    region = spatial.measured_region(data.method, data.core, data.shape, s_level)
    (height, width), scratch = map(len, region), data.scratch
    for first in range(0, len(changes) - 1, FRAMES_AT_ONCE):
        planes = changes[first : first + FRAMES_AT_ONCE + 1]
        count = len(planes) - 1
        pool = scratch.get("pool", (count + 1, height + 2, whole_vectors(width + 2)), float)
        data.over_space(planes, s_level, region, pool)
        parts = scratch.get("parts", (count, 3, 1, 1, height, whole_vectors(width)), np.float32)
        only = np.zeros(1, int), constants[None]
        measure_steps(Steps(pool[:, None], np.arange(count + 1), *only), 0, parts)
        done, parts = out[:, first : first + count], parts[:, :, 0, 0].swapaxes(0, 1)
        done[:3, ..., : len(data.core[1])] = within(parts, relative(data.core, region))
        for rough, smoothed in zip(parts[::2], done[3:], strict=True):
            planes = np.ascontiguousarray(rough)
            spatial.post_smooth(data.method, s_level, planes, region, data.core, smoothed, scratch)


# For Q and each part: where `_one_level` puts it, and whether it is then smoothed over time.
_COURSES = {
    "q": (3, True),
    "total": (0, False),
    "q2_s": (1, False),
    "q2_t": (2, False),
    "q_over_t": (0, True),
    "q2_s_over_t": (1, True),
    "q_over_s": (3, False),
    "q2_t_over_s": (4, False),
}


def _level_by_level(data: _Channel) -> None:
    """Post-smoothing over time needs a level's Q far before and after the block."""
    method, frames, constants = data.method, data.block.frames, data.constants()
    (height, width), names = map(len, data.core), ("q", *method.parts)
    plane = height, whole_vectors(width)
    cube = aligned((len(frames), len(names), *method.level_counts, *plane), np.float32)
    for j, sigma in enumerate(data.time.sigma):
        times = widened(frames, post_halo(data.time, level=j), data.length)
        inner = counted_from(widened(frames, 0), times)
        changes = data.changes(range(j, j + 1), times)[:, 0]
        courses = data.scratch.get("courses", (5, len(times), *plane), np.float32)
        flat, window = courses.reshape(5, len(times), -1), data.time.post_smoothing * sigma
        smoothed = data.scratch.get("smoothed", (len(inner), flat.shape[2]), np.float32)
        for i in range(len(data.space.sigma)):
            _one_level(data, changes, i, constants[i, j], courses)
            data.block.advance((j + (i + 1) / len(data.space.sigma)) / len(data.time.sigma))
            for part, (course, over_time) in enumerate(map(_COURSES.__getitem__, names)):
                values = flat[course, as_slice(inner)]
                if over_time:
                    values = smooth_over_time(flat[course], window, inner, smoothed, data.scratch)
                cube[:, part, i, j] = values[:: frames.step].reshape(-1, *plane)
    for output, levels in enumerate(cube):
        data.sink.take(Piece(levels[1:], levels[0], height, width), data.origin(output), width)


def run_gaussian_video(method: Method, block: Block, sink: Sink) -> None:
    for channel in range(block.shape[1]):
        data = _Channel(method, block.part(channel, block.shape[1]), channel, sink)
        sink.set_gain(channel, data.gain)
        (_level_by_level if data.time.post_smoothing else _frame_by_frame)(data)
        sink.undo_gain((slice(None), channel), data.gain)
