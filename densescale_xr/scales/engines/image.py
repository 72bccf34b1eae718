"""Images, one after another, in bands of rows."""

from __future__ import annotations

import math

import numpy as np

from densescale_xr.jit.arrays import Scratch, whole_vectors
from densescale_xr.pipeline.block import Array, Block, centred
from densescale_xr.scales.engines import spatial
from densescale_xr.scales.engines.buffers import BAND_POINTS, LEAST_BAND_ROWS
from densescale_xr.scales.engines.sinks import Piece, Sink
from densescale_xr.scales.engines.spatial import Region, in_pixels, relative, with_margin, within
from densescale_xr.scales.kernels.measure import measure_image
from densescale_xr.scales.kernels.smoothing import smoothed_levels
from densescale_xr.scales.method import Method


class _Image:
    """One image's levels. Around missing pixels, L is the weighted mean of the known ones."""

    def __init__(self, method: Method, pixels: Array, core: Region, scratch: Scratch) -> None:
        assert method.space
        self._method, self._scratch, self._scales = method, scratch, spatial.jet_scales(method)
        known = np.isfinite(pixels)
        self._known, self._shape = None if known.all() else known, pixels.shape
        if self._known is None:
            planes, self.gain = centred(pixels.astype(float)[None])
        else:
            planes, self.gain = np.stack([np.zeros(pixels.shape), known]), np.ones(())
            if known.any():
                planes[0][known], self.gain = centred(pixels[known].astype(float))
        sigmas = [in_pixels(method, sigma) for sigma in method.space.sigma]
        regions = [with_margin(self._region(core, k)) for k in range(len(sigmas))]
        self._levels = list(smoothed_levels(planes, sigmas, regions, scratch))

    def _region(self, core: Region, level: int) -> Region:
        return spatial.measured_region(self._method, core, self._shape, level)

    def _measure(self, levels: range, region: Region, parts: Array) -> None:
        rows, columns = with_margin(region)
        shape = 1 if self._known is None else 2, len(rows), whole_vectors(len(columns))
        planes = self._scratch.get("level", shape, float)
        for into, level in enumerate(levels):
            self._levels[level].fill(planes, rows, columns)
            if self._known is not None:
                np.divide(planes[0], planes[1], out=planes[0], where=planes[1] > 1e-30)
            scales = self._scales[level]
            measure_image(planes[0], scales, math.sqrt(scales[5]), parts, into)

    def piece(self, band: Region) -> Piece:
        method, scratch, (height, width) = self._method, self._scratch, map(len, band)
        shape = len(self._levels), 1, height, whole_vectors(width)
        parts = scratch.get("parts", (2, *shape), np.float32)
        if not method.post_smoothed:
            self._measure(range(len(self._levels)), band, parts)
            return Piece(parts, parts[0], height, width)
        q = scratch.get("q", shape, np.float32)
        for level in range(len(self._levels)):
            rows, columns = region = self._region(band, level)
            wide_shape = 2, 1, 1, len(rows), whole_vectors(len(columns))
            wide = scratch.get("wide", wide_shape, np.float32)
            self._measure(range(level, level + 1), region, wide)
            if self._known is not None:
                wide[..., : len(columns)] *= within(self._known, region)
            spatial.post_smooth(method, level, wide[0, 0], region, band, q[level], scratch)
            parts[:, level, 0, :, :width] = within(wide[:, 0, 0], relative(band, region))
        return Piece(parts, q, height, width)


def run_images(method: Method, block: Block, sink: Sink) -> None:
    scratch = Scratch()
    _, channels, height, width = block.output_shape
    # Post-smoothing needs Q far around a band, so there the band is the whole block.
    band_height = height if method.post_smoothed else max(LEAST_BAND_ROWS, BAND_POINTS // width)
    for n, frame in enumerate(block.frames):
        for channel, pixels in enumerate(block.read(frame, frame + 1)[0]):
            image = _Image(method, pixels, (block.rows, block.columns), scratch)
            sink.set_gain(channel, image.gain)
            for top in range(0, height, band_height):
                piece = image.piece((block.rows[top : top + band_height], block.columns))
                row = (n * channels + channel) * height + top
                sink.take(piece, row * width, width)
                block.advance((row + piece.rows) / (len(block.frames) * channels * height))
            sink.undo_gain((n, channel), image.gain)
