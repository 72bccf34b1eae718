"""The luminance of a decoded frame, without a copy where it has a Y plane."""

from __future__ import annotations

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from av import VideoFrame
from numpy.typing import NDArray

from densescale_xr.readers.decoding.orientation import Orientation
from densescale_xr.readers.decoding.samples import luminance

_LIMITED_RANGE, _FULL_RANGE = 1, 2


class Luma(NamedTuple):
    plane: NDArray[Any]
    black: int
    white: int


@cache
def _y_plane_bits(pixel_format: str) -> int | None:
    found = re.fullmatch(r"(?:yuv[ja]?4\d\dp|gray|nv(?:12|21|16|24))(?:(9|1\d)le)?", pixel_format)
    return int(found[1] or 8) if found else None


def luma_of(frame: VideoFrame) -> Luma:
    name, declared = frame.format.name, frame.color_range
    bits = _y_plane_bits(name)
    if bits is None:
        deep = frame.format.components[0].bits > 8
        if not name.startswith(("yuyv", "uyvy", "yvyu")):
            colour = frame.to_ndarray(format="rgb48le" if deep else "rgb24")
            return Luma(luminance(colour), 0, 65535 if deep else 255)
        frame, bits = frame.reformat(format="yuv422p"), 8
    stored = frame.planes[0]
    size = 1 if bits == 8 else 2
    layout = (frame.height, frame.width), f"<u{size}"
    plane = np.ndarray(*layout, memoryview(stored), strides=(stored.line_size, size))
    full_by_default = name.startswith(("yuvj", "gray"))
    if declared == _FULL_RANGE or (full_by_default and declared != _LIMITED_RANGE):
        return Luma(plane, 0, 2**bits - 1)
    return Luma(plane, 16 << (bits - 8), 235 << (bits - 8))


def orientation_of(frame: VideoFrame) -> Orientation:
    """The display matrix as the nearest quarter turn, with any mirroring."""
    side_data: Any = frame.side_data
    matrix = side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return Orientation()
    xx, xy, _, yx, yy = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    if abs(xy) > abs(xx):
        return Orientation(True, xy < 0, yx < 0)
    return Orientation(False, yy < 0, xx < 0)
