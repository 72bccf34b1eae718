"""A slow wave needs few nodes. These loops pick those of a signal, and fill in between them.

A node is judged if its number, counted from the input's start, is a multiple of its *stride*. That
is a power of two, and suits the waves that could be reported there. So no chunking changes
which nodes are judged.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.memory import at, pointer, store
from densescale_xr.jit.simd import LANES, lane_numbers, real, splat, where
from densescale_xr.spectral.fields import EDGE, GAP
from densescale_xr.spectral.lookup import RUN, Cube, Run
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.spreading import SAME_WAVE, Places, with_slack

_DISTURBED = 1e-3  # from this share on, edges and gaps change a verdict too quickly to skip nodes


class Thinning(NamedTuple):
    strides: Indices  # (level,); empty where every node is judged
    first: int  # the number of a tile's first node
    octave: int  # in levels


class Judged(NamedTuple):
    """The nodes that are judged."""

    nodes: Indices  # in C order of (row, outer, y, x)
    strides: Indices


@inlined
def _is_disturbed(cube: Cube, row: int, level: int, node: int) -> bool:
    places, counts, firsts, rates = cube.x
    point = min(int(places[node] * rates[level] - firsts[level] + 0.5), counts[level] - 1)
    point += cube.offsets[0, level]
    return bool(cube.values[row, EDGE, point] + cube.values[row, GAP, point] > _DISTURBED)


@routine
def pick(
    cube: Cube, run: Run, thinning: Thinning, strongest: Indices, wanted: Indices, picked: Judged
) -> int:
    """Of a run's nodes, by their place in it; returns how many. `strongest` has the level of Q's
    strongest maximum or −1, and `wanted` that of the track."""
    count, last = 0, len(cube.x.nodes) - 1
    for n in range(run.length):
        node, level = run.x + n, min(max(wanted[n], 0), len(thinning.strides) - 1)
        # A maximum that is quicker than the track is trusted only if steady, and needs fewer nodes.
        rival = strongest[n] + thinning.octave if strongest[n] > 0 else level
        stride = thinning.strides[min(level, rival)]
        if stride > 1 and _is_disturbed(cube, run.row, max(level, strongest[n]), node):
            stride = 1
        picked.nodes[count], picked.strides[count] = n, stride
        count += (thinning.first + node) & (stride - 1) == 0 or node == last
    return count


@routine
def move_up(levels: Singles, places: Indices) -> None:
    """Bring the nodes at these rising places to the front of each level of a run."""
    for level in range(levels.shape[1] if len(places) < RUN else 0):
        line = at(pointer(levels), level * RUN)
        for n in range(len(places)):
            line[n] = line[places[n]]


@kernel
def _fill(
    values: Singles,
    flags: NDArray[np.uint16],
    judged: Judged,
    width: int,
    places: Places,
    out: Singles,
    out_flags: NDArray[np.uint16],
) -> None:
    """Vectors run over the ends of their stretches, and what they leave there is overwritten."""
    (nodes, strides), (first, rate, outputs) = judged, places
    count, each = len(nodes) - 1, 1 / rate
    ends, splits = np.empty(count, np.int64), np.empty(count, np.int64)
    ways, rates = np.empty(count, np.float32), np.empty(count, np.float32)
    row, done = 0, 0
    for n in range(count):
        row += nodes[n] >= (row + 1) * width
        left, right, origin = nodes[n] - row * width, nodes[n + 1] - row * width, row * outputs
        # Of two different waves, each reaches as far as its stride.
        middle = left + (right - left) * strides[n] / (strides[n] + strides[n + 1])
        end = outputs if right >= width - 1 else math.ceil((right - first) * each - 1e-6)
        end = origin + min(max(end, 0), outputs)
        split = min(max(origin + math.ceil((middle - first) * each - 1e-3), done), end)
        same = abs(values[0, n + 1] - values[0, n]) < SAME_WAVE * values[0, n]
        rates[n] = rate / (right - left) if same else np.nan
        ends[n], splits[n], ways[n] = end, split, done - origin - (left - first) * each
        for i in range(done, end):
            pointer(out_flags)[i] = flags[n] if i < split else flags[n + 1]
        done = end
    numbers, endless = real(lane_numbers()), splat(np.inf)
    for own in range(len(values)):
        given, target, done = pointer(values[own]), pointer(out[own]), 0
        for n in range(count):
            left, right = splat(given[n]), splat(given[n + 1])
            slope, steps = (right - left) * rates[n], numbers
            for i in range(done, ends[n], LANES):
                blended = (steps + ways[n]) * slope + left
                nearer = where(steps < splits[n] - done, left, right)
                store(target, i, where(blended < endless, blended, nearer))
                steps = steps + LANES
            done = ends[n]


def filled(
    values: Singles, flags: NDArray[np.uint16], judged: Judged, shape: list[int], places: Places
) -> tuple[Singles, NDArray[np.uint16]]:
    """From (map, judged node) to (map, row · output). `shape` is that of all nodes.

    Two nodes are blended where the first map says that they hold one wave. Otherwise, and beside
    a NaN, the nearer is taken.
    """
    size = shape[0] * places.outputs
    out, out_flags = with_slack((len(values), size)), np.empty(size, np.uint16)
    _fill(values, flags, judged, shape[-1], places, out, out_flags)
    return out, out_flags
