"""Post-smoothing over space from a sample of Q.

Q is a sum of squares of smoothed data, and so is as smooth as if it had itself been smoothed by
half the level's variance. That stands in for the pass onto a coarse grid: Q is just read there,
and the rows in between need no measuring. It aliases only where a level's Q is too weak to be
selected, so it serves the maps, but not the stage that returns Q.
"""

from __future__ import annotations

import math

import numpy as np

from densescale_xr.jit.arrays import Array, Scratch
from densescale_xr.scales.engines.spatial import in_pixels, post_smooth, relative
from densescale_xr.scales.kernels.smoothing import Region, apply_filters, over
from densescale_xr.scales.method import Method
from densescale_xr.scales.theory.gaussian import coarse_step, expanding


def _reflected(indices: Array, size: int) -> Array:
    folded = indices % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)


class SampledLevel:
    """One level of s, whose Q is known over `region` and wanted over `core`."""

    def __init__(self, method: Method, level: int, region: Region, core: Region) -> None:
        assert method.space
        self._plain = method, level, region, core
        c, sigmas = method.space.post_smoothing, in_pixels(method, method.space.sigma[level])
        # Variances a and b alias as one split kernel of variance 4ab / (a + b) does.
        steps = [max(coarse_step(2 * c * s / math.sqrt(1 + 2 * c * c)), 1) for s in sigmas]
        self._sampled, self._inner = min(steps) > 1, relative(core, region)
        y, x = (expanding((c * s) ** 2, step) for s, step in zip(sigmas, steps, strict=True))
        self._taps = y, x
        self._nodes = nodes = y.sources(self._inner[0]), x.sources(self._inner[1])
        self._rows, self._columns = (
            _reflected(np.array(own) * step, len(span))
            for own, step, span in zip(nodes, steps, region, strict=True)
        )
        self.needed = np.full(len(region[0]), not self._sampled)
        """The rows of the region that `smooth` reads."""
        self.needed[self._rows] = True

    def smooth(self, q: Array, out: Array, scratch: Scratch) -> None:
        """Post-smooth `q`, which covers the region, into `out`, which covers the core."""
        if not self._sampled:
            method, level, region, core = self._plain
            post_smooth(method, level, q, region, core, out, scratch)
            return
        places = self._rows[:, None] * q.shape[2] + self._columns
        coarse = over(q.reshape(len(q), -1).take(places, axis=1), *self._nodes)
        apply_filters(self._taps, coarse, over(out, *self._inner), scratch)
