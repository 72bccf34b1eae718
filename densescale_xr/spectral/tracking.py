"""Compiled choice of the period at which a signal repeats, along the best path through time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.jit.arrays import Doubles
from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.memory import Pointer, at, load, pointer, store
from densescale_xr.jit.simd import LANES, Lanes, greatest, lane_numbers, larger, real, splat, where
from densescale_xr.spectral.constants import AGREEMENT
from densescale_xr.spectral.loops import Indices, Singles

MOVES = 3  # the lags by which a path can move at once
NEVER = 1e30


class Points(NamedTuple):
    """Where each octave's points lie. They are stored by octave, then by row, then in time."""

    offsets: Indices  # (octave,): its first point in the store
    counts: Indices  # in each row
    firsts: Indices  # the first of a row, in hops from the input's start
    rates: NDArray[np.float64]  # hops a sample; 0 where the points are cells


class Trellis(NamedTuple):
    penalties: Singles  # (lag,): taken off the score
    costs: Singles  # (2 MOVES, lag): of arriving from so many lags below, and then from above
    fading: Singles  # (octave,): the share of a path's sum that half a hop leaves
    durations: Singles  # (octave,): the weight of half a hop's score


class Best(NamedTuple):
    """For each point: the best lag within the range, and the best one beyond it.

    Nothing is set for a side on which the point's octave has no lag.
    """

    values: Singles  # (2, point)
    lags: NDArray[np.uint8]  # (2, point)


@inlined
def _best_lag(values: Pointer, first: int, stop: int) -> tuple[np.float32, np.float32]:
    """The greatest of an octave's values from `first` to `stop`, and its lag."""
    most, lags = splat(-NEVER), splat(0)
    for n in range(0, 16, LANES):
        own, value = real(lane_numbers()) + n, load(values, n)
        higher = (own >= first) & (own < stop) & (value > most)
        most, lags = where(higher, value, most), where(higher, own, lags)
    top = greatest(most)
    return top, -greatest(where(most >= top, lags * -1, splat(-NEVER)))


@inlined
def _arriving(sums: Pointer, costs: Pointer, lags: int) -> Lanes:
    """The best sum with which a path reaches these lags. `lags` counts those of all octaves."""
    below = above = load(sums, 0)
    for move in range(MOVES):
        below = larger(below, load(sums, -move - 1) - load(costs, move * lags))
        above = larger(above, load(sums, move + 1) - load(costs, (MOVES + move) * lags))
    return larger(below, above)


@inlined
def _pass(
    scores: Pointer,
    given: Points,
    trellis: Trellis,
    inside: int,
    row: int,
    backwards: bool,
    room: Singles,
    forward: Pointer,
    best: Best,
) -> None:
    """Along one row. Forwards it sets the sums `forward`, and backwards it adds them for `best`."""
    top, lags, count = len(given.counts) - 1, len(trellis.penalties), best.lags.shape[1]
    points, (penalties, costs, fading, durations), out = (
        pointer(given),
        pointer(trellis),
        pointer(best),
    )
    sums, gains, state = at(pointer(room), LANES), pointer(room[1]), pointer(room[2])
    room[0], room[2], values = -NEVER, 0, pointer(room[3])
    begin = points.firsts[0] >> top << top
    end = -(-(points.firsts[0] + points.counts[0] - 1) >> top) << top
    for step in range(end - begin + 1):
        time, active = end - step if backwards else begin + step, 1
        while active <= top and not time & ((1 << active) - 1):
            active += 1
        for k in range(active):
            hop = (time >> k) - points.firsts[k]
            own = at(scores, 16 * (points.offsets[k] + row * points.counts[k] + hop))
            for n in range(0, 16, LANES):
                score = load(own, n) if 0 <= hop < points.counts[k] else splat(0)
                gain = (score - load(penalties, 16 * k + n)) * durations[k]
                store(gains, 16 * k + n, gain)
                store(sums, 16 * k + n, load(state, 16 * k + n) * fading[k] + gain)
        store(sums, 16 * active, splat(-NEVER))
        start = 0
        for k in range(active):
            hop = (time >> k) - points.firsts[k]
            kept, earlier = 0 <= hop < points.counts[k], at(forward, 16 * (start + hop))
            for n in range(0, 16, LANES):
                lag = 16 * k + n
                most = _arriving(at(sums, lag), at(costs, lag), lags)
                store(state, lag, most * fading[k] + load(gains, lag))
                if kept and backwards:
                    store(values, n, load(sums, lag) + load(earlier, n))
                elif kept:
                    store(earlier, n, most)
            point, split = points.offsets[k] + row * points.counts[k] + hop, inside - 16 * k
            if kept and backwards and split > 0:
                out.values[point], out.lags[point] = _best_lag(values, 0, split)
            if kept and backwards and split < 16:
                point += count
                out.values[point], out.lags[point] = _best_lag(values, split, 16)
            start += points.counts[k]


@kernel
def track(
    scores: Singles, points: Points, trellis: Trellis, inside: int, rows: int, best: Best
) -> None:
    """A lag's value is the fading sum of `scores` (point, 16) along the best path through it.

    This is Viterbi's recursion, run both ways. An octave takes a step at each of its own hops, and
    paths cross between two octaves where both do. The first `inside` lags are those of the range.
    """
    forward = np.empty((points.counts.sum(), 16), np.float32)
    room = np.empty((4, len(trellis.penalties) + 2 * LANES), np.float32)
    for row in range(rows):
        given = pointer(scores)
        _pass(given, points, trellis, inside, row, False, room, pointer(forward), best)
        _pass(given, points, trellis, inside, row, True, room, pointer(forward), best)
        forward[0, 0] = 0  # numba would free it after its last mention


@inlined
def _peak(scores: Singles, repetitions: Singles, point: int, lag: int) -> tuple[np.float32, ...]:
    """Of a parabola around this lag: its vertex in half steps and its height; the lag's score; and
    the curvature."""
    near = at(pointer(repetitions), 20 * point + lag + lag // 8 * 2)
    slope, bend = (near[2] - near[0]) / 2, max(2 * near[1] - near[0] - near[2], 1e-6)
    offset = min(max(slope / bend, -1.0), 1.0)
    top = near[1] + offset * (slope + offset * (near[0] + near[2] - 2 * near[1]) / 2)
    vertex, score = 16 + lag + offset, pointer(scores)[16 * point + lag]
    return np.float32(vertex), np.float32(min(top, 1.0)), score, np.float32(bend)


@inlined
def _hop(points: Points, octave: int, node: int, place: float) -> tuple[int, np.float32]:
    """The point of a row before a node, and the way from there to the next."""
    hop = place * points.rates[octave] - points.firsts[octave] if points.rates[octave] else node
    return int(hop), np.float32(hop - int(hop))


@routine
def _winners(
    values: Singles, points: Points, row: int, places: Doubles, octaves: range, won: Best
) -> None:
    """At each place, the greatest of `values` (point,) over these octaves, and its octave."""
    most, winner = pointer(won.values), pointer(won.lags)
    won.values[:], won.lags[:] = -np.inf, octaves.start
    for k in octaves:
        line = at(pointer(values), points.offsets[k] + row * points.counts[k])
        rate, first = points.rates[k], points.firsts[k]
        for node in range(len(places)):
            hop = places[node] * rate - first if rate else node
            before, way = line[int(hop)], np.float32(hop - int(hop))
            value = before + way * (line[int(hop) + (way > 0)] - before)
            winner[node] = k if value > most[node] else winner[node]
            most[node] = max(value, most[node])


@kernel
def read_track(
    best: Best,
    scores: Singles,
    repetitions: Singles,
    points: Points,
    places: Doubles,
    inside: int,
    out: Singles,
) -> None:
    """out (6, row, place): the period in the finest octave's half steps, the repetition, the score
    and the curvature over log period; then the first two beyond the range, if that wins, or 0."""
    octaves = len(points.counts)
    inside = min(inside, 16 * octaves)
    won = Best(np.empty((2, len(places)), np.float32), np.empty((2, len(places)), np.uint8))
    for row, side in np.ndindex(out.shape[1], 2):
        tried = range(inside // 16, octaves) if side else range(-(-inside // 16))
        own = Best(won.values[side], won.lags[side])
        _winners(best.values[side], points, row, places, tried, own)
        lags, held, zero = best.lags[side], -1, np.float32(0)
        early = late = zero, zero, zero, zero
        for node in range(len(places)):
            if side and won.values[1, node] <= won.values[0, node]:
                out[4, row, node] = out[5, row, node] = 0
                continue
            octave = np.int64(own.lags[node])
            point, way = _hop(points, octave, node, places[node])
            point += points.offsets[octave] + row * points.counts[octave]
            if point != held:  # many nodes lie between two points
                held, later = point, point + (points.rates[octave] > 0)
                early = _peak(scores, repetitions, point, np.int64(lags[point]))
                late = _peak(scores, repetitions, later, np.int64(lags[later]))
            if abs(late[0] - early[0]) > AGREEMENT * early[0]:
                way = np.float32(way > 0.5)
            period = early[0] + way * (late[0] - early[0])
            out[4 * side, row, node] = period * (1 << octave)
            out[4 * side + 1, row, node] = early[1] + way * (late[1] - early[1])
            if not side:
                out[2, row, node] = early[2] + way * (late[2] - early[2])
                out[3, row, node] = (early[3] + way * (late[3] - early[3])) * period * period
