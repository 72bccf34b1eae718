"""Compiled reading of a cube at the nodes, by linear interpolation on each level's grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.memory import Pointer, at, load, pointer, store
from densescale_xr.jit.memory import gather as gather_lanes
from densescale_xr.jit.simd import LANES, index, lane, picked, real, smaller
from densescale_xr.spectral.fields import UNSMOOTHED, WEIGHT, Lattice, Q
from densescale_xr.spectral.loops import Indices, Singles

RUN = 128  # nodes along x that are looked up together

_CLIMB = 2  # levels
_TINY = np.float32(1e-30)
_Pair = tuple[int, int, np.float32]


class Cube(NamedTuple):
    values: Singles  # (row, field, point), with Q already divided by its weight
    offsets: Indices  # (outer level, inner level): the first point of each
    outer: Lattice
    y: Lattice
    x: Lattice


class Run(NamedTuple):
    """Neighbouring nodes along x."""

    row: int
    outer: int
    y: int
    x: int  # the first
    length: int


@inlined
def _between(node: int, place: float, rate: float, first: float, count: int) -> _Pair:
    """A level's points on either side of a node, and the weight of the second."""
    point = max(place * rate - first, 0.0) if rate else float(node)
    return int(point), min(int(point) + 1, count - 1), np.float32(point - int(point))


@inlined
def _interpolate(line: Pointer, places: Pointer, count: int, out: Pointer) -> None:
    """At rising places."""
    for n in range(0, count, LANES):
        left = index(load(places, n))
        way = load(places, n) - real(left)
        first = lane(left, 0)
        if lane(left, LANES - 1) - first < LANES:  # one vector holds them all
            left = left - first
            start, end = picked(load(line, first), left), picked(load(line, first + 1), left)
        else:
            start, end = gather_lanes(line, left), gather_lanes(at(line, 1), left)
        store(out, n, start + way * (end - start))


class Room(NamedTuple):
    q: Singles  # (outer level, inner level, node of a run)
    line: Singles  # the points of a level under a run
    places: Singles  # (3, node): from the first, in samples and in nodes; and on that line


@inlined
def room_for(cube: Cube) -> Room:
    """A vector may run over the end of `q` and of `line`."""
    q = np.zeros(cube.offsets.size * RUN + LANES, np.float32)[:-LANES]
    line = np.zeros(cube.x.counts.max() + 2 * LANES, np.float32)
    return Room(q.reshape(*cube.offsets.shape, RUN), line, np.empty((3, RUN), np.float32))


@routine
def look_up(cube: Cube, run: Run, room: Room) -> None:
    """Set `room.q`. Vectors run on into the cube's next field, but no value from there counts."""
    q, line, places = room
    values, offsets = pointer(cube.values[run.row, Q]), cube.offsets
    times, frames, time_firsts, time_rates = cube.outer
    ys, heights, y_firsts, y_rates = cube.y
    xs, widths, x_firsts, x_rates = cube.x
    last = run.x + run.length - 1
    for n in range(RUN):
        places[0, n], places[1, n] = xs[min(run.x + n, last)] - xs[run.x], min(n, run.length - 1)
    for inner in range(q.shape[1]):
        rate, height, width = x_rates[inner], heights[inner], widths[inner]
        start, _, beyond = _between(run.x, xs[run.x], rate, x_firsts[inner], width)
        count = _between(last, xs[last], rate, x_firsts[inner], width)[1] + 1 - start
        distances, on_line = at(pointer(places), 0 if rate else RUN), at(pointer(places), 2 * RUN)
        for n in range(0, run.length, LANES):
            store(on_line, n, smaller(load(distances, n) * (rate or 1) + beyond, count - 1))
        top, bottom, lower = _between(run.y, ys[run.y], y_rates[inner], y_firsts[inner], height)
        for outer in range(len(q)):
            early, late, later = _between(
                run.outer, times[run.outer], time_rates[outer], time_firsts[outer], frames[outer]
            )
            source = at(values, offsets[outer, inner] + (early * height + top) * width + start)
            if later or lower:
                down, onwards = (bottom - top) * width, (late - early) * height * width
                for n in range(0, count, LANES):
                    now = load(source, n) * (1 - lower) + load(source, n + down) * lower
                    then = load(source, n + onwards) * (1 - lower)
                    then = then + load(source, n + onwards + down) * lower
                    store(pointer(line), n, now * (1 - later) + then * later)
                source = pointer(line)
            out = at(pointer(q), (outer * q.shape[1] + inner) * RUN)
            _interpolate(source, on_line, run.length, out)


@kernel
def spectra(cube: Cube, out: Singles) -> None:
    """Q at all nodes, as (outer level, inner level, row, outer, y, x)."""
    room = room_for(cube)
    q = room.q
    for row, outer, y in np.ndindex(out.shape[2:5]):
        for x in range(0, out.shape[5], RUN):
            run = Run(row, outer, y, x, min(RUN, out.shape[5] - x))
            look_up(cube, run, room)
            for o, i, n in np.ndindex(len(q), q.shape[1], run.length):
                out[o, i, row, outer, y, x + n] = q[o, i, n]


@inlined
def _around(lattice: Lattice, node: int, level: int) -> _Pair:
    place, rate = lattice.nodes[node], lattice.rates[level]
    return _between(node, place, rate, lattice.firsts[level], lattice.counts[level])


@inlined
def _in_plane(
    corner: Pointer, across: int, down: int, further: np.float32, lower: np.float32
) -> np.float32:
    above = corner[0] + further * (corner[across] - corner[0])
    below = corner[down] + further * (corner[down + across] - corner[down])
    return np.float32(above + lower * (below - above))


@kernel
def gather(
    cube: Cube, fields: Indices, nodes: Indices, outers: Indices, inners: Indices, out: Singles
) -> None:
    """out[f, n] is fields[f] at nodes[n], which count in C order, and at its own pair of levels."""
    (_, field_count, pitch), (outer_levels, levels) = cube.values.shape, cube.offsets.shape
    outer, y, x = pointer(cube.outer), pointer(cube.y), pointer(cube.x)
    offsets = pointer(cube.offsets)
    width, height, frames = len(cube.x.nodes), len(cube.y.nodes), len(cube.outer.nodes)
    wanted, target, count = pointer(fields), pointer(out), len(nodes)
    first, stop, values, t, line = 0, 0, pointer(cube.values), 0, 0
    for n in range(count):
        if not first <= nodes[n] < stop:
            frame, line = divmod(nodes[n] // width, height)
            (row, t), first = divmod(frame, frames), nodes[n] // width * width
            stop, values = first + width, at(pointer(cube.values), row * field_count * pitch)
        o, i = outers[n], inners[n]
        top, bottom, lower = _around(y, line, i)
        left, right, further = _around(x, nodes[n] - first, i)
        early, late, later = _around(outer, t, o) if outer_levels > 1 else (0, 0, np.float32(0))
        across, down = right - left, (bottom - top) * x.counts[i]
        point = offsets[o * levels + i] + (early * y.counts[i] + top) * x.counts[i] + left
        for f in range(len(fields)):
            own = at(values, point + wanted[f] * pitch)
            value = _in_plane(own, across, down, further, lower)
            if later:
                own = at(own, (late - early) * y.counts[i] * x.counts[i])
                value += later * (_in_plane(own, across, down, further, lower) - value)
            target[f * count + n] = value


@inlined
def _unsmoothed(fields: Singles, first: int, pair: _Pair) -> np.float32:
    left, right, further = np.uint64(first + pair[0]), np.uint64(first + pair[1]), pair[2]
    q, weight = fields[UNSMOOTHED, left], fields[WEIGHT, left]
    q += further * (fields[UNSMOOTHED, right] - q)
    weight += further * (fields[WEIGHT, right] - weight)
    return np.float32(q / (weight + _TINY) + _TINY)


@kernel
def climb(cube: Cube, nodes: Indices, last: int, levels: Indices, q: Singles) -> None:
    """Of signals: move each node's level up the slope of Q before post-smoothing, staying below
    the `last`. `q` (3, node) gets that Q around the level reached."""
    values, firsts, (places, counts, starts, rates) = cube.values, cube.offsets[0], cube.x
    for n in range(len(nodes)):
        row, x = divmod(nodes[n], len(places))
        fields = values[row]
        for step in range(_CLIMB + 1):
            for near in range(3):
                i = np.uint64(levels[n] + near - 1)
                pair = _between(x, places[x], rates[i], starts[i], counts[i])
                q[near, n] = _unsmoothed(fields, firsts[i], pair)
            way = -1 if q[0, n] >= max(q[1, n], q[2, n]) else int(q[2, n] > q[1, n])
            if not way or step == _CLIMB or not 0 < levels[n] + way < last:
                break
            levels[n] += way
