"""Masking, cropping, shrinking and the size of a pixel, with coordinates that stay true."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.geography import degrees_of
from densescale_xr.pipeline.geotransform import restated
from densescale_xr.pipeline.source import Source, Window
from densescale_xr.readers.arrays import (
    axis_of,
    is_in_memory,
    own_source,
    source_for,
    unloaded,
    without_attrs,
)
from densescale_xr.readers.axes.names import standard_name
from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.decoding.samples import float_dtype
from densescale_xr.readers.edits.pointwise import EditedSource
from densescale_xr.readers.recording import over_source
from densescale_xr.readers.request import Request, listed

_SLAB_SAMPLES = 2**21  # of the input, read at once while shrinking
_JPEG_MIDDLE = 127  # a JPEG's black is not quite 0 near an edge


class CroppedSource(EditedSource):
    def __init__(self, inner: Source, kept: Window) -> None:
        super().__init__(inner, "crop", kept)
        self.kept, self.dtype = kept, inner.dtype
        self.shape = tuple(part.stop - part.start for part in kept)

    def inner_window(self, window: Window) -> Window:
        pairs = zip(window, self.kept, strict=True)
        return tuple(slice(w.start + k.start, w.stop + k.start) for w, k in pairs)

    def read(self, window: Window) -> NDArray[Any]:
        return self.inner.read(self.inner_window(window))


class ShrunkSource(EditedSource):
    """The means of blocks of `factors` samples."""

    def __init__(self, inner: Source, factors: tuple[int, ...]) -> None:
        super().__init__(inner, "shrink", factors)
        self.factors = factors
        self.shape = tuple(n // factor for n, factor in zip(inner.shape, factors, strict=True))

    def inner_window(self, window: Window) -> Window:
        pairs = zip(window, self.factors, strict=True)
        return tuple(slice(part.start * factor, part.stop * factor) for part, factor in pairs)

    def read(self, window: Window) -> NDArray[Any]:
        block = np.empty([part.stop - part.start for part in window], self.dtype)
        if block.size:
            self._fill(block, window)
        return block

    def _fill(self, out: NDArray[Any], window: Window) -> None:
        if out.size == 1 or out.size * math.prod(self.factors) <= _SLAB_SAMPLES:
            sums = self.inner.read(self.inner_window(window))
            # Whole slices, since NumPy is slow to reduce a short axis.
            for axis, factor in enumerate(self.factors):
                if factor > 1:
                    parts = [sums[*[slice(None)] * axis, i::factor] for i in range(factor)]
                    sums = parts[0].astype(self.dtype)
                    for part in parts[1:]:
                        sums += part
            np.divide(sums, math.prod(self.factors), out=out)
            return
        # Halving the outermost axis keeps to the order of the file.
        axis = next(axis for axis, length in enumerate(out.shape) if length > 1)
        start, half = window[axis].start, out.shape[axis] // 2
        halves = slice(start, start + half), slice(start + half, window[axis].stop)
        for view, span in zip(np.split(out, [half], axis), halves, strict=True):
            self._fill(view, (*window[:axis], span, *window[axis + 1 :]))


def _space_dims(data: xr.DataArray, option: str) -> list[str]:
    if dims := [dim for dim in "yx" if dim in data.dims]:
        return dims
    raise InputError(
        f"{option}= (--{option.replace('_', '-')}) needs an axis y or x, but the input has "
        f"{listed(data.dims)}; say which is which with dims= (--dims)"
    )


def _in_pixels(data: xr.DataArray, dims: Iterable[str]) -> xr.DataArray:
    """With a coordinate for each of `dims` that has none."""
    for dim in dims:
        if dim not in data.coords:
            data = data.assign_coords(Even(1.0, "pixel").coordinate(dim, data.sizes[dim]))
    return data


def _cropped(data: xr.DataArray, spans: Mapping[str, slice]) -> xr.DataArray:
    kept = {dim: slice(0, size) for dim, size in data.sizes.items()}
    for name, span in spans.items():
        dim = name if name in kept else standard_name(axis_of(name, data))
        if dim not in kept:
            raise InputError(f"crop= (--crop) names {name!r}; use the axes {listed(data.dims)}")
        kept[dim] = slice(*span.indices(data.sizes[dim])[:2])
        if kept[dim].start >= kept[dim].stop:
            raise InputError(
                f"crop= (--crop) leaves nothing of {name}, which has {data.sizes[dim]} samples; "
                "give indices, with the start before the stop and inside the data"
            )
    cut = {dim: span for dim, span in kept.items() if span != slice(0, data.sizes[dim])}
    if not cut:
        return data
    before = data
    if "grid_mapping" in data.attrs:  # otherwise the indices would later get the CRS's units
        data = _in_pixels(data, [dim for dim in "yx" if dim in data.dims])
    # A cut axis keeps its place in the input, even where it had no coordinate.
    counted = {dim: np.arange(s.start, s.stop) for dim, s in cut.items() if dim not in data.coords}
    if source := own_source(data):
        coords = data.coords.to_dataset().isel(cut, missing_dims="ignore").coords
        source = CroppedSource(source, tuple(kept.values()))
        data = over_source(source, data.dims, coords, data.attrs, data.name)
    else:
        data = data.isel(cut)
    return restated(data.assign_coords(counted), data.attrs.get("grid_mapping"), before)


def _shrunk(data: xr.DataArray, factor: int) -> xr.DataArray:
    before, factors = data, dict.fromkeys(_space_dims(data, "shrink"), factor)
    for dim in factors:
        if data.sizes[dim] < factor:
            raise InputError(
                f"shrink= (--shrink) is {factor}, but {dim} has {data.sizes[dim]} samples; lower it"
            )
    data = _in_pixels(data, factors)
    along = {n: c for n, c in data.coords.variables.items() if factors.keys() & set(c.dims)}
    means = {name: _mean_position(c, factors) for name, c in along.items() if c.dtype.kind in "iuf"}
    bare = data.drop_vars(list(along))
    if source := own_source(data):
        source = ShrunkSource(source, tuple(factors.get(str(dim), 1) for dim in data.dims))
        bare = over_source(source, data.dims, bare.coords, data.attrs, data.name)
    else:
        blocks = unloaded(bare).astype(float_dtype(data.dtype)).coarsen(factors, "trim")
        bare = blocks.reduce(np.mean, keep_attrs=True)
    return restated(bare.assign_coords(means), data.attrs.get("grid_mapping"), before)


def _mean_position(coordinate: xr.Variable, factors: dict[str, int]) -> xr.Variable:
    values = coordinate.values.astype(float)
    for axis, dim in enumerate(coordinate.dims):
        if factor := factors.get(str(dim)):
            values = np.moveaxis(values, axis, -1)
            blocks = values[..., : values.shape[-1] // factor * factor]
            blocks = blocks.reshape(*values.shape[:-1], -1, factor)
            if degrees_of(coordinate.attrs) == "longitude":
                blocks = np.unwrap(blocks, period=360)
            values = np.moveaxis(blocks.mean(-1), -1, axis)
    return xr.Variable(coordinate.dims, values, coordinate.attrs)


def _with_pixel_size(data: xr.DataArray, sizes: Mapping[str, Even]) -> xr.DataArray:
    """Replace `y` and `x`, and drop the CRS (coordinate reference system), which they leave."""
    dims = _space_dims(data, "pixel_size")
    if lacking := [dim for dim in dims if dim not in sizes]:
        raise InputError(f"pixel_size= (--pixel-size) leaves out {lacking[0]}; give it too")
    data = data.drop_vars([*dims, data.attrs.get("grid_mapping")], errors="ignore")
    data = without_attrs(data, ("grid_mapping",))
    for dim in dims:
        data = data.assign_coords(sizes[dim].coordinate(dim, data.sizes[dim]))
    return data


def _kept(mask: Any, threshold: float) -> Any:
    """Where the mask keeps a sample, which it does not where it is NaN."""
    return abs(mask.astype(np.float32)) > threshold


class MaskedSource(EditedSource):
    """`inner`, with NaN where `mask`, which lies along its `axes`, is not above `threshold`."""

    _last: tuple[Window, NDArray[np.bool_]] | None = None  # the frames of a task share it

    def __init__(self, inner: Source, mask: Source, axes: list[int], threshold: float) -> None:
        super().__init__(inner, "mask", mask.identity, axes, threshold)
        self.mask, self.axes, self.threshold = mask, axes, threshold

    def _mask_window(self, window: Window) -> Window:
        return tuple(window[axis] for axis in self.axes)

    def read(self, window: Window) -> NDArray[Any]:
        part, last = self._mask_window(window), self._last
        if last is None or last[0] != part:
            kept = _kept(self.mask.read(part), self.threshold).transpose(np.argsort(self.axes))
            others = tuple(axis for axis in range(len(window)) if axis not in self.axes)
            self._last = last = part, np.expand_dims(kept, others)
        return np.where(last[1], self.inner.read(window), self.dtype.type(np.nan))

    def narrowed(self, window: Window) -> Self:
        narrow = super().narrowed(window)
        narrow.mask, narrow._last = self.mask.narrowed(self._mask_window(window)), None
        return narrow

    def close(self) -> None:
        self._last = None
        self.mask.close()
        super().close()

    def check_visible(self) -> None:
        self.mask.check_visible()
        super().check_visible()


def masked(data: xr.DataArray, mask: xr.DataArray) -> xr.DataArray:
    mask = mask.squeeze([dim for dim, n in mask.sizes.items() if n == 1 != data.sizes.get(dim)])
    _check_fit(data, mask)
    threshold = _JPEG_MIDDLE if mask.attrs.get("source_format") == "jpeg" else 0
    if source := own_source(data):
        axes = [data.dims.index(dim) for dim in mask.dims]
        source = MaskedSource(source, source_for(mask), axes, threshold)
        return over_source(source, data.dims, data.coords, data.attrs, data.name)
    kept = _kept((mask.compute() if is_in_memory(data) else unloaded(mask)).variable, threshold)
    values = unloaded(data).variable.astype(float_dtype(data.dtype)).where(kept)
    return data.copy(deep=False, data=values.transpose(*data.dims).data)


def _check_fit(data: xr.DataArray, mask: xr.DataArray) -> None:
    if any(data.sizes.get(dim) != size for dim, size in mask.sizes.items()):
        raise InputError(
            f"the mask has the sizes {dict(mask.sizes)} and the input {dict(data.sizes)}; "
            "pass a mask (--mask) as large as the input's frames, before any crop or shrink"
        )
    for dim in {"y", "x"} & {*mask.coords} & {*data.coords} & {*mask.dims}:
        ours, theirs = (side[dim].variable for side in (data, mask))
        units = ours.attrs.get("units", "pixel")
        if units == "pixel" or units != theirs.attrs.get("units") or ours.size < 2:
            continue
        ends, others = ours[[0, -1]].values, theirs[[0, -1]].values
        if np.abs(ends - others).max() > abs(ends[1] - ends[0]) / (ours.size - 1):
            raise InputError(
                f"the mask's {dim} runs from {others[0]:.8g} to {others[1]:.8g} {units} and the "
                f"input's from {ends[0]:.8g} to {ends[1]:.8g}; put the mask on the input's grid"
            )


def framed(data: xr.DataArray, request: Request) -> xr.DataArray:
    """`data` after the options `pixel_size`, `crop` and `shrink`, in that order."""
    data = _with_pixel_size(data, request.pixel_size) if request.pixel_size else data
    data = _cropped(data, request.crop)
    return _shrunk(data, int(request.shrink)) if request.shrink > 1 else data
