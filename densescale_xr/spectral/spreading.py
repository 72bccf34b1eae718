"""Interpolation of the maps, from the nodes to the samples."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.jit.decorators import inlined, kernel
from densescale_xr.jit.memory import load, pointer, store
from densescale_xr.jit.simd import LANES, MOST_LANES, Lanes, lane_numbers, real, splat, where
from densescale_xr.spectral.constants import AGREEMENT
from densescale_xr.spectral.loops import Indices, Singles

SAME_WAVE = np.float32(AGREEMENT)  # nodes whose lengths differ by more are not blended
_SAME_DEGREES = 20
_HALF = np.float32(0.4999)  # so that no rounding moves a tie between two nodes
_SLACK = 1e-6  # of an output, likewise


class Places(NamedTuple):
    """Output i lies at first + i · rate, counted in nodes."""

    first: float
    rate: float
    outputs: int

    def before(self, places: NDArray[np.float64]) -> Indices:
        """How many outputs lie before each of these."""
        counts = np.ceil((places - self.first) / self.rate - _SLACK)
        return np.clip(counts, 0, self.outputs, out=counts).astype(np.int64)


@inlined
def _blended(start: Lanes, end: Lanes, way: Lanes, most: Lanes, turn: float) -> Lanes:
    """`most` is +∞ where the two may be blended, and else −∞."""
    change, zero = end - start, splat(0)
    if turn:
        change = change - where(change > turn / 2, splat(turn), zero)
        change = change + where(change < -turn / 2, splat(turn), zero)
    value = start + way * change
    if turn:
        value = value + where(value < 0, splat(turn), zero)
        value = value - where(value >= turn, splat(turn), zero)
    return where(value < most, value, where(way < _HALF, start, end))


@kernel
def _spread(values: Singles, most: Singles, places: Places, turn: float, out: Singles) -> None:
    """Vectors run over the ends of their lines, and what they leave there is overwritten."""
    rows, nodes, trailing = values.shape
    first, rate, outputs = places
    given, limits, target = pointer(values), pointer(most), pointer(out)
    onwards = real(lane_numbers()) * rate
    for a in range(rows):
        begin = 0
        for node in range(nodes - 1):
            end = min(math.ceil((node + 1 - first) * (1 / rate) - _SLACK), outputs)
            end, here = outputs if node == nodes - 2 else end, (a * nodes + node) * trailing
            if trailing == 1:
                start, stop, limit = splat(given[here]), splat(given[here + 1]), splat(limits[here])
                for i in range(begin, end, LANES):
                    way = onwards + (first + i * rate - node)
                    store(target, a * outputs + i, _blended(start, stop, way, limit, turn))
            for i in range(begin, end if trailing > 1 else 0):
                way, line = splat(first + i * rate - node), (a * outputs + i) * trailing
                for b in range(0, trailing, LANES):
                    start, stop = load(given, here + b), load(given, here + trailing + b)
                    limit = load(limits, here + b)
                    store(target, line + b, _blended(start, stop, way, limit, turn))
            begin = end


def with_slack(shape: tuple[int, ...]) -> Singles:
    """An empty array, beyond whose end a vector may be read or written."""
    return np.empty(math.prod(shape) + MOST_LANES, np.float32)[:-MOST_LANES].reshape(shape)


def spread(
    maps: Singles, lengths: int, turns: list[float], places: Places, crossing: bool = False
) -> Singles:
    """From (map, a, node, b), `with_slack`, to (map, a, output, b).

    Two nodes are blended where the first maps, so many `lengths`, say that they hold one wave.
    Otherwise, and beside a NaN, the nearer is taken. Angles, which repeat after their `turns`,
    take the short way round; other maps have 0 there. Where waves may be `crossing`, their angles
    must agree too.
    """
    starts, ends = maps[:lengths, :, :-1], maps[:lengths, :, 1:]
    same = (abs(ends - starts) < SAME_WAVE * starts).all(axis=0)
    for angles, turn in zip(maps, turns if crossing else (), strict=False):
        if turn:
            same &= ~(abs(abs(np.diff(angles, axis=1)) - turn / 2) < turn / 2 - _SAME_DEGREES)
    most = with_slack(maps.shape[1:])
    most[:, :-1] = np.where(same, np.float32(np.inf), np.float32(-np.inf))
    # One allocation, which is large enough for huge pages.
    out = with_slack((*maps.shape[:2], places.outputs, maps.shape[3]))
    for values, turn, own in zip(maps, turns, out, strict=True):
        _spread(values, most, places, turn, own)
    return out


def nearest(flags: NDArray[np.uint16], places: Places) -> NDArray[np.uint16]:
    """From (a, node, b) to (a, output, b)."""
    ends = places.before(np.arange(0.5, flags.shape[1]) - (0.5 - float(_HALF)))
    return flags.repeat(np.diff(ends, prepend=0), axis=1)
