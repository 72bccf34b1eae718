"""Causal video: the cascade, Q and selection, fused over small tiles.

A tile's state, (row, s, stage, column), stays in cache for a batch of frames. The cascade is
fed smoothed frame differences, so each stage holds Lt, and Ltt is the difference from the
stage below over μ. At coarse levels of s, float32 has too few digits for second differences,
so there a stage holds the two first differences of Lt over space, taken in float64.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from densescale_xr.kernels.jit import inlined, kernel, routine
from densescale_xr.kernels.measure import five, jet, minus, orders, store_video_parts
from densescale_xr.kernels.select import STRIP, find_winners, lookup, report_winners, targets
from densescale_xr.kernels.simd import (
    LANES,
    at,
    flush_denormals,
    load,
    load32,
    narrow,
    pointer,
    prefetch,
    restore_denormals,
    store,
    stored_as,
)
from densescale_xr.theory.buffers import TILE_WIDTH

assert TILE_WIDTH == STRIP - 2


@inlined
def _advance(value: Any, state: Any, step: int, rates: Any, stages: int) -> None:
    for stage in range(stages):
        before = load32(state, stage * step)
        value = before + (value - before) * rates[stage]
        store(state, stage * step, value)


@inlined
def _advance_values(drive: Any, above: int, state: Any, rates: Any, stages: int) -> None:
    _advance(load32(drive, 0), state, STRIP, rates, stages)


@inlined
def _advance_slopes(drive: Any, above: int, state: Any, rates: Any, stages: int) -> None:
    """The differences from the next column, and to the row above."""
    here = load32(drive, 0)
    _advance(stored_as(state, load32(drive, 1) - here), state, 2 * STRIP, rates, stages)
    down = stored_as(state, here - load32(drive, above))
    _advance(down, at(state, STRIP), 2 * STRIP, rates, stages)


@inlined
def _jet_of_slopes(corner: Any, pitch: int, scale: Any) -> Any:
    left, right = load(corner, pitch), load(corner, pitch + 1)
    upper, lower = at(corner, pitch + STRIP), at(corner, 2 * pitch + STRIP)
    up, down = load(upper, 1), load(lower, 1)
    twist = (load(upper, 2) + load(lower, 2)) - (load(upper, 0) + load(lower, 0))
    return (
        narrow(right + left) * scale[0],
        narrow(down + up) * scale[1],
        narrow(right - left) * scale[2],
        narrow(down - up) * scale[3],
        narrow(twist) * scale[4],
    )


def _row_routine(advance: Callable[..., None], jet_of: Callable[..., Any], stage: int) -> Any:
    """For levels that keep `stage` numbers for each stage of a strip."""

    def row_of(
        group: Any, place: Any, steps: Any, temporal: Any, loudness: Any, strip: Any
    ) -> None:
        """Advance one row of a tile for a group of s levels, and measure the row above it."""
        drive, level_stride, drive_pitch, state, pitch, count, rates, stages, spatial, first = group
        (drive_at, row, above), (advances, measures) = place, steps
        (weights, levels), (out, part, spans) = temporal, strip
        for i in range(count):
            own = at(state, row * pitch + i * stages * stage)
            if advances:
                given = at(drive, i * level_stride + drive_at)
                for line in range(0, STRIP + 1, 8):
                    prefetch(given, 2 * drive_pitch + line)
                advance(given, above, own, rates, stages)
            start, stop = spans[2 * (first + i)], spans[2 * (first + i) + 1]
            if not measures or start >= stop:
                continue
            own = at(own, (stages - levels - 1) * stage)
            if not advances:
                for line in range(start * stage, (stop + 1) * stage, 16):
                    prefetch(own, pitch + line)
            constants = at(spatial, 6 * (first + i))
            scale, floor = five(constants), constants[5] * loudness
            for x in range(0, STRIP, LANES):
                corner = at(own, x - 2 * pitch)
                below = jet_of(at(corner, start * stage), pitch, scale)
                slow = orders(below)
                energy_below = slow[0] + slow[1]
                for j in range(start, stop):
                    level = jet_of(at(corner, (j + 1) * stage), pitch, scale)
                    slow, fast = orders(level), orders(minus(below, level))
                    target, w = at(out, ((first + i) * levels + j) * STRIP + x), at(weights, 4 * j)
                    store_video_parts(target, part, slow, fast, w[0], w[1], w[3] * floor)
                    energy = slow[0] + slow[1]
                    # |a + b|² - |a|² - |b|² gives the cross term for free.
                    store(target, 3 * part, (energy_below - energy - (fast[0] + fast[1])) * w[2])
                    below, energy_below = level, energy

    return routine(row_of)


_fine_row = _row_routine(_advance_values, jet, STRIP)
_coarse_row = _row_routine(_advance_slopes, _jet_of_slopes, 2 * STRIP)


@inlined
def _group(drive: Any, state: Any, rates: Any, spatial: Any, first: int) -> Any:
    count, frames, height, pitch = drive.shape
    return (
        pointer(drive), frames * height * pitch, pitch, pointer(state), state.shape[3], count,
        pointer(rates), len(rates), pointer(spatial), first,
    )  # fmt: skip


@routine
def _around_winners(out: Any, origin: int, count: int, levels: Any, spans: Any) -> None:
    """For each s level, the start and stop of the τ levels that reporting these points reads."""
    (_, _, winners, ranks, points), (s_levels, t_levels) = out, levels
    for i in range(s_levels):
        spans[2 * i], spans[2 * i + 1] = t_levels, 0
    seen = np.int64(0)
    for rank in range(ranks):
        for k in range(count):
            winner = np.int64(winners[rank * points + origin + k])
            if winner and winner != seen:
                seen, (s_level, t_level) = winner, divmod(winner, t_levels)
                for i in range(max(s_level - 1, 0), min(s_level + 2, s_levels)):
                    spans[2 * i] = min(spans[2 * i], max(t_level - 1, 0))
                    spans[2 * i + 1] = max(spans[2 * i + 1], min(t_level + 2, t_levels))


@routine
def _copy_out(strip: Any, target: Any, shape: Any) -> None:
    """A strip of each level, to one place in planes of this shape."""
    count, height, pitch = shape
    for n in range(count):
        own = at(target, n * height * pitch)
        store(own, 0, load32(strip, n * STRIP))
        prefetch(own, pitch + STRIP // 2 - 1)
        prefetch(own, pitch + STRIP - 1)


@routine
def _copy_in(strip: Any, source: Any, shape: Any) -> None:
    count, height, pitch = shape
    for n in range(count):
        own = at(source, n * height * pitch)
        store(strip, n * STRIP, load32(own, 0))
        prefetch(own, pitch + STRIP // 2 - 1)
        prefetch(own, pitch + STRIP - 1)


@kernel
def sweep(
    fine: Any, coarse: Any, spatial: Any, temporal: Any, loudness: Any, origins: Any, skip: int,
    region: Any, core: Any, strip: Any, spans: Any, kept: Any, smoothed: Any, space: Any,
    time: Any, values: Any, flags: Any, winners: Any,
) -> None:  # fmt: skip
    """Go over the frames from `skip`, and measure those whose origin is not negative.

    `fine` and `coarse` are each (drive, state, rates). `region` is the height and width of what
    is measured. `strip` has room for the four parts of a strip, and for Q once more; `spans` has
    room for two numbers for each s level.

    The first parts are copied to `kept` (part × level, y, x), for as many planes as it has. If
    there are `values`, the maps of `core` (top, bottom, left, right) go to the frame's origin in
    them. If `smoothed` (level, y, x) has planes, they are selected from it; the cascade then
    stands still, and is measured only around the winners.
    """
    mode = flush_denormals()
    tiles_y, tiles_x, rows = fine[1].shape[:3]
    _, _, drive_height, drive_pitch = fine[0].shape
    fine_group = _group(fine[0], fine[1], fine[2], spatial, 0)
    coarse_group = _group(coarse[0], coarse[1], coarse[2], spatial, len(fine[0]))
    weights, levels = (pointer(temporal), len(temporal)), (len(spatial), len(temporal))
    parts, advances = (pointer(strip), strip[0].size, pointer(spans)), len(smoothed) == 0
    out, s_table, t_table = targets(values, flags, winners), lookup(space), lookup(time)
    for i in range(len(spans)):
        spans[i, 0], spans[i, 1] = 0, len(temporal)
    for tile in range(tiles_y * tiles_x):
        top, left = tile // tiles_x * (rows - 2), tile % tiles_x * TILE_WIDTH
        start, stop = max(left, core[2]), min(left + TILE_WIDTH, core[3])
        measured, count = at(parts[0], start - left), stop - start
        q = measured if advances else at(parts[0], 4 * parts[1])
        for frame in range(len(origins)):
            for row in range(min(rows, region[0] + 2 - top)):
                y, x = top + row - 2 - core[0], start - core[2]
                selects = values.size > 0 and 0 <= y < core[1] - core[0] and count > 0
                measures = row >= 2 and origins[frame] >= 0 and (selects or len(kept) > 0)
                origin = origins[frame] + y * (core[3] - core[2]) + x
                if measures and not advances:
                    _copy_in(q, at(pointer(smoothed), y * smoothed.shape[2] + x), smoothed.shape)
                    find_winners(q, count, s_table, t_table, out, origin, 1)
                    _around_winners(out, origin, count, levels, parts[2])
                drive_at = ((skip + frame) * drive_height + top + row) * drive_pitch + left
                place = drive_at, tile * rows + row, -drive_pitch if row else 0
                steps = advances, measures
                _fine_row(fine_group, place, steps, weights, loudness[frame], parts)
                _coarse_row(coarse_group, place, steps, weights, loudness[frame], parts)
                if measures:
                    target = at(pointer(kept), (top + row - 2) * kept.shape[2] + left)
                    _copy_out(parts[0], target, kept.shape)
                if measures and selects:
                    if advances:
                        find_winners(q, count, s_table, t_table, out, origin, 1)
                    report_winners(q, count, measured, STRIP, s_table, t_table, out, origin, 1)
    restore_denormals(mode)
