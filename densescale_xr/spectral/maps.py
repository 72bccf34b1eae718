"""From a tile's cube to its maps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.flags import Flag
from densescale_xr.spectral import judging
from densescale_xr.spectral.chance import chance
from densescale_xr.spectral.cube import WEIGHT, Q, Tile
from densescale_xr.spectral.judging import Judge, judge_nodes
from densescale_xr.spectral.lookup import Cube, spectra
from densescale_xr.spectral.loops import Indices, Singles, spread
from densescale_xr.spectral.method import USUAL_ORDER, WaveAxis, WaveMethod
from densescale_xr.spectral.peaks import Ladder
from densescale_xr.spectral.response import Floats, calibration, power_gain

_FLANKS = np.array([0.55, 0.83, 1.11, 1.39])  # in log length, at the usual order
_RANGE_SLACK = 2e-3  # a sine at the very end of the range is still in it
_SAME_WAVE = 0.1  # neighbouring nodes whose lengths differ by more are not blended
_LEAST_Q = 1e-30


def unit_of(terms: Floats) -> Floats:
    """For each channel of the background (channel, term, …), a power of two near its amplitude."""
    return np.ldexp(1.0, np.frexp(np.sqrt(terms[:, 1].max(axis=(1, 2))))[1])


def _ladder(axis: WaveAxis) -> Ladder:
    step = axis.log_step
    flanks = np.rint(_FLANKS * math.sqrt(USUAL_ORDER / axis.order) / step).astype(np.int64)
    return Ladder(
        axis.levels[0] * axis.spacing,
        step,
        float(axis.order),
        1 - _RANGE_SLACK / step,
        1 + (math.log(axis.longest / axis.shortest) + _RANGE_SLACK) / step,
        *calibration(axis.order, step),
        flanks,
        power_gain(np.exp(-2 * step * (flanks - 0.5)), axis.order) * 1.5,
    )


def judge_for(method: WaveMethod, terms: Floats, rows: int) -> Judge:
    """`terms` are (channel, term, outer level, inner level). A cell averages `rows` rows."""
    unit = unit_of(terms)
    line, noise, floor = (
        np.maximum(terms[:, term] / unit[:, None, None] ** 2, _LEAST_Q) for term in (0, 1, 3)
    )
    finest, coarsest = (
        (Flag.FINEST_S, Flag.COARSEST_S) if method.space else (Flag.FINEST_T, Flag.COARSEST_T)
    )
    return Judge(
        _ladder(method.outer or method.inner),
        _ladder(method.inner),
        chance(method, rows ** float(terms[0, 4, 0, 0])),
        line.astype(np.float32),
        noise.astype(np.float32),
        terms[:, 2].astype(np.float32),
        floor[:, 0, 0].copy(),
        unit,
        (int(Flag.FINEST_T), int(finest)),
        (int(Flag.COARSEST_T), int(coarsest)),
        360.0 if method.outer else 180.0 if method.space else 0.0,
        method.signs,
        not method.space and method.cells[2] == 1 and rows == 1 and method.inner.post_smoothing > 0,
    )


def _normalised(tile: Tile, cube: Singles) -> Cube:
    cube[:, Q] /= cube[:, WEIGHT] + np.float32(_LEAST_Q)
    return Cube(cube, tile.offsets, *tile.lattices)


def _places(tile: Tile, dim: int) -> tuple[Indices, Singles] | None:
    """For each output, the node before it and its way to the next; None if they are the nodes."""
    span, nodes = tile.spans[dim], tile.lattices[dim].nodes
    if span.pooled or (
        len(nodes) == len(span.outputs)
        and (len(nodes) < 2 or nodes[1] - nodes[0] == span.outputs.step)
    ):
        return None
    places = (np.arange(span.outputs.start, span.outputs.stop, span.outputs.step) - nodes[0]) * (
        1 / (nodes[1] - nodes[0])
    )
    lower = np.minimum(places.astype(np.int64), len(nodes) - 2)
    return lower, (places - lower).astype(np.float32)


def _spread(values: Singles, axis: int, lower: Indices, shares: Singles, turn: float) -> Singles:
    out = np.empty(shares.shape, np.float32)
    lines = (-1, len(lower), math.prod(shares.shape[axis + 1 :]))
    spread(
        values.reshape(-1, values.shape[axis], lines[2]),
        lower,
        shares.reshape(lines),
        turn,
        out.reshape(lines),
    )
    return out


def maps_of(tile: Tile, cube: Singles, channels: Indices, judge: Judge) -> list[NDArray[Any]]:
    """`method.maps` as (rank, row, outer, y, x), and then the flags. The cube is overwritten."""
    method = tile.method
    flags = np.empty((len(cube), *(len(lattice.nodes) for lattice in tile.lattices)), np.uint16)
    readings = np.full((judging.READINGS, method.maxima, *flags.shape), np.nan, np.float32)
    judge_nodes(_normalised(tile, cube), channels, judge, readings, flags)
    lengths = [judging.INNER, judging.OUTER][: len(method.axes)]
    errors = [judging.INNER_ERROR, judging.OUTER_ERROR][: len(method.axes)]
    chosen = [*lengths, *errors, judging.AMPLITUDE, judging.SNR] + [judging.DIRECTION] * bool(
        method.space
    )
    maps = [readings[n] for n in chosen]
    turns = [judge.full_turn if n == judging.DIRECTION else 0.0 for n in chosen]
    for dim in range(3):
        if not (places := _places(tile, dim)):
            continue
        (lower, ways), axis = places, 2 + dim
        nearest = ways >= 0.5
        same = np.logical_and.reduce(
            [
                abs(np.diff(m, axis=axis)) < _SAME_WAVE * np.delete(m, -1, axis)
                for m in maps[: len(lengths)]
            ]
        )
        column = (-1, *[1] * (2 - dim))
        shares = np.where(same.take(lower, axis), ways.reshape(column), nearest.reshape(column))
        maps = [_spread(m, axis, lower, shares, turn) for m, turn in zip(maps, turns, strict=True)]
        flags = flags.take(lower + nearest, axis - 1)
    return [*maps, *([maps[0] / maps[1]] if method.outer else []), flags]


def spectrum_of(tile: Tile, cube: Singles, units: Floats) -> Floats:
    """Q as (outer level, inner level, row, outer, y, x). `units` has one for each row."""
    nodes = (len(lattice.nodes) for lattice in tile.lattices)
    at_nodes = np.empty((len(cube), *nodes, *tile.offsets.shape), np.float32)
    spectra(_normalised(tile, cube), at_nodes)
    q = np.ascontiguousarray(np.moveaxis(at_nodes, (-2, -1), (0, 1)))
    for dim in range(3):
        if places := _places(tile, dim):
            lower, ways = places
            start, end = (q.take(lower + step, 3 + dim) for step in (0, 1))
            q = start + ways.reshape(-1, *[1] * (2 - dim)) * (end - start)
    return q * units.reshape(-1, 1, 1, 1) ** 2
