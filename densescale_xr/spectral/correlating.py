"""Compiled local correlation of one octave's waveform and envelope, at the lags of `lags`.

A signal is cut into as many segments as a vector has lanes, and all advance together, a few hops
at a time. So a *line* holds one vector for each step or hop, and every load is aligned.
`lags.TERMS` describes the sums, and `blending` turns them into scores.
"""

from __future__ import annotations

from typing import NamedTuple

from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.denormals import flush_denormals, restore_denormals
from densescale_xr.jit.memory import (
    Pointer,
    at,
    gather_four,
    load,
    load32,
    load_block,
    pointer,
    store,
)
from densescale_xr.jit.simd import (
    LANES,
    Lanes,
    any_lane,
    far,
    index,
    lane_numbers,
    larger,
    real,
    smaller,
    splat,
)
from densescale_xr.spectral.blending import (
    CHUNK,
    PITCH,
    ROOM_LINES,
    Correlation,
    blend_lines,
    lines,
    write_out,
)
from densescale_xr.spectral.lags import (
    FILTER_STEPS,
    GROUP,
    HALFWAY_TAPS,
    HOP,
    SHORTER,
    TERMS,
    TRIED,
    WINDOW_HOPS,
    LagTables,
)
from densescale_xr.spectral.loops import Singles

_HOP = HOP * LANES  # numbers in a hop of a line
_HELD = 2 * WINDOW_HOPS - 1  # hops whose sums serve the next chunk too
_SUMS_PITCH = (CHUNK + _HELD + 8) * LANES
# The hops beyond a chunk that the longest lag, the half steps and the filter reach.
_LAG, _HALFWAY, _FILTER = 2, HALFWAY_TAPS // 2 // HOP, FILTER_STEPS // HOP
_STEPS_PITCH = (CHUNK + _LAG + 2 * (_HALFWAY + _FILTER) + 1) * _HOP


class Series(NamedTuple):
    """Over the steps of whole hops."""

    waveform: Singles
    envelope: Singles
    known: Singles  # 1 or 0; and 0 in the first and the last `lags.PADDING` hops


@routine
def _into_line(values: Singles, firsts: Lanes, count: int, line: Pointer) -> None:
    """So many hops, from each lane's first. Beyond the ends, the nearest hop stands in."""
    least, most = real(firsts * -1), real(firsts * -1 + (len(values) // HOP - 1))
    for hop in range(count):
        places = far(firsts + index(smaller(larger(splat(hop), least), most))) * HOP
        for step in range(0, HOP, 4):
            a, b, c, d = gather_four(at(pointer(values), step), places)
            own = at(line, hop * _HOP + step * LANES)
            store(own, 0, a), store(own, LANES, b)
            store(own, 2 * LANES, c), store(own, 3 * LANES, d)


@routine
def _filter(line: Pointer, weights: Pointer, count: int, out: Pointer) -> None:
    """The band of either half of the octave, as two lines. `weights` is (distance, half)."""
    for n in range(0, count * _HOP, 32):
        middle = at(line, n + FILTER_STEPS * LANES)
        first, second = load32(middle, 0) * weights[0], load32(middle, 0) * weights[1]
        for k in range(1, FILTER_STEPS + 1):
            both = load32(middle, k * LANES) + load32(middle, -k * LANES)
            first, second = first + both * weights[2 * k], second + both * weights[2 * k + 1]
        store(out, n, first)
        store(out, n + _STEPS_PITCH, second)


@routine
def _weighted(line: Pointer, weights: Pointer, taps: int, vectors: int, out: Pointer) -> None:
    for n in range(0, vectors * LANES, 64):
        total = load_block(line, n) * weights[0]
        for k in range(1, taps):
            total = total + load_block(line, n + k * LANES) * weights[k]
        store(out, n, total)


@inlined
def _later(band: Pointer, between: Pointer, lag: int) -> Pointer:
    return at(between if lag & 1 else band, (lag >> 1) * LANES)


@routine
def _products(band: Pointer, between: Pointer, lags: Pointer, count: int, out: Pointer) -> None:
    """One group's sums over each hop, as if all were known."""
    for hop in range(count):
        now, sums, power = at(band, hop * _HOP), at(out, hop * LANES), splat(0)
        a = (
            *(load(now, 0), load(now, LANES), load(now, 2 * LANES), load(now, 3 * LANES)),
            *(
                load(now, 4 * LANES),
                load(now, 5 * LANES),
                load(now, 6 * LANES),
                load(now, 7 * LANES),
            ),
        )
        for step in range(HOP):
            power = power + a[step] * a[step]
        for slot in range(TRIED):
            later, product, powers = (
                _later(now, at(between, hop * _HOP), lags[slot]),
                splat(0),
                power,
            )
            for step in range(HOP):
                b = load(later, step * LANES)
                product, powers = product + a[step] * b, powers + b * b
            store(sums, 2 * slot * _SUMS_PITCH, product)
            store(sums, (2 * slot + 1) * _SUMS_PITCH, powers)
        for slot in range(TRIED, TRIED + SHORTER):
            later, product = _later(now, at(between, hop * _HOP), lags[slot]), splat(0)
            for step in range(HOP):
                product = product + a[step] * load(later, step * LANES)
            store(sums, (TRIED + slot) * _SUMS_PITCH, product)


@routine
def _powers_of_pairs(
    band: Pointer, between: Pointer, known: Pointer, lags: Pointer, count: int, out: Pointer
) -> None:
    """Those of `_products` again, without the steps whose partner is not known."""
    for slot in range(TRIED):
        later, known_later = _later(band, between, lags[slot]), _later(known, known, lags[slot])
        for hop in range(count):
            powers = splat(0)
            for n in range(hop * _HOP, (hop + 1) * _HOP, LANES):
                a, b = load(band, n), load(later, n)
                powers = powers + a * a * load(known_later, n) + b * b * load(known, n)
            store(out, (2 * slot + 1) * _SUMS_PITCH + hop * LANES, powers)


@routine
def _group_sums(
    band: Pointer,
    known: Pointer,
    tables: LagTables,
    half: int,
    count: int,
    room: Pointer,
    out: Pointer,
) -> None:
    """`band` begins `_HALFWAY` hops before the first, and is overwritten."""
    steps, lags = (count + _LAG) * HOP, pointer(tables.lags[half])
    _weighted(at(band, LANES), pointer(tables.halfway), HALFWAY_TAPS, steps, room)
    band, least = at(band, _HALFWAY * _HOP), splat(1)
    for n in range(0, steps * LANES, LANES):
        least = smaller(least, load(known, n))
    gaps = any_lane(least < 1)
    for n in range(0, steps * LANES if gaps else 0, LANES):
        store(band, n, load(band, n) * load(known, n))
        store(room, n, load(room, n) * load(known, n))
    _products(band, room, lags, count, out)
    if gaps:
        _powers_of_pairs(band, room, known, lags, count, out)


@routine
def _hop_sums(
    series: Series,
    tables: LagTables,
    groups: int,
    firsts: Lanes,
    count: int,
    room: Pointer,
    out: Pointer,
) -> None:
    """Of all terms, over so many hops from each lane's first."""
    given, known, between = room, at(room, _STEPS_PITCH), at(room, 2 * _STEPS_PITCH)
    bands, reach = at(room, 3 * _STEPS_PITCH), _HALFWAY + _FILTER
    _into_line(series.known, firsts, count + _LAG, known)
    for channel, values in enumerate((series.waveform, series.envelope)):
        _into_line(values, firsts - reach, count + _LAG + 2 * reach, given)
        if groups >> channel & 5:
            _filter(given, pointer(tables.filters[channel]), count + _LAG + 2 * _HALFWAY, bands)
        for half in range(2):
            if groups >> (2 * half + channel) & 1:
                sums = at(out, (2 * half + channel) * GROUP * _SUMS_PITCH)
                _group_sums(
                    at(bands, half * _STEPS_PITCH), known, tables, half, count, between, sums
                )
    for hop in range(count):
        power = splat(0)
        for n in range(hop * _HOP, (hop + 1) * _HOP, LANES):
            level = load(given, n + reach * _HOP) * load(known, n)
            power = power + level * level
        store(out, (TERMS - 1) * _SUMS_PITCH + hop * LANES, power)


@kernel
def correlate(
    series: Series, tables: LagTables, groups: int, sums: Singles, out: Correlation
) -> None:
    """It sets `sums` (hop, term); or if that is empty, `out`.

    Bit 2 · half + channel of `groups` says whether that group of sums is wanted. The others are 0.
    """
    mode, hops = flush_denormals(), len(series.known) // HOP
    length = -(-hops // LANES)
    steps, raw = lines(5, _STEPS_PITCH), lines(TERMS, _SUMS_PITCH)
    terms, room = lines(TERMS, PITCH), lines(ROOM_LINES, PITCH)
    first, count = -_HELD, _HELD
    while count > 0:
        firsts = lane_numbers() * length + (first + WINDOW_HOPS - 1)
        _hop_sums(
            series, tables, groups, firsts, count, pointer(steps), at(pointer(raw), _HELD * LANES)
        )
        for term in range(TERMS):
            if term == TERMS - 1 or groups >> (term // GROUP) & 1:
                line, window = at(pointer(raw), term * _SUMS_PITCH), pointer(tables.windows[term])
                _weighted(line, window, 2 * WINDOW_HOPS, count, at(pointer(terms), term * PITCH))
                for n in range(0, _HELD * LANES, LANES):
                    store(line, n, load(line, n + count * LANES))
        if first >= 0 and not len(sums):
            blend_lines(
                pointer(terms), tables, groups, first, count, length, hops, pointer(room), out
            )
        for n in range(count if first >= 0 and len(sums) else 0):
            write_out(at(pointer(terms), n * LANES), TERMS, first + n, length, hops, sums)
        first += count
        count = min(CHUNK, length - first)
        steps[0] = room[0] = raw[0] * terms[0] * 0  # numba would free them after their last mention
    restore_denormals(mode)
