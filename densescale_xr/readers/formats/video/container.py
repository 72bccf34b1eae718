"""Opening a file with FFmpeg, and what its streams declare.

FFmpeg is given the bytes of one file, and no way to reach any others.
"""

from __future__ import annotations

import re
from contextlib import ExitStack
from fractions import Fraction
from types import SimpleNamespace
from typing import IO, Any

import av

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.access.ranges import PAGE

# FFmpeg would make up 25 frames a second for a stream without times; this shows when it has.
UNKNOWN_RATE = Fraction(1009, 41)

# These open other files or addresses, or would paint any text as a video.
_BARRED = {
    *("concat", "hls", "dash", "imf", "webm_dash_manifest", "sdp", "vobsub", "image2"),
    *("avisynth", "vapoursynth", "tty", "bin", "xbin", "adf", "idf", "svg_pipe"),
}
_OPTIONS = {
    "format_whitelist": ",".join(sorted(av.formats_available - _BARRED)),
    "protocol_whitelist": "none",
}
# Only bare streams take this. Among the container's own options, PyAV 19 would warn of the others.
_WHERE_IT_APPLIES = {"framerate": str(UNKNOWN_RATE)}
_COVER_ART = 0x400
_NO_TIMES = 0x80
# Before version 19, PyAV must be told to bear with tags that are not UTF-8.
_ANY_METADATA: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_CAPTURE_RATE = re.compile(r"(capture|record(ing)?|sensor)[-_. ]?(fps|frame[-_ ]?rate)", re.I)
_NOTICEABLE = 0.02


def open_container(content: IO[bytes], **options: str) -> Any:
    has_failed = False

    def read(size: int) -> bytes:
        """PyAV raises one exception later, and prints any other."""
        nonlocal has_failed
        try:
            return content.read(size)
        except InputError:
            if has_failed:
                return b""
            has_failed = True
            raise

    # Without a name, the content alone decides the format.
    nameless: Any = SimpleNamespace(read=read, seek=content.seek, tell=content.tell)
    return av.open(
        nameless,
        "r",
        options=dict(_WHERE_IT_APPLIES),
        container_options=_OPTIONS | options,
        buffer_size=PAGE,
        **_ANY_METADATA,
    )


def open_file(file: InputFile, cleanup: ExitStack) -> Any:
    return cleanup.enter_context(open_container(cleanup.enter_context(file.open())))


def picture_streams(container: Any) -> list[Any]:
    return [s for s in container.streams.video if not s.disposition.value & _COVER_ART]


def first_pictures(container: Any, where: str) -> Any:
    """The first video stream, set to decode in the calling thread."""
    for stream in picture_streams(container):
        if stream.codec_context is None:
            raise InputError(f"FFmpeg has no decoder for {where}; convert it to H.264")
        stream.codec_context.thread_count = 1
        return stream
    raise InputError(f"{where} has neither pictures nor sound; pass a recording that has")


def is_pictures(container: Any) -> bool:
    """Whether the file is one picture after another, and nothing else."""
    return container.format.name.endswith("_pipe") or container.format.name == "mjpeg"


def is_bare(container: Any) -> bool:
    """Whether the frames have no container to give them times."""
    form = container.format
    return bool(form.flags & _NO_TIMES) or is_pictures(container) or form.name == "mpjpeg"


def warn_of_another_rate(stream: Any, where: str) -> None:
    """Slow motion and time lapse: the file's times are those of playing."""
    played = float(stream.guessed_rate or 0)
    for name, value in (stream.container.metadata | stream.metadata).items():
        found = _CAPTURE_RATE.search(name) and re.match(r"(\d+\.?\d*)(?:/([1-9]\d*))?", value)
        filmed = float(found[1]) / int(found[2] or 1) if found else 0
        if filmed and played and abs(filmed / played - 1) > _NOTICEABLE:
            warn(
                f"{where} was filmed at {filmed:g} frames a second but plays at {played:.4g}, "
                f"and its times are those of playing; pass rate={filmed:g} (--rate) for real time"
            )
            return


def warn_of_oblong_pixels(aspect: Fraction | None, is_turned: bool, where: str) -> None:
    if aspect and abs(aspect - 1) > _NOTICEABLE:
        size = f"y={float(aspect):.5g},x=1" if is_turned else f"y=1,x={float(aspect):.5g}"
        warn(
            f"{where} is anamorphic: its stored pixels are {aspect} as wide as they are high, but "
            f"are analysed as squares; pass pixel_size='{size}' (--pixel-size {size})"
        )
