"""An input on disk or at a URL, and the base of every source that reads one."""

from __future__ import annotations

import copy
import hashlib
import os
import threading
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import IO, Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from densescale_xr.errors import DensescaleError, InputError
from densescale_xr.files.locations import Location
from densescale_xr.files.versions import ReplacedError, Status, check_unchanged, version_of
from densescale_xr.pipeline.source import Source, Window
from densescale_xr.readers.access.ranges import RangedFile, forget_frames
from densescale_xr.readers.decoding.samples import check_samples, native_dtype

_HASHED_WHOLE = 32 * 2**20
_HASHED_BLOCKS, _BLOCK_BYTES = 64, 2**16

# The messages of failed requests, by `InputFile._visit`. They are kept because GDAL, libsndfile
# and tifffile carry on after a failure, with zeros or without a part of the file.
_failures: dict[str, list[str]] = {}
T = TypeVar("T")


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional library, or say how to get it."""
    try:
        return import_module(module)
    except (ImportError, OSError):
        raise InputError(
            f'{purpose} needs {module}; run pip install ".[{extra}]" in a checkout, '
            f"or pip install {module}"
        ) from None


def fingerprint(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:32]


@dataclass(frozen=True)
class InputFile:
    """A file or folder to read. Its size and digest are found once, when first asked for."""

    location: Location
    # Names one call of `read`. Its tasks share fetched bytes, which a later call must fetch anew.
    _visit: str = field(default_factory=lambda: os.urandom(8).hex(), compare=False, repr=False)

    @property
    def path(self) -> str:
        return self.location.address

    @property
    def is_remote(self) -> bool:
        return not self.location.is_local

    @property
    def is_on_the_web(self) -> bool:
        return self.location.protocol in ("http", "https") and not self.location.is_chained

    @property
    def name(self) -> str:
        return self.location.name

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    def filesystem(self) -> tuple[Any, str]:
        if self.location.protocol in ("s3", "s3a"):
            require("s3fs", "s3", "reading from S3")
        if self.location.protocol in ("http", "https"):
            require("aiohttp", "http", "reading from a web server")
        return (self.location.cached or self.location).filesystem()

    def sibling(self, path: str) -> InputFile:
        """The file at `path` on the same file system."""
        return InputFile(self.location.beside(path))

    def open(self, block_size: int = 2**22, *, quiet: bool = False) -> IO[bytes]:
        """The content. At a URL, at most `block_size` bytes are fetched ahead of the reader.

        `quiet` is for libraries in C, which would print an exception and go on. A failure then
        looks like the end of the file, and `reporting` raises it.
        """
        if not self.is_remote:
            return Path(self.path).open("rb")
        stream: Any = RangedFile(
            self.filesystem(), self._status, self._visit, block_size, self._note_failure, quiet
        )
        return stream

    def _note_failure(self, error: Exception) -> str:
        message = str(error) if isinstance(error, DensescaleError) else self._explain(error)
        _failures.setdefault(self._visit, []).append(message)
        return message

    @property
    def _failed_requests(self) -> list[str]:
        return _failures.get(self._visit, [])

    def head(self, count: int) -> bytes:
        with self.open(_BLOCK_BYTES) as stream:
            return stream.read(count)

    def again(self) -> InputFile:
        """The file as it is now. Where a server vouches that it is the same, it is not hashed."""
        now, known = InputFile(self.location), vars(self)
        if self.is_remote and "digest" in known and self._status[1] and now._status == self._status:
            vars(now)["digest"] = self.digest
        return now

    @cached_property
    def _status(self) -> Status:
        system, path = self.filesystem()
        info = system.info(path if self.is_remote else os.path.realpath(path))
        size = info["size"]
        if size is None and self.location.cached:
            with system.open(path, "rb") as copied:
                size = copied.seek(0, os.SEEK_END)
        if size is None:
            raise InputError(
                f"the server does not tell the size of {self.name}; "
                "download it first, or put simplecache:: before its URL"
            )
        return Status(int(size), version_of(info))

    @property
    def size(self) -> int:
        return self._status.size

    def witness(self, path: str) -> InputFile | None:
        """A file in this remote folder to watch: if it changes, the folder has been rewritten."""
        if not self.is_remote or self.location.is_chained or self.location.cached:
            return None
        member = self.sibling(path)
        with suppress(FileNotFoundError, PermissionError, InputError):
            return member if member.size else None
        return None

    def check_unchanged(self) -> None:
        try:
            check_unchanged(*self.filesystem(), self._status)
        except FileNotFoundError:
            raise ReplacedError from None

    @property
    def cache_key(self) -> tuple[object, ...]:
        """The key of a decoder in a cache. It differs between versions of a file, and processes."""
        # What was opened while a request failed may be incomplete.
        visit = (self._visit, len(self._failed_requests)) if self.is_remote else ()
        return self.path, self._status, self.digest, os.getpid(), *visit

    @cached_property
    def digest(self) -> str:
        """A hash of the size and the content, or of evenly spread blocks of a large file."""
        digest = hashlib.sha256(str(self.size).encode())
        with self.open(_BLOCK_BYTES) as stream:
            if self.size <= _HASHED_WHOLE:
                digest.update(stream.read())
            else:
                for block in range(_HASHED_BLOCKS):
                    stream.seek((self.size - _BLOCK_BYTES) * block // (_HASHED_BLOCKS - 1))
                    digest.update(stream.read(_BLOCK_BYTES))
        return digest.hexdigest()[:32]

    def truncated(self, evidence: str) -> InputError:
        return InputError(f"{self.name} is truncated: {evidence}; copy or export it again")

    def check_reaches(self, end: int) -> None:
        if end > self.size:
            raise self.truncated(f"it has {self.size:,} of the {end:,} bytes that it declares")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Raise an `InputError` of one line for any failure, even one that a library ignored."""
        earlier = len(self._failed_requests)
        try:
            yield
        except (MemoryError, Warning):
            raise
        except Exception as error:
            if self.is_remote:
                forget_frames(error)
            if len(self._failed_requests) == earlier:
                if isinstance(error, DensescaleError):
                    raise
                # A remote error's chain may quote a signed URL.
                raise InputError(self._explain(error)) from (None if self.is_remote else error)
        if len(self._failed_requests) > earlier:
            raise InputError(self._failed_requests[earlier]) from None

    def _explain(self, error: Exception) -> str:
        if isinstance(error, ReplacedError):
            return (
                f"{self.location} was replaced while it was being read; "
                "start again, or download it first if it changes often"
            )
        if isinstance(error, FileNotFoundError):
            return f"{self.location} does not exist; check the path, which workers must see too"
        if isinstance(error, PermissionError):
            return f"no permission to read {self.location}; check its access rights and your login"
        cause = self.location.explain(error)[:200]
        check = "the address, the login and the file" if self.is_remote else "that it is undamaged"
        return f"cannot read {self.name} ({cause}); check {check}"


class FileSource(Source):
    """A source that opens its file at the first read and keeps it open until `close`."""

    may_hold_infinity = True
    witness: InputFile | None = None  # of a folder; see `InputFile.witness`
    _opened: tuple[Any, ExitStack] | None = None

    def __init__(
        self, file: InputFile, shape: tuple[int, ...], dtype: DTypeLike, *choices: object
    ) -> None:
        self.file, self.shape = file, tuple(map(int, shape))
        check_samples(self.shape, np.dtype(dtype), file.name)
        self.dtype = native_dtype(dtype)
        self.digest = self._digest(file)
        self.identity = fingerprint(self.digest, self.shape, self.dtype.name, *choices)

    def _digest(self, file: InputFile) -> str:
        """A hash of the content, from a bounded sample of it."""
        return file.digest

    def _open(self, cleanup: ExitStack) -> Any:
        """The handle that `_read` is given."""
        return cleanup.enter_context(self.file.open())

    @abstractmethod
    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        """The samples of `window`, in an array that nothing else refers to."""

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        """Give the open handle, and report any failure while it is used as an `InputError`."""
        try:
            with self.file.reporting():
                if self._opened is None:
                    with ExitStack() as cleanup:
                        self._opened = self._open(cleanup), cleanup.pop_all()
                yield self._opened[0]
                if self.witness:
                    self.witness.check_unchanged()
        except InputError:
            with suppress(Exception):  # a handle that has failed may be in a broken state
                self.close()
            raise

    def read(self, window: Window) -> NDArray[Any]:
        shape = tuple(part.stop - part.start for part in window)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        with self._reading() as handle:
            block = np.ascontiguousarray(self._read(handle, window), self.dtype)
        if block.shape != shape:
            raise self.file.truncated("it holds fewer samples than it did, or than it declares")
        if self.may_hold_infinity and block.dtype.kind == "f":
            infinite = np.isinf(block)
            block = np.where(infinite, np.nan, block) if infinite.any() else block
        return block

    def narrowed(self, window: Window) -> Self:
        # Each task gets a copy, so that threads never share a handle.
        return copy.copy(self)

    def close(self) -> None:
        opened, self._opened = self._opened, None
        if opened is not None:
            opened[1].close()

    def check_visible(self) -> None:
        with self.file.reporting():
            if self._digest(self.file.again()) != self.digest:
                raise InputError(
                    f"{self.file.location} differs from the input that was opened; "
                    "put the same one at the same path on every machine, and read it again"
                )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_opened": None}


class SharedCache(Generic[T]):
    """Decoders that the tasks of a process share. Unlike `lru_cache`, it never makes one twice."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._values: dict[Hashable, T] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key in self._values:
                self._values[key] = self._values.pop(key)
            else:
                if len(self._values) >= self._capacity:
                    del self._values[next(iter(self._values))]
                self._values[key] = make()
            return self._values[key]
