"""WAV and FLAC, through soundfile."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from numpy.typing import NDArray

from densescale_xr.graphs.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, require
from densescale_xr.readers.access.truncation import check_complete
from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request, choose_channels
from densescale_xr.readers.signals import signal_recording, signal_shape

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


def _open_sound(file: InputFile, cleanup: ExitStack) -> Any:
    soundfile = require("soundfile", "audio", "reading WAV or FLAC")
    target = cleanup.enter_context(file.open()) if file.is_remote else file.path
    return cleanup.enter_context(soundfile.SoundFile(target))


class AudioSource(FileSource):
    def __init__(self, file: InputFile, sound: Any, channels: list[int]) -> None:
        dtype, self.shift = _SUBTYPES.get(sound.subtype, ("float32", 0))
        self.channels = channels
        super().__init__(file, signal_shape(sound.frames, len(channels)), dtype, channels)

    def _open(self, cleanup: ExitStack) -> Any:
        return _open_sound(self.file, cleanup)

    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        handle.seek(window[0].start)
        block = handle.read(window[0].stop - window[0].start, self.dtype.name, always_2d=True)
        block = block[:, self.channels[window[1]] if len(window) > 1 else self.channels[0]]
        return block >> self.shift if self.shift else block


def open_recording(file: InputFile, request: Request) -> Recording:
    check_complete(file)
    with ExitStack() as cleanup:
        sound = _open_sound(file, cleanup)
        labels = _NAMED_CHANNELS.get(sound.channels) or [str(i + 1) for i in range(sound.channels)]
        chosen = choose_channels(labels, request.variable, file.name)
        source = AudioSource(file, sound, chosen)
        if not _reaches_end(sound):
            raise file.truncated(f"the last of its {sound.frames:,} samples cannot be decoded")
        time = Even(1 / sound.samplerate, "s")
        return signal_recording(source, sound.format.lower(), time, [labels[i] for i in chosen])


def _reaches_end(sound: Any) -> bool:
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 1
    except RuntimeError:
        return False
