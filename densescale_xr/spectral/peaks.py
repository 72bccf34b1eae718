"""Compiled search for the maxima of Q over the levels.

A run's Q is (outer level, inner level, node). Without an outer axis there is one outer level.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.memory import Pointer, at, load, pointer, store
from densescale_xr.jit.simd import LANES, Lanes, any_lane, larger, root, smaller, splat, where
from densescale_xr.spectral.constants import QUIET_SIDE, STEEPEST_NOISE
from densescale_xr.spectral.lookup import RUN, Cube, Run, look_up, room_for
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.thinning import Judged, Thinning, move_up, pick


class Search(NamedTuple):
    outer: Singles  # (level, 2): between which a parabola's vertex lies in the range
    inner: Singles
    flanks: Indices  # (flank, 2): the outer and inner steps at which a maximum has fallen away
    leaks: Singles  # (flank,): the share of it that may be left there
    exact: Indices  # (2,): the outer and inner levels that have their whole halo, as flanks must
    sides: Indices  # (direction, 2): the same steps to the nearest levels that a sine leaves free
    outside: Singles  # (outer level, inner level): 1 at and beyond the ends of the range, else 0
    slower: Singles  # (4,): see `_slower`. Empty unless fundamentals are sought among the maxima


class Background(NamedTuple):
    line: Singles  # (channel, outer level, inner level): what ranks the maxima
    noise: Singles  # the same shape: the mean Q of noise
    floor: Singles  # (channel,): less than this is rounding


class Maxima(NamedTuple):
    """At each node that is judged.

    The slots hold the maxima, strongest first; then one that may be the fundamental of the
    strongest; and last one at or beyond an end of the range that is stronger still.
    """

    outer: Indices  # (slot, node): the levels
    inner: Indices  # 0 where the slot is empty
    around: Singles  # (outer step, inner step, slot, node): Q at that level and its neighbours
    sides: Singles  # (direction, 2, slot, node): Q over the noise at `Search.sides`, or NaN
    flanks: Singles  # (slot, node): how many times the noise the levels farther off hold
    loudest: Indices  # (node,): where there is no maximum, the flat index of the greatest Q, or −1


@inlined
def _rise(before: Lanes, top: Lanes, after: Lanes) -> Lanes:
    """How far the top of a parabola through three values lies above the middle one."""
    slope = after - before
    return slope * (slope / ((top + top - before - after) * 8))


@inlined
def _greatest_near(level: Pointer) -> Lanes:
    return larger(larger(load(level, -RUN), load(level, 0)), load(level, RUN))


@inlined
def _log(ratio: Lanes) -> Lanes:
    """By the series of artanh: right to 10⁻⁵ down to 0.1, and rising everywhere."""
    eighth = root(root(root(larger(ratio, 0))))
    z = (eighth - 1) / (eighth + 1)
    return z * ((z * z * (1 / 5) + 1 / 3) * z * z + 1) * 16


@inlined
def _in_range(before: Lanes, top: Lanes, after: Lanes, least: float, most: float) -> Lanes:
    finer, coarser = _log(before / top), _log(after / top)
    vertex = (finer - coarser) / ((finer + coarser) * 2)
    return (vertex >= least) & (splat(most) >= vertex)


@routine
def _score(
    q: Singles,
    count: int,
    line: Singles,
    floor: float,
    outer: Singles,
    inner: Singles,
    scores: Singles,
) -> None:
    """Q over the `line` at each maximum in the range, and else 0. `outer`, `inner` are vertices."""
    planar, none, step = len(q) > 1, splat(0), q.shape[1] * RUN
    for o in range(planar, len(q) - planar):
        for i in range(1, q.shape[1] - 1):
            scale = np.float32(inner[i, 0] < inner[i, 1]) / line[o, i]
            own, out = at(pointer(q), o * step + i * RUN), at(pointer(scores), o * step + i * RUN)
            at_end = inner[i, 0] > -0.5 or inner[i, 1] < 0.5
            for n in range(0, count, LANES):
                before, top, after = load(own, n - RUN), load(own, n), load(own, n + RUN)
                score = (top + _rise(before, top, after)) * scale
                peak = (top > larger(before, floor)) & (top >= after)
                if planar:
                    peak = peak & (top > _greatest_near(at(own, n - step)))
                    peak = peak & (top >= _greatest_near(at(own, n + step)))
                if at_end and any_lane(peak):
                    peak = peak & _in_range(before, top, after, inner[i, 0], inner[i, 1])
                if planar and any_lane(peak):
                    before, after = load(own, n - step), load(own, n + step)
                    score = score + score * (_rise(before, top, after) / top)
                    if outer[o, 0] > -0.5 or outer[o, 1] < 0.5:
                        peak = peak & _in_range(before, top, after, outer[o, 0], outer[o, 1])
                store(out, n, where(peak, score, none))


@routine
def _greatest(values: Singles, count: int, least: np.float32, places: Indices) -> None:
    """For each node, the flat index of its greatest value above `least`, or −1."""
    best, index = np.full(count, least), np.full(count, -1, np.int32)
    for o in range(len(values)):
        for i in range(values.shape[1]):
            flat = np.int32(o * values.shape[1] + i)
            for n in range(count):
                value, old = values[o, i, n], best[n]
                index[n], best[n] = flat if value > old else index[n], value if value > old else old
    for n in range(count):
        places[n] = index[n]


@routine
def _flank_levels(
    q: Singles, noise: Singles, outers: Indices, inners: Indices, search: Search, out: Singles
) -> None:
    """The lower median of Q over the noise, at the levels that each maximum leaves free; or 1."""
    steps, leaks, levels = search.flanks, search.leaks, q.shape[1]
    flanks, pitch, n = len(leaks), RUN + LANES, 0
    room, middles = np.zeros((flanks + 1, pitch), np.float32), np.empty(RUN, np.uint64)
    ratios, endless = pointer(room), splat(np.inf)
    while n < len(out):  # neighbours mostly share their level, and then one vector serves them
        o, i, count, slower, bounded = outers[n], inners[n], 0, splat(-np.inf), False
        if not i:  # an empty slot
            middles[n], n = 0, n + 1
            continue
        own = at(pointer(q), (o * levels + i) * RUN + n)
        quietest = noise[o, i] / np.float32(STEEPEST_NOISE)
        for flank in range(flanks):
            down, across, ratio = steps[flank, 0], steps[flank, 1], endless
            if 0 <= o + down < search.exact[0] and 0 <= i + across < search.exact[1]:
                left = load(own, (down * levels + across) * RUN) - load(own, 0) * leaks[flank]
                ratio, count = left / max(noise[o + down, i + across], quietest), count + 1
                if down + across > 0:
                    slower, bounded = larger(slower, ratio), True
            store(ratios, flank * pitch + n, ratio)
        most = slower * QUIET_SIDE if bounded else endless if count else splat(1)
        store(ratios, flanks * pitch + n, most)
        stop = min(n + LANES, len(out))
        while n < stop and outers[n] == o and inners[n] == i:
            middles[n], n = max(count - 1, 0) // 2, n + 1
    for lowest in range(flanks // 2):  # sort as far as a median can lie
        for n in range(0, len(out), LANES):
            least = load(ratios, lowest * pitch + n)
            for flank in range(lowest + 1, flanks):
                other = load(ratios, flank * pitch + n)
                store(ratios, flank * pitch + n, larger(least, other))
                least = smaller(least, other)
            store(ratios, lowest * pitch + n, least)
    for n in range(len(out)):
        out[n] = max(min(room[middles[n], n], room[flanks, n]), np.float32(1))


@routine
def _slower(q: Singles, scores: Singles, first: Indices, limits: Singles, places: Indices) -> None:
    """The best maximum that is slower than the `first` along one axis, and no quicker along the
    other. `limits` has the least steps for that along each, its least score and share of Q."""
    levels, room = q.shape[1], np.zeros((5, RUN), np.float32)
    outers, inners, least, best, index = room[0], room[1], room[2], room[3], room[4]
    for n in range(len(first)):
        outers[n] = first[n] // levels if len(q) > 1 else 0
        inners[n], best[n], index[n] = first[n] - outers[n] * levels, limits[2], -1
        least[n] = limits[3] * pointer(q)[first[n] * RUN + n] if first[n] >= 0 else np.inf
    steps_down, steps_across = splat(limits[0]), splat(limits[1])
    for level in range(len(q) * levels):
        (o, i), start = divmod(level, levels), level * RUN
        for n in range(0, len(first), LANES):
            score, old = load(pointer(scores), start + n), load(pointer(best), n)
            if len(q) > 1 and not any_lane(score > old):  # few of a video's levels are maxima
                continue
            down, across = splat(o) - load(pointer(outers), n), splat(i) - load(pointer(inners), n)
            higher = ((down >= steps_down) | (across >= steps_across)) & (
                smaller(down, across) > -2
            )
            higher = (
                higher & (score > old) & (load(pointer(q), start + n) > load(pointer(least), n))
            )
            store(pointer(index), n, where(higher, splat(level), load(pointer(index), n)))
            store(pointer(best), n, where(higher, score, old))
    for n in range(len(first)):
        places[n] = index[n]


@routine
def _nearest(q: Singles, first: Indices, wanted: Indices, places: Indices) -> None:
    """Of signals: a maximum beside the `wanted` level, or that level; unless the `first` is."""
    last = q.shape[1] - 2
    for n in range(len(first)):
        level = min(max(wanted[n], 1), last)
        finer, own, coarser = q[0, level - 1, n], q[0, level, n], q[0, level + 1, n]
        if abs(first[n] - level) <= 1 and first[n] > 0:
            level = -1
        elif finer > max(own, coarser) and level > 1 and finer > q[0, level - 2, n]:
            level -= 1
        elif coarser > max(own, finer) and level < last and coarser > q[0, level + 2, n]:
            level += 1
        places[n] = level


@routine
def _outside(
    q: Singles, line: Singles, search: Search, first: Indices, floor: float, places: Indices
) -> None:
    """The level that ranks highest at or beyond the range's ends, if it outranks the `first`."""
    outer_levels, levels, _ = q.shape
    best, index = np.full(RUN, np.inf, np.float32), np.full(RUN, -1, np.float32)
    for n in range(len(first)):
        if first[n] >= 0:
            best[n] = pointer(q)[first[n] * RUN + n] / pointer(line)[first[n]]
    for level in range(outer_levels * levels):
        own, scale = at(pointer(q), level * RUN), 1 / pointer(line)[level]
        for n in range(0, len(first) if pointer(search.outside)[level] else 0, LANES):
            score, old = load(own, n) * scale, load(pointer(best), n)
            higher = (score > old) & (load(own, n) > floor)
            store(pointer(index), n, where(higher, splat(level), load(pointer(index), n)))
            store(pointer(best), n, where(higher, score, old))
    for n in range(len(first)):
        places[n] = -1
        if index[n] >= 0 and best[n] > 0:  # one level in from the end, so that it has neighbours
            o, i = divmod(np.int64(index[n]), levels)
            o = min(max(o, 1), outer_levels - 2) if outer_levels > 1 else 0
            places[n] = o * levels + min(max(i, 1), levels - 2)


@routine
def _fill(
    q: Singles,
    noise: Singles,
    search: Search,
    places: Indices,
    slot: int,
    first: int,
    found: Maxima,
) -> None:
    """One slot of the nodes from `first` on, from the flat indices of their levels, or −1."""
    (outer_levels, levels, _), (rows, _, slots, nodes) = q.shape, found.around.shape
    run, count, pitch = slice(first, first + len(places)), len(places), slots * nodes
    outers, inners = found.outer[slot, run], found.inner[slot, run]
    for n in range(count):
        outers[n] = places[n] // levels if outer_levels > 1 and places[n] > 0 else 0
        inners[n] = max(places[n], 0) - outers[n] * levels
    if not inners.any():
        return
    for near in range(3 * rows):
        out = at(pointer(found.around), near * pitch + slot * nodes + first)
        step = (near // 3 - rows // 2) * levels + near % 3 - 1
        for n in range(count):
            out[n] = pointer(q)[max(places[n] + step, 0) * RUN + n]
    for side in range(2 * len(search.sides)):
        out = at(pointer(found.sides), side * pitch + slot * nodes + first)
        way = 2 * (side % 2) - 1
        down, across = way * search.sides[side // 2, 0], way * search.sides[side // 2, 1]
        for n in range(count):
            o, i = outers[n] + down, inners[n] + across
            inside = (o >= 0) & (o < outer_levels) & (i >= 0) & (i < levels)
            near = (o * levels + i) * inside
            ratio = pointer(q)[near * RUN + n] / pointer(noise)[near]
            out[n] = ratio if inside else np.float32(np.nan)
    _flank_levels(q, noise, outers, inners, search, found.flanks[slot, run])


@kernel
def find_maxima(
    cube: Cube,
    channels: Indices,
    background: Background,
    search: Search,
    wanted: Indices,
    thinning: Thinning,
    judged: Judged,
    found: Maxima,
) -> int:
    """It sets `judged` and `found`, and returns how many nodes they hold.

    `channels` (row,) says which background each row has. `wanted` (node,) has the level at which
    a signal repeats, or is empty.
    """
    width, ranks = len(cube.x.nodes), len(found.inner) - 2
    room, first, node = room_for(cube), 0, 0
    q, scores, lists = room.q, np.zeros_like(room.q), np.empty((3, RUN), np.int64)
    for row, t, y in np.ndindex(len(channels), len(cube.outer.nodes), len(cube.y.nodes)):
        channel = channels[row]
        line, noise = background.line[channel], background.noise[channel]
        floor = background.floor[channel]
        for x in range(0, width, RUN):
            run = Run(row, t, y, x, min(RUN, width - x))
            look_up(cube, run, room)
            _score(q, run.length, line, floor, search.outer, search.inner, scores)
            _greatest(scores, run.length, np.float32(0), lists[0])
            count, nodes = run.length, judged.nodes[first:]
            for n in range(count):
                nodes[n] = n
            if len(thinning.strides):
                picked = Judged(nodes, judged.strides[first:])
                count = pick(cube, run, thinning, lists[0], wanted[node:], picked)
                move_up(q, nodes[:count])
            strongest, places, tracked = lists[0, :count], lists[1, :count], lists[2, :count]
            for n in range(count):
                strongest[n] = lists[0, nodes[n]]
                nodes[n] += node
                tracked[n] = wanted[nodes[n]] if len(wanted) else 0
            if count and strongest.min() < 0:
                _greatest(q, count, floor, found.loudest[first : first + count])
            for slot in range(ranks + 1, -1, -1):
                if slot > ranks:
                    _outside(q, line, search, strongest, floor, places)
                elif slot == ranks and len(wanted):
                    _nearest(q, strongest, tracked, places)
                elif slot == ranks and len(search.slower):
                    _slower(q, scores, strongest, search.slower, places)
                elif slot == ranks:
                    places[:] = -1
                elif slot == ranks - 1:
                    places[:] = strongest
                else:
                    for n in range(count):
                        pointer(scores)[max(places[n], 0) * RUN + n] = 0
                    _greatest(scores, count, np.float32(0), places)
                own = slot if slot >= ranks else ranks - 1 - slot
                _fill(q, noise, search, places, own, first, found)
            first, node = first + count, node + run.length
    return first
