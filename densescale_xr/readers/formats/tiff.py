"""TIFF, BigTIFF, ImageJ and OME-TIFF, through tifffile, a tile or strip at a time."""

from __future__ import annotations

import logging
import re
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import tifffile
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import InputError, warn
from densescale_xr.graphs.source import Window
from densescale_xr.readers.access.cache import SharedCache
from densescale_xr.readers.access.files import FileSource, InputFile, require
from densescale_xr.readers.access.raw import RawArray
from densescale_xr.readers.decoding.orientation import Orientation
from densescale_xr.readers.decoding.samples import (
    MAX_DECODED_PIXELS,
    check_frame_size,
    check_samples,
    flatten_colour,
    float_dtype,
    luminance,
    native_dtype,
)
from densescale_xr.readers.formats.tiff_metadata import tiff_axes
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request, choose_variable, distinct

_NAMES = {"T": "t", "Z": "z", "Y": "y", "X": "x", "C": "channel", "I": "page", "Q": "page"}
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG, _ALPHAS = (6, 7), (1, 2)
_LOST_DATA = re.compile("invalid page offset|corrupted|is missing|invalid offset to first")


@contextmanager
def _refusing_lost_pages(file: InputFile) -> Iterator[None]:
    """tifffile only logs that pages are lost, and goes on with fewer or with zeros."""
    thread, complaints = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        is_loss = record.thread == thread and bool(_LOST_DATA.search(record.getMessage()))
        if is_loss:
            complaints.append(record)
        return not is_loss

    tifffile.logger().addFilter(note)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(note)
        if complaints:
            raise file.truncated("pages that it lists are missing")


def _open_tiff(file: InputFile, cleanup: ExitStack) -> Any:
    def opened(**flags: Any) -> Any:
        target: Any = cleanup.enter_context(file.open()) if file.is_remote else file.path
        return cleanup.enter_context(tifffile.TiffFile(target, **flags))

    tiff = opened()
    # Frames that were appended one at a time are each described as a series.
    if tiff.is_shaped and len(tiff.series) > 1 and len({s.shape for s in tiff.series}) == 1:
        first = tiff.series[0]
        if len(first.pages) == 1 and not first.name:
            return opened(is_shaped=False)
    return tiff


def _choose_series(tiff: Any, variable: str | None, where: str) -> int:
    numbers = [i for i, series in enumerate(tiff.series) if not series.keyframe.is_reduced] or [0]
    names = distinct([tiff.series[i].name for i in numbers])
    return numbers[names.index(str(choose_variable(names, variable, where)))]


class _Decoder:
    """An open series. Threads may share it."""

    def __init__(self, file: InputFile, number: int) -> None:
        import zarr

        cleanup = ExitStack()
        weakref.finalize(self, cleanup.close)
        store = _open_tiff(file, cleanup).series[number].aszarr(level=0)
        self.array = zarr.open_array(store, mode="r")


class TiffImage:
    """One series of a TIFF as displayed, with colour as luminance."""

    def __init__(self, file: InputFile, request: Request) -> None:
        self.file = file
        with ExitStack() as cleanup, _refusing_lost_pages(file):
            tiff = _open_tiff(file, cleanup)
            self.number = _choose_series(tiff, request.variable, file.name)
            series = tiff.series[self.number]
            self.stored_shape, self.depth = series.shape, native_dtype(series.dtype)
            check_samples(series.shape, series.dtype, file.name)
            self._find_colour(series, tiff.is_imagej, request)
            self._find_axes(tiff, series)
            self._find_pixels(tiff, series)
            self.format = {"ome": "ome-tiff", "imagej": "imagej-tiff"}.get(series.kind, "tiff")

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
        self.no_data = page.nodata if "GDAL_NODATA" in page.tags else None
        is_plain = not is_colour and not has_palette and self.no_data is None
        self.dtype = self.depth if is_plain else float_dtype(self.depth)

    def _find_axes(self, tiff: Any, series: Any) -> None:
        sizes = {}
        for axis, (code, size) in enumerate(zip(series.axes, series.shape, strict=True)):
            if axis != self.colour_axis:
                name = "channel" if code == "S" else _NAMES.get(code, code.lower())
                sizes[f"{name}_{axis}" if name in sizes else name] = size
        self.dims, shape = tuple(sizes), list(sizes.values())
        self.axes = tiff_axes(tiff, self.number, sizes)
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
            last = series.pages[-1]
            ends = np.add(last.dataoffsets, last.databytecounts)
            end = 0 if series.is_multifile else int(ends.max())
        if end > self.file.size:
            raise self.file.truncated(f"it has {self.file.size:,} of {end:,} bytes")

    def decode(self) -> _Decoder | None:
        """What `crop` takes."""
        return None if self.raw else _Decoder(self.file, self.number)

    def crop(self, decoder: _Decoder | None, window: Window) -> NDArray[Any]:
        if not any(self.orientation):
            return self._stored(decoder, list(window))
        y, x = plane = self.dims.index("y"), self.dims.index("x")
        parts, displayed = list(window), (self.shape[y], self.shape[x])
        parts[y], parts[x] = self.orientation.stored_window(window[y], window[x], displayed)
        block = np.moveaxis(self._stored(decoder, parts), plane, (-2, -1))
        return np.moveaxis(self.orientation.apply(block), (-2, -1), plane)

    def _stored(self, decoder: _Decoder | None, parts: list[slice]) -> NDArray[Any]:
        if self.colour_axis is not None:
            parts.insert(self.colour_axis, slice(0, self.stored_shape[self.colour_axis]))
        if decoder is not None:
            block = np.asarray(decoder.array[tuple(parts)], self.depth)
        else:
            assert self.raw is not None
            with self.file.open() as stream:
                block = self.raw.read(stream, tuple(parts)).astype(self.depth, copy=False)
        if self.no_data is not None:
            block = np.where(block == self.no_data, np.nan, block.astype(self.dtype))
        if self.colour_axis is not None:
            block = flatten_colour(np.moveaxis(block, self.colour_axis, -1), self.has_alpha)
        if self.palette is not None:
            known = ~np.isnan(block)
            block = np.where(known, self.palette[np.where(known, block, 0).astype(int)], np.nan)
        return block if self.white is None else self.white - block


def _palette_luminance(colormap: NDArray[Any]) -> NDArray[np.float32]:
    """From 0 to 255. Writers widen 8-bit colours by 256, by 257, or not at all."""
    if colormap.max() < 256:
        return luminance(colormap.T)
    return luminance(colormap.T) / np.float32(257 if (colormap % 256).any() else 256)


# Finding the pages of a long stack is too slow to repeat in every task.
_decoders: SharedCache[_Decoder | None] = SharedCache(2)


class TiffSource(FileSource):
    def __init__(self, image: TiffImage) -> None:
        self.image = image
        super().__init__(image.file, image.shape, image.dtype, image.number)

    def _open(self, cleanup: ExitStack) -> _Decoder | None:
        return _decoders.get((self.file.cache_key, self.image.number), self.image.decode)

    def _read(self, handle: _Decoder | None, window: Window) -> NDArray[Any]:
        return self.image.crop(handle, window)


def open_recording(file: InputFile, request: Request) -> Recording:
    image = TiffImage(file, request)
    # Tasks need no coordinates, and the times of a long stack would make each of them large.
    axes, image.axes = image.axes, {}
    return Recording(TiffSource(image), image.format, image.dims, axes)
