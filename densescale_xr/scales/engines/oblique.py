"""The correction of a cell's σ for the direction of its pattern.

The pixel grid lowers a wave's frequency along each axis apart, so an oblique wave selects a finer
scale than the same wave along an axis. For a plane wave, Lyy : Lxx is κy² : κx² at every phase and
level. So the moments of those two over a cell give the direction, at any one fine level.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from densescale_xr.pipeline.block import Array, Block
from densescale_xr.scales.engines.buffers import BAND_POINTS
from densescale_xr.scales.engines.missing import without_wild
from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory.calibration import sample_spacing, sine_constant

MOMENTS = 4  # Lyy², Lxx², Lyy Lxx, and the count of samples
_LEAST_SAMPLES = 24  # of a cell; in fewer, any texture seems to have a direction
_ROUND = 32  # frames, of which a film's first few are looked at
_PASSES = 6  # of the mean of two neighbours: a variance of 1.5, which suits waves of 5 to 10 pixels
_COHERENT = 0.9, 0.98  # from no correction to all of it. A texture has 1/3, and a plane wave 1


def _bends(pixels: Array) -> tuple[Array, Array]:
    """Lyy and Lxx, times a constant, of (channel, y, x) with a margin."""
    for _ in range(_PASSES):
        pixels = pixels[:, 1:] + pixels[:, :-1]
        pixels = pixels[..., 1:] + pixels[..., :-1]
    return np.diff(pixels[..., 1:-1], 2, axis=1), np.diff(pixels[:, 1:-1], 2, axis=2)


def _mirrored(wanted: range, size: int) -> Array:
    """The indices of these pixels and a margin."""
    margin = _PASSES // 2 + 1
    return np.pad(np.arange(size), margin, "symmetric")[wanted.start : wanted.stop + 2 * margin]


class Directions:
    """Sums the moments over each cell while an engine reads `watched`.

    In a film they are those of a frame's change from the one before, as Q's are.
    """

    def __init__(self, method: Method, block: Block) -> None:
        grid, self._block, self._changes = block.grid, block, method.time is not None
        self._rows, self._columns = map(block.outputs_along, grid.plane)
        self._channels = grid.row_outputs(grid.carried)
        self._sums: dict[int, Array] = {}
        self._wanted: dict[int, int] = {}  # the cell of each frame that is yet to be looked at
        self._last: tuple[int, Array] | None = None
        pixels = math.prod(grid.spans[axis].cell for axis in grid.space)
        frames = grid.spans[grid.time].cell if self._changes and grid.time is not None else 1
        self.measured = len(grid.space) == 2 and pixels * frames >= _LEAST_SAMPLES
        self.watched = replace(block, read=self._read) if self.measured else block
        if self.measured:
            cells = block.outputs_along(grid.time)
            places = np.arange(len(cells)) - np.searchsorted(cells, cells)
            few = places % _ROUND < (max(2, -(-_ROUND // pixels)) if self._changes else _ROUND)
            self._wanted = dict(zip(np.array(block.frames)[few], cells[few], strict=True))

    def _read(self, start: int, stop: int) -> Array:
        frames = self._block.read(start, stop)
        for number, frame in enumerate(frames, start):
            before = self._last[1] if self._last and self._last[0] == number - 1 else None
            if number in self._wanted and (before is not None or not self._changes):
                self._add(self._wanted.pop(number), frame, before)
            awaited = self._changes and number + 1 in self._wanted
            self._last = (number, frame.copy()) if awaited else None
        return frames

    def _add(self, cell: int, frame: Array, before: Array | None) -> None:
        block, shape = self._block, self._block.output_shape[1:]
        sums = self._sums.setdefault(cell, np.zeros((MOMENTS, *shape)))
        planes = [without_wild(own[None])[0] for own in (frame, before) if own is not None]
        rows, columns = map(_mirrored, (block.rows, block.columns), frame.shape[1:])
        firsts, margins = np.flatnonzero(np.diff(self._columns, prepend=-1)), _PASSES + 2
        height = max(BAND_POINTS // (len(columns) * len(frame)), 4 * margins)
        for top in range(0, len(block.rows), height):
            band = [own[:, rows[top : top + height + margins]].take(columns, 2) for own in planes]
            with np.errstate(over="ignore", invalid="ignore"):
                down, across = _bends(
                    np.subtract(band[0], 0 if before is None else band[1], dtype=float)
                )
                terms = np.stack([down * down, across * across, down * across, 1 + 0 * down])
                terms[:, ~np.isfinite(terms[2])] = 0
                where = np.ix_(np.arange(MOMENTS), self._channels, self._rows[top : top + height])
                np.add.at(sums, where, np.add.reduceat(terms, firsts, 3))

    def moments(self, cells: range) -> Array:
        """Of these cells of time, as (moment, t, channel, y, x). They are then forgotten."""
        none = np.zeros((MOMENTS * self.measured, *self._block.output_shape[1:]))
        return np.stack([self._sums.pop(cell, none) for cell in cells], 1)


def _misreading(axis: ScaleAxis, shares: Array, squared_sines: Array, slope: Array) -> Array:
    """The true κ over the one that `exact` reads from a cell's post-smoothed Q.

    The cell has averaged the phase away, and its share w2 of the second order depends on direction.
    The table takes it for the phase of a wave along an axis, whose `slope` is that of
    `closed_forms.sine_measure`. Both values of u = ŝ κ² are found by iteration.
    """
    first = 1 - (shares * squared_sines).sum(axis=0)
    second = 1 - 2 * shares.prod(axis=0) * (1 - (1 - squared_sines).prod(axis=0))
    true = read = np.full_like(first, 1.5 - axis.gamma)
    for _ in range(8):
        w2 = 1 / (1 + first / (axis.weight * true * second))
        true, bend = 1 - axis.gamma + w2, axis.weight * read
        fading = 2 * axis.post_smoothing**2 * read * slope
        ripple = ((1 - w2) * bend - w2 * slope) / ((1 - w2) * bend + w2 * slope) * np.exp(-fading)
        rise = bend * (1 - ripple) - fading * ripple * (slope - bend)
        read = 1 - axis.gamma + rise / (slope * (1 + ripple) + bend * (1 - ripple))
    return np.asarray(np.sqrt(true / read))


def as_along_an_axis(method: Method, moments: Array, sigma: Array) -> Array:
    """The σ, in the coordinates' units, from which `dsx.wavelength` gives the true wavelength."""
    assert method.space
    sides = np.reshape(method.pixel, (2, 1, 1, 1, 1)) * method.space.spacing
    spacing = sample_spacing(method.space, method.pixel)
    with np.errstate(all="ignore"):
        down, across, both = moments[:3] / (moments[0] + moments[1])
        coherence = np.hypot(down - across, 2 * both)
        shares = np.sqrt([down, across]) / sides**2
        shares /= shares.sum(axis=0)
        kappa = read = sine_constant(method.space) / sigma
        sines = np.sqrt(shares) * sides / 2
        if method.space.post_smoothing and method.space.phase == "exact":
            slope = np.maximum(1 - (read * method.space.spacing / 2) ** 2, 0.5)
            for _ in range(2):
                squared = np.stack([(own * kappa) ** 2 for own in sines])
                ranked = np.expand_dims(shares, tuple(range(1, 1 + sigma.ndim - down.ndim)))
                kappa = read * _misreading(method.space, ranked, squared, slope)
        true = np.hypot(*(2 * np.arcsin(s * kappa) / h for s, h in zip(sines, sides, strict=True)))
        factor = read * spacing / (2 * np.sin(np.minimum(true * spacing, np.pi) / 2))
        factor **= np.clip((coherence - _COHERENT[0]) / (_COHERENT[1] - _COHERENT[0]), 0, 1)
    known = np.isfinite(factor) & (moments[3] >= _LEAST_SAMPLES)
    return np.asarray(np.where(known, sigma * factor, sigma), sigma.dtype)
