"""A file at a URL, fetched in ranges that follow what is read."""

from __future__ import annotations

import io
import threading
from typing import Any

from densescale_xr.errors import InputError

PAGE = 2**14
# Room for a file that is hashed whole, and for what neighbouring tasks both read.
KEPT_BYTES = 40 * 2**20
_AHEAD_SHARE = 4  # a run of reads is overshot by a quarter at most

_pages: dict[tuple[str, int], bytes] = {}  # by visit and number, least recently used first
_lock = threading.Lock()


def _recall(key: tuple[str, int]) -> bytes | None:
    with _lock:
        if key in _pages:
            _pages[key] = _pages.pop(key)
        return _pages.get(key)


def _remember(visit: str, start: int, content: bytes) -> None:
    with _lock:
        for offset in range(0, len(content), PAGE):
            _pages[visit, (start + offset) // PAGE] = content[offset : offset + PAGE]
        while len(_pages) > KEPT_BYTES // PAGE:
            del _pages[next(iter(_pages))]


class SeekableReader(io.RawIOBase):
    """A read-only file of known size, whose bytes come from `_bytes_at`."""

    def __init__(self, size: int) -> None:
        self.size, self._position = size, 0

    def _bytes_at(self, start: int, stop: int) -> bytes:
        """At least one of the bytes from `start` to `stop`, unless the file ends early."""
        raise NotImplementedError

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self.size)[whence] + int(offset), 0)
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        stop = self.size if size is None or size < 0 else min(self._position + size, self.size)
        parts = []
        while self._position < stop and (part := self._bytes_at(self._position, stop)):
            parts.append(part)
            self._position += len(part)
        return b"".join(parts)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        content = self.read(len(view))
        view[: len(content)] = content
        return len(content)


class RangedFile(SeekableReader):
    """Requests grow while reading goes straight on, and are small again after a jump."""

    def __init__(self, system: Any, path: str, size: int, visit: str, most_ahead: int) -> None:
        super().__init__(size)
        self._system, self._path, self._visit, self._most_ahead = system, path, visit, most_ahead
        self._stream: Any = None
        self._run = range(0)  # the bytes fetched since the last jump

    def _bytes_at(self, start: int, stop: int) -> bytes:
        first = start - start % PAGE
        content = _recall((self._visit, first // PAGE))
        if content is None:
            first, content = self._fetch(first, stop)
            _remember(self._visit, first, content)
        return content[start - first : stop - first]

    def _fetch(self, start: int, stop: int) -> tuple[int, bytes]:
        """Whole pages that include `start`, and where they begin."""
        run_start = self._run.start if start == self._run.stop else start
        ahead = min((start - run_start) // _AHEAD_SHARE, self._most_ahead)
        wanted, end = min(max(stop, start + ahead), start + KEPT_BYTES // 2), start + PAGE
        while end < wanted and (self._visit, end // PAGE) not in _pages:
            end += PAGE
        self._run = range(run_start, end)
        if self._stream is None:
            self._stream = self._system.open(self._path, "rb", cache_type="none")
        try:
            self._stream.seek(start)
            return start, self._stream.read(min(end, self.size) - start)
        except ValueError as error:
            if "range request" not in str(error):
                raise
        if self.size > KEPT_BYTES:
            raise InputError(
                "the server cannot send parts of a file; "
                "download it first, or put simplecache:: before its URL"
            )
        return 0, self._system.cat_file(self._path)

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
        super().close()
