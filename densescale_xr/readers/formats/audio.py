"""Sound: WAV and FLAC through soundfile, and compressed formats through FFmpeg."""

from __future__ import annotations

import io
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, require
from densescale_xr.readers.access.truncation import check_complete
from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.recording import Recording, signal_recording, signal_shape
from densescale_xr.readers.request import Request, choose_channels, distinct

# The type to read, and the bits by which libsndfile shifts the stored value to fill it.
_SUBTYPES = {
    "PCM_U8": ("int16", 8),
    "PCM_S8": ("int16", 8),
    "PCM_16": ("int16", 0),
    "PCM_24": ("int32", 8),
    "PCM_32": ("int32", 0),
    "DOUBLE": ("float64", 0),
}
_NAMED_CHANNELS = {1: [""], 2: ["left", "right"]}
_FLAC_LENGTH_END, _FLAC_LENGTH_BITS = 26, 36
_SKIPPED_AT_ONCE = 2**18
MAX_SAMPLES = 2**27
_CONVERT = "convert it to FLAC, as in ffmpeg -i IN out.flac"


class _Mended(io.RawIOBase):
    """`stream` as if it began with `head`."""

    def __init__(self, stream: IO[bytes], head: bytes) -> None:
        self.stream, self.head = stream, head

    def seek(self, offset: int, whence: int = 0) -> int:
        return self.stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start, content = self.stream.tell(), self.stream.read(len(buffer))
        mended = self.head[start : start + len(content)]
        buffer[: len(content)] = mended + content[len(mended) :]
        return len(content)


def _head_with_length(file: InputFile) -> bytes:
    """A header with the true length, for a FLAC that was written to a pipe and states 0."""
    head = file.head(_FLAC_LENGTH_END)
    if not head.startswith(b"fLaC") or int.from_bytes(head) % 2**_FLAC_LENGTH_BITS:
        return b""
    import av

    with file.open() as stream, av.open(stream, "r", format="flac") as container:
        length = sum(packet.duration or 0 for packet in container.demux(audio=0))
    if not length:
        raise InputError(f"{file.name} is empty; pass a file that has samples")
    return (int.from_bytes(head) + length).to_bytes(len(head))


def _open_sound(file: InputFile, head: bytes, cleanup: ExitStack) -> Any:
    soundfile = require("soundfile", "audio", "reading WAV or FLAC")
    is_streamed = file.is_remote or head
    target: Any = cleanup.enter_context(file.open(quiet=True)) if is_streamed else file.path
    return cleanup.enter_context(soundfile.SoundFile(_Mended(target, head) if head else target))


class AudioSource(FileSource):
    def __init__(self, file: InputFile, head: bytes, sound: Any, channels: list[int]) -> None:
        dtype, self.shift = _SUBTYPES.get(sound.subtype, ("float32", 0))
        self.head, self.channels = head, channels
        super().__init__(file, signal_shape(sound.frames, len(channels)), dtype, channels)

    def _open(self, cleanup: ExitStack) -> Any:
        return _open_sound(self.file, self.head, cleanup)

    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        start, stop = window[0].start, window[0].stop
        with ExitStack() as cleanup:
            if handle.seekable():
                handle.seek(start)
            else:  # GSM and its like can only be decoded from the beginning
                handle = self._open(cleanup)
                for done in range(0, start, _SKIPPED_AT_ONCE):
                    handle.read(min(_SKIPPED_AT_ONCE, start - done), "int16")
            block = handle.read(stop - start, self.dtype.name, always_2d=True)
        block = block[:, self.channels[window[1]] if len(window) > 1 else self.channels[0]]
        return block >> self.shift if self.shift else block


def open_recording(file: InputFile, request: Request) -> Recording:
    check_complete(file)
    with ExitStack() as cleanup:
        head = _head_with_length(file)
        sound = _open_sound(file, head, cleanup)
        labels = _NAMED_CHANNELS.get(sound.channels) or distinct([""] * sound.channels)
        chosen = choose_channels(labels, request.variable, file.name)
        source = AudioSource(file, head, sound, chosen)
        if sound.seekable() and not _reaches_end(sound):
            raise file.truncated(f"the last of its {sound.frames:,} samples cannot be decoded")
        time = Even(1 / sound.samplerate, "s")
        return signal_recording(source, sound.format.lower(), time, [labels[i] for i in chosen])


def _reaches_end(sound: Any) -> bool:
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 1
    except RuntimeError:
        return False


def sound_recording(container: Any, variable: str | None, where: str) -> Recording:
    """The first track, with full scale at 1. It is read whole, since seeking in it is inexact."""
    import av

    stream, parts, count, rate = container.streams.audio[0], [], 0, 0
    if stream.codec_context is None:
        raise InputError(f"FFmpeg has no decoder for {where}; save it as WAV or FLAC")
    to_floats: Any = av.AudioResampler(format="fltp")
    for frame in chain.from_iterable(map(to_floats.resample, container.decode(stream))):
        parts.append([np.frombuffer(p, np.float32, frame.samples).copy() for p in frame.planes])
        count, rate = count + frame.samples * len(frame.planes), frame.sample_rate
        if count > MAX_SAMPLES:
            raise InputError(f"{where} has over {MAX_SAMPLES:,} samples to hold; {_CONVERT}")
    if not count:
        raise InputError(f"no sound of {where} can be decoded; copy or export it again")
    channels = list(zip(*parts, strict=True))
    labels = ["left", "right"] if len(channels) == 2 else distinct([""] * len(channels))
    chosen = choose_channels(labels, variable, where)
    samples = np.stack([np.concatenate(channels[n]) for n in chosen], axis=1)
    labels = [labels[n] for n in chosen] if len(channels) > 1 else [""]
    name = f"sound ({stream.codec_context.codec.canonical_name})"
    return signal_recording(samples, name, Even(1 / rate, "s"), labels)
