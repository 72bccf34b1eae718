"""The time-causal limit kernel as a cascade of first-order recursive filters."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from densescale_xr.scales.method import ScaleAxis
from densescale_xr.scales.theory import Array

HIDDEN_STAGES = 7
MERGE_ERROR = 1e-4  # relative, in Q


def time_constant(variance: ArrayLike) -> Array:
    """μ of the filter y += (x - y) / (1 + μ) that adds this variance."""
    added = np.asarray(variance, dtype=float)
    return 2 * added / (np.sqrt(1 + 4 * added) + 1)


@lru_cache(maxsize=64)
def time_constants(axis: ScaleAxis) -> Array:
    """μ of each stage: at least one below the finest level, then one for each level."""
    below = axis.sigma[0] * axis.ratio ** np.arange(-HIDDEN_STAGES, 0.0)
    mu = time_constant(np.diff(np.concatenate([below, axis.sigma]) ** 2, prepend=0))
    # One stage with the summed delay of several differs in Q by at most 8 Σ μi μj.
    hidden = mu[:HIDDEN_STAGES]
    error = 4 * (np.cumsum(hidden) ** 2 - np.cumsum(hidden**2))
    merged = max(1, int(np.count_nonzero(error <= MERGE_ERROR)))
    return np.concatenate([[mu[:merged].sum()], mu[merged:]])


def delays(axis: ScaleAxis) -> Array:
    """The mean delay of each level, in samples."""
    if not axis.causal:
        return np.zeros(len(axis.sigma))
    return np.cumsum(time_constants(axis))[-len(axis.sigma) :]


def memory_length(mu: Array, tolerance: float) -> int:
    """Samples after which a cascade keeps less than `tolerance` of its input (Chernoff bound)."""
    rate = np.linspace(0.02, 0.98, 49)[:, None] * math.log1p(1 / mu.max())
    cumulant = -np.log1p(-mu * np.expm1(rate)).sum(axis=1)
    return math.ceil(((cumulant - math.log(tolerance)) / rate[:, 0]).min())


def sine_response(axis: ScaleAxis, omega: Array) -> tuple[Array, Array]:
    """The complex, weighted first and second differences of exp(iωt), as (level, ω)."""
    difference = 1 - np.exp(-1j * omega)
    gain = np.cumprod(1 / (1 + time_constants(axis)[:, None] * difference), axis=0)
    first, second = np.sqrt([axis.order_weights(sigma) for sigma in axis.sigma]).T[..., None]
    slope = gain[-len(axis.sigma) :] * difference
    return first * slope, second * slope * difference


def ripple_gain(axis: ScaleAxis, sigma: ArrayLike, omega: Array) -> Array:
    """What recursive post-smoothing leaves of the ripple that a sine puts on Q, at 2ω."""
    mu = time_constant((axis.post_smoothing * np.asarray(sigma)) ** 2)
    return 1 / (1 + mu * (1 - np.exp(-2j * omega)))
