"""A file at a URL, fetched in ranges that follow what is read."""

from __future__ import annotations

import errno
import io
import threading
import traceback
from collections.abc import Callable
from typing import Any

from densescale_xr.errors import InputError
from densescale_xr.files.versions import Status, check_unchanged

PAGE = 2**14
# Room for a file that is hashed whole, and for what neighbouring tasks both read.
KEPT_BYTES = 40 * 2**20
_AHEAD_SHARE = 4  # fetch ahead by at most a quarter of what has been read since the last jump

_pages: dict[tuple[str, int], bytes] = {}  # by file's visit and page, least recently used first
_lock = threading.Lock()


def forget_frames(error: BaseException | None) -> None:
    """Free now what the frames of `error` hold, which the garbage collector would free later.

    That may be in fsspec's thread. Freeing an object of h5py there needs h5py's lock, whose holder
    may be waiting for that very thread.
    """
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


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

    def __init__(
        self,
        place: tuple[Any, str],
        status: Status,
        visit: str,
        most_ahead: int,
        failing: Callable[[Exception], str],
        is_quiet: bool,
    ) -> None:
        """`failing` turns an error into a message. If `is_quiet`, a failure just ends the file."""
        super().__init__(status.size)
        (self._system, self._path), self._status, self._visit = place, status, visit
        self._most_ahead, self._failing = most_ahead, failing
        self._is_quiet, self._failure = is_quiet, ""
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
        end = min(end, self.size)
        if not self._failure:  # a library that tries again must not wait all over again
            try:
                first, content = self._download(start, end)
                if first + len(content) < end:
                    raise OSError("fewer bytes came than the file is said to have")
                return first, content
            except Exception as error:
                self._failure = self._failing(error)
                forget_frames(error)
        if self._is_quiet:
            return start, b""
        raise InputError(self._failure)

    def _download(self, start: int, stop: int) -> tuple[int, bytes]:
        if hasattr(type(self._system), "fetch"):  # a web server, with no cache before it
            return self._system.fetch(self._path, start, stop, self._status, KEPT_BYTES)
        if self._stream is None:
            stream = self._system.open(self._path, "rb", cache_type="none")
            # From here on the stream keeps to one version, as S3's does by asking for its ETag.
            about = getattr(stream, "details", None)
            if not about or Status.of(about) != self._status:
                check_unchanged(self._system, self._path, self._status)
            self._stream = stream
        try:
            self._stream.seek(start)
            content = self._stream.read(stop - start)
            while len(content) < stop - start and (
                more := self._stream.read(stop - start - len(content))
            ):
                content += more
        except OSError as error:
            if error.errno in (errno.EBUSY, errno.EINVAL):  # s3fs's refusals of an ETag or a range
                check_unchanged(self._system, self._path, self._status)
            raise
        return start, content

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
        super().close()
