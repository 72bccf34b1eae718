"""What continuous Gaussian scale space selects on a sine and on a blob."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from densescale_xr.scales.theory import Array


def _maximiser(function: Callable[[Array], Array]) -> float:
    # Zooming a grid finds the global maximum, and spares start-up the import of scipy.optimize.
    low, high = 1e-18, 1e3
    for _ in range(5):
        grid = np.geomspace(low, high, 257)
        best = int(np.clip(function(grid).argmax(), 1, 255))
        low, high = grid[best - 1], grid[best + 1]
    return float(grid[best])


def sine_measure(
    u: Array, cosine: Array | float, gamma: float, weight: float, c: float, slope: Array | float = 1
) -> Array:
    """Q of a unit sine at u = s κ², without its factor κ^(2Γ).

    `cosine` is that of twice the phase: 1 where only the first order responds, -1 where only
    the second does. `slope` is 1 - κ²/4 on a grid, where the first difference is weaker.
    """
    ripple = cosine * np.exp(-2 * c * c * u * slope)
    return u ** (1 - gamma) * np.exp(-u) * (slope * (1 + ripple) + weight * u * (1 - ripple)) / 2


@lru_cache(maxsize=256)
def sine_extremes(gamma: float, weight: float, c: float) -> tuple[float, float]:
    """S1 and S2: the least and the greatest ŝ ω² on a sine.

    >>> [round(s, 3) for s in sine_extremes(0.0, 0.5, 1.0)]
    [1.329, 1.474]
    """
    if c == 0:
        return 1 - gamma, 2 - gamma
    return (
        _maximiser(lambda u: sine_measure(u, 1.0, gamma, weight, c)),
        _maximiser(lambda u: sine_measure(u, -1.0, gamma, weight, c)),
    )


@lru_cache(maxsize=256)
def blob_scale(gamma: float, weight: float, c: float, dimensions: int) -> float:
    """S_Gauss: ŝ / s0 at the centre of a Gaussian blob (2 dimensions) or pulse (1)."""
    n = dimensions
    if c == 0:
        return (2 - gamma) / (n + gamma)

    def measure(s: Array) -> Array:
        total, window = 1 + s, c * c * s
        shrink = total / (total + 2 * window)
        m = window * shrink  # variance of the product of L² and the smoothing window
        gradient = n * m / total**2
        hessian = n / total**2 - 2 * n * m / total**3 + n * (n + 2) * m**2 / total**4
        return shrink ** (n / 2) / total**n * (gradient + weight * s * hessian) * s ** (1 - gamma)

    return _maximiser(measure)
