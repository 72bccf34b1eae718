"""Recent frames of a video with few keyframes, or all of a short one, kept on temporary disk.

Each task starts behind the frame at which the last one ended. Going back means decoding from
the keyframe, which over a whole file is quadratic. So one decoder a process moves only forward,
and tasks read what it has passed.
"""

from __future__ import annotations

import shutil
import tempfile
import threading
import weakref
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from av import VideoFrame

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Codes
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.formats.video.decoder import Decoder
from densescale_xr.readers.formats.video.index import FrameIndex
from densescale_xr.readers.formats.video.luma import luma_of

FIRST_CAPACITY = 2048  # frames
_SHARE_OF_FREE_DISK = 0.25


class _Slot(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    black: int
    white: int


def _budget() -> float:
    return _SHARE_OF_FREE_DISK * shutil.disk_usage(tempfile.gettempdir()).free


def has_room(size: int) -> bool:
    """Whether the temporary disk can spare `size` bytes."""
    try:
        return size <= _budget()
    except OSError:  # there is no temporary folder
        return False


class Spool:
    """Decoded frames on disk. With `whole`, none is skipped, so tasks can come in any order."""

    def __init__(self, file: InputFile, counted: bool, whole: bool = False) -> None:
        self._whole, self._passed, self._disk_lock = whole, 0, threading.Lock()
        self._decoder, self._lock = Decoder(file, counted), threading.Lock()
        self._disk = tempfile.TemporaryFile(prefix="densescale-")  # noqa: SIM115
        weakref.finalize(self, self._disk.close)
        weakref.finalize(self, self._decoder.close)
        self._budget = _budget()
        self._capacity, self._end = FIRST_CAPACITY, 0
        self._slots: dict[int, _Slot] = {}  # by stamp, oldest first

    def luma(self, index: FrameIndex, number: int, rows: slice) -> tuple[Codes, tuple[int, ...]]:
        """The stored `rows` of a frame, and the shape of the whole of it."""
        stamp = index.stamp(number)
        if self._whole and (slot := self._slots.get(stamp)):  # no need to wait for the decoder
            return self._rows(slot, rows)
        with self._lock:
            if self._whole:
                self._pass_those_before(index, number)
            if stamp not in self._slots:
                position = self._decoder.position
                if position is not None and stamp < position and number:
                    self._capacity *= 2  # tasks reach further back than was allowed for
                self._keep(stamp, self._decoder.frame(index, number, self._keep))
            return self._rows(self._slots[stamp], rows)

    def _rows(self, slot: _Slot, rows: slice) -> tuple[Codes, tuple[int, ...]]:
        height, width = slot.shape
        plane = np.empty((len(range(height)[rows]), width), slot.dtype)
        with self._disk_lock:
            self._disk.seek(slot.offset + rows.start * width * plane.itemsize)
            self._disk.readinto(plane.data)
        return Codes(plane, slot.black, slot.white), slot.shape

    def _pass_those_before(self, index: FrameIndex, number: int) -> None:
        earlier, self._passed = range(self._passed, number), max(self._passed, number)
        with suppress(InputError):  # damage concerns only the task that asks for that frame
            for n in earlier:
                if index.stamp(n) not in self._slots:
                    self._keep(index.stamp(n), self._decoder.frame(index, n, self._keep))

    def _keep(self, stamp: int, frame: VideoFrame) -> None:
        if stamp in self._slots:
            self._slots[stamp] = self._slots.pop(stamp)
            return
        plane, black, white = luma_of(frame)
        offset = self._end
        is_full = len(self._slots) >= self._capacity or offset + plane.nbytes > self._budget
        if is_full and self._slots and not self._whole:
            oldest = self._slots.pop(next(iter(self._slots)))
            if (oldest.shape, oldest.dtype) == (plane.shape, plane.dtype):
                offset = oldest.offset
        try:
            with self._disk_lock:
                self._disk.seek(offset)
                self._disk.write(np.ascontiguousarray(plane).data)
        except OSError as error:
            self._decoder.close()
            raise InputError(
                f"cannot keep frames in {tempfile.gettempdir()} ({error.strerror}); "
                "set TMPDIR to a larger disk, or re-encode the video with more keyframes"
            ) from error
        self._end = max(self._end, offset + plane.nbytes)
        self._slots[stamp] = _Slot(offset, plane.shape, plane.dtype, black, white)
