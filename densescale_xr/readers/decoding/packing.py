"""CF's packed and missing values, in a file or in an array that xarray has opened."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.readers.decoding.samples import float_dtype

LIMITS = ("valid_range", "valid_min", "valid_max")
SCALING = ("scale_factor", "add_offset", "_Unsigned")
FILLS = ("_FillValue", "missing_value")
NETCDF_UNWRITTEN_FLOAT = 9.969209968386869e36


def text_of(value: Any) -> str:
    """An attribute as text. netCDF-4's type string is an array, even of one."""
    if isinstance(value, np.ndarray | list):
        return " ".join(map(text_of, np.ravel(value).tolist()))
    if not isinstance(value, bytes | str):
        return str(value)
    stored = value if isinstance(value, bytes) else value.encode(errors="surrogateescape")
    try:
        return stored.decode()
    except UnicodeDecodeError:  # older programs write µ and ° as one byte
        return stored.decode("latin-1")


class Packing:
    """How stored numbers become values: fill values, the valid range, scale and offset."""

    def __init__(self, stored: np.dtype[Any], attrs: Mapping[str, Any]) -> None:
        def numbers(*names: str) -> list[Any]:
            found = [n for name in names for n in np.ravel(attrs.get(name, [])).tolist()]
            return [float(n) if isinstance(n, str | bytes) else n for n in found]

        self.is_unsigned = stored.kind == "i" and text_of(attrs.get("_Unsigned")).lower() == "true"
        self.fills = [n for n in numbers("_FillValue", "missing_value") if n == n]
        self.lowest = (numbers("valid_min") or numbers("valid_range"))[:1]
        self.highest = (numbers("valid_max") or numbers("valid_range"))[-1:]
        self.scale, self.offset = numbers("scale_factor"), numbers("add_offset")
        # Some writers give the range of packed integers in unpacked units.
        self.limits_are_unpacked = stored.kind in "iu" and any(
            isinstance(limit, float) for limit in self.lowest + self.highest
        )
        self.dtype = np.dtype(f"u{stored.itemsize}") if self.is_unsigned else stored
        self.is_plain = not (self.fills or self.lowest or self.highest or self.scale or self.offset)
        if not self.is_plain and stored.kind in "biuf":
            self.dtype = np.dtype(np.float64) if self.offset else float_dtype(stored)

    def __repr__(self) -> str:
        return repr(vars(self))

    def __call__(self, stored: NDArray[Any]) -> NDArray[Any]:
        whole = stored.astype(f"u{stored.itemsize}") if self.is_unsigned else stored
        if self.is_plain:
            return whole
        values = whole.astype(self.dtype)
        for scale in self.scale:
            values *= scale
        for offset in self.offset:
            values += offset
        limited = values if self.limits_are_unpacked else whole
        wrap = 256**stored.itemsize if self.is_unsigned and not self.limits_are_unpacked else None
        with np.errstate(over="ignore"):
            for fill in self.fills:
                values[(stored == fill) | (whole == fill)] = np.nan
            for limit in self.lowest:
                values[limited < (limit % wrap if wrap else limit)] = np.nan
            for limit in self.highest:
                values[limited > (limit % wrap if wrap else limit)] = np.nan
        return values


def left_by_xarray(
    dtype: np.dtype[Any], attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]
) -> Packing:
    """What remains of an array's packing. xarray ignores valid ranges and unwritten values."""
    left, stored = dict(attrs), np.dtype(encoding.get("dtype", dtype))
    done = {name: encoding[name] for name in SCALING if name in encoding}
    is_netcdf = "source" in encoding and "compressors" not in encoding  # which Zarr has
    if is_netcdf and stored.kind == "f" and not done and "_FillValue" not in encoding:
        left.setdefault("_FillValue", NETCDF_UNWRITTEN_FLOAT)
    if encoding.get("fill_value") and not done:  # a Zarr array's own
        left.setdefault("_FillValue", encoding["fill_value"])
    whole = Packing(stored, {**attrs, **done})
    if done and not whole.limits_are_unpacked:
        left = {name: value for name, value in left.items() if name not in LIMITS}
        scale, offset = (whole.scale or [1])[0], (whole.offset or [0])[0]
        for side, limits in ((-1, whole.lowest), (1, whole.highest)):
            for limit in limits:
                limit = limit % 256**stored.itemsize if whole.is_unsigned else limit
                # Half a count further out, so that rounding cannot put the limit itself outside.
                limit += side * (0.5 if stored.kind in "iu" else 1e-6 * abs(limit))
                left["valid_max" if side * scale > 0 else "valid_min"] = limit * scale + offset
    return Packing(dtype, left)
