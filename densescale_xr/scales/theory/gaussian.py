"""The discrete Gaussian as finite filters whose cost does not grow with σ.

A wide kernel is split into two, which the semigroup property allows exactly. The first leaves
so little above the Nyquist rate of a grid about σ/2 apart that it is evaluated only there, and
the second interpolates back. All weights are positive, so errors stay local and relative.

Levels of the same data split off a third kernel and share it: they start from a base grid.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.scales.theory import Array

SIGMAS_PER_STEP = 1.9  # aliasing is exp(-π² SIGMAS_PER_STEP² / 2), or 2e-8
TAIL = 1e-7
TAP_MULTIPLE = 8  # reducing takes dot products this many taps at a time


@dataclass(frozen=True, eq=False)
class Taps:
    """out[i] = Σ_j weights[i % up, j] · source[i · down // up + first + j]."""

    weights: Array  # (up, taps)
    first: int
    down: int = 1

    def sources(self, wanted: range) -> range:
        """The source indices that the wanted outputs use."""
        up, taps = self.weights.shape
        start, last = wanted.start * self.down // up, (wanted.stop - 1) * self.down // up
        return range(start + self.first, last + self.first + taps)


class GaussianFilter(NamedTuple):
    reduce: Taps | None  # onto the coarse grid, if there is one
    expand: Taps


def _half_kernel(variance: float, tail: float) -> Array:
    """e^-s I_n(s) from n = 0, while it exceeds `tail` of its peak."""
    size = 1 << math.ceil(math.log2(20 * math.sqrt(variance) + 40))
    gain = np.exp(-2 * variance * np.sin(np.pi * np.fft.rfftfreq(size)) ** 2)
    half = np.fft.irfft(gain)[: size // 2]
    return half[: int(np.argmax(half < max(tail, 1e-15) * half[0]))]


@lru_cache(maxsize=4096)
def radius(sigma: float, tail: float) -> int:
    """The last offset at which the kernel exceeds `tail` of its peak."""
    if sigma > 64:  # as good as continuous
        return math.ceil(sigma * math.sqrt(-2 * math.log(tail))) + 1
    return len(_half_kernel(sigma * sigma, tail)) - 1


def _sampled(half: Array, offsets: NDArray[np.int64]) -> Array:
    weights = np.append(half, 0.0)[np.minimum(np.abs(offsets), len(half))]
    return weights / weights.sum(axis=1, keepdims=True)


def coarse_step(sigma: float) -> int:
    """How far apart the points of a level's coarse grid may lie; below 2 it has none."""
    return int(sigma / SIGMAS_PER_STEP)


def _variance_for(step: int) -> float:
    """What a kernel needs to leave nothing above the Nyquist rate of a grid this far apart."""
    return 2 * step * step + 4


def _base_variance(base: int) -> float:
    """The finest base takes less, and aliases 3e-7, so that levels from σ = 3.9 on can share it."""
    return {1: 0, 2: 7.5}.get(base, _variance_for(base))


def base_step(sigma: float) -> int:
    """The step of the coarsest shared grid (2, 8, 32, ...) that a level can start from, or 1."""
    base = 2 if sigma * sigma >= 2 * _base_variance(2) else 1
    while 8 * base <= coarse_step(sigma):
        base *= 4
    return base


def _reducing(variance: float, step: int, base: int = 1) -> Taps:
    """The taps from a grid whose points are `base` apart onto one `step` apart."""
    half = _half_kernel(variance, TAIL)
    reach = (len(half) - 1) // base
    nodes = np.arange(-(-(2 * reach + 1) // TAP_MULTIPLE) * TAP_MULTIPLE) - reach
    return Taps(_sampled(half, base * nodes[None]), -reach, step // base)


@lru_cache(maxsize=512)
def expanding(variance: float, step: int, tail: float = TAIL) -> Taps:
    """The taps from a grid `step` apart, on which the data are smooth enough, to every sample."""
    half = _half_kernel(variance, tail)
    nodes = np.arange(-((len(half) - 1) // step), (len(half) + step - 2) // step + 1)
    return Taps(_sampled(half, nodes * step - np.arange(step)[:, None]), int(nodes[0]))


@lru_cache(maxsize=16)
def onto_base(base: int) -> Taps:
    return _reducing(_base_variance(base), base)


@lru_cache(maxsize=512)
def gaussian_filter(sigma: float, resample: bool = True, base: int = 1) -> GaussianFilter:
    """With a `base` above 1, the filter starts from the result of `onto_base`."""
    variance = sigma * sigma
    # Second differences magnify the step at a kernel's cut end by the variance.
    tail = min(TAIL, 2e-5 / max(variance, 1))
    step = coarse_step(sigma) // base * base if resample else 0
    if step < 2 * base:
        return GaussianFilter(None, expanding(variance - _base_variance(base), base, tail))

    second = min(variance / 2, _variance_for(step))
    reduce = _reducing(variance - second - _base_variance(base), step, base)
    return GaussianFilter(reduce, expanding(second, step, tail))


@lru_cache(maxsize=512)
def differencing(sigma: float, base: int, step: int, tail: float) -> tuple[Taps, Taps, Taps]:
    """L and its plain first and second differences, on a grid `step` apart, from `onto_base`."""
    half = _half_kernel(sigma * sigma - _base_variance(base), tail)
    reach = len(half) // base
    nodes = base * (np.arange(-(-(2 * reach + 1) // TAP_MULTIPLE) * TAP_MULTIPLE) - reach)
    padded = np.append(half, 0.0)
    before, own, after = (padded[np.minimum(abs(nodes + n), len(half))] for n in (-1, 0, 1))
    second = before + after - 2 * own
    second -= own * second.sum() / own.sum()  # so that a constant gives nothing
    smooth, slope, bend = (
        Taps(weights[None] / own.sum(), -reach, step // base)
        for weights in (own, before - after, second)
    )
    return smooth, slope, bend
