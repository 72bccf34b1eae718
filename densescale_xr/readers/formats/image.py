"""What all pictures have in common; and PNG, JPEG and their like, through Pillow."""

from __future__ import annotations

import io
from abc import ABC, abstractmethod
from collections import defaultdict
from contextlib import ExitStack
from importlib import import_module
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from densescale_xr.errors import InputError, warn
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, SharedCache
from densescale_xr.readers.decoding.samples import (
    MAX_DECODED_PIXELS,
    Orientation,
    check_frame_size,
    flatten_colour,
)
from densescale_xr.readers.recording import PIXEL_AXES, Recording
from densescale_xr.readers.request import Request

_PLUGINS = {b"\x89P": "Png", b"\xff\xd8": "Jpeg", b"GI": "Gif", b"RI": "WebP", b"BM": "Bmp"}
_GREY_MODES = ("1", "L", "I;16")
_EXIF_ORIENTATION = 0x0112
_JPEG_START = b"\xff\xd8\xff"
_FEWEST_UNNAMED_FRAMES, _SEARCHED_BYTES = 5, 2**25
_STRIP_PIXELS = 2**22
_CHECKED_AT_ONCE_PIXELS = 2**24


def _open_image(stream: IO[bytes], head: bytes) -> Any:
    # Image.open would apply Pillow's process-wide limit, which is below 20,000 x 20,000.
    plugin = _PLUGINS[head[:2]]
    return getattr(import_module(f"PIL.{plugin}ImagePlugin"), f"{plugin}ImageFile")(stream)


class Picture(ABC):
    """A picture, or the stack in a TIFF, as it is displayed. A folder has one for each file."""

    format: str
    shape: tuple[int, ...]
    depth: np.dtype[Any]  # as stored
    dtype: np.dtype[Any]  # as `crop` gives it
    dims: tuple[str, ...] = ("y", "x")
    units: str | None = None
    choices: tuple[object, ...] = ()  # which part of the file it is, for the source's identity
    is_animated = unfolded = False

    def __init__(self, file: InputFile) -> None:
        self.file, self.axes = file, dict(PIXEL_AXES)
        self.grid_mapping: dict[str, Any] = {}
        self.notes: list[str] = []  # what to warn of
        self.members: set[str] = set()  # the names of the files, if it is spread over several

    def decode(self) -> Any:
        """The decoder, or the decoded pixels, that `crop` takes."""
        return None

    @abstractmethod
    def crop(self, decoded: Any, window: Window) -> NDArray[Any]: ...

    def data_bar(self) -> int | None:
        """The row at which an electron microscope's strip of text begins."""
        return None

    def recording(self) -> Recording:
        # Tasks need no coordinates, and the times of a long stack would make each of them large.
        axes, self.axes, self.members = self.axes, {}, set()
        return self.annotate(Recording(PictureSource(self), self.format, self.dims, axes))

    def annotate(self, recording: Recording) -> Recording:
        """Give `recording` this picture's units, data bar and place, and warn of its faults."""
        for note in self.notes:
            warn(note)
        recording.units, recording.data_bar = self.units, self.data_bar()
        if self.grid_mapping:
            recording.place("spatial_ref", self.grid_mapping)
        return recording


class PillowPicture(Picture):
    """It is decoded whole, and converted a window at a time."""

    def __init__(self, file: InputFile) -> None:
        super().__init__(file)
        head = file.head(32)
        with file.open() as stream:
            image = _open_image(stream, head)
            check_frame_size(image.height, image.width, file.name, MAX_DECODED_PIXELS)
            # The PNG plugin's own getexif decodes the pixels.
            exif = Image.Image.getexif(image)
            self.is_animated = getattr(image, "is_animated", False)
        self.format = image.format.lower()
        self.orientation = Orientation.from_exif(exif.get(_EXIF_ORIENTATION))
        self.shape = self.orientation.shape(image.height, image.width)
        self.depth = np.dtype(np.uint16 if self.format == "png" and head[24] == 16 else np.uint8)
        self.has_alpha = image.has_transparency_data
        self.is_grey = image.mode in _GREY_MODES
        self.dtype = self.depth if self.is_grey and not self.has_alpha else np.dtype(np.float32)

    def decode(self) -> Any:
        with self.file.open() as stream:
            if self.depth == np.uint16 and not self.is_grey:
                return _decode_deep_colour(stream)
            image = _open_image(stream, self.file.head(2))
            try:
                image.load()
            except OSError as error:
                if "truncated" in str(error).lower():
                    raise self.file.truncated("its pixels break off") from error
                raise
            return image

    def crop(self, decoded: Any, window: Window) -> NDArray[Any]:
        rows, columns = self.orientation.stored_window(window[0], window[1], self.shape)
        block = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        height = max(_STRIP_PIXELS // block.shape[1], 1)
        for start in range(0, len(block), height):
            out, top = block[start : start + height], rows.start + start
            if isinstance(decoded, np.ndarray):
                out[...] = flatten_colour(decoded[top : top + len(out), columns], self.has_alpha)
            else:
                strip = decoded.crop((columns.start, top, columns.stop, top + len(out)))
                out[...] = self._luminance(strip)
        return self.orientation.apply(block)

    def _luminance(self, strip: Any) -> NDArray[Any]:
        if not self.is_grey:
            colour = strip.convert("RGBA" if self.has_alpha else "RGB")
            return flatten_colour(np.asarray(colour), self.has_alpha)
        grey = np.asarray(strip.convert("L") if strip.mode == "1" else strip)
        if self.has_alpha:
            return np.where(grey == strip.info["transparency"], np.nan, grey)
        return grey


def _decode_deep_colour(stream: IO[bytes]) -> NDArray[Any]:
    """A 16-bit PNG with several channels, of which Pillow would keep 8 bits."""
    import av

    decoder = av.CodecContext.create("png", "r")
    frame: Any = (decoder.decode(av.Packet(stream.read())) + decoder.decode(None))[0]  # type: ignore[attr-defined]
    plane, channels = frame.planes[0], len(frame.format.components)
    layout = (frame.height, frame.width, channels), ">u2"
    return np.ndarray(*layout, memoryview(plane), strides=(plane.line_size, 2 * channels, 2))


# Decoding a PNG, or finding the pages of a long stack, is too slow to repeat in every task.
# Of each kind two are kept: a picture and its mask.
_decoded: dict[type, SharedCache[Any]] = defaultdict(lambda: SharedCache(2))


def _decoded_once(picture: Picture) -> Any:
    return _decoded[type(picture)].get((picture.file.cache_key, picture.choices), picture.decode)


class PictureSource(FileSource):
    def __init__(self, picture: Picture) -> None:
        self.picture = picture
        super().__init__(picture.file, picture.shape, picture.dtype, *picture.choices)

    def _open(self, cleanup: ExitStack) -> Any:
        return _decoded_once(self.picture)

    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        return self.picture.crop(handle, window)


def _is_motion_jpeg(file: InputFile) -> bool:
    """Photographs carry previews, depth and gain maps as further JPEGs, but only a few."""
    needed = 2 if file.suffix in (".mjpeg", ".mjpg") else _FEWEST_UNNAMED_FRAMES
    content, start = file.head(_SEARCHED_BYTES), 0
    sizes: list[tuple[int, int]] = []
    while len(sizes) < needed and (start := content.find(_JPEG_START, start)) >= 0:
        stream = io.BytesIO(content[start:])
        try:
            image = _open_image(stream, _JPEG_START)
        except (OSError, SyntaxError):
            return False
        if "mp" in image.info:  # the index of a multi-picture photograph
            return False
        sizes.append(image.size)
        start += stream.tell()  # past the header, which may hold a thumbnail
    return len(sizes) == needed and len(set(sizes)) == 1


def open_recording(file: InputFile, request: Request) -> Recording:
    picture = PillowPicture(file)
    if picture.is_animated or (picture.format == "jpeg" and _is_motion_jpeg(file)):
        if picture.format == "webp":
            raise InputError(f"{file.name} is an animated WebP; convert it to MP4 or to frames")
        return import_module("densescale_xr.readers.formats.video").open_recording(file, request)
    if picture.shape[0] * picture.shape[1] <= _CHECKED_AT_ONCE_PIXELS:
        # Damage is then reported before any work starts.
        _decoded_once(picture)
    return picture.recording()
