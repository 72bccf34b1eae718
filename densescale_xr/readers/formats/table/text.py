"""CSV, TSV and other delimited text, in whichever encoding it was saved."""

from __future__ import annotations

import codecs
import re
from itertools import islice

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.formats.table.columns import recording_of
from densescale_xr.readers.formats.table.layout import split_table
from densescale_xr.readers.formats.table.rows import lines_of
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request

MAX_BYTES = 2**28

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FULL_WIDTH = {ord(sign) + 0xFEE0: sign for sign in "0123456789+-."}
_HINT = "pass encoding= (--encoding)"


def check_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} {size:,} bytes, above the limit of {MAX_BYTES:,} for tables, "
            "which are read whole; convert it to Zarr, netCDF or .npy"
        )


def without_top(text: str, count: int, where: str) -> str:
    """With its first lines emptied, so that the others keep their numbers."""
    start = sum(map(len, islice(lines_of(text), count)))
    if count and not text[start:].strip():
        raise InputError(f"{where} has nothing below line {count}; pass a lower skip= (--skip)")
    return "\n" * count + text[start:]


def decode(content: bytes, encoding: str | None, where: str) -> str:
    """Text with plain newlines."""
    known = encoding or _marked_encoding(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding; {_HINT}, such as cp1252") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if known:
            raise InputError(f"line {line} of {where} is not valid {known}; {_HINT}") from None
        # Digits are the same in every code page, so only names can come out wrong.
        text = content.decode("cp1252", errors="replace")
        message = f"line {line} of {where} is not UTF-8 and is read as cp1252; if names look wrong"
        warn(f"{message}, {_HINT}")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{where} is not text; save it as CSV, or {_HINT}")
    if not text.isascii() and re.search("[＋-９]", text):
        text = text.translate(_FULL_WIDTH)
    if "\r\r" in text:
        text = re.sub(r"(?<!\r)\r++\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    # Unmarked UTF-16 shows in the zero byte of every digit.
    even, odd = content[:4096:2], content[1:4096:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    return None


def open_recording(file: InputFile, request: Request) -> Recording:
    check_size(file.size, f"{file.name} has")
    text = decode(file.head(file.size), request.encoding, file.name)
    text = without_top(text, request.skip, file.name)
    table = split_table(text, request, file.name)
    del text
    return recording_of(table, request, file.name)
