"""Compiled reading of each maximum: its length, error, strength and direction, and its flags."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.flags import Flag
from densescale_xr.kernels.jit import inlined, kernel, routine
from densescale_xr.spectral.chance import Chance
from densescale_xr.spectral.cube import ACROSS, ALONG, EDGE, GAP, UNSMOOTHED, WEIGHT
from densescale_xr.spectral.lookup import RUN, Cube, Node, field_at, look_up
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.peaks import (
    Ladder,
    Vertex,
    between_levels,
    flank_level,
    strongest,
    vertex_at,
)
from densescale_xr.spectral.response import Floats

INNER, OUTER, INNER_ERROR, OUTER_ERROR, AMPLITUDE, SNR, DIRECTION = range(7)
READINGS = 7

_WEAK, _FLAT = int(Flag.WEAK), int(Flag.FLAT)
_NEAR_EDGE, _NEAR_MISSING = int(Flag.NEAR_EDGE), int(Flag.NEAR_MISSING)

# These were set by simulation, on clean waves, chirps and noise; see docs/waves-method.md.
_MOST_DISTURBED = 0.1  # the share of a window that edges and gaps may take
_LEAST_SHARPNESS = 0.2
_LEAST_EXCESS = 1.25  # of Q over the noise, however large the cell
_TAIL_LOOKS = 0.75  # Q's tail is that of a gamma distribution with this share of its looks
_LEAST_ERROR = 2e-5
_DISTURBED_ERROR = 0.08
_CHIRP_ERROR = 0.2
_LEAST_COHERENCE = 0.4


class Judge(NamedTuple):
    """All that is known before the data. Tables are (channel, outer level, inner level)."""

    outer: Ladder
    inner: Ladder
    chance: Chance
    background: Singles
    noise: Singles  # its mean Q
    doubt: Singles  # the standard error of its logarithm
    floor: Floats  # (channel,): less than this is rounding
    unit: Floats  # (channel,): the input's units in one of the cube's
    finest: tuple[int, int]  # the flags for the ends of the (outer, inner) ladder
    coarsest: tuple[int, int]
    full_turn: float  # of the direction: 360 in a video, 180 in an image, 0 in a signal
    signs: tuple[int, int]  # of the direction's parts along (y, x)
    follows: bool  # whether the cube holds unsmoothed Q, by which to follow quick changes


@inlined
def _significant(looks: float, deviates: float, doubt: float) -> float:
    """The Q over the noise's mean that noise seldom reaches, after Wilson and Hilferty."""
    ninth = 1 / (9 * _TAIL_LOOKS * looks)
    reached = 3 * math.log(1 - ninth + deviates * math.sqrt(ninth))
    return max(math.exp(math.hypot(reached, deviates * doubt)), _LEAST_EXCESS)


@routine
def _unsmoothed_place(cube: Cube, node: Node, i: int, judge: Judge, room: Singles) -> float:
    """Of the nearest maximum of Q before post-smoothing. `room` is (1, inner level)."""
    last = room.shape[1] - 1
    for level in range(max(i - 3, 0), min(i + 3, last) + 1):
        weight = field_at(cube, WEIGHT, 0, level, node) + 1e-30
        room[0, level] = field_at(cube, UNSMOOTHED, 0, level, node) / weight
    for _ in range(2):
        if room[0, i + 1] > room[0, i] and i + 1 < last:
            i += 1
        elif room[0, i - 1] > room[0, i] and i > 1:
            i -= 1
    return vertex_at(room, room, 0.0, 0, i, judge.outer, judge.inner).inner


@inlined
def _direction(along: float, across: float, least: float, judge: Judge) -> float:
    if math.hypot(along, across) <= least:
        return math.nan
    if judge.full_turn == 360:
        angle = math.atan2(across * judge.signs[0], along * judge.signs[1])
    else:
        angle = math.atan2(across * judge.signs[0] * judge.signs[1], along) / 2
    degrees = np.float32(math.degrees(angle) % judge.full_turn)
    return degrees if degrees < judge.full_turn else 0.0


@inlined
def _length(ladder: Ladder, place: float) -> float:
    inside = max(min(place, ladder.highest), ladder.lowest)
    return ladder.first_length * math.exp(inside * ladder.log_step)


@inlined
def _variance(ladder: Ladder, sway: float, looks: float, snr: float, sharpness: float) -> float:
    """Of log length: noise that beats against the wave, noise by itself, and a changing length."""
    of_noise = sway / snr + 1 / (8 * ladder.order * looks * snr * snr)
    spread = max(1 / sharpness - 1, 0.0) / (4 * ladder.order)
    return of_noise / min(sharpness, 1.0) ** 2 + (_CHIRP_ERROR * spread) ** 2


@inlined
def _least_sharpness(top: Vertex) -> float:
    half_gap = (top.outer_sharpness - top.inner_sharpness) / 2
    return (top.outer_sharpness + top.inner_sharpness) / 2 - math.hypot(half_gap, top.tilt)


class _Room(NamedTuple):
    flanks: Floats  # (flank,)
    levels: Singles  # (1, inner level)
    reading: Floats  # (READINGS,): the result


@routine
def _read(
    cube: Cube, node: Node, q: Singles, o: int, i: int, channel: int, judge: Judge, room: _Room
) -> int:
    """Fill `room.reading` from the maximum at q[o, i], and return its flags."""
    noises, chance, out = judge.noise[channel], judge.chance, room.reading
    # Noise that slopes over the levels would pull the maximum, so its mean is taken off.
    share = 1.0
    for near_o in range(max(o - 1, 0), min(o + 2, len(q))):
        for near_i in range(i - 1, i + 2):
            share = min(share, 0.85 * q[near_o, near_i] / noises[near_o, near_i])
    top = vertex_at(q, noises, share, o, i, judge.outer, judge.inner)
    noise = between_levels(noises, o, i, top)
    height = top.height + share * noise

    weight = field_at(cube, WEIGHT, o, i, node) + 1e-30
    edge, gap = (
        field_at(cube, EDGE, o, i, node) / weight,
        field_at(cube, GAP, o, i, node) / weight,
    )
    filled = min(weight, 1.0)  # a last cell, or one with gaps, holds less
    looks = max(chance.looks[0, o, i], chance.looks[1, o, i] * filled)

    # Where the levels all around are loud too, they are the noise.
    around = flank_level(q, noises, o, i, judge.outer, judge.inner, room.flanks)
    noise *= max(1.0, min(1.3 * around, (around / (1 + 1 / math.sqrt(looks))) ** 3))
    snr, sharpness = max(height / noise - 1, 0.05), _least_sharpness(top)

    flags = 0
    if sharpness < _LEAST_SHARPNESS or snr + 1 < _significant(
        looks, chance.deviates, judge.doubt[channel, o, i]
    ):
        flags |= _WEAK
    if edge + gap > _MOST_DISTURBED:
        flags |= (_NEAR_EDGE if 2 * edge > gap else 0) | (_NEAR_MISSING if 2 * gap > edge else 0)

    place, bias = top.inner, _LEAST_ERROR**2 + (_DISTURBED_ERROR * (edge + gap)) ** 2
    if judge.follows:  # a strong but blunt maximum is a wave that changes within the window
        quick = min((0.9 - 2 / (snr + 1) - sharpness) / 0.15, 1.0) * min((snr - 3) / 4, 1.0)
        if quick > 0 and snr > 3:
            change = quick * (_unsmoothed_place(cube, node, i, judge, room.levels) - place)
            place, bias = place + change, bias + (change * judge.inner.log_step) ** 2

    determinant = max(top.outer_sharpness * top.inner_sharpness - top.tilt**2, 1e-3)
    sway = min(chance.inner_sway[0, o, i], chance.inner_sway[1, o, i] / filled**1.5)
    sharp = max(determinant / top.outer_sharpness, 0.05)
    out[INNER] = _length(judge.inner, place)
    out[INNER_ERROR] = out[INNER] * math.sqrt(
        bias + _variance(judge.inner, sway, looks, snr, sharp)
    )
    if len(q) > 1:
        sway = min(chance.outer_sway[0, o, i], chance.outer_sway[1, o, i] / filled**1.5)
        sharp = max(determinant / top.inner_sharpness, 0.05)
        out[OUTER] = _length(judge.outer, top.outer)
        out[OUTER_ERROR] = out[OUTER] * math.sqrt(
            bias + _variance(judge.outer, sway, looks, snr, sharp)
        )
    # A length that varies within the window spreads the same energy over more levels.
    out[AMPLITUDE] = judge.unit[channel] * math.sqrt(
        top.height / math.sqrt(max(min(determinant, 1.0), 0.25))
    )
    out[SNR] = height / between_levels(judge.background[channel], o, i, top)
    if judge.full_turn:
        along, across = field_at(cube, ALONG, o, i, node), field_at(cube, ACROSS, o, i, node)
        least = max(
            _LEAST_COHERENCE * (q[o, i] - noise), min(2 * noise / math.sqrt(looks), 0.7 * q[o, i])
        )
        out[DIRECTION] = _direction(along / weight, across / weight, least, judge)
    return flags


@routine
def _why_none(q: Singles, floor: float, judge: Judge) -> int:
    o, i = divmod(q.argmax(), q.shape[1])
    if not q[o, i] > floor:
        return _FLAT
    flags = judge.finest[1] if i <= 1 else judge.coarsest[1] if i + 1 > judge.inner.highest else 0
    if len(q) > 1:
        flags |= (
            judge.finest[0] if o <= 1 else judge.coarsest[0] if o + 1 > judge.outer.highest else 0
        )
    return flags or _WEAK


@kernel
def judge_nodes(
    cube: Cube, channels: Indices, judge: Judge, readings: Singles, flags: NDArray[np.uint16]
) -> None:
    """Fill `readings` (READINGS, rank, row, outer, y, x), which start as NaN, and `flags`.

    `channels` (row,) says which of the judge's tables each row has.
    """
    counts = cube.offsets.shape
    run = np.empty((RUN, counts[0], counts[1]), np.float32)
    scores, levels = np.empty(cube.offsets.size), np.empty((cube.offsets.size, 2), np.int64)
    flanks = np.empty(2 * (len(judge.outer.flanks) + len(judge.inner.flanks)))
    room = _Room(flanks, np.empty((1, counts[1]), np.float32), np.full(READINGS, np.nan))
    for row, outer, y in np.ndindex(flags.shape[:3]):
        channel = channels[row]
        floor, background = judge.floor[channel], judge.background[channel]
        for x in range(flags.shape[3]):
            node = Node(row, outer, y, x)
            if x % RUN == 0:
                look_up(cube, node, run[: flags.shape[3] - x])
            q = run[x % RUN]
            found = strongest(q, background, floor, judge.outer, judge.inner, scores, levels)
            bits, rank = 0 if found else _why_none(q, floor, judge), 0
            for n in range(min(found, readings.shape[1])):
                own = _read(cube, node, q, levels[n, 0], levels[n, 1], channel, judge, room)
                # One set of flags vouches for all ranks, so a doubtful later one is left out.
                if n == 0 or bits or not own:
                    bits |= own if n == 0 else 0
                    for reading in range(READINGS):
                        readings[reading, rank, row, outer, y, x] = room.reading[reading]
                    rank += 1
            flags[row, outer, y, x] = bits
