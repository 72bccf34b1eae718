"""From a tile's cube to its maps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.schema import circle
from densescale_xr.spectral.candidates import Found, search
from densescale_xr.spectral.choosing import choose
from densescale_xr.spectral.crossing import Crossing
from densescale_xr.spectral.cube import Tile
from densescale_xr.spectral.fields import WEIGHT, Q
from densescale_xr.spectral.grids import strides
from densescale_xr.spectral.judging import Flags, Judge
from densescale_xr.spectral.lookup import Cube, spectra
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.repetition import Track
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.spreading import Places, nearest, spread
from densescale_xr.spectral.thinning import Thinning, filled
from densescale_xr.spectral.vertex import LEAST_Q


def _normalised(tile: Tile, cube: Singles) -> Cube:
    cube[:, Q] /= cube[:, WEIGHT] + np.float32(LEAST_Q)
    return Cube(cube, tile.offsets, *tile.lattices)


def _places(tile: Tile, dim: int) -> Places | None:
    """Of the outputs; None if they are the nodes."""
    outputs, nodes = tile.spans[dim].outputs, tile.lattices[dim].nodes
    if tile.spans[dim].pooled or len(nodes) < 2:
        return None
    step = nodes[1] - nodes[0]
    places = Places((outputs.start - nodes[0]) / step, outputs.step / step, len(outputs))
    return None if places == (0, 1, len(nodes)) and not _is_thinned(tile) else places


def _is_thinned(tile: Tile) -> bool:
    return max(strides(tile.spans[2], tile.method.rulers[2])) > 1


def _thinning(tile: Tile) -> Thinning:
    ruler = tile.method.rulers[2]
    own = np.array(strides(tile.spans[2], ruler) * _is_thinned(tile), np.int64)
    first, octave = tile.lattices[2].nodes[0] / ruler.node_step, math.log(2) / ruler.axis.log_step
    return Thinning(own, round(first), round(octave))


def _spread_out(
    tile: Tile, values: Singles, flags: Flags, shape: list[int], crossing: bool
) -> tuple[Singles, Flags]:
    """From all nodes, of this `shape`, to the outputs."""
    method, shape = tile.method, shape.copy()
    circles = [circle(name, method.maps) or (0, 0) for name in method.maps[: len(values)]]
    turns = [float(high - low) for low, high in circles]
    for dim in (2, 1, 0):  # the last goes first, since whole lines are quicker to blend
        if places := _places(tile, dim):
            lines = (-1, shape[1 + dim], math.prod(shape[2 + dim :]))
            values = values.reshape(len(values), *lines)
            values = spread(values, len(method.axes), turns, places, crossing)
            flags, shape[1 + dim] = nearest(flags.reshape(lines), places), places.outputs
    for angles, (low, high) in zip(values, circles, strict=True):
        if low:  # blended angles count from 0
            angles[angles > high] -= high - low
    return values, flags


def maps_of(
    tile: Tile,
    cube: Singles,
    channels: Indices,
    judge: Judge,
    crossing: Crossing | None,
    track: Track | None,
) -> list[NDArray[Any]]:
    """`method.maps` as (rank, row, outer, y, x), and then the flags. The cube is overwritten."""
    shape = [len(cube), *(len(lattice.nodes) for lattice in tile.lattices)]

    def maxima(cube: Singles, judge: Judge) -> Found:
        periods = track.period if track else None
        return search(_normalised(tile, cube), channels, judge, periods, _thinning(tile))

    def at_nodes(cube: Singles, judge: Judge) -> tuple[Singles, Flags]:
        return choose(maxima(cube, judge), judge, track)

    if _is_thinned(tile) and (places := _places(tile, 2)):
        found = maxima(cube, judge)
        values, flags = choose(found, judge, track)
        values, flags = filled(values[:, 0], flags, found.judged, shape, places)
    else:
        values, flags = at_nodes(cube, judge)
        if crossing:
            crossing.part(at_nodes, cube, channels, values, flags)
        values, flags = _spread_out(tile, values, flags, shape, bool(crossing))
    maps, shape[1:] = list(values), (len(span.outputs) for span in tile.spans)
    maps += [maps[0] / maps[1]] if tile.method.outer else []
    return [*(values.reshape(-1, *shape) for values in maps), flags.reshape(shape)]


def spectrum_of(tile: Tile, cube: Singles, units: Floats) -> Floats:
    """Q as (outer level, inner level, row, outer, y, x). `units` has one for each row."""
    nodes = (len(lattice.nodes) for lattice in tile.lattices)
    q = np.empty((*tile.offsets.shape, len(cube), *nodes), np.float32)
    spectra(_normalised(tile, cube), q)
    for dim in range(3):
        if places := _places(tile, dim):
            ways = places.first + np.arange(places.outputs) * places.rate
            lower = np.minimum(ways.astype(int), q.shape[3 + dim] - 2)
            ways = (ways - lower).astype(np.float32)
            start, end = (q.take(lower + step, 3 + dim) for step in (0, 1))
            q = start + ways.reshape(-1, *[1] * (2 - dim)) * (end - start)
    return q * units.reshape(-1, 1, 1, 1) ** 2
