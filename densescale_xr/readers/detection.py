"""Which reader an input needs: by its first bytes, and by its name only for text."""

from __future__ import annotations

import re
from pathlib import Path

from densescale_xr.errors import InputError
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.access.truncation import MATROSKA_MAGIC, MP4_FIRST_BOXES

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")

_SIGNATURES = {
    "image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "video": rb"RIFF....AVI |%b|....(%b)" % (MATROSKA_MAGIC, b"|".join(MP4_FIRST_BOXES)),
    "audio": rb"(RIFF|RIFX|RF64)....WAVE|fLaC",
    "edf": rb"(0       |\xffBIOSEMI).{160}\d\d.\d\d.\d\d\d\d.\d\d.\d\d",
    "npy": rb"\x93NUMPY",
    "hdf5": rb"\x89HDF\r\n\x1a\n|MATLAB 7\.3",
    "netcdf3": rb"CDF[\x01\x02\x05]",
}
_SUFFIXES = {
    "table": ".csv .tsv .tab .txt .dat",
    "video": ".mp4 .m4v .mov .mkv .webm .avi .mpg .mpeg .ts .mts .m2ts .y4m",
    "edf": ".edf .bdf",
    "hdf5": ".h5 .hdf5",
}
_REMEDIES = {
    ".pkl .pickle .pt .joblib": "pickles can run code and are never loaded; save it as .npy",
    ".xls .xlsx .ods": "it is a workbook; save the sheet as CSV",
    ".npz .zip .gz .bz2 .xz .tar": "it is an archive; unpack it first",
}


def reader_for(file: InputFile) -> str:
    """The name of the module that reads `file`."""
    system, path = file.filesystem()
    if system.isdir(path):
        is_zarr = any(system.exists(f"{path}/{marker}") for marker in ZARR_MARKERS)
        return "zarr_store" if is_zarr else "frames"
    if not system.exists(path) and re.search(r"[*?\[]", file.name if file.is_remote else path):
        return "frames"
    if not file.is_remote and Path(path).exists() and not Path(path).is_file():
        raise InputError(f"{file.name} is a pipe or a device; save its content to a file")
    if file.size == 0:
        raise InputError(f"{file.name} is empty; pass a file that has samples")
    head = file.head(256)
    is_text = file.suffix in _SUFFIXES["table"].split() and b"\0" not in head
    for reader, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL) and not (is_text and reader != "edf"):
            return reader
    for reader, suffixes in _SUFFIXES.items():
        if file.suffix in suffixes.split():
            return reader
    for suffixes, remedy in _REMEDIES.items():
        if file.suffix in suffixes.split():
            raise InputError(f"cannot read {file.name}: {remedy}")
    raise InputError(
        f"the content of {file.name} is in no format known here; pass a video, PNG, JPEG, TIFF, "
        "CSV, TSV, WAV, FLAC, EDF, BDF, .npy, Zarr, netCDF or HDF5"
    )
