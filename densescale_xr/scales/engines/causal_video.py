"""Video with causal time: smooth a batch of frame differences, then sweep it tile by tile."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densescale_xr.jit.arrays import aligned, whole_vectors
from densescale_xr.jit.aside import compiled_aside
from densescale_xr.pipeline.block import Array, unit_gain
from densescale_xr.scales.engines import spatial
from densescale_xr.scales.engines.buffers import BATCH, TILE_SIDE, fine_level_count, slope_type
from densescale_xr.scales.engines.causal import CausalEngine
from densescale_xr.scales.engines.sampled import SampledLevel
from densescale_xr.scales.engines.sinks import Maps, Sink
from densescale_xr.scales.engines.spatial import Region, in_pixels, relative, within
from densescale_xr.scales.kernels import sweep
from densescale_xr.scales.kernels.maxima import STRIP
from densescale_xr.scales.kernels.rows import Group, Meter
from densescale_xr.scales.kernels.smoothing import smooth, smoothed_levels
from densescale_xr.scales.kernels.sweep import TILE_WIDTH, Batch, Core, Tiles
from densescale_xr.scales.method import Method


class CausalVideo(CausalEngine):
    """One channel of a video, with frames of `shape` and results over `core`."""

    batch = BATCH

    def __init__(
        self, method: Method, shape: tuple[int, int], core: Region, channel: int, channels: int
    ) -> None:
        super().__init__(method, math.prod(shape), len(core[0]) * whole_vectors(len(core[1])))
        self._shape, self._core, self.channel, self._channels = shape, core, channel, channels
        rows, columns = self._region = spatial.measured_region(method, core, shape)
        tiles = -(-len(rows) // TILE_SIDE), -(-len(columns) // TILE_WIDTH)
        self._tile_height = -(-len(rows) // tiles[0])
        self._tiled = (
            range(rows.start - 1, rows.start + tiles[0] * self._tile_height + 1),
            range(columns.start - 1, columns.start + tiles[1] * TILE_WIDTH + 1),
        )
        self._plane = len(rows), whole_vectors(len(self._tiled[1]))  # of what is kept of a frame
        fine, count = fine_level_count(method), method.level_counts[0]
        self._groups = {"fine": (range(fine), np.float32), "coarse": (range(fine, count), float)}
        for name, strips, dtype in (
            ("fine", fine * len(self.rates), np.float32),
            ("coarse", (count - fine) * len(self.rates) * 2, slope_type(method)),
        ):  # an odd number of strips keeps the rows out of each other's way in the cache
            self.state[name] = aligned((*tiles, self._tile_height + 2, (strips | 1) * STRIP), dtype)
        self.state["amplitude"], self.state["gain"] = np.zeros(1), np.ones(1)
        self._spatial = spatial.jet_scales(method)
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

    def _drive(self, name: str, frames: int) -> Array:
        """Room for a group's levels, over the tiles."""
        (levels, dtype), (rows, columns) = self._groups[name], self._tiled
        shape = len(levels), frames, len(rows), whole_vectors(len(columns))
        return self.scratch.get("drive", shape, dtype)

    def _smooth(self, name: str, planes: Array, drive: Array) -> Array:
        assert self.method.space
        precision = np.float32 if name == "fine" else slope_type(self.method)
        planes = planes.astype(precision, copy=False).reshape(-1, *self._shape)
        sigmas = [in_pixels(self.method, self.method.space.sigma[k]) for k in self._groups[name][0]]
        if name == "fine":
            for sigma, out in zip(sigmas, drive, strict=True):
                smooth(planes, sigma, self._tiled, out, self.scratch, resample=False)
        else:
            smoothed = smoothed_levels(planes, sigmas, [self._tiled] * len(sigmas), self.scratch)
            for level, out in zip(smoothed, drive, strict=True):
                level.fill(out, *self._tiled)
        return drive

    def start_from(self, cascade: Array) -> None:
        self._normalise(cascade)
        height, width = self._tile_height, len(self._tiled[1])
        for name, (levels, _) in self._groups.items():
            layout = len(levels), len(cascade), 1 + (name != "fine"), STRIP
            state = self.state[name]
            state = state[..., : math.prod(layout)].reshape(*state.shape[:3], *layout)
            for first in range(0, len(cascade), BATCH):
                stages = slice(first, first + BATCH)
                drive = self._drive(name, len(cascade[stages]))
                smoothed = self._smooth(name, cascade[stages], drive)[..., :width]
                tiles = sliding_window_view(smoothed, (height + 2, STRIP), axis=(2, 3))
                tiles = tiles[:, :, ::height, ::TILE_WIDTH].transpose(2, 3, 4, 0, 1, 5)
                own = state[:, :, :, :, stages]
                if name == "fine":
                    own[..., 0, :] = tiles
                else:
                    np.subtract(tiles[..., 1:], tiles[..., :-1], out=own[..., 0, :-1])
                    np.subtract(tiles[:, :, 1:], tiles[:, :, :-1], out=own[:, :, 1:, ..., 1, :])

    def _group(self, name: str, frames: int) -> Group:
        levels, state = self._groups[name][0], self.state[name]
        drive, rates = self._drive(name, frames), self.rates.astype(state.dtype)
        return Group(drive, state, rates, levels.start, len(levels), len(rates), state.shape[3])

    def _batch(self, frames: int) -> Batch:
        """The buffers for a batch of this many frames, which `_fill` fills."""
        counts, loudness = self.method.level_counts, np.empty(frames, np.float32)
        fine, coarse = self._group("fine", frames), self._group("coarse", frames)
        strip = self.scratch.get("strip", (5, *counts, STRIP), np.float32)
        spans = np.tile(np.array([0, counts[1]], np.int64), (counts[0], 1))
        meter = Meter(self._spatial, self._temporal, loudness, strip, spans, *counts)
        (down, across), (height, width) = fine.state.shape[:2], map(len, self._region)
        tiles = Tiles(down, across, self._tile_height, height, width, *fine.drive.shape[1:])
        return Batch(fine, coarse, meter, tiles)

    def _fill(self, batch: Batch, steps: Array) -> None:
        batch.meter.loudness[:] = self._normalise(steps) ** 2
        self._smooth("fine", steps, batch.fine.drive)
        self._smooth("coarse", steps, batch.coarse.drive)

    def push_steps(self, steps: Array, wanted: slice, outputs: slice, sink: Sink) -> None:
        batch, origins = self._batch(len(steps)), np.full(len(steps), -1)
        origins[wanted] = np.arange(outputs.start, outputs.stop) * self._channels + self.channel
        origins[wanted] *= math.prod(map(len, self._core))
        if isinstance(sink, Maps) and not self.method.post_smoothed:
            with compiled_aside(sweep.sweep, batch, origins, sink.selection):
                self._fill(batch, steps)
            sweep.sweep(batch, origins, sink.selection)
        elif isinstance(sink, Maps) and not self.time.post_smoothing:
            self._fill(batch, steps)
            self._keeping_q(batch, origins, sink)
        else:
            self._fill(batch, steps)
            sink.set_gain(self.channel, self.state["gain"][0])
            self._keeping_all_parts(batch, origins, sink)
        sink.undo_gain((outputs, self.channel), self.state["gain"][0])

    @cached_property
    def _sampled(self) -> list[SampledLevel]:
        levels = range(self.method.level_counts[0])
        return [SampledLevel(self.method, level, self._region, self._core) for level in levels]

    def _keeping_q(self, batch: Batch, origins: Array, maps: Maps) -> None:
        """Post-smooth over space. Only Q is kept: its parts are measured again at the winners."""
        s_levels, t_levels = self.method.level_counts
        rows, columns = relative(self._core, self._region)
        core = Core(rows.start, columns.start, len(rows), len(columns))
        # Each smoothed level goes where the last one was read, which is in cache.
        room = self.scratch.get("q", (s_levels + 1, t_levels, *self._plane), np.float32)
        shape = s_levels, t_levels, core.height, whole_vectors(core.width)
        rough, smoothed = room[None, 1:], room.reshape(-1)[: math.prod(shape)].reshape(shape)
        needed = np.stack([level.needed for level in self._sampled], axis=1)
        for n, origin in enumerate(origins.tolist()):
            sweep.sweep_into(batch, n, rough[: int(origin >= 0)], needed)
            if origin >= 0:
                for level, q, out in zip(self._sampled, rough[0], smoothed, strict=True):
                    level.smooth(q, out, self.scratch)
                sweep.select_smoothed(batch, n, smoothed, core, origin, maps.selection)

    def _keeping_all_parts(self, batch: Batch, origins: Array, sink: Sink) -> None:
        shape = len(self.method.parts), *self.method.level_counts, *self._plane
        parts = self.scratch.get("parts", shape, np.float32)
        every_row = np.ones((self._plane[0], shape[1]), bool)
        for n, origin in enumerate(origins.tolist()):
            measured = origin >= 0 or self.time.post_smoothing > 0
            sweep.sweep_into(batch, n, parts[: 4 * measured], every_row)
            if measured:
                self._finish_frame(parts, origin, sink)

    def _finish_frame(self, parts: Array, origin: int, sink: Sink) -> None:
        piece = spatial.frame_piece(self.method, parts, self._region, self._core, self.scratch)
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
