"""Which reader an input needs: by its first bytes, and by its name only where they do not tell."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from densescale_xr.errors import InputError
from densescale_xr.files.locations import ZARR_MARKERS
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.access.foreign import FOREIGN, WFDB
from densescale_xr.readers.access.truncation import MATROSKA_MAGIC, MP4_FIRST_BOXES

_HEAD_BYTES = 2**14
_SIGNATURES = {
    "image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "video": rb"RIFF....AVI |%b|....(%b)" % (MATROSKA_MAGIC, b"|".join(MP4_FIRST_BOXES)),
    "audio": rb"(RIFF|RIFX|RF64)....WAVE|fLaC",
    "edf": rb"(0       |\xffBIOSEMI).{160}\d\d.\d\d.\d\d\d\d.\d\d.\d\d",
    "npy": rb"\x93NUMPY",
    "hdf5": rb"\x89HDF\r\n\x1a\n",
    "matlab": rb"MATLAB (5\.0|7\.3)",
    "netcdf3": rb"CDF[\x01\x02\x05]",
    "table.parquet": rb"PAR1\x15",
    "table.workbook": rb"PK\x03\x04.{26}(\[Content_Types\]\.xml|_rels/|docProps/|xl/)",
}
_SUFFIXES = {
    "table.text": ".csv .tsv .tab .txt .dat .rdb .lvm",
    "video": ".mp4 .m4v .mov .mkv .webm .avi .mpg .mpeg .ts .mts .m2ts .y4m .pgm .ppm .pbm",
    "edf": ".edf .bdf",
    "hdf5": ".h5 .hdf5",
    "matlab": ".mat",
    "table.parquet": ".parquet",
    "table.workbook": ".xlsx .xlsm",
}
_CONTROL_CODE = re.compile(rb"[\0-\x08\x0e-\x19]")
_BYTE_ORDER_MARKS = b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"


def reader_for(file: InputFile) -> str:
    """The name of the module that reads `file`."""
    if reader := _reader_for_folder(file):
        return reader
    if not file.is_remote and Path(file.path).exists() and not Path(file.path).is_file():
        raise InputError(f"{file.name} is a pipe or a device; save its content to a file")
    if file.size == 0:
        raise InputError(f"{file.name} is empty; pass a file that has samples")
    head = file.head(_HEAD_BYTES)
    is_named_table = file.suffix in _SUFFIXES["table.text"].split()
    if is_named_table and _CONTROL_CODE.search(head) and not head.startswith(_BYTE_ORDER_MARKS):
        # The samples of a WFDB record are bare numbers, known only by the header beside them.
        system, path = file.filesystem()
        if system.exists(f"{path.rpartition('.')[0]}.hea"):
            raise WFDB.refusal(file)
    is_table = is_named_table and b"\0" not in head[:256]
    for reader, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL) and not (is_table and reader != "edf"):
            if reader == "video":
                _refuse_by_content(file, head[:12])  # raw pictures share MP4's boxes
            return reader
    _refuse_by_content(file, head)
    for reader, suffixes in _SUFFIXES.items():
        if file.suffix in suffixes.split():
            return reader
    for known in FOREIGN:
        if file.name.lower().endswith(tuple(known.suffixes.split())):
            raise known.refusal(file)
    # FFmpeg knows hundreds of formats by their content, and has the last word.
    return "table.text" if _is_mostly_numbers(head) else "video"


def _refuse_by_content(file: InputFile, head: bytes) -> None:
    for known in FOREIGN:
        if known.signature and re.match(known.signature, head, re.DOTALL):
            raise known.refusal(file)


def _reader_for_folder(file: InputFile) -> str | None:
    system, path = file.filesystem()
    if file.is_on_the_web:
        # A web server has no folders, and asking whether a file is one downloads it.
        with suppress(FileNotFoundError):
            kind = system.info(path)
            if kind["size"] and not re.search("html|xml|json|directory", kind.get("mimetype", "")):
                return None
        if any(system.exists(f"{path.rstrip('/')}/{marker}") for marker in ZARR_MARKERS):
            return "zarr_store"
    if system.isdir(path):
        is_zarr = any(system.exists(f"{path}/{marker}") for marker in ZARR_MARKERS)
        return "zarr_store" if is_zarr and not file.is_on_the_web else "frames"
    if not system.exists(path) and re.search(r"[*?\[]", file.name if file.is_remote else path):
        return "frames"
    return None


def _is_mostly_numbers(head: bytes) -> bool:
    """Whether this is text whose last lines are rows of numbers, whatever the file is called."""
    if head.startswith(_BYTE_ORDER_MARKS):
        head = head.replace(b"\0", b"")
    if _CONTROL_CODE.search(head) or re.match(rb"\s*[{<]|YUV4MPEG2 |P[1-7Ff]\s+[#\d]", head):
        return False
    last = b"".join(head.splitlines()[-20:])
    return len(re.findall(rb"\d", last)) > len(re.findall(rb"[A-Za-z]", last))
