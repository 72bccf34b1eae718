"""`read`: one entrance for every input."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.locations import Location
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.detection import reader_for
from densescale_xr.readers.objects import read_object
from densescale_xr.readers.recording import label
from densescale_xr.readers.request import Dims, Missing, Request, parse_dims, parse_missing

_WITHOUT_VARIABLES = ("video", "image", "frames", "npy")


def read(
    source: Any,
    *,
    dims: Dims = None,
    rate: float | None = None,
    variable: str | None = None,
    chunks: Any = "auto",
    resample: bool = False,
    missing: Missing = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Open a video, image, signal or array as a lazy DataArray.

    Parameters
    ----------
    source
        A file, a folder or glob of frames, an fsspec URL, or a NumPy, dask or xarray object.
    dims
        Names for all axes (``"t,y,x"`` or a sequence), or new names for some (``"z=t"`` or a
        mapping). Axes without names are taken as (t), (y, x) or (t, y, x).
    rate
        Samples a second. It replaces the input's own times, unless `resample` is set.
    variable
        The variable, dataset, column, channel or TIFF series to read.
    chunks
        Dask chunks, by position or by dimension. None leaves an array as it is and loads a file.
    resample
        Interpolate onto a constant rate: `rate`, or else the typical one. Long gaps become NaN.
    missing
        A number, or several, that stand for no data. They become NaN before any resampling.
    encoding, decimal, date_order
        For tables that leave them open: the code page, "." or ",", and "dmy" or "mdy".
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
    request = Request(
        parse_dims(dims),
        rate,
        variable,
        resample,
        encoding,
        decimal,
        date_order,
        parse_missing(missing),
    )
    if not isinstance(source, str | os.PathLike):
        return read_object(source, request, chunks)
    if not os.fspath(source):
        raise InputError("the input's name is empty; pass a file, a folder or a URL")
    file = InputFile(Location.of(source, storage_options))
    with file.reporting():
        reader = reader_for(file)
        if variable is not None and reader in _WITHOUT_VARIABLES:
            raise InputError(
                f"{file.name} has no variables to choose from; leave out variable= (--variable)"
            )
        recording = import_module(f"{__package__}.formats.{reader}").open_recording(file, request)
        size = file.size if recording.size is None else recording.size
    data = label(recording, request, chunks, file.name)
    data.attrs.update(source=file.name, source_format=recording.format, source_size=size)
    return data
