"""The compiled way from planes to their spectra, and from those to a level's Q.

Spectra are (plane, strip along ky, kx, part, lane), with the frequency 0 in the middle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.memory import Pointer, at, gather, load, pointer, store
from densescale_xr.jit.simd import (
    LANES,
    Lanes,
    index,
    lane_numbers,
    larger,
    real,
    root,
    smaller,
    splat,
    where,
)
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.strips import POINT, Plan, clear, cut_across, point_at, put, transform


class Side(NamedTuple):
    """A level's frequencies along one dimension of the spectra, filled up to whole vectors."""

    plan: Plan
    first: int  # of the spectra's frequencies; a multiple of the lanes
    length: int
    places: Indices  # of each in a strip; the spare point for those that only fill up
    ratios: Singles  # the frequency over the level's
    falling: Singles  # exp(−best v · (that ratio's square − ½))
    gains: Singles


class Ring(NamedTuple):
    """A level's `response.power_gain` over a plane, in factors."""

    order: int
    bend: float  # the weight of the second order, times the best v
    least: float  # lower powers are taken for 0
    down: Side
    across: Side


@inlined
def _some(line: Pointer, count: int, room: Pointer) -> Lanes:
    """A vector, of which only `count` numbers may be read."""
    if count >= LANES:
        return load(line, 0)
    for n in range(LANES):
        room[n] = line[n] if n < count else 0
    return load(room, 0)


@inlined
def _continue_by_means(strip: Pointer, plan: Plan, start: int, stop: int) -> None:
    """As `loops.extend_by_means`, in a strip that is ready to be transformed."""
    places = pointer(plan.places)
    for last, way, beyond in ((start, -1, start), (stop - 1, 1, plan.points - stop)):
        a, b = splat(0), splat(0)
        for d in range(beyond):
            if d < stop - start:
                c, e = point_at(strip, places[last - way * d])
                a, b = a + c, b + e
            share = np.float32(1) / np.float32(min(d + 1, stop - start))
            put(strip, places[last + way * (d + 1)], (a * share, b * share))


@kernel
def transform_planes(
    planes: Singles,
    top: int,
    left: int,
    down: Plan,
    across: Plan,
    height: int,
    room: Singles,
    out: Singles,
) -> None:
    """The spectra, `height` frequencies high, of the window of `planes` (plane, part, y, x) that
    starts at (top, left). A real plane has one part, and is continued by its means; zeros lie
    beyond a complex one. Continuing across commutes with the transform down, and so comes after it.

    `room` holds one strip across, and those down the window's known columns.
    """
    _, parts, rows, columns = planes.shape
    first, stop = max(left, 0), min(left + across.points, columns)
    low, high = max(top, 0), min(top + down.points, rows)
    count, width = (stop - first + LANES - 1) // LANES, out.shape[2]
    places, points = np.full(count * LANES, across.points * POINT), np.empty(LANES, np.int32)
    for x in range(first, stop):
        places[x - first] = across.places[x - left]
    line, strips = pointer(room), at(pointer(room), across.pitch)
    for plane in range(len(planes)):
        for n in range(count):
            strip, x = at(strips, n * down.pitch), first + n * LANES
            clear(strip, down.points)
            for part in range(parts):
                source = at(pointer(planes), (plane * parts + part) * rows * columns + x)
                for y in range(low, high):
                    some = _some(at(source, y * columns), stop - x, line)
                    store(strip, pointer(down.places)[y - top] + part * LANES, some)
            if parts == 1:
                _continue_by_means(strip, down, low - top, high - top)
            transform(strip, pointer(down))
        for n in range(out.shape[1]):
            for lane in range(LANES):
                points[lane] = (height // 2 - n * LANES - lane) % down.points * POINT
            clear(line, across.points)
            cut_across(strips, count, down.pitch, load(pointer(points), 0), pointer(places), line)
            if parts == 1:
                _continue_by_means(line, across, first - left, stop - left)
            transform(line, pointer(across))
            target = at(pointer(out), (plane * out.shape[1] + n) * width * POINT)
            for x in range(width):
                source_point = width // 2 - x + (across.points if x > width // 2 else 0)
                put(target, x * POINT, point_at(line, source_point * POINT))


@kernel
def pass_wedge(
    spectra: Singles, ring: Ring, centre: tuple[float, float], gains: Singles, out: Singles
) -> None:
    """Spectra, on the grid of `ring`, times a gain for each direction.

    `gains` has it at even steps of the chord from the unit vector `centre` (y, x), from 0 to 2.
    """
    planes, strips, width = spectra.shape[:3]
    own, steps = np.empty(width * LANES, np.float32), (len(gains) - 1) / 2
    for n in range(strips):
        down = load(pointer(ring.down.ratios), n * LANES)
        for x in range(width):
            across = splat(ring.across.ratios[x])
            length = root(across * across + down * down + 1e-20)
            a, b = across / length - centre[1], down / length - centre[0]
            places = index(root(a * a + b * b) * steps + 0.5)
            store(pointer(own), x * LANES, gather(pointer(gains), places))
        for plane in range(planes):
            for x in range(width):
                place, gain = (
                    ((plane * strips + n) * width + x) * POINT,
                    load(pointer(own), x * LANES),
                )
                value = point_at(pointer(spectra), place)
                put(pointer(out), place, (value[0] * gain, value[1] * gain))


@inlined
def _gain(squared: Lanes, factor: Lanes, order: int, bend: float, least: float) -> Lanes:
    power, left = (squared * bend + 1) * (1 / (1 + bend)), order
    while left > 1:
        power, factor, left = power * factor if left & 1 else power, factor * factor, left >> 1
    return where(power * factor > least, root(power * factor), splat(0))


@routine
def _ring_gains(ring: Ring, y: int, out: Pointer) -> None:
    """A strip whose parts are the gain, and the gain over the frequency."""
    order, bend, least, rows, columns = ring
    lowest = least ** (1.1 / order)  # which also keeps the powers clear of slow, denormal numbers
    down, falling, fade = load(rows.ratios, y), load(rows.falling, y), load(rows.gains, y)
    for x in range(columns.length):
        across = splat(columns.ratios[x])
        squared = across * across + (down * down + 1e-20)
        factor = larger(squared * falling * columns.falling[x], lowest)
        gain = _gain(squared, factor, order, bend, least) * (fade * columns.gains[x])
        put(out, x * POINT, (gain, gain / root(squared)))


@routine
def _pass_ring(
    source: Pointer, gains: Pointer, down: Lanes, columns: Side, band: Pointer, riesz: Pointer
) -> None:
    """Ready to be transformed: a strip of the spectrum of B, and of its Riesz transform Z."""
    spare = columns.plan.points * POINT
    for x in range(columns.length):
        place = columns.places[x]
        if place != spare:
            across = splat(columns.ratios[x])
            gain, unit = point_at(gains, x * POINT)
            a, b = point_at(source, (columns.first + x) * POINT)
            put(band, place, (a * gain, b * gain))
            put(riesz, place, ((a * across - b * down) * unit, (b * across + a * down) * unit))


@inlined
def _fields(band: Pointer, riesz: Pointer, place: int, moving: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Q and the two parts of its direction. For a plane wave the direction is as long as Q: it is
    −Z B̄ if the wave is `moving`, and else −2 Z², which has twice the angle."""
    (a, b), (c, d) = point_at(band, place), point_at(riesz, place)
    if moving:
        return (a * a + b * b + c * c + d * d) * 0.5, (c * a + d * b) * -1, c * b - d * a
    return a * a + c * c + d * d, (d * d - c * c) * 2, c * d * -4


@kernel
def ring_energy(
    spectra: Singles,
    ring: Ring,
    top: int,
    left: int,
    moving: bool,
    shares: Singles,
    room: Singles,
    out: Singles,
) -> None:
    """Set `out` (plane, 3, y, x), which needs slack, to the `_fields` from (top, left) on.

    Unless `shares` (sum, plane) is empty, it gets those sums over the planes instead.
    `room` holds two strips down; two across for each vector of `ring.down`; and as many strips
    of gains, or one if there is a single plane.
    """
    (_, _, height, width), own = out.shape, pointer(ring)
    down, across, count = own.down.plan, own.across.plan, ring.down.length // LANES
    band, riesz = pointer(room), at(pointer(room), down.pitch)
    bands = at(riesz, down.pitch)
    rieszes, size, lanes = at(bands, count * across.pitch), height * width, real(lane_numbers())
    gains = at(rieszes, count * across.pitch)
    for n in range(out.size if len(shares) else 0):
        pointer(out)[n] = 0
    for plane in range(len(spectra)):
        for n in range(count):
            strip = plane * spectra.shape[1] + ring.down.first // LANES + n
            b, z = at(bands, n * across.pitch), at(rieszes, n * across.pitch)
            own_gains = at(gains, n * ring.across.length * POINT if len(spectra) > 1 else 0)
            if plane == 0:
                _ring_gains(own, n * LANES, own_gains)
            source = at(pointer(spectra), strip * spectra.shape[2] * POINT)
            _pass_ring(source, own_gains, load(own.down.ratios, n * LANES), own.across, b, z)
            transform(b, across)
            transform(z, across)
        for x in range(0, width, LANES):
            points, inside = index(smaller(lanes + x, width - 1) + left) * POINT, lanes < width - x
            cut_across(bands, count, across.pitch, points, own.down.places, band)
            transform(band, down)
            cut_across(rieszes, count, across.pitch, points, own.down.places, riesz)
            transform(riesz, down)
            for n in range(len(shares)) if len(shares) else range(plane, plane + 1):
                share = shares[n, plane] if len(shares) else np.float32(1)
                for y in range(height if share else 0):
                    fields = _fields(band, riesz, (top + y) * POINT, moving)
                    target = at(pointer(out), 3 * n * size + y * width + x)
                    for field in range(3):
                        value = fields[field]
                        if len(shares):
                            value = load(target, field * size) + value * share
                        if width - x < LANES:
                            value = where(inside, value, load(target, field * size))
                        store(target, field * size, value)
