"""Arrays and ranges as the kernels need them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from densescale_xr.jit.simd import MOST_LANES

# The kernels' arrays are contiguous.
Array = NDArray[Any]
Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Floats = NDArray[np.floating[Any]]  # of either precision
Integers = NDArray[np.int64]


CACHE_LINE = 64
_SLACK = 4 * MOST_LANES  # vector loads may run this far past the last element


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, with slack behind them."""
    size, itemsize = math.prod(shape), np.dtype(dtype).itemsize
    buffer = np.zeros(size + _SLACK + CACHE_LINE // itemsize, dtype)
    skip = -buffer.ctypes.data % CACHE_LINE // itemsize
    return buffer[skip : skip + size].reshape(shape)


def whole_vectors(count: int) -> int:
    return -(-count // MOST_LANES) * MOST_LANES


def widened(span: range, margin: int, size: int | None = None) -> range:
    """`span` with a margin on each side, kept inside `size` if that is given."""
    start, stop = span.start - margin, span[-1] + 1 + margin
    return range(start, stop) if size is None else range(max(start, 0), min(stop, size))


def counted_from(span: range, outer: range) -> range:
    return range(span.start - outer.start, span.stop - outer.start)


class Scratch:
    """Buffers kept between calls, since fresh pages cost more than filling them."""

    def __init__(self) -> None:
        self._buffers: dict[tuple[str, Any], Array] = {}

    def room(self, name: str, size: int, dtype: DTypeLike) -> Array:
        """At least `size` elements."""
        key = name, np.dtype(dtype)
        buffer = self._buffers.get(key)
        if buffer is None or len(buffer) < size:
            buffer = self._buffers[key] = aligned((size,), dtype)
        return buffer

    def get(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        size = math.prod(shape)
        return self.room(name, size, dtype)[:size].reshape(shape)
