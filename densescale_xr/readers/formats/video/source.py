"""A video file as a source of windows."""

from __future__ import annotations

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, Self

import numpy as np
from av import FFmpegError, VideoFrame
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Codes, Window
from densescale_xr.readers.access.files import FileSource, InputFile, SharedCache
from densescale_xr.readers.access.truncation import check_complete
from densescale_xr.readers.axes.timing import Even, Stamps
from densescale_xr.readers.formats.audio import sound_recording
from densescale_xr.readers.formats.video.container import (
    UNKNOWN_RATE,
    first_pictures,
    is_bare,
    is_pictures,
    open_file,
    picture_streams,
    warn_of_another_rate,
    warn_of_oblong_pixels,
)
from densescale_xr.readers.formats.video.decoder import Decoder
from densescale_xr.readers.formats.video.index import FrameIndex, scan
from densescale_xr.readers.formats.video.luma import has_byte_plane, luma_of, orientation_of
from densescale_xr.readers.formats.video.spool import Spool, has_room
from densescale_xr.readers.recording import PIXEL_AXES, Recording
from densescale_xr.readers.request import Request

# Encoders put keyframes up to about this far apart by default.
SPOOLED_ABOVE = 300
_SHORT_BYTES = 1 << 30
_TILED_PICTURES = ("heic", "heix", "mif1", "avif")

_spools: SharedCache[Spool] = SharedCache(2)


def _spool(file: InputFile, counted: bool, whole: bool) -> Spool:
    return _spools.get(file.cache_key, lambda: Spool(file, counted, whole))


class _Reader(Decoder):
    """One task's decoder. It keeps its spool even if other videos push that out of the cache."""

    _keeper: Spool | None = None

    def keeping(self, size: int) -> Decoder | Spool:
        """The spool of the whole video, if the disk has room for so many bytes."""
        if self._keeper is None and self.position is None and has_room(size):
            self._keeper = _spool(self.file, self.counted, whole=True)
        return self._keeper or self


class VideoSource(FileSource):
    may_hold_infinity = False

    def __init__(self, file: InputFile, index: FrameIndex, first: VideoFrame, digest: str) -> None:
        self.index, self.orientation = index, orientation_of(first)
        self.stored_shape = (first.height, first.width)
        self.coded = has_byte_plane(first)
        count = len(index.stamps)
        self.spooled = np.diff([0, *index.keys[:, 2].tolist(), count]).max() > SPOOLED_ABOVE
        shape = (count, *self.orientation.shape(*self.stored_shape))
        # Every task needs most of a short video.
        self.keeps_frames = (
            self.coded and count <= SPOOLED_ABOVE and math.prod(shape) <= _SHORT_BYTES
        )
        super().__init__(file, shape, np.float32, digest)

    def _open(self, cleanup: ExitStack) -> Decoder | Spool:
        if self.spooled:
            return _spool(self.file, self.index.counted, whole=False)
        return cleanup.enter_context(closing(_Reader(self.file, self.index.counted)))

    def _read(self, handle: Decoder | Spool, window: Window) -> NDArray[Any]:
        frames, y, x = window
        block = np.empty([part.stop - part.start for part in window], np.float32)
        for out, number in zip(block, range(frames.start, frames.stop), strict=True):
            self._luma(handle, number, y, x).samples(out)
        return block

    def codes(self, frame: int, y: slice, x: slice) -> Codes:
        with self._reading() as handle:
            if self.keeps_frames:
                handle = handle.keeping(math.prod(self.shape))
            plane, black, white = self._luma(handle, frame, y, x)
            return Codes(plane.copy(), black, white)

    def _luma(self, handle: Decoder | Spool, number: int, y: slice, x: slice) -> Codes:
        rows, columns = self.orientation.stored_window(y, x, self.shape)
        if isinstance(handle, Spool):
            (plane, black, white), shape = handle.luma(self.index, number, rows)
        else:
            whole, black, white = luma_of(handle.frame(self.index, number))
            plane, shape = whole[rows], whole.shape
        if shape != self.stored_shape:
            raise InputError(
                f"the picture of {self.file.name} changes from {self.stored_shape} to {shape} "
                f"pixels by frame {number}; re-encode it at one size"
            )
        return Codes(self.orientation.apply(plane[:, columns]), black, white)

    def narrowed(self, window: Window) -> Self:
        narrow = super().narrowed(window)
        if len(self.index.stamps) > SPOOLED_ABOVE:  # a short video is kept from its start
            narrow.index = self.index.part(window[0])
        return narrow


class StillSource(VideoSource):
    """A file of one picture, in a format that only FFmpeg reads."""

    def __init__(self, file: InputFile, index: FrameIndex, first: VideoFrame, digest: str) -> None:
        super().__init__(file, index, first, digest)
        self.shape, self.coded, self.keeps_frames = self.shape[1:], False, False

    def _read(self, handle: Decoder | Spool, window: Window) -> NDArray[Any]:
        return super()._read(handle, (slice(0, 1), *window))[0]

    def narrowed(self, window: Window) -> Self:
        return super().narrowed((slice(0, 1), *window))


def open_recording(file: InputFile, request: Request) -> Recording:
    check_complete(file)
    with ExitStack() as cleanup:
        container = _open_known(file, cleanup)
        if container.streams.audio and not picture_streams(container):
            return sound_recording(container, request.variable, file.name)
        if request.variable is not None:
            raise InputError(
                f"{file.name} has no variables to choose from; leave out variable= (--variable)"
            )
        stream = first_pictures(container, file.name)
        index, ticks, digest = scan(file, stream)
        tick, rate, codec = stream.time_base, stream.guessed_rate, stream.codec_context.name
        bare, is_still = is_bare(container), is_pictures(container) and len(ticks) == 1
        if bare:
            rate = stream.codec_context.framerate
        if request.rate is None or request.resample:
            warn_of_another_rate(stream, file.name)
        aspect = stream.sample_aspect_ratio
    with closing(Decoder(file, index.counted)) as decoder:
        stamp, first = decoder.first_frame()
    if not request.pixel_size:
        warn_of_oblong_pixels(aspect, orientation_of(first).transposed, file.name)
    if is_still:
        still = StillSource(file, index, first, digest)
        return Recording(still, f"picture ({codec})", ("y", "x"), dict(PIXEL_AXES))
    # A stream that was cut between keyframes starts with packets that cannot be decoded.
    lost = first.pts if index.counted else int(np.searchsorted(ticks, stamp))
    if lost and index.counted:
        raise InputError(f"{file.name} does not start with a keyframe; re-encode it")
    index, ticks = replace(index, stamps=index.stamps[lost:]), ticks[lost:]
    axes = dict(PIXEL_AXES)
    is_timed = UNKNOWN_RATE not in (rate, 1 / tick)
    if is_timed and not bare:
        seconds = (ticks - ticks[0]).astype(np.float64) * tick.numerator / tick.denominator
        axes["t"] = Stamps(seconds, "s", "frame {}".format, float(1 / rate) if rate else None)
    elif is_timed and rate:
        axes["t"] = Even(float(1 / rate), "s")
    source = VideoSource(file, index, first, digest)
    return Recording(source, f"video ({codec})", ("t", "y", "x"), axes)


def _open_known(file: InputFile, cleanup: ExitStack) -> Any:
    try:
        container = open_file(file, cleanup)
    except FFmpegError:
        raise InputError(
            f"cannot read {file.name}: its content is damaged, or in no format known here; "
            "pass a video, PNG, JPEG, TIFF, CSV, TSV, WAV, FLAC, EDF, .npy, Zarr, netCDF or HDF5"
        ) from None
    brand = container.metadata.get("major_brand")
    if brand in _TILED_PICTURES and len(picture_streams(container)) > 1:
        raise InputError(
            f"cannot read {file.name}: it is a HEIF or AVIF picture in several parts; "
            "convert it to PNG, as in heif-convert IN out.png"
        )
    return container
