"""Compiled reading of a cube at the nodes, by linear interpolation on each level's grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from densescale_xr.kernels.jit import inlined, kernel, routine
from densescale_xr.spectral.cube import UNSMOOTHED, WEIGHT, Lattice, Q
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
def _around(lattice: Lattice, level: int, node: int) -> _Pair:
    nodes, counts, firsts, rates = lattice
    return _between(node, nodes[node], rates[level], firsts[level], counts[level])


@routine
def look_up(cube: Cube, run: Run, q: Singles, line: Singles) -> None:
    """q[outer level, inner level, n] is Q at the nth node of the run.

    `line` is room for the points of a level under a run.
    """
    values, places, offsets = cube.values[run.row, Q], cube.x.nodes[run.x :], cube.offsets
    lefts, furthers = np.empty(run.length, np.uint32), np.empty(run.length, np.float32)
    for inner in range(q.shape[1]):
        start = _around(cube.x, inner, run.x)[0]
        count = _around(cube.x, inner, run.x + run.length - 1)[1] + 1 - start
        rate, first = cube.x.rates[inner], cube.x.firsts[inner] + start
        for n in range(run.length):
            place = np.float32(max(places[n] * rate - first, 0.0) if rate else n)
            lefts[n], furthers[n] = np.int32(place), place - np.int32(place)
        top, bottom, lower = _around(cube.y, inner, run.y)
        height, width = cube.y.counts[inner], cube.x.counts[inner]
        for outer in range(len(q)):
            early, late, later = _around(cube.outer, outer, run.outer)
            for n in range(count + 1):
                line[n] = 0
            for corner in range(4):
                weight = (later if corner & 2 else 1 - later) * (lower if corner & 1 else 1 - lower)
                row = (late if corner & 2 else early) * height + (bottom if corner & 1 else top)
                point = np.uint64(offsets[outer, inner] + row * width + start)
                for n in range(count if weight else 0):
                    line[n] += np.float32(weight) * values[point + np.uint64(n)]
            for n in range(run.length):
                left = np.uint64(lefts[n])
                q[outer, inner, n] = line[left] + furthers[n] * (
                    line[left + np.uint64(1)] - line[left]
                )


@kernel
def spectra(cube: Cube, out: Singles) -> None:
    """Q at all nodes, as (outer level, inner level, row, outer, y, x)."""
    q = np.empty((out.shape[0], out.shape[1], RUN), np.float32)
    line = np.empty(cube.x.counts.max() + 2, np.float32)
    for row, outer, y in np.ndindex(out.shape[2:5]):
        for x in range(0, out.shape[5], RUN):
            run = Run(row, outer, y, x, min(RUN, out.shape[5] - x))
            look_up(cube, run, q, line)
            for o, i, n in np.ndindex(len(q), q.shape[1], run.length):
                out[o, i, row, outer, y, x + n] = q[o, i, n]


@kernel
def gather(
    cube: Cube, fields: Indices, nodes: Indices, outers: Indices, inners: Indices, out: Singles
) -> None:
    """out[f, n] is fields[f] at nodes[n], which count in C order, and at its own pair of levels."""
    values, offsets = cube.values, cube.offsets
    times, frames, time_firsts, time_rates = cube.outer
    ys, heights, y_firsts, y_rates = cube.y
    xs, widths, x_firsts, x_rates = cube.x
    first, stop, row, t, y = 0, 0, 0, 0, 0
    out[:] = 0
    for n in range(len(nodes)):
        if not first <= nodes[n] < stop:
            line = nodes[n] // len(xs)
            first, stop = line * len(xs), (line + 1) * len(xs)
            frame, y = divmod(line, len(ys))
            row, t = divmod(frame, len(times))
        o, i, x = np.uint64(outers[n]), np.uint64(inners[n]), nodes[n] - first
        early, late, later = _between(t, times[t], time_rates[o], time_firsts[o], frames[o])
        top, bottom, lower = _between(y, ys[y], y_rates[i], y_firsts[i], heights[i])
        left, right, further = _between(x, xs[x], x_rates[i], x_firsts[i], widths[i])
        for corner in range(4 if later else 2 if lower else 1):
            weight = (later if corner & 2 else 1 - later) * (lower if corner & 1 else 1 - lower)
            line = (late if corner & 2 else early) * heights[i] + (bottom if corner & 1 else top)
            point = offsets[o, i] + line * widths[i]
            for f in range(len(fields)):
                start = values[row, np.uint64(fields[f]), np.uint64(point + left)]
                end = values[row, np.uint64(fields[f]), np.uint64(point + right)]
                out[f, n] += weight * (start + further * (end - start))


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
