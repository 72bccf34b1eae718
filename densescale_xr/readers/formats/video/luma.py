"""The luminance of a decoded frame, without a copy where it has a Y plane."""

from __future__ import annotations

import re
from functools import cache
from typing import Any

import numpy as np
from av import VideoFrame
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Codes
from densescale_xr.readers.decoding.samples import Orientation, luminance

_LIMITED_RANGE, _FULL_RANGE = 1, 2


@cache
def _y_plane_bits(pixel_format: str) -> int | None:
    found = re.fullmatch(r"(?:yuv[ja]?4\d\dp|gray|nv(?:12|21|16|24))(?:(9|1\d)le)?", pixel_format)
    return int(found[1] or 8) if found else None


def has_byte_plane(frame: VideoFrame) -> bool:
    return _y_plane_bits(frame.format.name) == 8


def _pixels(plane: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A view of a plane. Where rows are stored bottom up, the step between them is negative."""
    memory = np.frombuffer(plane, np.uint8)
    top = plane.buffer_ptr - memory.ctypes.data
    first_row = memory[top : top + plane.width * dtype.itemsize].view(dtype)
    return as_strided(first_row, (plane.height, plane.width), (plane.line_size, dtype.itemsize))


def luma_of(frame: VideoFrame) -> Codes:
    name, declared = frame.format.name, frame.color_range
    bits = _y_plane_bits(name)
    if re.search(r"f(16|32)", name):
        return _luma_of_floats(frame)
    if bits is None:
        deep = frame.format.components[0].bits > 8
        if not name.startswith(("yuyv", "uyvy", "yvyu")):
            colour = frame.to_ndarray(format="rgb48le" if deep else "rgb24")
            return Codes(luminance(colour), 0, 65535 if deep else 255)
        frame, bits = frame.reformat(format="yuv422p"), 8
    plane = _pixels(frame.planes[0], np.dtype("u1" if bits == 8 else "<u2"))
    full_by_default = name.startswith(("yuvj", "gray"))
    if declared == _FULL_RANGE or (full_by_default and declared != _LIMITED_RANGE):
        return Codes(plane, 0, 2**bits - 1)
    return Codes(plane, 16 << (bits - 8), 235 << (bits - 8))


def _luma_of_floats(frame: VideoFrame) -> Codes:
    """FFmpeg's conversions would clip such values to the range from 0 to 1."""
    name = frame.format.name
    layout = re.fullmatch(r"(gray|gbra?p)f(16|32)([lb])e", name)
    if layout is None:
        raise InputError(f"pixels stored as {name} are not read; convert the file to TIFF")
    dtype = np.dtype(f"{'<' if layout[3] == 'l' else '>'}f{int(layout[2]) // 8}")
    planes = [_pixels(plane, dtype) for plane in frame.planes]
    if layout[1] == "gray":
        return Codes(planes[0], 0, 1)
    return Codes(luminance(np.stack([planes[2], planes[0], planes[1]], axis=-1)), 0, 1)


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
