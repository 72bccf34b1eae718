"""The one selector: local maxima of Q over scale, ranked, refined and flagged.

Q is laid out as (s, τ, point). An image has one level of τ, and a signal one level of s.
"""

from typing import Any

import numpy as np

from densescale_xr.flags import Flag
from densescale_xr.kernels.jit import inlined, kernel, routine
from densescale_xr.kernels.refine import around, between, by_moments, by_parabola, inner_level
from densescale_xr.kernels.simd import (
    LANES,
    at,
    far,
    flush_denormals,
    gather,
    index,
    lane,
    lane_numbers,
    larger,
    load,
    load32,
    pointer,
    real,
    restore_denormals,
    smaller,
    splat,
    store,
    unsigned,
    where,
)

STRIP = 32  # points selected at a time
NOISE = 1e-8  # maxima weaker than this share of a point's greatest Q may be rounding
UNDERFLOW = 1e-30  # of Q, for data scaled to about 1
_FINEST_S, _COARSEST_S = int(Flag.FINEST_S), int(Flag.COARSEST_S)
_FINEST_T, _COARSEST_T = int(Flag.FINEST_T), int(Flag.COARSEST_T)
_FLAT = int(Flag.FLAT)


@inlined
def _greatest(q: Any, first: int, step: int, count: int) -> Any:
    top = load(q, first * STRIP)
    for k in range(1, count):
        top = larger(top, load(q, (first + k * step) * STRIP))
    return top


@inlined
def _strongest_maximum(q: Any, s_levels: int, t_levels: int, ceiling: Any) -> Any:
    """The value and the flat level index of the greatest inner maximum below `ceiling`."""
    best, winner, one = splat(0), splat(0), splat(1)
    # With a single scale axis, a level is its own neighbour across the other.
    plane = s_levels > 1 and t_levels > 1
    across = t_levels * STRIP if plane else 0
    length = t_levels if plane else s_levels * t_levels
    for line in range(1, s_levels - 1) if plane else range(1):
        here = at(q, line * length * STRIP)
        before = larger(larger(load(here, -across), load(here, across)), load(here, 0))
        value = load(here, STRIP)
        beside = larger(larger(load(here, STRIP - across), load(here, STRIP + across)), value)
        level = splat(line * length)
        for k in range(2 * STRIP, length * STRIP, STRIP):
            following = load(here, k)
            after = larger(larger(load(here, k - across), load(here, k + across)), following)
            peak = (value >= larger(larger(before, beside), after)) & (value < ceiling)
            candidate = where(peak, value, splat(0))
            level = level + one
            winner = where(candidate > best, level, winner)
            best = larger(best, candidate)
            before, beside, value = beside, after, following
    return best, winner


@inlined
def _ends(q: Any, levels: int, step: int, others: int, other_step: int) -> Any:
    """The greatest Q at the finest, the coarsest and the next-to-coarsest level of one axis."""
    if levels == 1:
        return splat(0), splat(0), splat(0)
    return (
        _greatest(q, 0, other_step, others),
        _greatest(q, (levels - 1) * step, other_step, others),
        _greatest(q, (levels - 2) * step, other_step, others),
    )


@inlined
def _flags(q: Any, s_levels: int, t_levels: int, tails: Any, best: Any) -> Any:
    """The flags, and the least Q that counts as a hypothesis."""
    fine_s, coarse_s, inner_s = _ends(q, s_levels, t_levels, t_levels, 1)
    fine_t, coarse_t, inner_t = _ends(q, t_levels, 1, s_levels, t_levels)
    top = larger(larger(larger(fine_s, coarse_s), larger(fine_t, coarse_t)), best)
    least, zero = larger(top * NOISE, UNDERFLOW), splat(0)
    bits = (
        where(fine_s >= top, splat(_FINEST_S), zero)
        + where(coarse_s >= top, splat(_COARSEST_S), zero)
        + where(fine_t >= top, splat(_FINEST_T), zero)
        + where(coarse_t >= top, splat(_COARSEST_T), zero)
    )
    # Where only the last level's tail arrives, the halo would decide between flat and coarse.
    tail = ((coarse_s >= top) & (inner_s < top * tails[0])) | (
        (coarse_t >= top) & (inner_t < top * tails[1])
    )
    return where((top < UNDERFLOW) | (tail & (best < least)), splat(_FLAT), bits), least


@inlined
def _report(q: Any, parts: Any, step: int, level: Any, space: Any, time: Any) -> Any:
    """σ_s, σ_t and the magnitude of the inner maxima at the flat indices `level`."""
    s_levels, s_entries, s_start, s_sigma, s_norm, _, s_parts = space[:7]
    t_levels, t_entries, t_start, t_sigma, t_norm, _, t_parts = time[:7]
    constants, by_recurrence, smoothed = time[7:]
    i = index((level + 0.5) * (1 / t_levels))
    j = index(level) - i * t_levels
    peak, here = (
        index(level) * STRIP + lane_numbers(),
        far(index(level)) * step + far(lane_numbers()),
    )
    part, across = s_levels * t_levels * step, t_levels * STRIP if s_levels > 1 else 0
    sigma_s = sigma_t = s_offset = t_offset = splat(0)
    gain = splat(1)
    if s_levels > 1:
        total = around(at(parts, s_parts[0] * part), here, t_levels * step)
        second = around(at(parts, s_parts[1] * part), here, t_levels * step)
        start, values = gather(s_start, i), around(q, peak, across)
        factor, shift, gain = by_parabola(s_entries, start, values, total, second)
        sigma_s, gain = gather(s_sigma, i) * factor, gather(s_norm, i) * gain
        i, s_offset = inner_level(real(i) + shift, s_levels)
    if t_levels > 1:
        total = around(at(parts, t_parts[0] * part), here, step)
        second = around(at(parts, t_parts[1] * part), here, step)
        start, sigma_t, gain = gather(t_start, j), gather(t_sigma, j), gain * gather(t_norm, j)
        if by_recurrence:
            cross = around(at(parts, (t_parts[1] + 1) * part), here, step)
            factor, more, steady = by_moments(t_entries, start, constants, j, total, second, cross)
            more = more * steady / ((gather(q, peak) if smoothed else total[1]) + UNDERFLOW)
        else:
            values = around(q, peak, STRIP)
            factor, shift, more = by_parabola(t_entries, start, values, total, second)
            j, t_offset = inner_level(real(j) + shift, t_levels)
        sigma_t, gain = sigma_t * factor, gain * more
    there = (i * t_levels + j) * STRIP + lane_numbers()
    if s_levels == 1:
        return sigma_s, sigma_t, between(around(q, there, STRIP), t_offset) * gain
    magnitude = between(around(q, there, across), s_offset)
    if t_levels > 1 and not by_recurrence:
        below = between(around(at(q, -STRIP), there, across), s_offset)
        above = between(around(at(q, STRIP), there, across), s_offset)
        magnitude = between((below, magnitude, above), t_offset)
    return sigma_s, sigma_t, magnitude * gain


@inlined
def _put(out: Any, stride: int, count: int, vector: Any) -> None:
    for k in range(count):
        out[k * stride] = lane(vector, k)


@inlined
def _put_real(out: Any, stride: int, count: int, vector: Any) -> None:
    if stride == 1 and count == LANES:
        store(out, 0, vector)
    else:
        _put(out, stride, count, vector)


@inlined
def lookup(table: Any) -> Any:
    """A `theory.tables.Table` as pointers."""
    entries, start, sigma, norm, constants, smoothed, tail, parts = table
    levels = len(sigma), pointer(entries), pointer(start), pointer(sigma), pointer(norm)
    return (*levels, tail, parts, pointer(constants), len(constants) > 0, smoothed)


@inlined
def targets(values: Any, flags: Any, winners: Any) -> Any:
    """The output arrays as pointers: values (map, rank, point), flags, winners (rank, point)."""
    _, ranks, points = values.shape
    return pointer(values), pointer(flags), pointer(winners), ranks, points


@routine
def find_winners(
    strip: Any, count: int, space: Any, time: Any, out: Any, origin: int, stride: int
) -> None:
    """The flags and the winning levels of `count` points. `strip` is Q as (s, τ, STRIP)."""
    _, flags, winners, ranks, points = out
    s_levels, t_levels = space[0], time[0]
    for first in range(0, count, LANES):
        q, lanes, start = at(strip, first), min(LANES, count - first), origin + first * stride
        best, least = splat(np.inf), splat(0)
        for rank in range(ranks):
            best, winner = _strongest_maximum(q, s_levels, t_levels, best)
            if rank == 0:
                bits, least = _flags(q, s_levels, t_levels, (space[5], time[5]), best)
                _put(at(flags, start), stride, lanes, index(bits))
            winner = where(best >= least, winner, splat(0))
            _put(at(winners, rank * points + start), stride, lanes, index(winner))


@routine
def report_winners(
    strip: Any, count: int, parts: Any, step: int, space: Any, time: Any, out: Any, origin: int,
    stride: int,
) -> None:  # fmt: skip
    """Their values. `parts` has `step` per level, and counts only at a winner's neighbours."""
    values, _, winners, ranks, points = out
    s_levels, t_levels = space[0], time[0]
    maps = ranks * points
    temporal = maps if s_levels > 1 else 0
    last = temporal + maps if t_levels > 1 else maps
    any_inner_level, nothing = splat(t_levels * (s_levels > 1) + (t_levels > 1)), splat(np.nan)
    for first in range(0, count, LANES):
        q, lanes = at(strip, first), min(LANES, count - first)
        own = far(index(smaller(real(lane_numbers()), lanes - 1))) * stride
        for rank in range(ranks):
            place = rank * points + origin + first * stride
            winner = real(unsigned(gather(at(winners, place), own)))
            found = winner > 0
            level = where(found, winner, any_inner_level)
            sigma_s, sigma_t, magnitude = _report(q, at(parts, first), step, level, space, time)
            if s_levels > 1:
                _put_real(at(values, place), stride, lanes, where(found, sigma_s, nothing))
            if t_levels > 1:
                target = at(values, temporal + place)
                _put_real(target, stride, lanes, where(found, sigma_t, nothing))
            _put_real(at(values, last + place), stride, lanes, where(found, magnitude, nothing))


@kernel
def select(
    q: Any, parts: Any, corner: int, rows: int, width: int, space: Any, time: Any, values: Any,
    flags: Any, winners: Any, origin: int, row_stride: int, stride: int,
) -> None:  # fmt: skip
    """Select over q (s, τ, row, column); the same points start at `corner` of each part."""
    mode = flush_denormals()
    levels, plane = q.shape[0] * q.shape[1], q.shape[2] * q.shape[3]
    # Levels lie far apart in memory: fetch a few cache lines of each, then work close by.
    group = 8
    strips = np.empty(group * levels * STRIP, np.float32)
    out, s_table, t_table = targets(values, flags, winners), lookup(space), lookup(time)
    for row in range(rows):
        for left in range(0, width, group * STRIP):
            starts = range(left, min(left + group * STRIP, width), STRIP)
            for level in range(levels):
                for x in starts:
                    fetched = load32(pointer(q), level * plane + row * q.shape[3] + x)
                    store(pointer(strips), (x - left) * levels + level * STRIP, fetched)
            for x in starts:
                strip, count = at(pointer(strips), (x - left) * levels), min(STRIP, width - x)
                own = at(pointer(parts), corner + row * parts.shape[4] + x)
                step, start = (
                    parts.shape[3] * parts.shape[4],
                    origin + row * row_stride + x * stride,
                )
                find_winners(strip, count, s_table, t_table, out, start, stride)
                report_winners(strip, count, own, step, s_table, t_table, out, start, stride)
    restore_denormals(mode)
