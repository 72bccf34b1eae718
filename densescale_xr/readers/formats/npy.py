"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

from __future__ import annotations

from typing import IO, Any

from numpy.lib import format as npy_format
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile
from densescale_xr.readers.access.raw import RawArray
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request


class NpySource(FileSource):
    def __init__(self, file: InputFile) -> None:
        with file.open() as stream:
            if npy_format.read_magic(stream) == (1, 0):
                shape, self.is_fortran, dtype = npy_format.read_array_header_1_0(stream)
            else:
                shape, self.is_fortran, dtype = npy_format.read_array_header_2_0(stream)
            self.raw = RawArray(stream.tell(), shape[::-1] if self.is_fortran else shape, dtype)
        if dtype.hasobject:
            raise InputError(
                f"{file.name} holds pickled objects, which can run code and are never loaded; "
                "save a plain array of numbers"
            )
        super().__init__(file, shape, dtype)
        file.check_reaches(self.raw.end)

    def _read(self, handle: IO[bytes], window: Window) -> NDArray[Any]:
        if self.is_fortran:
            return self.raw.read(handle, window[::-1]).T
        return self.raw.read(handle, window)


def open_recording(file: InputFile, request: Request) -> Recording:
    return Recording(NpySource(file), "npy")
