"""Compiled search for the maxima of Q over the levels, at one node."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from densescale_xr.kernels.jit import inlined, routine
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.response import PARABOLA_REACH, Floats


class Ladder(NamedTuple):
    """The levels of one axis. Places are counted in levels from the first."""

    first_length: float  # in the coordinates' units
    log_step: float
    order: float
    lowest: float  # the places of the range's ends
    highest: float
    offset: Floats  # (vertex,): see `response.Calibration`
    curvature: Floats
    shortfall: Floats
    flanks: Indices  # (flank,): the distances at which a maximum has fallen away
    leaks: Floats  # (flank,): the share of it that may be left there


class Vertex(NamedTuple):
    """The top of a paraboloid through log Q. Sharpness is 1 for a clean sine."""

    outer: float  # its place
    inner: float
    height: float
    outer_sharpness: float
    inner_sharpness: float
    tilt: float  # the mixed derivative, on the same scale


@inlined
def _calibrated(table: Floats, vertex: float) -> float:
    place = (vertex / PARABOLA_REACH + 1) / 2 * (len(table) - 1)
    n = min(int(place), len(table) - 2)
    return table[n] + (place - n) * (table[n + 1] - table[n])


@inlined
def _within_reach(vertex: float) -> float:
    return max(min(vertex, PARABOLA_REACH), -PARABOLA_REACH)


@routine
def vertex_at(
    q: Singles, noise: Singles, share: float, o: int, i: int, outer: Ladder, inner: Ladder
) -> Vertex:
    """Around q[o, i], less that `share` of the noise. Both are (outer level, inner level)."""

    def at(step_o: int, step_i: int) -> float:
        return max(q[o + step_o, i + step_i] - share * noise[o + step_o, i + step_i], 1e-36)

    top = at(0, 0)
    finer, coarser = math.log(at(0, -1) / top), math.log(at(0, 1) / top)
    slope_i, bend_i = (coarser - finer) / 2, max(-finer - coarser, 1e-9)
    slope_o, bend_o, mixed = 0.0, 1.0, 0.0
    if len(q) > 1:
        finer, coarser = math.log(at(-1, 0) / top), math.log(at(1, 0) / top)
        slope_o, bend_o = (coarser - finer) / 2, max(-finer - coarser, 1e-9)
        mixed = math.log(at(1, -1) * at(-1, 1) / (at(1, 1) * at(-1, -1))) / 4
    # Dispersion tilts the ridge, so both places are found together unless it is a saddle.
    used = mixed if mixed * mixed < 0.95 * bend_o * bend_i else 0.0
    determinant = bend_o * bend_i - used * used
    shift_o = _within_reach((slope_o * bend_i - slope_i * used) / determinant)
    shift_i = _within_reach((slope_i * bend_o - slope_o * used) / determinant)
    offset_i, clean_i = _calibrated(inner.offset, shift_i), _calibrated(inner.curvature, shift_i)
    offset_o, clean_o = 0.0, 1.0
    rise = (slope_o * shift_o + slope_i * shift_i) / 2 + _calibrated(inner.shortfall, shift_i)
    if len(q) > 1:
        offset_o, clean_o = (
            _calibrated(outer.offset, shift_o),
            _calibrated(outer.curvature, shift_o),
        )
        rise += _calibrated(outer.shortfall, shift_o)
    height = top * math.exp(min(rise, 1.0))
    tilt = mixed / math.sqrt(clean_o * clean_i)
    return Vertex(o + offset_o, i + offset_i, height, bend_o / clean_o, bend_i / clean_i, tilt)


@inlined
def between_levels(table: Singles, o: int, i: int, vertex: Vertex) -> float:
    """A positive table over the levels, at a vertex near [o, i]."""
    change = (vertex.inner - i) * math.log(table[o, i + 1] / table[o, i - 1])
    if len(table) > 1:
        change += (vertex.outer - o) * math.log(table[o + 1, i] / table[o - 1, i])
    return table[o, i] * math.exp(change / 2)


@inlined
def _tops_its_ring(q: Singles, o: int, i: int) -> bool:
    before = max(q[o - 1, i - 1], q[o - 1, i], q[o - 1, i + 1])
    return before < q[o, i] >= max(q[o + 1, i - 1], q[o + 1, i], q[o + 1, i + 1])


@routine
def strongest(
    q: Singles,
    background: Singles,
    floor: float,
    outer: Ladder,
    inner: Ladder,
    scores: Floats,
    levels: Indices,
) -> int:
    """Count the maxima in the range, and rank them by Q over the background.

    `scores` (maximum,) and `levels` (maximum, 2) are filled best first, and need room for all.
    """
    found, border = 0, min(len(q) - 1, 1)
    for o in range(border, len(q) - border):
        for i in range(1, q.shape[1] - 1):
            value = q[o, i]
            if not (value > q[o, i - 1] and value >= q[o, i + 1] and value > floor):
                continue
            if border and not _tops_its_ring(q, o, i):
                continue
            score = value / background[o, i] * _rise(q[o, i - 1], value, q[o, i + 1])
            if border:
                score *= _rise(q[o - 1, i], value, q[o + 1, i])
            if i <= 1 or i + 1 > inner.highest or (border and (o <= 1 or o + 1 > outer.highest)):
                top = vertex_at(q, q, 0.0, o, i, outer, inner)
                if not inner.lowest <= top.inner <= inner.highest:
                    continue
                if border and not outer.lowest <= top.outer <= outer.highest:
                    continue
            n = found
            while n and scores[n - 1] < score:
                scores[n], levels[n, 0], levels[n, 1] = (
                    scores[n - 1],
                    levels[n - 1, 0],
                    levels[n - 1, 1],
                )
                n -= 1
            scores[n], levels[n, 0], levels[n, 1] = score, o, i
            found += 1
    return found


@inlined
def _rise(before: float, value: float, after: float) -> float:
    """The top of a parabola through three values, over the middle one."""
    return 1 + (after - before) ** 2 / (8 * value * (2 * value - before - after))


@routine
def flank_level(
    q: Singles, noise: Singles, o: int, i: int, outer: Ladder, inner: Ladder, room: Floats
) -> float:
    """The lower median of Q over the noise, at the levels around a maximum that it leaves free."""
    count = 0
    for axis in range(min(len(q), 2)):
        ladder = outer if axis else inner
        for flank in range(2 * len(ladder.flanks)):
            step = ladder.flanks[flank >> 1] * (1 if flank & 1 else -1)
            near_o, near_i = (o + step, i) if axis else (o, i + step)
            if 0 <= near_o < len(q) and 0 <= near_i < q.shape[1]:
                ratio = (q[near_o, near_i] - ladder.leaks[flank >> 1] * q[o, i]) / noise[
                    near_o, near_i
                ]
                n = count
                while n and room[n - 1] > ratio:
                    room[n] = room[n - 1]
                    n -= 1
                room[n] = ratio
                count += 1
    return room[(count - 1) // 2] if count else np.float64(0)
