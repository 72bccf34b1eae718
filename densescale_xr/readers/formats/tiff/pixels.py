"""The pixels of a TIFF, through tifffile, a tile or strip at a time."""

from __future__ import annotations

import math
import weakref
from contextlib import ExitStack
from typing import Any

import numpy as np
import tifffile
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import InputError, warn
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import InputFile, require
from densescale_xr.readers.access.raw import RawArray
from densescale_xr.readers.decoding.samples import (
    MAX_DECODED_PIXELS,
    Orientation,
    check_frame_size,
    check_samples,
    flatten_colour,
    float_dtype,
    luminance,
    native_dtype,
)
from densescale_xr.readers.edits.pointwise import Placeholders
from densescale_xr.readers.formats.image import Picture
from densescale_xr.readers.formats.tiff.electron import data_bar_row
from densescale_xr.readers.formats.tiff.metadata import refuse_remote_set, tiff_axes
from densescale_xr.readers.formats.tiff.scanimage import Scan
from densescale_xr.readers.formats.tiff.series import (
    choose_series,
    lost_planes,
    open_tiff,
    series_of,
)
from densescale_xr.readers.request import Request, distinct

_NAMES = {"T": "t", "Z": "z", "Y": "y", "X": "x", "C": "channel", "I": "page", "Q": "page"}
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG, _ALPHAS = (6, 7), (1, 2)


class _Decoder:
    """An open series. Threads may share it."""

    def __init__(self, file: InputFile, number: int, unfolded: bool) -> None:
        import zarr

        cleanup = ExitStack()
        weakref.finalize(self, cleanup.close)
        store = series_of(open_tiff(file, cleanup), number, unfolded).aszarr(level=0)
        self.array = zarr.open_array(store, mode="r")


class TiffImage(Picture):
    """One series of a TIFF as displayed, with colour as luminance."""

    def __init__(
        self, file: InputFile, tiff: Any, request: Request, unfolded: bool = False
    ) -> None:
        super().__init__(file)
        self.number, self.unfolded = choose_series(tiff, request.variable, file.name), unfolded
        series = series_of(tiff, self.number, unfolded)
        self.choices = (self.number,)
        self.lost = lost_planes(series, file)
        if self.lost is not None and file.is_remote and series.kind == "ome":
            refuse_remote_set(tiff, self.number, file)
        pages = series.pages if series.is_multifile else ()
        self.members = {page.parent.filename for page in pages if page is not None}
        self.stored_shape, self.depth = series.shape, native_dtype(series.dtype)
        check_samples(series.shape, series.dtype, file.name)
        self._find_colour(series, tiff.is_imagej, request)
        self._find_axes(tiff, series)
        self._find_pixels(tiff, series)
        self.format = {"ome": "ome-tiff", "imagej": "imagej-tiff"}.get(series.kind, "tiff")
        self.may_have_data_bar = bool(tiff.is_fei or tiff.is_sem)
        self.scan = Scan.of(tiff)
        self.scanned = self.scan.frames(tiff) if self.scan else None
        if self.scan and not unfolded:
            self.notes += self.scan.cautions(tiff, file.name)
        if self.lost is not None:
            places = np.argwhere(self.lost)
            names = [", ".join(map("{}={}".format, self.dims, place)) for place in places[:6]]
            self.notes.append(
                f"{file.name} lacks {len(places):,} of its {self.lost.size:,} planes, which are "
                f"read as missing: {'; '.join(names)}{' and more' * (len(places) > len(names))}"
            )

    def _find_colour(self, series: Any, is_imagej: bool, request: Request) -> None:
        page, name = series.keyframe, self.file.name
        kind = page.photometric
        if kind == _YCBCR and page.compression in _JPEG:
            kind = _RGB
        if kind not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE):
            model = getattr(kind, "name", kind)
            raise InputError(f"{name} has the colour model {model}; save it as RGB or grey")
        self.has_alpha = len(page.extrasamples) == 1 and page.extrasamples[0] in _ALPHAS
        is_colour = "S" in series.axes and (kind == _RGB or self.has_alpha)
        if is_colour and isinstance(request.dims, tuple) and len(request.dims) == len(series.shape):
            # The user has a name for the colours' axis, which keeps them apart.
            is_colour = request.dims[series.axes.index("S")] in ("y", "x")
        self.colour_axis = series.axes.index("S") if is_colour else None
        if self.colour_axis == 0 and series.kind == "shaped":
            warn(
                f"{name} marks its {series.shape[0]} planes as colours; "
                "if they are frames, pass dims='t,y,x' (--dims t,y,x)"
            )
        # ImageJ's look-up tables only tint the display of measured values.
        has_palette = kind == _PALETTE and not is_imagej
        self.palette = _palette_luminance(page.colormap) if has_palette else None
        is_inverted = kind == _WHITE_IS_ZERO and not is_imagej and self.depth.kind == "u"
        self.white = 2**page.bitspersample - 1 if is_inverted else None
        self.no_data = None
        if text := page.tags.valueof("GDAL_NODATA", "").strip():
            # tifffile takes 0 for a value at the very end of the type's range.
            number = float(text.replace(",", "."))
            self.no_data = Placeholders((number,) if math.isfinite(number) else ())
            self.choices += (number,) if number and page.nodata == 0 else ()
        is_plain = not (is_colour or has_palette or self.no_data) and self.lost is None
        self.dtype = self.depth if is_plain else float_dtype(self.depth)

    def _find_axes(self, tiff: Any, series: Any) -> None:
        sizes = {}
        for axis, (code, size) in enumerate(zip(series.axes, series.shape, strict=True)):
            if axis != self.colour_axis:
                name = "channel" if code == "S" else _NAMES.get(code, code.lower())
                sizes[f"{name}_{axis}" if name in sizes else name] = size
        self.dims, shape = tuple(sizes), list(sizes.values())
        self.axes = tiff_axes(tiff, series, self.number, sizes)
        if "channel" in sizes and "channel" not in self.axes:
            labels = distinct([""] * sizes["channel"])
            self.axes["channel"] = xr.Variable("channel", np.array(labels))
        code = series.keyframe.tags.valueof("Orientation")
        self.orientation = Orientation.from_exif(code if {"y", "x"} <= set(sizes) else None)
        if self.orientation.transposed:
            y, x = self.dims.index("y"), self.dims.index("x")
            shape[y], shape[x] = shape[x], shape[y]
            self.axes["y"], self.axes["x"] = self.axes["x"], self.axes["y"]
        self.shape = tuple(shape)

    def _find_pixels(self, tiff: Any, series: Any) -> None:
        page, name, self.raw = series.keyframe, self.file.name, None
        check_frame_size(page.imagelength, page.imagewidth, name)
        if series.dataoffset is not None and not series.is_multifile:
            stored = series.dtype.newbyteorder(tiff.byteorder)
            self.raw = RawArray(series.dataoffset, series.shape, stored)
            end = self.raw.end
        else:
            rows = page.tilelength or min(page.rowsperstrip, page.imagelength)
            check_frame_size(rows, page.tilewidth or page.imagewidth, name, MAX_DECODED_PIXELS)
            if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.predictor > 2:
                require("imagecodecs", "tiff", f"the compression of {name}")
            last = series.pages[-1 if self.lost is None else int(np.flatnonzero(~self.lost)[-1])]
            ends = np.add(last.dataoffsets, last.databytecounts)
            end = 0 if series.is_multifile else int(ends.max())
        self.file.check_reaches(end)

    def data_bar(self) -> int | None:
        with ExitStack() as cleanup:
            return data_bar_row(open_tiff(self.file, cleanup)) if self.may_have_data_bar else None

    def decode(self) -> _Decoder | None:
        return None if self.raw else _Decoder(self.file, self.number, self.unfolded)

    def crop(self, decoder: Any, window: Window) -> NDArray[Any]:
        if not any(self.orientation):
            return self._stored(decoder, list(window))
        y, x = plane = self.dims.index("y"), self.dims.index("x")
        parts, displayed = list(window), (self.shape[y], self.shape[x])
        parts[y], parts[x] = self.orientation.stored_window(window[y], window[x], displayed)
        block = np.moveaxis(self._stored(decoder, parts), plane, (-2, -1))
        return np.moveaxis(self.orientation.apply(block), (-2, -1), plane)

    def _stored(self, decoder: Any, parts: list[slice]) -> NDArray[Any]:
        if self.colour_axis is not None:
            parts.insert(self.colour_axis, slice(0, self.stored_shape[self.colour_axis]))
        if self.raw:
            with self.file.open() as stream:
                block = self.raw.read(stream, tuple(parts)).astype(self.depth, copy=False)
        else:
            block = np.asarray(decoder.array[tuple(parts)], self.depth)
        if self.no_data is not None:
            block = self._without_no_data(self.no_data(block), block)
        if self.lost is not None:
            block = block.astype(self.dtype)
            block[self.lost[tuple(parts[: self.lost.ndim])]] = np.nan
        if self.colour_axis is not None:
            block = flatten_colour(np.moveaxis(block, self.colour_axis, -1), self.has_alpha)
        if self.palette is not None:
            known = ~np.isnan(block)
            block = np.where(known, self.palette[np.where(known, block, 0).astype(int)], np.nan)
        return block if self.white is None else self.white - block

    def _without_no_data(self, masked: NDArray[Any], stored: NDArray[Any]) -> NDArray[Any]:
        """A colour pixel is missing only if all its colours are: pure red has a green of 0."""
        if self.colour_axis is None:
            return masked
        colours = range(stored.shape[self.colour_axis] - self.has_alpha)[:3]
        holes = np.isnan(masked.take(colours, self.colour_axis))
        holes = holes.all(self.colour_axis, keepdims=True)
        return np.where(holes, np.nan, stored.astype(masked.dtype))


def _palette_luminance(colormap: NDArray[Any]) -> NDArray[np.float32]:
    """From 0 to 255. Writers widen 8-bit colours by 256, by 257, or not at all."""
    if colormap.max() < 256:
        return luminance(colormap.T)
    return luminance(colormap.T) / np.float32(257 if (colormap % 256).any() else 256)
