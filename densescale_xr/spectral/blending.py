"""Compiled scores of the lags, from the sums of the waveform and the envelope in `correlating`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.memory import Pointer, at, gather_four, load, pointer, store
from densescale_xr.jit.simd import LANES, lane_numbers, larger, root, splat
from densescale_xr.spectral.lags import GROUP, TERMS, TRIED, LagTables
from densescale_xr.spectral.loops import Singles

CHUNK = 32  # vectors of points that are taken at a time
PITCH = (CHUNK + 2) * LANES  # between lines of them
_SCORES, _REPETITIONS = 2 * (TRIED - 2), 2 * TRIED
ROOM_LINES = _SCORES + _REPETITIONS + _SCORES // 2
_TINY = 1e-30


class Correlation(NamedTuple):
    scores: Singles  # (point, 16): of each lag
    repetitions: Singles  # (point, 20): at those lags, and at one on each side of either half


@inlined
def lines(count: int, pitch: int) -> Singles:
    """Zeros that start on a cache line."""
    room = np.zeros(count * pitch + 32, np.float32)
    return room[-(room.ctypes.data // 4) % 16 :]


@routine
def _repetitions(sums: Pointer, floor: Pointer, size: int) -> None:
    """In place of one group's sums: r and the power at each lag tried, and 1 / the power at 0."""
    for slot in range(TRIED):
        products, powers = at(sums, 2 * slot * PITCH), at(sums, (2 * slot + 1) * PITCH)
        for n in range(0, size, LANES):
            power = load(powers, n) * 0.5 + load(floor, n)
            store(products, n, load(products, n) / power)
            store(powers, n, power)
    for n in range(0, size, LANES):
        power = at(sums, 2 * TRIED * PITCH)
        store(power, n, splat(1) / (load(power, n) + load(floor, n)))


@routine
def _scores(sums: Pointer, tables: LagTables, half: int, size: int, out: Pointer) -> None:
    """The repetition at one group's 8 lags, lowered where a part of the lag repeats too."""
    shorter, kept = at(sums, 2 * TRIED * PITCH), tables.weights[3] - np.float32(1)
    for lag in range(TRIED - 2):
        slots, w = tables.sooner_slots[half, lag], pointer(tables.sooner_weights[half, lag])
        a, b, c = (
            at(shorter, slots[0] * PITCH),
            at(shorter, slots[1] * PITCH),
            at(shorter, slots[2] * PITCH),
        )
        w0, w1, w2, w3, w4, w5, w6, w7, w8 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8]
        for n in range(0, size, LANES):
            halves = load(a, n) * w0 + load(a, n + PITCH) * w1 + load(a, n + 2 * PITCH) * w2
            thirds = load(b, n) * w3 + load(b, n + PITCH) * w4 + load(b, n + 2 * PITCH) * w5
            fifths = load(c, n) * w6 + load(c, n + PITCH) * w7 + load(c, n + 2 * PITCH) * w8
            sooner = larger(larger(halves, thirds), larger(fifths, 0)) * load(shorter, n)
            # What is left of a weak wave at a multiple of its period must not outscore it.
            repetition = load(sums, n + 2 * (lag + 1) * PITCH)
            store(out, n + lag * PITCH, larger(repetition - (repetition * kept + 1) * sooner, 0))


@routine
def _add_envelope(
    wave: Pointer,
    own_scores: Pointer,
    tables: LagTables,
    size: int,
    scores: Pointer,
    repetitions: Pointer,
) -> None:
    """To the waveform's results in one half. The envelope's sums follow those of the `wave`."""
    envelope = at(wave, GROUP * PITCH)
    least, even = tables.weights[1], np.float32(1) / tables.weights[0]
    for slot in range(TRIED):
        for n in range(0, size, LANES):
            here = n + 2 * slot * PITCH
            first, second = load(wave, here), load(envelope, here)
            sure = larger(second, 0) * larger(second, 0)
            size_ratio = root(load(envelope, here + PITCH) / load(wave, here + PITCH))
            weight = size_ratio * (sure * sure + least)
            share = weight / (weight + even)
            store(repetitions, n + slot * PITCH, first + share * (second - first))
            if 0 < slot < TRIED - 1:
                here = n + (slot - 1) * PITCH
                score = load(scores, here)
                own = load(own_scores, here)
                # Both repeat only at the true period. A loud harmonic has the waveform alone.
                store(scores, here, score + share * (own * (larger(first, 0) + 1) - score))


@inlined
def write_out(
    given: Pointer, width: int, point: int, length: int, points: int, out: Singles
) -> None:
    """One vector of each of `width` lines, whose lanes are points that lie `length` apart."""
    for start in range(0, width, LANES):
        start = min(start, width - LANES)
        for lane in range(0, LANES, 4):
            four = gather_four(at(given, start * PITCH + lane), lane_numbers() * PITCH)
            for k in range(4):
                own = point + (lane + k) * length
                if own < points:
                    store(pointer(out), own * width + start, four[k])


@routine
def blend_lines(
    sums: Pointer,
    tables: LagTables,
    groups: int,
    first: int,
    count: int,
    length: int,
    points: int,
    room: Pointer,
    out: Correlation,
) -> None:
    """The `sums` are overwritten. Lane k of their vector n is point first + n + k · length.

    `room` has `ROOM_LINES`, which start as zeros.
    """
    size, floor, depth = count * LANES, at(sums, (TERMS - 1) * PITCH), tables.weights[2]
    scores, repetitions = room, at(room, _SCORES * PITCH)
    spare = at(repetitions, _REPETITIONS * PITCH)
    for n in range(0, size, LANES):
        store(floor, n, load(floor, n) * depth + _TINY)
    for half in range(2):
        wave, own = at(sums, 2 * half * GROUP * PITCH), at(repetitions, half * TRIED * PITCH)
        own_scores = at(scores, half * (TRIED - 2) * PITCH)
        for channel in range(2):
            if groups >> (2 * half + channel) & 1:
                group = at(wave, channel * GROUP * PITCH)
                _repetitions(group, floor, size)
                _scores(group, tables, half, size, spare if channel else own_scores)
        if groups >> (2 * half + 1) & 1:
            _add_envelope(wave, spare, tables, size, own_scores, own)
        else:
            for slot in range(TRIED):
                for n in range(0, size, LANES):
                    store(own, n + slot * PITCH, load(wave, n + 2 * slot * PITCH))
    for n in range(count):
        write_out(at(scores, n * LANES), _SCORES, first + n, length, points, out.scores)
        write_out(
            at(repetitions, n * LANES), _REPETITIONS, first + n, length, points, out.repetitions
        )


@kernel
def blend(sums: Singles, tables: LagTables, out: Correlation) -> None:
    """Of `sums` (point, term)."""
    points, terms, room = len(sums), lines(TERMS, PITCH), lines(ROOM_LINES, PITCH)
    length = -(-points // LANES)
    for first in range(0, length, CHUNK):
        count = min(CHUNK, length - first)
        for n, lane in np.ndindex(count, LANES):
            given = pointer(sums[min(first + n + lane * length, points - 1)])
            for term in range(TERMS):
                pointer(terms)[term * PITCH + n * LANES + lane] = given[term]
        blend_lines(pointer(terms), tables, 15, first, count, length, points, pointer(room), out)
        terms[0] = room[0]  # numba would free them after their last mention
