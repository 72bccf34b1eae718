"""Compiled reading of a cube at the nodes, by linear interpolation on each level's grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from densescale_xr.kernels.jit import inlined, kernel, routine
from densescale_xr.spectral.cube import Lattice, Q
from densescale_xr.spectral.loops import Indices, Singles

RUN = 128  # nodes along x that are looked up together


class Cube(NamedTuple):
    values: Singles  # (row, field, point), with Q already divided by its weight
    offsets: Indices  # (outer level, inner level): the first point of each
    outer: Lattice
    y: Lattice
    x: Lattice


class Node(NamedTuple):
    row: int
    outer: int
    y: int
    x: int


@inlined
def _between(lattice: Lattice, level: int, node: int) -> tuple[int, int, np.float32]:
    """The points on either side of a node, and the weight of the second."""
    if lattice.rates[level] == 0:
        return node, node, np.float32(0)
    place = max(lattice.nodes[node] * lattice.rates[level] - lattice.firsts[level], 0.0)
    lower = int(place)
    return lower, min(lower + 1, lattice.counts[level] - 1), np.float32(place - lower)


@routine
def field_at(cube: Cube, field: int, outer: int, inner: int, node: Node) -> float:
    early, late, later = _between(cube.outer, outer, node.outer)
    top, bottom, lower = _between(cube.y, inner, node.y)
    left, right, further = _between(cube.x, inner, node.x)
    height, width, total = cube.y.counts[inner], cube.x.counts[inner], 0.0
    for corner in range(4):
        weight = (later if corner & 2 else 1 - later) * (lower if corner & 1 else 1 - lower)
        if weight:
            line = (late if corner & 2 else early) * height + (bottom if corner & 1 else top)
            first = cube.offsets[outer, inner] + line * width
            start = cube.values[node.row, field, first + left]
            total += weight * (
                start + further * (cube.values[node.row, field, first + right] - start)
            )
    return total


@routine
def look_up(cube: Cube, first: Node, out: Singles) -> None:
    """out[n, outer level, inner level] is Q at the nth node along x from `first`."""
    count, values = len(out), cube.values[first.row, Q]
    lefts, furthers = np.empty(count, np.uint64), np.empty(count, np.float32)
    blended = np.empty(0, np.float32)
    for inner in range(out.shape[2]):
        start = _between(cube.x, inner, first.x)[0]
        length = _between(cube.x, inner, first.x + count - 1)[1] + 1 - start
        if len(blended) <= length:
            blended = np.empty(length + 1, np.float32)
        for n in range(count):
            left, _, furthers[n] = _between(cube.x, inner, first.x + n)
            lefts[n] = left - start
        top, bottom, lower = _between(cube.y, inner, first.y)
        for outer in range(out.shape[1]):
            early, late, later = _between(cube.outer, outer, first.outer)
            blended[: length + 1] = 0
            for corner in range(4):
                weight = (later if corner & 2 else 1 - later) * (lower if corner & 1 else 1 - lower)
                if weight:
                    frame, y = late if corner & 2 else early, bottom if corner & 1 else top
                    line = frame * cube.y.counts[inner] + y
                    point = cube.offsets[outer, inner] + line * cube.x.counts[inner] + start
                    source = values[point : point + length]
                    for n in range(length):
                        blended[n] += np.float32(weight) * source[n]
            for n in range(count):
                here = blended[lefts[n]]
                out[n, outer, inner] = here + furthers[n] * (
                    blended[lefts[n] + np.uint64(1)] - here
                )


@kernel
def spectra(cube: Cube, out: Singles) -> None:
    """Q at all nodes, as (row, outer, y, x, outer level, inner level)."""
    for row, outer, y in np.ndindex(out.shape[:3]):
        for x in range(0, out.shape[3], RUN):
            look_up(cube, Node(row, outer, y, x), out[row, outer, y, x : x + RUN])
