"""The bytes of a table as text."""

from __future__ import annotations

import codecs
import re

from densescale_xr.errors import InputError, warn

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
    return re.sub(r"\r+\n|\r", "\n", text if text.isascii() else text.translate(_FULL_WIDTH))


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
