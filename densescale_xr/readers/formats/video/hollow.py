"""An MP4 or MOV at a URL without its samples, which its own tables describe in full."""

from __future__ import annotations

from bisect import bisect_right
from typing import IO

from densescale_xr.readers.access.ranges import SeekableReader
from densescale_xr.readers.access.truncation import mp4_boxes

_LONGEST_BOX_HEADER = 16


class HollowMovie(SeekableReader):
    """Once `is_hollow` is set, samples read as zeros, and are not fetched."""

    is_hollow = False

    def __init__(self, content: IO[bytes], size: int) -> None:
        super().__init__(size)
        self._content = content
        self._edges = [0]  # where the structure and the samples take turns
        for kind, start, stop in mp4_boxes(content, size):
            if kind == b"mdat" and stop > start + _LONGEST_BOX_HEADER:
                self._edges += [start + _LONGEST_BOX_HEADER, min(stop, size)]
        self._edges.append(size)

    def _bytes_at(self, start: int, stop: int) -> bytes:
        turn = bisect_right(self._edges, start)
        count = min(stop, self._edges[turn]) - start
        if self.is_hollow and turn % 2 == 0:
            return bytes(count)
        self._content.seek(start)
        return self._content.read(count)
