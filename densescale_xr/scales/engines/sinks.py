"""Where an engine's pieces of Q go: into the selector, or into arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from densescale_xr.jit.arrays import aligned
from densescale_xr.jit.simd import MOST_LANES
from densescale_xr.pipeline.block import Array
from densescale_xr.scales.kernels.maxima import STRIP
from densescale_xr.scales.kernels.select import STRIPS_FETCHED, Piece, Places, Selection, select
from densescale_xr.scales.method import Method
from densescale_xr.scales.theory.tables import tables_for


class Sink:
    """Takes a block's points, numbered in the order of (t, channel, y, x).

    Engines multiply the data by a gain, so that Q fits in float32. A sink that sums points
    divides it out as they come (`set_gain`); the others do so afterwards (`undo_gain`).
    """

    def set_gain(self, channels: Any, gain: Any) -> None:
        """The next pieces of these channels are measured on the data times `gain`."""

    def take(self, piece: Piece, origin: int, row_stride: int, stride: int = 1) -> None:
        raise NotImplementedError

    def undo_gain(self, index: Any, gain: Any) -> None:
        """The points at `index` were measured on the data times `gain`."""


class Maps(Sink):
    """Selects as the pieces come."""

    def __init__(self, method: Method, shape: tuple[int, ...]) -> None:
        ranked = (method.maxima, *shape)
        self.values = np.empty((len(method.axes) + 1, *ranked), np.float32)  # σ..., magnitude
        self.flags = np.empty(shape, np.uint8)
        self.winners = np.empty(ranked, np.uint16)  # flat levels; 0 where there is none
        points = math.prod(shape)
        self.selection = Selection(
            *tables_for(method),
            values=self.values.reshape(len(self.values), method.maxima, points),
            flags=self.flags.reshape(points),
            winners=self.winners.reshape(method.maxima, points),
            ranks=method.maxima,
            points=points,
        )
        self._room = aligned((STRIPS_FETCHED, *method.level_counts, STRIP), np.float32)

    def take(self, piece: Piece, origin: int, row_stride: int, stride: int = 1) -> None:
        select(piece, Places(origin, row_stride, stride), self.selection, self._room)

    def undo_gain(self, index: Any, gain: Any) -> None:
        with np.errstate(over="ignore"):
            for magnitude in self.values[-1]:
                magnitude[index] *= np.float64(1) / gain**2


class Cube(Sink):
    """Keeps Q, then its parts, at every level."""

    def __init__(self, method: Method, shape: tuple[int, ...]) -> None:
        self.values = np.empty((1 + len(method.parts), *method.level_counts, *shape))

    def take(self, piece: Piece, origin: int, row_stride: int, stride: int = 1) -> None:
        flat = self.values.reshape(*self.values.shape[:3], -1)[..., origin:]
        strides = (*flat.strides[:3], row_stride * flat.itemsize, stride * flat.itemsize)
        target = as_strided(flat, (*flat.shape[:3], piece.rows, piece.width), strides)
        top, left = piece.corner
        target[0] = piece.q[..., : piece.rows, : piece.width]
        target[1:] = piece.parts[..., top : top + piece.rows, left : left + piece.width]

    def undo_gain(self, index: Any, gain: Any) -> None:
        self.values[(slice(None),) * 3 + np.index_exp[index]] /= gain**2


def signal_shape(levels: int, times: int, channels: int) -> tuple[int, int, int, int]:
    """The shape (s, τ, time, channel) of a signal's Q, with room for the last vector."""
    return 1, levels, times + MOST_LANES, channels


def take_signals(
    sink: Sink, parts: Array, q: Array, wanted: slice, origin: int, all_channels: int
) -> None:
    """Hand over the `wanted` times of arrays of `signal_shape`."""
    times, channels = len(range(wanted.stop)[wanted]), q.shape[-1]

    def picked(array: Array) -> Array:
        if wanted.start == 0 and wanted.step == 1:
            return array
        out = aligned((*array.shape[:-2], times, channels), np.float32)
        out[...] = array[..., wanted, :]
        return out

    parts, q = picked(parts), picked(q)
    if 1 < channels < all_channels:
        sink.take(Piece(parts, q, times, channels), origin, all_channels)
    else:  # the points are evenly spaced, and make one long row
        parts, q = parts.reshape(*parts.shape[:3], 1, -1), q.reshape(*q.shape[:2], 1, -1)
        sink.take(Piece(parts, q, 1, times * channels), origin, 0, all_channels // channels)
