"""Video with causal time: smooth a batch of frame differences, then sweep it tile by tile."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densescale_xr.engines.block import Array, unit_gain
from densescale_xr.engines.causal import CausalEngine
from densescale_xr.engines.sinks import Maps, Sink
from densescale_xr.engines.spatial import (
    Region,
    frame_piece,
    in_pixels,
    jet_scales,
    measured_region,
    post_smooth,
    relative,
    within,
)
from densescale_xr.kernels.select import STRIP
from densescale_xr.kernels.smoothing import aligned, smooth, whole_vectors
from densescale_xr.kernels.sweep import sweep
from densescale_xr.method import Method
from densescale_xr.theory.buffers import (
    BATCH,
    TILE_HEIGHT,
    TILE_WIDTH,
    fine_level_count,
    slope_type,
)

_NO_PLANES = np.empty((0, 0, 0), np.float32)


class CausalVideo(CausalEngine):
    """One channel of a video, with frames of `shape` and results over `core`."""

    batch = BATCH

    def __init__(
        self, method: Method, shape: tuple[int, int], core: Region, channel: int, channels: int
    ) -> None:
        super().__init__(method, math.prod(shape), len(core[0]) * whole_vectors(len(core[1])))
        self._shape, self._core, self._channel, self._channels = shape, core, channel, channels
        rows, columns = self._region = measured_region(method, core, shape)
        tiles = -(-len(rows) // TILE_HEIGHT), -(-len(columns) // TILE_WIDTH)
        self._tile_height = -(-len(rows) // tiles[0])
        self._tiled = (
            range(rows.start - 1, rows.start + tiles[0] * self._tile_height + 1),
            range(columns.start - 1, columns.start + tiles[1] * TILE_WIDTH + 1),
        )
        fine, count = fine_level_count(method), method.level_counts[0]
        self._groups = {"fine": (range(fine), np.float32), "coarse": (range(fine, count), float)}
        for name, strips, dtype in (
            ("fine", fine * len(self.rates), np.float32),
            ("coarse", (count - fine) * len(self.rates) * 2, slope_type(method)),
        ):  # an odd number of strips keeps the rows out of each other's way in the cache
            self.state[name] = aligned((*tiles, self._tile_height + 2, (strips | 1) * STRIP), dtype)
        self.state["amplitude"], self.state["gain"] = np.zeros(1), np.ones(1)
        self._spatial = jet_scales(method)
        w1, w2 = np.array([self.time.order_weights(sigma) for sigma in self.time.sigma]).T
        w2 = w2 / self.mu**2
        self._temporal = np.stack([w1, w2, np.sqrt(w1 * w2) / 2, w1 + w2], 1).astype(np.float32)

    def _normalise(self, planes: Array) -> Array:
        """Centre and scale `planes` in place. Returns the amplitude so far at each, scaled."""
        loudest = np.maximum(planes.max(axis=1), -planes.min(axis=1))
        amplitude = np.maximum.accumulate(np.maximum(loudest, self.state["amplitude"]))
        self.state["amplitude"][0], gain = amplitude[-1], self.state["gain"]
        if amplitude[-1] and not 0.25 < amplitude[-1] * gain[0] < 1024:
            change = unit_gain(amplitude[-1]) / gain[0]
            gain *= change
            for name, power in (("fine", 1), ("coarse", 1), ("q", 2)):
                if name in self.state and change < 1:  # the gain only rises from rest
                    self.state[name] *= change**power
        # Q ignores what is uniform in space, and float32 has no digits to spare for it.
        planes -= planes.mean(axis=1, keepdims=True)
        planes *= gain
        return amplitude * gain

    def _smoothed(self, name: str, planes: Array) -> Array:
        """`planes` at each of a group's levels, over the tiles."""
        assert self.method.space
        levels, dtype = self._groups[name]
        rows, columns = self._tiled
        shape = len(levels), len(planes), len(rows), whole_vectors(len(columns))
        drive = self.scratch.get("drive", shape, dtype)
        precision = np.float32 if name == "fine" else slope_type(self.method)
        planes = planes.astype(precision, copy=False).reshape(-1, *self._shape)
        for out, level in zip(drive, levels, strict=True):
            sigma = in_pixels(self.method, self.method.space.sigma[level])
            smooth(planes, sigma, rows, columns, out, self.scratch, resample=name == "coarse")
        return drive

    def start_from(self, cascade: Array) -> None:
        self._normalise(cascade)
        height, width = self._tile_height, len(self._tiled[1])
        for name, (levels, _) in self._groups.items():
            state, layout = (
                self.state[name],
                (len(levels), len(cascade), 1 + (name != "fine"), STRIP),
            )
            state = state[..., : math.prod(layout)].reshape(*state.shape[:3], *layout)
            for first in range(0, len(cascade), BATCH):
                stages = slice(first, first + BATCH)
                smoothed = self._smoothed(name, cascade[stages])[..., :width]
                tiles = sliding_window_view(smoothed, (height + 2, STRIP), axis=(2, 3))
                tiles = tiles[:, :, ::height, ::TILE_WIDTH].transpose(2, 3, 4, 0, 1, 5)
                own = state[:, :, :, :, stages]
                if name == "fine":
                    own[..., 0, :] = tiles
                else:
                    np.subtract(tiles[..., 1:], tiles[..., :-1], out=own[..., 0, :-1])
                    np.subtract(tiles[:, :, 1:], tiles[:, :, :-1], out=own[:, :, 1:, ..., 1, :])

    def push(self, frames: Array, wanted: slice, outputs: slice, sink: Sink) -> None:
        steps = self.differences(frames[:, self._channel])
        loudness = (self._normalise(steps) ** 2).astype(np.float32)
        groups = [
            (
                self._smoothed(name, steps),
                self.state[name],
                self.rates.astype(self.state[name].dtype),
            )
            for name in self._groups
        ]
        origins = np.full(len(frames), -1)
        origins[wanted] = np.arange(outputs.start, outputs.stop) * self._channels + self._channel
        origins[wanted] *= math.prod(map(len, self._core))
        counts, (height, width) = self.method.level_counts, map(len, self._region)
        rows, columns = relative(self._core, self._region)
        core = rows.start, rows.stop, columns.start, columns.stop
        strip = self.scratch.get("strip", (5, *counts, STRIP), np.float32)
        spans = np.empty((counts[0], 2), int)

        def over(
            skip: int, origins: Array, kept: Array = _NO_PLANES, smoothed: Array = _NO_PLANES
        ) -> None:
            maps = sink.arguments if isinstance(sink, Maps) and not kept.size else Maps.NO_ARGUMENTS
            sweep(
                *groups, self._spatial, self._temporal, loudness[skip:], origins, skip,
                (height, width), core, strip, spans, kept, smoothed, *maps,
            )  # fmt: skip

        plane = height, whole_vectors(len(self._tiled[1]))
        if isinstance(sink, Maps) and not self.method.post_smoothed:
            over(0, origins)
        elif isinstance(sink, Maps) and not self.time.post_smoothing:
            # Measuring again at the winners costs less than keeping the other parts in memory.
            room = self.scratch.get("q", (counts[0] + 1, counts[1], *plane), np.float32)
            for n in range(len(origins)):
                over(n, origins[n : n + 1], kept=room[1:].reshape(-1, *plane))
                if origins[n] >= 0:
                    over(n, origins[n : n + 1], smoothed=self._post_smoothed(room))
        else:
            parts = self.scratch.get("parts", (len(self.method.parts), *counts, *plane), np.float32)
            for n, origin in enumerate(origins.tolist()):
                measured = origin >= 0 or self.time.post_smoothing > 0
                over(n, np.array([0 if measured else -1]), kept=parts[:4].reshape(-1, *plane))
                if measured:
                    self._finish_frame(parts, origin, sink)
        sink.undo_gain((outputs, self._channel), self.state["gain"][0])

    def _post_smoothed(self, room: Array) -> Array:
        """Q is in `room[1:]`. Each level goes where the last one was read, which is in cache."""
        plane = len(self._core[0]), whole_vectors(len(self._core[1]))
        shape = *self.method.level_counts, *plane
        smoothed = room.reshape(-1)[: math.prod(shape)].reshape(shape)
        for level, (q, out) in enumerate(zip(room[1:], smoothed, strict=True)):
            post_smooth(self.method, level, q, self._region, self._core, out, self.scratch)
        return smoothed.reshape(-1, *plane)

    def _finish_frame(self, parts: Array, origin: int, sink: Sink) -> None:
        piece = frame_piece(self.method, parts, self._region, self._core, self.scratch)
        if self.time.post_smoothing:
            self.post_smooth(piece.q, 1)
            inner, names = within(parts, relative(self._core, self._region)), self.method.parts
            planes = self.scratch.get("over time", piece.q.shape, np.float32)
            for which, (rough, name) in enumerate((("total", "q_over_t"), ("q2_s", "q2_s_over_t"))):
                planes[..., : piece.width] = inner[names.index(rough)]
                self.post_smooth(planes, 1, 1 + which)
                inner[names.index(name)] = planes[..., : piece.width]
        if origin >= 0:
            sink.take(piece, origin, piece.width)
