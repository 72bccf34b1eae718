"""What a sample may be, and how a stored picture is shown: its luminance and its orientation."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from densescale_xr.errors import InputError

MAX_FRAME_PIXELS = 2**32
# For formats in which a frame can only be decoded whole.
MAX_DECODED_PIXELS = 2**30

_BT601_RED, _BT601_BLUE = 0.299, 0.114


def check_frame_size(height: int, width: int, where: str, limit: int = MAX_FRAME_PIXELS) -> None:
    if height * width > limit:
        remedy = "crop it" if limit == MAX_FRAME_PIXELS else "crop it, or save it as a tiled TIFF"
        raise InputError(
            f"{where} has frames of {height:,} x {width:,} pixels, "
            f"above the limit of {limit:,}; {remedy}"
        )


def check_samples(shape: tuple[int, ...], dtype: np.dtype[Any], where: str) -> None:
    if dtype.kind == "c":
        raise InputError(f"{where} holds complex numbers; pass their real part or their magnitude")
    if dtype.kind not in "biuf":
        raise InputError(f"{where} holds {dtype} values, not numbers; pass integers or floats")
    if not shape:
        raise InputError(f"{where} is a single number; pass a signal, an image or a video")
    if 0 in shape:
        raise InputError(f"{where} is empty, with shape {shape}; pass data that has samples")


def native_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """The nearest type that compiled kernels take."""
    found = np.dtype(dtype)
    if found.kind == "b":
        return np.dtype(np.uint8)
    if found.kind == "f":
        return np.dtype(np.float32 if found.itemsize <= 4 else np.float64)
    return found.newbyteorder("=")


def float_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """The smallest float that holds `dtype` without loss."""
    return np.result_type(native_dtype(dtype), np.float32)


def luminance(colour: NDArray[Any]) -> NDArray[Any]:
    """BT.601 luma of red, green and blue on the last axis. Grey keeps its value exactly."""
    red, green, blue = (colour[..., i].astype(float_dtype(colour.dtype)) for i in range(3))
    return green + _BT601_RED * (red - green) + _BT601_BLUE * (blue - green)


def flatten_colour(pixels: NDArray[Any], has_alpha: bool) -> NDArray[Any]:
    """Grey or colour on the last axis as luminance, with NaN where fully transparent."""
    if pixels.shape[-1] >= 3:
        grey = luminance(pixels)
    else:
        grey = pixels[..., 0].astype(float_dtype(pixels.dtype))
    if has_alpha:
        grey[pixels[..., -1] == 0] = np.nan
    return grey


class Orientation(NamedTuple):
    """Transpose first, then reverse the displayed axes."""

    transposed: bool = False
    flip_y: bool = False
    flip_x: bool = False

    @classmethod
    def from_exif(cls, code: object) -> Orientation:
        return cls(code in (5, 6, 7, 8), code in (3, 4, 7, 8), code in (2, 3, 6, 7))

    def shape(self, height: int, width: int) -> tuple[int, int]:
        return (width, height) if self.transposed else (height, width)

    def apply(self, stored: NDArray[Any]) -> NDArray[Any]:
        """A view as displayed, of an array whose last axes are y and x."""
        turned = stored.swapaxes(-1, -2) if self.transposed else stored
        return turned[..., :: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1]

    def stored_window(self, y: slice, x: slice, displayed: tuple[int, ...]) -> tuple[slice, slice]:
        """The stored rows and columns that show as `y` and `x`."""
        height, width = displayed[-2:]
        y = slice(height - y.stop, height - y.start) if self.flip_y else y
        x = slice(width - x.stop, width - x.start) if self.flip_x else x
        return (x, y) if self.transposed else (y, x)
