"""Where each level is sampled along one dimension of a tile, and how it is smoothed there.

Every grid starts at the input's first sample, so that no chunking moves its points.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from densescale_xr.pipeline.span import Span
from densescale_xr.spectral import calibrated, constants
from densescale_xr.spectral.edges import WHOLE_SIGMAS, Extent, cover, weigh_edges
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.method import Ruler
from densescale_xr.spectral.mixing import mix, mix_evenly
from densescale_xr.spectral.response import Floats

_SMOOTHING_SIGMAS = 3.5
_SPILL_SIGMAS = 1.75  # how far beyond the data a band still holds energy


class Mixer(NamedTuple):
    """A banded matrix."""

    starts: Indices | range  # (output,): the first input of each
    weights: Singles  # (output, tap); or (1, tap), with a range

    def __call__(self, values: Singles, axis: int) -> Singles:
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        out = np.empty((math.prod(before), len(self.starts), math.prod(after)), np.float32)
        lines = np.ascontiguousarray(values).reshape(len(out), values.shape[axis], out.shape[2])
        if out.shape[2] == 1 and isinstance(self.starts, range):
            mix_evenly(
                lines[..., 0], self.starts.start, self.starts.step, self.weights[0], out[..., 0]
            )
        else:
            mix(lines, listed(self.starts), self.weights, out)
        return out.reshape(*before, len(self.starts), *after)


def listed(starts: Indices | range) -> Indices:
    if isinstance(starts, range):
        return np.arange(starts.start, starts.stop, starts.step)
    return starts


def blurred_boxes(begins: Floats, ends: Floats, sigma: float) -> Mixer:
    """Integrals over these intervals, of values at whole positions under a Gaussian."""
    starts = np.ceil(begins - _SMOOTHING_SIGMAS * sigma).astype(np.int64)
    taps = int(np.max(ends + _SMOOTHING_SIGMAS * sigma - starts)) + 1
    places = starts[:, None] + np.arange(taps)
    rise, fall = (special.ndtr((places - edge[:, None]) / sigma) for edge in (begins, ends))
    return Mixer(starts, np.where(rise - fall > 1e-12, rise - fall, 0).astype(np.float32))


@lru_cache(maxsize=1024)
def _blurred_box(width: float, sigma: float) -> tuple[int, Singles]:
    """The first place and the weights (1, tap) of a mean around 0."""
    start, weights = blurred_boxes(np.array([-width / 2]), np.array([width / 2]), sigma)
    return int(start[0]), weights / weights.sum()


def _evenly(points: range, stride: int, width: float, sigma: float) -> Mixer:
    """Means around these points, which lie `stride` inputs apart."""
    start, weights = _blurred_box(width, sigma)
    return Mixer(
        range(points.start * stride + start, points.stop * stride + start, stride), weights
    )


def strides(span: Span, ruler: Ruler) -> list[int]:
    """For a wave at each level, every how many nodes are judged; see `thinning`."""
    step, axis = ruler.node_step, ruler.axis
    if not ruler.thinned or span.pooled or span.outputs.step >= step:
        return [1]
    # The step suits the shortest wave.
    ratios = (min(own, axis.longest) / axis.shortest for own in axis.levels)
    return [1 << max(math.floor(math.log2(ratio) + 1e-9), 0) for ratio in ratios]


def nodes(span: Span, ruler: Ruler) -> Floats:
    """The places at which maxima are sought: the cells' centres, or an even grid."""
    if span.pooled:
        begins, ends = span.cell_edges()
        return (begins + ends - 1) / 2
    step = ruler.node_step
    if span.outputs.step >= step:
        return np.array(span.outputs, float)
    # They begin and end with nodes that are judged whatever the wave.
    stride = max(strides(span, ruler))
    first = math.floor(span.outputs[0] / step / stride) * stride
    last = min(
        math.ceil(span.outputs[-1] / step / stride) * stride, math.ceil((span.size - 1) / step)
    )
    if last == first:
        first, last = (first - stride, last) if first and stride > 1 else (first, last + stride)
    return np.arange(first, last + 1) * step


class LevelGrid:
    """One level along one dimension. `reached` are the first and the last node."""

    def __init__(self, span: Span, ruler: Ruler, level: int, reached: tuple[float, float]) -> None:
        self.span, self.ruler, self.level, self.step = span, ruler, level, ruler.step(level)
        spacing = ruler.smoothed_step(level)
        direct = span.pooled and (span.split or ruler.cell >= 2 * spacing)
        # Of the smoothed values; 0 if they are the cells themselves.
        self.spacing = 0.0 if direct else spacing
        # The smoothed values, in multiples of `spacing`.
        self.points = range(len(span.outputs))
        if not direct:
            first, last = reached
            self.points = range(math.floor(first / spacing), math.ceil(last / spacing) + 1)
        starts, weights = self._unclipped()
        sigma = ruler.envelope(level) / self.step
        first = max(int(starts[0]), math.floor(-_SPILL_SIGMAS * sigma))
        stop = math.ceil(span.size / self.step + _SPILL_SIGMAS * sigma)
        # The points of the band that are needed, in multiples of `step`.
        self.samples = range(first, min(int(starts[-1]) + weights.shape[1], stop))
        begin, end = -0.5 / self.step - first, (span.size - 0.5) / self.step - first
        self._extent = Extent(begin, end, sigma, len(self.samples))
        cycles = ruler.cell / ruler.length(level)
        # A long cell can afford to leave out what an edge or a gap has disturbed.
        share = float(np.interp(cycles, constants.LONG_CELL, (0, 1)))
        self.edge_power = constants.CELL_EDGE_POWER * share if direct else 0
        # From `samples` to `points`.
        self.smooth = self._clipped(starts, weights, cycles)

    def _unclipped(self) -> Mixer:
        step, cell = self.step, self.ruler.cell
        sigma = self.ruler.smoothing(self.level) / step
        if not self.spacing:
            begins, ends = ((edge - 0.5) / step for edge in self.span.summed_edges())
            starts, weights = blurred_boxes(begins, ends, max(sigma, 0.6))
            return Mixer(starts, weights * np.float32(step / cell))
        return _evenly(self.points, round(self.spacing / step), cell / step, max(sigma, 0.01))

    def _clipped(self, starts: Indices | range, weights: Singles, cycles: float) -> Mixer:
        first = self.samples.start
        if isinstance(starts, range):
            return Mixer(range(starts.start - first, starts.stop - first, starts.step), weights)
        starts = starts - first
        if self.edge_power:
            taps = starts[:, None] + np.arange(weights.shape[1])
            steepness = min(
                (cycles / constants.CELL_EDGE_CYCLES) ** 5, calibrated.CELL_EDGE_STEEPEST
            )
            kept = edge_weights(self.coverage, self.edge_power) / (
                1 + (steepness * (1 - self.coverage)) ** 2
            )
            weights = weights * kept.take(taps, mode="clip")
        return Mixer(starts, weights)

    @cached_property
    def coverage(self) -> Singles:
        """The share of the kernel that lies on the data, at `samples`."""
        coverage = np.ones(len(self.samples), np.float32)
        cover(self._extent, 0, coverage)
        return coverage

    def weigh(self, kept: Singles, disturbed: Singles) -> None:
        """Along their last axis, set what the edges leave of a sine's Q at each point, and the
        disturbed part of that. The second must start as zeros."""
        starts, weights = self.smooth
        runs = [slice(0, len(starts))]
        if isinstance(starts, range):  # the points far from both edges need no work
            begin, end, sigma, _ = self._extent
            low = bisect(starts, begin + WHOLE_SIGMAS * sigma)
            high = bisect(starts, end - WHOLE_SIGMAS * sigma - weights.shape[1])
            kept[...], runs = 1, [slice(0, low), slice(high, None)] if low < high else runs
        for run in runs:
            if len(chosen := starts[run]):
                both = np.empty((2, len(chosen)), np.float32)
                weigh_edges(self._extent, listed(chosen), weights, both)
                kept[..., run], disturbed[..., run] = both

    @cached_property
    def weights(self) -> Singles:
        """(2, point): the results of `weigh`."""
        both = np.zeros((2, len(self.points)), np.float32)
        self.weigh(*both)
        return both

    def under_kernel(self, origin: int) -> Mixer:
        """Means under the kernel's envelope at `samples`, of kept samples from `origin` on."""
        base = self.ruler.base
        sigma = self.ruler.envelope(self.level) / base
        if self.step % base:
            places = listed(self.samples) * (self.step / base) - origin
            return blurred_boxes(places - 0.5, places + 0.5, sigma)
        starts, weights = _evenly(self.samples, round(self.step / base), 1, sigma)
        return Mixer(
            range(starts[0] - origin, starts[-1] - origin + 1, round(self.step / base)), weights
        )


def edge_weights(coverage: Singles, power: float) -> Singles:
    return np.exp(np.maximum(np.float32(power) * np.log(np.maximum(coverage, 1e-6)), -14))


def level_grids(span: Span, ruler: Ruler, places: Floats) -> list[LevelGrid]:
    reached = float(places[0]), float(places[-1])
    return [LevelGrid(span, ruler, n, reached) for n in range(len(ruler.axis.ladder))]


def common_step(grids: Sequence[LevelGrid]) -> int:
    """The fewest kept samples that hold a whole number of every grid's steps."""
    return math.lcm(*((grid.step / grid.ruler.base).as_integer_ratio()[0] for grid in grids))


def needed_samples(grids: Sequence[LevelGrid], quantum: int) -> tuple[int, int]:
    """Those under the bands' points: the first, as a multiple of `quantum`, and the stop."""
    first = min(grid.samples.start * grid.step for grid in grids)
    stop = max(grid.samples.stop * grid.step for grid in grids)
    return math.floor(first / quantum) * quantum, math.ceil(stop)


def fourier_window(grids: Sequence[LevelGrid], zeros_beyond: bool) -> range:
    """The kept samples of one transform for these levels, all of whose grids fit it evenly.

    With `zeros_beyond` the data's edges, both ends of the window can share one run of them.
    """
    span, ruler = grids[-1].span, grids[-1].ruler
    halo = ruler.halo(grids[-1].level)
    begin, end = span.covered.start - halo, span.covered.stop + halo
    least = 0
    if zeros_beyond:
        least = min(end, span.size) - max(begin, 0) + max(-begin, end - span.size, 0)
        begin, end = max(begin, 0), min(end, span.size)
    low, high = needed_samples(grids, 1)
    begin, end = min(begin, low), max(end, high)
    quantum = common_step(grids)
    first = math.floor(begin / ruler.base / quantum)
    count = math.ceil(max(end / ruler.base / quantum - first, least / ruler.base / quantum))
    return range(first * quantum, (first + fft.next_fast_len(count, real=True)) * quantum)
