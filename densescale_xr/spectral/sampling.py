"""Where the background is sampled: places that depend on the input's size alone."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from densescale_xr.spectral.method import WaveMethod

MARGIN_OCTAVES = 1.5  # beyond the range
TERMS = ("background", "noise", "noise_error", "floor", "independence")
BATCH_POINTS = 1 << 18  # rows are analysed together until they have this many

_SIGNAL_SAMPLES, _IMAGE_PIXELS, _DECODED_PIXELS = 1 << 20, 1 << 22, 3e8


def scattered(lasts: Sequence[int], count: int) -> NDArray[np.int64]:
    """`count` points (point, dimension), well spread over the indices from 0 to `lasts`.

    One dimension is cut evenly, and the others advance by irrational steps.

    >>> scattered([0, 100], 3).tolist()
    [[0, 0], [0, 50], [0, 100]]
    """
    points = np.zeros((count, len(lasts)), np.int64)
    free = [n for n, last in enumerate(lasts) if last > 0]
    for n, prime in zip(free, (1, 2, 3, 7, 5, 11, 13, 17), strict=False):
        shares = (0.5 + np.arange(count) * math.sqrt(prime)) % 1
        if prime == 1 and count > 1:
            shares = np.linspace(0, 1, count)
        points[:, n] = np.minimum(shares * (lasts[n] + 1), lasts[n])
    return points


def sample_windows(method: WaveMethod, sizes: Sequence[int], row_size: int) -> list[list[range]]:
    """Equal windows (outer, y, x) of an input of these sizes.

    `row_size` counts the rows that must be read to get at any, such as the pixels of a frame.
    """
    rulers, beyond = method.rulers, 2**MARGIN_OCTAVES
    longest = [ruler.length(ruler.last) if ruler else 0 for ruler in rulers]
    if method.outer:
        sides = [max(3 * longest[0], 96)]
        sides += [max(4 * r.length(r.last), 160 * r.base) if r else 1 for r in rulers[1:]]
        count = min(max(_DECODED_PIXELS / (sizes[1] * sizes[2] * sides[0]), 2), 4)
    elif rulers[1]:
        sides = [1, *(max(4 * beyond * length, 1024) for length in longest[1:])]
        count = min(max(_IMAGE_PIXELS / (sides[1] * sides[2]), 1), 4)
    else:
        sides = [
            1,
            1,
            max(10 * beyond * longest[2], 4096) if row_size < 1024 else max(6 * longest[2], 256),
        ]
        count = min(max(_SIGNAL_SAMPLES / (sides[2] * row_size), 2), 16)
    lengths = [min(math.ceil(side), size) for side, size in zip(sides, sizes, strict=True)]
    if math.prod(sizes) <= count * math.prod(lengths) and not method.outer:
        return [[range(size) for size in sizes]]
    room = math.prod(sizes) if not method.outer else sizes[0] * math.prod(lengths[1:])
    count = max(1, min(int(count), room // math.prod(lengths)))
    corners = scattered([size - length for size, length in zip(sizes, lengths, strict=True)], count)
    return [
        [range(at, at + n) for at, n in zip(corner, lengths, strict=True)]
        for corner in corners.tolist()
    ]
