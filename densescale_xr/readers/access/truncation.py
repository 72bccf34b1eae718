"""Whether a media file is as long as its own structure says.

Decoders take the end of a cut file for the end of the recording, so this is checked apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO

from densescale_xr.readers.access.files import InputFile

MP4_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")
MATROSKA_MAGIC = b"\x1a\x45\xdf\xa3"
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
# What a recorder that cannot seek back leaves in place of a length.
_UNKNOWN_RIFF_LENGTHS = range(0x7FFFF000, 0x80000100), range(0xFFFFFF00, 2**32)


def check_complete(file: InputFile) -> None:
    with file.open(2**16) as stream:
        head = stream.read(64)
        promised = 0
        if head[4:8] in MP4_FIRST_BOXES:
            promised = max((end for *_, end in mp4_boxes(stream, file.size)), default=0)
        elif head.startswith(MATROSKA_MAGIC):
            promised = _matroska_end(stream)
        elif head.startswith(b"RIFF"):
            promised = _riff_end(stream)
        elif head.startswith(b"RF64"):
            promised = 8 + int.from_bytes(head[20:28], "little")
        elif head.startswith(b"GIF8"):
            stream.seek(max(file.size - 64, 0))
            if not stream.read().rstrip(b"\0\r\n").endswith(b"\0;"):
                raise file.truncated("its end mark is missing")
    file.check_reaches(promised)


def mp4_boxes(stream: IO[bytes], size: int) -> Iterator[tuple[bytes, int, int]]:
    """The type, start and declared end of each outermost box."""
    start = 0
    while start + 8 <= size:
        stream.seek(start)
        box = stream.read(16)
        kind, length = box[4:8], int.from_bytes(box[:4])
        length = {0: size - start, 1: int.from_bytes(box[8:])}.get(length, length)
        # Phones append data that is no box, so an overlong box of another type proves nothing.
        if length < 8 or (start + length > size and kind not in (b"mdat", b"moov", b"moof")):
            return
        yield kind, start, start + length
        start += length


def _matroska_end(stream: IO[bytes]) -> int:
    stream.seek(len(MATROSKA_MAGIC))
    stream.seek(_ebml_length(stream), 1)
    if stream.read(4) != _MATROSKA_SEGMENT:
        return 0
    return _ebml_length(stream) + stream.tell()


def _ebml_length(stream: IO[bytes]) -> int:
    """A variable-width length, or 0 for the unknown one of a live recording."""
    first = stream.read(1)
    width = 9 - int.from_bytes(first).bit_length()
    all_ones = (1 << 7 * width) - 1
    length = int.from_bytes(first + stream.read(width - 1)) & all_ones
    return 0 if length == all_ones else length


def _riff_end(stream: IO[bytes]) -> int:
    end = 0
    while True:
        stream.seek(end + end % 2)
        chunk = stream.read(8)
        length = int.from_bytes(chunk[4:], "little")
        if chunk[:4] != b"RIFF" or any(length in span for span in _UNKNOWN_RIFF_LENGTHS):
            # Writers disagree on whether the length counts the header and the padding.
            return end - 8
        end += end % 2 + 8 + length
