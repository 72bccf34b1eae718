"""Signals with Gaussian time, in stretches."""

from __future__ import annotations

import math

import numpy as np

from densescale_xr.jit.arrays import Scratch, counted_from, widened
from densescale_xr.pipeline.block import Array, Block, as_slice, centred
from densescale_xr.scales.engines.buffers import BAND_POINTS, MOST_CHANNELS, SIDE_BY_SIDE
from densescale_xr.scales.engines.sinks import Sink, signal_shape, take_signals
from densescale_xr.scales.engines.spatial import rounding_noise
from densescale_xr.scales.kernels.measure import measure_signal
from densescale_xr.scales.kernels.recursion import difference
from densescale_xr.scales.kernels.smoothing import Region, Sigma, smooth, smoothed_levels
from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory.reach import post_halo


def _as_planes(samples: Array) -> Array:
    """Time runs along the row of a lone channel, and down the columns of several."""
    return samples.reshape(1, 1, -1) if samples.shape[1] == 1 else samples[None]


def _region(times: range, channels: int) -> Region:
    return (range(1), times) if channels == 1 else (times, range(channels))


def _sigma(sigma: float, channels: int) -> Sigma:
    return (0, sigma) if channels == 1 else (sigma, 0)


def smooth_over_time(
    samples: Array, sigma: float, times: range, out: Array, scratch: Scratch
) -> Array:
    """Smooth `samples` (time, channel) into `out`, which is as wide and has only `times`."""
    channels = samples.shape[1]
    how = _sigma(sigma, channels), _region(times, channels)
    smooth(_as_planes(samples), *how, _as_planes(out), scratch)
    return out


def _bridged(samples: Array) -> Array:
    """As float64, with no change across a gap, which is how the causal filters see it too."""
    if np.isfinite(samples).all():
        return np.array(samples, float, order="C")
    steps = np.empty(samples.shape)
    difference(np.ascontiguousarray(samples), np.full(samples.shape[1], np.nan), steps)
    return np.cumsum(steps, axis=0, out=steps)


class _Signals:
    def __init__(self, axis: ScaleAxis, samples: Array, core: range, scratch: Scratch) -> None:
        self._axis, self._scratch = axis, scratch
        self._length, self._channels = samples.shape
        samples, self.gain = centred(_bridged(samples), axis=0)
        spans = (widened(self._span(core, k), 1) for k in range(len(axis.sigma)))
        regions = [_region(span, self._channels) for span in spans]
        sigmas = [_sigma(sigma, self._channels) for sigma in axis.sigma]
        self._levels = list(smoothed_levels(_as_planes(samples), sigmas, regions, scratch))
        weights = map(axis.order_weights, axis.sigma)
        self._roots = [(math.sqrt(first), math.sqrt(second)) for first, second in weights]
        self._noise = [rounding_noise(axis, sigma) for sigma in axis.sigma]

    def _span(self, core: range, level: int) -> range:
        return widened(core, post_halo(self._axis, level=level), self._length)

    def _measure(self, levels: range, times: range, parts: Array) -> None:
        line = self._scratch.get("level", (len(times) + 2, self._channels), float)
        planes, region = _as_planes(line), _region(widened(times, 1), self._channels)
        for into, level in enumerate(levels):
            self._levels[level].fill(planes, *region)
            measure_signal(line, self._roots[level], self._noise[level], parts, into)

    def measure(self, times: range) -> tuple[Array, Array]:
        axis, scratch, count = self._axis, self._scratch, len(times)
        shape = signal_shape(len(axis.sigma), count, self._channels)
        parts = scratch.get("parts", (2, *shape), np.float32)
        if not axis.post_smoothing:
            self._measure(range(len(axis.sigma)), times, parts)
            return parts, parts[0]
        q = scratch.get("q", shape, np.float32)
        for level, sigma in enumerate(axis.sigma):
            span = self._span(times, level)
            wide = scratch.get("wide", (2, *signal_shape(1, len(span), self._channels)), np.float32)
            self._measure(range(level, level + 1), span, wide)
            inner = counted_from(times, span)
            rough, smoothed = wide[0, 0, 0, : len(span)], q[0, level, :count]
            smooth_over_time(rough, axis.post_smoothing * sigma, inner, smoothed, scratch)
            parts[:, 0, level, :count] = wide[:, 0, 0, as_slice(inner)]
        return parts, q


def run_gaussian_signals(method: Method, block: Block, sink: Sink) -> None:
    assert method.time
    scratch, (length, channels, _, _) = Scratch(), block.shape
    window = block.read(0, length).reshape(length, channels)
    core = widened(block.frames, 0)
    group = 1 if channels < SIDE_BY_SIDE else min(channels, MOST_CHANNELS)
    stretch = max(BAND_POINTS // group, 2 * post_halo(method.time))
    for first in range(0, channels, group):
        signals = _Signals(method.time, window[:, first : first + group], core, scratch)
        sink.set_gain(slice(first, first + group), signals.gain)
        for start in range(0, len(core), stretch):
            times = core[start : start + stretch]
            outputs, wanted = block.wanted_in(times.start, times.stop)
            if outputs.start < outputs.stop:
                origin = outputs.start * channels + first
                take_signals(sink, *signals.measure(times), wanted, origin, channels)
            done = min(group, channels - first) * (start + len(times)) / len(core)
            block.advance((first + done) / channels)
        sink.undo_gain((slice(None), slice(first, first + group), 0, 0), signals.gain)
