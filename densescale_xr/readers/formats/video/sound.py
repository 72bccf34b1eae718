"""Compressed sound, such as MP3, AAC and Opus. Seeking in it is inexact, so it is read whole."""

from __future__ import annotations

from itertools import chain
from typing import Any

import av
import numpy as np

from densescale_xr.errors import InputError
from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.recording import MemorySource, Recording
from densescale_xr.readers.request import choose_channels
from densescale_xr.readers.signals import signal_recording, signal_shape

MAX_SAMPLES = 2**27
_CONVERT = "convert it to FLAC, as in ffmpeg -i IN out.flac"


def sound_recording(container: Any, variable: str | None, where: str) -> Recording:
    """The first sound track, with full scale at 1."""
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
    labels = ["left", "right"] if len(channels) == 2 else [str(n + 1) for n in range(len(channels))]
    chosen = choose_channels(labels, variable, where)
    samples = np.stack([np.concatenate(channels[n]) for n in chosen], axis=1)
    source = MemorySource(samples.reshape(signal_shape(*samples.shape)))
    labels = [labels[n] for n in chosen] if len(channels) > 1 else [""]
    name = f"sound ({stream.codec_context.codec.canonical_name})"
    return signal_recording(source, name, Even(1 / rate, "s"), labels)
