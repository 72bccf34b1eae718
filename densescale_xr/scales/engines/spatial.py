"""What images and video share over space: constants, regions and post-smoothing."""

from __future__ import annotations

import math

import numpy as np

from densescale_xr.jit.arrays import Scratch, counted_from, whole_vectors, widened
from densescale_xr.pipeline.block import Array, as_slice
from densescale_xr.scales.kernels.planes import Patch
from densescale_xr.scales.kernels.select import Piece
from densescale_xr.scales.kernels.smoothing import Region, Smoothed
from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory.reach import post_halo

_ROUNDING = 16 * np.finfo(np.float64).eps


def rounding_noise(axis: ScaleAxis, sigma: float) -> float:
    """A bound on the √Q that float64 rounding leaves on a constant of 1."""
    return _ROUNDING * math.sqrt(sum(axis.order_weights(sigma)))


def jet_scales(method: Method) -> Array:
    """For each s level: the factors on the five differences, then the squared noise."""
    assert method.space
    dy, dx = method.pixel
    rows = []
    for sigma in method.space.sigma:
        one, two = np.sqrt(method.space.order_weights(sigma))
        first = [one / (2 * dx), one / (2 * dy)]
        second = [two / dx**2, two / dy**2, two / (math.sqrt(8) * dx * dy)]
        rows.append([*first, *second, rounding_noise(method.space, sigma) ** 2])
    return np.array(rows, np.float32)


def in_pixels(method: Method, sigma: float) -> tuple[float, float]:
    return sigma / method.pixel[0], sigma / method.pixel[1]


def measured_region(
    method: Method, core: Region, shape: tuple[int, ...], level: int = -1
) -> Region:
    """Where Q is needed, to post-smooth it over `core` in a plane of this shape."""
    assert method.space
    rows, columns = (
        widened(span, post_halo(method.space, pixel, level), size)
        for span, pixel, size in zip(core, method.pixel, shape, strict=True)
    )
    return rows, columns


def with_margin(region: Region) -> Region:
    return widened(region[0], 1), widened(region[1], 1)


def relative(inner: Region, outer: Region) -> Region:
    """`inner`, counted from the corner of `outer`."""
    return counted_from(inner[0], outer[0]), counted_from(inner[1], outer[1])


def within(planes: Array, region: Region) -> Array:
    return planes[..., as_slice(region[0]), as_slice(region[1])]


def post_smooth(
    method: Method, level: int, q: Array, region: Region, core: Region, out: Array, scratch: Scratch
) -> None:
    """Post-smooth `q`, which covers `region`, into `out`, which covers `core`."""
    assert method.space
    rows, columns = relative(core, region)
    sigma = in_pixels(method, method.space.post_smoothing * method.space.sigma[level])
    if sigma[0]:
        source = Patch(q, len(region[1]), 0, 0)
        Smoothed(source, sigma, (rows, columns), scratch).fill(out, rows, columns)
    else:
        out[..., : len(columns)] = within(q, (rows, columns))


def frame_piece(
    method: Method, parts: Array, region: Region, core: Region, scratch: Scratch
) -> Piece:
    """The piece for one frame whose parts cover `region`, post-smoothed over space."""
    height, width = map(len, core)
    q = scratch.get("q", (*method.level_counts, height, whole_vectors(width)), np.float32)
    rows, columns = inner = relative(core, region)
    names, spare = method.parts, scratch.get("spare", q.shape[1:], np.float32)
    for level in range(len(q)):
        post_smooth(method, level, parts[0, level], region, core, q[level], scratch)
        if "q_over_s" in names:
            second = parts[names.index("q2_t"), level]
            post_smooth(method, level, second, region, core, spare, scratch)
            for name, smoothed in (("q_over_s", q[level]), ("q2_t_over_s", spare)):
                within(parts[names.index(name), level], inner)[...] = smoothed[..., :width]
    return Piece(parts, q, height, width, (rows.start, columns.start))
