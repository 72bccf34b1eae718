"""Classic netCDF, through SciPy."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile
from densescale_xr.readers.decoding.cf import Entry, choose_entry, describe
from densescale_xr.readers.decoding.packing import NETCDF_UNWRITTEN_FLOAT
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request


def _open_netcdf(file: InputFile, cleanup: ExitStack) -> Any:
    """SciPy cannot close a mapped file while a view of it lives: copy whatever is read."""
    stream = cleanup.enter_context(file.open())
    return cleanup.enter_context(netcdf_file(stream, mmap=not file.is_remote))


class Netcdf3Source(FileSource):
    def __init__(self, file: InputFile, name: str, entry: Entry) -> None:
        self.name, self.packing = name, entry.packing
        super().__init__(file, entry.shape, self.packing.dtype, name, self.packing)

    def _open(self, cleanup: ExitStack) -> Any:
        return _open_netcdf(self.file, cleanup)

    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        return self.packing(np.array(handle.variables[self.name][window]))


def _entry(netcdf: Any, name: str) -> Entry:
    variable = netcdf.variables[name]
    shape, dtype, attrs = variable.shape, variable.data.dtype, dict(variable._attributes)
    if dtype.kind == "f":
        attrs.setdefault("_FillValue", NETCDF_UNWRITTEN_FLOAT)
    is_text = dtype.kind == "S" and len(shape) == 2

    def load(index: Any) -> NDArray[Any]:
        values = netcdf.variables[name].data[index].astype(dtype.newbyteorder("="))
        return values.view(f"S{shape[1]}")[:, 0] if is_text else values

    return Entry(shape[:1] if is_text else shape, dtype, variable.dimensions, attrs, load)


def open_recording(file: InputFile, request: Request) -> Recording:
    if file.head(4) == b"CDF\x05":
        raise InputError(f"{file.name} is in the CDF-5 format; convert it with nccopy -k nc4")
    with ExitStack() as cleanup:
        netcdf = _open_netcdf(file, cleanup)
        entries = {name: _entry(netcdf, name) for name in netcdf.variables}
        name = choose_entry(entries, request.variable, file.name)
        source = Netcdf3Source(file, name, entries[name])
        return describe(Recording(source, "netcdf"), entries, name, request)
