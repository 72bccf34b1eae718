"""Compiled search for the maxima of Q over the levels.

A run's Q is (outer level, inner level, node). Without an outer axis there is one outer level.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from densescale_xr.kernels.jit import inlined, kernel, routine
from densescale_xr.spectral.lookup import RUN, Cube, Run, look_up
from densescale_xr.spectral.loops import Indices, Singles

_STEEPEST_NOISE = 6  # a flank that is usually quieter than this says little about the maximum


class Search(NamedTuple):
    outer: Singles  # (level, 2): between which a parabola's vertex lies in the range
    inner: Singles
    flanks: Indices  # (flank, 2): the outer and inner steps at which a maximum has fallen away
    leaks: Singles  # (flank,): the share of it that may be left there


class Background(NamedTuple):
    line: Singles  # (channel, outer level, inner level): what ranks the maxima
    noise: Singles  # the same shape: the mean Q of noise
    floor: Singles  # (channel,): less than this is rounding


class Handicap(NamedTuple):
    """Factors on the scores near an image's edges, where Q's weight magnifies noise, and the more
    the coarser the level. Without columns, they are 1."""

    y: Singles  # (inner level, node)
    x: Singles


class Maxima(NamedTuple):
    """At each node, in C order of (row, outer, y, x)."""

    outer: Indices  # (rank, node): the levels
    inner: Indices  # 0 where there is no maximum of that rank
    around: Singles  # (rank, outer step, inner step, node): Q at that level and its neighbours
    flanks: Singles  # (rank, node): how many times the noise the levels farther off hold
    loudest: Indices  # (node,): where there is none, the flat index of the greatest Q, or −1


@inlined
def _rise(before: np.float32, top: np.float32, after: np.float32) -> np.float32:
    """The top of a parabola through three values, over the middle one."""
    slope = (after - before) / top
    return np.float32(1) + slope * slope * top / (np.float32(8) * (top + top - before - after))


@inlined
def _outside(
    before: np.float32, top: np.float32, after: np.float32, least: np.float32, most: np.float32
) -> bool:
    finer = math.log(max(float(before / top), 1e-30))
    coarser = math.log(max(float(after / top), 1e-30))
    return not least <= (finer - coarser) / (2 * (finer + coarser)) <= most


@routine
def _score(
    q: Singles,
    count: int,
    line: Singles,
    floor: np.float32,
    outer: Singles,
    inner: Singles,
    scores: Singles,
) -> None:
    """Q over the `line` at each maximum in the range, and else 0. `outer`, `inner` are vertices."""
    planar, none = len(q) > 1, np.float32(0)
    for o in range(planar, len(q) - planar):
        for i in range(1, q.shape[1] - 1):
            scale = np.float32(inner[i, 0] < inner[i, 1]) / line[o, i]
            for n in range(count):
                before, top, after = q[o, i - 1, n], q[o, i, n], q[o, i + 1, n]
                score = top * scale * _rise(before, top, after)
                scores[o, i, n] = score if (top > max(before, floor)) & (top >= after) else none
            for n in range(count if planar else 0):
                top, score = (
                    q[o, i, n],
                    scores[o, i, n] * _rise(q[o - 1, i, n], q[o, i, n], q[o + 1, i, n]),
                )
                before = max(q[o - 1, i - 1, n], q[o - 1, i, n], q[o - 1, i + 1, n])
                after = max(q[o + 1, i - 1, n], q[o + 1, i, n], q[o + 1, i + 1, n])
                scores[o, i, n] = score if (top > before) & (top >= after) else none
            at_end = inner[i, 0] > -0.5 or inner[i, 1] < 0.5
            at_outer_end = planar and (outer[o, 0] > -0.5 or outer[o, 1] < 0.5)
            for n in range(count if at_end or at_outer_end else 0):
                if scores[o, i, n] > 0 and (
                    (
                        at_end
                        and _outside(
                            q[o, i - 1, n], q[o, i, n], q[o, i + 1, n], inner[i, 0], inner[i, 1]
                        )
                    )
                    or (
                        at_outer_end
                        and _outside(
                            q[o - 1, i, n], q[o, i, n], q[o + 1, i, n], outer[o, 0], outer[o, 1]
                        )
                    )
                ):
                    scores[o, i, n] = 0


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
    """The lower median of Q over the noise, at the levels that each maximum leaves free."""
    steps, leaks, ratios = search.flanks, search.leaks, np.empty(len(search.leaks), np.float32)
    for n in range(len(out)):
        o, i, count, loud, slower = outers[n], inners[n], 0, 0, np.float32(-np.inf)
        top, quietest = q[o, i, n], noise[o, i] / np.float32(_STEEPEST_NOISE)
        for flank in range(len(steps)):
            near_o, near_i = np.uint64(o + steps[flank, 0]), np.uint64(i + steps[flank, 1])
            if near_o < np.uint64(len(q)) and near_i < np.uint64(q.shape[1]):
                left = q[near_o, near_i, n] - leaks[flank] * top
                ratios[count] = ratio = left / max(noise[near_o, near_i], quietest)
                slower = max(slower, ratio) if steps[flank, 0] + steps[flank, 1] > 0 else slower
                loud, count = loud + (ratio > 1), count + 1
        out[n] = 1
        slower = slower if slower > -np.inf else np.float32(np.inf)
        if 2 * loud > count and 2 * slower > 1:
            for last in range(1, count):
                for k in range(last, 0, -1):
                    ratios[k - 1], ratios[k] = (
                        min(ratios[k - 1], ratios[k]),
                        max(ratios[k - 1], ratios[k]),
                    )
            # Harmonics lie on the quick side alone, so quiet on the slow side rules out noise.
            out[n] = min(ratios[(count - 1) // 2], 2 * slower)


@kernel
def find_maxima(
    cube: Cube,
    channels: Indices,
    background: Background,
    search: Search,
    handicap: Handicap,
    found: Maxima,
) -> None:
    """Strongest first. `channels` (row,) says which background each row has."""
    (outer_levels, levels), width = cube.offsets.shape, len(cube.x.nodes)
    q = np.empty((outer_levels, levels, RUN), np.float32)
    scores, places = np.zeros_like(q), np.empty(RUN, np.int64)
    line, around, first = np.empty(cube.x.counts.max() + 2, np.float32), found.around, 0
    for row, t, y in np.ndindex(len(channels), len(cube.outer.nodes), len(cube.y.nodes)):
        channel = channels[row]
        for x in range(0, width, RUN):
            count, floor = min(RUN, width - x), background.floor[channel]
            run = slice(first, first + count)
            look_up(cube, Run(row, t, y, x, count), q, line)
            _score(q, count, background.line[channel], floor, search.outer, search.inner, scores)
            for i in range(levels if handicap.x.shape[1] else 0):
                down, across = handicap.y[i, y], handicap.x[i, x:]
                for n in range(count):
                    scores[0, i, n] *= down * across[n]
            for rank in range(len(around)):
                _greatest(scores, count, np.float32(0), places)
                outers, inners, lacking = found.outer[rank, run], found.inner[rank, run], False
                for n in range(count):
                    o = places[n] // levels if outer_levels > 1 and places[n] > 0 else 0
                    i = max(places[n], 0) - o * levels
                    outers[n], inners[n], scores[o, i, n], lacking = o, i, 0, lacking or i == 0
                    for step_o in range(around.shape[1]):
                        for step_i in range(3):
                            near_o = o + step_o - around.shape[1] // 2
                            around[rank, step_o, step_i, first + n] = q[near_o, i + step_i - 1, n]
                _flank_levels(
                    q,
                    background.noise[channel],
                    outers,
                    inners,
                    search,
                    found.flanks[rank, run],
                )
                if lacking and rank == 0:
                    _greatest(q, count, floor, found.loudest[run])
            first += count
