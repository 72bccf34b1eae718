"""Opening a TIFF with tifffile, choosing a series of its pages, and finding those that it lacks."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.formats.tiff.scanimage import Scan
from densescale_xr.readers.request import choose_variable, distinct

_LOST_DATA = re.compile("invalid page offset|corrupted|is missing|invalid offset to first")
_DEALT_WITH = re.compile("Missing data are (zeroed|filled)|GDAL_NODATA")


@contextmanager
def refusing_lost_pages(file: InputFile) -> Iterator[None]:
    """tifffile only logs that pages are lost, and goes on with fewer or with zeros."""
    thread, complaints = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if _DEALT_WITH.search(record.getMessage()):
            return False
        is_loss = bool(_LOST_DATA.search(record.getMessage()))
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


def open_tiff(file: InputFile, cleanup: ExitStack) -> Any:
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


def choose_series(tiff: Any, variable: str | None, where: str) -> int:
    numbers = [i for i, series in enumerate(tiff.series) if not series.keyframe.is_reduced] or [0]
    names = distinct([tiff.series[i].name for i in numbers])
    return numbers[names.index(choose_variable(names, variable, where))]


def series_of(tiff: Any, number: int, unfolded: bool = False) -> Any:
    scan = Scan.of(tiff)
    return scan.series(tiff, unfolded) if scan else tiff.series[number]


def lost_planes(series: Any, file: InputFile) -> NDArray[np.bool_] | None:
    """Which planes the metadata lists but the file lacks; None if it has them all."""
    if series.dataoffset is not None:
        return None
    lost = np.array([page is None for page in series.pages])
    if not lost.any():
        return None
    shape = series.shape[: len(series.shape) - len(series.keyframe.shape)]
    if math.prod(shape) != lost.size:
        raise file.truncated("pages that it lists are missing")
    return lost.reshape(shape)
