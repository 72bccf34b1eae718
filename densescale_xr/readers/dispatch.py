"""`read`: one entrance for every input."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from densescale_xr.errors import InputError, warn
from densescale_xr.files.locations import Location
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.arrays import chunked, source_for
from densescale_xr.readers.axes.timing import duration_of
from densescale_xr.readers.detection import reader_for
from densescale_xr.readers.edits.framing import framed, masked
from densescale_xr.readers.objects import read_object
from densescale_xr.readers.recording import label
from densescale_xr.readers.repeating import mask_name, options_of_run, record
from densescale_xr.readers.request import (
    Crop,
    Dims,
    Missing,
    PixelSize,
    Request,
    Step,
    parse_crop,
    parse_dims,
    parse_missing,
    parse_pixel_size,
    parse_step,
)

_WITHOUT_VARIABLES = ("image", "frames", "npy")
_WITH_LINES = ("table.text", "table.workbook")


def read(
    source: Any,
    *,
    dims: Dims = None,
    rate: float | None = None,
    step: Step = None,
    time_unit: str | None = None,
    variable: str | None = None,
    chunks: Any = "auto",
    resample: bool = False,
    missing: Missing = None,
    pixel_size: PixelSize = None,
    mask: str | os.PathLike[str] | ArrayLike | None = None,
    crop: Crop = None,
    shrink: int | None = None,
    skip: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Open a video, image, signal or array as a lazy DataArray.

    Parameters
    ----------
    source
        A file, a folder or glob of frames, an fsspec URL, or a NumPy, dask, pandas, pint or
        xarray object.
    dims
        Names for all axes (``"t,y,x"`` or a sequence), or new names for some (``"z=t"`` or a
        mapping). Axes without names are taken as (t), (y, x) or (t, y, x).
    rate
        Samples a second. It replaces the input's own times, unless `resample` is set.
    step
        The time between samples, in place of `rate`: ``"15min"``, ``"1 day"`` or a timedelta.
    time_unit
        The unit of times that are plain numbers, such as ``"ms"``, ``"day"`` or ``"kyr"``.
    variable
        The variable, dataset, sheet, column, channel or TIFF series to read.
    chunks
        Dask chunks, by position or by dimension. None leaves an array as it is and loads a file.
    resample
        Interpolate onto a constant rate: that of `rate` or `step`, or else the typical one.
        Long gaps become NaN.
    missing
        A number, or several, that stand for no data. They become NaN before any resampling.
    pixel_size
        The spacing of `y` and `x`, in place of the input's: ``"0.5 um"``, or a pair for y and x.
    mask
        An image or array as large as a frame. Where it is 0 or transparent, samples are missing.
    crop
        The indices to keep, by axis: ``"y=100:400,x=0:640"``, or a mapping of slices.
    shrink
        Average squares of this many pixels a side, after masking and cropping. The coordinates
        keep their units, so scales do too.
    skip
        The number of lines to ignore at the top of a table.
    encoding, decimal, date_order
        For tables that leave them open: the code page, "." or ",", and "dmy", "mdy" or "ymd".
    storage_options
        Passed to fsspec for a URL.

    Raises
    ------
    InputError
        With the cause and the remedy, if the input cannot be read without guessing.

    Examples
    --------
    >>> import numpy as np
    >>> video = read(np.zeros((50, 4, 6)), rate=25)
    >>> video.dims, float(video.t[25]), video.t.attrs["units"]
    (('t', 'y', 'x'), 1.0, 's')
    """
    if rate is not None and hasattr(rate, "m_as") and rate.check("1/[time]"):  # type: ignore[attr-defined]
        rate = float(rate.m_as("Hz"))  # a frequency of pint
    request = Request(
        *(parse_dims(dims), rate, variable, resample, encoding, decimal, date_order),
        missing=parse_missing(missing),
        time_unit=time_unit,
        skip=skip or 0,
        pixel_size=parse_pixel_size(pixel_size),
        mask=mask_name(mask),
        crop=parse_crop(crop),
        shrink=1 if shrink is None else shrink,
    )
    if even := parse_step(step, time_unit):
        if rate is not None:
            both = "rate= (--rate) and step= (--step)"
            raise InputError(f"{both} say the same thing; pass one of them")
        request = replace(request, step=even, rate=1 / (even.step * (duration_of(even.units) or 1)))
    data = _opened(source, request, storage_options)
    if mask is not None:
        data = masked(data, _opened_mask(mask, data, storage_options))
    data = framed(data, request)
    if "source_format" in data.attrs:
        data = data.assign_attrs(record(request, data.attrs))
    if chunks is None and _is_path(source):
        with closing(source_for(data)) as file:  # in one window, without dask
            return data.copy(deep=False, data=file.read(tuple(slice(0, n) for n in file.shape)))
    return chunked(data, chunks)


def _refuse_skip(request: Request, where: str) -> None:
    if request.skip:
        raise InputError(
            f"{where} has no lines for skip= (--skip); "
            f"to leave out samples, pass crop='t={request.skip}:' (--crop)"
        )


def read_again(source: Any, attrs: Mapping[Any, Any]) -> xr.DataArray:
    """Read a file with the options that a run recorded in `attrs`. An array is not edited."""
    if not _is_path(source):
        return read(source, chunks=None)
    return read(source, **options_of_run(attrs, {}, [source]))


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _opened(source: Any, request: Request, options: Mapping[str, Any] | None) -> xr.DataArray:
    if not _is_path(source):
        _refuse_skip(request, "an array")
        return read_object(source, request)
    if not os.fspath(source):
        raise InputError("the input's name is empty; pass a file, a folder or a URL")
    file = InputFile(Location.of(source, options))
    with file.reporting():
        reader = reader_for(file)
        if request.variable is not None and reader in _WITHOUT_VARIABLES:
            raise InputError(
                f"{file.name} has no variables to choose from; leave out variable= (--variable)"
            )
        if reader not in _WITH_LINES:
            _refuse_skip(request, file.name)
        recording = import_module(f"{__package__}.formats.{reader}").open_recording(file, request)
        size = file.size if recording.size is None else recording.size
    data = label(recording, request, file.name)
    data.attrs.update(source=file.name, source_format=recording.format, source_size=size)
    if (row := recording.data_bar) and "y" in data.dims and request.mask is None:
        kept = range(data.sizes["y"])[request.crop.get("y", slice(None))]
        if kept.stop > row:
            warn(
                f"{file.name} has the microscope's data bar from row {row} on, which would be "
                f"analysed with the picture; leave it out with crop='y=:{row}' (--crop y=:{row})"
            )
    return data


def _opened_mask(mask: Any, data: xr.DataArray, options: Mapping[str, Any] | None) -> xr.DataArray:
    if _is_path(mask):
        request = Request(mask=mask_name(mask))  # so that a data bar in it brings no warning
        return _opened(mask, request, options if "://" in os.fspath(mask) else None)
    # A bare array lies along the input's own axes, in their order.
    space = tuple(str(dim) for dim in data.dims if dim in ("y", "x"))
    by_count = {len(space): space, data.ndim: tuple(map(str, data.dims))}
    is_bare = not isinstance(mask, xr.DataArray | xr.Dataset)
    return read_object(mask, Request(by_count.get(np.ndim(mask)) if is_bare else None))
