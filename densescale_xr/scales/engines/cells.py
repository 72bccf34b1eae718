"""Q summed over cells at every sample, by any engine; and the maps of such sums."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from densescale_xr.pipeline.block import Array, Block, as_slice
from densescale_xr.scales.engines.missing import Reach, Watch
from densescale_xr.scales.engines.oblique import Directions, as_along_an_axis
from densescale_xr.scales.engines.run import run_engine, scale_of, select_points, shaped
from densescale_xr.scales.engines.sinks import Piece, Sink
from densescale_xr.scales.engines.spatial import within
from densescale_xr.scales.kernels.pooling import add_to_cells
from densescale_xr.scales.method import Method

NOT_NEAR = np.zeros((), bool)


class Sums(NamedTuple):
    """Sums over cells, which are the last axes (t, channel, y, x). A cell's parts add up."""

    parts: Array  # (part, s, τ, ...): `Method.parts`, and last the post-smoothed Q if there is one
    known: Array  # how many samples are not missing
    near: Array  # (s, τ, ...): whether a level notices a missing sample; or `NOT_NEAR`
    moments: Array  # (moment, ...): of `Directions`; none where they are not measured


class Cells:
    """Which cell each sample of a block's core lies in, along (t, channel, y, x)."""

    def __init__(self, method: Method, block: Block) -> None:
        grid, self.shape = block.grid, block.output_shape
        self.frames, self.rows, self.columns = map(block.outputs_along, (grid.time, *grid.plane))
        self.channels = grid.row_outputs(grid.carried)
        self._reach, self._levels = Reach(method, (block.rows, block.columns)), method.level_counts

    def reduced(self, how: np.ufunc, values: Array) -> Array:
        """Reduce `values` (frame, channel, y, x) over the cells of each frame."""
        values = values[:, np.argsort(self.channels, kind="stable")]
        for axis, cells in enumerate((np.sort(self.channels), self.rows, self.columns), 1):
            values = how.reduceat(values, _firsts(cells), axis)
        return values

    def near(self, distance: Array) -> Array:
        """`Sums.near`, from each pixel's distance in time to a missing sample."""
        boxes = (self._reach.nearest(distance, level) for level in range(self._levels[0]))
        nearest = np.stack([self.reduced(np.minimum, box) for box in boxes])
        return np.asarray(nearest[:, None] <= self._reach.frames.reshape(-1, 1, 1, 1, 1))


def _firsts(cells: Array) -> Array:
    return np.flatnonzero(np.diff(cells, prepend=-1))


class _Summing(Sink):
    """A sink that adds each known point to its cell."""

    def __init__(self, method: Method, cells: Cells, watch: Watch) -> None:
        self._method, self._cells, self._watch = method, cells, watch
        count = len(method.parts) + method.post_smoothed
        self.parts = np.zeros((count, *method.level_counts, *cells.shape))
        self.known = np.zeros(cells.shape)
        places = np.ix_(cells.channels, cells.rows, cells.columns)
        self._in_frame = np.ravel_multi_index(places, cells.shape[1:]).ravel()
        self._weights = np.ones(len(cells.channels))

    def set_gain(self, channels: Any, gain: Any) -> None:
        self._weights[channels] = np.float64(1) / gain**2

    def take(self, piece: Piece, origin: int, row_stride: int, stride: int = 1) -> None:
        rows, columns = np.ogrid[: piece.rows, : piece.width]
        numbers = origin + rows * row_stride + columns * stride
        frames, points = np.divmod(numbers, len(self._in_frame))
        cells = self._cells.frames[frames] * self.known[0].size + self._in_frame[points]
        known = np.ones(cells.shape)
        channels = points // (len(self._in_frame) // len(self._weights))
        if (missing := self._watch.missing) is not None:
            block = self._watch.watched
            core = within(missing[as_slice(block.frames)], (block.rows, block.columns))
            known -= core[frames, *np.unravel_index(points, core.shape[1:])]
        np.add.at(self.known.reshape(-1), cells.ravel(), known.ravel())
        count, weights = len(self._method.parts), known * self._weights[channels]
        given = [(piece.parts[:count], piece.corner, self.parts[:count])]
        given += [(piece.q, (0, 0), self.parts[-1])] * self._method.post_smoothed
        for planes, corner, out in given:
            planes, out = planes.reshape(-1, *planes.shape[-2:]), out.reshape(-1, self.known.size)
            add_to_cells(planes, *corner, cells, weights, out)


def full_sums(method: Method, block: Block) -> Sums:
    cells, directions = Cells(method, block), Directions(method, block)
    watch = Watch(method, directions.watched.dense)
    sink = _Summing(method, cells, watch)
    run_engine(method, watch.watched, sink)
    near = NOT_NEAR if watch.missing is None else np.zeros(sink.parts.shape[1:], bool)
    for outputs, distance in watch.distances():
        firsts = _firsts(times := cells.frames[outputs])
        near[:, :, times[firsts]] |= cells.near(np.minimum.reduceat(distance, firsts))
    return Sums(sink.parts, sink.known, near, directions.moments(range(cells.shape[0])))


def _between_levels(method: Method, weights: Array, parts: Array) -> Array:
    """The parts (part, s, τ, cell) of causal video at all levels, from those that were measured."""
    assert method.space
    measured = weights.max(axis=1) == 1
    measured &= np.count_nonzero(weights, axis=1) == 1
    factors = np.array([method.space.order_weights(sigma) for sigma in method.space.sigma])
    factors = factors.T[..., None, None].astype(np.float32)
    least = np.float32(1e-20)  # of the cell's greatest Q
    orders = np.maximum([parts[0] - parts[1], parts[1]], least * np.float32(0.5))
    total = orders.sum(axis=0)
    smooth = np.concatenate([np.log(orders / factors[:, measured]), parts[2:] / total])
    result = np.empty((len(parts), len(weights), *parts.shape[2:]), np.float32)
    result[:, measured] = parts
    for level in np.flatnonzero(~measured):
        near = np.flatnonzero(weights[level])
        own = np.einsum("m,pmtc->ptc", weights[level, near].astype(np.float32), smooth[:, near])
        below = np.count_nonzero(measured[:level]) - 1
        sides = smooth[:, below], smooth[:, below + 1]
        # Beside an edge Q rises steeply with s, and a curve through it would overshoot.
        own[:2] = np.clip(own[:2], np.minimum(*sides)[:2], np.maximum(*sides)[:2])
        first, second = np.exp(own[:2]) * factors[:, level]
        both = np.where(total[below + 1] > least, first + second, 0)
        result[:, level] = both, second, own[2] * both, own[3] * both
    return result


def cell_maps(method: Method, sums: Sums, weights: Array | None) -> list[Array]:
    """The maps of these sums. `weights` interpolate the levels that were not measured."""
    parts, count = sums.parts.reshape(*sums.parts.shape[:3], -1), len(method.parts)
    known = sums.known.ravel()

    def means(run: slice) -> tuple[Array, Array, Array]:
        gain = scale_of(parts[0, ..., run])
        own = np.multiply(parts[..., run], gain, out=np.empty(parts[..., run].shape, np.float32))
        if weights is not None:
            own = _between_levels(method, weights, own)
        return own[:count], own[-1 if method.post_smoothed else 0], gain * np.maximum(known[run], 1)

    near = sums.near.reshape(math.prod(method.level_counts), -1) if sums.near.ndim else None
    maps = shaped(select_points(method, means, known == 0, near), sums.known.shape)
    if len(sums.moments):
        maps[0] = as_along_an_axis(method, sums.moments, maps[0])
    return maps
