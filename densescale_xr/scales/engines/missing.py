"""Flagging missing samples, and the results that they may have disturbed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from densescale_xr.flags import Flag
from densescale_xr.pipeline.block import SLAB_SAMPLES, Array, Block
from densescale_xr.scales.engines.sinks import Maps
from densescale_xr.scales.engines.spatial import Region, within
from densescale_xr.scales.method import Method
from densescale_xr.scales.theory.reach import missing_reach

NEVER = 1 << 30
_LEAST_WILD = 2.0**30  # as for `waves`: below this, no value is taken for a mark of missing data
_WILD_RATIO = 2.0**24  # beside a sample so much larger, float32 keeps no digit of the others


def without_wild(frames: Array) -> Array:
    """`frames` (t, channel, y, x) with NaN for wild samples, such as an unmarked 1e20.

    The engines centre and scale a whole block at once, so one such sample would flatten all of it.
    In each channel, up to a quarter of the samples are wild if they are huge, and a wide gap in
    size parts them from the rest. So a blob's tails, or a pulse among zeros, make nothing wild.

    >>> without_wild(np.reshape([0.5, -1, 1e20, 2], (4, 1, 1, 1))).ravel().tolist()
    [0.5, -1.0, nan, 2.0]
    """
    if not max(np.fmax.reduce(frames, None), -np.fmin.reduce(frames, None)) >= _LEAST_WILD:
        return frames
    sizes = np.where(np.isfinite(frames), abs(frames), 0)
    rows = sizes.swapaxes(0, 1).reshape(frames.shape[1], -1)
    usual = np.median(rows[:, :: rows.shape[1] // 256 | 1], axis=1)
    if not (rows.max(axis=1) / _WILD_RATIO > usual).any():  # spares the sorting
        return frames
    largest = np.sort(rows)[:, -(rows.shape[1] // 4) - 1 :]
    below, above = largest[:, :-1], largest[:, 1:]
    gaps = (above >= _LEAST_WILD) & (above / _WILD_RATIO > below) & (below > 0)
    least = above.min(axis=1, where=gaps, initial=np.inf)
    return np.where(sizes >= least[:, None, None], np.nan, frames)


def ages(missing: Array, before: Array | int) -> Array:
    """Frames since each sample was last missing; `before` is that count one frame earlier."""
    clock = np.arange(len(missing), dtype=np.int32).reshape(-1, 1, 1, 1)
    last = np.maximum.accumulate(np.where(missing, clock, -1 - np.asarray(before, np.int32)))
    return np.minimum(clock - last, NEVER)


class Reach:
    """Which levels notice a missing sample, from its distance in time at each pixel."""

    def __init__(self, method: Method, core: Region) -> None:
        self._core = core
        self.frames = np.array(missing_reach(method.time) if method.time else [0])
        self._boxes = [(1, 1)]
        if method.space:
            radii = (missing_reach(method.space, pixel) for pixel in method.pixel)
            self._boxes = [(2 * y + 1, 2 * x + 1) for y, x in zip(*radii, strict=True)]

    def nearest(self, distance: Array, s_level: int) -> Array:
        """The least distance in time within a level's spatial reach, over the core."""
        from scipy.ndimage import minimum_filter  # slow to import, and rarely needed

        box = np.minimum(self._boxes[s_level], 2 * np.array(distance.shape[2:]) - 1)
        return within(minimum_filter(distance, (1, 1, *box), mode="nearest"), self._core)

    def missing(self, distance: Array) -> Array:
        return within(distance, self._core) == 0

    def mark(self, distance: Array, maps: Maps, frames: slice) -> None:
        """Flag the `frames` of the maps that `distance` is of."""
        flags, winners = maps.flags[frames], maps.winners[:, frames]
        near = np.zeros(flags.shape, bool)
        s_levels, t_levels = np.divmod(winners, len(self.frames))
        for level in np.unique(s_levels[winners > 0]):
            noticed = self.nearest(distance, level) <= self.frames[t_levels]
            near |= (noticed & (s_levels == level) & (winners > 0)).any(axis=0)
        apply_missing(self.missing(distance), near, maps.values[:, :, frames], flags)


def apply_missing(missing: Array, near: Array, values: Array, flags: Array) -> None:
    flags[near] |= int(Flag.NEAR_MISSING)
    flags[missing] = int(Flag.MISSING)
    values[:, :, missing] = np.nan


class Watch:
    """Notes the missing samples of a block while an engine reads `watched`."""

    def __init__(self, method: Method, block: Block) -> None:
        self._method, self._block = method, block
        self.missing: Array | None = None
        self.watched = replace(block, read=self._read)

    def _read(self, start: int, stop: int) -> Array:
        frames = without_wild(self._block.read(start, stop))
        known = np.isfinite(frames)
        if not known.all():
            if self.missing is None:
                self.missing = np.zeros(self._block.shape, bool)
            np.logical_not(known, out=self.missing[start:stop])
        return frames

    def _runs(self, missing: Array, length: int, backwards: bool) -> Iterator[tuple[int, Array]]:
        before: Array | int = NEVER
        starts = range(0, len(missing), length)
        for start in reversed(starts) if backwards else starts:
            order = slice(None, None, -1 if backwards else 1)
            run = ages(missing[start : start + length][order], before)
            before = run[-1]
            yield start, run[order]

    def distances(self) -> Iterator[tuple[slice, Array]]:
        """For runs of output frames: each sample's distance in time from a missing one."""
        missing, block, time = self.missing, self._block, self._method.time
        if missing is None:
            return
        if time is None:
            for n, frame in enumerate(block.frames):
                yield slice(n, n + 1), np.where(missing[frame : frame + 1], 0, NEVER)
            return
        length, ahead = max(1, SLAB_SAMPLES // missing[0].size), {}
        if not time.causal:
            for start, run in self._runs(missing, length, backwards=True):
                ahead[start] = run[block.wanted_in(start, start + len(run))[1]].copy()
        for start, run in self._runs(missing, length, backwards=False):
            outputs, wanted = block.wanted_in(start, start + len(run))
            if outputs.start < outputs.stop:
                yield outputs, np.minimum(run[wanted], ahead.pop(start, NEVER))
