"""L itself, in float64."""

from __future__ import annotations

import numpy as np

from densescale_xr.jit.arrays import Scratch, widened
from densescale_xr.pipeline.block import Array, Block, as_slice
from densescale_xr.scales.engines.gaussian_signal import smooth_over_time
from densescale_xr.scales.engines.spatial import in_pixels
from densescale_xr.scales.kernels.recursion import advance, trace
from densescale_xr.scales.kernels.smoothing import smooth
from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory.cascade import time_constants


def _over_time(axis: ScaleAxis, samples: Array, times: range) -> Array:
    """Smooth `samples` (t, sample) at each level of τ, giving (τ, times, sample)."""
    out = np.empty((len(axis.sigma), len(times), samples.shape[1]))
    if axis.causal:
        rates = 1 / (1 + time_constants(axis))
        state = np.repeat(samples[:1], len(rates), axis=0)
        advance(samples[: times.start], rates, state)
        ones = np.ones(samples.shape[1])
        trace(samples[as_slice(times)], rates, state, ones, out.reshape(len(out), -1))
    else:
        for sigma, level in zip(axis.sigma, out, strict=True):
            smooth_over_time(samples, sigma, times, level, Scratch())
    return out


def _levels(method: Method, block: Block, samples: Array) -> Array:
    times = widened(block.frames, 0)
    planes = samples[None, as_slice(times)]
    if method.time:
        planes = _over_time(method.time, samples.reshape(len(samples), -1), times)
    planes = planes[:, :: block.frames.step].reshape(-1, *block.shape[2:])
    out = np.empty((*method.level_counts, *block.output_shape))
    if not method.space:
        return planes.reshape(out.shape)
    planes, scratch = np.ascontiguousarray(planes), Scratch()
    for sigma, level in zip(method.space.sigma, out, strict=True):
        target = level.reshape(-1, *level.shape[3:])
        smooth(planes, in_pixels(method, sigma), (block.rows, block.columns), target, scratch)
    return out


def block_scale_space(method: Method, block: Block) -> list[Array]:
    """L with leading (s, τ). Around missing samples it is the weighted mean of the known ones."""
    samples = block.read(0, block.shape[0]).astype(float)
    known = np.isfinite(samples)
    if known.all():
        return [_levels(method, block, samples)]
    sums = _levels(method, block, np.where(known, samples, 0.0))
    weights = _levels(method, block, known.astype(float))
    present = known[as_slice(block.frames), :, as_slice(block.rows), as_slice(block.columns)]
    return [np.divide(sums, weights, out=np.full_like(sums, np.nan), where=present & (weights > 0))]
