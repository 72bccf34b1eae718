"""The labelled stages at a higher order: one pair of levels of a block, at every sample."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from scipy import fft

from densescale_xr.engines.block import Array, Block, as_slice
from densescale_xr.engines.missing import Reach, Watch
from densescale_xr.method import Method, ScaleAxis
from densescale_xr.spectral.filling import fill_gaps, windowed
from densescale_xr.spectral.response import second_order_weight
from densescale_xr.theory.reach import halo


class _Level:
    """A block's spectrum under the gain of a level."""

    def __init__(self, method: Method, block: Block) -> None:
        samples = block.read(0, block.shape[0])
        self.missing = ~np.isfinite(samples)
        sides = [
            (method.time, 0, 1.0),
            (method.space, 2, method.pixel[0]),
            (method.space, 3, method.pixel[1]),
        ]
        along = [(axis, dim, pixel) for axis, dim, pixel in sides if axis and block.shape[dim] > 1]
        self._dims = dims = tuple(dim for _, dim, _ in along)
        known = np.where(self.missing, 0, samples)
        mean = known.sum(dims, float, keepdims=True) / np.maximum(
            (~self.missing).sum(dims, keepdims=True), 1
        )
        values = np.where(self.missing, np.nan, samples - mean)
        self._unit = float(abs(np.nan_to_num(values)).max()) or 1.0
        values = (values / self._unit).astype(np.float32)
        if self.missing.any():
            fill_gaps(values, dims, max(block.shape))
        self.core = [
            as_slice(block.frames),
            slice(None),
            as_slice(block.rows),
            as_slice(block.columns),
        ]
        self._inside = [slice(None)] * 4
        # For each axis, the frequency along each of its dimensions, times σ / √n.
        self._frequencies: dict[ScaleAxis, list[Array]] = {axis: [] for axis in method.axes}
        for axis, dim, pixel in along:
            margin = halo(axis, pixel)
            count = fft.next_fast_len(block.shape[dim] + 2 * margin, real=True)
            values = windowed(values, dim, 0, range(-margin, count - margin), extend=True)
            self._inside[dim] = slice(margin, margin + block.shape[dim])
            cycles = (fft.rfftfreq if dim == dims[-1] else fft.fftfreq)(count).reshape(
                -1, *[1] * (3 - dim)
            )
            self._frequencies[axis].append(
                2 * np.pi * cycles * axis.sigma[0] / pixel / math.sqrt(axis.order)
            )
        self._shape = [values.shape[dim] for dim in dims]
        self._spectrum = fft.rfftn(values.astype(float), axes=dims) * self._unit
        for axis in method.axes:
            v, n = np.maximum(self._v(axis), 1e-300), axis.order
            self._spectrum *= np.exp((n - 1) / 2 * np.log(v) - n * (v - 1) / 2)

    def _v(self, axis: ScaleAxis) -> Array:
        return np.asarray(sum(frequency**2 for frequency in self._frequencies[axis]))

    def filtered(self, gain: Array | float) -> Array:
        return fft.irfftn(self._spectrum * gain, self._shape, self._dims)

    def derivatives(self, axis: ScaleAxis, order: int) -> list[Array]:
        """The gains whose squared results add up to one order's part of Q."""
        if order == 1:
            return [1j * frequency for frequency in self._frequencies[axis]]
        return [math.sqrt(second_order_weight(axis.order)) * self._v(axis)]

    def smoothed(self, values: Array, *axes: ScaleAxis) -> Array:
        if not any(axis.post_smoothing for axis in axes):
            return values
        spectrum = fft.rfftn(values, axes=self._dims)
        for axis in axes:
            spectrum *= np.exp(-(axis.post_smoothing**2) * axis.order * self._v(axis) / 2)
        return np.maximum(fft.irfftn(spectrum, self._shape, self._dims), 0)

    def result(self, values: Array) -> Array:
        """The wanted part, with the two leading axes of the levels."""
        inside = np.where(self.missing, np.nan, values[tuple(self._inside)])
        return inside[tuple(self.core)][None, None].copy()


def block_scale_space(method: Method, block: Block) -> list[Array]:
    """B, which takes the place of L."""
    level = _Level(method, block)
    return [level.result(level.filtered(1.0))]


def block_quadrature(method: Method, block: Block) -> list[Array]:
    """The same arrays as `engines.run.block_quadrature`."""
    watch = Watch(method, block)
    level, axes = _Level(method, watch.watched), method.axes
    parts = {}
    for orders in product((1, 2), repeat=len(axes)):
        gains = product(*map(level.derivatives, axes, orders))
        parts[orders] = sum(level.filtered(math.prod(gain)) ** 2 for gain in gains)
    total = np.asarray(sum(parts.values()))
    own = [
        np.asarray(sum(part for orders, part in parts.items() if orders[n] == order))
        for n in range(len(axes))
        for order in (1, 2)
    ]
    partly = {
        "q_over_t": (total, -1),
        "q2_s_over_t": (own[1], -1),
        "q_over_s": (total, 0),
        "q2_t_over_s": (own[-1], 0),
    }
    further = [
        level.smoothed(partly[name][0], axes[partly[name][1]])
        for name in method.parts
        if name in partly
    ]
    results = [level.result(values) for values in (level.smoothed(total, *axes), *own, *further)]
    near, reach = np.zeros(results[0].shape, bool), Reach(method, (block.rows, block.columns))
    for outputs, distance in watch.distances():
        near[0, 0, outputs] = reach.nearest(distance, 0) <= reach.frames[0]
    return [*results, near]
