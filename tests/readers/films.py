"""Small videos, and their frames as a plain run of the decoder gives them."""

from fractions import Fraction

import av
import numpy as np

from densescale_xr.readers.formats.video import decoder

HEIGHT, WIDTH = 64, 80  # x265 corrupts its heap on much smaller pictures
B_FRAMES = {"x264-params": "keyint=17:min-keyint=17:bframes=3:b-adapt=0:scenecut=0"}


def scene(count):
    t, y, x = np.ogrid[:count, :HEIGHT, :WIDTH]
    return (125 + 60 * np.sin(0.3 * x - 0.21 * t) + 30 * np.cos(0.2 * y + 0.037 * t)).astype("u1")


def write_video(path, planes, codec="libx264", options=None, *, ticks=None, rate=25, **setup):
    """Encode `planes` as the Y plane. `ticks` count frames, or `time_base` if that is given."""
    layout, time_base = setup.get("layout", "yuv420p"), setup.get("time_base", 1 / Fraction(rate))
    with av.open(str(path), "w", container_options=setup.get("muxer", {})) as container:
        stream = container.add_stream(codec, rate=rate, options=options or {})
        container.metadata.update(setup.get("tags", {}))
        picture = stream.codec_context
        picture.height, picture.width = planes.shape[1:]
        picture.pix_fmt, picture.time_base, picture.thread_count = layout, time_base, 1
        if "color_range" in setup:
            picture.color_range = setup["color_range"]
        for number, plane in enumerate(planes):
            frame = av.VideoFrame(picture.width, picture.height, layout)
            for part, value in zip(frame.planes, (plane, 128, 128), strict=False):
                rows = np.frombuffer(part, planes.dtype).reshape(part.height, -1)
                rows[:, : part.width] = value
            frame.pts, frame.time_base = int(number if ticks is None else ticks[number]), time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def in_sequence(path):
    with av.open(str(path)) as container:
        frames = [frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)]
    return (np.array(frames, float) - 16) / 219


def count_decoded(monkeypatch):
    """A list that grows by one for each frame decoded."""
    frames, decode = [], decoder.decode_packet

    def counting(packet):
        found = decode(packet)
        frames.extend([None] * len(found))
        return found

    monkeypatch.setattr(decoder, "decode_packet", counting)
    return frames
