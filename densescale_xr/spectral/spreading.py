"""Compiled interpolation of the maps, from the nodes to the samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.kernels.jit import inlined, kernel
from densescale_xr.spectral.loops import Indices, Singles

_SAME_WAVE = np.float32(0.1)  # neighbouring nodes whose lengths differ by more are not blended


@kernel
def nearest(values: NDArray[Any], lower: Indices, ways: Singles, out: NDArray[Any]) -> None:
    """out[a, i, b] is values[a, lower[i], b], or the next from half of the way on."""
    trailing = values.shape[2]
    for a in range(len(values)):
        given, line = values[a].reshape(-1), out[a].reshape(-1)
        for i in range(len(lower)):
            node = lower[i] + (ways[i] >= 0.5)
            for b in range(trailing):
                line[np.uint64(i * trailing + b)] = given[np.uint64(node * trailing + b)]


@kernel
def ways_between(first: float, step: float, count: int, lower: Indices, ways: Singles) -> None:
    """For the places first + i · step among `count` nodes: the one before, and the way onwards."""
    for i in range(len(lower)):
        place = first + i * step + 1e-9  # so that no chunking moves a tie between two nodes
        lower[i] = min(int(place), count - 2)
        ways[i] = place - lower[i]


@kernel
def blend_shares(
    lengths: Singles, others: Singles, lower: Indices, ways: Singles, out: Singles
) -> None:
    """out[a, i, b] is ways[i] where nodes lower[i] and the next hold one wave, and else 0 or 1.

    `lengths` and `others` are (a, node, b): the wavelengths and the periods, or one of them twice.
    """
    trailing = lengths.shape[2]
    for a in range(len(out)):
        first, second, shares = lengths[a].reshape(-1), others[a].reshape(-1), out[a].reshape(-1)
        for i in range(len(lower)):
            for b in range(trailing):
                here = np.uint64(lower[i] * trailing + b)
                there = here + np.uint64(trailing)
                same = abs(first[there] - first[here]) < _SAME_WAVE * first[here]
                same &= abs(second[there] - second[here]) < _SAME_WAVE * second[here]
                shares[np.uint64(i * trailing + b)] = (
                    ways[i] if same else np.float32(ways[i] >= 0.5)
                )


@inlined
def _blended(start: np.float32, end: np.float32, share: np.float32, turn: np.float32) -> np.float32:
    change, zero = end - start, np.float32(0)
    if turn:
        change -= turn if change + change > turn else -turn if change + change < -turn else zero
    value = start + share * change
    if turn:
        value += turn if value < 0 else zero
        value -= turn if value >= turn else zero
    return value if value == value else (start if share < 0.5 else end)


@kernel
def spread(
    values: Singles, lower: Indices, shares: Singles, full_turn: float, out: Singles
) -> None:
    """out[a, i, b] lies `shares[a, i, b]` of the way from values[a, lower[i], b] to the next.

    Angles, which repeat after `full_turn`, take the short way round. Other values give 0 for it.
    Beside a NaN, the nearer value is taken.
    """
    turn, trailing = np.float32(full_turn), values.shape[2]
    for a in range(len(values)):
        for i in range(len(lower) if trailing == 1 else 0):
            node = np.uint64(lower[i])
            start, end = values[a, node, 0], values[a, node + np.uint64(1), 0]
            out[a, i, 0] = _blended(start, end, shares[a, i, 0], turn)
        for i in range(len(lower) if trailing > 1 else 0):
            starts, ends = values[a, lower[i]], values[a, lower[i] + 1]
            for b in range(trailing):
                out[a, i, b] = _blended(starts[b], ends[b], shares[a, i, b], turn)
